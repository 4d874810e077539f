//! A forecast as a table, as CSV, and as a section of the report.

use super::atlas::{Atlas, unit};
use super::figure::{ColourScale, Figure, Interval, Map, Spot, ranked_intervals};
use super::number::number;
use super::page::{Block, Section};
use crate::analysis::{FieldChange, Forecast, Outcome, Question, Reduction};
use crate::data::{Shapes, harmless};
use crate::diagnostic::{Diagnostic, Result};

const MOST_PLOTTED: usize = 15;
const MOST_LISTED: usize = 10;
const MOST_FOLDED: usize = 500;
const MOST_MAPPED: usize = 6;
const MOST_NAMED: usize = 5;

/// A heading, and the cell of each outcome.
type Column<'a> = (&'a str, &'a dyn Fn(&Outcome) -> Option<String>);

/// A forecast with all that is needed to tell it.
pub(crate) struct Answer<'a> {
    pub question: &'a Question<'a>,
    pub forecast: &'a Forecast,
    /// When sources are ranked: their data set, and the factor that each is scaled by.
    pub each: Option<(&'a str, f64)>,
    /// For the first of the outcomes.
    pub changes: &'a [FieldChange],
}

impl Answer<'_> {
    fn species(&self) -> &str {
        &self.question.model.dynamics.species[self.question.exposure.copies[0].species].name
    }

    /// The unit of the species, if it is observed.
    pub fn unit(&self) -> Option<String> {
        let model = self.question.model;
        unit(
            model,
            &model.dynamics.observations[self.question.exposure.copies.iter().find_map(|copy| copy.observation)?].data,
        )
    }

    fn in_unit(&self, quantity: &str) -> String {
        self.unit().map_or_else(|| quantity.into(), |unit| format!("{quantity} ({unit})"))
    }

    /// What the numbers are, in two sentences.
    pub fn explanation(&self) -> String {
        let Question { exposure, predictive, posterior, model, .. } = self.question;
        let mean = self.in_unit(&format!("mean of `{}`", self.species()));
        let weights =
            exposure.weighted_by.as_ref().map_or("over the domain".into(), |data| format!("weighted by `{data}`"));
        let repeats = exposure.repeats.describe(model).map(|repeats| format!(" {repeats},")).unwrap_or_default();
        let condition = match self.each {
            Some((data, 0.0)) => format!("if one of `{data}` is removed"),
            Some((data, scale)) => format!("if one of `{data}` is scaled by {scale}"),
            None => "in each scenario".into(),
        };
        let draws = self.forecast.outcomes.first().map_or(0, |outcome| outcome.draws);
        let basis =
            if posterior.is_point() { "At the estimate".into() } else { format!("From {draws} posterior draws") };
        let noise =
            if *predictive { "with fresh noise added to each reduction" } else { "with the same noise in both worlds" };
        format!("The reduction in the {mean}, {weights},{repeats} {condition}.\n{basis}, {noise}.")
    }

    /// A header, then a row for each outcome. Columns that no outcome has are left out.
    pub fn table(&self) -> Vec<Vec<String>> {
        let share = |value: f64| format!("{value:.2}");
        let columns: [Column; 9] = [
            (if self.each.is_some() { "source" } else { "scenario" }, &|outcome| {
                Some(outcome.name.replace(char::is_control, " "))
            }),
            ("amount", &|outcome| outcome.amount.map(number)),
            ("reduction", &|outcome| Some(number(outcome.reduction.mean))),
            ("sd", &|outcome| outcome.reduction.sd.map(number)),
            ("2.5%", &|outcome| outcome.reduction.low.map(number)),
            ("97.5%", &|outcome| outcome.reduction.high.map(number)),
            ("P(first)", &|outcome| outcome.probability_first.map(share)),
            ("per unit", &|outcome| outcome.per_unit.map(|estimate| number(estimate.mean))),
            ("P(first per unit)", &|outcome| outcome.probability_first_per_unit.map(share)),
        ];
        let outcomes = &self.forecast.outcomes;
        let columns: Vec<_> =
            columns.iter().filter(|(_, cell)| outcomes.iter().any(|outcome| cell(outcome).is_some())).collect();
        let row = |outcome| columns.iter().map(|(_, cell)| cell(outcome).unwrap_or_else(|| "–".into())).collect();
        [columns.iter().map(|(heading, _)| heading.to_string()).collect()]
            .into_iter()
            .chain(outcomes.iter().map(row))
            .collect()
    }

    pub fn csv(&self) -> Result<Vec<u8>> {
        let header = "rank,name,mean,sd,q2.5,q97.5,probability_first,amount,\
                      per_unit_mean,per_unit_sd,per_unit_q2.5,per_unit_q97.5,probability_first_per_unit";
        let rows = self.forecast.outcomes.iter().enumerate().map(|(rank, outcome)| {
            let middle = [outcome.probability_first, outcome.amount];
            let numbers = [
                &parts(Some(outcome.reduction))[..],
                &middle,
                &parts(outcome.per_unit),
                &[outcome.probability_first_per_unit],
            ];
            ([(rank + 1).to_string(), outcome.name.clone()], numbers.concat())
        });
        csv(header, rows)
    }

    /// One row for each outcome and region. `estimates` are in the order of the scenarios.
    pub fn regions_csv(&self, shapes: &Shapes, estimates: &[Vec<Option<Reduction>>]) -> Result<Vec<u8>> {
        let rows = self.forecast.outcomes.iter().flat_map(|outcome| {
            let regions = shapes.regions.iter().zip(&estimates[outcome.scenario]);
            regions.map(|(region, estimate)| ([outcome.name.clone(), region.name.clone()], parts(*estimate).to_vec()))
        });
        csv("name,region,mean,sd,q2.5,q97.5", rows)
    }

    /// `regions` are outlined on the maps, beside the model's own shapes.
    pub fn section(&self, regions: Option<&Shapes>) -> Section {
        let mut atlas = Atlas::new(self.question.model);
        regions.into_iter().for_each(|shapes| atlas.outline(shapes));
        self.section_on(&atlas)
    }

    pub(super) fn section_on(&self, atlas: &Atlas) -> Section {
        let mut blocks = vec![Block::Paragraph(self.explanation())];
        blocks.extend(self.forecast.notes.iter().map(|note| Block::Paragraph(format!("Note: {}.", note.sentence()))));
        let mut rows = self.table();
        let (header, count) = (rows.remove(0), rows.len());
        rows.truncate(MOST_FOLDED);
        let rest = rows.split_off(rows.len().min(MOST_LISTED));
        blocks.push(Block::Table { header: header.clone(), rows });
        if !rest.is_empty() {
            let summary = format!("The next {} of {count}", rest.len());
            blocks.push(Block::Folded { summary, blocks: vec![Block::Table { header, rows: rest }] });
        }
        blocks.push(Block::Figures(self.rankings()));
        blocks.push(Block::Figures(self.maps(atlas)));
        Section::new("Scenarios", blocks)
    }

    fn rankings(&self) -> Vec<Figure> {
        let plot = |title: &str, axis: &str, estimate: fn(&Outcome) -> Option<Reduction>| {
            let intervals = self.forecast.outcomes.iter().filter_map(|outcome| {
                let Reduction { mean, low, high, .. } = estimate(outcome)?;
                Some(Interval {
                    label: outcome.name.clone(),
                    low: low.unwrap_or(mean),
                    centre: mean,
                    high: high.unwrap_or(mean),
                })
            });
            let mut intervals: Vec<_> = intervals.collect();
            intervals.sort_by(|one, other| other.centre.total_cmp(&one.centre));
            let count = intervals.len();
            let which =
                if count > MOST_PLOTTED { format!("The first {MOST_PLOTTED} of {count}. ") } else { String::new() };
            let bars = if intervals.iter().any(|interval| interval.low < interval.high) {
                "Means and 95% intervals."
            } else {
                ""
            };
            intervals.truncate(MOST_PLOTTED);
            (count > 0).then(|| ranked_intervals(title, &self.in_unit(axis), &intervals).caption(which + bars))
        };
        let total = plot("Reduction in exposure", "reduction", |outcome| Some(outcome.reduction));
        total
            .into_iter()
            .chain(plot("Reduction for each unit cut", "reduction for each unit", |outcome| outcome.per_unit))
            .collect()
    }

    fn maps(&self, atlas: &Atlas) -> Vec<Figure> {
        let (outcomes, scenarios) = (&self.forecast.outcomes, self.question.scenarios);
        let spot = |outcome: &Outcome| {
            let source = scenarios[outcome.scenario].source?;
            Some(Spot {
                at: atlas.place(source.position, source.cell),
                value: source.amount,
                label: outcome.name.clone(),
            })
        };
        let source_label = &self.each.map(|(data, _)| atlas.label(data, data)).unwrap_or_default();
        let label = self.in_unit(&format!("reduction in {}", self.species()));
        let fields: Vec<&[f64]> = self.changes.iter().take(MOST_MAPPED).map(|change| change.mean.as_slice()).collect();
        let mut figures = Vec::new();
        if self.each.is_some() && fields.len() > 1 && self.question.model.inputs.domain.dimension() != Some(1) {
            let sources: Vec<_> = outcomes.iter().take(MOST_NAMED).filter_map(spot).collect();
            let map =
                Map { sources: &sources, source_label, named_sources: MOST_NAMED, ..Map::new(&atlas.chart, &[], "") };
            figures.push(map.draw("The leading sources").caption("Those whose change reduces exposure most."));
        }
        for (outcome, field) in outcomes.iter().zip(&fields) {
            // Sources are compared on one scale; scenarios from a file may differ by any factor.
            let scale = signed_scale(if self.each.is_some() { &fields } else { std::slice::from_ref(field) });
            let sources = Vec::from_iter(spot(outcome));
            let map = Map { scale, sources: &sources, source_label, ..Map::new(&atlas.chart, field, &label) };
            let changes = scenarios[outcome.scenario].changes.join("; ");
            let what = if changes.is_empty() { changes } else { format!(" This scenario {changes}.") };
            figures.push(
                map.draw(&format!("Reduction: {}", outcome.name))
                    .caption(format!("The expected fall in each cell.{what}")),
            );
        }
        figures
    }
}

