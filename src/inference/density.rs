//! All that inference sees of a model.

use crate::diagnostic::Rejection;

/// A posterior density. Points are on the parameters' declared scale.
pub(crate) trait Density: Sync {
    fn coordinates(&self) -> &[Coordinate];

    /// The normalised log prior of one parameter. The priors are independent.
    fn log_prior(&self, parameter: usize, value: f64) -> f64;

    fn prior_quantile(&self, parameter: usize, probability: f64) -> f64;

    /// A workspace for one thread. It can be large, so make one a thread and not one a task.
    fn evaluator(&self) -> Box<dyn Evaluator + '_>;

    /// The rough cost in seconds of one evaluation that changes every parameter. It is counted
    /// from operations and never timed, so choices that depend on it are reproducible.
    fn cost(&self) -> f64;
}

#[derive(Clone, Debug)]
pub(crate) struct Coordinate {
    pub name: String,
    /// The prior's support; either end may be infinite.
    pub lower: f64,
    pub upper: f64,
    /// Changing only parameters that are not costly takes a small part of a full evaluation,
    /// because an evaluator keeps its work for the last two settings of the costly ones.
    pub costly: bool,
    /// The log-likelihood is exactly quadratic in this parameter.
    pub linear: bool,
}

/// Evaluates the likelihood. The result depends on the point alone, never on earlier calls.
pub(crate) trait Evaluator: Send {
    fn log_likelihood(&mut self, point: &[f64]) -> Result<f64, Rejection>;

    /// A quick, finite guess, given only where `log_likelihood` is far slower than elsewhere.
    /// Samplers screen proposals with it by delayed acceptance, which leaves the target unchanged.
    fn guess(&mut self, _point: &[f64]) -> Option<f64> {
        None
    }
}
