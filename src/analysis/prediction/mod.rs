//! Values that a fit has not seen: their distributions over the posterior, and their scores.

mod mixture;
mod scores;

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::Serialize;

pub use mixture::Distribution;
use mixture::Mixture;
pub(crate) use mixture::Verdict;
pub(crate) use scores::coverage;
pub use scores::{Score, Scores};

use super::posterior::{Budget, Posterior, SOLVE};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{mean, variance};
use crate::law::{Kriged, Unseen};
use crate::model::{Model, Site};

pub(crate) const PREDICTION_BUDGET: Budget = Budget { seconds: 20.0, fewest: 20, most: 400 };

/// The draws of the state, over all draws of the parameters, where variances are estimated.
const STATE_DRAWS: Budget = Budget { fewest: 200, most: 4000, ..PREDICTION_BUDGET };

/// What the quantiles and the scores of one value take for each draw.
const SECONDS_TO_SUMMARISE: f64 = 3e-6;

/// One value at one place.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PredictedValue {
    /// The observed data set that it would belong to.
    pub data: String,
    /// The value of the `repeat`, if the model has one.
    pub repeat: Option<String>,
    /// The fold that held it out, in a validation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fold: Option<String>,
    /// Its row in the file, as an editor counts them. `None` for a cell of a field.
    pub row: Option<usize>,
    /// Its label, if the data have labels.
    pub label: Option<String>,
    /// Its node, on a graph.
    pub node: Option<String>,
    /// In the domain's coordinates. Zero where the domain has none.
    pub position: [f64; 2],
    /// The value that was observed there, if it is known.
    pub observed: Option<f64>,
    /// A new observation, with its offset and its measurement error.
    #[serde(flatten)]
    pub observation: Distribution,
    /// The same without measurement error.
    pub noiseless: Distribution,
    #[serde(skip)]
    pub(crate) cell: usize,
    #[serde(skip)]
    pub(crate) verdict: Option<Verdict>,
    #[serde(skip)]
    pub(crate) baseline: Option<Verdict>,
}

/// What is to be predicted.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub fitted: &'a Model,
    /// Its observations are the values.
    pub new: &'a Model,
    /// Whether a repeat that both have is the same run of the process, with the same noise.
    pub same_runs: bool,
    pub probabilities: &'a [f64],
    pub budget: Budget,
}

pub(crate) struct Predicted {
    pub values: Vec<PredictedValue>,
    pub basis: Basis,
}

/// What some predictions rest on.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Basis {
    /// Of the parameters.
    pub draws: usize,
    /// Whether the fitted parameters are one estimate, without their uncertainty.
    pub at_maximum: bool,
    /// Those that the variances are estimated from. `None` if they are exact at each draw of the parameters.
    pub state_draws: Option<usize>,
    /// The parameters that the fit does not have, which are drawn from their priors.
    pub from_priors: Vec<String>,
    /// How many repeats are new runs of the process, of whose noise the data say nothing.
    pub new_runs: usize,
}

