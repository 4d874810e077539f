//! `point(...)`: a unit amount at a place that may depend on parameters.

use std::sync::Arc;

use super::Expression;
use crate::domain::{Crs, Domain};

/// The step of a difference, as a share of the coordinate. The shares are linear, or nearly, within a cell.
const STEP: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(crate) struct Placement {
    /// Two scalars. The second is zero on a line.
    pub place: [Expression; 2],
    /// They are a longitude and a latitude, whatever the domain's coordinates are.
    pub in_degrees: bool,
    /// `None` until the data are bound.
    pub domain: Option<Arc<Domain>>,
}

impl PartialEq for Placement {
    fn eq(&self, other: &Self) -> bool {
        (&self.place, self.in_degrees) == (&other.place, other.in_degrees)
    }
}

impl Placement {
    pub fn place_at(&self, parameters: &[f64]) -> [f64; 2] {
        self.place.each_ref().map(|coordinate| coordinate.value_at(parameters, 0))
    }

    /// The amount for each unit of volume, in the cells that have any. `None` outside the domain.
    pub fn densities(&self, place: [f64; 2]) -> Option<impl Iterator<Item = (usize, f64)>> {
        let domain = self.domain.as_ref()?;
        let place = if self.in_degrees { Crs::LonLat.convert(place, &domain.crs)? } else { place };
        Some(domain.shares(place)?.into_iter().map(|(cell, share)| (cell, share / domain.volumes[cell])))
    }

    pub(super) fn value_at(&self, parameters: &[f64], cell: usize) -> f64 {
        let Some(densities) = self.densities(self.place_at(parameters)) else { return f64::NAN };
        densities.filter(|share| share.0 == cell).fold(0.0, |sum, share| sum + share.1)
    }

    pub(super) fn values(&self, parameters: &[f64]) -> Vec<f64> {
        let densities = self.densities(self.place_at(parameters));
        let cells = self.domain.as_ref().map_or(0, |domain| domain.cell_count());
        let mut values = vec![if densities.is_some() { 0.0 } else { f64::NAN }; cells];
        densities.into_iter().flatten().for_each(|(cell, density)| values[cell] += density);
        values
    }

    pub(super) fn add_gradient(&self, parameters: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let Some(domain) = &self.domain else { return };
        let weighed = |place| Some(self.densities(place)?.map(|(cell, density)| weights[cell] * density).sum::<f64>());
        let (place, extent) =
            (self.place_at(parameters), if self.in_degrees { [90.0; 2] } else { domain.bounds().size() });
        for (axis, coordinate) in self.place.iter().enumerate().filter(|(_, coordinate)| coordinate.has_parameters()) {
            let slope = [1.0, -1.0].into_iter().find_map(|side| {
                let mut moved = place;
                moved[axis] += side * STEP * place[axis].abs().max(10.0 * extent[axis]);
                Some((weighed(moved)? - weighed(place)?) / (moved[axis] - place[axis]))
            });
            coordinate.add_scalar_gradient(parameters, slope.unwrap_or(0.0), gradient);
        }
    }
}
