//! Shares the cells of a domain out among the regions.

use super::Shapes;
use crate::data::plausibility::misses_domain;
use crate::data::wording::counted;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Domain, Polygon, nearest_turn};

impl Shapes {
    /// The region of each cell: the first that holds its centre, or else the nearest. A note counts the latter.
    pub fn partition(&self, domain: &Domain) -> Result<(Vec<usize>, Option<Diagnostic>)> {
        self.check_axes(domain)?;
        let mut owners = vec![None; domain.cell_count()];
        for (region, cells) in self.members(domain.centres.iter().copied(), domain).into_iter().enumerate() {
            cells.into_iter().for_each(|cell| _ = owners[cell].get_or_insert(region));
        }
        let strays = owners.iter().filter(|owner| owner.is_none()).count();
        if strays == owners.len() && !(0..self.regions.len()).any(|region| self.touches(region, domain)) {
            return Err(misses_domain(&self.file, self.bounds(), &self.crs, domain));
        }
        let note = (strays > 0).then(|| {
            let cells = counted(strays, "cell");
            Diagnostic::note(format!(
                "no region of `{}` holds the centre of {cells}; each takes the nearest",
                self.file
            ))
        });
        let owner = |(owner, &centre): (Option<usize>, _)| owner.unwrap_or_else(|| self.nearest(centre, domain));
        Ok((owners.into_iter().zip(&domain.centres).map(owner).collect(), note))
    }

    /// Whether a corner of a region lies in the domain. On a graph, every region counts.
    pub fn touches(&self, region: usize, domain: &Domain) -> bool {
        let mut corners = self.regions[region].polygons.iter().flat_map(|polygon| polygon.rings.iter().flatten());
        corners.any(|&corner| self.crs.convert(corner, &domain.crs).and_then(|place| domain.locate(place)).is_some())
    }

    /// By the distance to its outline, in the file's coordinates.
    fn nearest(&self, centre: [f64; 2], domain: &Domain) -> usize {
        let [x, y] = domain.crs.convert(centre, &self.crs).unwrap_or(centre);
        let wraps = self.wraps_on(domain);
        let shrink = if wraps { y.to_radians().cos() } else { 1.0 };
        let to_side = |[from, to]: [[f64; 2]; 2]| {
            let x = if wraps { nearest_turn(x, from[0]) } else { x };
            let (offset, side) = ([shrink * (x - from[0]), y - from[1]], [shrink * (to[0] - from[0]), to[1] - from[1]]);
            let along = (offset[0] * side[0] + offset[1] * side[1]) / (side[0] * side[0] + side[1] * side[1]);
            let along = if along.is_nan() { 0.0 } else { along.clamp(0.0, 1.0) };
            (offset[0] - along * side[0]).powi(2) + (offset[1] - along * side[1]).powi(2)
        };
        let sides = |region: usize| self.regions[region].polygons.iter().flat_map(Polygon::sides);
        let distances = (0..self.regions.len()).map(|region| sides(region).map(to_side).fold(f64::INFINITY, f64::min));
        distances.enumerate().min_by(|one, other| one.1.total_cmp(&other.1)).map_or(0, |(region, _)| region)
    }
}
