//! How well a model predicts each observation from all the others.

use rayon::prelude::*;
use serde::Serialize;

use super::candidate::{Candidate, affordable};
use super::smoothing::leave_out;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::variance;

/// The most densities that are held at once, in single precision: 400 MB.
const MOST_HELD: usize = 100_000_000;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct LeaveOneOut {
    /// The expected log predictive density; higher is better.
    pub elpd: f64,
    pub se: f64,
    /// From the model with the best `elpd`, and the standard error of that difference.
    pub delta_elpd: f64,
    pub delta_se: f64,
    pub draws: usize,
    pub largest_pareto_k: f64,
    pub pareto_k_limit: f64,
    /// The observations whose `k` is above the limit.
    pub unreliable: usize,
    #[serde(skip)]
    pub(super) pointwise: Vec<f64>,
}

impl LeaveOneOut {
    /// Whether the best model's lead over this one is beyond chance, and large enough to matter.
    pub fn is_clearly_behind(&self) -> bool {
        self.delta_elpd < -(2.0 * self.delta_se).max(2.0)
    }
}

/// The standard error of a sum of terms that are taken to be independent.
pub(super) fn error_of_sum(terms: &[f64]) -> f64 {
    if terms.len() > 1 { (terms.len() as f64 * variance(terms)).sqrt() } else { 0.0 }
}

pub(super) fn leave_one_out(candidate: &Candidate) -> Result<LeaveOneOut> {
    let (likelihood, draws) = (&candidate.likelihood, candidate.draws);
    let observations = likelihood.observation_count();
    let count = affordable(2.0 * likelihood.route().seconds, 4.0)?.min(MOST_HELD / observations).min(draws.len());
    if count < 25 {
        return Err(Diagnostic::input("it has too few draws, or too many observations"));
    }
    let at =
        |index: usize| -> Result<_> { Ok(likelihood.at(&draws.point(index * draws.len() / count))?.leave_one_out()?) };
    // Differences from the first draw keep their digits in single precision.
    let first: Vec<f64> = at(0)?;
    let row = |index| Ok(at(index)?.iter().zip(&first).map(|(density, first)| (density - first) as f32).collect());
    let rows: Vec<Vec<f32>> = (0..count).into_par_iter().map(row).collect::<Result<_>>()?;
    let smooth =
        |(site, first): (usize, &f64)| leave_out(rows.iter().map(|row| first + f64::from(row[site])).collect());
    let (pointwise, shapes): (Vec<f64>, Vec<f64>) = first.par_iter().enumerate().map(smooth).unzip();
    if !pointwise.iter().all(|density| density.is_finite()) {
        return Err(Diagnostic::input("some observations are too nearly fixed by the others"));
    }
    let limit = (1.0 - (count as f64).log10().recip()).min(0.7);
    Ok(LeaveOneOut {
        elpd: pointwise.iter().sum(),
        se: error_of_sum(&pointwise),
        delta_elpd: 0.0,
        delta_se: 0.0,
        draws: count,
        largest_pareto_k: shapes.iter().copied().fold(f64::MIN, f64::max).min(f64::MAX),
        pareto_k_limit: limit,
        unreliable: shapes.iter().filter(|&&shape| shape > limit).count(),
        pointwise,
    })
}
