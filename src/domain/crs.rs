//! Coordinate reference systems. Only this module and those within it use `proj4rs` and the EPSG registry.

mod datum;
mod definition;
mod pole;
pub(crate) mod registry;

use std::fmt;
use std::sync::Arc;

use proj4rs::Proj;
use proj4rs::adaptors::transform_xy;

use super::nearest_turn;
use super::sphere::{direction, east_and_north};
use crate::diagnostic::{Diagnostic, Result};
use datum::Datum;
pub(crate) use datum::WGS84_AXES;
use definition::word;
use pole::Pole;

/// The length of a degree of latitude, roughly.
const DEGREE: f64 = 111_195.0;

/// What a pair of coordinates means.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Crs {
    /// Coordinates with no known place on the Earth. They are never converted.
    #[default]
    Plane,
    /// Degrees east and north on WGS 84, or on a datum within a few metres of it.
    LonLat,
    /// Degrees on another datum, from another meridian or about another pole.
    Geographic(Arc<Projection>),
    Projected(Arc<Projection>),
}

pub(crate) struct Projection {
    pub epsg: Option<u32>,
    /// In PROJ's notation.
    pub definition: String,
    chart: Chart,
    datum: Datum,
}

/// How coordinates come from the longitudes and latitudes of their own datum.
enum Chart {
    /// `globe` has no datum, so that `proj4rs` shifts none.
    Map {
        plane: Box<Proj>,
        globe: Box<Proj>,
    },
    Degrees {
        meridian: f64,
        pole: Option<Pole>,
    },
}

