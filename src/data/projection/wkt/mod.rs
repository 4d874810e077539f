//! Well-known text, in its first and second version and in ESRI's dialect.

mod tree;

use super::method::Method;
use super::recipe::{Earth, Recipe, axes, degrees_in};
use super::{arcinfo, reconciled};
use crate::data::wording::excerpt;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, registry};
use tree::Node;

const PROJECTED: &[&str] = &["PROJCS", "PROJCRS", "PROJECTEDCRS"];
const GEOGRAPHIC: &[&str] =
    &["GEOGCS", "GEOGCRS", "GEOGRAPHICCRS", "GEODCRS", "GEODETICCRS", "BASEGEOGCRS", "BASEGEODCRS"];
const LOCAL: &[&str] = &["LOCAL_CS", "ENGCRS", "ENGINEERINGCRS"];
const UNREAD: &[&str] = &["GEOCCS", "DERIVEDPROJCRS", "FITTED_CS"];
const PARIS: f64 = 2.337_229_17;

/// Also takes the other things that are found in `.prj` files: ArcInfo's keywords, a PROJ string or a code.
pub(in crate::data) fn parse(text: &str) -> Result<Crs> {
    if arcinfo::is_arcinfo(text) {
        return arcinfo::parse(text);
    }
    let refusal = || Diagnostic::input(format!("`{}` is not well-known text", excerpt(text)));
    let Some(whole) = Node::parse(text) else {
        let is_short = text.contains("+proj") || text.trim().to_uppercase().starts_with("EPSG:");
        return if is_short && !text.contains('[') { Crs::parse(text) } else { Err(refusal()) };
    };
    let root = whole.find(&[PROJECTED, GEOGRAPHIC, LOCAL, UNREAD].concat()).ok_or_else(refusal)?;
    if root.is(UNREAD) || (root.is(GEOGRAPHIC) && root.child(&["CS"]).is_some_and(|it| it.name() == "cartesian")) {
        return Err(Diagnostic::input(format!("its coordinates are a {}, which is not read", root.keyword)));
    }
    let extension = root.each(&["EXTENSION"]).find(|node| node.name() == "proj4");
    let spelled = match extension {
        _ if root.is(LOCAL) => Ok(Crs::Plane),
        Some(extension) => Crs::parse(extension.text(1)),
        None => earth(root, &whole).and_then(|earth| match root.child(&["DERIVINGCONVERSION"]) {
            _ if root.is(PROJECTED) => projected(root, &earth),
            Some(conversion) => rotated(conversion, &earth),
            None => earth.lon_lat(angle_unit(root)),
        }),
    };
    reconciled(spelled, root.epsg())
}

/// The degrees in the unit of the longitudes and latitudes.
fn angle_unit(root: &Node) -> f64 {
    root.find(GEOGRAPHIC).and_then(Node::unit).map_or(1.0, degrees_in)
}

fn earth(root: &Node, whole: &Node) -> Result<Earth> {
    let datum = root.find(&["DATUM", "GEODETICDATUM", "TRF", "ENSEMBLE"]);
    let cited = || registry::datum_of(root.find(GEOGRAPHIC)?.epsg()?);
    let shape = root.find(&["SPHEROID", "ELLIPSOID"]);
    let meridian = |node: &Node| match node.unit() {
        Some(unit) => Some(node.number(1)? * degrees_in(unit)),
        // The first version's standard has it in the unit of the system, and most programs in degrees.
        None if node.name() == "paris" => Some(PARIS),
        None => node.number(1),
    };
    let shift = match (whole.find(&["ABRIDGEDTRANSFORMATION"]), root.find(&["TOWGS84"])) {
        (Some(transformation), _) => bound_shift(transformation)?,
        (None, Some(list)) => (0..7).map_while(|position| list.number(position)).collect(),
        (None, None) => Vec::new(),
    };
    Ok(Earth {
        axes: shape.and_then(|it| axes(Some(it.number(1)? * it.unit().unwrap_or(1.0)), None, it.number(2))),
        datum: datum.and_then(|it| it.epsg().or_else(cited).or_else(|| registry::datum_named(it.text(0)))),
        prime_meridian: root.find(&["PRIMEM", "PRIMEMERIDIAN"]).and_then(meridian),
        shift,
    })
}

