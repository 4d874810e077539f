//! Compiling and evaluating a model.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::diagnostic::Result;
use crate::law::{Likelihood, SufficientStatistics};

/// Changes to a model as it is compiled: the `--set` and `--data` of the command line.
///
/// ```
/// use oumodel::{Model, Overrides};
///
/// let calm = Model::compile_with("models/demo/model.ou", &Overrides::new().set("speed", 0))?;
/// assert_eq!(calm.parameters(), ["mixing", "share", "sigma"]);
/// # Ok::<(), oumodel::Diagnostic>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Overrides(crate::model::Overrides);

impl Overrides {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces a `let`, or pins a parameter. The value is a number, or any expression of the language.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.0.set.push((name.to_owned(), value.to_string()));
        self
    }

    /// Reads a data set from another file.
    #[must_use]
    pub fn data(mut self, name: &str, file: impl Into<PathBuf>) -> Self {
        self.0.data.push((name.to_owned(), file.into()));
        self
    }
}

/// A compiled model with its data. Clones share them.
#[derive(Clone)]
pub struct Model {
    pub(super) compiled: Arc<crate::model::Model>,
    pub(super) likelihood: Likelihood,
    statistics: Arc<OnceLock<Arc<SufficientStatistics>>>,
}

impl Model {
    /// Compiles a `.ou` file and reads its data.
    ///
    /// # Errors
    /// A fault in the model or its data. The error's `Display` shows the place.
    pub fn compile(path: impl AsRef<Path>) -> Result<Self> {
        Self::compile_with(path, &Overrides::new())
    }

    /// Compiles a `.ou` file with some changes.
    ///
    /// # Errors
    /// As [`Model::compile`], and for a name that the model does not have.
    pub fn compile_with(path: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        let compiled = crate::model::Model::load(path.as_ref(), &overrides.0)?;
        Ok(Self {
            likelihood: Likelihood::plan(compiled.dynamics.clone())?,
            compiled: Arc::new(compiled),
            statistics: Arc::default(),
        })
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
        self.likelihood.observation_count()
    }

    /// The exact log-likelihood, with every constant.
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
        Ok(self.likelihood.log_likelihood(&self.compiled.point(at)?)?)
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
        let statistics = self.statistics.get_or_init(|| SufficientStatistics::new(&self.likelihood));
        Ok(statistics.value_and_gradient(&self.compiled.point(at)?)?)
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
