//! How many probes a fit needs, where the log-determinant is estimated.
//!
//! The search takes few. At its best mode the number is raised until the error could no longer move an estimate.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Target;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{Mode, Space};
use crate::law::{Likelihood, PROBE_COUNTS, standard_error};

/// The error and the shift that are aimed for. Twice either draws a warning.
const TOLERATED_ERROR: f64 = 0.5;
const TOLERATED_SHIFT: f64 = 0.05;

/// What a run records of its estimated log-determinant. Both errors are standard errors.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ProbeCheck {
    pub probes: usize,
    /// Of the log-likelihood at the best mode.
    pub error: f64,
    /// Of the estimate that it moves most, in posterior standard deviations.
    pub shift: f64,
}

impl ProbeCheck {
    /// With the fewest probes that pass, or else the most.
    pub(super) fn find(likelihood: &Likelihood, target: &Target, mode: &Mode) -> Result<Self> {
        let neighbours = neighbours(target, mode);
        let mut check = Self::measure(likelihood, PROBE_COUNTS[0], mode, &neighbours)?;
        for &probes in &PROBE_COUNTS[1..] {
            if check.excess() > 1.0 {
                check = Self::measure(likelihood, probes, mode, &neighbours)?;
            }
        }
        Ok(check)
    }

    /// An error that changes by `e` over one standard deviation moves the posterior by `e` of them.
    fn measure(likelihood: &Likelihood, probes: usize, mode: &Mode, neighbours: &[[Vec<f64>; 2]]) -> Result<Self> {
        let likelihood = likelihood.with_probes(probes);
        let at_mode = likelihood.error_terms(&mode.point)?;
        let change = |sides: &[Vec<f64>; 2]| {
            let terms = sides.iter().find_map(|point| likelihood.error_terms(point).ok())?;
            Some(standard_error(&Vec::from_iter(terms.iter().zip(&at_mode).map(|(there, here)| there - here))))
        };
        let shift = likelihood.map(neighbours, change).into_iter().flatten().fold(0.0, f64::max);
        Ok(Self { probes, error: standard_error(&at_mode), shift })
    }

    fn excess(&self) -> f64 {
        (self.error / TOLERATED_ERROR).max(self.shift / TOLERATED_SHIFT)
    }

    /// A note, or a warning if the error matters.
    pub fn diagnostic(&self) -> Diagnostic {
        let [error, shift] = [self.error, self.shift].map(|value| (1e3 * value).ceil() / 1e3);
        let message = format!(
            "the log-determinant is estimated from {} probes, so the log-likelihood has a standard error of up to \
             {error:.3}, and the estimates one of up to {shift:.3} sd",
            self.probes
        );
        if self.excess() <= 2.0 {
            return Diagnostic::note(message);
        }
        Diagnostic::warning(message)
            .hint("the error is smaller with an `error_sd` in `observe`, and there is none with up to 1,000 values")
    }
}

/// For each parameter of the covariance, the likeliest points one standard deviation to either side of a mode.
fn neighbours(target: &Target, mode: &Mode) -> Vec<[Vec<f64>; 2]> {
    let (space, root) = (Space::new(target), &mode.laplace.root);
    let sides = |parameter: usize| {
        let along = root.row(parameter).transpose();
        [1.0, -1.0].map(|side| space.constrain(&mode.laplace.colour((side / along.norm_l2() * along).as_ref())))
    };
    BTreeSet::from_iter(target.parts.iter().flat_map(|part| part.statistics.in_covariance()))
        .into_iter()
        .map(sides)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::Severity;

    #[test]
    fn an_error_that_could_move_an_estimate_draws_a_warning() {
        let severity = |error, shift| ProbeCheck { probes: 768, error, shift }.diagnostic().severity();
        assert_eq!(severity(0.3, 0.04), Severity::Note);
        assert_eq!([severity(0.3, 0.2), severity(1.5, 0.04)], [Severity::Warning; 2]);
    }
}
