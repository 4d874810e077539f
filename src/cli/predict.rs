//! `oumodel predict`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};

use super::model_arguments::OverrideArguments;
use super::output::Output;
use super::watch::Watch;
use crate::{Fit, Places, PredictionOptions, Result};

const EXAMPLES: &str = "\
The places are read as the observed file is. If they hold observed values, the predictions are scored against them.

Examples:
  oumodel predict runs/model --at schools.csv
  oumodel predict runs/model --at schools.csv --data plants=planned.csv --quantiles 0.05,0.95
  oumodel predict runs/years --at stations.csv --set \"year=2011 .. 2019\"";

/// Predict observations at any places and repeats, or under new sources and winds
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// A table with a row for each place
    #[arg(long, value_name = "PLACES", value_hint = ValueHint::FilePath)]
    at: PathBuf,
    /// Predict only this observed data set [default: all]
    #[arg(long, value_name = "NAME")]
    observe: Option<String>,
    /// The probabilities of the quantiles
    #[arg(long, value_name = "P,...", value_delimiter = ',', default_value = "0.025,0.5,0.975")]
    quantiles: Vec<f64>,
    /// How many posterior draws to use [default: by their cost]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=100_000))]
    draws: Option<u32>,
    /// The file to write [default: predictions.csv in the run's folder]
    #[arg(long, value_name = "FILE.csv", value_hint = ValueHint::FilePath)]
    out: Option<PathBuf>,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let watch = &Watch::new(output);
    let fit = Fit::open(&arguments.run, watch)?;
    output.tell_all(&fit.cautions());
    let options = PredictionOptions {
        changes: arguments.overrides.changes(),
        observe: arguments.observe.clone(),
        quantiles: arguments.quantiles.clone(),
        draws: arguments.draws.map(|draws| draws as usize),
    };
    let predictions = fit.predict_at(&Places::File(arguments.at.clone()), &options, watch)?;
    let path = predictions.save(arguments.out.as_deref())?;
    output.show(&predictions)?;
    output.wrote(&path);
    Ok(ExitCode::SUCCESS)
}
