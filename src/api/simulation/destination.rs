//! Where simulated data go. They never destroy a file that the model reads, unless that is asked for.

use std::fs;
use std::path::{Path, PathBuf};

use crate::api::Monitor;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::{DataKind, Model};
use crate::run::{create_folder, replace_file};

/// A file for each `observe`.
pub(super) fn paths(out: &Path, model: &Model) -> Result<Vec<PathBuf>> {
    let mut observations = Vec::from_iter(&model.dynamics.observations);
    let mut met = std::collections::HashSet::new();
    observations.retain(|observation| met.insert(&observation.data));
    let paths = if observations.len() == 1 && !out.is_dir() {
        vec![out.to_owned()]
    } else if out.is_dir() || (out.extension().is_none() && !out.exists()) {
        observations.iter().map(|observation| out.join(format!("{}.csv", observation.data))).collect()
    } else {
        return Err(need_a_file_each(observations.len()));
    };
    for (observation, path) in observations.iter().zip(&paths) {
        // A table of points is written with all its columns, so it still serves the data sets that share it.
        let keeps_columns = |file: &Path| {
            model.inputs.set(&observation.data).is_ok_and(|set| {
                set.kind == DataKind::Points && set.request.on_disk().is_some_and(|own| is_same(own, file))
            })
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

pub(super) fn need_a_file_each(data_sets: usize) -> Diagnostic {
    Diagnostic::input(format!("the model observes {data_sets} data sets, which need a file each"))
        .hint("name a folder, as in `--out simulated`; it gets NAME.csv for each")
}

fn is_same(first: &Path, second: &Path) -> bool {
    first.canonicalize().is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}

pub(super) fn write(path: &Path, contents: &[u8], model: &Model, force: bool, monitor: &dyn Monitor) -> Result<()> {
    let failed = |path: &Path, error| Diagnostic::failure(format!("cannot write `{}`: {error}", path.display()));
    if !force && model.data_files.iter().any(|file| is_same(&file.path, path)) {
        let mut copies = (1_u64..).map(|number| path.with_added_extension(number.to_string()));
        let copy = copies.find(|copy| copy.symlink_metadata().is_err()).unwrap_or_default();
        fs::copy(path, &copy).map_err(|error| failed(&copy, error))?;
        monitor.tell([&Diagnostic::note(format!("the earlier `{}` is kept as `{}`", path.display(), copy.display()))]);
    }
    path.parent().map_or(Ok(()), create_folder)?;
    replace_file(path, |out| out.write_all(contents))
}
