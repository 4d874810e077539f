//! Checks the `domain` declaration, and builds its cells.

use std::path::PathBuf;

use super::arguments::Arguments;
use super::datasets::{DataKind, DataSet, crs, explain_absence, file_path, named};
use super::equations::number;
use super::program::{Entry, Program};
use super::scope::{Scope, Space, bare_name, mismatch};
use super::value::Value;
use crate::data;
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::{Crs, Domain, GridSpec};
use crate::syntax::{Call, Declaration, Formula, Word};

const GRID_OPTIONS: [&str; 10] = ["x", "y", "lon", "lat", "nx", "ny", "crs", "units", "periodic", "mask"];

/// A checked `domain`, before any file is read.
pub(super) struct Geometry {
    kind: Kind,
    pub span: Span,
}

enum Kind {
    Grid { spec: GridSpec, mask: Option<Word> },
    Mesh { outline: Word, max_edge: f64 },
    Graph { edges: PathBuf, nodes: Option<PathBuf> },
}

fn declaration(program: &Program) -> Result<(&Entry, &Call)> {
    let found = program.declarations().find_map(|(entry, declaration)| match declaration {
        Declaration::Domain(call) => Some((entry, call)),
        _ => None,
    });
    found.ok_or_else(|| {
        program
            .lacks("domain")
            .hint("say where the process lives: `domain grid(x = 0 .. 10, y = 0 .. 5, nx = 20, ny = 10)`")
    })
}

pub(super) fn space(program: &Program) -> Result<Space> {
    let (_, call) = declaration(program)?;
    let mut names = call.arguments.iter().filter_map(|argument| argument.name.as_ref());
    match call.function.text.as_str() {
        "grid" if names.any(|name| ["y", "lon", "lat", "ny"].contains(&name.text.as_str())) => Ok(Space::Surface),
        "grid" => Ok(Space::Line),
        "mesh" => Ok(Space::Surface),
        "graph" => Ok(Space::Graph),
        other => Err(Diagnostic::input(format!("there is no kind of domain called `{other}`"))
            .at(&call.function.span)
            .suggest(other, "kinds", &["grid", "mesh", "graph"])),
    }
}

impl Geometry {
    pub fn check(scope: &Scope, data: &[DataSet]) -> Result<Self> {
        let (entry, call) = declaration(scope.program)?;
        let kind = match call.function.text.as_str() {
            "grid" => grid(call, scope, data)?,
            "mesh" => mesh(call, scope, data)?,
            _ => {
                let (edges, options) = Arguments::after_first(call, "\"edges.csv\"", &["nodes"])?;
                let path = |formula, role: &str| file_path(formula, role, entry, scope);
                Kind::Graph { edges: path(edges, "the file of edges")?, nodes: options.optional("nodes", path)? }
            }
        };
        Ok(Self { kind, span: call.span.clone() })
    }

    /// The files that only the domain names, each with a label.
    pub fn files(&self) -> Vec<(&'static str, &PathBuf)> {
        let Kind::Graph { edges, nodes } = &self.kind else { return Vec::new() };
        [("domain edges", edges)].into_iter().chain(nodes.as_ref().map(|nodes| ("domain nodes", nodes))).collect()
    }

    /// The data set that shapes the domain.
    pub fn data_set(&self) -> Option<&str> {
        match &self.kind {
            Kind::Grid { mask: Some(name), .. } | Kind::Mesh { outline: name, .. } => Some(&name.text),
            _ => None,
        }
    }

    pub fn build(&self, data: &[DataSet]) -> Result<Domain> {
        let domain = match &self.kind {
            Kind::Grid { spec, mask: None } => Domain::grid(spec),
            Kind::Grid { spec, mask: Some(mask) } => Domain::grid(spec).and_then(|whole| {
                let set = named(data, &mask.text)?;
                let keep = match set.kind {
                    DataKind::Shapes => data::read_shapes(&set.request).and_then(|shapes| shapes.mask(&whole)),
                    _ => data::read_field(&set.request, &whole).map(|field| field.mask()),
                };
                whole.masked(&keep.map_err(|error| set.blame(error))?).map_err(|error| error.at(&mask.span))
            }),
            Kind::Mesh { outline, max_edge } => {
                let set = named(data, &outline.text)?;
                data::mesh_domain(&data::read_shapes(&set.request).map_err(|error| set.blame(error))?, *max_edge)
            }
            Kind::Graph { edges, nodes } => data::graph_domain(edges, nodes.as_deref())
                .map_err(|error| self.files().into_iter().fold(error, |error, (_, path)| explain_absence(error, path))),
        };
        domain.map_err(|error| error.at(&self.span))
    }
}

