//! Tells a raster's format by its first bytes.

use std::io::Read;

use crate::data::{Request, text};
use crate::diagnostic::{Diagnostic, Result};

#[derive(Clone, Copy)]
pub(in crate::data) enum Format {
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
            _ if is_netcdf(&start) => return Ok(Some(Self::NetCdf)),
            _ if is_tiff(&start) => return Ok(Some(Self::GeoTiff)),
            [b'G', b'R', b'I', b'B', _, _, _, 1 | 2, ..] => "GRIB",
            [0x0e, 0x03, 0x13, 0x01, ..] => "HDF4",
            [0, 0, 0x27, 0x0a, ..] => {
                return Err(Diagnostic::input(format!("`{}` is a shapefile, which holds no raster", path.display()))
                    .hint("read it with `shapes` or `points`, or give `field` its `.dbf` as a table"));
            }
            [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet",
            _ => return Ok(is_ascii_grid(&start).then_some(Self::Ascii)),
        };
        Err(Diagnostic::input(format!("`{}` is {unread}, which is not read", path.display()))
            .hint("convert it to NetCDF, GeoTIFF or CSV, for instance with `gdal_translate` or `ogr2ogr`"))
    }
}

pub(super) const ASCII_KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];

pub(super) fn ascii_number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| word.replace(',', ".").parse().ok())
}

fn is_ascii_grid(start: &[u8]) -> bool {
    let text = text::decode(start[..start.len().min(200)].to_vec(), "").unwrap_or_default().to_lowercase();
    let words: Vec<_> = text.split_whitespace().take(2).collect();
    matches!(words[..], [key, value] if ASCII_KEYS[..6].contains(&key) && ascii_number(value).is_some())
}

fn is_tiff(start: &[u8]) -> bool {
    matches!(start, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

fn is_netcdf(start: &[u8]) -> bool {
    let is_hdf5_at = |offset: usize| start.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n"));
    matches!(start, [b'C', b'D', b'F', 1 | 2 | 5, ..]) || [0, 512, 1024, 2048].into_iter().any(is_hdf5_at)
}
