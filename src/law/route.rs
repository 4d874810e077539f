//! What every way of computing a law provides.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::sites::Sites;
use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::model::Expression;
use crate::process::{Process, Stack, System, invalid};

/// A value, or the reason why this parameter point has none.
pub(crate) type Outcome<T> = Result<T, Rejection>;

/// A source of standard normal numbers.
pub(super) type Normals<'a> = &'a mut dyn FnMut() -> f64;

/// What a route is planned from.
pub(super) struct Problem<'a> {
    pub process: &'a Process,
    pub sites: &'a Arc<Sites>,
}

/// A way to compute the law of one model.
///
/// It keeps only structure, and takes every coefficient, the window and the time from the system that it
/// is given, because it also serves variants of the model with other sources or a rescaled noise.
pub(super) trait Route: Send + Sync {
    fn summary(&self) -> RouteSummary;

    /// The law at a point, with the variance of each site's error. `None` passes the point to the next route.
    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>>;

    /// Whether its mean takes the LU factors of each species.
    fn factorises_species(&self) -> bool {
        false
    }

    /// Whether its covariances have a [`Covariance::signal`].
    fn forms_signal(&self) -> bool {
        false
    }
}

/// How a likelihood is computed, for `check`.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct RouteSummary {
    /// `cosine transform`, `sparse`, `low rank` or `dense`.
    pub name: &'static str,
    /// What one evaluation does, in a phrase.
    pub detail: String,
    /// The rough time of one evaluation, counted from its operations.
    pub seconds: f64,
}

/// The rough time that dense kernels take for so many floating-point operations.
pub(super) fn seconds_for(operations: f64) -> f64 {
    operations / 2e10
}

/// The rough time to assemble, factorise and solve with one species' operator.
pub(super) fn seconds_for_one_species(process: &Process) -> f64 {
    seconds_for(process.stencil.factoriser().symbolic().operations()) + 1.5e-7 * process.cell_count() as f64 + 2e-6
}

/// The rough time to do so for every species.
pub(super) fn seconds_for_mean(process: &Process) -> f64 {
    let blocks = process.network.blocks.iter().map(|block| (block.species.len() as f64).powf(2.5));
    blocks.sum::<f64>() * seconds_for_one_species(process)
}

pub(super) struct Solution {
    pub state: Box<dyn StateLaw>,
    pub covariance: Box<dyn Covariance>,
}

/// The law of all species in all cells.
pub(super) trait StateLaw: Send + Sync {
    /// The mean that each column of sources and initial states gives.
    /// Species that it has to solve for are checked for stability, where the law needs that.
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack>;

    /// The transpose of `propagate`: the gradients of the weighted mean by the sources and by the initial state.
    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)>;

    /// One draw of the state less its mean.
    fn draw(&self, normals: Normals) -> Outcome<Stack>;

    /// The state's covariance times one column of weights on the random species.
    fn spread(&self, weights: Stack) -> Outcome<Stack>;

    /// Whether `draw` and `spread` also give the noisy species that reach no observation.
    fn covers_all_species(&self) -> bool {
        false
    }
}

/// The covariance of the observations, measurement error included.
pub(super) trait Covariance: Send + Sync {
    fn log_determinant(&self) -> f64;

    /// The inverse times each column.
    fn solve(&self, residuals: MatRef<f64>) -> Mat<f64>;

    /// The columns' inner products under the inverse.
    fn gram(&self, residuals: MatRef<f64>) -> Mat<f64> {
        residuals.transpose() * self.solve(residuals)
    }

    /// The diagonal of the inverse.
    fn inverse_diagonal(&self) -> Outcome<Vec<f64>>;

    /// One number a site, independent and standard normal if the model is right.
    fn whiten(&self, residual: &[f64], normals: Normals) -> Vec<f64>;

    /// The covariance without measurement error, if it was formed as a matrix.
    fn signal(&self) -> Option<MatRef<'_, f64>> {
        None
    }
}

/// The value of a window or a time, which must be positive.
pub(super) fn duration(system: &System, expression: &Expression, role: &str) -> Outcome<f64> {
    let value = expression.value_at(&system.point, 0);
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    let span = &system.process.dynamics.observations[0].span;
    Err(invalid(format!("the {role} is {value}, but must be positive"), span))
}

/// Rejects a point at which the observations' covariance cannot be inverted.
pub(super) fn singular(process: &Process) -> Rejection {
    let diagnostic = Diagnostic::input("the covariance of the observations is singular to working precision")
        .at(&process.dynamics.observations[0].span)
        .hint("check that the noise is not zero, or allow for measurement error with `error_sd`");
    Rejection { cause: Cause::Numerical, diagnostic }
}

/// Rejects a point at which the arithmetic overflowed.
pub(super) fn overflow(process: &Process) -> Rejection {
    let diagnostic = Diagnostic::input("the likelihood overflows at these parameter values")
        .at(&process.dynamics.observations[0].span)
        .hint("check the values and their units");
    Rejection { cause: Cause::Numerical, diagnostic }
}
