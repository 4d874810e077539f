//! A raster whose rows and columns do not follow its coordinates' axes.

use std::cell::Cell;
use std::ops::Range;

use crate::domain::{direction, nearest_turn};

/// Beyond this latitude, places are interpolated on a map around the pole.
const POLAR: f64 = 60.0;
/// The most pixels each way in a `Ball` that has no parts.
const LEAF: usize = 6;

pub(in crate::data) struct Curved {
    pub size: [usize; 2],
    /// The centres of the pixels, or of the first two each way if the rest follow evenly. Row by row, NaN if unknown.
    centres: Vec<[f64; 2]>,
    listed: [usize; 2],
    /// Around all pixels, if they are listed on the globe.
    whole: Option<Ball>,
    /// The last answer. The next point is usually beside it.
    last: Cell<[f64; 2]>,
}

/// A part of space that holds a block of pixels, for finding a place among them whatever seams and holes they have.
struct Ball {
    centre: [f64; 3],
    radius: f64,
    pixels: [Range<usize>; 2],
    parts: Vec<Ball>,
}

fn distance(from: [f64; 3], to: [f64; 3]) -> f64 {
    (0..3).map(|axis| (to[axis] - from[axis]).powi(2)).sum::<f64>().sqrt()
}

/// Longitude and latitude, or else the map around the pole with this sign.
#[derive(Clone, Copy)]
struct Chart(Option<f64>);

impl Chart {
    fn around([_, lat]: [f64; 2]) -> Self {
        Self((lat.abs() > POLAR).then(|| lat.signum()))
    }

    fn place(self, [lon, lat]: [f64; 2]) -> [f64; 2] {
        let Some(pole) = self.0 else { return [lon, lat] };
        let (sin, cos) = lon.to_radians().sin_cos();
        [cos, sin].map(|part| part * (90.0 - pole * lat))
    }

    fn coordinates(self, [x, y]: [f64; 2]) -> [f64; 2] {
        self.0.map_or([x, y], |pole| [y.atan2(x).to_degrees(), pole * (90.0 - x.hypot(y))])
    }
}

impl Curved {
    /// From every pixel's longitude and latitude.
    pub fn listed(size: [usize; 2], mut centres: Vec<[f64; 2]>) -> Option<Self> {
        (size[0] > 1 && size[1] > 1 && size[0].checked_mul(size[1]) == Some(centres.len())).then_some(())?;
        // Ocean models skip their blocks of land, and leave one number there, such as 0, for both coordinates.
        let is_filler = |&at: &usize| {
            let others = [at.wrapping_sub(1), at + 1, at.wrapping_sub(size[0]), at + size[0]];
            centres[at][0] == centres[at][1] && others.iter().any(|&other| centres.get(other) == Some(&centres[at]))
        };
        for at in (0..centres.len()).filter(is_filler).collect::<Vec<_>>() {
            centres[at] = [f64::NAN; 2];
        }
        let mut curved = Self { size, centres, listed: size, whole: None, last: Cell::new([0.5; 2]) };
        curved.whole = Some(curved.ball([0..size[0], 0..size[1]])?);
        Some(curved)
    }

    /// From a function of column and row that is linear.
    pub fn even(size: [usize; 2], place: impl Fn([f64; 2]) -> [f64; 2]) -> Self {
        let centres = [[0.5, 0.5], [1.5, 0.5], [0.5, 1.5], [1.5, 1.5]].map(place).to_vec();
        Self { size, centres, listed: [2, 2], whole: None, last: Cell::new([0.5; 2]) }
    }

    fn centre(&self, [column, row]: [usize; 2]) -> Option<[f64; 2]> {
        Some(self.centres[row * self.listed[0] + column]).filter(|centre| !centre[0].is_nan())
    }

