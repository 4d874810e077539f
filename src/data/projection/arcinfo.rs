//! The `.prj` files of ArcInfo: a keyword a line, and then the parameters in an order that each projection fixes.

use super::method::Method;
use super::recipe::{Earth, Recipe, utm};
use super::{US_SURVEY_FOOT, plain};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, registry};

const CONIC: &[&str] = &["lat_1", "lat_2", "lon_0", "lat_0", "x_0", "y_0"];

/// ArcInfo's name, the one in well-known text, and the parameters.
const PROJECTIONS: [(&str, &str, &[&str]); 8] = [
    ("albers", "albers", CONIC),
    ("lambert", "lambertconformalconic", CONIC),
    ("lambertazimuthal", "lambertazimuthalequalarea", &["lon_0", "lat_0", "x_0", "y_0"]),
    ("lambertazimuthal", "lambertazimuthalequalarea", &["R", "lon_0", "lat_0", "x_0", "y_0"]),
    ("mercator", "mercator", &["lon_0", "lat_1", "x_0", "y_0"]),
    ("polar", "polarstereographic", &["lon_0", "lat_1", "x_0", "y_0"]),
    ("polyconic", "polyconic", &["lon_0", "lat_0", "x_0", "y_0"]),
    ("transverse", "transversemercator", &["k_0", "lon_0", "lat_0", "x_0", "y_0"]),
];

/// With their EPSG codes.
const SPHEROIDS: [(&str, u32); 10] = [
    ("airy", 7001),
    ("bessel", 7004),
    ("clarke1866", 7008),
    ("grs80", 7019),
    ("grs1980", 7019),
    ("int1909", 7022),
    ("international1909", 7022),
    ("krasovsky", 7024),
    ("wgs72", 7043),
    ("wgs84", 7030),
];

pub(super) fn is_arcinfo(text: &str) -> bool {
    text.split_whitespace().next().is_some_and(|word| word.eq_ignore_ascii_case("projection"))
}

/// A number, or degrees, minutes and seconds.
fn sexagesimal(line: &str) -> Option<f64> {
    let parts = line.split_whitespace().zip([1.0, 60.0, 3600.0]);
    let size: Option<f64> = parts.map(|(part, share)| Some(part.parse::<f64>().ok()?.abs() / share)).sum();
    size.map(|size| if line.starts_with('-') { -size } else { size })
}

pub(super) fn parse(text: &str) -> Result<Crs> {
    let lines = text.lines().map(|line| line.split("/*").next().unwrap_or_default().trim());
    let mut lines = lines.filter(|line| !line.is_empty());
    let header = lines.by_ref().take_while(|line| !plain(line).starts_with("parameters"));
    let header: Vec<_> = header.filter_map(|line| line.split_once(char::is_whitespace)).collect();
    let entry = |key: &str| header.iter().find(|(own, _)| own.eq_ignore_ascii_case(key)).map(|(_, value)| value.trim());
    let number = |key: &str| entry(key)?.parse::<f64>().ok();
    let unknown = |key: &str| {
        Diagnostic::input(format!(
            "its {key}, {}, is not one that is recognised",
            entry(key).unwrap_or("which is absent")
        ))
    };
    let values: Vec<_> = lines
        .map(sexagesimal)
        .collect::<Option<_>>()
        .ok_or_else(|| Diagnostic::input("one of its parameters is not a number"))?;

    let datum = entry("datum").and_then(|name| match plain(name).as_str() {
        "narc" => Some(6269),
        "nasc" => Some(6267),
        "eur" | "eurm" => Some(6230),
        "ogbm" => Some(6277),
        _ => registry::datum_named(name),
    });
    let spheroid = entry("spheroid").and_then(|name| SPHEROIDS.iter().find(|known| known.0 == plain(name)));
    let mut earth = Earth { datum, ..Earth::default() };
    if datum.is_none() {
        earth.axes = spheroid.and_then(|known| registry::axes_of_ellipsoid(known.1));
    }

    let (name, units) = (plain(entry("projection").unwrap_or_default()), entry("units").map(plain));
    let unit = match (name == "geographic", units.as_deref()) {
        (true, None | Some("dd")) | (false, None | Some("meters")) => 1.0,
        (true, Some("dm")) => 1.0 / 60.0,
        (true, Some("ds")) => 1.0 / 3600.0,
        (false, Some("feet")) => US_SURVEY_FOOT,
        (false, _) => number("units").ok_or_else(|| unknown("units"))?.recip(),
        (true, _) => return Err(unknown("units")),
    };
    let recipe = match name.as_str() {
        "geographic" => None,
        "utm" => Some(utm(number("zone").ok_or_else(|| unknown("zone"))?, unit)?),
        _ => {
            let known = PROJECTIONS.iter().find(|known| known.0 == name && known.2.len() == values.len());
            let &(_, wkt, names) = known.ok_or_else(|| unknown("projection"))?;
            let mut recipe = Recipe::new(Method::find(wkt, |it| it.wkt.split(' ').any(|own| own == wkt))?, unit);
            for (&name, &value) in names.iter().zip(&values) {
                match name {
                    "R" => earth.axes = Some([if value > 0.0 { value } else { 6_370_997.0 }; 2]),
                    _ => recipe.set(name, Some(value)),
                }
            }
            Some(recipe)
        }
    };
    if let Some(key) = ["datum", "spheroid"].into_iter().find(|key| entry(key).is_some())
        && datum.is_none()
        && earth.axes.is_none()
    {
        return Err(unknown(key));
    }
    let shifts = [("x_0", "xshift"), ("y_0", "yshift")].map(|(name, key)| (name, number(key).unwrap_or(0.0)));
    let Some(mut recipe) = recipe else {
        let is_shifted = shifts.iter().any(|&(_, shift)| shift != 0.0);
        return if is_shifted {
            Err(Diagnostic::input("its degrees have an Xshift or a Yshift"))
        } else {
            earth.lon_lat(unit)
        };
    };
    for (name, shift) in shifts {
        recipe.set(name, recipe.get(name).map(|origin| origin + shift * unit));
    }
    recipe.finish(&earth)
}
