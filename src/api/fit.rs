//! Fitting a model, opening a run, and what a fit holds.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Estimate, Event, FitOptions, Model, Monitor, Summary};
use crate::analysis::{self, Belief, Effort, Group, Method, Observer, Posterior, Scales, Settings, State};
use crate::diagnostic::{Diagnostic, Result, Severity};
use crate::inference::{Draws, Phase};
use crate::run::{Folder, StoredRun};

/// The least time between checkpoints.
const INTERVAL: Duration = Duration::from_secs(1);

/// Checkpoints take at most one part in this many of the time.
const RARITY: u32 = 20;

/// A fitted model. Clones share its draws.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(super) model: Model,
    pub(super) draws: Arc<Draws>,
    pub(super) summary: Summary,
    pub(super) seed: u64,
    folder: Option<PathBuf>,
}

impl Model {
    /// Fits the model. It writes no file; [`Model::run`] does.
    ///
    /// # Errors
    /// The options are out of range, or no value that the priors allow has a likelihood.
    pub fn fit(&self, options: &FitOptions) -> Result<Fit> {
        self.fit_with(options, &())
    }

    /// Fits the model under the eye of a monitor.
    ///
    /// # Errors
    /// As [`Model::fit`], and if it is cancelled before there are draws.
    pub fn fit_with(&self, options: &FitOptions, monitor: &dyn Monitor) -> Result<Fit> {
        let settings = options.over(&Settings::default())?;
        options.on_threads(|| self.fit_as(self.name(), &settings, None, None, monitor))
    }

    /// With a folder, it saves checkpoints and then the results.
    pub(super) fn fit_as(
        &self,
        name: &str,
        settings: &Settings,
        folder: Option<&Folder>,
        resumed: Option<State>,
        monitor: &dyn Monitor,
    ) -> Result<Fit> {
        let follower = Follower { name, monitor, folder, next_checkpoint: Cell::new(Instant::now() + INTERVAL) };
        let likelihood = self.likelihood()?;
        let mut fit = analysis::Fit::new(&self.compiled, likelihood, settings, resumed, &follower)?;
        fit.summary.groups = Group::of_fit(&self.compiled, &fit.summary, &fit.draws);
        if fit.summary.complete {
            fit.summary.scales = Some(Scales::new(likelihood, &belief(&fit), Effort::after_fit(likelihood)));
        }
        folder.map_or(Ok(()), |folder| folder.save(self.parameters(), &fit))?;
        Ok(Fit {
            model: self.clone(),
            draws: Arc::new(fit.draws),
            summary: Summary { contents: fit.summary, diagnostics: fit.diagnostics },
            seed: settings.seed,
            folder: folder.map(|folder| folder.path().to_owned()),
        })
    }
}

/// A search that did not converge says nothing of the uncertainty.
fn belief(fit: &analysis::Fit) -> Belief {
    Belief::of_fit(&fit.draws, &fit.target, fit.modes.first().filter(|_| fit.summary.converged))
}

/// Passes a fit's progress on, and saves its checkpoints.
struct Follower<'a> {
    name: &'a str,
    monitor: &'a dyn Monitor,
    folder: Option<&'a Folder>,
    next_checkpoint: Cell<Instant>,
}

impl Observer for Follower<'_> {
    fn stage(&self, stage: &str) {
        self.monitor.notice(Event::Progress { model: Some(self.name), stage, steps: None });
    }

    fn progress(&self, state: &State) -> Result<()> {
        let (stage, steps) = match state.chains.as_ref().map(|chains| &chains.sampler) {
            Some(sampler) if sampler.phase() == Phase::WarmUp => ("Warming up", sampler.progress()),
            Some(sampler) => ("Sampling", sampler.progress()),
            None => ("Looking for modes", state.search.progress()),
        };
        self.monitor.notice(Event::Progress { model: Some(self.name), stage, steps: Some(steps) });
        let start = Instant::now();
        if let Some(folder) = self.folder.filter(|_| self.is_interrupted() || start >= self.next_checkpoint.get()) {
            folder.save_checkpoint(state)?;
            self.next_checkpoint.set(Instant::now() + INTERVAL.max(RARITY * start.elapsed()));
        }
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        self.monitor.is_cancelled()
    }
}

