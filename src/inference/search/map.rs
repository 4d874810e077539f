//! The maximum of the posterior on the declared scale, which may lie on a bound.

use rayon::prelude::*;

use super::Mode;
use super::ascent::{Ending, Summit, ascend};
use super::profile::{Profile, Scale};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::inference::space::{Space, Transform};

const TOLERANCE: f64 = 1e-6;

/// Enough to tell which parameters are heading for a bound.
const FIRST_TOLERANCE: f64 = 1e-3;

/// Without the Jacobian the modes can change order, but not from this far behind.
const CONTENDING: f64 = 30.0;

#[derive(Clone, Debug)]
pub(crate) struct Maximum {
    pub point: Vec<f64>,
    /// From the curvature. On a bound, the distance over which the density falls off from it.
    pub standard_errors: Vec<f64>,
    pub on_bound: Vec<bool>,
    pub log_posterior: f64,
    /// Why it cannot be trusted to be a maximum.
    pub doubt: Option<Diagnostic>,
}

/// The highest of the maxima near `modes`.
pub(crate) fn maximise(space: &Space, modes: &[Mode]) -> Result<Maximum> {
    let highest = modes.iter().map(|mode| mode.log_posterior).fold(f64::NEG_INFINITY, f64::max);
    let contenders = modes.par_iter().filter(|mode| mode.log_posterior > highest - CONTENDING);
    let maxima: Vec<_> = contenders.map(|mode| refine(space, mode)).collect();
    let best = maxima.into_iter().max_by(|one, other| one.log_posterior.total_cmp(&other.log_posterior));
    best.filter(|best| best.log_posterior.is_finite())
        .ok_or_else(|| Diagnostic::failure("the search found no point with a finite posterior density"))
}

fn refine(space: &Space, mode: &Mode) -> Maximum {
    let mut pinned = vec![None; space.dimension()];
    let mut place = mode.place.clone();
    let mut tolerance = FIRST_TOLERANCE;
    loop {
        let profile = Profile::pinning(space, Scale::Declared, &pinned);
        let steps = Some(profile.steps_for(&mode.covariance));
        let summit = ascend(&profile, profile.spot(&place), steps, tolerance, &|_, _| false);
        place = profile.place(&summit.spot);
        let mut height = summit.spot.height;
        let mut pinned_more = false;
        for index in 0..place.len() {
            if let (None, Some(edge)) = (pinned[index], edge(space, &profile, mode, (&place, height), index)) {
                (place[index], height) = edge;
                (pinned[index], pinned_more) = (Some(edge.0), true);
            }
        }
        if !pinned_more && tolerance == TOLERANCE {
            return describe(space, &profile, mode, &profile.persist(summit, TOLERANCE), &pinned);
        }
        tolerance = TOLERANCE;
    }
}

/// The place and height of a parameter's bound, if the climb was heading there and it is no lower.
fn edge(space: &Space, profile: &Profile, mode: &Mode, top: (&[f64], f64), index: usize) -> Option<(f64, f64)> {
    let (mut place, height) = (top.0.to_vec(), top.1);
    let travelled = place[index] - mode.place[index];
    let is_heading = match space.transforms[index] {
        Transform::Line { .. } => false,
        Transform::HalfLine { .. } => travelled < -2.0,
        Transform::Interval { .. } => travelled * place[index].signum() > 2.0,
    };
    // The bound itself may have no likelihood, as a variance of zero has none.
    let candidates = [f64::INFINITY.copysign(travelled), place[index] + 10f64.copysign(travelled), place[index]];
    let mut evaluated = candidates.into_iter().filter(|_| is_heading).map(|candidate| {
        place[index] = candidate;
        (candidate, space.with_evaluator(|evaluator| profile.height(evaluator, &place)))
    });
    evaluated.find(|edge| edge.1.is_finite()).filter(|edge| edge.1 > height - TOLERANCE)
}

fn describe(space: &Space, profile: &Profile, mode: &Mode, summit: &Summit, pinned: &[Option<f64>]) -> Maximum {
    let (place, covariance) = (profile.place(&summit.spot), profile.covariance(summit));
    let point = space.point(&place);
    let standard_error = |index: usize| match pinned[index] {
        // The mode with the Jacobian is one sd from the bound for an exponential, and one scale for a half-normal.
        Some(_) => (mode.point[index] - point[index]).abs(),
        None => covariance[index][index].sqrt() * space.transforms[index].log_slope(place[index]).exp(),
    };
    let is_pole = |index: &usize| {
        let bound = pinned[*index]
            .map(|edge| space.transforms[*index].value(f64::INFINITY.copysign(edge - mode.place[*index])));
        bound.is_some_and(|bound| space.density.log_prior(*index, bound) == f64::INFINITY)
    };
    let poles: Vec<_> =
        (0..place.len()).filter(is_pole).map(|index| &space.density.coordinates()[index].name).collect();
    let doubt = if !poles.is_empty() {
        Some(format!("the posterior has no maximum: the prior of {} is infinite at its bound", quoted_list(poles)))
    } else if profile.has_converged(summit) {
        None
    } else if summit.ending == Ending::OutOfIterations {
        Some("the search for the maximum was still climbing when it ran out of iterations".to_owned())
    } else {
        Some("the search stopped where the posterior is flat, has a kink, or borders on rejected values".to_owned())
    };
    let advice = "the estimate and its standard errors are unreliable; `--method mcmc` needs no maximum";
    Maximum {
        standard_errors: (0..place.len()).map(standard_error).collect(),
        on_bound: pinned.iter().map(Option::is_some).collect(),
        log_posterior: summit.spot.height,
        doubt: doubt.map(|doubt| Diagnostic::warning(doubt).hint(advice)),
        point,
    }
}
