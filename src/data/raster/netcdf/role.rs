//! What a variable is, going by its name and its attributes.

use super::file::{Dimension, File, Variable};
use crate::data::columns::{LATITUDE, LONGITUDE, X, Y};
use crate::data::projection::cf;
use crate::data::raster::Along;
use crate::data::table::loose;

/// What a variable of coordinates measures.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Role {
    pub axis: usize,
    /// A true longitude or latitude.
    pub in_degrees: bool,
}

pub(super) fn role(variable: &Variable) -> Option<Role> {
    let text = |attribute: &str| loose(&variable.text(attribute).unwrap_or_default());
    let (units, standard) = (text("units").replace("degrees", "degree"), text("standard_name"));
    let name = loose(bounded_name(variable).unwrap_or(variable.short_name()));
    let find = |in_degrees: bool, fits: &dyn Fn(usize) -> bool| {
        (0..2).find(|&axis| fits(axis)).map(|axis| Role { axis, in_degrees })
    };
    let is_named = |names: [&[&str]; 2], axis: usize| names[axis].contains(&name.as_str());
    let is_length = metres(variable).is_some();
    find(false, &|axis| {
        let names = [
            ["projectionxcoordinate", "projectionxangularcoordinate", "gridlongitude"],
            ["projectionycoordinate", "projectionyangularcoordinate", "gridlatitude"],
        ];
        names[axis].contains(&&*standard)
    })
    .or_else(|| find(true, &|axis| [["degreeeast", "degreee"], ["degreenorth", "degreen"]][axis].contains(&&*units)))
    .or_else(|| {
        find(true, &|axis| {
            !is_length && (standard == ["longitude", "latitude"][axis] || is_named([LONGITUDE, LATITUDE], axis))
        })
    })
    .or_else(|| find(false, &|axis| text("axis") == ["x", "y"][axis] || is_named([LONGITUDE, LATITUDE], axis)))
    .or_else(|| {
        find(false, &|axis| spanned(variable).len() == 1 && (is_named([X, Y], axis) || name == ["rlon", "rlat"][axis]))
    })
}

pub(super) fn is_in_degrees(variable: &Variable) -> bool {
    role(variable).is_some_and(|role| role.in_degrees)
}

pub(super) fn is_in_radians(variable: &Variable) -> bool {
    variable.text("units").is_some_and(|units| ["rad", "radian", "radians"].contains(&units.to_lowercase().as_str()))
}

/// The length of a variable's unit.
pub(super) fn metres(variable: &Variable) -> Option<f64> {
    cf::metres(&variable.text("units")?)
}

/// If a variable is named and shaped as the bounds of some cells, the name that their centres would have.
pub(super) fn bounded_name(variable: &Variable) -> Option<&str> {
    let has_pairs = matches!(&variable.dimensions[..], [_, ends] if ends.length == 2);
    ["_bounds", "_bnds"].iter().find_map(|ending| variable.short_name().strip_suffix(ending)).filter(|_| has_pairs)
}

/// The dimensions that a variable of coordinates places.
pub(super) fn spanned(variable: &Variable) -> &[Dimension] {
    &variable.dimensions[..variable.dimensions.len() - usize::from(bounded_name(variable).is_some())]
}

/// The variables that could place `variable` along an axis: named in the request, or known by their role.
pub(super) fn candidates<'a>(
    file: &'a File,
    variable: &Variable,
    axis: usize,
    named: Option<&String>,
) -> Vec<&'a Variable> {
    let is_it = |other: &Variable| match named {
        Some(name) => other.short_name().eq_ignore_ascii_case(name),
        None => role(other).is_some_and(|role| role.axis == axis),
    };
    let fits = |other: &Variable| spanned(other).iter().all(|dimension| variable.dimensions.contains(dimension));
    let mut found: Vec<_> =
        file.around(variable).into_iter().filter(|other| other.is_numeric() && is_it(other) && fits(other)).collect();
    found.sort_by_key(|other| {
        (bounded_name(other).is_some(), !variable.lists("coordinates", other) && other.dimensions.len() > 1)
    });
    found
}

/// The phrases in which models describe a part of a vector along their own grid.
const ALONG_GRID: [&str; 16] = [
    "grid relative",
    "relative to grid",
    "u momentum",
    "v momentum",
    "along i axis",
    "along j axis",
    "grid x direction",
    "grid y direction",
    "x wind component",
    "y wind component",
    "x velocity",
    "y velocity",
    "xi direction",
    "eta direction",
    "xi component",
    "eta component",
];
const ALONG_EARTH: [&str; 6] =
    ["eastward", "northward", "earth relative", "relative to earth", "earth rotated", "true north"];
/// The winds of WRF, and of MCIP after it.
const WINDS_OF_WRF: [&str; 10] = ["U", "V", "U10", "V10", "UU", "VV", "UWIND", "VWIND", "UWINDC", "VWINDC"];

/// Which way a variable points, if it is a part of a vector.
pub(super) fn along(file: &File, variable: &Variable) -> Along {
    let standard = variable.text("standard_name").unwrap_or_default();
    let words = ["long_name", "description", "comment"].into_iter().filter_map(|name| variable.text(name));
    let words = format!(" {}", words.collect::<Vec<_>>().join(" ").to_lowercase().replace(['-', '_'], " "));
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| words.contains(&format!(" {phrase}")));
    let is_of_wrf = ["MAP_PROJ", "GDTYP"].iter().any(|name| file.globals.number(name).is_some());
    let units = loose(&variable.text("units").unwrap_or_default());
    let is_speed = ["m", "cm", "km"].iter().any(|length| units.starts_with(length))
        && (units.ends_with(['s', '1']) || units.ends_with("second"));
    match ["GRIB_uvRelativeToGrid", "uvRelativeToGrid"].into_iter().find_map(|name| variable.number(name)) {
        Some(1.0) => Along::Grid,
        Some(_) => Along::Earth,
        _ if standard.starts_with("grid_") || standard.split('_').any(|word| word == "x" || word == "y") => Along::Grid,
        _ if says(&ALONG_GRID[..2]) => Along::Grid,
        _ if standard.contains("eastward") || standard.contains("northward") || says(&ALONG_EARTH) => Along::Earth,
        _ if says(&ALONG_GRID) || (is_of_wrf && WINDS_OF_WRF.contains(&variable.short_name())) => Along::Grid,
        _ if is_speed && variable.short_name().starts_with(['u', 'v', 'U', 'V']) => Along::Unstated,
        _ if says(&["u component", "v component", "u wind", "v wind", "u velocity", "v velocity"]) => Along::Unstated,
        _ => Along::Earth,
    }
}
