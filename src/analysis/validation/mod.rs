//! Cross-validation: each fold of the data is predicted by the model compiled without it.

mod folds;

use serde::Serialize;

pub(crate) use folds::Folds;
pub use folds::HoldOut;

use super::prediction::{Basis, PREDICTION_BUDGET, Predicted, PredictedValue, Request, Scores};
use super::{Budget, Fit, Observer, Posterior, Settings};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;
use crate::law::Likelihood;
use crate::model::Model;

/// The ends of the central 95% interval, and the median.
pub(crate) const USUAL_QUANTILES: [f64; 3] = [0.025, 0.5, 0.975];

/// Where the parameters of each fold come from.
#[derive(Clone, Copy)]
pub(crate) enum Parameters<'a> {
    Refitted(&'a Settings),
    /// The draws of a fit to all the data, and whether it converged.
    Kept(&'a Draws, bool),
}

#[derive(Serialize)]
pub(crate) struct Validation {
    pub model: String,
    pub by: String,
    /// Whether the parameters were fitted again without each fold.
    pub refitted: bool,
    /// For each data set.
    pub scores: Vec<Scores>,
    pub folds: Vec<Fold>,
    #[serde(skip)]
    pub values: Vec<PredictedValue>,
}

#[derive(Serialize)]
pub(crate) struct Fold {
    pub name: String,
    /// Of the fit that predicts it.
    pub converged: bool,
    #[serde(flatten)]
    pub basis: Basis,
    pub scores: Vec<Scores>,
}

impl Validation {
    /// `begin` hears the index of each fold.
    pub fn new(
        model: &Model,
        (by, folds): (&HoldOut, &Folds),
        (parameters, seed): (Parameters, u64),
        begin: &dyn Fn(usize),
        observer: &dyn Observer,
    ) -> Result<Self> {
        let (mut values, mut done) = (Vec::new(), Vec::new());
        for (fold, name) in folds.names.iter().enumerate() {
            begin(fold);
            let (Predicted { values: mut own, basis }, converged) =
                predict_fold(model, (folds, fold), (parameters, seed), observer)
                    .map_err(|error| error.hint(format!("this is with the fold {name} held out")))?;
            own.iter_mut().for_each(|value| value.fold = Some(name.clone()));
            done.push(Fold { name: name.clone(), converged, basis, scores: Scores::of(&own, |_| None) });
            values.extend(own);
        }
        Ok(Self {
            model: model.name.clone(),
            by: by.to_string(),
            refitted: matches!(parameters, Parameters::Refitted(_)),
            scores: Scores::of(&values, |_| None),
            folds: done,
            values,
        })
    }

    pub fn converged(&self) -> bool {
        self.folds.iter().all(|fold| fold.converged)
    }
}

fn predict_fold(
    model: &Model,
    (folds, fold): (&Folds, usize),
    (parameters, seed): (Parameters, u64),
    observer: &dyn Observer,
) -> Result<(Predicted, bool)> {
    let part = |is_held: bool| model.keeping(&|index, row| (folds.of_values[index][row] == fold) == is_held);
    let (fitted, new) = (&part(false)?, &part(true)?);
    let likelihood = &Likelihood::plan(fitted.dynamics.clone())?;
    let (draws, converged) = match parameters {
        _ if fitted.parameters.is_empty() => (vec![Vec::new()], true),
        Parameters::Refitted(settings) => {
            let fit = Fit::unexamined(fitted, likelihood, settings, None, observer)?;
            (fit.draws.points().collect(), fit.summary.converged)
        }
        // Members that only the fold has are left behind, since all that is known of them came from it.
        Parameters::Kept(draws, converged) => {
            let known = Vec::from_iter(fitted.parameters_among(model).into_iter().flatten());
            (draws.points().map(|point| known.iter().map(|&index| point[index]).collect()).collect(), converged)
        }
    };
    if observer.is_interrupted() {
        return Err(Diagnostic::failure("interrupted"));
    }
    let budget = Budget { seconds: 2.0 * PREDICTION_BUDGET.seconds / folds.names.len() as f64, ..PREDICTION_BUDGET };
    let request = Request { fitted, new, same_runs: true, probabilities: &USUAL_QUANTILES, budget };
    Ok((Posterior { likelihood, draws, seed }.predict(request)?, converged))
}
