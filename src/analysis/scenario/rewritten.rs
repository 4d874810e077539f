//! A model that was compiled again from other data, or that has new members, in the terms of the fitted one.

use super::influence::{at_stations, expressions};
use super::newcomers::Roster;
use super::station_offset;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::{Dynamics, Model};

pub(super) struct Rewritten {
    /// It has its own parameters, and the fitted model's observed values.
    pub dynamics: Dynamics,
    pub roster: Roster,
    /// The data sets that were read again.
    pub data: Vec<String>,
    pub changes_operator: bool,
}

impl Rewritten {
    pub fn new(changed: &Model, fitted: &Model, data: Vec<String>) -> Result<Self> {
        if changed.inputs.domain.centres != fitted.inputs.domain.centres {
            return Err(Diagnostic::input(
                "the new file changes the cells of the domain, so the two worlds cannot be compared",
            )
            .hint("declare the mask as a data set of its own"));
        }
        let roster = Roster::new(changed, fitted);
        let (own, fitted) = (&*changed.dynamics, &*fitted.dynamics);
        let observed = |dynamics: &Dynamics| {
            Vec::from_iter(dynamics.observations.iter().map(|seen| dynamics.observation_label(seen)))
        };
        if observed(own) != observed(fitted) {
            return Err(Diagnostic::input("the change alters which repeats or data sets are observed")
                .hint("a scenario changes what drives the process; declare that as a data set of its own"));
        }
        let translated = at_stations(own).map(|(_, part)| roster.translate(part, &[]));
        if let Some((_, (index, _))) = translated.zip(at_stations(fitted)).find(|(new, (_, old))| new != *old) {
            return Err(station_offset(&data.join("` or `"), &fitted.observations[index]));
        }
        // Sharing the fitted model's domain lets the changed one reuse its factorisations.
        let mut dynamics = Dynamics {
            domain: fitted.domain.clone(),
            parameter_names: fitted.parameter_names.clone(),
            observations: fitted.observations.clone(),
            ..own.clone()
        };
        let pairs = dynamics.observations.iter_mut().zip(&own.observations);
        pairs.for_each(|(seen, own)| seen.offset_on_cells.clone_from(&own.offset_on_cells));
        let changes_operator = !roster.translated(dynamics.clone(), &[]).has_operator_of(fitted);
        Ok(Self { dynamics, roster, data, changes_operator })
    }
}

impl Roster {
    /// The process in the fitted model's parameters.
    pub(super) fn translated(&self, mut world: Dynamics, values: &[f64]) -> Dynamics {
        for found in expressions(&mut world) {
            *found.expression = self.translate(found.expression, values);
        }
        world
    }
}
