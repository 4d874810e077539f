//! A domain's cells as polygons among a raster's pixels.

use super::Placement;
use crate::domain::{Crs, Domain, nearest_turn};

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

    fn index(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        self.placement.index(point).filter(|index| index.iter().all(|part| part.is_finite()))
    }

    /// Whether a cell's straight sides may be curved among the pixels.
    pub fn bends(&self) -> bool {
        self.crs.differs_from(&self.domain.crs) || !matches!(self.placement, Placement::Axes(_))
    }

    /// A cell's centre in the raster's coordinates.
    pub fn coordinates(&self, cell: usize) -> Option<[f64; 2]> {
        self.convert(self.domain.centres[cell], self.meridian)
    }

    pub fn centre(&self, cell: usize) -> Option<[f64; 2]> {
        self.index(self.coordinates(cell)?)
    }

    /// A cell's outline, each side in so many pieces since it may bend.
    pub fn footprint(&self, cell: usize, pieces: usize) -> Option<Vec<[f64; 2]>> {
        let (outline, [meridian, _]) = (self.domain.outline(cell), self.coordinates(cell)?);
        let sides = outline.iter().zip(outline.iter().cycle().skip(1));
        let points = sides.flat_map(|(from, to)| {
            (0..pieces).map(move |piece| {
                [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * piece as f64 / pieces as f64)
            })
        });
        let mut footprint: Vec<_> =
            points.map(|point| self.index(self.convert(point, meridian)?)).collect::<Option<_>>()?;
        if self.domain.dimension() == Some(1) {
            let half = footprint.len() / 2;
            footprint
                .iter_mut()
                .enumerate()
                .for_each(|(corner, point)| point[1] = if corner < half { 0.0 } else { 1.0 });
        }
        Some(footprint)
    }

    /// The lengths of a typical cell's shorter and longer side, in pixels.
    pub fn cell_size(&self) -> Option<[f64; 2]> {
        let count = self.domain.cell_count();
        let size = |cell: usize| {
            let corners = self.footprint(cell, 1)?;
            let length = |to: usize| (corners[to][0] - corners[0][0]).hypot(corners[to][1] - corners[0][1]);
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
