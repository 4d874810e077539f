//! The figures that a summary gives for its warnings.

use serde::{Deserialize, Serialize};

/// The figures behind the warnings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    /// The most massive first.
    pub modes: Vec<ModeSummary>,
    /// Parameters that can change together without changing the likelihood.
    pub inseparable: Vec<String>,
    /// Parameters of which the data say little or nothing.
    pub uninformed: Vec<String>,
    /// Parameters whose posterior peaks at a bound other than zero.
    #[serde(default)]
    pub at_bounds: Vec<String>,
    /// For each prior that matters.
    pub prior_sensitivity: Vec<Sensitivity>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModeSummary {
    /// In the order of the parameters.
    pub point: Vec<f64>,
    pub log_posterior: f64,
    /// Of the posterior mass, by Laplace's approximation.
    pub share: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sensitivity {
    /// The parameter whose prior it is.
    pub prior: String,
    /// The most affected first.
    pub drives: Vec<Driven>,
    /// Whether the data want a value far in the prior's tail.
    pub conflict: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Driven {
    pub parameter: String,
    /// Of the mean in posterior sds, for a unit of the logarithm of the prior's power.
    pub shift: f64,
    /// Of the logarithm of the sd, likewise.
    pub widening: f64,
}
