//! Parameter values that stand for a posterior or a prior, and the summary of a quantity over them.

use std::collections::BTreeSet;

use faer::Col;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::{Extended, Quantity, Scale};
use crate::analysis::Target;
use crate::analysis::posterior::Random;
use crate::analysis::priors::{medians, prior_points};
use crate::inference::{Draws, Mode, Space};
use crate::law::Likelihood;
use crate::model::{Expression, Model};

/// Fewer points say too little of the outer 2.5%.
const FEWEST_POINTS: usize = 40;
const MOST_POINTS: usize = 1000;

/// What may be spent on one group of quantities, in counted seconds of one core.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub(super) seconds: f64,
    /// A quantity that takes longer than this at one point is left out.
    pub(super) longest: f64,
}

impl Effort {
    /// Next to nothing beside a fit, which has made many evaluations.
    pub fn after_fit(likelihood: &Likelihood) -> Self {
        Self { seconds: 0.01, longest: (4.0 * likelihood.route().seconds).max(1.0) }
    }

    pub fn for_report(likelihood: &Likelihood) -> Self {
        Self { seconds: Self::QUICK.seconds, ..Self::after_fit(likelihood) }
    }

    /// For one who waits for a quick answer.
    pub const QUICK: Self = Self { seconds: 0.3, longest: 1.0 };

    /// For one who has asked for every interval.
    pub const FULL: Self = Self { seconds: 3.0, longest: f64::INFINITY };

    /// How many points to visit: none if even one takes too long, and one if an interval would.
    pub(super) fn count(self, seconds_each: f64) -> usize {
        match (self.seconds / seconds_each) as usize {
            _ if seconds_each > self.longest => 0,
            count if count >= FEWEST_POINTS => count.min(MOST_POINTS),
            _ if self.longest == f64::INFINITY => FEWEST_POINTS,
            _ => 1,
        }
    }
}

pub(crate) struct Belief {
    /// The medians, or the maximum.
    pub(super) centre: Vec<f64>,
    is_maximum: bool,
    /// Empty if nothing is known of the uncertainty.
    points: Vec<Vec<f64>>,
}

impl Belief {
    /// One draw is a maximum.
    pub fn of_draws(draws: &Draws) -> Self {
        let count = draws.len().min(MOST_POINTS);
        let points: Vec<_> = (0..count).map(|index| draws.point(index * draws.len() / count)).collect();
        let median = |parameter: usize| quantiles(points.iter().map(|point| point[parameter]).collect(), [0.5])[0];
        let centre = (0..draws.columns.len()).map(median).collect();
        Self { centre, is_maximum: count == 1, points: if count < FEWEST_POINTS { Vec::new() } else { points } }
    }

    /// A maximum takes its uncertainty from the Gaussian at a mode, if one is given.
    pub fn of_fit(draws: &Draws, target: &Target, mode: Option<&Mode>) -> Self {
        let belief = Self::of_draws(draws);
        let Some(mode) = mode.filter(|_| belief.is_maximum) else { return belief };
        let (space, mut random) = (Space::new(target), Random::seed_from_u64(0));
        let draw = |_| {
            let normals = Col::from_fn(space.dimension(), |_| random.sample(StandardNormal));
            space.constrain(&mode.laplace.colour(normals.as_ref()))
        };
        Self { points: (0..MOST_POINTS).map(draw).collect(), ..belief }
    }

    /// A Latin hypercube in the parameters that bear on any scale.
    pub fn of_priors(model: &Model, likelihood: &Likelihood) -> Self {
        let (process, law) = (likelihood.process(), &model.dynamics.law);
        let operator = process.pieces.iter().filter(|piece| !piece.shape.is_forcing());
        let noises = (0..process.species_count()).flat_map(|species| process.noise_terms(species));
        let others = noises.flat_map(|(variance, range)| range.into_iter().chain([variance])).chain(law.duration());
        let bearing: BTreeSet<usize> =
            operator.flat_map(|piece| piece.parameters()).chain(others.flat_map(Expression::parameters)).collect();
        let count = if bearing.is_empty() { 0 } else { MOST_POINTS };
        Self { centre: medians(model), is_maximum: false, points: prior_points(model, bearing, count) }
    }

    /// The centre, and then as many points as `count` allows if these give an interval.
    pub(super) fn choose(&self, count: usize) -> Vec<&[f64]> {
        let count = if count < FEWEST_POINTS { 0 } else { count.min(self.points.len()) };
        let spread = (0..count).map(|index| &self.points[index * self.points.len() / count][..]);
        [&self.centre[..]].into_iter().chain(spread).collect()
    }

    /// From the values at the points that were chosen, which are NaN where there is none.
    pub(super) fn summarise(
        &self,
        species: &str,
        quantity: Quantity,
        mut values: impl Iterator<Item = f64>,
    ) -> Option<Scale> {
        let at_centre = values.next()?;
        let values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
        let (estimate, interval, points) = match values.len() {
            count if count < FEWEST_POINTS / 2 => (at_centre, None, 1),
            count => match quantiles(values, [0.025, 0.5, 0.975]) {
                // A maximum may lie on a bound, beyond all the points.
                [low, _, high] if self.is_maximum => {
                    (at_centre, Some([low.min(at_centre), high.max(at_centre)]), count)
                }
                [low, median, high] => (median, Some([low, high]), count),
            },
        };
        let (species, interval) = (species.to_owned(), interval.map(|ends| ends.map(Extended)));
        (!estimate.is_nan()).then_some(Scale { species, quantity, estimate: Extended(estimate), interval, points })
    }
}

/// By Hazen's positions, with which few values do not narrow an interval. Some values may be infinite.
pub(crate) fn quantiles<const N: usize>(mut values: Vec<f64>, probabilities: [f64; N]) -> [f64; N] {
    let last = values.len() - 1;
    probabilities.map(|probability| {
        let position = (probability * values.len() as f64 - 0.5).clamp(0.0, last as f64);
        let (_, &mut below, higher) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
        let above = higher.iter().copied().reduce(f64::min).unwrap_or(below);
        if above == below || position.fract() == 0.0 { below } else { below + position.fract() * (above - below) }
    })
}
