//! How the lengths and directions of a projected domain differ from those on the ground.

use super::Domain;
use super::wording::rounded;
use crate::diagnostic::{Diagnostic, Result};

/// The share by which a length, or a right angle, may be off without a warning.
const TOLERANCE: f64 = 0.02;
/// About how many cells, and how many on the rim, are looked at.
const SAMPLES: usize = 500;

/// What one unit of x, and one of y, come to on the ground: east and north, in that same unit.
#[derive(Clone, Copy)]
pub(super) struct Frame([[f64; 2]; 2]);

impl Frame {
    /// The length on the ground of a step on the map.
    pub fn length(self, [along, across]: [f64; 2]) -> f64 {
        let [x, y] = self.0;
        (along * x[0] + across * y[0]).hypot(along * x[1] + across * y[1])
    }

    /// Negative if the map is a mirror image.
    fn area(self) -> f64 {
        let [x, y] = self.0;
        x[0] * y[1] - x[1] * y[0]
    }

    /// The least and the greatest length on the map of a unit on the ground: the axes of Tissot's ellipse.
    fn scales(self) -> [f64; 2] {
        let [x, y] = self.0;
        let (turning, shearing) = ((x[0] + y[1]).hypot(x[1] - y[0]), (x[0] - y[1]).hypot(x[1] + y[0]));
        [2.0 / (turning + shearing), 2.0 / (turning - shearing).abs()]
    }

    /// A face's normal times its width, from the map to the ground.
    fn carry(self, [along, across]: [f64; 2]) -> [f64; 2] {
        let [x, y] = self.0;
        [y[1] * along - x[1] * across, x[0] * across - y[0] * along].map(|part| part * self.area().signum())
    }

    /// The degrees by which the axes miss a right angle on the ground.
    fn skew(self) -> f64 {
        let [x, y] = self.0;
        (x[0] * y[0] + x[1] * y[1]).abs().atan2(self.area().abs()).to_degrees()
    }

    /// The most degrees by which an angle is off.
    fn angle_error(self) -> f64 {
        let [least, greatest] = self.scales();
        2.0 * ((greatest - least) / (greatest + least)).asin().to_degrees()
    }
}

impl Domain {
    pub(super) fn frame(&self, cell: usize) -> Option<Frame> {
        let unit = self.crs.metres()?;
        let frame = Frame(self.crs.on_ground(self.centres[cell])?.map(|step| step.map(|metres| metres / unit)));
        frame.area().is_normal().then_some(frame)
    }

    /// A projection is usually worst on the rim.
    fn sampled_frames(&self) -> impl Iterator<Item = Frame> {
        let within = (0..self.cell_count()).step_by((self.cell_count() / SAMPLES) | 1);
        let on_rim = self.rim.iter().step_by((self.rim.len() / SAMPLES) | 1).map(|face| face.cell as usize);
        within.chain(on_rim).filter_map(|cell| self.frame(cell))
    }

    /// Restates the normals of a domain whose y axis is not north as eastward and northward parts.
    pub(super) fn with_true_normals(mut self) -> Self {
        if !self.crs.is_turned() || self.dimension() != Some(2) {
            return self;
        }
        // A mirrored map is first flipped in x.
        let handedness = self.sampled_frames().next().map_or(1.0, |frame| frame.area().signum());
        let turns: Vec<_> = self.centres.iter().map(|&centre| self.crs.turn(centre).unwrap_or(0.0).sin_cos()).collect();
        let restate = |[x, y]: [f64; 2], first: u32, second: u32| {
            let (first, second) = (turns[first as usize], turns[second as usize]);
            let (sin, cos) = (first.0 + second.0).atan2(first.1 + second.1).sin_cos();
            let (x, sin) = (handedness * x, handedness * sin);
            [x * cos - y * sin, x * sin + y * cos]
        };
        self.faces.iter_mut().for_each(|face| face.normal = restate(face.normal, face.from, face.to));
        self.rim.iter_mut().for_each(|face| face.normal = restate(face.normal, face.cell, face.cell));
        self
    }

