//! Narrow ridges of the posterior along which the likelihood does not change, so that only the priors end them.
//!
//! The mode's covariance gives a ridge's direction well, but not its length if it bends. So the likelihood is followed
//! along it: straight in the parameters, as when only a sum is known, then in their logarithms, as for a product, and
//! then with one parameter fitted anew, which follows any bend that one parameter can make up for.

use std::collections::BTreeSet;

use super::peak::{Local, Parabola, Peak};
use crate::analysis::fit::Sensitivity;
use crate::diagnostic::{Diagnostic, listed_by_group};

/// The inflation of a parameter's variance from which it lies on a narrow ridge.
const NARROW: f64 = 10.0;

/// The likelihood is flat where it gives less than this share of the priors' curvature,
pub(super) const FLAT_SHARE: f64 = 0.15;

/// and changes by less than this over one of their standard deviations, or a factor of e if that is less.
pub(super) const FLAT_SLOPE: f64 = 0.35;

/// A ridge that the priors alone would make this many times longer is ended by the data.
const SHORTENED: f64 = 30.0;

/// The correlation with the leading parameter from which another is plainly on its ridge,
const BOUND_TO: f64 = 0.9;

/// and from which it moves with it, if it is tied to the others at all.
const MOVING: f64 = 0.3;

/// A bend is followed on ridges this narrow, for this share of a parameter's value, in so many evaluations a side.
const VERY_NARROW: f64 = 30.0;
const BENT_REACH: f64 = 0.4;
const REFITS: usize = 7;

/// A loss of log-likelihood that is none, over so short a reach.
const NO_LOSS: f64 = 0.03;

/// The parameters on such ridges.
pub(super) fn inseparable(peak: &Peak) -> Vec<usize> {
    let marginals = &peak.marginals;
    let mut leads: Vec<usize> = (0..marginals.len()).filter(|&index| marginals[index].inflation > NARROW).collect();
    leads.retain(|&index| !peak.is_in_hierarchy(index));
    leads.sort_by(|&one, &other| marginals[other].inflation.total_cmp(&marginals[one].inflation));
    let (mut found, mut followed) = (BTreeSet::new(), BTreeSet::new());
    for lead in leads {
        if found.contains(&lead) || followed.contains(&lead) {
            continue;
        }
        let ridge = Ridge::new(peak, lead);
        followed.extend(ridge.moving.iter().copied().filter(|&index| ridge.direction[index].abs() > 0.99));
        if ridge.is_flat() {
            found.extend(ridge.moving);
        }
    }
    found.into_iter().collect()
}

/// Whether a parameter that the data press against zero only follows a ridge. Its transform keeps its mode off zero,
/// so it makes the likelihood slope wherever it is taken.
fn is_dragged(local: &Local, correlation: f64) -> bool {
    correlation.abs() < BOUND_TO && local.prior_slope > 0.7 && local.step / local.value > 0.7
}

struct Ridge<'a, 'd> {
    peak: &'a Peak<'a, 'd>,
    lead: usize,
    /// How the parameters follow the lead, in standard deviations of each.
    direction: Vec<f64>,
    moving: Vec<usize>,
    /// The standard deviation that the priors alone would give it, in multiples of `direction`.
    length: f64,
}

impl<'a, 'd> Ridge<'a, 'd> {
    fn new(peak: &'a Peak<'a, 'd>, lead: usize) -> Self {
        let marginals = &peak.marginals;
        let direction: Vec<f64> = (0..marginals.len()).map(|index| peak.correlation(lead, index)).collect();
        let moves = |&index: &usize| {
            let (local, part) = (&marginals[index], direction[index]);
            part.abs() > MOVING && local.inflation > 2.0 && !is_dragged(local, part) && !peak.is_in_hierarchy(index)
        };
        let curvature: f64 =
            marginals.iter().zip(&direction).map(|(local, part)| local.prior_share.max(0.0) * part * part).sum();
        Self {
            peak,
            lead,
            moving: (0..direction.len()).filter(moves).collect(),
            direction,
            length: curvature.sqrt().recip(),
        }
    }

    fn is_flat(&self) -> bool {
        // At the mode the likelihood's slope is minus the priors', give or take the search's tolerance.
        let is_candidate = self.moving.len() > 1 && self.length < SHORTENED && self.prior_slope(false).abs() < 1.0;
        let is_straight = |logarithms| self.is_straight_and_flat(logarithms) == Some(true);
        is_candidate && (is_straight(true) || is_straight(false) || self.is_bent_and_flat())
    }

    /// That of the parameters that are `dragged`, or of the others.
    fn prior_slope(&self, dragged: bool) -> f64 {
        let parts = self.peak.marginals.iter().zip(&self.direction);
        parts
            .filter(|(local, part)| is_dragged(local, **part) == dragged)
            .map(|(local, part)| local.prior_slope * part)
            .sum()
    }

