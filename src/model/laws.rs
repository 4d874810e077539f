//! Checks the `observe` declarations, and that together they make one Gaussian with a density.

use std::collections::BTreeSet;

use super::arguments::Arguments;
use super::datasets::{DataKind, DataSet, named};
use super::scope::{Scope, bare_name, field_names};
use super::sources::absolute;
use super::{Coupling, Expression, Law, Species, TermKind};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::{Call, Declaration, Word};

/// Each law's arguments after the species.
const LAWS: [(&str, &[&str]); 3] = [
    ("averaged", &["window", "exact", "offset", "error_sd"]),
    ("stationary", &["exact", "offset", "error_sd"]),
    ("snapshot", &["time", "offset", "error_sd"]),
];

/// A checked `observe`, before its data are read.
pub(super) struct Observe {
    pub data: String,
    pub species: usize,
    pub law: Law,
    pub offset: Expression,
    pub error_sd: Option<Expression>,
    pub span: Span,
}

/// At least one, and all of one law.
pub(super) fn observes(scope: &Scope, data: &[DataSet]) -> Result<Vec<Observe>> {
    let mut observes: Vec<Observe> = Vec::new();
    for (_, declaration) in scope.program.declarations() {
        let Declaration::Observe { data: name, law } = declaration else { continue };
        let observe = observe(name, law, scope, data)?;
        if let Some(first) = observes.first().filter(|first| first.law != observe.law) {
            let differs = match (&first.law, &observe.law) {
                (Law::Averaged { window, .. }, Law::Averaged { window: other, .. }) if window != other => {
                    "one `window`"
                }
                (Law::Snapshot { .. }, Law::Snapshot { .. }) => "one `time`",
                (first, law) if std::mem::discriminant(first) == std::mem::discriminant(law) => "one choice of `exact`",
                _ => "one law",
            };
            return Err(Diagnostic::input(format!("every `observe` must share {differs}"))
                .at(&observe.span)
                .related(&first.span, "this one differs")
                .hint("all the data make one joint Gaussian, of the process over one and the same time"));
        }
        observes.push(observe);
    }
    if observes.is_empty() {
        let error = scope.program.lacks("`observe`");
        return Err(error.hint("say how the data arose, as in `observe DATA ~ averaged(SPECIES, window = 1)`"));
    }
    Ok(observes)
}

fn observe(name: &Word, call: &Call, scope: &Scope, data: &[DataSet]) -> Result<Observe> {
    scope.data(name)?;
    let observed = named(data, &name.text)?;
    if observed.kind == DataKind::Shapes {
        return Err(Diagnostic::input(format!("`{}` holds shapes, which have no values to observe", name.text))
            .at(&name.span)
            .hint("observe `field` or `points` data; for values by region, use a `graph` domain"));
    }
    if observed.kind == DataKind::Number {
        return Err(Diagnostic::input(format!("`{}` is one number, which has no place to be observed at", name.text))
            .at(&name.span)
            .hint("observe `field` or `points` data"));
    }
    let function = &call.function;
    let Some((_, options)) = LAWS.iter().find(|(law, _)| *law == function.text) else {
        let error = Diagnostic::input(format!("there is no law called `{}`", function.text)).at(&function.span);
        return Err(error.suggest(&function.text, "laws", &LAWS.map(|(law, _)| law)));
    };
    let (species, options) = Arguments::after_first(call, "SPECIES", options)?;
    let species = bare_name(species, "the observed species", "a background or a covariate goes in `offset = ...`")?;
    let exact = options.optional("exact", |given, role| scope.truth(given, role))?;
    let law = match function.text.as_str() {
        "averaged" => {
            Law::Averaged { window: scope.scalar(options.required("window")?, "`window`")?, exact: exact == Some(true) }
        }
        "stationary" => Law::Stationary { exact: exact != Some(false) },
        _ => Law::Snapshot { time: scope.scalar(options.required("time")?, "`time`")? },
    };
    let for_each_value = |option| {
        options.optional(option, |given, role| {
            let expression = scope.field(given, role)?;
            if expression.holds_a_point() {
                let error = Diagnostic::input(format!("{role} cannot use a `point`, which is an amount on the cells"));
                return Err(error.at(&given.span).hint("put it in a `source` or an `initial`"));
            }
            check_points(&data_behind(&expression, scope), role, observed, data)
                .map_err(|error| error.at(&given.span))?;
            Ok(expression)
        })
    };
    Ok(Observe {
        data: name.text.clone(),
        species: scope.species(&species)?,
        law,
        offset: for_each_value("offset")?.unwrap_or(Expression::Constant(0.0)),
        error_sd: for_each_value("error_sd")?.filter(|sd| !sd.is_zero()),
        span: call.span.clone(),
    })
}

