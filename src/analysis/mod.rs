//! Fitting, comparison, prediction and scenarios.

mod acceleration;
mod fields;
mod fit;
mod posterior;
mod scenario;
mod target;
mod thinning;

pub(crate) use acceleration::{Acceleration, FastCheck, Recipe};
pub(crate) use fields::{Fitted, PosteriorFields, Prediction, SpeciesFields};
pub(crate) use fit::{Fit, Method, Observer, ParameterSummary, Sampling, Settings, State, Summary};
pub(crate) use posterior::{Budget, Posterior};
pub(crate) use scenario::{
    Estimate, Exposure, FieldChange, Forecast, Outcome, Question, ScenarioFile, each_source, point_sources,
};
pub(crate) use target::Target;
