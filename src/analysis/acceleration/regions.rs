//! Where a fast likelihood is built: around modes at first, and then around draws.
//!
//! Distances from a lower bound are taken by their cube roots. A gamma-like posterior is nearly normal on that scale,
//! and unlike a logarithm it reaches the bound.

use faer::{Col, Mat};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::chart::Chart;
use crate::inference::{Coordinate, Mode, Space};
use crate::law::Region;

/// The half-width of a region around a mode, in standard deviations.
const HALF_WIDTH: f64 = 5.0;

/// What is added at each end of the draws' range, as a share of it.
const MARGIN: f64 = 0.22;

/// A mode with less of the mass than this is left to the exact likelihood.
const LEAST_SHARE: f64 = 1e-5;

/// Test points besides the extreme ones.
const SCATTERED: usize = 40;

fn scaled(coordinate: &Coordinate, value: f64) -> f64 {
    if coordinate.lower.is_finite() { (value - coordinate.lower).cbrt() } else { value }
}

fn unscaled(coordinate: &Coordinate, scaled: f64) -> f64 {
    let value = if coordinate.lower.is_finite() { coordinate.lower + scaled.max(0.0).powi(3) } else { scaled };
    value.min(coordinate.upper)
}

/// A point a step away from `centre` on the scale, kept off the lower bounds and within `ranges` if it is costly.
fn stepped(coordinates: &[Coordinate], ranges: &[[f64; 2]], centre: &[f64], step: impl Fn(usize) -> f64) -> Vec<f64> {
    let value = |(index, coordinate): (usize, &Coordinate)| {
        let start = scaled(coordinate, centre[index]);
        let least = if coordinate.lower.is_finite() { 0.1 * start } else { f64::NEG_INFINITY };
        let value = unscaled(coordinate, (start + step(index)).max(least));
        if coordinate.costly { value.max(ranges[index][0]).min(ranges[index][1]) } else { value }
    };
    coordinates.iter().enumerate().map(value).collect()
}

pub(super) fn around_modes(space: &Space, chart: &Chart, modes: &[Mode]) -> Vec<Region> {
    let weighty = modes.iter().zip(Mode::shares(modes)).filter(|(_, share)| *share > LEAST_SHARE);
    merged(&chart.coordinates, weighty.map(|(mode, _)| around_mode(space, chart, mode)).collect())
}

fn around_mode(space: &Space, Chart { scaling, coordinates }: &Chart, mode: &Mode) -> Region {
    let (size, centre) = (coordinates.len(), scaling.ratios(&mode.point));
    // A root of the covariance on the regions' scales. A flat direction's sd says little, so it is capped.
    let (mut spread, sds) = (Mat::<f64>::zeros(size, size), mode.laplace.sds());
    for index in 0..size {
        let at = |step: f64| {
            let mut point = mode.point.clone();
            point[index] += step * space.transforms[index].slope(mode.laplace.centre[index]);
            coordinates
                .iter()
                .zip(scaling.ratios(&point))
                .map(|(coordinate, value)| scaled(coordinate, value))
                .collect::<Col<f64>>()
        };
        let slopes =
            (at(1e-3) - at(-1e-3)) / 2e-3 / if coordinates[index].linear { 1.0 } else { (sds[index] / 1.5).max(1.0) };
        for (row, &slope) in slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0) {
            let mut row = spread.row_mut(row);
            row += slope * mode.laplace.root.row(index);
        }
    }
    let range = |(index, coordinate): (usize, &Coordinate)| {
        let (centre, reach) = (scaled(coordinate, centre[index]), HALF_WIDTH * spread.row(index).norm_l2());
        [centre - reach, centre + reach].map(|end| unscaled(coordinate, end))
    };
    let ranges: Vec<_> = coordinates.iter().enumerate().map(range).collect();
    let along = |scores: Col<f64>| {
        let step = &spread * scores;
        stepped(coordinates, &ranges, &centre, |index| step[index])
    };

    let mut points = vec![centre.clone()];
    for row in (0..size).filter(|&index| coordinates[index].costly).map(|index| spread.row(index)) {
        points.extend([-4.0, 4.0].map(|distance| along(distance / row.norm_l2() * row.transpose())));
    }
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..SCATTERED {
        points.push(along(Col::from_fn(size, |_| 1.5 * random.sample::<f64, _>(StandardNormal))));
    }
    Region { ranges, points }
}

/// The draws that are nearest to each region.
fn shared_out<'a>(coordinates: &[Coordinate], regions: &[Region], draws: &'a [Vec<f64>]) -> Vec<Vec<&'a [f64]>> {
    let mut groups = vec![Vec::new(); regions.len()];
    for draw in draws {
        let distance = |region: &Region| -> f64 {
            let beyond = |(index, coordinate): (usize, &Coordinate)| {
                let [low, high] = region.ranges[index].map(|end| scaled(coordinate, end));
                let value = scaled(coordinate, draw[index]);
                (low - value).max(value - high).max(0.0) / (high - low)
            };
            coordinates.iter().enumerate().filter(|(_, coordinate)| coordinate.costly).map(beyond).sum()
        };
        let nearest = regions.iter().map(distance).enumerate().min_by(|one, other| one.1.total_cmp(&other.1));
        nearest.into_iter().for_each(|(region, _)| groups[region].push(draw.as_slice()));
    }
    groups
}

