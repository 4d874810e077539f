//! Writing over a file without harm to it, to its links or to its permissions.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::diagnostic::{Diagnostic, Result};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Writes a file so that it is at every moment either the old one or the whole new one. A file with several hard
/// links is the exception: the whole new one is copied into it, as a rename would part it from its other names.
pub(crate) fn replace_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let fill = |file: File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out)?;
        out.into_inner().map_err(io::IntoInnerError::into_error)
    };
    let outcome = destination(path).and_then(|destination| match destination {
        Some(target) => replace(&target, fill),
        None => fill(File::options().append(true).open(path)?).map(drop),
    });
    outcome.map_err(|error| Diagnostic::failure(format!("cannot write `{}`: {error}", path.display())))
}

/// Where the symbolic links end, whether or not a file is there. `None` for what can be written but not replaced:
/// a device, a pipe, or a file that is open already, as behind /dev/stdout.
fn destination(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let folder = path.parent().unwrap_or(Path::new(""));
        let is_open =
            folder.canonicalize().is_ok_and(|folder| folder.starts_with("/proc") || folder == Path::new("/dev/fd"));
        if is_open || path.metadata().is_ok_and(|about| !about.is_file()) {
            return Ok(None);
        }
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) => return Ok(Some(path)),
        }
    }
    Err(io::Error::other("its symbolic links go round in a circle"))
}

fn replace(target: &Path, fill: impl FnOnce(File) -> io::Result<File>) -> io::Result<()> {
    let partial = target.with_added_extension(format!("{}.partial", std::process::id()));
    let old = target.metadata().ok();
    let attempt = || {
        let file = File::create(&partial)?;
        old.iter().for_each(|old| inherit(&file, old));
        fill(file)?.sync_data()?;
        if !old.as_ref().is_some_and(has_other_names) {
            return fs::rename(&partial, target);
        }
        let (mut whole, mut file) = (File::open(&partial)?, File::create(target)?);
        io::copy(&mut whole, &mut file)?;
        file.sync_data()?;
        fs::remove_file(&partial)
    };
    attempt().inspect_err(|_| _ = fs::remove_file(&partial))
}

/// As far as the user and the file system allow: only root can give a file away, and some disks have no modes.
fn inherit(file: &File, old: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        _ = fchown(file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(file, None, Some(old.gid())));
    }
    _ = file.set_permissions(old.permissions());
}

#[cfg(unix)]
fn has_other_names(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &Metadata) -> bool {
    false
}
