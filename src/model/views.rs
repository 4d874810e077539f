//! A model compiled again with other observations: some of its own, or places to predict at.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::checked::Checked;
use super::program::Program;
use super::scope::field_names;
use super::unknowns::Per;
use super::{Contents, DataKind, DataSet, Expression, Inputs, Model, Overrides, Purpose, Sources};
use crate::data::{PlacesFile, Points, Request};
use crate::diagnostic::{Diagnostic, Result};

/// Its square is zero. Places need no density, so two of them may share a cell though their `observe` has no error.
const NO_ERROR: f64 = 1e-200;

#[derive(Clone, Copy)]
pub(super) enum View<'a> {
    /// The values for which `keeps` holds, given the index of their observation and their own.
    Rows { whole: &'a Model, keeps: &'a dyn Fn(usize, usize) -> bool },
    /// Every row of a file, for all observed data sets or `only` one. `base` has the domain.
    Places { fitted: &'a Model, base: &'a Inputs, file: &'a PlacesFile, only: Option<&'a str> },
}

/// Where one value is observed or predicted.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub position: [f64; 2],
    pub cell: usize,
    /// NaN at a place that has none.
    pub value: f64,
    /// The points that it is one of, and its index among them. `None` for a cell of a field.
    pub point: Option<(&'a Points, usize)>,
}

impl Model {
    /// As if its files held only some of the observed values.
    pub fn keeping(&self, keeps: &dyn Fn(usize, usize) -> bool) -> Result<Self> {
        let view = View::Rows { whole: self, keeps };
        Self::viewed(Sources::Stored(&self.files), &self.overrides, Purpose::Fit, Some(view))
    }

    /// With some changes, and observed at the rows of a file. Its observed values are zero; the sites have the file's.
    pub fn at_places(&self, file: &PlacesFile, only: Option<&str>, changes: &Overrides) -> Result<Self> {
        let observed = Vec::from_iter(BTreeSet::from_iter(self.dynamics.observations.iter().map(|seen| &*seen.data)));
        if let Some(name) = only.filter(|name| !observed.contains(name)) {
            let error = Diagnostic::input(format!("the fit has no observed data set `{name}`"));
            return Err(error.suggest(name, "observed ones", &observed));
        }
        if let Some(name) = changes.swapped().find(|name| observed.contains(name)) {
            return Err(Diagnostic::input(format!(
                "`{name}` is what the model was fitted to, so it cannot be swapped"
            ))
            .hint("to predict the rows of that file, give it to `--at`; to learn from them, fit the model again"));
        }
        let (sources, overrides) = (Sources::Stored(&self.files), self.overrides.then(changes));
        let base = match self.is_only_other_repeats(changes) {
            true => self.inputs.clone(),
            false => Arc::new(Inputs::load(sources, &overrides)?),
        };
        if base.domain.centres != self.dynamics.domain.centres {
            return Err(Diagnostic::input("these changes give the domain other cells than the fit has")
                .hint("a fit holds only on its own domain; fit the model again on the new one"));
        }
        let view = View::Places { fitted: self, base: &base, file, only };
        Self::viewed(sources, &overrides, Purpose::Simulate, Some(view))
    }

    /// Whether the changes do no more than choose values of the `repeat`.
    pub fn is_only_other_repeats(&self, changes: &Overrides) -> bool {
        let is_idle = |set: &(String, String)| {
            self.repeat.as_ref() == Some(&set.0) || self.overrides.set.iter().rfind(|own| own.0 == set.0) == Some(set)
        };
        changes.swapped().next().is_none() && changes.set.iter().all(is_idle)
    }

