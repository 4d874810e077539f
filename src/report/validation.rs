//! A cross-validation as tables, a verdict and a page.

use std::collections::BTreeMap;

use super::atlas::Atlas;
use super::figure::{ColourScale, Figure, Map, Spot, coverage_curves, observed_against_predicted};
use super::fit::sentence;
use super::number::number;
use super::page::{Block, Page, Section, Tone};
use super::predictions::{SCORE_TITLES, percent, score_cells, score_rows};
use crate::analysis::{PredictedValue, Scores, Validation, Verdict, coverage};
use crate::diagnostic::{Diagnostic, in_words};
use crate::model::Model;

/// 95% intervals are called too narrow if they hold less than this, and less than chance would allow.
const LEAST_COVERAGE: f64 = 0.9;

const KEY: &str = "RMSE and CRPS are in the unit of the data, and lower is better; a higher log score is better. Bias \
                   is the prediction less the value. The baseline is a normal with the mean and the sd of the values \
                   that were not held out.";

/// A header, and a row for each data set of each of some named lists of scores.
fn named_rows<'a>(title: &str, lists: impl Iterator<Item = (&'a str, &'a [Scores])>) -> Vec<Vec<String>> {
    let mut rows = vec![Vec::from_iter([title, "data", "values"].into_iter().chain(SCORE_TITLES).map(String::from))];
    for (name, scores) in lists {
        let head = |one: &Scores| [name.to_owned(), one.data.clone(), one.count.to_string()];
        rows.extend(scores.iter().map(|one| [&head(one)[..], &score_cells(&one.model)].concat()));
    }
    rows
}

/// The scores of several models on the same folds, with the baseline's last.
pub(crate) fn compared_rows(validations: &[&Validation]) -> Vec<Vec<String>> {
    let as_baseline = |one: &Scores| Some(Scores { model: one.baseline?, ..one.clone() });
    let baseline = Vec::from_iter(validations.iter().take(1).flat_map(|one| &one.scores).filter_map(as_baseline));
    let models = validations.iter().map(|one| (one.model.as_str(), &one.scores[..]));
    named_rows("model", models.chain([("baseline", &baseline[..])]))
}

impl Validation {
    pub fn fold_rows(&self) -> Vec<Vec<String>> {
        named_rows("fold", self.folds.iter().map(|fold| (fold.name.as_str(), &fold.scores[..])))
    }

    /// How the data were split, and whether the parameters were refitted.
    pub fn method(&self) -> String {
        let parameters = match self.refitted {
            true => "The parameters were refitted without each fold.",
            false => "The parameters were NOT refitted: they have seen every fold, so the scores are optimistic.",
        };
        format!("Cross-validation by {}, in {} folds. {parameters}", self.by, self.folds.len())
    }

    /// Of the fold that had the fewest draws.
    pub fn basis(&self) -> String {
        let all = self.folds.iter().map(|fold| &fold.basis);
        all.min_by_key(|one| (one.state_draws.unwrap_or(usize::MAX), one.draws))
            .map(|one| one.describe())
            .unwrap_or_default()
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        let mut warnings = Vec::new();
        let failed = Vec::from_iter(self.folds.iter().filter(|fold| !fold.converged).map(|fold| fold.name.clone()));
        if !failed.is_empty() {
            let which = if self.refitted { format!(" without fold {}", in_words(failed, 8)) } else { String::new() };
            warnings.push(format!("the fit{which} has not converged, so the scores are unreliable"));
        }
        for Scores { data, count, model, baseline, .. } in &self.scores {
            if baseline.is_some_and(|baseline| baseline.crps <= model.crps) {
                warnings.push(format!("the model predicts `{data}` no better than the baseline, by CRPS"));
            }
            if model.coverage_95 < LEAST_COVERAGE.min(0.95 - 3.0 * (0.95 * 0.05 / *count as f64).sqrt()) {
                let share = percent(model.coverage_95);
                warnings.push(format!("the 95% intervals hold only {share} of `{data}`, so the model is too sure"));
            }
        }
        warnings.into_iter().map(Diagnostic::warning).collect()
    }

