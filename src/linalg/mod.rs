//! Sparse and dense kernels. Nothing here knows about models.
//!
//! A sparse matrix is a [`Pattern`] and a slice of values. [`Symbolic::analyse`] orders the unknowns and groups them
//! into dense fronts, once for each pattern; [`Lu`] and [`Cholesky`] then factorise any values on it. Everything runs
//! on the calling thread and repeats bit for bit.

mod block_substitution;
mod cholesky;
mod dissection;
mod elimination;
mod front;
mod lanes;
mod lu;
mod multifrontal;
mod pattern;
mod small;
mod sparse;
mod substitution;
mod symbolic;
#[cfg(test)]
mod tests;

pub(crate) use cholesky::Cholesky;
pub(crate) use lu::Lu;
pub(crate) use multifrontal::NotPositive;
pub(crate) use pattern::Pattern;
pub(crate) use small::solve_small;
pub(crate) use sparse::Sparse;
pub(crate) use symbolic::Symbolic;
