//! The unconstrained space in which searches and chains move. A *point* is on the declared scale.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::{Coordinate, Density, Evaluator};

/// Seconds of work above which it pays to hand it to another thread.
const WORTH_A_THREAD: f64 = 1e-4;

/// One parameter's map from the whole line onto its support.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Transform {
    /// Standardised by the prior, so that a unit is a large step here too.
    Line { centre: f64, spread: f64 },
    /// The logarithm of the distance from a bound. `side` is 1 above a lower bound and -1 below an upper one.
    HalfLine { bound: f64, side: f64 },
    /// The logit.
    Interval { lower: f64, upper: f64 },
    /// `bound + unit x^2`, which reaches the bound.
    Square { bound: f64, unit: f64 },
    /// `lower + (upper - lower) sin(unit x)^2`, which reaches both.
    Sine { lower: f64, upper: f64, unit: f64 },
}

impl Transform {
    pub fn constrain(self, x: f64) -> f64 {
        match self {
            Self::Line { centre, spread } => centre + spread * x,
            Self::HalfLine { bound, side } => bound + side * x.exp(),
            // Each form keeps the digits of values near its own anchor, however wide the interval is.
            Self::Interval { lower, upper } if x.abs() < 1.0 => {
                lower.midpoint(upper) + (upper - lower) / 2.0 * (x / 2.0).tanh()
            }
            Self::Interval { lower, upper } if x < 0.0 => lower + (upper - lower) / (1.0 + (-x).exp()),
            Self::Interval { lower, upper } => upper - (upper - lower) / (1.0 + x.exp()),
            Self::Square { bound, unit } => bound + unit * x * x,
            Self::Sine { lower, upper, unit } => (lower + (upper - lower) * (unit * x).sin().powi(2)).min(upper),
        }
    }

    pub fn unconstrain(self, value: f64) -> f64 {
        let log = |distance: f64| distance.max(f64::MIN_POSITIVE).ln();
        match self {
            Self::Line { centre, spread } => (value - centre) / spread,
            Self::HalfLine { bound, side } => log(side * (value - bound)),
            Self::Interval { lower, upper } => match 2.0 * (value - lower.midpoint(upper)) / (upper - lower) {
                share if share.abs() < 0.4 => 2.0 * share.atanh(),
                _ => log(value - lower) - log(upper - value),
            },
            Self::Square { bound, unit } => ((value - bound) / unit).sqrt(),
            Self::Sine { lower, upper, unit } => (value - lower).sqrt().atan2((upper - value).sqrt()) / unit,
        }
    }

    /// The derivative of `constrain`.
    pub fn slope(self, x: f64) -> f64 {
        match self {
            Self::Line { spread, .. } => spread,
            Self::HalfLine { side, .. } => side * x.exp(),
            Self::Interval { .. } => self.log_slope(x).exp(),
            Self::Square { unit, .. } => 2.0 * unit * x,
            Self::Sine { lower, upper, unit } => (upper - lower) * unit * (2.0 * unit * x).sin(),
        }
    }

    /// The logarithm of the size of the slope.
    pub fn log_slope(self, x: f64) -> f64 {
        match self {
            Self::HalfLine { .. } => x,
            Self::Interval { lower, upper } => (upper - lower).ln() - x.abs() - 2.0 * (-x.abs()).exp().ln_1p(),
            _ => self.slope(x).abs().ln(),
        }
    }

    pub fn log_slope_derivative(self, x: f64) -> f64 {
        match self {
            Self::Line { .. } => 0.0,
            Self::HalfLine { .. } => 1.0,
            Self::Interval { .. } => -(x / 2.0).tanh(),
            Self::Square { .. } => x.recip(),
            Self::Sine { unit, .. } => 2.0 * unit / (2.0 * unit * x).tan(),
        }
    }

    /// A map with the same slope at `value`, which reaches the bounds and turns back there.
    pub fn folded_at(self, value: f64) -> Self {
        match self {
            Self::HalfLine { bound, .. } => Self::Square { bound, unit: (value - bound) / 4.0 },
            Self::Interval { lower, upper } => {
                Self::Sine { lower, upper, unit: ((value - lower) * (upper - value)).sqrt() / (2.0 * (upper - lower)) }
            }
            other => other,
        }
    }
}

/// A density with its transforms, and evaluators that are kept from one task to the next.
pub(crate) struct Space<'a> {
    pub density: &'a dyn Density,
    pub transforms: Vec<Transform>,
    /// The parameters outside the linear block.
    pub(super) nonlinear: Vec<usize>,
    /// The middle and the spread of each prior.
    pub(super) prior_extents: Vec<[f64; 2]>,
    bounded_count: usize,
    idle: Mutex<Vec<Box<dyn Evaluator + 'a>>>,
}