impl Crs {
    /// Reads `EPSG:5070`, a PROJ string, or `none`.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let lower = text.to_lowercase();
        // After a plus sign comes the code of the heights.
        let code = lower.rsplit(':').next().and_then(|code| code.split('+').next()?.trim().parse::<u32>().ok());
        match code {
            _ if lower == "none" => Ok(Self::Plane),
            _ if lower == "wgs84" || lower.ends_with("crs84") => Ok(Self::LonLat),
            _ if lower.contains("+proj") => Self::on_datum(text, None),
            Some(code) if lower.contains("epsg") || !lower.contains(':') => Self::from_epsg(code),
            _ => Err(Diagnostic::input(format!("`{text}` does not name a projection")).hint(
                "write an EPSG code such as \"EPSG:5070\", a PROJ string that starts with \"+proj=\", or \"none\"",
            )),
        }
    }

    pub fn from_epsg(code: u32) -> Result<Self> {
        let (definition, datum) = registry::system(code).ok_or_else(|| match registry::name(code) {
            Some(name) => Diagnostic::input(format!("the projection EPSG:{code}, {name}, cannot be used"))
                .hint("convert the data to longitude and latitude, or to a common projection"),
            None => Diagnostic::input(format!("the projection EPSG:{code} is not known"))
                .hint("give its PROJ string instead, as in crs = \"+proj=utm +zone=15 +datum=WGS84\""),
        })?;
        Self::build(&definition, datum, Some(code))
    }

    /// A PROJ string, on the datum with an EPSG code.
    pub fn on_datum(definition: &str, datum: Option<u32>) -> Result<Self> {
        Self::build(definition, datum, None)
    }

    fn build(definition: &str, datum: Option<u32>, epsg: Option<u32>) -> Result<Self> {
        let unusable = |cause: &dyn fmt::Display| {
            let code = epsg.map(|code| format!("EPSG:{code}, ")).unwrap_or_default();
            Diagnostic::input(format!("the projection {code}`{definition}` cannot be used: {cause}"))
                .hint("convert the data to longitude and latitude, or to a common projection")
        };
        let pole = Pole::of(definition).filter(|_| word(definition, "proj") == Some("ob_tran"));
        // Shifts by a grid need files that we do not have, and a Helmert transformation stands in.
        let words =
            definition.split_whitespace().filter(|word| !word.starts_with("+nadgrids")).map(|word| match word {
                "+datum=NAD27" => "+ellps=clrk66",
                "+datum=potsdam" => "+ellps=bessel",
                "+proj=ob_tran" if pole.is_some() => "+proj=longlat",
                _ => word,
            });
        let usable = words.collect::<Vec<_>>().join(" ");
        let parse = |definition: &str| Proj::from_proj_string(definition).map_err(|error| unusable(&error));
        let plane = parse(&usable)?;
        if plane.is_geocent() || !plane.to_meter().is_normal() {
            return Err(unusable(&"its coordinates are not those of a map"));
        }
        let datum = Datum::new(definition, datum).map_err(|error| unusable(&error))?;
        let projection =
            |chart, datum| Arc::new(Projection { epsg, definition: definition.trim().into(), chart, datum });
        let meridian = plane.from_greenwich().to_degrees();
        Ok(match plane.is_latlong() {
            true if meridian == 0.0 && pole.is_none() && !datum.is_shifted() && !datum.is_adrift() => Self::LonLat,
            true => Self::Geographic(projection(Chart::Degrees { meridian, pole }, datum)),
            false => {
                let globe = Box::new(parse("+proj=longlat +ellps=WGS84")?);
                Self::Projected(projection(Chart::Map { plane: Box::new(plane), globe }, datum))
            }
        })
    }

    pub fn projection(&self) -> Option<&Projection> {
        match self {
            Self::Plane | Self::LonLat => None,
            Self::Geographic(projection) | Self::Projected(projection) => Some(projection),
        }
    }

    /// Whether the coordinates are degrees on a globe, of whatever datum, meridian or pole.
    pub fn is_lon_lat(&self) -> bool {
        matches!(self, Self::LonLat | Self::Geographic(_))
    }

    /// Whether the y axis may point elsewhere than north.
    pub fn is_turned(&self) -> bool {
        self.projection().is_some_and(|projection| !matches!(projection.chart, Chart::Degrees { pole: None, .. }))
    }

    /// The length of a projection's unit.
    pub fn metres(&self) -> Option<f64> {
        if let Chart::Map { plane, .. } = &self.projection()?.chart { Some(plane.to_meter()) } else { None }
    }

    /// The same projection with its coordinates in a unit of so many metres.
    pub fn in_unit(&self, metres: f64) -> Result<Self> {
        let Self::Projected(projection) = self else { return Ok(self.clone()) };
        if self.metres().is_some_and(|own| (own / metres - 1.0).abs() < 1e-9) {
            return Ok(self.clone());
        }
        let words = projection.definition.split_whitespace();
        let kept: Vec<_> =
            words.filter(|word| !word.starts_with("+units=") && !word.starts_with("+to_meter=")).collect();
        Self::on_datum(&format!("{} +to_meter={metres}", kept.join(" ")), projection.datum.code)
    }

    pub fn axis_names(&self) -> &'static [&'static str] {
        if self.is_lon_lat() && !self.is_turned() { &["lon", "lat"] } else { &["x", "y"] }
    }

    /// Whether `convert` changes anything.
    pub fn differs_from(&self, other: &Self) -> bool {
        !matches!(self, Self::Plane) && !matches!(other, Self::Plane) && self != other
    }

    /// Whether two systems give the same places the same coordinates, to a metre and but for their datums.
    pub fn is_like(&self, other: &Self) -> bool {
        let (origin, step) = match self.projection().map(|projection| &projection.chart) {
            Some(Chart::Map { plane, .. }) => {
                let origin = [plane.false_easting(), plane.false_northing()];
                (origin.map(|metres| metres / plane.to_meter()), 1e5 / plane.to_meter())
            }
            _ => ([0.0; 2], 10.0),
        };
        let place = |crs: &Self, point| crs.projection().map_or(Some(point), |own| own.unproject(point)).map(direction);
        [[1.0, 2.0], [-2.0, -1.0]].iter().all(|[across, up]| {
            let point = [origin[0] + across * step, origin[1] + up * step];
            let is_near =
                |(own, other): ([f64; 3], [f64; 3])| (0..3).all(|axis| (own[axis] - other[axis]).abs() < 1.5e-7);
            place(self, point).zip(place(other, point)).is_some_and(is_near)
        })
    }

    /// Whether converting to `other` calls for a shift of datum that is not known.
    pub fn lacks_shift_to(&self, other: &Self) -> bool {
        let is_adrift = |crs: &Self| crs.projection().is_some_and(|projection| projection.datum.is_adrift());
        self.differs_from(other) && !self.shares_datum(other) && (is_adrift(self) || is_adrift(other))
    }

    fn shares_datum(&self, other: &Self) -> bool {
        self.projection().zip(other.projection()).is_some_and(|(own, other)| own.datum.is_same(&other.datum))
    }

    /// A point of this system in `target`, unless one of the two cannot show it.
    pub fn convert(&self, point: [f64; 2], target: &Self) -> Option<[f64; 2]> {
        if !self.differs_from(target) {
            return Some(point);
        }
        let (from, to) = (self.projection(), target.projection());
        let mut place = from.map_or(Some(point), |from| from.unproject(point))?;
        if !self.shares_datum(target) {
            place = from.map_or(Some(place), |from| from.datum.to_wgs84(place))?;
            place = to.map_or(Some(place), |to| to.datum.localised(place))?;
        }
        to.map_or(Some(place), |to| to.project(place)).filter(|point| point.iter().all(|part| part.is_finite()))
    }

    /// The angle in radians, anticlockwise, from north to this system's y axis at a point.
    pub fn turn(&self, point: [f64; 2]) -> Option<f64> {
        const STEP: f64 = 1e-4;
        let Some(projection) = self.projection().filter(|_| self.is_turned()) else { return Some(0.0) };
        let [lon, lat] = projection.unproject(point)?;
        let south = projection.project([lon, (lat - STEP).max(-90.0)])?;
        let north = projection.project([lon, (lat + STEP).min(90.0)])?;
        let across = north[0] - south[0];
        let across = if self.is_lon_lat() { nearest_turn(across, 0.0) * point[1].to_radians().cos() } else { across };
        Some(across.atan2(north[1] - south[1]))
    }

    /// The metres east and north on the ground that one unit of x, and one of y, come to at a point.
    pub fn on_ground(&self, point: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        const STEP: f64 = 50.0;
        let (projection, step) = (self.projection()?, STEP / self.metres().unwrap_or(DEGREE));
        let place = projection.unproject(point)?;
        // Some projections give a place for coordinates that lie off the map.
        projection
            .project(place)
            .filter(|back| self.is_lon_lat() || (back[0] - point[0]).hypot(back[1] - point[1]) < step)?;
        let [major, minor] = WGS84_AXES;
        let across = major.powi(2) / (major * place[1].to_radians().cos()).hypot(minor * place[1].to_radians().sin());
        let radii = [across, across.powi(3) * (minor / major.powi(2)).powi(2)];
        let along = |[x, y]: [f64; 2]| {
            let [from, to] = [-step, step].map(|step| projection.unproject([point[0] + step * x, point[1] + step * y]));
            let angles = east_and_north(place, from?, to?);
            Some([0, 1].map(|axis| radii[axis] * angles[axis] / (2.0 * step)))
        };
        Some([along([1.0, 0.0])?, along([0.0, 1.0])?])
    }
}

