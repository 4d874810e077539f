//! MAP, MCMC and their diagnostics. Nothing here sees more of a model than its [`Density`].

mod density;
mod diagnostics;
mod draws;
mod matrix;
mod sampler;
mod search;
mod space;
#[cfg(test)]
mod tests;
mod warnings;

pub(crate) use density::{Coordinate, Density, Evaluator};
pub(crate) use diagnostics::{Marginal, mean, mean_effective_size, mean_error, quantile, variance};
pub(crate) use draws::{Dic, Draws};
pub use sampler::SamplerKind;
pub(crate) use sampler::{Phase, Plan, Sampler, Tally};
pub(crate) use search::{Maximum, Mode, ROUGH_TOLERANCE, affordable_starts, climb, find_modes, maximise};
pub(crate) use space::{Space, Transform};
pub(crate) use warnings::{convergence_warnings, rejection_warnings};
