//! GeoTIFF. The only module that reads with `tiff-reader`.

use std::ops::Range;

use geotiff_core::GeoKeyDirectory;
use geotiff_core::tags::{
    TAG_GDAL_NODATA, TAG_GEO_ASCII_PARAMS, TAG_GEO_DOUBLE_PARAMS, TAG_GEO_KEY_DIRECTORY, TAG_MODEL_PIXEL_SCALE,
    TAG_MODEL_TIEPOINT, TAG_MODEL_TRANSFORMATION,
};
use tiff_reader::{Ifd, TiffFile, TiffSample};

use super::curved::Curved;
use super::{Axis, Pixels, Placement, Raster};
use crate::data::foreign::{contained, damaged};
use crate::data::projection::{self, geokeys};
use crate::data::request::nearly_equal;
use crate::data::{Choice, Request, Summary};
use crate::diagnostic::{Diagnostic, Result};

const KIND: &str = "GeoTIFF";
const TAG_SUBFILE_TYPE: u16 = 254;
pub(in crate::data) const TAG_GDAL_METADATA: u16 = 42112;

pub(super) fn is_tiff(start: &[u8]) -> bool {
    matches!(start, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

struct Band {
    file: String,
    tiff: TiffFile,
    band: usize,
    /// The image that is zero where there are no data.
    mask: Option<usize>,
    no_data: Option<f64>,
    scale: f64,
    offset: f64,
    /// The width and height of a tile or a strip.
    block: [usize; 2],
    /// The blocks, by column and row, that a sparse file leaves out. They would read as zero.
    absent: Vec<[usize; 2]>,
}

impl Band {
    fn samples(&self, image: usize, band: usize, rows: &Range<usize>, columns: &Range<usize>) -> Result<Vec<f64>> {
        let window = Window { band: self, image, sample: band, rows, columns };
        let layout =
            self.tiff.ifd(image).and_then(Ifd::raster_layout).map_err(|error| damaged(&self.file, KIND, error))?;
        match (layout.sample_format, layout.bits_per_sample) {
            (1, ..=8) => window.read::<u8>(f64::from),
            (1, ..=16) => window.read::<u16>(f64::from),
            (1, ..=32) => window.read::<u32>(f64::from),
            (1, 64) => window.read(|sample: u64| sample as f64),
            (2, 8) => window.read::<i8>(f64::from),
            (2, 16) => window.read::<i16>(f64::from),
            (2, 32) => window.read::<i32>(f64::from),
            (2, 64) => window.read(|sample: i64| sample as f64),
            (3, 32) => window.read::<f32>(f64::from),
            (3, 64) => window.read::<f64>(f64::from),
            (format, bits) => {
                Err(damaged(&self.file, KIND, format!("its samples have {bits} bits in format {format}")))
            }
        }
    }
}

struct Window<'a> {
    band: &'a Band,
    image: usize,
    sample: usize,
    rows: &'a Range<usize>,
    columns: &'a Range<usize>,
}

impl Window<'_> {
    fn read<T: TiffSample>(&self, widen: fn(T) -> f64) -> Result<Vec<f64>> {
        let Self { band: Band { tiff, file, .. }, rows, columns, .. } = self;
        let samples =
            tiff.read_band_window::<T>(self.image, self.sample, rows.start, columns.start, rows.len(), columns.len());
        let samples = samples.map_err(|error| damaged(file, KIND, error))?;
        if samples.len() != rows.len() * columns.len() {
            return Err(damaged(file, KIND, "a part of it has the wrong size"));
        }
        Ok(samples.iter().cloned().map(widen).collect())
    }
}

