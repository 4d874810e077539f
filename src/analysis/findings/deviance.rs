//! Whether DIC is valid. It assumes a posterior that its mean stands for.

use super::modes::BLENDING_SHARE;
use crate::analysis::Summary;
use crate::inference::{Draws, Space, mean};

/// Why the DIC of a fit cannot be used, if that is so.
pub(in crate::analysis) fn dic_fault(space: &Space, summary: &Summary, draws: &Draws) -> Option<String> {
    let p_d = summary.p_d?;
    let error = summary.dic_mcse.unwrap_or(0.0);
    // Without information in the data, p_D is zero give or take its error.
    if p_d < -0.05 - 2.0 * error {
        return Some(format!("p_D is negative ({p_d:.1})"));
    }
    // Each of these stays on a straight ridge, which the separate medians would fall off.
    let (centre, name) = match &summary.findings.modes[..] {
        [main, second, ..] if second.share > BLENDING_SHARE => (main.point.clone(), "the main mode"),
        _ => {
            let mean_place = |index: usize| {
                mean(
                    &draws.columns[index]
                        .iter()
                        .map(|&value| space.transforms[index].unconstrain(value))
                        .collect::<Vec<_>>(),
                )
            };
            (
                space.constrain(&(0..space.dimension()).map(mean_place).collect::<Vec<_>>()),
                "the mean in unconstrained space",
            )
        }
    };
    let at_centre = space.with_evaluator(|evaluator| evaluator.log_likelihood(&centre)).ok()?;
    let other = 2.0 * (at_centre - mean(&draws.log_likelihood));
    // A lower value would discredit only that other centre.
    (other - p_d > 2.0_f64.max(0.3 * p_d) + 2.0 * error)
        .then(|| format!("p_D is unstable: {p_d:.1} at the posterior mean, but {other:.1} at {name}"))
}
