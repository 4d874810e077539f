//! The operator and the forcing as sums of scalar coefficients times discretised shapes.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::OnceLock;

use super::Process;
use super::products::Product;
use super::stencil::Wind;
use crate::diagnostic::{Cause, Diagnostic, Rejection, Span};
use crate::model::{Binary, Coupling, Expression, Term, TermKind, Unary, Velocity};

/// One summand of `V A`, of the sources or of the initial state.
pub(crate) struct Piece {
    /// The species that it changes.
    pub target: usize,
    /// The species that it reads; the target itself except in a coupling.
    pub origin: usize,
    pub coefficient: Expression,
    pub shape: Shape,
    /// Its part in the model, in the modeller's words.
    role: &'static str,
    span: Span,
    /// `None` if the shape depends on parameters.
    fixed: Option<OnceLock<Result<Vec<f64>, Rejection>>>,
}

pub(crate) enum Shape {
    /// Values on the stencil.
    Diffusion {
        rate: Expression,
        absorbing: bool,
    },
    /// Values on the stencil.
    Advection {
        velocity: Velocity,
        open: bool,
    },
    /// A loss rate; its values are times the cell volumes.
    Loss(Expression),
    /// Rate 1 in the cells that an edge holds at zero, which are otherwise cut off.
    Held,
    Source(Expression),
    Initial(Expression),
}

impl Shape {
    pub fn expressions(&self) -> &[Expression] {
        match self {
            Self::Advection { velocity: Velocity::Components(components), .. } => components,
            Self::Held => &[],
            Self::Diffusion { rate: one, .. }
            | Self::Advection { velocity: Velocity::Flow(one), .. }
            | Self::Loss(one)
            | Self::Source(one)
            | Self::Initial(one) => std::slice::from_ref(one),
        }
    }

    pub fn parameters(&self) -> BTreeSet<usize> {
        self.expressions().iter().flat_map(Expression::parameters).collect()
    }

    pub fn is_transport(&self) -> bool {
        matches!(self, Self::Diffusion { .. } | Self::Advection { .. })
    }

    pub fn is_forcing(&self) -> bool {
        matches!(self, Self::Source(_) | Self::Initial(_))
    }
}

impl Piece {
    fn new(
        [origin, target]: [usize; 2],
        coefficient: Expression,
        shape: Shape,
        role: &'static str,
        span: &Span,
    ) -> Self {
        let fixed = shape.parameters().is_empty().then(OnceLock::new);
        Self { target, origin, coefficient, shape, role, span: span.clone(), fixed }
    }

    pub(super) fn held(species: usize, span: &Span) -> Self {
        Self::new([species; 2], Expression::Constant(1.0), Shape::Held, "absorbing edge", span)
    }

    pub(super) fn of_term(species: usize, term: &Term) -> Vec<Self> {
        let (ends, span) = ([species; 2], &term.span);
        match &term.kind {
            TermKind::Diffusion { rate, absorbing } => {
                let Product { coefficient, shape } = Product::of(rate);
                let shape = |signed: Sign| Shape::Diffusion { rate: signed(&shape), absorbing: *absorbing };
                Self::of_both_signs(ends, &coefficient, shape, "diffusion rate", span)
            }
            TermKind::Advection { velocity, open } => {
                let (coefficient, direction) = separate_velocity(velocity);
                let shape = |signed: Sign| {
                    let velocity = match &direction {
                        Velocity::Components(components) => Velocity::Components(components.each_ref().map(signed)),
                        Velocity::Flow(multiple) => Velocity::Flow(signed(multiple)),
                    };
                    Shape::Advection { velocity, open: *open }
                };
                Self::of_both_signs(ends, &coefficient, shape, "velocity", span)
            }
            TermKind::Decay(rate) => Self::of_sum(ends, rate, Shape::Loss, "decay rate", span),
            TermKind::Source(rate) => Self::of_sum(ends, rate, Shape::Source, "source", span),
            TermKind::Initial(state) => Self::of_sum(ends, state, Shape::Initial, "initial state", span),
            TermKind::Noise { .. } => Vec::new(),
        }
    }

