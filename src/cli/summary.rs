//! `oumodel summary`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::output::{Output, table};
use crate::analysis::Summary;
use crate::diagnostic::{Diagnostic, Result};
use crate::report::table::{footing, heading, parameter_rows};
use crate::run::Run;

const EXAMPLES: &str = "\
Examples:
  oumodel summary runs/model
  oumodel summary runs/model --json";

/// Print a run's table again
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// Exit with status 3 if the fit has not converged
    #[arg(long)]
    strict: bool,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    show_again(&Run::open(&arguments.run)?, arguments.strict, output)
}

pub(super) fn show_again(run: &Run, strict: bool, output: &Output) -> Result<ExitCode> {
    let status = show(&run.summary, strict, output)?;
    run.summary.warnings.iter().for_each(|warning| output.tell(&Diagnostic::warning(warning)));
    run.summary.notes.iter().for_each(|note| output.tell(&Diagnostic::note(note)));
    output.tell_all(&run.changes());
    Ok(status)
}

pub(super) fn show(summary: &Summary, strict: bool, output: &Output) -> Result<ExitCode> {
    output.result(summary, || {
        let rows = table(&parameter_rows(summary), |column| column > 0);
        [format!("{}: {}", summary.model, heading(summary)), rows.join("\n"), footing(summary).join("\n")].join("\n\n")
    })?;
    Ok(if strict && !summary.converged { ExitCode::from(3) } else { ExitCode::SUCCESS })
}
