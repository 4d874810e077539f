//! The operator and the forcing as sums of scalar coefficients times discretised shapes.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::OnceLock;

use super::Process;
use super::forcing::Forcing;
use super::products::Product;
use super::shape::Cells;
pub(super) use super::shape::Shape;
use crate::diagnostic::{Cause, Diagnostic, Rejection, Span};
use crate::model::{Binary, Coupling, Dynamics, Expression, Term, TermKind, Unary, Velocity};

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

    /// `held_value` is that at which an edge holds the species, unless it is zero.
    pub(super) fn of_term(species: usize, term: &Term, held_value: Option<&Expression>) -> Vec<Self> {
        let (ends, span) = ([species; 2], &term.span);
        let mut pieces = match &term.kind {
            TermKind::Diffusion { rate, absorbing, along, .. } => {
                let Product { coefficient, shape } = Product::of(rate);
                let shape =
                    |signed: Sign| Shape::Diffusion { rate: signed(&shape), absorbing: *absorbing, along: *along };
                Self::of_both_signs(ends, &coefficient, shape, "diffusion rate", span)
            }
            TermKind::Advection { velocity, open, form, .. } => {
                let (coefficient, direction) = separate_velocity(velocity);
                let shape = |signed: Sign| {
                    let velocity = match &direction {
                        Velocity::Components(components) => Velocity::Components(components.each_ref().map(signed)),
                        Velocity::Flow(multiple) => Velocity::Flow(signed(multiple)),
                    };
                    Shape::Advection { velocity, open: *open, form: *form }
                };
                Self::of_both_signs(ends, &coefficient, shape, "velocity", span)
            }
            TermKind::Decay(rate) => return Self::of_sum(ends, rate, Shape::Loss, "decay rate", span),
            TermKind::Source(rate) => {
                return Self::of_sum(ends, rate, |rate| Shape::Source(Forcing::Everywhere(rate)), "source", span);
            }
            TermKind::Initial(state) => {
                let shape = |state| Shape::Initial(Forcing::Everywhere(state));
                return Self::of_sum(ends, state, shape, "initial state", span);
            }
            TermKind::Noise { .. } => return Vec::new(),
        };
        let inflows = pieces.iter().flat_map(|transport| match (held_value, term.kind.outside()) {
            (Some(value), _) => transport.inflows(value, Forcing::FromHeld),
            (None, Some(value)) => transport.inflows(value, Forcing::FromOutside),
            (None, None) => Vec::new(),
        });
        pieces.extend(inflows.collect::<Vec<_>>());
        pieces
    }

    /// The sources by which this transport brings in a value. They scale with its coefficient.
    fn inflows(&self, value: &Expression, forcing: fn(Box<Shape>, Expression) -> Forcing) -> Vec<Self> {
        let inflow = |Product { coefficient, shape }| {
            let coefficient = Expression::binary(Binary::Multiply, self.coefficient.clone(), coefficient);
            let shape = Shape::Source(forcing(Box::new(self.shape.clone()), shape));
            Self::new([self.target; 2], coefficient, shape, "inflow from outside", &self.span)
        };
        Product::sum_of(value).into_iter().map(inflow).collect()
    }

    /// What keeps the dummies of a species at the edge's value, and what its couplings make of that value there.
    pub(super) fn of_held_value(dynamics: &Dynamics, species: usize) -> Vec<Self> {
        const ROLE: &str = "value outside";
        let (Some(value), span) = (dynamics.held_value(species), &dynamics.species[species].span) else {
            return Vec::new();
        };
        let source = |value| Shape::Source(Forcing::OnRim(value));
        let mut pieces = Self::of_sum([species; 2], value, source, ROLE, span);
        pieces.extend(Self::of_sum([species; 2], value, |value| Shape::Initial(Forcing::OnRim(value)), ROLE, span));
        for Coupling { to, rate, yield_factor, span, .. } in dynamics.couplings.iter().filter(|one| one.from == species)
        {
            if dynamics.holding_terms(*to).next().is_none() {
                let times = |left, right: &Expression| Expression::binary(Binary::Multiply, left, right.clone());
                pieces.extend(Self::of_sum(
                    [*to; 2],
                    &times(times(value.clone(), rate), yield_factor),
                    source,
                    ROLE,
                    span,
                ));
            }
        }
        pieces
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
        let factors = self.shape.expressions().into_iter().flat_map(|part| Product::of(part).coefficient.parameters());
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
        let field = |expression| process.field(expression, point, self.shape.range(), self.role, &self.span);
        let coefficients = self.shape.expressions().into_iter().map(field).collect::<Result<_, _>>()?;
        let mut values = self.shape.discretise(self.cells(process), coefficients);
        self.cut_out_held(process, &mut values);
        Ok(values)
    }

    fn cells<'a>(&self, process: &'a Process) -> Cells<'a> {
        Cells { stencil: &process.stencil, held: process.held(self.target) }
    }

    fn cut_out_held(&self, process: &Process, values: &mut [f64]) {
        if self.shape.is_transport() {
            process.stencil.cut_out(values, process.held(self.target));
        } else if !self.shape.acts_on_held() {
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
        let mut slopes: Vec<f64> = slopes.iter().map(|slope| factor * slope).collect();
        self.cut_out_held(process, &mut slopes);
        let expressions = self.shape.expressions();
        let coefficients = || expressions.iter().map(|one| one.values(point, process.cell_count())).collect();
        let by_cell = self.shape.gradient(self.cells(process), &coefficients, slopes);
        for (expression, weights) in expressions.iter().zip(by_cell) {
            expression.add_gradient(point, &weights, gradient);
        }
    }
}

type Sign = fn(&Expression) -> Expression;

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
