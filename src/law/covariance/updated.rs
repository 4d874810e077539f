//! A covariance `C + L L'`, from that of a route and a dense root `L`, by Woodbury's identity.

use std::sync::Arc;

use faer::linalg::solvers::{Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Col, Mat, MatRef, Par, Side, concat};

use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, SparseRow, singular};
use crate::linalg::as_column;
use crate::process::{Adjoint, Process};

/// `L = R B`, where `R` is sparse and tells how each site takes some readings, and `B` is a root of their covariance.
pub(in crate::law) struct Root {
    pub rows: Vec<SparseRow>,
    pub of_readings: Mat<f64>,
}

impl Root {
    /// Whether the sites share their readings so widely that `R' C^-1 R` is the quicker way to `L' C^-1 L`.
    pub fn is_shared(sites: usize, readings: usize) -> bool {
        sites >= 2 * readings
    }

    /// `R` times some columns.
    fn read(&self, values: &Mat<f64>) -> Mat<f64> {
        Mat::from_fn(self.rows.len(), values.ncols(), |site, column| {
            self.rows[site].iter().map(|&(reading, weight)| weight * values[(reading, column)]).sum()
        })
    }

    fn dense(&self) -> Mat<f64> {
        self.read(&self.of_readings)
    }

    fn transposed_times(&self, columns: &Mat<f64>) -> Mat<f64> {
        let mut sums = Mat::<f64>::zeros(self.of_readings.nrows(), columns.ncols());
        for column in 0..columns.ncols() {
            for (row, value) in self.rows.iter().zip(columns.col_as_slice(column)) {
                row.iter().for_each(|&(reading, weight)| sums[(reading, column)] += weight * value);
            }
        }
        self.of_readings.transpose() * sums
    }
}

pub(in crate::law) struct UpdatedLaw {
    pub process: Arc<Process>,
    pub inner: Arc<dyn Conditioning>,
    pub root: Root,
}

impl Conditioning for UpdatedLaw {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Some(inner) = self.inner.clone().condition(variances)? else { return Ok(None) };
        let Root { rows, of_readings } = &self.root;
        let (solved, mut capacitance) = if Root::is_shared(rows.len(), of_readings.nrows()) {
            let mut gram = Mat::zeros(of_readings.nrows(), of_readings.nrows());
            inner.add_sparse_gram(rows, &mut gram)?;
            (None, of_readings.transpose() * (gram * of_readings))
        } else {
            let solved = inner.solve(self.root.dense().as_ref())?;
            let gram = self.root.transposed_times(&solved);
            (Some(solved), gram)
        };
        (0..capacitance.nrows()).for_each(|index| capacitance[(index, index)] += 1.0);
        let capacitance = capacitance.llt(Side::Lower).map_err(|_| singular(&self.process))?;
        Ok(Some(Box::new(UpdatedCovariance { law: self, inner, solved, capacitance })))
    }
}

struct UpdatedCovariance {
    law: Arc<UpdatedLaw>,
    inner: Box<dyn Covariance>,
    /// `C^-1 L`, if it was needed.
    solved: Option<Mat<f64>>,
    /// `I + L' C^-1 L`, which is the precision of the weights of the columns of `L` given the data.
    capacitance: Llt<f64>,
}

impl UpdatedCovariance {
    /// The likeliest weights for each column of residuals, and what they leave of it.
    fn explained(&self, residuals: MatRef<f64>) -> Outcome<(Mat<f64>, Mat<f64>)> {
        let root = &self.law.root;
        let weights = self.capacitance.solve(match &self.solved {
            Some(solved) => solved.transpose() * residuals,
            None => root.transposed_times(&self.inner.solve(residuals)?),
        });
        let left = residuals - root.read(&(&root.of_readings * &weights));
        Ok((weights, left))
    }

    /// `L` times a root of the weights' covariance.
    fn spread_root(&self) -> Mat<f64> {
        self.law.root.read(&self.spread(&self.law.root.of_readings))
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
        self.inner.solve(self.explained(residuals)?.1.as_ref())
    }

    /// As a sum of squares at its minimum, in which nothing cancels.
    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let (weights, left) = self.explained(residuals)?;
        Ok(self.inner.gram(left.as_ref())? + weights.transpose() * &weights)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let lost = match &self.solved {
            Some(solved) => self.spread(solved),
            None => self.inner.solve(self.spread_root().as_ref())?,
        };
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
        let drawn = self.spread_root() * Col::from_fn(self.capacitance.L().ncols(), |_| normals());
        let left = self.explained(as_column(residual))?.1 - drawn.as_mat();
        self.inner.whiten(left.col_as_slice(0), normals)
    }

    /// By `C` alone: that is the mean of its own derivative over the weights given the data.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let columns = concat![[self.explained(residuals)?.1, self.spread_root()]];
        let slopes = self.inner.differentiate(columns.as_ref(), adjoint)?;
        Ok(ObservedSlopes { of_means: slopes.of_means.subcols(0, residuals.ncols()).to_owned(), ..slopes })
    }
}
