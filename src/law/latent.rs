//! What every route provides: the law of the latent state, and apart from it the conditioning on observations.
//!
//! A [`Latent`] is made once for a parameter point. It can then be conditioned on any error variances, as often as is
//! wanted, and the [`Covariance`] that results takes any values.

use std::collections::BTreeSet;
use std::sync::Arc;

use faer::{Mat, MatRef};

use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::model::Expression;
use crate::process::{Adjoint, Process, Stack, System, invalid};

/// A value, or the reason why this parameter point has none.
pub(crate) type Outcome<T> = Result<T, Rejection>;

/// A source of standard normal numbers.
pub(super) type Normals<'a> = &'a mut dyn FnMut() -> f64;

/// The entries of a row that are not zero, each with its column.
pub(super) type SparseRow = Vec<(usize, f64)>;

pub(super) struct Latent {
    pub state: Box<dyn StateLaw>,
    pub conditioning: Arc<dyn Conditioning>,
}

impl Latent {
    pub fn new(state: impl StateLaw + 'static, conditioning: impl Conditioning + 'static) -> Self {
        Self { state: Box::new(state), conditioning: Arc::new(conditioning) }
    }
}

/// A latent law with the observations' covariance under one set of error variances.
pub(super) struct Solution {
    pub state: Box<dyn StateLaw>,
    pub conditioning: Arc<dyn Conditioning>,
    pub covariance: Box<dyn Covariance>,
}

/// Columns of sources and initial states, the mean that they give, and the derivatives of some number by both.
pub(super) struct MeanSlopes<'a> {
    pub sources: &'a Stack,
    pub initial: &'a Stack,
    pub mean: &'a Stack,
    pub of_mean: &'a Stack,
    pub of_sources: &'a Stack,
}

/// The law of all species in all cells.
pub(super) trait StateLaw: Send + Sync {
    /// The mean that each column of sources and initial states gives.
    /// Species that it has to solve for are checked for stability, where the law needs that.
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack>;

    /// The transpose of `propagate`: the gradients of the weighted mean by the sources and by the initial state.
    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)>;

    /// Adds what the operator contributes through the mean. That of a settled process is `A^-1 m`.
    fn differentiate_mean(&self, slopes: &MeanSlopes, adjoint: &mut Adjoint) -> Outcome<()> {
        adjoint.add_outer_product(-1.0, slopes.of_sources, slopes.mean)
    }

    /// One draw of the state less its mean.
    fn draw(&self, normals: Normals) -> Outcome<Stack>;

    /// The state's covariance times one column of weights on the random species.
    fn spread(&self, weights: Stack) -> Outcome<Stack>;

    /// Whether `draw` and `spread` also give the noisy species that reach no observation.
    fn covers_all_species(&self) -> bool {
        false
    }
}

/// The latent covariance `C`, in a form that suits the weights `H` of the observations.
pub(super) trait Conditioning: Send + Sync {
    /// `H C H'` plus independent errors with these variances. `None` passes the point to the next route.
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>>;

    /// The lower triangle of `H C H'`, if it was formed as a matrix.
    fn signal(&self) -> Option<MatRef<'_, f64>> {
        None
    }
}

/// The covariance of the observations, measurement error included.
pub(super) trait Covariance: Send + Sync {
    fn log_determinant(&self) -> Outcome<f64>;

    /// Independent terms whose sum is distributed as the error of `log_determinant`. There are none if it is exact.
    fn log_determinant_errors(&self) -> Outcome<Vec<f64>> {
        Ok(Vec::new())
    }

    /// The inverse times each column.
    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>>;

    /// The columns' inner products under the inverse.
    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(residuals.transpose() * self.solve(residuals)?)
    }

    /// Adds the same for sparse columns, which are given by a row for each site.
    fn add_sparse_gram(&self, rows: &[SparseRow], gram: &mut Mat<f64>) -> Outcome<()> {
        let used = Vec::from_iter(BTreeSet::from_iter(rows.iter().flatten().map(|entry| entry.0)));
        let mut columns = Mat::zeros(rows.len(), used.len());
        for (site, row) in rows.iter().enumerate() {
            row.iter().for_each(|&(column, value)| columns[(site, used.partition_point(|&own| own < column))] += value);
        }
        for (&column, products) in used.iter().zip(self.gram(columns.as_ref())?.col_iter()) {
            used.iter().zip(products.iter()).for_each(|(&row, product)| gram[(row, column)] += product);
        }
        Ok(())
    }

    /// The diagonal of the inverse.
    fn inverse_diagonal(&self) -> Outcome<Vec<f64>>;

    /// One number a site, independent and standard normal if the model is right.
    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>>;

    /// Differentiates `-(log_determinant + trace of gram(residuals)) / 2`. What passes through the latent law goes
    /// to the adjoint. A route without derivatives gives only those by the means.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes>;
}

pub(super) struct ObservedSlopes {
    /// By the mean of each observation, for each column: the inverse covariance times the residuals.
    pub of_means: Mat<f64>,
    pub of_variances: Vec<f64>,
}

impl ObservedSlopes {
    /// For a route that leaves its covariance to differences.
    pub fn of_means_alone(of_means: Mat<f64>) -> Self {
        Self { of_variances: vec![0.0; of_means.nrows()], of_means }
    }
}

/// Carries derivatives by a form of the latent covariance back to the system.
pub(super) type PullBack<Slopes> = Box<dyn Fn(&Slopes, &mut Adjoint) -> Outcome<()> + Send + Sync>;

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
