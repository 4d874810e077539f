//! Text with commas, semicolons, tabs, bars or spaces between its cells.

use std::collections::BTreeMap;

use csv::{ReaderBuilder, StringRecord};

use super::Table;
use super::layout::{Builder, OPENING_ROWS, Row};
use crate::diagnostic::{Diagnostic, Result};
use crate::memory;

pub(super) fn read(text: &str, file: &str, row_bytes: usize) -> Result<Table> {
    if text.trim_start().starts_with(['<', '{']) || text.starts_with("version https://git-lfs") {
        return Err(Diagnostic::input(format!(
            "`{file}` is not a table: it starts like a web page, JSON or a Git LFS pointer"
        ))
        .hint("if it was downloaded, fetch the file itself; GeoJSON is read with `shapes`"));
    }
    let tidied;
    let room_to_tidy = || memory::require(text.len() as f64, &format!("reading `{file}`"));
    let (text, separator) = match find_separator(text, file) {
        // The `csv` crate takes a quote for one only at the very start of a cell.
        Some(separator) if has_spaced_quotes(text, separator, file) => {
            room_to_tidy()?;
            let mark = char::from(separator);
            tidied = text.replace(&format!("{mark} \""), &format!("{mark}\""));
            (tidied.as_str(), separator)
        }
        Some(separator) => (text, separator),
        None if agreement(&single_spaced(opening(text)), b' ', file) > 1 => {
            room_to_tidy()?;
            tidied = single_spaced(text);
            (tidied.as_str(), b' ')
        }
        None => (text, b','),
    };
    let mut records = Records::new(text, separator, file);
    let mut builder = Builder::new(file, &records.opening()?, Some(separator))?;
    let position = records.reader.position();
    let rest = text.get(position.byte() as usize..).unwrap_or_default();
    builder.table.reserve(rest.lines().filter(|line| !line.is_empty()).count(), rest.len(), row_bytes)?;
    if rest.contains('"') {
        while let Some(line) = records.advance()? {
            builder.take(line, records.cells())?;
        }
    } else {
        take_unquoted(rest, position.line() as usize, separator, &mut builder)?;
    }
    builder.finish()
}

/// Enough of a text to judge its layout by.
fn opening(text: &str) -> &str {
    &text[..text.floor_char_boundary(1 << 18)]
}

fn single_spaced(text: &str) -> String {
    let mut tidied = String::with_capacity(text.len() + 1);
    tidied.extend(text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n"));
    tidied
}

/// Large tables seldom have quotes, and without them the cells can be taken straight from the text.
fn take_unquoted(text: &str, first_line: usize, separator: u8, builder: &mut Builder) -> Result<()> {
    let (mut cells, mut start, mut line) = (Vec::new(), 0, first_line);
    for (end, byte) in text.bytes().enumerate() {
        if byte == separator || byte == b'\n' {
            cells.push(trimmed(&text[start..end]));
            start = end + 1;
        }
        if byte == b'\n' {
            builder.take(line, cells.iter().copied())?;
            cells.clear();
            line += 1;
        }
    }
    cells.push(trimmed(&text[start..]));
    builder.take(line, cells.iter().copied())
}

/// The separator that cuts the most rows into equally many cells. Commas lose a tie, being common inside cells.
fn find_separator(text: &str, file: &str) -> Option<u8> {
    let start = opening(text);
    let present = b",|;\t".iter().filter(|separator| start.as_bytes().contains(separator));
    let scores = present.map(|&separator| (agreement(start, separator, file), separator));
    scores.filter(|&(rows, _)| rows > 0).max_by_key(|&(rows, _)| rows).map(|(_, separator)| separator)
}

fn agreement(text: &str, separator: u8, file: &str) -> usize {
    let mut records = Records::new(text, separator, file);
    let (mut rows_of_width, mut rows, mut last) = (BTreeMap::new(), 0, 0);
    while rows < OPENING_ROWS && records.reader.read_record(&mut records.record).unwrap_or(false) {
        if records.cells().any(|cell| !cell.is_empty()) && !records.record.as_slice().starts_with("# ") {
            (rows, last) = (rows + 1, records.record.len());
            *rows_of_width.entry(last).or_insert(0) += 1;
        }
    }
    let agreeing = rows_of_width.into_iter().filter(|&(width, rows)| width > 1 && (rows > 1 || width == last));
    agreeing.map(|(_, rows)| rows).max().unwrap_or(0)
}

fn has_spaced_quotes(text: &str, separator: u8, file: &str) -> bool {
    let mut records =
        Records::new(text, separator, file).reader.into_records().take(OPENING_ROWS).map_while(|record| record.ok());
    records.any(|record| record.iter().any(|cell| cell.starts_with(" \"")))
}

struct Records<'a> {
    text: &'a str,
    file: &'a str,
    separator: u8,
    reader: csv::Reader<&'a [u8]>,
    record: StringRecord,
}

impl<'a> Records<'a> {
    fn new(text: &'a str, separator: u8, file: &'a str) -> Self {
        let reader =
            ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
        Self { text, file, separator, reader, record: StringRecord::new() }
    }

    fn cells(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.record.len()).map(|column| trimmed(&self.record[column]))
    }

    /// Reads the next row and gives its line.
    fn advance(&mut self) -> Result<Option<usize>> {
        let (start, line) = (self.reader.position().byte() as usize, self.reader.position().line() as usize);
        let unreadable = |error| Diagnostic::input(format!("`{}`, row {line}: {error}", self.file));
        if !self.reader.read_record(&mut self.record).map_err(unreadable)? {
            return Ok(None);
        }
        let raw = self.text.get(start..self.reader.position().byte() as usize).unwrap_or_default();
        let blank_lines = raw.bytes().take_while(|&byte| byte == b'\n').count();
        if self.reader.position().line() as usize > line + blank_lines + 1 && self.swallows_rows(raw) {
            return Err(Diagnostic::input(format!(
                "`{}`, row {}: a quote is not closed",
                self.file,
                line + blank_lines
            ))
            .hint("close it, or write a quote inside a name as two quotes"));
        }
        Ok(Some(line + blank_lines))
    }

    /// A quoted cell may hold line breaks, but not whole rows.
    fn swallows_rows(&self, raw: &str) -> bool {
        let separators = |cell: &str| cell.bytes().filter(|&byte| byte == self.separator).count();
        let holds_row = |cell: &str| cell.contains('\n') && separators(cell) + 1 >= self.record.len().max(3);
        raw.matches('"').count() % 2 == 1 || self.cells().any(holds_row)
    }

    fn opening(&mut self) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        while rows.len() < OPENING_ROWS {
            let start = self.reader.position().byte() as usize;
            let Some(line) = self.advance()? else { break };
            let raw = self.text.get(start..self.reader.position().byte() as usize).unwrap_or_default();
            let raw = raw.trim_matches('\n');
            let quoted = [raw.starts_with('"'), raw.ends_with('"')];
            let has_bare_number = raw.split(char::from(self.separator)).any(super::numbers::looks_numeric);
            let row = Row { line, cells: self.cells().map(String::from).collect(), quoted, has_bare_number };
            rows.extend((row.filled() > 0).then_some(row));
        }
        Ok(rows)
    }
}

fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => cell,
        _ => cell.trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{200b}'),
    }
}
