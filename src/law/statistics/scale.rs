//! The scalar that multiplies a model's whole covariance.

use crate::law::latent::Outcome;
use crate::law::sites::Sites;
use crate::model::{Binary, Dynamics, Expression, Law, TermKind};
use crate::process::{Process, Product, invalid};

const ONE: Expression = Expression::Constant(1.0);

/// `variance / window`. Either is 1 where it cannot be taken out.
pub(super) struct Scale {
    variance: Expression,
    window: Expression,
}

impl Scale {
    /// The scale, and the dynamics without it. With `errors_apart` it multiplies all but the measurement error.
    pub fn extract(process: &Process, sites: &Sites, errors_apart: bool) -> (Self, Dynamics) {
        let mut unit = Dynamics::clone(&process.dynamics);
        let mut scale = Self { variance: ONE, window: ONE };
        let has_errors = unit.observations.iter().any(|observation| observation.error_sd.is_some());
        if !unit.latents.is_empty() {
            return (scale, unit);
        } else if has_errors && !errors_apart {
            if sites.random.is_empty() {
                let sds =
                    unit.observations.iter_mut().filter_map(|seen| Some((seen.error_sd.as_mut()?, seen.values.len())));
                let sd = take_common_factor(sds.collect());
                // Squared with its sign, so that a negative one is still refused.
                let size = Expression::unary(crate::model::Unary::Abs, sd.clone());
                scale.variance = Expression::binary(Binary::Multiply, sd, size);
            }
            return (scale, unit);
        }
        let random = unit.species.iter_mut().enumerate().filter(|(index, _)| sites.random.contains(index));
        let variances = random.flat_map(|(_, species)| &mut species.terms).filter_map(|term| match &mut term.kind {
            TermKind::Noise { variance, .. } => Some((variance, process.cell_count())),
            _ => None,
        });
        scale.variance = take_common_factor(variances.collect());
        if let Law::Averaged { window, exact: false } = &mut unit.law {
            scale.window = std::mem::replace(window, ONE);
        }
        (scale, unit)
    }

    pub fn expressions(&self) -> [&Expression; 2] {
        [&self.variance, &self.window]
    }

    /// Adds `slope` times the gradient of the value.
    pub fn add_gradient(&self, point: &[f64], slope: f64, gradient: &mut [f64]) {
        let [variance, window] = self.expressions().map(|expression| expression.value_at(point, 0));
        self.variance.add_scalar_gradient(point, slope / window, gradient);
        self.window.add_scalar_gradient(point, -slope * variance / (window * window), gradient);
    }

    pub fn value(&self, process: &Process, point: &[f64]) -> Outcome<f64> {
        let [variance, window] = self.expressions().map(|expression| expression.value_at(point, 0));
        if variance >= 0.0 && window > 0.0 && (variance / window).is_finite() {
            return Ok(variance / window);
        }
        let fault = if window > 0.0 { "a variance is negative or not finite" } else { "the window is not positive" };
        Err(invalid(fault.into(), &process.dynamics.observations[0].span))
    }
}

/// Divides expressions, each with its number of values, by the coefficient that all share. Gives 1 if there is none.
fn take_common_factor(expressions: Vec<(&mut Expression, usize)>) -> Expression {
    let products: Vec<Product> = expressions.iter().map(|(expression, _)| Product::of(expression)).collect();
    let Some(common) = products.first().map(|product| product.coefficient.clone()) else { return ONE };
    let separates = |(product, (_, count)): (&Product, &(&mut Expression, usize))| {
        let fixed = product.shape.parameters().is_empty();
        product.coefficient == common && !(fixed && product.shape.values(&[], *count).iter().any(|&value| value < 0.0))
    };
    if !products.iter().zip(&expressions).all(separates) {
        return ONE;
    }
    for ((expression, _), product) in expressions.into_iter().zip(products) {
        *expression = product.shape;
    }
    common
}
