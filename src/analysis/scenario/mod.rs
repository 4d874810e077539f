//! What would change if the sources or other data were different.
//!
//! A [`Scenario`] is a changed world. An [`Exposure`] says what is measured in it. A [`Forecast`] compares the
//! two worlds at the same draws of the parameters.

mod change;
mod exposure;
mod file;
mod forecast;
mod influence;
mod inventory;
mod reductions;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use exposure::Exposure;
pub(crate) use file::ScenarioFile;
pub(crate) use forecast::{FieldChange, Forecast, Outcome, Question, Reduction};
pub(crate) use inventory::{each_source, point_sources};

use crate::diagnostic::{Diagnostic, Result};
use crate::model::{Dynamics, Field, Model};
use influence::Role;

pub(crate) struct Scenario {
    pub name: String,
    /// What it does, in words.
    pub changes: Vec<String>,
    /// About the files that it swaps in.
    notes: Vec<Diagnostic>,
    /// The one source that it changes, when sources are ranked.
    pub source: Option<PointSource>,
    /// The model with other files, if any were swapped.
    swapped: Option<(Arc<Dynamics>, Vec<String>)>,
    edits: Vec<Edit>,
}

#[derive(Clone, Copy)]
pub(crate) struct PointSource {
    pub position: [f64; 2],
    pub cell: usize,
    pub amount: f64,
    /// How much of the amount the scenario takes away.
    cut: f64,
}

/// New values for some cells of a data set.
struct Edit {
    original: Arc<Field>,
    cells: Vec<(usize, f64)>,
}

impl Scenario {
    fn world(&self, fitted: &Dynamics) -> Dynamics {
        let mut world = self.swapped.as_ref().map_or(fitted, |(dynamics, _)| dynamics).clone();
        for Edit { original, cells } in &self.edits {
            let mut values = original.values.clone();
            cells.iter().for_each(|&(cell, value)| values[cell] = value);
            influence::replace(&mut world, Field { name: original.name.clone(), values });
        }
        world
    }

    /// The names of the data sets that differ.
    fn data(&self) -> impl Iterator<Item = &String> {
        let swapped = self.swapped.iter().flat_map(|(_, names)| names);
        swapped.chain(self.edits.iter().map(|edit| &edit.original.name))
    }
}

/// Refuses a change that could have no effect, or whose effect is not known on every cell.
fn check_changeable(model: &Model, data: &str) -> Result<()> {
    let acts = |data: &str| influence::uses(&model.dynamics, data).iter().any(|(role, _)| *role != Role::Noise);
    model.inputs.set(data)?;
    if let Some(fault) = influence::unsupported(&model.dynamics, data) {
        return Err(Diagnostic::input(format!("a scenario cannot change `{data}`, since {fault}")));
    }
    let at_stations = model.dynamics.observations.iter().filter(|observation| observation.offset_on_cells.is_none());
    if let Some(observation) = at_stations.into_iter().find(|seen| seen.offset.mentions(data)) {
        return Err(Diagnostic::input(format!("`{data}` is in an offset that is known only at the stations"))
            .related(&observation.span, "this offset")
            .hint("a scenario needs it on every cell: read its covariates as `field` data"));
    }
    if acts(data) {
        return Ok(());
    }
    let others = model.inputs.sets.iter().map(|set| &set.name).filter(|name| acts(name));
    Err(Diagnostic::input(format!("`{data}` does not act on the model's mean, so changing it changes nothing"))
        .suggest(data, "data sets that do", &others.collect::<Vec<_>>()))
}
