//! The section of a report on how well each repeat is fitted.

use super::atlas::Atlas;
use super::figure::{Interval, ranked_intervals};
use super::number::number;
use super::page::{Block, Section};
use crate::analysis::{PosteriorFields, quantiles};

const MOST_LISTED: usize = 12;
const MOST_FOLDED: usize = 500;
const MOST_PLOTTED: usize = 30;

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl Atlas<'_> {
    /// `None` for a model with fewer than two repeats.
    pub fn repeat_section(&self, fields: &PosteriorFields) -> Option<Section> {
        let dynamics = &self.model.dynamics;
        let name = self.model.repeat.as_ref().filter(|_| dynamics.repeats.len() > 1)?;
        let header = ["data", "values", "mean", "fitted mean", "mean residual", "RMS residual"];
        let (mut rows, mut plots) = (Vec::new(), Vec::<(&str, Vec<Interval>)>::new());
        for (seen, fitted) in dynamics.observations.iter().zip(&fields.observed) {
            let (residuals, label) =
                (fitted.residuals.iter(), dynamics.repeats[dynamics.repeat_of(seen.species)].clone());
            let (observed, centre) = (mean(seen.values.iter().copied()), mean(residuals.clone().copied()));
            let numbers =
                [observed, observed - centre, centre, mean(residuals.map(|residual| residual * residual)).sqrt()];
            let first = [dynamics.observation_label(seen), seen.values.len().to_string()];
            rows.push(Vec::from_iter(first.into_iter().chain(numbers.map(number))));
            let [low, high] = quantiles(fitted.residuals.clone(), [0.25, 0.75]);
            let interval = Interval { label, low, centre, high };
            match plots.iter_mut().find(|(data, _)| *data == seen.data) {
                Some((_, intervals)) => intervals.push(interval),
                None => plots.push((&seen.data, vec![interval])),
            }
        }
        let table = |rows| Block::Table { header: header.map(String::from).to_vec(), rows };
        let count = rows.len();
        rows.truncate(MOST_FOLDED);
        let rest = rows.split_off(count.min(MOST_LISTED));
        let text = format!(
            "The residuals are the data less the fitted mean. If they drift with `{name}`, something changes that the \
             model holds fixed; a parameter `per {name}` lets it change."
        );
        let mut blocks = vec![Block::Paragraph(text), table(rows)];
        if !rest.is_empty() {
            blocks.push(Block::Folded {
                summary: format!("The next {} of {count}", rest.len()),
                blocks: vec![table(rest)],
            });
        }
        let plot = |(data, intervals): (&str, Vec<Interval>)| {
            let step = intervals.len().div_ceil(MOST_PLOTTED);
            let which = if step > 1 { format!(" One repeat in {step} is shown.") } else { String::new() };
            let shown = Vec::from_iter(intervals.into_iter().step_by(step));
            ranked_intervals(&format!("Residuals by {name}: {data}"), &self.label("residual", data), &shown)
                .caption(format!("Their mean, and the range of their middle half.{which}"))
        };
        blocks.push(Block::Figures(plots.into_iter().map(plot).collect()));
        Some(Section::new("Fit by repeat", blocks))
    }
}
