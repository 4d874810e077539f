//! Finds the table among the rows of a file: below any title, above any footnote, without blank rows.

use std::collections::HashSet;

use super::{Table, numbers};
use crate::data::headings::{LATITUDE, LONGITUDE, X, Y, is_key_name, loose};
use crate::data::wording::{counted, excerpt};
use crate::diagnostic::{Diagnostic, Result};

/// How many rows that are not blank are searched for the header.
pub(super) const OPENING_ROWS: usize = 200;

/// How many columns without a heading, such as notes in the margin, may follow the table.
const SPARE_COLUMNS: usize = 32;

#[derive(Default)]
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    /// Whether the first cell and the last were in quotes.
    pub quoted: [bool; 2],
    /// Some number was not in quotes.
    pub has_bare_number: bool,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn is_comment(&self) -> bool {
        self.cells.first().is_some_and(|cell| cell.starts_with('#') && cell.len() > 1)
    }

    fn has_any(&self, names: &[&str]) -> bool {
        self.cells.iter().any(|cell| names.contains(&loose(cell).as_str()))
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| numbers::looks_numeric(cell))
    }
}

/// Takes the rows below the header one by one.
pub(super) struct Builder {
    pub table: Table,
    pub header_line: usize,
    /// The columns up to the last that has a heading.
    needed: usize,
    /// Rows of one piece of text. They are footnotes if no other row follows.
    lone: Vec<Row>,
}

fn header_position(opening: &[Row]) -> Option<usize> {
    let mut counts: Vec<_> =
        opening.iter().filter(|row| !row.is_comment() && row.has_number()).map(Row::filled).collect();
    counts.sort_unstable();
    let usual = counts.get(counts.len() / 2).copied().or_else(|| opening.last().map(Row::filled))?;
    let is_wide = |row: &Row| row.filled() + 1 >= usual && row.filled() >= usual.min(2);
    // Among numbers, a lone `Y` or `ID` is more likely a yes or Idaho than a heading.
    let has_key = |row: &Row| {
        let has_pair =
            || [[LONGITUDE, LATITUDE], [X, Y]].iter().any(|pair| pair.iter().all(|names| row.has_any(names)));
        is_wide(row)
            && if row.has_number() { has_pair() } else { row.cells.iter().any(|cell| is_key_name(&loose(cell))) }
    };
    let first = |fits: &dyn Fn(&Row) -> bool| opening.iter().position(fits);
    first(&|row| has_key(row) && !row.is_comment() && !row.has_number())
        .or_else(|| first(&|row| has_key(row) && !row.is_comment()))
        .or_else(|| first(&has_key))
        .or_else(|| first(&|row| is_wide(row) && !row.is_comment()))
}

/// Words where the next row has numbers, in a table of places.
fn is_units_row(header: &Row, row: &Row, next: &Row) -> bool {
    let has_places = header.has_any(LONGITUDE) || header.has_any(X);
    let is_unit = |(cell, below): (&String, &String)| {
        (cell == "-" || !numbers::is_missing(cell)) && numbers::looks_numeric(below)
    };
    has_places && !row.has_number() && !row.is_comment() && row.cells.iter().zip(&next.cells).any(is_unit)
}

/// Whether each row starts with a name that has no heading, as R's `write.table` writes it.
/// A separator at the end of each row makes just as many cells, and is told apart by R's quotes and numbers.
fn has_row_names(table: &mut Table, header: &Row, body: &[Row]) -> Result<bool> {
    let width = header.cells.len();
    let names: HashSet<_> = body.iter().map(|row| &row.cells[0]).collect();
    if body.is_empty() || names.len() < body.len() || body.iter().any(|row| row.cells.len() != width + 1) {
        return Ok(false);
    }
    let numbers: Option<Vec<usize>> = body.iter().map(|row| row.cells[0].parse().ok()).collect();
    let are_counted =
        body.len() > 1 && numbers.as_ref().is_some_and(|numbers| numbers.iter().copied().eq(1..=body.len()));
    let are_quoted = header.quoted[0] && body.iter().all(|row| row.quoted[0]);
    if body.iter().any(|row| !row.cells[width].is_empty() || row.quoted[1]) {
        return Ok(are_quoted || are_counted);
    }
    if are_quoted || numbers.is_none() {
        // Only R quotes a number at the start of a row, and not the others.
        return Ok(are_quoted && numbers.is_some() && body.iter().all(|row| row.has_bare_number));
    }
    let doubt = format!("the rows of `{}` have one cell more than its header, and their last is empty", table.file);
    let hint = "if they start with R's row names, write the file with row.names = FALSE";
    let starts_with_place = [LONGITUDE, LATITUDE, X, Y].concat().contains(&loose(&header.cells[0]).as_str());
    let is_rising = body.len() > 1 && numbers.is_some_and(|numbers| numbers.is_sorted());
    if is_rising && starts_with_place && (are_counted || table.separator == Some(b'\t')) && width > 2 {
        return Err(Diagnostic::input(doubt).hint(hint).hint("if not, remove the separator at the end of each row"));
    }
    table.notes.extend(is_rising.then(|| Diagnostic::note(format!("{doubt}; it is left out")).hint(hint)));
    Ok(false)
}

