//! Whether a part of a vector runs along the file's grid, or east and north.

use super::file::File;
use super::variable::Variable;
use crate::data::headings::loose;
use crate::data::raster::Along;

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
