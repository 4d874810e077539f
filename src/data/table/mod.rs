//! Tables, from delimited text or a workbook.

mod dates;
pub(super) mod dbase;
mod delimited;
mod layout;
mod numbers;
mod read;
mod select;
mod workbook;

use super::date::Order;
use super::headings::{loose, without_unit};
use super::wording::excerpt;
use crate::diagnostic::{Diagnostic, Result};
use crate::memory;
pub(crate) use dates::Dated;
pub(super) use numbers::is_missing;
pub(super) use select::Selected;

/// A spreadsheet runs a cell that starts with one of these.
pub(super) const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// The most cells in a table, empty ones included.
const MOST_CELLS: usize = 250_000_000;

/// Cells as trimmed text, all in one string.
#[derive(Debug, Default)]
pub(super) struct Table {
    pub file: String,
    pub header: Vec<String>,
    pub notes: Vec<Diagnostic>,
    text: String,
    /// Where each cell ends in `text`, row by row.
    ends: Vec<u32>,
    /// Where each row is in the file, from 1.
    lines: Vec<u32>,
    /// Only in a table of text.
    separator: Option<u8>,
    /// One for each cell, if the file has cells of several types.
    marks: Vec<Mark>,
    date_order: Option<Order>,
}

/// What a typed file knows of a cell, beyond its text.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mark {
    /// It is stored as a number, so its text has a decimal point whatever the other cells have.
    pub is_number: bool,
    flaw: Option<Flaw>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    /// A formula whose result was not saved.
    Uncalculated,
    /// Part of a cell that is merged over several rows. Each of them has its text.
    MergedDown,
    /// Covered by a merged cell from another column.
    MergedAcross,
}

impl Mark {
    pub fn typed(is_number: bool) -> Self {
        Self { is_number, flaw: None }
    }
}

impl Table {
    pub fn new(file: &str, header: Vec<String>) -> Self {
        Self { file: file.into(), header, ..Self::default() }
    }

    /// Makes room for the rows of a text of `length` bytes, or refuses them.
    fn reserve(&mut self, rows: usize, length: usize, row_bytes: usize) -> Result<()> {
        let cells = rows.saturating_mul(self.header.len());
        let own = length.saturating_sub(cells) as f64 + 4.0 * (cells as f64 + rows as f64);
        // The text is let go before the rows are used.
        let later = (rows * row_bytes).saturating_sub(length) as f64;
        let (all, columns) = (self.row_count() + rows, self.header.len());
        memory::require(own + later, &format!("the table `{}`, of {all} rows and {columns} columns,", self.file))?;
        if cells > MOST_CELLS {
            return Err(self.too_large());
        }
        self.text.reserve_exact((length + 1).saturating_sub(cells));
        self.ends.reserve_exact(cells);
        self.lines.reserve_exact(rows);
        Ok(())
    }

    fn too_large(&self) -> Diagnostic {
        Diagnostic::input(format!("`{}` is above the limit of {MOST_CELLS} cells in a table", self.file))
    }

