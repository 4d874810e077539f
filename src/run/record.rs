//! `run.yaml`: all that is needed to compile a run's model again, and to tell whether its data have changed.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::files::{RECORD, read};
use crate::analysis::Settings;
use crate::data::parse_yaml;
use crate::diagnostic::{Diagnostic, Result, Source};
use crate::model::{DataFile, HeldData, Model, ModelFile, Overrides};

/// The version of the folder's format. A later release must still open every earlier one.
const FORMAT: u32 = 1;

pub(super) const PROGRAM: &str = env!("CARGO_PKG_VERSION");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    format_version: u32,
    pub(super) program_version: String,
    pub settings: Settings,
    /// Where the run was written, so that its data are found after a project has moved.
    folder: PathBuf,
    pub(super) model: Vec<ModelFile>,
    pub(super) overrides: Overrides,
    pub(super) data: Vec<DataRecord>,
    /// The data that were in memory, of which the folder has copies.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) copies: Vec<CopyRecord>,
    /// Whether `data` lists sidecars. If not, there is no telling whether one is new.
    #[serde(default)]
    lists_sidecars: bool,
    /// What was in the folder before, and so is not the run's to move.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) other_files: Vec<PathBuf>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct DataRecord {
    name: String,
    path: PathBuf,
    /// `None` for a file that the fit did not need and that could not be read.
    sha256: Option<String>,
    /// Whether the likelihood depends on it.
    pub used: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct CopyRecord {
    name: String,
    label: PathBuf,
    sha256: String,
}

impl CopyRecord {
    fn new(held: &HeldData) -> Self {
        Self { name: held.name.clone(), label: held.label.clone(), sha256: hexadecimal(&Sha256::digest(&held.bytes)) }
    }

    /// Its name in the folder, which it cannot lead out of whatever the record says.
    pub fn file(&self) -> String {
        let ending = self.label.extension().unwrap_or("bin".as_ref()).to_string_lossy();
        let plain = |text: &str| text.replace(|letter: char| !letter.is_alphanumeric() && letter != '_', "-");
        format!("data-{}.{}", plain(&self.name), plain(&ending))
    }

    fn read(&self, folder: &Path) -> Result<HeldData> {
        let (name, path) = (&self.name, folder.join(self.file()));
        // The checksum comes first, as it refuses what is no regular file.
        let file = DataRecord { name: name.clone(), path, sha256: Some(self.sha256.clone()), used: true };
        if let Some(change) = file.change() {
            return Err(Diagnostic::input(change).hint("restore the file, or run the model again"));
        }
        let bytes = std::fs::read(&file.path)
            .map_err(|error| Diagnostic::input(format!("cannot read `{}`: {error}", file.path.display())))?;
        Ok(HeldData { name: name.clone(), label: self.label.clone(), bytes: bytes.into() })
    }
}

impl DataRecord {
    /// What has happened to the file since.
    pub fn change(&self) -> Option<String> {
        let (name, path, then) = (&self.name, self.path.display(), self.sha256.as_ref()?);
        match checksum(&self.path) {
            Ok(now) if now == *then => None,
            Ok(_) => Some(format!("the data `{name}` have changed since the run: `{path}` has another checksum")),
            Err(error) => Some(format!("the data `{name}` of the run can no longer be read: `{path}`: {error}")),
        }
    }
}

impl Record {
    pub(super) fn new(model: &Model, settings: &Settings, folder: &Path) -> Result<Self> {
        let describe = |file: &DataFile| {
            let sha256 = match checksum(&file.path) {
                Err(error) if file.used => {
                    return Err(Diagnostic::input(format!("cannot read `{}`: {error}", file.path.display())));
                }
                sum => sum.ok(),
            };
            Ok(DataRecord { name: file.name.clone(), path: resolved(&file.path), sha256, used: file.used })
        };
        let swaps = model.overrides.data.iter().map(|(name, path)| (name.clone(), resolved(path)));
        Ok(Self {
            format_version: FORMAT,
            program_version: PROGRAM.to_owned(),
            settings: settings.clone(),
            folder: resolved(folder),
            model: model
                .files
                .iter()
                .map(|file| ModelFile { path: resolved(&file.path), text: file.text.clone() })
                .collect(),
            overrides: Overrides { data: swaps.collect(), set: model.overrides.set.clone(), held: Vec::new() },
            copies: model.overrides.held.iter().map(CopyRecord::new).collect(),
            data: model.data_files.iter().map(describe).collect::<Result<_>>()?,
            lists_sidecars: true,
            other_files: Vec::new(),
        })
    }

