//! What the data would make of a parameter if its own prior were taken away.
//!
//! This also shows a conflict with a prior so tight that the posterior merely repeats it.

use super::peak::{Parabola, Peak};
use super::ridges::{FLAT_SHARE, FLAT_SLOPE};

/// The gain in log density that a departure of three standard errors brings.
const TELLING_GAIN: f64 = 4.5;

/// With more parameters than this a greater gain is needed, or one of them would reach it by chance.
const FEW: f64 = 8.0;

/// From this share of a parameter's precision, the prior hides what the data say.
const DOMINANT_SHARE: f64 = 0.6;

/// A change in the log-likelihood across the prior that is as good as none.
const SILENT: f64 = 1e-3;

/// A curvature below this may be rounding.
const LEAST_CURVATURE: f64 = 0.01;

/// Tries at the place where the data should gain enough, each further out.
const LEAPS: i32 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Evidence {
    /// The data inform the parameter, and do not contradict its prior.
    Ordinary,
    /// They say little.
    Weak,
    /// They do not depend on it, as far as its prior reaches.
    Absent,
    /// They want a value far from the posterior.
    Conflicting,
}

/// For each parameter. It is looked for where the prior is dominant or `drives` some estimate, unless a conflict
/// `is_known`.
pub(super) fn evidence(peak: &Peak, drives: impl Fn(usize) -> bool, is_known: impl Fn(usize) -> bool) -> Vec<Evidence> {
    let marginals = &peak.marginals;
    let needed = TELLING_GAIN + (marginals.len() as f64 / FEW).ln().max(0.0);
    // At the mode the data pull as hard as the prior does, and what is left of the curvature is theirs.
    let expected_gain = |index: usize| {
        let local = &marginals[index];
        local.prior_slope.powi(2) / (2.0 * (1.0 - local.prior_share).max(0.01))
    };
    let is_suspect = |&index: &usize| {
        marginals[index].prior_share > DOMINANT_SHARE || drives(index) && expected_gain(index) > 0.1 * needed
    };
    let mut suspects: Vec<usize> = (0..marginals.len())
        .filter(|&index| !is_known(index) && !peak.is_dependent(index))
        .filter(is_suspect)
        .collect();
    suspects.sort_by(|&one, &other| expected_gain(other).total_cmp(&expected_gain(one)));
    let at_first = |index| if is_known(index) { Evidence::Conflicting } else { Evidence::Ordinary };
    let mut found: Vec<_> = (0..marginals.len()).map(at_first).collect();
    for owner in suspects {
        found[owner] = examine(peak, owner, needed).unwrap_or(Evidence::Ordinary);
    }
    found
}

fn examine(peak: &Peak, owner: usize, needed: f64) -> Option<Evidence> {
    let at = |steps: f64| {
        let steps = peak.short_of_zero(owner, steps, 0.7);
        Some([steps, peak.gain_without_prior(owner, steps)?])
    };
    let near = [at(-1.0)?, at(1.0)?];
    let Parabola { slope, curvature } = Parabola::through(near[0], near[1]);
    // A parabola that can gain enough has done so at twice the distance at which its tangent has.
    let mut steps = 2.0 * needed / slope;
    let is_hopeless = curvature > LEAST_CURVATURE && slope * slope / (2.0 * curvature) < 0.1 * needed;
    let leaps = if is_hopeless || !steps.is_finite() { 0 } else { LEAPS };
    for _ in 0..leaps {
        let taken = peak.short_of_zero(owner, steps, 0.99);
        let mut gain = peak.gain_without_prior(owner, taken).unwrap_or(f64::NEG_INFINITY);
        if gain <= needed && peak.marginals[owner].inflation < 2.0 {
            // This far out, a slight correlation can lead the others astray.
            gain = peak.gain_alone(owner, taken).map_or(gain, |alone| alone.max(gain));
        }
        if gain > needed {
            return Some(Evidence::Conflicting);
        }
        if taken != steps || gain < 0.2 * needed {
            break;
        }
        steps *= 2.0;
    }
    Some(if near.iter().all(|[_, gain]| gain.abs() < SILENT) {
        Evidence::Absent
    } else if curvature.abs() < FLAT_SHARE && slope.abs() < FLAT_SLOPE {
        Evidence::Weak
    } else {
        Evidence::Ordinary
    })
}
