//! Fitting, comparison, prediction and scenarios.

mod acceleration;
mod calibration;
mod comparison;
mod fields;
mod findings;
mod fit;
mod groups;
mod posterior;
mod prediction;
mod priors;
mod probing;
mod scales;
mod scenario;
mod target;
mod thinning;
mod validation;

use acceleration::{Acceleration, FastCheck, Recipe};
pub(crate) use calibration::{Calibration, calibrate};
pub(crate) use comparison::{Candidate, Comparison, Standing, check_same_observations, compare};
pub(crate) use fields::{Fitted, PosteriorFields, PredictiveDraw, SpeciesFields};
pub(crate) use fit::{Fit, Method, Observer, ParameterSummary, Settings, State, Summary};
pub(crate) use groups::{Group, Line};
pub(crate) use posterior::{Budget, Posterior};
pub(crate) use prediction::{Basis, PREDICTION_BUDGET, Predicted, Request, Verdict, coverage};
pub use prediction::{Distribution, PredictedValue, Score, Scores};
pub(crate) use priors::MarginalPrior;
pub(crate) use probing::ProbeCheck;
pub(crate) use scales::{Belief, Effort, Quantity, Scale, Scales, quantiles};
pub(crate) use scenario::{
    Exposure, FieldChange, Forecast, Outcome, Question, Reduction, Repeats, Scenario, ScenarioFile, each_source,
    point_sources,
};
use target::Target;
pub use validation::HoldOut;
pub(crate) use validation::{Folds, Parameters, USUAL_QUANTILES, Validation};
