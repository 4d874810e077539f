//! The route for uniform coefficients without wind on a full rectangle or line.
//!
//! There the cosine transform turns the process into independent modes, each with one unknown for each species.
//! Absorbing edges take the sine transform instead, and periodic ones the Hartley transform.

mod blocks;
mod field;
mod modes;

use std::sync::{Arc, OnceLock};

use faer::Mat;

use super::long_window::MOST_SITES;
use super::mean::Mean;
use super::observed::{DenseCovariance, DiagonalCovariance};
use super::route::{Covariance, Normals, Outcome, Problem, Route, RouteSummary, Solution, StateLaw, seconds_for};
use super::sites::Sites;
use super::timing::{Timing, typical_products};
use crate::linalg::Waves;
use crate::model::Law;
use crate::process::{Process, Stack, System};
use blocks::Blocks;
use field::{Coverage, FieldCovariance};
use modes::{Modes, Responses};

pub(super) struct Cosine {
    sites: Arc<Sites>,
    modes: Modes,
    /// Whether the species that are not random suit the transform too, so that the mean needs no factorisation.
    gives_mean: bool,
    /// `None` if the observations' covariance is formed as a matrix.
    coverage: Option<Arc<Coverage>>,
    seconds: f64,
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
        let (modes, gives_mean) = match Modes::of(process, &all_species) {
            Some(modes) => (modes, true),
            None if sites.random.is_empty() => return None,
            None => (Modes::of(process, &sites.random)?, false),
        };
        let coverage = coverage()?;

        let (cells, random) = (process.cell_count() as f64, sites.random.len() as f64);
        let mean = if gives_mean { 4e-8 * cells * all_species.len() as f64 } else { Mean::seconds(process) };
        let law = &process.dynamics.law;
        // A snapshot's mean takes an exponential of its own.
        let passes = if matches!(law, Law::Snapshot { .. }) { 3.0 } else { 1.0 };
        let products = passes * if random > 1.0 { 4.0 * typical_products(law) } else { 30.0 };
        let dense = coverage.as_ref().map_or(sites.len(), |coverage| coverage.holes.len()) as f64 * random.min(1.0);
        let correction = seconds_for(dense.powi(3) / 3.0) + 2e-8 * dense * dense + 3e-8 * cells * dense.min(1.0);
        let seconds = mean + 1e-9 * cells * products * random.powi(3) + correction + 2e-6;
        Some(Box::new(Self { sites: sites.clone(), modes, gives_mean, coverage, seconds }))
    }

    /// The lower triangle of the state's covariance at the sites.
    fn signal(&self, covariance: &Blocks, cells: usize) -> Mat<f64> {
        let unknowns: Vec<_> = self.sites.all.iter().map(|site| self.sites.unknown(site, cells)).collect();
        covariance.lower_triangle_at(&self.modes.waves, &unknowns)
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
        RouteSummary { name: "cosine transform", detail, seconds: self.seconds }
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>> {
        let (process, timing, waves) = (&system.process, Timing::of(system)?, self.modes.waves.clone());
        let mean = if self.gives_mean {
            ModalMean::Own(self.modes.responses(system, timing)?)
        } else {
            let Some(mean) = Mean::new(system, timing, &self.sites.random)? else { return Ok(None) };
            ModalMean::Sparse(mean)
        };
        let of_state = self.modes.covariance(system, timing, &self.sites.random)?;
        let covariance: Box<dyn Covariance> = match &self.coverage {
            Some(coverage) => match FieldCovariance::new(process, coverage, &waves, &of_state, errors)? {
                Some(covariance) => Box::new(covariance),
                None => return Ok(None),
            },
            None if self.sites.random.is_empty() => Box::new(DiagonalCovariance::new(process, errors)?),
            None => Box::new(DenseCovariance::new(process, self.signal(&of_state, process.cell_count()), errors)?),
        };
        let (process, sites) = (process.clone(), self.sites.clone());
        let state = State { process, sites, waves, mean, covariance: of_state, root: OnceLock::new() };
        Ok(Some(Solution { state: Box::new(state), covariance }))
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
    waves: Arc<Waves>,
    mean: ModalMean,
    /// Of the random species.
    covariance: Blocks,
    root: OnceLock<Blocks>,
}

impl State {
    /// The sum of what some matrices make of their stacks.
    fn apply(&self, species: &[usize], terms: &[(&Blocks, &Stack)]) -> Stack {
        let mut sum = Mat::zeros(species.len() * self.process.cell_count(), terms[0].1.columns());
        for (blocks, stack) in terms {
            blocks.add_amplitudes(&self.waves, stack.rows(species), &mut sum);
        }
        blocks::transform(&mut sum, self.process.cell_count(), |field| self.waves.synthesise(field));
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

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let random = &self.sites.random;
        let white = Mat::from_fn(random.len() * self.process.cell_count(), 1, |_, _| normals());
        let root = self.root.get_or_init(|| self.covariance.root());
        Ok(self.apply(random, &[(root, &Stack::from_rows(&self.process, random, white.as_ref()))]))
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        Ok(self.apply(&self.sites.random, &[(&self.covariance, &weights)]))
    }
}
