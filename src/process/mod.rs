//! From a model and parameter values to the operator `A`, the sources `m` and the noise `Q`.

mod adjoint;
mod forcing;
mod network;
mod noise;
mod piece;
mod pool;
mod products;
mod shape;
mod stack;
mod stencil;
mod system;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use adjoint::Adjoint;
use network::Network;
pub(crate) use noise::{Noise, matern_constants, matern_power, sum_of_logs};
pub(crate) use piece::{Piece, invalid};
pub(crate) use pool::{Factoriser, Pooled};
pub(crate) use products::{Product, is_affine_in};
use shape::Range;
pub(crate) use shape::Shape;
pub(crate) use stack::Stack;
use stencil::Stencil;
pub(crate) use system::{System, add_multiple};

use crate::diagnostic::{Rejection, Span};
use crate::linalg::Pattern;
use crate::model::{Dynamics, Expression, TermKind};

/// All that is the same at every parameter point.
pub(crate) struct Process {
    pub dynamics: Arc<Dynamics>,
    pub stencil: Arc<Stencil>,
    pub network: Network,
    pub pieces: Vec<Piece>,
    held: Vec<Vec<u32>>,
}

impl Process {
    pub fn new(dynamics: Arc<Dynamics>) -> Arc<Self> {
        let stencil = Arc::new(Stencil::new(dynamics.domain.clone()));
        Self::on(stencil, dynamics)
    }

    /// The process of other dynamics, which shares this one's analysis if it has the same domain.
    pub fn variant(&self, dynamics: Arc<Dynamics>) -> Arc<Self> {
        if Arc::ptr_eq(&dynamics.domain, &self.dynamics.domain) {
            Self::on(self.stencil.clone(), dynamics)
        } else {
            Self::new(dynamics)
        }
    }

    fn on(stencil: Arc<Stencil>, dynamics: Arc<Dynamics>) -> Arc<Self> {
        let mut pieces: Vec<Piece> = dynamics.couplings.iter().flat_map(Piece::of_coupling).collect();
        let mut held = Vec::new();
        for (index, species) in dynamics.species.iter().enumerate() {
            pieces
                .extend(species.terms.iter().flat_map(|term| Piece::of_term(index, term, dynamics.held_value(index))));
            pieces.extend(Piece::of_held_value(&dynamics, index));
            let cells = dynamics.held(index);
            pieces.extend((!cells.is_empty()).then(|| Piece::held(index, &species.span)));
            held.push(cells.into_iter().collect());
        }
        let network = Network::new(dynamics.species.len(), pieces.iter().map(|piece| (piece.origin, piece.target)));
        Arc::new(Self { dynamics, stencil, network, pieces, held })
    }

    pub fn cell_count(&self) -> usize {
        self.dynamics.domain.cell_count()
    }

    pub fn species_count(&self) -> usize {
        self.dynamics.species.len()
    }

    pub fn zeros(&self, columns: usize) -> Stack {
        Stack::zeros(self.species_count(), self.cell_count(), columns)
    }

    /// The cells, in order, where an absorbing edge of a mesh holds a species.
    ///
    /// The system keeps a cut-off dummy in each, so that its noise stays invertible. A dummy's mean is the edge's
    /// value, but nothing may read its fluctuations.
    pub fn held(&self, species: usize) -> &[u32] {
        &self.held[species]
    }

    /// The pairs of species of which the first acts directly on the second.
    pub fn linked(&self) -> BTreeSet<(usize, usize)> {
        self.pieces.iter().map(|piece| (piece.origin, piece.target)).filter(|(from, to)| from != to).collect()
    }

    /// The variance and any range of each noise term of a species.
    pub fn noise_terms(&self, species: usize) -> impl Iterator<Item = (&Expression, Option<&Expression>)> {
        self.dynamics.species[species].terms.iter().filter_map(|term| match &term.kind {
            TermKind::Noise { variance, range } => Some((variance, range.as_ref())),
            _ => None,
        })
    }

    /// White terms count as one.
    pub fn noise_count(&self, species: usize) -> usize {
        let smooth = self.noise_terms(species).filter(|term| term.1.is_some()).count();
        smooth + usize::from(self.noise_terms(species).any(|term| term.1.is_none()))
    }

    pub fn is_noisy(&self, species: usize) -> bool {
        self.noise_terms(species).next().is_some()
    }

    /// Whether noise reaches a species, its own or another's.
    pub fn fluctuates(&self, species: usize) -> bool {
        (0..self.species_count()).any(|origin| self.is_noisy(origin) && self.network.reaches(origin, species))
    }

    /// Evaluates a coefficient in every cell and checks its range.
    fn field(
        &self,
        expression: &Expression,
        point: &[f64],
        range: Range,
        role: &str,
        span: &Span,
    ) -> Result<Vec<f64>, Rejection> {
        let values = expression.values(point, self.cell_count());
        let allowed = |value: f64| value.is_finite() && (range == Range::Any || value >= 0.0);
        let Some(cell) = values.iter().position(|&value| !allowed(value)) else { return Ok(values) };
        let is_outside =
            |operand: &Expression| matches!(operand, Expression::Point(_)) && operand.value_at(point, 0).is_nan();
        if expression.any_operand(&mut |operand| is_outside(operand)) {
            return Err(invalid("the `point` is outside the domain".into(), span));
        }
        let fault = if values[cell].is_finite() { "negative" } else { "not finite" };
        let mut message = format!("the {role} is {fault}");
        if !expression.is_scalar() {
            message += &format!(" at {}", self.dynamics.domain.describe_cell(cell));
        }
        Err(invalid(message, span))
    }
}

/// A matrix plus its transpose.
pub(crate) fn plus_transpose(pattern: &Pattern, values: &[f64]) -> Vec<f64> {
    // Rows are sorted, so the mirrors in each column are met in order.
    let mut next: Vec<usize> = (0..pattern.size()).map(|column| pattern.column(column).start).collect();
    let with_mirror = |(value, &row): (&f64, &u32)| {
        next[row as usize] += 1;
        value + values[next[row as usize] - 1]
    };
    values.iter().zip(pattern.rows()).map(with_mirror).collect()
}

impl Dynamics {
    /// Whether the two differ at most in their sources, values outside, initial states, noises and observed values.
    pub fn has_operator_of(&self, other: &Self) -> bool {
        fn operator(species: &crate::model::Species) -> impl Iterator<Item = TermKind> {
            species.terms.iter().filter_map(|term| {
                let mut kind = term.kind.clone();
                match &mut kind {
                    TermKind::Source(_) | TermKind::Initial(_) | TermKind::Noise { .. } => return None,
                    TermKind::Diffusion { outside, .. } | TermKind::Advection { outside, .. } => *outside = None,
                    TermKind::Decay(_) => {}
                }
                Some(kind)
            })
        }
        fn reaction(coupling: &crate::model::Coupling) -> impl PartialEq {
            (coupling.from, coupling.to, &coupling.rate, &coupling.yield_factor, coupling.consume)
        }
        Arc::ptr_eq(&self.domain, &other.domain)
            && self.law == other.law
            && self.species.len() == other.species.len()
            && self.species.iter().zip(&other.species).all(|(one, other)| operator(one).eq(operator(other)))
            && self.couplings.iter().map(reaction).eq(other.couplings.iter().map(reaction))
    }
}
