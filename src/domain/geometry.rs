//! Boxes and polygons in the plane.

use super::rounded;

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
        Bounds::around(self.rings.iter().flatten().copied())
    }

    pub fn sides(&self) -> impl Iterator<Item = [[f64; 2]; 2]> {
        self.rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&from, &to)| [from, to]))
    }

    /// Where the sides cross the line at `y`, in no order.
    pub fn crossings(&self, y: f64) -> impl Iterator<Item = f64> {
        self.sides().filter(move |[from, to]| (from[1] <= y) != (to[1] <= y)).map(move |[from, to]| {
            // Two neighbours walk their common side in opposite directions, and must round alike.
            let [low, high] = if from[1] < to[1] { [from, to] } else { [to, from] };
            low[0] + (y - low[1]) / (high[1] - low[1]) * (high[0] - low[0])
        })
    }

    /// Like a cell, a polygon holds its west and south sides.
    pub fn contains(&self, [x, y]: [f64; 2]) -> bool {
        self.crossings(y).filter(|&crossing| crossing <= x).count() % 2 == 1
    }
}

/// The longitude moved by whole turns to lie within half a turn of `reference`.
pub(crate) fn nearest_turn(longitude: f64, reference: f64) -> f64 {
    if (longitude - reference).abs() <= 180.0 {
        return longitude;
    }
    longitude - 360.0 * ((longitude - reference) / 360.0).round()
}
