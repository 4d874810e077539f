//! What a scenario is judged by: a weighted mean of one species, over the domain or over regions.

use std::collections::BTreeMap;
use std::path::Path;

use super::Repeats;
use super::inventory::{Inventory, Item};
use crate::data::{Request, Shapes, read_shapes};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;
use crate::model::{Contents, DataKind, Model};

/// Cells and their weights, which add up to one. Empty where there is nothing to weigh.
/// The cells of each chosen repeat are counted on from those of the one before.
pub(super) type CellWeights = Vec<(usize, f64)>;

pub(crate) struct Exposure {
    pub repeats: Repeats,
    /// One for each of those.
    pub copies: Vec<Measured>,
    /// The name of the data set that gives the weights. Without one, they are the cells' volumes.
    pub weighted_by: Option<String>,
    pub notes: Vec<Diagnostic>,
    pub(super) whole: CellWeights,
    /// With amounts as their values.
    items: Vec<Item>,
    at_points: bool,
}

/// The species in one repeat.
pub(crate) struct Measured {
    pub species: usize,
    /// The `observe` whose offset is added to it, if it is observed.
    pub observation: Option<usize>,
}

impl Exposure {
    /// `species` defaults to the first that is observed.
    pub fn new(model: &Model, species: Option<&str>, weighted_by: Option<&str>, repeats: &Repeats) -> Result<Self> {
        let (dynamics, domain) = (&model.dynamics, &model.inputs.domain);
        let names: Vec<_> = dynamics.species_of(0).map(|species| dynamics.species[species].name.as_str()).collect();
        let species = match species {
            None => dynamics.observations[0].species,
            Some(name) => names.iter().position(|known| *known == name).ok_or_else(|| {
                Diagnostic::input(format!("the model has no species `{name}`")).suggest(name, "species", &names)
            })?,
        };
        let measured = |(repeat, _)| {
            let species = dynamics.species_of(repeat).start + species;
            Measured { species, observation: dynamics.observations.iter().position(|seen| seen.species == species) }
        };
        let (copies, mut notes) = (Vec::from_iter(repeats.with_inputs(model).into_iter().map(measured)), Vec::new());
        let (items, at_points) = match weighted_by {
            Some(data) => amounts(Inventory::new(model, data, repeats)?, &mut notes)?,
            None => {
                let cells = domain.volumes.iter().zip(&domain.centres).enumerate();
                let of_turn =
                    |turn| cells.clone().map(move |(cell, (&value, &position))| Item { turn, cell, position, value });
                ((0..copies.len()).flat_map(of_turn).collect(), false)
            }
        };
        let (repeats, weighted_by) = (repeats.clone(), weighted_by.map(String::from));
        Ok(Self { repeats, copies, weighted_by, notes, whole: normalised(items.iter(), domain), items, at_points })
    }

    /// The weights of each region. Points count where they lie, and cells where their centres do. A region too small to hold
    /// a centre takes the cell at its middle.
    pub(super) fn within(&self, shapes: &Shapes, domain: &Domain) -> Vec<CellWeights> {
        let members = shapes.members(self.items.iter().map(|item| item.position), domain);
        let weights = shapes.regions.iter().zip(members).map(|(region, mut items)| {
            if items.is_empty() && !self.at_points && domain.as_graph().is_none_or(|graph| !graph.areas.is_empty()) {
                let in_each_repeat = |cell| (cell..self.items.len()).step_by(domain.cell_count());
                items.extend(shapes.middle_cell(region, domain).into_iter().flat_map(in_each_repeat));
            }
            normalised(items.into_iter().map(|item| &self.items[item]), domain)
        });
        weights.collect()
    }
}

fn amounts(inventory: Inventory, notes: &mut Vec<Diagnostic>) -> Result<(Vec<Item>, bool)> {
    let (data, at_points, mut items) = (inventory.name(), inventory.is_points(), inventory.items.clone());
    if let Some(place) = items.iter().position(|item| item.value < 0.0).map(|index| inventory.place(index)) {
        return Err(Diagnostic::input(format!("`{data}` is negative at {place}, so it cannot be a weight"))
            .hint("if that number means no data, declare it with `missing =`"));
    }
    let missing = items.iter().filter(|item| item.value.is_nan()).count();
    if missing > 0 {
        notes.push(Diagnostic::note(format!(
            "`{data}` lacks {missing} of its {} values, which get no weight",
            items.len()
        )));
    }
    items.iter_mut().filter(|_| !at_points).for_each(|item| item.value *= inventory.domain.volumes[item.cell]);
    if !items.iter().any(|item| item.value > 0.0) {
        return Err(Diagnostic::input(format!(
            "`{data}` is zero or missing in all of the domain, so it cannot be a weight"
        )));
    }
    Ok((items, at_points))
}

/// Every repeat that has any weight counts alike.
fn normalised<'a>(items: impl Iterator<Item = &'a Item>, domain: &Domain) -> CellWeights {
    let (mut cells, mut totals) = (BTreeMap::new(), BTreeMap::new());
    items
        .filter(|item| item.value > 0.0)
        .for_each(|item| *cells.entry((item.turn, item.cell)).or_insert(0.0) += item.value);
    cells.iter().for_each(|((turn, _), amount)| *totals.entry(*turn).or_insert(0.0) += amount);
    let weight = |((turn, cell), amount): ((usize, usize), f64)| {
        (turn * domain.cell_count() + cell, amount / totals[&turn] / totals.len() as f64)
    };
    cells.into_iter().map(weight).collect()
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
