//! A domain's cells as polygons among a raster's pixels.

use super::Placement;
use super::placement::Index;
use crate::domain::{Bounds, Crs, Domain, Polygon, nearest_turn};

/// The pixels by which a piece of a cell's side may bend, unless the side is in so many pieces already.
const MOST_BEND: f64 = 0.05;
const MOST_PIECES: usize = 16;

/// Takes the domain's coordinates to columns and rows. Round the globe, columns count on past either end.
pub(super) struct Projector<'a> {
    placement: &'a Placement,
    crs: &'a Crs,
    domain: &'a Domain,
    pub period: Option<usize>,
    /// Longitudes are taken in the turn around this one.
    meridian: f64,
}

impl<'a> Projector<'a> {
    pub fn new(placement: &'a Placement, crs: &'a Crs, domain: &'a Domain) -> Self {
        let period = placement.period().filter(|_| crs.is_lon_lat());
        let middle = placement.extent().middle()[0];
        let own = domain.crs.convert(domain.bounds().middle(), crs).filter(|_| period.is_some());
        Self { placement, crs, domain, period, meridian: own.map_or(middle, |[lon, _]| nearest_turn(lon, middle)) }
    }

    fn convert(&self, point: [f64; 2], meridian: f64) -> Option<[f64; 2]> {
        let [x, y] = self.domain.crs.convert(point, self.crs)?;
        if self.domain.dimension() == Some(1) {
            return Some([x, self.placement.coordinates([0.5, 0.5])[1]]);
        }
        Some([if self.crs.is_lon_lat() && self.domain.crs != Crs::Plane { nearest_turn(x, meridian) } else { x }, y])
    }

    /// Whether a cell's straight sides may be curved among the pixels.
    pub fn bends(&self) -> bool {
        self.crs.differs_from(&self.domain.crs) || !matches!(self.placement, Placement::Axes(_))
    }

    /// A cell's centre in the raster's coordinates.
    pub fn coordinates(&self, cell: usize) -> Option<[f64; 2]> {
        self.convert(self.domain.centres[cell], self.meridian)
    }

    pub fn centre(&self, cell: usize) -> Option<Index> {
        self.placement.index(self.coordinates(cell)?)
    }

    /// A cell's outline, each side in at least so many pieces since it may bend.
    /// `None` if it has no one piece among the pixels: it holds a pole, crosses a seam, or reaches off the map.
    pub fn footprint(&self, cell: usize, pieces: usize) -> Option<Vec<[f64; 2]>> {
        self.carried(&self.domain.outline(cell), pieces, self.coordinates(cell)?[0])
    }

    fn carried(&self, outline: &[[f64; 2]], pieces: usize, meridian: f64) -> Option<Vec<[f64; 2]>> {
        let points = sides(outline)
            .flat_map(|(from, to)| (0..pieces).map(move |piece| between(from, to, piece as f64 / pieces as f64)));
        let (points, mut first): (Vec<_>, _) = (points.collect(), None);
        let mut carry = |point: [f64; 2]| {
            let [column, row] = self.placement.index(self.convert(point, meridian)?)?.by_edges;
            let period = self.period.filter(|_| matches!(self.placement, Placement::Curved(_))).map(|it| it as f64);
            let first = *first.get_or_insert(column);
            Some([period.map_or(column, |period| column - period * ((column - first) / period).round()), row])
        };
        let mut footprint: Vec<_> = points.iter().map(|&point| carry(point)).collect::<Option<_>>()?;
        if self.domain.dimension() == Some(1) {
            let half = footprint.len() / 2;
            footprint
                .iter_mut()
                .enumerate()
                .for_each(|(corner, point)| point[1] = if corner < half { 0.0 } else { 1.0 });
        } else if self.bends() {
            // A side that jumps is the longest, and its middle lies at one of its ends.
            let both = sides(&footprint).zip(sides(&points));
            let (carried, own) = both.max_by(|(first, _), (second, _)| length(*first).total_cmp(&length(*second)))?;
            let stray = length((carry(between(own.0, own.1, 0.5))?, between(carried.0, carried.1, 0.5)));
            if stray > MOST_BEND && pieces < MOST_PIECES {
                return self.carried(outline, 4 * pieces, meridian);
            }
            (stray <= 0.2 * length(carried)).then_some(())?;
        }
        Some(footprint)
    }

