//! A run's folder on disk.

mod draws;
mod files;
mod folder;
mod record;
mod replace;
mod stored;

pub(crate) use files::create_folder;
pub(crate) use folder::Folder;
pub(crate) use replace::replace_file;
pub(crate) use stored::StoredRun;
