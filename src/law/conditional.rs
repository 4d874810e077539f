//! The sparse route for a stationary snapshot: a conditional autoregression with precision `Q^-1 A + A' Q^-1`.
//!
//! That is the exact law when `Q^-1 A` is symmetric, and otherwise the stand-in of `exact = false`.

use std::sync::Arc;

use super::autoregression::noise_is_everywhere;
use super::long_window::LongWindow;
use super::precision::{Arrangement, Precision, SparseCovariance};
use super::route::{
    Normals, Outcome, Problem, Route, RouteSummary, Solution, StateLaw, seconds_for_mean, seconds_for_one_species,
};
use crate::diagnostic::{Cause, Diagnostic, Rejection, Result};
use crate::linalg::{Cholesky, Sparse};
use crate::model::{Law, TermKind};
use crate::process::{Pooled, Process, Stack, System, plus_transpose};

pub(super) struct Conditional {
    species: usize,
    arrangement: Arc<Arrangement>,
    seconds: f64,
}

impl Conditional {
    pub fn plan(problem: &Problem) -> Option<Box<dyn Route>> {
        let (process, sites) = (problem.process, problem.sites);
        let Law::Stationary { exact } = process.dynamics.law else { return None };
        let [species] = sites.random[..] else { return None };
        let white = process.noise_terms(species).all(|(_, range)| range.is_none());
        if !white || !noise_is_everywhere(process, species) || (exact && !is_reversible(process, species)) {
            return None;
        }
        let arrangement = Arrangement::new(sites, &[species], 1, process.cell_count());
        let factorisations = 0.6 + arrangement.latent_count() as f64 / process.cell_count() as f64;
        let seconds = seconds_for_mean(process) + factorisations * seconds_for_one_species(process);
        Some(Box::new(Self { species, arrangement, seconds }))
    }
}

/// Whether `Q^-1 A` is symmetric for a species with white noise, whatever the parameters.
pub(super) fn is_reversible(process: &Process, species: usize) -> bool {
    let terms = || process.dynamics.species[species].terms.iter().map(|term| &term.kind);
    let uniform_noise = process.noise_terms(species).all(|(variance, _)| variance.is_scalar());
    !terms().any(|term| matches!(term, TermKind::Advection { .. }))
        && (uniform_noise || !terms().any(|term| matches!(term, TermKind::Diffusion { .. })))
}

/// Refuses `stationary(..., exact = false)` where the stand-in is not defined.
pub(super) fn check_stand_in(process: &Process) -> Result<()> {
    let dynamics = &process.dynamics;
    let first = &dynamics.observations[0];
    let name = |species: usize| &dynamics.species[species].name;
    let (species, own) = (first.species, name(first.species));
    let other_noisy = (0..process.species_count()).find(|&other| other != species && process.is_noisy(other));
    let fault = if let Some(other) = dynamics.observations.iter().find(|other| other.species != species) {
        format!("describes one species, but both `{own}` and `{}` are observed", name(other.species))
    } else if let Some(other) = other_noisy {
        format!("allows noise only in the observed species, but `{}` has noise", name(other))
    } else if !process.is_noisy(species) || !noise_is_everywhere(process, species) {
        format!("needs noise in every cell of `{own}`")
    } else if process.noise_terms(species).any(|(_, range)| range.is_some()) {
        format!("needs white noise, but that of `{own}` has a `range`")
    } else if process.network.in_cycle(species) {
        format!("cannot describe `{own}`, which is in a cycle of couplings")
    } else {
        return Ok(());
    };
    Err(Diagnostic::input(format!("the stationary stand-in {fault}"))
        .at(&first.span)
        .hint("leave out `exact = false` to use the exact law"))
}

impl Route for Conditional {
    fn summary(&self) -> RouteSummary {
        let detail = "sparse LU for the mean, and a sparse Cholesky of the precision".into();
        RouteSummary { name: "sparse", detail, seconds: self.seconds }
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>> {
        let Some(mean) = LongWindow::new(system)? else { return Ok(None) };
        let (process, species) = (&system.process, self.species);
        let (stencil, amplitude) = (&process.stencil, &system.noises(species)?[0].amplitude);
        if amplitude.contains(&0.0) {
            return Ok(None);
        }
        let volumes = &process.dynamics.domain.volumes;
        let over_noise =
            |(value, &row): (&f64, &u32)| value / (amplitude[row as usize].powi(2) * volumes[row as usize]);
        let scaled: Vec<f64> = system.operator(species)?.iter().zip(stencil.pattern.rows()).map(over_noise).collect();
        let values = plus_transpose(&stencil.pattern, &scaled);
        system.log_determinant(&[species])?;
        let factor = Arc::new(stencil.factoriser().cholesky(&values).map_err(|_| indefinite(process))?);
        let precision = Precision::Whole(Sparse::on_pattern(&stencil.pattern, &values), factor.clone());
        let covariance =
            SparseCovariance::new(process, &self.arrangement, (precision, factor.log_determinant()), errors)?;
        let state = Field { mean, process: process.clone(), species, factor };
        Ok(Some(Solution { state: Box::new(state), covariance: Box::new(covariance) }))
    }

    fn factorises_species(&self) -> bool {
        true
    }
}

fn indefinite(process: &Process) -> Rejection {
    let diagnostic =
        Diagnostic::input("the stationary stand-in's precision is not positive definite, though the process is stable")
            .at(&process.dynamics.observations[0].span)
            .hint("a strongly converging wind does this; leave out `exact = false` to use the exact law");
    Rejection { cause: Cause::Indefinite, diagnostic }
}

struct Field {
    /// Every settled law has the same mean.
    mean: LongWindow,
    process: Arc<Process>,
    species: usize,
    factor: Arc<Pooled<Cholesky>>,
}

impl StateLaw for Field {
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        self.mean.propagate(sources, initial)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        self.mean.propagate_transposed(weights)
    }

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let mut state = self.process.zeros(1);
        state.part_mut(self.species).fill_with(normals);
        self.factor.colour(state.part_mut(self.species));
        Ok(state)
    }

    fn spread(&self, mut weights: Stack) -> Outcome<Stack> {
        self.factor.solve(weights.part_mut(self.species));
        Ok(weights)
    }
}
