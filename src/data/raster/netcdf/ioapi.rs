//! The I/O API of CMAQ and SMOKE, whose grid and clock are in the file's attributes.

use super::calendar::{CalendarDate, Clock};
use super::file::File;
use super::line::{Line, Place};
use super::variable::Variable;
use crate::data::raster::Axis;
use crate::data::{Request, projection};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

/// The files do not state it. It is that of WRF, from which CMAQ takes its grids.
const SPHERE: &str = "+R=6370000";
const MISSING: f64 = -9.999e36;
pub(super) const STEPS: &str = "TSTEP";

/// The positions of a variable's columns and rows, if it lies on such a grid.
pub(super) fn positions(file: &File, variable: &Variable) -> Option<[usize; 2]> {
    let position = |name: &str| variable.dimensions.iter().position(|dimension| dimension.name == name);
    file.globals.number("GDTYP").and(Some([position("COL")?, position("ROW")?]))
}

pub(super) fn missing(file: &File) -> Option<f64> {
    file.globals.number("GDTYP").map(|_| MISSING)
}

fn attribute(file: &File, name: &str) -> Result<f64> {
    let absent = || Diagnostic::input(format!("the I/O API file `{}` has no attribute {name}", file.name));
    file.globals.number(name).ok_or_else(absent)
}

/// Its coordinates count from the place XCENT, YCENT.
fn own_crs(file: &File) -> Result<Crs> {
    let number = |name| attribute(file, name);
    let kind = number("GDTYP")?;
    if kind == 1.0 {
        return Ok(Crs::LonLat);
    }
    let (alpha, beta, gamma) = (number("P_ALP")?, number("P_BET")?, number("P_GAM")?);
    let centre @ [x, y] = [number("XCENT")?, number("YCENT")?];
    let method = match kind {
        2.0 => format!("lcc +lat_1={alpha} +lat_2={beta} +lat_0={y}"),
        5.0 => {
            let (meridian, northing) = (6.0 * alpha.abs() - 183.0, if alpha < 0.0 { 1e7 } else { 0.0 });
            let origin = format!("+x_0={} +y_0={}", 5e5 - x, northing - y);
            return Crs::parse(&format!("+proj=tmerc +lon_0={meridian} +k_0=0.9996 {origin} +ellps=GRS80"));
        }
        6.0 => format!("stere +lat_0={} +lat_ts={beta}", 90f64.copysign(alpha)),
        7.0 => format!("merc +lat_ts={alpha}"),
        9.0 => format!("aea +lat_1={alpha} +lat_2={beta} +lat_0={y}"),
        _ => return Err(Diagnostic::input(format!("its projection, GDTYP = {kind}, is not one that is recognised"))),
    };
    let definition = format!("+proj={method} +lon_0={gamma} {SPHERE}");
    let origin = Crs::LonLat.convert(centre, &Crs::parse(&definition)?);
    let [x, y] = origin.ok_or_else(|| Diagnostic::input("its centre, XCENT and YCENT, is off its own map"))?;
    Crs::parse(&if x.hypot(y) < 1e-3 { definition } else { format!("{definition} +x_0={} +y_0={}", -x, -y) })
}

pub(super) fn place(file: &File, variable: &Variable, [x, y]: [usize; 2], request: &Request) -> Result<Place> {
    let line = |[origin, step]: [&str; 2], position: usize| {
        let (origin, step, dimension) =
            (attribute(file, origin)?, attribute(file, step)?, &variable.dimensions[position]);
        file.check_size(variable, [dimension.length].into_iter())?;
        let axis = Axis::even(origin + step / 2.0, step, dimension.length).map(Line::plain);
        axis.ok_or_else(|| Diagnostic::input(format!("the cells of `{}` have an impossible size or place", file.name)))
    };
    let lines = [line(["XORIG", "XCELL"], x)?, line(["YORIG", "YCELL"], y)?];
    Ok(Place::on_lines(x, Some(y), lines, projection::chosen(request, || own_crs(file))?))
}

/// The seconds in a number written HHMMSS.
fn seconds(time: f64) -> f64 {
    (time / 1e4).trunc() * 3600.0 + (time / 100.0).trunc() % 100.0 * 60.0 + time % 100.0
}

/// A day written YYYYDDD, and some seconds from its start.
fn date(day: f64, seconds: f64) -> Option<CalendarDate> {
    let clock = Clock::new(&format!("seconds since {}-1-1", (day / 1000.0).trunc()), None)?;
    clock.date((day % 1000.0 - 1.0) * 86_400.0 + seconds).filter(|_| day >= 1000.0)
}

/// Of the steps along `STEPS`, by their own flags or else by the first and the interval.
pub(super) fn dates(file: &File, length: usize) -> Result<Option<Vec<Option<CalendarDate>>>> {
    let flags = file
        .variable("TFLAG")
        .filter(|it| matches!(&it.dimensions[..], [steps, _, parts] if steps.length == length && parts.length == 2));
    if let Some(flags) = flags {
        let numbers = file.coordinate_window(flags, &[0..length, 0..1, 0..2])?;
        return Ok(Some(numbers.chunks(2).map(|flag| date(flag[0], seconds(flag[1]))).collect()));
    }
    let [Some(day), Some(time), Some(step)] = ["SDATE", "STIME", STEPS].map(|name| file.globals.number(name)) else {
        return Ok(None);
    };
    Ok(Some((0..length).map(|index| date(day, seconds(time) + index as f64 * seconds(step))).collect()))
}
