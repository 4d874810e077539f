//! Checks the options of `grid`.

use super::arguments::Arguments;
use super::datasets::crs;
use super::equations::number;
use super::scope::{Scope, Space, mismatch};
use super::value::Value;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, GridSpec};
use crate::syntax::Formula;

pub(super) const OPTIONS: &[&str] = &["x", "y", "lon", "lat", "nx", "ny", "crs", "units", "periodic", "mask"];
const UNITS: [&str; 2] = ["cells", "ground"];

pub(super) fn spec(options: &Arguments, scope: &Scope) -> Result<GridSpec> {
    let on_sphere = options.get("lon").or(options.get("lat")).is_some();
    if let Some(planar) = ["x", "y", "crs"].iter().find_map(|name| options.get(name)).filter(|_| on_sphere) {
        return Err(Diagnostic::input("a grid in `lon` and `lat` takes no `x`, `y` or `crs`")
            .at(&planar.span)
            .hint("use `lon` with `lat`, or else `x` with `y`, to which `crs` gives a projection"));
    }
    let [east, north] = if on_sphere { ["lon", "lat"] } else { ["x", "y"] };
    let is_line = scope.space == Space::Line;
    let x = extent(options.required(east)?, east, scope)?;
    let y = if is_line { None } else { Some(extent(options.required(north)?, north, scope)?) };
    let nx = count(options.required("nx")?, "`nx`", scope)?;
    let ny = if is_line { 1 } else { count(options.required("ny")?, "`ny`", scope)? };
    let projection = options.optional("crs", |given, role| crs(given, role, scope))?;
    let directions: &[&str] = if is_line { &["x"] } else { &["x", "y", "xy"] };
    let periodic = options.optional("periodic", |given, role| scope.choice(given, role, directions))?;
    let units = options.optional("units", |given, role| Ok(UNITS[scope.choice(given, role, &UNITS)?]))?;
    let is_placed = on_sphere || (!is_line && projection.as_ref().is_some_and(|crs| *crs != Crs::Plane));
    if let Some(given) = options.get("units").filter(|_| units == Some("ground") && !is_placed) {
        return Err(Diagnostic::input("only a rectangle with a projection has lengths on the ground")
            .at(&given.span)
            .hint("name its projection, as in crs = \"EPSG:3857\""));
    }
    Ok(GridSpec {
        x,
        y,
        nx,
        ny,
        crs: if on_sphere { Crs::LonLat } else { projection.unwrap_or_default() },
        unit_cells: units == Some("cells"),
        ground_lengths: units == Some("ground"),
        periodic: ['x', 'y'].map(|axis| periodic.is_some_and(|choice| directions[choice].contains(axis))),
    })
}

fn extent(formula: &Formula, axis: &str, scope: &Scope) -> Result<[f64; 2]> {
    match scope.value(formula)? {
        Value::NumberRange(low, high) if low < high => Ok([low, high]),
        Value::NumberRange(low, high) => {
            let hint = match axis {
                "lon" => "go from west to east; longitudes west of Greenwich are negative, and may also run past 180",
                _ => "put the smaller number first",
            };
            let message = format!("`{axis}` must increase, but it goes from {} to {}", number(low), number(high));
            Err(Diagnostic::input(message).at(&formula.span).hint(hint))
        }
        other => Err(mismatch(formula, &format!("`{axis}`"), "a range of numbers", &other)
            .hint(format!("give the two outer edges, as in `{axis} = 0 .. 10`"))),
    }
}

fn count(formula: &Formula, role: &str, scope: &Scope) -> Result<usize> {
    let value = scope.constant(formula, role)?;
    // `nx = 18.56 / 0.16` is whole but for rounding.
    if value.round() >= 1.0 && (value - value.round()).abs() <= 1e-9 * value {
        return Ok(value.round() as usize);
    }
    Err(Diagnostic::input(format!("{role} must be a whole number from 1, but it is {}", number(value)))
        .at(&formula.span)
        .hint("it is the number of cells, not their size"))
}
