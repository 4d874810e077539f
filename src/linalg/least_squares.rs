//! A log density that is quadratic in some coefficients, and its triangular form however badly they are scaled.

use faer::linalg::triangular_inverse::invert_upper_triangular;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Col, ColRef, Mat, MatRef, Par, Side};

/// With less than this share of a diagonal entry left in its pivot, the normal equations have lost too many digits.
const LEAST_PIVOT_SHARE: f64 = 1e-7;

/// `constant - u' G u / 2`, summed over the terms, where `u = design [1; b]` for the coefficients `b`.
#[derive(Clone, Debug, Default)]
pub(crate) struct LeastSquares {
    pub constant: f64,
    pub terms: Vec<SumOfSquares>,
    /// A value above this is not to be trusted.
    pub ceiling: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct SumOfSquares {
    pub design: Mat<f64>,
    /// It need not be definite in directions that the design does not reach.
    pub gram: Mat<f64>,
}

/// The Gaussian whose log density is `-|root (b - mean)|^2 / 2`, up to a constant. The root is upper triangular.
#[derive(Clone, Debug)]
pub(crate) struct RootGaussian {
    pub mean: Col<f64>,
    pub root: Mat<f64>,
}

impl SumOfSquares {
    fn multiples(&self, coefficients: ColRef<f64>) -> Col<f64> {
        self.design.col(0) + self.design.get(.., 1..) * coefficients
    }
}

/// `x' G x`, and a bound on its rounding error.
pub(crate) fn quadratic_form(gram: MatRef<f64>, vector: ColRef<f64>) -> (f64, f64) {
    let size: f64 =
        vector.iter().enumerate().map(|(index, value)| gram[(index, index)].abs().sqrt() * value.abs()).sum();
    (vector.transpose() * (gram * vector), f64::EPSILON * size * size)
}

/// Whether a sum of squares has cancelled so far that its rounding error matters in a log density.
pub(crate) fn has_cancelled((squares, rounding): (f64, f64)) -> bool {
    rounding > 1e-5 && rounding > 1e-10 * squares
}

impl LeastSquares {
    pub(crate) fn plus(mut self, other: Self) -> Self {
        self.constant += other.constant;
        self.ceiling += other.ceiling;
        self.terms.extend(other.terms);
        self
    }

    /// The value, and whether rounding or the ceiling puts it in doubt.
    pub(crate) fn at(&self, coefficients: ColRef<f64>) -> (f64, bool) {
        let forms =
            self.terms.iter().map(|term| quadratic_form(term.gram.as_ref(), term.multiples(coefficients).as_ref()));
        let total = forms.fold((0.0, 0.0), |sum, form| (sum.0 + form.0, sum.1 + form.1));
        let value = self.constant - total.0 / 2.0;
        (value, has_cancelled(total) || value > self.ceiling)
    }

    /// The Gaussian that results when `shift b - precision b^2 / 2` is added for each coefficient.
    /// `None` if the sum is not concave, or not finite.
    pub(crate) fn with_prior(&self, precisions: &[f64], shifts: &[f64]) -> Option<RootGaussian> {
        let count = precisions.len();
        let slopes = |term: &'_ SumOfSquares| term.design.get(.., 1..).to_owned();
        let prior = Mat::from_fn(count, count, |row, column| if row == column { precisions[row].sqrt() } else { 0.0 });
        let mut designs: Vec<Mat<f64>> = self.terms.iter().map(slopes).collect();
        let normal = |designs: &[Mat<f64>], of_prior: Mat<f64>| {
            let terms = self.terms.iter().zip(designs);
            terms.fold(of_prior, |sum, (term, design)| sum + design.transpose() * (&term.gram * design))
        };
        let plain = normal(&designs, Mat::from_fn(count, count, |row, column| prior[(row, column)].powi(2)));
        let keeps_digits = |root: &Mat<f64>| {
            (0..count).all(|index| root[(index, index)].powi(2) > LEAST_PIVOT_SHARE * plain[(index, index)])
        };
        let (root, passes) = match upper_root(&plain).filter(keeps_digits) {
            Some(root) => (root, 1),
            None => {
                // An orthogonal factorisation takes out the near dependence, and leaves well-conditioned equations.
                let weighted = self.terms.iter().zip(&designs).map(|(term, design)| {
                    let size = |row: usize| term.gram[(row, row)].abs().sqrt();
                    Mat::from_fn(design.nrows(), count, |row, column| size(row) * design[(row, column)])
                });
                let rough =
                    triangle_of(weighted.fold(prior.clone(), |rows, more| faer::concat![[more], [rows]]).as_ref());
                let mut prior = prior;
                for matrix in designs.iter_mut().chain([&mut prior]) {
                    solve_lower_triangular_in_place(rough.transpose(), matrix.as_mut().transpose_mut(), Par::Seq);
                }
                (upper_root(&normal(&designs, prior.transpose() * &prior))? * rough, 3)
            }
        };
        let mut gaussian = RootGaussian { mean: Col::zeros(count), root };
        for _ in 0..passes {
            let mut slope = Col::from_fn(count, |index| shifts[index] - precisions[index] * gaussian.mean[index]);
            for term in &self.terms {
                slope -= term.design.get(.., 1..).transpose() * (&term.gram * term.multiples(gaussian.mean.as_ref()));
            }
            gaussian.mean += gaussian.covariance_times(slope);
        }
        (gaussian.mean.is_all_finite() && gaussian.root.is_all_finite()).then_some(gaussian)
    }
}

impl RootGaussian {
    pub(crate) fn covariance_times(&self, mut vector: Col<f64>) -> Col<f64> {
        solve_lower_triangular_in_place(self.root.transpose(), vector.as_mat_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.root.as_ref(), vector.as_mat_mut(), Par::Seq);
        vector
    }

