//! A graph from its files: edges as a table or a `.gal` list of neighbours, and a table of nodes.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::Request;
use super::columns::{Coordinates, id_column};
use super::table::{Table, is_missing};
use super::wording::excerpt;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain, Edge, Graph, MOST_CELLS, Nodes};

/// What a row of each table takes on its way into the graph, most of it in the indexes of ids and pairs.
const NODE_BYTES: usize = 300;
const EDGE_BYTES: usize = 150;

/// The nodes known so far. Without a table of them, every id that is mentioned makes one.
struct Roll {
    nodes: Nodes,
    index: HashMap<String, u32>,
    file: Option<String>,
}

pub(crate) fn graph_domain(edges: &Request, nodes: Option<&Request>, notes: &mut Vec<Diagnostic>) -> Result<Domain> {
    let file = nodes.map(Request::file);
    let nodes = nodes.map(|nodes| read_nodes(nodes, notes)).transpose()?.unwrap_or_default();
    let mut roll = Roll { index: Graph::index(&nodes.ids), nodes, file };
    let name = edges.file().to_lowercase();
    let is_gal = name.ends_with(".gal") || name.ends_with(".gal.gz");
    let mut edges = if is_gal { read_neighbours(edges, &mut roll)? } else { read_edges(edges, &mut roll, notes)? };
    if roll.nodes.ids.is_empty() || roll.nodes.ids.len() > MOST_CELLS {
        return Err(Diagnostic::input(format!(
            "the graph has {} nodes; it may have 1 to {MOST_CELLS}",
            roll.nodes.ids.len()
        )));
    }
    edges.retain(|edge| edge.from != edge.to);
    Ok(Domain::graph(roll.nodes, &edges))
}

impl Roll {
    fn node(&mut self, id: &str, place: impl Fn() -> String) -> Result<u32> {
        if let Some(node) = Graph::look_up(&self.index, id) {
            return Ok(node);
        }
        if id.is_empty() {
            return Err(Diagnostic::input(format!("{}: the id is missing", place())));
        }
        if let Some(file) = &self.file {
            let fault = Diagnostic::input(format!("{}: `{}` is not a node of `{file}`", place(), excerpt(id)));
            let fault = fault.suggest(id, "nodes", &self.nodes.ids);
            return Err(fault.hint("nodes are known by their column `id`, or without one by their row number from 0"));
        }
        let node = self.nodes.ids.len() as u32;
        self.index.insert(id.into(), node);
        if !id.starts_with('0') {
            self.index.entry(Graph::key(id).into_owned()).or_insert(node);
        }
        self.nodes.ids.push(id.into());
        self.nodes.volumes.push(1.0);
        Ok(node)
    }
}

/// A column that may be absent, and whose cells may be empty if `default` is zero.
fn amounts(table: &Table, name: &str, default: f64, valid: fn(f64) -> bool, rule: &str) -> Result<Vec<f64>> {
    let rows: Vec<_> = (0..table.row_count()).collect();
    let Some(column) = table.optional_column(name)? else { return Ok(vec![default; rows.len()]) };
    table.check_cells(column, &rows, true)?;
    let mut numbers =
        if default == 0.0 { table.numbers(column, &rows)? } else { table.complete_numbers(column, &rows)? };
    numbers.iter_mut().filter(|number| number.is_nan()).for_each(|number| *number = default);
    match numbers.iter().position(|&number| !valid(number)) {
        Some(row) => Err(table.fault(row, column, format!("the {name} is {}, but {rule}", numbers[row]))),
        None => Ok(numbers),
    }
}

fn read_nodes(request: &Request, notes: &mut Vec<Diagnostic>) -> Result<Nodes> {
    let table = Table::read(request, NODE_BYTES)?;
    notes.extend_from_slice(&table.notes);
    let rows: Vec<_> = (0..table.row_count()).collect();
    let mut ids: Vec<_> = rows.iter().map(usize::to_string).collect();
    if let Some(column) = id_column(&table, request)? {
        table.check_cells(column, &rows, false)?;
        let mut seen = HashMap::new();
        for &row in &rows {
            let id = table.name(row, column);
            if id.is_empty() {
                return Err(table.fault(row, column, "the id is missing"));
            }
            if let Some(first) = seen.insert(id, row) {
                return Err(table.fault(
                    row,
                    column,
                    format!("`{}` is also the id in row {}", excerpt(id), table.line(first)),
                ));
            }
            ids[row] = id.into();
        }
    }
    let coordinates = Coordinates::find(&table, request, 2, &Crs::Plane)?;
    let is_given = |found: &Coordinates| rows.iter().any(|&row| !is_missing(table.cell(row, found.columns[0])));
    let coordinates = coordinates.filter(is_given);
    Ok(Nodes {
        ids,
        volumes: amounts(&table, "volume", 1.0, |volume| volume.is_normal() && volume > 0.0, "it must be positive")?,
        outflows: amounts(&table, "outflow", 0.0, |flow| flow >= 0.0, "it cannot be negative")?,
        centres: coordinates.as_ref().map(|found| found.read(&table, &rows)).transpose()?,
        crs: coordinates.map(|found| found.crs).unwrap_or_default(),
    })
}

