//! Testing a model on data that it has not seen.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use super::calibration::Cancelling;
use super::predictions::save_values;
use super::{Event, Fit, FitOptions, Model, Monitor, Report};
use crate::analysis::{self, Folds, HoldOut, Parameters, PredictedValue, Scores, Settings, USUAL_QUANTILES};
use crate::diagnostic::{Diagnostic, Result};
use crate::report::table::aligned;
use crate::report::{ValueTable, score_rows};

/// The text leaves out the folds if they would take more rows.
const MOST_SHOWN: usize = 24;

/// How to cross-validate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ValidationOptions {
    /// What is held out together.
    pub by: HoldOut,
    /// By default 5 for blocks and stations, and one for each repeat or value of a column, up to 10.
    pub folds: Option<usize>,
    /// Keeps the parameters of one fit to all the data. That is quicker, and optimistic.
    pub no_refit: bool,
}

/// The scores of held-out values. Its text and its JSON are those of `oumodel validate`.
#[derive(Serialize)]
pub struct Validation {
    #[serde(skip)]
    model: Model,
    #[serde(flatten)]
    pub(super) outcome: analysis::Validation,
}

impl Model {
    /// Predicts each fold of the data from the others. `fitting` holds for every fit.
    ///
    /// ```
    /// use oumodel::{FitOptions, Model, ValidationOptions};
    ///
    /// let model = Model::compile("models/gallery/stations.ou")?;
    /// let validation = model.validate(&ValidationOptions::default(), &FitOptions::new().map(), &())?;
    /// let scores = &validation.scores()[0];
    /// assert!(scores.model.rmse < scores.baseline.unwrap().rmse);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// The data cannot be split in that way, or the model cannot be fitted without one of the folds.
    pub fn validate(
        &self,
        options: &ValidationOptions,
        fitting: &FitOptions,
        monitor: &dyn Monitor,
    ) -> Result<Validation> {
        let settings = fitting.over(&Settings::default())?;
        fitting.on_threads(|| self.validate_as(self.name(), None, options, &settings, monitor))
    }

    pub(super) fn folds(&self, options: &ValidationOptions, seed: u64) -> Result<Folds> {
        Folds::new(&self.compiled, self.likelihood()?, &options.by, options.folds, seed)
    }

    /// `fit` is one to all the data, if there is one already.
    pub(super) fn validate_as(
        &self,
        name: &str,
        fit: Option<&Fit>,
        options: &ValidationOptions,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Validation> {
        let (folds, keeps) = (self.folds(options, settings.seed)?, options.no_refit && !self.parameters().is_empty());
        let fit = keeps.then(|| fit.cloned().map_or_else(|| self.fit_as(name, settings, None, None, monitor), Ok));
        let fit = fit.transpose()?;
        let parameters =
            fit.as_ref().map_or(Parameters::Refitted(settings), |fit| Parameters::Kept(&fit.draws, fit.converged()));
        let begin = |fold| {
            let steps = Some((fold, folds.names.len()));
            monitor.notice(Event::Progress { model: Some(name), stage: "Validating", steps });
        };
        let (split, observer) = ((&options.by, &folds), Cancelling(monitor));
        let outcome = analysis::Validation::new(&self.compiled, split, (parameters, settings.seed), &begin, &observer);
        monitor.notice(Event::Idle);
        monitor.go_on()?;
        Ok(Validation { model: self.clone(), outcome: analysis::Validation { model: name.to_owned(), ..outcome? } })
    }
}

impl Fit {
    /// As [`Model::validate`]. Refits take this fit's method and seed unless `fitting` says otherwise, and without them
    /// its draws are used.
    ///
    /// # Errors
    /// As [`Model::validate`].
    pub fn validate(
        &self,
        options: &ValidationOptions,
        fitting: &FitOptions,
        monitor: &dyn Monitor,
    ) -> Result<Validation> {
        let settings =
            fitting.over(&Settings { method: self.summary.contents.method, seed: self.seed, ..Settings::default() })?;
        fitting.on_threads(|| self.model.validate_as(self.model.name(), Some(self), options, &settings, monitor))
    }
}

impl Validation {
    /// The name of the model.
    pub fn model(&self) -> &str {
        &self.outcome.model
    }

    /// For each observed data set, over all folds.
    pub fn scores(&self) -> &[Scores] {
        &self.outcome.scores
    }

    /// Every observed value with its prediction, fold after fold. The quantiles are at 0.025, 0.5 and 0.975.
    pub fn values(&self) -> &[PredictedValue] {
        &self.outcome.values
    }

    /// Whether the parameters were fitted again without each fold.
    pub fn refitted(&self) -> bool {
        self.outcome.refitted
    }

    /// Whether every fit has converged.
    pub fn converged(&self) -> bool {
        self.outcome.converged()
    }

    /// Warnings of fits that did not converge, of intervals that are too narrow, and of no gain over the baseline.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        self.outcome.warnings()
    }

    /// The scores, the predictions against the values, their coverage, and a map of the errors.
    pub fn report(&self) -> Report {
        Report(self.outcome.page(&self.model.compiled))
    }

    /// Writes the [values](Self::values) as CSV.
    ///
    /// # Errors
    /// The file cannot be written.
    pub fn save(&self, file: &Path) -> Result<()> {
        save_values(
            &ValueTable { model: &self.model.compiled, values: self.values(), probabilities: &USUAL_QUANTILES },
            file,
        )
    }
}

impl fmt::Display for Validation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (outcome, folds) = (&self.outcome, self.outcome.fold_rows());
        if folds.len() <= 1 + MOST_SHOWN {
            write!(formatter, "{}\n\n", aligned(&folds, |column| column > 1).join("\n"))?;
        }
        let totals = aligned(&score_rows(&outcome.scores, &[]), |column| column > 0);
        write!(formatter, "{}\n\n{}\n{}", totals.join("\n"), outcome.method(), outcome.basis())
    }
}
