//! The log posterior as a surface over the costly parameters, with the cheap ones maximised out at every place.

use std::cell::RefCell;

use rayon::prelude::*;

use super::ascent::{Ending, Summit, ascend, crawl};
use super::quadratic::{Quadratic, Spot, Surface};
use crate::inference::Evaluator;
use crate::inference::matrix::{Matrix, square};
use crate::inference::space::{Space, finite};

/// The inner climb ends with a Newton step, which leaves an error far smaller than this.
const INNER_TOLERANCE: f64 = 1e-5;

/// Seconds for an evaluation above which it pays to hand it to another thread, and to save on evaluations.
const WORTH_A_THREAD: f64 = 1e-4;

/// Which density is climbed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    /// That of the places, with the Jacobian: its modes show where the mass is.
    Unconstrained,
    Declared,
}

pub(super) struct Profile<'a, 'd> {
    space: &'a Space<'d>,
    scale: Scale,
    /// Holds the coordinates that are neither outer nor inner.
    pinned: Vec<f64>,
    outer: Vec<usize>,
    inner: Vec<usize>,
}

impl<'a, 'd> Profile<'a, 'd> {
    pub fn new(space: &'a Space<'d>, scale: Scale) -> Self {
        Self::pinning(space, scale, &vec![None; space.dimension()])
    }

    pub fn pinning(space: &'a Space<'d>, scale: Scale, pinned: &[Option<f64>]) -> Self {
        let free = (0..space.dimension()).filter(|&index| pinned[index].is_none());
        let (mut outer, mut inner): (Vec<_>, Vec<_>) =
            free.partition(|&index| space.density.coordinates()[index].costly);
        if outer.is_empty() {
            std::mem::swap(&mut outer, &mut inner);
        }
        Self { space, scale, pinned: pinned.iter().map(|place| place.unwrap_or(0.0)).collect(), outer, inner }
    }

    pub fn outer_count(&self) -> usize {
        self.outer.len()
    }

    fn join(&self, outer: &[f64], inner: &[f64]) -> Vec<f64> {
        let mut place = self.pinned.clone();
        let given = self.outer.iter().zip(outer).chain(self.inner.iter().zip(inner));
        given.for_each(|(&index, &value)| place[index] = value);
        place
    }

    /// The place of every parameter.
    pub fn place(&self, spot: &Spot) -> Vec<f64> {
        self.join(&spot.place, &spot.inner)
    }

    pub fn height(&self, evaluator: &mut dyn Evaluator, place: &[f64]) -> f64 {
        let point = self.space.point(place);
        let jacobian = if self.scale == Scale::Unconstrained { self.space.log_jacobian(place) } else { 0.0 };
        let prior = finite(self.space.log_prior(&point) + jacobian);
        if prior.is_finite() { finite(prior + evaluator.log_likelihood(&point).unwrap_or(f64::NAN)) } else { prior }
    }

    /// Evaluates a place of every parameter, whose cheap ones are only a start.
    pub fn spot(&self, place: &[f64]) -> Spot {
        let pick = |indices: &[usize]| indices.iter().map(|&index| place[index]).collect();
        let spot = Spot { place: pick(&self.outer), inner: pick(&self.inner), ..Spot::default() };
        self.maximise(spot.clone(), &spot)
    }

    fn maximise(&self, spot: Spot, near: &Spot) -> Spot {
        self.space.with_evaluator(|evaluator| {
            let slice = Slice { profile: self, outer: &spot.place, evaluator: RefCell::new(evaluator) };
            let mut start = slice.spot(spot.inner.clone());
            if spot.inner != near.inner {
                start = std::cmp::max_by(slice.spot(near.inner.clone()), start, |a, b| a.height.total_cmp(&b.height));
            }
            if self.inner.is_empty() || !start.height.is_finite() {
                return Spot { height: start.height, inner: start.place, ..spot.clone() };
            }
            let steps = spot.inner_model.as_ref().map(|model| model.next_steps(start.height));
            let Summit { spot: mut top, model, ending } = ascend(&slice, start, steps, INNER_TOLERANCE, &|_, _| false);
            if let Some(last) = model.newton().filter(|last| ending == Ending::Converged && last.length < 0.1) {
                let polished = slice.spot(model.spot(&top, &last.multiples).place);
                top = if polished.height > top.height { polished } else { top };
            }
            Spot { place: spot.place.clone(), height: top.height, inner: top.place, inner_model: Some(Box::new(model)) }
        })
    }

    /// Finite-difference steps from a covariance of every parameter.
    pub fn steps_for(&self, covariance: &Matrix) -> Matrix {
        Quadratic::steps_for(&square(self.outer.len(), |row, column| covariance[self.outer[row]][self.outer[column]]))
    }

    /// Tries to get further from a summit that did not converge.
    pub fn persist(&self, mut summit: Summit, tolerance: f64) -> Summit {
        for _ in 0..2 {
            let unfinished = matches!(summit.ending, Ending::Stalled | Ending::OutOfIterations);
            let Some(higher) = unfinished.then(|| crawl(self, &summit, tolerance)).flatten() else { break };
            summit = ascend(self, higher, None, tolerance, &|_, _| false);
        }
        summit
    }

    pub fn has_converged(&self, summit: &Summit) -> bool {
        let inner = summit.spot.inner_model.as_ref().map(|model| model.newton());
        summit.ending == Ending::Converged && inner.is_none_or(|newton| newton.is_some_and(|last| last.gain < 1e-2))
    }

    /// The inverse curvature in every parameter: that of the profile, which the inner solution follows,
    /// plus the inner parameters' own. It is zero for those that are pinned.
    pub fn covariance(&self, summit: &Summit) -> Matrix {
        let size = self.space.dimension();
        let mut covariance = square(size, |_, _| 0.0);
        let mut add = |indices: &[usize], directions: Matrix| {
            for direction in directions {
                for (&row, one) in indices.iter().zip(&direction) {
                    indices.iter().zip(&direction).for_each(|(&column, other)| covariance[row][column] += one * other);
                }
            }
        };
        add(&[self.outer.as_slice(), &self.inner].concat(), summit.model.spread());
        add(&self.inner, summit.spot.inner_model.as_ref().map(|model| model.spread()).unwrap_or_default());
        covariance
    }
}

impl Surface for Profile<'_, '_> {
    fn evaluate(&self, spots: Vec<Spot>, near: &Spot) -> Vec<Spot> {
        if self.is_costly() && spots.len() > 1 {
            spots.into_par_iter().with_max_len(1).map(|spot| self.maximise(spot, near)).collect()
        } else {
            spots.into_iter().map(|spot| self.maximise(spot, near)).collect()
        }
    }

    fn is_costly(&self) -> bool {
        self.space.density.cost() > WORTH_A_THREAD
    }
}

/// The surface over the cheap parameters at one setting of the costly ones.
struct Slice<'a, 'd> {
    profile: &'a Profile<'a, 'd>,
    outer: &'a [f64],
    evaluator: RefCell<&'a mut dyn Evaluator>,
}

impl Slice<'_, '_> {
    fn spot(&self, place: Vec<f64>) -> Spot {
        let height = self.profile.height(*self.evaluator.borrow_mut(), &self.profile.join(self.outer, &place));
        Spot { place, height, ..Spot::default() }
    }
}

impl Surface for Slice<'_, '_> {
    fn evaluate(&self, spots: Vec<Spot>, _: &Spot) -> Vec<Spot> {
        spots.into_iter().map(|spot| self.spot(spot.place)).collect()
    }
}