impl Pixels for Band {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        contained(&self.file, KIND, || {
            let mut values = self.samples(0, self.band, &rows, &columns)?;
            for value in &mut values {
                // The tag is text, often with fewer digits than the samples.
                let is_missing = self.no_data.is_some_and(|no_data| nearly_equal(*value, no_data));
                *value = if is_missing { f64::NAN } else { *value * self.scale + self.offset };
            }
            for &[across, down] in self.absent.iter().filter(|_| self.no_data.is_some()) {
                let within = |block: usize, length: usize, window: &Range<usize>| {
                    let [start, end] =
                        [block, block + 1].map(|edge| (edge * length).clamp(window.start, window.end) - window.start);
                    start..end
                };
                for row in within(down, self.block[1], &rows) {
                    values[row * columns.len()..][within(across, self.block[0], &columns)].fill(f64::NAN);
                }
            }
            if let Some(mask) = self.mask {
                let shown = self.samples(mask, 0, &rows, &columns)?;
                values
                    .iter_mut()
                    .zip(shown)
                    .filter(|&(_, shown)| shown == 0.0)
                    .for_each(|(value, _)| *value = f64::NAN);
            }
            Ok(values)
        })
    }

    fn block_height(&self) -> usize {
        self.block[1]
    }
}

/// `unpacked` is the whole file, if it was gzip.
pub(super) fn open(request: &Request, unpacked: Option<Vec<u8>>) -> Result<Raster> {
    let file = request.file();
    contained(&file, KIND, || {
        let tiff = unpacked.map_or_else(|| TiffFile::open(&request.path), TiffFile::from_bytes);
        let tiff = tiff.map_err(|error| damaged(&file, KIND, error))?;
        let image = tiff.ifd(0).map_err(|error| damaged(&file, KIND, error))?;
        let directory = image.tag(TAG_GEO_KEY_DIRECTORY).and_then(|tag| tag.value.as_u16_slice());
        let (doubles, ascii) =
            (numbers(image, TAG_GEO_DOUBLE_PARAMS), text(image, TAG_GEO_ASCII_PARAMS).unwrap_or_default());
        let keys = directory
            .map_or(Some(GeoKeyDirectory::new()), |directory| GeoKeyDirectory::parse(directory, &doubles, ascii));
        let keys = keys.ok_or_else(|| damaged(&file, KIND, "its GeoKeys are malformed"))?;
        let placement = placement(image, geokeys::pixel_is_point(&keys)).ok_or_else(|| {
            Diagnostic::input(format!("the TIFF `{file}` does not say where its pixels lie"))
                .hint("write its position into it with `gdal_translate` or `gdalwarp`")
        })?;
        let crs = projection::chosen(request, || geokeys::parse(&keys))?;
        let (band, name) = choose_band(image, request)?;
        let mut summary = Summary::default();
        summary.say(format!("band {} of the GeoTIFF {file}", band + 1));
        (summary.value_name, summary.units) = (name, metadata(image, band, "unittype"));
        let number = |role: &str| metadata(image, band, role)?.parse().ok();
        let is_mask = |other: &Ifd| {
            other.tag(TAG_SUBFILE_TYPE).and_then(|tag| tag.value.as_u32()) == Some(4) && other.width() == image.width()
        };
        let pixels = Band {
            file: file.clone(),
            band,
            mask: tiff.ifds().iter().position(is_mask),
            no_data: text(image, TAG_GDAL_NODATA)
                .and_then(|text| text.trim_matches([' ', '\0']).replace(',', ".").parse().ok()),
            scale: number("scale").unwrap_or(1.0),
            offset: number("offset").unwrap_or(0.0),
            block: block_size(image),
            absent: absent_blocks(image, band),
            tiff,
        };
        Ok(Raster::new(placement, crs, Box::new(pixels), summary))
    })
}

fn block_size(image: &Ifd) -> [usize; 2] {
    [image.tile_width().unwrap_or(image.width()), image.tile_height().unwrap_or(image.rows_per_strip())]
        .map(|length| length.max(1) as usize)
}

fn absent_blocks(image: &Ifd, band: usize) -> Vec<[usize; 2]> {
    let [width, height] = block_size(image);
    let (across, down) = ((image.width() as usize).div_ceil(width), (image.height() as usize).div_ceil(height));
    let plane = if image.planar_configuration() == 2 { band } else { 0 };
    let sizes = image.tile_byte_counts().or_else(|| image.strip_byte_counts()).unwrap_or_default();
    let own = sizes.into_iter().skip(plane.saturating_mul(across * down)).take(across * down).enumerate();
    own.filter(|&(_, size)| size == 0).map(|(index, _)| [index % across, index / across]).collect()
}