/// The transformation of a `BOUNDCRS`. One that needs a grid file is left to those published for the datum.
fn bound_shift(transformation: &Node) -> Result<Vec<f64>> {
    let method = transformation.child(&["METHOD"]).map(Node::name).unwrap_or_default();
    let sense = if method.starts_with("coordinateframe") { -1.0 } else { 1.0 };
    let mut shift = Vec::new();
    for parameter in transformation.each(&["PARAMETER"]) {
        let (name, value) = (parameter.name(), parameter.number(1).unwrap_or(0.0));
        let axis = ["xaxis", "yaxis", "zaxis"].iter().position(|axis| name.starts_with(axis));
        shift.resize(7, 0.0);
        match axis {
            Some(axis) if name.ends_with("translation") => shift[axis] = value,
            Some(axis) if name.ends_with("rotation") => shift[3 + axis] = sense * value,
            None if name == "scaledifference" => shift[6] = (value - 1.0) * 1e6,
            _ => return Err(unknown(parameter)),
        }
    }
    Ok(shift)
}

fn unknown(parameter: &Node) -> Diagnostic {
    let (name, value) = (excerpt(parameter.text(0)), excerpt(parameter.text(1)));
    Diagnostic::input(format!("its parameter `{name}` = {value} is not one that can be applied"))
}

fn rotated(conversion: &Node, earth: &Earth) -> Result<Crs> {
    let method = conversion.child(&["METHOD"]).unwrap_or(conversion);
    let angle = |start: &str| {
        let parameter = conversion.each(&["PARAMETER"]).find(|it| it.name().starts_with(start));
        parameter.and_then(|it| Some(it.number(1)? * it.unit().map_or(1.0, degrees_in))).unwrap_or(0.0)
    };
    match method.name().as_str() {
        "polerotationnetcdfcfconvention" => earth.rotated(
            [angle("gridnorthpolelongitude"), angle("gridnorthpolelatitude")],
            angle("northpolegridlongitude"),
        ),
        "polerotationgribconvention" => {
            earth.rotated([angle("longitudeofthesouth") - 180.0, -angle("latitudeofthesouth")], -angle("axisrotation"))
        }
        name if name.starts_with("projobtranoprojl") && !name.ends_with("laea") && !name.ends_with("lcc") => {
            earth.rotated([angle("lon0") - 180.0, angle("olatp")], angle("olonp"))
        }
        _ => Err(Diagnostic::input(format!(
            "its conversion, {}, is not one that is recognised",
            excerpt(method.text(0))
        ))),
    }
}

fn proj_name(parameter: &str) -> Option<&'static str> {
    Some(match parameter {
        "standardparallel2" | "latitudeof2ndstandardparallel" => "lat_2",
        "standardparallel1" | "latitudeof1ststandardparallel" | "latitudeofstandardparallel" => "lat_1",
        "azimuth" | "azimuthofinitialline" | "azimuthatprojectioncentre" | "colatitudeofconeaxis" => "alpha",
        "rectifiedgridangle" | "anglefromrectifiedtoskewgrid" | "xyplanerotation" => "gamma",
        "satelliteheight" | "height" => "h",
        "centralmeridian" => "lon_0",
        "centralparallel" => "lat_0",
        "ellipsoidscalingfactor" => "k_0",
        _ if parameter.starts_with("scalefactor") => "k_0",
        _ if parameter.contains("pseudo") => return None,
        _ if parameter.starts_with("latitudeof") => "lat_0",
        _ if parameter.starts_with("longitudeof") => "lon_0",
        _ if parameter.contains("easting") => "x_0",
        _ if parameter.contains("northing") => "y_0",
        _ => return None,
    })
}

