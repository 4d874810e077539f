//! The interpolated statistics over one region of the parameters.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Region;
use super::axis::Axis;
use super::interpolant::{Goal, Interpolant};
use crate::law::separation::{Form, Separation, Substitute};
use crate::process::{Piece, Shape};

/// The most numbers in one interpolant: 160 MB.
const MOST_ENTRIES: usize = 20_000_000;

/// By how much, and one more for each parameter, the log-likelihood may exceed that of the best test point.
const HEADROOM: f64 = 8.0;

pub(super) struct Patch {
    axes: Vec<Axis>,
    /// The ranges of the parameters that only the reduced basis sees.
    limits: Vec<(usize, [f64; 2])>,
    pub interpolant: Interpolant,
    /// A log-likelihood above this is more likely a wiggle of the polynomial, far from every test point, than real.
    pub ceiling: f64,
}

/// What the patches of one fast form share while they are built.
pub(super) struct Workshop<'a> {
    pub separation: &'a Separation,
    pub substitute: Option<Substitute<'a>>,
    pub interpolated: BTreeSet<usize>,
    /// The lower bound of each parameter.
    pub floors: &'a [f64],
    pub coefficients: &'a (dyn Fn(&[f64]) -> Option<Vec<f64>> + Sync),
    pub tolerance: f64,
    pub most_work: usize,
    /// The exact evaluations so far.
    pub work: AtomicUsize,
}

impl Workshop<'_> {
    fn statistics(&self, point: &[f64]) -> Option<Vec<f64>> {
        self.work.fetch_add(1, Ordering::Relaxed);
        let statistics = self.separation.statistics(point, self.substitute.as_ref()).ok()?;
        Some(normalise(self.separation, statistics))
    }

    fn axis(&self, region: &Region, parameter: usize) -> Axis {
        let least = region.points.iter().map(|point| point[parameter]).fold(f64::INFINITY, f64::min);
        let probe = |&value: &f64| {
            let mut point = region.points[0].clone();
            point[parameter] = value;
            self.statistics(&point)
        };
        let probes = |values: [f64; 3]| values.par_iter().map(probe).collect();
        Axis::choose(parameter, region.ranges[parameter], (self.floors[parameter], least), probes)
    }

    /// Upwind differences change sides with the wind, which puts a kink where a parameter of it passes zero.
    pub fn split_at_kinks(&self, region: &Region) -> Vec<Region> {
        let winds =
            self.separation.process().pieces.iter().filter(|piece| matches!(piece.shape, Shape::Advection { .. }));
        let in_winds: BTreeSet<usize> = winds.flat_map(Piece::velocity_factors).collect();
        let mut parts = vec![region.clone()];
        for &parameter in in_winds.intersection(&self.interpolated) {
            let [low, high] = region.ranges[parameter];
            let side = |part: &Region, range: [f64; 2]| {
                let mut part = part.clone();
                part.ranges[parameter] = range;
                // Test points from the other side are mirrored into this one, and shrunk if it is shorter.
                let (end, other_end) = if range[0] < 0.0 { (low, high) } else { (high, low) };
                for value in
                    part.points.iter_mut().map(|point| &mut point[parameter]).filter(|value| **value * end < 0.0)
                {
                    *value *= -(end / other_end).abs().min(1.0);
                }
                part
            };
            if low < 0.0 && high > 0.0 {
                // A side that no test point reaches has next to no mass, and is left to the exact likelihood.
                let is_reached =
                    |range: &[f64; 2]| region.points.iter().any(|point| point[parameter] * (range[0] + range[1]) > 0.0);
                let sides = [[low, 0.0], [0.0, high]].into_iter().filter(is_reached);
                parts = sides.flat_map(|range| parts.iter().map(move |part| side(part, range))).collect();
            }
        }
        parts
    }

    pub fn patch(&self, region: &Region) -> Option<Patch> {
        let separation = self.separation;
        let axes: Vec<Axis> = self.interpolated.iter().map(|&parameter| self.axis(region, parameter)).collect();
        let mut tests = Vec::new();
        let mut places = Vec::new();
        for point in &region.points {
            let place: Vec<f64> = axes.iter().map(|axis| axis.place(point[axis.parameter]).clamp(-1.0, 1.0)).collect();
            if let Some(coefficients) = (self.coefficients)(point) {
                tests.push((point, coefficients));
                places.push(place);
            }
        }
        let at_node = |place: &[f64]| {
            let mut point = region.points[0].clone();
            axes.iter().zip(place).for_each(|(axis, &place)| point[axis.parameter] = axis.value(place));
            self.statistics(&point)
        };
        let loss = |index: usize, values: &[f64]| {
            let (point, coefficients) = &tests[index];
            separation.finish(&restore(separation, values.to_vec()), coefficients, point).ok()
        };
        let count = separation.exact.sites.len();
        let columns = tests.first()?.1.len();
        let width = if separation.form == Form::Signal { count * (count / 2 + columns) } else { columns * columns / 2 };
        let most_terms =
            self.most_work.saturating_sub(self.work.load(Ordering::Relaxed)).min(MOST_ENTRIES / (width + 1));
        let goal = Goal { places: &places, loss: &loss, tolerance: self.tolerance, most_terms };
        let interpolant = Interpolant::fit(at_node, &goal)?;
        let tested = places.iter().enumerate().filter_map(|(index, place)| loss(index, &interpolant.value(place)));
        let ceiling = tested.fold(f64::NEG_INFINITY, f64::max) + HEADROOM + self.floors.len() as f64;
        let reduced = &separation.costly() - &self.interpolated;
        let limits = reduced.into_iter().map(|parameter| (parameter, region.ranges[parameter])).collect();
        Some(Patch { axes, limits, interpolant, ceiling })
    }
}

