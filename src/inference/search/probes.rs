//! Points near which a second mode is likely, judged from a known one.
//!
//! A climb from a random start takes dozens of costly evaluations. For a few each, these probes cover the usual ways
//! in which a model has two explanations: one parameter at another order of magnitude, two that trade places, a
//! sign that the data cannot see, and whatever the model itself suggests, such as a source somewhere else.

use super::landscape::Trial;
use super::profile::Profile;
use crate::inference::Mode;
use crate::inference::space::{Space, Transform};

/// The most steps along a ray.
const MOST_STEPS: usize = 8;

/// The most probes of each kind, and the most climbs from them.
const MOST_PROBES: usize = 30;
const MOST_CLIMBS: usize = 4;

/// A ray ends when it has fallen this far below the mode.
const HOPELESS_DROP: f64 = 150.0;

/// A point less far below the mode than this may lead to a rival once the other parameters adjust.
const PROMISING_DROP: f64 = 40.0;

/// The squared distance, in standard deviations, within which a point belongs to a mode.
const OWN_FLANK: f64 = 16.0;

enum Probe {
    /// Steps of this length along one unconstrained coordinate.
    Ray(usize, f64),
    Point(Vec<f64>),
}

/// Trials that are worth a climb, with their gradients.
pub(super) fn rivals(profile: &Profile, mode: &Mode, known: &[Mode], seed: u64) -> Vec<Trial> {
    let space = profile.space;
    let is_new = |point: &[f64]| {
        let unconstrained = space.unconstrain_nonlinear(point);
        space.log_prior(point).is_finite()
            && known.iter().all(|mode| mode.marginal.squared_distance(&unconstrained) > OWN_FLANK)
    };
    let follow = |probe: &Probe| match probe {
        Probe::Ray(index, step) => along_ray(profile, mode, *index, *step),
        Probe::Point(point) if is_new(point) => {
            profile.trial(point, f64::INFINITY).filter(|trial| mode.log_marginal - trial.log_density < PROMISING_DROP)
        }
        Probe::Point(_) => None,
    };
    let mut trials: Vec<Trial> =
        space.map(&probes(space, mode), profile.seconds(), follow).into_iter().flatten().collect();
    trials.retain(|trial| is_new(&trial.point));
    trials.sort_by(|one, other| other.log_density.total_cmp(&one.log_density));
    let mut points = space.density.rivals(&mode.point, seed);
    points.extend(trials.into_iter().take(MOST_CLIMBS).map(|trial| trial.point));
    space
        .map(&points, profile.seconds(), |point| profile.trial(point, f64::NEG_INFINITY))
        .into_iter()
        .flatten()
        .collect()
}

fn probes(space: &Space, mode: &Mode) -> Vec<Probe> {
    let (coordinates, sds) = (space.density.coordinates(), mode.laplace.sds());
    let changed = |change: &dyn Fn(&mut [f64])| {
        let mut point = mode.point.clone();
        change(&mut point);
        Probe::Point(point)
    };
    let independent = || (0..sds.len()).filter(|index| !space.density.dependents().contains(index));
    let signed = independent().filter(|&index| !coordinates[index].linear && coordinates[index].lower < 0.0);
    let mirrored = signed.map(|index| changed(&|point| point[index] *= -1.0));
    let costly = || independent().filter(|&index| coordinates[index].costly);
    let rays = costly().flat_map(|index| {
        let least = if matches!(space.transforms[index], Transform::Line { .. }) { 0.5 } else { 1.3 };
        [1.0, -1.0].map(|sign| Probe::Ray(index, sign * (4.0 * sds[index]).max(least)))
    });
    let pairs =
        costly().flat_map(|index| costly().take_while(move |&other| other < index).map(move |other| (index, other)));
    let swapped = pairs.map(|(index, other)| changed(&|point| point.swap(index, other)));
    rays.take(MOST_PROBES).chain(mirrored.take(MOST_PROBES)).chain(swapped.take(MOST_PROBES)).collect()
}

/// The highest trial on a ray beyond where the descent first eases. Below a lone mode it only steepens.
fn along_ray(profile: &Profile, mode: &Mode, index: usize, step: f64) -> Option<Trial> {
    let (mut point, mut level, mut last_fall) = (mode.point.clone(), mode.log_marginal, 0.0);
    let mut best: Option<Trial> = None;
    for count in 1..=MOST_STEPS {
        point[index] = profile.space.transforms[index].constrain(mode.laplace.centre[index] + count as f64 * step);
        let Some(trial) = profile.trial(&point, f64::INFINITY) else { break };
        let (fall, drop) = (level - trial.log_density, mode.log_marginal - trial.log_density);
        let eases = fall < 0.0 || (fall < 0.5 * last_fall && drop < PROMISING_DROP);
        (point, level, last_fall) = (trial.point.clone(), trial.log_density, fall);
        if eases && best.as_ref().is_none_or(|best| best.log_density < level) {
            best = Some(trial);
        }
        // Towards a bound where the likelihood is flat, the density falls with the transform's slope and no faster.
        let is_tail = drop > 0.0 && (fall - step.abs()).abs() < 0.3 * step.abs() && step.abs() > 3.0;
        if drop > HOPELESS_DROP || is_tail {
            break;
        }
    }
    best
}
