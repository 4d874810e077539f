//! Checks the physics: the terms of each species, and the couplings between them.

use super::arguments::Arguments;
use super::ranges::Role;
use super::scope::{Scope, Space, mismatch};
use super::value::Value;
use super::{Binary, Coupling, Expression, Form, Species, Term, TermKind, Velocity};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Axis;
use crate::syntax::{Call, Formula, Word};

type CheckTerm = fn(&Call, &Scope) -> Result<TermKind>;

const TERMS: [(&str, CheckTerm); 6] = [
    ("diffusion", diffusion),
    ("advection", advection),
    ("decay", |call, scope| only_argument(call, scope, "RATE").map(TermKind::Decay)),
    ("source", |call, scope| only_argument(call, scope, "RATE").map(TermKind::Source)),
    ("noise", noise),
    ("initial", |call, scope| only_argument(call, scope, "STATE").map(TermKind::Initial)),
];

pub(super) fn species(name: &Word, calls: &[Call], scope: &Scope) -> Result<Species> {
    let mut terms = Vec::new();
    for call in calls {
        let function = &call.function;
        let Some((_, check)) = TERMS.iter().find(|(name, _)| *name == function.text) else {
            let error = Diagnostic::input(format!("there is no term called `{}`", function.text)).at(&function.span);
            return Err(error.suggest(&function.text, "terms", &TERMS.map(|(name, _)| name)));
        };
        let kind = check(call, scope)?;
        if !kind.coefficients().iter().all(Expression::is_zero) {
            terms.push(Term { kind, span: call.span.clone() });
        }
    }
    Ok(Species { name: name.text.clone(), terms, span: name.span.clone() })
}

impl TermKind {
    /// What the term is proportional to. It does nothing when these are zero.
    pub fn coefficients(&self) -> &[Expression] {
        match self {
            Self::Advection { velocity, .. } => velocity.parts(),
            Self::Diffusion { rate: coefficient, .. }
            | Self::Noise { variance: coefficient, .. }
            | Self::Decay(coefficient)
            | Self::Source(coefficient)
            | Self::Initial(coefficient) => std::slice::from_ref(coefficient),
        }
    }

    pub(super) fn expressions_mut(&mut self) -> Vec<(Role, &mut Expression)> {
        const VELOCITY: Role = Role::Any("the velocity");
        fn with_outside<'a>(
            own: impl IntoIterator<Item = (Role, &'a mut Expression)>,
            outside: &'a mut Option<Expression>,
        ) -> Vec<(Role, &'a mut Expression)> {
            own.into_iter().chain(outside.as_mut().map(|value| (Role::Any("the value outside"), value))).collect()
        }
        match self {
            Self::Diffusion { rate, outside, .. } => {
                with_outside([(Role::NotNegative("the rate of diffusion"), rate)], outside)
            }
            Self::Advection { velocity: Velocity::Flow(factor), outside, .. } => {
                with_outside([(VELOCITY, factor)], outside)
            }
            Self::Advection { velocity: Velocity::Components([u, v]), outside, .. } => {
                with_outside([(VELOCITY, u), (VELOCITY, v)], outside)
            }
            Self::Decay(rate) => vec![(Role::Any("the rate of decay"), rate)],
            Self::Source(rate) => vec![(Role::Any("the source"), rate)],
            Self::Noise { variance, range } => {
                let range = range.as_mut().map(|range| (Role::Positive("the range of the noise"), range));
                [(Role::NotNegative("the variance of the noise"), variance)].into_iter().chain(range).collect()
            }
            Self::Initial(state) => vec![(Role::Any("the initial state"), state)],
        }
    }
}

fn only_argument(call: &Call, scope: &Scope, placeholder: &str) -> Result<Expression> {
    let (argument, _) = Arguments::after_first(call, placeholder, &[])?;
    scope.field(argument, &format!("the argument of `{}`", call.function.text))
}

fn diffusion(call: &Call, scope: &Scope) -> Result<TermKind> {
    let (rate, options) = Arguments::after_first(call, "RATE", &["boundary", "along", "outside"])?;
    let boundary = options.optional("boundary", |given, role| scope.choice(given, role, &["closed", "absorbing"]))?;
    let absorbing = boundary == Some(1);
    if absorbing && scope.space == Space::Graph {
        return Err(Diagnostic::input("a graph has no outer edge that could absorb")
            .at(&options.required("boundary")?.span)
            .hint("let matter leave by `decay`, or by `advection` with an `outflow` at some nodes"));
    }
    let rate = scope.field(rate, "the rate of diffusion")?;
    let along = options.optional("along", |given, role| axis(given, role, scope))?;
    let closed = (!absorbing).then_some("write `boundary = \"absorbing\"`, which holds the edge at that value");
    Ok(TermKind::Diffusion { rate, absorbing, along, outside: outside(&options, scope, closed)? })
}