    pub(super) fn of_coupling(coupling: &Coupling) -> Vec<Self> {
        let Coupling { from, to, rate, yield_factor, consume, span } = coupling;
        let gain = Expression::binary(Binary::Multiply, yield_factor.clone(), rate.clone());
        let loss = Expression::unary(Unary::Negate, gain);
        let mut pieces = Self::of_sum([*from, *to], &loss, Shape::Loss, "coupling's rate or yield", span);
        if *consume {
            pieces.extend(Self::of_sum([*from; 2], rate, Shape::Loss, "coupling's rate", span));
        }
        pieces
    }

    fn of_sum(
        ends: [usize; 2],
        expression: &Expression,
        shape: fn(Expression) -> Shape,
        role: &'static str,
        span: &Span,
    ) -> Vec<Self> {
        let piece = |product: Product| Self::new(ends, product.coefficient, shape(product.shape), role, span);
        Product::sum_of(expression).into_iter().map(piece).collect()
    }

    /// Transport scales only with a positive factor, so a negative one needs the mirrored shape.
    fn of_both_signs(
        ends: [usize; 2],
        coefficient: &Expression,
        shape: impl Fn(Sign) -> Shape,
        role: &'static str,
        span: &Span,
    ) -> Vec<Self> {
        let signs: [Sign; 2] = [Expression::clone, |operand| Expression::unary(Unary::Negate, operand.clone())];
        // `max` follows its first operand at a tie, so at zero only the positive side has a slope.
        let zero = Expression::Constant(0.0);
        let parts = [[signs[0](coefficient), zero.clone()], [zero, signs[1](coefficient)]];
        let piece = |(signed, [left, right]): (Sign, [Expression; 2])| {
            let positive_part = Expression::binary(Binary::Max, left, right);
            (!positive_part.is_zero()).then(|| Self::new(ends, positive_part, shape(signed), role, span))
        };
        signs.into_iter().zip(parts).filter_map(piece).collect()
    }

    pub fn is_fixed(&self) -> bool {
        self.fixed.is_some()
    }

    pub fn parameters(&self) -> BTreeSet<usize> {
        &self.coefficient.parameters() | &self.shape.parameters()
    }

    pub fn has_parameters(&self) -> bool {
        !self.is_fixed() || self.coefficient.has_parameters()
    }

    /// Whether its coefficient is zero and stays so nearby. Its shape may then be out of range.
    pub fn is_dormant(&self, point: &[f64]) -> bool {
        self.coefficient.value_at(point, 0) == 0.0 && {
            let mut slopes = vec![0.0; point.len()];
            self.coefficient.add_scalar_gradient(point, 1.0, &mut slopes);
            slopes.iter().all(|&slope| slope == 0.0)
        }
    }

    /// The parameters that multiply its coefficient, or a whole part of its velocity.
    pub fn velocity_factors(&self) -> impl Iterator<Item = usize> {
        let factors = self.shape.expressions().iter().flat_map(|part| Product::of(part).coefficient.parameters());
        factors.chain(self.coefficient.parameters())
    }

    pub fn coefficient_at(&self, point: &[f64]) -> Result<f64, Rejection> {
        let value = self.coefficient.value_at(point, 0);
        if value.is_finite() { Ok(value) } else { Err(invalid(format!("the {} is not finite", self.role), &self.span)) }
    }

