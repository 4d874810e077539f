//! The joint law of the state and the observations at one parameter point.

mod unobserved;
mod unseen;

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

pub(crate) use unseen::{Kriged, Unseen};

use super::Likelihood;
use super::latent::{Outcome, Solution, overflow};
use super::latent_fields::{Effect, LatentFields};
use super::sites::{error_variances, offsets};
use crate::linalg::{as_column, dot};
use crate::model::{Dynamics, Law};
use crate::process::{Stack, System, add_multiple};

/// For each species, its value in each cell. Draws and conditional means go on with the latent fields.
pub(crate) type Fields = Vec<Vec<f64>>;

/// Vectors over observations run through the `observe` declarations in order.
pub(crate) struct Gaussian<'a> {
    likelihood: &'a Likelihood,
    pub(super) system: Arc<System>,
    pub(super) solution: Solution,
    /// `None` if there are none.
    latents: Option<LatentFields>,
    errors: Vec<f64>,
    mean: Fields,
    fitted: Vec<f64>,
    pub(super) residuals: Vec<f64>,
}

/// Everything that is random, less its mean.
struct Deviation {
    state: Stack,
    latents: Vec<Vec<f64>>,
    /// What those add to the observed values directly. Empty for zeros.
    offsets: Vec<f64>,
}

/// The derivatives of a weighted sum of the mean.
pub(crate) struct MeanGradient {
    /// By the source rate, which is per unit volume.
    pub sources: Fields,
    pub initial: Fields,
}

impl<'a> Gaussian<'a> {
    pub(super) fn new(likelihood: &'a Likelihood, point: &[f64]) -> Outcome<Self> {
        let system = Arc::new(System::new(likelihood.process.clone(), point));
        let observations = &likelihood.process.dynamics.observations;
        let errors = error_variances(observations, point)?;
        let solution = likelihood.solve(&system, &errors, &[])?;
        let mean = mean_of(&solution, &system)?;
        let mut fitted = offsets(observations, point)?;
        add_multiple(&mut fitted, 1.0, likelihood.sites.read(&mean).col_as_slice(0));
        let residuals = likelihood.sites.values.iter().zip(&fitted).map(|(value, fitted)| value - fitted).collect();
        let latents = likelihood.fields.as_ref().map(|_| LatentFields::new(&system)).transpose()?;
        Ok(Self { likelihood, system, solution, latents, errors, mean: mean.into_fields(), fitted, residuals })
    }

    pub fn log_likelihood(&self) -> Outcome<f64> {
        let covariance = &self.solution.covariance;
        let misfit = covariance.gram(as_column(&self.residuals))?[(0, 0)];
        let value = -0.5 * (self.residuals.len() as f64 * TAU.ln() + covariance.log_determinant()? + misfit);
        if value.is_finite() { Ok(value) } else { Err(overflow(&self.system.process)) }
    }

    /// See [`Likelihood::error_terms`].
    pub(super) fn error_terms(&self) -> Outcome<Vec<f64>> {
        Ok(self.solution.covariance.log_determinant_errors()?.iter().map(|error| -0.5 * error).collect())
    }

    /// What the sources and the initial state explain, without any offset.
    pub fn mean(&self) -> &Fields {
        &self.mean
    }

    /// The mean of each observation, with its offset.
    pub fn fitted(&self) -> &[f64] {
        &self.fitted
    }

    /// The mean of another model with the same parameters. It is quick if only sources and initial states differ.
    pub fn mean_under(&self, dynamics: &Dynamics) -> Outcome<Fields> {
        let process = &self.system.process;
        let system = Arc::new(System::new(process.variant(Arc::new(dynamics.clone())), &self.system.point));
        if dynamics.has_operator_of(&process.dynamics) {
            return Ok(mean_of(&self.solution, &system)?.into_fields());
        }
        if !matches!(dynamics.law, Law::Snapshot { .. }) && system.pivots_decide_stability()? {
            let (mut sources, _) = system.forcing()?;
            sources.fill();
            return Ok(system.steady(sources)?.into_fields());
        }
        let other = Likelihood::of(system.process.clone()).map_err(super::unplanned)?;
        Ok(other.at(&system.point)?.mean)
    }

    /// The gradient of `sum(weights * mean)`, by one transposed solve. An empty field of weights is zero.
    pub fn mean_gradient(&self, weights: Fields) -> Outcome<MeanGradient> {
        let weights = Stack::from_fields(self.system.process.cell_count(), weights);
        let (sources, initial) = self.solution.state.propagate_transposed(self.without_dummies(weights))?;
        Ok(MeanGradient { sources: sources.into_fields(), initial: initial.into_fields() })
    }

    /// Whether draws and conditional means cover a species. Those that are not covered are NaN in them.
    ///
    /// Only some routes follow noise into species that have no bearing on the observations.
    pub fn covers(&self, species: usize) -> bool {
        self.solution.state.covers_all_species()
            || !self.system.process.fluctuates(species)
            || self.likelihood.sites.random.contains(&species)
    }

    /// The variance of `sum(weights * state)`; NaN if it weighs a species that is not covered.
    pub fn variance_of(&self, weights: Fields) -> Outcome<f64> {
        let weights = self.without_dummies(Stack::from_fields(self.system.process.cell_count(), weights));
        let is_weighed = |species: usize| weights.part(species).iter().any(|&weight| weight != 0.0);
        if (0..self.mean.len()).any(|species| !self.covers(species) && is_weighed(species)) {
            return Ok(f64::NAN);
        }
        let spread = self.spread(weights.clone(), &[])?.state;
        Ok((0..self.mean.len()).map(|species| dot(weights.part(species), spread.part(species))).sum())
    }