    /// For a cell that has no footprint: points all over it, so many each way, and the area that each stands for.
    pub fn samples(&self, cell: usize, count: usize) -> Option<Vec<([f64; 2], f64)>> {
        let carry = |point: [f64; 2]| {
            let index = self.placement.index(self.convert(point, self.meridian)?)?.by_edges;
            let is_within = |axis: usize| (0.0..self.placement.size()[axis] as f64).contains(&index[axis]);
            ((is_within(0) || self.period.is_some()) && is_within(1)).then_some(index)
        };
        let outline = self.domain.outline(cell);
        outline.iter().chain([&self.domain.centres[cell]]).find_map(|&point| carry(point))?;
        let (Bounds { x, y }, polygon) = (Bounds::around(outline.iter().copied()), Polygon { rings: vec![outline] });
        let along =
            |[low, high]: [f64; 2]| (0..count).map(move |at| low + (high - low) * (at as f64 + 0.5) / count as f64);
        let points = along(y).flat_map(|y| along(x).map(move |x| [x, y])).filter(|&point| polygon.contains(point));
        let area = |[_, y]: [f64; 2]| if self.domain.crs.is_lon_lat() { y.to_radians().cos() } else { 1.0 };
        Some(points.filter_map(|point| Some((carry(point)?, area(point)))).collect())
    }

    /// A cell's corners, or where they would be if all of it lay as a small part of it does.
    fn corners(&self, cell: usize) -> Option<Vec<[f64; 2]>> {
        const SHARE: f64 = 0.01;
        let outline = self.domain.outline(cell);
        let corners = |footprint: Vec<[f64; 2]>, share: f64| {
            let every = (footprint.len() / outline.len().max(1)).max(1);
            footprint.into_iter().step_by(every).map(|corner| corner.map(|index| index / share)).collect()
        };
        self.footprint(cell, 1).map(|footprint| corners(footprint, 1.0)).or_else(|| {
            let inner = between(self.domain.centres[cell], *outline.first()?, 0.4);
            let part: Vec<_> = outline.iter().map(|&corner| between(inner, corner, SHARE)).collect();
            Some(corners(self.carried(&part, 1, self.convert(inner, self.meridian)?[0])?, SHARE))
        })
    }

    /// The lengths of a typical cell's shorter and longer side, in pixels.
    pub fn cell_size(&self) -> Option<[f64; 2]> {
        let count = self.domain.cell_count();
        let size = |cell: usize| {
            let corners = self.corners(cell)?;
            let length = |to: usize| length((corners[0], corners[to]));
            match (self.domain.as_grid(), self.domain.dimension()?) {
                (_, 1) => Some([length(1); 2]),
                (Some(_), _) => Some([length(1).min(length(3)), length(1).max(length(3))]),
                (None, _) => Some([area(&corners).sqrt(); 2]),
            }
        };
        let mut sizes: Vec<_> = (0..count).step_by((count / 101) | 1).filter_map(size).collect();
        sizes.sort_by(|first, second| first[0].total_cmp(&second[0]));
        sizes.get(sizes.len() / 2).copied()
    }
}

fn sides(polygon: &[[f64; 2]]) -> impl Iterator<Item = ([f64; 2], [f64; 2])> {
    polygon.iter().copied().zip(polygon.iter().copied().cycle().skip(1))
}

fn between(from: [f64; 2], to: [f64; 2], share: f64) -> [f64; 2] {
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

fn length((from, to): ([f64; 2], [f64; 2])) -> f64 {
    (to[0] - from[0]).hypot(to[1] - from[1])
}

pub(super) fn area(polygon: &[[f64; 2]]) -> f64 {
    sides(polygon)
        .map(|(from, to)| (from[0] + to[0] - 2.0 * polygon[0][0]) * (to[1] - from[1]) / 2.0)
        .sum::<f64>()
        .abs()
}

/// Sets `shares` to the share of each pixel of a row, from the column `first` on, that the polygon covers.
pub(super) fn coverage(polygon: &[[f64; 2]], row: f64, first: f64, shares: &mut [f64]) {
    shares.fill(0.0);
    for (from, to) in sides(polygon) {
        let [start, end] = [from[1], to[1]].map(|y| y.clamp(row, row + 1.0));
        if start == end {
            continue;
        }
        // Each side adds, with its sign, the area to its right. What lies outside the polygon cancels.
        let [a, b] = [start, end].map(|y| from[0] + (y - from[1]) / (to[1] - from[1]) * (to[0] - from[0]) - first);
        let (left, right) = (a.min(b), a.max(b));
        let up_to = |x: f64| match x {
            _ if x <= left => 0.0,
            _ if x < right => (x - left).powi(2) / (2.0 * (right - left)),
            _ => x - left.midpoint(right),
        };
        let clear = (right.ceil().max(0.0) as usize).min(shares.len());
        for (column, share) in shares[..clear].iter_mut().enumerate().skip(left.max(0.0) as usize) {
            *share += (end - start) * (up_to(column as f64 + 1.0) - up_to(column as f64));
        }
        shares[clear..].iter_mut().for_each(|share| *share += end - start);
    }
    shares.iter_mut().for_each(|share| *share = share.abs());
}