    /// The inverse of the root. The covariance is this times its transpose.
    pub(crate) fn spread(&self) -> Mat<f64> {
        let mut spread = Mat::identity(self.root.nrows(), self.root.nrows());
        solve_upper_triangular_in_place(self.root.as_ref(), spread.as_mut(), Par::Seq);
        spread
    }

    /// Half the logarithm of the precision's determinant.
    pub(crate) fn log_root(&self) -> f64 {
        self.root.diagonal().column_vector().iter().map(|pivot| pivot.ln()).sum()
    }

    /// The marginal variances of the coefficients from `first` on.
    pub(crate) fn variances_from(&self, first: usize) -> Vec<f64> {
        let block = self.root.get(first.., first..);
        let mut inverse = Mat::zeros(block.nrows(), block.nrows());
        invert_upper_triangular(inverse.as_mut(), block, Par::Seq);
        inverse.row_iter().map(|row| row.iter().map(|entry| entry * entry).sum()).collect()
    }

    /// The product with Gaussian factors, each of one coefficient, given by its index, a precision and a centre.
    pub(crate) fn with_factors(&self, factors: impl Iterator<Item = (usize, f64, f64)>) -> Self {
        let (mut lower, mut slope) = (self.root.transpose().to_owned(), Col::zeros(self.mean.nrows()));
        for (index, precision, centre) in factors.filter(|factor| factor.1 > 0.0) {
            let mut row = vec![0.0; slope.nrows()];
            (row[index], slope[index]) = (precision.sqrt(), precision * (centre - self.mean[index]));
            rotate_in(&mut lower, row);
        }
        let mut product = Self { mean: self.mean.clone(), root: lower.transpose().to_owned() };
        product.mean += product.covariance_times(slope);
        product
    }
}

fn upper_root(matrix: &Mat<f64>) -> Option<Mat<f64>> {
    Some(matrix.llt(Side::Lower).ok()?.L().transpose().to_owned())
}

/// The upper triangular `R` with no negative entry on its diagonal and `R'R = rows' rows`.
///
/// Givens rotations never judge a column negligible, as faer's factorisation may when their sizes differ widely.
pub(crate) fn triangle_of(rows: MatRef<f64>) -> Mat<f64> {
    let mut lower = Mat::zeros(rows.ncols(), rows.ncols());
    rows.row_iter().for_each(|row| rotate_in(&mut lower, row.iter().copied().collect()));
    lower.transpose().to_owned()
}

/// Adds `row' row` to `lower lower'`.
fn rotate_in(lower: &mut Mat<f64>, mut row: Vec<f64>) {
    for pivot in 0..row.len() {
        if row[pivot] != 0.0 {
            let known = &mut lower.col_as_slice_mut(pivot)[pivot..];
            let length =
                Some((known[0].powi(2) + row[pivot].powi(2)).sqrt()).filter(|length| (1e-150..1e150).contains(length));
            let length = length.unwrap_or_else(|| known[0].hypot(row[pivot]));
            let (cos, sin) = (known[0] / length, row[pivot] / length);
            for (known, new) in known.iter_mut().zip(&mut row[pivot..]) {
                (*known, *new) = (cos * *known + sin * *new, cos * *new - sin * *known);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nearly_dependent_columns_keep_their_digits() {
        // The columns 1 and 1e9 + x on x = -1, 0, 1, fitted to 2 + 3 x: the slope is 3 with precision 2.
        let entry = |row: usize, column: usize| [2.0 + 3.0 * (row as f64 - 1.0), -1.0, 1.0 - 1e9 - row as f64][column];
        let term = SumOfSquares { design: Mat::from_fn(3, 3, entry), gram: Mat::identity(3, 3) };
        let gaussian = LeastSquares { constant: 0.0, terms: vec![term], ceiling: f64::INFINITY }
            .with_prior(&[0.0; 2], &[0.0; 2])
            .unwrap();
        assert!((gaussian.mean[1] - 3.0).abs() < 1e-5, "{gaussian:?}");
        assert!((gaussian.root[(1, 1)].powi(2) - 2.0).abs() < 1e-5, "{gaussian:?}");
    }
}
