//! The parameters of a changed world, whose groups may have members that the fit has not met.

use std::collections::{BTreeSet, HashMap};

use rand::SeedableRng;

use super::draw::Draw;
use super::edit::Edit;
use super::influence::uses;
use crate::analysis::posterior::Random;
use crate::diagnostic::{Diagnostic, Result, in_words};
use crate::model::{Expression, Extent, Model, Parameter, Patchwork};

/// Where each parameter of the changed world gets its value.
pub(super) struct Roster(Vec<Origin>);

enum Origin {
    Fitted(usize),
    /// It is drawn from its prior, given the parameters that this depends on.
    New(Box<Parameter>),
}

/// The name of the member that an added source gets.
fn added_member(group: &str, data: &str, index: usize) -> String {
    format!("{group}[added to {data}, {}]", index + 1)
}

impl Roster {
    pub fn new(changed: &Model, fitted: &Model) -> Self {
        let places: HashMap<&String, usize> = fitted.dynamics.parameter_names.iter().zip(0..).collect();
        let origin = |own: &Parameter| {
            places.get(&own.name).map_or_else(|| Origin::New(Box::new(own.clone())), |&at| Origin::Fitted(at))
        };
        Self(changed.parameters.iter().map(origin).collect())
    }

    /// Gives each source that an edit adds a member of every group that scales the rows.
    pub fn admit(&mut self, edit: &Edit, changed: &Model) -> Result<()> {
        let (data, mut names) = (edit.data(), BTreeSet::new());
        for found in uses(&changed.dynamics, &[data]).iter().filter(|_| !edit.added.is_empty()) {
            found.expression.any_operand(&mut |operand| {
                if let Expression::Patchwork(own) = operand
                    && own.amounts.as_deref() == Some(data)
                {
                    own.written.for_each_leaf(&mut |leaf| {
                        if let Expression::Field(field) = leaf {
                            names.insert(field.name.clone());
                        }
                    });
                }
                false
            });
        }
        for name in names.into_iter().filter(|name| name != data) {
            let is_member = |own: &&Parameter| {
                own.member.as_ref().is_some_and(|own| own.group == name && matches!(own.extent, Extent::Points(_)))
            };
            let members = Vec::from_iter(changed.parameters.iter().filter(is_member));
            let Some(first) =
                members.first().filter(|first| members.iter().all(|own| own.prior.is_same_as(&first.prior)))
            else {
                return Err(Diagnostic::input(format!(
                    "`{name}` scales each row of `{data}`, and its value for an added source is not known"
                ))
                .hint("give the source a row, with its columns, in a copy of the table, and read that with `file`"));
            };
            for name in (0..edit.added.len()).map(|index| added_member(&name, data, index)) {
                if self.place_of_new(&name).is_none() {
                    self.0.push(Origin::New(Box::new(Parameter { name, ..(*first).clone() })));
                }
            }
        }
        Ok(())
    }

    fn place_of_new(&self, name: &str) -> Option<usize> {
        self.0.iter().rposition(|origin| matches!(origin, Origin::New(own) if own.name == name))
    }

    /// What multiplies an added source, among the rows of a patchwork.
    pub fn scale_of_added(&self, rows: &Patchwork, index: usize) -> Expression {
        let data = rows.amounts.as_deref().unwrap_or_default();
        rows.written.map_leaves(&|leaf| match leaf {
            Expression::Field(field) if field.name == data => Some(Expression::Constant(1.0)),
            Expression::Field(group) => {
                self.place_of_new(&added_member(&group.name, data, index)).map(Expression::Parameter)
            }
            _ => None,
        })
    }

    pub fn newcomers(&self) -> impl Iterator<Item = &Parameter> {
        self.0.iter().filter_map(|origin| if let Origin::New(own) = origin { Some(&**own) } else { None })
    }

    pub fn note(&self, scenario: &str) -> Option<Diagnostic> {
        let names = Vec::from_iter(self.newcomers().map(|own| format!("`{}`", own.name)));
        let they = if names.len() == 1 { "it comes from its prior" } else { "they come from their priors" };
        (!names.is_empty()).then(|| {
            let names = in_words(names, 3);
            Diagnostic::note(format!("in \"{scenario}\", the fit has not met {names}, so {they}"))
        })
    }

    /// The expression in the fitted model's parameters. `values` are those of the newcomers, in the changed world's order.
    pub fn translate(&self, expression: &Expression, values: &[f64]) -> Expression {
        expression.map_leaves(&|leaf| {
            let Expression::Parameter(index) = leaf else { return None };
            Some(match self.0[*index] {
                Origin::Fitted(place) => Expression::Parameter(place),
                Origin::New(_) => Expression::Constant(values.get(*index).copied().unwrap_or(f64::NAN)),
            })
        })
    }

    /// The changed world's point. A newcomer has the same value in every scenario that names it.
    pub fn values(&self, draw: &Draw) -> Vec<f64> {
        let known = |origin: &Origin| if let Origin::Fitted(place) = origin { draw.point[*place] } else { f64::NAN };
        let mut values = Vec::from_iter(self.0.iter().map(known));
        (0..values.len()).for_each(|index| self.fill(index, &mut values, draw.seed));
        values
    }

    fn fill(&self, index: usize, values: &mut [f64], seed: Option<u64>) {
        let Origin::New(newcomer) = &self.0[index] else { return };
        let Parameter { name, prior, .. } = &**newcomer;
        if values[index].is_nan() {
            prior.parents().into_iter().for_each(|parent| self.fill(parent, values, seed));
            let own = |seed| {
                name.bytes().fold(seed, |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
            };
            values[index] = prior.given(values).map_or(f64::NAN, |prior| match seed {
                Some(seed) => prior.sample(&mut Random::seed_from_u64(own(seed))),
                None => prior.median(),
            });
        }
    }
}