    /// The discretised shape, without the coefficient: on the stencil for transport, else one value a cell.
    pub fn values(&self, process: &Process, point: &[f64]) -> Result<Cow<'_, [f64]>, Rejection> {
        match &self.fixed {
            Some(fixed) => {
                let values = fixed.get_or_init(|| self.discretise(process, point));
                values.as_deref().map(Cow::Borrowed).map_err(Rejection::clone)
            }
            None => self.discretise(process, point).map(Cow::Owned),
        }
    }

    fn discretise(&self, process: &Process, point: &[f64]) -> Result<Vec<f64>, Rejection> {
        let (stencil, volumes) = (&process.stencil, &process.dynamics.domain.volumes);
        let field = |expression, range| process.field(expression, point, range, self.role, &self.span);
        let mut values = match &self.shape {
            Shape::Diffusion { rate, absorbing } => stencil.diffusion(&field(rate, Range::NotNegative)?, *absorbing),
            Shape::Advection { velocity: Velocity::Components([east, north]), open } => {
                stencil.advection(&Wind::Components([field(east, Range::Any)?, field(north, Range::Any)?]), *open)
            }
            Shape::Advection { velocity: Velocity::Flow(multiple), open } => {
                stencil.advection(&Wind::Flow(field(multiple, Range::Any)?), *open)
            }
            Shape::Loss(rate) => {
                field(rate, Range::Any)?.iter().zip(volumes).map(|(rate, volume)| rate * volume).collect()
            }
            Shape::Source(amount) | Shape::Initial(amount) => field(amount, Range::Any)?,
            Shape::Held => {
                let mut values = vec![0.0; volumes.len()];
                process.held(self.target).iter().for_each(|&cell| values[cell as usize] = volumes[cell as usize]);
                return Ok(values);
            }
        };
        self.cut_out_held(process, &mut values);
        Ok(values)
    }

    fn cut_out_held(&self, process: &Process, values: &mut [f64]) {
        if self.shape.is_transport() {
            process.stencil.cut_out(values, process.held(self.target));
        } else {
            let held = process.held(self.target).iter().chain(process.held(self.origin));
            held.for_each(|&cell| values[cell as usize] = 0.0);
        }
    }

    /// Adds the gradient of `factor * <slopes, values>` by the parameters in the shape.
    pub fn add_shape_gradient(
        &self,
        process: &Process,
        point: &[f64],
        factor: f64,
        slopes: &[f64],
        gradient: &mut [f64],
    ) {
        if self.is_fixed() || factor == 0.0 {
            return;
        }
        let (stencil, volumes) = (&process.stencil, &process.dynamics.domain.volumes);
        let mut slopes: Vec<f64> = slopes.iter().map(|slope| factor * slope).collect();
        self.cut_out_held(process, &mut slopes);
        let field = |expression: &Expression| expression.values(point, volumes.len());
        let by_cell = match &self.shape {
            Shape::Diffusion { rate, absorbing } => vec![stencil.diffusion_gradient(&field(rate), *absorbing, &slopes)],
            Shape::Advection { velocity: Velocity::Components(parts), open } => {
                stencil.advection_gradient(&Wind::Components(parts.each_ref().map(field)), *open, &slopes)
            }
            Shape::Advection { velocity: Velocity::Flow(multiple), open } => {
                stencil.advection_gradient(&Wind::Flow(field(multiple)), *open, &slopes)
            }
            Shape::Loss(_) => vec![slopes.iter().zip(volumes).map(|(slope, volume)| slope * volume).collect()],
            Shape::Source(_) | Shape::Initial(_) | Shape::Held => vec![slopes],
        };
        for (expression, weights) in self.shape.expressions().iter().zip(by_cell) {
            expression.add_gradient(point, &weights, gradient);
        }
    }
}

type Sign = fn(&Expression) -> Expression;

/// The values that a coefficient may take, besides being finite.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Range {
    Any,
    NotNegative,
}

/// The scalar that multiplies a whole velocity, and the rest of it.
fn separate_velocity(velocity: &Velocity) -> (Expression, Velocity) {
    match velocity {
        Velocity::Flow(multiple) => {
            let product = Product::of(multiple);
            (product.coefficient, Velocity::Flow(product.shape))
        }
        Velocity::Components(components) => {
            let [east, north] = components.each_ref().map(Product::of);
            let shared = if east.shape.is_zero() { &north.coefficient } else { &east.coefficient };
            if north.shape.is_zero() || north.coefficient == *shared {
                (shared.clone(), Velocity::Components([east.shape, north.shape]))
            } else {
                (Expression::Constant(1.0), velocity.clone())
            }
        }
    }
}

/// Rejects a point at which a coefficient is out of range.
pub(crate) fn invalid(fault: String, span: &Span) -> Rejection {
    let diagnostic = Diagnostic::input(fault).at(span);
    let diagnostic = diagnostic.hint("check the parameters' values, and give them priors that keep this in range");
    Rejection { cause: Cause::Invalid, diagnostic }
}
