//! Tables, from delimited text or a workbook.

mod delimited;
mod layout;
mod numbers;
mod select;
mod workbook;

use std::path::Path;

use super::summary::excerpt;
use super::text;
use crate::diagnostic::{Diagnostic, Result};
pub(super) use numbers::is_missing;
pub(super) use select::Selected;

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
    /// Semicolons part the cells, as they do where the comma is the decimal mark.
    semicolons: bool,
}

impl Table {
    /// `sheet` chooses among those of a workbook.
    pub fn read(path: &Path, sheet: Option<&str>) -> Result<Self> {
        Self::from_bytes(text::read_bytes(path)?, &path.display().to_string(), sheet)
    }

    pub fn from_bytes(bytes: Vec<u8>, file: &str, sheet: Option<&str>) -> Result<Self> {
        if workbook::is_workbook(&bytes) {
            return workbook::read(bytes, file, sheet);
        }
        if sheet.is_some() {
            return Err(Diagnostic::input(format!("`{file}` is not a workbook, so it has no sheets")));
        }
        delimited::read(&text::decode(bytes, file)?, file)
    }

    pub fn new(file: &str, header: Vec<String>) -> Self {
        Self { file: file.into(), header, ..Self::default() }
    }

    /// Adds a row, cut or padded to the header's width.
    pub fn push<'a>(&mut self, line: usize, mut cells: impl Iterator<Item = &'a str>) -> Result<()> {
        for _ in 0..self.header.len() {
            self.text.push_str(cells.next().unwrap_or_default());
            self.ends.push(self.text.len() as u32);
        }
        self.lines.push(line as u32);
        if self.ends.len() > MOST_CELLS || self.text.len() > u32::MAX as usize {
            return Err(Diagnostic::input(format!(
                "`{}` is above the limit of {MOST_CELLS} cells in a table",
                self.file
            )));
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
        cell.strip_prefix('\'').filter(|rest| rest.starts_with(super::write::FORMULA_STARTS)).unwrap_or(cell)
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
        let tries: [&dyn Fn(&str) -> bool; 3] =
            [&|heading| heading == name, &|heading| heading.to_lowercase() == lower, &|heading| {
                !wanted.is_empty() && !name.contains(['(', '[']) && loose(heading) == wanted
            }];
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

/// A heading without case, punctuation or a unit in brackets: `SO2 (tons)` is `so2`.
pub(super) fn loose(heading: &str) -> String {
    let name = heading.split(['(', '[']).next().unwrap_or_default();
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The unit in a heading such as `SO2 (tons)`.
pub(super) fn unit_of(heading: &str) -> Option<String> {
    let (_, rest) = heading.split_once(['(', '['])?;
    rest.strip_suffix([')', ']']).map(|unit| unit.trim().to_owned())
}
