//! The search for a posterior's modes, as a state that is advanced in short rounds and can be saved between them.

mod climb;
mod curvature;
mod landscape;
mod map;
mod probes;
mod profile;
mod starts;

use std::f64::consts::TAU;

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::mode::{Laplace, Mode};
use super::pooling::Pooling;
use super::space::Space;
use crate::diagnostic::Result;
use climb::{Climb, Ending};
use curvature::Curvature;
use landscape::{Landscape, Trial};
pub(crate) use map::maximise;
use profile::Profile;
use starts::Starts;

/// A gain in log density that is not worth a further step when the aim is to sample.
const TOLERANCE: f64 = 0.02;

/// The counted time of a round for one climb, and the fewest iterations in it.
const ROUND_SECONDS: f64 = 0.5;
const LEAST_ITERATIONS: f64 = 2.0;

/// The counted time that the starts may take, within limits on their number.
const AFFORDABLE_SECONDS: f64 = 0.4;

/// With trials as slow as this, a climb waits for the last one's mode, so that it can be abandoned on the way there.
const SLOW_SECONDS: f64 = 0.3;

/// How much further from a mode the inner coordinates may put a trial than the outer ones do, in squared distance.
const INNER_LEEWAY: f64 = 15.0;

/// A mode that is lower than the best by this stays negligible when the density is refined.
const NEGLIGIBLE_DROP: f64 = 30.0;

/// The most modes that are probed for rivals.
const MOST_PROBED: usize = 8;

/// How often the pseudo-observations of dependent parameters are renewed, at most.
const MOST_RENEWALS: usize = 6;

/// They are kept if the number of parameters that they determine is right to within this share, or this many.
const SETTLED: [f64; 2] = [0.05, 0.2];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Search {
    starts: Starts,
    /// The starts that are made if all agree, and those made so far.
    planned: usize,
    made: usize,
    climbs: Vec<Climb>,
    /// Whether they began at fresh starts. Probes may begin side by side, and yet differ in their inner coordinates.
    are_fresh: bool,
    found: Vec<Mode>,
    /// The modes whose surroundings have been probed.
    probed: Vec<Vec<f64>>,
    is_finished: bool,
    /// For the dependent parameters outside the linear block. All climbs and all modes have the same.
    #[serde(default)]
    pooling: Pooling,
    #[serde(default)]
    renewals: usize,
}

impl Search {
    /// With as many starts as a fraction of a second of counted work buys, but at least two.
    pub fn new(space: &Space, seed: u64) -> Self {
        let pooling = Pooling::uninformed(space).outside_block(space);
        let profile = Profile::of_mass(space, &pooling);
        let outer = profile.range().len() as f64;
        let trials = if profile.is_cheap_to_measure() { 8.0 * (1.0 + outer) } else { 12.0 + 3.0 * outer };
        let planned =
            if outer == 0.0 { 1 } else { ((AFFORDABLE_SECONDS / (trials * profile.seconds())) as usize).clamp(2, 24) };
        Self {
            starts: Starts::new(seed),
            planned,
            made: 0,
            climbs: Vec::new(),
            are_fresh: false,
            found: Vec::new(),
            probed: Vec::new(),
            is_finished: false,
            pooling,
            renewals: 0,
        }
    }

