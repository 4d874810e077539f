//! The arguments that every command with a model shares.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use crate::{ModelSource, Overrides, Result, read_point};

#[derive(Args)]
pub(super) struct OverrideArguments {
    /// Read a data set from another file
    #[arg(long, value_name = "NAME=FILE", value_parser = assignment, display_order = 800)]
    data: Vec<(String, String)>,
    /// Replace a `let`, or pin a parameter
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment, display_order = 801)]
    set: Vec<(String, String)>,
}

impl OverrideArguments {
    pub fn is_empty(&self) -> bool {
        self.data.is_empty() && self.set.is_empty()
    }

    pub fn changes(&self) -> Overrides {
        let swapped = self.data.iter().fold(Overrides::new(), |all, (name, file)| all.data(name, file));
        self.set.iter().fold(swapped, |all, (name, value)| all.set(name, value))
    }

    /// The model in this file, with the changes.
    pub fn source(&self, path: &Path) -> ModelSource {
        ModelSource::file(path).with(self.changes())
    }
}

#[derive(Args)]
pub(super) struct PointArguments {
    /// The value of every parameter
    #[arg(long, value_name = "NAME=VALUE,...", value_delimiter = ',', value_parser = named_number)]
    at: Vec<(String, f64)>,
    /// The same, from a JSON object of names and values
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    at_file: Option<PathBuf>,
}

impl PointArguments {
    /// Those of `--at` replace the file's.
    pub fn values(&self) -> Result<Vec<(String, f64)>> {
        let mut values = self.at_file.as_ref().map_or(Ok(Vec::new()), read_point)?;
        values.retain(|(name, _)| self.at.iter().all(|(given, _)| given != name));
        Ok([values, self.at.clone()].concat())
    }
}

pub(super) fn borrowed(values: &[(String, f64)]) -> Vec<(&str, f64)> {
    values.iter().map(|(name, value)| (name.as_str(), *value)).collect()
}

fn assignment(text: &str) -> std::result::Result<(String, String), String> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => Ok((name.to_owned(), value.to_owned())),
        _ => Err("write a name, then `=`, then its value, without spaces".to_owned()),
    }
}

fn named_number(text: &str) -> std::result::Result<(String, f64), String> {
    let (name, value) = assignment(text)?;
    match value.replace('−', "-").parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((name, number)),
        _ => Err(format!("`{value}` is not a finite number")),
    }
}
