//! Builds a fast likelihood where the posterior lies, and holds it to the exact one.

mod chart;
mod regions;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use chart::Chart;

use super::target::{Beyond, Target};
use crate::inference::{Density, Draws, Mode, Plan, Sampler, SamplerKind, Space};
use crate::law::{FastForm, Region, Scaling};

/// The largest error in log-likelihood with which draws are kept.
const LARGEST_ERROR: f64 = 0.01;

/// The error aimed for at a region's test points, which leaves room for draws that go further.
const TOLERANCE: f64 = 0.004;

/// More draws than this share outside the region mean that it was drawn wrongly.
const LARGEST_SHARE_OUTSIDE: f64 = 0.01;

const LEAST_CHECKED: usize = 10;
const MOST_PILOTS: usize = 6;
const MOST_REFINEMENTS: usize = 2;

/// The effective sample size of a pilot run.
const PILOT_GOAL: f64 = 350.0;

/// With more parameters than this even a fast likelihood is slow to sample, and a pilot is shorter.
const MANY_PARAMETERS: usize = 100;

/// All that is needed to build the same fast likelihood again, as a resumed run must.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Recipe {
    scaling: Scaling,
    regions: Vec<Region>,
    /// How often a run's draws have failed the check.
    refinements: usize,
}

impl Recipe {
    fn around(exact: &Target, modes: &[Mode]) -> Self {
        let space = Space::new(exact);
        let chart = Chart::new(exact, chart::scaling(exact, &space, &modes[0]));
        Self { regions: regions::around_modes(&space, &chart, modes), scaling: chart.scaling, refinements: 0 }
    }
}

/// A posterior with a fast likelihood inside its region and the exact one outside.
pub(crate) struct Acceleration {
    pub recipe: Recipe,
    pub target: Target,
    /// One for each part of the likelihood.
    forms: Vec<Arc<FastForm>>,
}

/// What a run records of its fast likelihood.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FastCheck {
    /// The draws at which it was compared with the exact likelihood.
    pub checked_draws: usize,
    /// In log-likelihood.
    pub largest_error: f64,
    /// The share of the draws that lay outside its region, and so have exact likelihoods.
    pub share_exact: f64,
    pub interpolation_nodes: usize,
    pub basis_vectors: usize,
    pub refinements: usize,
}

impl FastCheck {
    /// If not, the draws must be given up.
    pub fn passes(&self) -> bool {
        self.largest_error <= LARGEST_ERROR && self.share_exact <= LARGEST_SHARE_OUTSIDE
    }
}

/// The exact evaluations that building may take: a part of what sampling without it would.
fn allowance(exact: &Target, plan: &Plan) -> usize {
    let usual = if exact.cost().value < 1e-3 { 4_000 } else { 1_500 };
    exact.parts.len()
        * plan.draws.map_or(usual, |draws| usual.min(draws.saturating_mul(plan.chains).saturating_add(200)))
}

impl Acceleration {
    /// A fast likelihood for the posterior around `modes`, and the pilot run that confirmed its region.
    ///
    /// `None` if the model does not suit one, would gain little, or `keep_going` says to stop.
    pub fn find(exact: &Target, modes: &[Mode], plan: &Plan, keep_going: &dyn Fn() -> bool) -> Option<(Self, Sampler)> {
        let mut allowance = allowance(exact, plan);
        let mut recipe = Recipe::around(exact, modes);
        let chart = Chart::new(exact, recipe.scaling.clone());
        let goal = if exact.coordinates().len() > MANY_PARAMETERS { PILOT_GOAL / 3.0 } else { PILOT_GOAL };
        let plan = Plan { kind: SamplerKind::Auto, draws: None, warmup: None, goal: Some(goal), ..*plan };
        let mut last: Option<Sampler> = None;
        for _ in 0..MOST_PILOTS {
            let built = Self::build(exact, recipe, &mut allowance)?;
            let target = exact.with_fast_forms(&built.forms, Beyond::Extrapolation);
            let space = Space::new(&target);
            let carried_on = last.and_then(|pilot| pilot.handed_on(&space, plan.clone()));
            let mut pilot = carried_on.or_else(|| Sampler::new(&space, modes, plan.clone()).ok())?;
            while pilot.phase() != crate::inference::Phase::Finished {
                keep_going().then(|| pilot.advance(&space))?;
            }
            let draws: Vec<_> = pilot.draws().points().map(|point| chart.scaling.ratios(&point)).collect();
            if regions::hold(&chart.coordinates, &built.recipe.regions, &draws) {
                return Some((built, pilot));
            }
            let regions = regions::around_draws(&chart.coordinates, &built.recipe.regions, &draws, false);
            (recipe, last) = (Recipe { regions, ..built.recipe }, Some(pilot));
        }
        None
    }

