//! All that inference sees of a model.

use faer::MatRef;

use crate::diagnostic::Rejection;
use crate::linalg::LeastSquares;

/// A posterior density. Points are on the parameters' declared scale.
pub(crate) trait Density: Sync {
    fn coordinates(&self) -> &[Coordinate];

    /// The linear block: parameters that are together Gaussian given the others, but for their bounds.
    /// Those without bounds come first.
    fn linear(&self) -> &[usize] {
        &[]
    }

    /// The parameters whose priors depend on others, each after those that it depends on.
    fn dependents(&self) -> &[usize] {
        &[]
    }

    /// The parameters that some prior depends on.
    fn hyperparameters(&self) -> &[usize] {
        &[]
    }

    /// For a dependent parameter, the mode of its prior and the sd that the curvature there implies: on the scale of
    /// the value, of its logarithm if it is positive, or of its logit.
    fn prior_peak(&self, _parameter: usize, _point: &[f64]) -> [f64; 2] {
        [0.0, 1.0]
    }

    /// Carries derivatives by those two to the hyperparameters.
    fn add_peak_gradient(&self, _parameter: usize, _point: &[f64], _slopes: [f64; 2], _gradient: &mut [f64]) {}

    /// The normalised joint log prior.
    fn log_prior(&self, point: &[f64]) -> f64;

    /// Its mean where the linear block has these `variances` about the point. An empty list stands for zeros.
    fn log_prior_gradient(&self, point: &[f64], variances: &[f64]) -> Vec<f64>;

    /// The log prior of one parameter, given any that its prior depends on.
    fn log_prior_of(&self, parameter: usize, point: &[f64]) -> f64;

    /// For a parameter of the linear block, the `precision` and `shift` of its log prior `shift b - precision b^2 / 2`.
    fn quadratic_prior(&self, parameter: usize, point: &[f64]) -> [f64; 2];

    fn prior_quantile(&self, parameter: usize, probability: f64) -> f64;

    /// A workspace for one thread. It can be large, so make one a thread and not one a task.
    fn evaluator(&self) -> Box<dyn Evaluator + '_>;

    fn cost(&self) -> Cost;

    /// Distant points that the model's structure suggests as rivals of this one.
    fn rivals(&self, _point: &[f64], _seed: u64) -> Vec<Vec<f64>> {
        Vec::new()
    }
}

/// Rough seconds. They are counted from operations and never timed, so choices that depend on them are reproducible.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost {
    /// Of an evaluation that changes every parameter.
    pub value: f64,
    /// Of one that changes no costly parameter.
    pub cheap: f64,
    /// Of a value with its gradient.
    pub gradient: f64,
    /// Whether evaluations take too much memory to be made side by side.
    pub is_large: bool,
}

impl Cost {
    /// Of a value with its gradient, in a step that changes no costly parameter.
    pub fn cheap_gradient(self) -> f64 {
        3.0 * self.cheap
    }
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
    /// If not, a step in it alone keeps the factors of the covariance and their inverse.
    pub moves_covariance: bool,
    /// The log-likelihood is exactly quadratic in this parameter alone.
    pub linear: bool,
}

/// The parameters in which a gradient has to be right.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Cheap,
    All,
}

/// Evaluates the likelihood. A result depends on the point alone, never on earlier calls.
pub(crate) trait Evaluator: Send {
    fn log_likelihood(&mut self, point: &[f64]) -> Result<f64, Rejection>;

    /// The log-likelihood as a function of the linear block, whose values in `point` do not matter.
    fn least_squares(&mut self, point: &[f64]) -> Result<LeastSquares, Rejection>;

    /// The gradient of the log-likelihood, averaged over a linear block with the covariance `spread * spread'`.
    fn gradient(&mut self, point: &[f64], spread: MatRef<f64>, wanted: Wanted) -> Result<Vec<f64>, Rejection>;

    /// Says whether a gradient in all parameters will follow the next evaluation, which may then keep its factors.
    fn expect_gradient(&mut self, _expected: bool) {}

    /// A quick guess at `least_squares`, given only where that is far slower than elsewhere.
    /// Samplers screen proposals with it by delayed acceptance, which leaves the target unchanged.
    fn guess(&mut self, _point: &[f64]) -> Option<LeastSquares> {
        None
    }
}
