//! Parameters whose priors depend on others, as the members of a group do on its spread.
//!
//! As a spread goes to zero their joint density grows without bound, in a funnel whose neck holds little mass. So the
//! data on each are summed up in one Gaussian pseudo-observation, and that times its prior stands for its conditional
//! law. The search adds the logarithms of those laws' widths, which is Laplace's approximation to integrating them out.
//! Trajectories move in their standard scores, which are non-centred where the data are weak and centred where they are
//! strong. The pseudo-observations only choose coordinates, so the draws are exact whatever they are.

use faer::{ColRef, Mat};
use serde::{Deserialize, Serialize};

use super::mode::{Laplace, Mode};
use super::space::{Space, Transform};

/// Each member comes after those that its prior depends on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pooling(Vec<Member>);

/// With the pseudo-observation `exp(shift x - precision x^2 / 2)` of its unconstrained coordinate.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Member {
    parameter: usize,
    precision: f64,
    shift: f64,
}

/// Of one unconstrained coordinate.
#[derive(Clone, Copy)]
struct Normal {
    mean: f64,
    precision: f64,
}

/// The centre and the unit of a coordinate, on the scale on which the density gives the peaks of priors.
fn standard(space: &Space, parameter: usize) -> (f64, f64) {
    if let Transform::Line { centre, spread } = space.transforms[parameter] { (centre, spread) } else { (0.0, 1.0) }
}

fn prior(space: &Space, parameter: usize, point: &[f64]) -> Normal {
    let ([middle, width], (centre, unit)) = (space.density.prior_peak(parameter, point), standard(space, parameter));
    Normal { mean: (middle - centre) / unit, precision: (unit / width).powi(2) }
}

impl Member {
    fn conditional(&self, prior: Normal) -> Normal {
        let precision = self.precision + prior.precision;
        Normal { mean: (self.shift + prior.mean * prior.precision) / precision, precision }
    }

    /// Carries the derivatives by the conditional's mean and by the logarithm of its sd to the parameters of the prior.
    fn add_gradient(&self, space: &Space, point: &[f64], [of_mean, of_log_sd]: [f64; 2], gradient: &mut [f64]) {
        let (prior, (_, unit)) = (prior(space, self.parameter, point), standard(space, self.parameter));
        let own = self.conditional(prior);
        let share = prior.precision / own.precision;
        let of_width = share * (of_log_sd + 2.0 * of_mean * (own.mean - prior.mean)) * prior.precision.sqrt();
        space.density.add_peak_gradient(self.parameter, point, [share * of_mean / unit, of_width / unit], gradient);
    }
}

impl Pooling {
    /// As if the data said nothing. That overstates every spread, so a search comes down on the funnel from its mouth.
    pub(super) fn uninformed(space: &Space) -> Self {
        Self(
            space
                .density
                .dependents()
                .iter()
                .map(|&parameter| Member { parameter, precision: 0.0, shift: 0.0 })
                .collect(),
        )
    }

