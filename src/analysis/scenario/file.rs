//! Scenarios as a YAML file states them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use super::change::{Change, Given, Ledger, later};
use super::inventory::Inventory;
use super::{Repeats, Rewritten, Scenario};
use crate::data::Written;
use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::model::Model;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "`scenarios:` with a list under it")]
pub(crate) struct ScenarioFile {
    pub weights: Option<String>,
    pub species: Option<String>,
    #[serde(default, deserialize_with = "later")]
    repeats: Given,
    scenarios: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a scenario with `name` and `changes`")]
struct Entry {
    name: String,
    changes: Vec<Change>,
}

impl ScenarioFile {
    /// The repeats that it names, as they are written.
    pub fn repeats(&mut self, source: &Arc<Source>) -> Result<&[String]> {
        self.repeats = Written::parse(source)?.get("repeats").map(Given::new).transpose()?.unwrap_or_default();
        Ok(&self.repeats.0)
    }

    /// `source` is the file's text, for errors to point into. Paths in it start from `directory`.
    pub fn scenarios(
        mut self,
        model: &Model,
        repeats: &Repeats,
        source: &Arc<Source>,
        directory: &Path,
    ) -> Result<Vec<Scenario>> {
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
            scenarios.push(entry.scenario(model, repeats, &spans, directory)?);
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
    fn scenario(
        &self,
        fitted: &Model,
        repeats: &Repeats,
        spans: &[Option<Span>],
        directory: &Path,
    ) -> Result<Scenario> {
        let blame = |index: usize| {
            move |error: Diagnostic| {
                point(error, &spans[index]).hint(format!(
                    "this is change {} of the scenario \"{}\"",
                    index + 1,
                    self.name
                ))
            }
        };
        let (mut other, mut reread, mut swaps, mut selections) = (None, Vec::new(), Vec::new(), Vec::new());
        for (index, change) in self.changes.iter().enumerate() {
            change.check(fitted).map_err(blame(index))?;
            if change.rereads() {
                if self.changes[..index].iter().any(|earlier| earlier.data == change.data) {
                    let error = Diagnostic::input(format!(
                        "reading `{}` again would undo an earlier change to it",
                        change.data
                    ));
                    return Err(blame(index)(error.hint("put this change first")));
                }
                reread.push(change.data.clone());
                swaps.extend(change.file.iter().map(|file| (change.data.clone(), directory.join(file))));
                selections.extend(change.selections());
                let has_conditions = !fitted.inputs.set(&change.data)?.request.selections.is_empty();
                let explain = |error: Diagnostic| match has_conditions && change.file.is_some() {
                    true => {
                        error.hint("the file is read with the model's `where`; a `where` beside `file` changes that")
                    }
                    false => error,
                };
                other = Some(fitted.with_data(&swaps, &selections).map_err(explain).map_err(blame(index))?);
            }
        }
        let model = other.as_ref().unwrap_or(fitted);
        let of_reread = |name: &String| model.inputs.contents(name).ok().map(|read| read.summary().notes.clone());
        let mut notes = Vec::from_iter(reread.iter().filter_map(of_reread).flatten());
        let mut rewritten = Rewritten::new(model, fitted, reread).map_err(blame(0))?;
        let (mut ledgers, mut changes) = (BTreeMap::new(), Vec::new());
        for (index, change) in self.changes.iter().enumerate() {
            if change.rereads() {
                changes.push(change.describe_reading(model)?);
                continue;
            }
            if !ledgers.contains_key(&change.data) {
                let inventory = Inventory::new(model, &change.data, repeats).map_err(blame(index))?;
                ledgers
                    .insert(&change.data, (index, Ledger { inventory, changed: BTreeMap::new(), added: Vec::new() }));
            }
            let applied = ledgers.get_mut(&change.data).map(|(_, ledger)| change.apply(ledger, model, directory));
            changes.extend(applied.transpose().map_err(blame(index))?);
        }
        let mut edits = Vec::new();
        for (index, Ledger { inventory, changed, added }) in ledgers.values() {
            let own = inventory.edits(changed, added);
            own.first().map_or(Ok(()), |edit| rewritten.roster.admit(edit, model)).map_err(blame(*index))?;
            edits.extend(own);
        }
        edits.sort_by_key(|edit| edit.repeat);
        let of_newcomers = rewritten.roster.note(&self.name);
        let rewritten = (other.is_some() || of_newcomers.is_some()).then(|| Box::new(rewritten));
        notes.extend(of_newcomers);
        Ok(Scenario { name: self.name.clone(), changes, notes, source: None, rewritten, edits })
    }
}
