//! Boxes and polygons in the plane.

use super::wording::rounded;

/// A box with sides along the axes. Each pair is the least and the greatest value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub x: [f64; 2],
    pub y: [f64; 2],
}

impl Bounds {
    pub fn around(points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let nothing = [f64::INFINITY, f64::NEG_INFINITY];
        points.into_iter().fold(Self { x: nothing, y: nothing }, |bounds, [x, y]| Self {
            x: [bounds.x[0].min(x), bounds.x[1].max(x)],
            y: [bounds.y[0].min(y), bounds.y[1].max(y)],
        })
    }

    pub fn middle(&self) -> [f64; 2] {
        [self.x[0].midpoint(self.x[1]), self.y[0].midpoint(self.y[1])]
    }

    pub fn size(&self) -> [f64; 2] {
        [self.x[1] - self.x[0], self.y[1] - self.y[0]]
    }

    pub fn contains(&self, [x, y]: [f64; 2]) -> bool {
        self.x[0] <= x && x <= self.x[1] && self.y[0] <= y && y <= self.y[1]
    }

    /// The point with its longitude moved by whole turns to lie within a turn east of the west side.
    pub fn wrapped(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [x - 360.0 * ((x - self.x[0]) / 360.0).floor(), y]
    }

    /// The ranges of as many axes as there are names.
    pub fn describe(&self, names: &[&str]) -> String {
        let ranges = names.iter().zip([self.x, self.y]);
        let parts: Vec<_> =
            ranges.map(|(name, [low, high])| format!("{name} {} to {}", rounded(low, 7), rounded(high, 7))).collect();
        parts.join(", ")
    }
}

/// An outer ring, then its holes. A ring may or may not repeat its first point.
#[derive(Clone, Debug)]
pub(crate) struct Polygon {
    pub rings: Vec<Vec<[f64; 2]>>,
}

impl Polygon {
    pub fn bounds(&self) -> Bounds {
        Self::bounds_of([self])
    }

