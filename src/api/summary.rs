//! What a fit found, without its model or its draws.

use std::fmt;
use std::path::Path;

use serde::{Serialize, Serializer};

use crate::analysis;
use crate::diagnostic::{Diagnostic, Result};
use crate::report::table::{aligned, footing, heading, parameter_rows};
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

impl Summary {
    /// Reads a run's summary. It compiles nothing, so data that have changed since are only warned of.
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
        Self { contents: run.summary.clone(), diagnostics: diagnostics.collect() }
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
        write!(formatter, "{}: {}\n\n{rows}\n\n{}", summary.model, heading(summary), footing(summary).join("\n"))
    }
}
