//! `oumodel scenario`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{ArgGroup, Args, ValueHint, value_parser};

use super::fitted::{Fitted, layer_files, write_layers};
use super::output::{Output, table};
use super::report;
use super::watch::Watch;
use crate::analysis::{Budget, Exposure, Question, Scenario, ScenarioFile, each_source};
use crate::data::{Layer, Shapes, parse_yaml, read_yaml_text};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;
use crate::report::Answer;
use crate::run::{create_folder, replace_file};

const FORECAST: Budget = Budget { seconds: 2.0, fewest: 20, most: 500 };
const CHANGES: Budget = Budget { seconds: 1.0, fewest: 4, most: 100 };

/// The scenarios whose fields are written, and how many when there are more than that.
const MOST_MAPPED: usize = 24;
const FIRST_MAPPED: usize = 6;

const MOST_PRINTED: usize = 20;

const EXAMPLES: &str = "\
Examples:
  oumodel scenario runs/sulfate --each plants --top 5 --scale 0.2 --weights people
  oumodel scenario runs/sulfate --each plants --weights people --regions states.geojson
  oumodel scenario runs/sulfate --file policies.yaml";

/// Forecast what changing the sources would do to exposure
#[derive(Args)]
#[command(after_help = EXAMPLES, group = ArgGroup::new("scenarios").required(true))]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// Read the scenarios from a file
    #[arg(long, group = "scenarios", value_name = "FILE.yaml", value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Change each source of this data set in turn
    #[arg(long, group = "scenarios", value_name = "DATA")]
    each: Option<String>,
    /// Only the largest sources
    #[arg(long, conflicts_with = "file", value_name = "N", value_parser = value_parser!(u32).range(1..))]
    top: Option<u32>,
    /// The share of the source that remains [default: 0]
    #[arg(long, conflicts_with = "file", value_name = "F", allow_negative_numbers = true)]
    scale: Option<f64>,
    /// The data set that exposure is weighted by [default: the cells' volumes]
    #[arg(long, value_name = "DATA")]
    weights: Option<String>,
    /// Whose exposure [default: the first observed species]
    #[arg(long, value_name = "NAME")]
    species: Option<String>,
    /// Also give the effect on each region of a `shapes` data set, a GeoJSON file or a shapefile
    #[arg(long, value_name = "SHAPES")]
    regions: Option<String>,
    /// Add fresh noise to each reduction, as the paper does
    #[arg(long)]
    predictive: bool,
    /// How many posterior draws to use [default: by their cost]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..))]
    draws: Option<u32>,
    /// The folder for the tables and maps [default: scenarios in the run's folder]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Leave report.html as it is
    #[arg(long)]
    no_report: bool,
}

impl Arguments {
    fn scenarios(&self, model: &Model, output: &Output) -> Result<(Vec<Scenario>, Exposure)> {
        let (mut weights, mut species) = (self.weights.clone(), self.species.clone());
        let scenarios = match (&self.file, &self.each) {
            (Some(path), _) => {
                let (source, guess) = read_yaml_text(path)?;
                output.tell_all(guess.as_slice());
                let file: ScenarioFile = parse_yaml(&source)?;
                (weights, species) = (weights.or(file.weights.clone()), species.or(file.species.clone()));
                file.scenarios(model, &source, path.parent().unwrap_or(Path::new("")))?
            }
            (None, each) => {
                let top = self.top.map(|top| top as usize);
                each_source(model, each.as_deref().unwrap_or_default(), top, self.scale.unwrap_or(0.0))?
            }
        };
        Ok((scenarios, Exposure::new(model, species.as_deref(), weights.as_deref())?))
    }
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let fitted = Fitted::open(&arguments.run, output)?;
    let (model, posterior) = (&fitted.model, &fitted.posterior());
    let (scenarios, exposure) = arguments.scenarios(model, output)?;
    let regions = arguments.regions.as_ref().map(|name| model.shapes(name, Path::new(""))).transpose()?;
    regions.iter().for_each(|shapes| output.tell_all(&shapes.summary.notes));
    let budget = FORECAST.unless(arguments.draws.map(|draws| draws as usize));
    let question = &Question {
        model,
        posterior,
        scenarios: &scenarios,
        exposure: &exposure,
        predictive: arguments.predictive,
        budget,
    };
    let forecast = &Watch::during("Forecasting", || question.forecast())?;
    let mapped = forecast.first(if scenarios.len() > MOST_MAPPED { FIRST_MAPPED } else { MOST_MAPPED });
    let changes = &Watch::during("Mapping the changes", || question.field_changes(&mapped, CHANGES))?;
    let each = arguments.each.as_deref().map(|data| (data, arguments.scale.unwrap_or(0.0)));
    let answer = Answer { question, forecast, each, changes };

    output.result(&forecast.outcomes, || {
        let mut lines = table(&answer.table()[..=scenarios.len().min(MOST_PRINTED)], |column| column > 0);
        lines.extend((scenarios.len() > MOST_PRINTED).then(|| format!("and {} more", scenarios.len() - MOST_PRINTED)));
        format!("{}\n\n{}", answer.explanation(), lines.join("\n"))
    })?;
    output.tell_all(&forecast.notes);
    let folder = arguments.out.clone().unwrap_or_else(|| arguments.run.join("scenarios"));
    write_files(&folder, &answer, regions.as_ref())?;
    output.say(&format!("Wrote {}", folder.display()));
    if !arguments.no_report {
        report::keep_scenarios(&arguments.run, &answer.section(regions.as_ref()))?;
        output.say(&format!("Wrote {}", report::write(&fitted.report(posterior), &arguments.run, None)?.display()));
    }
    Ok(ExitCode::SUCCESS)
}

fn write_files(folder: &Path, answer: &Answer, regions: Option<&Shapes>) -> Result<()> {
    create_folder(folder)?;
    let save = |name: &str, bytes: Vec<u8>| replace_file(&folder.join(name), |out| out.write_all(&bytes));
    save("scenarios.csv", answer.csv()?)?;
    let stale = folder.join("regions.csv");
    if let Some(shapes) = regions {
        let (estimates, _) = Watch::during("Forecasting for each region", || answer.question.by_region(shapes))?;
        save("regions.csv", answer.regions_csv(shapes, &estimates)?)?;
    } else if std::fs::read(&stale).is_ok_and(|table| table.starts_with(b"name,region,mean,sd,")) {
        // It answers an earlier question, and would pass for part of this answer.
        std::fs::remove_file(&stale)
            .map_err(|error| Diagnostic::failure(format!("cannot delete `{}`: {error}", stale.display())))?;
    }
    let mut named = Vec::new();
    for (rank, change) in answer.changes.iter().enumerate() {
        let parts = [("mean", &change.mean), ("sd", &change.sd), ("low", &change.low), ("high", &change.high)];
        named.extend(parts.map(|(part, values)| (format!("reduction_{}_{part}", rank + 1), values)));
    }
    let (unit, domain) = (answer.unit(), &answer.question.model.inputs.domain);
    let layers: Vec<_> = named.iter().map(|(name, values)| Layer { name, units: unit.as_deref(), values }).collect();
    layer_files(folder, "changes", domain).iter().try_for_each(|path| write_layers(path, domain, &layers))
}