    /// Adds a row, cut or padded to the header's width.
    fn push<'a>(&mut self, line: usize, mut cells: impl Iterator<Item = &'a str>) -> Result<()> {
        for _ in 0..self.header.len() {
            self.text.push_str(cells.next().unwrap_or_default());
            self.ends.push(self.text.len() as u32);
        }
        self.lines.push(line as u32);
        if self.ends.len() > MOST_CELLS || self.text.len() > u32::MAX as usize { Err(self.too_large()) } else { Ok(()) }
    }

    /// Adds a row of a typed file, with a cell for each column.
    pub fn push_typed(&mut self, line: usize, cells: &[(String, Mark)]) -> Result<()> {
        self.marks.extend(cells.iter().map(|&(_, mark)| mark));
        self.push(line, cells.iter().map(|(text, _)| text.as_str()))
    }

    /// A row as `push_typed` takes it.
    pub fn typed_row(&self, row: usize) -> impl Iterator<Item = (String, Mark)> {
        (0..self.header.len()).map(move |column| (self.cell(row, column).into(), self.mark(row, column)))
    }

    fn mark(&self, row: usize, column: usize) -> Mark {
        self.marks.get(row * self.header.len() + column).copied().unwrap_or_default()
    }

    /// Refuses cells whose contents are not known. With `amounts`, also those that several rows share.
    pub fn check_cells(&self, column: usize, rows: &[usize], amounts: bool) -> Result<()> {
        for &row in if self.marks.is_empty() { &[] } else { rows } {
            let unmerge = "unmerge the cells, and give each its own value";
            let (cause, hint) = match self.mark(row, column).flaw {
                Some(Flaw::Uncalculated) => (
                    "the cell holds a formula whose result was not saved",
                    "open the workbook in a spreadsheet program, recalculate it and save it",
                ),
                Some(Flaw::MergedAcross) => ("the cell is merged with one in another column", unmerge),
                Some(Flaw::MergedDown) if amounts => {
                    ("the value is merged over several rows, and may be their total or that of each", unmerge)
                }
                _ => continue,
            };
            return Err(self.fault(row, column, cause).hint(hint));
        }
        Ok(())
    }

    pub fn row_count(&self) -> usize {
        self.lines.len()
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        let index = row * self.header.len() + column;
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start as usize..self.ends[index] as usize]
    }

    /// A cell that is a name, without the apostrophe that keeps a spreadsheet from running it.
    pub fn name(&self, row: usize, column: usize) -> &str {
        let cell = self.cell(row, column);
        cell.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS)).unwrap_or(cell)
    }

    pub fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    /// Rows are counted as an editor or a spreadsheet counts them.
    pub fn place(&self, row: usize) -> String {
        format!("`{}`, row {}", self.file, self.line(row))
    }

    pub fn cell_place(&self, row: usize, column: usize) -> String {
        format!("{}, column `{}`", self.place(row), excerpt(&self.header[column]))
    }

    pub fn fault(&self, row: usize, column: usize, cause: impl AsRef<str>) -> Diagnostic {
        Diagnostic::input(format!("{}: {}", self.cell_place(row, column), cause.as_ref()))
    }

    /// The columns of a name: spelled exactly so, or failing that loosely.
    pub fn columns_named(&self, name: &str) -> Vec<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.header.len()).filter(|&column| same(&self.header[column])).collect()
        };
        let (lower, wanted) = (name.to_lowercase(), loose(name));
        let tries: [&dyn Fn(&str) -> bool; 3] = [
            &|heading| heading == name,
            // `No` must not win over `NO (ppb)`.
            &|heading| heading.to_lowercase() == lower || without_unit(heading) == name,
            &|heading| !wanted.is_empty() && !name.contains(['(', '[']) && loose(heading) == wanted,
        ];
        tries.into_iter().map(matching).find(|found| !found.is_empty()).unwrap_or_default()
    }

    pub fn optional_column(&self, name: &str) -> Result<Option<usize>> {
        match self.columns_named(name)[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            [first, second, ..] => Err(self.twice(name, first, second)),
        }
    }

    pub fn column(&self, name: &str) -> Result<usize> {
        self.optional_column(name)?.ok_or_else(|| {
            let fault = Diagnostic::input(format!("`{}` has no column `{name}`", self.file));
            fault.suggest(name, "columns", &self.headings())
        })
    }

    pub fn twice(&self, name: &str, first: usize, second: usize) -> Diagnostic {
        let (first, second) = (first + 1, second + 1);
        Diagnostic::input(format!("columns {first} and {second} of `{}` could both be `{name}`", self.file))
            .hint("rename or remove one of them")
    }

    pub fn headings(&self) -> Vec<String> {
        self.header.iter().filter(|heading| !heading.is_empty()).map(|heading| excerpt(heading)).collect()
    }

    /// Whether a column only numbers the rows, as R, pandas and spreadsheet users add in front.
    pub fn is_row_counter(&self, column: usize) -> bool {
        let heading = loose(&self.header[column]);
        let counts_from = |first| (0..self.row_count()).all(|row| self.cell(row, column).parse() == Ok(first + row));
        column == 0 && (heading.is_empty() || heading == "unnamed0" || counts_from(0) || counts_from(1))
    }
}
