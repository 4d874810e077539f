//! Covariances of the observations that are held whole: a dense matrix, or a diagonal.

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatRef, Par, Side};

use super::route::{Covariance, Normals, Outcome, singular};
use crate::process::{Process, sum_of_logs};

/// A pivot below this share of its variance may be no more than the rounding error of forming the covariance.
pub(super) const LEAST_PIVOT_SHARE: f64 = 1e-12;

pub(super) struct DenseCovariance {
    signal: Mat<f64>,
    factor: Llt<f64>,
}

impl DenseCovariance {
    /// From the covariance of the state at the sites, of which only the lower triangle is read.
    pub fn new(process: &Process, signal: Mat<f64>, errors: &[f64]) -> Outcome<Self> {
        let mut total = signal.clone();
        errors.iter().enumerate().for_each(|(site, error)| total[(site, site)] += error);
        let factor = total.llt(Side::Lower).map_err(|_| singular(process))?;
        // A pivot this small is rounding error, and would give a confident wrong answer.
        let rounding = LEAST_PIVOT_SHARE + 4.0 * f64::EPSILON * errors.len() as f64;
        if (0..errors.len()).any(|site| factor.L()[(site, site)].powi(2) <= rounding * total[(site, site)]) {
            return Err(singular(process));
        }
        Ok(Self { signal, factor })
    }

    fn whitened(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let mut whitened = residuals.to_owned();
        solve_lower_triangular_in_place(self.factor.L(), whitened.as_mut(), Par::Seq);
        whitened
    }
}

impl Covariance for DenseCovariance {
    fn log_determinant(&self) -> f64 {
        self.factor.L().diagonal().column_vector().iter().map(|pivot| 2.0 * pivot.ln()).sum()
    }

    fn solve(&self, residuals: MatRef<f64>) -> Mat<f64> {
        self.factor.solve(residuals)
    }

    fn gram(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let whitened = self.whitened(residuals);
        whitened.transpose() * &whitened
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.factor.inverse().diagonal().column_vector().iter().copied().collect())
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Vec<f64> {
        self.whitened(as_column(residual)).col_as_slice(0).to_vec()
    }

    fn signal(&self) -> Option<MatRef<'_, f64>> {
        Some(self.signal.as_ref())
    }
}

/// Measurement error alone.
pub(super) struct DiagonalCovariance(Vec<f64>);

impl DiagonalCovariance {
    pub fn new(process: &Process, errors: &[f64]) -> Outcome<Self> {
        if errors.contains(&0.0) { Err(singular(process)) } else { Ok(Self(errors.to_vec())) }
    }
}

impl Covariance for DiagonalCovariance {
    fn log_determinant(&self) -> f64 {
        sum_of_logs(&self.0)
    }

    fn solve(&self, residuals: MatRef<f64>) -> Mat<f64> {
        Mat::from_fn(residuals.nrows(), residuals.ncols(), |site, column| residuals[(site, column)] / self.0[site])
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.0.iter().map(|variance| variance.recip()).collect())
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Vec<f64> {
        residual.iter().zip(&self.0).map(|(residual, variance)| residual / variance.sqrt()).collect()
    }
}

pub(super) fn as_column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}
