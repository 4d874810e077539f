//! Splits expressions into scalar coefficients and spatial shapes, so that a shape is discretised once.

use std::sync::Arc;

use crate::model::{Binary, Expression, Unary};

/// A product of sums is not multiplied out into more products than this, unless one of them has as many terms.
const MOST_PRODUCTS: usize = 256;

/// `coefficient * shape`. The coefficient is a scalar; the shape holds a parameter only if it must.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Product {
    pub coefficient: Expression,
    pub shape: Expression,
}

const ONE: Expression = Expression::Constant(1.0);

impl Product {
    /// Pulls every scalar factor that holds a parameter out of `expression`.
    pub fn of(expression: &Expression) -> Self {
        let whole = || Self { coefficient: ONE, shape: expression.clone() };
        match expression {
            _ if !expression.has_parameters() => whole(),
            Expression::Unary(Unary::Negate, operand) => Self::of(operand).negated(),
            Expression::Binary(operator @ (Binary::Multiply | Binary::Divide), left, right) => {
                Self::of(left).combine(*operator, &Self::of(right))
            }
            Expression::Binary(Binary::Power, base, exponent) if exponent.constant().is_some_and(is_whole) => {
                let exponent = Self { coefficient: (**exponent).clone(), shape: (**exponent).clone() };
                Self::of(base).combine(Binary::Power, &exponent)
            }
            _ if expression.is_scalar() => Self { coefficient: expression.clone(), shape: ONE },
            _ => whole(),
        }
    }

    /// `expression` as a sum of products. Zero is the empty sum.
    pub fn sum_of(expression: &Expression) -> Vec<Self> {
        if expression.is_zero() {
            return Vec::new();
        }
        Self::expand(expression).unwrap_or_else(|| vec![Self::of(expression)])
    }

    fn expand(expression: &Expression) -> Option<Vec<Self>> {
        if expression.is_scalar() || !expression.has_parameters() {
            return None;
        }
        let negated = |operand| Self::sum_of(operand).into_iter().map(Self::negated);
        Some(match expression {
            Expression::Patchwork(patchwork) => {
                let product = |(scalar, patch): (&Expression, _)| Self {
                    coefficient: scalar.clone(),
                    shape: Expression::Patchwork(Arc::new(patch)),
                };
                patchwork.patches().map(product).collect()
            }
            Expression::Unary(Unary::Negate, operand) => negated(operand).collect(),
            Expression::Binary(Binary::Add, left, right) => [Self::sum_of(left), Self::sum_of(right)].concat(),
            Expression::Binary(Binary::Subtract, left, right) => {
                Self::sum_of(left).into_iter().chain(negated(right)).collect()
            }
            Expression::Binary(Binary::Multiply, left, right) => {
                let (left, right) = (Self::sum_of(left), Self::sum_of(right));
                if left.len() * right.len() > MOST_PRODUCTS.max(left.len()).max(right.len()) {
                    return None;
                }
                left.iter().flat_map(|one| right.iter().map(|other| one.combine(Binary::Multiply, other))).collect()
            }
            Expression::Binary(Binary::Divide, left, right) => {
                let divisor = Self::of(right);
                Self::sum_of(left).iter().map(|product| product.combine(Binary::Divide, &divisor)).collect()
            }
            _ => return None,
        })
    }

    pub fn negated(self) -> Self {
        Self { coefficient: self.coefficient, shape: Expression::unary(Unary::Negate, self.shape) }
    }

    fn combine(&self, operator: Binary, other: &Self) -> Self {
        Self {
            coefficient: Expression::binary(operator, self.coefficient.clone(), other.coefficient.clone()),
            shape: Expression::binary(operator, self.shape.clone(), other.shape.clone()),
        }
    }
}

/// Only a whole power distributes over factors of unknown sign.
fn is_whole(exponent: f64) -> bool {
    exponent.fract() == 0.0
}

/// Whether `expression` is at most of degree one in the `marked` parameters together.
pub(crate) fn is_affine_in(expression: &Expression, marked: &[bool]) -> bool {
    let free = |operand: &Expression| {
        !operand.any_leaf(&|leaf| matches!(leaf, Expression::Parameter(index) if marked[*index]))
    };
    let affine = |operand| is_affine_in(operand, marked);
    match expression {
        Expression::Unary(Unary::Negate, operand) => affine(operand),
        Expression::Binary(Binary::Add | Binary::Subtract, left, right) => affine(left) && affine(right),
        Expression::Binary(Binary::Multiply | Binary::Divide, left, right) if free(right) => affine(left),
        Expression::Binary(Binary::Multiply, left, right) => free(left) && affine(right),
        Expression::Unary(..) | Expression::Binary(..) | Expression::Patchwork(_) | Expression::Point(_) => {
            free(expression)
        }
        Expression::Constant(_) | Expression::Parameter(_) | Expression::Field(_) => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Field;

    #[test]
    fn products_add_up_to_the_expression_and_free_their_shapes() {
        let cover = Expression::Field(Arc::new(Field { name: "cover".into(), values: vec![0.5, 2.0, -1.0] }));
        let [a, b] = [0, 1].map(Expression::Parameter);
        let sloped = Expression::binary(Binary::Multiply, b.clone(), cover.clone());
        let line = Expression::binary(Binary::Subtract, a, sloped);
        let scaled = Expression::binary(Binary::Multiply, line, cover);
        let expression = Expression::binary(Binary::Divide, scaled, b);

        let products = Product::sum_of(&expression);
        assert!(products.iter().all(|product| product.shape.parameters().is_empty()));
        let point = [1.5, -0.25];
        for cell in 0..3 {
            let term =
                |product: &Product| product.coefficient.value_at(&point, 0) * product.shape.value_at(&point, cell);
            let sum: f64 = products.iter().map(term).sum();
            assert!((sum - expression.value_at(&point, cell)).abs() < 1e-12);
        }
        assert!(is_affine_in(&expression, &[true, false]));
        assert!(!is_affine_in(&expression, &[false, true]));
    }
}
