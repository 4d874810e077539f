//! Proper scores of predictions, beside those of a baseline.

use serde::Serialize;

use super::PredictedValue;
use super::mixture::Verdict;

/// Means over the values that were predicted.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The root mean squared error of the predictive mean.
    pub rmse: f64,
    /// The predictive mean less the value.
    pub bias: f64,
    /// The continuous ranked probability score, in the unit of the data; lower is better.
    pub crps: f64,
    /// The log predictive density; higher is better. `None` if some prediction has no spread.
    pub log_score: Option<f64>,
    /// The share of the values in their central 50% interval.
    pub coverage_50: f64,
    /// The share in their central 95% interval.
    pub coverage_95: f64,
}

/// How well one data set was predicted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// Its name.
    pub data: String,
    /// The fold or the repeat, if these are the scores of only one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<String>,
    /// How many values were scored.
    pub count: usize,
    /// Of the model.
    #[serde(flatten)]
    pub model: Score,
    /// Of a normal with the mean and the sd of the values that the model was given. `None` if it was given none.
    pub baseline: Option<Score>,
}

/// The share of the values in their central interval of this probability.
pub(crate) fn coverage(verdicts: &[Verdict], probability: f64) -> f64 {
    verdicts.iter().filter(|one| (one.rank - 0.5).abs() <= 0.5 * probability).count() as f64 / verdicts.len() as f64
}

impl Score {
    fn new(verdicts: &[Verdict]) -> Self {
        let mean = |of: fn(&Verdict) -> f64| verdicts.iter().map(of).sum::<f64>() / verdicts.len() as f64;
        Self {
            rmse: mean(|one| one.error * one.error).sqrt(),
            bias: -mean(|one| one.error),
            crps: mean(|one| one.crps),
            log_score: Some(mean(|one| one.log_density)).filter(|score| score.is_finite()),
            coverage_50: coverage(verdicts, 0.5),
            coverage_95: coverage(verdicts, 0.95),
        }
    }
}

impl Scores {
    /// One for each data set and each `part` that has observed values, in the order in which they are met.
    pub(crate) fn of(values: &[PredictedValue], part: impl Fn(&PredictedValue) -> Option<&String>) -> Vec<Self> {
        let (mut groups, mut places) = (Vec::<Vec<&PredictedValue>>::new(), std::collections::HashMap::new());
        for value in values.iter().filter(|value| value.verdict.is_some()) {
            let place = *places.entry((&value.data, part(value))).or_insert(groups.len());
            groups.resize(groups.len().max(place + 1), Vec::new());
            groups[place].push(value);
        }
        let scores = |own: Vec<&PredictedValue>| Self {
            data: own[0].data.clone(),
            part: part(own[0]).cloned(),
            count: own.len(),
            model: Score::new(&Vec::from_iter(own.iter().filter_map(|value| value.verdict))),
            baseline: own.iter().map(|value| value.baseline).collect::<Option<Vec<_>>>().map(|all| Score::new(&all)),
        };
        groups.into_iter().map(scores).collect()
    }
}
