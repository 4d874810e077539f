//! Preconditioned conjugate gradients for several columns at once, with the Lanczos matrices that they imply.

use faer::{Col, Mat, MatRef, Side};

use super::dot;

/// A positive definite matrix `C` that is known by its products, with an approximation `P` to its inverse.
pub(crate) trait Preconditioned {
    type Error;

    fn times(&self, columns: MatRef<f64>) -> Result<Mat<f64>, Self::Error>;

    fn precondition(&self, columns: MatRef<f64>) -> Mat<f64>;

    /// The iterations ran out, or rounding showed a matrix as indefinite.
    fn stalled(&self) -> Self::Error;
}

const MOST_ITERATIONS: usize = 600;

/// The outcome for one right-hand side `b`.
pub(crate) struct Solved {
    pub solution: Col<f64>,
    pub residual: Col<f64>,
    /// `r' P r` for the residual `r` before each iteration.
    energies: Vec<f64>,
    lengths: Vec<f64>,
    /// Those residuals, if they were asked for.
    history: Vec<Col<f64>>,
}

/// Iterates each column until `r' P r` has fallen to the share `tolerance`.
pub(crate) fn conjugate_gradients<Matrix: Preconditioned>(
    matrix: &Matrix,
    columns: MatRef<f64>,
    tolerance: f64,
    keeps_history: bool,
) -> Result<Vec<Solved>, Matrix::Error> {
    let size = columns.nrows();
    let start = |column: faer::ColRef<f64>| Solved {
        solution: Col::zeros(size),
        residual: column.to_owned(),
        energies: Vec::new(),
        lengths: Vec::new(),
        history: Vec::new(),
    };
    let mut all: Vec<Solved> = columns.col_iter().map(start).collect();
    let mut active: Vec<(&mut Solved, Col<f64>)> = all.iter_mut().map(|solved| (solved, Col::zeros(size))).collect();
    for _ in 0..MOST_ITERATIONS {
        let steepest = matrix.precondition(side_by_side(size, active.iter().map(|pair| &pair.0.residual)).as_ref());
        let (mut steepest, mut is_sound) = (steepest.col_iter(), true);
        active.retain_mut(|(solved, direction)| {
            let Some(steepest) = steepest.next() else { return false };
            let energy = solved.residual.transpose() * steepest;
            let first = solved.energies.first().copied().unwrap_or(energy);
            if energy.abs() <= tolerance * first {
                return false;
            }
            is_sound &= energy > 0.0;
            *direction = steepest + solved.energies.last().map_or(0.0, |last| energy / last) * &*direction;
            solved.energies.push(energy);
            solved.history.extend(keeps_history.then(|| solved.residual.clone()));
            true
        });
        if !is_sound {
            break;
        } else if active.is_empty() {
            return Ok(all);
        }
        let directions = side_by_side(size, active.iter().map(|pair| &pair.1));
        let products = matrix.times(directions.as_ref())?;
        for (index, (solved, direction)) in active.iter_mut().enumerate() {
            let curvature = dot(directions.col_as_slice(index), products.col_as_slice(index));
            if !(curvature > 0.0 && curvature.is_finite()) {
                return Err(matrix.stalled());
            }
            let length = solved.energies[solved.lengths.len()] / curvature;
            solved.solution += length * &*direction;
            solved.residual -= length * products.col(index);
            solved.lengths.push(length);
        }
    }
    Err(matrix.stalled())
}

/// A matrix of these columns.
pub(crate) fn side_by_side<'a>(height: usize, columns: impl ExactSizeIterator<Item = &'a Col<f64>>) -> Mat<f64> {
    let mut matrix = Mat::zeros(height, columns.len());
    matrix.col_iter_mut().zip(columns).for_each(|(mut target, column)| target.copy_from(column));
    matrix
}

impl Solved {
    /// `b' P f(C P) b`, by Gauss quadrature.
    pub fn quadratic_form(&self, function: impl Fn(f64) -> f64) -> f64 {
        self.energies.first().map_or(0.0, |energy| energy * self.first_column(function)[0])
    }

    /// `f(C P) b`. It needs the history.
    pub fn applied(&self, function: impl Fn(f64) -> f64) -> Col<f64> {
        let mut sum = Col::zeros(self.solution.nrows());
        for ((residual, energy), amplitude) in
            self.history.iter().zip(&self.energies).zip(self.first_column(function).iter())
        {
            sum += amplitude * (self.energies[0] / energy).sqrt() * residual;
        }
        sum
    }

    /// Of the function of the tridiagonal matrix that `C P` is in the basis of the residuals.
    fn first_column(&self, function: impl Fn(f64) -> f64) -> Col<f64> {
        let count = self.lengths.len();
        if count == 0 {
            return Col::zeros(0);
        }
        let mut lanczos = Mat::zeros(count, count);
        for (step, length) in self.lengths.iter().enumerate() {
            lanczos[(step, step)] += length.recip();
            if let Some(next) = self.energies.get(step + 1) {
                let fall = next / self.energies[step];
                lanczos[(step + 1, step)] = -fall.sqrt() / length;
                lanczos[(step + 1, step + 1)] = fall / length;
            }
        }
        let Ok(eigen) = lanczos.self_adjoint_eigen(Side::Lower) else { return Col::full(count, f64::NAN) };
        eigen.U() * Col::from_fn(count, |mode| function(eigen.S()[mode]) * eigen.U()[(0, mode)])
    }
}
