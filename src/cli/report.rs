//! `oumodel report`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::output::Output;
use super::watch::Watch;
use crate::{Fit, Result};

const EXAMPLES: &str = "\
Examples:
  oumodel report runs/model
  oumodel report runs/model --figures figures";

/// Write a run's report.html again
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// Also save the figures in this folder, as SVG
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    figures: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let watch = &Watch::new(output);
    let fit = Fit::open(&arguments.run, watch)?;
    output.tell_all(&fit.cautions());
    output.show_file(&fit.write_report(arguments.figures.as_deref(), watch)?)?;
    Ok(ExitCode::SUCCESS)
}
