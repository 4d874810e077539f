//! What a climb sees of the density.

use std::ops::Range;

use faer::{ColRef, Mat};
use serde::{Deserialize, Serialize};

/// A point that has been evaluated. All its numbers are finite.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Trial {
    /// Of the parameters that the search moves: the costly ones, then the cheap ones.
    pub coordinates: Vec<f64>,
    /// Of all parameters, on the declared scale.
    pub point: Vec<f64>,
    pub log_density: f64,
    /// The log-likelihood plus the log prior at the point.
    pub log_posterior: f64,
    /// By the coordinates; empty if it was not needed.
    pub gradient: Vec<f64>,
    /// A root of the covariance, on the declared scale, of the parameters that were solved for.
    #[serde(with = "crate::inference::stored")]
    pub spread: Mat<f64>,
    /// Whether solving for them converged.
    pub is_settled: bool,
}

/// The density over some of the coordinates, with those after them solved for.
pub(super) trait Landscape {
    fn range(&self) -> Range<usize>;

    /// Evaluates other values of its coordinates, with the gradient if the density there is above `floor`.
    /// `None` where there is no density.
    fn moved(&self, from: &Trial, coordinates: &[f64], floor: f64) -> Option<Trial>;

    /// Several, each with its gradient.
    fn moved_each(&self, from: &Trial, coordinates: &[Vec<f64>]) -> Vec<Option<Trial>> {
        coordinates.iter().map(|coordinates| self.moved(from, coordinates, f64::NEG_INFINITY)).collect()
    }

    /// Whether to measure the curvature after every step.
    fn is_cheap_to_measure(&self) -> bool;

    /// Its part of the coordinates, and of the gradient.
    fn own<'a>(&self, trial: &'a Trial) -> (ColRef<'a, f64>, ColRef<'a, f64>) {
        (ColRef::from_slice(&trial.coordinates[self.range()]), ColRef::from_slice(&trial.gradient[self.range()]))
    }
}
