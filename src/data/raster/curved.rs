//! A raster whose rows and columns do not follow its coordinates' axes.

use std::cell::Cell;

use crate::domain::nearest_turn;

/// The places, each way, from which a search may start afresh.
const STARTS: usize = 32;

pub(in crate::data) struct Curved {
    pub size: [usize; 2],
    /// The centres of the pixels, or of the first two each way if the rest follow evenly. Row by row.
    centres: Vec<[f64; 2]>,
    listed: [usize; 2],
    on_sphere: bool,
    starts: Vec<([f64; 2], [f64; 2])>,
    /// The last answer. The next point is usually beside it.
    last: Cell<[f64; 2]>,
}

impl Curved {
    /// From every pixel's longitude and latitude.
    pub fn listed(size: [usize; 2], centres: Vec<[f64; 2]>) -> Option<Self> {
        let is_whole = size[0] > 1 && size[1] > 1 && size[0].checked_mul(size[1]) == Some(centres.len());
        let spread = |axis: usize| (0..STARTS).map(move |start| start * (size[axis] - 1) / (STARTS - 1));
        let places = spread(1).flat_map(|row| spread(0).map(move |column| (column, row)));
        let start =
            |(column, row): (usize, usize)| (centres[row * size[0] + column], [column as f64 + 0.5, row as f64 + 0.5]);
        let starts = is_whole.then(|| places.map(start).collect())?;
        Some(Self { size, centres, listed: size, on_sphere: true, starts, last: Cell::new([0.5; 2]) })
    }

    /// From a function of column and row that is linear.
    pub fn even(size: [usize; 2], place: impl Fn([f64; 2]) -> [f64; 2]) -> Self {
        let centres = [[0.5, 0.5], [1.5, 0.5], [0.5, 1.5], [1.5, 1.5]].map(place).to_vec();
        Self { size, centres, listed: [2, 2], on_sphere: false, starts: Vec::new(), last: Cell::new([0.5; 2]) }
    }

    fn offset(&self, from: [f64; 2], to: [f64; 2]) -> [f64; 2] {
        [if self.on_sphere { nearest_turn(to[0] - from[0], 0.0) } else { to[0] - from[0] }, to[1] - from[1]]
    }

    /// The coordinates at an index, and their change along a row and across the rows. Bilinear between centres.
    fn patch(&self, index: [f64; 2]) -> [[f64; 2]; 3] {
        let [column, row] = [0, 1].map(|axis| ((index[axis] - 0.5) as usize).min(self.listed[axis] - 2));
        let (right, up) = (index[0] - 0.5 - column as f64, index[1] - 0.5 - row as f64);
        let first = row * self.listed[0] + column;
        let origin = self.centres[first];
        let [along, across, far] =
            [1, self.listed[0], self.listed[0] + 1].map(|step| self.offset(origin, self.centres[first + step]));
        // Far from the listed centres, even rounding in the twist would grow large.
        let is_near = self.on_sphere && right.abs().max(up.abs()) < 3.0;
        let twist = [0, 1].map(|axis| if is_near { far[axis] - along[axis] - across[axis] } else { 0.0 });
        [
            [0, 1].map(|axis| origin[axis] + right * along[axis] + up * across[axis] + right * up * twist[axis]),
            [0, 1].map(|axis| along[axis] + up * twist[axis]),
            [0, 1].map(|axis| across[axis] + right * twist[axis]),
        ]
    }

    pub fn coordinates(&self, index: [f64; 2]) -> [f64; 2] {
        self.patch(index)[0]
    }

    /// Newton's method.
    fn search(&self, point: [f64; 2], mut index: [f64; 2]) -> Option<[f64; 2]> {
        for _ in 0..30 {
            let [here, along, across] = self.patch(index);
            let (miss, area) = (self.offset(here, point), along[0] * across[1] - along[1] * across[0]);
            let step =
                [(miss[0] * across[1] - miss[1] * across[0]) / area, (along[0] * miss[1] - along[1] * miss[0]) / area];
            index = [index[0] + step[0], index[1] + step[1]];
            let length = step[0].hypot(step[1]);
            // Outside, rounding makes the extrapolation ragged, and precision matters little.
            if length < if self.holds(index) { 1e-6 } else { 0.05 } {
                return Some(index);
            } else if !length.is_finite() {
                break;
            }
        }
        None
    }

    fn holds(&self, index: [f64; 2]) -> bool {
        (0..2).all(|axis| (0.0..=self.size[axis] as f64).contains(&index[axis]))
    }

    pub fn index(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let near = self.search(point, self.last.get());
        let found = near.filter(|&index| self.holds(index) || self.starts.is_empty()).or_else(|| {
            let shrink = point[1].to_radians().cos();
            let distance = |&(place, index): &([f64; 2], [f64; 2])| {
                let [east, north] = self.offset(place, point);
                ((east * shrink).powi(2) + north * north, index)
            };
            let distances = self.starts.iter().map(distance).filter(|(distance, _)| !distance.is_nan());
            self.search(point, distances.min_by(|first, second| first.0.total_cmp(&second.0))?.1)
        })?;
        if self.holds(found) {
            self.last.set(found);
        }
        Some(found)
    }
}
