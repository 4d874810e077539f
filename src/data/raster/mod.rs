//! Gridded files, read a strip at a time and put onto the domain.

mod ascii;
mod axis;
mod curved;
mod footprint;
pub(super) mod format;
mod geotiff;
mod netcdf;
mod open;
mod pixels;
mod placement;
mod regrid;
mod sidecar;

use super::DataSummary;
use crate::domain::Crs;
pub(super) use axis::Axis;
pub(super) use geotiff::TAG_GDAL_METADATA;
pub(super) use pixels::Pixels;
pub(super) use placement::Placement;
pub(super) use regrid::regrid;
pub(crate) use sidecar::projection_file;

/// One two-dimensional slice of a file.
pub(super) struct Raster {
    pub placement: Placement,
    pub crs: Crs,
    pub pixels: Box<dyn Pixels>,
    pub summary: DataSummary,
    /// How far, in pixels, rounding may have moved the file's coordinates.
    pub slack: f64,
    pub along: Along,
}

/// Which way the values point, if they are a part of a vector.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Along {
    /// East or north, or they are no such part.
    Earth,
    /// The file's own x or y.
    Grid,
    /// They look like a part of a wind or a current, and the file does not say.
    Unstated,
}

impl Raster {
    pub fn new(placement: Placement, crs: Crs, pixels: Box<dyn Pixels>, summary: DataSummary) -> Self {
        Self { placement, crs, pixels, summary, slack: 0.0, along: Along::Earth }
    }
}
