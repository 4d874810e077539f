//! The numbers that a TIFF stores.

use std::io::Read;
use std::ops::Range;
use std::rc::Rc;

use tiff_reader::{Ifd, TiffFile, TiffSample};

use crate::data::foreign::{contained, damaged};
use crate::data::raster::Pixels;
use crate::diagnostic::{Diagnostic, Result};

const LZMA: u16 = 34925;
/// The compressions that `tiff-reader` does not undo.
const UNREAD: [(u16, &str); 8] = [
    (2, "CCITT RLE"),
    (3, "CCITT Group 3"),
    (4, "CCITT Group 4"),
    (6, "old-style JPEG"),
    (34712, "JPEG 2000"),
    (34676, "SGI LogLuv"),
    (50002, "JPEG XL"),
    (52546, "JPEG XL"),
];
const YCBCR: u16 = 6;
const MOST_BLOCK_BYTES: usize = 1 << 30;

/// One band of one of a file's images.
#[derive(Clone)]
pub(super) struct Samples {
    pub file: String,
    pub tiff: Rc<TiffFile>,
    pub image: usize,
    pub band: usize,
    /// What a block holds that a sparse file leaves out.
    pub blank: f64,
}

/// How an image is cut into tiles or strips.
struct Blocks {
    size: [usize; 2],
    across: usize,
    /// The number of the band's first block.
    first: usize,
    lengths: Vec<u64>,
}

impl Blocks {
    fn of(image: &Ifd, band: usize) -> Self {
        let size = [image.tile_width().unwrap_or(image.width()), image.tile_height().unwrap_or(image.rows_per_strip())];
        let size = size.map(|length| length.max(1) as usize);
        let (across, down) = ((image.width() as usize).div_ceil(size[0]), (image.height() as usize).div_ceil(size[1]));
        let plane = if image.planar_configuration() == 2 { band } else { 0 };
        let lengths = image.tile_byte_counts().or_else(|| image.strip_byte_counts()).unwrap_or_default();
        Self { size, across, first: plane.saturating_mul(across * down), lengths }
    }

    /// The number of each block under a window, and the columns and rows of the window that it holds.
    fn under(&self, window: [&Range<usize>; 2]) -> impl Iterator<Item = (usize, [Range<usize>; 2])> {
        let parts = move |axis: usize| {
            let (length, Range { start, end }) = (self.size[axis], window[axis].clone());
            (start / length..end.div_ceil(length))
                .map(move |at| (at, (at * length).max(start)..((at + 1) * length).min(end)))
        };
        parts(1).flat_map(move |(down, rows)| {
            parts(0).map(move |(across, columns)| (self.first + down * self.across + across, [columns, rows.clone()]))
        })
    }
}

impl Samples {
    fn damaged(&self, cause: impl std::fmt::Display) -> Diagnostic {
        damaged(&self.file, KIND, cause)
    }

    fn unread(&self, what: &str) -> Diagnostic {
        Diagnostic::input(format!("the {KIND} `{}` has {what}, which is not read", self.file))
            .hint("save it again, as with `gdal_translate -ot Float32 -co COMPRESS=DEFLATE`")
    }

    fn window(&self, rows: &Range<usize>, columns: &Range<usize>) -> Result<Vec<f64>> {
        let image = self.tiff.ifd(self.image).map_err(|error| self.damaged(error))?;
        if let Some((_, name)) = UNREAD.iter().find(|known| known.0 == image.compression()) {
            return Err(self.unread(&format!("{name} compression")));
        } else if image.photometric_interpretation() == Some(YCBCR) {
            return Err(self.unread("the YCbCr colour model"));
        }
        let layout = image.raster_layout().map_err(|error| self.damaged(error))?;
        let window = Window { samples: self, image, blocks: Blocks::of(image, self.band), rows, columns };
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
            (format @ 1..=3, bits) => {
                let kind = if format == 3 { "floating-point" } else { "integer" };
                Err(self.unread(&format!("a {bits}-bit {kind} type of sample")))
            }
            _ => Err(self.unread("a complex or untyped kind of sample")),
        }
    }
}

impl Pixels for Samples {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        contained(&self.file, KIND, || self.window(&rows, &columns))
    }

    fn block_height(&self) -> usize {
        self.tiff.ifd(self.image).map_or(1, |image| Blocks::of(image, self.band).size[1])
    }
}

