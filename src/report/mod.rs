//! Tables, figures and pages.

mod atlas;
mod comparison;
pub(crate) mod figure;
mod fit;
mod forecast;
mod groups;
mod maps;
mod number;
pub(crate) mod page;
mod parameters;
mod places;
mod predictions;
mod ranking;
mod readings;
mod repeats;
mod scales;
pub(crate) mod table;
mod validation;

pub(crate) use atlas::unit;
pub(crate) use comparison::{Contender, comparison_page};
pub(crate) use fit::FitReport;
pub(crate) use forecast::Answer;
pub(crate) use predictions::{ValueTable, score_rows};
pub(crate) use readings::reading_lines;
pub(crate) use scales::{Over, scale_lines};
pub(crate) use validation::compared_rows;
