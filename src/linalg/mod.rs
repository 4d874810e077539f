//! Sparse and dense kernels. Nothing here knows about models.
//!
//! A sparse matrix is a [`Pattern`] and a slice of values. [`Symbolic::analyse`] orders the unknowns and groups them
//! into dense fronts, once for each pattern; [`Lu`] and [`Cholesky`] then factorise any values on it. Everything repeats
//! bit for bit, and only the selected inversion leaves the calling thread.

mod block_substitution;
mod cholesky;
mod colouring;
mod conjugate_gradients;
mod cosine_basis;
mod dissection;
mod elimination;
mod exponential;
mod frechet;
mod front;
mod inverse_root;
mod inversion;
mod lanes;
mod least_squares;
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

pub(crate) use cholesky::Cholesky;
pub(crate) use colouring::spread_colours;
pub(crate) use conjugate_gradients::{Preconditioned, Solved, conjugate_gradients, side_by_side};
pub(crate) use cosine_basis::{CosineBasis, Ends, Kernel};
pub(crate) use exponential::{average_covariance, flow, mean_decay, snapshot_covariance, stationary_covariance};
pub(crate) use frechet::{block_triangular, flow_gradient, lower_left, mean_decay_slope};
pub(crate) use inverse_root::inverse_root;
pub(crate) use least_squares::{LeastSquares, RootGaussian, SumOfSquares, has_cancelled, quadratic_form, triangle_of};
pub(crate) use lu::Lu;
pub(crate) use multifrontal::{NotPositive, log_product};
pub(crate) use pattern::Pattern;
pub(crate) use small::solve_small;
pub(crate) use sparse::Sparse;
pub(crate) use square::{Small, Square, as_column, covariance_root, dot, is_stable};
pub(crate) use symbolic::Symbolic;
