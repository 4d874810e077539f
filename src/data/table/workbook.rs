//! Excel workbooks. The only module that uses `calamine`.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{DataRef, Reader, SheetVisible, Xlsx, XlsxError};

use super::layout::{Builder, OPENING_ROWS, Row};
use super::{Table, loose};
use crate::data::columns::is_key_name;
use crate::data::foreign::contained;
use crate::data::text::MOST_BYTES;
use crate::diagnostic::{Diagnostic, Result, quoted_list};

const OLD_EXCEL: &[u8] = b"\xd0\xcf\x11\xe0";
const MOST_CELLS: usize = 20_000_000;
const MOST_COLUMNS: usize = 16_384;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(OLD_EXCEL)
}

pub(super) fn read(bytes: Vec<u8>, file: &str, sheet: Option<&str>) -> Result<Table> {
    contained(file, "workbook", || {
        let unpacked = zip::ZipArchive::new(Cursor::new(&bytes)).ok().and_then(|archive| archive.decompressed_size());
        if unpacked.is_some_and(|size| size > u128::from(MOST_BYTES)) {
            return Err(
                Diagnostic::input(format!("`{file}` unpacks to more than the limit of 1 GiB")).hint("save it as CSV")
            );
        }
        let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|error| {
            Diagnostic::input(format!("`{file}` is not an .xlsx workbook: {error}"))
                .hint("unpack a .zip first, and save an .xls, an .ods or a locked workbook as .xlsx or CSV")
        })?;
        let Some(wanted) = sheet else { return only_table(&mut workbook, file) };
        let names = workbook.sheet_names();
        let name = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
        let absent =
            || Diagnostic::input(format!("`{file}` has no sheet `{wanted}`")).suggest(wanted, "sheets", &names);
        read_sheet(&mut workbook, file, name.ok_or_else(absent)?)
    })
}

/// The one sheet that holds data, among covers and notes.
fn only_table(workbook: &mut Workbook, file: &str) -> Result<Table> {
    let visible = workbook.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
    let names: Vec<_> = visible.map(|sheet| sheet.name.clone()).collect();
    let mut sheets: Vec<_> = names.iter().map(|name| (name, read_sheet(workbook, file, name))).collect();
    let has_key = |table: &Table| table.header.iter().any(|heading| is_key_name(&loose(heading)));
    let rank = |sheet: &Result<Table>| sheet.as_ref().map_or(0, |table| 1 + usize::from(has_key(table)));
    let best = sheets.iter().map(|(_, sheet)| rank(sheet)).max().unwrap_or(0);
    sheets.retain(|(_, sheet)| rank(sheet) == best);
    if best > 0 && sheets.len() > 1 {
        let names = quoted_list(sheets.iter().map(|(name, _)| name));
        return Err(Diagnostic::input(format!("`{file}` has tables on several sheets: {names}"))
            .hint(format!("choose one with where sheet = \"{}\"", sheets[0].0)));
    }
    sheets
        .into_iter()
        .next()
        .map_or_else(|| Err(Diagnostic::input(format!("`{file}` has no sheet"))), |(_, sheet)| sheet)
}

fn read_sheet(workbook: &mut Workbook, file: &str, name: &str) -> Result<Table> {
    let damaged = |error: XlsxError| Diagnostic::input(format!("cannot read the sheet `{name}` of `{file}`: {error}"));
    // Cell by cell: asking for the whole range would allocate up to the farthest stray cell.
    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut rows, mut width, mut size) = (BTreeMap::<usize, Vec<String>>::new(), 0, 0);
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let (text, (row, column)) = (cell_text(cell.get_value()), cell.get_position());
        if text.is_empty() {
            continue;
        }
        let (cells, column) = (rows.entry(row as usize + 1).or_default(), column as usize);
        size += (column + 1).saturating_sub(cells.len()) + text.len() / 32;
        if size > MOST_CELLS || column >= MOST_COLUMNS {
            return Err(Diagnostic::input(format!("`{file}` is above the limit of {MOST_CELLS} cells on a sheet"))
                .hint("save it as CSV"));
        }
        cells.resize(cells.len().max(column + 1), String::new());
        (cells[column], width) = (text, width.max(column + 1));
    }
    let mut rows = rows.into_iter().map(|(line, mut cells)| {
        cells.resize(width, String::new());
        Row { line, cells }
    });
    let mut builder = Builder::new(file, &rows.by_ref().take(OPENING_ROWS).collect::<Vec<_>>())?;
    rows.try_for_each(|row| builder.take(row.line, row.cells.iter().map(String::as_str)))?;
    builder.finish()
}

fn cell_text(cell: &DataRef) -> String {
    match cell {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => text.trim().into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().into(),
        DataRef::DateTime(date) => {
            let (year, month, day, hour, minute, ..) = date.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}").trim_end_matches(" 00:00").into()
        }
    }
}