    pub(super) fn read(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format_version: u32,
        }
        let path = folder.join(RECORD);
        if !path.is_file() {
            return Err(Diagnostic::input(format!("`{}` is not a run: it has no {}", folder.display(), RECORD))
                .hint("`oumodel run MODEL` writes one, by default to `runs/` and the model's name"));
        }
        let source = Arc::new(Source { name: path.display().to_string(), text: read(&path)? });
        let Version { format_version } = parse_yaml(&source)?;
        if format_version != FORMAT {
            return Err(Diagnostic::input(format!(
                "`{}` has format version {format_version}, and this oumodel reads up to version {FORMAT}",
                folder.display()
            ))
            .hint("use the release that wrote it, or a later one"));
        }
        Ok(parse_yaml::<Self>(&source)?.followed_to(&resolved(folder)))
    }

    /// The overrides, with the data that were in memory read back from the run's folder.
    pub(super) fn overrides_in(&self, folder: &Path) -> Result<Overrides> {
        let held = self.copies.iter().map(|copy| copy.read(folder)).collect::<Result<_>>()?;
        Ok(Overrides { held, ..self.overrides.clone() })
    }

    /// If the run has moved and its data lie around it as they did, they moved with it.
    fn followed_to(self, folder: &Path) -> Self {
        if folder == self.folder {
            return self;
        }
        let shared =
            folder.components().rev().zip(self.folder.components().rev()).take_while(|(one, other)| one == other);
        let depths = (0..=shared.count().max(1) + 1)
            .filter_map(|up| self.folder.ancestors().nth(up).zip(folder.ancestors().nth(up)));
        let candidates = depths.map(|(old, new)| {
            let mut moved = self.clone();
            let models = moved.model.iter_mut().map(|file| &mut file.path);
            let swaps = moved.overrides.data.iter_mut().map(|(_, path)| path);
            for path in models.chain(swaps).chain(moved.data.iter_mut().map(|file| &mut file.path)) {
                *path = path.strip_prefix(old).map_or_else(|_| path.clone(), |rest| new.join(rest));
            }
            moved
        });
        let is_there = |record: &Self| record.data.iter().all(|file| !file.used || file.path.is_file());
        // The outermost first: in a copy of a project, the copies of the data are the ones that the user sees.
        candidates.collect::<Vec<_>>().into_iter().rev().find(is_there).unwrap_or(self)
    }

    /// Names a file that the model now reads and the run did not have, such as a projection put beside a grid.
    pub(super) fn addition(&self, model: &Model) -> Option<String> {
        let is_new = |file: &&DataFile| file.used && self.data.iter().all(|known| known.name != file.name);
        let file = model.data_files.iter().filter(|file| self.lists_sidecars || !file.is_sidecar).find(is_new)?;
        Some(format!("the data `{}` are new since the run: `{}`", file.name, file.path.display()))
    }

    /// Why `other` cannot carry on this run, if it cannot.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        let texts = |record: &Self| record.model.iter().map(|file| file.text.clone()).collect::<Vec<_>>();
        if texts(self) != texts(other) || self.overrides.set != other.overrides.set {
            return Some("the model or its `--set` values have changed".to_owned());
        }
        let lacks = |record: &Self, file: &DataRecord| {
            file.used && !record.data.iter().any(|own| own.name == file.name && own.sha256 == file.sha256)
        };
        if let Some(file) = self.data.iter().chain(&other.data).find(|file| lacks(self, file) || lacks(other, file)) {
            return Some(format!("the data `{}` have changed", file.name));
        }
        let keeps = |record: &Self, copy: &CopyRecord| {
            record.copies.iter().any(|own| own.name == copy.name && own.sha256 == copy.sha256)
        };
        if let Some(copy) =
            self.copies.iter().chain(&other.copies).find(|copy| !keeps(self, copy) || !keeps(other, copy))
        {
            return Some(format!("the data `{}` have changed", copy.name));
        }
        let [then, now] = [self, other].map(|record| serde_json::to_value(&record.settings).unwrap_or_default());
        let (name, value) = then.as_object()?.iter().find(|(name, value)| now[name] != **value)?;
        let value = if value.is_null() { "left to the sampler".to_owned() } else { value.to_string() };
        Some(format!("its `{name}` was {value}, and is now {}", now[name]))
    }
}

/// An absolute path with its folder resolved. A link in the last place stays: its own folder is where data are sought.
fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    match (absolute.parent().and_then(|parent| parent.canonicalize().ok()), absolute.components().next_back()) {
        (Some(parent), Some(Component::Normal(name))) => parent.join(name),
        _ => absolute.canonicalize().unwrap_or(absolute),
    }
}

fn hexadecimal(digest: &[u8]) -> String {
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn checksum(path: &Path) -> io::Result<String> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let (mut file, mut hasher, mut buffer) = (File::open(path)?, Sha256::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hexadecimal(&hasher.finalize())),
            count => hasher.update(&buffer[..count]),
        }
    }
}
