//! Changes to a model as it is compiled, and data that are in memory.

use std::path::PathBuf;
use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Result};
use crate::model::HeldData;

/// Changes to a model as it is compiled: the `--set` and `--data` of the command line, and data from memory.
///
/// ```
/// use oumodel::{Model, Overrides};
///
/// let calm = Model::compile_with("models/demo/model.ou", &Overrides::new().set("speed", 0))?;
/// assert_eq!(calm.parameters(), ["mixing", "share", "sigma"]);
/// # Ok::<(), oumodel::Diagnostic>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overrides(pub(super) crate::model::Overrides);

impl Overrides {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces a `let`, or pins a parameter. The value is a number, or any expression of the language.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.0.set.push((name.to_owned(), value.to_string()));
        self
    }

    /// Reads a data set from another file.
    #[must_use]
    pub fn data(mut self, name: &str, file: impl Into<PathBuf>) -> Self {
        self.0.held.retain(|held| held.name != name);
        self.0.data.push((name.to_owned(), file.into()));
        self
    }

    /// Reads a data set from memory, with the options of its `data` line. The file that the line names need not
    /// exist. A run keeps a copy in its folder. The files of a `domain graph` go by the names `domain edges` and
    /// `domain nodes`.
    #[must_use]
    pub fn data_in_memory(mut self, name: &str, data: &Data) -> Self {
        self.0.data.retain(|(swapped, _)| swapped != name);
        self.0.held.retain(|held| held.name != name);
        self.0.held.push(data.held(name));
        self
    }
}

/// A data set in memory. It is read and checked as a file is. Clones share it.
///
/// ```
/// use oumodel::{Column, Data, ModelSource, Overrides};
///
/// let table = Data::table([
///     ("x", Column::Numbers(vec![0.5, 1.5, 2.5])),
///     ("depth", Column::Numbers(vec![4.0, f64::NAN, 6.0])),
/// ])?;
/// let text = "domain grid(x = 0 .. 3, nx = 3)\ndata depth = field(\"depth.csv\", fill = 0)";
/// let source = ModelSource::text(text, "lake.ou").with(Overrides::new().data_in_memory("depth", &table));
/// assert_eq!(source.data("depth", &())?.layers[0].values, [4.0, 0.0, 6.0]);
/// # Ok::<(), oumodel::Diagnostic>(())
/// ```
#[derive(Clone)]
pub struct Data {
    label: Option<PathBuf>,
    bytes: Arc<[u8]>,
}

/// One column of a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Column {
    /// NaN is missing.
    Numbers(Vec<f64>),
    /// Names or dates. An empty text is missing.
    Text(Vec<String>),
}

impl Data {
    /// The contents of a file in any format that is read. Messages call it `file_name`, which should have the
    /// format's usual ending. Nothing is looked for beside it, so give a shapefile as a `.zip`.
    pub fn bytes(file_name: impl Into<PathBuf>, bytes: impl Into<Arc<[u8]>>) -> Self {
        Self { label: Some(file_name.into()), bytes: bytes.into() }
    }

    /// A table of named columns. It is read as a CSV file with every digit, so messages count the names as row 1.
    ///
    /// # Errors
    /// There is no column, or their lengths differ.
    pub fn table<S: AsRef<str>>(columns: impl IntoIterator<Item = (S, Column)>) -> Result<Self> {
        let columns: Vec<_> = columns.into_iter().collect();
        let Some((first, rows)) = columns.first().map(|(name, column)| (name.as_ref(), column.len())) else {
            return Err(Diagnostic::input("a table needs at least one column"));
        };
        if let Some((name, column)) = columns.iter().find(|(_, column)| column.len() != rows) {
            let (name, count) = (name.as_ref(), column.len());
            return Err(Diagnostic::input(format!("the column `{name}` has {count} rows, but `{first}` has {rows}")));
        }
        let mut text = columns.iter().map(|(name, _)| quoted(name.as_ref())).collect::<Vec<_>>().join(",");
        for row in 0..rows {
            text.push('\n');
            text += &columns.iter().map(|(_, column)| column.cell(row)).collect::<Vec<_>>().join(",");
        }
        text.push('\n');
        Ok(Self { label: None, bytes: text.into_bytes().into() })
    }

    pub(super) fn held(&self, name: &str) -> HeldData {
        let label = self.label.clone().unwrap_or_else(|| format!("{name} (in memory).csv").into());
        HeldData { name: name.to_owned(), label, bytes: self.bytes.clone() }
    }
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Text(texts) => texts.len(),
        }
    }

    fn cell(&self, row: usize) -> String {
        match self {
            Self::Numbers(numbers) => numbers[row].to_string(),
            Self::Text(texts) => quoted(&texts[row]),
        }
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

impl std::fmt::Debug for Data {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Data({} bytes)", self.bytes.len())
    }
}
