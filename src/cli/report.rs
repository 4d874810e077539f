//! `oumodel report`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde_json::json;

use super::fitted::Fitted;
use super::watch::Watch;
use super::{Output, pages};
use crate::analysis::Posterior;
use crate::diagnostic::Result;
use crate::report::FitReport;
use crate::report::page::Section;
use crate::run::replace_file;

const PAGE: &str = "report.html";

/// The last scenarios' part of the page. It is a cache: a report is made without it if it cannot be read.
const SCENARIOS: &str = "report-scenarios.json";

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
    let fitted = Fitted::open(&arguments.run, output)?;
    let path = write(&fitted.report(&fitted.posterior()), &arguments.run, arguments.figures.as_deref())?;
    output.result(&json!({ "file": path.to_string_lossy() }), || format!("Wrote {}", path.display()))?;
    Ok(ExitCode::SUCCESS)
}

impl Fitted {
    pub fn report<'a>(&'a self, posterior: &'a Posterior) -> FitReport<'a> {
        FitReport { model: &self.model, summary: &self.run.summary, draws: &self.draws, posterior }
    }
}

/// Gives the page's path.
pub(super) fn write(report: &FitReport, folder: &Path, figures: Option<&Path>) -> Result<PathBuf> {
    let scenarios = std::fs::read(folder.join(SCENARIOS)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let path = folder.join(PAGE);
    pages::save(&Watch::during("Drawing the report", || report.page(scenarios))?, &path, figures)?;
    Ok(path)
}

pub(super) fn keep_scenarios(folder: &Path, section: &Section) -> Result<()> {
    replace_file(&folder.join(SCENARIOS), |out| Ok(serde_json::to_writer(out, section)?))
}
