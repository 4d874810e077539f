//! How a data set acts on the mean: not at all, linearly, or otherwise.

use std::sync::Arc;

use crate::model::{Dynamics, Expression, Field, Law, TermKind, Velocity};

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

/// Why the effect of a change in a data set is not worked out, if it is not.
pub(super) fn unsupported(dynamics: &Dynamics, data: &str) -> Option<&'static str> {
    let scales_rows = |expression: &Expression| {
        expression
            .any_operand(&mut |operand| matches!(operand, Expression::Patchwork(own) if own.written.mentions(data)))
    };
    if dynamics.repeats.len() > 1 {
        Some("the model has several repeats")
    } else if expressions(&mut dynamics.clone()).iter().any(|(_, expression)| scales_rows(expression)) {
        Some("a group of parameters scales it row by row")
    } else if dynamics.latents.iter().any(crate::model::LatentField::drives_a_species) {
        Some("a latent field drives a species")
    } else {
        None
    }
}

/// The expressions that use a data set.
pub(super) fn uses(dynamics: &Dynamics, data: &str) -> Vec<(Role, Expression)> {
    let mut copy = dynamics.clone();
    let using = expressions(&mut copy).into_iter().filter(|(_, expression)| expression.mentions(data));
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
    of_mean.map(|(role, expression)| Some((role, expression.slope_by(data).filter(|_| is_local(role))?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Binary, Unary};

    #[test]
    fn only_affine_expressions_have_a_slope() {
        let field = |name: &str| Expression::Field(Arc::new(Field { name: name.into(), values: vec![3.0] }));
        let (stacks, cover, join) = (field("stacks"), field("cover"), Expression::binary);
        let scaled =
            join(Binary::Divide, join(Binary::Multiply, Expression::Parameter(0), stacks.clone()), cover.clone());
        let affine = join(Binary::Subtract, cover.clone(), scaled);
        assert_eq!(affine.slope_by("stacks").unwrap().value_at(&[6.0], 0), -2.0);
        assert_eq!(affine.slope_by("cover"), None);
        assert_eq!(join(Binary::Multiply, stacks.clone(), stacks.clone()).slope_by("stacks"), None);
        assert_eq!(Expression::unary(Unary::Sqrt, stacks).slope_by("stacks"), None);
    }
}
