//! Fitting, comparison, prediction and scenarios.

mod target;

pub(crate) use target::Target;
