//! Checked expressions: names resolved, `let`s inlined, constant scalars folded.

mod gradient;
mod patchwork;
mod placement;

use std::sync::Arc;

pub(crate) use patchwork::{Entry, Patchwork};
pub(crate) use placement::Placement;

/// A scalar or a field. Vector fields are pairs of these.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expression {
    Constant(f64),
    /// An index into the model's parameters.
    Parameter(usize),
    /// Data are never folded into their neighbours, so that a scenario can replace them.
    Field(Arc<Field>),
    Patchwork(Arc<Patchwork>),
    Point(Arc<Placement>),
    Unary(Unary, Arc<Expression>),
    Binary(Binary, Arc<Expression>, Arc<Expression>),
}

/// One number a cell, or one an observation in `offset` and `error_sd`.
#[derive(Debug)]
pub(crate) struct Field {
    /// The data set's or the coordinate's name.
    pub name: String,
    pub values: Vec<f64>,
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.name == other.name && self.values == other.values)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unary {
    Negate,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

impl Unary {
    pub fn apply(self, value: f64) -> f64 {
        match self {
            Self::Negate => -value,
            Self::Exp => value.exp(),
            Self::Log => value.ln(),
            Self::Sqrt => value.sqrt(),
            Self::Abs => value.abs(),
            Self::Sin => value.sin(),
            Self::Cos => value.cos(),
        }
    }
}

impl Binary {
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Power if right == 2.0 => left * left,
            Self::Power => left.powf(right),
            // `f64::min` would hide an undefined operand.
            Self::Min | Self::Max if left.is_nan() || right.is_nan() => f64::NAN,
            Self::Min => left.min(right),
            Self::Max => left.max(right),
        }
    }
}

/// What an expression evaluates to.
enum Value {
    Scalar(f64),
    Field(Vec<f64>),
}

impl Expression {
    /// Applies `operator`, folding a constant.
    pub fn unary(operator: Unary, operand: Self) -> Self {
        match operand {
            Self::Constant(value) => Self::Constant(operator.apply(value)),
            _ => Self::Unary(operator, Arc::new(operand)),
        }
    }

