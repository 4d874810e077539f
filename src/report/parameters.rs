//! The figures of a fit's parameters.

use super::figure::{Belief, Figure, PriorCurve, pair, prior_and_posterior, trace};
use super::number::number;
use super::page::{Block, Section};
use crate::model::Parameter;

/// Panels beyond these are folded away, and beyond `MOST_DRAWN` left out.
const MOST_OPEN: usize = 12;
const MOST_DRAWN: usize = 48;
const MOST_PAIRS: usize = 15;

/// The prior of each parameter, beside what the fit believes of it.
pub(super) fn densities<'a>(parameters: &[Parameter], beliefs: impl Iterator<Item = Option<Belief<'a>>>) -> Vec<Block> {
    let figures =
        parameters.iter().zip(beliefs).take(MOST_DRAWN).filter_map(|(Parameter { name, prior, .. }, belief)| {
            let (interval, support) =
                ([0.025, 0.975].map(|probability| prior.quantile(probability)), prior.support().into());
            let figure = prior_and_posterior(
                name,
                &PriorCurve { log_density: &|value| prior.log_density(value), interval, support },
                &belief?,
            );
            Some(figure.caption(format!(
                "The prior has 95% between {} and {}.",
                number(interval[0]),
                number(interval[1])
            )))
        });
    panels(figures.collect())
}

/// `chains` has, for each parameter, the draws of each chain.
pub(super) fn sampling_section(parameters: &[Parameter], chains: &[Vec<Vec<f64>>]) -> Section {
    let traces =
        parameters.iter().zip(chains).take(MOST_DRAWN).map(|(parameter, chains)| trace(&parameter.name, chains));
    let text = "Each chain has its own colour. Chains that have converged lie on top of one another, without drifting.";
    let mut blocks = vec![Block::Paragraph(text.into())];
    blocks.extend(panels(traces.collect()));

    let draws: Vec<Vec<f64>> = chains.iter().take(MOST_DRAWN).map(|chains| chains.concat()).collect();
    let indices = (0..draws.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
    let mut pairs: Vec<_> = indices.map(|pair| (correlation(&draws[pair[0]], &draws[pair[1]]), pair)).collect();
    pairs.retain(|(correlation, _)| correlation.is_finite());
    pairs.sort_by(|one, other| other.0.abs().total_cmp(&one.0.abs()));
    if !pairs.is_empty() {
        let text =
            "Pairs of parameters, the most correlated first. Along a narrow band, one can make up for the other.";
        blocks.push(Block::Paragraph(text.into()));
    }
    let figures = pairs.into_iter().take(MOST_PAIRS).map(|(correlation, indices)| {
        let figure =
            pair(indices.map(|index| parameters[index].name.as_str()), indices.map(|index| draws[index].as_slice()));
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
