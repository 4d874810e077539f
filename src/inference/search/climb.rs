//! A climb by argmin's trust-region method, as a state that can be saved between its legs.
//!
//! Gradients are exact. The curvature is measured by differences of them at the top, and after every step if that is
//! cheap; otherwise it is carried along by quasi-Newton updates.

use std::cell::{Cell, RefCell};

use argmin::core::{
    CostFunction, Error, Executor, Gradient, Hessian, IterState, KV, Problem, Solver, State, TerminationReason,
    TerminationStatus,
};
use argmin::solver::neldermead::NelderMead;
use argmin::solver::trustregion::{Steihaug, TrustRegion};
use faer::{Col, ColRef};
use serde::{Deserialize, Serialize};

use super::curvature::Curvature;
use super::landscape::{Landscape, Trial};

const MOST_ITERATIONS: u64 = 400;
const FIRST_RADIUS: f64 = 2.0;

/// Longer steps lead onto plateaus, where nothing shows the way back.
const LONGEST_STEP: f64 = 8.0;

/// The furthest that a climb may be from the path of another, and count as following it.
const SAME_PATH: f64 = 1.0;

/// The same from the other climb itself, if the slope between them is smooth.
const SAME_SLOPE: f64 = 2.5;

/// A promised gain that rounding can account for.
const UNRESOLVED_GAIN: f64 = 1e-3;

/// Nelder-Mead is hopeless in more dimensions than this.
const MOST_CRAWLED: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Ending {
    Converged,
    /// No step gains, yet the surface does not look like a maximum.
    Stalled,
    OutOfIterations,
    Abandoned,
}

/// Says from the current trial, and the coordinates that a Newton step would reach, that a climb need not go on.
pub(super) type Abandon<'a> = &'a (dyn Fn(&Trial, Option<&[f64]>) -> bool + Sync);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Climb {
    pub trial: Trial,
    pub curvature: Option<Curvature>,
    pub ending: Option<Ending>,
    radius: f64,
    /// Where each step of a costly climb ended, and its length.
    path: Vec<(Vec<f64>, f64)>,
    iterations: u64,
    /// Steps in a row that gained far less than the curvature promised.
    disappointments: usize,
    /// Whether the last step failed although it promised next to nothing.
    is_stuck: bool,
}

impl Climb {
    /// The trial must have its gradient.
    pub fn new(trial: Trial, curvature: Option<Curvature>) -> Self {
        Self {
            trial,
            curvature,
            ending: None,
            radius: FIRST_RADIUS,
            path: Vec::new(),
            iterations: 0,
            disappointments: 0,
            is_stuck: false,
        }
    }

    /// Climbs until the curvature promises less than `tolerance`, or for about so many iterations.
    pub fn advance(&mut self, landscape: &dyn Landscape, tolerance: f64, abandon: Abandon, iterations: u64) {
        let last = self.iterations.saturating_add(iterations).min(MOST_ITERATIONS);
        while self.ending.is_none() {
            match self.verdict(landscape, tolerance, abandon) {
                Some(Ending::Abandoned) => self.ending = Some(Ending::Abandoned),
                Some(ending) if self.curvature.as_ref().is_some_and(Curvature::is_accurate) => {
                    self.ending = Some(ending)
                }
                Some(_) => self.measure(landscape),
                None if self.iterations >= last => return,
                None => self.run_leg(landscape, tolerance, abandon, last),
            }
        }
    }

    /// Whether it is within a step of where a higher climb has been, or just below it on the same slope, and so has
    /// nothing new to find.
    pub fn follows(&self, leader: &Self, landscape: &dyn Landscape) -> bool {
        let is_near = |(coordinates, step): &(Vec<f64>, f64)| {
            (landscape.own(&self.trial).0 - ColRef::from_slice(coordinates)).norm_l2()
                < step.min(self.radius).min(SAME_PATH)
        };
        let ((from, below), (to, above)) = (landscape.own(&self.trial), landscape.own(&leader.trial));
        let (way, rise) = (to - from, leader.trial.log_density - self.trial.log_density);
        let [first, last]: [f64; 2] = [below, above].map(|gradient| gradient.transpose() * &way);
        // With no valley between them, the slopes at the two ends account for the rise.
        let is_smooth = first > 0.0 && last > -0.5 * first && (first.midpoint(last) - rise).abs() < 0.2 * rise;
        rise > 0.0 && (is_smooth && way.norm_l2() < SAME_SLOPE || leader.path.iter().any(is_near))
    }

