//! `oumodel check`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::model_arguments::OverrideArguments;
use super::output::Output;
use super::watch::Watch;
use crate::Result;

const EXAMPLES: &str = "\
Examples:
  oumodel check model.ou
  oumodel check model.ou --set alpha=0 --data plants=plants-2015.csv";

/// Compile a model, and show its equations, data, priors, scales and cost
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    output.show(&arguments.overrides.source(&arguments.model).check(&Watch::new(output))?)?;
    Ok(ExitCode::SUCCESS)
}
