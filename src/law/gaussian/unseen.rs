//! The law of values that were not observed, given those that were.
//!
//! They belong to a model of their own, which may have other sources, winds or repeats than the fitted one. The two
//! are tied by the latent fields that they share, and by the noise of any repeat that is the same run of the process.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::Gaussian;
use crate::diagnostic::Result;
use crate::law::cost::seconds_for;
use crate::law::latent::StateLaw;
use crate::law::latent_fields::LatentFields;
use crate::law::sites::{Sites, error_variances, offsets};
use crate::law::{Likelihood, Outcome};
use crate::linalg::{as_column, dot};
use crate::model::{Dynamics, Expression, LatentField, Observation};
use crate::process::{Process, Stack, System, add_multiple, invalid};

/// How many values have their variances solved for at once.
const BATCH: usize = 32;

/// How many cells of each observation a route is planned for. They test the accuracy of its products.
const PLANNED_CELLS: usize = 4;

/// A variance below this share of what it was without the data is rounding error.
const ROUNDING: f64 = 1e-10;

/// The values to predict in one repeat.
pub(crate) struct Unseen {
    process: Arc<Process>,
    sites: Sites,
    /// It gives the law of the state, in every species that is observed here or in the twin.
    plain: Likelihood,
    /// The species of the fitted repeat that is the same run of the process.
    twin: Option<Range<usize>>,
    /// For each latent field, the fitted one that it is.
    shared: Vec<Option<usize>>,
}

/// One number for each value, repeat after repeat.
pub(crate) struct Kriged {
    pub means: Vec<f64>,
    /// Without measurement error.
    pub variances: Vec<f64>,
    /// The variances of that error.
    pub errors: Vec<f64>,
}

impl Unseen {
    /// One for each repeat of `new`. With `same_runs`, a repeat that `fitted` has too is the same run of the process.
    pub fn plan(fitted: &Likelihood, new: &Dynamics, same_runs: bool) -> Result<Vec<Self>> {
        let known = fitted.dynamics();
        let plan = |repeat: usize| {
            let mut own = new.repeat(repeat);
            // Only values that have a likelihood need a density.
            own.observations.iter_mut().for_each(|one| _ = one.error_sd.get_or_insert(Expression::Constant(0.0)));
            let label = own.repeats.first();
            let same = (0..known.repeat_count()).find(|&repeat| known.repeats.get(repeat) == label);
            let twin = same.filter(|_| same_runs);
            let find = |field: &LatentField| {
                let wanted = if field.repeat.is_some() { Some(same?) } else { None };
                known.latents.iter().position(|other| other.name == field.name && other.repeat == wanted)
            };
            let shared = own.latents.iter().map(find).collect();
            let of_twin = twin.map_or(&[][..], |twin| &known.observations[known.observations_of(twin)]);
            let some_cells = |seen: &Observation| {
                let rows = (0..seen.values.len()).step_by(seen.values.len().div_ceil(PLANNED_CELLS));
                Vec::from_iter(rows.map(|row| (seen.species % own.species.len(), seen.weights.main_cell(row))))
            };
            let cells = Vec::from_iter(own.observations.iter().chain(of_twin).flat_map(some_cells));
            let process = fitted.process.variant(Arc::new(own));
            let (sites, plain) = (Sites::new(&process)?, Likelihood::at_cells(&process, &cells)?);
            Ok(Self { process, sites, plain, twin: twin.map(|twin| known.species_of(twin)), shared })
        };
        (0..new.repeat_count()).map(plan).collect()
    }

    pub fn len(&self) -> usize {
        self.sites.len()
    }

    pub fn shares_noise(&self) -> bool {
        self.twin.is_some()
    }

    fn is_tied(&self) -> bool {
        self.shares_noise() || self.shared.iter().any(Option::is_some)
    }

    /// The rough time of its law at a point.
    pub fn seconds(&self) -> f64 {
        self.plain.route().seconds
    }

    /// The rough time of one exact variance, or of one draw. `solve` is the share of an evaluation that a solve takes.
    pub fn seconds_for_column(&self, fitted: &Likelihood, solve: f64) -> f64 {
        let count = fitted.observation_count() as f64;
        let dense = if fitted.probes().is_some() { f64::INFINITY } else { seconds_for(4.0 * count * count) };
        let driven = fitted.dynamics().latents.iter().any(LatentField::drives_a_species);
        let carried = if driven { solve * self.seconds() * fitted.dynamics().repeat_count() as f64 } else { 0.0 };
        let of_data = carried + dense.min(solve * fitted.route().seconds) + 2e-8 * count;
        solve * self.seconds() + 2e-8 * self.len() as f64 + if self.is_tied() { of_data } else { 0.0 }
    }
}

/// Their law at one point, without the data.
struct Prior<'a> {
    unseen: &'a Unseen,
    state: Box<dyn StateLaw>,
    latents: Option<LatentFields>,
    means: Vec<f64>,
    errors: Vec<f64>,
}

