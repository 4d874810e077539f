//! CSV that `field` and `points` read back exactly.

use std::borrow::Cow;
use std::io::{self, Write};

use super::{Layer, unique_names};
use crate::data::table::{FORMULA_STARTS, Table};
use crate::domain::Domain;

/// Text that a spreadsheet will show and not run.
pub(crate) fn harmless(text: &str) -> Cow<'_, str> {
    let runs =
        text.trim_start_matches([' ', '\n']).starts_with(FORMULA_STARTS) && !text.parse().is_ok_and(f64::is_finite);
    if runs { format!("'{text}").into() } else { text.into() }
}

/// The shortest text that reads back as the same number.
fn number(value: f64) -> String {
    match value.abs() {
        _ if !value.is_finite() => "NA".into(),
        0.0 | 1e-5..1e16 => value.to_string(),
        _ => format!("{value:e}"),
    }
}

fn write_header<'a>(writer: &mut csv::Writer<impl Write>, headings: impl Iterator<Item = &'a str>) -> io::Result<()> {
    writer.write_record(unique_names(headings).iter().map(|heading| harmless(heading).into_owned())).map_err(plain)
}

/// One row a cell: a graph's ids, the coordinates, then the layers.
pub(crate) fn write_cells_csv(out: impl Write, domain: &Domain, layers: &[Layer]) -> io::Result<()> {
    // A grid's centres are shown without the last digits, which hold only the rounding of their arithmetic.
    let scales = domain.as_grid().map(|grid| grid.step().map(|step| 10f64.powi(9 - step.log10().floor() as i32)));
    let tidy = |centre: [f64; 2]| {
        let round = |axis: usize, scale: f64| {
            Some((centre[axis] * scale).round() / scale + 0.0).filter(|part| part.is_finite())
        };
        [0, 1].map(|axis| scales.and_then(|scales| round(axis, scales[axis])).unwrap_or(centre[axis]))
    };
    let mut writer = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(out);
    let (names, graph) = (domain.coordinate_names(), domain.as_graph());
    let headings =
        graph.map(|_| "id").into_iter().chain(names.iter().copied()).chain(layers.iter().map(|layer| layer.name));
    write_header(&mut writer, headings)?;
    for (cell, &centre) in domain.centres.iter().enumerate() {
        let id = graph.map(|graph| harmless(&graph.ids[cell]).into_owned());
        let numbers = tidy(centre).into_iter().take(names.len()).chain(layers.iter().map(|layer| layer.values[cell]));
        writer.write_record(id.into_iter().chain(numbers.map(number))).map_err(plain)?;
    }
    writer.flush()
}

/// Some rows of a table, each with a new value in the column `name`.
pub(in crate::data) fn write_table(
    out: impl Write,
    table: &Table,
    name: &str,
    rows: &[(usize, f64)],
) -> io::Result<()> {
    let replaced = table.columns_named(name).first().copied();
    let indices: Vec<_> = rows.iter().map(|&(row, _)| row).collect();
    let is_blank = |&column: &usize| {
        table.header[column].is_empty() && indices.iter().all(|&row| table.cell(row, column).is_empty())
    };
    let columns = (0..table.header.len()).filter(|column| !is_blank(column));
    let numbers = |column| table.is_numeric(column).then(|| table.numbers(column, &indices).ok()).flatten();
    let columns: Vec<_> = columns.map(|column| (column, numbers(column))).collect();
    let mut writer = csv::Writer::from_writer(out);
    let headings = columns.iter().map(|&(column, _)| table.header[column].as_str());
    write_header(&mut writer, headings.chain(replaced.is_none().then_some(name)))?;
    for (index, &(row, value)) in rows.iter().enumerate() {
        let cells = columns.iter().map(|(column, numbers)| match (numbers, table.cell(row, *column)) {
            _ if replaced == Some(*column) => number(value),
            // Numbers lose their local spelling, while codes such as 007 and 1.10 keep theirs.
            (Some(numbers), cell) if cell.parse() != Ok(numbers[index]) && !cell.is_empty() => number(numbers[index]),
            (_, cell) => harmless(cell).into_owned(),
        });
        writer.write_record(cells.chain(replaced.is_none().then(|| number(value)))).map_err(plain)?;
    }
    writer.flush()
}

/// Unwrapped, so that callers can still tell a closed pipe from a full disk.
fn plain(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
