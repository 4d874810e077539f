//! The unconstrained space in which searches and chains move. A *point* is on the declared scale; a *place* is here.

use std::sync::{Mutex, PoisonError};

use super::{Density, Evaluator};

/// One parameter's map from the whole line onto its support.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Transform {
    /// Standardised by the prior, so that a unit is a large step here too.
    Line { centre: f64, spread: f64 },
    /// The logarithm of the distance from a bound. `side` is 1 above a lower bound and -1 below an upper one.
    HalfLine { bound: f64, side: f64 },
    /// The logit.
    Interval { lower: f64, upper: f64 },
}

impl Transform {
    pub fn value(self, place: f64) -> f64 {
        match self {
            Self::Line { centre, spread } => centre + spread * place,
            Self::HalfLine { bound, side } => bound + side * place.exp(),
            Self::Interval { lower, upper } if place < 0.0 => lower + (upper - lower) / (1.0 + (-place).exp()),
            Self::Interval { lower, upper } => upper - (upper - lower) / (1.0 + place.exp()),
        }
    }

    pub fn place(self, value: f64) -> f64 {
        let log = |distance: f64| distance.max(f64::MIN_POSITIVE).ln();
        match self {
            Self::Line { centre, spread } => (value - centre) / spread,
            Self::HalfLine { bound, side } => log(side * (value - bound)),
            Self::Interval { lower, upper } => log(value - lower) - log(upper - value),
        }
    }

    /// The derivative of `value`.
    pub fn slope(self, place: f64) -> f64 {
        self.log_slope(place).exp() * if let Self::HalfLine { side, .. } = self { side } else { 1.0 }
    }

    /// The logarithm of the absolute slope of `value`.
    pub fn log_slope(self, place: f64) -> f64 {
        match self {
            Self::Line { spread, .. } => spread.ln(),
            Self::HalfLine { .. } => place,
            Self::Interval { lower, upper } => (upper - lower).ln() - place.abs() - 2.0 * (-place.abs()).exp().ln_1p(),
        }
    }
}

/// A density with its transforms, and evaluators that are kept from one task to the next.
pub(crate) struct Space<'a> {
    pub density: &'a dyn Density,
    pub transforms: Vec<Transform>,
    idle: Mutex<Vec<Box<dyn Evaluator + 'a>>>,
}

impl<'a> Space<'a> {
    pub fn new(density: &'a dyn Density) -> Self {
        let transform = |(index, coordinate): (usize, &super::Coordinate)| {
            let (lower, upper) = (coordinate.lower, coordinate.upper);
            let quantile = |probability| density.prior_quantile(index, probability);
            match (lower.is_finite(), upper.is_finite()) {
                (true, true) => Transform::Interval { lower, upper },
                (true, false) => Transform::HalfLine { bound: lower, side: 1.0 },
                (false, true) => Transform::HalfLine { bound: upper, side: -1.0 },
                (false, false) => {
                    let spread = Some((quantile(0.84) - quantile(0.16)) / 2.0).filter(|spread| spread.is_normal());
                    Transform::Line { centre: quantile(0.5), spread: spread.unwrap_or(1.0) }
                }
            }
        };
        let transforms = density.coordinates().iter().enumerate().map(transform).collect();
        Self { density, transforms, idle: Mutex::default() }
    }

    pub fn dimension(&self) -> usize {
        self.transforms.len()
    }

    pub fn point(&self, place: &[f64]) -> Vec<f64> {
        self.transforms.iter().zip(place).map(|(transform, &place)| transform.value(place)).collect()
    }

    pub fn place(&self, point: &[f64]) -> Vec<f64> {
        self.transforms.iter().zip(point).map(|(transform, &value)| transform.place(value)).collect()
    }

    pub fn log_jacobian(&self, place: &[f64]) -> f64 {
        self.transforms.iter().zip(place).map(|(transform, &place)| transform.log_slope(place)).sum()
    }

    /// Minus infinity where it is not finite, as at a pole on a bound.
    pub fn log_prior(&self, point: &[f64]) -> f64 {
        finite(point.iter().enumerate().map(|(index, &value)| self.density.log_prior(index, value)).sum())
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
}

/// A log density, with anything that is not a finite number ruled out.
pub(super) fn finite(log_density: f64) -> f64 {
    if log_density.is_finite() { log_density } else { f64::NEG_INFINITY }
}
