//! The keys of a GeoTIFF.

use geotiff_core::{GeoKeyDirectory, GeoKeyValue};

use super::method::Method;
use super::recipe::{Earth, Recipe, axes, degrees_in, utm};
use super::{FOOT, US_SURVEY_FOOT, reconciled, wkt};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, WGS84_AXES, registry};

const MODEL_TYPE: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const CITATION: u16 = 1026;
const GEOGRAPHIC_CODE: u16 = 2048;
const GEOGRAPHIC_CITATION: u16 = 2049;
const DATUM: u16 = 2050;
const PRIME_MERIDIAN: u16 = 2051;
const ELLIPSOID_UNIT: u16 = 2052;
const ANGLE_UNIT: u16 = 2054;
const ELLIPSOID: u16 = 2056;
const SEMI_MAJOR_AXIS: u16 = 2057;
const SEMI_MINOR_AXIS: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const PRIME_MERIDIAN_LONGITUDE: u16 = 2061;
const SHIFT: u16 = 2062;
const PROJECTED_CODE: u16 = 3072;
const PROJECTED_CITATION: u16 = 3073;
const CONVERSION_CODE: u16 = 3074;
const METHOD: u16 = 3075;
const LENGTH_UNIT: u16 = 3076;
const USER_DEFINED: u16 = 32767;
const GREENWICH: u16 = 8901;
/// How GDAL and ArcGIS carry what the keys cannot say.
const TEXT_PREFIX: &str = "ESRI PE String = ";

/// The keys of each parameter: of a natural origin, a false origin and a centre.
const PARAMETERS: [(&str, &[u16]); 9] = [
    ("lat_1", &[3078]),
    ("lat_2", &[3079]),
    ("lon_0", &[3095, 3084, 3080, 3088]),
    ("lat_0", &[3085, 3081, 3089]),
    ("x_0", &[3086, 3082, 3090]),
    ("y_0", &[3087, 3083, 3091]),
    ("k_0", &[3092, 3093]),
    ("alpha", &[3094]),
    ("gamma", &[3096]),
];

/// By their EPSG codes: lengths in metres, and angles in radians.
const UNITS: [(u16, f64); 14] = [
    (9001, 1.0),
    (9002, FOOT),
    (9003, US_SURVEY_FOOT),
    (9005, 0.304_797_265_4),
    (9030, 1852.0),
    (9036, 1000.0),
    (9093, 5280.0 * FOOT),
    (9096, 3.0 * FOOT),
    (9101, 1.0),
    (9102, 1f64.to_radians()),
    (9103, 1f64.to_radians() / 60.0),
    (9104, 1f64.to_radians() / 3600.0),
    (9105, 0.9f64.to_radians()),
    (9122, 1f64.to_radians()),
];

pub(in crate::data) fn pixel_is_point(keys: &GeoKeyDirectory) -> bool {
    keys.get_short(RASTER_TYPE) == Some(2)
}

struct Keys<'a>(&'a GeoKeyDirectory);

pub(in crate::data) fn parse(directory: &GeoKeyDirectory) -> Result<Crs> {
    let keys = Keys(directory);
    let text =
        [PROJECTED_CITATION, CITATION].into_iter().find_map(|key| directory.get_ascii(key)?.strip_prefix(TEXT_PREFIX));
    let is_spelled = keys.code(METHOD).or(keys.code(CONVERSION_CODE)).is_some();
    match (directory.get_short(MODEL_TYPE), keys.code(PROJECTED_CODE).map(u32::from), text) {
        (Some(2), ..) => keys.geographic(),
        (Some(3), ..) => Err(Diagnostic::input("its coordinates are geocentric")),
        (_, code, Some(text)) => reconciled(wkt::parse(text), code),
        (_, Some(code), None) if !is_spelled || !keys.has_earth() => {
            let cited = Crs::from_epsg(code)?;
            // A unit that is rare enough not to be listed here is the code's own.
            keys.unit(LENGTH_UNIT).ok().flatten().map_or(Ok(cited.clone()), |metres| cited.in_unit(metres))
        }
        (_, code, None) if is_spelled => reconciled(keys.projected(), code),
        (None, ..) if keys.has_earth() => keys.geographic(),
        _ => Ok(Crs::Plane),
    }
}

