//! A data set as a list of sources: the rows of `points`, or the cells of a `field`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::influence::{Role, uses};
use super::{Edit, PointSource, Repeats, Scenario, check_editable};
use crate::data::{Points, Selection};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Domain, rounded};
use crate::model::{Contents, DataKind, Field, Model};

const MOST_SCENARIOS: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Item {
    /// Which of the chosen repeats it is in.
    pub turn: usize,
    pub cell: usize,
    pub position: [f64; 2],
    /// As the model reads it: an amount for points, and an amount for each unit of volume for a field.
    pub value: f64,
}

pub(super) struct Inventory<'a> {
    pub domain: &'a Domain,
    /// Repeat after repeat.
    pub items: Vec<Item>,
    /// The values are logarithms of those in the file.
    pub logarithms: bool,
    turns: Vec<Turn<'a>>,
    /// For points, the items in each turn and cell.
    sharing: HashMap<(usize, usize), Vec<usize>>,
}

/// The data set in one repeat.
struct Turn<'a> {
    repeat: usize,
    points: Option<&'a Points>,
    original: Arc<Field>,
    /// Its first item.
    first: usize,
}

impl<'a> Inventory<'a> {
    pub fn new(model: &'a Model, data: &str, repeats: &Repeats) -> Result<Self> {
        let (domain, logarithms) = (model.inputs.domain.as_ref(), model.inputs.set(data)?.request.log);
        let (mut items, mut turns, mut sharing) = (Vec::new(), Vec::new(), HashMap::<_, Vec<_>>::new());
        for (turn, (repeat, inputs)) in repeats.with_inputs(model).into_iter().enumerate() {
            let (original, first) = (inputs.on_cells(data)?, items.len());
            let points = if let Contents::Points(points) = inputs.contents(data)? { Some(points) } else { None };
            if let Some(points) = points {
                for point in &points.points {
                    sharing.entry((turn, point.cell)).or_default().push(items.len());
                    items.push(Item { turn, cell: point.cell, position: point.position, value: point.value });
                }
            } else {
                let cells = original.values.iter().zip(&domain.centres).enumerate();
                items.extend(cells.map(|(cell, (&value, &position))| Item { turn, cell, position, value }));
            }
            turns.push(Turn { repeat, points, original, first });
        }
        Ok(Self { domain, items, logarithms, turns, sharing })
    }

    pub fn name(&self) -> &str {
        &self.turns[0].original.name
    }

    pub fn repeat_count(&self) -> usize {
        self.turns.len()
    }

    pub fn is_points(&self) -> bool {
        self.turns[0].points.is_some()
    }

    pub fn has_labels(&self) -> bool {
        self.turns[0].points.is_some_and(Points::has_labels) || self.domain.as_graph().is_some()
    }

    /// The points that an item is among, and its index there.
    fn row(&self, index: usize) -> Option<(&Points, usize)> {
        let turn = &self.turns[self.items[index].turn];
        Some((turn.points?, index - turn.first))
    }

    pub fn label(&self, index: usize) -> String {
        match (self.row(index), self.domain.as_graph()) {
            (Some((points, row)), None) => points.label(row),
            (Some((points, row)), Some(_)) if points.has_labels() => points.label(row),
            (_, Some(graph)) => graph.ids[self.items[index].cell].clone(),
            (None, None) => self.domain.describe_cell(self.items[index].cell),
        }
    }

    /// Its file and row, or its cell, for messages.
    pub fn place(&self, index: usize) -> String {
        self.row(index)
            .map_or_else(|| self.domain.describe_cell(self.items[index].cell), |(points, row)| points.place(row))
    }

