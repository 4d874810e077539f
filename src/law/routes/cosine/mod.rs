//! The route for uniform coefficients without wind on a full rectangle or line.
//!
//! There the cosine transform turns the process into independent modes, each with one unknown for each species.
//! Absorbing edges take the sine transform instead, and periodic ones the Hartley transform.

mod blocks;
mod field;
mod gradient;
mod modes;

use std::sync::{Arc, OnceLock};

use faer::Mat;

use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{MOST_SITES, bytes_for_mean, seconds_for};
use crate::law::covariance::{NoSignal, Signal};
use crate::law::latent::{Latent, MeanSlopes, Normals, Outcome, StateLaw};
use crate::law::sites::Sites;
use crate::law::state::{Mean, Timing, typical_products};
use crate::model::Law;
use crate::process::{Adjoint, Process, Stack, System};
use blocks::Blocks;
use field::{Coverage, WholeFields};
use modes::{Modes, Responses};

pub(super) struct Cosine {
    sites: Arc<Sites>,
    modes: Arc<Modes>,
    /// Whether the species that are not random suit the transform too, so that the mean needs no factorisation.
    gives_mean: bool,
    /// `None` if the observations' covariance is formed as a matrix.
    coverage: Option<Arc<Coverage>>,
    /// The unknown that each site picks, if it fluctuates.
    unknowns: Arc<[Option<usize>]>,
    seconds: f64,
    bytes: f64,
}

impl Cosine {
    /// For whole fields, but for a few holes.
    pub fn plan_for_fields(problem: &Problem) -> Option<Box<dyn Route>> {
        let coverage = || Coverage::of(problem.process, problem.sites).map(|coverage| Some(Arc::new(coverage)));
        Self::plan(problem, || (!problem.sites.random.is_empty()).then(coverage)?)
    }

    /// For few observations, or any number that no noise reaches.
    pub fn plan_for_stations(problem: &Problem) -> Option<Box<dyn Route>> {
        Self::plan(problem, || (problem.sites.random.is_empty() || problem.sites.len() <= MOST_SITES).then_some(None))
    }

    fn plan(problem: &Problem, coverage: impl FnOnce() -> Option<Option<Arc<Coverage>>>) -> Option<Box<dyn Route>> {
        let (process, sites) = (problem.process, problem.sites);
        let all_species: Vec<usize> = (0..process.species_count()).collect();
        let (modes, gives_mean) =
            match (process.dynamics.repeat_count() == 1).then(|| Modes::of(process, &all_species)).flatten() {
                Some(modes) => (modes, true),
                None if sites.random.is_empty() => return None,
                None => (Modes::of(process, &sites.random)?, false),
            };
        sites.picked_cells()?;
        let weights = sites.weights_on(&sites.random, sites.random.len() * process.cell_count());
        let (coverage, unknowns) = (coverage()?, (0..sites.len()).map(|site| weights.picked(site)).collect());

        let (cells, random) = (process.cell_count() as f64, sites.random.len() as f64);
        let mean = if gives_mean { 4e-8 * cells * all_species.len() as f64 } else { Mean::seconds(process) };
        let law = &process.dynamics.law;
        // A snapshot's mean takes an exponential of its own.
        let passes = if matches!(law, Law::Snapshot { .. }) { 3.0 } else { 1.0 };
        let products = passes * if random > 1.0 { 4.0 * typical_products(law) } else { 30.0 };
        let dense = coverage.as_ref().map_or(sites.len(), |coverage| coverage.holes.len()) as f64 * random.min(1.0);
        let correction = seconds_for(dense.powi(3) / 3.0) + 2e-8 * dense * dense + 3e-8 * cells * dense.min(1.0);
        let seconds = mean + 1e-9 * cells * products * random.powi(3) + correction + 2e-6;
        let of_mean = if gives_mean { 0.0 } else { bytes_for_mean(process) };
        let bytes = of_mean + 8.0 * (cells * (8.0 + 5.0 * (all_species.len() as f64).powi(2)) + 3.0 * dense * dense);
        Some(Box::new(Self {
            sites: sites.clone(),
            modes: Arc::new(modes),
            gives_mean,
            coverage,
            unknowns,
            seconds,
            bytes,
        }))
    }
}

