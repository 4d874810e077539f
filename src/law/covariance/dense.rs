//! A covariance of the observations that is held as one dense matrix.

use std::sync::Arc;

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatRef, Par, Side};

use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, PullBack, SparseRow, singular};
use crate::linalg::as_column;
use crate::process::{Adjoint, Process};

/// A pivot below this share of its variance may be no more than the rounding error of forming the covariance.
pub(in crate::law) const LEAST_PIVOT_SHARE: f64 = 1e-12;

/// The covariance of the observations without their errors.
pub(in crate::law) struct Signal {
    pub process: Arc<Process>,
    /// Only the lower triangle is read.
    pub matrix: Mat<f64>,
    /// Takes a whole symmetric matrix of derivatives.
    pub pull_back: Option<PullBack<Mat<f64>>>,
}

impl Conditioning for Signal {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let covariance = DenseCovariance::new(&self.process, self.matrix.clone(), variances)?;
        Ok(Some(Box::new(DenseCovariance { signal: Some(self), ..covariance })))
    }

    fn signal(&self) -> Option<MatRef<'_, f64>> {
        Some(self.matrix.as_ref())
    }
}

pub(in crate::law) struct DenseCovariance {
    signal: Option<Arc<Signal>>,
    factor: Llt<f64>,
}

impl DenseCovariance {
    /// From the lower triangle of the signal, and the variances of the errors.
    pub fn new(process: &Process, mut total: Mat<f64>, errors: &[f64]) -> Outcome<Self> {
        errors.iter().enumerate().for_each(|(site, error)| total[(site, site)] += error);
        let factor = total.llt(Side::Lower).map_err(|_| singular(process))?;
        // A pivot this small is rounding error, and would give a confident wrong answer.
        let rounding = LEAST_PIVOT_SHARE + 4.0 * f64::EPSILON * errors.len() as f64;
        if (0..errors.len()).any(|site| factor.L()[(site, site)].powi(2) <= rounding * total[(site, site)]) {
            return Err(singular(process));
        }
        Ok(Self { signal: None, factor })
    }

    /// The derivatives of the log density by the matrix, from the inverse times the residuals.
    pub fn slopes(&self, solved: MatRef<f64>) -> Mat<f64> {
        0.5 * (solved * solved.transpose() - self.factor.inverse())
    }

    fn whitened(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let mut whitened = residuals.to_owned();
        solve_lower_triangular_in_place(self.factor.L(), whitened.as_mut(), Par::Seq);
        whitened
    }
}

impl Covariance for DenseCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(self.factor.L().diagonal().column_vector().iter().map(|pivot| 2.0 * pivot.ln()).sum())
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(self.factor.solve(residuals))
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let whitened = self.whitened(residuals);
        Ok(whitened.transpose() * &whitened)
    }

    fn add_sparse_gram(&self, rows: &[SparseRow], gram: &mut Mat<f64>) -> Outcome<()> {
        let inverse = self.factor.inverse();
        let entries = rows.iter().enumerate().flat_map(|(site, row)| row.iter().map(move |&entry| (site, entry)));
        let entries = Vec::from_iter(entries);
        for &(site, (column, factor)) in &entries {
            let (inverse, sums) = (inverse.col_as_slice(site), gram.col_as_slice_mut(column));
            entries.iter().for_each(|&(other, (row, value))| sums[row] += factor * value * inverse[other]);
        }
        Ok(())
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.factor.inverse().diagonal().column_vector().iter().copied().collect())
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Outcome<Vec<f64>> {
        Ok(self.whitened(as_column(residual)).col_as_slice(0).to_vec())
    }

    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let of_means = self.solve(residuals)?;
        let slopes = self.slopes(of_means.as_ref());
        if let Some(pull_back) = self.signal.as_ref().and_then(|signal| signal.pull_back.as_ref()) {
            pull_back(&slopes, adjoint)?;
        }
        Ok(ObservedSlopes { of_means, of_variances: slopes.diagonal().column_vector().iter().copied().collect() })
    }
}
