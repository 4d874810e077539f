//! Checks the `param` declarations: single parameters, groups of them, and latent fields.

use std::collections::BTreeSet;

use super::arguments::Arguments;
use super::datasets::{DataKind, DataSet, named};
use super::prior::WrittenPrior;
use super::scope::{Scope, Space, field_names};
use super::{Binary, Expression};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::{Call, Declaration, Grouping, Word};

/// The prior that makes a latent field.
pub(super) const MATERN: &str = "matern";

/// One `param`.
pub(super) struct Unknown {
    pub name: String,
    /// The comment at the end of its line.
    pub description: Option<String>,
    pub span: Span,
    pub inherited: bool,
    /// An inherited one may lean on something that was removed together with its use.
    pub form: Result<(Belief, Option<Per>)>,
}

pub(super) enum Belief {
    Prior(WrittenPrior),
    Matern { variance: Expression, range: Expression },
}

/// What a group has a member for.
#[derive(Clone)]
pub(super) enum Per {
    Repeat,
    Data { name: Word, by: Option<Word> },
}

impl Unknown {
    pub fn check_all(scope: &Scope, data: &[DataSet]) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for (entry, declaration) in scope.program.declarations() {
            let Declaration::Param { name, prior, grouping } = declaration else { continue };
            let form = form(prior, grouping.as_ref(), scope, data);
            all.push(Self {
                name: name.text.clone(),
                description: entry.statement.comment.clone(),
                span: name.span.clone(),
                inherited: entry.inherited,
                form: if entry.inherited { form } else { Ok(form?) },
            });
        }
        Ok(all)
    }

    pub fn form(&self) -> Result<&(Belief, Option<Per>)> {
        self.form.as_ref().map_err(Clone::clone)
    }

    pub fn is_latent(&self) -> bool {
        matches!(self.form, Ok((Belief::Matern { .. }, _)))
    }

    /// Those of its prior.
    pub fn arguments(&self) -> Vec<&Expression> {
        match &self.form {
            Ok((Belief::Prior(prior), _)) => prior.arguments.iter().collect(),
            Ok((Belief::Matern { variance, range }, _)) => vec![variance, range],
            Err(_) => Vec::new(),
        }
    }
}

/// The unknowns in an expression that is not yet bound, by their places among `all`.
pub(super) fn unknowns_in(expression: &Expression, all: &[Unknown]) -> BTreeSet<usize> {
    let by_name = field_names(expression).into_iter().filter_map(|name| all.iter().position(|one| one.name == name));
    expression.parameters().into_iter().chain(by_name).collect()
}

fn form(prior: &Call, grouping: Option<&Grouping>, scope: &Scope, data: &[DataSet]) -> Result<(Belief, Option<Per>)> {
    let per = grouping.map(|grouping| per(grouping, scope, data)).transpose()?;
    if prior.function.text != MATERN {
        return Ok((Belief::Prior(WrittenPrior::check(prior, scope)?), per));
    }
    if let Some(Per::Data { name, .. }) = per {
        return Err(Diagnostic::input("a latent field is one map, or one for each repeat")
            .at(&name.span)
            .hint("for a value for each member, use a prior such as `normal`"));
    }
    if scope.space == Space::Graph {
        return Err(Diagnostic::input("a Matérn field needs distances and a dimension, and a graph has neither")
            .at(&prior.span)
            .hint("give each node a parameter instead, with `per` and a field or points that tell the nodes apart"));
    }
    let options = Arguments::named(prior, &["sd", "range"])?;
    let (formula, range) = (options.required("sd")?, scope.scalar(options.required("range")?, "`range`")?);
    let sd = scope.field(formula, "`sd`")?;
    if sd.constant().is_some_and(|sd| sd < 0.0) {
        return Err(Diagnostic::input("`sd` cannot be negative")
            .at(&formula.span)
            .hint("it is the field's standard deviation"));
    }
    Ok((Belief::Matern { variance: Expression::binary(Binary::Power, sd, Expression::Constant(2.0)), range }, per))
}

fn per(Grouping { per, by }: &Grouping, scope: &Scope, data: &[DataSet]) -> Result<Per> {
    let can_be_named = |declaration: &_| matches!(declaration, Declaration::Data { .. } | Declaration::Repeat { .. });
    let kind = named(data, &per.text).ok().map(|set| set.kind);
    let is_repeat = scope.program.repeat().is_some_and(|name| name.text == per.text);
    match (kind, by) {
        (Some(DataKind::Number) | None, _) if !is_repeat => Err(Diagnostic::input(format!(
            "`per` needs points, shapes, a field or the repeat, and `{}` is none",
            per.text
        ))
        .at(&per.span)
        .suggest(&per.text, "data sets and repeats", &scope.program.names(can_be_named))
        .hint("a column goes after `by`, as in `per plants by \"state\"`")),
        (Some(DataKind::Field) | None, Some(by)) => {
            Err(Diagnostic::input(format!("`{}` has no columns to group by", per.text))
                .at(&by.span)
                .hint("`by` goes with points and shapes; leave it out"))
        }
        (None, None) => Ok(Per::Repeat),
        _ => Ok(Per::Data { name: per.clone(), by: by.clone() }),
    }
}
