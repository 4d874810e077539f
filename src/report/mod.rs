//! Tables, figures and pages.

pub(crate) mod figure;
mod number;
pub(crate) mod page;