    pub fn finish(mut self, landscape: &dyn Landscape, tolerance: f64) -> Self {
        self.advance(landscape, tolerance, &|_, _| false, u64::MAX);
        self
    }

    /// Goes as far as it can without measuring the curvature at the top. Returns whether that looks like a maximum.
    pub fn approach(&mut self, landscape: &dyn Landscape, tolerance: f64) -> bool {
        loop {
            match self.verdict(landscape, tolerance, &|_, _| false) {
                Some(ending) => return ending == Ending::Converged,
                None => self.run_leg(landscape, tolerance, &|_, _| false, MOST_ITERATIONS),
            }
        }
    }

    fn measure(&mut self, landscape: &dyn Landscape) {
        self.curvature = Some(Curvature::measure(landscape, &self.trial, self.curvature.as_ref()));
        (self.disappointments, self.is_stuck) = (0, false);
    }

    /// Why the climb should pause: to end, if the curvature is accurate, and otherwise to measure it.
    fn verdict(&self, landscape: &dyn Landscape, tolerance: f64, abandon: Abandon) -> Option<Ending> {
        let newton = self.newton(landscape);
        if abandon(&self.trial, newton.as_ref().map(|newton| &newton.0[..])) {
            return Some(Ending::Abandoned);
        }
        let Some(curvature) = &self.curvature else { return Some(Ending::Stalled) };
        let promised = newton.map_or(f64::INFINITY, |newton| newton.1);
        if promised < tolerance || (self.is_stuck && promised < UNRESOLVED_GAIN) {
            Some(Ending::Converged)
        } else if self.iterations >= MOST_ITERATIONS {
            Some(Ending::OutOfIterations)
        } else {
            (self.is_stuck || (self.disappointments > 2 && !curvature.is_accurate())).then_some(Ending::Stalled)
        }
    }

    /// The coordinates of the maximum that the curvature implies, and the gain that it promises.
    fn newton(&self, landscape: &dyn Landscape) -> Option<(Vec<f64>, f64)> {
        let (coordinates, gradient) = landscape.own(&self.trial);
        let step = self.curvature.as_ref()?.newton_step(gradient)?;
        Some(((coordinates + &step).iter().copied().collect(), 0.5 * (gradient.transpose() * &step)))
    }

    fn run_leg(&mut self, landscape: &dyn Landscape, tolerance: f64, abandon: Abandon, last: u64) {
        let leg = &Leg {
            landscape,
            tolerance,
            abandon,
            climb: RefCell::new(self.clone()),
            reached: RefCell::new(None),
            is_outdated: Cell::new(false),
        };
        let solver = TrustRegion::new(
            Steihaug::new()
                .with_max_iters(10 + 3 * leg.landscape.range().len() as u64)
                .with_epsilon(1e-12)
                .unwrap_or_default(),
        );
        let solver = solver
            .with_radius(self.radius)
            .and_then(|solver| solver.with_max_radius(LONGEST_STEP))
            .and_then(|solver| solver.with_eta(0.0));
        let (start, iterations) = (vec![0.0; leg.landscape.range().len()], last - self.iterations);
        let origin = Origin::of(leg);
        let run = |solver| {
            Executor::new(&origin, Paused { solver, leg })
                .configure(|state| state.param(start).cost(0.0).max_iters(iterations))
                .ctrlc(false)
                .timer(false)
                .run()
        };
        let progressed = solver.and_then(run).is_ok_and(|result| result.state.get_iter() > 0);
        *self = leg.climb.borrow().clone();
        self.is_stuck |= !progressed;
    }

