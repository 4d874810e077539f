//! `oumodel run`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, status};
use super::watch::Watch;
use crate::{Earlier, Result, RunOptions};

const EXAMPLES: &str = "\
Examples:
  oumodel run model.ou                              Sample the posterior into runs/model
  oumodel run model.ou --method map                 Only find its maximum
  oumodel run model.ou --set speed=0 --out calm     Fit a variant
  oumodel run model.ou --resume                     Finish an interrupted run";

/// Fit a model, and write its draws, summary and report to a folder
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    #[command(flatten)]
    fit: FitArguments,
    /// The run's folder; an earlier run in it moves to DIR.1, DIR.2 and so on [default: runs/ and the model's name]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Write no report.html
    #[arg(long)]
    no_report: bool,
    /// Carry on the interrupted run in the folder, with its settings
    #[arg(long, conflicts_with = "force")]
    resume: bool,
    /// Replace an earlier run in the folder
    #[arg(long)]
    force: bool,
    /// Exit with status 3 if the fit has not converged
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let (options, watch) = (arguments.fit.prepare()?, &Watch::new(output));
    let model = arguments.overrides.source(&arguments.model).compile(watch)?;
    let earlier = match (arguments.resume, arguments.force) {
        (true, _) => Earlier::Resume,
        (_, true) => Earlier::Replace,
        _ => Earlier::MoveAside,
    };
    watch.catch_interruptions();
    let run = model.run(
        &options,
        &RunOptions { folder: arguments.out.clone(), earlier, no_report: arguments.no_report },
        watch,
    )?;
    output.show(run.fit().summary())?;
    output.tell_all(run.fit().summary().diagnostics());
    let is_new = !run.was_complete();
    let fit = run.finish(watch)?;
    fit.folder().filter(|_| is_new).into_iter().for_each(|folder| output.wrote(folder));
    Ok(status(fit.converged(), arguments.strict))
}
