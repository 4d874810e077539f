//! The prior of all parameters together.

use rand::Rng;

use super::prior::Prior;

/// Everything that needs a prior asks here, and gives the whole point, since one prior may depend on other parameters.
#[derive(Clone, Debug)]
pub(crate) struct JointPrior {
    priors: Vec<Prior>,
    /// Each parameter comes after those that its prior depends on.
    order: Vec<usize>,
}

impl JointPrior {
    pub fn new(priors: Vec<Prior>, order: Vec<usize>) -> Self {
        Self { priors, order }
    }

    /// The prior of one parameter, with any that it depends on at their medians.
    pub fn of(&self, parameter: usize) -> &Prior {
        &self.priors[parameter]
    }

    /// For each parameter, whether some prior depends on it.
    pub fn hyperparameters(&self) -> Vec<bool> {
        let mut marked = vec![false; self.priors.len()];
        self.priors.iter().flat_map(Prior::parents).for_each(|parent| marked[parent] = true);
        marked
    }

    /// The parameters whose priors depend on others, each after those that it depends on.
    pub fn dependents(&self) -> Vec<usize> {
        self.order.iter().copied().filter(|&parameter| self.priors[parameter].dependent_arguments().is_some()).collect()
    }

    /// The mode and the sd of [`Prior::peak`]. They are NaN if the point puts the prior out of range.
    pub fn peak(&self, parameter: usize, point: &[f64]) -> [f64; 2] {
        self.priors[parameter].given(point).map_or([f64::NAN; 2], |prior| prior.peak().map(|own| own.0))
    }

    /// Carries derivatives by those two to the parameters that the prior depends on.
    pub fn add_peak_gradient(&self, parameter: usize, point: &[f64], slopes: [f64; 2], gradient: &mut [f64]) {
        let prior = &self.priors[parameter];
        let Some([(_, of_mode), (_, of_sd)]) = prior.given(point).map(|given| given.peak()) else { return };
        for (index, argument) in prior.dependent_arguments().into_iter().flatten().enumerate() {
            argument.add_scalar_gradient(point, slopes[0] * of_mode[index] + slopes[1] * of_sd[index], gradient);
        }
    }

    /// Of one parameter, given those that its prior depends on.
    pub fn log_density_of(&self, parameter: usize, point: &[f64]) -> f64 {
        self.priors[parameter].given(point).map_or(f64::NEG_INFINITY, |prior| prior.log_density(point[parameter]))
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        (0..self.priors.len()).fold(0.0, |sum, parameter| sum + self.log_density_of(parameter, point))
    }

    /// The mean of the gradient, if each parameter with a quadratic prior varies about the point with its variance.
    /// An empty list stands for zeros.
    pub fn gradient(&self, point: &[f64], variances: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; point.len()];
        for (parameter, prior) in self.priors.iter().enumerate() {
            let Some(given) = prior.given(point) else { return vec![f64::NAN; point.len()] };
            gradient[parameter] += given.slope(point[parameter]);
            if let Some(arguments) = prior.dependent_arguments() {
                let slopes = given.argument_slopes(point[parameter], variances.get(parameter).copied().unwrap_or(0.0));
                arguments
                    .iter()
                    .zip(slopes)
                    .for_each(|(one, slope)| one.add_scalar_gradient(point, slope, &mut gradient));
            }
        }
        gradient
    }

    /// `None` if some parameters that were drawn put another's prior out of range.
    pub fn sample(&self, random: &mut impl Rng) -> Option<Vec<f64>> {
        let mut point = vec![0.0; self.priors.len()];
        for &parameter in &self.order {
            point[parameter] = self.priors[parameter].given(&point)?.sample(random);
        }
        Some(point)
    }
}
