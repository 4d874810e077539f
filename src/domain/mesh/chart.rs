//! The plane in which a mesh is built.

use crate::diagnostic::{Diagnostic, Result};
use crate::domain::sphere::EARTH_RADIUS;
use crate::domain::{Bounds, Polygon};

/// The coordinates themselves, or for the sphere Mercator's map: it keeps north up and angles true,
/// so cotangent weights carry over, and lengths need only a local scale.
pub(super) struct Chart {
    on_sphere: bool,
}

impl Chart {
    pub fn new(polygons: &[Polygon], on_sphere: bool) -> Result<Self> {
        let Bounds { y, .. } = Polygon::bounds_of(polygons);
        if on_sphere && (y[0] < -85.0 || y[1] > 85.0) {
            return Err(Diagnostic::input(
                "a mesh in longitude and latitude must stay within 85 degrees of the equator",
            )
            .hint("give the shapes in a polar projection"));
        }
        Ok(Self { on_sphere })
    }

    pub fn place(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        if self.on_sphere { [x.to_radians(), y.to_radians().tan().asinh()] } else { [x, y] }
    }

    pub fn coordinates(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        if self.on_sphere { [x.to_degrees(), y.sinh().atan().to_degrees()] } else { [x, y] }
    }

    /// The true length of one unit of the chart.
    pub fn scale(&self, place: [f64; 2]) -> f64 {
        if self.on_sphere { EARTH_RADIUS / place[1].cosh() } else { 1.0 }
    }

    pub fn length(&self, from: [f64; 2], to: [f64; 2]) -> f64 {
        (to[0] - from[0]).hypot(to[1] - from[1]) * self.scale(super::mean([from, to]))
    }

    pub fn length_hint(&self) -> &'static str {
        if self.on_sphere {
            "raise `max_edge`. It is in kilometres, as the shapes are in longitude and latitude; \
             if they are not, say so with crs = \"none\" in `shapes`"
        } else {
            "raise `max_edge`; it is in the unit of the shapes' coordinates"
        }
    }
}
