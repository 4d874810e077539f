//! The interpolated statistics over one region of the parameters.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::Mat;
use rayon::prelude::*;

use super::axis::Axis;
use super::interpolant::{Goal, Interpolant};
use super::scaling::Scaling;
use crate::law::statistics::{Form, Substitute, SufficientStatistics};
use crate::process::{Piece, Shape};

/// The most numbers in one interpolant: 160 MB.
const MOST_ENTRIES: usize = 20_000_000;

/// By how much, and one more for each parameter, the log-likelihood may exceed that of the best test point.
const HEADROOM: f64 = 8.0;

/// A box around one mode of the posterior, in the ratios of a [`Scaling`].
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Region {
    /// For each parameter. Pivots and those that are not costly are not confined to theirs.
    pub ranges: Vec<[f64; 2]>,
    /// Where the form must be accurate. The first is central.
    pub points: Vec<Vec<f64>>,
}

/// The mixing matrix at a point, given the factor of the response to sources.
pub(super) type Mixing<'a> = &'a (dyn Fn(&[f64], f64) -> Option<Arc<Mat<f64>>> + Sync);

pub(super) struct Patch {
    /// Holds the values of the pivots at which the statistics are interpolated.
    pub reference: Vec<f64>,
    /// The spread of the test points in each parameter.
    widths: Vec<f64>,
    axes: Vec<Axis>,
    /// The ranges of the parameters that only the reduced basis sees.
    limits: Vec<(usize, [f64; 2])>,
    pub interpolant: Interpolant,
    /// A log-likelihood above this is more likely a wiggle of the polynomial, far from every test point, than real.
    pub ceiling: f64,
}

/// What the patches of one fast form share while they are built.
pub(super) struct Workspace<'a> {
    pub sufficient: &'a SufficientStatistics,
    pub substitute: Option<Substitute<'a>>,
    pub interpolated: BTreeSet<usize>,
    /// The lower bound of each parameter.
    pub floors: &'a [f64],
    pub scaling: &'a Scaling,
    pub mixing: Mixing<'a>,
    pub tolerance: f64,
    pub most_work: usize,
    /// The exact evaluations so far.
    pub work: AtomicUsize,
}

impl Workspace<'_> {
    fn statistics(&self, ratios: &[f64]) -> Option<Vec<f64>> {
        self.work.fetch_add(1, Ordering::Relaxed);
        let statistics = self.sufficient.values(&self.scaling.point(ratios), self.substitute.as_ref()).ok()?;
        Some(normalise(self.sufficient, statistics))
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
            self.sufficient.process().pieces.iter().filter(|piece| matches!(piece.shape, Shape::Advection { .. }));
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
        let sufficient = self.sufficient;
        let axes: Vec<Axis> = self.interpolated.iter().map(|&parameter| self.axis(region, parameter)).collect();
        let mut tests = Vec::new();
        let mut positions = Vec::new();
        for point in &region.points {
            let position: Vec<f64> =
                axes.iter().map(|axis| axis.position(point[axis.parameter]).clamp(-1.0, 1.0)).collect();
            let ([response, covariance], point) =
                (self.scaling.factors(&region.points[0], point), self.scaling.point(point));
            if let Some(mixing) = (self.mixing)(&point, response) {
                tests.push((point, mixing, covariance));
                positions.push(position);
            }
        }
        let at_node = |position: &[f64]| {
            let mut point = region.points[0].clone();
            axes.iter().zip(position).for_each(|(axis, &position)| point[axis.parameter] = axis.value(position));
            self.statistics(&point)
        };
        let loss = |index: usize, values: &[f64]| {
            let (point, mixing, factor) = &tests[index];
            let statistics = sufficient.unpack(&restore(sufficient, values.to_vec()), mixing.clone(), *factor);
            Some(sufficient.log_likelihood(&statistics, point).ok()?.0)
        };
        let count = sufficient.exact.sites.len();
        let columns = tests.first()?.1.nrows();
        let width = if sufficient.form == Form::Signal { count * (count / 2 + columns) } else { columns * columns / 2 };
        let most_terms =
            self.most_work.saturating_sub(self.work.load(Ordering::Relaxed)).min(MOST_ENTRIES / (width + 1));
        let goal = Goal { positions: &positions, loss: &loss, tolerance: self.tolerance, most_terms };
        let interpolant = Interpolant::fit(at_node, &goal)?;
        let tested =
            positions.iter().enumerate().filter_map(|(index, position)| loss(index, &interpolant.value(position)));
        let ceiling = tested.fold(f64::NEG_INFINITY, f64::max) + HEADROOM + self.floors.len() as f64;
        let reduced = sufficient.costly() - &self.interpolated;
        let limits = reduced
            .into_iter()
            .filter(|&parameter| !self.scaling.is_pivot(parameter))
            .map(|parameter| (parameter, region.ranges[parameter]))
            .collect();
        let width = |parameter: usize| {
            tests.iter().map(|test| (test.0[parameter] - tests[0].0[parameter]).abs()).fold(0.0, f64::max)
        };
        let widths = (0..self.floors.len()).map(width).collect();
        Some(Patch { reference: region.points[0].clone(), widths, axes, limits, interpolant, ceiling })
    }
}

impl Patch {
    /// A change in a parameter that is small on the scale of this patch.
    pub fn small_step(&self, point: &[f64], parameter: usize) -> f64 {
        1e-6 * point[parameter].abs().max(0.1 * self.widths[parameter])
    }

    pub fn position(&self, ratios: &[f64]) -> Vec<f64> {
        self.axes.iter().map(|axis| axis.position(ratios[axis.parameter])).collect()
    }

    /// How far out a point lies: at most 1 inside the patch. Beyond a limit of the basis it is just above 1,
    /// since a projection, unlike a polynomial, stays sensible there.
    pub fn reach(&self, ratios: &[f64], position: &[f64]) -> f64 {
        let within = self.limits.iter().all(|&(parameter, [low, high])| (low..=high).contains(&ratios[parameter]));
        position.iter().fold(if within { 0.0 } else { 1.0 + 1e-9 }, |reach, position| position.abs().max(reach))
    }
}

/// The statistics that scale with the covariance.
fn scaling<'a>(sufficient: &SufficientStatistics, statistics: &'a mut [f64]) -> &'a mut [f64] {
    let count = sufficient.exact.sites.len();
    match sufficient.form {
        Form::Gram => &mut statistics[1..],
        Form::Signal => &mut statistics[..count * (count + 1) / 2],
    }
}

/// Divides out the covariance's overall size and appends its logarithm. What remains varies far more slowly.
fn normalise(sufficient: &SufficientStatistics, mut statistics: Vec<f64>) -> Vec<f64> {
    let log_size = match sufficient.form {
        Form::Gram => -statistics[0] / sufficient.exact.sites.len() as f64,
        Form::Signal => {
            let squares: f64 = scaling(sufficient, &mut statistics).iter().map(|value| value * value).sum();
            0.5 * squares.max(f64::MIN_POSITIVE).ln()
        }
    };
    let factor = (-log_size).exp();
    scaling(sufficient, &mut statistics).iter_mut().for_each(|value| *value *= factor);
    statistics.push(log_size);
    statistics
}

/// Undoes [`normalise`].
pub(super) fn restore(sufficient: &SufficientStatistics, mut values: Vec<f64>) -> Vec<f64> {
    let factor = values.pop().map_or(1.0, f64::exp);
    scaling(sufficient, &mut values).iter_mut().for_each(|value| *value *= factor);
    values
}
