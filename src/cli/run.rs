//! `oumodel run`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::Output;
use super::summary::{show, show_again};
use super::watch::Watch;
use crate::analysis::{Fit, Posterior, Settings};
use crate::diagnostic::{Diagnostic, Result, Severity};
use crate::law::Likelihood;
use crate::report::FitReport;
use crate::run::{Folder, Run};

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
    let options = arguments.fit.prepare()?;
    let model = arguments.overrides.compile(&arguments.model, output)?;
    Fit::check_has_unknowns(&model)?;
    let likelihood = Likelihood::plan(model.dynamics.clone())?;
    let path = arguments.out.clone().unwrap_or_else(|| Path::new("runs").join(&model.name));
    let folder = Folder::claim(&path)?;
    output.tell_all(folder.unlocked.as_slice());

    let earlier = if arguments.resume { folder.earlier()? } else { None };
    let settings = options.over(earlier.as_ref().map_or(&Settings::default(), |earlier| &earlier.settings));
    let mut state = None;
    if let Some(earlier) = &earlier {
        state = folder.resume(earlier, &model, &settings)?;
        if let Some(run) = Run::open(&path).ok().filter(|run| run.summary.complete) {
            output.tell(&Diagnostic::note(format!("the run in `{}` is complete already", path.display())));
            return show_again(&run, arguments.strict, output);
        }
    } else if let Some(aside) = folder.begin(&model, &settings, arguments.force)? {
        output.say(&format!("Moved the earlier run to {}", aside.display()));
    }
    if arguments.resume && state.is_none() {
        output.tell(&Diagnostic::note("there is no checkpoint to resume from, so the run starts from its beginning"));
    }

    let fit = {
        let watch = Watch::new(&model.name, Some(&folder));
        let fit = Fit::new(&model, &likelihood, &settings, state, &watch)?;
        folder.save(&model.dynamics.parameter_names, &fit)?;
        fit
    };
    let status = show(&fit.summary, arguments.strict, output)?;
    output.tell_all(&fit.diagnostics);
    if !fit.summary.complete {
        return Err(Diagnostic::failure(format!("interrupted; the draws so far are in `{}`", path.display())));
    }
    if !arguments.no_report {
        let posterior = &Posterior::new(&likelihood, &fit.draws, settings.seed);
        let report = FitReport { model: &model, summary: &fit.summary, draws: &fit.draws, posterior };
        if let Err(error) = super::report::write(&report, &path, None) {
            // A failed write is a failure, but a figure that cannot be drawn does not undo the fit.
            if error.severity() == Severity::Failure {
                return Err(error.hint("the fit is saved; `oumodel report` writes its report"));
            }
            output.tell(&Diagnostic::warning(format!("the fit is saved, but has no report: {}", error.message())));
        }
    }
    output.say(&format!("Wrote {}", path.display()));
    Ok(status)
}