fn grid(call: &Call, scope: &Scope, data: &[DataSet]) -> Result<Kind> {
    let options = Arguments::named(call, &GRID_OPTIONS)?;
    let on_sphere = options.get("lon").or(options.get("lat")).is_some();
    if let Some(planar) = ["x", "y", "crs"].iter().find_map(|name| options.get(name)).filter(|_| on_sphere) {
        return Err(Diagnostic::input("a grid in `lon` and `lat` takes no `x`, `y` or `crs`")
            .at(&planar.span)
            .hint("use `lon` with `lat`, or else `x` with `y`, to which `crs` gives a projection"));
    }
    let [east, north] = if on_sphere { ["lon", "lat"] } else { ["x", "y"] };
    let is_line = scope.space == Space::Line;
    let x = extent(options.required(east)?, east, scope)?;
    let y = if is_line { None } else { Some(extent(options.required(north)?, north, scope)?) };
    let nx = count(options.required("nx")?, "`nx`", scope)?;
    let ny = if is_line { 1 } else { count(options.required("ny")?, "`ny`", scope)? };
    let projection = options.optional("crs", |given, role| crs(given, role, scope))?;
    let directions: &[&str] = if is_line { &["x"] } else { &["x", "y", "xy"] };
    let periodic = options.optional("periodic", |given, role| scope.choice(given, role, directions))?;
    let spec = GridSpec {
        x,
        y,
        nx,
        ny,
        crs: if on_sphere { Crs::LonLat } else { projection.unwrap_or_default() },
        unit_cells: options.optional("units", |given, role| scope.choice(given, role, &["cells"]))?.is_some(),
        periodic: ['x', 'y'].map(|axis| periodic.is_some_and(|choice| directions[choice].contains(axis))),
    };
    let mask = options.optional("mask", |given, role| {
        let hint = "name a data set, as in `data inside = field(\"inside.csv\")` and `mask = inside`";
        data_of_kind(given, role, &[DataKind::Field, DataKind::Shapes], hint, scope, data)
    })?;
    Ok(Kind::Grid { spec, mask })
}

fn mesh(call: &Call, scope: &Scope, data: &[DataSet]) -> Result<Kind> {
    let (outline, options) = Arguments::after_first(call, "SHAPES", &["max_edge"])?;
    let hint = "declare `data lake = shapes(\"lake.geojson\")`, then `domain mesh(lake, max_edge = ...)`";
    let outline = data_of_kind(outline, "the outline of a mesh", &[DataKind::Shapes], hint, scope, data)?;
    let formula = options.required("max_edge")?;
    let max_edge = scope.constant(formula, "`max_edge`")?;
    if max_edge <= 0.0 {
        let error = Diagnostic::input("`max_edge` must be positive").at(&formula.span);
        return Err(error.hint("it is the longest side that a triangle may have"));
    }
    Ok(Kind::Mesh { outline, max_edge })
}

fn data_of_kind(
    formula: &Formula,
    role: &str,
    kinds: &[DataKind],
    hint: &str,
    scope: &Scope,
    data: &[DataSet],
) -> Result<Word> {
    let name = bare_name(formula, role, hint)?;
    scope.data(&name)?;
    let kind = named(data, &name.text)?.kind;
    if !kinds.contains(&kind) {
        return Err(Diagnostic::input(format!("{role} cannot be `{}` data", kind.name())).at(&name.span).hint(hint));
    }
    Ok(name)
}

fn extent(formula: &Formula, axis: &str, scope: &Scope) -> Result<[f64; 2]> {
    match scope.value(formula)? {
        Value::NumberRange(low, high) if low < high => Ok([low, high]),
        Value::NumberRange(low, high) => {
            let hint = match axis {
                "lon" => "go from west to east; longitudes west of Greenwich are negative, and may also run past 180",
                _ => "put the smaller number first",
            };
            let message = format!("`{axis}` must increase, but it goes from {} to {}", number(low), number(high));
            Err(Diagnostic::input(message).at(&formula.span).hint(hint))
        }
        other => Err(mismatch(formula, &format!("`{axis}`"), "a range of numbers", &other)
            .hint(format!("give the two outer edges, as in `{axis} = 0 .. 10`"))),
    }
}

fn count(formula: &Formula, role: &str, scope: &Scope) -> Result<usize> {
    let value = scope.constant(formula, role)?;
    // `nx = 18.56 / 0.16` is whole but for rounding.
    if value.round() >= 1.0 && (value - value.round()).abs() <= 1e-9 * value {
        return Ok(value.round() as usize);
    }
    Err(Diagnostic::input(format!("{role} must be a whole number from 1, but it is {}", number(value)))
        .at(&formula.span)
        .hint("it is the number of cells, not their size"))
}
