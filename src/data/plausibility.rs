//! Signs that a file does not mean what it seems to: undeclared no-data values, and coordinates that miss the domain.

use super::codes::{code_text, is_code};
use crate::diagnostic::Diagnostic;
use crate::domain::{Bounds, Crs, Domain, rounded};

/// The two least and the two greatest of the different values seen.
pub(super) struct Extremes {
    low: [f64; 2],
    high: [f64; 2],
}

impl Extremes {
    pub fn new() -> Self {
        Self { low: [f64::INFINITY; 2], high: [f64::NEG_INFINITY; 2] }
    }

    pub fn see(&mut self, value: f64) {
        if value < self.low[1] && value != self.low[0] {
            self.low = [value.min(self.low[0]), value.max(self.low[0])];
        }
        if value > self.high[1] && value != self.high[0] {
            self.high = [value.max(self.high[0]), value.min(self.high[0])];
        }
    }

    /// Warns of a customary no-data value that stands far from the rest.
    pub fn warning(&self, file: &str) -> Option<Diagnostic> {
        let ([least, next_least], [greatest, next_greatest]) = (self.low, self.high);
        let low_apart = next_least > least / 10.0 || next_least - least > greatest - next_least;
        let high_apart = greatest - next_greatest > 3.0 * (next_greatest - least);
        let candidates = [(least, least < 0.0 && low_apart), (greatest, greatest > 0.0 && high_apart)];
        let (value, _) = candidates.into_iter().find(|&(value, apart)| apart && is_customary(value))?;
        let value = code_text(value);
        let message = format!("`{file}` holds {value}, which looks like a code for no data but is read as a number");
        Some(
            Diagnostic::warning(message).hint(format!("if it means no data, add missing = {value} to the declaration")),
        )
    }
}

fn is_customary(value: f64) -> bool {
    let digits = rounded(value.abs(), 7).replace('.', "");
    let is_long = (7..16).any(|count| is_code(value, 1.0 - 10f64.powi(count)) || value == 10f64.powi(count) - 1.0);
    let nines = (digits.bytes().all(|digit| digit == b'9') || is_long) && (value <= -99.0 || value >= 999.0);
    let limits = [-32768.0, -32767.0, 32767.0, 65535.0, -2147483648.0, -2147483647.0, 2147483647.0, 4294967295.0];
    value.is_finite() && (nines || limits.iter().any(|&limit| is_code(value, limit)) || value.abs() >= 1e19)
}

type Repair = fn([f64; 2]) -> [f64; 2];

const SLIPS: [(Repair, &str); 5] = [
    (|[x, y]| [y, x], "the two coordinates are swapped"),
    (|[x, y]| [-x, y], "the first coordinate (x or longitude) has lost or gained a minus sign"),
    (|[x, y]| [x, -y], "the second coordinate (y or latitude) has lost or gained a minus sign"),
    (|[x, y]| [x * 1e3, y * 1e3], "the coordinates are in kilometres and the domain's in metres"),
    (|[x, y]| [x / 1e3, y / 1e3], "the coordinates are in metres and the domain's in kilometres"),
];

/// The slip that would explain why a point in the file's coordinates is not in the domain.
fn slip(point: [f64; 2], crs: &Crs, domain: &Domain, slips: &[(Repair, &'static str)]) -> Option<&'static str> {
    let lands =
        |point| crs.convert(point, &domain.crs).is_some_and(|point| domain.bounds().contains(domain.unwrapped(point)));
    slips.iter().find(|(repair, _)| !lands(point) && lands(repair(point))).map(|&(_, cause)| cause)
}

/// The likely slip in one stray point among others that fit. A near miss needs no explaining.
pub(super) fn stray(point: [f64; 2], crs: &Crs, domain: &Domain) -> Option<&'static str> {
    let (middle, size) = (domain.bounds().middle(), domain.bounds().size());
    let placed = crs.convert(point, &domain.crs).map(|point| domain.unwrapped(point));
    let is_near =
        placed.is_some_and(|placed| (0..2).all(|axis| (placed[axis] - middle[axis]).abs() < 1.5 * size[axis]));
    if is_near { None } else { slip(point, crs, domain, &SLIPS[..3]) }
}

/// The error for data that lie wholly outside the domain.
pub(super) fn misses_domain(file: &str, extent: Bounds, crs: &Crs, domain: &Domain) -> Diagnostic {
    let axes = domain.coordinate_names().len();
    let fault = Diagnostic::absence(format!(
        "`{file}` lies outside the domain: it covers {}, and the domain {}",
        extent.describe(&crs.axis_names()[..axes]),
        domain.bounds().describe(domain.coordinate_names())
    ));
    let from_domain = |&(repair, cause): &(Repair, &'static str)| {
        let repaired = Bounds::around([[extent.x[0], extent.y[0]], [extent.x[1], extent.y[1]]].map(repair));
        let middle = domain.crs.convert(domain.bounds().middle(), crs)?;
        repaired.contains(middle).then_some(cause)
    };
    let slips = if domain.crs.is_lon_lat() { &SLIPS[..3] } else { &SLIPS[..] };
    let cause = slip(extent.middle(), crs, domain, slips).or_else(|| slips[..3].iter().find_map(from_domain));
    let in_degrees =
        |bounds: Bounds| bounds.x.iter().all(|x| x.abs() <= 361.0) && bounds.y.iter().all(|y| y.abs() <= 91.0);
    match cause {
        _ if domain.crs == Crs::Plane && *crs != Crs::Plane => {
            fault.hint(format!("the file is in {crs}; give the domain its own `crs`, and the file is converted"))
        }
        Some(cause) => fault.hint(format!("it looks as if {cause}")),
        None if domain.crs.is_lon_lat() && !in_degrees(extent) && !crs.differs_from(&domain.crs) => {
            fault.hint("these are not degrees; name the file's projection, as in crs = \"EPSG:5070\"")
        }
        None if in_degrees(extent) && !in_degrees(domain.bounds()) && !crs.is_lon_lat() => {
            fault.hint("if these are degrees, add crs = \"EPSG:4326\", and give the domain its own `crs`")
        }
        None if crs.differs_from(&domain.crs) => {
            fault.hint(format!("the file was taken to be in {crs}; `crs =` overrides that"))
        }
        None => fault.hint("check the domain's ranges, and the file's coordinates and projection"),
    }
}
