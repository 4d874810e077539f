//! Checks the `data` declarations.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::Field;
use super::arguments::Arguments;
use super::program::Entry;
use super::scope::{Scope, mismatch};
use super::value::Value;
use crate::data::{self, Choice, Request, Selection};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::Crs;
use crate::syntax::{Condition, Declaration, Formula, FormulaKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataKind {
    Field,
    Points,
    Shapes,
    Number,
}

impl DataKind {
    const ALL: [Self; 4] = [Self::Field, Self::Points, Self::Shapes, Self::Number];

    pub fn name(self) -> &'static str {
        match self {
            Self::Field => "field",
            Self::Points => "points",
            Self::Shapes => "shapes",
            Self::Number => "number",
        }
    }

    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Field => {
                &["value", "x", "y", "id", "crs", "fill", "missing", "transform", "encoding", "dates", "along"]
            }
            Self::Points => {
                &["value", "label", "x", "y", "id", "crs", "fill", "missing", "transform", "encoding", "dates"]
            }
            Self::Shapes => &["label", "crs", "encoding"],
            Self::Number => &["value", "fill", "missing", "transform", "encoding", "dates"],
        }
    }
}

/// A data set as it lies on the domain.
pub(crate) enum Contents {
    Field(data::FieldData),
    Points(data::Points),
    Shapes(data::Shapes),
    Number(data::Number),
}

impl Contents {
    pub fn summary(&self) -> &data::DataSummary {
        match self {
            Self::Field(field) => &field.summary,
            Self::Points(points) => &points.summary,
            Self::Shapes(shapes) => &shapes.summary,
            Self::Number(number) => &number.summary,
        }
    }
}

/// One `data` declaration.
pub(crate) struct DataSet {
    pub name: String,
    pub kind: DataKind,
    pub request: Request,
    /// The comment at the end of its line, which often gives the unit.
    pub description: Option<String>,
    pub span: Span,
    /// Repeats share these, unless the data set depends on the repeat.
    pub(super) contents: Arc<OnceLock<Result<Contents>>>,
    pub(super) on_cells: Arc<OnceLock<Arc<Field>>>,
}

pub(super) fn named<'a>(sets: &'a [DataSet], name: &str) -> Result<&'a DataSet> {
    sets.iter().find(|set| set.name == name).ok_or_else(|| {
        let names: Vec<_> = sets.iter().map(|set| &set.name).collect();
        Diagnostic::input(format!("the model has no data set `{name}`")).suggest(name, "data sets", &names)
    })
}

/// Says where a file was looked for, if it is not there and nothing better is known.
pub(super) fn explain_absence(error: Diagnostic, file: &Request) -> Diagnostic {
    if file.on_disk().is_none_or(Path::exists) || !error.hints().is_empty() {
        return error;
    }
    error.hint("a path in a model is relative to its `.ou` file, and one after `--data` to the working directory")
}

impl DataSet {
    /// Points a fault in the file at this declaration.
    pub(super) fn blame(&self, error: Diagnostic) -> Diagnostic {
        explain_absence(error, &self.request).at(&self.span)
    }

    pub(super) fn check_all(scope: &Scope) -> Result<Vec<Self>> {
        let sets = scope.program.declarations().filter(|(_, found)| matches!(found, Declaration::Data { .. }));
        sets.map(|(entry, _)| Self::check(entry, scope)).collect()
    }

    pub(super) fn check(entry: &Entry, scope: &Scope) -> Result<Self> {
        let Declaration::Data { name, reader, conditions } = &entry.statement.declaration else {
            return Err(Diagnostic::failure("this declares no data").at(&entry.statement.head));
        };
        let function = &reader.function;
        let Some(kind) = DataKind::ALL.into_iter().find(|kind| kind.name() == function.text) else {
            let error = Diagnostic::input(format!("there is no kind of data called `{}`", function.text));
            return Err(error.at(&function.span).suggest(&function.text, "kinds", &DataKind::ALL.map(DataKind::name)));
        };
        let (file, options) = Arguments::after_first(reader, "\"FILE\"", kind.options())?;
        let declared = file_path(file, "the name of a file", entry, scope)?;
        let text = |option| options.optional(option, |given, role| scope.text(given, role));
        let constant = |option| options.optional(option, |given, role| scope.constant(given, role));
        let date_order = options.optional("dates", |given, role| scope.choice(given, role, &Request::DATE_ORDERS))?;
        let request = Request {
            value: text("value")?,
            label: text("label")?,
            x: text("x")?,
            y: text("y")?,
            id: text("id")?,
            crs: options.optional("crs", |given, role| crs(given, role, scope))?,
            encoding: text("encoding")?,
            dates: date_order.map(|order| Request::DATE_ORDERS[order].into()),
            fill: constant("fill")?,
            missing: constant("missing")?,
            along_grid: options
                .optional("along", |given, role| scope.choice(given, role, &["earth", "grid"]))?
                .map(|choice| choice == 1),
            log: options.optional("transform", |given, role| scope.choice(given, role, &["log"]))?.is_some(),
            may_count: kind == DataKind::Points
                && scope.program.declarations().all(|(_, found)| found.observed() != Some(&name.text)),
            selections: conditions.iter().map(|condition| selection(condition, scope)).collect::<Result<_>>()?,
            ..entry.swapped.clone().unwrap_or_else(|| Request::new(declared))
        };
        let number = scope.numbers.get(name.text.as_str());
        Ok(Self {
            name: name.text.clone(),
            kind,
            request,
            description: entry.statement.comment.clone(),
            span: reader.span.clone(),
            contents: Arc::new(number.map_or_else(OnceLock::new, |number| Ok(Contents::Number(number.clone())).into())),
            on_cells: Arc::default(),
        })
    }
}

pub(super) fn file_path(formula: &Formula, role: &str, entry: &Entry, scope: &Scope) -> Result<PathBuf> {
    match scope.text(formula, role)? {
        name if name.is_empty() => Err(Diagnostic::input(format!("{role} is empty"))
            .at(&formula.span)
            .hint("give a path from the model's folder")),
        name => Ok(entry.directory.join(name)),
    }
}

pub(super) fn crs(formula: &Formula, role: &str, scope: &Scope) -> Result<Crs> {
    Crs::parse(&scope.text(formula, role)?).map_err(|error| error.at(&formula.span))
}

fn selection(Condition { column, value }: &Condition, scope: &Scope) -> Result<Selection> {
    let role = "a value after `where`";
    let found = scope.value(value).map_err(|error| match &value.kind {
        FormulaKind::Name(name) => error.hint(format!("if it is a text, put it in quotes: `\"{name}\"`")),
        _ => error,
    })?;
    let choice = match found {
        Value::Number(_) => Choice::Number(scope.constant(value, role)?),
        Value::Text(text) => Choice::Text(text),
        Value::NumberRange(low, high) => Choice::NumberRange(low, high),
        Value::TextRange(low, high) => Choice::TextRange(low, high),
        other => {
            let error = mismatch(value, role, "a number, a text or a range", &other);
            return Err(error.hint("put in quotes what the file has, as in `\"TRUE\"`"));
        }
    };
    let span = Span { source: column.span.source.clone(), range: column.span.range.start..value.span.range.end };
    Ok(Selection { name: column.text.clone(), choice, span: Some(span) })
}
