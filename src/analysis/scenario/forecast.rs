//! Scenarios over the posterior: reductions with their intervals, ranks, regions and fields.

use std::collections::BTreeSet;
use std::sync::Arc;

use rand::seq::SliceRandom;
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, Normal};

use super::Scenario;
use super::draw::Draw;
use super::exposure::{CellWeights, Exposure};
use super::influence::{Role, uses};
use super::reductions::Reductions;
use crate::analysis::posterior::{Budget, Posterior, SOLVE};
use crate::data::Shapes;
use crate::diagnostic::{Diagnostic, Result};
use crate::law::Likelihood;
use crate::model::{Dynamics, LatentField, Model};

/// The most numbers that are held at once for the sake of quantiles.
const MOST_HELD: usize = 40_000_000;
/// The most work that is started, in counted seconds.
const LONGEST: f64 = 4.0 * 3600.0;
/// In the predictive form, few draws of the parameters are repeated with other noise up to this many.
const NOISE_DRAWS: usize = 500;
/// Values this close, relative to their size, share first place.
const TIE: f64 = 1e-9;

pub(crate) struct Question<'a> {
    pub model: &'a Model,
    pub posterior: &'a Posterior<'a>,
    pub scenarios: &'a [Scenario],
    pub exposure: &'a Exposure,
    /// Adds a fresh draw of the process's noise to each reduction.
    pub predictive: bool,
    pub budget: Budget,
}

/// Only `mean` is known when the fit gave one estimate.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Reduction {
    pub mean: f64,
    pub sd: Option<f64>,
    #[serde(rename = "q2.5")]
    pub low: Option<f64>,
    #[serde(rename = "q97.5")]
    pub high: Option<f64>,
}

#[derive(Serialize)]
pub(crate) struct Outcome {
    /// Its index among the scenarios.
    #[serde(skip)]
    pub scenario: usize,
    pub name: String,
    pub reduction: Reduction,
    pub probability_first: Option<f64>,
    /// These three are known when sources are ranked.
    pub amount: Option<f64>,
    pub per_unit: Option<Reduction>,
    pub probability_first_per_unit: Option<f64>,
    /// Of the parameters.
    pub draws: usize,
}

pub(crate) struct Forecast {
    /// The largest mean reduction first.
    pub outcomes: Vec<Outcome>,
    pub notes: Vec<Diagnostic>,
}

/// The reduction of the field in each cell.
pub(crate) struct FieldChange {
    pub mean: Vec<f64>,
    /// These three are NaN when the fit gave one estimate.
    pub sd: Vec<f64>,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
}

/// Draws of the reduction, for each scenario in turn and each target.
struct Columns {
    columns: Vec<Vec<f64>>,
    parameter_draws: usize,
}

impl Reduction {
    fn of(draws: &[f64]) -> Self {
        let count = draws.len() as f64;
        let mean = draws.iter().sum::<f64>() / count;
        let mut sorted = draws.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        // Each draw stands at the middle of its share, which keeps the interval of a few draws from shrinking.
        let quantile = |probability: f64| {
            let place = (probability * count - 0.5).clamp(0.0, count - 1.0);
            let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
            below + place.fract() * (above - below)
        };
        let sd = (draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / count).sqrt();
        let [sd, low, high] = [sd, quantile(0.025), quantile(0.975)].map(|value| (draws.len() > 1).then_some(value));
        Self { mean: mean + 0.0, sd, low, high }
    }
}

impl Forecast {
    /// The indices of the scenarios with the largest reductions.
    pub fn first(&self, count: usize) -> Vec<usize> {
        self.outcomes.iter().take(count).map(|outcome| outcome.scenario).collect()
    }
}

