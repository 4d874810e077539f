//! `oumodel calibrate`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};
use indicatif::ProgressBar;

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, table};
use super::pages::PageArguments;
use crate::analysis::{Method, Settings, calibrate};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::{Model, Purpose, Sources};

/// In each chain of each replicate, unless `--draws` is given.
const DRAWS: usize = 250;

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
    let settings = arguments.fit.prepare()?.over(&Settings { draws: Some(DRAWS), ..Settings::default() });
    if settings.method == Method::Map || settings.chains * settings.draws.unwrap_or(DRAWS) < 200 {
        return Err(Diagnostic::input("calibration ranks the truth among draws, and needs at least 200 of them"));
    }
    let overrides = arguments.overrides.overrides();
    let open = |path: &Path| {
        Model::load(path, &overrides).or_else(|_| Model::compile(Sources::Disk(path), &overrides, Purpose::Simulate))
    };
    let (model, truth) = (open(&arguments.model)?, arguments.truth.as_deref().map(open).transpose()?);
    output.tell_all(&model.notes());

    let bar = ProgressBar::new(arguments.replicates.into());
    let outcome =
        calibrate(&model, truth.as_ref().unwrap_or(&model), &settings, arguments.replicates as usize, &|| bar.inc(1));
    bar.finish_and_clear();
    let calibration = outcome?;
    output.result(&calibration, || {
        format!("{}\n\n{}", table(&calibration.rows(), |column| column == 2).join("\n"), calibration.headline())
    })?;
    output.tell_all(calibration.failures().map(Diagnostic::warning).as_slice());
    arguments.page.save(&format!("{}-calibration", model.name), output, || Ok(calibration.page(&model.name)))?;
    Ok(if arguments.strict && !calibration.passed { ExitCode::from(3) } else { ExitCode::SUCCESS })
}
