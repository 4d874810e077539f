//! What would change if the sources or other data were different.
//!
//! A [`Scenario`] is a changed world. An [`Exposure`] says what is measured in it. A [`Forecast`] compares the
//! two worlds at the same draws of the parameters.

mod change;
mod draw;
mod edit;
mod exposure;
mod file;
mod forecast;
mod influence;
mod inventory;
mod newcomers;
mod reductions;
mod repeats;
mod rewritten;
#[cfg(test)]
mod tests;

pub(crate) use exposure::Exposure;
pub(crate) use file::ScenarioFile;
pub(crate) use forecast::{FieldChange, Forecast, Outcome, Question, Reduction};
pub(crate) use inventory::{each_source, point_sources};
pub(crate) use repeats::Repeats;

use crate::diagnostic::{Diagnostic, Result};
use crate::model::{DataKind, Dynamics, Expression, Model, Observation, Patchwork};
use draw::Draw;
use edit::Edit;
use influence::{at_stations, expressions, reads, uses};
use rewritten::Rewritten;

pub(crate) struct Scenario {
    pub name: String,
    /// What it does, in words.
    pub changes: Vec<String>,
    /// About the files that it swaps in, and the members that it adds.
    notes: Vec<Diagnostic>,
    /// The one source that it changes, when sources are ranked.
    pub source: Option<PointSource>,
    /// `None` if the edits apply to the fitted model as it is.
    rewritten: Option<Box<Rewritten>>,
    /// In the order of their repeats.
    edits: Vec<Edit>,
}

#[derive(Clone, Copy)]
pub(crate) struct PointSource {
    pub position: [f64; 2],
    pub cell: usize,
    /// The mean over the chosen repeats.
    pub amount: f64,
    /// How much of the amount the scenario takes away.
    cut: f64,
}

impl Scenario {
    /// The changed world at one draw, in the fitted model's parameters.
    fn world(&self, fitted: &Dynamics, draw: &Draw) -> Dynamics {
        let roster = self.rewritten.as_ref().map(|rewritten| &rewritten.roster);
        let mut world = self.rewritten.as_ref().map_or(fitted, |rewritten| &rewritten.dynamics).clone();
        let of_added = |rows: &Patchwork, index| {
            roster.map_or(Expression::Constant(f64::NAN), |roster| roster.scale_of_added(rows, index))
        };
        let mut all = expressions(&mut world);
        for edit in &self.edits {
            let apply = edit.applier(of_added);
            for found in all.iter_mut().filter(|found| found.repeat == edit.repeat) {
                *found.expression = apply(found.expression);
            }
        }
        draw.with_latents(match roster {
            Some(roster) => roster.translated(world, &roster.values(draw)),
            None => world,
        })
    }

    fn edits_in(&self, repeat: usize) -> &[Edit] {
        let before = |repeat: usize| self.edits.partition_point(|edit| edit.repeat < repeat);
        &self.edits[before(repeat)..before(repeat + 1)]
    }

    /// The names of the data sets that differ, some of them more than once.
    fn data(&self) -> impl Iterator<Item = &str> {
        let swapped = self.rewritten.iter().flat_map(|rewritten| &rewritten.data);
        swapped.map(String::as_str).chain(self.edits.iter().map(Edit::data))
    }
}

/// Refuses a change that could have no effect, or whose effect is not known on every cell.
fn check_changeable(model: &Model, data: &str) -> Result<()> {
    let has_members = |data: &str| model.parameters.iter().flat_map(|one| &one.member).any(|member| member.per == data);
    let is_used = |data: &str| model.data_files.iter().any(|file| file.used && file.name == data);
    let is_observed = |data: &str| model.dynamics.observations.iter().any(|seen| seen.data == data);
    // A number and a group's classes leave no name in the expressions.
    let acts = |data: &str| match model.inputs.set(data).map(|set| set.kind) {
        Ok(DataKind::Number) => is_used(data),
        _ if has_members(data) && !is_observed(data) => true,
        _ => uses(&model.dynamics, &[data]).iter().any(|found| found.role.moves_the_mean()),
    };
    model.inputs.set(data)?;
    if let Some((index, _)) = at_stations(&model.dynamics).find(|(_, part)| reads(part, data)) {
        return Err(station_offset(data, &model.dynamics.observations[index]));
    }
    if acts(data) {
        return Ok(());
    }
    let others = model.inputs.sets.iter().map(|set| &set.name).filter(|name| acts(name));
    Err(Diagnostic::input(format!("`{data}` does not act on the model's mean, so changing it changes nothing"))
        .suggest(data, "data sets that do", &others.collect::<Vec<_>>()))
}

/// Refuses to scale, remove or add to data that can only be read again as a whole.
fn check_editable(model: &Model, data: &str) -> Result<()> {
    check_changeable(model, data)?;
    let found = uses(&model.dynamics, &[data]);
    let mut is_folded = |operand: &Expression| matches!(operand, Expression::Patchwork(own) if own.written.mentions(data) && own.amounts.as_deref() != Some(data));
    let cause = if model.inputs.set(data)?.kind == DataKind::Number {
        "is a `number`, which is worked into the equations as they are compiled"
    } else if found.iter().any(|found| found.expression.any_operand(&mut is_folded)) {
        "is worked into a group's value for each row as the model is compiled"
    } else if found.iter().all(|found| !found.role.moves_the_mean()) {
        "only says where the members of a group apply"
    } else {
        return Ok(());
    };
    Err(Diagnostic::input(format!("`{data}` {cause}, so it cannot be scaled, removed or added to"))
        .hint("a scenario file can read it from another `file`, or with another `where`"))
}

fn station_offset(data: &str, observation: &Observation) -> Diagnostic {
    Diagnostic::input(format!("`{data}` is in an offset that is known only at the stations"))
        .related(&observation.span, "this offset")
        .hint("a scenario needs it on every cell: read its covariates as `field` data, and keep latent fields apart")
}