impl<'a> Prior<'a> {
    fn new(unseen: &'a Unseen, point: &[f64], fitted: &System) -> Outcome<Self> {
        let dynamics = &unseen.process.dynamics;
        for (field, shared) in dynamics.latents.iter().zip(&unseen.shared) {
            let prior = |field: &LatentField, point| [&field.variance, &field.range].map(|one| one.value_at(point, 0));
            let known = shared.map(|index| prior(&fitted.process.dynamics.latents[index], &fitted.point));
            if known.is_some_and(|known| known != prior(field, point)) {
                let message = format!("`{}` carries over from the fit, so its prior cannot be changed", field.name);
                return Err(invalid(message, &field.span));
            }
        }
        let system = Arc::new(System::new(unseen.plain.process.clone(), point));
        let state = unseen.plain.latent(&system, &[])?.state;
        let (mut sources, initial) = system.forcing()?;
        sources.fill();
        let mut means = offsets(&dynamics.observations, point)?;
        add_multiple(&mut means, 1.0, unseen.sites.read(&state.propagate(sources, initial)?).col_as_slice(0));
        let latents = || LatentFields::new(&Arc::new(System::new(unseen.process.clone(), point)));
        let latents = (!dynamics.latents.is_empty()).then(latents).transpose()?;
        Ok(Self { unseen, state, latents, means, errors: error_variances(&dynamics.observations, point)? })
    }

    /// The covariance that the noise gives the state, times some weights.
    fn spread(&self, mut weights: Stack) -> Outcome<Stack> {
        let (random, species) = (&self.unseen.plain.sites.random, 0..self.unseen.process.species_count());
        species.filter(|one| !random.contains(one)).for_each(|one| weights.put(one, Vec::new()));
        if random.iter().all(|&one| weights.is_zero(one)) { Ok(weights) } else { self.state.spread(weights) }
    }

    /// What a deviation of the noise and of the latent fields adds to the values.
    fn read(&self, noise: &Stack, fields: &[Vec<f64>]) -> Outcome<Vec<f64>> {
        let mut values = self.unseen.sites.read(noise).col_as_slice(0).to_vec();
        if let Some(latents) = &self.latents {
            let effect = latents.effect(&*self.state, fields)?;
            add_multiple(&mut values, 1.0, self.unseen.sites.read(&effect.state).col_as_slice(0));
            add_multiple(&mut values, 1.0, &effect.offsets);
        }
        Ok(values)
    }

    /// Makes its noise that of its twin.
    fn lend(&self, noise: &Stack, fitted: &mut Stack) {
        let twin = self.unseen.twin.clone().into_iter().flatten();
        twin.enumerate().for_each(|(own, species)| fitted.put(species, noise.part(own).to_vec()));
    }

    /// Its latent fields, with those that it shares taken from the fitted ones.
    fn borrow(&self, mut own: Vec<Vec<f64>>, fitted: &[Vec<f64>]) -> Vec<Vec<f64>> {
        for (field, shared) in own.iter_mut().zip(&self.unseen.shared) {
            shared.iter().for_each(|&index| field.clone_from(&fitted[index]));
        }
        own
    }
}

fn zero_fields(process: &Process) -> Vec<Vec<f64>> {
    vec![vec![0.0; process.cell_count()]; process.dynamics.latents.len()]
}

