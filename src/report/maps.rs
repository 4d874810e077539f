//! The sections of a report that show the data and the fitted fields.

use super::atlas::Atlas;
use super::figure::{ColourScale, Figure, Map};
use super::page::{Block, Section};
use crate::analysis::{Fitted, PosteriorFields, PredictiveDraw, SpeciesFields};
use crate::model::Observation;

/// Further species and observations are left to `oumodel fields`, so that the page stays small.
const MOST_MAPPED: usize = 6;
const MOST_REPEATS: usize = 3;
/// The colours of a mean over its sd reach at least this far, so that a field that the data do not call for stays pale.
const NOTABLE_SCORE: f64 = 3.0;

impl Atlas<'_> {
    /// Of many repeats, only the first and the last are mapped.
    fn is_mapped(&self, repeat: usize) -> bool {
        let count = self.model.dynamics.repeat_count();
        count <= MOST_REPEATS || repeat == 0 || repeat == count - 1
    }

    fn observations(&self) -> impl Iterator<Item = (usize, &Observation)> {
        let dynamics = &self.model.dynamics;
        let all = dynamics.observations.iter().enumerate();
        all.filter(|(_, seen)| self.is_mapped(dynamics.repeat_of(seen.species))).take(MOST_MAPPED)
    }

    fn repeats_left_out(&self) -> Option<Block> {
        let count = self.model.dynamics.repeat_count();
        let text =
            format!("The maps show the first and the last of {count} repeats. `oumodel fields` writes them all.");
        (count > MOST_REPEATS).then_some(Block::Paragraph(text))
    }

    /// `estimate` is the point at which the wind is drawn.
    pub fn data_section(&self, estimate: &[f64]) -> Section {
        let (dynamics, mut figures) = (&self.model.dynamics, Vec::new());
        for (index, observation) in self.observations() {
            let (sources, source_label) = self.sources(observation.species).unwrap_or_default();
            let (name, seen) = (&observation.data, self.observed(observation, &observation.values));
            let (scale, label) = (ColourScale::sequential(&[&observation.values]), self.label(name, name));
            let map = || seen.map(&self.chart, scale, &label);
            let circles = if sources.is_empty() {
                ""
            } else {
                " Orange circles are the sources, with areas in proportion to their size."
            };
            let caption = format!("{} observed values.{circles}", observation.values.len());
            figures.push(
                Map { sources: &sources, source_label: &source_label, ..map() }
                    .draw(&format!("Data: {}", dynamics.observation_label(observation)))
                    .caption(caption),
            );
            let is_first = index == dynamics.observations_of(dynamics.repeat_of(observation.species)).start;
            let arrows = if is_first { self.wind(observation.species, estimate) } else { Vec::new() };
            if !arrows.is_empty() {
                let species = dynamics.species_label(observation.species);
                let caption = format!("Arrows are the velocity that carries `{species}`, at the estimate.");
                figures.push(
                    Map { arrows: &arrows, arrow_label: "in the model's units", ..map() }
                        .draw("Transport")
                        .caption(caption),
                );
            }
        }
        Section::new("Data", self.repeats_left_out().into_iter().chain([Block::Figures(figures)]).collect())
    }

    pub fn fit_section(&self, fields: &PosteriorFields, predictions: &[Vec<PredictiveDraw>]) -> Section {
        let mut blocks = vec![Block::Paragraph(match fields.parameter_draws {
            1 => "At one value of the parameters.".into(),
            count => {
                format!("From {count} draws of the parameters, chosen to have the mean and covariance of them all.")
            }
        })];
        if !self.model.dynamics.latents.is_empty() {
            let text = "The fitted mean leaves out the latent fields, so what they explain is in the residuals.";
            blocks.push(Block::Paragraph(text.into()));
        }
        for (index, observation) in self.observations() {
            let mut figures =
                self.fitted_maps(observation, &fields.observed[index], &fields.species[observation.species]);
            for (number, prediction) in predictions.iter().enumerate() {
                let title =
                    format!("Predictive draw {}: {}", number + 1, self.model.dynamics.observation_label(observation));
                let all: Vec<_> = predictions.iter().map(|prediction| &prediction[index]).collect();
                let caption =
                    "Simulated from the fitted model. It should have the texture of the data, not their detail.";
                figures.push(
                    self.prediction_map(observation, &prediction[index], shared_scale(observation, &all), &title)
                        .caption(caption),
                );
            }
            blocks.push(Block::Figures(figures));
        }
        Section::new("Fit", blocks)
    }

    fn fitted_maps(&self, observation: &Observation, fitted: &Fitted, species: &SpeciesFields) -> Vec<Figure> {
        let (name, title) = (&observation.data, self.model.dynamics.observation_label(observation));
        let label = self.label(name, name);
        let mean = fitted.mean.as_ref().unwrap_or(&species.explained);
        let sd = fitted.sd.as_ref().unwrap_or(&species.explained_sd);
        let (stations, caption) = match (&fitted.mean, observation.offset.is_zero()) {
            (None, _) => {
                (Vec::new(), "What the sources explain, without the offset, which is known only at the stations.")
            }
            (_, true) => {
                (self.observed(observation, &observation.values).stations, "What the sources explain, without noise.")
            }
            (_, false) => {
                (self.observed(observation, &observation.values).stations, "What the sources and the offset explain.")
            }
        };
        let scale =
            ColourScale::sequential(&[mean]).holding(&stations.iter().map(|station| station.value).collect::<Vec<_>>());
        let dots = if stations.is_empty() { "" } else { " Dots are the data." };
        let map = Map { stations: &stations, scale, ..Map::new(&self.chart, mean, &label) };
        let mut figures = vec![map.draw(&format!("Fitted mean: {title}")).caption(format!("{caption}{dots}"))];
        if sd.iter().any(|sd| *sd > 0.0) {
            let figure =
                Map::new(&self.chart, sd, &self.label("sd", name)).draw(&format!("Sd of the fitted mean: {title}"));
            figures.push(figure.caption("How far the uncertainty in the parameters moves it."));
        }
        let (residuals, label) = (self.observed(observation, &fitted.residuals), self.label("residual", name));
        let figure = residuals
            .map(&self.chart, ColourScale::diverging(&[&fitted.residuals]), &label)
            .draw(&format!("Residuals: {title}"));
        figures.push(
            figure.caption("The data less the fitted mean. The process spreads its noise, so they may be smooth."),
        );
        figures
    }

    /// New data for a field; for stations, the field that they would sample.
    pub fn prediction_map(
        &self,
        observation: &Observation,
        prediction: &PredictiveDraw,
        scale: ColourScale,
        title: &str,
    ) -> Figure {
        let (label, seen) =
            (self.label(&observation.data, &observation.data), self.observed(observation, &prediction.at_sites));
        let map = seen.map(&self.chart, scale, &label);
        match prediction.on_cells.as_ref().filter(|_| !seen.stations.is_empty()) {
            Some(values) => Map { values, scale: scale.reaching(values), ..map }.draw(title),
            None => map.draw(title),
        }
    }

    /// Each species given the data, unless the data are the species itself.
    pub fn species_section(&self, fields: &PosteriorFields) -> Section {
        let dynamics = &self.model.dynamics;
        let mut figures = Vec::new();
        let mapped = fields.species.iter().enumerate().filter(|(index, _)| self.is_mapped(dynamics.repeat_of(*index)));
        for (index, SpeciesFields { mean, sd, .. }) in mapped.take(MOST_MAPPED) {
            let (name, uncertain) = (&dynamics.species_label(index), sd.iter().any(|sd| *sd > 0.0));
            let observation = dynamics.observations.iter().find(|observation| observation.species == index);
            let exact = |seen: &Observation| {
                seen.error_sd.is_none() && seen.values.len() == mean.len() && seen.offset.is_scalar()
            };
            if observation.is_some_and(exact) || mean.iter().all(|value| value.is_nan()) {
                continue;
            }
            let label =
                |quantity: &str| observation.map_or_else(|| quantity.into(), |seen| self.label(quantity, &seen.data));
            let caption = match observation {
                None => "Not observed: inferred through the model.",
                Some(seen) if seen.offset.is_zero() => "Given the data, in every cell.",
                Some(_) => "Given the data, in every cell, without the offset.",
            };
            figures.push(
                Map::new(&self.chart, mean, &label(name)).draw(&format!("Posterior mean of {name}")).caption(caption),
            );
            if uncertain {
                let caption = format!("From {} draws of the state.", fields.state_draws);
                figures.push(
                    Map::new(&self.chart, sd, &label("sd")).draw(&format!("Posterior sd of {name}")).caption(caption),
                );
            }
        }
        let rest = (dynamics.species_of(0).len() * dynamics.repeat_count().min(MOST_REPEATS) > MOST_MAPPED)
            .then(|| Block::Paragraph("`oumodel fields` writes the other species too.".into()));
        Section::new(
            "Species",
            (!figures.is_empty()).then_some(Block::Figures(figures)).into_iter().chain(rest).collect(),
        )
    }
}