    /// The fast likelihood that a recipe gave before.
    pub fn rebuild(exact: &Target, recipe: Recipe) -> Option<Self> {
        Self::build(exact, recipe, &mut { usize::MAX })
    }

    /// A more accurate one, after `draws` have failed the check. `None` means: use the exact likelihood.
    pub fn refine(&self, exact: &Target, draws: &Draws, plan: &Plan) -> Option<Self> {
        let refinements = Some(self.recipe.refinements + 1).filter(|&count| count <= MOST_REFINEMENTS)?;
        let (chart, served) = (Chart::new(exact, self.recipe.scaling.clone()), self.served(draws));
        let points: Vec<_> = draws.points().map(|point| chart.scaling.ratios(&point)).collect();
        let ratios_of = |chosen: &[usize]| Vec::from_iter(chosen.iter().map(|&draw| points[draw].clone()));
        // A wider region is harder to interpolate in, all the more if it then joins another.
        let mut regions = if (draws.len() - served.len()) as f64 > 0.5 * LARGEST_SHARE_OUTSIDE * draws.len() as f64 {
            regions::around_draws(&chart.coordinates, &self.recipe.regions, &points, true)
        } else {
            self.recipe.regions.clone()
        };
        regions::test_around(&chart.coordinates, &mut regions, &ratios_of(&served));
        regions::test_around(&chart.coordinates, &mut regions, &ratios_of(&self.draws_to_check(draws, &served)));
        // A posterior that is hard to cover is also slow to sample exactly, so more is worth spending.
        Self::build(exact, Recipe { scaling: chart.scaling, regions, refinements }, &mut (2 * allowance(exact, plan)))
    }

    fn build(exact: &Target, recipe: Recipe, allowance: &mut usize) -> Option<Self> {
        const LEAST_GAIN: f64 = 3.0;
        const LEAST_SECONDS: f64 = 2e-5;
        if exact.cost().value < LEAST_SECONDS {
            return None;
        }
        let floors: Vec<f64> =
            Chart::new(exact, recipe.scaling.clone()).coordinates.iter().map(|coordinate| coordinate.lower).collect();
        let tolerance = TOLERANCE / (1 + recipe.refinements) as f64;
        let (extent, tolerance) =
            ((&recipe.scaling, &recipe.regions[..]), tolerance / (exact.parts.len() as f64).sqrt());
        let built = exact
            .parts
            .iter()
            .map(|part| FastForm::build(&part.statistics, extent, &floors, tolerance, allowance).map(Arc::new));
        let forms: Vec<_> = built.collect::<Option<_>>()?;
        let target = exact.with_fast_forms(&forms, Beyond::Exact);
        (LEAST_GAIN * target.cost().value < exact.cost().value).then_some(Self { recipe, target, forms })
    }

    fn covers(&self, point: &[f64]) -> bool {
        self.forms.iter().all(|form| form.covers(point))
    }

    /// The draws whose log-likelihoods are the fast form's.
    fn served(&self, draws: &Draws) -> Vec<usize> {
        (0..draws.len()).into_par_iter().filter(|&draw| self.covers(&draws.point(draw))).collect()
    }

