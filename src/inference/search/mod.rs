//! The search for a posterior's modes.

mod ascent;
mod map;
mod probes;
mod profile;
mod quadratic;
mod starts;

use std::f64::consts::TAU;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::matrix::{Cholesky, Matrix, dot, moved};
use super::space::Space;
use crate::diagnostic::Result;
use ascent::{Ending, ascend};
pub(crate) use map::maximise;
use profile::{Profile, Scale};
use quadratic::{Spot, Surface};
use starts::Starts;

/// A gain in log density that is not worth a further step when the aim is to sample.
const TOLERANCE: f64 = 0.02;

/// A mode of the density in unconstrained space.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mode {
    /// On the declared scale.
    pub point: Vec<f64>,
    pub place: Vec<f64>,
    /// The inverse curvature, in unconstrained space.
    pub covariance: Matrix,
    /// The log-likelihood plus the log prior.
    pub log_posterior: f64,
    /// Laplace's approximation to the logarithm of the mass around it.
    pub log_mass: f64,
    /// If not, this is only the highest point that a climb reached.
    pub converged: bool,
}

impl Mode {
    /// Standard deviations in unconstrained space.
    pub fn sds(&self) -> Vec<f64> {
        self.covariance.iter().enumerate().map(|(index, row)| row[index].sqrt()).collect()
    }

    /// The squared Mahalanobis distance of a place.
    pub fn squared_distance(&self, place: &[f64]) -> f64 {
        let scores = Cholesky::of_covariance(&self.covariance).forward(&moved(place, -1.0, &self.place));
        dot(&scores, &scores)
    }

    /// Gives standard normal numbers this mode's covariance.
    pub fn deviation(&self, normals: Vec<f64>) -> Vec<f64> {
        super::matrix::times(&Cholesky::of_covariance(&self.covariance).0, &normals)
    }

    /// Half the logarithm of the covariance's determinant.
    pub fn log_volume(&self) -> f64 {
        Cholesky::of_covariance(&self.covariance).log_determinant()
    }

    /// Each mode's share of their total mass.
    pub fn shares(modes: &[Self]) -> Vec<f64> {
        let most = modes.iter().map(|mode| mode.log_mass).fold(f64::NEG_INFINITY, f64::max);
        let total: f64 = modes.iter().map(|mode| (mode.log_mass - most).exp()).sum();
        modes.iter().map(|mode| (mode.log_mass - most).exp() / total).collect()
    }

    fn height(&self, space: &Space) -> f64 {
        self.log_posterior + space.log_jacobian(&self.place)
    }
}

/// The mode above a spot. `None` if the spot is rejected, or the climb is heading for a known mode.
fn climb(space: &Space, start: Spot, known: &[Mode]) -> Option<Mode> {
    if !start.height.is_finite() {
        return None;
    }
    let profile = Profile::new(space, Scale::Unconstrained);
    let is_heading_for = |mode: &Mode, spot: &Spot, aim: Option<&Spot>| {
        let (drop, expected) = (mode.height(space) - spot.height, mode.squared_distance(&profile.place(spot)) / 2.0);
        let on_its_flank = expected < 30.0 && (drop - expected).abs() < 0.5 + 0.3 * expected;
        let aims_at_it = aim.is_some_and(|aim| mode.squared_distance(&profile.place(aim)) < 9.0);
        mode.converged && drop > -TOLERANCE && (on_its_flank || aims_at_it)
    };
    let abandon = |spot: &Spot, aim: Option<&Spot>| known.iter().any(|mode| is_heading_for(mode, spot, aim));
    let mut summit = ascend(&profile, start, None, TOLERANCE, &abandon);
    if summit.ending == Ending::Abandoned {
        return None;
    }
    if known.iter().all(|mode| !mode.converged || mode.height(space) < summit.spot.height) {
        summit = profile.persist(summit, TOLERANCE);
    }
    let (place, covariance) = (profile.place(&summit.spot), profile.covariance(&summit));
    let log_volume = Cholesky::of_covariance(&covariance).log_determinant() + place.len() as f64 / 2.0 * TAU.ln();
    Some(Mode {
        point: space.point(&place),
        log_posterior: summit.spot.height - space.log_jacobian(&place),
        log_mass: summit.spot.height + log_volume,
        converged: profile.has_converged(&summit),
        place,
        covariance,
    })
}