    pub fn bounds_of<'a>(polygons: impl IntoIterator<Item = &'a Self>) -> Bounds {
        Bounds::around(polygons.into_iter().flat_map(|polygon| polygon.rings.iter().flatten().copied()))
    }

    pub fn sides(&self) -> impl Iterator<Item = [[f64; 2]; 2]> {
        self.rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&from, &to)| [from, to]))
    }

    /// Where the sides cross the line at `y`, in no order.
    fn crossings(&self, y: f64) -> impl Iterator<Item = f64> {
        self.sides().filter(move |[from, to]| (from[1] <= y) != (to[1] <= y)).map(move |side| crossing(side, y))
    }

    /// Like a cell, a polygon holds its west and south sides.
    pub fn contains(&self, [x, y]: [f64; 2]) -> bool {
        self.crossings(y).filter(|&crossing| crossing <= x).count() % 2 == 1
    }

    /// For each group of polygons, the indices of the points that it contains, in order.
    /// With `wraps`, x is a longitude, and may be given in any turn.
    pub fn members<'a>(
        groups: impl Iterator<Item = &'a [Self]>,
        points: impl Iterator<Item = Option<[f64; 2]>>,
        wraps: bool,
    ) -> Vec<Vec<usize>> {
        let mut points: Vec<_> = points.zip(0..).filter_map(|(point, index)| Some((point?, index))).collect();
        points.sort_unstable_by(|(first, _), (second, _)| first[1].total_cmp(&second[1]));
        let members = |polygons: &[Self]| {
            let mut members: Vec<_> = polygons.iter().flat_map(|polygon| polygon.sift(&points, wraps)).collect();
            members.sort_unstable();
            members.dedup();
            members
        };
        groups.map(members).collect()
    }

    /// `contains` for many points, sorted from south to north. Each side visits only those level with it.
    fn sift(&self, points: &[([f64; 2], usize)], wraps: bool) -> impl Iterator<Item = usize> {
        let level = |points: &[([f64; 2], usize)], a: f64, b: f64| {
            let below = |y: f64| points.partition_point(|(point, _)| point[1] < y);
            below(a.min(b))..below(a.max(b))
        };
        let bounds = self.bounds();
        let band = points[level(points, bounds.y[0], bounds.y[1])].iter();
        let band = band.map(|&(point, index)| (if wraps { bounds.wrapped(point) } else { point }, index));
        let near: Vec<_> = band.filter(|&(point, _)| bounds.contains(point)).collect();
        let mut inside = vec![false; near.len()];
        for side in self.sides() {
            for index in level(&near, side[0][1], side[1][1]) {
                let [x, y] = near[index].0;
                inside[index] ^= crossing(side, y) <= x;
            }
        }
        near.into_iter().zip(inside).filter(|&(_, inside)| inside).map(|((_, index), _)| index)
    }

    /// Positive if the ring runs anticlockwise.
    pub fn signed_area(ring: &[[f64; 2]]) -> f64 {
        moments(ring).0
    }

    pub fn area(&self) -> f64 {
        self.weighted_rings().map(|(area, _)| area).sum()
    }

    /// The area and the centroid of each ring. A hole's area is negative.
    fn weighted_rings(&self) -> impl Iterator<Item = (f64, [f64; 2])> {
        let rings = self.rings.iter().map(|ring| moments(ring)).enumerate();
        rings.map(|(index, (area, centre))| (if index == 0 { area.abs() } else { -area.abs() }, centre))
    }

    /// The centroid of some polygons, or if that is outside them, as a crescent's is, a point well within the largest.
    pub fn middle_of(polygons: &[Self], wraps: bool) -> Option<[f64; 2]> {
        let largest = polygons.iter().max_by(|first, second| first.area().total_cmp(&second.area()))?;
        let ([x, y], mut total, mut sum) = (largest.bounds().middle(), 0.0, [0.0; 2]);
        for (area, centre) in polygons.iter().flat_map(Self::weighted_rings).filter(|&(area, _)| area != 0.0) {
            let east = if wraps { nearest_turn(centre[0], x) } else { centre[0] };
            (total, sum) = (total + area, [sum[0] + area * (east - x), sum[1] + area * (centre[1] - y)]);
        }
        let centroid = [x + sum[0] / total, y + sum[1] / total];
        if polygons.iter().any(|polygon| polygon.contains(centroid)) {
            return Some(centroid);
        }
        let mut crossings: Vec<_> = largest.crossings(y).collect();
        crossings.sort_by(f64::total_cmp);
        let widest = crossings.chunks_exact(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
        Some([widest.map_or(x, |ends| ends[0].midpoint(ends[1])), y])
    }

    /// Moves polygons in degrees by whole turns, so that those which meet where the longitudes end lie side by side.
    /// False if they leave no meridian free at which to end instead.
    pub fn join_at_seam(polygons: Vec<&mut Self>) -> bool {
        const ROUNDING: f64 = 1e-6;
        let all = Self::bounds_of(polygons.iter().map(|polygon| &**polygon));
        if all.size()[0] < 360.0 - ROUNDING {
            return true;
        }
        let span = |bounds: Bounds| (all.wrapped([bounds.x[0], 0.0])[0], bounds.size()[0]);
        let mut spans: Vec<_> = polygons.iter().map(|polygon| span(polygon.bounds())).collect();
        spans.sort_by(|first, second| first.0.total_cmp(&second.0));
        let mut east = spans.iter().map(|(west, width)| west + width - 360.0).fold(f64::NEG_INFINITY, f64::max);
        let gaps = spans.iter().map(|&(west, width)| {
            let gap = west - east;
            east = east.max(west + width);
            (gap, west)
        });
        let widest = gaps.max_by(|first, second| first.0.total_cmp(&second.0));
        let Some((gap, start)) = widest.filter(|&(gap, _)| gap > ROUNDING) else { return false };
        for polygon in polygons {
            let shift = 360.0 * ((start - gap / 2.0 - polygon.bounds().x[0]) / 360.0).ceil();
            for [x, _] in polygon.rings.iter_mut().flatten() {
                let seam = (*x / 180.0).round() * 180.0;
                *x = if (*x - seam).abs() < ROUNDING { seam } else { *x } + shift;
            }
        }
        true
    }
}

/// Where a side crosses the line at `y`.
fn crossing([from, to]: [[f64; 2]; 2], y: f64) -> f64 {
    // Two neighbours walk their common side in opposite directions, and must round alike.
    let [low, high] = if from[1] < to[1] { [from, to] } else { [to, from] };
    low[0] + (y - low[1]) / (high[1] - low[1]) * (high[0] - low[0])
}

/// The signed area of a ring, and its centroid.
fn moments(ring: &[[f64; 2]]) -> (f64, [f64; 2]) {
    let (origin, mut area, mut sum) = (ring.first().copied().unwrap_or_default(), 0.0, [0.0; 2]);
    for pair in ring.windows(2) {
        let [a, b] = [pair[0], pair[1]].map(|[x, y]| [x - origin[0], y - origin[1]]);
        let part = (a[0] * b[1] - a[1] * b[0]) / 2.0;
        (area, sum) = (area + part, [0, 1].map(|axis| sum[axis] + part * (a[axis] + b[axis]) / 3.0));
    }
    (area, [0, 1].map(|axis| origin[axis] + sum[axis] / area))
}

/// The longitude moved by whole turns to lie within half a turn of `reference`.
pub(crate) fn nearest_turn(longitude: f64, reference: f64) -> f64 {
    if (longitude - reference).abs() <= 180.0 {
        return longitude;
    }
    longitude - 360.0 * ((longitude - reference) / 360.0).round()
}
