//! Gridded files, read a strip at a time and put onto the domain.

mod ascii;
mod axis;
mod curved;
mod footprint;
mod geotiff;
mod netcdf;
mod placement;
mod regrid;

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Request, Summary, text};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain};
pub(super) use axis::Axis;
pub(super) use geotiff::TAG_GDAL_METADATA;
pub(super) use placement::Placement;
pub(super) use regrid::regrid;

/// One two-dimensional slice of a file.
pub(super) struct Raster {
    pub placement: Placement,
    pub crs: Crs,
    pub pixels: Box<dyn Pixels>,
    pub summary: Summary,
    /// How far, in pixels, rounding may have moved the file's coordinates.
    pub slack: f64,
    /// The values are a part of a vector along the file's own axes.
    pub grid_relative: bool,
}

pub(super) trait Pixels {
    /// A window that is not empty, row by row. Missing values are NaN.
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>>;

    /// The rows that the file stores together, and that are best read together.
    fn block_height(&self) -> usize {
        1
    }

    /// How many of the file's values go into each pixel.
    fn depth(&self) -> usize {
        1
    }
}

#[derive(Clone, Copy)]
pub(super) enum Format {
    Ascii,
    GeoTiff,
    NetCdf,
}

impl Format {
    /// Judges by a file's first bytes and not by its name. `None` leaves it to be a table.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        let mut start = first_bytes(path)?;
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
            [0, 0, 0x27, 0x0a, ..] => "a shapefile",
            [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet",
            _ => return Ok(ascii::is_ascii_grid(&start).then_some(Self::Ascii)),
        };
        Err(Diagnostic::input(format!("`{}` is {unread}, which is not read", path.display()))
            .hint("convert it to NetCDF, GeoTIFF or CSV, for instance with `gdal_translate` or `ogr2ogr`"))
    }
}

/// The further file that says where the requested one lies, if it needs one and has one.
pub(crate) fn projection_file(request: &Request) -> Option<PathBuf> {
    let needs_one = |_: &PathBuf| request.crs.is_none() && matches!(Format::of(&request.path), Ok(Some(Format::Ascii)));
    ascii::projection_beside(&request.path).filter(needs_one)
}

fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    text::open(path)?.take(4096).read_to_end(&mut start).map_err(|error| text::unreadable(path, &error))?;
    Ok(start)
}

impl Raster {
    pub fn new(placement: Placement, crs: Crs, pixels: Box<dyn Pixels>, summary: Summary) -> Self {
        Self { placement, crs, pixels, summary, slack: 0.0, grid_relative: false }
    }

    pub fn open(format: Format, request: &Request, domain: &Domain) -> Result<Self> {
        if domain.coordinate_names().is_empty() {
            return Err(Diagnostic::input(format!(
                "`{}` is a raster, but the graph's nodes have no coordinates",
                request.file()
            ))
            .hint("give the nodes' table coordinates, or use a table with an `id` column"));
        }
        let is_packed = first_bytes(&request.path)?.starts_with(text::GZIP);
        let unpacked = || is_packed.then(|| text::read_bytes(&request.path)).transpose();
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
