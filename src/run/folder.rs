//! Writing a run: claiming its folder, checkpoints, and the results.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::files::{CHECKPOINT, DRAWS, RECORD, SUMMARY, create_folder, read};
use super::record::{CopyRecord, PROGRAM, Record};
use super::{draws, replace_file};
use crate::analysis::{Fit, Settings, State};
use crate::data::write_yaml;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;

const LOCK: &str = ".lock";

/// What `--force` deletes besides the record: all that commands write into a run. Anything else may be the user's.
const OWN_FILES: [&str; 15] = [
    DRAWS,
    SUMMARY,
    CHECKPOINT,
    "report.html",
    "report-scenarios.json",
    "posterior.nc",
    "predictions.csv",
    "fields.csv",
    "fields.nc",
    "fields.tif",
    "scenarios/scenarios.csv",
    "scenarios/regions.csv",
    "scenarios/changes.csv",
    "scenarios/changes.nc",
    "scenarios/changes.tif",
];

/// A folder that no other run can use until this is dropped, or the process ends.
pub(crate) struct Folder {
    path: PathBuf,
    lock: File,
    /// A note if the file system has no locks, so that other runs are not kept out after all.
    pub unlocked: Option<Diagnostic>,
}

impl Drop for Folder {
    /// Closing the file is not enough: a child that another thread has just forked holds it too.
    fn drop(&mut self) {
        _ = self.lock.unlock();
    }
}

fn cannot(what: &str, path: &Path) -> impl Fn(io::Error) -> Diagnostic {
    move |error| Diagnostic::failure(format!("cannot {what} `{}`: {error}", path.display()))
}

impl Folder {
    pub fn claim(path: &Path) -> Result<Self> {
        if path.exists() && !path.is_dir() {
            return Err(Diagnostic::input(format!("`{}` is a file, but a run needs a folder", path.display())));
        }
        create_folder(path)?;
        let lock = File::options().create(true).append(true).open(path.join(LOCK)).map_err(cannot("write in", path))?;
        let outcome = lock.try_lock();
        Self::locked(path, lock, outcome)
    }