    /// Searches to the end.
    #[cfg(test)]
    pub fn complete(space: &Space, seed: u64) -> Result<Vec<Mode>> {
        let mut search = Self::new(space, seed);
        while !search.is_finished() {
            search.advance(space)?;
        }
        Ok(search.modes())
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// The climbs from fresh starts that have ended, and those foreseen so far.
    pub fn progress(&self) -> (usize, usize) {
        (self.made.saturating_sub(self.climbs.len()), self.wanted().max(self.made))
    }

    /// The distinct modes found so far, the most massive first.
    pub fn modes(&self) -> Vec<Mode> {
        // A climb that got stuck below a true mode tells nothing.
        let converged = self.found.iter().filter(|mode| mode.converged);
        let highest = converged.map(|mode| mode.log_marginal).fold(f64::NEG_INFINITY, f64::max);
        let mut modes: Vec<Mode> =
            self.found.iter().filter(|mode| mode.converged || mode.log_marginal > highest).cloned().collect();
        modes.sort_by(|one, other| other.log_mass.total_cmp(&one.log_mass));
        modes
    }

    /// Reopens the search, with a climb from a point that was found some other way.
    pub fn consider(&mut self, space: &Space, point: &[f64]) {
        self.climbs.extend(
            Profile::of_mass(space, &self.pooling).trial(point, f64::NEG_INFINITY).map(|trial| Climb::new(trial, None)),
        );
        self.is_finished = false;
    }

    /// Reopens the search on a density that is close to the one before, with a climb from each mode that matters
    /// under either. If none has a density now, the starts are made again.
    pub fn reconsider(&mut self, space: &Space) {
        let (profile, modes) = (Profile::of_mass(space, &self.pooling), self.modes());
        let trials = space.map(&modes, f64::INFINITY, |mode| profile.trial(&mode.point, f64::NEG_INFINITY));
        let highest = trials.iter().flatten().map(|trial| trial.log_density).fold(f64::NEG_INFINITY, f64::max);
        self.found.clear();
        for (mode, trial) in modes.iter().zip(trials).filter_map(|(mode, trial)| Some((mode, trial?))) {
            if (modes[0].log_mass - mode.log_mass).min(highest - trial.log_density) < NEGLIGIBLE_DROP {
                self.climbs.push(Climb::new(trial, None));
            }
        }
        self.made = if self.climbs.is_empty() { 0 } else { self.made };
        self.planned = if self.climbs.is_empty() { 2 } else { self.planned.min(1) };
        (self.are_fresh, self.is_finished) = (false, false);
    }

    /// Where the starts disagree, more are made.
    fn wanted(&self) -> usize {
        let agree = self.made == 0 || self.planned == 1 || matches!(&self.found[..], [only] if only.converged);
        self.planned + if agree { 0 } else { (self.found.len() * self.planned.min(4)).min(self.planned.max(12)) }
    }

    pub fn advance(&mut self, space: &Space) -> Result<()> {
        let profile = Profile::of_mass(space, &self.pooling);
        if !self.climbs.is_empty() {
            self.climb(&profile);
        } else if let Some(pooling) = self.better_pooling(space) {
            let planned = self.planned;
            // Weak data would otherwise swing between saying nothing and saying too much.
            let pooling = if self.renewals < 2 { pooling } else { pooling.towards(&self.pooling) };
            (self.pooling, self.renewals) = (pooling, self.renewals + 1);
            self.reconsider(space);
            self.planned = planned;
        } else if let Some(best) = self.unprobed_best() {
            let rivals = probes::rivals(&profile, best, &self.found, self.starts.seed);
            self.probed.push(best.marginal.centre.clone());
            self.climbs = rivals.into_iter().map(|trial| Climb::new(trial, None)).collect();
            self.are_fresh = false;
        } else if self.made < self.wanted() {
            // The size of a batch must not depend on the threads, since a climb knows the modes of earlier batches.
            let batch = if profile.seconds() > SLOW_SECONDS {
                1
            } else if self.made > 0 && profile.is_cheap_to_measure() {
                6
            } else {
                2
            };
            let batch = batch.min(self.wanted() - self.made);
            // So far from a mode, the curvature is not worth several costly gradients.
            let guess =
                |trial: &Trial| (!profile.is_cheap_to_measure()).then(|| Curvature::guessed(profile.own(trial).1));
            let start = |trial: Trial| Climb::new(trial.clone(), guess(&trial));
            self.climbs = self.starts.take(&profile, batch)?.into_iter().map(start).collect();
            (self.made, self.are_fresh) = (self.made + batch, true);
        } else if self.found.is_empty() {
            return Err(starts::nowhere_to_start(space));
        } else {
            self.is_finished = true;
        }
        Ok(())
    }

    fn best(&self) -> Option<&Mode> {
        self.found.iter().max_by(|one, other| one.log_marginal.total_cmp(&other.log_marginal))
    }

    /// That of the best mode, unless the climbs had much the same.
    fn better_pooling(&self, space: &Space) -> Option<Pooling> {
        let best = self.best().filter(|_| !self.pooling.is_empty() && self.renewals < MOST_RENEWALS)?;
        let pooling = Pooling::at(space, best).outside_block(space);
        let [old, new] = [&self.pooling, &pooling].map(|pooling| pooling.determined(space, &best.point));
        ((new - old).abs() > (SETTLED[0] * new).max(SETTLED[1])).then_some(pooling)
    }

    fn unprobed_best(&self) -> Option<&Mode> {
        let best = self.best()?;
        let is_new = self.probed.iter().all(|probed| best.marginal.squared_distance(probed) > 4.0);
        (is_new && self.probed.len() < MOST_PROBED).then_some(best)
    }

    /// One leg of every climb.
    fn climb(&mut self, profile: &Profile) {
        let (space, known) = (profile.space, &self.found);
        let abandon =
            |trial: &Trial, aim: Option<&[f64]>| known.iter().any(|mode| is_heading_for(profile, mode, trial, aim));
        let may_meet = self.are_fresh && self.climbs.len() > 1 && !profile.is_cheap_to_measure();
        let iterations =
            if may_meet { LEAST_ITERATIONS } else { (ROUND_SECONDS / profile.seconds()).max(LEAST_ITERATIONS) } as u64;
        let advanced = space.map(&self.climbs, f64::INFINITY, |climb| {
            let mut climb = climb.clone();
            climb.advance(profile, TOLERANCE, &abandon, iterations);
            let is_highest = known.iter().all(|mode| !mode.converged || mode.log_marginal < climb.trial.log_density);
            if is_highest { climb.persist(profile, TOLERANCE) } else { climb }
        });
        let follows = |climb: &Climb| may_meet && advanced.iter().any(|other| climb.follows(other, profile));
        let goes_on = |climb: &&Climb| climb.ending.is_none() && !follows(climb);
        self.climbs = advanced.iter().filter(goes_on).cloned().collect();
        advanced.iter().filter_map(|climb| mode_at(profile, climb)).for_each(|mode| self.admit(mode));
    }

    /// Adds a mode, unless it is a known one again. Then the higher stays.
    fn admit(&mut self, mode: Mode) {
        let merit = |mode: &Mode| mode.log_marginal + if mode.converged { 0.1 } else { 0.0 };
        match self.found.iter().position(|known| known.is_same_as(&mode)) {
            Some(index) if merit(&mode) > merit(&self.found[index]) => self.found[index] = mode,
            Some(_) => {}
            None => self.found.push(mode),
        }
    }
}

/// `aim` has the outer coordinates that a Newton step would reach.
fn is_heading_for(profile: &Profile, mode: &Mode, trial: &Trial, aim: Option<&[f64]>) -> bool {
    let drop = mode.log_marginal - trial.log_density;
    if !mode.converged || drop < -TOLERANCE {
        return false;
    }
    let expected = mode.marginal.squared_distance(&profile.space.unconstrain_nonlinear(&trial.point)) / 2.0;
    let outer = mode.laplace.select(&profile.free[profile.range()].iter().map(|one| one.0).collect::<Vec<_>>());
    let on_its_flank = expected < 30.0 && (drop - expected).abs() < 0.5 + 0.3 * expected;
    // Another mode may differ in the inner coordinates alone.
    let is_alike = expected < 8.0 + INNER_LEEWAY * outer.squared_distance(&trial.coordinates[profile.range()]);
    on_its_flank || is_alike && aim.is_some_and(|aim| outer.squared_distance(aim) < 4.0)
}

fn mode_at(Profile { space, pooling, .. }: &Profile, climb: &Climb) -> Option<Mode> {
    let (trial, curvature) = (
        &climb.trial,
        climb.curvature.as_ref().filter(|_| climb.ending.is_some_and(|ending| ending != Ending::Abandoned))?,
    );
    let (centre, spread) = (space.unconstrain(&trial.point), curvature.spread(trial));
    let slopes: Vec<f64> =
        space.transforms.iter().zip(&centre).map(|(transform, &centre)| transform.slope(centre)).collect();
    let laplace = Laplace::new(
        centre,
        Mat::from_fn(spread.nrows(), spread.ncols(), |row, column| spread[(row, column)] / slopes[row]).as_ref(),
    );
    let marginal = laplace.select(&space.nonlinear);
    Some(Mode {
        point: trial.point.clone(),
        log_marginal: trial.log_density,
        log_posterior: trial.log_posterior,
        log_mass: trial.log_density - pooling.log_volume(space, &trial.point)
            + marginal.log_volume()
            + 0.5 * TAU.ln() * space.nonlinear.len() as f64,
        converged: climb.ending == Some(Ending::Converged) && trial.is_settled,
        laplace,
        marginal,
    })
}
