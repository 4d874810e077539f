//! Predictions and their scores as tables, and as CSV.

use std::io::{self, Write};

use super::number::number;
use crate::analysis::{Basis, Distribution, PredictedValue, Score, Scores};
use crate::data::{harmless, unique_names};
use crate::domain::rounded;
use crate::model::Model;

pub(super) const SCORE_TITLES: [&str; 6] = ["RMSE", "bias", "CRPS", "log score", "in 50%", "in 95%"];

pub(super) fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub(super) fn score_cells(score: &Score) -> [String; 6] {
    let log_score = score.log_score.map_or_else(|| "-".into(), |score| format!("{score:.3}"));
    // Equal folds leave the baseline a bias of mere rounding.
    let bias = if score.bias.abs() < 1e-9 * score.rmse { 0.0 } else { score.bias };
    let [rmse, bias, crps] = [score.rmse, bias, score.crps].map(number);
    [rmse, bias, crps, log_score, percent(score.coverage_50), percent(score.coverage_95)]
}

/// The header, each data set with its baseline, and then the `parts`.
pub(crate) fn score_rows(totals: &[Scores], parts: &[Scores]) -> Vec<Vec<String>> {
    let row =
        |name: String, count: usize, score: &Score| [&[name, count.to_string()][..], &score_cells(score)].concat();
    let mut rows = vec![Vec::from_iter(["data", "values"].into_iter().chain(SCORE_TITLES).map(String::from))];
    for Scores { data, count, model, baseline, .. } in totals {
        rows.push(row(data.clone(), *count, model));
        rows.extend(baseline.iter().map(|baseline| row(format!("{data}, baseline"), *count, baseline)));
    }
    let of_part =
        |one: &Scores| row(format!("{}[{}]", one.data, one.part.as_deref().unwrap_or("")), one.count, &one.model);
    rows.into_iter().chain(parts.iter().map(of_part)).collect()
}

impl Basis {
    /// What is exact, and what is Monte Carlo.
    pub fn describe(&self) -> String {
        let parameters = match (self.at_maximum, self.draws) {
            (true, _) => "The parameters are at their maximum, so the intervals leave out their uncertainty.".into(),
            (false, 1) => "The model has no parameters.".into(),
            (false, draws) => format!("From {draws} draws of the parameters."),
        };
        let variances = match self.state_draws {
            None => "Given the parameters, means and variances are exact.".into(),
            Some(draws) => format!(
                "Given the parameters, means are exact; sds come from {draws} draws of the state, with a Monte Carlo \
                 error of about {:.0}%.",
                (100.0 / (2.0 * draws as f64).sqrt()).max(1.0)
            ),
        };
        format!("{parameters}\n{variances}")
    }
}

/// A row for each value.
pub(crate) struct ValueTable<'a> {
    pub model: &'a Model,
    pub values: &'a [PredictedValue],
    pub probabilities: &'a [f64],
}

type Part = fn(&PredictedValue) -> &Distribution;
type Column<'a> = (String, Box<dyn Fn(&PredictedValue) -> Option<String> + 'a>);

impl ValueTable<'_> {
    /// Those that some value fills.
    fn columns(&self, show: fn(f64) -> String, with_noiseless_quantiles: bool) -> Vec<Column<'_>> {
        let mut columns: Vec<Column> = vec![
            ("data".into(), Box::new(|value| Some(value.data.clone()))),
            (self.model.repeat.clone().unwrap_or_default(), Box::new(|value| value.repeat.clone())),
            ("fold".into(), Box::new(|value| value.fold.clone())),
            ("row".into(), Box::new(|value| value.row.map(|row| row.to_string()))),
            ("label".into(), Box::new(|value| value.label.clone())),
            ("id".into(), Box::new(|value| value.node.clone())),
        ];
        for (axis, name) in self.model.dynamics.domain.coordinate_names().iter().enumerate() {
            columns.push(((*name).into(), Box::new(move |value| Some(rounded(value.position[axis], 10)))));
        }
        columns.push(("observed".into(), Box::new(move |value| value.observed.map(show))));
        let parts: [(&str, Part); 2] = [("", |value| &value.observation), ("noiseless_", |value| &value.noiseless)];
        for (prefix, part) in parts {
            let is_whole = prefix.is_empty() || with_noiseless_quantiles;
            if is_whole {
                columns.push((format!("{prefix}mean"), Box::new(move |value| Some(show(part(value).mean)))));
            }
            columns.push((format!("{prefix}sd"), Box::new(move |value| Some(show(part(value).sd)))));
            for (index, probability) in self.probabilities.iter().enumerate().filter(|_| is_whole) {
                let name = format!("{prefix}q{}", (1e12 * probability).round() / 1e10);
                columns.push((name, Box::new(move |value| Some(show(part(value).quantiles[index])))));
            }
        }
        columns.retain(|(_, cell)| self.values.iter().any(|value| cell(value).is_some()));
        columns
    }

    /// The header and the first rows, rounded.
    pub fn rows(&self, most: usize) -> Vec<Vec<String>> {
        let columns = self.columns(number, false);
        let row = |value| columns.iter().map(|(_, cell)| cell(value).unwrap_or_else(|| "-".into())).collect();
        let header = columns.iter().map(|(name, _)| name.clone()).collect();
        std::iter::once(header).chain(self.values.iter().take(most).map(row)).collect()
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let (columns, mut writer) = (self.columns(|value| format!("{value:?}"), true), csv::Writer::from_writer(out));
        writer.write_record(unique_names(columns.iter().map(|(name, _)| name.as_str())))?;
        for value in self.values {
            let text =
                |(_, cell): &Column| cell(value).map_or_else(|| "NA".into(), |text| harmless(&text).into_owned());
            writer.write_record(columns.iter().map(text))?;
        }
        writer.flush()
    }
}