    fn locked(path: &Path, lock: File, outcome: std::result::Result<(), TryLockError>) -> Result<Self> {
        let folder = |unlocked| Self { path: path.to_owned(), lock, unlocked };
        match outcome {
            Ok(()) => Ok(folder(None)),
            // The file systems of some clusters have no locks, and each says so with another error.
            Err(TryLockError::Error(error)) => Ok(folder(Some(
                Diagnostic::note(format!("`{}` cannot be locked, so the run goes on without: {error}", path.display()))
                    .hint("start no other run in this folder meanwhile"),
            ))),
            Err(TryLockError::WouldBlock) => {
                let message = format!("`{}` is in use by another run", path.display());
                Err(Diagnostic::input(message).hint("wait for it, or choose another folder with `--out`"))
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The record of the run that is here, if there is one.
    pub fn earlier(&self) -> Result<Option<Record>> {
        self.path.join(RECORD).exists().then(|| Record::read(&self.path)).transpose()
    }

    fn entries(&self) -> Result<Vec<PathBuf>> {
        let names =
            fs::read_dir(&self.path).and_then(|entries| entries.map(|entry| Ok(entry?.file_name().into())).collect());
        let mut names: Vec<PathBuf> = names.map_err(cannot("list", &self.path))?;
        names.retain(|name| name != Path::new(LOCK));
        // The record goes last, so that what an interruption leaves behind is still known for a run.
        names.sort_by_key(|name| (name == Path::new(RECORD), name.clone()));
        Ok(names)
    }

    /// Starts a new run. An earlier one is deleted if `force`, and otherwise moved to the folder that is given back.
    pub fn begin(&self, model: &Model, settings: &Settings, force: bool) -> Result<Option<PathBuf>> {
        let mut record = Record::new(model, settings, &self.path)?;
        let inputs = model.files.iter().map(|file| &file.path).chain(model.data_files.iter().map(|file| &file.path));
        let inputs: Vec<PathBuf> = inputs.filter_map(|path| path.canonicalize().ok()).collect();
        let is_input = |name: &PathBuf| {
            self.path.join(name).canonicalize().is_ok_and(|path| inputs.iter().any(|input| input.starts_with(&path)))
        };
        let (mut own, mut moved_to) = (self.entries()?, None);
        if is_run(&self.path) {
            // A record that cannot be read is still a run's, and nothing of it is lost by moving it.
            let (others, copies) =
                Record::read(&self.path).map(|earlier| (earlier.other_files, earlier.copies)).unwrap_or_default();
            own.retain(|name| !others.contains(name) && !is_input(name) && !is_run(&self.path.join(name)));
            moved_to = if force { self.delete(&own, &copies).map(|()| None)? } else { Some(self.move_aside(&own)?) };
        }
        record.other_files = self.entries()?;
        let copies = record.copies.iter().map(CopyRecord::file);
        let mut needed =
            [RECORD, DRAWS, SUMMARY, CHECKPOINT, "report.html"].map(String::from).into_iter().chain(copies);
        if let Some(name) = needed.find(|name| self.path.join(name).exists()) {
            let message = format!("`{}` is no run, yet has a `{name}` that a run would overwrite", self.path.display());
            return Err(Diagnostic::input(message).hint("choose another folder with `--out`"));
        }
        let text = write_yaml(&record)?;
        replace_file(&self.path.join(RECORD), |out| out.write_all(text.as_bytes()))?;
        self.keep_copies(&record, model).map(|()| moved_to)
    }

    /// Writes those of the data in memory that the folder lacks.
    fn keep_copies(&self, record: &Record, model: &Model) -> Result<()> {
        for (copy, held) in record.copies.iter().zip(&model.overrides.held) {
            let path = self.path.join(copy.file());
            if !path.exists() {
                replace_file(&path, |out| out.write_all(&held.bytes))?;
            }
        }
        Ok(())
    }

    /// Deletes the run's own files among, or within, the entries `names`.
    fn delete(&self, names: &[PathBuf], copies: &[CopyRecord]) -> Result<()> {
        let copies: Vec<_> = copies.iter().map(CopyRecord::file).collect();
        let own = OWN_FILES.into_iter().chain(copies.iter().map(String::as_str)).chain([RECORD]).map(Path::new);
        for file in own.filter(|file| names.iter().any(|name| file.starts_with(name))) {
            let path = self.path.join(file);
            if path.is_file() {
                fs::remove_file(&path).map_err(cannot("delete", &path))?;
                if let Some(inner) = path.parent().filter(|_| file.components().count() > 1) {
                    // This fails, as it should, while anything is left inside.
                    _ = fs::remove_dir(inner);
                }
            }
        }
        Ok(())
    }

    fn move_aside(&self, names: &[PathBuf]) -> Result<PathBuf> {
        let named = if self.path.file_name().is_some() {
            Ok(self.path.components().collect())
        } else {
            self.path.canonicalize()
        };
        let named: PathBuf = named.map_err(cannot("find", &self.path))?;
        let mut number = 0;
        let aside = loop {
            number += 1;
            let mut aside = named.clone().into_os_string();
            aside.push(format!(".{number}"));
            match fs::create_dir(&aside) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                created => break created.map(|()| PathBuf::from(&aside)).map_err(cannot("create", aside.as_ref()))?,
            }
        };
        for name in names {
            fs::rename(self.path.join(name), aside.join(name)).map_err(cannot("move", &self.path.join(name)))?;
        }
        Ok(aside)
    }

    /// The saved state of the run that is here, which must be of this very model. `None` means: from the start.
    pub fn resume(&self, earlier: &Record, model: &Model, settings: &Settings) -> Result<Option<State>> {
        let record = Record::new(model, settings, &self.path)?;
        if let Some(difference) = earlier.difference(&record) {
            let message = format!("cannot resume the run in `{}`: {difference}", self.path.display());
            return Err(Diagnostic::input(message).hint("undo the change, or run afresh without `--resume`"));
        }
        self.keep_copies(&record, model)?;
        let path = self.path.join(CHECKPOINT);
        // Another release may sample differently, and half of each would be neither.
        if !path.exists() || earlier.program_version != PROGRAM {
            return Ok(None);
        }
        serde_json::from_str(&read(&path)?).map(Some).map_err(|error| {
            Diagnostic::input(format!("`{}` is damaged: {error}", path.display()))
                .hint("delete it, and `--resume` starts the same run from its beginning")
        })
    }

    pub fn save_checkpoint(&self, state: &State) -> Result<()> {
        replace_file(&self.path.join(CHECKPOINT), |out| Ok(serde_json::to_writer(out, state)?))
    }

    /// The summary is written last: it says whether the run is complete.
    pub fn save(&self, names: &[String], fit: &Fit) -> Result<()> {
        replace_file(&self.path.join(DRAWS), |out| draws::write(out, names, &fit.draws))?;
        replace_file(&self.path.join(SUMMARY), |out| {
            serde_json::to_writer_pretty(&mut *out, &fit.summary)?;
            writeln!(out)
        })?;
        let checkpoint = self.path.join(CHECKPOINT);
        if fit.summary.complete && checkpoint.exists() {
            fs::remove_file(&checkpoint).map_err(cannot("delete", &checkpoint))?;
        }
        Ok(())
    }
}

/// People call their own files `run.yaml` too, such as one for `--config`.
fn is_run(folder: &Path) -> bool {
    let path = folder.join(RECORD);
    path.is_file() && read(&path).is_ok_and(|text| text.lines().any(|line| line.starts_with("format_version:")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_system_without_locks_draws_a_note() {
        let unsupported = Err(TryLockError::Error(io::ErrorKind::Unsupported.into()));
        let folder = Folder::locked(Path::new("run"), tempfile::tempfile().unwrap(), unsupported).unwrap();
        assert!(folder.unlocked.as_ref().unwrap().message().contains("cannot be locked"));
    }

    #[test]
    fn a_folder_is_free_when_dropped_though_its_lock_file_is_still_open() {
        let place = tempfile::tempdir().unwrap();
        let folder = Folder::claim(place.path()).unwrap();
        let _inherited = folder.lock.try_clone().unwrap();
        assert!(Folder::claim(place.path()).is_err());
        drop(folder);
        assert!(Folder::claim(place.path()).is_ok());
    }
}