    /// The pixels of a block that have a place, and their directions from the Earth's centre.
    fn directions(&self, [columns, rows]: &[Range<usize>; 2]) -> impl Iterator<Item = ([usize; 2], [f64; 3])> {
        let pixels = rows.clone().flat_map(|row| columns.clone().map(move |column| [column, row]));
        pixels.filter_map(|pixel| Some((pixel, direction(self.centre(pixel)?))))
    }

    fn ball(&self, pixels: [Range<usize>; 2]) -> Option<Ball> {
        let axis = usize::from(pixels[1].len() > pixels[0].len());
        let Range { start, end } = pixels[axis];
        let half = |half: Range<usize>| {
            let mut pixels = pixels.clone();
            pixels[axis] = half;
            self.ball(pixels)
        };
        let is_leaf = end - start <= LEAF;
        let halves = [start..start.midpoint(end), start.midpoint(end)..end];
        let parts: Vec<_> = halves.into_iter().filter(|_| !is_leaf).filter_map(half).collect();
        let within: Vec<_> = match is_leaf {
            true => self.directions(&pixels).map(|(_, centre)| (centre, 0.0)).collect(),
            false => parts.iter().map(|part| (part.centre, part.radius)).collect(),
        };
        let centre = [0, 1, 2].map(|axis| within.iter().map(|(own, _)| own[axis]).sum::<f64>() / within.len() as f64);
        let radius = within.iter().map(|&(own, radius)| distance(centre, own) + radius).reduce(f64::max)?;
        // Pixels reach beyond their centres.
        Some(Ball { centre, radius: if is_leaf { 2.0 * radius } else { radius }, pixels, parts })
    }

    /// Whether the first column follows on from the last, as it does round the globe.
    pub fn is_periodic(&self) -> bool {
        let [width, height] = self.size;
        let follows = |row: usize| {
            let at = |column: usize| self.centre([column, row]).map(direction);
            let (first, last, before) = (at(0)?, at(width - 1)?, at(width - 2)?);
            Some(distance(first, [0, 1, 2].map(|axis| 2.0 * last[axis] - before[axis])) < 0.3 * distance(last, before))
        };
        let verdicts: Vec<_> = (0..height).filter(|_| self.whole.is_some()).filter_map(follows).collect();
        4 * verdicts.iter().filter(|&&follows| follows).count() > 3 * verdicts.len()
    }

    fn offset(&self, from: [f64; 2], to: [f64; 2], chart: Chart) -> [f64; 2] {
        let wraps = self.whole.is_some() && chart.0.is_none();
        [if wraps { nearest_turn(to[0] - from[0], 0.0) } else { to[0] - from[0] }, to[1] - from[1]]
    }

