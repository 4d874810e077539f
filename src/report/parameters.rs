//! The figures of a fit's parameters.

use super::figure::{Belief, Figure, PriorCurve, pair, prior_and_posterior, trace};
use super::number::number;
use super::page::{Block, Section};
use super::table::lines;
use crate::analysis::{Line, MarginalPrior, ParameterSummary, Summary};
use crate::inference::Draws;
use crate::model::Model;

/// Panels beyond these are folded away, and beyond `MOST_DRAWN` left out.
const MOST_OPEN: usize = 12;
const MOST_DRAWN: usize = 48;
const MOST_PAIRS: usize = 15;

/// The parameters that the table lists, those of large groups last. For `traces`, each such group also has the member
/// with the worst R-hat.
fn shown(summary: &Summary, traces: bool) -> Vec<usize> {
    let r_hat =
        |index: usize| summary.parameters[index].1.marginal().and_then(|one| one.r_hat).unwrap_or(f64::INFINITY);
    let (mut single, mut members) = (Vec::new(), Vec::new());
    for line in lines(summary) {
        match line {
            Line::Parameter(index) => single.push(index),
            Line::Group(group) => members.extend(traces.then(|| group.ranked_by(r_hat)[0])),
            Line::Member(index) => members.extend((!members.contains(&index)).then_some(index)),
        }
    }
    single.into_iter().chain(members).take(MOST_DRAWN).collect()
}

/// The prior of each parameter, beside what the fit believes of it.
pub(super) fn densities(model: &Model, summary: &Summary, draws: &Draws) -> Vec<Block> {
    let figures = shown(summary, false).into_iter().filter_map(|index| {
        let (name, fitted) = &summary.parameters[index];
        let belief = match fitted {
            ParameterSummary::Posterior(_) => Belief::Draws(&draws.columns[index]),
            ParameterSummary::Maximum { estimate, se, .. } => {
                Belief::Normal { mean: *estimate, sd: se.filter(|se| *se > 0.0)? }
            }
        };
        let (written, prior) = (model.prior.of(index), MarginalPrior::of(model, index));
        let [low, _, high] = prior.quantiles();
        let curve = PriorCurve {
            log_density: &|value| prior.log_density(value),
            interval: [low, high],
            support: written.support().into(),
        };
        let over = if written.parents().is_empty() { "" } else { ", over those that it depends on," };
        let caption = format!("The prior{over} has 95% between {} and {}.", number(low), number(high));
        Some(prior_and_posterior(name, &curve, &belief).caption(caption))
    });
    panels(figures.collect())
}

pub(super) fn sampling_section(summary: &Summary, all: &Draws) -> Section {
    let (names, draws): (Vec<&str>, Vec<&[f64]>) =
        shown(summary, true).into_iter().map(|index| (&*summary.parameters[index].0, &*all.columns[index])).unzip();
    let chains = |draws: &[f64]| Vec::from_iter(draws.chunks(all.per_chain()).map(<[f64]>::to_vec));
    let traces = names.iter().zip(&draws).map(|(name, draws)| trace(name, &chains(draws)));
    let text = "Each chain has its own colour. Chains that have converged lie on top of one another, without drifting.";
    let mut blocks = vec![Block::Paragraph(text.into())];
    if summary.groups.iter().any(|group| !group.is_listed_whole()) {
        blocks.push(Block::Paragraph("A large group shows its worst R-hat, and its most surprising members.".into()));
    }
    blocks.extend(panels(traces.collect()));

    let indices = (0..draws.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
    let mut pairs: Vec<_> = indices.map(|pair| (correlation(draws[pair[0]], draws[pair[1]]), pair)).collect();
    pairs.retain(|(correlation, _)| correlation.is_finite());
    pairs.sort_by(|one, other| other.0.abs().total_cmp(&one.0.abs()));
    if !pairs.is_empty() {
        let text =
            "Pairs of parameters, the most correlated first. Along a narrow band, one can make up for the other.";
        blocks.push(Block::Paragraph(text.into()));
    }
    let figures = pairs.into_iter().take(MOST_PAIRS).map(|(correlation, indices)| {
        let figure = pair(indices.map(|index| names[index]), indices.map(|index| draws[index]));
        figure.caption(format!("Correlation {correlation:.2}."))
    });
    blocks.extend(panels(figures.collect()));
    Section::new("Traces and pairs", blocks)
}

fn panels(mut figures: Vec<Figure>) -> Vec<Block> {
    let rest = figures.split_off(figures.len().min(MOST_OPEN));
    let folded = (!rest.is_empty())
        .then(|| Block::Folded { summary: format!("{} more", rest.len()), blocks: vec![Block::Panels(rest)] });
    [Block::Panels(figures)].into_iter().chain(folded).collect()
}

fn correlation(one: &[f64], other: &[f64]) -> f64 {
    use statrs::statistics::Statistics;
    one.covariance(other) / (one.std_dev() * other.std_dev())
}
