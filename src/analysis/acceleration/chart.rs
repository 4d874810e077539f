//! The coordinates in which regions are drawn: the parameters, with those that scale together as ratios.

use crate::analysis::Target;
use crate::inference::{Coordinate, Density, Mode, Space};
use crate::law::Scaling;

pub(super) struct Chart {
    pub scaling: Scaling,
    /// Only those that a region confines count as costly.
    pub coordinates: Vec<Coordinate>,
}

/// The groups that scale together around a mode.
pub(super) fn scaling(exact: &Target, space: &Space, mode: &Mode) -> Scaling {
    let parts = Vec::from_iter(exact.parts.iter().map(|part| &*part.statistics));
    let spread = |(index, sd): (usize, f64)| {
        let slope = space.transforms[index].slope(mode.laplace.centre[index]);
        (exact.coordinates()[index].lower >= 0.0).then(|| (sd * slope / mode.point[index]).abs())
    };
    Scaling::find(&parts, &mode.laplace.sds().into_iter().enumerate().map(spread).collect::<Vec<_>>())
}

impl Chart {
    pub fn new(exact: &Target, scaling: Scaling) -> Self {
        let mut coordinates = exact.coordinates().to_vec();
        for (index, coordinate) in coordinates.iter_mut().enumerate() {
            coordinate.costly &= !scaling.is_pivot(index);
            // The ridges of the linear block are straight only on its own scale.
            if scaling.is_ratio(index) || exact.linear().contains(&index) {
                let stays_positive = scaling.is_ratio(index) && coordinate.lower >= 0.0;
                (coordinate.lower, coordinate.upper) =
                    (if stays_positive { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY);
            }
        }
        Self { scaling, coordinates }
    }
}
