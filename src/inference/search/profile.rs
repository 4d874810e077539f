//! The log posterior over the costly parameters. At each setting of them the cheap ones are climbed, and at each
//! setting of those the linear block is solved for. By the envelope theorem the gradient may hold both fixed.

use std::cell::RefCell;
use std::ops::Range;

use faer::{Mat, MatRef};

use super::climb::{Climb, Ending};
use super::curvature::Curvature;
use super::landscape::{Landscape, Trial};
use crate::inference::linear::{Conditional, bounded_maximum, unbounded};
use crate::inference::space::{Space, Transform};
use crate::inference::{Evaluator, Pooling, Wanted};

/// The inner climb is polished until a step promises the second, since its error is one in the outer gradient.
const INNER_TOLERANCE: f64 = 1e-4;
const POLISHED: f64 = 1e-15;

const SITE_TOLERANCE: f64 = 1e-7;

/// Seconds for a measurement of the curvature below which it is made after every step.
const CHEAP_MEASUREMENT: f64 = 1e-3;

/// With more cheap parameters than this, a climb of them starts with the curvature that the last one ended with.
const FEW_INNER: usize = 12;

/// Which density is climbed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    /// That of the unconstrained coordinates, with the linear block integrated out: its modes show where the mass is.
    Mass,
    /// The joint density on the declared scale.
    Maximum,
}

pub(super) struct Profile<'a, 'd> {
    pub space: &'a Space<'d>,
    goal: Goal,
    /// The parameters that are climbed, each with the map from its coordinate. The outer ones come first.
    pub free: Vec<(usize, Transform)>,
    outer: usize,
    /// Stands for the integral over the dependent parameters among them.
    pub pooling: Pooling,
}

impl<'a, 'd> Profile<'a, 'd> {
    pub fn of_mass(space: &'a Space<'d>, pooling: &Pooling) -> Self {
        let free = space.nonlinear.iter().map(|&parameter| (parameter, space.transforms[parameter])).collect();
        Self { pooling: pooling.clone(), ..Self::new(space, Goal::Mass, free) }
    }

    pub fn new(space: &'a Space<'d>, goal: Goal, mut free: Vec<(usize, Transform)>) -> Self {
        let coordinates = space.density.coordinates();
        let is_cheap = |&(parameter, _): &(usize, Transform)| !coordinates[parameter].costly;
        // A step that measures the curvature moves no coordinate after its own, so the first ones keep the covariance.
        free.sort_by_key(|one| (is_cheap(one), coordinates[one.0].costly && coordinates[one.0].moves_covariance));
        let outer =
            Some(free.iter().filter(|one| !is_cheap(one)).count()).filter(|&count| count > 0).unwrap_or(free.len());
        Self { space, goal, free, outer, pooling: Pooling::default() }
    }

    /// The rough time of one trial with its gradient.
    pub fn seconds(&self) -> f64 {
        let (cost, inner) = (self.space.density.cost(), (self.free.len() - self.outer) as f64);
        let slice = 3e-6 + 2.0 * cost.cheap + 4.0 * self.space.linear_seconds();
        cost.gradient + slice * if inner > 0.0 { 10.0 + 3.0 * inner } else { 1.0 }
    }

    /// Evaluates a point, whose cheap and linear parameters are only a start. It has its gradient if it is above `floor`.
    pub fn trial(&self, point: &[f64], floor: f64) -> Option<Trial> {
        let coordinates =
            self.free.iter().map(|&(parameter, transform)| transform.unconstrain(point[parameter])).collect();
        self.evaluate(coordinates, point, floor, None)
    }

    /// That of the cheap parameters at a trial, if it is worth carrying to the next.
    fn inner_curvature(&self, trial: &Trial) -> Option<Curvature> {
        let inner = Some(&self.free[self.outer..]).filter(|inner| inner.len() > FEW_INNER && trial.is_settled)?;
        let slopes = Vec::from_iter(inner.iter().zip(&trial.coordinates[self.outer..]).map(|(one, &x)| one.1.slope(x)));
        let entry = |row: usize, column: usize| trial.spread[(inner[row].0, column)] / slopes[row];
        Curvature::expected(Mat::from_fn(inner.len(), trial.spread.ncols(), entry).as_ref())
    }

    fn evaluate(&self, coordinates: Vec<f64>, point: &[f64], floor: f64, inner: Option<Curvature>) -> Option<Trial> {
        self.space.with_evaluator(|evaluator| {
            evaluator.expect_gradient(floor < f64::INFINITY);
            let slice = Slice { profile: self, evaluator: RefCell::new(evaluator) };
            let trial = slice.climb(coordinates, point, floor, inner);
            slice.evaluator.borrow_mut().expect_gradient(false);
            trial
        })
    }
}

impl Landscape for Profile<'_, '_> {
    fn range(&self) -> Range<usize> {
        0..self.outer
    }

    fn moved(&self, from: &Trial, coordinates: &[f64], floor: f64) -> Option<Trial> {
        self.evaluate(
            [coordinates, &from.coordinates[self.outer..]].concat(),
            &from.point,
            floor,
            self.inner_curvature(from),
        )
    }

    fn moved_each(&self, from: &Trial, coordinates: &[Vec<f64>]) -> Vec<Option<Trial>> {
        self.space.map(coordinates, self.seconds(), |coordinates| self.moved(from, coordinates, f64::NEG_INFINITY))
    }

    fn is_cheap_to_measure(&self) -> bool {
        self.outer as f64 * self.seconds() < CHEAP_MEASUREMENT
    }
}

