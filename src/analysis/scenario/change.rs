//! One change of a scenario: which sources it chooses, and what it does to them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::inventory::Inventory;
use super::{check_changeable, check_editable};
use crate::data::{Choice, Selection, Written};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain, describe_point, rounded};
use crate::model::Model;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a change with `data` and one of `scale`, `remove`, `add` and `file`")]
pub(super) struct Change {
    pub data: String,
    #[serde(default, deserialize_with = "later")]
    label: Given,
    #[serde(default, rename = "where", deserialize_with = "later")]
    conditions: Vec<(String, Given)>,
    #[serde(default, deserialize_with = "later")]
    region: Given,
    shapes: Option<String>,
    scale: Option<f64>,
    #[serde(default)]
    remove: bool,
    add: Option<Addition>,
    pub file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a place and a `value`")]
struct Addition {
    x: Option<f64>,
    y: Option<f64>,
    lon: Option<f64>,
    lat: Option<f64>,
    id: Option<String>,
    value: f64,
}

/// One value or a list, as text. Empty only if the key is absent: a blank one must not come to mean "all".
#[derive(Default)]
pub(super) struct Given(pub Vec<String>);

impl Given {
    pub fn new(written: &Written) -> Result<Self> {
        let values = if let Written::List(values) = written { &values[..] } else { std::slice::from_ref(written) };
        let text = |value: &Written| match value {
            Written::Text(text) if !text.trim().is_empty() => Some(text.clone()),
            _ => None,
        };
        let texts = values.iter().map(text).collect::<Option<Vec<_>>>().filter(|texts| !texts.is_empty());
        texts.map(Self).ok_or_else(|| {
            Diagnostic::input(
                "`repeats`, `label`, `region` and each column of `where` need a value or a list of values",
            )
        })
    }
}

/// Leaves a selector to `Change::spell`, since YAML would make 1.1 of the label 1.10.
pub(super) fn later<'de, D: serde::Deserializer<'de>, T: Default>(input: D) -> std::result::Result<T, D::Error> {
    IgnoredAny::deserialize(input).map(|_| T::default())
}

/// The changes so far to one data set.
pub(super) struct Ledger<'a> {
    pub inventory: Inventory<'a>,
    pub changed: BTreeMap<usize, f64>,
    pub added: Vec<(usize, f64)>,
}

impl Change {
    /// Takes the selectors from the change as it is written.
    pub fn spell(&mut self, written: &Written) -> Result<()> {
        let given = |key| written.get(key).map(Given::new).transpose().map(Option::unwrap_or_default);
        (self.label, self.region) = (given("label")?, given("region")?);
        self.conditions = match written.get("where") {
            None => Vec::new(),
            Some(Written::Map(columns)) if !columns.is_empty() => columns
                .iter()
                .map(|(column, values)| Ok((column.clone(), Given::new(values)?)))
                .collect::<Result<_>>()?,
            Some(_) => return Err(Diagnostic::input("`where` needs a column and a value, as in `where: {state: OH}`")),
        };
        Ok(())
    }

    /// Whether it reads the data again: from a `file`, or by a `where` that stands alone.
    pub fn rereads(&self) -> bool {
        let edits = self.scale.is_some() || self.remove || self.add.is_some();
        self.file.is_some() || (!edits && !self.conditions.is_empty())
    }

    /// The conditions that the data are read again with, in place of the model's own on the same columns.
    pub fn selections(&self) -> impl Iterator<Item = (String, Selection)> {
        self.conditions.iter().map(|(column, given)| (self.data.clone(), selection(column, &given.0[0])))
    }

