//! `oumodel data`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::model_arguments::OverrideArguments;
use super::output::Output;
use super::watch::Watch;
use crate::Result;

const EXAMPLES: &str = "\
A field is regridded. Points are summed in each cell and divided by its volume, as in an expression.
Shapes give 1 for a cell whose centre is inside one, and 0 for any other.

Examples:
  oumodel data model.ou wind_u > wind.csv
  oumodel data model.ou plants --set year=2015";

/// Print one data set as it lies on the domain, as CSV
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file; only its `domain` and its `data` are needed
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    /// The name of the data set
    name: String,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let cells = arguments.overrides.source(&arguments.model).data(&arguments.name, &Watch::new(output))?;
    if output.json {
        output.result(&cells, String::new)?;
    } else {
        output.stream(|out| cells.write_csv(out))?;
    }
    Ok(ExitCode::SUCCESS)
}
