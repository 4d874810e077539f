//! `oumodel scenario`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args, ValueHint, value_parser};

use super::output::Output;
use super::watch::Watch;
use crate::{Fit, Result, Scenarios};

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
    /// The values of the `repeat` to average over, as in 2005,2008..2010 [default: all]
    #[arg(long, value_name = "VALUES", value_delimiter = ',', allow_hyphen_values = true)]
    repeats: Vec<String>,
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

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let watch = &Watch::new(output);
    let fit = Fit::open(&arguments.run, watch)?;
    output.tell_all(&fit.cautions());
    let mut scenarios = match &arguments.file {
        Some(file) => Scenarios::file(file),
        None => {
            let top = arguments.top.map(|top| top as usize);
            Scenarios::each(arguments.each.as_deref().unwrap_or_default(), top, arguments.scale.unwrap_or(0.0))
        }
    };
    scenarios.weights.clone_from(&arguments.weights);
    scenarios.species.clone_from(&arguments.species);
    scenarios.repeats.clone_from(&arguments.repeats);
    scenarios.regions.clone_from(&arguments.regions);
    scenarios.predictive = arguments.predictive;
    scenarios.draws = arguments.draws.map(|draws| draws as usize);

    let forecast = fit.forecast(&scenarios, watch)?;
    output.show(&forecast)?;
    output.tell_all(forecast.diagnostics());
    output.wrote(&forecast.save(arguments.out.as_deref(), watch)?);
    if !arguments.no_report {
        output.wrote(&forecast.add_to_report(watch)?);
    }
    Ok(ExitCode::SUCCESS)
}
