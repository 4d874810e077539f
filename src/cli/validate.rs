//! `oumodel validate`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, status};
use super::pages::PageArguments;
use super::watch::Watch;
use crate::{Diagnostic, Fit, Result, ValidationOptions};

const EXAMPLES: &str = "\
The model is fitted again without each fold, with the options below.

Examples:
  oumodel validate model.ou
  oumodel validate model.ou --by station --folds 10 --method map
  oumodel validate model.ou --by network --predictions held-out.csv
  oumodel validate runs/years --by repeat --no-refit";

/// Score a model on data that it has not seen, by cross-validation
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file or a run's folder
    #[arg(value_name = "MODEL|RUN", value_hint = ValueHint::AnyPath)]
    source: PathBuf,
    /// What to hold out together: blocks, station, repeat, or a column of the observed file
    #[arg(long, value_name = "WHAT", default_value = "blocks")]
    by: String,
    #[command(flatten)]
    folds: FoldArguments,
    /// Also write each held-out value with its prediction
    #[arg(long, value_name = "FILE.csv", value_hint = ValueHint::FilePath)]
    predictions: Option<PathBuf>,
    #[command(flatten)]
    fit: FitArguments,
    #[command(flatten)]
    page: PageArguments,
    /// Exit with status 3 if a fit has not converged
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

#[derive(Args)]
pub(super) struct FoldArguments {
    /// The number of folds [default: 5, or one for each repeat or value of a column, up to 10]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..))]
    folds: Option<u32>,
    /// Keep the parameters of one fit to all the data, which is quicker and optimistic
    #[arg(long)]
    no_refit: bool,
}

impl FoldArguments {
    pub fn is_empty(&self) -> bool {
        self.folds.is_none() && !self.no_refit
    }

    pub fn options(&self, by: &str) -> ValidationOptions {
        ValidationOptions { by: by.into(), folds: self.folds.map(|folds| folds as usize), no_refit: self.no_refit }
    }
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let (fitting, options, watch) =
        (arguments.fit.prepare()?, arguments.folds.options(&arguments.by), &Watch::new(output));
    let validation = if !arguments.source.is_dir() {
        arguments.overrides.source(&arguments.source).compile(watch)?.validate(&options, &fitting, watch)?
    } else if arguments.overrides.is_empty() {
        Fit::open(&arguments.source, watch)?.validate(&options, &fitting, watch)?
    } else {
        return Err(Diagnostic::input("`--data` and `--set` change a model, but this run is fitted already"));
    };
    output.show(&validation)?;
    output.tell_all(&validation.diagnostics());
    arguments.page.save(&format!("{}-validation", validation.model()), output, || Ok(validation.report()))?;
    if let Some(path) = &arguments.predictions {
        validation.save(path)?;
        output.wrote(path);
    }
    Ok(status(validation.converged(), arguments.strict))
}
