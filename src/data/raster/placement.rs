//! Where a raster's pixels lie, in the raster's own coordinates.

use super::Axis;
use super::curved::Curved;
use crate::domain::{Bounds, Crs, east_and_north};

pub(in crate::data) enum Placement {
    /// Along a row, then across the rows.
    Axes([Axis; 2]),
    /// Any other, such as a rotated grid.
    Curved(Curved),
}

/// A point's column and row, in the two ways of counting that differ on an uneven axis.
#[derive(Clone, Copy)]
pub(super) struct Index {
    pub by_centres: [f64; 2],
    pub by_edges: [f64; 2],
}

impl Placement {
    /// From GDAL's six numbers: x at the first corner and its change with the column and the row, then y likewise.
    pub fn affine(size: [usize; 2], [x, a, b, y, c, d]: [f64; 6]) -> Option<Self> {
        let place = |[column, row]: [f64; 2]| [x + column * a + row * b, y + column * c + row * d];
        let first = place([0.5; 2]);
        if b != 0.0 || c != 0.0 {
            let is_sound = (a * d - b * c).is_normal() && (x + y).is_finite();
            return is_sound.then(|| Self::Curved(Curved::even(size, place)));
        }
        Some(Self::Axes([Axis::even(first[0], a, size[0])?, Axis::even(first[1], d, size[1])?]))
    }

    /// The pixels at the corners.
    pub fn corners(&self) -> [[usize; 2]; 4] {
        let [right, top] = self.size().map(|count| count.saturating_sub(1));
        [[0, 0], [right, 0], [0, top], [right, top]]
    }

    /// Whether a point is within so many pixels of the centre of one.
    pub fn is_at(&self, point: [f64; 2], [column, row]: [usize; 2], tolerance: f64) -> bool {
        let miss = |Index { by_centres: [x, y], .. }| (x - column as f64 - 0.5).hypot(y - row as f64 - 0.5);
        self.index(point).is_some_and(|index| miss(index) < tolerance)
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let centre = |pixel: [usize; 2]| other.coordinates(pixel.map(|index| index as f64 + 0.5));
        self.corners().into_iter().all(|pixel| self.is_at(centre(pixel), pixel, 0.1))
    }

    /// Columns and rows.
    pub fn size(&self) -> [usize; 2] {
        match self {
            Self::Axes(axes) => axes.each_ref().map(Axis::count),
            Self::Curved(curved) => curved.size,
        }
    }

    pub fn coordinates(&self, index: [f64; 2]) -> [f64; 2] {
        match self {
            Self::Axes([x, y]) => [x.coordinate(index[0]), y.coordinate(index[1])],
            Self::Curved(curved) => curved.coordinates(index),
        }
    }

    /// The column and row of a point, which may lie outside.
    pub(super) fn index(&self, point: [f64; 2]) -> Option<Index> {
        let index = match self {
            Self::Axes([x, y]) => Index {
                by_centres: [x.index(point[0]), y.index(point[1])],
                by_edges: [x.index_by_edges(point[0]), y.index_by_edges(point[1])],
            },
            Self::Curved(curved) => curved.index(point).map(|index| Index { by_centres: index, by_edges: index })?,
        };
        index.by_edges.iter().all(|part| part.is_finite()).then_some(index)
    }

    pub fn extent(&self) -> Bounds {
        let [width, height] = self.size().map(|count| count as f64);
        let shares = (0..=8).flat_map(|across| (0..=8).map(move |up| [f64::from(across) / 8.0, f64::from(up) / 8.0]));
        Bounds::around(shares.map(|[across, up]| self.coordinates([across * width, up * height])))
    }

    /// The angle in radians, anticlockwise, from east to the raster's x axis at a point.
    pub fn turn(&self, point: [f64; 2], crs: &Crs) -> Option<f64> {
        let Self::Curved(curved) = self else { return crs.turn(point) };
        let [from, to] = curved.along_row(point)?;
        let [at, from, to] = [point, from, to].map(|point| crs.convert(point, &Crs::LonLat));
        let [east, north] = east_and_north(at?, from?, to?);
        Some(north.atan2(east))
    }

    /// The columns in one turn of longitude, if the raster goes all the way round.
    pub fn period(&self) -> Option<usize> {
        let x = match self {
            Self::Axes([x, _]) => x,
            Self::Curved(curved) => return curved.is_periodic().then_some(curved.size[0]),
        };
        let columns = 360.0 / x.step().abs();
        ((columns - columns.round()).abs() < 0.05 && (1.0..=x.count() as f64).contains(&columns.round()))
            .then_some(columns.round() as usize)
    }

    /// A factor of a pixel's area that depends on its column (axis 0) or its row (axis 1).
    pub fn weight(&self, axis: usize, pixel: usize, on_sphere: bool) -> f64 {
        let Self::Axes(axes) = self else { return 1.0 };
        let [low, high] = axes[axis].edges(pixel);
        let height = |latitude: f64| latitude.clamp(-90.0, 90.0).to_radians().sin();
        if axis == 1 && on_sphere { (height(high) - height(low)).abs() } else { (high - low).abs() }
    }
}
