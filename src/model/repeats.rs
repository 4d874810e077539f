//! `repeat`: checks the model and opens its data once for each value.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::checked::Checked;
use super::datasets::{Contents, DataKind, DataSet};
use super::geometry::{self, Geometry};
use super::program::Program;
use super::scope::Scope;
use super::views::View;
use super::{Inputs, Purpose, binder};
use crate::diagnostic::{Diagnostic, Result, Span, in_words};
use crate::syntax::Declaration;

/// The model for one value of its `repeat`, or all of a model without one.
pub(super) struct Turn {
    /// As in `year = 2005`, without the name.
    pub label: Option<String>,
    pub inputs: Arc<Inputs>,
    pub checked: Checked,
}

pub(super) struct Turns {
    /// Of the `repeat`.
    pub name: Option<String>,
    /// At least one.
    pub all: Vec<Turn>,
    pub notes: Vec<Diagnostic>,
}

impl Turns {
    pub fn open(program: &Program, purpose: Purpose, view: Option<View>) -> Result<Self> {
        let repeat = Scope::new(program, geometry::space(program)?, &[], 0)?.into_repeat()?;
        let Some(repeat) = repeat else {
            let all = vec![Opener { program, purpose, view, varying: None, first: None }.turn(0, None)??];
            return Ok(Self { name: None, all, notes: Vec::new() });
        };
        let mut opener =
            Opener { program, purpose, view, varying: Some(varying_names(program, &repeat.name)?), first: None };
        let (mut all, mut skipped, mut absence) = (Vec::new(), Vec::new(), None);
        for (index, label) in repeat.labels().into_iter().enumerate() {
            let blame = |error: Diagnostic| if index > 0 { within(error, &repeat.name, &label) } else { error };
            match opener.turn(index, Some(&label)).map_err(blame)? {
                Ok(turn) => all.push(Turn { label: Some(label), ..turn }),
                Err(cause) => {
                    absence.get_or_insert(cause);
                    skipped.push(label);
                }
            }
        }
        if let Some(cause) = absence.filter(|_| all.is_empty()) {
            return Err(cause.hint(format!("no value of `{}` has any observation", repeat.name)));
        }
        let notes = skipped_note(&repeat.name, skipped, &repeat.span).into_iter().collect();
        Ok(Self { name: Some(repeat.name), all, notes })
    }

    /// Says which repeat a fault is in.
    pub fn blame(name: Option<&str>, label: Option<&str>, error: Diagnostic) -> Diagnostic {
        name.zip(label).into_iter().fold(error, |error, (name, label)| within(error, name, label))
    }
}

fn within(error: Diagnostic, name: &str, label: &str) -> Diagnostic {
    error.hint(format!("this is in the repeat with `{name}` = {label}"))
}

fn skipped_note(name: &str, skipped: Vec<String>, span: &Span) -> Option<Diagnostic> {
    let (them, verb) = if skipped.len() == 1 { ("it", "is") } else { ("they", "are") };
    (!skipped.is_empty()).then(|| {
        let values = in_words(skipped, 8);
        Diagnostic::note(format!("nothing is observed for `{name}` = {values}, so {them} {verb} skipped")).at(span)
    })
}

/// The `repeat`, and the `let`s and data sets that depend on it.
fn varying_names<'a>(program: &'a Program, repeat: &str) -> Result<BTreeSet<&'a str>> {
    let mut varying = BTreeSet::from_iter(program.names(|found| found.name().is_some_and(|name| name.text == repeat)));
    loop {
        let known = varying.len();
        for (_, declaration) in program.declarations() {
            let used = declaration.names_used().into_iter().find(|(name, _)| varying.contains(name));
            match (declaration, used) {
                (Declaration::Let { name, .. } | Declaration::Data { name, .. }, Some(_)) => {
                    _ = varying.insert(&name.text)
                }
                (Declaration::Domain(_), Some((_, span))) => {
                    return Err(Diagnostic::input(format!("the domain cannot depend on the repeat `{repeat}`"))
                        .at(span)
                        .hint("all repeats share one domain; cells that some of them do not observe do no harm"));
                }
                _ => {}
            }
        }
        if varying.len() == known {
            return Ok(varying);
        }
    }
}

