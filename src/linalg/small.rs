//! Dense elimination without pivoting, which faer does not offer.

use faer::linalg::triangular_solve::solve_unit_upper_triangular_in_place;
use faer::{Mat, Par};

/// Solves `size` equations stored row by row, each followed by its right-hand sides.
///
/// There is no pivoting, so that `None`, for a pivot that is not positive, also tells of an unstable matrix.
pub(crate) fn solve_small(system: &mut [f64], size: usize) -> Option<Mat<f64>> {
    let width = system.len().checked_div(size)?;
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for step in 0..size {
                let (pivot_row, below) = system[step * width..].split_at_mut(width);
                let (pivot, rest) = pivot_row[step..].split_first_mut()?;
                if !(*pivot > 0.0 && pivot.is_finite()) {
                    return None;
                }
                let inverse = pivot.recip();
                rest.iter_mut().for_each(|value| *value *= inverse);
                for row in below.chunks_exact_mut(width) {
                    let factor = row[step];
                    row[step + 1..].iter_mut().zip(&*rest).for_each(|(value, above)| *value -= factor * above);
                }
            }
            Some(())
        },
    )?;
    let rows = faer::MatRef::from_row_major_slice(system, size, width);
    let mut solution = rows.get(.., size..).to_owned();
    solve_unit_upper_triangular_in_place(rows.get(.., ..size), solution.as_mut(), Par::Seq);
    Some(solution)
}
