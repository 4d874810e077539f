//! `field`: one value a cell.

use std::collections::HashSet;

use super::columns::{Coordinates, Values, id_column};
use super::field_data::FieldData;
use super::lattice::{self, Entry};
use super::raster::format::Format;
use super::raster::{self, Raster};
use super::table::{Selected, Table};
use super::{Request, points};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;

pub(crate) fn read_field(request: &Request, domain: &Domain) -> Result<FieldData> {
    let mut field = match Format::of(request)? {
        Some(format) => raster::regrid(Raster::open(format, request, domain)?, request, domain)?,
        None => from_table(Table::selected(request.bytes()?, request)?, request, domain)?,
    };
    if let Some(cell) = field.values.iter().position(|value| value.is_infinite()) {
        let (file, place) = (request.file(), domain.describe_cell(cell));
        return Err(Diagnostic::input(format!("the values of `{file}` at {place} are too large to average"))
            .hint("if they stand for no data, declare that with `missing`"));
    }
    if field.values.iter().all(|value| value.is_nan()) {
        let warning = format!("every value of `{}` on the domain is missing", request.file());
        field.summary.notes.push(Diagnostic::warning(warning));
    }
    field.summary.finish(field.values.iter_mut(), "cell", request);
    Ok(field)
}

fn from_table(selected: Selected, request: &Request, domain: &Domain) -> Result<FieldData> {
    let (table, names) = (&selected.table, domain.coordinate_names());
    let coordinates = Coordinates::find(table, request, if names.len() == 1 { 1 } else { 2 }, &domain.crs)?;
    let id = if domain.as_graph().is_some() && request.x.is_none() { id_column(table, request)? } else { None };
    if coordinates.is_none() && domain.as_graph().is_none() {
        return Err(Coordinates::absent(table, names));
    }
    let taken: Vec<_> = coordinates.iter().flat_map(|found| found.columns.clone()).chain(id).collect();
    let mut values = Values::read(&selected, request, &taken)?;
    if let Some((graph, column)) = domain.as_graph().zip(id) {
        let places = points::join(&selected, column, graph, domain, &mut values.summary)?;
        return on_cells(&selected, values, places.iter().map(|place| place.map(|(_, cell)| cell)), request, domain);
    }
    let coordinates = coordinates.filter(|_| !names.is_empty());
    let given = coordinates.as_ref().map(|found| found.read(table, &selected.rows)).transpose()?;
    let cells = coordinates.as_ref().zip(given.as_ref()).and_then(|(found, given)| own_cells(given, found, domain));
    let numbered = points::by_row_number(&selected, domain);
    // Nodes may share their coordinates, and then only the rows' order tells them apart.
    let is_clear = |cells: &Vec<usize>| numbered.is_none() || cells.iter().collect::<HashSet<_>>().len() == cells.len();
    let own = cells.filter(is_clear).map(|cells| (cells, "given on the domain's own cells"));
    if let Some((cells, how)) = own.or(numbered.map(|cells| (cells, "joined to the nodes by row number"))) {
        values.summary.say(how);
        return on_cells(&selected, values, cells.into_iter().map(Some), request, domain);
    }
    let (coordinates, given) = coordinates.zip(given).ok_or_else(|| points::no_id(table))?;
    raster::regrid(lattice::raster(selected, &coordinates, given, values, request, domain)?, request, domain)
}

/// The cell of each point, if all of them are vertices of a mesh or nodes of a graph.
fn own_cells(points: &[[f64; 2]], coordinates: &Coordinates, domain: &Domain) -> Option<Vec<usize>> {
    if domain.as_grid().is_some() {
        return None;
    }
    let [width, height] = domain.bounds().size();
    let tolerance = 0.01 * width.hypot(height) / (domain.cell_count() as f64).sqrt();
    let cell = |&point: &[f64; 2]| {
        let [x, y] = domain.unwrapped(coordinates.crs.convert(point, &domain.crs)?);
        domain
            .locate([x, y])
            .filter(|&cell| (domain.centres[cell][0] - x).hypot(domain.centres[cell][1] - y) <= tolerance)
    };
    points.iter().map(cell).collect()
}

/// A field whose selected rows each belong to one cell, or to none.
fn on_cells(
    selected: &Selected,
    mut values: Values,
    cells: impl Iterator<Item = Option<usize>>,
    request: &Request,
    domain: &Domain,
) -> Result<FieldData> {
    let used: Vec<_> = cells.enumerate().filter_map(|(index, cell)| Some((index, cell?))).collect();
    let prepared = values.prepared(selected, request, used.iter().map(|&(index, _)| index))?;
    let entry = |(&(index, cell), value): (&(usize, usize), f64)| Entry {
        place: cell as u64,
        row: selected.rows[index],
        value,
    };
    let mut field = vec![f64::NAN; domain.cell_count()];
    for entry in lattice::one_a_place(used.iter().zip(prepared).map(entry).collect(), selected, request)? {
        field[entry.place as usize] = entry.value;
    }
    let turns = || domain.centres.iter().map(|&centre| domain.crs.turn(centre).unwrap_or(0.0)).collect();
    let turn = (request.along_grid == Some(true) && domain.crs.is_turned()).then(turns);
    Ok(FieldData { values: field, coarser: false, turn, summary: values.summary })
}