impl Patch {
    pub fn place(&self, point: &[f64]) -> Vec<f64> {
        self.axes.iter().map(|axis| axis.place(point[axis.parameter])).collect()
    }

    /// How far out a point lies: at most 1 inside the patch. Beyond a limit of the basis it is just above 1,
    /// since a projection, unlike a polynomial, stays sensible there.
    pub fn reach(&self, point: &[f64], place: &[f64]) -> f64 {
        let within = self.limits.iter().all(|&(parameter, [low, high])| (low..=high).contains(&point[parameter]));
        place.iter().fold(if within { 0.0 } else { 1.0 + 1e-9 }, |reach, place| place.abs().max(reach))
    }
}

/// The statistics that scale with the covariance.
fn scaling<'a>(separation: &Separation, statistics: &'a mut [f64]) -> &'a mut [f64] {
    let count = separation.exact.sites.len();
    match separation.form {
        Form::Gram => &mut statistics[1..],
        Form::Signal => &mut statistics[..count * (count + 1) / 2],
    }
}

/// Divides out the covariance's overall size and appends its logarithm. What remains varies far more slowly.
fn normalise(separation: &Separation, mut statistics: Vec<f64>) -> Vec<f64> {
    let log_size = match separation.form {
        Form::Gram => -statistics[0] / separation.exact.sites.len() as f64,
        Form::Signal => {
            let squares: f64 = scaling(separation, &mut statistics).iter().map(|value| value * value).sum();
            0.5 * squares.max(f64::MIN_POSITIVE).ln()
        }
    };
    let factor = (-log_size).exp();
    scaling(separation, &mut statistics).iter_mut().for_each(|value| *value *= factor);
    statistics.push(log_size);
    statistics
}

/// Undoes [`normalise`].
pub(super) fn restore(separation: &Separation, mut values: Vec<f64>) -> Vec<f64> {
    let factor = values.pop().map_or(1.0, f64::exp);
    scaling(separation, &mut values).iter_mut().for_each(|value| *value *= factor);
    values
}
