//! How a data set acts on the mean: not at all, linearly, or otherwise.

use std::sync::Arc;

use crate::model::{Binary, Dynamics, Expression, Field, Law, TermKind, Unary, Velocity};

/// What an expression does in a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Source(usize),
    Initial(usize),
    /// A value beyond the edge. It leaves the operator alone, but acts on other cells than its own.
    Outside,
    Operator,
    Noise,
    /// Of the `observe` with this index.
    Offset(usize),
}

/// Every expression that has a value in each cell.
fn expressions(dynamics: &mut Dynamics) -> Vec<(Role, &mut Expression)> {
    let mut found = Vec::new();
    let starts = matches!(dynamics.law, Law::Snapshot { .. });
    for (index, species) in dynamics.species.iter_mut().enumerate() {
        for term in &mut species.terms {
            match &mut term.kind {
                TermKind::Source(rate) => found.push((Role::Source(index), rate)),
                TermKind::Initial(state) => found.extend(starts.then_some((Role::Initial(index), state))),
                TermKind::Noise { variance, .. } => found.push((Role::Noise, variance)),
                TermKind::Advection { velocity: Velocity::Components(parts), outside, .. } => {
                    found.extend(parts.iter_mut().map(|part| (Role::Operator, part)));
                    found.extend(outside.as_mut().map(|value| (Role::Outside, value)));
                }
                TermKind::Advection { velocity: Velocity::Flow(rate), outside, .. }
                | TermKind::Diffusion { rate, outside, .. } => {
                    found.push((Role::Operator, rate));
                    found.extend(outside.as_mut().map(|value| (Role::Outside, value)));
                }
                TermKind::Decay(rate) => found.push((Role::Operator, rate)),
            }
        }
    }
    for coupling in &mut dynamics.couplings {
        found.extend([(Role::Operator, &mut coupling.rate), (Role::Operator, &mut coupling.yield_factor)]);
    }
    for (index, observation) in dynamics.observations.iter_mut().enumerate() {
        found.extend(observation.offset_on_cells.as_mut().map(|offset| (Role::Offset(index), offset)));
    }
    found
}

pub(super) fn mentions(expression: &Expression, data: &str) -> bool {
    let mut found = false;
    expression.for_each_leaf(&mut |leaf| found |= matches!(leaf, Expression::Field(field) if field.name == data));
    found
}

/// The expressions that use a data set.
pub(super) fn uses(dynamics: &Dynamics, data: &str) -> Vec<(Role, Expression)> {
    let mut copy = dynamics.clone();
    let using = expressions(&mut copy).into_iter().filter(|(_, expression)| mentions(expression, data));
    using.map(|(role, expression)| (role, expression.clone())).collect()
}

/// Gives the data set that `field` is named after its values.
pub(super) fn replace(dynamics: &mut Dynamics, field: Field) {
    let field = Arc::new(field);
    for (_, expression) in expressions(dynamics) {
        *expression = expression.map_leaves(&|leaf| match leaf {
            Expression::Field(old) if old.name == field.name => Some(Expression::Field(field.clone())),
            _ => None,
        });
    }
}

/// The derivative of each source, initial state and offset by a data set, if it acts only through these, and linearly.
pub(super) fn slopes(dynamics: &Dynamics, data: &str) -> Option<Vec<(Role, Expression)>> {
    let of_mean = uses(dynamics, data).into_iter().filter(|(role, _)| *role != Role::Noise);
    let is_local = |role| !matches!(role, Role::Operator | Role::Outside);
    of_mean.map(|(role, expression)| Some((role, slope(&expression, data).filter(|_| is_local(role))?))).collect()
}

/// The derivative by a data set, if it does not depend on that data set.
fn slope(expression: &Expression, data: &str) -> Option<Expression> {
    let free = |operand: &Expression| !mentions(operand, data);
    Some(match expression {
        _ if free(expression) => Expression::Constant(0.0),
        Expression::Field(_) => Expression::Constant(1.0),
        Expression::Unary(Unary::Negate, operand) => Expression::unary(Unary::Negate, slope(operand, data)?),
        Expression::Binary(operator @ (Binary::Add | Binary::Subtract), left, right) => {
            Expression::binary(*operator, slope(left, data)?, slope(right, data)?)
        }
        Expression::Binary(operator @ (Binary::Multiply | Binary::Divide), left, right) if free(right) => {
            Expression::binary(*operator, slope(left, data)?, (**right).clone())
        }
        Expression::Binary(Binary::Multiply, left, right) if free(left) => {
            Expression::binary(Binary::Multiply, (**left).clone(), slope(right, data)?)
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_affine_expressions_have_a_slope() {
        let field = |name: &str| Expression::Field(Arc::new(Field { name: name.into(), values: vec![3.0] }));
        let (stacks, cover, join) = (field("stacks"), field("cover"), Expression::binary);
        let scaled =
            join(Binary::Divide, join(Binary::Multiply, Expression::Parameter(0), stacks.clone()), cover.clone());
        let affine = join(Binary::Subtract, cover.clone(), scaled);
        assert_eq!(slope(&affine, "stacks").unwrap().value_at(&[6.0], 0), -2.0);
        assert_eq!(slope(&affine, "cover"), None);
        assert_eq!(slope(&join(Binary::Multiply, stacks.clone(), stacks.clone()), "stacks"), None);
        assert_eq!(slope(&Expression::unary(Unary::Sqrt, stacks), "stacks"), None);
    }
}
