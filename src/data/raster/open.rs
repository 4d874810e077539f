//! Hands a raster to the reader of its format.

use super::format::Format;
use super::{Raster, ascii, geotiff, netcdf};
use crate::data::{Request, text};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain};

impl Raster {
    pub fn open(format: Format, request: &Request, domain: &Domain) -> Result<Self> {
        if domain.coordinate_names().is_empty() {
            return Err(Diagnostic::input(format!(
                "`{}` is a raster, but the graph's nodes have no coordinates",
                request.file()
            ))
            .hint("give the nodes' table coordinates, or use a table with an `id` column"));
        }
        let is_read_whole = request.held.is_some() || request.first_bytes()?.starts_with(text::GZIP);
        let unpacked = || is_read_whole.then(|| request.bytes()).transpose();
        let mut raster = match format {
            Format::Ascii => ascii::open(request)?,
            Format::GeoTiff => geotiff::open(request, unpacked()?)?,
            Format::NetCdf => netcdf::open(request, domain, unpacked()?)?,
        };
        if raster.crs == Crs::Plane && request.crs.is_none() {
            raster.crs = domain.crs.clone();
        }
        Ok(raster)
    }
}
