//! The report of one run.

use super::Answer;
use super::atlas::Atlas;
use super::page::{Block, Page, Section, Tone};
use super::parameters::{densities, sampling_section};
use super::reading_lines;
use super::table::{footing, heading, parameter_rows};
use crate::analysis::{Budget, Exposure, Posterior, Question, Repeats, Scales, Summary, each_source, point_sources};
use crate::diagnostic::Result;
use crate::inference::Draws;
use crate::model::{DataKind, Model};

const FIELDS: Budget = Budget { seconds: 1.0, fewest: 4, most: 100 };
const RANKING: Budget = Budget { seconds: 0.5, fewest: 8, most: 200 };
const CHANGES: Budget = Budget { seconds: 0.2, fewest: 2, most: 30 };
const PREDICTIVE_DRAWS: usize = 2;

/// The sources that are ranked unasked, and those of them that are mapped.
const MOST_RANKED: usize = 1000;
const MOST_MAPPED: usize = 2;

pub(crate) struct FitReport<'a> {
    pub model: &'a Model,
    pub summary: &'a Summary,
    pub draws: &'a Draws,
    pub scales: &'a Scales,
    pub posterior: &'a Posterior<'a>,
}

impl FitReport<'_> {
    /// Without `scenarios`, the model's point sources are ranked.
    pub fn page(&self, scenarios: Option<Section>) -> Result<Page> {
        let atlas = Atlas::new(self.model);
        let predictive = if self.model.dynamics.repeats.len() > 1 { 1 } else { PREDICTIVE_DRAWS };
        let (fields, predictions) = (self.posterior.fields(FIELDS)?, self.posterior.predictions(predictive)?);
        let mut sections = vec![self.verdict(), self.model_section(), self.parameter_section()];
        sections.extend([atlas.group_section(self.summary), atlas.place_section(self.draws)]);
        sections.push(super::scales::section(self.scales));
        sections.extend(self.summary.sampling.map(|_| sampling_section(self.summary, self.draws)));
        sections.push(atlas.data_section(&self.summary.estimate()));
        sections.push(atlas.fit_section(&fields, &predictions));
        sections.extend(atlas.repeat_section(&fields));
        sections.push(atlas.species_section(&fields));
        sections.extend(atlas.latent_section(&fields));
        sections.extend(scenarios.or_else(|| self.ranked_sources(&atlas)));
        Ok(Page { title: self.model.name.clone(), subtitle: heading(self.summary), sections })
    }

    fn verdict(&self) -> Section {
        let summary = self.summary;
        let headline = match (summary.converged, summary.warnings.len()) {
            (false, _) => "The fit has not converged. Do not rely on it.".to_owned(),
            (true, 0) => "The fit converged, and no check raised a concern.".to_owned(),
            (true, 1) => "The fit converged, with one thing to consider.".to_owned(),
            (true, count) => format!("The fit converged, with {count} things to consider."),
        };
        let findings: Vec<String> = summary.warnings.iter().map(|warning| sentence(warning)).collect();
        let mut blocks = vec![Block::Verdict { tone: Tone::of(summary.converged, &findings), headline, findings }];
        blocks.extend(summary.notes.iter().map(|note| Block::Paragraph(sentence(note))));
        Section::new("Verdict", blocks)
    }

    fn model_section(&self) -> Section {
        let (model, inputs) = (self.model, &self.model.inputs);
        let used =
            inputs.sets.iter().filter(|set| model.data_files.iter().any(|file| file.used && file.name == set.name));
        let as_read = used.filter_map(|set| {
            let lines = reading_lines(model, &set.name).ok()?;
            Some(format!("{} ({})\n  {}", set.name, set.kind.name(), lines.join("\n  ")))
        });
        let folded = |summary: String, text: String| Block::Folded { summary, blocks: vec![Block::Listing(text)] };
        let mut blocks = vec![
            Block::Listing(model.dynamics.equations().join("\n")),
            Block::Paragraph(sentence(&format!("domain: {}", inputs.domain.describe()))),
        ];
        blocks.extend(
            model.overrides.set.iter().map(|(name, value)| Block::Paragraph(format!("`{name}` was set to `{value}`."))),
        );
        blocks.push(folded("The data as read".into(), as_read.collect::<Vec<_>>().join("\n")));
        let name =
            |file: &crate::model::ModelFile| file.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        blocks.extend(model.files.iter().map(|file| folded(name(file), file.text.clone())));
        Section::new("Model", blocks)
    }

    fn parameter_section(&self) -> Section {
        let mut blocks = vec![Block::table(parameter_rows(self.summary))];
        blocks.extend(footing(self.summary).into_iter().map(Block::Paragraph));
        blocks.extend(densities(self.model, self.summary, self.draws));
        Section::new("Parameters", blocks)
    }

    /// The effect of removing each point source. Nobody asked for it, so it is left out where it is slow or fails.
    fn ranked_sources(&self, atlas: &Atlas) -> Option<Section> {
        let model = self.model;
        let data = *point_sources(model).first()?;
        let is_spare = |name: &String| model.data_files.iter().any(|file| file.name == *name && !file.used);
        let spare: Vec<_> =
            model.inputs.sets.iter().filter(|set| set.kind == DataKind::Points && is_spare(&set.name)).collect();
        let weights = if let [only] = spare[..] { Some(only.name.as_str()) } else { None };
        let all = &Repeats::all(model);
        let exposure =
            Exposure::new(model, None, weights, all).or_else(|_| Exposure::new(model, None, None, all)).ok()?;
        let scenarios = each_source(model, data, Some(MOST_RANKED), 0.0, all).ok()?;
        let question = Question {
            model,
            posterior: self.posterior,
            scenarios: &scenarios,
            exposure: &exposure,
            predictive: false,
            budget: RANKING,
        };
        let forecast = question.is_quick().then(|| question.forecast())?.ok()?;
        let changes = question.field_changes(&forecast.first(MOST_MAPPED), CHANGES).ok()?;
        Some(
            Answer { question: &question, forecast: &forecast, each: Some((data, 0.0)), changes: &changes }
                .section_on(atlas),
        )
    }
}

/// A message with a capital and a full stop.
pub(super) fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    let first = letters.next().map(|first| if message.starts_with("p_D") { first } else { first.to_ascii_uppercase() });
    first.into_iter().chain(letters).chain(['.']).collect()
}
