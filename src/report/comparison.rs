//! The page that compares models.

use super::atlas::Atlas;
use super::maps::shared_scale;
use super::page::{Block, Page, Section};
use crate::analysis::{Comparison, Posterior, PredictiveDraw};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;

/// Models beyond these are in the table but have no map, so that the page stays small.
const MOST_MAPPED: usize = 11;

/// A fitted model, under the name that the comparison gives it.
pub(crate) struct Contender<'a> {
    pub name: &'a str,
    pub model: &'a Model,
    pub posterior: Posterior<'a>,
}

/// `of_fits` are the fits' own warnings. The contenders come in the comparison's order.
pub(crate) fn comparison_page(
    comparison: &Comparison,
    of_fits: &[Diagnostic],
    contenders: &[Contender],
) -> Result<Page> {
    let shown = &contenders[..contenders.len().min(MOST_MAPPED)];
    let draws = shown.iter().map(|contender| Ok(contender.posterior.predictions(1)?.into_iter().flatten().collect()));
    let draws: Vec<Vec<PredictiveDraw>> = draws.collect::<Result<_>>()?;
    let atlases: Vec<_> = shown.iter().map(|contender| Atlas::new(contender.model)).collect();
    let text =
        "One draw from each fitted model, on one colour scale with the data. A good model has their level and texture.";
    let mut blocks = vec![Block::Paragraph(text.into())];
    for atlas in atlases.iter().take(1) {
        for (index, observation) in atlas.model.dynamics.observations.iter().enumerate() {
            // The models may name and order the same observations differently.
            let counterpart = |(contender, draws): (&Contender, &'_ Vec<PredictiveDraw>)| {
                let observations = &contender.model.dynamics.observations;
                let same = observations.iter().position(|other| other.values == observation.values);
                Some(same.unwrap_or(index)).filter(|index| *index < draws.len())
            };
            let places: Vec<_> = shown.iter().zip(&draws).map(counterpart).collect();
            let replicates: Vec<_> =
                draws.iter().zip(&places).filter_map(|(draws, place)| draws.get((*place)?)).collect();
            let (name, scale) = (&observation.data, shared_scale(observation, &replicates));
            let (seen, label) = (atlas.observed(observation, &observation.values), atlas.label(name, name));
            let mut figures = vec![seen.map(&atlas.chart, scale, &label).draw(&format!("Data: {name}"))];
            for (rank, place) in places.iter().enumerate().filter_map(|(rank, place)| Some((rank, (*place)?))) {
                let (contender, title) = (&shown[rank], format!("Predictive draw: {}", shown[rank].name));
                figures.push(atlases[rank].prediction_map(
                    &contender.model.dynamics.observations[place],
                    &draws[rank][place],
                    scale,
                    &title,
                ));
            }
            blocks.push(Block::Figures(figures));
        }
    }
    let equations = contenders.iter().map(|contender| Block::Folded {
        summary: contender.name.into(),
        blocks: vec![Block::Listing(contender.model.dynamics.equations().join("\n"))],
    });
    Ok(Page {
        title: "Comparison of models".into(),
        subtitle: contenders.iter().map(|contender| contender.name).collect::<Vec<_>>().join(", "),
        sections: vec![
            Section::new("Ranking", comparison.blocks(of_fits)),
            Section::new("Predictive draws", blocks),
            Section::new("Equations", equations.collect()),
        ],
    })
}
