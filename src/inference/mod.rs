//! MAP, MCMC and their diagnostics. Nothing here sees more of a model than its [`Density`].

mod density;

pub(crate) use density::{Coordinate, Density, Evaluator};
