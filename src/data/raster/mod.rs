//! Gridded files, read a strip at a time and put onto the domain.

mod ascii;
mod axis;
mod curved;
mod footprint;
mod geotiff;
mod netcdf;
mod pixels;
mod placement;
mod regrid;
mod sidecar;

use std::io::Read;

use super::{Request, Summary, text};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain};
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
    pub summary: Summary,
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

#[derive(Clone, Copy)]
pub(super) enum Format {
    Ascii,
    GeoTiff,
    NetCdf,
}

impl Format {
    /// Judges by a file's first bytes and not by its name. `None` leaves it to be a table.
    pub fn of(request: &Request) -> Result<Option<Self>> {
        let (path, mut start) = (&request.path, request.first_bytes()?);
        if start.starts_with(text::GZIP) {
            let packed = std::mem::take(&mut start);
            // The stream is cut short here, and what came out before the error is enough.
            let _ = flate2::read::GzDecoder::new(&packed[..]).take(256).read_to_end(&mut start);
        }
        let unread = match start[..] {
            _ if netcdf::is_netcdf(&start) => return Ok(Some(Self::NetCdf)),
            _ if geotiff::is_tiff(&start) => return Ok(Some(Self::GeoTiff)),
            [b'G', b'R', b'I', b'B', _, _, _, 1 | 2, ..] => "GRIB",
            [0x0e, 0x03, 0x13, 0x01, ..] => "HDF4",
            [0, 0, 0x27, 0x0a, ..] => {
                return Err(Diagnostic::input(format!("`{}` is a shapefile, which holds no raster", path.display()))
                    .hint("read it with `shapes` or `points`, or give `field` its `.dbf` as a table"));
            }
            [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet",
            _ => return Ok(ascii::is_ascii_grid(&start).then_some(Self::Ascii)),
        };
        Err(Diagnostic::input(format!("`{}` is {unread}, which is not read", path.display()))
            .hint("convert it to NetCDF, GeoTIFF or CSV, for instance with `gdal_translate` or `ogr2ogr`"))
    }
}

impl Raster {
    pub fn new(placement: Placement, crs: Crs, pixels: Box<dyn Pixels>, summary: Summary) -> Self {
        Self { placement, crs, pixels, summary, slack: 0.0, along: Along::Earth }
    }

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
