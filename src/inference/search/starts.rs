//! Where climbs start: the priors' medians, then by turns the best of several draws from the priors,
//! and places spread more widely than the priors, since data can overrule them.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::profile::Profile;
use super::quadratic::Spot;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::space::{Space, Transform};

/// Draws from the priors for each start that is chosen among them.
const SCREENED: usize = 8;

/// Rejected places in a row after which the search gives up.
const MOST_REJECTED: usize = 300;

/// How far the widely spread starts reach, in standard deviations of the prior in unconstrained space.
const REACH: f64 = 3.5;

pub(super) struct Starts<'a, 'd> {
    space: &'a Space<'d>,
    profile: &'a Profile<'a, 'd>,
    /// The last of an additive recurrence, which fills the unit cube more evenly than random points do.
    fractions: [Vec<f64>; 2],
    strides: Vec<f64>,
    taken: usize,
    any_accepted: bool,
}

impl<'a, 'd> Starts<'a, 'd> {
    pub fn new(space: &'a Space<'d>, profile: &'a Profile<'a, 'd>, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let fractions = [(); 2].map(|()| (0..space.dimension()).map(|_| random.random()).collect());
        let primes = (2u32..).filter(|&number| (2..=number.isqrt()).all(|divisor| number % divisor != 0));
        let strides = primes.take(space.dimension()).map(|prime| f64::from(prime).sqrt().fract()).collect();
        Self { space, profile, fractions, strides, taken: 0, any_accepted: false }
    }

    /// The middle and the width of a prior in unconstrained space. One so vague that its median is absurd
    /// is replaced by one around 1.
    fn extent(&self, index: usize) -> (f64, f64) {
        let spread = (self.quantile(index, 0.84) - self.quantile(index, 0.16)).abs() / 2.0;
        let (one, other) = (self.quantile(index, 1e-3), self.quantile(index, 1.0 - 1e-3));
        let median = self.quantile(index, 0.5);
        let is_usable = spread < 8.0 && median.abs() < 200.0;
        if is_usable { (median, spread) } else { (one.min(other).max(0.0).min(one.max(other)), 3.0) }
    }

    fn quantile(&self, index: usize, probability: f64) -> f64 {
        self.space.transforms[index].place(self.space.density.prior_quantile(index, probability))
    }

    fn centre(&self) -> Vec<f64> {
        (0..self.space.dimension()).map(|index| self.extent(index).0).collect()
    }

    fn next_place(&mut self, wide: bool) -> Vec<f64> {
        let fractions = &mut self.fractions[usize::from(wide)];
        fractions.iter_mut().zip(&self.strides).for_each(|(fraction, stride)| *fraction = (*fraction + stride).fract());
        let coordinate = |(index, &fraction): (usize, &f64)| {
            let (centre, spread) = self.extent(index);
            if wide && !matches!(self.space.transforms[index], Transform::Interval { .. }) {
                centre + REACH * spread.min(2.0) * (2.0 * fraction - 1.0)
            } else {
                self.quantile(index, 0.005 + 0.99 * fraction).clamp(centre - REACH * spread, centre + REACH * spread)
            }
        };
        self.fractions[usize::from(wide)].iter().enumerate().map(coordinate).collect()
    }

    fn next(&mut self) -> Result<Spot> {
        let mut rejected = 0;
        loop {
            let places = match self.taken {
                0 => vec![self.centre()],
                taken if taken % 2 == 1 => vec![self.next_place(true)],
                _ => (0..SCREENED).map(|_| self.next_place(false)).collect(),
            };
            self.taken += 1;
            rejected += places.len();
            let spots: Vec<_> = places.par_iter().map(|place| self.profile.spot(place)).collect();
            let best = spots.into_iter().max_by(|one, other| one.height.total_cmp(&other.height)).unwrap_or_default();
            self.any_accepted |= best.height.is_finite();
            if best.height.is_finite() || self.any_accepted && rejected > 2 * SCREENED {
                return Ok(best);
            } else if rejected > MOST_REJECTED {
                return Err(self.nowhere_to_start());
            }
        }
    }

    pub fn take(&mut self, count: usize) -> Result<Vec<Spot>> {
        (0..count).map(|_| self.next()).collect()
    }

    pub fn nowhere_to_start(&self) -> Diagnostic {
        let point = self.space.point(&self.centre());
        let error = match self.space.with_evaluator(|evaluator| evaluator.log_likelihood(&point)) {
            Err(rejection) => rejection.diagnostic,
            Ok(_) => Diagnostic::input("the posterior density is not a finite number at the priors' medians"),
        };
        error.hint(format!(
            "the fit cannot start: neither the priors' medians nor {MOST_REJECTED} points around them have a \
             likelihood; give priors that keep to the values the model allows"
        ))
    }
}