/// A pair listed both ways diffuses once, and carries both flows.
fn read_edges(request: &Request, roll: &mut Roll, notes: &mut Vec<Diagnostic>) -> Result<Vec<Edge>> {
    let table = Table::read(request, EDGE_BYTES)?;
    notes.extend_from_slice(&table.notes);
    let ends = [table.column("from")?, table.column("to")?];
    let all: Vec<_> = (0..table.row_count()).collect();
    ends.iter().try_for_each(|&column| table.check_cells(column, &all, false))?;
    let weights = amounts(&table, "weight", 1.0, |weight| weight >= 0.0, "it cannot be negative")?;
    let flows = amounts(&table, "flow", 0.0, |_| true, "")?;
    let (mut edges, mut rows) = (Vec::new(), HashMap::new());
    for (row, (&weight, &flow)) in weights.iter().zip(&flows).enumerate() {
        let mut node = |column| roll.node(table.name(row, column), || table.cell_place(row, column));
        let (from, to) = (node(ends[0])?, node(ends[1])?);
        let clash = |cause: &str, first: usize| {
            Diagnostic::input(format!("{}: {cause} row {}", table.place(row), table.line(first)))
        };
        match rows.entry((from, to)) {
            Entry::Occupied(first) => {
                return Err(clash("the edge repeats", *first.get()).hint("merge the two rows into one"));
            }
            Entry::Vacant(entry) => entry.insert(row),
        };
        match rows.get(&(to, from)).filter(|_| from != to) {
            None => edges.push(Edge { from, to, weight, flow }),
            Some(&first) if (weights[first] - weight).abs() > 1e-9 * weight => {
                return Err(clash(
                    &format!("the weight {weight} differs from the {} of the same pair in", weights[first]),
                    first,
                )
                .hint("diffusion is the same both ways; list the pair once, or with equal weights"));
            }
            Some(_) => edges.extend((flow != 0.0).then_some(Edge { from, to, weight: 0.0, flow })),
        }
    }
    Ok(edges)
}

/// A first line with the number of nodes, then for each its id, its number of neighbours, and their ids.
fn read_neighbours(request: &Request, roll: &mut Roll) -> Result<Vec<Edge>> {
    let (file, text) = (request.file(), request.text()?);
    let mut lines = text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
    let header: Vec<_> = lines.next().map(|(line, _)| line.split_whitespace().collect()).unwrap_or_default();
    let promised = header.get(usize::from(header.len() > 1)).and_then(|count| count.parse::<usize>().ok());
    let promised =
        promised.ok_or_else(|| Diagnostic::input(format!("`{file}` does not start with its number of nodes")))?;
    let mut lists = Vec::new();
    while let Some((text, line)) = lines.next() {
        let fault = |cause: &str| Diagnostic::input(format!("`{file}`, line {line}: {cause}"));
        let (id, count) = match text.split_whitespace().collect::<Vec<_>>()[..] {
            [id, count] => count.parse::<usize>().ok().map(|count| (id, count)),
            _ => None,
        }
        .ok_or_else(|| fault("expected an id and its number of neighbours"))?;
        let (neighbours, their_line) = if count > 0 { lines.next().unwrap_or(("", line)) } else { ("", line) };
        if neighbours.split_whitespace().count() != count {
            return Err(fault(&format!("the next line does not list the {count} neighbours promised here")));
        }
        lists.push((roll.node(id, || format!("`{file}`, line {line}"))?, neighbours, their_line));
    }
    if lists.len() != promised {
        return Err(Diagnostic::input(format!("`{file}` promises {promised} nodes, but lists {}", lists.len())));
    }
    roll.file.get_or_insert_with(|| file.to_string());
    let mut pairs = Vec::new();
    for (node, neighbours, line) in lists {
        for id in neighbours.split_whitespace() {
            let other = roll.node(id, || format!("`{file}`, line {line}"))?;
            pairs.push((node.min(other), node.max(other)));
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    Ok(pairs.into_iter().map(|(from, to)| Edge { from, to, weight: 1.0, flow: 0.0 }).collect())
}