    /// One for each value of an observation.
    pub fn sites(&self, observation: usize) -> Vec<Site<'_>> {
        let seen = &self.dynamics.observations[observation];
        if let Ok(Contents::Points(points)) = self.inputs_of(seen.species).contents(&seen.data) {
            let has_every_row = points.points.len() == seen.values.len();
            let rows = points.points.iter().enumerate().filter(|(_, one)| has_every_row || !one.value.is_nan());
            let site = |(index, one): (usize, &crate::data::Point)| Site {
                position: one.position,
                cell: one.cell,
                value: one.value,
                point: Some((points, index)),
            };
            return rows.map(site).collect();
        }
        let site = |(cell, &value)| Site { position: self.dynamics.domain.centres[cell], cell, value, point: None };
        seen.weights.main_cells().into_iter().zip(&seen.values).map(site).collect()
    }

    /// For each parameter, the one of `fitted` that it is. Rows without labels are the same only in the same file.
    pub fn parameters_among(&self, fitted: &Self) -> Vec<Option<usize>> {
        let known: std::collections::HashMap<_, _> = fitted.dynamics.parameter_names.iter().zip(0..).collect();
        let file = |model: &Self, group: &str| {
            let set = model.inputs.set(model.grouped_data.get(group)?).ok()?;
            let path = set.request.on_disk().map(|path| path.canonicalize().unwrap_or_else(|_| path.to_owned()));
            Some((path, set.request.held.clone()))
        };
        let is_other_row = |group: &str, label: &str| {
            label.strip_prefix("row ").is_some_and(|line| line.parse::<usize>().is_ok())
                && file(self, group) != file(fitted, group)
        };
        let find = |parameter: &super::Parameter| match &parameter.member {
            Some(member) if is_other_row(&member.group, &member.label) => None,
            _ => known.get(&parameter.name).copied(),
        };
        self.parameters.iter().map(find).collect()
    }
}

impl View<'_> {
    /// The data of one repeat. `first` is those of the first that was opened. `None` if the view has no such repeat.
    pub fn inputs(
        &self,
        (program, label): (&Program, Option<&str>),
        mut sets: Vec<DataSet>,
        checked: Option<&Checked>,
        first: Option<(&Inputs, &BTreeSet<&str>)>,
    ) -> Result<Option<Inputs>> {
        let observed = Vec::from_iter(program.declarations().filter_map(|(_, declaration)| declaration.observed()));
        match *self {
            Self::Rows { whole, keeps } => {
                let repeats = &whole.dynamics.repeats;
                let Some(repeat) = label.map_or(Some(0), |label| repeats.iter().position(|own| own == label)) else {
                    return Ok(None);
                };
                let indices = whole.dynamics.observations_of(repeat);
                let is_thinned =
                    |name: &str| whole.dynamics.observations[indices.clone()].iter().any(|one| one.data == name);
                checked.map_or(Ok(()), |checked| check_outside_process(checked, &sets, is_thinned))?;
                for index in indices.clone() {
                    let contents = thinned(whole, index, |row| keeps(index, row))?;
                    let set = sets.iter_mut().find(|set| set.name == whole.dynamics.observations[index].data);
                    set.into_iter().zip([contents]).for_each(|(set, own)| set.contents = Arc::new(Ok(own).into()));
                }
                Ok(Some(whole.inputs_by_repeat[repeat].for_another_repeat(sets, is_thinned)))
            }
            Self::Places { fitted, base, file, only } => {
                let columns = checked.map(|checked| columns_of_rows(checked, &sets)).unwrap_or_default();
                let is_moved = |name: &str| observed.contains(&name) || columns.contains(name);
                checked.map_or(Ok(()), |checked| check_outside_process(checked, &sets, is_moved))?;
                for set in sets.iter_mut().filter(|set| is_moved(&set.name)) {
                    set.request = read_from(file, set, fitted, observed.contains(&set.name.as_str()));
                    set.kind = DataKind::Points;
                }
                if only.is_none() {
                    check_values_apart(Vec::from_iter(sets.iter().filter(|set| observed.contains(&&*set.name))))?;
                }
                Ok(Some(match first {
                    Some((first, varying)) => first.for_another_repeat(sets, |name| varying.contains(name)),
                    None => base.for_another_repeat(sets, |_| true),
                }))
            }
        }
    }

    pub fn adapt(&self, checked: &mut Checked) {
        if let Self::Places { .. } = self {
            checked.observes.iter_mut().for_each(|one| _ = one.error_sd.get_or_insert(Expression::Constant(NO_ERROR)));
        }
    }

    pub fn wants(&self, data: &str) -> bool {
        !matches!(self, Self::Places { only: Some(only), .. } if *only != data)
    }
}