    /// The points that meet a condition. It is an error if none does in any repeat.
    pub fn matching(&self, selection: Selection) -> Result<Vec<usize>> {
        let (selections, mut found, mut fault) = ([selection], Vec::new(), None);
        for (points, first) in self.turns.iter().filter_map(|turn| Some((turn.points?, turn.first))) {
            match points.matching(&selections) {
                Ok(rows) => found.extend(rows.into_iter().map(|row| first + row)),
                Err(error) if error.is_absence() => _ = fault.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        fault.filter(|_| found.is_empty()).map_or(Ok(found), Err)
    }

    /// In the file's own unit, times the volume for a field, and shared out over the repeats.
    fn amount(&self, index: usize) -> f64 {
        let Item { cell, value, .. } = self.items[index];
        let value = if self.logarithms { value.exp() } else { value } / self.turns.len() as f64;
        if self.is_points() { value } else { value * self.domain.volumes[cell] }
    }

    /// The value that the model would read if the file's were multiplied by `factor`.
    pub fn scaled(&self, value: f64, factor: f64) -> Result<f64> {
        let name = self.name();
        if !(factor >= 0.0 && factor.is_finite()) {
            return Err(Diagnostic::input(format!("the scale is {factor}, but must be zero or more"))
                .hint("it is the share that remains: 0.2 is a cut of 80%"));
        }
        if self.logarithms && factor == 0.0 {
            return Err(Diagnostic::input(format!("`{name}` is read as logarithms, so it cannot be brought to zero"))
                .hint("give a scale above zero"));
        }
        Ok(if self.logarithms { value + factor.ln() } else { value * factor })
    }

    /// One for each repeat that is touched. Sources are added in all.
    pub fn edits(&self, changed: &BTreeMap<usize, f64>, added: &[(usize, f64)]) -> Vec<Edit> {
        let edits = (0..self.turns.len()).map(|turn| self.edit(turn, changed, added));
        edits.filter(|edit| !edit.cells.is_empty()).collect()
    }

    /// Each cell that is touched is summed afresh, since a subtraction could leave it a hair below zero.
    fn edit(&self, turn: usize, changed: &BTreeMap<usize, f64>, added: &[(usize, f64)]) -> Edit {
        let (&Turn { repeat, first, ref original, .. }, volumes) = (&self.turns[turn], &self.domain.volumes);
        let value = |index: &usize| changed.get(index).copied().unwrap_or(self.items[*index].value);
        let density = |cell: usize| match self.is_points() {
            true => self.sharing.get(&(turn, cell)).into_iter().flatten().map(value).sum::<f64>() / volumes[cell],
            false => value(&(first + cell)),
        };
        let own = changed.range(first..).take_while(|(index, _)| self.items[**index].turn == turn);
        let added = Vec::from_iter(added.iter().map(|&(cell, amount)| (cell, amount / volumes[cell])));
        let mut cells = BTreeMap::new();
        for (cell, more) in own.clone().map(|(&index, _)| (self.items[index].cell, 0.0)).chain(added.clone()) {
            *cells.entry(cell).or_insert_with(|| density(cell)) += more;
        }
        let row = |(&index, value): (&usize, &f64)| (index - first, value / volumes[self.items[index].cell]);
        let rows = own.filter(|_| self.is_points()).map(row).collect();
        Edit { repeat, original: original.clone(), cells: cells.into_iter().collect(), rows, added }
    }

    /// The items of each source, the largest first. Rows with one label at one place, such as the stacks
    /// of one plant or its years, are one source.
    fn sources(&self) -> Vec<(f64, Vec<usize>)> {
        let mut sources: Vec<(f64, Vec<usize>)> = Vec::new();
        let (mut of_rows, mut of_cells) = (HashMap::new(), HashMap::new());
        for (index, item) in self.items.iter().enumerate().filter(|(_, item)| item.value.is_finite()) {
            let place = match self.is_points() {
                true => *of_rows.entry((self.label(index), item.position.map(f64::to_bits))).or_insert(sources.len()),
                false if self.amount(index) == 0.0 => continue,
                false => *of_cells.entry(item.cell).or_insert(sources.len()),
            };
            sources.resize(sources.len().max(place + 1), (0.0, Vec::new()));
            sources[place].0 += self.amount(index);
            sources[place].1.push(index);
        }
        sources.sort_by(|one, other| other.0.total_cmp(&one.0));
        sources
    }

    /// A label that several sources share gets its place added.
    fn distinct_names(&self, firsts: &[usize], wanted: usize) -> Vec<String> {
        let mut counts: HashMap<String, usize> = HashMap::new();
        firsts
            .iter()
            .filter(|_| self.is_points())
            .for_each(|&index| *counts.entry(self.label(index)).or_default() += 1);
        let name = |&index: &usize| {
            let (label, Item { cell, position, .. }) = (self.label(index), self.items[index]);
            if counts.get(&label).is_none_or(|count| *count == 1) {
                return label;
            }
            let parts = position[..self.domain.coordinate_names().len()].iter().map(|part| rounded(*part, 9));
            let place = self
                .domain
                .as_graph()
                .map_or_else(|| parts.collect::<Vec<_>>().join(", "), |graph| graph.ids[cell].clone());
            format!("{label} ({place})")
        };
        firsts.iter().take(wanted).map(name).collect()
    }
}

/// One scenario for each of the `top` largest sources of a data set, in which that source is scaled.
pub(crate) fn each_source(
    model: &Model,
    data: &str,
    top: Option<usize>,
    scale: f64,
    repeats: &Repeats,
) -> Result<Vec<Scenario>> {
    check_editable(model, data)?;
    let inventory = Inventory::new(model, data, repeats)?;
    let sources = inventory.sources();
    let count = top.unwrap_or(usize::MAX).min(sources.len());
    if count == 0 {
        return Err(Diagnostic::input(format!("`{data}` holds no source: it is zero or missing everywhere")));
    }
    if count > MOST_SCENARIOS {
        return Err(Diagnostic::input(format!(
            "`{data}` has {count} sources, and at most {MOST_SCENARIOS} are ranked"
        ))
        .hint("choose the largest with --top"));
    }
    let firsts: Vec<usize> = sources.iter().map(|(_, items)| items[0]).collect();
    let scenario = |(name, (amount, items)): (String, (f64, Vec<usize>))| {
        let scaled = items.iter().map(|&index| Ok((index, inventory.scaled(inventory.items[index].value, scale)?)));
        let Item { cell, position, .. } = inventory.items[items[0]];
        Ok(Scenario {
            name,
            changes: Vec::new(),
            notes: Vec::new(),
            source: Some(PointSource { position, cell, amount, cut: (1.0 - scale) * amount }),
            rewritten: None,
            edits: inventory.edits(&scaled.collect::<Result<_>>()?, &[]),
        })
    };
    inventory.distinct_names(&firsts, count).into_iter().zip(sources).map(scenario).collect()
}

/// The names of the `points` data that feed a source or an initial state.
pub(crate) fn point_sources(model: &Model) -> Vec<&str> {
    let feeds = |name: &&str| {
        uses(&model.dynamics, &[name]).iter().any(|found| matches!(found.role, Role::Source(_) | Role::Initial(_)))
    };
    model
        .inputs
        .sets
        .iter()
        .filter(|set| set.kind == DataKind::Points)
        .map(|set| set.name.as_str())
        .filter(feeds)
        .collect()
}
