//! `oumodel fields`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};
use serde_json::json;

use super::output::Output;
use super::watch::Watch;
use crate::{FieldOptions, Fit, Result};

const EXAMPLES: &str = "\
Examples:
  oumodel fields runs/model
  oumodel fields runs/model --out dust.nc --predictive 10";

/// Write a run's maps: each species' mean and sd, residuals and predictive draws
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// A .csv, .nc or .tif file to write; may be repeated [default: fields.* in the run's folder]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    out: Vec<PathBuf>,
    /// How many predictive draws to write
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u16).range(..=1000))]
    predictive: u16,
    /// How many posterior draws to use [default: by their cost]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=100_000))]
    draws: Option<u32>,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let watch = &Watch::new(output);
    let fit = Fit::open(&arguments.run, watch)?;
    output.tell_all(&fit.cautions());
    let draws = arguments.draws.map(|draws| draws as usize);
    let fields = fit.fields(&FieldOptions { predictive: arguments.predictive.into(), draws }, watch)?;
    let paths = if arguments.out.is_empty() { fields.save()? } else { arguments.out.clone() };
    arguments.out.iter().try_for_each(|path| fields.maps.save(path))?;

    let (parameter_draws, state_draws) = (fields.parameter_draws, fields.state_draws);
    let files: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    let names: Vec<_> = fields.maps.layers.iter().map(|layer| layer.name.as_str()).collect();
    output.result(
        &json!({ "files": files, "layers": names, "draws": parameter_draws, "state_draws": state_draws }),
        || {
            let basis = format!("From {parameter_draws} draws of the parameters and {state_draws} of the state.");
            format!("Wrote {}\nLayers: {}\n{basis}", files.join(", "), names.join(", "))
        },
    )?;
    Ok(ExitCode::SUCCESS)
}
