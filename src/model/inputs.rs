//! The domain and its data, of which each file is read when it is first needed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Field;
use super::datasets::{Contents, DataKind, DataSet, named};
use super::geometry::{self, Geometry};
use super::program::Program;
use super::scope::Scope;
use super::sources::{Overrides, Sources, absolute};
use crate::data;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;

/// A file that the model names.
#[derive(Clone, Debug)]
pub(crate) struct DataFile {
    /// The data set's name, or `NAME projection`, `NAME .msk` and the like, `domain edges` or `domain nodes`.
    pub name: String,
    /// Absolute.
    pub path: PathBuf,
    /// The likelihood depends on it. A file that is not used has not been opened, and may not exist.
    pub used: bool,
    /// It is read because it lies beside another, and is no ASCII grid's projection.
    pub is_sidecar: bool,
}

/// The domain, and the data sets on it.
pub(crate) struct Inputs {
    pub domain: Arc<Domain>,
    /// In the order of declaration.
    pub sets: Vec<DataSet>,
    geometry: Arc<Geometry>,
    /// About the files that shaped the domain.
    domain_notes: Vec<Diagnostic>,
}

impl Inputs {
    /// Compiles the `domain` and the `data` of a model, and ignores the rest.
    pub fn load(sources: Sources, overrides: &Overrides) -> Result<Self> {
        let program = Program::load(sources, overrides)?;
        let scope = Scope::new(&program, geometry::space(&program)?, &[], 0)?;
        let sets = DataSet::check_all(&scope)?;
        Self::open(Geometry::check(&scope, &sets)?, sets)
    }

    pub(super) fn open(geometry: Geometry, sets: Vec<DataSet>) -> Result<Self> {
        let (domain, domain_notes) = geometry.build(&sets)?;
        Ok(Self { domain: Arc::new(domain), sets, geometry: Arc::new(geometry), domain_notes })
    }

    /// With the same domain, and the same contents in the data sets that do not vary.
    pub(super) fn for_another_repeat(&self, mut sets: Vec<DataSet>, varies: impl Fn(&str) -> bool) -> Self {
        for (set, known) in sets.iter_mut().zip(&self.sets).filter(|(set, _)| !varies(&set.name)) {
            (set.contents, set.on_cells) = (known.contents.clone(), known.on_cells.clone());
        }
        Self { domain: self.domain.clone(), sets, geometry: self.geometry.clone(), domain_notes: Vec::new() }
    }

    /// The error for an unknown name suggests the known ones.
    pub fn set(&self, name: &str) -> Result<&DataSet> {
        named(&self.sets, name)
    }

    /// Reads the file, the first time.
    pub fn contents(&self, name: &str) -> Result<&Contents> {
        let set = self.set(name)?;
        let read = || match set.kind {
            DataKind::Field => data::read_field(&set.request, &self.domain).map(Contents::Field),
            DataKind::Points => data::read_points(&set.request, &self.domain).map(Contents::Points),
            DataKind::Shapes => data::read_shapes(&set.request)?.on(&self.domain).map(Contents::Shapes),
            DataKind::Number => data::read_number(&set.request).map(Contents::Number),
        };
        set.contents.get_or_init(read).as_ref().map_err(|error| set.blame(error.clone()))
    }

    /// The data set as expressions see it: one value a cell, NaN where missing, and points as amount over volume.
    pub fn on_cells(&self, name: &str) -> Result<Arc<Field>> {
        let set = self.set(name)?;
        if let Some(field) = set.on_cells.get() {
            return Ok(field.clone());
        }
        let values = match self.contents(name)? {
            Contents::Field(field) => field.values.clone(),
            Contents::Points(points) => points.density(&self.domain),
            Contents::Number(number) => vec![number.value; self.domain.cell_count()],
            Contents::Shapes(_) => {
                let error = Diagnostic::input(format!("`{name}` holds shapes, which have no values")).at(&set.span);
                return Err(error.hint("name `field` or `points` data"));
            }
        };
        Ok(set.on_cells.get_or_init(|| Arc::new(Field { name: name.to_owned(), values })).clone())
    }

    /// The warnings and notes about the domain, and the data sets that have been read so far.
    pub fn notes(&self) -> Vec<Diagnostic> {
        let read = self.sets.iter().filter_map(|set| Some((set, set.contents.get()?.as_ref().ok()?)));
        let of_sets = read.flat_map(|(set, it)| it.summary().notes.iter().map(|note| note.clone().at(&set.span)));
        let is_new = |note: &Diagnostic| self.domain_notes.iter().all(|known| known.message() != note.message());
        let distortion = self.domain.distortion().map(|warning| warning.at(&self.geometry.span));
        distortion.into_iter().chain(self.domain_notes.iter().cloned()).chain(of_sets.filter(is_new)).collect()
    }

    /// Every file on disk, with those that have been read so far marked as used.
    pub(super) fn files(&self) -> Vec<DataFile> {
        let file = |name: &str, path: &Path, used| DataFile {
            name: name.to_owned(),
            path: absolute(path),
            used,
            is_sidecar: false,
        };
        let is_used = |set: &DataSet| set.contents.get().is_some() || self.geometry.data_set() == Some(&set.name);
        let of_domain =
            self.geometry.files().into_iter().filter_map(|(name, table)| Some(file(name, table.on_disk()?, true)));
        let of_sets = self.sets.iter().filter_map(|set| Some(file(&set.name, set.request.on_disk()?, is_used(set))));
        let projection = |set: &DataSet| {
            Some(file(&format!("{} projection", set.name), &data::projection_file(&set.request)?, is_used(set)))
        };
        let sidecars = self.sets.iter().flat_map(|set| {
            set.request.sidecars().into_iter().map(move |(ending, path)| DataFile {
                is_sidecar: true,
                ..file(&format!("{} .{ending}", set.name), &path, is_used(set))
            })
        });
        of_domain.chain(of_sets).chain(self.sets.iter().filter_map(projection)).chain(sidecars).collect()
    }
}
