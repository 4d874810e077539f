//! Values on the cells of a domain.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::data::{self, geotiff_bytes, netcdf_bytes, write_cells_csv};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;
use crate::run::{create_folder, replace_file};

/// Named values on one domain. Its JSON is a row for each cell.
#[derive(Clone)]
pub struct Layers {
    /// In the order in which they are written.
    pub layers: Vec<Layer>,
    domain: Arc<Domain>,
}

/// One value for each cell.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Layer {
    /// The name of its column, variable or band.
    pub name: String,
    /// If the data gave one.
    pub units: Option<String>,
    /// NaN is missing.
    pub values: Vec<f64>,
}

impl Layers {
    pub(super) fn new(domain: &Arc<Domain>, layers: Vec<Layer>) -> Self {
        Self { layers, domain: domain.clone() }
    }

    /// The first layer of this name.
    pub fn get(&self, name: &str) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.name == name)
    }

    /// The cells' centres, of which as many parts count as there are [names](Layers::coordinate_names).
    pub fn centres(&self) -> &[[f64; 2]] {
        &self.domain.centres
    }

    /// Such as `lon` and `lat`. A line has one, and a graph may have none.
    pub fn coordinate_names(&self) -> &[&str] {
        self.domain.coordinate_names()
    }

    /// The nodes' ids, on a graph.
    pub fn ids(&self) -> Option<&[String]> {
        self.domain.as_graph().map(|graph| &graph.ids[..])
    }

    /// Writes a row for each cell.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        write_cells_csv(out, &self.domain, &self.borrowed().map_err(io::Error::other)?)
    }

    /// Writes a `.csv`, `.nc` or `.tif` file.
    ///
    /// # Errors
    /// The format does not suit the domain, or the file cannot be written.
    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "csv" => None,
            "nc" => Some(netcdf_bytes(&self.domain, &self.borrowed()?)?),
            "tif" | "tiff" => Some(geotiff_bytes(&self.domain, &self.borrowed()?)?),
            _ => return Err(Diagnostic::input(format!("`{}` should end in `.csv`, `.nc` or `.tif`", path.display()))),
        };
        path.parent().map_or(Ok(()), create_folder)?;
        replace_file(path, |out| match &bytes {
            Some(bytes) => out.write_all(bytes),
            None => self.write_csv(out),
        })
    }

    /// Writes a file in each format that suits the domain, named `stem` and its ending. Gives their paths.
    pub(super) fn save_all(&self, stem: &Path) -> Result<Vec<PathBuf>> {
        let endings: &[&str] = match self.domain.as_grid() {
            Some(grid) if grid.is_line => &["csv", "nc"],
            Some(_) => &["csv", "nc", "tif"],
            None => &["csv"],
        };
        let paths = endings.iter().map(|ending| stem.with_added_extension(ending));
        paths.map(|path| self.save(&path).map(|()| path)).collect()
    }

    fn borrowed(&self) -> Result<Vec<data::Layer<'_>>> {
        let layers = self.layers.iter().map(|Layer { name, units, values }| {
            if values.len() != self.domain.cell_count() {
                return Err(Diagnostic::input(format!("the layer `{name}` does not have one value for each cell")));
            }
            Ok(data::Layer { name, units: units.as_deref(), values })
        });
        layers.collect()
    }
}

impl Serialize for Layers {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let layers = self.borrowed().map_err(serde::ser::Error::custom)?;
        serializer.collect_seq(self.centres().iter().enumerate().map(|(cell, &centre)| {
            let mut row = Map::from_iter(self.ids().map(|ids| ("id".to_owned(), Value::from(ids[cell].clone()))));
            let values = layers.iter().map(|layer| (layer.name, layer.values[cell]));
            let numbers = self.coordinate_names().iter().copied().zip(centre).chain(values);
            row.extend(numbers.map(|(name, number)| (name.to_owned(), number.into())));
            row
        }))
    }
}
