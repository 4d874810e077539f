//! Rectangles and lines of equal cells, on the plane or the sphere.

mod cells;

use super::face::{Axis, Face, MOST_CELLS, RimFace};
use super::sphere::EARTH_RADIUS;
use super::{Bounds, Crs};
use crate::diagnostic::{Diagnostic, Result};

const MASKED: u32 = u32::MAX;

/// A grid as it is declared. The ranges are outer edges.
#[derive(Clone, Debug, Default)]
pub(crate) struct GridSpec {
    pub x: [f64; 2],
    /// `None` makes a line.
    pub y: Option<[f64; 2]>,
    pub nx: usize,
    pub ny: usize,
    pub crs: Crs,
    /// Every cell is a unit square, whatever its coordinates.
    pub unit_cells: bool,
    /// On a projection, lengths are those on the ground, still in the unit of the coordinates.
    pub ground_lengths: bool,
    pub periodic: [bool; 2],
}

/// A rectangle or a line of cells, numbered eastward and then northward, masked ones skipped.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub nx: usize,
    /// 1 on a line.
    pub ny: usize,
    pub is_line: bool,
    pub periodic: [bool; 2],
    /// A line is one unit wide, around y = 0.
    pub bounds: Bounds,
    pub unit_cells: bool,
    /// It is projected and has the lengths of the ground, so its cells differ in size and shape.
    pub ground_lengths: bool,
    mask: Option<Mask>,
}

/// A place counts all of the rectangle; a cell counts only what the mask keeps.
#[derive(Clone, Debug)]
struct Mask {
    cell_of_place: Vec<u32>,
    place_of_cell: Vec<u32>,
}

impl GridSpec {
    fn check(&self, ny: usize) -> Result<()> {
        for (name, range) in self.crs.axis_names().iter().zip([Some(self.x), self.y]) {
            let Some([low, high]) = range else { continue };
            if !(low < high && (high - low).is_finite()) {
                return Err(Diagnostic::input(format!(
                    "the range of `{name}`, {low} .. {high}, is empty or not finite"
                ))
                .hint("write the smaller edge first; a range across the date line is written 170 .. 190"));
            }
        }
        if self.nx == 0 || ny == 0 {
            return Err(Diagnostic::input("a grid needs at least one cell each way"));
        }
        if self.nx.saturating_mul(ny) > MOST_CELLS {
            return Err(Diagnostic::input(format!(
                "a grid of {} x {ny} cells is above the limit of {MOST_CELLS} cells",
                self.nx
            ))
            .hint("lower `nx` and `ny`; finer data are averaged onto the grid"));
        }
        if self.y.is_none() && self.periodic[1] {
            return Err(Diagnostic::input("a line cannot be periodic in y").hint("write periodic = \"x\""));
        }
        if self.crs.is_lon_lat() { self.check_degrees() } else { Ok(()) }
    }

    fn check_degrees(&self) -> Result<()> {
        let Some([south, north]) = self.y else {
            return Err(Diagnostic::input("a grid with `lon` needs `lat` too").hint("a line is written with `x`"));
        };
        if south < -90.0 || north > 90.0 {
            return Err(Diagnostic::input(format!("the latitudes {south} .. {north} are not within -90 .. 90"))
                .hint("are `lon` and `lat` swapped? For projected coordinates write `x` and `y`"));
        }
        let [west, east] = self.x;
        if east - west > 360.0 + 1e-9 || west < -360.0 || east > 720.0 {
            return Err(Diagnostic::input(format!(
                "the longitudes {west} .. {east} go more than once round the globe"
            ))
            .hint("for projected coordinates write `x` and `y`"));
        }
        Ok(())
    }
}

impl Grid {
    /// The width and height of a cell in the domain's coordinates.
    pub fn step(&self) -> [f64; 2] {
        let [width, height] = self.bounds.size();
        [width / self.nx as f64, height / self.ny as f64]
    }

    pub fn is_masked(&self) -> bool {
        self.mask.is_some()
    }

    /// The cell in a column and a row, unless it is masked. Row 0 is the southernmost.
    pub fn cell_at(&self, column: usize, row: usize) -> Option<usize> {
        let place = (column < self.nx && row < self.ny).then(|| row * self.nx + column)?;
        match &self.mask {
            Some(mask) => Some(mask.cell_of_place[place]).filter(|&cell| cell != MASKED).map(|cell| cell as usize),
            None => Some(place),
        }
    }

    /// A cell's column and row.
    pub fn position(&self, cell: usize) -> [usize; 2] {
        let place = self.mask.as_ref().map_or(cell, |mask| mask.place_of_cell[cell] as usize);
        [place % self.nx, place / self.nx]
    }

    /// The coordinates of a place counted in cells from the south-west corner.
    pub fn point(&self, column: f64, row: f64) -> [f64; 2] {
        let step = self.step();
        [self.bounds.x[0] + column * step[0], self.bounds.y[0] + row * step[1]]
    }

