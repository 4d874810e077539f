//! A run with its model compiled again, and the files of layers that commands make from one.

use std::path::{Path, PathBuf};

use super::Output;
use crate::analysis::Posterior;
use crate::data::{Layer, geotiff_bytes, netcdf_bytes, write_cells_csv};
use crate::diagnostic::{Diagnostic, Result, Severity};
use crate::domain::Domain;
use crate::inference::Draws;
use crate::law::Likelihood;
use crate::model::Model;
use crate::run::{Run, create_folder, replace_file};

pub(super) struct Fitted {
    pub run: Run,
    pub model: Model,
    pub likelihood: Likelihood,
    pub draws: Draws,
}

impl Fitted {
    pub fn open(folder: &Path, output: &Output) -> Result<Self> {
        let run = Run::open(folder)?;
        let (model, warnings) = run.model()?;
        output.tell_all(&warnings);
        model.notes().iter().filter(|note| note.severity() == Severity::Warning).for_each(|doubt| output.tell(doubt));
        if run.summary.complete && !run.summary.converged {
            output.tell(&Diagnostic::warning("this fit has not converged, so what follows from it is unreliable"));
        }
        Ok(Self { likelihood: Likelihood::plan(model.dynamics.clone())?, draws: run.draws()?, model, run })
    }

    pub fn posterior(&self) -> Posterior<'_> {
        Posterior::new(&self.likelihood, &self.draws, self.run.record.settings.seed)
    }
}

/// A file in each format that suits the domain.
pub(super) fn layer_files(folder: &Path, stem: &str, domain: &Domain) -> Vec<PathBuf> {
    let endings: &[&str] = match domain.as_grid() {
        Some(grid) if grid.is_line => &["csv", "nc"],
        Some(_) => &["csv", "nc", "tif"],
        None => &["csv"],
    };
    endings.iter().map(|ending| folder.join(format!("{stem}.{ending}"))).collect()
}

/// Writes in the format of the file's ending.
pub(super) fn write_layers(path: &Path, domain: &Domain, layers: &[Layer]) -> Result<()> {
    let bytes = match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "csv" => None,
        "nc" => Some(netcdf_bytes(domain, layers)?),
        "tif" | "tiff" => Some(geotiff_bytes(domain, layers)?),
        _ => return Err(Diagnostic::input(format!("`{}` should end in `.csv`, `.nc` or `.tif`", path.display()))),
    };
    path.parent().map_or(Ok(()), create_folder)?;
    replace_file(path, |out| match &bytes {
        Some(bytes) => out.write_all(bytes),
        None => write_cells_csv(out, domain, layers),
    })
}