    /// Compares the log-likelihoods of some of a run's draws with exact ones.
    pub fn check(&self, exact: &Target, draws: &Draws) -> FastCheck {
        let inside = self.served(draws);
        let checked = self.draws_to_check(draws, &inside);
        let error = |&draw: &usize| {
            let exact = exact.exact_log_likelihood(&draws.point(draw));
            exact.map_or(f64::MAX, |exact| (exact - draws.log_likelihood[draw]).abs())
        };
        FastCheck {
            checked_draws: checked.len(),
            largest_error: Space::new(exact).map(&checked, exact.cost().value, error).into_iter().fold(0.0, f64::max),
            share_exact: (draws.len() - inside.len()) as f64 / draws.len().max(1) as f64,
            interpolation_nodes: self.forms.iter().map(|form| form.node_count()).sum(),
            basis_vectors: self.forms.iter().map(|form| form.basis_size()).sum(),
            refinements: self.recipe.refinements,
        }
    }

    /// Among the draws that the fast form served: the extremes of the log-likelihood and of each costly parameter,
    /// then those of the other parameters and evenly spaced ones as far as they are needed.
    fn draws_to_check(&self, draws: &Draws, inside: &[usize]) -> Vec<usize> {
        let extremes = |column: &Vec<f64>| {
            let order = |one: &&usize, other: &&usize| column[**one].total_cmp(&column[**other]);
            [inside.iter().min_by(order), inside.iter().max_by(order)].into_iter().flatten().copied()
        };
        let columns = |costly: bool| {
            let all = draws.columns.iter().zip(self.target.coordinates());
            all.filter(move |(_, coordinate)| coordinate.costly == costly).map(|(column, _)| column)
        };
        let mut chosen: std::collections::BTreeSet<usize> =
            columns(true).chain([&draws.log_likelihood]).flat_map(extremes).collect();
        let spaced = inside.iter().copied().step_by((inside.len() / LEAST_CHECKED).max(1));
        for draw in columns(false).flat_map(extremes).chain(spaced) {
            if chosen.len() < LEAST_CHECKED {
                chosen.insert(draw);
            }
        }
        chosen.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::inference::{Phase, Search};
    use crate::law::Likelihood;
    use crate::model::{Model, Overrides};

    fn sample(target: &Target, modes: &[Mode], plan: &Plan) -> Draws {
        let space = Space::new(target);
        let mut sampler = Sampler::new(&space, modes, plan.clone()).unwrap();
        while sampler.phase() != Phase::Finished {
            sampler.advance(&space);
        }
        sampler.draws()
    }

    #[test]
    fn a_faulty_form_fails_its_check_and_is_refined() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("models/demo/model.ou");
        let model = Model::load(&path, &Overrides::default()).unwrap();
        let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
        let exact = Target::new(&model, &likelihood);
        let modes = Search::complete(&Space::new(&exact), 1).unwrap();
        let plan =
            Plan { kind: SamplerKind::Auto, chains: 2, draws: Some(400), warmup: Some(200), goal: None, seed: 1 };
        let sound = Recipe::around(&exact, &modes).regions;

        // Tested at its centre alone, an interpolant stops far too soon.
        let mut careless = sound.clone();
        careless[0].points.truncate(1);
        let mut narrow = sound;
        for (range, centre) in narrow[0].ranges.iter_mut().zip(&modes[0].point) {
            *range = range.map(|end| centre + 0.3 * (end - centre));
        }
        for (regions, is_narrow) in [(careless, false), (narrow, true)] {
            let faulty = Acceleration::rebuild(&exact, Recipe { regions, ..Recipe::around(&exact, &modes) }).unwrap();
            let draws = sample(&faulty.target, &modes, &plan);
            let check = faulty.check(&exact, &draws);
            assert!(if is_narrow { check.share_exact > 0.05 } else { check.largest_error > 0.01 }, "{check:?}");
            assert!(!check.passes());
            for draw in (0..draws.len()).filter(|&draw| !faulty.covers(&draws.point(draw))).take(5) {
                let exactly = likelihood.log_likelihood(&draws.point(draw)).unwrap();
                assert!((draws.log_likelihood[draw] - exactly).abs() < 1e-6);
            }
            let refined = faulty.refine(&exact, &draws, &plan).unwrap();
            assert_eq!(refined.recipe.regions[0].ranges != faulty.recipe.regions[0].ranges, is_narrow);
            assert!(refined.check(&exact, &sample(&refined.target, &modes, &plan)).passes());
        }
    }
}