/// The density over the cheap parameters at one setting of the costly ones.
struct Slice<'a, 'd> {
    profile: &'a Profile<'a, 'd>,
    evaluator: RefCell<&'a mut dyn Evaluator>,
}

impl Slice<'_, '_> {
    fn climb(&self, coordinates: Vec<f64>, point: &[f64], floor: f64, curvature: Option<Curvature>) -> Option<Trial> {
        let mut trial = self.solve(coordinates, point)?;
        let mut spread = trial.spread.clone();
        if !self.range().is_empty() {
            let mut climb =
                Climb::new(self.differentiate(trial, Wanted::Cheap)?, curvature).finish(self, INNER_TOLERANCE);
            let shared = climb.curvature.as_ref()?.spread(&climb.trial);
            if floor < f64::INFINITY {
                climb.polish(self, POLISHED);
            }
            (spread, trial) = (shared, Trial { is_settled: climb.ending == Some(Ending::Converged), ..climb.trial });
        }
        let trial = if trial.log_density > floor {
            self.differentiate(trial, Wanted::All)?
        } else {
            Trial { gradient: Vec::new(), ..trial }
        };
        spread.is_all_finite().then_some(Trial { spread, ..trial })
    }

    /// Solves for the linear block.
    fn solve(&self, coordinates: Vec<f64>, point: &[f64]) -> Option<Trial> {
        let (Profile { space, goal, free, pooling, .. }, evaluator) = (self.profile, &mut *self.evaluator.borrow_mut());
        let (mut point, mut spread, mut beyond_joint) = (point.to_vec(), Mat::zeros(point.len(), 0), 0.0);
        for (&(parameter, transform), &coordinate) in free.iter().zip(&coordinates) {
            point[parameter] = transform.constrain(coordinate);
            beyond_joint += if *goal == Goal::Mass { transform.log_slope(coordinate) } else { 0.0 };
        }
        beyond_joint += pooling.log_volume(space, &point);
        Some(space.log_prior(&point) + beyond_joint).filter(|value| value.is_finite())?;
        if !space.linear().is_empty() {
            let squares = evaluator.least_squares(&point).ok()?;
            let (values, own) = if *goal == Goal::Mass {
                let conditional = Conditional::new(space, squares, &point, SITE_TOLERANCE)?;
                beyond_joint += conditional.log_volume;
                conditional.moments(space)
            } else {
                bounded_maximum(space, &unbounded(space, &squares, &point)?)?
            };
            spread = Mat::zeros(point.len(), own.ncols());
            for (position, &parameter) in space.linear().iter().enumerate() {
                point[parameter] = values[position];
                spread.row_mut(parameter).copy_from(own.row(position));
            }
        }
        let log_posterior = evaluator.log_likelihood(&point).ok()? + space.log_prior(&point);
        let log_density = Some(log_posterior + beyond_joint).filter(|value| value.is_finite())?;
        Some(Trial { coordinates, point, log_density, log_posterior, gradient: Vec::new(), spread, is_settled: true })
    }

    /// The gradient of an integral over the linear block is the mean of the joint gradient over it.
    fn differentiate(&self, trial: Trial, wanted: Wanted) -> Option<Trial> {
        let Profile { space, goal, free, pooling, .. } = self.profile;
        if free.is_empty() {
            return Some(trial);
        }
        let linear = space.linear();
        let spread =
            Mat::from_fn(linear.len(), trial.spread.ncols(), |row, column| trial.spread[(linear[row], column)]);
        let spread: MatRef<f64> = spread.get(.., ..if *goal == Goal::Mass { spread.ncols() } else { 0 });
        let of_likelihood = self.evaluator.borrow_mut().gradient(&trial.point, spread, wanted).ok()?;
        let mut variances = vec![0.0; trial.point.len()];
        linear.iter().zip(spread.row_iter()).for_each(|(&parameter, row)| variances[parameter] = row.squared_norm_l2());
        let mut of_prior = space.density.log_prior_gradient(&trial.point, &variances);
        pooling.add_volume_gradient(space, &trial.point, &mut of_prior);
        let slope = |(&(parameter, transform), &coordinate): (&(usize, Transform), &f64)| {
            let of_jacobian = if *goal == Goal::Mass { transform.log_slope_derivative(coordinate) } else { 0.0 };
            (of_likelihood[parameter] + of_prior[parameter]) * transform.slope(coordinate) + of_jacobian
        };
        let mut gradient: Vec<f64> = free.iter().zip(&trial.coordinates).map(slope).collect();
        gradient[..if wanted == Wanted::Cheap { self.profile.outer } else { 0 }].fill(0.0);
        gradient.iter().all(|slope| slope.is_finite()).then_some(Trial { gradient, ..trial })
    }
}

impl Landscape for Slice<'_, '_> {
    fn range(&self) -> Range<usize> {
        self.profile.outer..self.profile.free.len()
    }

    fn moved(&self, from: &Trial, coordinates: &[f64], floor: f64) -> Option<Trial> {
        let trial = self.solve([&from.coordinates[..self.profile.outer], coordinates].concat(), &from.point)?;
        if trial.log_density > floor { self.differentiate(trial, Wanted::Cheap) } else { Some(trial) }
    }

    fn is_cheap_to_measure(&self) -> bool {
        let space = self.profile.space;
        self.range().len() as f64 * (space.density.cost().cheap + space.linear_seconds()) < 0.1 * CHEAP_MEASUREMENT
    }
}