    /// Gives the cells and faces of a projected grid the sizes and directions that they have on the ground.
    pub(super) fn with_ground_lengths(mut self) -> Result<Self> {
        let frame = |cell| {
            self.frame(cell).ok_or_else(|| {
                Diagnostic::input(format!("the cell at {} lies off the map of {}", self.describe_cell(cell), self.crs))
                    .hint("with units = \"ground\", the whole rectangle must be on the Earth")
            })
        };
        let frames = (0..self.cell_count()).map(frame).collect::<Result<Vec<_>>>()?;
        let length = |[east, north]: [f64; 2]| east.hypot(north);
        let restate = |normal: &mut [f64; 2], conductance: &mut f64, cells: [u32; 2]| {
            let sides = cells.map(|cell| frames[cell as usize]);
            let [first, second] = sides.map(|frame| frame.carry(*normal));
            // East turns quickly near a pole, so the widths and the directions are averaged apart.
            let (width, sum) = (length(first).midpoint(length(second)), [first[0] + second[0], first[1] + second[1]]);
            *conductance *= (width / length(*normal)).powi(2) / sides[0].area().midpoint(sides[1].area()).abs();
            *normal = sum.map(|part| part * width / length(sum).max(f64::MIN_POSITIVE));
        };
        self.faces.iter_mut().for_each(|face| restate(&mut face.normal, &mut face.conductance, [face.from, face.to]));
        self.rim.iter_mut().for_each(|face| restate(&mut face.normal, &mut face.conductance, [face.cell; 2]));
        self.volumes.iter_mut().zip(&frames).for_each(|(volume, frame)| *volume *= frame.area().abs());
        Ok(self)
    }

    /// The warning that the model's lengths or angles are not those of the ground.
    pub fn distortion(&self) -> Option<Diagnostic> {
        let frames: Vec<_> = self.sampled_frames().collect();
        if frames.is_empty() || self.dimension() != Some(2) {
            return None;
        }
        let most = |measure: &dyn Fn(Frame) -> f64| frames.iter().copied().map(measure).fold(f64::MIN, f64::max);
        if self.as_grid().is_some_and(|grid| grid.ground_lengths) {
            return self.skew_warning(most(&Frame::skew));
        }
        let scales = [-most(&|frame| -frame.scales()[0]), most(&|frame| frame.scales()[1])];
        // Where lengths are counted in cells, a scale that is the same everywhere does no harm.
        let usual =
            if self.as_grid().is_some_and(|grid| grid.unit_cells) { scales[0].midpoint(scales[1]) } else { 1.0 };
        let mut faults = Vec::new();
        if scales.iter().any(|scale| (scale / usual - 1.0).abs() > TOLERANCE) {
            let [least, greatest] = scales.map(|scale| format!("{scale:.2}"));
            let range = if least == greatest { least } else { format!("{least} to {greatest}") };
            faults.push(format!("its scale is {range}"));
        }
        let angle = most(&Frame::angle_error);
        if angle > TOLERANCE * 90.0 {
            faults.push(format!("its angles are off by up to {} degrees", rounded(angle, 2)));
        }
        let message = format!("the projection {} distorts the domain: {}", self.crs, faults.join(", and "));
        let way_out = match self.as_grid() {
            Some(_) => "add units = \"ground\" to the grid for true lengths, or use `lon` and `lat`",
            None => "give the shapes in longitude and latitude, or in a projection made for the region",
        };
        (!faults.is_empty()).then(|| {
            Diagnostic::warning(message)
                .hint("winds, diffusion and sources act in the map's lengths and angles, not in those of the ground")
                .hint(way_out)
        })
    }

