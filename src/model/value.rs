//! The types of the language, and the arithmetic that each allows.

use super::{Binary, Expression, Unary, Velocity};
use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::{MOST_OPERATORS, Operator};

/// Each `let` can double an expression, so its size is bounded once they are written out.
const LARGEST_EXPRESSION: usize = 5000;

#[derive(Clone, Debug)]
pub(super) enum Value {
    /// A scalar or a field.
    Number(Expression),
    Velocity(Velocity),
    Text(String),
    Truth(bool),
    NumberRange(f64, f64),
    TextRange(String, String),
}

impl Value {
    /// What it is, for messages.
    pub fn describe(&self) -> &'static str {
        match self {
            Self::Number(number) if number.is_scalar() => "a number",
            Self::Number(_) => "a field",
            Self::Velocity(_) => "a velocity",
            Self::Text(_) => "a text",
            Self::Truth(_) => "`true` or `false`",
            Self::NumberRange(..) | Self::TextRange(..) => "a range",
        }
    }

    fn expressions(&self) -> &[Expression] {
        match self {
            Self::Number(number) => std::slice::from_ref(number),
            Self::Velocity(velocity) => velocity.parts(),
            _ => &[],
        }
    }

    /// Refuses a value that is undefined or too large to work with.
    pub fn checked(self) -> Result<Self> {
        for expression in self.expressions() {
            if let Some(value) = expression.constant().filter(|value| !value.is_finite()) {
                return Err(Diagnostic::input(format!("this works out to {value}, which is not a finite number"))
                    .hint("look for the logarithm or the root of a number that is not positive, or an overflow"));
            }
        }
        Ok(self)
    }

    pub fn within_limits(self) -> Result<Self> {
        if self.expressions().iter().all(|part| fits(part, MOST_OPERATORS, &mut { LARGEST_EXPRESSION })) {
            return Ok(self);
        }
        Err(Diagnostic::input("this expression is too large once its `let`s are written out").hint(format!(
            "it may have {LARGEST_EXPRESSION} parts, {MOST_OPERATORS} deep; combine the data in one column beforehand"
        )))
    }

    pub fn negate(self) -> Result<Self> {
        let negate = |operand: &Expression| Expression::unary(Unary::Negate, operand.clone());
        match self {
            Self::Number(number) => Ok(Self::Number(negate(&number))),
            Self::Velocity(velocity) => Ok(Self::Velocity(velocity.map(negate))),
            other => Err(Diagnostic::input(format!("cannot negate {}", other.describe())).hint(other.advice())),
        }
    }

    pub fn combine(self, operator: Operator, right: Self) -> Result<Self> {
        use Binary::{Add, Divide, Multiply, Power, Subtract};
        use Velocity::{Components, Flow};
        let (operator, sign) = match operator {
            Operator::Add => (Add, '+'),
            Operator::Subtract => (Subtract, '-'),
            Operator::Multiply => (Multiply, '*'),
            Operator::Divide => (Divide, '/'),
            Operator::Power => (Power, '^'),
        };
        let apply = |left: &Expression, right: &Expression| Expression::binary(operator, left.clone(), right.clone());
        Ok(match (&self, operator, &right) {
            (_, Divide, Self::Number(divisor)) if divisor.is_zero() => {
                return Err(
                    Diagnostic::input("this divides by zero").hint("the divisor is a constant that works out to 0")
                );
            }
            (Self::Number(left), _, Self::Number(right)) => Self::Number(apply(left, right)),
            (Self::Number(factor), Multiply, Self::Velocity(velocity)) => {
                Self::Velocity(velocity.map(|part| apply(factor, part)))
            }
            (Self::Velocity(velocity), Multiply | Divide, Self::Number(factor)) => {
                Self::Velocity(velocity.map(|part| apply(part, factor)))
            }
            (Self::Velocity(Components(left)), Add | Subtract, Self::Velocity(Components(right))) => {
                Self::Velocity(Components([0, 1].map(|axis| apply(&left[axis], &right[axis]))))
            }
            (Self::Velocity(Flow(left)), Add | Subtract, Self::Velocity(Flow(right))) => {
                Self::Velocity(Flow(apply(left, right)))
            }
            _ => {
                let culprit = if matches!(self, Self::Number(_)) { &right } else { &self };
                let message = format!("`{sign}` cannot join {} and {}", self.describe(), right.describe());
                return Err(Diagnostic::input(message).hint(culprit.advice()));
            }
        })
    }

    pub fn range(low: Self, high: Self) -> Result<Self> {
        match (low, high) {
            (Self::Number(Expression::Constant(low)), Self::Number(Expression::Constant(high))) => {
                Ok(Self::NumberRange(low, high))
            }
            (Self::Text(low), Self::Text(high)) => Ok(Self::TextRange(low, high)),
            _ => Err(Diagnostic::input("the ends of a range must be two constants or two texts")
                .hint("write `0 .. 10`, or `\"2011-06\" .. \"2011-08\"`")),
        }
    }

    /// What to do about finding this where a number is due.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::Number(_) => "a number is written without quotes",
            Self::Velocity(_) => "a velocity can be scaled, added to another, and given to `advection`",
            Self::Text(_) => "numbers and names are written without quotes; a file is read by a `data` declaration",
            Self::Truth(_) => "write 1 or 0",
            Self::NumberRange(..) | Self::TextRange(..) => "a range belongs in `grid` or after `where`",
        }
    }
}

fn fits(expression: &Expression, depth: usize, room: &mut usize) -> bool {
    let Some(left) = room.checked_sub(1) else { return false };
    *room = left;
    match expression {
        Expression::Unary(_, operand) => depth > 0 && fits(operand, depth - 1, room),
        Expression::Binary(_, left, right) => depth > 0 && fits(left, depth - 1, room) && fits(right, depth - 1, room),
        _ => true,
    }
}

impl Velocity {
    pub(super) fn parts(&self) -> &[Expression] {
        match self {
            Self::Components(parts) => parts,
            Self::Flow(factor) => std::slice::from_ref(factor),
        }
    }

    pub(super) fn map(&self, change: impl Fn(&Expression) -> Expression) -> Self {
        match self {
            Self::Components(parts) => Self::Components(parts.each_ref().map(change)),
            Self::Flow(factor) => Self::Flow(change(factor)),
        }
    }
}