    fn is_positive(&self, index: usize) -> bool {
        self.peak.space.density.coordinates()[index].lower == 0.0
    }

    /// The multiple of `direction` that would change a parameter by as much as its value.
    fn room(&self, index: usize) -> f64 {
        let local = &self.peak.marginals[index];
        (local.value / (self.direction[index] * local.step)).abs()
    }

    fn is_straight_and_flat(&self, logarithms: bool) -> Option<bool> {
        let marginals = &self.peak.marginals;
        // A parameter that could as well be zero has no logarithm.
        let has_sign = |local: &Local| local.value.abs() > 2.0 * local.conditional_sd();
        let is_logged = |index: usize| logarithms && (self.is_positive(index) || has_sign(&marginals[index]));
        let limit = |index: usize| match is_logged(index) {
            true => Some(self.room(index)),
            false => self.is_positive(index).then(|| 0.7 * self.room(index)),
        };
        let reach = (0..marginals.len()).filter_map(limit).fold(self.length, f64::min);
        let at = |side: f64| {
            let moved = |(index, local): (usize, &Local)| {
                let change = side * reach * self.direction[index] * local.step;
                if is_logged(index) { local.value * (change / local.value).exp() } else { local.value + change }
            };
            Some([side, self.peak.gain(&marginals.iter().enumerate().map(moved).collect::<Vec<_>>())?])
        };
        let ahead = at(1.0).filter(|[_, gain]| gain.abs() < 2.0)?;
        let Parabola { slope, curvature } = Parabola::through(at(-1.0)?, ahead);
        let least_slope = slope.abs().min((slope + reach * self.prior_slope(true)).abs());
        Some(curvature.abs() < FLAT_SHARE && least_slope < FLAT_SLOPE)
    }

    fn is_bent_and_flat(&self) -> bool {
        let marginals = &self.peak.marginals;
        let others = self.moving.iter().copied().filter(|&index| index != self.lead);
        let partner = others.max_by(|&one, &other| self.direction[one].abs().total_cmp(&self.direction[other].abs()));
        let Some(partner) = partner.filter(|_| marginals[self.lead].inflation > VERY_NARROW) else { return false };
        let positive = self.moving.iter().filter(|&&index| self.is_positive(index));
        let reach = positive.map(|&index| BENT_REACH * self.room(index)).fold(self.length / 2.0, f64::min);
        // Over a small part of the posterior's own width, any likelihood is flat.
        reach > 0.3
            && [reach, -reach].into_iter().all(|steps| {
                let mut point = self.peak.mode.point.clone();
                self.moving
                    .iter()
                    .for_each(|&index| point[index] += steps * self.direction[index] * marginals[index].step);
                self.refit(point, partner, NO_LOSS.min(0.1 * reach * reach)).is_some_and(|gain| gain < FLAT_SLOPE)
            })
    }

    /// The gain once a change in `partner` alone has restored the likelihood, by successive parabolas.
    fn refit(&self, mut point: Vec<f64>, partner: usize, tolerance: f64) -> Option<f64> {
        let (start, sd) = (point[partner], self.peak.marginals[partner].conditional_sd());
        let mut tried: Vec<[f64; 2]> = Vec::new();
        for _ in 0..REFITS {
            let offset = match tried[..] {
                [] => 0.0,
                [[_, gain]] => (-2.0 * gain).sqrt(),
                [[one, _], [other, _]] => -(one + other),
                [[best, top], second, third, ..] => {
                    let from_best = |[offset, gain]: [f64; 2]| [offset - best, gain - top];
                    let Parabola { slope, curvature } = Parabola::through(from_best(second), from_best(third));
                    // Near its own top, there is no more to regain.
                    let hope = slope * slope / (2.0 * curvature);
                    (curvature > 0.0 && hope > -0.2 * top).then(|| best + slope / curvature)?
                }
            };
            point[partner] = start + offset * sd;
            let gain = self.peak.gain(&point)?;
            if gain > -tolerance {
                return Some(gain);
            }
            tried.push([offset, gain]);
            tried.sort_by(|one, other| other[1].total_cmp(&one[1]));
        }
        None
    }
}

/// `settling` are the priors of these parameters that drive the estimates.
pub(super) fn warning(names: &[String], settling: &[&Sensitivity]) -> Option<Diagnostic> {
    names.first()?;
    let mut message = format!(
        "the data cannot tell {} apart: they can change together without changing the likelihood",
        listed_by_group(names)
    );
    if let Some(strongest) = settling.iter().max_by(|one, other| one.strength().total_cmp(&other.strength())) {
        message += &format!("; {}", strongest.describe());
    }
    Some(
        Diagnostic::warning(message)
            .hint("only the priors settle them; pin one with `let`, or give it an informed prior"),
    )
}