    /// Diffusion passes between neighbours along the axes alone, which is right only if those are square.
    fn skew_warning(&self, degrees: f64) -> Option<Diagnostic> {
        let (crs, skew) = (&self.crs, rounded(degrees, 2));
        (degrees > TOLERANCE * 90.0).then(|| {
            Diagnostic::warning(format!("the axes of {crs} are up to {skew} degrees off a right angle on the domain"))
                .hint("areas and winds are true, but diffusion and Matérn noise spread further one way than another")
                .hint("use `lon` and `lat`, or a conformal projection")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::{Crs, GridSpec, Polygon, east_and_north};

    /// Three cells each way, of a kilometre on the map, around a place.
    fn spec(crs: &str, place: [f64; 2]) -> GridSpec {
        let crs = Crs::parse(crs).unwrap();
        let [x, y] = Crs::LonLat.convert(place, &crs).unwrap().map(|middle| [middle - 1500.0, middle + 1500.0]);
        GridSpec { x, y: Some(y), nx: 3, ny: 3, crs, ..GridSpec::default() }
    }

    fn warning(spec: &GridSpec) -> String {
        Domain::grid(spec).unwrap().distortion().map(|warning| warning.message().into()).unwrap_or_default()
    }

    #[test]
    fn a_scale_or_an_angle_that_is_off_draws_a_warning() {
        let mercator = spec("EPSG:3857", [9.0, 60.0]);
        assert!(warning(&mercator).ends_with("2.00"), "{}", warning(&mercator));
        assert!(warning(&spec("+proj=sinu +R=6371007", [-90.0, 40.0])).contains("angles are off by up to 54 degrees"));
        for (crs, place) in [("EPSG:32632", [11.0, 60.0]), ("EPSG:5070", [-80.0, 37.0]), ("EPSG:3857", [9.0, 5.0])] {
            assert_eq!(warning(&spec(crs, place)), "", "{crs}");
        }
        assert_eq!(warning(&GridSpec { unit_cells: true, ..mercator.clone() }), "");

        let ([west, east], [south, north]) = (mercator.x, mercator.y.unwrap());
        let triangle = Polygon { rings: vec![vec![[west, south], [east, south], [west, north]]] };
        assert!(Domain::mesh(&[triangle], &mercator.crs, 2000.0).unwrap().distortion().is_some());
    }

    #[test]
    fn on_the_ground_areas_winds_and_diffusion_are_true() {
        for (crs, place, is_square) in [
            ("EPSG:3857", [9.0, 60.0], true),
            ("EPSG:6933", [9.0, 60.0], true),
            ("EPSG:5513", [15.0, 50.0], true),
            ("+proj=sinu +R=6371007", [-90.0, 40.0], false),
        ] {
            let spec = GridSpec { ground_lengths: true, ..spec(crs, place) };
            let domain = Domain::grid(&spec).unwrap();
            // The metres east and north of the middle cell, on a sphere that is right to half a percent.
            let offset = |point| {
                let there = domain.crs.convert(point, &Crs::LonLat).unwrap();
                east_and_north(place, place, there).map(|angle| angle * 6.378e6)
            };
            let [right, up] = [5, 7].map(|cell| offset(domain.centres[cell]));
            let is_near = |found: f64, expected: f64| (found - expected).abs() < 0.01 * expected.max(1.0);
            assert!(is_near(domain.volumes[4], Frame([right, up]).area().abs()), "{crs}");
            // A unit wind moves the cell's matter one unit its own way, and unit diffusion adds 2 to its variances.
            let (mut drift, mut spread) = ([[0.0; 2]; 2], [0.0; 2]);
            for face in domain.faces.iter().filter(|face| face.from == 4 || face.to == 4) {
                let (other, sign) = if face.from == 4 { (face.to, 1.0) } else { (face.from, -1.0) };
                let step = offset(domain.centres[other as usize]);
                for (wind, axis) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    drift[wind][axis] += (sign * face.normal[wind]).max(0.0) * step[axis] / domain.volumes[4];
                }
                (0..2).for_each(|axis| spread[axis] += face.conductance * step[axis].powi(2) / domain.volumes[4]);
            }
            assert!(
                drift.as_flattened().iter().zip([1.0, 0.0, 0.0, 1.0]).all(|(&it, unit)| is_near(it, unit)),
                "{crs}"
            );
            assert_eq!(spread.iter().all(|&variance| is_near(variance, 2.0)), is_square, "{crs}");
            assert_eq!(warning(&spec).is_empty(), is_square, "{crs}");
        }
    }

    #[test]
    fn the_normals_of_a_mirrored_map_point_where_its_cells_lie() {
        // The x axis runs south, and the y axis west.
        let domain = Domain::grid(&spec("EPSG:5513", [24.83, 49.0])).unwrap();
        let [along, across] = [0, 1].map(|face| domain.faces[face].normal);
        assert!(along[1] < -999.0 && across[0] < -999.0, "{along:?} {across:?}");
    }
}