/// The data sets in an expression, and those that its groups have their members from.
fn data_behind(expression: &Expression, scope: &Scope) -> BTreeSet<String> {
    let names = field_names(expression);
    let of_groups = scope.program.declarations().filter_map(|(_, declaration)| match declaration {
        Declaration::Param { name, grouping: Some(grouping), .. } if names.contains(&name.text) => {
            Some(grouping.per.text.clone())
        }
        _ => None,
    });
    of_groups.chain(names.clone()).collect()
}

/// Points in an `offset` or an `error_sd` are further columns of the observed rows.
fn check_points(names: &BTreeSet<String>, role: &str, observed: &DataSet, data: &[DataSet]) -> Result<()> {
    let identity = |set: &DataSet| {
        let path = set.request.on_disk().map(|path| path.canonicalize().unwrap_or_else(|_| absolute(path)));
        (path, set.request.held.clone())
    };
    for set in data.iter().filter(|set| set.kind == DataKind::Points && names.contains(&set.name)) {
        let (name, observed_name) = (&set.name, &observed.name);
        if observed.kind != DataKind::Points {
            return Err(Diagnostic::input(format!(
                "{role} cannot use the points `{name}`, since `{observed_name}` is a field"
            ))
            .hint("here points give one value for each observed row; give the values as a `field` instead"));
        }
        if identity(set) != identity(observed) {
            let [here, there] = [set, observed].map(|set| set.request.path.display());
            return Err(Diagnostic::input(format!("the points `{name}` in {role} must come from the observed file"))
                .hint(format!(
                    "they give one value a row, but are read from `{here}`, and `{observed_name}` from `{there}`"
                ))
                .hint("make them a column of that file; with `--data`, swap both"));
        }
    }
    Ok(())
}

fn is_noisy(species: &Species) -> bool {
    species.terms.iter().any(|term| matches!(term.kind, TermKind::Noise { .. }))
}

/// Whether noise reaches each species.
pub(super) fn random_species(species: &[Species], couplings: &[Coupling]) -> Vec<bool> {
    let mut random: Vec<_> = species.iter().map(is_noisy).collect();
    let feeding = || couplings.iter().filter(|coupling| !coupling.yield_factor.is_zero());
    while let Some(coupling) = feeding().find(|coupling| random[coupling.from] && !random[coupling.to]) {
        random[coupling.to] = true;
    }
    random
}

/// Data without measurement error have a density only if some noise reaches their species.
pub(super) fn check_randomness(observes: &[Observe], species: &[Species], couplings: &[Coupling]) -> Result<()> {
    let random = random_species(species, couplings);
    match observes.iter().find(|observe| observe.error_sd.is_none() && !random[observe.species]) {
        None => Ok(()),
        Some(observe) => {
            let name = &species[observe.species].name;
            Err(Diagnostic::input(format!("nothing in `{name}` is random, so `{}` has no likelihood", observe.data))
                .at(&observe.span)
                .hint(format!(
                    "add `noise(variance = ...)` to `{name}`, or measurement error by `error_sd = ...` here"
                )))
        }
    }
}
