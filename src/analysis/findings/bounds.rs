//! A posterior that peaks at a bound of its prior. Zero is left out: it is usually a fact, and not a guess.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::erfc;

use super::peak::{Parabola, Peak};
use crate::analysis::{ParameterSummary, Summary};
use crate::diagnostic::{Diagnostic, in_words};
use crate::model::number;

/// A warning needs data that press this hard to be rarer than this, were the truth drawn from the prior.
const SURPRISING: f64 = 0.02;

/// The least variance in unconstrained space of a parameter that may be near its bound. A half-normal has 0.5.
const LEAST_VARIANCE: f64 = 0.2;

/// Standard errors by which a peak may seem to lie inside, and yet be on the bound.
const LEEWAY: f64 = 0.25;

pub(super) struct Pressed {
    pub parameter: usize,
    bound: f64,
    /// The chance of data that press as hard, if the prior is right.
    chance: f64,
}

pub(super) fn pressed(peak: &Peak, summary: &Summary) -> Vec<Pressed> {
    let of_parameter = |parameter: usize| {
        let (coordinate, value) = (&peak.space.density.coordinates()[parameter], peak.marginals[parameter].value);
        let bound =
            if value - coordinate.lower < coordinate.upper - value { coordinate.lower } else { coordinate.upper };
        if bound == 0.0 || !bound.is_finite() {
            return None;
        }
        let is_there = matches!(summary.parameters[parameter].1, ParameterSummary::Maximum { estimate, on_bound: true, .. }
            if (estimate - bound).abs() < (value - bound).abs());
        let is_near = peak.covariance[(parameter, parameter)] > LEAST_VARIANCE;
        let chance = is_near.then(|| chance_of_pressing(peak, parameter, bound)).flatten();
        chance.or(is_there.then_some(1.0)).map(|chance| Pressed { parameter, bound, chance })
    };
    (0..peak.marginals.len()).filter_map(of_parameter).collect()
}

/// `None` if the data put the peak inside.
fn chance_of_pressing(peak: &Peak, parameter: usize, bound: f64) -> Option<f64> {
    let local = &peak.marginals[parameter];
    let (distance, to_bound) = ((bound - local.value).abs(), (bound - local.value) / local.step);
    // Offsets are outward from the mode, in units of its distance from the bound.
    let at = |offset: f64| Some([offset, peak.gain_without_prior(parameter, offset * to_bound)?]);
    let Parabola { slope, curvature } = Parabola::through(at(-0.7)?, at(0.7)?);
    let prior_mass = distance * peak.log_prior(parameter, local.value).exp();
    // Data that hardly curve are taken to have a standard error of half the prior's width.
    let curvature = curvature.max((2.0 * prior_mass).powi(2));
    let (error, beyond) = (curvature.sqrt().recip(), (slope - curvature) / curvature.sqrt());
    // The normal loss function: the integral, over truths inside, of the chance of an estimate that far outside.
    let loss = (-beyond * beyond / 2.0).exp() / TAU.sqrt() - beyond * erfc(beyond / SQRT_2) / 2.0;
    (beyond > -LEEWAY && slope > 0.3).then_some(prior_mass * error * loss)
}

/// A warning for those that press hard, and a note for the others.
pub(super) fn remarks(pressed: &[Pressed], names: &[String]) -> [Option<Diagnostic>; 2] {
    let (hard, light): (Vec<_>, Vec<_>) = pressed.iter().partition(|one| one.chance < SURPRISING);
    let describe = |pressed: &[&Pressed], verb: &str| {
        let one =
            |one: &&Pressed| format!("`{}` {verb} its prior's bound at {}", names[one.parameter], number(one.bound));
        (!pressed.is_empty()).then(|| in_words(pressed.iter().map(one), 8))
    };
    let hint = "the data may want values beyond it; widen the prior unless they are impossible";
    [
        describe(&hard, "presses against").map(|message| Diagnostic::warning(message).hint(hint)),
        describe(&light, "is likeliest at").map(|message| Diagnostic::note(message).hint(hint)),
    ]
}
