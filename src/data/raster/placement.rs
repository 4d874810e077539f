//! Where a raster's pixels lie, in the raster's own coordinates.

use super::Axis;
use super::curved::Curved;
use crate::domain::{Bounds, Crs, nearest_turn};

pub(in crate::data) enum Placement {
    /// Along a row, then across the rows.
    Axes([Axis; 2]),
    /// Any other, such as a rotated grid.
    Curved(Curved),
}

impl Placement {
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
    pub fn index(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        match self {
            Self::Axes([x, y]) => Some([x.index(point[0]), y.index(point[1])]),
            Self::Curved(curved) => curved.index(point),
        }
    }

    pub fn extent(&self) -> Bounds {
        let [width, height] = self.size().map(|count| count as f64);
        let shares = (0..=8).flat_map(|across| (0..=8).map(move |up| [f64::from(across) / 8.0, f64::from(up) / 8.0]));
        Bounds::around(shares.map(|[across, up]| self.coordinates([across * width, up * height])))
    }

    /// The angle in radians, anticlockwise, from east to the raster's x axis at a point.
    pub fn turn(&self, point: [f64; 2], crs: &Crs) -> Option<f64> {
        let Self::Curved(curved) = self else { return crs.turn(point) };
        let [column, row] = curved.index(point)?;
        let [from, to] = [-0.5, 0.5].map(|step| crs.convert(curved.coordinates([column + step, row]), &Crs::LonLat));
        let (from, to) = from.zip(to)?;
        let east = nearest_turn(to[0] - from[0], 0.0) * from[1].midpoint(to[1]).to_radians().cos();
        Some((to[1] - from[1]).atan2(east))
    }

    /// The columns in one turn of longitude, if the raster goes all the way round.
    pub fn period(&self) -> Option<usize> {
        let Self::Axes([x, _]) = self else { return None };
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