impl Question<'_> {
    /// Whether a draw costs a few evaluations, however many scenarios there are.
    pub fn is_quick(&self) -> bool {
        let whole = std::slice::from_ref(&self.exposure.whole);
        Reductions::new(&self.model.dynamics, self.exposure, self.scenarios, whole).evaluations() < 4.0
    }

    pub fn forecast(&self) -> Result<Forecast> {
        let Columns { columns, parameter_draws } = self.columns(std::slice::from_ref(&self.exposure.whole))?;
        let for_each_unit = |(scenario, column): (&Scenario, &Vec<f64>)| {
            let cut = scenario.source.map(|source| source.cut).filter(|cut| *cut != 0.0);
            cut.map_or_else(Vec::new, |cut| column.iter().map(|reduction| reduction / cut).collect())
        };
        let per_unit: Vec<Vec<f64>> = self.scenarios.iter().zip(&columns).map(for_each_unit).collect();
        let [first, first_per_unit] = [&columns, &per_unit].map(|columns| probabilities_first(columns));
        let outcome = |(index, scenario): (usize, &Scenario)| Outcome {
            scenario: index,
            name: scenario.name.clone(),
            reduction: Reduction::of(&columns[index]),
            probability_first: first[index],
            amount: scenario.source.map(|source| source.amount),
            per_unit: (!per_unit[index].is_empty()).then(|| Reduction::of(&per_unit[index])),
            probability_first_per_unit: first_per_unit[index],
            draws: parameter_draws,
        };
        let mut outcomes: Vec<Outcome> = self.scenarios.iter().enumerate().map(outcome).collect();
        outcomes.sort_by(|one, other| other.reduction.mean.total_cmp(&one.reduction.mean));
        Ok(Forecast { outcomes, notes: self.notes(parameter_draws) })
    }

    /// For each scenario, its reduction in each region; none where a region has no weight in the domain.
    /// Also the number of draws used.
    pub fn by_region(&self, shapes: &Shapes) -> Result<(Vec<Vec<Option<Reduction>>>, usize)> {
        let weights: Vec<CellWeights> = self.exposure.within(shapes, &self.model.inputs.domain);
        let targets: Vec<CellWeights> = weights.iter().filter(|weights| !weights.is_empty()).cloned().collect();
        if targets.is_empty() {
            return Err(Diagnostic::input("none of the regions has any weight within the domain")
                .hint("check their coordinates; to give a `crs`, declare them in the model as `shapes`"));
        }
        let Columns { columns, parameter_draws } = self.columns(&targets)?;
        let row = |columns: &[Vec<f64>]| {
            let mut estimates = columns.iter().map(|column| Reduction::of(column));
            weights.iter().map(|weights| if weights.is_empty() { None } else { estimates.next() }).collect()
        };
        Ok((columns.chunks(targets.len()).map(row).collect(), parameter_draws))
    }

    /// The change in the mean field under some of the scenarios, averaged over the chosen repeats.
    pub fn field_changes(&self, chosen: &[usize], budget: Budget) -> Result<Vec<FieldChange>> {
        let (posterior, fitted, cells) = (self.posterior, &self.model.dynamics, self.posterior.cell_count());
        let each: f64 = chosen.iter().map(|&index| self.scenarios[index].evaluations(fitted)).sum();
        let points = posterior.points(budget.count(self.seconds(each)));
        let repeats = self.exposure.copies.len();
        let mut changes = Vec::new();
        for group in chosen.chunks((MOST_HELD / (self.draws_at_a_point() * points.len() * cells)).max(1)) {
            let mut draws: Vec<Vec<Vec<f64>>> = Vec::new();
            let work = |draw: &Draw| {
                let field = |&index: &usize| {
                    let all = self.scenarios[index].field_reduction(fitted, self.exposure, draw)?;
                    Ok((0..cells).map(|cell| all[cell..].iter().step_by(cells).sum::<f64>() / repeats as f64).collect())
                };
                group.iter().map(field).collect::<Result<_>>()
            };
            self.visit(&points, work, |fields| draws.push(fields))?;
            changes.extend((0..group.len()).map(|scenario| {
                let at =
                    |cell: usize| Reduction::of(&draws.iter().map(|fields| fields[scenario][cell]).collect::<Vec<_>>());
                let estimates: Vec<Reduction> = (0..cells).map(at).collect();
                let layer = |part: fn(&Reduction) -> Option<f64>| {
                    estimates.iter().map(|at| part(at).unwrap_or(f64::NAN)).collect()
                };
                let (mean, sd) = (layer(|at| Some(at.mean)), layer(|at| at.sd));
                FieldChange { mean, sd, low: layer(|at| at.low), high: layer(|at| at.high) }
            }));
        }
        Ok(changes)
    }

    fn columns(&self, targets: &[CellWeights]) -> Result<Columns> {
        let posterior = self.posterior;
        let reductions = Reductions::new(&self.model.dynamics, self.exposure, self.scenarios, targets);
        let width = self.scenarios.len() * targets.len();
        let noise = if self.predictive { 2.0 * SOLVE * targets.len() as f64 } else { 0.0 };
        let seconds =
            self.seconds(reductions.evaluations() + noise) + 2e-7 * (width * self.exposure.copies.len()) as f64;
        let count = self.budget.count(seconds).min(posterior.draws.len());
        let values = count * width * self.draws_at_a_point();
        if values > MOST_HELD || count as f64 * seconds > LONGEST {
            let (scenarios, hours) = (self.scenarios.len(), count as f64 * seconds / 3600.0);
            return Err(Diagnostic::input(format!(
                "{scenarios} scenarios at {count} draws are too much: {values} values, and about {hours:.1} hours"
            ))
            .hint("ask for fewer with --top or --draws, or for fewer regions"));
        }
        let (mut columns, mut noises) = (vec![Vec::with_capacity(count); width], Vec::new());
        let of_noise = self.law_of_noise()?;
        let noise = |draw: &Draw| match &of_noise {
            Some(law) => reductions.noise(&law.at(draw.point)?),
            None => reductions.noise(draw.gaussian),
        };
        self.visit(
            &posterior.points(count),
            |draw| Ok((reductions.at(draw)?, self.predictive.then(|| noise(draw)).transpose()?)),
            |(row, noise)| {
                columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
                noises.extend(noise);
            },
        )?;
        if self.predictive {
            self.add_noise(&mut columns, &noises);
        }
        Ok(Columns { columns, parameter_draws: count })
    }

    /// Whether the latent fields add other amounts in some changed world than in the fitted one.
    fn needs_latents(&self) -> bool {
        let fitted = &self.model.dynamics;
        let needs = || {
            let data = Vec::from_iter(BTreeSet::from_iter(self.scenarios.iter().flat_map(Scenario::data)));
            self.scenarios.iter().any(|scenario| scenario.rewritten.is_some())
                || uses(fitted, &data).iter().any(|found| found.latent.is_some() || found.role == Role::Operator)
        };
        fitted.latents.iter().any(LatentField::drives_a_species) && needs()
    }

    fn draws_at_a_point(&self) -> usize {
        if self.needs_latents() && !self.posterior.is_point() { 2 } else { 1 }
    }

    /// The rough time at one point, if each draw there takes so many evaluations.
    fn seconds(&self, evaluations: f64) -> f64 {
        self.posterior.seconds(1.0 + evaluations * self.draws_at_a_point() as f64)
    }

    /// Does `work` for each draw at each point, and gives the results to `gather` in order.
    fn visit<T: Send>(
        &self,
        points: &[Vec<f64>],
        work: impl Fn(&Draw) -> Result<T> + Sync,
        mut gather: impl FnMut(T),
    ) -> Result<()> {
        let (fitted, with_latents, is_point) = (&*self.model.dynamics, self.needs_latents(), self.posterior.is_point());
        self.posterior.visit(
            points,
            |gaussian, point, random| {
                let draws = Draw::all_at((gaussian, point), fitted, with_latents, (!is_point).then_some(random))?;
                draws.iter().map(&work).collect::<Result<Vec<_>>>()
            },
            |results| results.into_iter().for_each(&mut gather),
        )
    }

    /// The law without its latent fields, which are the same in both worlds. `None` if the fitted one will do.
    fn law_of_noise(&self) -> Result<Option<Likelihood>> {
        let plan = || Likelihood::plan(Arc::new(Dynamics::clone(&self.model.dynamics).without_latents()));
        (self.predictive && !self.model.dynamics.latents.is_empty()).then(plan).transpose()
    }

    /// The noise is stratified, so that it widens a reduction without moving its mean.
    fn add_noise(&self, columns: &mut [Vec<f64>], sds: &[Vec<f64>]) {
        let length = sds.len() * NOISE_DRAWS.min(MOST_HELD / columns.len()).div_ceil(sds.len());
        let score = |index: usize| Normal::standard().inverse_cdf((index as f64 + 0.5) / length as f64);
        let mut scores: Vec<f64> = (0..length).map(score).collect();
        let mut random = self.posterior.random(3, 0);
        for (index, column) in columns.iter_mut().enumerate() {
            scores.shuffle(&mut random);
            let draws = column.iter().zip(sds).cycle().zip(&scores);
            *column = draws.map(|((mean, sds), score)| mean + sds[index % sds.len()] * score).collect();
        }
    }

    fn notes(&self, draws: usize) -> Vec<Diagnostic> {
        let (fitted, mut notes) = (&self.model.dynamics, self.exposure.notes.clone());
        notes.extend(self.scenarios.iter().flat_map(|scenario| scenario.notes.clone()));
        // Ranked sources all belong to one data set.
        let distinct = if self.scenarios.iter().all(|scenario| scenario.source.is_some()) { 1 } else { usize::MAX };
        let roles = Vec::from_iter(self.scenarios.iter().take(distinct).flat_map(|scenario| scenario.roles(fitted)));
        let any = |role| roles.contains(&role);
        if self.posterior.is_point() && !self.model.parameters.is_empty() {
            let note = "the fit gave one estimate, so the uncertainty of the parameters is left out";
            notes.push(Diagnostic::note(note).hint("fit with --method mcmc for posterior intervals"));
        } else if draws < 100 && draws < self.posterior.draws.len() {
            notes.push(
                Diagnostic::note(format!("with {draws} draws, the intervals and probabilities are rough"))
                    .hint("--draws asks for more"),
            );
        }
        if any(Role::Operator) || any(Role::Noise) {
            let note = "the change also alters how the field fluctuates; what is reported is the change in its mean";
            notes.push(Diagnostic::note(note));
        }
        let cells = fitted.domain.cell_count();
        let offsets = Vec::from_iter(self.exposure.copies.iter().map(|copy| {
            fitted.observations[copy.observation.filter(|&index| any(Role::Offset(index)))?].offset_on_cells.as_ref()
        }));
        let is_unknown = |(place, _): &&(usize, f64)| {
            offsets[place / cells]
                .is_some_and(|offset| offset.value_at(&self.posterior.draws[0], place % cells).is_nan())
        };
        let unknown =
            BTreeSet::from_iter(self.exposure.whole.iter().filter(is_unknown).map(|(place, _)| place % cells));
        if let count @ 1.. = unknown.len() {
            let warning =
                format!("the offset has no value in {count} weighted cells, and is taken not to change there");
            notes.push(Diagnostic::warning(warning).hint("give its data a `fill =`"));
        }
        notes
    }
}

/// The share of draws in which each column is the largest. Columns without several draws have none.
fn probabilities_first(columns: &[Vec<f64>]) -> Vec<Option<f64>> {
    let length = columns.iter().map(Vec::len).max().unwrap_or(0);
    let mut shares: Vec<_> = columns.iter().map(|column| (column.len() > 1).then_some(0.0)).collect();
    for draw in 0..length {
        let values = || columns.iter().enumerate().filter_map(|(index, column)| Some((index, *column.get(draw)?)));
        let best = values().map(|(_, value)| value).fold(f64::NEG_INFINITY, f64::max);
        let winners: Vec<_> = values().filter(|(_, value)| *value >= best - TIE * best.abs()).collect();
        for (index, _) in &winners {
            shares[*index] = shares[*index].map(|share| share + 1.0 / winners.len() as f64);
        }
    }
    shares.into_iter().map(|share| share.map(|share| share / length as f64)).collect()
}
