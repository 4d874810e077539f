//! Checking that fits recover parameters that are drawn from the priors.

use std::fmt;
use std::sync::Mutex;

use serde::Serialize;

use super::options::check_range;
use super::{Event, FitOptions, ModelSource, Monitor, Report};
use crate::analysis::{self, Method, Settings, calibrate};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Purpose;
use crate::report::table::aligned;

/// In each chain of each replicate, unless the options say.
const DRAWS: usize = 250;

/// The ranks of the true values among their draws. Its text and its JSON are those of `oumodel calibrate`.
#[derive(Serialize)]
pub struct Calibration {
    #[serde(skip)]
    model: String,
    #[serde(flatten)]
    ranks: analysis::Calibration,
}

impl ModelSource {
    /// Simulates `replicates` data sets from the priors, of this model or of `truth`, and fits this model to each.
    /// The observed values are not used.
    ///
    /// ```no_run
    /// use oumodel::{FitOptions, ModelSource};
    ///
    /// assert!(ModelSource::file("models/demo/model.ou").calibrate(None, 200, &FitOptions::new(), &())?.passed());
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// A model has a fault, there are under 20 replicates or 200 draws, or no replicate can be fitted.
    pub fn calibrate(
        &self,
        truth: Option<&Self>,
        replicates: usize,
        options: &FitOptions,
        monitor: &dyn Monitor,
    ) -> Result<Calibration> {
        check_range("replicates", Some(replicates), 20..=100_000)?;
        let settings = options.over(&Settings { draws: Some(DRAWS), ..Settings::default() })?;
        if settings.method == Method::Map || settings.chains * settings.draws.unwrap_or(DRAWS) < 200 {
            return Err(Diagnostic::input("calibration ranks the truth among draws, and needs at least 200 of them"));
        }
        let open = |source: &Self| source.compile_for(Purpose::Fit).or_else(|_| source.compile_for(Purpose::Simulate));
        let (model, truth) = (open(self)?, truth.map(open).transpose()?);
        monitor.tell(&model.notes());

        let done = Mutex::new(0);
        let advance = |more: usize| {
            // The lock keeps the counts in order.
            let Ok(mut done) = done.lock() else { return };
            *done += more;
            let steps = Some((*done, replicates));
            monitor.notice(Event::Progress { model: Some(&model.name), stage: "Calibrating", steps });
        };
        advance(0);
        let truth = truth.as_ref().unwrap_or(&model);
        let ranks = options
            .on_threads(|| calibrate(&model, truth, &settings, replicates, &|| advance(1), &Cancelling(monitor)));
        monitor.notice(Event::Idle);
        monitor.go_on()?;
        Ok(Calibration { ranks: ranks?, model: model.name })
    }
}

/// Follows one fit among many, whose own progress is not told.
pub(super) struct Cancelling<'a>(pub &'a dyn Monitor);

impl analysis::Observer for Cancelling<'_> {
    fn is_interrupted(&self) -> bool {
        self.0.is_cancelled()
    }
}

impl Calibration {
    /// The name of the model that was fitted.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// Whether the ranks are uniform, and nearly all replicates could be fitted.
    pub fn passed(&self) -> bool {
        self.ranks.passed
    }

    /// A warning if some replicates could not be fitted.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        self.ranks.failures().map(Diagnostic::warning).into_iter().collect()
    }

    /// The verdict, and a histogram of each quantity's ranks.
    pub fn report(&self) -> Report {
        Report(self.ranks.page(&self.model))
    }
}

impl fmt::Display for Calibration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = aligned(&self.ranks.rows(), |column| column == 2);
        write!(formatter, "{}\n\n{}", rows.join("\n"), self.ranks.headline())
    }
}
