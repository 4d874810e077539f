//! Derivatives of the exponential and of the covariances by the operator `A`.
//!
//! A function of the block matrix `[[A, 0], [E, A]]` holds its derivative along `E` in its lower left block.

use super::exponential::{flow, mean_decay};
use super::square::Square;

/// The matrix `[[first, 0], [corner, second]]`.
pub(crate) fn block_triangular<M: Square, Wide: Square>(
    first: &M,
    second: &M,
    corner: impl Fn(usize, usize) -> f64,
) -> Wide {
    let split = first.size();
    Wide::from_fn(split + second.size(), |row, column| match (row.checked_sub(split), column.checked_sub(split)) {
        (None, None) => first.column(column)[row],
        (Some(row), Some(column)) => second.column(column)[row],
        (Some(row), None) => corner(row, column),
        (None, Some(_)) => 0.0,
    })
}

pub(crate) fn lower_left<M: Square, Wide: Square>(matrix: &Wide) -> M {
    let size = matrix.size() / 2;
    M::from_fn(size, |row, column| matrix.column(column)[size + row])
}

/// The gradient by `A` of `<of_kept, e^(-A t)> + <of_integral, its integral>`. `Wide` has twice the size.
pub(crate) fn flow_gradient<M: Square, Wide: Square>(operator: &M, time: f64, of_kept: &M, of_integral: &M) -> M {
    if operator.size() == 1 {
        let decay = operator.column(0)[0] * time;
        let through_kept = of_kept.clone().scaled(-time * (-decay).exp());
        return through_kept.plus(time * time * mean_decay_slope(decay), of_integral);
    }
    let transposed = operator.transposed();
    let along = |weights: &M, pick: fn((Wide, Wide)) -> Wide| {
        let size = weights.norm();
        if size == 0.0 {
            return weights.clone();
        }
        // A large corner would add doublings, and rounding with them.
        let corner = |row: usize, column: usize| weights.column(column)[row] / (size * time);
        lower_left::<M, Wide>(&pick(flow(&block_triangular(&transposed, &transposed, corner), time)))
            .scaled(size * time)
    };
    along(of_kept, |both| both.0).plus(1.0, &along(of_integral, |both| both.1))
}

/// The derivative of `(1 - e^-x) / x`.
pub(crate) fn mean_decay_slope(x: f64) -> f64 {
    if x.abs() < 1e-3 { -0.5 + x * (1.0 / 3.0 - x * (0.125 - x / 30.0)) } else { ((-x).exp() - mean_decay(x)) / x }
}
