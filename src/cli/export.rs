//! `oumodel export`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde_json::json;

use super::Output;
use crate::data::inference_data_bytes;
use crate::diagnostic::Result;
use crate::run::{Run, replace_file};

const EXAMPLES: &str = "\
Examples:
  oumodel export runs/model
  python -c \"import arviz; print(arviz.summary(arviz.from_netcdf('runs/model/posterior.nc')))\"";

/// Write a run's draws as NetCDF for ArviZ
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// The file to write [default: posterior.nc in the run's folder]
    #[arg(long, value_name = "FILE.nc", value_hint = ValueHint::FilePath)]
    out: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let run = Run::open(&arguments.run)?;
    let ((model, warnings), draws) = (run.model()?, run.draws()?);
    output.tell_all(&warnings);
    let names = model.dynamics.parameter_names.iter().map(String::as_str);
    let posterior: Vec<_> = names.zip(draws.columns.iter().map(Vec::as_slice)).collect();
    let log_posterior: Vec<f64> =
        draws.points().zip(&draws.log_likelihood).map(|(point, value)| value + model.log_prior(&point)).collect();
    // ArviZ would take a statistic called `log_likelihood` for that of single observations.
    let statistics = [("lp", &log_posterior[..]), ("total_log_likelihood", &draws.log_likelihood[..])];
    let observed: Vec<_> =
        model.dynamics.observations.iter().map(|seen| (seen.data.as_str(), &seen.values[..])).collect();
    let bytes =
        inference_data_bytes(draws.chains, &[("posterior", &posterior), ("sample_stats", &statistics)], &observed)?;

    let path = arguments.out.clone().unwrap_or_else(|| run.folder.join("posterior.nc"));
    replace_file(&path, |out| out.write_all(&bytes))?;
    output.result(&json!({ "file": path.to_string_lossy() }), || format!("Wrote {}", path.display()))?;
    Ok(ExitCode::SUCCESS)
}