impl Keys<'_> {
    fn code(&self, key: u16) -> Option<u16> {
        self.0.get_short(key).filter(|code| (1..USER_DEFINED).contains(code))
    }

    fn number(&self, key: u16) -> Option<f64> {
        self.0.get_double(key)?.first().copied()
    }

    /// The key after a unit's code gives its size, if it has no code.
    fn unit(&self, key: u16) -> Result<Option<f64>> {
        let Some(code) = self.code(key) else { return Ok(self.number(key + 1)) };
        let size = UNITS.iter().find(|known| known.0 == code).map(|known| known.1).or(self.number(key + 1));
        size.map(Some).ok_or_else(|| Diagnostic::input(format!("its unit, EPSG:{code}, is not one that is recognised")))
    }

    fn has_earth(&self) -> bool {
        [GEOGRAPHIC_CODE, DATUM, ELLIPSOID].iter().any(|&key| self.code(key).is_some())
            || self.number(SEMI_MAJOR_AXIS).is_some()
    }

    /// The degrees in the unit of angles. Three codes are only ways of writing degrees.
    fn angle_unit(&self) -> Result<f64> {
        match self.code(ANGLE_UNIT) {
            Some(9107 | 9108 | 9110) => Ok(1.0),
            _ => Ok(self.unit(ANGLE_UNIT)?.map_or(1.0, degrees_in)),
        }
    }

    fn earth(&self) -> Result<Earth> {
        let unknown = |what: &str, code: u16| Diagnostic::input(format!("its {what}, EPSG:{code}, is not known"));
        let unit = self.unit(ELLIPSOID_UNIT)?.unwrap_or(1.0);
        let length = |key| Some(self.number(key)? * unit);
        let stated = axes(length(SEMI_MAJOR_AXIS), length(SEMI_MINOR_AXIS), self.number(INVERSE_FLATTENING));
        let system = self.code(GEOGRAPHIC_CODE);
        // GDAL names here a datum for which it has no code.
        let mut cited = self.0.get_ascii(GEOGRAPHIC_CITATION).unwrap_or_default().split('|');
        let named = cited.find_map(|part| registry::datum_named(part.strip_prefix("Datum = ")?));
        let datum = self.code(DATUM).map(u32::from).or_else(|| registry::datum_of(system?.into())).or(named);
        let axes = stated
            .or_else(|| registry::axes_of_ellipsoid(self.code(ELLIPSOID)?.into()))
            .or_else(|| registry::axes_of_datum(datum?))
            .or_else(|| Some(Crs::from_epsg(system?.into()).ok()?.projection().map_or(WGS84_AXES, |it| it.axes())));
        if let Some(code) = self.code(ELLIPSOID).or(self.code(DATUM)).or(system).filter(|_| axes.is_none()) {
            return Err(unknown("datum or ellipsoid", code));
        }
        let prime_meridian = match (self.number(PRIME_MERIDIAN_LONGITUDE), self.code(PRIME_MERIDIAN)) {
            (Some(longitude), _) => Some(longitude * self.angle_unit()?),
            (None, Some(GREENWICH)) => Some(0.0),
            (None, Some(code)) if datum.and_then(registry::prime_meridian).is_none() => {
                return Err(unknown("prime meridian", code));
            }
            (None, _) => None,
        };
        Ok(Earth { axes, datum, prime_meridian, shift: self.0.get_double(SHIFT).unwrap_or_default().to_vec() })
    }

    fn geographic(&self) -> Result<Crs> {
        let code = self.code(GEOGRAPHIC_CODE).map(u32::from);
        match code.and_then(|code| Crs::from_epsg(code).ok()) {
            Some(cited) if self.0.get_short(ANGLE_UNIT).is_none() => Ok(cited),
            _ => reconciled(self.earth().and_then(|earth| earth.lon_lat(self.angle_unit()?)), code),
        }
    }

    fn projected(&self) -> Result<Crs> {
        let (unit, degrees) = (self.unit(LENGTH_UNIT)?.unwrap_or(1.0), self.angle_unit()?);
        let recipe = match (self.code(METHOD), self.code(CONVERSION_CODE).unwrap_or_default()) {
            (None, zone @ 16001..=16060) => utm(f64::from(zone - 16000), unit)?,
            (None, zone @ 16101..=16160) => utm(-f64::from(zone - 16100), unit)?,
            (method, conversion) => {
                let name = method.map_or(format!("EPSG:{conversion}"), |method| format!("method {method} of GeoTIFF"));
                let is_it = |known: &Method| method.is_some_and(|method| known.geokeys.contains(&method));
                let mut recipe = Recipe::new(Method::find(&name, is_it)?, unit);
                for (name, candidates) in PARAMETERS {
                    let size = match name {
                        "x_0" | "y_0" => unit,
                        "k_0" => 1.0,
                        _ => degrees,
                    };
                    recipe.set(name, candidates.iter().find_map(|&key| Some(self.number(key)? * size)));
                }
                recipe
            }
        };
        recipe.finish(&self.earth()?)
    }
}

/// `middle` is the point at which the datum is shifted.
pub(in crate::data) fn keys(crs: &Crs, middle: [f64; 2]) -> Option<GeoKeyDirectory> {
    let code = crs.projection().map_or(Some(4326), |projection| u16::try_from(projection.epsg?).ok());
    let (model, key, value) = match code.filter(|&code| code < USER_DEFINED) {
        _ if *crs == Crs::Plane => return None,
        Some(code) if registry::is_geographic(code.into()) => (2, GEOGRAPHIC_CODE, GeoKeyValue::Short(code)),
        Some(code) => (1, PROJECTED_CODE, GeoKeyValue::Short(code)),
        None => {
            (USER_DEFINED, PROJECTED_CITATION, GeoKeyValue::Ascii(format!("{TEXT_PREFIX}{}", wkt::text(crs, middle)?)))
        }
    };
    let mut keys = GeoKeyDirectory::new();
    keys.set(MODEL_TYPE, GeoKeyValue::Short(model));
    keys.set(RASTER_TYPE, GeoKeyValue::Short(1));
    keys.set(key, value);
    Some(keys)
}
