//! The order of a run: claim the folder, resume or begin, fit, save, and report.

use std::path::{Path, PathBuf};

use super::{Event, Fit, FitOptions, Model, Monitor};
use crate::analysis::{self, Settings};
use crate::diagnostic::{Diagnostic, Result, Severity};
use crate::run::{Folder, StoredRun};

/// Where a run goes, and what else it does.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// By default, `runs/` and the model's name.
    pub folder: Option<PathBuf>,
    /// What becomes of a run that is there already.
    pub earlier: Earlier,
    /// Leaves out `report.html`.
    pub no_report: bool,
}

/// What becomes of an earlier run in the folder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Earlier {
    /// It moves to `FOLDER.1`, `FOLDER.2` and so on.
    #[default]
    MoveAside,
    /// Its files are deleted.
    Replace,
    /// It is carried on from its checkpoint, to the same draws as if it had never stopped.
    Resume,
}

/// A run whose results are saved, so that they can be shown while its report is drawn. No other run can use its
/// folder until it is finished or dropped.
#[must_use = "`finish` tells of an interruption, and writes the report"]
pub struct Run {
    fit: Fit,
    folder: Folder,
    was_complete: bool,
    no_report: bool,
}

impl Model {
    /// Fits into a folder that the command line can use too, with checkpoints on the way.
    ///
    /// ```
    /// use oumodel::{Fit, FitOptions, Model, RunOptions};
    ///
    /// # let temporary = tempfile::tempdir().unwrap();
    /// # let folder = temporary.path().join("demo");
    /// let mut place = RunOptions::default();
    /// place.folder = Some(folder.clone());
    /// let fit = Model::compile("models/demo/model.ou")?.run(&FitOptions::new().map(), &place, &())?.finish(&())?;
    ///
    /// let again = Fit::open(&folder, &())?;
    /// assert_eq!(again.estimate("speed"), fit.estimate("speed"));
    /// assert!(folder.join("report.html").exists() && again.export(None)?.ends_with("posterior.nc"));
    /// assert_eq!(serde_json::to_value(again.summary()).unwrap()["method"], "map");
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// As [`Model::fit_with`]; the folder is in use or cannot be written; or the run to resume is of another model,
    /// other data or other options.
    pub fn run(&self, options: &FitOptions, run: &RunOptions, monitor: &dyn Monitor) -> Result<Run> {
        options.check()?;
        analysis::Fit::check_has_unknowns(&self.compiled)?;
        let path = &run.folder.clone().unwrap_or_else(|| Path::new("runs").join(self.name()));
        let folder = Folder::claim(path)?;
        monitor.tell(&folder.unlocked);

        let resumes = run.earlier == Earlier::Resume;
        let earlier = if resumes { folder.earlier()? } else { None };
        let settings = options.over(earlier.as_ref().map_or(&Settings::default(), |earlier| &earlier.settings))?;
        let mut state = None;
        if let Some(earlier) = &earlier {
            state = folder.resume(earlier, &self.compiled, &settings)?;
            if let Some(stored) = StoredRun::open(path).ok().filter(|stored| stored.summary.complete) {
                monitor.tell([&Diagnostic::note(format!("the run in `{}` is complete already", path.display()))]);
                let fit = Fit::stored(self.clone(), &stored, stored.changes())?;
                return Ok(Run { fit, folder, was_complete: true, no_report: true });
            }
        } else if let Some(aside) = folder.begin(&self.compiled, &settings, run.earlier == Earlier::Replace)? {
            monitor.notice(Event::MovedAside(&aside));
        }
        if resumes && state.is_none() {
            let note = "there is no checkpoint to resume from, so the run starts from its beginning";
            monitor.tell([&Diagnostic::note(note)]);
        }
        let fit = options.on_threads(|| self.fit_as(self.name(), &settings, Some(&folder), state, monitor))?;
        Ok(Run { fit, folder, was_complete: false, no_report: run.no_report })
    }
}

impl Run {
    /// The results, which are those so far if the run was cancelled.
    pub fn fit(&self) -> &Fit {
        &self.fit
    }

    /// Whether there was nothing left to resume, so that nothing is written.
    pub fn was_complete(&self) -> bool {
        self.was_complete
    }

    /// Writes the report, and lets the folder go.
    ///
    /// # Errors
    /// The run was cancelled, or the report cannot be written. What was saved stays.
    pub fn finish(self, monitor: &dyn Monitor) -> Result<Fit> {
        if !self.fit.summary.is_complete() {
            let path = self.folder.path().display();
            return Err(Diagnostic::failure(format!("interrupted; the draws so far are in `{path}`")));
        }
        if let Some(Err(error)) = (!self.no_report).then(|| self.fit.write_report(None, monitor)) {
            // A failed write is a failure, but a figure that cannot be drawn does not undo the fit.
            if error.severity() == Severity::Failure {
                return Err(error.hint("the fit is saved; `oumodel report` writes its report"));
            }
            monitor.tell([&Diagnostic::warning(format!("the fit is saved, but has no report: {}", error.message()))]);
        }
        Ok(self.fit)
    }
}