struct Window<'a> {
    samples: &'a Samples,
    image: &'a Ifd,
    blocks: Blocks,
    rows: &'a Range<usize>,
    columns: &'a Range<usize>,
}

impl Window<'_> {
    fn read<T: TiffSample>(&self, widen: fn(T) -> f64) -> Result<Vec<f64>> {
        let Self { samples, rows, columns, .. } = *self;
        let is_lzma = self.image.compression() == LZMA;
        let mut values = if is_lzma { vec![0.0; rows.len() * columns.len()] } else { self.decoded(widen)? };
        for (block, [own_columns, own_rows]) in self.blocks.under([columns, rows]) {
            let unpacked = match self.blocks.lengths.get(block) {
                Some(0) => None,
                _ if is_lzma => Some(self.unpacked(block, widen)?),
                _ => continue,
            };
            let [width, height] = self.blocks.size;
            for (row, column) in own_rows.flat_map(|row| own_columns.clone().map(move |column| (row, column))) {
                let stored = unpacked.as_ref().map(|block| block.get(row % height * width + column % width).copied());
                values[(row - rows.start) * columns.len() + column - columns.start] = stored
                    .unwrap_or(Some(samples.blank))
                    .ok_or_else(|| samples.damaged("a part of it is too short"))?;
            }
        }
        Ok(values)
    }

    fn decoded<T: TiffSample>(&self, widen: fn(T) -> f64) -> Result<Vec<f64>> {
        let Self { samples: samples @ Samples { tiff, image, band, .. }, rows, columns, .. } = self;
        let stored = tiff.read_band_window::<T>(*image, *band, rows.start, columns.start, rows.len(), columns.len());
        let stored = stored.map_err(|error| samples.damaged(error))?;
        if stored.len() != rows.len() * columns.len() {
            return Err(samples.damaged("a part of it has the wrong size"));
        }
        Ok(stored.iter().cloned().map(widen).collect())
    }

    /// The band's values in a block that is compressed by LZMA, which `tiff-reader` does not know.
    fn unpacked<T: TiffSample>(&self, block: usize, widen: fn(T) -> f64) -> Result<Vec<f64>> {
        let Self { samples: samples @ Samples { tiff, .. }, image, blocks, .. } = self;
        let layout = image.raster_layout().map_err(|error| samples.damaged(error))?;
        if usize::from(layout.bits_per_sample) != 8 * size_of::<T>() {
            return Err(samples.unread("LZMA compression of samples that are not whole bytes"));
        }
        let (bands, band) =
            if image.planar_configuration() == 2 { (1, 0) } else { (image.samples_per_pixel(), samples.band) };
        let pixel = usize::from(bands) * size_of::<T>();
        let line = blocks.size[0].saturating_mul(pixel);
        let most = line.saturating_mul(blocks.size[1]).min(MOST_BLOCK_BYTES);
        let offsets = image.tile_offsets().or_else(|| image.strip_offsets()).unwrap_or_default();
        let place =
            offsets.get(block).zip(blocks.lengths.get(block)).filter(|&(_, &length)| length <= tiff.source().len());
        let (&offset, &length) = place.ok_or_else(|| samples.damaged("a part of it is absent"))?;
        let packed = tiff.source().read_exact_at(offset, length as usize).map_err(|error| samples.damaged(error))?;
        let mut bytes = Vec::new();
        let reader = lzma_rust2::XzReader::new_mem_limit(&packed[..], false, (MOST_BLOCK_BYTES >> 10) as u32);
        reader.take(most as u64).read_to_end(&mut bytes).map_err(|error| samples.damaged(format!("LZMA: {error}")))?;
        bytes.truncate(bytes.len() / line * line);
        for row in bytes.chunks_exact_mut(line) {
            let (bits, order) = (layout.bits_per_sample, tiff.byte_order());
            let restored = tiff_reader::filters::fix_endianness_and_predict(row, bits, bands, order, image.predictor());
            restored.map_err(|error| samples.damaged(error))?;
        }
        Ok(T::decode_many(&bytes).into_iter().skip(band).step_by(bands.into()).map(widen).collect())
    }
}

pub(super) const KIND: &str = "GeoTIFF";

pub(super) fn size(image: &Ifd) -> [usize; 2] {
    [image.width() as usize, image.height() as usize]
}
