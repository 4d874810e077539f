//! `oumodel compare`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, status};
use super::pages::PageArguments;
use super::watch::Watch;
use crate::{Comparison, Diagnostic, Entrant, Result};

const EXAMPLES: &str = "\
Models are fitted with the options below, and their draws are not kept. Runs are taken as they are.

Examples:
  oumodel compare model.ou no-wind.ou
  oumodel compare runs/model runs/no-wind --json";

/// Rank models or runs by DIC, with leave-one-out scores and marginal likelihoods
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// .ou files or run folders, all of the same observations
    #[arg(value_name = "MODEL|RUN", required = true, num_args = 2.., value_hint = ValueHint::AnyPath)]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    fit: FitArguments,
    /// Leave out the other scores, which take some seconds
    #[arg(long)]
    dic_only: bool,
    #[command(flatten)]
    page: PageArguments,
    /// Exit with status 3 if a fit has not converged
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let options = arguments.fit.prepare()?;
    if !arguments.overrides.is_empty() && arguments.sources.iter().all(|path| path.is_dir()) {
        return Err(Diagnostic::input("`--data` and `--set` change a model, but these runs are fitted already"));
    }
    let entrant = |path: &PathBuf| match path.is_dir() {
        true => Entrant::Run(path.clone()),
        false => Entrant::Model(arguments.overrides.source(path)),
    };
    let entrants: Vec<_> = arguments.sources.iter().map(entrant).collect();
    let comparison = Comparison::new(&entrants, &options, arguments.dic_only, &Watch::new(output))?;
    output.show(&comparison)?;
    output.tell_all(&comparison.diagnostics());
    arguments.page.save("comparison", output, || comparison.report())?;
    Ok(status(comparison.converged(), arguments.strict))
}
