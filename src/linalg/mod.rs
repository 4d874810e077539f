//! Sparse and dense kernels. Nothing here knows about models.
//!
//! A sparse matrix is a [`Pattern`] and a slice of values. [`Symbolic::analyse`] orders the unknowns and groups them
//! into dense fronts, once for each pattern; [`Lu`] and [`Cholesky`] then factorise any values on it. Everything runs
//! on the calling thread and repeats bit for bit.

mod block_substitution;
mod cholesky;
mod dissection;
mod elimination;
mod exponential;
mod front;
mod lanes;
mod lu;
mod multifrontal;
mod pattern;
mod small;
mod sparse;
mod square;
mod substitution;
mod symbolic;
#[cfg(test)]
mod tests;
mod waves;

pub(crate) use cholesky::Cholesky;
pub(crate) use exponential::{average_covariance, flow, snapshot_covariance, stationary_covariance};
pub(crate) use lu::Lu;
pub(crate) use multifrontal::{NotPositive, log_product};
pub(crate) use pattern::Pattern;
pub(crate) use small::solve_small;
pub(crate) use sparse::Sparse;
pub(crate) use square::{Small, Square, covariance_root, is_stable};
pub(crate) use symbolic::Symbolic;
pub(crate) use waves::{Ends, Kernel, Waves};