    pub fn draw_state(&self, rng: &mut impl Rng) -> Outcome<Fields> {
        Ok(self.around_mean(&[&self.draw_deviation(rng)?]))
    }

    /// New data, with offsets and measurement error.
    pub fn draw_observations(&self, rng: &mut impl Rng) -> Outcome<Vec<f64>> {
        let deviation = self.draw_deviation(rng)?;
        let mut values = self.observe(&deviation, rng);
        add_multiple(&mut values, 1.0, &self.fitted);
        Ok(values)
    }

    /// The mean of the state given the data.
    pub fn conditional_mean(&self) -> Outcome<Fields> {
        Ok(self.around_mean(&[&self.krige(&self.residuals)?]))
    }

    /// A draw of the state given the data: a free draw, corrected by the kriging of its misfit.
    pub fn conditional_draw(&self, rng: &mut impl Rng) -> Outcome<Fields> {
        let deviation = self.draw_deviation(rng)?;
        let mut misfit = self.residuals.clone();
        add_multiple(&mut misfit, -1.0, &self.observe(&deviation, rng));
        Ok(self.around_mean(&[&deviation, &self.krige(&misfit)?]))
    }

    /// One number an observation, independent and standard normal if the model is right.
    /// Sparse routes draw the unobserved cells to that end.
    pub fn whitened_residuals(&self, rng: &mut impl Rng) -> Outcome<Vec<f64>> {
        self.solution.covariance.whiten(&self.residuals, &mut || rng.sample(StandardNormal))
    }

    /// The log density of each observation given all the others.
    pub fn leave_one_out(&self) -> Outcome<Vec<f64>> {
        let solved = self.solution.covariance.solve(as_column(&self.residuals))?;
        let precisions = self.solution.covariance.inverse_diagonal()?;
        let density = |(solved, precision): (&f64, f64)| 0.5 * ((precision / TAU).ln() - solved * solved / precision);
        Ok(solved.col_as_slice(0).iter().zip(precisions).map(density).collect())
    }

    fn draw_deviation(&self, rng: &mut impl Rng) -> Outcome<Deviation> {
        let normals = &mut || rng.sample(StandardNormal);
        let state = self.solution.state.draw(normals)?;
        self.with_latents(state, self.latents.as_ref().map(|fields| fields.draw(normals)))
    }

    /// Adds the effect of the latent fields to what the noise gives.
    fn with_latents(&self, mut state: Stack, latents: Option<Vec<Vec<f64>>>) -> Outcome<Deviation> {
        let effect = self
            .latents
            .as_ref()
            .zip(latents.as_ref())
            .map(|(fields, values)| fields.effect(&*self.solution.state, values));
        let offsets = effect.transpose()?.map_or_else(Vec::new, |Effect { state: driven, offsets }| {
            state.add_multiple(1.0, &driven);
            offsets
        });
        Ok(Deviation { state: self.without_dummies(state), latents: latents.unwrap_or_default(), offsets })
    }

    /// The covariance of all that is random with a weighted sum of the state and of what the fields add to the offsets.
    fn spread(&self, weights: Stack, of_offsets: &[f64]) -> Outcome<Deviation> {
        let latents =
            self.latents.as_ref().map(|fields| fields.spread(&*self.solution.state, weights.clone(), of_offsets));
        let mut of_noise = weights;
        for species in (0..self.mean.len()).filter(|&one| !self.covers(one) || !self.system.process.fluctuates(one)) {
            of_noise.put(species, Vec::new());
        }
        self.with_latents(self.solution.state.spread(of_noise)?, latents.transpose()?)
    }

    /// What a deviation adds to the observed values, without measurement error.
    fn signal(&self, deviation: &Deviation) -> Vec<f64> {
        let mut values = self.likelihood.sites.read(&deviation.state).col_as_slice(0).to_vec();
        add_multiple(&mut values, 1.0, &deviation.offsets);
        values
    }

    fn observe(&self, deviation: &Deviation, rng: &mut impl Rng) -> Vec<f64> {
        let with_error =
            |(value, variance): (&f64, &f64)| value + variance.sqrt() * rng.sample::<f64, _>(StandardNormal);
        self.signal(deviation).iter().zip(&self.errors).map(with_error).collect()
    }

    fn krige(&self, residuals: &[f64]) -> Outcome<Deviation> {
        let solved = self.solution.covariance.solve(as_column(residuals))?;
        self.spread(self.likelihood.sites.scatter(&self.system.process, solved.as_ref()), solved.col_as_slice(0))
    }

    fn without_dummies(&self, mut state: Stack) -> Stack {
        for species in 0..self.mean.len() {
            self.system.process.held(species).iter().for_each(|&cell| state.part_mut(species)[cell as usize] = 0.0);
        }
        state
    }

    fn around_mean(&self, deviations: &[&Deviation]) -> Fields {
        let mut fields = self.mean.clone();
        for (species, field) in fields.iter_mut().enumerate() {
            deviations.iter().for_each(|deviation| add_multiple(field, 1.0, deviation.state.part(species)));
            if !self.covers(species) {
                field.fill(f64::NAN);
            }
        }
        for index in 0..deviations[0].latents.len() {
            let mut field = vec![0.0; self.system.process.cell_count()];
            deviations.iter().for_each(|deviation| add_multiple(&mut field, 1.0, &deviation.latents[index]));
            fields.push(field);
        }
        fields
    }
}

/// The mean that the forcing of `system` gives under `solution`.
fn mean_of(solution: &Solution, system: &System) -> Outcome<Stack> {
    let (mut sources, initial) = system.forcing()?;
    // A species without sources must be stable too.
    sources.fill();
    solution.state.propagate(sources, initial)
}