impl<'a> Space<'a> {
    pub fn new(density: &'a dyn Density) -> Self {
        let coordinates = density.coordinates();
        let extent = |index: usize| {
            let quantile = |probability| density.prior_quantile(index, probability);
            [
                quantile(0.5),
                Some((quantile(0.84) - quantile(0.16)) / 2.0).filter(|spread| spread.is_normal()).unwrap_or(1.0),
            ]
        };
        let prior_extents: Vec<[f64; 2]> = (0..coordinates.len()).map(extent).collect();
        let transform = |(&Coordinate { lower, upper, .. }, &[centre, spread]): (&Coordinate, &[f64; 2])| match (
            lower.is_finite(),
            upper.is_finite(),
        ) {
            (true, true) => Transform::Interval { lower, upper },
            (true, false) => Transform::HalfLine { bound: lower, side: 1.0 },
            (false, true) => Transform::HalfLine { bound: upper, side: -1.0 },
            (false, false) => Transform::Line { centre, spread },
        };
        let transforms: Vec<Transform> = coordinates.iter().zip(&prior_extents).map(transform).collect();
        let nonlinear = (0..coordinates.len()).filter(|index| !density.linear().contains(index)).collect();
        let bounded_count =
            density.linear().iter().filter(|&&index| !matches!(transforms[index], Transform::Line { .. })).count();
        Self { density, transforms, nonlinear, prior_extents, bounded_count, idle: Mutex::default() }
    }

    pub fn dimension(&self) -> usize {
        self.transforms.len()
    }

    pub(super) fn linear(&self) -> &'a [usize] {
        self.density.linear()
    }

    /// Whether some parameter with a dependent prior lies outside the linear block, which would integrate it out.
    pub fn has_funnel(&self) -> bool {
        self.density.dependents().iter().any(|parameter| self.nonlinear.contains(parameter))
    }

    /// Of the linear block.
    pub(super) fn bounded_count(&self) -> usize {
        self.bounded_count
    }

    /// The rough time to find the linear block's conditional law.
    pub(super) fn linear_seconds(&self) -> f64 {
        let (all, bounded) = (self.linear().len() as f64, self.bounded_count as f64);
        3e-10 * all * all * (all + 60.0) + 1e-9 * bounded * bounded * (bounded + 60.0)
    }

    pub fn constrain(&self, unconstrained: &[f64]) -> Vec<f64> {
        self.transforms.iter().zip(unconstrained).map(|(transform, &x)| transform.constrain(x)).collect()
    }

    pub fn unconstrain(&self, point: &[f64]) -> Vec<f64> {
        self.transforms.iter().zip(point).map(|(transform, &value)| transform.unconstrain(value)).collect()
    }

    pub(super) fn unconstrain_nonlinear(&self, point: &[f64]) -> Vec<f64> {
        self.nonlinear.iter().map(|&index| self.transforms[index].unconstrain(point[index])).collect()
    }

    pub fn log_jacobian(&self, unconstrained: &[f64]) -> f64 {
        self.transforms.iter().zip(unconstrained).map(|(transform, &x)| transform.log_slope(x)).sum()
    }

    /// Minus infinity where it is not finite, as at a pole on a bound.
    pub fn log_prior(&self, point: &[f64]) -> f64 {
        finite(self.density.log_prior(point))
    }

    /// Lends an evaluator. No more are made than are in use at once.
    pub fn with_evaluator<T>(&self, work: impl FnOnce(&mut dyn Evaluator) -> T) -> T {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = idle().pop();
        let mut evaluator = kept.unwrap_or_else(|| self.density.evaluator());
        let result = work(evaluator.as_mut());
        idle().push(evaluator);
        result
    }

    /// Does work of about so many `seconds` for each item: side by side, if that pays and memory allows.
    pub fn map<Item: Sync, T: Send>(
        &self,
        items: &[Item],
        seconds: f64,
        work: impl Fn(&Item) -> T + Sync + Send,
    ) -> Vec<T> {
        if seconds < WORTH_A_THREAD || self.density.cost().is_large {
            return items.iter().map(work).collect();
        }
        items.par_iter().with_max_len(1).map(work).collect()
    }
}

/// A log density, with anything that is not a finite number ruled out.
pub(super) fn finite(log_density: f64) -> f64 {
    if log_density.is_finite() { log_density } else { f64::NEG_INFINITY }
}
