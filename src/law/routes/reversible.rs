//! The dense covariance when `V A` is symmetric, as it is for one species without wind.
//!
//! One symmetric eigendecomposition then costs less than the doublings of the general formulas.

use faer::{Col, Mat, Side};

use crate::law::state::Timing;
use crate::linalg::{Small, Square, flow};

/// Eigenvectors mix all cells, so a variance far below the largest loses its digits. The noise may vary this much,
/// and so may the growth of the modes' variances.
const WIDEST_RANGE: f64 = 1e4;

/// The matrix products that take as long.
pub(super) const PRODUCTS: f64 = 6.0;

/// `None` if the operator is not of that kind, or if the general formulas would be more accurate.
pub(super) fn covariance(timing: Timing, operator: &Mat<f64>, noise: &Mat<f64>, volumes: &[f64]) -> Option<Mat<f64>> {
    let size = volumes.len();
    if operator.nrows() != size || matches!(timing, Timing::LongWindow(_)) {
        return None;
    }
    let roots: Col<f64> = volumes.iter().map(|volume| volume.sqrt()).collect();
    let symmetric = Mat::from_fn(size, size, |i, j| roots[i] * operator[(i, j)] / roots[j]);
    let alike = |one: f64, other: f64| (one - other).abs() <= 8.0 * f64::EPSILON * one.abs();
    let noise = Mat::from_fn(size, size, |i, j| roots[i] * noise[(i, j)] * roots[j]);
    let variances = noise.diagonal().column_vector();
    if variances.max()? >= WIDEST_RANGE * variances.min()?
        || !(0..size).all(|j| (0..j).all(|i| alike(symmetric[(i, j)], symmetric[(j, i)])))
    {
        return None;
    }
    let eigen = symmetric.is_all_finite().then(|| symmetric.self_adjoint_eigen(Side::Lower))?.ok()?;
    let rates: Vec<f64> = eigen.S().column_vector().iter().copied().collect();
    let gain = gains(timing, &rates)?;

    let shapes = Mat::from_fn(size, size, |cell, mode| eigen.U()[(cell, mode)] / roots[cell]);
    let white = |i: usize, j: usize| if i == j { alike(noise[(i, i)], noise[(0, 0)]) } else { noise[(i, j)] == 0.0 };
    if (0..size).all(|j| (0..size).all(|i| white(i, j))) {
        let variances = Col::from_fn(size, |mode| noise[(0, 0)] * gain(mode, mode));
        return Some(&shapes * variances.as_diagonal() * shapes.transpose());
    }
    let of_modes = eigen.U().transpose().to_owned().congruence(&noise);
    Some(shapes.congruence(&Mat::from_fn(size, size, |i, j| of_modes[(i, j)] * gain(i, j))))
}

/// The covariance of two modes for each unit of covariance in their noises. The rates ascend.
fn gains(timing: Timing, rates: &[f64]) -> Option<impl Fn(usize, usize) -> f64> {
    let scalar = |value: f64| Small::<1>::from_fn(1, |_, _| value);
    let usable = match timing {
        Timing::Snapshot(time) => -2.0 * rates[0] * time < WIDEST_RANGE.ln(),
        _ => rates[0] > 0.0,
    };
    // A settled law gives two modes the sum of these over the sum of their rates.
    let halves: Vec<f64> =
        rates.iter().map(|&rate| rate * timing.covariance(&scalar(rate), &scalar(1.0)).column(0)[0]).collect();
    usable.then_some(move |one: usize, other: usize| match timing {
        Timing::Snapshot(time) => flow(&scalar(rates[one] + rates[other]), time).1.column(0)[0],
        _ => (halves[one] + halves[other]) / (rates[one] + rates[other]),
    })
}
