//! Climbs a surface with argmin: a trust-region Newton solver, and Nelder-Mead where that stalls on a kink or a wall.

use argmin::core::{
    CostFunction, Error, Executor, IterState, KV, Problem, Solver, State, TerminationReason, TerminationStatus,
};
use argmin::solver::neldermead::NelderMead;

use super::quadratic::{Move, Quadratic, Spot, Surface};
use crate::inference::matrix::{Matrix, moved, scaled};

const MOST_ITERATIONS: u64 = 150;
const FIRST_RADIUS: f64 = 2.0;

/// A promised gain that rounding and the finite differences can account for.
const UNRESOLVED_GAIN: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ending {
    Converged,
    /// No step gains, yet the surface does not look like a maximum.
    Stalled,
    OutOfIterations,
    Abandoned,
}

pub(super) struct Summit {
    pub spot: Spot,
    pub model: Quadratic,
    pub ending: Ending,
}

/// Says from the current spot, and the maximum of the model there, that a climb need not go on.
pub(super) type Abandon<'a> = &'a dyn Fn(&Spot, Option<&Spot>) -> bool;

/// How far the model can be believed.
#[derive(Clone, Copy, PartialEq)]
enum Quality {
    /// Measured with steps that knew nothing of the surface.
    Rough,
    /// Carried over from an earlier spot.
    Updated,
    Measured,
}

struct TrustRegion<'a> {
    surface: &'a dyn Surface,
    abandon: Abandon<'a>,
    tolerance: f64,
    spot: Spot,
    model: Quadratic,
    quality: Quality,
    radius: f64,
    ending: Option<Ending>,
}

impl TrustRegion<'_> {
    fn measure(&mut self) {
        let steps = self.model.next_steps(self.spot.height);
        self.model = Quadratic::measure(self.surface, &self.spot, steps, Some(&self.model));
        self.quality = Quality::Measured;
    }

    /// Ends the climb, if the model is good enough to say so.
    fn conclude(&mut self, ending: Ending) -> Option<Ending> {
        if self.quality == Quality::Measured {
            return Some(ending);
        }
        self.measure();
        None
    }

    fn attempt(&self, multiples: &[f64]) -> Spot {
        self.surface.evaluate_one(self.model.spot(&self.spot, multiples), &self.spot)
    }

    fn iterate(&mut self) -> Option<Ending> {
        let newton = self.model.newton();
        let promised = newton.as_ref().map_or(f64::INFINITY, |newton| newton.gain);
        let aim = newton.map(|newton| self.model.spot(&self.spot, &newton.multiples));
        if (self.abandon)(&self.spot, aim.as_ref()) {
            return Some(Ending::Abandoned);
        }
        if promised < self.tolerance {
            return self.conclude(Ending::Converged);
        }
        let least_gain = (1e-3 * self.tolerance).min(1e-7).max(1e-14 * self.spot.height.abs());
        let Some(proposed) = self.model.best_within(self.radius).filter(|proposed| proposed.gain > least_gain) else {
            return self.conclude(if promised < UNRESOLVED_GAIN { Ending::Converged } else { Ending::Stalled });
        };
        let reached = self.attempt(&proposed.multiples);
        let agreement = (reached.height - self.spot.height) / proposed.gain;
        if agreement < 0.25 {
            self.radius = proposed.length / if self.quality == Quality::Updated { 2.0 } else { 3.0 };
        }
        if agreement > 0.0 {
            self.advance(proposed, reached, agreement);
        } else if self.quality == Quality::Updated {
            self.measure();
        }
        None
    }

    /// Goes on while that gains, which is far cheaper than a new model, and then moves there.
    fn advance(&mut self, mut taken: Move, mut reached: Spot, agreement: f64) {
        let worth_extending = agreement > if taken.is_newton { 1.15 } else { 0.75 };
        for _ in 0..if worth_extending { 30 } else { 0 } {
            let wider = self.model.best_within(2.0 * taken.length).filter(|wider| wider.length > 1.3 * taken.length);
            let doubled = || Move { multiples: scaled(&taken.multiples, 2.0), length: 2.0 * taken.length, ..taken };
            let longer = wider.unwrap_or_else(doubled);
            let further = self.attempt(&longer.multiples);
            // A slight gain for a long way leads onto plateaus, where nothing shows the way back.
            if further.height - reached.height <= 0.1 * (reached.height - self.spot.height) {
                break;
            }
            (taken, reached) = (longer, further);
        }
        if agreement > 0.75 {
            self.radius = self.radius.max(1.5 * taken.length);
        }
        let gained = reached.height - self.spot.height;
        self.spot = reached;
        let may_update =
            self.surface.is_costly() && taken.is_newton && agreement > 0.5 && gained > 30.0 * self.tolerance;
        match may_update.then(|| self.model.updated(self.surface, &self.spot, &taken.multiples)).flatten() {
            Some(model) => (self.model, self.quality) = (model, Quality::Updated),
            None => self.measure(),
        }
    }
}

