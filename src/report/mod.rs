//! Tables, figures and pages.

mod atlas;
mod comparison;
pub(crate) mod figure;
mod forecast;
mod maps;
mod number;
pub(crate) mod page;
mod parameters;
pub(crate) mod table;

pub(crate) use comparison::{Contender, comparison_page};
pub(crate) use forecast::Answer;