    /// Newton steps that go by the gradient alone, which resolves far smaller gains than the density does.
    pub fn polish(&mut self, landscape: &dyn Landscape, least_gain: f64) {
        for _ in 0..4 {
            let newton = self.newton(landscape).filter(|newton| (least_gain..UNRESOLVED_GAIN).contains(&newton.1));
            let Some((aim, promised)) = newton else { return };
            let Some(trial) = landscape.moved(&self.trial, &aim, f64::NEG_INFINITY) else { return };
            let earlier = std::mem::replace(&mut self.trial, trial);
            if self.newton(landscape).is_none_or(|newton| newton.1 > promised) {
                self.trial = earlier;
                return;
            }
        }
    }

    /// Tries to get further from a top that did not converge, as on a kink or beside rejected values.
    pub fn persist(mut self, landscape: &dyn Landscape, tolerance: f64) -> Self {
        for _ in 0..2 {
            let unfinished = matches!(self.ending, Some(Ending::Stalled | Ending::OutOfIterations));
            let Some(higher) = unfinished.then(|| self.crawl(landscape, tolerance)).flatten() else { break };
            self = Self::new(higher, None).finish(landscape, tolerance);
        }
        self
    }

    /// A higher trial, found without derivatives.
    fn crawl(&self, landscape: &dyn Landscape, tolerance: f64) -> Option<Trial> {
        let (start, _) = landscape.own(&self.trial);
        let axes = self.curvature.as_ref().filter(|_| start.nrows() <= MOST_CRAWLED)?.axes();
        let corners = axes.col_iter().map(|axis| start + 0.5 * axis).chain([start.to_owned()]);
        let solver = NelderMead::new(corners.map(|corner| corner.iter().copied().collect()).collect());
        let executor =
            Executor::new(Depth { landscape, near: &self.trial }, solver.with_sd_tolerance(0.1 * tolerance).ok()?);
        let outcome = executor
            .configure(|state| state.max_iters(40 * start.nrows() as u64))
            .ctrlc(false)
            .timer(false)
            .run()
            .ok()?;
        let floor = self.trial.log_density + tolerance;
        landscape.moved(&self.trial, outcome.state.get_best_param()?, floor).filter(|trial| trial.log_density > floor)
    }
}

/// One run of argmin, which the climb follows.
struct Leg<'a> {
    landscape: &'a dyn Landscape,
    tolerance: f64,
    abandon: Abandon<'a>,
    climb: RefCell<Climb>,
    /// The last trial that was higher, until argmin has accepted it.
    reached: RefCell<Option<Trial>>,
    /// Whether a failed step has changed the curvature, which argmin asks for again only after a good one.
    is_outdated: Cell<bool>,
}

/// What argmin minimises: the fall in log density from the start of a leg, in units that cannot overflow.
struct Origin<'a> {
    leg: &'a Leg<'a>,
    coordinates: Col<f64>,
    log_density: f64,
    unit: f64,
}

impl<'a> Origin<'a> {
    fn of(leg: &'a Leg<'a>) -> Self {
        let trial = &leg.climb.borrow().trial;
        let (coordinates, gradient) = leg.landscape.own(trial);
        Self {
            leg,
            coordinates: coordinates.to_owned(),
            log_density: trial.log_density,
            unit: gradient.norm_max().max(1e-3),
        }
    }

    fn scaled(&self, values: impl Iterator<Item = f64>) -> Result<Vec<f64>, Error> {
        let scaled: Vec<f64> = values.map(|value| value / self.unit).collect();
        if scaled.iter().all(|value| value.abs() < 1e40) {
            Ok(scaled)
        } else {
            Err(Error::msg("the slope is out of range"))
        }
    }
}

