//! Scenarios as a YAML file states them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use super::Scenario;
use super::change::{Change, Ledger};
use super::inventory::Inventory;
use crate::data::Written;
use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::model::{Dynamics, Model};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "`scenarios:` with a list under it")]
pub(crate) struct ScenarioFile {
    pub weights: Option<String>,
    pub species: Option<String>,
    scenarios: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a scenario with `name` and `changes`")]
struct Entry {
    name: String,
    changes: Vec<Change>,
}

impl ScenarioFile {
    /// `source` is the file's text, for errors to point into. Paths in it start from `directory`.
    pub fn scenarios(mut self, model: &Model, source: &Arc<Source>, directory: &Path) -> Result<Vec<Scenario>> {
        if self.scenarios.is_empty() {
            return Err(Diagnostic::input(format!("`{}` lists no scenario", source.name)));
        }
        let mut cursor = Cursor { source, offset: 0 };
        let mut scenarios: Vec<Scenario> = Vec::new();
        let written = Written::parse(source)?;
        for (entry, written) in self.scenarios.iter_mut().zip(written.items("scenarios")) {
            let name = cursor.clone().next("name");
            let spans: Vec<_> = entry.changes.iter().map(|_| cursor.next("data")).collect();
            let fault =
                |message: &str| point(Diagnostic::input(format!("the scenario \"{}\" {message}", entry.name)), &name);
            if entry.changes.is_empty() {
                return Err(fault("has no changes"));
            }
            if scenarios.iter().any(|earlier| earlier.name == entry.name) {
                return Err(fault("has the name of an earlier one"));
            }
            for ((change, written), span) in entry.changes.iter_mut().zip(written.items("changes")).zip(&spans) {
                change.spell(written).map_err(|error| point(error, span))?;
            }
            scenarios.push(entry.scenario(model, &spans, directory)?);
        }
        Ok(scenarios)
    }
}

/// Finds keys in the text one after another, since the parsed values do not know their places.
#[derive(Clone)]
struct Cursor<'a> {
    source: &'a Arc<Source>,
    offset: usize,
}

impl Cursor<'_> {
    /// The next `key:` outside a comment, to the end of its line.
    fn next(&mut self, key: &str) -> Option<Span> {
        let text = &self.source.text;
        let is_key = |&start: &usize| {
            let line = text[..start].rsplit('\n').next().unwrap_or("");
            !line.contains('#') && (line.trim().is_empty() || line.trim_end().ends_with(['-', '{', ',']))
        };
        let start =
            text[self.offset..].match_indices(&format!("{key}:")).map(|(at, _)| self.offset + at).find(is_key)?;
        self.offset = start + key.len();
        let end = text[start..].find('\n').map_or(text.len(), |length| start + length);
        Some(Span { source: self.source.clone(), range: start..end })
    }
}

fn point(error: Diagnostic, span: &Option<Span>) -> Diagnostic {
    span.iter().fold(error, Diagnostic::at)
}

impl Entry {
    fn scenario(&self, fitted: &Model, spans: &[Option<Span>], directory: &Path) -> Result<Scenario> {
        let blame = |index: usize| {
            move |error: Diagnostic| {
                point(error, &spans[index]).hint(format!(
                    "this is change {} of the scenario \"{}\"",
                    index + 1,
                    self.name
                ))
            }
        };
        let (mut other, mut swaps, mut selections) = (None, Vec::new(), Vec::new());
        for (index, change) in self.changes.iter().enumerate() {
            change.check(fitted).map_err(blame(index))?;
            if let Some(file) = &change.file {
                if self.changes[..index].iter().any(|earlier| earlier.data == change.data) {
                    let error =
                        Diagnostic::input(format!("this `file` would undo an earlier change to `{}`", change.data));
                    return Err(blame(index)(error.hint("swap the file first")));
                }
                swaps.push((change.data.clone(), directory.join(file)));
                selections.extend(change.selections());
                let keeps_conditions = !fitted.inputs.set(&change.data)?.request.selections.is_empty();
                let explain = |error: Diagnostic| match keeps_conditions {
                    true => {
                        error.hint("the file is read with the model's `where`; a `where` beside `file` changes that")
                    }
                    false => error,
                };
                other = Some(fitted.with_data(&swaps, &selections).map_err(explain).map_err(blame(index))?);
            }
        }
        let swapped: Vec<_> = swaps.into_iter().map(|(data, _)| data).collect();
        let dynamics = other.as_ref().map(|other| on_fitted_domain(other, fitted)).transpose().map_err(blame(0))?;
        let model = other.as_ref().unwrap_or(fitted);
        let (mut ledgers, mut changes) = (BTreeMap::new(), Vec::new());
        for (index, change) in self.changes.iter().enumerate() {
            if !ledgers.contains_key(&change.data) {
                let inventory = Inventory::new(model, &change.data).map_err(blame(index))?;
                ledgers.insert(&change.data, Ledger { inventory, changed: BTreeMap::new(), added: Vec::new() });
            }
            let applied = ledgers.get_mut(&change.data).map(|ledger| change.apply(ledger, model, directory));
            changes.extend(applied.transpose().map_err(blame(index))?);
        }
        let edits = ledgers.values().map(|ledger| ledger.inventory.edit(&ledger.changed, &ledger.added));
        let of_swapped =
            |name: &String| model.inputs.contents(name).ok().map(|contents| contents.summary().notes.clone());
        Ok(Scenario {
            name: self.name.clone(),
            changes,
            notes: swapped.iter().filter_map(of_swapped).flatten().collect(),
            source: None,
            edits: edits.filter(|edit| !edit.cells.is_empty()).collect(),
            swapped: dynamics.map(|dynamics| (dynamics, swapped)),
        })
    }
}

/// Sharing the fitted model's domain lets the changed one reuse its factorisations.
fn on_fitted_domain(other: &Model, fitted: &Model) -> Result<Arc<Dynamics>> {
    if other.inputs.domain.centres != fitted.inputs.domain.centres {
        return Err(Diagnostic::input(
            "the new file changes the cells of the domain, so the two worlds cannot be compared",
        )
        .hint("declare the mask as a data set of its own"));
    }
    Ok(Arc::new(Dynamics { domain: fitted.dynamics.domain.clone(), ..other.dynamics.as_ref().clone() }))
}
