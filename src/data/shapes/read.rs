//! From the features of a file to named regions.

use super::rings::Unwrapper;
use super::{Features, Region, Shapes, could_be_degrees, geojson, shapefile};
use crate::data::headings::loose;
use crate::data::table::Table;
use crate::data::wording::counted;
use crate::data::{DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

pub(crate) fn read_shapes(request: &Request) -> Result<Shapes> {
    let (file, bytes) = (request.file(), request.bytes()?);
    let read = if shapefile::is_shapefile(&bytes) { shapefile::read } else { geojson::read };
    let Features { table, mut polygons, crs, has_loose_rings } = read(bytes, request)?;
    let label = match &request.label {
        Some(name) => Some(table.column(name)?),
        None => name_column(&table),
    };
    let rows = table.select((0..table.row_count()).collect(), &request.selections)?;
    let region = |&row: &usize| {
        let name = label.map(|column| table.cell(row, column)).filter(|name| !name.is_empty());
        let (feature, is_named) = (table.line(row), name.is_some());
        let name = name.map_or_else(|| format!("feature {feature}"), String::from);
        Region { name, polygons: std::mem::take(&mut polygons[row]), feature, is_named }
    };
    let (regions, others): (Vec<_>, Vec<_>) = rows.iter().map(region).partition(|region| !region.polygons.is_empty());
    if regions.is_empty() {
        return Err(Diagnostic::input(format!("`{file}` holds no polygon"))
            .hint("`shapes` reads the polygons of a GeoJSON file or a shapefile, and no points or lines"));
    }
    let label = label.map(|column| table.header[column].clone());
    let mut shapes = Shapes { regions, crs: Crs::Plane, summary: DataSummary::default(), file: file.clone(), label };
    // GeoJSON is in degrees by its standard, but numbers that cannot be degrees are taken as they are.
    shapes.crs = crs.unwrap_or(if could_be_degrees(shapes.bounds()) { Crs::LonLat } else { Crs::Plane });
    let mut unwrapper = Unwrapper::new(shapes.crs.is_lon_lat(), has_loose_rings);
    shapes.regions.iter_mut().for_each(|region| unwrapper.arrange(region));
    let bounds = shapes.bounds();
    let summary = &mut shapes.summary;
    summary.notes = [table.notes, unwrapper.warnings(&file)].concat();
    summary.notes.extend(others.first().map(|first| {
        let (count, first) = (counted(others.len(), "feature"), first.feature);
        Diagnostic::note(format!("`{file}` has {count} with no polygon, left out; the first is feature {first}"))
    }));
    summary.say(format!("{} of {file}", counted(shapes.regions.len(), "region")));
    summary.say(format!("{}, in {}", bounds.describe(shapes.crs.axis_names()), shapes.crs));
    Ok(shapes)
}

fn name_column(table: &Table) -> Option<usize> {
    let first = |fits: &dyn Fn(&str) -> bool| table.header.iter().position(|heading| fits(&loose(heading)));
    first(&|name| name == "name")
        .or_else(|| first(&|name| name.contains("name")))
        .or_else(|| first(&|name| name == "label" || name == "id"))
}
