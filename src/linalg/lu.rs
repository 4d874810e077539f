//! Sparse LU without pivoting. A symmetric matrix, as without wind, takes half the work.

use std::sync::{Arc, OnceLock};

use faer::MatMut;

use super::block_substitution::solve_many;
use super::inversion::transposed_inverse;
use super::multifrontal::{Factors, NotPositive};
use super::symbolic::Symbolic;

/// The factors of a matrix whose pivots are all positive, as those of a stable transport operator are.
///
/// Storage is allocated by the first `factor` and reused. The other methods need the last `factor` to have succeeded.
pub(crate) struct Lu {
    factors: Factors,
    smallest_pivot_ratio: f64,
    /// Kept for as long as the factors are, which may serve several points.
    transposed_inverse: OnceLock<Vec<f64>>,
}

impl Lu {
    pub(crate) fn new(symbolic: Arc<Symbolic>) -> Self {
        Self { factors: Factors::new(symbolic), smallest_pivot_ratio: 1.0, transposed_inverse: OnceLock::new() }
    }

    pub(crate) fn factor(&mut self, values: &[f64]) -> Result<(), NotPositive> {
        self.transposed_inverse.take();
        if self.factors.symbolic.is_symmetric(values) {
            self.factors.factor::<true>(values)?;
        } else {
            self.factors.factor::<false>(values)?;
        }
        let pairs = self.factors.pivots.iter().zip(&self.factors.symbolic.diagonals);
        let ratios = pairs.map(|(pivot, &diagonal)| pivot / values[diagonal as usize].abs());
        self.smallest_pivot_ratio = ratios.fold(1.0, |least, ratio| if ratio < least { ratio } else { least });
        Ok(())
    }

    pub(crate) fn log_determinant(&self) -> f64 {
        self.factors.log_determinant()
    }

    /// The transposed inverse, on the matrix's own pattern.
    pub(crate) fn log_determinant_gradient(&self) -> Vec<f64> {
        if let Some(known) = self.transposed_inverse.get() {
            return known.clone();
        }
        // The inversion is parallel, so it must not run as the cell's initialiser.
        let invert = if self.factors.is_symmetric { transposed_inverse::<true> } else { transposed_inverse::<false> };
        let inverse = invert(self.factors.lower(), self.factors.upper());
        self.transposed_inverse.get_or_init(|| inverse).clone()
    }

    /// The least share of a diagonal entry that is left in its pivot. Near the rounding error, the matrix is singular.
    pub(crate) fn smallest_pivot_ratio(&self) -> f64 {
        self.smallest_pivot_ratio
    }

    /// `x <- A^-1 x`
    pub(crate) fn solve_many(&self, x: MatMut<f64>) {
        solve_many(self.factors.lower(), self.factors.upper(), x);
    }

    /// `x <- A'^-1 x`
    pub(crate) fn solve_transposed_many(&self, x: MatMut<f64>) {
        solve_many(self.factors.upper(), self.factors.lower(), x);
    }
}
