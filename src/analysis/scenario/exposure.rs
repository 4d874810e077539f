//! What a scenario is judged by: a weighted mean of one species, over the domain or over regions.

use std::collections::BTreeMap;
use std::path::Path;

use super::inventory::{Inventory, Item};
use crate::data::{Request, Shapes, read_shapes};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;
use crate::model::{Contents, DataKind, Model};

/// Cells and their weights, which add up to one. Empty where there is nothing to weigh.
pub(super) type CellWeights = Vec<(usize, f64)>;

pub(crate) struct Exposure {
    pub species: usize,
    /// The `observe` whose offset is added to the species, if it is observed.
    pub observation: Option<usize>,
    /// The name of the data set that gives the weights. Without one, they are the cells' volumes.
    pub weighted_by: Option<String>,
    pub notes: Vec<Diagnostic>,
    pub(super) whole: CellWeights,
    /// With amounts as their values.
    items: Vec<Item>,
    at_points: bool,
}

impl Exposure {
    /// `species` defaults to the first that is observed.
    pub fn new(model: &Model, species: Option<&str>, weighted_by: Option<&str>) -> Result<Self> {
        let (dynamics, domain) = (&model.dynamics, &model.inputs.domain);
        let names: Vec<_> = dynamics.species.iter().map(|species| species.name.as_str()).collect();
        let species = match species {
            None => dynamics.observations[0].species,
            Some(name) => names.iter().position(|known| *known == name).ok_or_else(|| {
                Diagnostic::input(format!("the model has no species `{name}`")).suggest(name, "species", &names)
            })?,
        };
        let mut notes = Vec::new();
        let (items, at_points) = match weighted_by {
            Some(data) => amounts(model, data, &mut notes)?,
            None => {
                let cells = domain.volumes.iter().zip(&domain.centres).enumerate();
                (cells.map(|(cell, (&value, &position))| Item { cell, position, value }).collect(), false)
            }
        };
        Ok(Self {
            species,
            observation: dynamics.observations.iter().position(|observation| observation.species == species),
            weighted_by: weighted_by.map(String::from),
            notes,
            whole: normalised(items.iter()),
            items,
            at_points,
        })
    }

    /// The weights of each region. Points count where they lie, and cells where their centres do. A region too small to hold
    /// a centre takes the cell at its middle.
    pub(super) fn within(&self, shapes: &Shapes, domain: &Domain) -> Vec<CellWeights> {
        let members = shapes.members(self.items.iter().map(|item| item.position), domain);
        let weights = shapes.regions.iter().zip(members).map(|(region, mut items)| {
            if items.is_empty() && !self.at_points && domain.as_graph().is_none_or(|graph| !graph.areas.is_empty()) {
                items.extend(shapes.middle_cell(region, domain));
            }
            normalised(items.into_iter().map(|item| &self.items[item]))
        });
        weights.collect()
    }
}

fn amounts(model: &Model, data: &str, notes: &mut Vec<Diagnostic>) -> Result<(Vec<Item>, bool)> {
    let Inventory { mut items, points, domain, .. } = Inventory::new(model, data)?;
    let place = |index: usize| points.map_or_else(|| domain.describe_cell(index), |points| points.place(index));
    if let Some(index) = items.iter().position(|item| item.value < 0.0) {
        return Err(Diagnostic::input(format!("`{data}` is negative at {}, so it cannot be a weight", place(index)))
            .hint("if that number means no data, declare it with `missing =`"));
    }
    let missing = items.iter().filter(|item| item.value.is_nan()).count();
    if missing > 0 {
        notes.push(Diagnostic::note(format!(
            "`{data}` lacks {missing} of its {} values, which get no weight",
            items.len()
        )));
    }
    items.iter_mut().filter(|_| points.is_none()).for_each(|item| item.value *= domain.volumes[item.cell]);
    if !items.iter().any(|item| item.value > 0.0) {
        return Err(Diagnostic::input(format!(
            "`{data}` is zero or missing in all of the domain, so it cannot be a weight"
        )));
    }
    Ok((items, points.is_some()))
}

fn normalised<'a>(items: impl Iterator<Item = &'a Item>) -> CellWeights {
    let mut cells = BTreeMap::new();
    items.filter(|item| item.value > 0.0).for_each(|item| *cells.entry(item.cell).or_insert(0.0) += item.value);
    let total: f64 = cells.values().sum();
    cells.into_iter().map(|(cell, amount)| (cell, amount / total)).collect()
}

impl Model {
    /// The `shapes` declared under this name, or else the file of shapes at this path from `directory`.
    pub fn shapes(&self, name: &str, directory: &Path) -> Result<Shapes> {
        let path = directory.join(name);
        match self.inputs.set(name) {
            Ok(set) => match self.inputs.contents(name)? {
                Contents::Shapes(shapes) => Ok(shapes.clone()),
                _ => Err(Diagnostic::input(format!("`{name}` is `{}` data, not `shapes`", set.kind.name()))),
            },
            Err(_) if path.is_file() => read_shapes(&Request::new(path))?.on(&self.inputs.domain),
            Err(_) => Err(Diagnostic::input(format!("`{name}` is neither a data set of the model nor a file"))
                .suggest(name, "`shapes` in the model", &self.shape_names())),
        }
    }

    pub fn shape_names(&self) -> Vec<&str> {
        self.inputs.sets.iter().filter(|set| set.kind == DataKind::Shapes).map(|set| set.name.as_str()).collect()
    }
}