/// An observed data set without the values that are not kept.
fn thinned(whole: &Model, observation: usize, keeps: impl Fn(usize) -> bool) -> Result<Contents> {
    let seen = &whole.dynamics.observations[observation];
    let mut rows = 0..;
    let mut stays = |value: f64| value.is_nan() || rows.next().is_some_and(&keeps);
    match whole.inputs_of(seen.species).contents(&seen.data)? {
        Contents::Points(points) => {
            let mut points = points.clone();
            points.points.retain(|point| stays(point.value));
            Ok(Contents::Points(points))
        }
        Contents::Field(field) => {
            let mut field = field.clone();
            field.values.iter_mut().filter(|value| !stays(**value)).for_each(|value| *value = f64::NAN);
            Ok(Contents::Field(field))
        }
        Contents::Shapes(_) | Contents::Number(_) => Err(Diagnostic::failure("only fields and points are observed")),
    }
}

/// The places need not have the observed values, but must have any other column that is used.
fn read_from(file: &PlacesFile, set: &DataSet, fitted: &Model, is_observed: bool) -> Request {
    let mut read =
        fitted.inputs_by_repeat.iter().filter_map(|all| all.set(&set.name).ok()?.contents.get()?.as_ref().ok());
    let column = set.request.value.clone().or_else(|| Some(read.next()?.summary().value_name.clone()));
    if !is_observed {
        return file.read_as(&set.request, column);
    }
    let value = column.into_iter().chain([set.name.clone()]).find(|column| file.has(column));
    let declared = match set.kind {
        DataKind::Points => set.request.clone(),
        _ => Request { x: None, y: None, crs: None, ..set.request.clone() },
    };
    Request { fill: None, ..file.read_as(&declared, value) }
}

/// The data sets in some expressions, and those that their groups have their members from.
fn data_behind<'a>(checked: &Checked, expressions: impl Iterator<Item = &'a Expression>) -> BTreeSet<String> {
    let mut names = BTreeSet::from_iter(expressions.flat_map(field_names));
    for unknown in &checked.unknowns {
        if let (true, Ok((_, Some(Per::Data { name, .. })))) = (names.contains(&unknown.name), &unknown.form) {
            names.insert(name.text.clone());
        }
    }
    names
}

/// The points that an `offset` or an `error_sd` uses, which are further columns of the observed rows.
fn columns_of_rows(checked: &Checked, sets: &[DataSet]) -> BTreeSet<String> {
    let mut names =
        data_behind(checked, checked.observes.iter().flat_map(|one| one.error_sd.iter().chain([&one.offset])));
    names.retain(|name| sets.iter().any(|set| set.name == *name && set.kind == DataKind::Points));
    names
}

/// Other rows in a data set that the process uses would make it another process.
fn check_outside_process(checked: &Checked, sets: &[DataSet], changes: impl Fn(&str) -> bool) -> Result<()> {
    let terms = checked.species.iter().flat_map(|species| &species.terms).flat_map(|term| term.kind.coefficients());
    let couplings = checked.couplings.iter().flat_map(|coupling| [&coupling.rate, &coupling.yield_factor]);
    let used = data_behind(checked, terms.chain(couplings));
    let Some(set) = sets.iter().find(|set| used.contains(&set.name) && changes(&set.name)) else { return Ok(()) };
    Err(Diagnostic::input(format!("`{}` belongs to the observed rows, but the process uses it too", set.name))
        .at(&set.span)
        .hint("read the file again in a `data` line of another name, and let the process use that"))
}

/// One column of the same rows cannot hold the values of two data sets.
fn check_values_apart(observed: Vec<&DataSet>) -> Result<()> {
    let key = |set: &DataSet| Vec::from_iter(set.request.selections.iter().map(ToString::to_string));
    for (index, set) in observed.iter().enumerate() {
        let is_alike = |other: &&&DataSet| other.request.value == set.request.value && key(other) == key(set);
        if let Some((column, other)) = set.request.value.as_ref().zip(observed[..index].iter().find(is_alike)) {
            let (one, other) = (&other.name, &set.name);
            return Err(Diagnostic::input(format!(
                "the column `{column}` of the places could be `{one}` or `{other}`"
            ))
            .hint(format!("say which, as in `--observe {one}`")));
        }
    }
    Ok(())
}