    /// The first of the four centres around an index. Beside a hole, four others that include its own pixel's.
    fn corner(&self, index: [f64; 2]) -> Option<[usize; 2]> {
        let corner =
            |shift: [f64; 2]| [0, 1].map(|axis| ((index[axis] - shift[axis]) as usize).min(self.listed[axis] - 2));
        let is_whole = |&[column, row]: &[usize; 2]| {
            [[0, 0], [1, 0], [0, 1], [1, 1]].iter().all(|[right, up]| self.centre([column + right, row + up]).is_some())
        };
        [[0.5, 0.5], [0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].into_iter().map(corner).find(is_whole)
    }

    /// The place on a chart at an index, and its change along a row and across the rows. Bilinear between centres.
    fn patch(&self, index: [f64; 2], chart: Chart) -> Option<[[f64; 2]; 3]> {
        let [column, row] = self.corner(index)?;
        let (right, up) = (index[0] - 0.5 - column as f64, index[1] - 0.5 - row as f64);
        let first = row * self.listed[0] + column;
        let origin = chart.place(self.centres[first]);
        let [along, across, far] = [1, self.listed[0], self.listed[0] + 1]
            .map(|step| self.offset(origin, chart.place(self.centres[first + step]), chart));
        // Far from the listed centres, even rounding in the twist would grow large.
        let is_near = self.whole.is_some() && right.abs().max(up.abs()) < 3.0;
        let twist = [0, 1].map(|axis| if is_near { far[axis] - along[axis] - across[axis] } else { 0.0 });
        Some([
            [0, 1].map(|axis| origin[axis] + right * along[axis] + up * across[axis] + right * up * twist[axis]),
            [0, 1].map(|axis| along[axis] + up * twist[axis]),
            [0, 1].map(|axis| across[axis] + right * twist[axis]),
        ])
    }

    fn chart(&self, place: [f64; 2]) -> Chart {
        if self.whole.is_some() { Chart::around(place) } else { Chart(None) }
    }

    /// NaN in a hole.
    pub fn coordinates(&self, index: [f64; 2]) -> [f64; 2] {
        let place = || {
            let chart = self.chart(self.centre(self.corner(index)?)?);
            Some(chart.coordinates(self.patch(index, chart)?[0]))
        };
        place().unwrap_or([f64::NAN; 2])
    }

    /// The places a short way before and after a point, along its row.
    pub fn along_row(&self, point: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let chart = self.chart(point);
        let [here, along, _] = self.patch(self.index(point)?, chart)?;
        Some([-0.01, 0.01].map(|step| chart.coordinates([0, 1].map(|axis| here[axis] + step * along[axis]))))
    }

    /// Newton's method.
    fn search(&self, point: [f64; 2], mut index: [f64; 2]) -> Option<[f64; 2]> {
        let chart = self.chart(point);
        let wanted = chart.place(point);
        for round in 0..30 {
            let [here, along, across] = self.patch(index, chart)?;
            let (miss, area) = (self.offset(here, wanted, chart), along[0] * across[1] - along[1] * across[0]);
            let step =
                [(miss[0] * across[1] - miss[1] * across[0]) / area, (along[0] * miss[1] - along[1] * miss[0]) / area];
            index = [index[0] + step[0], index[1] + step[1]];
            let length = step[0].hypot(step[1]);
            // Outside, and beside a hole, the extrapolation is ragged, and precision matters little.
            if length < if self.spans(index) && round < 20 { 1e-6 } else { 0.05 } {
                return Some(index);
            } else if !length.is_finite() {
                break;
            }
        }
        None
    }

    fn spans(&self, index: [f64; 2]) -> bool {
        (0..2).all(|axis| (0.0..=self.size[axis] as f64).contains(&index[axis]))
    }

    fn holds(&self, index: [f64; 2]) -> bool {
        self.spans(index) && self.centre([0, 1].map(|axis| (index[axis] as usize).min(self.listed[axis] - 1))).is_some()
    }

    fn search_within(&self, ball: &Ball, point: [f64; 2], fits: &impl Fn(&[f64; 2]) -> bool) -> Option<[f64; 2]> {
        let toward = direction(point);
        if distance(ball.centre, toward) > ball.radius {
            return None;
        } else if !ball.parts.is_empty() {
            return ball.parts.iter().find_map(|part| self.search_within(part, point, fits));
        }
        let distances = self.directions(&ball.pixels).map(|(pixel, own)| (distance(own, toward), pixel));
        let (_, nearest) = distances.min_by(|first, second| first.0.total_cmp(&second.0))?;
        self.search(point, nearest.map(|index| index as f64 + 0.5)).filter(fits)
    }

    /// A point outside the raster may have an index, and one in a hole has none.
    pub fn index(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let near = self.search(point, self.last.get());
        // Where the first and the last columns overlap, a place is best taken where it has centres on both sides.
        let found = [0.5, 0.0].into_iter().find_map(|margin| {
            let fits =
                |index: &[f64; 2]| self.holds(*index) && (margin..=self.size[0] as f64 - margin).contains(&index[0]);
            near.filter(fits).or_else(|| self.search_within(self.whole.as_ref()?, point, &fits))
        });
        self.last.set(found.unwrap_or(self.last.get()));
        found.or(near.filter(|&index| !self.spans(index)))
    }
}
