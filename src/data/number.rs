//! `number`: the mean of the rows of a table that are selected.

use super::columns::Values;
use super::raster::format::Format;
use super::table::Table;
use super::{DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::rounded;

#[derive(Clone, Debug)]
pub(crate) struct Number {
    pub value: f64,
    pub summary: DataSummary,
}

pub(crate) fn read_number(request: &Request) -> Result<Number> {
    if Format::of(request)?.is_some() {
        return Err(Diagnostic::input(format!("`{}` is a raster, but `number` reads tables", request.file()))
            .hint("read it with `field`"));
    }
    let selected = Table::selected(request.bytes()?, request)?;
    let mut values = Values::read(&selected, request, &[])?;
    let mut rows = values.prepared(&selected, request, 0..selected.rows.len())?;
    let mut summary = values.summary;
    summary.finish(rows.iter_mut(), "row", request);
    let place = |index: usize| selected.table.cell_place(selected.rows[index], values.column);
    let (present, first_missing) =
        (Vec::from_iter(rows.iter().filter(|value| !value.is_nan())), rows.iter().position(|value| value.is_nan()));
    match first_missing {
        Some(first) if present.is_empty() => {
            return Err(Diagnostic::input(format!("{}: no selected row has a value", place(first)))
                .hint("complete the file, or say what to use instead with `fill = NUMBER`"));
        }
        Some(first) => {
            let note = format!("{}: a row without a value is left out of the mean", place(first));
            summary.notes.push(Diagnostic::note(note));
        }
        None => {}
    }
    let value = present.iter().map(|value| *value / present.len() as f64).sum();
    summary.say(format!("their mean is {}", rounded(value, 6)));
    Ok(Number { value, summary })
}