    pub fn page(&self, model: &Model) -> Page {
        let outcome = |Scores { data, model, baseline, .. }: &Scores| {
            let against = baseline.map(|one| format!(", against {} for the baseline", number(one.rmse)));
            format!(
                "Held-out `{data}` has an RMSE of {}{}, and {} of it lies in the 95% intervals.",
                number(model.rmse),
                against.unwrap_or_default(),
                percent(model.coverage_95)
            )
        };
        let findings = Vec::from_iter(self.warnings().iter().map(|warning| sentence(&warning.sentence())));
        let headline = Vec::from_iter(self.scores.iter().map(outcome)).join(" ");
        let verdict = vec![
            Block::Verdict { tone: Tone::of(self.converged(), &findings), headline, findings },
            Block::Paragraph(format!("{} {}", self.method(), self.basis())),
            Block::table(score_rows(&self.scores, &[])),
            Block::Paragraph(KEY.into()),
        ];
        let atlas = Atlas::new(model);
        let figures = self.scores.iter().map(|scores| Block::Figures(self.figures(&atlas, &scores.data)));
        let sections = vec![
            Section::new("Verdict", verdict),
            Section::new("Held-out values", figures.collect()),
            Section::new("Folds", vec![Block::table(self.fold_rows())]),
        ];
        Page { title: "Cross-validation".into(), subtitle: self.model.clone(), sections }
    }

    fn figures(&self, atlas: &Atlas, data: &str) -> Vec<Figure> {
        let (values, label) =
            (Vec::from_iter(self.values.iter().filter(|one| one.data == data)), atlas.label(data, data));
        let pair = |one: &&PredictedValue| {
            Some(([one.observation.mean, one.observed?], coverage(&[one.verdict?], 0.95) == 0.0))
        };
        let curve = |of: fn(&PredictedValue) -> Option<Verdict>| {
            let verdicts = Vec::from_iter(values.iter().filter_map(|one| of(one)));
            Vec::from_iter(
                (0..=50).map(|step| f64::from(step) / 50.0).map(|at| [100.0 * at, 100.0 * coverage(&verdicts, at)]),
            )
        };
        let pairs = Vec::from_iter(values.iter().filter_map(pair));
        let errors = Means::new(atlas, &values, |one| one.verdict.map_or(f64::NAN, |verdict| verdict.error));
        let scale = ColourScale::diverging(&[&errors.all()]);
        let mut figures = vec![
            observed_against_predicted(&format!("Predictions of {data}"), &label, &pairs)
                .caption("Orange values lie outside their 95% interval."),
            coverage_curves(&format!("Coverage of {data}"), [curve(|one| one.verdict), curve(|one| one.baseline)])
                .caption("The model is blue and the baseline orange. Below the diagonal, intervals are too narrow."),
            errors
                .draw(atlas, scale, &label, &format!("Errors of {data}"))
                .caption("Observed less predicted, as the mean at each place."),
        ];
        let folds: BTreeMap<_, _> =
            self.folds.iter().zip(1..).map(|(fold, number)| (Some(&fold.name), number)).collect();
        if self.by == "blocks" {
            let folds =
                Means::new(atlas, &values, |one| folds.get(&one.fold.as_ref()).map_or(f64::NAN, |&at| f64::from(at)));
            let figure =
                folds.draw(atlas, ColourScale::sequential(&[&folds.all()]), "fold", &format!("Folds of {data}"));
            figures.push(figure.caption("The blocks that were held out in turn."));
        }
        figures
    }
}

/// The mean of some number at each place: a field fills its cells, and stations are dots.
struct Means {
    cells: Vec<f64>,
    stations: Vec<Spot>,
}

impl Means {
    fn new(atlas: &Atlas, values: &[&PredictedValue], of: impl Fn(&PredictedValue) -> f64) -> Self {
        let (domain, mut places) = (&atlas.model.dynamics.domain, BTreeMap::<_, Vec<&PredictedValue>>::new());
        let are_dots = values[0].row.is_some() && domain.as_graph().is_none();
        let key = |one: &PredictedValue| (one.cell, are_dots.then(|| one.position.map(f64::to_bits)));
        values.iter().for_each(|one| places.entry(key(one)).or_default().push(one));
        let mut means =
            Self { cells: vec![f64::NAN; if are_dots { 0 } else { domain.cell_count() }], stations: Vec::new() };
        for own in places.values() {
            let value = own.iter().map(|one| of(one)).sum::<f64>() / own.len() as f64;
            if are_dots {
                means.stations.push(Spot {
                    at: own[0].position,
                    value,
                    label: own[0].label.clone().unwrap_or_default(),
                });
            } else {
                means.cells[own[0].cell] = value;
            }
        }
        means
    }

    fn all(&self) -> Vec<f64> {
        self.stations.iter().map(|spot| spot.value).chain(self.cells.iter().copied()).collect()
    }

    fn draw(&self, atlas: &Atlas, scale: ColourScale, label: &str, title: &str) -> Figure {
        Map { stations: &self.stations, scale, ..Map::new(&atlas.chart, &self.cells, label) }.draw(title)
    }
}
