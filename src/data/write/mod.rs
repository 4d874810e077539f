//! Values on a domain, as files for other programs and for this one.

mod geotiff;
mod inference_data;
mod netcdf;
mod table;

use std::collections::HashSet;

use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Domain, Grid};
pub(crate) use geotiff::geotiff_bytes;
pub(crate) use inference_data::{Variable, inference_data_bytes};
pub(crate) use netcdf::netcdf_bytes;
pub(super) use table::write_table;
pub(crate) use table::{harmless, write_cells_csv};

/// Named values, one a cell. NaN is missing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layer<'a> {
    pub name: &'a str,
    pub units: Option<&'a str>,
    pub values: &'a [f64],
}

/// The names, with `_` added to each repeat until it is like no other. A name that is there once is kept.
pub(crate) fn unique_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let names: Vec<_> = names.into_iter().collect();
    let (mut taken, mut seen): (HashSet<_>, _) = (names.iter().map(|&name| name.to_owned()).collect(), HashSet::new());
    let unique = |name: &'a str| {
        let mut unique = name.to_owned();
        if !seen.insert(name) {
            while !taken.insert(unique.clone()) {
                unique.push('_');
            }
        }
        unique
    };
    names.iter().copied().map(unique).collect()
}

fn grid_of<'a>(domain: &'a Domain, format: &str) -> Result<&'a Grid> {
    domain
        .as_grid()
        .ok_or_else(|| Diagnostic::input(format!("{format} holds grids only")).hint("write CSV for a mesh or a graph"))
}

/// Whole rows of a grid, with NaN in its masked cells.
fn rectangle(grid: &Grid, values: &[f64], rows: impl Iterator<Item = usize>) -> Vec<f64> {
    let cells = rows.flat_map(|row| (0..grid.nx).map(move |column| grid.cell_at(column, row)));
    cells.map(|cell| cell.map_or(f64::NAN, |cell| values[cell])).collect()
}
