//! Lifetimes, lengths and the noise's effect, for the terminal and for pages.

use super::number::number;
use super::page::{Block, Section};
use super::table::aligned;
use crate::analysis::{Quantity, Scale, Scales};

/// Its name, and what an infinite value of it means.
fn words(quantity: Quantity) -> [&'static str; 2] {
    match quantity {
        Quantity::Lifetime => ["lifetime", "no loss"],
        Quantity::GrowthTime => ["growth time", "no growth"],
        Quantity::Spread => ["spread", "unlimited"],
        Quantity::SpreadAlongX => ["spread along x", "unlimited"],
        Quantity::SpreadAlongY => ["spread along y", "unlimited"],
        Quantity::Drift => ["drift", "unlimited"],
        Quantity::NoiseSd => ["noise sd", "unlimited"],
        Quantity::NoiseRange => ["noise range", "> domain"],
    }
}

fn rows(scales: &Scales, over: Over) -> Vec<Vec<String>> {
    let centre = if matches!(over, Over::Priors) { "median" } else { "estimate" };
    let row = |scale: &Scale| {
        let [name, infinite] = words(scale.quantity);
        let show = |value: f64| if value.is_finite() { number(value) } else { infinite.to_owned() };
        let [low, high] = [0, 1].map(|end| scale.interval.map_or("-".to_owned(), |ends| show(ends[end].0)));
        vec![format!("{} {name}", scale.species), show(scale.estimate.0), low, high]
    };
    [["scale", centre, "2.5%", "97.5%"].map(str::to_owned).to_vec()]
        .into_iter()
        .chain(scales.values.iter().map(row))
        .collect()
}

/// How the scales were come by.
#[derive(Clone, Copy)]
pub(crate) enum Over {
    Priors,
    Fit,
}

fn notes(scales: &Scales, over: Over) -> impl Iterator<Item = String> {
    let units = format!("Times are in the model's unit, and lengths in {}.", scales.length_unit);
    let missing = scales.values.iter().any(|scale| scale.interval.is_none()).then_some(match over {
        Over::Priors => "A value without an interval is that at the priors' medians.",
        Over::Fit => "`oumodel summary --intervals` takes the time to find the missing intervals.",
    });
    [units].into_iter().chain(scales.notes.clone()).chain(missing.map(str::to_owned))
}

/// The table, and then how to read it.
pub(crate) fn scale_lines(scales: &Scales, over: Over) -> Vec<String> {
    let table = (!scales.values.is_empty()).then(|| aligned(&rows(scales, over), |column| column > 0));
    table.into_iter().flatten().chain(notes(scales, over)).collect()
}

pub(super) fn section(scales: &Scales) -> Section {
    let introduction = "What the parameters mean for each species. Its lifetime is one over its mean rate of loss. In \
        that time diffusion spreads it along each axis, and the wind carries it. The noise makes it vary by an sd, and \
        places are nearly independent beyond the range.";
    let mut blocks = vec![Block::Paragraph(introduction.into())];
    blocks.extend((!scales.values.is_empty()).then(|| Block::table(rows(scales, Over::Fit))));
    blocks.push(Block::Paragraph(notes(scales, Over::Fit).collect::<Vec<_>>().join(" ")));
    Section::new("Scales", blocks)
}
