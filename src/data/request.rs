//! What a `data` declaration asks for.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::classes::Sorting;
use super::codes::{code_text, is_code};
use super::selection::Selection;
use super::text;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub path: PathBuf,
    /// The contents, if they are in memory. `path` is then only what they are called.
    pub held: Option<Arc<[u8]>>,
    /// A column, a variable or a band.
    pub value: Option<String>,
    pub label: Option<String>,
    pub x: Option<String>,
    pub y: Option<String>,
    /// The column that names a graph's nodes.
    pub id: Option<String>,
    /// Overrides the file's projection.
    pub crs: Option<Crs>,
    /// The name of a text file's encoding, which is otherwise guessed.
    pub encoding: Option<String>,
    /// The order of day, month and year in a table's dates: one of `DATE_ORDERS`.
    pub dates: Option<String>,
    /// Stands in for what is missing, after any logarithm.
    pub fill: Option<f64>,
    /// A number that the file uses for "no data" without saying so.
    pub missing: Option<f64>,
    /// Whether a part of a vector runs along the file's grid, whatever the file says.
    pub along_grid: Option<bool>,
    pub log: bool,
    /// `points` reads no column of values, and leaves them all missing.
    pub places_only: bool,
    /// `points` without a column of values count 1 a row.
    pub may_count: bool,
    /// For a field that is read as classes.
    pub sorting: Option<Sorting>,
    pub selections: Vec<Selection>,
}

impl Request {
    pub const DATE_ORDERS: [&str; 3] = ["dmy", "mdy", "ymd"];

    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), ..Self::default() }
    }

    /// Where the file is, unless it is in memory and so has nothing beside it.
    pub fn on_disk(&self) -> Option<&Path> {
        self.held.is_none().then_some(&self.path)
    }

    /// All of the file, unpacked if it is gzip.
    pub(super) fn bytes(&self) -> Result<Vec<u8>> {
        match &self.held {
            Some(bytes) => text::read_whole(&self.path, &bytes[..], bytes.len() as u64),
            None => text::read_bytes(&self.path),
        }
    }

    pub(super) fn text(&self) -> Result<String> {
        text::decode(self.bytes()?, &self.file())
    }

    /// Enough to tell the format by, as it is stored.
    pub(super) fn first_bytes(&self) -> Result<Vec<u8>> {
        const ENOUGH: usize = 4096;
        if let Some(bytes) = &self.held {
            return Ok(bytes[..bytes.len().min(ENOUGH)].to_vec());
        }
        let mut start = Vec::new();
        let outcome = text::open(&self.path)?.take(ENOUGH as u64).read_to_end(&mut start);
        outcome.map(|_| start).map_err(|error| text::unreadable(&self.path, &error))
    }

    /// The file as messages name it.
    pub(super) fn file(&self) -> String {
        self.path.display().to_string()
    }

    /// Applies `missing` and `transform` to a number from the file. `None` if it has no logarithm.
    pub(super) fn prepare(&self, value: f64) -> Option<f64> {
        let prepared = match value {
            _ if self.missing.is_some_and(|missing| is_code(value, missing)) => Some(f64::NAN),
            _ if !self.log => Some(value),
            _ if value <= 0.0 => None,
            _ => Some(value.ln()),
        }?;
        Some(self.sorting.as_ref().map_or(prepared, |sorting| sorting.apply(prepared)))
    }

    pub(super) fn no_logarithm(value: f64, place: &str) -> Diagnostic {
        let value = code_text(value);
        Diagnostic::input(format!("{place}: {value} has no logarithm")).hint(format!(
            "`transform = \"log\"` needs positive values; if {value} means no data, add missing = {value}"
        ))
    }
}