    /// Halfway to another of the same members.
    pub(super) fn towards(mut self, other: &Self) -> Self {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            (own.precision, own.shift) = (own.precision.midpoint(other.precision), own.shift.midpoint(other.shift));
        }
        self
    }

    /// With the means and the variances that the Gaussian at a mode gives, if the hyperparameters are known.
    pub fn at(space: &Space, mode: &Mode) -> Self {
        let dependents = space.density.dependents();
        if dependents.is_empty() {
            return Self::default();
        }
        let priors = Vec::from_iter(dependents.iter().map(|&parameter| prior(space, parameter, &mode.point)));
        let variances = variances_given_hyperparameters(space, &mode.laplace);
        let shares = Vec::from_iter(priors.iter().zip(variances).map(|(prior, own)| 1.0 - prior.precision * own));
        let member = |((&parameter, prior), weight): ((&usize, Normal), f64)| {
            let (precision, centre) = (weight * prior.precision, mode.laplace.centre[parameter]);
            Member { parameter, precision, shift: precision * centre + prior.precision * (centre - prior.mean) }
        };
        Self(dependents.iter().zip(priors).zip(weights(&shares)).map(member).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Without the members of the linear block, which the search integrates out exactly.
    pub(super) fn outside_block(mut self, space: &Space) -> Self {
        self.0.retain(|member| !space.linear().contains(&member.parameter));
        self
    }

    fn conditionals<'a>(&'a self, space: &'a Space, point: &'a [f64]) -> impl Iterator<Item = (&'a Member, Normal)> {
        self.0.iter().map(move |member| (member, member.conditional(prior(space, member.parameter, point))))
    }

    /// How many of the members the data determine, in effect.
    pub(super) fn determined(&self, space: &Space, point: &[f64]) -> f64 {
        self.conditionals(space, point).map(|(member, own)| member.precision / own.precision).sum()
    }

    /// The sum of the logarithms of the conditional sds, which is also the log Jacobian of the standard scores.
    pub fn log_volume(&self, space: &Space, point: &[f64]) -> f64 {
        self.conditionals(space, point).fold(0.0, |sum, (_, own)| sum - 0.5 * own.precision.ln())
    }

    /// On the declared scale.
    pub(super) fn add_volume_gradient(&self, space: &Space, point: &[f64], gradient: &mut [f64]) {
        self.0.iter().for_each(|member| member.add_gradient(space, point, [0.0, 1.0], gradient));
    }

    /// Puts each member's standard score in place of its unconstrained coordinate.
    pub(super) fn standardised(&self, space: &Space, unconstrained: &[f64]) -> Vec<f64> {
        let (mut scores, point) = (unconstrained.to_vec(), space.constrain(unconstrained));
        for (&Member { parameter, .. }, own) in self.conditionals(space, &point) {
            scores[parameter] = (unconstrained[parameter] - own.mean) * own.precision.sqrt();
        }
        scores
    }

    /// The inverse of `standardised`.
    pub(super) fn unconstrained(&self, space: &Space, mut values: Vec<f64>) -> Vec<f64> {
        let mut point = if self.is_empty() { Vec::new() } else { space.constrain(&values) };
        for member @ &Member { parameter, .. } in &self.0 {
            let own = member.conditional(prior(space, parameter, &point));
            values[parameter] = own.mean + values[parameter] / own.precision.sqrt();
            point[parameter] = space.transforms[parameter].constrain(values[parameter]);
        }
        values
    }

    /// Turns the gradient of a log density of the unconstrained coordinates into that of the standardised ones.
    pub(super) fn standardise_gradient(&self, space: &Space, unconstrained: &[f64], point: &[f64], slopes: &mut [f64]) {
        let mut declared = vec![0.0; point.len()];
        let carried = |declared: f64, parameter: usize| match declared {
            0.0 => 0.0,
            _ => declared * space.transforms[parameter].slope(unconstrained[parameter]),
        };
        for member @ &Member { parameter, .. } in self.0.iter().rev() {
            let own = member.conditional(prior(space, parameter, point));
            let slope = slopes[parameter] + carried(std::mem::take(&mut declared[parameter]), parameter);
            member.add_gradient(
                space,
                point,
                [slope, 1.0 + slope * (unconstrained[parameter] - own.mean)],
                &mut declared,
            );
            slopes[parameter] = slope / own.precision.sqrt();
        }
        declared.into_iter().enumerate().for_each(|(parameter, slope)| slopes[parameter] += carried(slope, parameter));
    }

    /// A Gaussian in the standardised coordinates, to first order.
    pub(super) fn standardised_gaussian(&self, space: &Space, laplace: &Laplace) -> Laplace {
        const STEP: f64 = 1e-5;
        if self.is_empty() {
            return laplace.clone();
        }
        let (centre, mut spread) =
            (self.standardised(space, &laplace.centre), Mat::zeros(space.dimension(), space.dimension()));
        for (index, axis) in laplace.root.col_iter().enumerate() {
            let moved = Vec::from_iter((ColRef::from_slice(&laplace.centre) + STEP * axis).iter().copied());
            let change = ColRef::from_slice(&self.standardised(space, &moved)) - ColRef::from_slice(&centre);
            spread.col_mut(index).copy_from(change / STEP);
        }
        Laplace::new(centre, spread.as_ref())
    }
}

/// For each dependent parameter. One that is itself a hyperparameter is given only those that depend on nothing.
fn variances_given_hyperparameters(space: &Space, laplace: &Laplace) -> Vec<f64> {
    let (dependents, hyperparameters) = (space.density.dependents(), space.density.hyperparameters());
    let (middle, top): (Vec<usize>, Vec<usize>) = hyperparameters.iter().partition(|one| dependents.contains(one));
    let leaves = dependents.iter().copied().filter(|one| !hyperparameters.contains(one));
    let order: Vec<usize> = top.iter().copied().chain(middle).chain(leaves).collect();
    let (root, mut variances) = (laplace.select(&order).root, vec![0.0; space.dimension()]);
    for (row, &parameter) in order.iter().enumerate() {
        let given = if row < hyperparameters.len() { top.len() } else { hyperparameters.len() };
        variances[parameter] = root.get(row, given..).squared_norm_l2();
    }
    dependents.iter().map(|&parameter| variances[parameter]).collect()
}

/// The data's precisions as multiples of the priors', from the shares of the variances that the data take away.
/// Weak data give negative shares by chance. Those become zero, and the others shrink so that the sum stays.
fn weights(shares: &[f64]) -> Vec<f64> {
    let wanted: f64 = shares.iter().map(|share| share.max(-1.0)).sum();
    let odds = Vec::from_iter(shares.iter().map(|share| share.max(0.0) / (1.0 - share).max(1e-15)));
    let (mut low, mut high) = (0.0_f64, 1.0);
    for _ in 0..30 {
        let factor = low.midpoint(high);
        let total: f64 = odds.iter().map(|odds| factor * odds / (1.0 + factor * odds)).sum();
        if total < wanted { low = factor } else { high = factor }
    }
    odds.into_iter().map(|odds| high * odds).collect()
}
