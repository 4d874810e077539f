//! `points`: one place and one value a row.

use std::sync::Arc;

use super::columns::{Coordinates, Values, id_column};
use super::plausibility::{misses_domain, stray};
use super::raster::format::Format;
use super::table::{Dated, Selected, Table};
use super::wording::{counted, excerpt};
use super::{DataSummary, Request, Selection, shapes};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Domain, Graph};

/// What one row takes on its way to being a point.
const ROW_BYTES: usize = 112;

#[derive(Clone, Debug)]
pub(crate) struct Points {
    /// Those inside the domain, in the file's order.
    pub points: Vec<Point>,
    pub summary: DataSummary,
    /// Set if the points differ in a column of dates, times or years.
    pub dated: Option<Dated>,
    table: Arc<Table>,
    label: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    /// Its row of the table, from 0, whatever `where` selects.
    pub row: usize,
    /// In the domain's coordinates.
    pub position: [f64; 2],
    pub cell: usize,
    /// NaN if it is missing.
    pub value: f64,
}

impl Points {
    /// The sum of the values in each cell over its volume. NaN where one is missing.
    pub fn density(&self, domain: &Domain) -> Vec<f64> {
        let mut density = vec![0.0; domain.cell_count()];
        self.points.iter().for_each(|point| density[point.cell] += point.value);
        density.iter_mut().zip(&domain.volumes).for_each(|(amount, volume)| *amount /= volume);
        density
    }

    pub fn has_labels(&self) -> bool {
        self.label.is_some()
    }

    pub fn label(&self, index: usize) -> String {
        let row = self.points[index].row;
        let label = self.label.map(|column| self.table.name(row, column)).filter(|label| !label.is_empty());
        label.map_or_else(|| format!("row {}", self.table.line(row)), String::from)
    }

    /// What each point has in a column, or else its label, by which to group them.
    pub fn group_labels(&self, column: Option<&str>) -> Result<Vec<String>> {
        let Some(column) = column.map(|name| self.table.column(name)).transpose()? else {
            return Ok((0..self.points.len()).map(|index| self.label(index)).collect());
        };
        self.table.check_cells(column, &Vec::from_iter(self.points.iter().map(|point| point.row)), false)?;
        let label = |point: &Point| match self.table.name(point.row, column) {
            "" => Err(self
                .table
                .fault(point.row, column, "it is empty, so the row belongs to no group")
                .hint("give every row its group")),
            label => Ok(label.to_owned()),
        };
        self.points.iter().map(label).collect()
    }

    /// A point's row, as an editor counts them.
    pub fn line(&self, index: usize) -> usize {
        self.table.line(self.points[index].row)
    }

    /// A point's file and row, for messages.
    pub fn place(&self, index: usize) -> String {
        self.table.place(self.points[index].row)
    }

    /// Writes the rows of some points as clean CSV, with `column` replaced or added.
    pub fn write_with(&self, out: impl std::io::Write, column: &str, values: &[(usize, f64)]) -> std::io::Result<()> {
        let rows: Vec<_> = values.iter().map(|&(index, value)| (self.points[index].row, value)).collect();
        super::write::write_table(out, &self.table, column, &rows)
    }

    /// The indices of the points that meet every condition. It is an error if none does.
    pub fn matching(&self, selections: &[Selection]) -> Result<Vec<usize>> {
        let rows = self.table.select(self.points.iter().map(|point| point.row).collect(), selections)?;
        Ok((0..self.points.len()).filter(|&index| rows.binary_search(&self.points[index].row).is_ok()).collect())
    }
}

/// The position and the cell of each selected row that is in the domain.
type Places = Vec<Option<([f64; 2], usize)>>;

pub(crate) fn read_points(request: &Request, domain: &Domain) -> Result<Points> {
    if shapes::is_named_shapefile(&request.path) {
        let (table, request) = shapes::points_table(request)?;
        return from_table(table.narrowed(request.selections.clone(), &request)?, &request, domain);
    }
    if Format::of(request)?.is_some() {
        return Err(Diagnostic::input(format!("`{}` is a raster, but `points` reads tables", request.file()))
            .hint("read it with `field`"));
    }
    from_table(Table::selected_for(request.bytes()?, request, ROW_BYTES)?, request, domain)
}

