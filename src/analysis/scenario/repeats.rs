//! The repeats that a scenario is judged over.

use std::collections::BTreeSet;

use crate::diagnostic::{Diagnostic, Result};
use crate::model::{Inputs, Model};

/// At least one, in order.
#[derive(Clone)]
pub(crate) struct Repeats(Vec<usize>);

impl Repeats {
    pub fn all(model: &Model) -> Self {
        Self((0..model.dynamics.repeat_count()).collect())
    }

    /// Each of `wanted` is a value, or a range `A .. B` from one value to another. None stands for all.
    pub fn chosen(model: &Model, wanted: &[String]) -> Result<Self> {
        let labels = &model.dynamics.repeats;
        let name = match &model.repeat {
            _ if wanted.is_empty() => return Ok(Self::all(model)),
            Some(name) => name,
            None => {
                return Err(Diagnostic::input("the model has no `repeat`, so there are none to choose from")
                    .hint("to read other rows of a table, give a scenario's change another `where`"));
            }
        };
        let find = |value: &str| {
            labels.iter().position(|label| label == value.trim()).ok_or_else(|| {
                let (first, last) = (&labels[0], &labels[labels.len() - 1]);
                Diagnostic::input(format!("the fit has no repeat with `{name}` = {}", value.trim()))
                    .hint(format!("it has {}, from {first} to {last}", labels.len()))
                    .hint("for the data of another one, give a scenario's change another `where`")
            })
        };
        let mut chosen = BTreeSet::new();
        for value in wanted {
            let (first, last) = value.split_once("..").unwrap_or((value, value));
            let (first, last) = (find(first)?, find(last)?);
            chosen.extend(first.min(last)..=first.max(last));
        }
        Ok(Self(chosen.into_iter().collect()))
    }

    /// Each, with its data.
    pub(super) fn with_inputs<'a>(&self, model: &'a Model) -> Vec<(usize, &'a Inputs)> {
        self.0.iter().map(|&repeat| (repeat, model.inputs_of(model.dynamics.species_of(repeat).start))).collect()
    }

    /// As in "for `year` = 2005". `None` without a `repeat`.
    pub fn describe(&self, model: &Model) -> Option<String> {
        let (name, labels) = (model.repeat.as_ref()?, &model.dynamics.repeats);
        let (first, last) = (self.0[0], self.0[self.0.len() - 1]);
        let values = Vec::from_iter(self.0.iter().map(|&repeat| labels[repeat].as_str()));
        Some(match values[..] {
            [only] => format!("for `{name}` = {only}"),
            _ if last - first + 1 == values.len() => {
                format!("on average over `{name}` = {} to {}", labels[first], labels[last])
            }
            _ => format!("on average over `{name}` = {}", values.join(", ")),
        })
    }
}
