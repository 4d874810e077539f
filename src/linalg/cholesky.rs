//! Sparse Cholesky factorisation, with draws and marginal variances for a precision matrix.

use std::sync::Arc;

use faer::MatMut;

use super::block_substitution::solve_many;
use super::inversion::transposed_inverse;
use super::multifrontal::{Factors, NotPositive};
use super::substitution::{Triangle, solve};
use super::symbolic::Symbolic;

/// The factor of a symmetric positive definite matrix.
///
/// Storage is allocated by the first `factor` and reused. The other methods need the last `factor` to have succeeded.
pub(crate) struct Cholesky {
    factors: Factors,
}

impl Cholesky {
    pub(crate) fn new(symbolic: Arc<Symbolic>) -> Self {
        Self { factors: Factors::new(symbolic) }
    }

    /// Reads only the values on and below the diagonal.
    pub(crate) fn factor(&mut self, values: &[f64]) -> Result<(), NotPositive> {
        self.factors.factor::<true>(values)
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

    /// The inverse, on the matrix's own pattern.
    pub(crate) fn selected_inverse(&self) -> Vec<f64> {
        transposed_inverse::<true>(self.factors.lower(), self.factors.upper())
    }
}