    pub fn check(&self, model: &Model) -> Result<()> {
        if self.rereads() { check_changeable(model, &self.data) } else { check_editable(model, &self.data) }?;
        let own = &model.inputs.set(&self.data)?.request.selections;
        let is_new = |(column, _): &&(String, Given)| !own.iter().any(|selection| selection.is_on(column));
        // Otherwise a `scale` that was forgotten would keep these rows and drop all others.
        if let Some((column, _)) = self.conditions.iter().find(is_new).filter(|_| self.rereads() && self.file.is_none())
        {
            return Err(Diagnostic::input(format!(
                "a `where` by itself replaces the model's own, but `{}` has no condition on `{column}`",
                self.data
            ))
            .hint("add `scale` or `remove: true` to change these rows; to keep only them, name the `file` too"));
        }
        let actions = [self.scale.is_some(), self.remove, self.add.is_some(), self.rereads()];
        let chooses = !self.label.0.is_empty() || !self.region.0.is_empty();
        let fault = if actions.into_iter().filter(|given| *given).count() != 1 {
            "a change needs exactly one of `scale`, `remove: true`, `add` and `file`, or else only a `where`"
        } else if self.add.is_some() && (chooses || !self.conditions.is_empty()) {
            "`label`, `where` and `region` go with `scale` or `remove`, and not with `add`"
        } else if self.rereads() && chooses {
            "`label` and `region` go with `scale` or `remove`, and not with `file` or a `where` alone"
        } else if self.rereads() && self.conditions.iter().any(|(_, given)| given.0.len() > 1) {
            "by itself or beside `file`, each column of `where` takes one value or a range, as in the model"
        } else if self.shapes.is_some() && self.region.0.is_empty() {
            "`shapes` needs `region`, with the name of one or a list of them"
        } else {
            return Ok(());
        };
        Err(Diagnostic::input(fault))
    }

    /// What it reads, given the model that has read it.
    pub fn describe_reading(&self, model: &Model) -> Result<String> {
        let selections = model.inputs.set(&self.data)?.request.selections.iter();
        let changed = selections.filter(|selection| self.conditions.iter().any(|(column, _)| selection.is_on(column)));
        let conditions = Vec::from_iter(changed.map(Selection::to_string)).join(", ");
        let conditions = if conditions.is_empty() { conditions } else { format!(" where {conditions}") };
        let file = self.file.as_ref().map(|file| format!(" from {}", file.display())).unwrap_or_default();
        Ok(format!("reads `{}`{file}{conditions}", self.data))
    }

    /// Enters a change that does not read the data again, and says what it did.
    pub fn apply(&self, ledger: &mut Ledger, model: &Model, directory: &Path) -> Result<String> {
        let (data, inventory) = (&self.data, &ledger.inventory);
        if let Some(addition) = &self.add {
            if inventory.logarithms || !addition.value.is_finite() {
                return Err(Diagnostic::input(format!("cannot add {} to `{data}`", addition.value))
                    .hint("the value must be finite, and the data must not be read as logarithms"));
            }
            let cell = addition.cell(inventory.domain)?;
            ledger.added.push((cell, addition.value));
            return Ok(format!(
                "adds {} to `{data}` at {}",
                rounded(addition.value, 7),
                inventory.domain.describe_cell(cell)
            ));
        }
        let (chosen, factor) = (self.chosen(inventory, model, directory)?, self.scale.unwrap_or(0.0));
        for &index in &chosen {
            let value = ledger.changed.entry(index).or_insert(inventory.items[index].value);
            *value = inventory.scaled(*value, factor)?;
        }
        let noun = if inventory.is_points() { "rows" } else { "cells" };
        let mut which = format!("{} of the {} {noun} of `{data}`", chosen.len(), inventory.items.len());
        which.extend((inventory.repeat_count() > 1).then(|| format!(" in {} repeats", inventory.repeat_count())));
        Ok(if self.remove { format!("removes {which}") } else { format!("scales {which} by {factor}") })
    }

    /// The items that meet every selector, each with any of its values.
    fn chosen(&self, inventory: &Inventory, model: &Model, directory: &Path) -> Result<BTreeSet<usize>> {
        let mut chosen: BTreeSet<usize> = (0..inventory.items.len()).collect();
        let mut narrow = |given: &Given, find: &dyn Fn(&str) -> Result<Vec<usize>>| {
            if !given.0.is_empty() {
                let found = given.0.iter().map(|value| find(value)).collect::<Result<Vec<_>>>()?;
                chosen = found.into_iter().flatten().filter(|index| chosen.contains(index)).collect();
            }
            Ok::<_, Diagnostic>(())
        };
        narrow(&self.label, &|label| labelled(inventory, label))?;
        for (column, given) in &self.conditions {
            narrow(given, &|value| matching(inventory, column, value))?;
        }
        if !self.region.0.is_empty() {
            let shapes = match (&self.shapes, &model.shape_names()[..]) {
                (Some(name), _) => model.shapes(name, directory)?,
                (None, [only]) => model.shapes(only, directory)?,
                _ => {
                    return Err(Diagnostic::input(
                        "`region` needs `shapes`: a data set of the model, a GeoJSON file or a shapefile",
                    ));
                }
            };
            let names: Vec<_> = shapes.regions.iter().map(|region| region.name.clone()).collect();
            let members = shapes.members(inventory.items.iter().map(|item| item.position), inventory.domain);
            narrow(&self.region, &|name| {
                Ok(named(&names, name, "region")?.into_iter().flat_map(|region| members[region].clone()).collect())
            })?;
        }
        if chosen.is_empty() {
            return Err(Diagnostic::input(format!("nothing in `{}` meets all of this change's conditions", self.data)));
        }
        Ok(chosen)
    }
}

