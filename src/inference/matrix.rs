//! Small dense matrices, stored by rows so that they serialise and read plainly.

use faer::{Mat, Side};

pub(crate) type Matrix = Vec<Vec<f64>>;

pub(super) fn dot(one: &[f64], other: &[f64]) -> f64 {
    // Four running sums let the compiler use vector instructions.
    let length = one.len().min(other.len());
    let ((ones, one_rest), (others, other_rest)) = (one[..length].as_chunks::<4>(), other[..length].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (one, other) in ones.iter().zip(others) {
        sums = std::array::from_fn(|lane| sums[lane] + one[lane] * other[lane]);
    }
    sums.iter().sum::<f64>() + one_rest.iter().zip(other_rest).map(|(one, other)| one * other).sum::<f64>()
}

pub(super) fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// `start + factor * direction`
pub(super) fn moved(start: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    start.iter().zip(direction).map(|(start, direction)| start + factor * direction).collect()
}

pub(super) fn scaled(vector: &[f64], factor: f64) -> Vec<f64> {
    vector.iter().map(|value| factor * value).collect()
}

pub(super) fn square(size: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    (0..size).map(|row| (0..size).map(|column| entry(row, column)).collect()).collect()
}

pub(super) fn diagonal(size: usize, entry: impl Fn(usize) -> f64) -> Matrix {
    square(size, |row, column| if row == column { entry(row) } else { 0.0 })
}

pub(super) fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// The sum of `rows`, each times its weight.
pub(super) fn combine(rows: &Matrix, weights: &[f64]) -> Vec<f64> {
    let width = rows.first().map_or(0, Vec::len);
    (0..width).map(|column| rows.iter().zip(weights).map(|(row, weight)| weight * row[column]).sum()).collect()
}

/// The matrix with the same eigenvectors and the absolute values of its eigenvalues.
pub(super) fn absolute(matrix: &Matrix) -> Matrix {
    let size = matrix.len();
    if Cholesky::new(matrix).is_some() {
        return matrix.clone();
    }
    let Ok(eigen) = Mat::from_fn(size, size, |row, column| matrix[row][column]).self_adjoint_eigen(Side::Lower) else {
        return diagonal(size, |index| matrix[index][index].abs());
    };
    let (vectors, values) = (eigen.U(), eigen.S());
    square(size, |row, column| (0..size).map(|k| vectors[(row, k)] * values[k].abs() * vectors[(column, k)]).sum())
}

/// The lower factor `L` of `L L'`. Row `i` has `i + 1` entries.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Cholesky(pub Matrix);

impl Cholesky {
    /// `None` unless the matrix is positive definite.
    pub fn new(matrix: &Matrix) -> Option<Self> {
        let mut factor = Self(Vec::with_capacity(matrix.len()));
        for (index, entries) in matrix.iter().enumerate() {
            let mut row = factor.forward(&entries[..index]);
            let pivot = entries[index] - dot(&row, &row);
            if !(pivot > 0.0 && pivot.is_finite()) {
                return None;
            }
            row.push(pivot.sqrt());
            factor.0.push(row);
        }
        Some(factor)
    }

    /// The factor of a covariance, or of its diagonal if rounding has spoilt it.
    pub fn of_covariance(matrix: &Matrix) -> Self {
        Self::new(matrix).unwrap_or_else(|| {
            let sd = |index: usize| Some(matrix[index][index].sqrt()).filter(|sd| sd.is_normal()).unwrap_or(1.0);
            Self((0..matrix.len()).map(|index| [vec![0.0; index], vec![sd(index)]].concat()).collect())
        })
    }

    /// Solves `L x = vector`.
    pub fn forward(&self, vector: &[f64]) -> Vec<f64> {
        let mut solution = Vec::with_capacity(vector.len() + 1);
        for (index, (row, value)) in self.0.iter().zip(vector).enumerate() {
            solution.push((value - dot(row, &solution)) / row[index]);
        }
        solution
    }

    /// Solves `L L' x = vector`.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut solution = self.forward(vector);
        for (index, row) in self.0.iter().enumerate().rev() {
            solution[index] /= row[index];
            let known = solution[index];
            solution[..index].iter_mut().zip(row).for_each(|(value, entry)| *value -= entry * known);
        }
        solution
    }

    /// `L^-1 rows`
    pub fn forward_rows(&self, rows: &Matrix) -> Matrix {
        let mut solved: Matrix = Vec::with_capacity(rows.len());
        for (index, (factor, row)) in self.0.iter().zip(rows).enumerate() {
            let rest = if index == 0 { row.clone() } else { moved(row, -1.0, &combine(&solved, factor)) };
            solved.push(scaled(&rest, factor[index].recip()));
        }
        solved
    }

    /// Of `L`, which is half that of the matrix.
    pub fn log_determinant(&self) -> f64 {
        self.0.iter().enumerate().map(|(index, row)| row[index].ln()).sum()
    }
}