impl Route for Cosine {
    fn summary(&self) -> RouteSummary {
        let mut detail = "the modes of the grid are independent".to_owned();
        match self.coverage.as_ref().map(|coverage| coverage.holes.len()) {
            Some(holes @ 1..) => detail += &format!(", with a dense correction for {holes} missing values"),
            None if self.forms_signal() => {
                detail += &format!(", and give the covariance of {} values", self.sites.len())
            }
            _ => {}
        }
        if !self.gives_mean {
            detail += "; sparse LU for the mean";
        }
        RouteSummary { name: "cosine transform", detail, seconds: self.seconds, bytes: self.bytes }
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let (process, timing, modes) = (system.process.clone(), Timing::of(system)?, self.modes.clone());
        let mean = if self.gives_mean {
            ModalMean::Own(modes.responses(system, timing)?)
        } else {
            let Some(mean) = Mean::new(system, timing, &self.sites.random)? else { return Ok(None) };
            ModalMean::Sparse(mean)
        };
        let (sites, covariance) = (self.sites.clone(), Arc::new(modes.covariance(system, timing, &self.sites.random)?));
        let state = State {
            process: process.clone(),
            sites: sites.clone(),
            modes: modes.clone(),
            mean,
            covariance: covariance.clone(),
            root: OnceLock::new(),
        };
        let (basis, own) = (modes.basis.clone(), covariance.clone());
        let pull_back = move |slopes: &Blocks, adjoint: &mut Adjoint| {
            modes.differentiate_covariance(&sites.random, &own, slopes, adjoint)
        };
        Ok(Some(match self.coverage.clone() {
            Some(coverage) => {
                Latent::new(state, WholeFields { process, coverage, basis, covariance, pull_back: Box::new(pull_back) })
            }
            None if self.sites.random.is_empty() => Latent::new(state, NoSignal(process)),
            None => {
                let (matrix, unknowns) = (covariance.lower_triangle_at(&basis, &self.unknowns), self.unknowns.clone());
                let from_sites = move |slopes: &Mat<f64>, adjoint: &mut Adjoint| {
                    pull_back(&covariance.gradient_of_entries(&basis, &unknowns, slopes.as_ref()), adjoint)
                };
                Latent::new(state, Signal { process, matrix, pull_back: Some(Box::new(from_sites)) })
            }
        }))
    }

    fn forms_signal(&self) -> bool {
        self.coverage.is_none() && !self.sites.random.is_empty()
    }
}

enum ModalMean {
    Own(Responses),
    Sparse(Mean),
}

struct State {
    process: Arc<Process>,
    sites: Arc<Sites>,
    modes: Arc<Modes>,
    mean: ModalMean,
    /// Of the random species.
    covariance: Arc<Blocks>,
    root: OnceLock<Blocks>,
}

impl State {
    /// The sum of what some matrices make of their stacks.
    fn apply(&self, species: &[usize], terms: &[(&Blocks, &Stack)]) -> Stack {
        let mut sum = Mat::zeros(species.len() * self.process.cell_count(), terms[0].1.columns());
        for (blocks, stack) in terms {
            blocks.add_amplitudes(&self.modes.basis, stack.rows(species), &mut sum);
        }
        blocks::transform(&mut sum, self.process.cell_count(), |field| self.modes.basis.synthesise(field));
        Stack::from_rows(&self.process, species, sum.as_ref())
    }

    fn all_species(&self) -> Vec<usize> {
        (0..self.process.species_count()).collect()
    }
}

impl StateLaw for State {
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        match &self.mean {
            ModalMean::Sparse(mean) => mean.propagate(sources, initial),
            ModalMean::Own(responses) => {
                let mut terms = vec![(&responses.of_sources, &sources)];
                terms.extend(responses.of_initial.iter().map(|blocks| (blocks, &initial)));
                Ok(self.apply(&self.all_species(), &terms))
            }
        }
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        match &self.mean {
            ModalMean::Sparse(mean) => mean.propagate_transposed(weights),
            ModalMean::Own(Responses { of_sources, of_initial }) => {
                let back = |blocks: &Blocks| self.apply(&self.all_species(), &[(&blocks.transposed(), &weights)]);
                Ok((back(of_sources), of_initial.as_ref().map_or_else(|| self.process.zeros(weights.columns()), back)))
            }
        }
    }

    fn differentiate_mean(&self, slopes: &MeanSlopes, adjoint: &mut Adjoint) -> Outcome<()> {
        match &self.mean {
            ModalMean::Sparse(mean) => mean.differentiate(slopes, adjoint),
            ModalMean::Own(_) => self.modes.differentiate_mean(slopes, adjoint),
        }
    }

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let random = &self.sites.random;
        let white = Mat::from_fn(random.len() * self.process.cell_count(), 1, |_, _| normals());
        let root = self.root.get_or_init(|| self.covariance.root());
        Ok(self.apply(random, &[(root, &Stack::from_rows(&self.process, random, white.as_ref()))]))
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        Ok(self.apply(&self.sites.random, &[(&*self.covariance, &weights)]))
    }
}