/// Every place in `names` of `wanted`; letter case matters only where it tells two apart.
fn named(names: &[String], wanted: &str, noun: &str) -> Result<Vec<usize>> {
    let places =
        |same: &dyn Fn(&str) -> bool| (0..names.len()).filter(|&index| same(&names[index])).collect::<Vec<_>>();
    let (wanted, lower) = (wanted.trim(), wanted.trim().to_lowercase());
    let found = [places(&|name| name == wanted), places(&|name| name.to_lowercase() == lower)];
    found.into_iter().find(|places| !places.is_empty()).ok_or_else(|| {
        let error = Diagnostic::input(format!("there is no {noun} `{wanted}` within the domain"));
        match places(&|name| name.to_lowercase().contains(&lower)).first() {
            Some(&longer) => error.hint(format!("did you mean `{}`?", names[longer])),
            None => error.suggest(wanted, &format!("{noun}s"), names),
        }
    })
}

fn labelled(inventory: &Inventory, label: &str) -> Result<Vec<usize>> {
    if !inventory.has_labels() {
        return Err(Diagnostic::input(format!("`{}` has no labels", inventory.name()))
            .hint("choose by `where` or `region`, or read it with `points(..., label = \"COLUMN\")`"));
    }
    named(&(0..inventory.items.len()).map(|index| inventory.label(index)).collect::<Vec<_>>(), label, "label")
}

fn matching(inventory: &Inventory, column: &str, value: &str) -> Result<Vec<usize>> {
    if !inventory.is_points() {
        return Err(Diagnostic::input(format!("`{}` is a field, which has no columns to choose by", inventory.name()))
            .hint("choose its cells by `region`"));
    }
    inventory.matching(selection(column, value))
}

fn selection(column: &str, value: &str) -> Selection {
    let choice = match value.split_once(" .. ") {
        Some((low, high)) => Choice::TextRange(low.trim().into(), high.trim().into()),
        None => Choice::Text(value.into()),
    };
    Selection { name: column.into(), choice, span: None }
}

impl Addition {
    fn cell(&self, domain: &Domain) -> Result<usize> {
        let names = domain.coordinate_names();
        let position = match (&self.id, [self.x, self.y], [self.lon, self.lat], domain.as_graph()) {
            (Some(id), [None, None], [None, None], Some(graph)) => {
                let unknown =
                    || Diagnostic::input(format!("the graph has no node `{id}`")).suggest(id, "nodes", &graph.ids);
                return graph.node(id).ok_or_else(unknown);
            }
            (None, [Some(x), None], [None, None], _) if names.len() == 1 => Some([x, 0.0]),
            (None, [Some(x), Some(y)], [None, None], _) if names.len() == 2 => Some([x, y]),
            (None, [None, None], [Some(lon), Some(lat)], _) if names.len() == 2 && domain.crs != Crs::Plane => {
                Crs::LonLat.convert([lon, lat], &domain.crs)
            }
            (.., graph) => {
                let keys = if graph.is_some() { "id".into() } else { names.join("` and `") };
                return Err(Diagnostic::input(format!("on this domain, `add` needs `{keys}` beside `value`")));
            }
        };
        position.and_then(|position| domain.locate(position)).ok_or_else(|| {
            let place = position.map_or("its place".into(), |position| describe_point(position, names));
            Diagnostic::input(format!("the added source, at {place}, is outside the domain"))
                .hint(format!("the domain is {}", domain.describe()))
        })
    }
}
