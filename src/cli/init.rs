//! `oumodel init`

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde_json::json;

use super::output::Output;
use crate::{Diagnostic, Result};

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../models/demo/", $name)))),*] };
}

const DEMO: [(&str, &str); 5] = embedded!("model.ou", "no-wind.ou", "dust.csv", "quarries.csv", "towns.csv");

const EXAMPLES: &str = "\
Examples:
  oumodel init demo
  oumodel run demo/model.ou";

/// Write a working example to edit
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The folder to write in; it is made if need be, and no file in it is overwritten
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
}

pub(super) fn run(Arguments { folder }: &Arguments, output: &Output) -> Result<ExitCode> {
    let paths = DEMO.map(|(name, _)| folder.join(name));
    let in_the_way = paths.iter().find(|path| path.symlink_metadata().is_ok());
    if let Some(path) = in_the_way.or(folder.is_file().then_some(folder)) {
        return Err(Diagnostic::input(format!("`{}` exists already, so nothing was written", path.display()))
            .hint("name a new folder"));
    }
    let failed = |path: &PathBuf, error| Diagnostic::failure(format!("cannot write `{}`: {error}", path.display()));
    fs::create_dir_all(folder).map_err(|error| failed(folder, error))?;
    for (path, (_, text)) in paths.iter().zip(DEMO) {
        File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| failed(path, error))?;
    }
    let files = paths.map(|path| path.display().to_string());
    let [model, variant, ..] = &files;
    output.result(&json!({ "model": model, "files": files }), || {
        format!(
            "Wrote {model}, a variant of it, and their simulated data. Try:\n\n  \
             oumodel check {model}\n  oumodel run {model}\n  oumodel compare {model} {variant}"
        )
    })?;
    Ok(ExitCode::SUCCESS)
}