impl Atlas<'_> {
    /// `None` for a model without any.
    pub fn latent_section(&self, fields: &PosteriorFields) -> Option<Section> {
        let (dynamics, mut figures) = (&self.model.dynamics, Vec::new());
        let all = dynamics.latents.iter().zip(&fields.latents);
        let mapped = all.filter(|(field, _)| field.repeat.is_none_or(|repeat| self.is_mapped(repeat)));
        for (field, SpeciesFields { mean, sd, .. }) in mapped.take(MOST_MAPPED) {
            let name = dynamics.labelled(&field.name, field.repeat);
            let map = Map { scale: ColourScale::diverging(&[mean]), ..Map::new(&self.chart, mean, &name) };
            figures.push(
                map.draw(&format!("Posterior mean of {name}")).caption("It is near zero where the data say nothing."),
            );
            let caption = format!("From {} draws of the field.", fields.state_draws);
            figures.push(Map::new(&self.chart, sd, "sd").draw(&format!("Posterior sd of {name}")).caption(caption));
            let scores = Vec::from_iter(mean.iter().zip(sd).map(|(mean, sd)| if *sd > 0.0 { mean / sd } else { 0.0 }));
            let scale = ColourScale::diverging(&[&scores]).holding(&[-NOTABLE_SCORE, NOTABLE_SCORE]);
            let map = Map { scale, ..Map::new(&self.chart, &scores, "mean over sd") };
            let caption = "Beyond 2 to either side, the data call for the field there.";
            figures.push(map.draw(&format!("Where {name} stands out")).caption(caption));
        }
        (!figures.is_empty()).then(|| Section::new("Latent fields", vec![Block::Figures(figures)]))
    }
}

/// One scale for the data and their replicates.
pub(super) fn shared_scale(observation: &Observation, predictions: &[&PredictiveDraw]) -> ColourScale {
    let replicates = predictions.iter().map(|prediction| prediction.at_sites.as_slice());
    ColourScale::sequential(&replicates.chain([observation.values.as_slice()]).collect::<Vec<_>>())
}
