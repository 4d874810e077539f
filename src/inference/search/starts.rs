//! Where climbs start: the priors' medians, then by turns points spread more widely than the priors, since data can
//! overrule them, and the best of several draws from the priors.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::landscape::Trial;
use super::profile::Profile;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::space::{Space, Transform};

/// Draws from the priors for each start that is chosen among them.
const SCREENED: usize = 8;

/// Rejected points in a row after which the search gives up.
const MOST_REJECTED: usize = 300;

/// How far the widely spread starts reach, in standard deviations of the prior in unconstrained space.
const REACH: f64 = 3.5;

/// How far the first start is from a median of zero, which is often a kink or a saddle.
const NUDGE: f64 = 1e-3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Starts {
    pub seed: u64,
    taken: usize,
    /// The points drawn so far from the priors, and more widely.
    drawn: [u32; 2],
    any_accepted: bool,
}

fn quantile(space: &Space, index: usize, probability: f64) -> f64 {
    space.transforms[index].unconstrain(space.density.prior_quantile(index, probability))
}

/// The middle and the width of a prior in unconstrained space. One so vague that its median is absurd
/// is replaced by one around 1.
fn extent(space: &Space, index: usize) -> (f64, f64) {
    let quantile = |probability| quantile(space, index, probability);
    let (median, spread) = (quantile(0.5), (quantile(0.84) - quantile(0.16)).abs() / 2.0);
    let (one, other) = (quantile(1e-3), quantile(1.0 - 1e-3));
    if spread < 8.0 && median.abs() < 200.0 {
        (median, spread)
    } else {
        (one.min(other).max(0.0).min(one.max(other)), 3.0)
    }
}

fn centre(space: &Space) -> Vec<f64> {
    let nudge = |index: usize| if matches!(space.transforms[index], Transform::Line { .. }) { NUDGE } else { 0.0 };
    space.constrain(&(0..space.dimension()).map(|index| extent(space, index).0 + nudge(index)).collect::<Vec<_>>())
}

impl Starts {
    pub fn new(seed: u64) -> Self {
        Self { seed, taken: 0, drawn: [0; 2], any_accepted: false }
    }

    /// From an additive recurrence, which fills the unit cube more evenly than random points do.
    fn next_point(&mut self, space: &Space, wide: bool) -> Vec<f64> {
        self.drawn[usize::from(wide)] += 1;
        let (count, mut random) = (self.drawn[usize::from(wide)], Xoshiro256PlusPlus::seed_from_u64(self.seed));
        let primes = (2u32..).filter(|&number| (2..=number.isqrt()).all(|divisor| number % divisor != 0));
        let coordinate = |(index, prime): (usize, u32)| {
            let fraction =
                (random.random::<[f64; 2]>()[usize::from(wide)] + f64::from(count) * f64::from(prime).sqrt()).fract();
            let (centre, spread) = extent(space, index);
            // Members that stray from their group by themselves lead to nothing new, and are slow to bring back.
            if space.density.dependents().contains(&index) {
                centre + NUDGE
            } else if wide && !matches!(space.transforms[index], Transform::Interval { .. }) {
                centre + REACH * spread.min(2.0) * (2.0 * fraction - 1.0)
            } else {
                quantile(space, index, 0.005 + 0.99 * fraction).clamp(centre - REACH * spread, centre + REACH * spread)
            }
        };
        space.constrain(&(0..space.dimension()).zip(primes).map(coordinate).collect::<Vec<_>>())
    }

    /// The points of which the next start is the best.
    fn next_points(&mut self, space: &Space) -> Vec<Vec<f64>> {
        self.taken += 1;
        match self.taken {
            1 => vec![centre(space)],
            taken if taken % 2 == 0 => vec![self.next_point(space, true)],
            _ => (0..SCREENED).map(|_| self.next_point(space, false)).collect(),
        }
    }

    /// `count` starts with their gradients, or fewer where the density is mostly zero.
    pub fn take(&mut self, profile: &Profile, count: usize) -> Result<Vec<Trial>> {
        let space = profile.space;
        let best = |points: &Vec<Vec<f64>>| {
            let screened =
                space.map(&points[..if points.len() > 1 { points.len() } else { 0 }], profile.seconds(), |point| {
                    profile.trial(point, f64::INFINITY)
                });
            let best =
                screened.into_iter().flatten().max_by(|one, other| one.log_density.total_cmp(&other.log_density));
            profile.trial(best.as_ref().map_or(&points[0], |best| &best.point), f64::NEG_INFINITY)
        };
        let (mut trials, mut tried) = (Vec::new(), 0);
        while trials.len() < count && !(self.any_accepted && tried > 2 * SCREENED * count) {
            if tried > MOST_REJECTED {
                return Err(nowhere_to_start(space));
            }
            let groups: Vec<_> = (trials.len()..count).map(|_| self.next_points(space)).collect();
            tried += groups.iter().map(Vec::len).sum::<usize>();
            trials.extend(space.map(&groups, profile.seconds(), best).into_iter().flatten());
            self.any_accepted |= !trials.is_empty();
        }
        Ok(trials)
    }
}

pub(super) fn nowhere_to_start(space: &Space) -> Diagnostic {
    let error = match space.with_evaluator(|evaluator| evaluator.log_likelihood(&centre(space))) {
        Err(rejection) => rejection.diagnostic,
        Ok(_) => Diagnostic::input("the posterior density or its slope is not a finite number at the priors' medians"),
    };
    error.hint(format!(
        "the fit cannot start: neither the priors' medians nor {MOST_REJECTED} points around them have a \
         likelihood; give priors that keep to the values the model allows"
    ))
}
