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
pub(crate) use diagnostics::{Marginal, mean, mean_error, median, variance};
pub(crate) use draws::Draws;
pub(crate) use sampler::{Phase, Plan, Sampler, SamplerKind};
pub(crate) use search::{Mode, affordable_starts, find_modes, maximise};
pub(crate) use space::Space;
pub(crate) use warnings::{convergence_warnings, rejection_warnings};
