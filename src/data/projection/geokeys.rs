//! The keys of a GeoTIFF.

use geotiff_core::{GeoKeyDirectory, GeoKeyValue};

use super::{Recipe, wkt};
use crate::diagnostic::Result;
use crate::domain::Crs;

const MODEL_TYPE: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const CITATION: u16 = 1026;
const GEOGRAPHIC_CODE: u16 = 2048;
const SEMI_MAJOR_AXIS: u16 = 2057;
const SEMI_MINOR_AXIS: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const PROJECTED_CODE: u16 = 3072;
const PROJECTED_CITATION: u16 = 3073;
const CONVERSION_CODE: u16 = 3074;
const METHOD: u16 = 3075;
const LENGTH_UNIT: u16 = 3076;
const LENGTH_UNIT_SIZE: u16 = 3077;
const USER_DEFINED: u16 = 32767;
const POLAR_STEREOGRAPHIC: u16 = 15;
/// How GDAL and ArcGIS carry what the keys cannot say.
const TEXT_PREFIX: &str = "ESRI PE String = ";

/// The keys of each parameter: of a natural origin, a false origin and a centre.
const PARAMETERS: [(&str, &[u16]); 7] = [
    ("lat_1", &[3078]),
    ("lat_2", &[3079]),
    ("lon_0", &[3095, 3084, 3080, 3088]),
    ("lat_0", &[3085, 3081, 3089]),
    ("x_0", &[3086, 3082, 3090]),
    ("y_0", &[3087, 3083, 3091]),
    ("k_0", &[3092, 3093]),
];

pub(in crate::data) fn pixel_is_point(keys: &GeoKeyDirectory) -> bool {
    keys.get_short(RASTER_TYPE) == Some(2)
}

pub(in crate::data) fn parse(keys: &GeoKeyDirectory) -> Result<Crs> {
    let code = |key| keys.get_short(key).filter(|code| (1..USER_DEFINED).contains(code));
    let number = |key| keys.get_double(key)?.first().copied();
    let text =
        [PROJECTED_CITATION, CITATION].into_iter().find_map(|key| keys.get_ascii(key)?.strip_prefix(TEXT_PREFIX));
    match (keys.get_short(MODEL_TYPE), code(PROJECTED_CODE), text) {
        (Some(2), ..) => return Ok(Crs::LonLat),
        (_, Some(code), None) => return Crs::from_epsg(code.into()),
        (_, code, Some(text)) => {
            return code.and_then(|code| Crs::from_epsg(code.into()).ok()).map_or_else(|| wkt::parse(text), Ok);
        }
        _ => {}
    }
    let Some(method) = code(METHOD) else {
        return match code(CONVERSION_CODE) {
            // The zones of UTM, north and south, in the order of their own codes.
            Some(zone @ (16001..=16060 | 16101..=16160)) => Crs::from_epsg(u32::from(zone) + 16600),
            Some(other) => Recipe::new(&format!("number {other}"), |_| false)?.finish(),
            None if keys.get_short(MODEL_TYPE).is_none() && code(GEOGRAPHIC_CODE).is_some() => Ok(Crs::LonLat),
            None => Ok(Crs::Plane),
        };
    };
    let mut recipe = Recipe::new(&format!("method {method}"), |known| known.geokeys.contains(&method))?;
    recipe.is_polar = method == POLAR_STEREOGRAPHIC;
    for (name, candidates) in PARAMETERS {
        recipe.set(name, candidates.iter().find_map(|&key| number(key)));
    }
    recipe.set_ellipsoid(number(SEMI_MAJOR_AXIS), number(SEMI_MINOR_AXIS), number(INVERSE_FLATTENING));
    recipe.unit = match code(LENGTH_UNIT) {
        Some(9002) => 0.3048,
        Some(9003) => 1200.0 / 3937.0,
        Some(9036) => 1000.0,
        _ => number(LENGTH_UNIT_SIZE).unwrap_or(1.0),
    };
    recipe.finish()
}

pub(in crate::data) fn keys(crs: &Crs) -> Option<GeoKeyDirectory> {
    let (model, key, value) = match crs {
        Crs::Plane => return None,
        Crs::LonLat => (2, GEOGRAPHIC_CODE, GeoKeyValue::Short(4326)),
        Crs::Projected(projection) => match projection.epsg.filter(|&code| code < USER_DEFINED) {
            Some(code) => (1, PROJECTED_CODE, GeoKeyValue::Short(code)),
            None => (USER_DEFINED, PROJECTED_CITATION, GeoKeyValue::Ascii(format!("{TEXT_PREFIX}{}", wkt::text(crs)?))),
        },
    };
    let mut keys = GeoKeyDirectory::new();
    keys.set(MODEL_TYPE, GeoKeyValue::Short(model));
    keys.set(RASTER_TYPE, GeoKeyValue::Short(1));
    keys.set(key, value);
    Some(keys)
}
