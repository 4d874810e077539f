//! Square matrices behind one trait, so that one algorithm serves a whole domain and a single mode of a few species.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Mat, MatRef, Par, Side};

pub(crate) trait Square: Clone {
    fn from_fn(size: usize, entry: impl FnMut(usize, usize) -> f64) -> Self;

    fn size(&self) -> usize;

    fn column(&self, column: usize) -> &[f64];

    fn column_mut(&mut self, column: usize) -> &mut [f64];

    fn times(&self, other: &Self) -> Self;

    /// Not finite if the matrix is singular.
    fn inverted(&self) -> Self;

    /// A product whose right factor is mostly zeros.
    fn times_sparse(&self, other: &Self) -> Self {
        self.times(other)
    }

    /// `self * symmetric * self'`
    fn congruence(&self, symmetric: &Self) -> Self {
        self.times(symmetric).times(&self.transposed())
    }

    /// The sum of the products of their entries.
    fn inner(&self, other: &Self) -> f64 {
        let of_column = |column| self.column(column).iter().zip(other.column(column)).map(|(one, other)| one * other);
        (0..self.size()).flat_map(of_column).sum()
    }

    fn transposed(&self) -> Self {
        Self::from_fn(self.size(), |row, column| self.column(row)[column])
    }

    /// `self + self'`
    fn plus_transposed(&self) -> Self {
        self.transposed().plus(1.0, self)
    }

    /// `self + factor * other`
    fn plus(mut self, factor: f64, other: &Self) -> Self {
        for column in 0..self.size() {
            self.column_mut(column).iter_mut().zip(other.column(column)).for_each(|(sum, term)| *sum += factor * term);
        }
        self
    }

    fn plus_identity(mut self, factor: f64) -> Self {
        (0..self.size()).for_each(|index| self.column_mut(index)[index] += factor);
        self
    }

    fn map(mut self, apply: impl Fn(f64) -> f64) -> Self {
        (0..self.size()).for_each(|column| self.column_mut(column).iter_mut().for_each(|entry| *entry = apply(*entry)));
        self
    }

    fn scaled(self, factor: f64) -> Self {
        self.map(|entry| factor * entry)
    }

    /// The largest sum of sizes in a column. NaN if any entry is.
    fn norm(&self) -> f64 {
        let sums = (0..self.size()).map(|column| self.column(column).iter().map(|entry| entry.abs()).sum::<f64>());
        sums.fold(0.0, |largest, sum| if sum > largest || sum.is_nan() { sum } else { largest })
    }
}

impl Square for Mat<f64> {
    fn from_fn(size: usize, entry: impl FnMut(usize, usize) -> f64) -> Self {
        Mat::from_fn(size, size, entry)
    }

    fn size(&self) -> usize {
        self.nrows()
    }

    fn column(&self, column: usize) -> &[f64] {
        self.col_as_slice(column)
    }

    fn column_mut(&mut self, column: usize) -> &mut [f64] {
        self.col_as_slice_mut(column)
    }

    fn times(&self, other: &Self) -> Self {
        self * other
    }

    fn inverted(&self) -> Self {
        self.partial_piv_lu().inverse()
    }

    fn times_sparse(&self, other: &Self) -> Self {
        let mut product = Mat::zeros(self.size(), self.size());
        for column in 0..self.size() {
            let sums = product.column_mut(column);
            for (inner, factor) in other.column(column).iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
                sums.iter_mut().zip(self.column(inner)).for_each(|(sum, term)| *sum += factor * term);
            }
        }
        product
    }

    fn congruence(&self, symmetric: &Self) -> Self {
        let (mut product, full) = (Mat::zeros(self.size(), self.size()), BlockStructure::Rectangular);
        let lower = BlockStructure::TriangularLower;
        matmul(&mut product, lower, Accum::Replace, self * symmetric, full, self.transpose(), full, 1.0, Par::Seq);
        Mat::from_fn(self.size(), self.size(), |row, column| product[(row.max(column), row.min(column))])
    }

    fn transposed(&self) -> Self {
        self.transpose().to_owned()
    }
}

/// A matrix on the stack, by columns.
#[derive(Clone)]
pub(crate) struct Small<const SIZE: usize>([[f64; SIZE]; SIZE]);

impl<const SIZE: usize> Square for Small<SIZE> {
    #[inline]
    fn from_fn(_: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut columns = [[0.0; SIZE]; SIZE];
        for (column, values) in columns.iter_mut().enumerate() {
            values.iter_mut().enumerate().for_each(|(row, value)| *value = entry(row, column));
        }
        Self(columns)
    }

    fn size(&self) -> usize {
        SIZE
    }

    fn column(&self, column: usize) -> &[f64] {
        &self.0[column]
    }

    fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.0[column]
    }

    #[inline]
    fn times(&self, other: &Self) -> Self {
        Self::from_fn(SIZE, |row, column| (0..SIZE).map(|inner| self.0[inner][row] * other.0[column][inner]).sum())
    }

    /// Gauss-Jordan elimination on columns, with partial pivoting.
    #[inline]
    fn inverted(&self) -> Self {
        let (mut own, mut inverse) = (self.0, Self([[0.0; SIZE]; SIZE]).plus_identity(1.0).0);
        for step in 0..SIZE {
            for rival in step + 1..SIZE {
                if own[rival][step].abs() > own[step][step].abs() {
                    own.swap(step, rival);
                    inverse.swap(step, rival);
                }
            }
            let scale = own[step][step].recip();
            for row in 0..SIZE {
                own[step][row] *= scale;
                inverse[step][row] *= scale;
            }
            for other in (0..SIZE).filter(|&other| other != step) {
                let factor = own[other][step];
                for row in 0..SIZE {
                    own[other][row] -= factor * own[step][row];
                    inverse[other][row] -= factor * inverse[step][row];
                }
            }
        }
        Self(inverse)
    }
}

/// Whether every eigenvalue has a real part that is positive beyond rounding.
pub(crate) fn is_stable(matrix: MatRef<f64>) -> bool {
    matrix.is_all_finite()
        && matrix.eigenvalues().is_ok_and(|values| {
            let largest = values.iter().map(|value| value.re.hypot(value.im)).fold(0.0, f64::max);
            values.iter().all(|value| value.re > 16.0 * f64::EPSILON * values.len() as f64 * largest)
        })
}

/// A matrix `R` with `R R' = covariance`, which may be singular.
pub(crate) fn covariance_root(covariance: MatRef<f64>) -> Option<Mat<f64>> {
    if let Ok(factor) = covariance.llt(Side::Lower) {
        return Some(factor.L().to_owned());
    }
    // Eigenvalues of the correlations, so that unknowns in small units keep their digits.
    let size = covariance.nrows();
    let sds: Vec<f64> = (0..size).map(|index| covariance[(index, index)].max(0.0).sqrt()).collect();
    let correlation =
        |i: usize, j: usize| if sds[i] * sds[j] > 0.0 { covariance[(i, j)] / (sds[i] * sds[j]) } else { 0.0 };
    let eigen = Mat::from_fn(size, size, correlation).self_adjoint_eigen(Side::Lower).ok()?;
    Some(Mat::from_fn(size, size, |row, mode| sds[row] * eigen.U()[(row, mode)] * eigen.S()[mode].max(0.0).sqrt()))
}

pub(crate) fn as_column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// An empty slice stands for zeros.
pub(crate) fn dot(one: &[f64], other: &[f64]) -> f64 {
    let length = one.len().min(other.len());
    faer::ColRef::from_slice(&one[..length]).transpose() * faer::ColRef::from_slice(&other[..length])
}
