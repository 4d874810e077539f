//! A fit that is to be scored, and the work that a score may take.

use crate::analysis::Summary;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;
use crate::law::Likelihood;
use crate::model::Model;

/// A fitted model, under the name that it has in the comparison.
pub(crate) struct Candidate<'a> {
    pub name: &'a str,
    pub model: &'a Model,
    /// As the fit had it.
    pub likelihood: Likelihood,
    pub draws: &'a Draws,
    pub summary: &'a Summary,
}

/// How many exact evaluations of this cost to make in about `budget` seconds of one core.
pub(super) fn affordable(seconds: f64, budget: f64) -> Result<usize> {
    const FEWEST: usize = 100;
    const LONGEST_SECONDS: f64 = 120.0;
    if FEWEST as f64 * seconds > LONGEST_SECONDS {
        return Err(Diagnostic::input(format!("{FEWEST} evaluations of it would take more than two minutes")));
    }
    Ok(((budget / seconds) as usize).clamp(FEWEST, 4_000))
}
