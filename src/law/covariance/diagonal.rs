//! Measurement error alone.

use std::sync::Arc;

use faer::{Mat, MatRef};

use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, singular};
use crate::process::{Adjoint, Process, sum_of_logs};

/// No noise reaches the observations.
pub(in crate::law) struct NoSignal(pub Arc<Process>);

impl Conditioning for NoSignal {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        if variances.contains(&0.0) {
            Err(singular(&self.0))
        } else {
            Ok(Some(Box::new(DiagonalCovariance(variances.to_vec()))))
        }
    }
}

struct DiagonalCovariance(Vec<f64>);

impl Covariance for DiagonalCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(sum_of_logs(&self.0))
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(Mat::from_fn(residuals.nrows(), residuals.ncols(), |site, column| residuals[(site, column)] / self.0[site]))
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.0.iter().map(|variance| variance.recip()).collect())
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Outcome<Vec<f64>> {
        Ok(residual.iter().zip(&self.0).map(|(residual, variance)| residual / variance.sqrt()).collect())
    }

    fn differentiate(&self, residuals: MatRef<f64>, _: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let of_means = self.solve(residuals)?;
        let slope = |(solved, variance): (faer::RowRef<f64>, &f64)| 0.5 * (solved.squared_norm_l2() - variance.recip());
        let of_variances = of_means.row_iter().zip(&self.0).map(slope).collect();
        Ok(ObservedSlopes { of_means, of_variances })
    }
}
