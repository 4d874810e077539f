//! What a fit found, without its model or its draws.

use std::fmt;
use std::path::Path;

use serde::{Serialize, Serializer};

use crate::analysis::{self, Belief, Effort, Scales};
use crate::diagnostic::{Diagnostic, Result};
use crate::law::Likelihood;
use crate::report::table::{aligned, footing, heading, parameter_rows};
use crate::report::{Over, scale_lines};
use crate::run::StoredRun;

/// The result of a fit. Its text is the table of `oumodel summary`, and its JSON is `summary.json`.
#[derive(Clone, Debug)]
pub struct Summary {
    pub(super) contents: analysis::Summary,
    pub(super) diagnostics: Vec<Diagnostic>,
}

/// What a fit says of one parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The posterior mean, or the maximum.
    pub value: f64,
    /// The posterior sd, or the standard error of the maximum.
    pub sd: f64,
    /// The central 95% of the draws, if there are draws.
    pub interval: Option<[f64; 2]>,
}

/// A time, a length or a size that the parameters imply for one species. It may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scale {
    /// The median, or the value at the maximum. Without an interval, the value at the parameters' medians.
    pub value: f64,
    /// The central 95%, if it was found.
    pub interval: Option<[f64; 2]>,
}

impl Scale {
    pub(super) fn among(scales: &Scales, species: &str, quantity: &str) -> Option<Self> {
        let found = scales.get(species, quantity)?;
        Some(Self { value: found.estimate.0, interval: found.interval.map(|ends| ends.map(|end| end.0)) })
    }
}

/// Those of a run from before they were kept, if its model still compiles.
fn scales_of_earlier(run: &StoredRun) -> Option<Scales> {
    let likelihood = Likelihood::plan(run.model().ok()?.0.dynamics).ok()?;
    Some(Scales::new(&likelihood, &Belief::of_draws(&run.draws().ok()?), Effort::QUICK))
}

impl Summary {
    /// Reads a run's summary. Data that have changed since are only warned of. It compiles nothing, unless the run is
    /// from a release that did not keep the [scales](Summary::scale).
    ///
    /// # Errors
    /// The folder is no run, has no results yet, or is damaged.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let run = StoredRun::open(folder.as_ref())?;
        Ok(Self::of(&run, run.changes()))
    }

    pub(super) fn of(run: &StoredRun, changes: Vec<Diagnostic>) -> Self {
        let warnings = run.summary.warnings.iter().map(Diagnostic::warning);
        let diagnostics = warnings.chain(run.summary.notes.iter().map(Diagnostic::note)).chain(changes);
        let mut contents = run.summary.clone();
        if contents.complete && contents.scales.is_none() {
            contents.scales = scales_of_earlier(run);
        }
        Self { contents, diagnostics: diagnostics.collect() }
    }

    /// Whether the chains, or the search for the maximum, converged.
    pub fn converged(&self) -> bool {
        self.contents.converged
    }

    /// False if the fit was cancelled.
    pub fn is_complete(&self) -> bool {
        self.contents.complete
    }

    /// The fit's warnings and notes. Those that are read from a run have their hints in their messages.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// `None` if the model has no such parameter.
    pub fn estimate(&self, parameter: &str) -> Option<Estimate> {
        let (_, found) = self.contents.parameters.iter().find(|(name, _)| name == parameter)?;
        let (value, sd) = found.centre_and_spread();
        Some(Estimate { value, sd, interval: found.marginal().map(|marginal| [marginal.lower, marginal.upper]) })
    }

    /// A species' `lifetime`, `growth_time`, `spread`, `spread_along_x`, `spread_along_y`, `drift`, `noise_sd` or
    /// `noise_range`, if it has one.
    ///
    /// ```
    /// let fit = oumodel::Model::compile("models/demo/model.ou")?.fit(&oumodel::FitOptions::new().map())?;
    /// let drift = fit.summary().scale("dust", "drift").unwrap();
    /// assert!(drift.interval.is_some_and(|[low, high]| low < drift.value && drift.value < high));
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    pub fn scale(&self, species: &str, quantity: &str) -> Option<Scale> {
        Scale::among(self.contents.scales.as_ref()?, species, quantity)
    }
}

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.contents.serialize(serializer)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let summary = &self.contents;
        let rows = aligned(&parameter_rows(summary), |column| column > 0).join("\n");
        write!(formatter, "{}: {}\n\n{rows}\n\n{}", summary.model, heading(summary), footing(summary).join("\n"))?;
        let mut scales = summary.scales.iter().map(|scales| scale_lines(scales, Over::Fit).join("\n"));
        scales.try_for_each(|lines| write!(formatter, "\n\n{lines}"))
    }
}