fn axis(formula: &Formula, role: &str, scope: &Scope) -> Result<Axis> {
    let axis = Axis::BOTH[scope.choice(formula, role, &Axis::BOTH.map(Axis::name))?];
    if axis == Axis::Y && scope.space == Space::Line {
        return Err(Diagnostic::input("a line has no axis `y` to diffuse along")
            .at(&formula.span)
            .hint("leave this term out, or give the grid a range `y` and a count `ny`"));
    }
    Ok(axis)
}

/// `closed` says how to open the term's edge, if it is closed.
fn outside(options: &Arguments, scope: &Scope, closed: Option<&str>) -> Result<Option<Expression>> {
    options.optional("outside", |given, role| {
        let (fault, remedy) = match closed {
            _ if scope.space == Space::Graph => {
                ("nothing enters a graph from outside", "give the nodes where matter enters a `source`")
            }
            Some(remedy) => ("nothing crosses a closed edge", remedy),
            None => return scope.field(given, role),
        };
        Err(Diagnostic::input(format!("`outside` would have no effect: {fault}")).at(&given.span).hint(remedy))
    })
}

fn advection(call: &Call, scope: &Scope) -> Result<TermKind> {
    let (formula, options) = Arguments::after_first(call, "VELOCITY", &["boundary", "form", "outside"])?;
    let boundary = options.optional("boundary", |given, role| scope.choice(given, role, &["open", "closed"]))?;
    let velocity = match scope.value(formula)? {
        Value::Velocity(velocity) => velocity,
        // So that `let wind = 0` turns the wind off.
        Value::Number(zero) if zero.is_zero() => Velocity::Flow(zero),
        other => {
            return Err(mismatch(formula, "the argument of `advection`", "a velocity", &other).hint(
                match scope.space {
                    Space::Line => "give it a direction: `vector(u)` is toward greater `x`",
                    Space::Surface => "give it a direction, as in `vector(eastward, northward)`",
                    Space::Graph => "on a graph, write `advection(RATE * flow)`",
                },
            ));
        }
    };
    let form = options.optional("form", |given, role| scope.choice(given, role, &["flux", "tracer"]))?;
    let (form, open) = (if form == Some(1) { Form::Tracer } else { Form::Flux }, boundary != Some(1));
    let closed = (!open).then_some("leave out `boundary = \"closed\"`, so that the wind can blow in");
    Ok(TermKind::Advection { velocity, open, form, outside: outside(&options, scope, closed)? })
}

fn noise(call: &Call, scope: &Scope) -> Result<TermKind> {
    let options = Arguments::named(call, &["variance", "sd", "range"])?;
    let variance = match (options.get("variance"), options.get("sd")) {
        (Some(variance), None) => scope.field(variance, "`variance`")?,
        (None, Some(formula)) => {
            let sd = scope.field(formula, "`sd`")?;
            if sd.constant().is_some_and(|sd| sd < 0.0) {
                let error = Diagnostic::input("`sd` cannot be negative").at(&formula.span);
                return Err(error.hint("it is the standard deviation of the noise"));
            }
            Expression::binary(Binary::Power, sd, Expression::Constant(2.0))
        }
        _ => {
            return Err(Diagnostic::input("`noise` needs either `variance` or `sd`, and not both")
                .at(&call.span)
                .hint("write `noise(variance = V)` or `noise(sd = S)`"));
        }
    };
    if let (Some(range), Space::Graph) = (options.get("range"), scope.space) {
        return Err(Diagnostic::input("Matérn noise needs distances and a dimension, and a graph has neither")
            .at(&range.span)
            .hint("leave out `range`: diffusion along the edges correlates the nodes already"));
    }
    Ok(TermKind::Noise { variance, range: options.optional("range", |given, role| scope.scalar(given, role))? })
}

/// Gives nothing for a coupling that folds to nothing.
pub(super) fn coupling(from: &Word, to: &Word, call: &Call, scope: &Scope) -> Result<Option<Coupling>> {
    let (source, target) = (scope.species(from)?, scope.species(to)?);
    if source == target {
        return Err(Diagnostic::input(format!("`{}` cannot be coupled to itself", to.text))
            .at(&to.span)
            .hint("a loss is `decay(RATE)` in the species, and growth is `decay(-RATE)`"));
    }
    let options = Arguments::named(call, &["rate", "yield", "consume"])?;
    let rate = scope.field(options.required("rate")?, "`rate`")?;
    let yield_factor = options.optional("yield", |given, role| scope.field(given, role))?;
    let yield_factor = yield_factor.unwrap_or(Expression::Constant(1.0));
    let consume = options.optional("consume", |given, role| scope.truth(given, role))?.unwrap_or(true);
    let acts = !rate.is_zero() && (consume || !yield_factor.is_zero());
    Ok(acts.then(|| Coupling { from: source, to: target, rate, yield_factor, consume, span: call.span.clone() }))
}
