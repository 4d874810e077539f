//! A modelling language and inference engine for mechanistic models of spatial data.

mod diagnostic;

mod linalg;

mod domain;

mod data;

mod syntax;

mod model;

mod process;

mod law;

mod inference;

mod analysis;

mod run;

mod report;

mod cli;

#[doc(hidden)]
pub use cli::command_line;
pub use diagnostic::{Diagnostic, Result};
