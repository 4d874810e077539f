//! The grid mappings of the CF conventions, and their units of length.

use super::method::{Method, POLAR};
use super::recipe::{Earth, Recipe, axes, utm};
use super::{FOOT, US_SURVEY_FOOT, plain, wkt};
use crate::diagnostic::Result;
use crate::domain::{Crs, WGS84_AXES, registry};

/// The attributes in which one program or another spells out a whole projection.
pub(in crate::data) const TEXTS: [&str; 10] = [
    "crs_wkt",
    "spatial_ref",
    "esri_pe_string",
    "epsg_code",
    "proj4",
    "proj4text",
    "proj4_params",
    "proj4string",
    "proj4_string",
    "pyproj_srs",
];

const ROTATED: &str = "rotated_latitude_longitude";
const POLE: [&str; 3] = ["grid_north_pole_longitude", "grid_north_pole_latitude", "north_pole_grid_longitude"];
const MERIDIANS: [&str; 3] =
    ["longitude_of_central_meridian", "longitude_of_projection_origin", "straight_vertical_longitude_from_pole"];
const SCALES: [&str; 2] = ["scale_factor_at_central_meridian", "scale_factor_at_projection_origin"];
const PLAIN: [(&str, &str); 3] = [
    ("lat_0", "latitude_of_projection_origin"),
    ("alpha", "azimuth_of_central_line"),
    ("h", "perspective_point_height"),
];
const FALSE_ORIGIN: [(&str, &str); 2] = [("x_0", "false_easting"), ("y_0", "false_northing")];