fn numbers(image: &Ifd, tag: u16) -> Vec<f64> {
    image.tag(tag).and_then(|tag| tag.value.as_f64_vec()).unwrap_or_default()
}

fn text(image: &Ifd, tag: u16) -> Option<&str> {
    image.tag(tag)?.value.as_str()
}

/// One of the facts about a band that GDAL keeps as XML.
fn metadata(image: &Ifd, band: usize, role: &str) -> Option<String> {
    let (sample, role) = (format!("sample=\"{band}\""), format!("role=\"{role}\""));
    let mut items = text(image, TAG_GDAL_METADATA)?.split("<Item").filter_map(|item| item.split_once('>'));
    let (_, rest) = items.find(|(attributes, _)| attributes.contains(&sample) && attributes.contains(&role))?;
    let value = rest.split('<').next()?.trim().replace("&amp;", "&");
    Some(value.replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"").replace("&amp;", "&"))
}

fn placement(image: &Ifd, pixel_is_point: bool) -> Option<Placement> {
    let tags = [TAG_MODEL_TRANSFORMATION, TAG_MODEL_TIEPOINT, TAG_MODEL_PIXEL_SCALE].map(|tag| numbers(image, tag));
    let [origin, along, across] = match (&tags[0][..], &tags[1][..], &tags[2][..]) {
        (_, &[column, row, _, x, y, ..], &[width, height, ..]) => {
            [[x - column * width, y + row * height], [width, 0.0], [0.0, -height]]
        }
        (&[a, b, _, x, c, d, _, y, ..], ..) => [[x, y], [a, c], [b, d]],
        _ => return None,
    };
    let shift = if pixel_is_point { 0.5 } else { 0.0 };
    let place = |[column, row]: [f64; 2]| {
        [0, 1].map(|axis| origin[axis] + (column - shift) * along[axis] + (row - shift) * across[axis])
    };
    let (size, first) = ([image.width() as usize, image.height() as usize], place([0.5; 2]));
    if along[1] != 0.0 || across[0] != 0.0 {
        return Some(Placement::Curved(Curved::even(size, place)));
    }
    Some(Placement::Axes([Axis::even(first[0], along[0], size[0])?, Axis::even(first[1], across[1], size[1])?]))
}

/// By `value`, which is a band's description or its number from 1, or by `where band = ...`.
fn choose_band(image: &Ifd, request: &Request) -> Result<(usize, String)> {
    let (file, count) = (request.file(), usize::from(image.samples_per_pixel()));
    let name = |band: usize| metadata(image, band, "description").unwrap_or_else(|| (band + 1).to_string());
    let names: Vec<_> = (0..count.min(10_000)).map(name).collect();
    let mut wanted = request.value.clone();
    for selection in &request.selections {
        wanted = Some(match (&selection.choice, selection.name.as_str()) {
            (Choice::Number(number), "band") => number.to_string(),
            (Choice::Text(text), "band") => text.clone(),
            _ => {
                return Err(selection
                    .blame(Diagnostic::input(format!("in the GeoTIFF `{file}`, only one `band` can be selected"))));
            }
        });
    }
    let found = match &wanted {
        None => (count == 1).then_some(0),
        Some(wanted) => names.iter().position(|name| name.eq_ignore_ascii_case(wanted)).or_else(|| {
            wanted.parse::<usize>().ok().filter(|number| (1..=names.len()).contains(number)).map(|number| number - 1)
        }),
    };
    found.map(|band| (band, names[band].clone())).ok_or_else(|| match wanted {
        Some(wanted) => Diagnostic::input(format!("`{file}` has no band `{wanted}`")).suggest("", "bands", &names),
        None => Diagnostic::input(format!("`{file}` has {count} bands"))
            .suggest("", "bands", &names)
            .hint("choose one with value = \"...\""),
    })
}
