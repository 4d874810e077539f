//! From a syntax tree to a checked graph of parameters, species, couplings and observations.

mod dynamics;
mod expression;

pub(crate) use dynamics::{Coupling, Dynamics, Law, Observation, Species, Term, TermKind, Velocity};
pub(crate) use expression::{Binary, Expression, Field, Unary};
