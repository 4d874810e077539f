//! The features of a GeoJSON file.

use serde_json::Value;

use super::Features;
use crate::data::Request;
use crate::data::outline::Outline;
use crate::data::table::{Mark, Table};
use crate::data::text::Text;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Polygon};
use crate::memory;

/// What a parsed value takes, with its share of the list that holds it.
const VALUE_BYTES: f64 = 200.0;

pub(super) fn read(bytes: Vec<u8>, request: &Request) -> Result<Features> {
    let file = &request.file();
    let convert = "`shapes` reads GeoJSON and shapefiles; convert other formats with `ogr2ogr out.geojson FILE`";
    let Text { text, guess } = Text::decode(bytes, file, request.encoding.as_deref())
        .map_err(|fault| if request.encoding.is_none() { fault.hint(convert) } else { fault })?;
    memory::require(VALUE_BYTES * text.matches(',').count() as f64, &format!("the GeoJSON file `{file}`"))?;
    let invalid = |error: serde_json::Error| {
        let fault = Diagnostic::input(format!("`{file}` is not valid JSON: {error}"));
        if error.is_data() { fault } else { fault.hint(convert) }
    };
    serde_json::from_str::<Outline>(&text).map_err(invalid)?;
    let document: Value = serde_json::from_str(&text).map_err(invalid)?;
    let features = document["features"].as_array().map_or(std::slice::from_ref(&document), Vec::as_slice);
    let mut table = properties(features, file)?;
    table.notes.extend(guess);
    let polygons = features.iter().zip(1..).map(|(feature, number): (_, usize)| {
        let mut polygons = Vec::new();
        collect_polygons(feature.get("geometry").unwrap_or(feature), &mut polygons).map(|()| polygons).ok_or(number)
    });
    let polygons: Vec<_> = polygons.collect();
    // A fault matters only in a feature that is asked for.
    let rows = table.select((0..features.len()).collect(), &request.selections)?;
    if let Some(number) = rows.iter().find_map(|&row| polygons[row].as_ref().err()) {
        let message = format!("feature {number} of `{file}` has a polygon that is not rings of coordinate pairs");
        return Err(Diagnostic::input(message));
    }
    let crs = if request.crs.is_some() { request.crs.clone() } else { declared_crs(&document, features, file)? };
    let polygons = polygons.into_iter().map(|polygons| polygons.unwrap_or_default()).collect();
    Ok(Features { table, polygons, crs, has_loose_rings: false })
}

/// The `crs` of the older standard, which the file, a feature or a geometry may have.
fn declared_crs(document: &Value, features: &[Value], file: &str) -> Result<Option<Crs>> {
    let own = |feature: &'_ Value| {
        [&feature["geometry"], feature, document]
            .into_iter()
            .map(|part| &part["crs"])
            .find(|crs| !crs.is_null())
            .cloned()
    };
    let mut declared = features.iter().map(own);
    let first = declared.next().flatten();
    let hint = "say what all its coordinates are, as in crs = \"EPSG:4326\"";
    if declared.any(|other| other != first) {
        return Err(
            Diagnostic::input(format!("the features of `{file}` differ in their `crs`")).hint("convert them to one")
        );
    }
    let Some(crs) = first else { return Ok(None) };
    match (crs["properties"]["name"].as_str().or(crs.as_str()), &crs["properties"]["code"]) {
        (Some(name), _) => Crs::parse(name).map(Some),
        (None, Value::Number(code)) => Crs::parse(&format!("EPSG:{code}")).map(Some),
        _ => Err(Diagnostic::input(format!("the `crs` of `{file}` has neither a name nor an EPSG code")).hint(hint)),
    }
}

/// One row a feature, and one column for each property that any of them has.
fn properties(features: &[Value], file: &str) -> Result<Table> {
    const MOST_PROPERTIES: usize = 2000;
    let mut names = serde_json::Map::new();
    for feature in features {
        let own = feature["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned());
        names.extend(own.chain(feature.get("id").map(|_| "id".into())).map(|name| (name, Value::Null)));
    }
    let header: Vec<_> = names.keys().take(MOST_PROPERTIES).cloned().collect();
    let mut table = Table::new(file, header.clone());
    for (row, feature) in features.iter().enumerate() {
        let cell = |name: &String| match feature["properties"].get(name).or(feature.get("id").filter(|_| name == "id"))
        {
            None | Some(Value::Null) => Default::default(),
            Some(Value::String(text)) => (text.trim().into(), Mark::default()),
            Some(other) => (other.to_string(), Mark::typed(other.is_number())),
        };
        table.push_typed(row + 1, &header.iter().map(cell).collect::<Vec<_>>())?;
    }
    Ok(table)
}

/// Points and lines are passed over. `None` if a polygon is malformed.
fn collect_polygons(geometry: &Value, polygons: &mut Vec<Polygon>) -> Option<()> {
    let polygon = |rings: &Value| {
        let point = |point: &Value| Some([point[0].as_f64()?, point[1].as_f64()?]);
        let ring = |ring: &Value| {
            ring.as_array()?.iter().map(point).collect::<Option<Vec<_>>>().filter(|ring| ring.len() >= 3)
        };
        Some(Polygon { rings: rings.as_array()?.iter().map(ring).collect::<Option<_>>()? })
    };
    match geometry["type"].as_str() {
        Some("Polygon") => polygons.push(polygon(&geometry["coordinates"])?),
        Some("MultiPolygon") => {
            polygons.extend(geometry["coordinates"].as_array()?.iter().map(polygon).collect::<Option<Vec<_>>>()?)
        }
        Some("GeometryCollection") => {
            geometry["geometries"].as_array()?.iter().try_for_each(|part| collect_polygons(part, polygons))?
        }
        _ => {}
    }
    polygons.retain(|polygon| !polygon.rings.is_empty());
    Some(())
}
