//! The maximum of the posterior on the declared scale, which may lie on a bound.

use faer::{Col, Mat};

use super::climb::{Climb, Ending};
use super::curvature::Curvature;
use super::landscape::{Landscape, Trial};
use super::profile::{Goal, Profile};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::inference::mode::{Laplace, Mode};
use crate::inference::space::Space;

const TOLERANCE: f64 = 1e-6;

/// A parameter that has come this much nearer to a bound than the mode was is tried on the bound itself.
const APPROACH: f64 = 0.02;

/// The share of the foreseen way to the maximum that is gone at once. It must stop short of any bound.
const MOST_FORESEEN: f64 = 0.95;

/// Without the Jacobian the modes can change order, but not from this far behind.
const CONTENDING: f64 = 30.0;

const STALLED: &str = "the search stopped where the posterior is flat, has a kink, or borders on rejected values";
const ADVICE: &str = "the estimate and its standard errors are unreliable; `--method mcmc` needs no maximum";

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

/// The highest of the maxima near `modes`. Dependent priors leave none, so there it is the most massive mode itself.
pub(crate) fn maximise(space: &Space, modes: &[Mode]) -> Result<Maximum> {
    if let Some(mode) = modes.first().filter(|_| !space.density.dependents().is_empty()) {
        return Ok(marginal(space, mode));
    }
    let highest = modes.iter().map(|mode| mode.log_posterior).fold(f64::NEG_INFINITY, f64::max);
    let contenders: Vec<_> = modes.iter().filter(|mode| mode.log_posterior > highest - CONTENDING).collect();
    let maxima = space.map(&contenders, f64::INFINITY, |mode| refine(space, mode));
    let best = maxima.into_iter().flatten().max_by(|one, other| one.log_posterior.total_cmp(&other.log_posterior));
    best.ok_or_else(|| Diagnostic::failure("the search found no point with a finite posterior density"))
}

fn marginal(space: &Space, Mode { point, laplace, log_posterior, converged, .. }: &Mode) -> Maximum {
    let slopes = space.transforms.iter().zip(&laplace.centre).map(|(transform, &centre)| transform.slope(centre));
    Maximum {
        point: point.clone(),
        standard_errors: slopes.zip(laplace.sds()).map(|(slope, sd)| sd * slope.abs()).collect(),
        on_bound: vec![false; point.len()],
        log_posterior: *log_posterior,
        doubt: (!converged).then(|| Diagnostic::warning(STALLED).hint(ADVICE)),
    }
}

/// Climbs on scales that fold back at the bounds, where a maximum on a bound is one like any other.
fn refine(space: &Space, mode: &Mode) -> Option<Maximum> {
    let coordinates = space.density.coordinates();
    let folded = |&parameter: &usize| (parameter, space.transforms[parameter].folded_at(mode.point[parameter]));
    let (mut pinned, mut point) = (vec![false; space.dimension()], foreseen(space, mode));
    loop {
        let profile = Profile::new(
            space,
            Goal::Maximum,
            space.nonlinear.iter().filter(|&&one| !pinned[one]).map(folded).collect(),
        );
        let outer: Vec<usize> = profile.free[profile.range()].iter().map(|one| one.0).collect();
        let start = |point: &[f64]| profile.trial(point, f64::NEG_INFINITY);
        let first = start(&point).filter(|trial| pinned.contains(&true) || trial.log_posterior >= mode.log_posterior);
        let first = first.or_else(|| start(&mode.point).filter(|_| !pinned.contains(&true)))?;
        let mut climb = Climb::new(first.clone(), expected_curvature(&profile, mode, &outer, &first));
        let nearest_bound = |trial: &Trial, parameter: usize| {
            let is_near =
                |bound: &f64| (trial.point[parameter] - bound).abs() < APPROACH * (mode.point[parameter] - bound).abs();
            [coordinates[parameter].lower, coordinates[parameter].upper].into_iter().find(is_near)
        };
        let poles = |trial: &Trial| -> Vec<usize> {
            let is_pole = |parameter: usize, bound: f64| {
                space.density.log_prior_of(parameter, &with(&trial.point, parameter, bound)) == f64::INFINITY
            };
            (0..point.len()).filter(|&one| nearest_bound(trial, one).is_some_and(|bound| is_pole(one, bound))).collect()
        };
        // A curvature would be measured in vain if a parameter is about to be pinned.
        let is_at_top = climb.approach(&profile, TOLERANCE);
        if !(is_at_top && outer.iter().any(|&parameter| nearest_bound(&climb.trial, parameter).is_some())) {
            climb = climb.finish(&profile, TOLERANCE);
        }

        let mut top = (climb.trial.point.clone(), climb.trial.log_posterior);
        let (mut pinned_more, poles) = (false, poles(&climb.trial));
        for &(parameter, _) in &profile.free {
            let Some(bound) = nearest_bound(&climb.trial, parameter) else { continue };
            // The bound itself may have no likelihood, as a variance of zero has none.
            let value = top.0[parameter];
            let mut edges = [bound, bound + 1e-4 * (value - bound), value].into_iter().map(|value| {
                let point = with(&top.0, parameter, value);
                let log_likelihood = space.with_evaluator(|evaluator| evaluator.log_likelihood(&point));
                (log_likelihood.unwrap_or(f64::NAN) + space.log_prior(&point), point)
            });
            if let Some((level, point)) =
                edges.find(|edge| edge.0.is_finite()).filter(|edge| edge.0 > top.1 - TOLERANCE)
            {
                (top, pinned[parameter], pinned_more) = ((point, level), true, true);
            }
        }
        if !pinned_more {
            let climb = climb.finish(&profile, TOLERANCE).persist(&profile, TOLERANCE);
            return Some(describe(space, mode, &climb, &pinned, &poles));
        }
        point = top.0;
    }
}

