//! The forms that the covariance of the observations takes.

mod arrangement;
mod dense;
mod diagonal;
mod iterative;
mod products;
mod sparse;
mod updated;

pub(super) use arrangement::{Arrangement, Precision};
pub(super) use dense::{DenseCovariance, LEAST_PIVOT_SHARE, Signal};
pub(super) use diagonal::NoSignal;
pub(super) use iterative::{GuideLaw, IterativeLaw, Probing, Structure};
pub(super) use products::SignalProducts;
pub(super) use sparse::SparseLaw;
pub(super) use updated::{Root, UpdatedLaw};
