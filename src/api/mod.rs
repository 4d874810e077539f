//! The public interface. It wraps the private types, so that those are free to change.

mod fit;
mod model;

pub use fit::{Estimate, Fit, FitOptions, Prediction, Ranking, compare};
pub use model::{Model, Overrides};