/// Where the Gaussian at a mode puts the maximum once the Jacobian is taken out, as far as that is a short way.
fn foreseen(space: &Space, mode: &Mode) -> Vec<f64> {
    let Laplace { centre, root } = &mode.laplace;
    let pull = Col::from_fn(centre.len(), |index| space.transforms[index].log_slope_derivative(centre[index]));
    let (shift, mut point) = (root * (root.transpose() * pull), mode.point.clone());
    let share = 1.0 / shift.norm_max().max(1.0);
    for &parameter in &space.nonlinear {
        // A straight step on the declared scale, where a bound is a finite way off.
        point[parameter] -=
            MOST_FORESEEN * share * shift[parameter] * space.transforms[parameter].slope(centre[parameter]);
    }
    point
}

/// The curvature at a trial if the density were quadratic on the declared scale, as it is at the mode. Near a bound
/// most of what the mode's own coordinates show comes from their transforms.
fn expected_curvature(profile: &Profile, mode: &Mode, outer: &[usize], trial: &Trial) -> Option<Curvature> {
    let Laplace { centre, root } = mode.laplace.select(outer);
    let at_mode = Curvature::expected(root.as_ref())?;
    let (mut stretches, mut bends) = (Col::zeros(outer.len()), Col::zeros(outer.len()));
    for (position, &(parameter, folded)) in profile.free[profile.range()].iter().enumerate() {
        let (transform, here) = (profile.space.transforms[parameter], trial.coordinates[position]);
        stretches[position] = folded.slope(here) / transform.slope(centre[position]);
        bends[position] = -(stretches[position] * transform.log_slope_derivative(centre[position])).powi(2)
            - trial.gradient[position] * folded.log_slope_derivative(here);
    }
    Some(at_mode.carried(stretches.as_ref(), bends.as_ref()).unwrap_or(at_mode))
}

fn with(point: &[f64], parameter: usize, value: f64) -> Vec<f64> {
    let mut point = point.to_vec();
    point[parameter] = value;
    point
}

fn describe(space: &Space, mode: &Mode, climb: &Climb, pinned: &[bool], poles: &[usize]) -> Maximum {
    let (point, coordinates) = (climb.trial.point.clone(), space.density.coordinates());
    let spread = climb.curvature.as_ref().map_or_else(Mat::new, |curvature| curvature.spread(&climb.trial));
    let is_held =
        |index: usize| pinned[index] || [coordinates[index].lower, coordinates[index].upper].contains(&point[index]);
    // The mode of the mass is about one sd from the bound, for an exponential and for a half-normal.
    let standard_error = |index: usize| {
        if is_held(index) { (mode.point[index] - point[index]).abs() } else { spread.row(index).norm_l2() }
    };
    let doubt = if !poles.is_empty() {
        let names = quoted_list(poles.iter().map(|&index| &coordinates[index].name));
        Some(format!("the posterior has no maximum: the prior of {names} is infinite at its bound"))
    } else if climb.ending == Some(Ending::Converged) && climb.trial.is_settled {
        None
    } else if climb.ending == Some(Ending::OutOfIterations) {
        Some("the search for the maximum was still climbing when it ran out of iterations".to_owned())
    } else {
        Some(STALLED.to_owned())
    };
    Maximum {
        standard_errors: (0..point.len()).map(standard_error).collect(),
        on_bound: (0..point.len()).map(is_held).collect(),
        log_posterior: climb.trial.log_posterior,
        doubt: doubt.map(|doubt| Diagnostic::warning(doubt).hint(ADVICE)),
        point,
    }
}
