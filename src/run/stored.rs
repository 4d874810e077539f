//! Reading a run that has results.

use std::path::{Path, PathBuf};

use super::draws;
use super::files::{DRAWS, SUMMARY, read};
use super::record::Record;
use crate::analysis::Summary;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;
use crate::model::{Model, Purpose, Sources};

pub(crate) struct StoredRun {
    pub folder: PathBuf,
    pub record: Record,
    pub summary: Summary,
}

impl StoredRun {
    pub fn open(folder: &Path) -> Result<Self> {
        let (record, path) = (Record::read(folder)?, folder.join(SUMMARY));
        if !path.exists() {
            return Err(Diagnostic::input(format!("the run in `{}` has no results yet", folder.display()))
                .hint("if it is not still going, `oumodel run` with `--resume` finishes it"));
        }
        let summary = serde_json::from_str(&read(&path)?).map_err(|error| {
            Diagnostic::input(format!("`{}` is damaged: {error}", path.display())).hint("run the model again")
        })?;
        Ok(Self { folder: folder.to_owned(), record, summary })
    }

    /// A warning for each data file that is no longer as it was.
    pub fn changes(&self) -> Vec<Diagnostic> {
        self.record.data.iter().filter_map(|file| file.change()).map(Diagnostic::warning).collect()
    }

    /// The model as it was fitted, and warnings to show. A change in data that the fit rests on is an error.
    pub fn model(&self) -> Result<(Model, Vec<Diagnostic>)> {
        let mut warnings = Vec::new();
        for (file, change) in self.record.data.iter().filter_map(|file| Some((file, file.change()?))) {
            if file.used {
                return Err(Diagnostic::input(change).hint("restore the file, or run the model again"));
            }
            warnings.push(Diagnostic::warning(change).hint("the fit did not use them, but weights and maps may"));
        }
        if !self.summary.complete {
            warnings.push(
                Diagnostic::warning("this run was interrupted").hint("`oumodel run` with `--resume` finishes it"),
            );
        }
        let overrides = self.record.overrides_in(&self.folder)?;
        let model = Model::compile(Sources::Stored(&self.record.model), &overrides, Purpose::Fit)?;
        if let Some(addition) = self.record.addition(&model) {
            return Err(Diagnostic::input(addition).hint("take the file away, or run the model again"));
        }
        if !model.dynamics.parameter_names.iter().eq(self.summary.parameters.iter().map(|(name, _)| name)) {
            let message = format!("the model and the summary in `{}` have different parameters", self.folder.display());
            return Err(Diagnostic::input(message).hint("run the model again"));
        }
        Ok((model, warnings))
    }

    /// For MAP, the maximum as the one draw.
    pub fn draws(&self) -> Result<Draws> {
        let names: Vec<String> = self.summary.parameters.iter().map(|(name, _)| name.clone()).collect();
        let (chains, length) = self.summary.sampling.map_or((1, 1), |sampling| (sampling.chains, sampling.draws));
        draws::read(&self.folder.join(DRAWS), &names, chains, length)
    }
}
