//! A covariance `C + L L'`, from that of a route and a dense root `L`, by Woodbury's identity.

use std::sync::Arc;

use faer::linalg::solvers::{Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Col, Mat, MatRef, Par, Side, concat};

use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, singular};
use crate::linalg::as_column;
use crate::process::{Adjoint, Process};

pub(in crate::law) struct UpdatedLaw {
    pub process: Arc<Process>,
    pub inner: Arc<dyn Conditioning>,
    pub root: Mat<f64>,
}

impl Conditioning for UpdatedLaw {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Some(inner) = self.inner.clone().condition(variances)? else { return Ok(None) };
        let solved = inner.solve(self.root.as_ref())?;
        let capacitance = self.root.transpose() * &solved + Mat::<f64>::identity(solved.ncols(), solved.ncols());
        let capacitance = capacitance.llt(Side::Lower).map_err(|_| singular(&self.process))?;
        Ok(Some(Box::new(UpdatedCovariance { law: self, inner, solved, capacitance })))
    }
}

struct UpdatedCovariance {
    law: Arc<UpdatedLaw>,
    inner: Box<dyn Covariance>,
    /// `C^-1 L`
    solved: Mat<f64>,
    /// `I + L' C^-1 L`, which is the precision of the weights of the columns of `L` given the data.
    capacitance: Llt<f64>,
}

impl UpdatedCovariance {
    /// The likeliest weights for each column of residuals, and what they leave of it.
    fn explained(&self, residuals: MatRef<f64>) -> (Mat<f64>, Mat<f64>) {
        let weights = self.capacitance.solve(self.solved.transpose() * residuals);
        let left = residuals - &self.law.root * &weights;
        (weights, left)
    }

    /// The columns times a root of the weights' covariance.
    fn spread(&self, columns: &Mat<f64>) -> Mat<f64> {
        let mut spread = columns.clone();
        solve_lower_triangular_in_place(self.capacitance.L(), spread.as_mut().transpose_mut(), Par::Seq);
        spread
    }
}

impl Covariance for UpdatedCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        let pivots = self.capacitance.L().diagonal().column_vector().iter();
        Ok(self.inner.log_determinant()? + pivots.map(|pivot| 2.0 * pivot.ln()).sum::<f64>())
    }

    fn log_determinant_errors(&self) -> Outcome<Vec<f64>> {
        self.inner.log_determinant_errors()
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        self.inner.solve(self.explained(residuals).1.as_ref())
    }

    /// As a sum of squares at its minimum, in which nothing cancels.
    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let (weights, left) = self.explained(residuals);
        Ok(self.inner.gram(left.as_ref())? + weights.transpose() * &weights)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let lost = self.spread(&self.solved);
        Ok(self
            .inner
            .inverse_diagonal()?
            .into_iter()
            .zip(lost.row_iter())
            .map(|(own, lost)| own - lost.squared_norm_l2())
            .collect())
    }

    /// The weights are drawn given the data. What they leave then has the covariance `C`.
    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        let drawn = self.spread(&self.law.root) * Col::from_fn(self.solved.ncols(), |_| normals());
        let left = self.explained(as_column(residual)).1 - drawn.as_mat();
        self.inner.whiten(left.col_as_slice(0), normals)
    }

    /// By `C` alone: that is the mean of its own derivative over the weights given the data.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let columns = concat![[self.explained(residuals).1, self.spread(&self.law.root)]];
        let slopes = self.inner.differentiate(columns.as_ref(), adjoint)?;
        Ok(ObservedSlopes { of_means: slopes.of_means.subcols(0, residuals.ncols()).to_owned(), ..slopes })
    }
}
