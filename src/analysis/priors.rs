//! Values that stand for the priors, where one may depend on other parameters.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::posterior::Random;
use super::scales::quantiles;
use crate::model::{Model, Prior};

/// How many values of the parameters that a prior depends on stand for them, and how many of its own at each.
const COMPONENTS: usize = 500;
const VALUES_EACH: usize = 20;

/// A Latin hypercube in the `wanted` parameters and those that their priors depend on. The others have their medians.
pub(super) fn prior_points(model: &Model, wanted: BTreeSet<usize>, count: usize) -> Vec<Vec<f64>> {
    let mut order = Vec::new();
    wanted.into_iter().for_each(|parameter| add_with_ancestors(model, parameter, &mut order));
    let (mut points, mut random) = (vec![medians(model); count], Random::seed_from_u64(0));
    for parameter in order {
        points.shuffle(&mut random);
        let prior = model.prior.of(parameter);
        for (rank, point) in points.iter_mut().enumerate() {
            let probability = (rank as f64 + 0.5) / count as f64;
            point[parameter] = prior.given(point).as_deref().unwrap_or(prior).quantile(probability);
        }
    }
    points.shuffle(&mut random);
    points
}

pub(super) fn medians(model: &Model) -> Vec<f64> {
    (0..model.parameters.len()).map(|parameter| model.prior.of(parameter).median()).collect()
}

fn add_with_ancestors(model: &Model, parameter: usize, order: &mut Vec<usize>) {
    if !order.contains(&parameter) {
        model.prior.of(parameter).parents().into_iter().for_each(|parent| add_with_ancestors(model, parent, order));
        order.push(parameter);
    }
}

/// The prior of one parameter, averaged over those that it depends on.
pub(crate) struct MarginalPrior(Vec<Prior>);

impl MarginalPrior {
    pub fn of(model: &Model, parameter: usize) -> Self {
        let prior = model.prior.of(parameter);
        let points = prior.dependent_arguments().map(|_| prior_points(model, prior.parents(), COMPONENTS));
        let mut components =
            Vec::from_iter(points.iter().flatten().filter_map(|point| Some(prior.given(point)?.into_owned())));
        if components.is_empty() {
            components.push(prior.clone());
        }
        Self(components)
    }

    pub fn log_density(&self, value: f64) -> f64 {
        let logarithms = Vec::from_iter(self.0.iter().map(|prior| prior.log_density(value)));
        let largest = logarithms.iter().copied().fold(f64::MIN, f64::max);
        largest + (logarithms.iter().map(|one| (one - largest).exp()).sum::<f64>() / self.0.len() as f64).ln()
    }

    /// The 2.5%, 50% and 97.5% points. Those of a prior that depends on others are approximate.
    pub fn quantiles(&self) -> [f64; 3] {
        let probabilities = [0.025, 0.5, 0.975];
        if let [only] = &self.0[..] {
            return probabilities.map(|probability| only.quantile(probability));
        }
        // Each component covers all of its range, and the two halves of it alike, so a median that they share is exact.
        let total = self.0.len() * VALUES_EACH;
        let mut values = Vec::with_capacity(total);
        for (index, prior) in self.0.iter().enumerate() {
            let tails = (index..total / 2).step_by(self.0.len()).map(|rank| (rank as f64 + 0.5) / total as f64);
            values.extend(tails.flat_map(|tail| [prior.quantile(tail), prior.quantile(1.0 - tail)]));
        }
        let [low, median, high] = quantiles(values, probabilities);
        let shared = Some(self.0[0].median()).filter(|first| self.0.iter().all(|prior| prior.median() == *first));
        [low, shared.unwrap_or(median), high]
    }
}
