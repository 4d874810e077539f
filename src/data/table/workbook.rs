//! Excel workbooks. The only module that uses `calamine`.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use calamine::{DataRef, Dimensions, ExcelDateTime, Reader, SheetVisible, Xlsx, XlsxError};

use super::layout::{Builder, OPENING_ROWS, Row};
use super::{Flaw, Mark, Table};
use crate::data::foreign::contained;
use crate::data::headings::{is_key_name, loose};
use crate::data::text::MOST_BYTES;
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::memory;

const OLD_EXCEL: &[u8] = b"\xd0\xcf\x11\xe0";
const MOST_CELLS: usize = 20_000_000;
const MOST_COLUMNS: usize = 16_384;

/// The memory that cells take for each byte of their XML.
const SWELLING: f64 = 3.0;

struct Workbook {
    sheets: Xlsx<Cursor<Vec<u8>>>,
    /// It asks to be calculated when it is opened, as one does that a script wrote.
    is_stale: bool,
}

/// The cells of the rows that have any, by the row's number from 1.
type Cells = BTreeMap<usize, Vec<(String, Mark)>>;

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(OLD_EXCEL)
}

pub(super) fn read(bytes: Vec<u8>, file: &str, sheet: Option<&str>) -> Result<Table> {
    contained(file, "workbook", || {
        let is_stale = inspect(&bytes, file)?;
        let sheets = Xlsx::new(Cursor::new(bytes)).map_err(|error| {
            Diagnostic::input(format!("`{file}` is not an .xlsx workbook: {error}"))
                .hint("unpack a .zip first, and save an .xls, an .ods or a locked workbook as .xlsx or CSV")
        })?;
        let mut workbook = Workbook { sheets, is_stale };
        let Some(wanted) = sheet else { return only_table(&mut workbook, file) };
        let names = workbook.sheets.sheet_names();
        let name = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
        let absent =
            || Diagnostic::input(format!("`{file}` has no sheet `{wanted}`")).suggest(wanted, "sheets", &names);
        read_sheet(&mut workbook, file, name.ok_or_else(absent)?)
    })
}

/// Refuses a workbook that is too large, and says whether it is stale. Damage is left for `calamine` to name.
fn inspect(bytes: &[u8], file: &str) -> Result<bool> {
    let Ok(mut archive) = zip::ZipArchive::new(Cursor::new(bytes)) else { return Ok(false) };
    let unpacked = archive.decompressed_size().unwrap_or(0);
    if unpacked > u128::from(MOST_BYTES) {
        return Err(
            Diagnostic::input(format!("`{file}` unpacks to more than the limit of 1 GiB")).hint("save it as CSV")
        );
    }
    memory::require(SWELLING * unpacked as f64, &format!("the workbook `{file}`"))?;
    let mut settings = String::new();
    if let Ok(entry) = archive.by_name("xl/workbook.xml") {
        _ = entry.take(1 << 22).read_to_string(&mut settings);
    }
    Ok(["\"1\"", "\"true\""].iter().any(|yes| settings.contains(&format!("fullCalcOnLoad={yes}"))))
}

