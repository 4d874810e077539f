//! The grid mappings of the CF conventions.

use super::{METHODS, Recipe, wkt};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

const MERIDIANS: [&str; 3] =
    ["longitude_of_central_meridian", "longitude_of_projection_origin", "straight_vertical_longitude_from_pole"];
const SCALES: [&str; 2] = ["scale_factor_at_central_meridian", "scale_factor_at_projection_origin"];
const PLAIN: [(&str, &str); 3] =
    [("lat_0", "latitude_of_projection_origin"), ("x_0", "false_easting"), ("y_0", "false_northing")];

type Attribute = (&'static str, Vec<f64>);

/// Reads a mapping's attributes. `unit` is that of the file's coordinates, in metres.
pub(in crate::data) fn parse(
    text: impl Fn(&str) -> Option<String>,
    numbers: impl Fn(&str) -> Vec<f64>,
    unit: f64,
) -> Result<Crs> {
    let name = text("grid_mapping_name");
    if name.as_deref() == Some("rotated_latitude_longitude") {
        return Err(Diagnostic::input("its pole is rotated, and it lists no true longitudes and latitudes"));
    }
    let written =
        ["crs_wkt", "spatial_ref", "esri_pe_string"].into_iter().filter_map(&text).map(|text| wkt::parse(&text));
    let coded =
        ["epsg_code", "proj4", "proj4text", "proj4_params"].into_iter().filter_map(&text).map(|text| Crs::parse(&text));
    if let Some(crs) = written.chain(coded).find_map(Result::ok) {
        return Ok(crs);
    }
    let name = name.filter(|name| !name.is_empty()).unwrap_or_else(|| "which has no name".into());
    if name == "latitude_longitude" {
        return Ok(Crs::LonLat);
    }
    let number = |name: &str| numbers(name).first().copied();
    let mut recipe = Recipe::new(&name, |known| known.cf == name.trim_start_matches("polar_"))?;
    (recipe.is_polar, recipe.unit) = (name.starts_with("polar_"), unit);
    PLAIN.into_iter().for_each(|(parameter, attribute)| recipe.set(parameter, number(attribute)));
    recipe.set("lon_0", MERIDIANS.into_iter().find_map(number));
    recipe.set("k_0", SCALES.into_iter().find_map(number));
    recipe.set("lat_1", number("standard_parallel"));
    recipe.set("lat_2", numbers("standard_parallel").get(1).copied());
    // Some producers give the radius in kilometres.
    let metres = |name: &str| number(name).map(|length| if length < 1e4 { length * 1e3 } else { length });
    recipe.set_ellipsoid(
        metres("semi_major_axis").or(metres("earth_radius")),
        metres("semi_minor_axis"),
        number("inverse_flattening"),
    );
    recipe.finish()
}

/// A mapping's name and its numeric attributes, if CF has a name for it.
pub(in crate::data) fn describe(crs: &Crs) -> Option<(&'static str, Vec<Attribute>)> {
    let Crs::Projected(projection) = crs else { return crs.is_lon_lat().then(|| ("latitude_longitude", Vec::new())) };
    let word =
        |name: &str| projection.definition.split_whitespace().find_map(|word| word.strip_prefix(&format!("+{name}=")));
    let number = |name: &str| word(name)?.parse::<f64>().ok();
    let (mut method, unit) = (word("proj")?, crs.metres()?);
    let mut values = [number("lat_0"), number("x_0"), number("y_0"), number("lon_0")].map(|value| value.unwrap_or(0.0));
    let mut scale = number("k_0").or(number("k"));
    if method == "utm" {
        let northing = if projection.definition.contains("+south") { 1e7 } else { 0.0 };
        (method, values, scale) = ("tmerc", [0.0, 5e5, northing, 6.0 * number("zone")? - 183.0], Some(0.9996));
    }
    let is_polar = method == "stere" && values[0].abs() == 90.0;
    let name = METHODS.iter().find(|known| known.proj == method && !known.cf.is_empty())?.cf;
    let meridian = if is_polar { 2 } else { usize::from(matches!(method, "laea" | "merc" | "sinu" | "stere")) };
    let attributes = [
        (PLAIN[0].1, vec![values[0]]),
        (PLAIN[1].1, vec![values[1] / unit]),
        (PLAIN[2].1, vec![values[2] / unit]),
        (MERIDIANS[meridian], vec![values[3]]),
        (SCALES[usize::from(method != "tmerc")], scale.into_iter().collect()),
        ("standard_parallel", ["lat_1", "lat_2", "lat_ts"].into_iter().filter_map(number).collect()),
    ];
    let attributes = attributes.into_iter().filter(|(_, values)| !values.is_empty()).collect();
    Some((if is_polar { "polar_stereographic" } else { name }, attributes))
}
