//! MAP, MCMC and their diagnostics. Nothing here sees more of a model than its [`Density`].

mod density;
mod diagnostics;
mod draws;
mod linear;
mod mode;
mod pooling;
mod sampler;
mod search;
mod space;
mod stored;
#[cfg(test)]
mod tests;
mod warnings;

pub(crate) use density::{Coordinate, Cost, Density, Evaluator, Wanted};
pub(crate) use diagnostics::{Marginal, mean, mean_error, median, variance};
pub(crate) use draws::Draws;
pub(crate) use linear::with_linear_drawn;
pub(crate) use mode::{Laplace, Mode};
pub(crate) use pooling::Pooling;
pub(crate) use sampler::{KernelName, Phase, Plan, Sampler, SamplerKind};
pub(crate) use search::{Search, maximise};
pub(crate) use space::Space;
pub(crate) use warnings::{convergence_warnings, rejection_warnings};
