//! A modelling language and inference engine for mechanistic models of spatial data.
//!
//! A `.ou` file declares diffusion, advection, decay, sources and noise, and how the result was measured.
//! [`Model::compile`] turns it into a sparse Ornstein-Uhlenbeck process, [`Model::log_likelihood`] evaluates that,
//! [`Model::fit`] draws from its posterior, [`compare`] ranks variants, and [`Fit::predict`] maps a species.
//!
//! ```
//! use oumodel::{FitOptions, Model, compare};
//!
//! let options = FitOptions::new().seed(7);
//! let windy = Model::compile("models/demo/model.ou")?.fit(&options)?;
//! let calm = Model::compile("models/demo/no-wind.ou")?.fit(&options)?;
//!
//! let speed = windy.estimate("speed").unwrap();
//! assert!(windy.converged() && (speed.value - 1.5).abs() < 3.0 * speed.sd);
//! assert_eq!(compare(&[&calm, &windy])?[0].model, "model");
//! # Ok::<(), oumodel::Diagnostic>(())
//! ```
//!
//! The command line is a client of this library, and all that it does starts from one of three types:
//!
//! | From | Work |
//! |---|---|
//! | [`ModelSource`]: a file or a text, with [`Overrides`] and [`Data`] | `compile`, `check`, `data`, `simulate`, `calibrate` |
//! | [`Model`] | `evaluate`, `fit`, `validate`, and `run`, which fits into a folder and can resume |
//! | [`Fit`], new or [opened](Fit::open) from a run | `summary`, `fields`, `predict_at`, `forecast`, `report`, `export`, `simulate`, [`Comparison`] |
//!
//! The library prints nothing, and installs no panic hook or signal handler. A [`Monitor`] hears of progress, warnings
//! and notes, and can cancel. A result's `Display` is the command's text, and its `Serialize` the command's JSON.
//!
//! Inside, text becomes a syntax tree, then a checked model, then a linear system and its Gaussian law. Inference sees
//! only a density, and the analyses, run folders, reports and commands build on its draws. `docs/architecture.md`
//! walks through these stages.

#![warn(missing_docs)]

mod analysis;
mod api;
mod cli;
mod data;
mod diagnostic;
mod domain;
mod inference;
mod law;
mod linalg;
mod memory;
mod model;
mod process;
mod report;
mod run;
mod syntax;

pub use analysis::{Distribution, HoldOut, PredictedValue, Score, Scores};
pub use api::{
    Calibration, Check, Column, Comparison, Data, Earlier, Entrant, Estimate, Evaluation, Event, FieldOptions, Fields,
    Fit, FitOptions, Forecast, Layer, Layers, Model, ModelSource, Monitor, Overrides, Places, Prediction,
    PredictionOptions, Predictions, Ranking, Report, Run, RunOptions, Scale, Scenarios, Simulation, SimulationOptions,
    Summary, Validation, ValidationOptions, compare, read_point,
};
#[doc(hidden)]
pub use cli::command_line;
pub use diagnostic::{Diagnostic, Location, Result, Severity};
