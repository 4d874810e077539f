//! `oumodel export`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::output::Output;
use super::watch::Watch;
use crate::{Fit, Result};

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
    output.show_file(&Fit::open(&arguments.run, &Watch::new(output))?.export(arguments.out.as_deref())?)?;
    Ok(ExitCode::SUCCESS)
}