/// Diverging if the values have both signs, beyond rounding.
fn signed_scale(fields: &[&[f64]]) -> ColourScale {
    let values = || fields.iter().copied().flatten().copied();
    let (low, high) = (values().fold(0.0, f64::min), values().fold(0.0, f64::max));
    if -low > 1e-6 * high { ColourScale::diverging(fields) } else { ColourScale::sequential(fields) }
}

fn parts(estimate: Option<Reduction>) -> [Option<f64>; 4] {
    estimate.map_or([None; 4], |Reduction { mean, sd, low, high }| [Some(mean), sd, low, high])
}

fn csv(header: &str, rows: impl Iterator<Item = ([String; 2], Vec<Option<f64>>)>) -> Result<Vec<u8>> {
    let failed = |error: &dyn std::fmt::Display| Diagnostic::failure(format!("cannot lay out the table: {error}"));
    let mut writer = csv::Writer::from_writer(format!("{header}\n").into_bytes());
    for (texts, numbers) in rows {
        let numbers = numbers.into_iter().map(|number| number.map_or("NA".into(), |number| format!("{number:?}")));
        writer
            .write_record(texts.iter().map(|text| harmless(text).into_owned()).chain(numbers))
            .map_err(|error| failed(&error))?;
    }
    writer.into_inner().map_err(|error| failed(&error))
}