/// As many starts as about half a second of counted work buys, within limits.
pub(crate) fn affordable_starts(space: &Space) -> usize {
    let outer = Profile::new(space, Scale::Unconstrained).outer_count() as f64;
    let inner = space.dimension() as f64 - outer;
    let seconds = 6.0 * (outer + 1.0) * (outer + 2.0) * (space.density.cost() + 3e-6 * inner * (inner + 3.0));
    ((0.6 / seconds) as usize).clamp(2, 24)
}

/// The distinct modes that `starts` climbs reach, the most massive first. Where they disagree, more are made.
pub(crate) fn find_modes(space: &Space, starts: usize, seed: u64) -> Result<Vec<Mode>> {
    let profile = Profile::new(space, Scale::Unconstrained);
    let mut source = Starts::new(space, &profile, seed);
    let (mut modes, mut probed) = (Vec::new(), Vec::new());
    let (mut made, mut wanted) = (0, starts);
    while made < wanted {
        // The size of a batch must not depend on the threads, since a climb knows the modes of earlier batches.
        let batch = if made == 0 { 1 } else { (wanted - made).min(if profile.is_costly() { 2 } else { 6 }) };
        let climbs = source.take(batch)?.into_par_iter().with_max_len(1);
        let found: Vec<_> = climbs.map(|start| climb(space, start, &modes)).collect();
        found.into_iter().flatten().for_each(|mode| admit(space, &mut modes, mode));
        if starts > 1 {
            probe_around_best(space, &profile, &mut modes, &mut probed);
        }
        made += batch;
        if starts > 1 && (modes.len() > 1 || modes.iter().all(|mode| !mode.converged)) {
            wanted = starts + (modes.len() * starts.min(4)).min(starts.max(12));
        }
    }
    modes.sort_by(|one, other| other.log_mass.total_cmp(&one.log_mass));
    // A climb that got stuck below a true mode tells nothing.
    let converged = modes.iter().filter(|mode| mode.converged);
    let highest = converged.map(|mode| mode.height(space)).fold(f64::NEG_INFINITY, f64::max);
    modes.retain(|mode| mode.converged || mode.height(space) > highest);
    if modes.is_empty() { Err(source.nowhere_to_start()) } else { Ok(modes) }
}

/// Climbs from the most promising probes around the highest mode, and again if that finds a higher one.
fn probe_around_best(space: &Space, profile: &Profile, modes: &mut Vec<Mode>, probed: &mut Vec<Vec<f64>>) {
    const MOST_PROBED: usize = 6;
    const MOST_CLIMBS: usize = 4;
    while probed.len() < MOST_PROBED {
        let best = modes.iter().max_by(|one, other| one.height(space).total_cmp(&other.height(space)));
        let Some(best) = best.filter(|best| probed.iter().all(|place| best.squared_distance(place) > 4.0)) else {
            return;
        };
        probed.push(best.place.clone());
        let is_new = |spot: &Spot| modes.iter().all(|mode| mode.squared_distance(&profile.place(spot)) > 9.0);
        let rivals: Vec<_> =
            probes::rivals(space, profile, best).into_iter().filter(is_new).take(MOST_CLIMBS).collect();
        let onward = |start| climb(space, start, modes);
        let found: Vec<_> = rivals.into_par_iter().with_max_len(1).filter_map(onward).collect();
        found.into_iter().for_each(|mode| admit(space, modes, mode));
    }
}

/// Adds a mode, unless it is a known one again. Then the higher stays.
fn admit(space: &Space, modes: &mut Vec<Mode>, mode: Mode) {
    let is_same = |known: &Mode| {
        let (there, back) = (known.squared_distance(&mode.place), mode.squared_distance(&known.place));
        there.max(back) < 4.0 || there.min(back) < 0.5 || !(known.converged || mode.converged)
    };
    let merit = |mode: &Mode| mode.height(space) + if mode.converged { 0.1 } else { 0.0 };
    match modes.iter().position(is_same) {
        Some(index) if merit(&mode) > merit(&modes[index]) => modes[index] = mode,
        Some(_) => {}
        None => modes.push(mode),
    }
}
