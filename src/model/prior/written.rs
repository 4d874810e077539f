//! A prior as a model has it, whose arguments may hold other parameters.

use std::sync::Arc;

use super::{Allowed, FAMILIES, Family, LARGEST_SHAPE, Prior};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::model::arguments::Arguments;
use crate::model::scope::Scope;
use crate::model::unknowns::MATERN;
use crate::model::{Expression, number};
use crate::syntax::Call;

#[derive(Clone)]
pub(in crate::model) struct WrittenPrior {
    family: &'static Family,
    pub arguments: Vec<Expression>,
    /// Of each argument.
    pub(super) spans: Vec<Span>,
    pub span: Span,
}

impl WrittenPrior {
    pub fn check(call: &Call, scope: &Scope) -> Result<Self> {
        let name = &call.function.text;
        let Some(family) = FAMILIES.iter().find(|family| family.name == name) else {
            let error = Diagnostic::input(format!("there is no prior called `{name}`")).at(&call.function.span);
            let known = Vec::from_iter(FAMILIES.iter().map(|family| family.name).chain([MATERN]));
            return Err(error.suggest(name, "priors", &known));
        };
        let names: Vec<_> = family.arguments.iter().map(|(name, _)| *name).collect();
        let (given, mut prior) = (
            Arguments::named(call, &names)?,
            Self { family, arguments: Vec::new(), spans: Vec::new(), span: call.span.clone() },
        );
        for name in &names {
            let (formula, role) = (given.required(name)?, format!("a prior's `{name}`"));
            prior.arguments.push(match family.name {
                // The support must not move.
                "uniform" => Expression::Constant(scope.constant(formula, &role)?),
                _ => scope.of_unknowns(formula, &role)?,
            });
            prior.spans.push(formula.span.clone());
        }
        if prior.arguments.iter().all(|argument| argument.constant().is_some()) {
            prior.typical(&[])?;
        }
        Ok(prior)
    }

    pub fn with(&self, change: impl Fn(&Expression) -> Expression) -> Self {
        Self { arguments: self.arguments.iter().map(change).collect(), ..self.clone() }
    }

    pub fn try_with(&self, change: impl Fn(&Expression) -> Result<Expression>) -> Result<Self> {
        let changed =
            self.arguments.iter().zip(&self.spans).map(|(one, span)| change(one).map_err(|error| error.at(span)));
        Ok(Self { arguments: changed.collect::<Result<_>>()?, ..self.clone() })
    }

    /// The prior where the parameters that it depends on have their `medians`.
    pub fn typical(&self, medians: &[f64]) -> Result<Prior> {
        let mut values = [0.0; 3];
        for (index, (argument, &(name, allowed))) in self.arguments.iter().zip(self.family.arguments).enumerate() {
            let value = argument.value_at(medians, 0);
            values[index] = value;
            let (problem, hint) = match allowed {
                _ if allowed.admits(value) => continue,
                _ if !value.is_finite() => {
                    ("a finite number", "look for the logarithm or the root of a number that is not positive")
                }
                Allowed::Shape if value > LARGEST_SHAPE => ("at most a million", "a `normal` prior has the same shape"),
                _ if argument.has_parameters() => {
                    ("positive", "give them priors that keep it positive, such as `half_normal`")
                }
                _ => ("positive", "to fix a value, declare it with `let`"),
            };
            let condition = if argument.has_parameters() { " at the medians of its parameters' priors" } else { "" };
            let message = format!("`{name}` must be {problem}, but it is {}{condition}", number(value));
            return Err(Diagnostic::input(message).at(&self.spans[index]).hint(hint));
        }
        let prior = Prior::new(self.family, values).ok_or_else(|| {
            Diagnostic::input("this prior allows no range of values")
                .at(&self.span)
                .hint("`lower` must be below `upper`")
        })?;
        let written = self.arguments.iter().any(Expression::has_parameters).then(|| Arc::new(self.clone()));
        Ok(Prior { written, ..prior })
    }
}
