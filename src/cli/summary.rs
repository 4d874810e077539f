//! `oumodel summary`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::output::{Output, status};
use super::watch::Watch;
use crate::{Fit, Result, Summary};

const EXAMPLES: &str = "\
Examples:
  oumodel summary runs/model
  oumodel summary runs/model --intervals --json";

/// Print a run's table again
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// Find an interval for every scale, such as the noise's sd, however long that takes
    #[arg(long)]
    intervals: bool,
    /// Exit with status 3 if the fit has not converged
    #[arg(long)]
    strict: bool,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let summary = if arguments.intervals {
        let watch = &Watch::new(output);
        Fit::open(&arguments.run, watch)?.summary_with_intervals(watch)?
    } else {
        Summary::open(&arguments.run)?
    };
    output.show(&summary)?;
    output.tell_all(summary.diagnostics());
    Ok(status(summary.converged(), arguments.strict))
}
