//! `oumodel compare`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, status};
use super::pages::PageArguments;
use super::validate::FoldArguments;
use super::watch::Watch;
use crate::{Comparison, Diagnostic, Entrant, Result};

const EXAMPLES: &str = "\
Models are fitted with the options below, and their draws are not kept. Runs are taken as they are.

Examples:
  oumodel compare model.ou no-wind.ou
  oumodel compare runs/model runs/no-wind --json
  oumodel compare model.ou no-wind.ou --validate blocks";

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
    /// Add a cross-validation by blocks, station, repeat, or a column of the observed file
    #[arg(long, value_name = "WHAT", num_args = 0..=1, default_missing_value = "blocks")]
    validate: Option<String>,
    #[command(flatten)]
    folds: FoldArguments,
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
    if arguments.validate.is_none() && !arguments.folds.is_empty() {
        return Err(
            Diagnostic::input("`--folds` and `--no-refit` belong to a cross-validation").hint("add `--validate`")
        );
    }
    let entrant = |path: &PathBuf| match path.is_dir() {
        true => Entrant::Run(path.clone()),
        false => Entrant::Model(arguments.overrides.source(path)),
    };
    let entrants: Vec<_> = arguments.sources.iter().map(entrant).collect();
    let watch = &Watch::new(output);
    let comparison = match arguments.validate.as_ref().map(|by| arguments.folds.options(by)) {
        Some(validation) => Comparison::validated(&entrants, &options, arguments.dic_only, &validation, watch)?,
        None => Comparison::new(&entrants, &options, arguments.dic_only, watch)?,
    };
    output.show(&comparison)?;
    output.tell_all(&comparison.diagnostics());
    arguments.page.save("comparison", output, || comparison.report())?;
    Ok(status(comparison.converged(), arguments.strict))
}
