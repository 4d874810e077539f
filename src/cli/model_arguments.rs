//! The arguments that every command with a model shares.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Output;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::{Model, Overrides, number};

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
    pub fn overrides(&self) -> Overrides {
        let data = self.data.iter().map(|(name, file)| (name.clone(), PathBuf::from(file)));
        Overrides { data: data.collect(), set: self.set.clone() }
    }

    /// Compiles the model, and shows its warnings and notes.
    pub fn compile(&self, path: &Path, output: &Output) -> Result<Model> {
        let model = Model::load(path, &self.overrides())?;
        output.tell_all(&model.notes());
        Ok(model)
    }
}

#[derive(Args)]
pub(super) struct PointArguments {
    /// The value of every parameter
    #[arg(long, value_name = "NAME=VALUE,...", value_delimiter = ',', value_parser = named_number)]
    pub at: Vec<(String, f64)>,
}

impl PointArguments {
    /// Warns of each value that its prior rules out.
    pub fn point(&self, model: &Model, output: &Output) -> Result<Vec<f64>> {
        let point = model.point(&self.at).map_err(|error| error.hint("give them as `--at NAME=VALUE,NAME=VALUE`"))?;
        for (parameter, &value) in model.parameters.iter().zip(&point) {
            let (lower, upper) = parameter.prior.support();
            if value < lower || value > upper {
                let message = format!("the prior of `{}` rules out {}", parameter.name, number(value));
                let hint = format!("it allows {} to {}", number(lower), number(upper));
                output.tell(&Diagnostic::warning(message).at(&parameter.span).hint(hint));
            }
        }
        Ok(point)
    }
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