impl Builder {
    /// Finds the header among the first rows, and takes those that follow it.
    pub fn new(file: &str, opening: &[Row], separator: Option<u8>) -> Result<Self> {
        let position = header_position(opening).ok_or_else(|| Diagnostic::input(format!("`{file}` holds no table")))?;
        let (header, mut body) = (&opening[position], &opening[position + 1..]);
        if header.cells.iter().all(|cell| cell.is_empty() || numbers::looks_numeric(cell)) {
            return Err(Diagnostic::input(format!("`{file}` has no header: row {} holds only numbers", header.line))
                .hint("add a first row that names the columns, such as x,y,value"));
        }
        let mut names: Vec<_> =
            header.cells.iter().map(|cell| cell.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        if header.is_comment() {
            names[0] = names[0].trim_start_matches(['#', ' ']).into();
        }
        let mut table = Table { separator, ..Table::new(file, Vec::new()) };
        if has_row_names(&mut table, header, body)? {
            names.insert(0, String::new());
        }
        let needed = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        names.truncate(needed + SPARE_COLUMNS);
        let mut builder =
            Self { table: Table { header: names, ..table }, header_line: header.line, needed, lone: Vec::new() };
        if let [first, second, ..] = body
            && is_units_row(header, first, second)
        {
            let note =
                format!("`{file}`: row {} has no numbers, so it is taken for a row of units and left out", first.line);
            builder.table.notes.push(Diagnostic::note(note));
            body = &body[1..];
        }
        for row in body {
            builder.take(row.line, row.cells.iter().map(String::as_str))?;
        }
        Ok(builder)
    }

    /// The cells must be trimmed.
    pub fn take<'a>(&mut self, line: usize, cells: impl ExactSizeIterator<Item = &'a str> + Clone) -> Result<()> {
        let mut filled = cells.clone().filter(|cell| !cell.is_empty());
        let Some(first) = filled.next() else { return Ok(()) };
        let is_lone = self.needed > 1 && filled.next().is_none() && !numbers::looks_numeric(first);
        let is_comment = first.starts_with('#') && (is_lone || cells.len() != self.table.header.len());
        if is_comment || cells.clone().eq(self.table.header.iter().map(String::as_str)) {
            return Ok(());
        }
        if is_lone && self.lone.len() < OPENING_ROWS {
            self.lone.push(Row { line, cells: cells.map(String::from).collect(), ..Row::default() });
            return Ok(());
        }
        for row in std::mem::take(&mut self.lone) {
            self.push(row.line, row.cells.iter().map(String::as_str))?;
        }
        self.push(line, cells)
    }

    fn push<'a>(&mut self, line: usize, cells: impl ExactSizeIterator<Item = &'a str> + Clone) -> Result<()> {
        let (count, width) = (cells.len(), self.table.header.len());
        let hint = if count < self.needed {
            "give every row a cell for each column; an empty cell or NA is a missing value"
        } else if count > width && cells.clone().skip(width).any(|cell| !cell.is_empty()) {
            "put quotes around a name or a number that holds the separator, and give every column a heading; \
             from R, write the file with row.names = FALSE"
        } else {
            return self.table.push(line, cells);
        };
        let (file, found) = (&self.table.file, counted(count, "cell"));
        Err(Diagnostic::input(format!("`{file}`, row {line}: the row has {found}, but the header has {width}"))
            .hint(hint))
    }

    pub fn finish(mut self) -> Result<Table> {
        let file = &self.table.file;
        if self.table.row_count() == 0 {
            return Err(Diagnostic::input(format!("`{file}` has a header but no rows")));
        }
        if let Some(row) = self.lone.first() {
            let text = excerpt(&row.cells.concat());
            let note =
                format!("`{file}`: the text from row {} on is taken for a footnote and left out: {text}", row.line);
            self.table.notes.push(Diagnostic::note(note));
        }
        Ok(self.table)
    }
}
