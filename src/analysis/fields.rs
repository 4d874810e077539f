//! The posterior of every species in every cell, the residuals, and predictive draws.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::posterior::{Budget, Moments, Posterior, Random, SOLVE};
use crate::diagnostic::Result;
use crate::law::Gaussian;
use crate::model::{Dynamics, Inlet, Observation};
use crate::process::add_multiple;

/// An sd below this share of a field's size is rounding error, in a cell that the data fix.
const ROUNDING: f64 = 1e-7;

pub(crate) struct PosteriorFields {
    pub species: Vec<SpeciesFields>,
    /// For each latent field. Nothing of it is explained.
    pub latents: Vec<SpeciesFields>,
    /// One for each `observe`.
    pub observed: Vec<Fitted>,
    /// How many draws of the parameters were used, and how many of the state.
    pub parameter_draws: usize,
    pub state_draws: usize,
}

pub(crate) struct SpeciesFields {
    /// Of the state given the data. NaN for a species that the likelihood's route does not follow.
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
    /// Of the part that the sources and the initial state explain.
    pub explained: Vec<f64>,
    pub explained_sd: Vec<f64>,
}

/// The mean of the data under the model: the explained part plus the offset.
pub(crate) struct Fitted {
    /// On every cell. `None` when the offset is known only at the stations.
    pub mean: Option<Vec<f64>>,
    pub sd: Option<Vec<f64>>,
    /// One for each observed value.
    pub residuals: Vec<f64>,
}

/// New data for one `observe`.
pub(crate) struct PredictiveDraw {
    /// With the offset and without measurement error. `None` when the offset is known only at the stations.
    pub on_cells: Option<Vec<f64>>,
    /// One for each observed value, with measurement error.
    pub at_sites: Vec<f64>,
}

/// What one draw of the parameters gives. The species, and then the latent fields, lie end to end.
struct AtPoint {
    explained: Vec<f64>,
    conditional_mean: Vec<f64>,
    conditional_variance: Vec<f64>,
    fitted_cells: Vec<Option<Vec<f64>>>,
    fitted_sites: Vec<f64>,
}

impl Posterior<'_> {
    /// The variance of the state is that of its conditional mean plus the mean of its conditional variance.
    pub fn fields(&self, budget: Budget) -> Result<PosteriorFields> {
        let observations = &self.likelihood.dynamics().observations;
        let points = self.points(budget.count(self.seconds(1.0 + 5.0 * SOLVE)));
        let wanted = Budget { fewest: 3 * budget.fewest.min(8), ..budget }.count(self.seconds(3.0 * SOLVE));
        let repeats = wanted.div_ceil(points.len());
        let [mut explained, mut state, mut spread, mut sites] = std::array::from_fn(|_| Moments::default());
        let mut cells: Vec<Option<Moments>> = observations.iter().map(|_| None).collect();
        self.visit(
            &points,
            |gaussian, point, random| at_point(gaussian, observations, point, repeats, random),
            |at| {
                explained.add(&at.explained);
                state.add(&at.conditional_mean);
                spread.add(&at.conditional_variance);
                sites.add(&at.fitted_sites);
                for (moments, values) in cells.iter_mut().zip(&at.fitted_cells) {
                    values.iter().for_each(|values| moments.get_or_insert_default().add(values));
                }
            },
        )?;
        let mut fitted_sites = sites.mean.into_iter();
        let observed = observations.iter().zip(cells).map(|(observation, moments)| Fitted {
            sd: moments.as_ref().map(|moments| moments.variances().map(f64::sqrt).collect()),
            mean: moments.map(|moments| moments.mean),
            residuals: observation.values.iter().zip(&mut fitted_sites).map(|(value, fitted)| value - fitted).collect(),
        });
        let mut species = split_species(self.cell_count(), &explained, &state, &spread.mean);
        Ok(PosteriorFields {
            latents: species.split_off(self.likelihood.dynamics().species.len()),
            species,
            observed: observed.collect(),
            parameter_draws: points.len(),
            state_draws: points.len() * repeats,
        })
    }

    /// `count` replicates of the data, each at its own draw of the parameters and with one entry for each `observe`.
    pub fn predictions(&self, count: usize) -> Result<Vec<Vec<PredictiveDraw>>> {
        let dynamics = self.likelihood.dynamics();
        let mut random = self.random(2, 0);
        let points: Vec<_> = (0..count).map(|_| self.draws[random.random_range(0..self.draws.len())].clone()).collect();
        let mut predictions = Vec::new();
        self.visit(
            &points,
            |gaussian, point, random| {
                let state = gaussian.draw_state(random)?;
                Ok((0..dynamics.observations.len())
                    .map(|index| predict(dynamics, index, &state, point, random))
                    .collect())
            },
            |prediction| predictions.push(prediction),
        )?;
        Ok(predictions)
    }
}