impl Projection {
    /// The value of `+key=value` in the definition.
    pub fn word(&self, key: &str) -> Option<&str> {
        word(&self.definition, key)
    }

    /// The semi-major and the semi-minor axis of the ellipsoid.
    pub fn axes(&self) -> [f64; 2] {
        self.datum.axes
    }

    /// In degrees east of Greenwich.
    pub fn prime_meridian(&self) -> f64 {
        match &self.chart {
            Chart::Map { plane, .. } => plane.from_greenwich().to_degrees(),
            Chart::Degrees { meridian, .. } => *meridian,
        }
    }

    /// The shift to WGS 84 at a point, as `+towgs84` lists it.
    pub fn helmert(&self, point: [f64; 2]) -> Option<[f64; 7]> {
        self.datum.helmert(self.unproject(point)?)
    }

    /// The latitude, and the longitude from Greenwich, on its own datum.
    fn unproject(&self, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        let place = match &self.chart {
            Chart::Map { plane, globe } => {
                <[f64; 2]>::from(transform_xy(plane, globe, x, y).ok()?).map(f64::to_degrees)
            }
            Chart::Degrees { meridian, pole } => {
                let [lon, lat] = pole.map_or([x, y], |pole| pole.unrotated([x, y]));
                [lon + meridian, lat]
            }
        };
        place.iter().all(|part| part.is_finite()).then_some(place)
    }