fn projected(root: &Node, earth: &Earth) -> Result<Crs> {
    let conversion = root.child(&["CONVERSION"]).unwrap_or(root);
    let named = conversion.child(&["PROJECTION", "METHOD"]).unwrap_or(conversion);
    let name = named.name();
    let method = Method::find(&excerpt(named.text(0)), |it| it.wkt.split(' ').any(|own| own == name))?;
    let mut recipe = Recipe::new(method, root.unit().unwrap_or(1.0));
    let mut ways: String = root.each(&["AXIS"]).take(2).filter_map(|it| it.text(1).chars().next()).collect();
    for parameter in conversion.each(&["PARAMETER"]) {
        let (own, value) = (parameter.name(), parameter.number(1).ok_or_else(|| unknown(parameter))?);
        let angle = || value * parameter.unit().map_or_else(|| angle_unit(root), degrees_in);
        match (proj_name(&own), own.as_str()) {
            (_, "latitudeofnaturalorigin") if name.ends_with("1spvariantb") => recipe.set("lat_1", Some(angle())),
            (_, "xyplanerotation") if name == "krovak" && [0.0, 90.0].contains(&value) => {}
            (_, "xscale") if name == "krovak" && value.abs() == 1.0 => {
                ways = if value > 0.0 { "sw" } else { "en" }.into()
            }
            (Some("gamma"), _) if !method.proj.starts_with("omerc") && value != 0.0 => return Err(unknown(parameter)),
            (Some("k_0"), _) => recipe.set("k_0", Some(value * parameter.unit().unwrap_or(1.0))),
            (Some("h"), _) => recipe.set("h", Some(value * parameter.unit().unwrap_or(1.0))),
            (Some(key @ ("x_0" | "y_0")), _) => recipe.set(key, Some(value * parameter.unit().unwrap_or(recipe.unit))),
            (Some(key), _) => recipe.set(key, Some(angle())),
            (None, "xscale" | "yscale" | "direction") if value == 1.0 => {}
            (None, "auxiliaryspheretype" | "verticalshift" | "option") if value == 0.0 => {}
            (None, _) if own.contains("pseudo") && (angle() - 78.5).abs() < 1e-6 => {}
            _ => return Err(unknown(parameter)),
        }
    }
    // As in GDAL, the easting comes first whatever the order. At a pole, both axes run north or both south.
    match ways.to_lowercase().as_str() {
        "" | "en" | "ne" | "nn" | "ss" | "oo" | "uu" => {}
        "ws" => recipe.flags.push("+axis=wsu"),
        "sw" => recipe.flags.push("+axis=swu"),
        _ => return Err(Diagnostic::input("its axes run in directions that are not read")),
    }
    recipe.finish(earth)
}

/// Text that GDAL and PROJ read. A system for which the registry has none is carried as its PROJ string.
/// `middle` is the point at which its datum is shifted.
pub(in crate::data) fn text(crs: &Crs, middle: [f64; 2]) -> Option<String> {
    let globe = registry::well_known_text(4326)?;
    let Some(projection) = crs.projection() else { return crs.is_lon_lat().then(|| globe.into()) };
    if let Some(known) = projection.epsg.and_then(registry::well_known_text) {
        return Some(known.into());
    }
    let mut definition = projection.definition.replace('"', "");
    if let Some(shift) = projection.helmert(middle).filter(|_| projection.epsg.is_some()) {
        definition += &format!(" +towgs84={}", shift.map(|part| part.to_string()).join(","));
    }
    let extension = format!(r#"EXTENSION["PROJ4","{definition}"]"#);
    let code = projection.epsg.map(|code| format!(r#",AUTHORITY["EPSG","{code}"]"#)).unwrap_or_default();
    let unit = crs.metres().unwrap_or(1.0);
    Some(format!(r#"PROJCS["unnamed",{globe},PROJECTION["custom_proj4"],UNIT["unit",{unit}],{extension}{code}]"#))
}