impl Gaussian<'_> {
    /// `point` has the parameters of the model that the values belong to. The means are exact. So are the variances,
    /// unless a number of `draws` is given to estimate them from.
    pub fn predict(
        &self,
        unseen: &[Unseen],
        point: &[f64],
        draws: Option<usize>,
        rng: &mut impl Rng,
    ) -> Outcome<Kriged> {
        let priors = unseen.iter().map(|own| Prior::new(own, point, &self.system)).collect::<Outcome<Vec<_>>>()?;
        let mut means = self.carry(&priors, &self.residuals)?;
        add_multiple(&mut means, 1.0, &Vec::from_iter(priors.iter().flat_map(|prior| prior.means.iter().copied())));
        let mut variances = Vec::new();
        if let Some(draws) = draws {
            variances.resize(means.len(), 0.0);
            for _ in 0..draws {
                let errors = variances.iter_mut().zip(self.draw_error(&priors, rng)?);
                errors.for_each(|(variance, error)| *variance += error * error / draws as f64);
            }
        } else {
            for prior in &priors {
                let rows = Vec::from_iter(0..prior.unseen.len());
                let batches: Vec<_> = rows.par_chunks(BATCH).map(|rows| self.variances(prior, rows)).collect();
                variances.extend(batches.into_iter().collect::<Outcome<Vec<_>>>()?.concat());
            }
        }
        Ok(Kriged { means, variances, errors: priors.into_iter().flat_map(|prior| prior.errors).collect() })
    }

    /// What some residuals of the data say of the values, by kriging.
    fn carry(&self, priors: &[Prior], residuals: &[f64]) -> Outcome<Vec<f64>> {
        let solved = self.solution.covariance.solve(as_column(residuals))?;
        let weights = self.likelihood.sites.scatter(&self.system.process, solved.as_ref());
        let spread = |all: &LatentFields| all.spread(&*self.solution.state, weights.clone(), solved.col_as_slice(0));
        let fields = self.latents.as_ref().map(spread).transpose()?.unwrap_or_default();
        let carried = priors.iter().map(|prior| {
            let (process, twin) = (&prior.unseen.process, prior.unseen.twin.clone());
            let mut own = process.zeros(1);
            twin.into_iter().flatten().enumerate().for_each(|(to, from)| own.put(to, weights.part(from).to_vec()));
            prior.read(&prior.spread(own)?, &prior.borrow(zero_fields(process), &fields))
        });
        Ok(carried.collect::<Outcome<Vec<_>>>()?.concat())
    }

    fn variances(&self, prior: &Prior, rows: &[usize]) -> Outcome<Vec<f64>> {
        let Unseen { process, sites, shared, .. } = prior.unseen;
        let (mut variances, mut with_data) = (Vec::new(), Mat::zeros(self.residuals.len(), rows.len()));
        for (column, &row) in rows.iter().enumerate() {
            let unit = Vec::from_iter((0..sites.len()).map(|site| f64::from(site == row)));
            let weights = sites.scatter(process, as_column(&unit));
            let fields = prior.latents.as_ref().map(|all| all.spread(&*prior.state, weights.clone(), &unit));
            let (fields, noise) = (fields.transpose()?.unwrap_or_default(), prior.spread(weights)?);
            variances.push(prior.read(&noise, &fields)?[row]);
            if prior.unseen.is_tied() {
                let (mut state, mut latents) = (self.system.process.zeros(1), zero_fields(&self.system.process));
                prior.lend(&noise, &mut state);
                let lent = shared.iter().zip(fields).filter_map(|(index, field)| Some(((*index)?, field)));
                lent.for_each(|(index, field)| latents[index] = field);
                let signal = self.signal(&self.with_latents(state, Some(latents))?);
                with_data.col_as_slice_mut(column).copy_from_slice(&signal);
            }
        }
        if prior.unseen.is_tied() {
            let solved = self.solution.covariance.solve(with_data.as_ref())?;
            for (column, variance) in variances.iter_mut().enumerate() {
                let left = *variance - dot(with_data.col_as_slice(column), solved.col_as_slice(column));
                *variance = if left < ROUNDING * *variance { 0.0 } else { left };
            }
        }
        Ok(variances)
    }

    /// Draws the data and the values together, and gives what kriging misses of the values.
    fn draw_error(&self, priors: &[Prior], rng: &mut impl Rng) -> Outcome<Vec<f64>> {
        let normals = &mut || rng.sample(StandardNormal);
        let mut state = self.solution.state.draw(normals)?;
        let fields = self.latents.as_ref().map(|all| all.draw(normals)).unwrap_or_default();
        let mut values = Vec::new();
        for prior in priors {
            let noise = prior.state.draw(normals)?;
            let own = prior.latents.as_ref().map(|all| all.draw(normals)).unwrap_or_default();
            prior.lend(&noise, &mut state);
            values.extend(prior.read(&noise, &prior.borrow(own, &fields))?);
        }
        let data = self.observe(&self.with_latents(state, Some(fields))?, rng);
        add_multiple(&mut values, -1.0, &self.carry(priors, &data)?);
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::model::Model;

    #[test]
    fn variances_from_draws_agree_with_the_exact_ones() {
        let folder = tempfile::tempdir().unwrap();
        let rows = "x,year,value\n0.5,1,1\n2.5,1,0\n1.5,2,2\n1.5,1,1\n3.5,2,0\n1.5,3,1\n";
        std::fs::write(folder.path().join("seen.csv"), rows).unwrap();
        for law in ["averaged(c, window = 1", "stationary(c", "snapshot(c, time = 1"] {
            let text = format!(
                "domain grid(x = 0 .. 4, nx = 4)\nrepeat year = 1 .. 3\n\
                 data seen = points(\"seen.csv\", value = \"value\") where year = year\n\
                 param lasting ~ matern(sd = 1, range = 3)\nparam passing ~ matern(sd = 0.5, range = 3) per year\n\
                 species c {{ diffusion(2)\n decay(1)\n source(passing)\n noise(sd = 2) }}\n\
                 observe seen ~ {law}, offset = lasting, error_sd = 0.3)"
            );
            let whole = Model::from_text(&text, folder.path()).unwrap();
            let [fitted, new] = [true, false].map(|is| whole.keeping(&|year, row| (year + row < 2) == is).unwrap());
            let likelihood = Likelihood::plan(fitted.dynamics).unwrap();
            let unseen = Unseen::plan(&likelihood, &new.dynamics, true).unwrap();
            let (gaussian, mut rng) = (likelihood.at(&[]).unwrap(), Xoshiro256PlusPlus::seed_from_u64(1));
            let [exact, drawn] =
                [None, Some(3000)].map(|draws| gaussian.predict(&unseen, &[], draws, &mut rng).unwrap());
            assert_eq!(exact.variances.len(), 3);
            for (exact, drawn) in exact.variances.iter().zip(drawn.variances) {
                // Four standard errors.
                assert!((drawn / exact - 1.0).abs() < 4.0 * (2.0_f64 / 3000.0).sqrt(), "{law}: {drawn} {exact}");
            }
        }
    }
}