    /// Applies `operator`, folding constants, zeros and ones.
    pub fn binary(operator: Binary, left: Self, right: Self) -> Self {
        use Binary::{Add, Divide, Multiply, Power, Subtract};
        match (operator, left.constant(), right.constant()) {
            (_, Some(left), Some(right)) => Self::Constant(operator.apply(left, right)),
            (Multiply | Divide, Some(0.0), _) | (Multiply, _, Some(0.0)) => Self::Constant(0.0),
            (Power, _, Some(0.0)) => Self::Constant(1.0),
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) => right,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Divide | Power, _, Some(1.0)) => left,
            _ => Self::Binary(operator, Arc::new(left), Arc::new(right)),
        }
    }

    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Constant(value) => Some(*value),
            _ => None,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// The scalars within a patchwork or a point.
    pub fn inner_scalars(&self) -> Option<&[Self]> {
        match self {
            Self::Patchwork(patchwork) => Some(&patchwork.scalars),
            Self::Point(placement) => Some(&placement.place),
            _ => None,
        }
    }

    /// Whether `test` holds for anything that the operators join. It does not look into patchworks and points.
    pub fn any_operand(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        match self {
            Self::Unary(_, operand) => operand.any_operand(test),
            // A long sum leans to the left, so its right operand answers sooner.
            Self::Binary(_, left, right) => right.any_operand(test) || left.any_operand(test),
            operand => test(operand),
        }
    }

    pub fn holds_a_point(&self) -> bool {
        self.any_operand(&mut |operand| matches!(operand, Self::Point(_)))
    }

    /// Calls `visit` on every constant, parameter and field.
    pub fn for_each_leaf(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::Unary(_, operand) => operand.for_each_leaf(visit),
            Self::Binary(_, left, right) => {
                left.for_each_leaf(visit);
                right.for_each_leaf(visit);
            }
            leaf => match leaf.inner_scalars() {
                Some(scalars) => scalars.iter().for_each(|scalar| scalar.for_each_leaf(visit)),
                None => visit(leaf),
            },
        }
    }

    /// The expression with the leaves replaced for which `replace` gives something. A patchwork or a point is offered
    /// whole, and then by its own leaves.
    pub fn map_leaves(&self, replace: &impl Fn(&Self) -> Option<Self>) -> Self {
        match self {
            Self::Unary(operator, operand) => Self::unary(*operator, operand.map_leaves(replace)),
            Self::Binary(operator, left, right) => {
                Self::binary(*operator, left.map_leaves(replace), right.map_leaves(replace))
            }
            leaf => replace(leaf).unwrap_or_else(|| match leaf {
                Self::Patchwork(own) => {
                    let scalars = own.scalars.iter().map(|scalar| scalar.map_leaves(replace)).collect();
                    Self::Patchwork(Arc::new(Patchwork { scalars, ..Patchwork::clone(own) }))
                }
                Self::Point(own) => {
                    let place = own.place.each_ref().map(|coordinate| coordinate.map_leaves(replace));
                    Self::Point(Arc::new(Placement { place, ..Placement::clone(own) }))
                }
                leaf => leaf.clone(),
            }),
        }
    }

    /// Whether it holds the data set of this name as a field.
    pub fn mentions(&self, name: &str) -> bool {
        self.any_operand(&mut |operand| matches!(operand, Self::Field(field) if field.name == name))
    }

    /// The derivative by the field of this name, if that does not depend on the field.
    pub fn slope_by(&self, name: &str) -> Option<Self> {
        Some(match self {
            _ if !self.mentions(name) => Self::Constant(0.0),
            Self::Field(_) => Self::Constant(1.0),
            Self::Unary(Unary::Negate, operand) => Self::unary(Unary::Negate, operand.slope_by(name)?),
            Self::Binary(operator @ (Binary::Add | Binary::Subtract), left, right) => {
                Self::binary(*operator, left.slope_by(name)?, right.slope_by(name)?)
            }
            Self::Binary(operator @ (Binary::Multiply | Binary::Divide), left, right) if !right.mentions(name) => {
                Self::binary(*operator, left.slope_by(name)?, (**right).clone())
            }
            Self::Binary(Binary::Multiply, left, right) if !left.mentions(name) => {
                Self::binary(Binary::Multiply, (**left).clone(), right.slope_by(name)?)
            }
            _ => return None,
        })
    }

    /// The parameters used, in order and without repeats.
    pub fn parameters(&self) -> std::collections::BTreeSet<usize> {
        let mut found = std::collections::BTreeSet::new();
        self.for_each_leaf(&mut |leaf| {
            if let Self::Parameter(index) = leaf {
                found.insert(*index);
            }
        });
        found
    }

    pub fn any_leaf(&self, test: &impl Fn(&Self) -> bool) -> bool {
        self.any_operand(&mut |operand| match operand.inner_scalars() {
            Some(scalars) => scalars.iter().any(|scalar| scalar.any_leaf(test)),
            None => test(operand),
        })
    }

    pub fn has_parameters(&self) -> bool {
        self.any_leaf(&|leaf| matches!(leaf, Self::Parameter(_)))
    }

    pub fn is_scalar(&self) -> bool {
        !self.any_operand(&mut |operand| !matches!(operand, Self::Constant(_) | Self::Parameter(_)))
    }

    /// The value at one cell or observation. A scalar has the same value at every `index`.
    pub fn value_at(&self, parameters: &[f64], index: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Parameter(parameter) => parameters[*parameter],
            Self::Field(field) => field.values[index],
            Self::Patchwork(patchwork) => patchwork.value_at(parameters, index),
            Self::Point(placement) => placement.value_at(parameters, index),
            Self::Unary(operator, operand) => operator.apply(operand.value_at(parameters, index)),
            Self::Binary(operator, left, right) => {
                operator.apply(left.value_at(parameters, index), right.value_at(parameters, index))
            }
        }
    }

    /// All `count` values; a scalar is repeated.
    pub fn values(&self, parameters: &[f64], count: usize) -> Vec<f64> {
        match self.evaluate(parameters) {
            Value::Scalar(value) => vec![value; count],
            Value::Field(values) => values,
        }
    }

    fn evaluate(&self, parameters: &[f64]) -> Value {
        fn map(mut values: Vec<f64>, apply: impl Fn(usize, f64) -> f64) -> Value {
            values.iter_mut().enumerate().for_each(|(index, value)| *value = apply(index, *value));
            Value::Field(values)
        }
        match self {
            Self::Constant(_) | Self::Parameter(_) => Value::Scalar(self.value_at(parameters, 0)),
            Self::Field(field) => Value::Field(field.values.clone()),
            Self::Patchwork(patchwork) => Value::Field(patchwork.values(parameters)),
            Self::Point(placement) => Value::Field(placement.values(parameters)),
            Self::Unary(operator, operand) => match operand.evaluate(parameters) {
                Value::Scalar(value) => Value::Scalar(operator.apply(value)),
                Value::Field(values) => map(values, |_, value| operator.apply(value)),
            },
            Self::Binary(operator, left, right) => match (left.evaluate(parameters), right.evaluate(parameters)) {
                (Value::Scalar(left), Value::Scalar(right)) => Value::Scalar(operator.apply(left, right)),
                (Value::Field(left), Value::Scalar(right)) => map(left, |_, left| operator.apply(left, right)),
                (Value::Scalar(left), Value::Field(right)) => map(right, |_, right| operator.apply(left, right)),
                (Value::Field(left), Value::Field(right)) => {
                    map(left, |index, left| operator.apply(left, right[index]))
                }
            },
        }
    }
}
