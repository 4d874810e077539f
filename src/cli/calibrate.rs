//! `oumodel calibrate`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, status};
use super::pages::PageArguments;
use super::watch::Watch;
use crate::Result;

const EXAMPLES: &str = "\
The observed values are not used. A field is observed where its file has values, or in every cell if there is no file.

Examples:
  oumodel calibrate model.ou
  oumodel calibrate model.ou --replicates 500 --exact
  oumodel calibrate narrow-prior.ou --truth model.ou";

/// Check that fits recover parameters that are drawn from the priors
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    /// How many data sets to simulate and fit
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(20..=100_000))]
    replicates: u32,
    /// Draw the parameters and the data from this model instead
    #[arg(long, value_name = "MODEL", value_hint = ValueHint::FilePath)]
    truth: Option<PathBuf>,
    #[command(flatten)]
    fit: FitArguments,
    #[command(flatten)]
    page: PageArguments,
    /// Exit with status 3 if the calibration fails
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let options = arguments.fit.prepare()?;
    let model = arguments.overrides.source(&arguments.model);
    let truth = arguments.truth.as_ref().map(|path| arguments.overrides.source(path));
    let calibration = model.calibrate(truth.as_ref(), arguments.replicates as usize, &options, &Watch::new(output))?;
    output.show(&calibration)?;
    output.tell_all(&calibration.diagnostics());
    arguments.page.save(&format!("{}-calibration", calibration.model()), output, || Ok(calibration.report()))?;
    Ok(status(calibration.passed(), arguments.strict))
}