fn from_table(selected: Selected, request: &Request, domain: &Domain) -> Result<Points> {
    let (table, names) = (&selected.table, domain.coordinate_names());
    let label = request.label.as_ref().map(|name| table.column(name)).transpose()?;
    let coordinates =
        if names.is_empty() { None } else { Coordinates::find(table, request, names.len(), &domain.crs)? };
    let id = if domain.as_graph().is_some() { id_column(table, request)? } else { None };
    if coordinates.is_none() && domain.as_graph().is_none() {
        return Err(Coordinates::absent(table, names));
    }
    let taken: Vec<_> = coordinates.iter().flat_map(|found| found.columns.clone()).chain(label).chain(id).collect();
    let mut values = Values::read(&selected, request, &taken)?;
    label.map(|column| table.check_cells(column, &selected.rows, false)).transpose()?;
    let summary = &mut values.summary;
    let joined = domain.as_graph().zip(id).filter(|&(graph, column)| {
        // Stations often have an `id` of their own, which is no node's.
        let names_nodes = || selected.rows.iter().all(|&row| graph.node(table.name(row, column)).is_some());
        coordinates.is_none() || request.id.is_some() || (request.x.is_none() && names_nodes())
    });
    let places = match (joined, &coordinates) {
        (Some((graph, column)), _) => {
            let places = join(&selected, column, graph, domain, summary)?;
            summary.notes.extend(
                coordinates
                    .filter(|_| request.id.is_none())
                    .and_then(|found| disagreement(&selected, &found, &places, domain)),
            );
            places
        }
        (None, Some(coordinates)) => locate(&selected, coordinates, domain, summary)?,
        (None, None) => {
            let nodes = by_row_number(&selected, domain).ok_or_else(|| no_id(table))?;
            summary.say("joined to the nodes by row number");
            nodes.into_iter().map(|node| Some((domain.centres[node], node))).collect()
        }
    };
    let inside = || places.iter().enumerate().filter_map(|(index, place)| place.map(|place| (index, place)));
    let prepared = values.prepared(&selected, request, inside().map(|(index, _)| index))?;
    let point = |((index, (position, cell)), value): ((usize, _), _)| Point {
        row: selected.rows[index],
        position,
        cell,
        value,
    };
    let mut points: Vec<_> = inside().zip(prepared).map(point).collect();
    let mut summary = values.summary;
    summary.finish(points.iter_mut().map(|point| &mut point.value), "point", request);
    let rows: Vec<_> = points.iter().map(|point| (point.row, point.position)).collect();
    let mut taken: Vec<_> = taken.into_iter().filter(|&column| Some(column) != label).collect();
    taken.extend((!request.places_only).then_some(values.column));
    let dated = selected.dated(&rows, &taken);
    Ok(Points { points, summary, dated, table: Arc::new(selected.table), label })
}

pub(super) fn no_id(table: &Table) -> Diagnostic {
    Diagnostic::input(format!("`{}` has no column `id` to say which node each row belongs to", table.file))
        .hint("name the column with id = \"...\"")
}

