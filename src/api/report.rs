//! Pages, and saving them with their figures.

use std::path::{Path, PathBuf};

use super::{Fit, Monitor};
use crate::analysis::{Belief, Effort, Scales};
use crate::diagnostic::Result;
use crate::report::FitReport;
use crate::report::page::{Page, Section};
use crate::run::{create_folder, replace_file};

/// The last scenarios' part of the page. It is a cache: a report is made without it if it cannot be read.
const SCENARIOS: &str = "report-scenarios.json";

/// One page of HTML, which needs no other file.
pub struct Report(pub(super) Page);

impl Report {
    /// The whole page.
    ///
    /// # Errors
    /// The page cannot be laid out.
    pub fn html(&self) -> Result<String> {
        self.0.html()
    }

    /// Writes the page, and its figures as SVG if a folder is given for them.
    ///
    /// # Errors
    /// A file cannot be written.
    pub fn save(&self, path: &Path, figures: Option<&Path>) -> Result<()> {
        let html = self.html()?;
        path.parent().map_or(Ok(()), create_folder)?;
        replace_file(path, |out| out.write_all(html.as_bytes()))?;
        let Some(folder) = figures else { return Ok(()) };
        create_folder(folder)?;
        for (name, figure) in self.0.figure_files() {
            replace_file(&folder.join(name), |out| out.write_all(figure.svg().as_bytes()))?;
        }
        Ok(())
    }
}

impl Fit {
    /// The fit's report. That of a run shows the scenarios that were last added to it.
    ///
    /// # Errors
    /// The model has no law at one of the draws.
    pub fn report(&self, monitor: &dyn Monitor) -> Result<Report> {
        let kept = self.folder().and_then(|folder| std::fs::read(folder.join(SCENARIOS)).ok());
        let scenarios = kept.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let (model, summary) = (&self.model.compiled, &self.summary.contents);
        let (draws, posterior) = (&*self.draws, &self.posterior()?);
        let page = || {
            // Draws can give more intervals than the fit had time for. Of a maximum, only the fit knew the uncertainty.
            let of_maximum = summary.scales.clone().filter(|_| posterior.is_point());
            let (likelihood, belief) = (posterior.likelihood, Belief::of_draws(draws));
            let scales =
                &of_maximum.unwrap_or_else(|| Scales::new(likelihood, &belief, Effort::for_report(likelihood)));
            FitReport { model, summary, draws, scales, posterior }.page(scenarios)
        };
        monitor.during("Drawing the report", page).map(Report)
    }

    /// Saves the [report](Fit::report) as `report.html` in the run's folder, and gives its path.
    ///
    /// # Errors
    /// The fit has no folder, or the report cannot be drawn or written.
    pub fn write_report(&self, figures: Option<&Path>, monitor: &dyn Monitor) -> Result<PathBuf> {
        let path = self.in_folder("report.html")?;
        self.report(monitor)?.save(&path, figures).map(|()| path)
    }

    pub(super) fn keep_scenarios(&self, section: &Section) -> Result<()> {
        replace_file(&self.in_folder(SCENARIOS)?, |out| Ok(serde_json::to_writer(out, section)?))
    }
}
