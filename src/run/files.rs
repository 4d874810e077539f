//! The files of a run.

use std::fs;
use std::path::Path;

use crate::diagnostic::{Diagnostic, Result};

pub(super) const RECORD: &str = "run.yaml";
pub(super) const DRAWS: &str = "draws.csv";
pub(super) const SUMMARY: &str = "summary.json";
pub(super) const CHECKPOINT: &str = "checkpoint.json";

pub(super) fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).map_err(|error| Diagnostic::input(format!("cannot read `{}`: {error}", path.display())))
}

pub(crate) fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path)
        .map_err(|error| Diagnostic::failure(format!("cannot create `{}`: {error}", path.display())))
}
