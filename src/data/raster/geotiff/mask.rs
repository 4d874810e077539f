//! The masks that say which of a raster's pixels count.

use std::path::Path;
use std::rc::Rc;

use tiff_reader::{Ifd, TiffFile};

use super::samples::{Samples, size};
use crate::data::foreign::{contained, damaged};
use crate::data::raster::Pixels;
use crate::diagnostic::Result;

/// The mask in a file of its own, for one band of a raster.
pub(in crate::data::raster) fn open(path: &Path, of_size: [usize; 2], band: usize) -> Result<Box<dyn Pixels>> {
    let file = path.display().to_string();
    contained(&file, "mask", || {
        let tiff = TiffFile::open(path).map_err(|error| damaged(&file, "mask", error))?;
        let image = tiff.ifds().first().filter(|image| size(image) == of_size);
        let image = image.ok_or_else(|| damaged(&file, "mask", "it has another size than its raster"))?;
        let band = band_of_mask(image, band);
        Ok(Box::new(Samples { file: file.clone(), tiff: Rc::new(tiff), image: 0, band, blank: 0.0 }) as _)
    })
}

/// One mask may serve all bands.
pub(super) fn band_of_mask(mask: &Ifd, band: usize) -> usize {
    if mask.samples_per_pixel() == 1 { 0 } else { band }
}
