//! The share by which the long-window form overstates the variance of a weighted sum `w' y`, in any wind.
//!
//! With `z = A'^-1 w`, the form gives `z' Q z / T`. The exact variance is less by `2 (z' Q A'^-1 d - z' S d) / T^2`,
//! where `d = (I - e^(-A'T)) z`.

use faer::{Mat, MatRef, concat};

use super::adjoint::Adjoint;
use crate::law::latent::Outcome;

/// A window this many times the memory of a sum has forgotten its start.
const FORGETTING: f64 = 10.0;

/// Steps in which the window is crossed otherwise.
const STEPS: usize = 16;

/// The error that is allowed in a share.
const TOLERANCE: f64 = 2e-3;

/// The shifts rise by this factor, and begin again after `SHIFTS` of them.
const SHIFT_RATIO: f64 = 4.0;
const SHIFTS: usize = 4;
const MOST_SHIFTED: usize = 48;

/// The share for a mode of the operator that decays at `rate`.
pub(super) fn share_of_mode(rate: f64, window: f64) -> f64 {
    -(-rate * window).exp_m1() / (rate * window)
}

/// The share for each column of `weights`. It is zero for one that no noise reaches.
pub(super) fn shares(adjoint: Adjoint, weights: MatRef<f64>, window: f64) -> Outcome<Vec<f64>> {
    let (count, inverse) = (weights.ncols(), adjoint.resolvent(0.0)?);
    let responses = inverse.solve(weights)?;
    let mut delayed = inverse.solve(responses.as_ref())?;
    let loadings = adjoint.loadings(concat![[responses, delayed]].as_ref())?;
    let variances: Vec<f64> = (0..count).map(|sum| loadings.product(sum, sum)).collect();
    let relative = |sum: usize, value: f64| if variances[sum] > 0.0 { value / variances[sum] } else { 0.0 };
    let memory_of = |sum: usize| relative(sum, loadings.product(count + sum, count + sum)).sqrt();
    let memory = (0..count).map(memory_of).fold(0.0, f64::max);
    if memory == 0.0 {
        return Ok(vec![0.0; count]);
    }

    let mut forgotten = responses.clone();
    if window < FORGETTING * memory {
        let (stepper, mut remembered) = (adjoint.resolvent(2.0 * STEPS as f64 / window)?, responses.clone());
        (0..STEPS).try_for_each(|_| stepper.advance(&mut remembered).map(drop))?;
        forgotten -= remembered;
        delayed = inverse.solve(forgotten.as_ref())?;
    }
    let pairs: Vec<_> = (0..count).map(|sum| [sum, count + sum]).collect();
    let loadings = adjoint.loadings(concat![[responses, delayed]].as_ref())?;
    let mut excesses: Vec<f64> = pairs.iter().map(|&[one, other]| loadings.product(one, other)).collect();

    let mut columns: Mat<f64> = concat![[responses, forgotten]];
    for step in 0..MOST_SHIFTED {
        let shift = SHIFT_RATIO.powi((step % SHIFTS) as i32) / memory;
        let taken = adjoint.resolvent(shift)?.take_covariances(&mut columns, &pairs)?;
        excesses.iter_mut().zip(taken).for_each(|(excess, taken)| *excess -= taken);
        let left = adjoint.loadings(columns.as_ref())?;
        let size = |column: usize| left.product(column, column).sqrt();
        if pairs.iter().all(|&[one, other]| relative(one, size(one) * size(other)) * memory < TOLERANCE * window) {
            break;
        }
    }
    Ok((0..count).map(|sum| relative(sum, 2.0 * excesses[sum] / window).min(1.0)).collect())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::law::Likelihood;
    use crate::model::Model;

    const RIVER: &str = "domain grid(x = 0 .. 100, nx = 50)\ndata seen = field(\"seen.csv\")\n";

    /// The reported error, and the true one of the total.
    fn errors(physics: &str, window: f64) -> [f64; 2] {
        let directory = tempfile::tempdir().unwrap();
        let rows: String = (0..50).map(|cell| format!("{},1\n", 2 * cell + 1)).collect();
        std::fs::write(directory.path().join("seen.csv"), format!("x,value\n{rows}")).unwrap();
        let [long, exact] = [false, true].map(|exact| {
            let text = format!("{RIVER}{physics}\nobserve seen ~ averaged(c, window = {window}, exact = {exact})");
            Likelihood::plan(Arc::clone(&Model::from_text(&text, directory.path()).unwrap().dynamics)).unwrap()
        });
        let of_total = |likelihood: &Likelihood| {
            let mut weights = vec![Vec::new(); likelihood.dynamics().species.len()];
            weights[0] = vec![1.0; 50];
            likelihood.at(&[]).unwrap().variance_of(weights).unwrap()
        };
        [long.approximation(&[]).unwrap().unwrap().variance_error, 1.0 - of_total(&exact) / of_total(&long)]
    }

    #[test]
    fn the_error_in_a_wind_is_that_of_the_exact_law() {
        let carried = "diffusion(1)\n advection(vector(10))\n decay(0.01)";
        for physics in [
            format!("species c {{ {carried}\n noise(sd = 1) }}"),
            format!("species c {{ {carried}\n noise(sd = 1, range = 20) }}"),
            format!(
                "species c {{ {carried}\n noise(sd = 0.01) }}\nspecies p {{ {carried}\n noise(sd = 1) }}\ncouple p -> c (rate = 0.2)"
            ),
        ] {
            for window in [0.5, 5.0, 20.0, 200.0] {
                let [reported, of_total] = errors(&physics, window);
                // The cell furthest downstream can be worse than the total.
                assert!(
                    (of_total - 0.005..1.35 * of_total).contains(&reported),
                    "{physics} {window}: {reported} {of_total}"
                );
            }
        }
    }
}