    pub(super) fn outline(&self, cell: usize) -> [[f64; 2]; 4] {
        let [column, row] = self.position(cell).map(|index| index as f64);
        [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]].map(|[right, up]| self.point(column + right, row + up))
    }

    pub(super) fn locate(&self, [x, y]: [f64; 2], wraps: bool) -> Option<usize> {
        // A point typed on an edge belongs to the cell east or north of it, however the division rounds.
        const NUDGE: f64 = 1e-9;
        let step = self.step();
        let mut east = x - self.bounds.x[0] + NUDGE * step[0];
        if wraps && !(0.0..360.0).contains(&east) {
            east = east.rem_euclid(360.0);
        }
        let (column, row) = (east / step[0], if self.is_line { 0.0 } else { (y - self.bounds.y[0]) / step[1] + NUDGE });
        if column >= 0.0 && row >= 0.0 { self.cell_at(column as usize, row as usize) } else { None }
    }

    /// The width and height of a cell in the model's unit of length, `row` cells from the south edge.
    fn lengths(&self, row: f64, on_sphere: bool) -> [f64; 2] {
        let step = self.step();
        if self.unit_cells {
            [1.0, 1.0]
        } else if on_sphere {
            let shrink = self.point(0.0, row)[1].to_radians().cos();
            [EARTH_RADIUS * shrink * step[0].to_radians(), EARTH_RADIUS * step[1].to_radians()]
        } else {
            step
        }
    }

    /// Adds the faces east and north of a cell, and those of its faces that are on the rim.
    fn add_faces(&self, cell: usize, sides: &[[Side; 2]], faces: &mut Vec<Face>, rim: &mut Vec<RimFace>) {
        let position = self.position(cell);
        for (axis, &[before, after]) in sides.iter().enumerate() {
            let (count, stride) = [(self.nx, 1), (self.ny, self.nx)][axis];
            let normal = |width: f64| if axis == 0 { [width, 0.0] } else { [0.0, width] };
            let mut join = |to: usize, side: Side| {
                let conductance = side.width / side.distance;
                faces.push(Face {
                    from: cell as u32,
                    to: to as u32,
                    conductance,
                    normal: normal(side.width),
                    flow: 0.0,
                });
            };
            let mut expose = |side: Side, outward: f64| {
                let conductance = 2.0 * side.width / side.distance;
                let (axis, normal) = (Some(Axis::BOTH[axis]), normal(outward * side.width));
                rim.push(RimFace { cell: cell as u32, axis, conductance, normal, flow: 0.0 });
            };
            if position[axis] == 0 && !self.periodic[axis] {
                expose(before, -1.0);
            }
            if position[axis] + 1 < count {
                join(cell + stride, after);
            } else if !self.periodic[axis] {
                expose(after, 1.0);
            } else if count > 1 {
                join(cell - (count - 1) * stride, after);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Side {
    width: f64,
    /// Between the centres on its two sides.
    distance: f64,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::Domain;

    fn rectangle() -> GridSpec {
        GridSpec { x: [0.0, 0.6], y: Some([1.0, 2.0]), nx: 6, ny: 2, ..GridSpec::default() }
    }

    #[test]
    fn a_cell_holds_its_west_and_south_edges() {
        let domain = Domain::grid(&rectangle()).unwrap();
        assert_eq!(domain.locate([0.3, 1.5]), Some(9));
        assert_eq!(domain.locate([0.0, 1.0]), Some(0));
        for outside in [[0.6, 1.0], [0.1, 2.0], [-0.01, 1.0], [f64::NAN, 1.0], [1e300, 1e300]] {
            assert_eq!(domain.locate(outside), None);
        }
    }

    #[test]
    fn the_globe_has_its_area_and_takes_longitudes_of_any_turn() {
        let spec =
            GridSpec { x: [0.0, 360.0], y: Some([-90.0, 90.0]), nx: 36, ny: 180, crs: Crs::LonLat, ..rectangle() };
        let domain = Domain::grid(&spec).unwrap();
        let area = 4.0 * std::f64::consts::PI * EARTH_RADIUS.powi(2);
        assert!((domain.volumes.iter().sum::<f64>() / area - 1.0).abs() < 2e-5);
        assert_eq!(domain.locate([-5.0, -90.0]), Some(35));
    }

    #[test]
    fn periodic_edges_become_faces() {
        let domain = Domain::grid(&GridSpec { periodic: [true, false], ..rectangle() }).unwrap();
        assert_eq!((domain.faces.len(), domain.rim.len()), (18, 12));
        let seam = domain.faces.iter().find(|face| (face.from, face.to) == (5, 0)).unwrap();
        assert!((seam.conductance - 5.0).abs() < 1e-12 && seam.normal == [0.5, 0.0]);
    }

    #[test]
    fn a_mask_builds_walls_and_no_rim() {
        let keep: Vec<_> = (0..12).map(|cell| cell != 1).collect();
        let domain = Domain::grid(&rectangle()).unwrap().masked(&keep).unwrap();
        assert_eq!((domain.cell_count(), domain.faces.len(), domain.rim.len()), (11, 13, 15));
        assert_eq!((domain.locate([0.15, 1.1]), domain.locate([0.25, 1.1])), (None, Some(1)));
        assert_eq!(domain.as_grid().unwrap().position(1), [2, 0]);
    }

    #[test]
    fn a_projected_grid_has_true_normals() {
        let crs = Crs::parse("EPSG:5070").unwrap();
        let domain = Domain::grid(&GridSpec { x: [1.5e6, 1.6e6], y: Some([2e6, 2.1e6]), crs, ..rectangle() }).unwrap();
        let [east, north] = domain.faces[0].normal;
        assert!(north < -0.1 * east && (east.hypot(north) - 5e4).abs() < 1e-6);
    }

    #[test]
    fn impossible_grids_are_refused_before_they_are_built() {
        let refusal = |spec: GridSpec| Domain::grid(&spec).unwrap_err().message().to_owned();
        assert!(refusal(GridSpec { nx: usize::MAX, ..rectangle() }).contains("limit"));
        assert!(refusal(GridSpec { x: [1.0, 0.0], ..rectangle() }).contains("empty"));
        assert!(refusal(GridSpec { y: Some([-100.0, -80.0]), crs: Crs::LonLat, ..rectangle() }).contains("latitudes"));
    }
}
