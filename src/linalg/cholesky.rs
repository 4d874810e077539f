//! Sparse Cholesky factorisation, with draws and marginal variances for a precision matrix.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::block_substitution::solve_many;
use super::front::matrix;
use super::multifrontal::{Factors, NotPositive};
use super::substitution::{Triangle, solve};
use super::symbolic::{Front, Symbolic};

/// The factor of a symmetric positive definite matrix.
///
/// Storage is allocated by the first `factor` and reused. The other methods need the last `factor` to have succeeded.
pub(crate) struct Cholesky {
    factors: Factors<true>,
}

impl Cholesky {
    pub(crate) fn new(symbolic: Arc<Symbolic>) -> Self {
        Self { factors: Factors::new(symbolic) }
    }

    /// Reads only the values on and below the diagonal.
    pub(crate) fn factor(&mut self, values: &[f64]) -> Result<(), NotPositive> {
        self.factors.factor(values)
    }

    pub(crate) fn log_determinant(&self) -> f64 {
        self.factors.log_determinant()
    }

    /// `x <- A^-1 x`
    pub(crate) fn solve(&self, x: &mut [f64]) {
        solve(Some(self.factors.lower()), self.factors.upper(), x);
    }

    pub(crate) fn solve_many(&self, x: MatMut<f64>) {
        solve_many(self.factors.lower(), self.factors.upper(), x);
    }

    /// Turns white noise into a draw whose precision is the matrix.
    pub(crate) fn colour(&self, x: &mut [f64]) {
        solve(None, self.factors.upper(), x);
    }

    /// The inverse of `colour`.
    pub(crate) fn whiten(&self, x: &mut [f64]) {
        let Triangle { symbolic, panels } = self.factors.lower();
        let mut local = Vec::new();
        // A front reads only its own unknowns and later ones, so it may overwrite its own.
        for front in &symbolic.fronts {
            let own = &symbolic.order[front.first..front.first + front.pivots];
            local.clear();
            local.extend(own.iter().map(|&index| x[index as usize]));
            local.extend(symbolic.border(front).iter().map(|&row| x[symbolic.order[row as usize] as usize]));
            for (pivot, column) in panels[front.panel_lanes()].chunks(front.height()).enumerate() {
                let column = column.as_flattened();
                let below: f64 = column.iter().zip(&local).skip(pivot + 1).map(|(entry, value)| entry * value).sum();
                x[own[pivot] as usize] = local[pivot] / column[pivot] + below;
            }
        }
    }

    /// The diagonal of the inverse. The inverse on a front follows from that on its border, which its parent holds.
    pub(crate) fn inverse_diagonal(&self) -> Vec<f64> {
        let symbolic = &self.factors.symbolic;
        let mut diagonal = vec![0.0; symbolic.order.len()];
        let mut borders: Vec<Mat<f64>> = Vec::new();
        for front in symbolic.fronts.iter().rev() {
            // Only a root finds the stack empty, and it has no border.
            let border = borders.pop().unwrap_or_else(Mat::new);
            let inverse = self.inverse_on(front, border.as_ref());
            for pivot in 0..front.pivots {
                diagonal[symbolic.order[front.first + pivot] as usize] = inverse[(pivot, pivot)];
            }
            for child in symbolic.children(front) {
                let rows = symbolic.rows_in_parent(child);
                borders
                    .push(Mat::from_fn(rows.len(), rows.len(), |i, j| inverse[(rows[i] as usize, rows[j] as usize)]));
            }
        }
        diagonal
    }

    fn inverse_on(&self, front: &Front, on_border: MatRef<f64>) -> Mat<f64> {
        let (pivots, border) = (front.pivots, front.border.len());
        let panel = matrix(&self.factors.lower().panels[front.panel_lanes()], front.height());
        let mut triangle = panel.subrows(0, pivots).to_owned();
        triangle.diagonal_mut().column_vector_mut().iter_mut().for_each(|entry| *entry = entry.recip());

        // Given the border, the pivots are `spread` times white noise, less `gain` times the border.
        let mut solved = Mat::identity(pivots, pivots + border);
        solved.get_mut(.., pivots..).copy_from(panel.subrows(pivots, border).transpose());
        solve_upper_triangular_in_place(triangle.transpose(), solved.as_mut(), Par::Seq);
        let (spread, gain) = solved.split_at_col(pivots);

        let mut inverse = Mat::zeros(pivots + border, pivots + border);
        let (mut own, mut across, mut below, mut rest) = inverse.split_at_mut(pivots, pivots);
        rest.copy_from(on_border);
        matmul(&mut across, Accum::Replace, gain, on_border, -1.0, Par::Seq);
        below.copy_from(across.as_ref().transpose());
        matmul(&mut own, Accum::Replace, spread, spread.transpose(), 1.0, Par::Seq);
        matmul(&mut own, Accum::Add, gain, &below, -1.0, Par::Seq);
        inverse
    }
}