impl CostFunction for &Origin<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, offset: &Vec<f64>) -> Result<f64, Error> {
        let (landscape, climb) = (self.leg.landscape, &mut *self.leg.climb.borrow_mut());
        let aim = &self.coordinates + ColRef::from_slice(offset);
        let (coordinates, gradient) = landscape.own(&climb.trial);
        let (step, level) = (&aim - coordinates, climb.trial.log_density);
        let promised = climb.curvature.as_ref().map_or(0.0, |curvature| curvature.gain(gradient, step.as_ref()));
        let least_gain = (1e-3 * self.leg.tolerance).min(1e-7).max(1e-14 * level.abs());
        let trial = (promised > least_gain)
            .then(|| landscape.moved(&climb.trial, &aim.iter().copied().collect::<Vec<_>>(), level))
            .flatten();
        let reached = trial.as_ref().map_or(f64::NEG_INFINITY, |trial| trial.log_density);
        let is_poor = reached - level < 0.25 * promised || promised <= least_gain;
        (climb.iterations, climb.is_stuck) = (climb.iterations + 1, promised <= least_gain || promised.is_nan());
        climb.disappointments = if is_poor { climb.disappointments + 1 } else { 0 };
        // argmin keeps its radius to itself, so the next leg starts from this one's last step.
        climb.radius = (step.norm_l2() * if is_poor { 0.5 } else { 2.0 }).clamp(1e-100, LONGEST_STEP);
        if let Some(curvature) = climb.curvature.as_mut().filter(|_| reached.is_finite() && reached < level) {
            self.leg.is_outdated.set(curvature.stiffen(step.as_ref(), promised + level - reached));
        }
        *self.leg.reached.borrow_mut() = trial.filter(|trial| trial.log_density > level);
        Ok((self.log_density - reached) / self.unit)
    }
}

impl Gradient for &Origin<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    /// argmin asks for it at the start, and wherever it has accepted a step.
    fn gradient(&self, _: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let (landscape, climb) = (self.leg.landscape, &mut *self.leg.climb.borrow_mut());
        if let Some(trial) = self.leg.reached.take() {
            let earlier = std::mem::replace(&mut climb.trial, trial);
            let ((from, before), (to, after)) = (landscape.own(&earlier), landscape.own(&climb.trial));
            climb
                .curvature
                .iter_mut()
                .for_each(|curvature| curvature.update((to - from).as_ref(), (before - after).as_ref()));
            if landscape.is_cheap_to_measure() {
                climb.measure(landscape);
            } else {
                climb.path.push((to.iter().copied().collect(), (to - from).norm_l2()));
            }
        }
        self.scaled(landscape.own(&climb.trial).1.iter().map(|slope| -slope))
    }
}

impl Hessian for &Origin<'_> {
    type Param = Vec<f64>;
    type Hessian = Vec<Vec<f64>>;

    fn hessian(&self, _: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
        let climb = self.leg.climb.borrow();
        let curvature = climb.curvature.as_ref().ok_or_else(|| Error::msg("the curvature is not known"))?;
        curvature.matrix.col_iter().map(|column| self.scaled(column.iter().copied())).collect()
    }
}

/// A solver that stops when the climb has a verdict, or needs a new leg.
struct Paused<'a, S> {
    solver: S,
    leg: &'a Leg<'a>,
}

type Progress = IterState<Vec<f64>, Vec<f64>, (), Vec<Vec<f64>>, (), f64>;

impl<O, S: Solver<O, Progress>> Solver<O, Progress> for Paused<'_, S> {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn init(&mut self, problem: &mut Problem<O>, state: Progress) -> Result<(Progress, Option<KV>), Error> {
        self.solver.init(problem, state)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: Progress) -> Result<(Progress, Option<KV>), Error> {
        self.solver.next_iter(problem, state)
    }

    fn terminate(&mut self, _: &Progress) -> TerminationStatus {
        let Leg { landscape, tolerance, abandon, climb, is_outdated, .. } = self.leg;
        if is_outdated.get() || climb.borrow().verdict(*landscape, *tolerance, *abandon).is_some() {
            return TerminationStatus::Terminated(TerminationReason::SolverConverged);
        }
        TerminationStatus::NotTerminated
    }
}

struct Depth<'a> {
    landscape: &'a dyn Landscape,
    near: &'a Trial,
}

impl CostFunction for Depth<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, coordinates: &Vec<f64>) -> Result<f64, Error> {
        let trial = self.landscape.moved(self.near, coordinates, f64::INFINITY);
        Ok(trial.map_or(1e100, |trial| (self.near.log_density - trial.log_density).min(1e100)))
    }
}
