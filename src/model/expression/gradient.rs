//! Reverse-mode derivatives of expressions by the parameters.
//!
//! At a kink, `abs` takes the slope on the right, and `min` and `max` follow their first operand.

use super::{Binary, Expression, Unary};

impl Unary {
    fn slope(self, operand: f64) -> f64 {
        match self {
            Self::Negate => -1.0,
            Self::Exp => operand.exp(),
            Self::Log => operand.recip(),
            Self::Sqrt => 0.5 / operand.sqrt(),
            Self::Abs if operand < 0.0 => -1.0,
            Self::Abs => 1.0,
            Self::Sin => operand.cos(),
            Self::Cos => -operand.sin(),
        }
    }
}

impl Binary {
    /// The derivative by the left operand, on side 0, or by the right one.
    fn slope(self, side: usize, left: f64, right: f64) -> f64 {
        match (self, side) {
            (Self::Add, _) | (Self::Subtract, 0) => 1.0,
            (Self::Subtract, _) => -1.0,
            (Self::Multiply, 0) => right,
            (Self::Multiply, _) => left,
            (Self::Divide, 0) => right.recip(),
            (Self::Divide, _) => -left / right / right,
            (Self::Power, 0) if right == 2.0 => 2.0 * left,
            (Self::Power, 0) => right * left.powf(right - 1.0),
            (Self::Power, _) => chain(left.powf(right), left.ln()),
            (Self::Min, _) => f64::from((left <= right) == (side == 0)),
            (Self::Max, _) => f64::from((left >= right) == (side == 0)),
        }
    }
}

/// A product in which zero wins, since what does not move carries no slope, not even an infinite one.
fn chain(one: f64, other: f64) -> f64 {
    if one == 0.0 || other == 0.0 { 0.0 } else { one * other }
}

impl Expression {
    /// Adds `weight` times the gradient of a scalar.
    pub fn add_scalar_gradient(&self, point: &[f64], weight: f64, gradient: &mut [f64]) {
        match self {
            _ if weight == 0.0 => {}
            Self::Constant(_) | Self::Field(_) | Self::Patchwork(_) | Self::Point(_) => {}
            Self::Parameter(index) => gradient[*index] += weight,
            Self::Unary(operator, operand) => {
                operand.add_scalar_gradient(point, chain(weight, operator.slope(operand.value_at(point, 0))), gradient);
            }
            Self::Binary(operator, left, right) => {
                let values = [left, right].map(|operand| operand.value_at(point, 0));
                for (side, operand) in [left, right].into_iter().enumerate() {
                    operand.add_scalar_gradient(
                        point,
                        chain(weight, operator.slope(side, values[0], values[1])),
                        gradient,
                    );
                }
            }
        }
    }

    /// Adds the gradient of the sum of its values, each times its weight.
    pub fn add_gradient(&self, point: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let values = |operand: &Self| operand.values(point, weights.len());
        match self {
            _ if !self.has_parameters() => {}
            Self::Patchwork(patchwork) => patchwork.add_gradient(point, weights, gradient),
            Self::Point(placement) => placement.add_gradient(point, weights, gradient),
            Self::Unary(operator, operand) if !self.is_scalar() => {
                let slope = |(value, weight): (f64, &f64)| chain(*weight, operator.slope(value));
                operand.add_gradient(
                    point,
                    &values(operand).into_iter().zip(weights).map(slope).collect::<Vec<_>>(),
                    gradient,
                );
            }
            Self::Binary(operator, left, right) if !self.is_scalar() => {
                let is_sum = matches!(operator, Binary::Add | Binary::Subtract);
                let [lefts, rights] =
                    [left, right].map(|operand| if is_sum { weights.to_vec() } else { values(operand) });
                for (side, operand) in [left, right].into_iter().enumerate().filter(|(_, one)| one.has_parameters()) {
                    let slope = |index: usize| chain(weights[index], operator.slope(side, lefts[index], rights[index]));
                    operand.add_gradient(point, &(0..weights.len()).map(slope).collect::<Vec<_>>(), gradient);
                }
            }
            _ => self.add_scalar_gradient(point, weights.iter().sum(), gradient),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::Field;

    #[test]
    fn every_operator_has_the_slope_of_its_differences() {
        let data = Expression::Field(Arc::new(Field { name: "data".into(), values: vec![0.4, 1.7, 2.5] }));
        let [a, b] = [0, 1].map(|index| Expression::binary(Binary::Add, Expression::Parameter(index), data.clone()));
        let b = Expression::binary(Binary::Divide, Expression::Parameter(0), b);
        let unary = [Unary::Negate, Unary::Exp, Unary::Log, Unary::Sqrt, Unary::Abs, Unary::Sin, Unary::Cos];
        let binary = [Binary::Subtract, Binary::Multiply, Binary::Divide, Binary::Power, Binary::Min, Binary::Max];
        let unary = unary.map(|operator| Expression::unary(operator, b.clone()));
        let binary = binary.map(|operator| Expression::binary(operator, a.clone(), b.clone()));
        let (point, weights) = ([1.3, 0.2], [1.0, -2.0, 0.5]);
        for expression in unary.iter().chain(&binary) {
            let mut gradient = [0.0; 2];
            expression.add_gradient(&point, &weights, &mut gradient);
            for (index, slope) in gradient.into_iter().enumerate() {
                let at = |step: f64| {
                    let mut moved = point;
                    moved[index] += step;
                    expression.values(&moved, 3).iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>()
                };
                assert!((slope - (at(1e-6) - at(-1e-6)) / 2e-6).abs() < 1e-7, "{expression:?}");
            }
        }
    }
}
