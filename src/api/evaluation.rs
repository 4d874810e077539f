//! All that can be said of a model at one point.

use std::fmt;

use serde::{Serialize, Serializer};

use super::{Model, Monitor};
use crate::analysis::{Group, Line};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::number;
use crate::report::table::{aligned, one_line};

const NOTABLE_ERROR: f64 = 0.1;

/// A model at one point. Its text and its JSON are those of `oumodel eval`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// With every constant.
    pub log_likelihood: f64,
    /// Its standard error, if its log-determinant is estimated. Otherwise it is exact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_likelihood_error: Option<f64>,
    /// Minus infinity outside a prior's support, which is null in JSON.
    pub log_prior: f64,
    /// The number of observed values.
    pub observations: usize,
    /// Each parameter's name, and the log-likelihood's derivative on its declared scale.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "by_name")]
    pub gradient: Option<Vec<(String, f64)>>,
    #[serde(skip)]
    groups: Vec<Group>,
}

fn by_name<S: Serializer>(slopes: &Option<Vec<(String, f64)>>, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_map(slopes.iter().flatten().map(|(name, slope)| (name, slope)))
}

impl Model {
    /// The log-likelihood, the log prior and, if asked for, the gradient. The monitor hears of values that their
    /// priors rule out.
    ///
    /// # Errors
    /// As [`Model::log_likelihood`].
    pub fn evaluate(&self, at: &[(&str, f64)], with_gradient: bool, monitor: &dyn Monitor) -> Result<Evaluation> {
        let value = self.likelihood()?.value(&self.checked_point(at, monitor)?)?;
        if let Some(error) = value.error.filter(|&error| error > NOTABLE_ERROR) {
            let message = format!("the log-likelihood has a standard error of {error:.2}, even with the most probes");
            monitor.tell([&Diagnostic::warning(message)]);
        }
        let named = |(_, slopes): (f64, Vec<f64>)| self.parameters().iter().cloned().zip(slopes).collect();
        Ok(Evaluation {
            log_likelihood: value.log_likelihood,
            log_likelihood_error: value.error,
            log_prior: self.log_prior(at)?,
            observations: self.observations(),
            gradient: with_gradient.then(|| self.gradient(at).map(named)).transpose()?,
            groups: Group::all(&self.compiled),
        })
    }

    /// Warns of each value that its prior rules out.
    pub(super) fn checked_point(&self, at: &[(&str, f64)], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let point = self.compiled.point(at).map_err(|error| error.hint("give them as `--at NAME=VALUE,NAME=VALUE`"))?;
        for (parameter, &value) in self.compiled.parameters.iter().zip(&point) {
            let (lower, upper) = parameter.prior.support();
            if value < lower || value > upper {
                let message = format!("the prior of `{}` rules out {}", parameter.name, number(value));
                let hint = format!("it allows {} to {}", number(lower), number(upper));
                monitor.tell([&Diagnostic::warning(message).at(&parameter.span).hint(hint)]);
            }
        }
        Ok(point)
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = [
            ("log-likelihood", format!("{:.8}", self.log_likelihood)),
            ("log prior", format!("{:.8}", self.log_prior)),
            ("observations", self.observations.to_string()),
        ];
        let mut rows = rows.map(|(name, value)| vec![name.to_owned(), value]).to_vec();
        let error = self.log_likelihood_error.map(|error| vec!["its standard error".to_owned(), format!("{error:.8}")]);
        rows.splice(1..1, error);
        let slopes = self.gradient.as_deref().unwrap_or_default();
        let row = |start: &str, (name, slope): &(String, f64)| {
            vec![format!("{start}{}", one_line(name)), format!("{slope:.8e}")]
        };
        let lines = Line::all(slopes.len(), &self.groups, |group| group.ranked_by(|member| slopes[member].1.abs()));
        rows.extend(lines.into_iter().map(|line| match line {
            Line::Parameter(index) => row("derivative by ", &slopes[index]),
            Line::Group(group) => vec![format!("largest by {}", group.heading()), "all are in the JSON".to_owned()],
            Line::Member(index) => row("  ", &slopes[index]),
        }));
        formatter.write_str(&aligned(&rows, |column| column == 1).join("\n"))
    }
}
