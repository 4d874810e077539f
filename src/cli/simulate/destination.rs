//! Where simulated data go. They never destroy a file that the model reads, unless that is asked for.

use std::fs;
use std::path::{Path, PathBuf};

use super::Output;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::{DataKind, Model};
use crate::run::{create_folder, replace_file};

/// A file for each `observe`, or none for standard output.
pub(super) fn paths(out: Option<&Path>, model: &Model, json: bool) -> Result<Vec<PathBuf>> {
    let observations = &model.dynamics.observations;
    let paths = match out {
        None if observations.len() == 1 || json => Vec::new(),
        Some(file) if observations.len() == 1 && !file.is_dir() => vec![file.to_owned()],
        Some(folder) if folder.is_dir() || (folder.extension().is_none() && !folder.exists()) => {
            observations.iter().map(|observation| folder.join(format!("{}.csv", observation.data))).collect()
        }
        _ => {
            return Err(Diagnostic::input(format!(
                "the model observes {} data sets, which need a file each",
                observations.len()
            ))
            .hint("name a folder, as in `--out simulated`; it gets NAME.csv for each"));
        }
    };
    for (observation, path) in observations.iter().zip(&paths) {
        // A table of points is written with all its columns, so it still serves the data sets that share it.
        let keeps_columns = |file: &Path| {
            model
                .inputs
                .set(&observation.data)
                .is_ok_and(|set| set.kind == DataKind::Points && is_same(&set.request.path, file))
        };
        let others = model.data_files.iter().filter(|file| file.name != observation.data && !keeps_columns(&file.path));
        let mut inputs = others.map(|file| &file.path).chain(model.files.iter().map(|file| &file.path));
        if inputs.any(|input| is_same(input, path)) {
            return Err(Diagnostic::input(format!("`{}` holds other inputs of the model", path.display()))
                .hint(format!("write to a new file, and fit it with `--data {}=FILE`", observation.data)));
        }
    }
    Ok(paths)
}

fn is_same(first: &Path, second: &Path) -> bool {
    first.canonicalize().is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}

pub(super) fn write(path: &Path, contents: &[u8], model: &Model, force: bool, output: &Output) -> Result<()> {
    let failed = |path: &Path, error| Diagnostic::failure(format!("cannot write `{}`: {error}", path.display()));
    if !force && model.data_files.iter().any(|file| is_same(&file.path, path)) {
        let mut copies = (1_u64..).map(|number| path.with_added_extension(number.to_string()));
        let copy = copies.find(|copy| copy.symlink_metadata().is_err()).unwrap_or_default();
        fs::copy(path, &copy).map_err(|error| failed(&copy, error))?;
        output.tell(&Diagnostic::note(format!("the earlier `{}` is kept as `{}`", path.display(), copy.display())));
    }
    path.parent().map_or(Ok(()), create_folder)?;
    replace_file(path, |out| out.write_all(contents))
}