fn at_point(
    gaussian: &Gaussian,
    observations: &[Observation],
    point: &[f64],
    repeats: usize,
    random: &mut Random,
) -> Result<AtPoint> {
    let conditional_mean = gaussian.conditional_mean()?.concat();
    let mut conditional_variance = vec![0.0; conditional_mean.len()];
    for _ in 0..repeats {
        let draw = gaussian.conditional_draw(random)?;
        for ((variance, mean), value) in
            conditional_variance.iter_mut().zip(&conditional_mean).zip(draw.iter().flatten())
        {
            *variance += (value - mean).powi(2) / repeats as f64;
        }
    }
    let mut explained = gaussian.mean().concat();
    explained.resize(conditional_mean.len(), 0.0);
    Ok(AtPoint {
        explained,
        conditional_mean,
        conditional_variance,
        fitted_cells: observations
            .iter()
            .map(|seen| with_offset(seen, &gaussian.mean()[seen.species], point))
            .collect(),
        fitted_sites: gaussian.fitted().to_vec(),
    })
}

fn split_species(
    cells: usize,
    explained: &Moments,
    state: &Moments,
    conditional_variance: &[f64],
) -> Vec<SpeciesFields> {
    let explained_sd: Vec<f64> = explained.variances().map(f64::sqrt).collect();
    let sd: Vec<f64> =
        state.variances().zip(conditional_variance).map(|(between, within)| (between + within).sqrt()).collect();
    let species = (0..state.mean.len() / cells).map(|species| {
        let part = |values: &[f64]| values[species * cells..][..cells].to_vec();
        let (mean, mut sd) = (part(&state.mean), part(&sd));
        let explained_sd = part(&explained_sd);
        let size = mean.iter().fold(0.0, |size, value| value.abs().max(size));
        // A species without noise has no rounding from kriging, and its small sds are real.
        if sd != explained_sd {
            sd.iter_mut().filter(|sd| **sd < ROUNDING * size).for_each(|sd| *sd = 0.0);
        }
        SpeciesFields { mean, sd, explained: part(&explained.mean), explained_sd }
    });
    species.collect()
}

fn with_offset(observation: &Observation, state: &[f64], point: &[f64]) -> Option<Vec<f64>> {
    let offsets = observation.offset_on_cells.as_ref()?.values(point, state.len());
    Some(state.iter().zip(offsets).map(|(state, offset)| state + offset).collect())
}

fn predict(
    dynamics: &Dynamics,
    index: usize,
    fields: &[Vec<f64>],
    point: &[f64],
    random: &mut Random,
) -> PredictiveDraw {
    let observation = &dynamics.observations[index];
    let state = &fields[observation.species];
    let at_site = |site: usize| {
        let sd = observation.error_sd.as_ref().map_or(0.0, |sd| sd.value_at(point, site));
        observation.weights.read(site, state)
            + observation.offset.value_at(point, site)
            + sd * random.sample::<f64, _>(StandardNormal)
    };
    let mut at_sites: Vec<f64> = (0..observation.values.len()).map(at_site).collect();
    let mut on_cells = with_offset(observation, state, point);
    for (latent, values) in dynamics.latents.iter().zip(&fields[dynamics.species.len()..]) {
        for (_, factor) in latent.inlets.iter().filter(|(inlet, _)| *inlet == Inlet::Offset(index)) {
            let sites = at_sites.iter_mut().enumerate();
            sites.for_each(|(site, value)| {
                *value += factor.value_at(point, site) * observation.weights.read(site, values)
            });
            on_cells = on_cells.filter(|_| factor.is_scalar());
            on_cells.iter_mut().for_each(|cells| add_multiple(cells, factor.value_at(point, 0), values));
        }
    }
    PredictiveDraw { on_cells, at_sites }
}

impl Observation {
    /// Puts one number for each observed value on the cells: their mean where several share one, and NaN where none is.
    pub fn on_cells(&self, values: &[f64], cell_count: usize) -> Vec<f64> {
        let mut totals = vec![(0.0, 0.0); cell_count];
        for (cell, value) in self.weights.main_cells().into_iter().zip(values) {
            let (sum, count) = &mut totals[cell];
            (*sum, *count) = (*sum + value, *count + 1.0);
        }
        totals.into_iter().map(|(sum, count)| sum / count).collect()
    }
}
