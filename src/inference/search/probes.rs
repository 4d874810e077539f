//! Places near which a second mode is likely, judged from a known one.
//!
//! A climb from a random start takes dozens of costly evaluations. For a few each, these probes cover the usual ways
//! in which a model has two explanations: one parameter at another order of magnitude, two that trade places, and a
//! sign that the data cannot see.

use rayon::prelude::*;

use super::Mode;
use super::profile::Profile;
use super::quadratic::Spot;
use crate::inference::space::{Space, Transform};

/// The most steps along a ray.
const MOST_STEPS: usize = 8;

/// A ray ends when it has fallen this far below the mode.
const HOPELESS_DROP: f64 = 150.0;

/// A place less far below the mode than this may lead to a rival once the other parameters adjust.
const PROMISING_DROP: f64 = 40.0;

/// The squared distance, in standard deviations, within which a place belongs to the mode itself.
const OWN_FLANK: f64 = 16.0;

enum Probe {
    /// Steps of this length along one coordinate.
    Ray(usize, f64),
    Point(Vec<f64>),
}

/// Spots that are worth a climb, the highest first.
pub(super) fn rivals(space: &Space, profile: &Profile, mode: &Mode) -> Vec<Spot> {
    let top = mode.height(space);
    let follow = |probe: Probe| match probe {
        Probe::Ray(index, step) => along_ray(profile, mode, top, index, step),
        Probe::Point(point) => {
            let place = space.place(&point);
            let is_new = space.log_prior(&point).is_finite() && mode.squared_distance(&place) > OWN_FLANK;
            is_new.then(|| profile.spot(&place)).filter(|spot| top - spot.height < PROMISING_DROP)
        }
    };
    let mut spots: Vec<Spot> = probes(space, mode).into_par_iter().with_max_len(1).filter_map(follow).collect();
    spots.retain(|spot| mode.squared_distance(&profile.place(spot)) > OWN_FLANK);
    spots.sort_by(|one, other| other.height.total_cmp(&one.height));
    spots
}

fn probes(space: &Space, mode: &Mode) -> Vec<Probe> {
    let (coordinates, sds) = (space.density.coordinates(), mode.sds());
    let mut probes = Vec::new();
    for (index, coordinate) in coordinates.iter().enumerate().filter(|(_, coordinate)| !coordinate.linear) {
        let mut mirrored = mode.point.clone();
        mirrored[index] *= -1.0;
        probes.push(Probe::Point(mirrored));
        if !coordinate.costly {
            continue;
        }
        let least = if matches!(space.transforms[index], Transform::Line { .. }) { 0.5 } else { 1.3 };
        let step = (4.0 * sds[index]).max(least);
        probes.extend([step, -step].map(|step| Probe::Ray(index, step)));
        for other in (0..index).filter(|&other| coordinates[other].costly) {
            let mut swapped = mode.point.clone();
            swapped.swap(index, other);
            probes.push(Probe::Point(swapped));
        }
    }
    probes
}

/// The highest spot on a ray beyond where the descent first eases. Below a lone mode it only steepens.
fn along_ray(profile: &Profile, mode: &Mode, top: f64, index: usize, step: f64) -> Option<Spot> {
    let (mut place, mut height, mut last_fall) = (mode.place.clone(), top, 0.0);
    let mut best: Option<Spot> = None;
    for _ in 0..MOST_STEPS {
        place[index] += step;
        let spot = profile.spot(&place);
        let (fall, drop) = (height - spot.height, top - spot.height);
        let eases = fall < 0.0 || (fall < 0.5 * last_fall && drop < PROMISING_DROP);
        (place, height, last_fall) = (profile.place(&spot), spot.height, fall);
        if eases && best.as_ref().is_none_or(|best| best.height < height) {
            best = Some(spot);
        }
        // Towards a bound where the likelihood is flat, the density falls with the transform's slope and no faster.
        let is_tail = drop > 0.0 && (fall - step.abs()).abs() < 0.3 * step.abs() && step.abs() > 3.0;
        if drop > HOPELESS_DROP || is_tail {
            break;
        }
    }
    best
}
