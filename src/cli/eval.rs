//! `oumodel eval`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::model_arguments::{OverrideArguments, PointArguments, borrowed};
use super::output::Output;
use super::watch::Watch;
use crate::Result;

const EXAMPLES: &str = "\
Examples:
  oumodel eval model.ou --at mixing=4,speed=1.5,share=0.6,sigma=1
  oumodel eval model.ou --at mixing=4,share=0.6,sigma=1 --set speed=0 --gradient --json";

/// Compute the log-likelihood and the log prior at one point
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    #[command(flatten)]
    point: PointArguments,
    /// Also give the derivative of the log-likelihood by each parameter
    #[arg(long)]
    gradient: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let watch = &Watch::new(output);
    let model = arguments.overrides.source(&arguments.model).compile(watch)?;
    output.show(&model.evaluate(&borrowed(&arguments.point.values()?), arguments.gradient, watch)?)?;
    Ok(ExitCode::SUCCESS)
}
