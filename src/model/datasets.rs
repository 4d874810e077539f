//! Checks the `data` declarations, and reads each file when it is first needed.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::Field;
use super::arguments::Arguments;
use super::geometry::{self, Geometry};
use super::program::{Entry, Program};
use super::scope::{Scope, mismatch};
use super::sources::{Overrides, Sources, absolute};
use super::value::Value;
use crate::data::{self, Choice, Request, Selection};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::{Crs, Domain};
use crate::syntax::{Call, Condition, Declaration, Formula, FormulaKind, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataKind {
    Field,
    Points,
    Shapes,
}

impl DataKind {
    const ALL: [Self; 3] = [Self::Field, Self::Points, Self::Shapes];

    pub fn name(self) -> &'static str {
        match self {
            Self::Field => "field",
            Self::Points => "points",
            Self::Shapes => "shapes",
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
        }
    }
}

/// A data set as it lies on the domain.
pub(crate) enum Contents {
    Field(data::Field),
    Points(data::Points),
    Shapes(data::Shapes),
}

impl Contents {
    pub fn summary(&self) -> &data::Summary {
        match self {
            Self::Field(field) => &field.summary,
            Self::Points(points) => &points.summary,
            Self::Shapes(shapes) => &shapes.summary,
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
    contents: OnceLock<Result<Contents>>,
    on_cells: OnceLock<Arc<Field>>,
}

/// A file that the model names.
#[derive(Clone, Debug)]
pub(crate) struct DataFile {
    /// The data set's name, or `NAME projection`, `NAME .msk` and the like, `domain edges` or `domain nodes`.
    pub name: String,
    /// Absolute.
    pub path: PathBuf,
    /// The likelihood depends on it. A file that is not used has not been opened, and may not exist.
    pub used: bool,
    /// It is read because it lies beside another, and is no ASCII grid's projection.
    pub is_sidecar: bool,
}

/// The domain, and the data sets on it.
pub(crate) struct Inputs {
    pub domain: Arc<Domain>,
    /// In the order of declaration.
    pub sets: Vec<DataSet>,
    geometry: Geometry,
    /// About the files that shaped the domain.
    domain_notes: Vec<Diagnostic>,
}

impl Inputs {
    /// Compiles the `domain` and the `data` of a model, and ignores the rest.
    pub fn load(sources: Sources, overrides: &Overrides) -> Result<Self> {
        let program = Program::load(sources, overrides)?;
        let scope = Scope::new(&program, geometry::space(&program)?, &[])?;
        let sets = DataSet::check_all(&scope)?;
        Self::open(Geometry::check(&scope, &sets)?, sets)
    }

    pub(super) fn open(geometry: Geometry, sets: Vec<DataSet>) -> Result<Self> {
        let (domain, domain_notes) = geometry.build(&sets)?;
        Ok(Self { domain: Arc::new(domain), sets, geometry, domain_notes })
    }

    /// The error for an unknown name suggests the known ones.
    pub fn set(&self, name: &str) -> Result<&DataSet> {
        named(&self.sets, name)
    }

    /// Reads the file, the first time.
    pub fn contents(&self, name: &str) -> Result<&Contents> {
        let set = self.set(name)?;
        let read = || match set.kind {
            DataKind::Field => data::read_field(&set.request, &self.domain).map(Contents::Field),
            DataKind::Points => data::read_points(&set.request, &self.domain).map(Contents::Points),
            DataKind::Shapes => data::read_shapes(&set.request)?.on(&self.domain).map(Contents::Shapes),
        };
        set.contents.get_or_init(read).as_ref().map_err(|error| set.blame(error.clone()))
    }

    /// The data set as expressions see it: one value a cell, NaN where missing, and points as amount over volume.
    pub fn on_cells(&self, name: &str) -> Result<Arc<Field>> {
        let set = self.set(name)?;
        if let Some(field) = set.on_cells.get() {
            return Ok(field.clone());
        }
        let values = match self.contents(name)? {
            Contents::Field(field) => field.values.clone(),
            Contents::Points(points) => points.density(&self.domain),
            Contents::Shapes(_) => {
                let error = Diagnostic::input(format!("`{name}` holds shapes, which have no values")).at(&set.span);
                return Err(error.hint("name `field` or `points` data"));
            }
        };
        Ok(set.on_cells.get_or_init(|| Arc::new(Field { name: name.to_owned(), values })).clone())
    }

    /// The warnings and notes about the domain, and the data sets that have been read so far.
    pub fn notes(&self) -> Vec<Diagnostic> {
        let read = self.sets.iter().filter_map(|set| Some((set, set.contents.get()?.as_ref().ok()?)));
        let of_sets = read.flat_map(|(set, it)| it.summary().notes.iter().map(|note| note.clone().at(&set.span)));
        let is_new = |note: &Diagnostic| self.domain_notes.iter().all(|known| known.message() != note.message());
        let distortion = self.domain.distortion().map(|warning| warning.at(&self.geometry.span));
        distortion.into_iter().chain(self.domain_notes.iter().cloned()).chain(of_sets.filter(is_new)).collect()
    }

    /// Every file on disk, with those that have been read so far marked as used.
    pub(super) fn files(&self) -> Vec<DataFile> {
        let file = |name: &str, path: &Path, used| DataFile {
            name: name.to_owned(),
            path: absolute(path),
            used,
            is_sidecar: false,
        };
        let is_used = |set: &DataSet| set.contents.get().is_some() || self.geometry.data_set() == Some(&set.name);
        let of_domain =
            self.geometry.files().into_iter().filter_map(|(name, table)| Some(file(name, table.on_disk()?, true)));
        let of_sets = self.sets.iter().filter_map(|set| Some(file(&set.name, set.request.on_disk()?, is_used(set))));
        let projection = |set: &DataSet| {
            Some(file(&format!("{} projection", set.name), &data::projection_file(&set.request)?, is_used(set)))
        };
        let sidecars = self.sets.iter().flat_map(|set| {
            set.request.sidecars().into_iter().map(move |(ending, path)| DataFile {
                is_sidecar: true,
                ..file(&format!("{} .{ending}", set.name), &path, is_used(set))
            })
        });
        of_domain.chain(of_sets).chain(self.sets.iter().filter_map(projection)).chain(sidecars).collect()
    }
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
        let sets = scope.program.declarations().filter_map(|(entry, declaration)| match declaration {
            Declaration::Data { name, reader, conditions } => Some(Self::check(entry, name, reader, conditions, scope)),
            _ => None,
        });
        sets.collect()
    }

    fn check(entry: &Entry, name: &Word, reader: &Call, conditions: &[Condition], scope: &Scope) -> Result<Self> {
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
            selections: conditions.iter().map(|condition| selection(condition, scope)).collect::<Result<_>>()?,
            ..entry.swapped.clone().unwrap_or_else(|| Request::new(declared))
        };
        Ok(Self {
            name: name.text.clone(),
            kind,
            request,
            description: entry.statement.comment.clone(),
            span: reader.span.clone(),
            contents: OnceLock::new(),
            on_cells: OnceLock::new(),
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