type Attribute = (&'static str, Vec<f64>);

/// The metres in a unit such as `km`, `US_survey_foot` or `100 km`.
pub(in crate::data) fn metres(units: &str) -> Option<f64> {
    let (first, rest) = units.trim().split_once([' ', '*']).unwrap_or_default();
    let (factor, name) = first.parse::<f64>().map_or((1.0, units), |factor| (factor, rest));
    let size = match plain(name).replace("metre", "meter").replace("feet", "foot").trim_end_matches('s') {
        "m" | "meter" => 1.0,
        "km" | "kilometer" => 1000.0,
        "cm" | "centimeter" => 0.01,
        "ft" | "foot" | "internationalfoot" => FOOT,
        "ussurveyfoot" | "usfoot" | "usft" | "footu" | "ftu" => US_SURVEY_FOOT,
        "yd" | "yard" => 3.0 * FOOT,
        "mi" | "mile" => 5280.0 * FOOT,
        _ => return None,
    };
    Some(factor * size).filter(|metres| metres.is_normal() && *metres > 0.0)
}

/// Reads a mapping's attributes. `unit` is that of the file's coordinates, in metres.
pub(in crate::data) fn parse(
    text: impl Fn(&str) -> Option<String>,
    numbers: impl Fn(&str) -> Vec<f64>,
    unit: f64,
) -> Result<Crs> {
    let number = |name: &str| numbers(name).first().copied();
    let name = text("grid_mapping_name");
    let code = ["epsg_code", "epsg"].into_iter().find_map(number).map(|code| Crs::from_epsg(code as u32));
    let mut spelled: Vec<_> = TEXTS.into_iter().filter_map(&text).map(|text| wkt::parse(&text)).chain(code).collect();
    // Beside a rotated pole, a text may give only the globe that is rotated.
    let is_whole = |crs: &Crs| name.as_deref() != Some(ROTATED) || crs.is_turned();
    if let Some(found) = spelled.iter().position(|crs| crs.as_ref().is_ok_and(is_whole)) {
        return spelled.swap_remove(found);
    } else if name.is_none() && !spelled.is_empty() {
        return spelled.swap_remove(0);
    }
    // Some producers give the radius in kilometres.
    let length = |name: &str| number(name).map(|length| if length < 1e4 { length * 1e3 } else { length });
    let major = length("semi_major_axis").or(length("earth_radius"));
    let earth = Earth {
        axes: axes(major, length("semi_minor_axis"), number("inverse_flattening")),
        datum: ["horizontal_datum_name", "geographic_crs_name"]
            .into_iter()
            .find_map(|it| registry::datum_named(&text(it)?)),
        prime_meridian: number("longitude_of_prime_meridian"),
        shift: numbers("towgs84"),
    };
    let name = name.unwrap_or_else(|| "which has no name".into());
    match (name.as_str(), POLE.map(number), number("utm_zone_number")) {
        ("latitude_longitude", ..) => return earth.lon_lat(1.0),
        (ROTATED, [Some(lon), Some(lat), north], _) => return earth.rotated([lon, lat], north.unwrap_or(0.0)),
        ("universal_transverse_mercator", _, Some(zone)) => return utm(zone, unit)?.finish(&earth),
        _ => {}
    }
    let mut recipe = Recipe::new(Method::find(&name, |known| known.cf == name)?, unit);
    PLAIN.into_iter().for_each(|(parameter, attribute)| recipe.set(parameter, number(attribute)));
    FALSE_ORIGIN
        .into_iter()
        .for_each(|(parameter, attribute)| recipe.set(parameter, number(attribute).map(|it| it * unit)));
    let upright = number(MERIDIANS[2]).filter(|_| name == POLAR);
    recipe.set("lon_0", upright.or(MERIDIANS.into_iter().find_map(number)));
    recipe.set("k_0", SCALES.into_iter().find_map(number));
    recipe.set("lat_1", number("standard_parallel"));
    recipe.set("lat_2", numbers("standard_parallel").get(1).copied());
    if text("sweep_angle_axis").as_deref() == Some("x") || text("fixed_angle_axis").as_deref() == Some("y") {
        recipe.flags.push("+sweep=x");
    }
    recipe.finish(&earth)
}

/// The shape of the earth, its prime meridian, and its shift at the point `middle`.
pub(in crate::data) fn describe_earth(crs: &Crs, middle: [f64; 2]) -> Vec<Attribute> {
    let projection = crs.projection();
    let [major, minor] = projection.map_or(WGS84_AXES, |it| it.axes());
    let mut attributes = match major == minor || projection.is_some_and(|it| it.word("proj") == Some("webmerc")) {
        true => vec![("earth_radius", vec![major])],
        false => vec![("semi_major_axis", vec![major]), ("inverse_flattening", vec![major / (major - minor)])],
    };
    attributes.push(("longitude_of_prime_meridian", vec![projection.map_or(0.0, |it| it.prime_meridian())]));
    attributes.extend(projection.and_then(|it| it.helmert(middle)).map(|shift| ("towgs84", shift.to_vec())));
    attributes
}

/// A mapping's name and its parameters, if CF can state them all.
pub(in crate::data) fn describe(crs: &Crs) -> Option<(&'static str, Vec<Attribute>)> {
    let Some(projection) = crs.projection().filter(|_| crs.is_turned()) else {
        return crs.is_lon_lat().then(|| ("latitude_longitude", Vec::new()));
    };
    let is_plain = |name: &&str| projection.word(name).is_none_or(|value| value.parse::<f64>().is_ok());
    ["lat_0", "lon_0", "lat_1", "lat_2", "lat_ts"].iter().all(is_plain).then_some(())?;
    let number = |name: &str| projection.word(name)?.parse::<f64>().ok();
    let mut values = ["lat_0", "x_0", "y_0", "lon_0"].map(|name| number(name).unwrap_or(0.0));
    let Some(unit) = crs.metres() else {
        let pole = [values[3] - 180.0, number("o_lat_p")?, number("o_lon_p").unwrap_or(0.0)];
        return Some((ROTATED, POLE.into_iter().zip(pole.map(|angle| vec![angle])).collect()));
    };
    let (mut method, mut scale) = (projection.word("proj")?, number("k_0").or(number("k")).unwrap_or(1.0));
    if method == "utm" {
        let northing = if projection.definition.contains("+south") { 1e7 } else { 0.0 };
        (method, values, scale) = ("tmerc", [0.0, 5e5, northing, 6.0 * number("zone")? - 183.0], 0.9996);
    }
    let method = if method == "webmerc" { "merc" } else { method };
    let is_polar = method == "stere" && values[0].abs() == 90.0;
    let name = if is_polar { POLAR } else { Method::find(method, |known| known.proj == method).ok()?.cf };
    let mut parallels: Vec<_> = ["lat_1", "lat_2", "lat_ts"].into_iter().filter_map(number).collect();
    if method == "cea" && parallels.is_empty() && scale == 1.0 {
        parallels.push(0.0);
    }
    let has_scale = parallels.is_empty() && matches!(method, "tmerc" | "merc" | "stere" | "cea");
    let is_modified = ["+R_A", "+guam", "+axis"].iter().any(|flag| projection.definition.contains(flag));
    if name.is_empty() || is_modified || matches!(method, "omerc" | "geos") || (scale != 1.0 && !has_scale) {
        return None;
    }
    let meridian = if is_polar { 2 } else { usize::from(!matches!(method, "tmerc" | "lcc" | "aea" | "cea")) };
    let attributes = [
        (PLAIN[0].1, vec![values[0]]),
        (FALSE_ORIGIN[0].1, vec![values[1] / unit]),
        (FALSE_ORIGIN[1].1, vec![values[2] / unit]),
        (MERIDIANS[meridian], vec![values[3]]),
        (SCALES[usize::from(method != "tmerc")], has_scale.then_some(scale).into_iter().collect()),
        ("standard_parallel", parallels),
    ];
    Some((name, attributes.into_iter().filter(|(_, values)| !values.is_empty()).collect()))
}