fn locate(
    selected: &Selected,
    coordinates: &Coordinates,
    domain: &Domain,
    summary: &mut DataSummary,
) -> Result<Places> {
    let (table, crs) = (&selected.table, &coordinates.crs);
    let given = coordinates.read(table, &selected.rows)?;
    let place = |&point: &[f64; 2]| {
        let position = domain.unwrapped(crs.convert(point, &domain.crs)?);
        Some((position, domain.locate(position)?))
    };
    let places: Places = given.iter().map(place).collect();
    let extent = Bounds::around(given.iter().copied());
    let outside = || (0..places.len()).filter(|&index| places[index].is_none());
    if outside().count() == places.len() {
        return Err(misses_domain(&table.file, extent, crs, domain));
    }
    let converted = if crs.differs_from(&domain.crs) { format!(", converted from {crs}") } else { String::new() };
    summary.say(extent.describe(&crs.axis_names()[..coordinates.columns.len()]) + &converted);
    if let Some(first) = outside().next() {
        left_out(selected, outside().count(), first, "outside the domain", summary);
    }
    // A file may simply reach beyond the domain. A slip shows by lying far from the file's other rows as well.
    let slip = |index: usize| places[index].is_none().then(|| stray(given[index], crs, domain)).flatten();
    let others = Bounds::around((0..given.len()).filter(|&index| slip(index).is_none()).map(|index| given[index]));
    let (middle, reach) = (others.middle(), others.size().map(|size| 0.75 * size));
    let is_apart = |&index: &usize| (0..2).any(|axis| (given[index][axis] - middle[axis]).abs() > reach[axis]);
    let mut strays = outside().filter(is_apart).filter_map(|index| Some((index, slip(index)?)));
    if let Some((index, cause)) = strays.next() {
        let message =
            format!("{}: the point is far outside the domain, and is left out", table.place(selected.rows[index]));
        let others = match strays.count() {
            0 => String::new(),
            more => format!("; the like goes for {}", counted(more, "other row")),
        };
        summary.notes.push(Diagnostic::warning(message).hint(format!("it looks as if {cause}{others}")));
    }
    Ok(places)
}

fn left_out(selected: &Selected, count: usize, first: usize, why: &str, summary: &mut DataSummary) {
    let (table, all) = (&selected.table, counted(selected.rows.len(), "row"));
    let line = table.line(selected.rows[first]);
    summary.say(format!("{count} left out, {why}"));
    let verb = if count == 1 { "is" } else { "are" };
    let note = format!("{count} of {all} in `{}` {verb} {why} and left out, the first in row {line}", table.file);
    summary.notes.push(Diagnostic::note(note));
}

/// Places each selected row at the node that it names.
pub(super) fn join(
    selected: &Selected,
    column: usize,
    graph: &Graph,
    domain: &Domain,
    summary: &mut DataSummary,
) -> Result<Places> {
    let table = &selected.table;
    table.check_cells(column, &selected.rows, false)?;
    let place = |&row: &usize| graph.node(table.name(row, column)).map(|node| (domain.centres[node], node));
    let places: Places = selected.rows.iter().map(place).collect();
    summary.say(format!("joined to the nodes by `{}`", table.header[column]));
    let unknown = places.iter().filter(|place| place.is_none()).count();
    match places.iter().position(Option::is_none) {
        Some(first) if unknown == places.len() => {
            let (row, ids) = (selected.rows[first], &graph.ids);
            let cause = format!("neither `{}` nor any other id here is a node", excerpt(table.name(row, column)));
            return Err(table.fault(row, column, cause).suggest(table.name(row, column), "nodes", ids));
        }
        Some(first) => left_out(selected, unknown, first, "for no node of the graph", summary),
        None => {}
    }
    Ok(places)
}

/// Warns if the ids that were joined look like the points' own numbers rather than nodes.
fn disagreement(
    selected: &Selected,
    coordinates: &Coordinates,
    places: &Places,
    domain: &Domain,
) -> Option<Diagnostic> {
    let given = coordinates.read(&selected.table, &selected.rows).ok()?;
    let nearest = given.iter().map(|&point| domain.locate(coordinates.crs.convert(point, &domain.crs)?));
    let agreeing = nearest.zip(places).filter(|(nearest, place)| *nearest == place.map(|(_, node)| node)).count();
    (2 * agreeing < places.len()).then(|| {
        let file = &selected.table.file;
        Diagnostic::warning(format!(
            "the rows of `{file}` are joined to nodes by id, but most lie nearer to other nodes"
        ))
        .hint("to place them by their coordinates, name those with x = and y =; to confirm the join, add id =")
    })
}

/// The node of each selected row, if the table has one row for each node and the nodes' ids are row numbers.
pub(super) fn by_row_number(selected: &Selected, domain: &Domain) -> Option<Vec<usize>> {
    let (graph, count) = (domain.as_graph()?, domain.cell_count());
    let nodes: Vec<_> = (0..count).map(|row| graph.node(&row.to_string())).collect::<Option<_>>()?;
    if selected.table.row_count() == count {
        return Some(selected.rows.iter().map(|&row| nodes[row]).collect());
    }
    (selected.rows.len() == count).then_some(nodes)
}
