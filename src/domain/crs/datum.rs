//! From the longitudes and latitudes of one datum to those of WGS 84, and back.

use proj4rs::Proj;
use proj4rs::adaptors::transform_xy;

use super::definition::word;
use super::registry;
use crate::domain::nearest_turn;

pub(crate) const WGS84_AXES: [f64; 2] = [6_378_137.0, 6_356_752.314_245_179];
/// A shift of fewer metres is within the doubt about WGS 84 itself.
const LEAST_SHIFT: f64 = 5.0;

/// PROJ's own names.
const NAMED: [(&str, u32); 10] = [
    ("WGS84", 6326),
    ("NAD83", 6269),
    ("NAD27", 6267),
    ("GGRS87", 6121),
    ("potsdam", 6314),
    ("carthage", 6223),
    ("hermannskogel", 6312),
    ("ire65", 6299),
    ("nzgd49", 6272),
    ("OSGB36", 6277),
];

pub(super) struct Datum {
    pub code: Option<u32>,
    /// The semi-major and the semi-minor axis of the ellipsoid that is projected.
    pub axes: [f64; 2],
    /// The most accurate first. None if it is WGS 84, or as good as, or unknown.
    shifts: Vec<Shift>,
    wgs84: Proj,
}

struct Shift {
    helmert: [f64; 7],
    /// West, south, east and north.
    area: [f64; 4],
    from: Proj,
}

impl Shift {
    /// How many degrees a place lies outside the area for which this is meant.
    fn remoteness(&self, [lon, lat]: [f64; 2]) -> f64 {
        let [west, south, east, north] = self.area;
        let half = (if east < west { east + 360.0 - west } else { east - west }) / 2.0;
        (nearest_turn(lon - west - half, 0.0).abs() - half).max(south - lat).max(lat - north).max(0.0)
    }
}

fn are_alike(first: [f64; 2], second: [f64; 2]) -> bool {
    (first[0] - second[0]).abs().max((first[1] - second[1]).abs()) < 1.0
}

impl Datum {
    /// A shift that the definition states goes before those that are published for the datum's `code`.
    pub fn new(definition: &str, code: Option<u32>) -> proj4rs::errors::Result<Self> {
        let named =
            word(definition, "datum").and_then(|name| NAMED.iter().find(|known| known.0.eq_ignore_ascii_case(name)));
        let code = code.or(named.map(|known| known.1));
        let shape = ["R", "ellps", "datum", "a", "b", "rf", "f", "es", "e"]
            .map(|key| word(definition, key).map(|value| format!(" +{key}={value}")).unwrap_or_default());
        let axes = Proj::from_proj_string(&format!("+proj=longlat{}", shape.concat()))?.ellipse_parameters().into();
        let stated = word(definition, "towgs84").filter(|_| word(definition, "nadgrids") != Some("@null"));
        let (mut published, [major, minor]) = match (stated, code) {
            (Some(stated), _) => (vec![registry::Published::everywhere(stated)], axes),
            (None, Some(code)) => (registry::transformations(code), registry::axes_of_datum(code).unwrap_or(axes)),
            (None, None) => (Vec::new(), axes),
        };
        let is_slight = |shift: &registry::Published| shift.helmert[..3].iter().all(|part| part.abs() < LEAST_SHIFT);
        if are_alike([major, minor], WGS84_AXES) && published.iter().all(is_slight) {
            published.clear();
        }
        published.sort_by(|first, second| first.accuracy.total_cmp(&second.accuracy));
        let shift = |registry::Published { helmert, area, .. }| {
            let list = helmert.map(|part: f64| part.to_string()).join(",");
            let from = Proj::from_proj_string(&format!("+proj=longlat +a={major} +b={minor} +towgs84={list}"))?;
            Ok(Shift { helmert, area, from })
        };
        let shifts = published.into_iter().map(shift).collect::<proj4rs::errors::Result<_>>()?;
        Ok(Self { code, axes, shifts, wgs84: Proj::from_proj_string("+proj=longlat +datum=WGS84")? })
    }

    pub fn is_shifted(&self) -> bool {
        !self.shifts.is_empty()
    }

    /// Whether its ellipsoid shows that it is far from WGS 84, though nothing says where.
    /// A sphere stands for no survey: its latitudes are those of WGS 84 by convention.
    pub fn is_adrift(&self) -> bool {
        let is_far = (0..2).any(|axis| (self.axes[axis] - WGS84_AXES[axis]).abs() > LEAST_SHIFT);
        !self.is_shifted() && self.axes[0] != self.axes[1] && is_far
    }

    /// One that is given by its ellipsoid alone is taken for any other on that ellipsoid.
    pub fn is_same(&self, other: &Self) -> bool {
        let is_bare = |datum: &Self| datum.code.is_none() && !datum.is_shifted();
        (self.code.is_some() && self.code == other.code)
            || ((is_bare(self) || is_bare(other))
                && are_alike(self.axes, other.axes)
                && !are_alike(self.axes, WGS84_AXES))
    }

    fn best(&self, place: [f64; 2]) -> Option<&Shift> {
        self.shifts.iter().min_by(|first, second| first.remoteness(place).total_cmp(&second.remoteness(place)))
    }

    pub fn helmert(&self, place: [f64; 2]) -> Option<[f64; 7]> {
        Some(self.best(place)?.helmert)
    }

    pub fn to_wgs84(&self, place: [f64; 2]) -> Option<[f64; 2]> {
        self.best(place).map_or(Some(place), |shift| moved(place, &shift.from, &self.wgs84))
    }

    pub fn localised(&self, place: [f64; 2]) -> Option<[f64; 2]> {
        self.best(place).map_or(Some(place), |shift| moved(place, &self.wgs84, &shift.from))
    }
}

fn moved([lon, lat]: [f64; 2], from: &Proj, to: &Proj) -> Option<[f64; 2]> {
    let (east, north) = transform_xy(from, to, nearest_turn(lon, 0.0).to_radians(), lat.to_radians()).ok()?;
    Some([nearest_turn(east.to_degrees(), lon), north.to_degrees()])
}