/// The one sheet that holds data, among covers and notes.
fn only_table(workbook: &mut Workbook, file: &str) -> Result<Table> {
    let visible = workbook.sheets.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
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

fn damaged(file: &str, name: &str) -> impl Fn(XlsxError) -> Diagnostic {
    move |error| Diagnostic::input(format!("cannot read the sheet `{name}` of `{file}`: {error}"))
}

fn read_sheet(workbook: &mut Workbook, file: &str, name: &str) -> Result<Table> {
    let mut cells = read_cells(workbook, file, name)?;
    let merged = workbook.sheets.merge_cells_by_sheet_name(name).map_err(damaged(file, name))?;
    let width = cells.values().map(Vec::len).max().unwrap_or(0);
    spread(&mut cells, &merged, width, file)?;
    let mut rows = cells.iter().map(|(&line, cells)| {
        let texts = cells.iter().map(|(text, _)| text.clone()).chain(std::iter::repeat(String::new()));
        Row { line, cells: texts.take(width).collect(), ..Row::default() }
    });
    let mut builder = Builder::new(file, &rows.by_ref().take(OPENING_ROWS).collect::<Vec<_>>(), None)?;
    rows.try_for_each(|row| builder.take(row.line, row.cells.iter().map(String::as_str)))?;
    let header_line = builder.header_line;
    let mut table = builder.finish()?;
    let marks = table.lines.iter().flat_map(|&line| {
        let marks = cells[&(line as usize)].iter().map(|&(_, mark)| mark);
        marks.chain(std::iter::repeat(Mark::default())).take(table.header.len())
    });
    table.marks = marks.collect();
    // A heading that is merged over several columns of data names them all, and so tells none apart.
    for range in merged.iter().filter(|range| range.start.0 as usize + 1 == header_line) {
        let first = range.start.1 as usize;
        for column in first + 1..table.header.len().min(range.end.1 as usize + 1) {
            if (0..table.row_count()).any(|row| !table.cell(row, column).is_empty()) {
                table.header[column] = table.header[first].clone();
            }
        }
    }
    Ok(table)
}

fn too_large(file: &str) -> Diagnostic {
    Diagnostic::input(format!("`{file}` is above the limit of {MOST_CELLS} cells on a sheet")).hint("save it as CSV")
}

/// Cell by cell: asking for the whole range would allocate up to the farthest stray cell.
fn read_cells(workbook: &mut Workbook, file: &str, name: &str) -> Result<Cells> {
    let mut reader = workbook.sheets.worksheet_cells_reader(name).map_err(damaged(file, name))?;
    let (mut rows, mut size, mut zeros, mut has_results) = (Cells::new(), 0, Vec::new(), false);
    let uncalculated = || ("=".to_owned(), Mark { is_number: false, flaw: Some(Flaw::Uncalculated) });
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged(file, name))? {
        let (line, column) = (cell.pos.0 as usize + 1, cell.pos.1 as usize);
        let is_number = matches!(cell.value, DataRef::Int(_) | DataRef::Float(_));
        let mut read = (cell_text(&cell.value), Mark::typed(is_number));
        match cell.value {
            _ if cell.formula.is_none() => {}
            DataRef::Empty => read = uncalculated(),
            DataRef::Float(0.0) => zeros.push((line, column)),
            _ => has_results = true,
        }
        if read.0.is_empty() {
            continue;
        }
        let cells = rows.entry(line).or_default();
        size += (column + 1).saturating_sub(cells.len()) + read.0.len() / 32;
        if size > MOST_CELLS || column >= MOST_COLUMNS {
            return Err(too_large(file));
        }
        cells.resize(cells.len().max(column + 1), Default::default());
        cells[column] = read;
    }
    // Libraries that cannot calculate store 0 as the result of every formula.
    for (line, column) in zeros.into_iter().filter(|_| workbook.is_stale && !has_results) {
        rows.entry(line).and_modify(|cells| cells[column] = uncalculated());
    }
    Ok(rows)
}

/// Gives the text of each merged cell to the rows below its first, and marks the cells that it covers.
fn spread(rows: &mut Cells, merged: &[Dimensions], width: usize, file: &str) -> Result<()> {
    let mut size = 0;
    for range in merged {
        let [top, bottom] = [range.start.0, range.end.0].map(|row| row as usize + 1);
        let (left, end) = (range.start.1 as usize, width.min(range.end.1 as usize + 1));
        let first = rows.get(&top).and_then(|cells| cells.get(left)).filter(|(text, _)| !text.is_empty());
        let Some((text, mut mark)) = first.filter(|_| top <= bottom && left < end).cloned() else { continue };
        if rows.range(top..=bottom).nth(1).is_some() {
            mark.flaw.get_or_insert(Flaw::MergedDown);
        }
        for cells in rows.range_mut(top..=bottom).map(|(_, cells)| cells) {
            size += end.saturating_sub(cells.len()).max(end - left) + text.len() / 32;
            if size > MOST_CELLS {
                return Err(too_large(file));
            }
            cells.resize(cells.len().max(end), Default::default());
            cells[left] = (text.clone(), mark);
            cells[left + 1..end].fill((String::new(), Mark { is_number: false, flaw: Some(Flaw::MergedAcross) }));
        }
    }
    Ok(())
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
        DataRef::DateTime(date) => date_text(date),
    }
}

/// A date, or a time or a duration alone. Zeros at the end are left out.
fn date_text(date: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, _) = date.to_ymd_hms_milli();
    if date.is_duration() || date.as_f64() < 1.0 {
        let seconds = (date.as_f64() * 86_400.0).round() as i64;
        let time = format!("{:02}:{:02}", seconds / 3600, seconds / 60 % 60);
        return if seconds % 60 == 0 { time } else { format!("{time}:{:02}", seconds % 60) };
    }
    let day = format!("{year:04}-{month:02}-{day:02}");
    match (hour, minute, second) {
        (0, 0, 0) => day,
        (_, _, 0) => format!("{day} {hour:02}:{minute:02}"),
        _ => format!("{day} {hour:02}:{minute:02}:{second:02}"),
    }
}
