//! The sparse route for a stationary snapshot: a conditional autoregression with precision `Q^-1 A + A' Q^-1`.
//!
//! That is the exact law when `Q^-1 A` is symmetric, and otherwise the stand-in of `exact = false`.

use std::sync::Arc;

use super::route::{Problem, Route, RouteSummary};
use super::sar::noise_is_everywhere;
use crate::diagnostic::{Cause, Diagnostic, Rejection, Result};
use crate::law::cost::{bytes_for_mean, bytes_for_one_species, seconds_for_mean, seconds_for_one_species};
use crate::law::covariance::{Arrangement, Precision, SparseLaw};
use crate::law::latent::{Latent, Normals, Outcome, StateLaw};
use crate::law::state::LongWindow;
use crate::linalg::{Cholesky, Sparse};
use crate::model::{Law, TermKind};
use crate::process::{Adjoint, Pooled, Process, Stack, System, add_multiple, plus_transpose};

pub(super) struct ConditionalAutoregression {
    species: usize,
    arrangement: Arc<Arrangement>,
    summary: RouteSummary,
}

impl ConditionalAutoregression {
    pub fn plan(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        let Law::Stationary { exact } = process.dynamics.law else { return None };
        let [species] = sites.random[..] else { return None };
        let white = process.noise_terms(species).all(|(_, range)| range.is_none());
        if !white || !noise_is_everywhere(process, species) || (exact && !is_reversible(process, species)) {
            return None;
        }
        let arrangement = Arrangement::new(sites, &[species], 1, process.cell_count())?;
        let factorisations = 0.6 + arrangement.latent_count() as f64 / process.cell_count() as f64;
        let summary = RouteSummary {
            name: "sparse",
            detail: "sparse LU for the mean, and a sparse Cholesky of the precision".into(),
            seconds: seconds_for_mean(process) + factorisations * seconds_for_one_species(process),
            bytes: bytes_for_mean(process) + factorisations * bytes_for_one_species(process),
        };
        Some(Box::new(Self { species, arrangement, summary }))
    }
}

/// Whether `Q^-1 A` is symmetric for a species with white noise, whatever the parameters.
pub(in crate::law) fn is_reversible(process: &Process, species: usize) -> bool {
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

impl Route for ConditionalAutoregression {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(mean) = LongWindow::new(system)? else { return Ok(None) };
        let (process, species, pattern) = (system.process.clone(), self.species, &system.process.stencil.pattern);
        if system.noises(species)?[0].amplitude.contains(&0.0) {
            return Ok(None);
        }
        let values = plus_transpose(pattern, &over_noise(system, species, system.operator(species)?)?);
        system.log_determinant(&[species])?;
        let factor = Arc::new(process.stencil.factoriser().cholesky(&values).map_err(|_| indefinite(&process))?);
        let state = MarkovField { mean, process: process.clone(), species, factor: factor.clone() };
        let conditioning = SparseLaw {
            process,
            arrangement: self.arrangement.clone(),
            precision: Precision::Whole(Sparse::on_pattern(pattern, &values), factor.clone()),
            log_precision: factor.log_determinant(),
            pull_back: Box::new(move |slopes: &[f64], adjoint: &mut Adjoint| {
                pull_back(species, &factor, slopes, adjoint)
            }),
        };
        Ok(Some(Latent::new(state, conditioning)))
    }

    fn factorises_species(&self) -> bool {
        true
    }
}

/// `(V Q)^-1` times a matrix on the stencil.
fn over_noise(system: &System, species: usize, values: &[f64]) -> Outcome<Vec<f64>> {
    let (amplitude, volumes) = (&system.noises(species)?[0].amplitude, &system.process.dynamics.domain.volumes);
    let divide = |(value, &row): (&f64, &u32)| value / (amplitude[row as usize].powi(2) * volumes[row as usize]);
    Ok(values.iter().zip(system.process.stencil.pattern.rows()).map(divide).collect())
}

fn pull_back(species: usize, factor: &Cholesky, slopes: &[f64], adjoint: &mut Adjoint) -> Outcome<()> {
    let (system, pattern) = (adjoint.system, &adjoint.system.process.stencil.pattern);
    let mut of_half = plus_transpose(pattern, slopes);
    add_multiple(&mut of_half, 1.0, &factor.selected_inverse());
    let of_operator = over_noise(system, species, &of_half)?;
    add_multiple(adjoint.operator(species), 1.0, &of_operator);
    let (amplitude, of_variances) = (&system.noises(species)?[0].amplitude, &mut adjoint.noise(species, 0).variances);
    for ((slope, value), &row) in of_operator.iter().zip(system.operator(species)?).zip(pattern.rows()) {
        of_variances[row as usize] -= slope * value / amplitude[row as usize].powi(2);
    }
    Ok(())
}

fn indefinite(process: &Process) -> Rejection {
    let diagnostic =
        Diagnostic::input("the stationary stand-in's precision is not positive definite, though the process is stable")
            .at(&process.dynamics.observations[0].span)
            .hint("a strongly converging wind does this; leave out `exact = false` to use the exact law");
    Rejection { cause: Cause::Indefinite, diagnostic }
}

struct MarkovField {
    /// Every settled law has the same mean.
    mean: LongWindow,
    process: Arc<Process>,
    species: usize,
    factor: Arc<Pooled<Cholesky>>,
}

impl StateLaw for MarkovField {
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