    /// The point with a longitude and a latitude on its own datum.
    pub fn project(&self, [lon, lat]: [f64; 2]) -> Option<[f64; 2]> {
        match &self.chart {
            _ if !lon.is_finite() || !(-90.0..=90.0).contains(&lat) => None,
            Chart::Map { plane, globe } => {
                Some(transform_xy(globe, plane, nearest_turn(lon, 0.0).to_radians(), lat.to_radians()).ok()?.into())
            }
            Chart::Degrees { meridian, pole } => {
                let place = [lon - meridian, lat];
                Some(pole.map_or(place, |pole| pole.rotated(place)))
            }
        }
    }
}

impl PartialEq for Projection {
    fn eq(&self, other: &Self) -> bool {
        self.definition == other.definition && self.datum.code == other.datum.code
    }
}

impl fmt::Debug for Projection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.epsg {
            Some(code) => write!(formatter, "EPSG:{code}"),
            None => formatter.write_str(&self.definition),
        }
    }
}

impl fmt::Display for Crs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plane => formatter.write_str("no projection"),
            Self::LonLat => formatter.write_str("longitude and latitude"),
            Self::Geographic(projection) | Self::Projected(projection) => write!(formatter, "{projection:?}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_origin_of_a_projection_is_where_its_definition_puts_it() {
        let albers = Crs::parse("epsg:5070").unwrap();
        let [x, y] = Crs::LonLat.convert([264.0, 23.0], &albers).unwrap();
        assert!(x.abs() < 1e-3 && y.abs() < 1e-3, "{x} {y}");
        let [lon, lat] = Crs::parse("EPSG:32615").unwrap().convert([500_000.0, 0.0], &Crs::LonLat).unwrap();
        assert!((lon + 93.0).abs() < 1e-9 && lat.abs() < 1e-9);
    }

    #[test]
    fn east_of_a_cones_meridian_the_y_axis_points_east_of_north() {
        let cone = Crs::parse("+proj=lcc +lat_1=50 +lat_2=50 +lat_0=50 +lon_0=-107 +R=6371200").unwrap();
        let point = Crs::LonLat.convert([-87.0, 40.0], &cone).unwrap();
        let expected = -20f64.to_radians() * 50f64.to_radians().sin();
        assert!((cone.turn(point).unwrap() - expected).abs() < 1e-6);
    }

    #[test]
    fn names_are_read_or_refused() {
        assert_eq!(Crs::parse("EPSG:4269").unwrap(), Crs::LonLat);
        assert_eq!(Crs::parse("urn:ogc:def:crs:EPSG::28992").unwrap().to_string(), "EPSG:28992");
        assert!(Crs::parse("EPSG:99999").unwrap_err().message().contains("not known"));
        assert!(Crs::parse("albers").is_err() && Crs::parse("+proj=nothing").is_err());
    }
}