impl Posterior<'_> {
    pub fn predict(&self, request: Request) -> Result<Predicted> {
        let Request { fitted, new, budget, .. } = request;
        let unseen = Unseen::plan(self.likelihood, &new.dynamics, request.same_runs)?;
        let known = new.parameters_among(fitted);
        let names = new.dynamics.parameter_names.iter().zip(&known);
        let from_priors = Vec::from_iter(names.filter(|(_, known)| known.is_none()).map(|(name, _)| name.clone()));
        // A maximum needs many draws only for the parameters that it lacks.
        let available = if from_priors.is_empty() { self.draws.len() } else { usize::MAX };
        let (count, state_draws) = self.effort(&unseen, budget, available);

        let chosen = self.points(count);
        let points = Vec::from_iter(chosen.iter().cycle().take(count));
        let completed = self.completed(new, &known, &points)?;
        let at = |&index: &usize| -> Result<Kriged> {
            let gaussian = self.likelihood.at(points[index])?;
            Ok(gaussian.predict(&unseen, &completed[index], state_draws, &mut self.random(3, index))?)
        };
        let mut kriged = self.likelihood.map(&Vec::from_iter(0..count), at).into_iter().collect::<Result<Vec<_>>>()?;
        if state_draws.is_some() {
            pool_variances(&mut kriged);
        }
        let basis = Basis {
            draws: count,
            at_maximum: self.is_point() && !fitted.parameters.is_empty(),
            state_draws: state_draws.map(|each| each * count),
            from_priors,
            new_runs: unseen.iter().filter(|own| !own.shares_noise()).count(),
        };
        Ok(Predicted { values: summarise(request, &kriged), basis })
    }

    /// How many draws of the parameters to use, and how many of the state at each unless the variances are exact.
    fn effort(&self, unseen: &[Unseen], budget: Budget, available: usize) -> (usize, Option<usize>) {
        let sum = |of: &dyn Fn(&Unseen) -> f64| unseen.iter().map(of).sum::<f64>();
        let column = |own: &Unseen| own.seconds_for_column(self.likelihood, SOLVE);
        let point = self.seconds(1.0) + sum(&|own| own.seconds() + SECONDS_TO_SUMMARISE * own.len() as f64);
        let (exact, draw) = (sum(&|own| own.len() as f64 * column(own)), self.seconds(SOLVE) + 2.0 * sum(&column));
        let count = budget.count(point + exact).min(available);
        if count as f64 * exact <= budget.seconds.max(STATE_DRAWS.fewest as f64 * draw) {
            return (count, None);
        }
        let count = budget.count(2.0 * point).min(available);
        (count, Some(Budget { seconds: 0.5 * budget.seconds, ..STATE_DRAWS }.count(draw).div_ceil(count)))
    }

    /// Points of the new model. What the fit lacks comes from its prior given the rest, by a Latin hypercube.
    fn completed(&self, new: &Model, known: &[Option<usize>], points: &[&Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let carried = |point: &&Vec<f64>| Vec::from_iter(known.iter().map(|index| index.map_or(0.0, |at| point[at])));
        let (mut points, mut random) = (Vec::from_iter(points.iter().map(carried)), self.random(4, 0));
        let mut lacking = BTreeSet::from_iter((0..known.len()).filter(|&index| known[index].is_none()));
        while let Some(&index) = lacking.iter().find(|&&index| new.prior.of(index).parents().is_disjoint(&lacking)) {
            let (parameter, count) = (&new.parameters[index], points.len());
            let mut strata = Vec::from_iter(0..count);
            strata.shuffle(&mut random);
            for (point, stratum) in points.iter_mut().zip(strata) {
                let Some(prior) = new.prior.of(index).given(point) else {
                    let message = format!("at one of the draws, the prior of `{}` is out of range", parameter.name);
                    return Err(Diagnostic::input(message).at(&parameter.span));
                };
                point[index] = prior.quantile((stratum as f64 + random.random::<f64>()) / count as f64);
            }
            lacking.remove(&index);
        }
        Ok(points)
    }
}

/// A few draws of the state give a rough variance, which would fatten the tails of the mixture. Their mean does not.
fn pool_variances(kriged: &mut [Kriged]) {
    let mut pooled = vec![0.0; kriged[0].variances.len()];
    kriged.iter().for_each(|one| crate::process::add_multiple(&mut pooled, 1.0 / kriged.len() as f64, &one.variances));
    kriged.iter_mut().for_each(|one| one.variances.clone_from(&pooled));
}

/// The mean and the sd of a data set over all repeats.
fn baseline(fitted: &Model, data: &str) -> Option<Mixture> {
    let own = fitted.dynamics.observations.iter().filter(|seen| seen.data == data);
    let values = Vec::from_iter(own.flat_map(|seen| seen.values.iter().copied()));
    (values.len() > 1).then(|| Mixture(vec![[mean(&values), variance(&values).sqrt()]]))
}

fn summarise(Request { fitted, new, probabilities, .. }: Request, kriged: &[Kriged]) -> Vec<PredictedValue> {
    let (dynamics, mut values) = (&new.dynamics, Vec::new());
    for (index, seen) in dynamics.observations.iter().enumerate() {
        let (first, baseline) = (values.len(), baseline(fitted, &seen.data));
        let value = |(row, site): (usize, Site)| {
            let mixture = |error: f64| {
                let part =
                    |one: &Kriged, at: usize| [one.means[at], (one.variances[at] + error * one.errors[at]).sqrt()];
                Mixture(kriged.iter().map(|one| part(one, first + row)).collect())
            };
            let (observation, observed) = (mixture(1.0), Some(site.value).filter(|value| !value.is_nan()));
            PredictedValue {
                data: seen.data.clone(),
                repeat: dynamics.repeats.get(dynamics.repeat_of(seen.species)).cloned(),
                fold: None,
                row: site.point.map(|(points, index)| points.line(index)),
                label: site.point.filter(|(points, _)| points.has_labels()).map(|(points, index)| points.label(index)),
                node: dynamics.domain.as_graph().map(|graph| graph.ids[site.cell].clone()),
                position: site.position,
                observed,
                observation: observation.describe(probabilities),
                noiseless: mixture(0.0).describe(probabilities),
                cell: site.cell,
                verdict: observed.map(|value| observation.judge(value)),
                baseline: observed.zip(baseline.as_ref()).map(|(value, baseline)| baseline.judge(value)),
            }
        };
        values.par_extend(new.sites(index).into_par_iter().enumerate().map(value));
    }
    values
}
