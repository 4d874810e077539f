//! Finds coefficients that are out of range whatever the parameters are, and names the place.

use super::Expression;
use super::equations::number;
use crate::diagnostic::{Diagnostic, Result};

/// What an expression is for, in words, and the values that it may take.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Any(&'static str),
    NotNegative(&'static str),
    Positive(&'static str),
}

/// The cells or observations that an expression's fields run over.
pub(super) struct Places<'a> {
    pub count: usize,
    pub describe: &'a dyn Fn(usize) -> String,
}

impl Places<'_> {
    /// The first place at which `faulty` holds, and the same in words, with the number of others.
    pub fn find(&self, faulty: impl Fn(usize) -> bool) -> Option<(usize, String)> {
        let mut found = (0..self.count).filter(|&index| faulty(index));
        let first = found.next()?;
        let others = match found.count() {
            0 => String::new(),
            1 => " and at 1 other place".to_owned(),
            others => format!(" and at {others} other places"),
        };
        Some((first, format!(" at {}{others}", (self.describe)(first))))
    }

    /// The first of `values` that is `faulty`, and its place in words unless it is the same everywhere.
    fn fault(&self, expression: &Expression, faulty: impl Fn(usize, f64) -> bool) -> Option<(f64, String)> {
        if let Some(value) = expression.constant() {
            return faulty(0, value).then(|| (value, String::new()));
        }
        let values = expression.values(&[], self.count);
        self.find(|index| faulty(index, values[index])).map(|(index, place)| (values[index], place))
    }
}

/// `typical` holds a plausible value of each parameter.
pub(super) fn check(expression: &Expression, role: Role, places: &Places, typical: &[f64]) -> Result<()> {
    let (Role::Any(what) | Role::NotNegative(what) | Role::Positive(what)) = role;
    let mut parts = Vec::new();
    let is_fixed = fixed_parts(expression, &mut parts);
    if is_fixed {
        parts.push(expression);
    }
    // An infinite part can be harmless, as in `min(a, 1 / distance)`.
    let spoils = |index, value: f64| !value.is_finite() && !expression.value_at(typical, index).is_finite();
    // Bare data have been checked already.
    let mut computed = parts.iter().filter(|part| !matches!(part, Expression::Field(_)));
    if let Some((_, place)) = computed.find_map(|part| places.fault(part, spoils)) {
        return Err(Diagnostic::input(format!("{what} is not a finite number{place}"))
            .hint("look for a logarithm of zero, a root of a negative value or a division by zero")
            .hint("`max(DATA, 0.001)` keeps data away from zero"));
    }
    let (fault, rule) = match role {
        Role::NotNegative(_) if is_fixed => (places.fault(expression, |_, value| value < 0.0), "cannot be negative"),
        Role::Positive(_) if is_fixed => (places.fault(expression, |_, value| value <= 0.0), "must be positive"),
        _ => return Ok(()),
    };
    let Some((value, place)) = fault else { return Ok(()) };
    let hint = if expression.is_scalar() { "check its sign" } else { "`exp(...)` keeps a field positive" };
    Err(Diagnostic::input(format!("{what} {rule}, but it is {}{place}", number(value))).hint(hint))
}

/// Whether `expression` is free of parameters. If it is not, adds its largest parts that are.
fn fixed_parts<'a>(expression: &'a Expression, parts: &mut Vec<&'a Expression>) -> bool {
    match expression {
        Expression::Parameter(_) => false,
        Expression::Constant(_) | Expression::Field(_) => true,
        Expression::Unary(_, operand) => fixed_parts(operand, parts),
        Expression::Binary(_, left, right) => {
            let fixed = [fixed_parts(left, parts), fixed_parts(right, parts)];
            match fixed {
                [true, false] => parts.push(left),
                [false, true] => parts.push(right),
                _ => {}
            }
            fixed == [true, true]
        }
    }
}
