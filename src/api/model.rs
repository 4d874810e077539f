//! A compiled model, and its densities.

use std::sync::{Arc, OnceLock};

use crate::diagnostic::{Diagnostic, Result};
use crate::law::{Likelihood, SufficientStatistics};

/// A compiled model with its data. Clones share them.
#[derive(Clone)]
pub struct Model {
    pub(super) compiled: Arc<crate::model::Model>,
    likelihood: Arc<OnceLock<Result<Likelihood>>>,
    statistics: Arc<OnceLock<Arc<SufficientStatistics>>>,
}

impl Model {
    pub(super) fn new(compiled: crate::model::Model) -> Self {
        Self { compiled: Arc::new(compiled), likelihood: Arc::default(), statistics: Arc::default() }
    }

    /// It is planned when first needed, so that a run too large for this machine can still be read.
    pub(super) fn likelihood(&self) -> Result<&Likelihood> {
        self.likelihood.get_or_init(|| Likelihood::plan(self.compiled.dynamics.clone())).as_ref().map_err(Clone::clone)
    }

    /// The warnings, and then the notes, about the model and its data.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        self.compiled.notes()
    }

    /// The stem of its file's name.
    pub fn name(&self) -> &str {
        &self.compiled.name
    }

    /// The names of its unknowns.
    pub fn parameters(&self) -> &[String] {
        &self.compiled.dynamics.parameter_names
    }

    /// The number of observed values.
    pub fn observations(&self) -> usize {
        self.compiled.observation_count()
    }

    /// The log-likelihood, with every constant. It is exact, except for a large map whose log-determinant has to be
    /// estimated; [`Model::evaluate`] then gives its error too.
    ///
    /// ```
    /// let model = oumodel::Model::compile("models/demo/model.ou")?;
    /// let at = |speed| model.log_likelihood(&[("mixing", 4.0), ("speed", speed), ("share", 0.6), ("sigma", 1.0)]);
    /// assert!(at(1.5)? > at(-1.5)?);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// A parameter is missing or unknown, or the model has no law at these values.
    pub fn log_likelihood(&self, at: &[(&str, f64)]) -> Result<f64> {
        Ok(self.likelihood()?.value(&self.compiled.point(at)?)?.log_likelihood)
    }

    /// The log-likelihood, and its derivative by each of the [parameters](Model::parameters) on its declared scale.
    ///
    /// ```
    /// let model = oumodel::Model::compile("models/demo/model.ou")?;
    /// let (_, gradient) = model.gradient(&[("mixing", 4.0), ("speed", -1.5), ("share", 0.6), ("sigma", 1.0)])?;
    /// assert!(model.parameters()[1] == "speed" && gradient[1] > 0.0);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// As [`Model::log_likelihood`].
    pub fn gradient(&self, at: &[(&str, f64)]) -> Result<(f64, Vec<f64>)> {
        let (likelihood, point) = (self.likelihood()?, self.compiled.point(at)?);
        if likelihood.probes().is_some() {
            let value = likelihood.value(&point)?;
            return Ok((value.log_likelihood, SufficientStatistics::new(&value.source).value_and_gradient(&point)?.1));
        }
        Ok(self.statistics.get_or_init(|| SufficientStatistics::new(likelihood)).value_and_gradient(&point)?)
    }

    /// The log density of the priors: minus infinity at values that they rule out.
    ///
    /// # Errors
    /// A parameter is missing or unknown.
    pub fn log_prior(&self, at: &[(&str, f64)]) -> Result<f64> {
        Ok(self.compiled.log_prior(&self.compiled.point(at)?))
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Model")
            .field("name", &self.name())
            .field("parameters", &self.parameters())
            .finish_non_exhaustive()
    }
}