type Progress = IterState<Vec<f64>, (), (), (), (), f64>;

impl Solver<(), Progress> for &mut TrustRegion<'_> {
    fn name(&self) -> &str {
        "Trust-region Newton on finite differences"
    }

    fn next_iter(&mut self, _: &mut Problem<()>, state: Progress) -> Result<(Progress, Option<KV>), Error> {
        self.ending = self.iterate();
        Ok((state.cost(-self.spot.height), None))
    }

    fn terminate(&mut self, _: &Progress) -> TerminationStatus {
        match self.ending {
            Some(_) => TerminationStatus::Terminated(TerminationReason::SolverConverged),
            None => TerminationStatus::NotTerminated,
        }
    }
}

/// Climbs from an evaluated spot until the model promises less than `tolerance`.
/// `steps` are finite-difference steps that are known to suit the surface.
pub(super) fn ascend(
    surface: &dyn Surface,
    spot: Spot,
    steps: Option<Matrix>,
    tolerance: f64,
    abandon: Abandon,
) -> Summit {
    let quality = if steps.is_some() { Quality::Measured } else { Quality::Rough };
    let model =
        Quadratic::measure(surface, &spot, steps.unwrap_or_else(|| Quadratic::first_steps(spot.place.len())), None);
    let mut solver =
        TrustRegion { surface, abandon, tolerance, spot, model, quality, radius: FIRST_RADIUS, ending: None };
    let finished = Executor::new((), &mut solver).configure(|state| state.max_iters(MOST_ITERATIONS)).run().is_ok();
    let ending = solver.ending.filter(|_| finished).unwrap_or(Ending::OutOfIterations);
    Summit { spot: solver.spot, model: solver.model, ending }
}

struct Depth<'a> {
    surface: &'a dyn Surface,
    near: &'a Spot,
}

impl Depth<'_> {
    fn spot(&self, place: &[f64]) -> Spot {
        self.surface.evaluate_one(Spot { place: place.to_vec(), ..self.near.clone() }, self.near)
    }
}

impl CostFunction for &Depth<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, place: &Vec<f64>) -> Result<f64, Error> {
        Ok((self.near.height - self.spot(place).height).min(1e100))
    }
}

/// A higher spot than a summit that did not converge, found without derivatives.
pub(super) fn crawl(surface: &dyn Surface, summit: &Summit, tolerance: f64) -> Option<Spot> {
    let start = &summit.spot.place;
    let corners = summit.model.spread().into_iter().map(|direction| moved(start, 0.5, &direction));
    let solver = NelderMead::new(corners.chain([start.clone()]).collect()).with_sd_tolerance(0.1 * tolerance).ok()?;
    let depth = Depth { surface, near: &summit.spot };
    let iterations = 40 * start.len() as u64;
    let outcome = Executor::new(&depth, solver).configure(|state| state.max_iters(iterations)).run().ok()?;
    Some(depth.spot(outcome.state.get_best_param()?)).filter(|spot| spot.height > summit.spot.height + tolerance)
}