/// The range of a parameter's draws, with `margin` times its length added at each end.
fn padded(coordinate: &Coordinate, index: usize, draws: &[&[f64]], margin: f64) -> [f64; 2] {
    let values = draws.iter().map(|draw| draw[index]);
    let ends = [values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max)];
    let [low, high] = ends.map(|end| scaled(coordinate, end));
    [low - margin * (high - low), high + margin * (high - low)].map(|end| unscaled(coordinate, end))
}

/// Whether the regions hold all the draws.
pub(super) fn hold(coordinates: &[Coordinate], regions: &[Region], draws: &[Vec<f64>]) -> bool {
    let groups = shared_out(coordinates, regions, draws);
    regions.iter().zip(groups).filter(|(_, draws)| !draws.is_empty()).all(|(region, draws)| {
        coordinates.iter().enumerate().filter(|(_, coordinate)| coordinate.costly).all(|(index, coordinate)| {
            let [low, high] = padded(coordinate, index, &draws, 0.0);
            region.ranges[index][0] <= low && high <= region.ranges[index][1]
        })
    })
}

/// The regions fitted to their draws. With `keep` they only grow, and keep their test points.
pub(super) fn around_draws(
    coordinates: &[Coordinate],
    regions: &[Region],
    draws: &[Vec<f64>],
    keep: bool,
) -> Vec<Region> {
    let refit = |(old, draws): (&Region, Vec<&[f64]>)| {
        if draws.is_empty() {
            return old.clone();
        }
        let mut region = around_group(coordinates, old, &draws);
        // A few draws say little of a region's extent.
        if keep || draws.len() < 100 {
            absorb(&mut region, old.clone());
        }
        region
    };
    merged(coordinates, regions.iter().zip(shared_out(coordinates, regions, draws)).map(refit).collect())
}

fn around_group(coordinates: &[Coordinate], old: &Region, draws: &[&[f64]]) -> Region {
    let centre = &old.points[0];
    let range = |(index, coordinate): (usize, &Coordinate)| {
        let [low, high] = padded(coordinate, index, draws, 0.0);
        // Draws that pressed against an edge would have gone further.
        let pressed = low < old.ranges[index][0] || high > old.ranges[index][1];
        let [low, high] = padded(coordinate, index, draws, if pressed { 1.5 * MARGIN } else { MARGIN });
        [low.min(centre[index]), high.max(centre[index])]
    };
    let ranges: Vec<_> = coordinates.iter().enumerate().map(range).collect();
    let points = [vec![centre.clone()], test_points(coordinates, &ranges, centre, draws)].concat();
    Region { ranges, points }
}

/// Adds test points among and beyond the draws, and leaves the ranges as they are.
pub(super) fn test_around(coordinates: &[Coordinate], regions: &mut [Region], draws: &[Vec<f64>]) {
    let groups = shared_out(coordinates, regions, draws);
    for (region, draws) in regions.iter_mut().zip(groups).filter(|(_, draws)| !draws.is_empty()) {
        let added = test_points(coordinates, &region.ranges, &region.points[0], &draws);
        region.points.extend(added);
    }
}

fn test_points(coordinates: &[Coordinate], ranges: &[[f64; 2]], centre: &[f64], draws: &[&[f64]]) -> Vec<Vec<f64>> {
    let mut points = Vec::from_iter(draws.iter().step_by(draws.len().div_ceil(SCATTERED)).map(|draw| draw.to_vec()));
    let mut sorted = draws.to_vec();
    for index in 0..coordinates.len() {
        sorted.sort_by(|one, other| one[index].total_cmp(&other[index]));
        sorted.dedup();
        let count = if coordinates[index].costly { 4 } else { 1 };
        for draw in sorted.iter().take(count).chain(sorted.iter().rev().take(count)) {
            // A longer run goes further out.
            let away =
                |index: usize| scaled(&coordinates[index], draw[index]) - scaled(&coordinates[index], centre[index]);
            points.push(stepped(coordinates, ranges, draw, |index| 0.15 * away(index)));
        }
    }
    points
}

fn absorb(region: &mut Region, other: Region) {
    for (range, [low, high]) in region.ranges.iter_mut().zip(other.ranges) {
        *range = [range[0].min(low), range[1].max(high)];
    }
    region.points.extend(other.points);
}

/// Joins regions that overlap.
fn merged(coordinates: &[Coordinate], regions: Vec<Region>) -> Vec<Region> {
    let mut kept: Vec<Region> = Vec::new();
    for region in regions {
        let overlaps = |known: &&mut Region| {
            let ranges = coordinates.iter().zip(known.ranges.iter().zip(&region.ranges));
            ranges
                .filter(|(coordinate, _)| coordinate.costly)
                .all(|(_, (one, other))| one[0] <= other[1] && other[0] <= one[1])
        };
        match kept.iter_mut().find(overlaps) {
            Some(known) => absorb(known, region),
            None => kept.push(region),
        }
    }
    kept
}
