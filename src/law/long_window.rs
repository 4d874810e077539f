//! The long-window law of a time average, `N(A^-1 m, A^-1 Q A'^-1 / T)`, and its route for few observations.

use std::sync::Arc;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::observed::{DenseCovariance, DiagonalCovariance};
use super::route::{
    Covariance, Normals, Outcome, Problem, Route, RouteSummary, Solution, StateLaw, duration, seconds_for,
    seconds_for_mean,
};
use super::sites::Sites;
use crate::model::Law;
use crate::process::{Stack, System, add_multiple};

/// The most observations for which their covariance is formed as a matrix.
pub(super) const MOST_SITES: usize = 5_000;

/// The most numbers that the low-rank route holds at once: 2 GB.
const MOST_ENTRIES: usize = 250_000_000;

pub(super) struct LongWindow {
    system: Arc<System>,
    pub window: f64,
}

impl LongWindow {
    /// `None` if sparse factors cannot tell whether the system is stable.
    pub fn new(system: &Arc<System>) -> Outcome<Option<Self>> {
        let window = match &system.process.dynamics.law {
            Law::Averaged { window, .. } => duration(system, window, "window")?,
            Law::Stationary { .. } | Law::Snapshot { .. } => 1.0,
        };
        Ok(system.pivots_decide_stability()?.then(|| Self { system: system.clone(), window }))
    }

    pub fn with(self, covariance: impl Covariance + 'static) -> Option<Solution> {
        Some(Solution { state: Box::new(self), covariance: Box::new(covariance) })
    }

    fn adjoint(&self, weights: Stack) -> Outcome<Stack> {
        self.system.steady_transposed(weights, |species| self.system.process.fluctuates(species))
    }
}

impl StateLaw for LongWindow {
    fn propagate(&self, sources: Stack, _: Stack) -> Outcome<Stack> {
        if sources.columns() == 0 {
            // With nothing to solve for, the factorisations alone show whether the species are stable.
            self.system.log_determinant(&self.system.process.network.in_order().collect::<Vec<_>>())?;
        }
        self.system.steady(sources)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        let initial = self.system.process.zeros(weights.columns());
        Ok((self.system.steady_transposed(weights, |_| true)?, initial))
    }

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let process = &self.system.process;
        let mut forcing = process.zeros(1);
        for species in 0..process.species_count() {
            for noise in self.system.noises(species)? {
                let mut values: Vec<f64> = (0..process.cell_count()).map(|_| normals()).collect();
                noise.colour(&mut values);
                add_multiple(forcing.part_mut(species), self.window.sqrt().recip(), &values);
            }
        }
        self.system.steady(forcing)
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        let adjoint = self.adjoint(weights)?;
        let mut forcing = self.system.process.zeros(1);
        for species in (0..self.system.process.species_count()).filter(|&species| !adjoint.is_zero(species)) {
            for noise in self.system.noises(species)? {
                let mut values = adjoint.part(species).to_vec();
                noise.colour_transposed(&mut values);
                noise.colour(&mut values);
                add_multiple(forcing.part_mut(species), self.window.recip(), &values);
            }
        }
        self.system.steady(forcing)
    }

    fn covers_all_species(&self) -> bool {
        true
    }
}

/// One transposed solve for each observation gives their covariance.
pub(super) struct LowRank {
    sites: Arc<Sites>,
    seconds: f64,
}

impl LowRank {
    pub fn plan(problem: &Problem) -> Option<Box<dyn Route>> {
        let (process, sites) = (problem.process, problem.sites);
        let unknowns = sites.random.len() * process.cell_count();
        let long_window = matches!(process.dynamics.law, Law::Averaged { exact: false, .. });
        if !long_window || unknowns == 0 || sites.len() > MOST_SITES || unknowns * sites.len() > MOST_ENTRIES {
            return None;
        }
        let count = sites.len() as f64;
        let solves: usize =
            sites.random.iter().map(|&species| 1 + process.noise_terms(species).flat_map(|term| term.1).count()).sum();
        let one_solve = 10.0 * (solves * process.stencil.factoriser().symbolic().factor_entries()) as f64;
        let operations = count * (one_solve + count * (unknowns as f64 + count / 3.0));
        Some(Box::new(Self { sites: sites.clone(), seconds: seconds_for_mean(process) + seconds_for(operations) }))
    }
}

impl Route for LowRank {
    fn summary(&self) -> RouteSummary {
        let detail = format!("sparse LU, then one transposed solve for each of {} observations", self.sites.len());
        RouteSummary { name: "low rank", detail, seconds: self.seconds }
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let (process, count) = (&system.process, self.sites.len());
        let mut picks = process.zeros(count);
        for (column, site) in self.sites.all.iter().enumerate().filter(|(_, site)| site.fluctuates) {
            picks.column_mut(site.species as usize, column)[site.cell as usize] = 1.0;
        }
        let mut adjoint = law.adjoint(picks)?;
        let mut signal = Mat::zeros(count, count);
        for &species in &self.sites.random {
            let (noises, mut columns) = (system.noises(species)?, adjoint.take(species));
            for (index, noise) in noises.iter().enumerate() {
                let mut loadings =
                    if index + 1 < noises.len() { columns.clone() } else { std::mem::take(&mut columns) };
                if loadings.is_empty() {
                    continue;
                }
                noise.colour_transposed(&mut loadings);
                let loadings = MatRef::from_column_major_slice(&loadings, process.cell_count(), count);
                let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
                let scale = law.window.recip();
                matmul(&mut signal, lower, Accum::Add, loadings.transpose(), full, loadings, full, scale, Par::Seq);
            }
        }
        Ok(law.with(DenseCovariance::new(process, signal, errors)?))
    }

    fn forms_signal(&self) -> bool {
        true
    }

    fn factorises_species(&self) -> bool {
        true
    }
}

/// A steady state that no noise reaches, seen with measurement error.
pub(super) struct Noiseless {
    seconds: f64,
}

impl Noiseless {
    pub fn plan(problem: &Problem) -> Option<Box<dyn Route>> {
        let settled = !matches!(problem.process.dynamics.law, Law::Snapshot { .. });
        (settled && problem.sites.random.is_empty())
            .then(|| Box::new(Self { seconds: seconds_for_mean(problem.process) }) as Box<dyn Route>)
    }
}

impl Route for Noiseless {
    fn summary(&self) -> RouteSummary {
        let detail = "sparse LU for the steady state, which no noise reaches".into();
        RouteSummary { name: "sparse", detail, seconds: self.seconds }
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let covariance = DiagonalCovariance::new(&system.process, errors)?;
        if matches!(system.process.dynamics.law, Law::Averaged { exact: false, .. }) {
            return Ok(law.with(covariance));
        }
        Ok(Some(Solution { state: Box::new(Steady(law)), covariance: Box::new(covariance) }))
    }
}

/// A steady mean without fluctuations.
struct Steady(LongWindow);

impl StateLaw for Steady {
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        self.0.propagate(sources, initial)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        self.0.propagate_transposed(weights)
    }

    fn draw(&self, _: Normals) -> Outcome<Stack> {
        Ok(self.0.system.process.zeros(1))
    }

    fn spread(&self, _: Stack) -> Outcome<Stack> {
        Ok(self.0.system.process.zeros(1))
    }
}
