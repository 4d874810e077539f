//! Checks the `domain` declaration, and builds its cells.

use super::arguments::Arguments;
use super::datasets::{DataKind, DataSet, explain_absence, file_path, named};
use super::grid;
use super::program::{Entry, GRAPH_FILES, Program};
use super::scope::{Scope, Space, bare_name};
use crate::data::{self, Request};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::{Domain, Face, GridSpec, MOST_CELLS};
use crate::memory;
use crate::syntax::{Call, Declaration, Formula, FormulaKind, Word};

/// A checked `domain`, before any file is read.
pub(super) struct Geometry {
    kind: Kind,
    pub span: Span,
}

enum Kind {
    Grid { spec: GridSpec, mask: Option<Word> },
    Mesh { outline: Word, max_edge: f64 },
    Graph { edges: Box<Request>, nodes: Option<Box<Request>> },
    Adjacency { regions: Word },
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
            _ => graph(entry, call, scope, data)?,
        };
        if !matches!(kind, Kind::Graph { .. }) && scope.program.graph_tables.iter().any(Option::is_some) {
            return Err(Diagnostic::input(
                "edges or nodes are given in memory, but this domain reads no table of them",
            )
            .at(&call.span)
            .hint("they stand in for the files of `domain graph(\"edges.csv\")`"));
        }
        Ok(Self { kind, span: call.span.clone() })
    }

    /// The files that only the domain names, each with a label.
    pub fn files(&self) -> Vec<(&'static str, &Request)> {
        let Kind::Graph { edges, nodes } = &self.kind else { return Vec::new() };
        GRAPH_FILES.into_iter().zip([&**edges].into_iter().chain(nodes.as_deref())).collect()
    }

    /// The data set that shapes the domain.
    pub fn data_set(&self) -> Option<&str> {
        match &self.kind {
            Kind::Grid { mask: Some(name), .. }
            | Kind::Mesh { outline: name, .. }
            | Kind::Adjacency { regions: name } => Some(&name.text),
            _ => None,
        }
    }

    /// The domain, and the warnings and notes about the files that shaped it.
    pub fn build(&self, data: &[DataSet]) -> Result<(Domain, Vec<Diagnostic>)> {
        let mut notes = Vec::new();
        let domain = self.cells(data, &mut notes).map_err(|error| error.at(&self.span))?;
        let span = self.data_set().map_or(Ok(&self.span), |name| named(data, name).map(|set| &set.span))?;
        Ok((domain, notes.into_iter().map(|note| note.at(span)).collect()))
    }

    fn cells(&self, data: &[DataSet], notes: &mut Vec<Diagnostic>) -> Result<Domain> {
        if let Kind::Grid { spec, mask } = &self.kind {
            require_room(spec, mask.is_some(), data.len())?;
        }
        let mut shapes = |name: &Word| {
            let set = named(data, &name.text)?;
            let shapes = data::read_shapes(&set.request).map_err(|error| set.blame(error))?;
            notes.extend_from_slice(&shapes.summary.notes);
            Ok::<_, Diagnostic>(shapes)
        };
        match &self.kind {
            Kind::Grid { spec, mask: None } => Domain::grid(spec),
            Kind::Grid { spec, mask: Some(mask) } => {
                let (whole, set) = (Domain::grid(spec)?, named(data, &mask.text)?);
                let keep = match set.kind {
                    DataKind::Shapes => shapes(mask)?.mask(&whole),
                    _ => data::read_field(&set.request, &whole).map(|field| {
                        notes.extend_from_slice(&field.summary.notes);
                        field.mask()
                    }),
                };
                whole.masked(&keep.map_err(|error| set.blame(error))?).map_err(|error| error.at(&mask.span))
            }
            Kind::Mesh { outline, max_edge } => data::mesh_domain(&shapes(outline)?, *max_edge),
            Kind::Adjacency { regions } => {
                let (domain, islands) = data::adjacency_domain(&shapes(regions)?)?;
                notes.extend(islands);
                Ok(domain)
            }
            Kind::Graph { edges, nodes } => data::graph_domain(edges, nodes.as_deref(), notes)
                .map_err(|error| self.files().into_iter().fold(error, |error, (_, file)| explain_absence(error, file))),
        }
    }
}

/// Refuses a grid whose cells, faces and data cannot fit in memory. One that is too large for any machine passes,
/// to be refused for that.
fn require_room(spec: &GridSpec, is_masked: bool, data_sets: usize) -> Result<()> {
    let (cells, axes) = (spec.nx.saturating_mul(spec.ny), 1 + usize::from(spec.y.is_some()));
    if cells > MOST_CELLS {
        return Ok(());
    }
    // A masked grid is cut from the whole one, and a data set is held as it was read and as expressions see it.
    let own = (3 * size_of::<f64>() + axes * size_of::<Face>()) * (1 + usize::from(is_masked));
    let each = own + data_sets.min(4) * 2 * size_of::<f64>();
    memory::require(cells as f64 * each as f64, &format!("a grid of {cells} cells, with its data,"))
}

fn grid(call: &Call, scope: &Scope, data: &[DataSet]) -> Result<Kind> {
    let options = Arguments::named(call, grid::OPTIONS)?;
    let spec = grid::spec(&options, scope)?;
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

fn graph(entry: &Entry, call: &Call, scope: &Scope, data: &[DataSet]) -> Result<Kind> {
    let (first, options) = Arguments::after_first(call, "\"edges.csv\"", &["nodes"])?;
    let hint = "declare `data districts = shapes(\"districts.shp\", label = \"code\")`, then `domain graph(districts)`";
    if matches!(&first.kind, FormulaKind::Name(name) if named(data, name).is_ok()) {
        if let Some(nodes) = options.get("nodes") {
            let error = Diagnostic::input("a graph of shapes takes no `nodes`").at(&nodes.span);
            return Err(
                error.hint("its nodes are the regions; for other volumes or weights, use tables of nodes and edges")
            );
        }
        let regions = data_of_kind(first, "the regions of a graph", &[DataKind::Shapes], hint, scope, data)?;
        return Ok(Kind::Adjacency { regions });
    }
    let path = |formula, role: &str| file_path(formula, role, entry, scope);
    let edges = path(first, "the file of edges")?;
    if edges.extension().is_some_and(|ending| ending == "shp" || ending == "geojson") {
        return Err(Diagnostic::input("this file holds shapes, and not edges").at(&first.span).hint(hint));
    }
    let [held_edges, held_nodes] = scope.program.graph_tables.clone();
    let nodes = held_nodes.or(options.optional("nodes", path)?.map(Request::new));
    Ok(Kind::Graph { edges: Box::new(held_edges.unwrap_or_else(|| Request::new(edges))), nodes: nodes.map(Box::new) })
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