struct Opener<'a> {
    program: &'a Program,
    purpose: Purpose,
    view: Option<View<'a>>,
    /// `None` without a `repeat`.
    varying: Option<BTreeSet<&'a str>>,
    /// It has the domain, and the data that all repeats share.
    first: Option<Arc<Inputs>>,
}

impl Opener<'_> {
    /// The inner error says why the turn has no observation.
    fn turn(&mut self, index: usize, label: Option<&str>) -> Result<Result<Turn>> {
        let scope = Scope::new(self.program, geometry::space(self.program)?, &[], index)?;
        let mut sets = DataSet::check_all(&scope)?;
        let geometry = Geometry::check(&scope, &sets)?;
        // A repeat that is skipped may lack its other data too.
        let mut checked = Checked::new(&scope, &sets);
        if self.varying.is_none() {
            checked = Ok(checked?);
        }
        for set in sets.iter_mut().filter(|set| self.purpose == Purpose::Simulate && set.kind == DataKind::Points) {
            set.request.places_only = checked.as_mut().is_ok_and(|checked| checked.only_observes(&set.name));
        }
        let inputs = Arc::new(match (self.view, self.first.as_deref().zip(self.varying.as_ref())) {
            (Some(view), first) => match view.inputs((self.program, label), sets, checked.as_ref().ok(), first)? {
                Some(inputs) => inputs,
                None => return Ok(Err(Diagnostic::absence("this repeat has no observation"))),
            },
            (None, Some((first, varying))) => first.for_another_repeat(sets, |name| varying.contains(name)),
            _ => Inputs::open(geometry, sets)?,
        });
        self.first.get_or_insert_with(|| inputs.clone());

        let observed = self.program.declarations().filter_map(|(_, declaration)| declaration.observed());
        let observed = observed.filter(|name| self.view.is_none_or(|view| view.wants(name)));
        let absences: Vec<_> = observed.map(|name| (name, self.absence(&inputs, name))).collect();
        if let [(_, Some(cause)), ..] = &absences[..]
            && absences.iter().all(|(_, absence)| absence.is_some())
        {
            return Ok(Err(cause.clone()));
        }
        let (mut checked, mut grid_relative) = (checked?, Vec::new());
        for name in checked.data_in_velocities().into_iter().filter(|name| inputs.set(name).is_ok()) {
            grid_relative.extend(binder::turn(&inputs, &name)?.map(|_| name));
        }
        if !grid_relative.is_empty() {
            // Only the files could tell that some `vector` has to turn its parts.
            checked = Checked::new(&Scope::new(self.program, scope.space, &grid_relative, index)?, &inputs.sets)?;
        }
        checked
            .observes
            .retain(|observe| absences.iter().any(|(name, absence)| *name == observe.data && absence.is_none()));
        self.view.iter().for_each(|view| view.adapt(&mut checked));
        Ok(Ok(Turn { label: None, inputs, checked }))
    }

    /// Why an observed data set has nothing in this repeat. Any other fault is left for whoever reads it.
    fn absence(&self, inputs: &Inputs, name: &str) -> Option<Diagnostic> {
        let may_lack = self.view.is_some() || self.varying.as_ref().is_some_and(|names| names.contains(name));
        let set = inputs.set(name).ok().filter(|_| may_lack)?;
        let is_empty = match (self.purpose, set.kind) {
            (Purpose::Simulate, DataKind::Field) => false,
            _ => match inputs.contents(name) {
                Err(error) => return error.is_absence().then_some(error),
                Ok(_) if self.purpose == Purpose::Simulate => false,
                Ok(Contents::Points(points)) => points.points.iter().all(|point| point.value.is_nan()),
                Ok(Contents::Field(field)) => field.values.iter().all(|value| value.is_nan()),
                Ok(Contents::Shapes(_) | Contents::Number(_)) => false,
            },
        };
        is_empty.then(|| Diagnostic::input(format!("`{name}` has no value within the domain")).at(&set.span))
    }
}
