//! Elimination for systems so small that a library call costs more than the arithmetic.

/// Solves `size` equations stored row by row, each followed by its right-hand side.
///
/// There is no pivoting, so that `None`, for a pivot that is not positive, also tells of an unstable matrix.
pub(crate) fn solve_small(system: &mut [f64], size: usize) -> Option<Vec<f64>> {
    let width = size + 1;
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
    let mut solution = vec![0.0; size];
    for (step, row) in system.chunks_exact(width).enumerate().rev() {
        let known: f64 = row[step + 1..].iter().zip(&solution[step + 1..]).map(|(entry, value)| entry * value).sum();
        solution[step] = row[size] - known;
    }
    Some(solution)
}
