//! A data set as a list of sources: the rows of `points`, or the cells of a `field`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::influence::{Role, uses};
use super::{Edit, PointSource, Scenario, check_changeable};
use crate::data::Points;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Domain, rounded};
use crate::model::{Contents, DataKind, Field, Model};

const MOST_SCENARIOS: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Item {
    pub cell: usize,
    pub position: [f64; 2],
    /// As the model reads it: an amount for points, and an amount for each unit of volume for a field.
    pub value: f64,
}

pub(super) struct Inventory<'a> {
    pub domain: &'a Domain,
    pub points: Option<&'a Points>,
    pub items: Vec<Item>,
    /// The values are logarithms of those in the file.
    pub logarithms: bool,
    original: Arc<Field>,
    /// For points, the items in each cell.
    sharing: HashMap<usize, Vec<usize>>,
}

impl<'a> Inventory<'a> {
    pub fn new(model: &'a Model, data: &str) -> Result<Self> {
        let (domain, original) = (model.inputs.domain.as_ref(), model.inputs.on_cells(data)?);
        let points = if let Contents::Points(points) = model.inputs.contents(data)? { Some(points) } else { None };
        let mut sharing: HashMap<_, Vec<_>> = HashMap::new();
        let items = match points {
            Some(points) => {
                let rows = points.points.iter();
                rows.clone().enumerate().for_each(|(index, point)| sharing.entry(point.cell).or_default().push(index));
                rows.map(|point| Item { cell: point.cell, position: point.position, value: point.value }).collect()
            }
            None => {
                let cells = original.values.iter().zip(&domain.centres).enumerate();
                cells.map(|(cell, (&value, &position))| Item { cell, position, value }).collect()
            }
        };
        Ok(Self { domain, points, items, logarithms: model.inputs.set(data)?.request.log, original, sharing })
    }

    pub fn name(&self) -> &str {
        &self.original.name
    }

    pub fn label(&self, index: usize) -> String {
        match (self.points, self.domain.as_graph()) {
            (Some(points), None) => points.label(index),
            (Some(points), Some(_)) if points.has_labels() => points.label(index),
            (_, Some(graph)) => graph.ids[self.items[index].cell].clone(),
            (None, None) => self.domain.describe_cell(index),
        }
    }

    /// In the file's own unit, and times the volume for a field.
    fn amount(&self, index: usize) -> f64 {
        let Item { cell, value, .. } = self.items[index];
        let value = if self.logarithms { value.exp() } else { value };
        if self.points.is_some() { value } else { value * self.domain.volumes[cell] }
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

    /// Each cell that is touched is summed afresh, since a subtraction could leave it a hair below zero.
    pub fn edit(&self, changed: &BTreeMap<usize, f64>, added: &[(usize, f64)]) -> Edit {
        let value = |index: &usize| changed.get(index).copied().unwrap_or(self.items[*index].value);
        let density = |cell: usize| match self.points {
            Some(_) => {
                self.sharing.get(&cell).into_iter().flatten().map(value).sum::<f64>() / self.domain.volumes[cell]
            }
            None => value(&cell),
        };
        let mut cells = BTreeMap::new();
        let touched = changed.keys().map(|&index| (self.items[index].cell, 0.0));
        for (cell, amount) in touched.chain(added.iter().copied()) {
            *cells.entry(cell).or_insert_with(|| density(cell)) += amount / self.domain.volumes[cell];
        }
        Edit { original: self.original.clone(), cells: cells.into_iter().collect() }
    }

    /// The items of each source, the largest first. Rows with one label at one place, such as the stacks
    /// of one plant, are one source.
    fn sources(&self) -> Vec<(f64, Vec<usize>)> {
        let mut sources: Vec<(f64, Vec<usize>)> = Vec::new();
        let mut known = HashMap::new();
        for (index, item) in self.items.iter().enumerate().filter(|(_, item)| item.value.is_finite()) {
            let place = match self.points {
                Some(_) => *known.entry((self.label(index), item.position.map(f64::to_bits))).or_insert(sources.len()),
                None if self.amount(index) == 0.0 => continue,
                None => sources.len(),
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
            .filter(|_| self.points.is_some())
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
pub(crate) fn each_source(model: &Model, data: &str, top: Option<usize>, scale: f64) -> Result<Vec<Scenario>> {
    check_changeable(model, data)?;
    let inventory = Inventory::new(model, data)?;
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
            swapped: None,
            edits: vec![inventory.edit(&scaled.collect::<Result<_>>()?, &[])],
        })
    };
    inventory.distinct_names(&firsts, count).into_iter().zip(sources).map(scenario).collect()
}

/// The names of the `points` data that feed a source or an initial state.
pub(crate) fn point_sources(model: &Model) -> Vec<&str> {
    let feeds = |name: &&str| {
        uses(&model.dynamics, name).iter().any(|(role, _)| matches!(role, Role::Source(_) | Role::Initial(_)))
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