impl Drop for Follower<'_> {
    fn drop(&mut self) {
        self.monitor.notice(Event::Idle);
    }
}

impl Fit {
    /// Opens a run's folder, and compiles its model as it was fitted. The monitor hears if the run was interrupted,
    /// or if data that it did not use have changed.
    ///
    /// # Errors
    /// The folder is no run, has no results yet or is damaged, or data that the fit rests on have changed.
    pub fn open(folder: impl AsRef<Path>, monitor: &dyn Monitor) -> Result<Self> {
        let run = StoredRun::open(folder.as_ref())?;
        let (model, warnings) = run.model()?;
        monitor.tell(&warnings);
        Self::stored(Model::new(model), &run, Vec::new())
    }

    pub(super) fn stored(model: Model, run: &StoredRun, changes: Vec<Diagnostic>) -> Result<Self> {
        let (draws, seed) = (Arc::new(run.draws()?), run.record.settings.seed);
        let mut summary = Summary::of(run, changes);
        // The report finds the model's members by these, so they are not taken from a file.
        summary.contents.groups = Group::of_fit(&model.compiled, &summary.contents, &draws);
        Ok(Self { model, draws, summary, seed, folder: Some(run.folder.clone()) })
    }

    /// The model that was fitted.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Its table, its JSON, and its warnings and notes.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The summary with an interval for every [scale](Summary::scale). That takes at least 40 evaluations of the
    /// model's law, and for a maximum its search again.
    ///
    /// # Errors
    /// The model is too large for this machine, or the search is cancelled.
    pub fn summary_with_intervals(&self, monitor: &dyn Monitor) -> Result<Summary> {
        let (likelihood, mut summary) = (self.model.likelihood()?, self.summary.clone());
        let belief = if summary.contents.method == Method::Map {
            let settings = Settings { method: Method::Map, seed: self.seed, ..Settings::default() };
            let follower =
                Follower { name: self.model.name(), monitor, folder: None, next_checkpoint: Cell::new(Instant::now()) };
            belief(&analysis::Fit::new(&self.model.compiled, likelihood, &settings, None, &follower)?)
        } else {
            Belief::of_draws(&self.draws)
        };
        let scales = monitor.during("Finding the scales", || Scales::new(likelihood, &belief, Effort::FULL));
        summary.contents.scales = Some(scales);
        Ok(summary)
    }

    /// The run's folder, if it has one.
    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    /// Whether the chains, or the search for the maximum, converged.
    pub fn converged(&self) -> bool {
        self.summary.converged()
    }

    /// What to worry about, in plain words: one warning for each kind, the weightiest first.
    pub fn warnings(&self) -> &[String] {
        &self.summary.contents.warnings
    }

    /// What to repeat to someone who builds on this fit: the model's warnings, and that it has not converged.
    pub fn cautions(&self) -> Vec<Diagnostic> {
        let mut cautions = self.model.diagnostics();
        cautions.retain(|remark| remark.severity() == Severity::Warning);
        if self.summary.is_complete() && !self.converged() {
            cautions.push(Diagnostic::warning("this fit has not converged, so what follows from it is unreliable"));
        }
        cautions
    }

    /// `None` if the model has no such parameter.
    pub fn estimate(&self, parameter: &str) -> Option<Estimate> {
        self.summary.estimate(parameter)
    }

    /// The number of chains. A maximum is one chain of one draw.
    pub fn chains(&self) -> usize {
        self.draws.chains
    }

    /// A parameter's draws, chain after chain. A maximum is one draw.
    pub fn draws(&self, parameter: &str) -> Option<&[f64]> {
        Some(&self.draws.columns[self.model.parameters().iter().position(|name| name == parameter)?])
    }

    /// `None` for a maximum.
    pub fn dic(&self) -> Option<f64> {
        self.summary.contents.dic
    }

    pub(super) fn posterior(&self) -> Result<Posterior<'_>> {
        Ok(Posterior::new(self.model.likelihood()?, &self.draws, self.seed))
    }

    pub(super) fn in_folder(&self, name: &str) -> Result<PathBuf> {
        self.folder().map(|folder| folder.join(name)).ok_or_else(|| {
            Diagnostic::input(format!("this fit has no run folder to write `{name}` in"))
                .hint("say where to write it, or fit the model into a folder")
        })
    }
}
