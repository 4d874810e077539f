//! The public interface, and the order of each piece of work. It wraps the private types, so that those are free to
//! change. Nothing here prints: a [`Monitor`] hears what happens, and results show themselves as text and as JSON.

mod calibration;
mod check;
mod comparison;
mod evaluation;
mod export;
mod fields;
mod fit;
mod forecast;
mod layers;
mod model;
mod monitor;
mod options;
mod overrides;
mod point;
mod predictions;
mod report;
mod run;
mod simulation;
mod source;
mod summary;
mod validation;

pub use calibration::Calibration;
pub use check::Check;
pub use comparison::{Comparison, Entrant, Ranking, compare};
pub use evaluation::Evaluation;
pub use fields::{FieldOptions, Fields, Prediction};
pub use fit::Fit;
pub use forecast::{Forecast, Scenarios};
pub use layers::{Layer, Layers};
pub use model::Model;
pub use monitor::{Event, Monitor};
pub use options::FitOptions;
pub use overrides::{Column, Data, Overrides};
pub use point::read_point;
pub use predictions::{Places, PredictionOptions, Predictions};
pub use report::Report;
pub use run::{Earlier, Run, RunOptions};
pub use simulation::{Simulation, SimulationOptions};
pub use source::ModelSource;
pub use summary::{Estimate, Scale, Summary};
pub use validation::{Validation, ValidationOptions};
