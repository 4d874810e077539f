//! Layers on a grid as GeoTIFF. The only module that uses `tiff-writer`.

use std::error::Error;
use std::io::Cursor;

use geotiff_core::tags::{
    TAG_GDAL_NODATA, TAG_GEO_ASCII_PARAMS, TAG_GEO_KEY_DIRECTORY, TAG_MODEL_PIXEL_SCALE, TAG_MODEL_TIEPOINT,
};
use tiff_core::{Compression, PlanarConfiguration, Tag, TagValue};
use tiff_writer::{ImageBuilder, TiffWriter, WriteOptions};

use super::{Layer, grid_of, rectangle, unique_names};
use crate::data::projection::geokeys;
use crate::data::raster::TAG_GDAL_METADATA;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain, Grid};

const STRIP_PIXELS: usize = 1 << 16;

/// One band a layer, each with a name of its own. Masked cells are missing.
pub(crate) fn geotiff_bytes(domain: &Domain, layers: &[Layer]) -> Result<Vec<u8>> {
    let grid = grid_of(domain, "GeoTIFF")?;
    let names = unique_names(layers.iter().map(|layer| layer.name));
    let layers: Vec<_> = layers.iter().zip(&names).map(|(layer, name)| Layer { name, ..*layer }).collect();
    build(grid, &domain.crs, &layers).map_err(|error| Diagnostic::failure(format!("cannot make the GeoTIFF: {error}")))
}

fn build(grid: &Grid, crs: &Crs, layers: &[Layer]) -> std::result::Result<Vec<u8>, Box<dyn Error>> {
    let ([width, height], strip_rows) = (grid.step(), (STRIP_PIXELS / grid.nx).clamp(1, grid.ny));
    let mut image = ImageBuilder::new(grid.nx as u32, grid.ny as u32)
        .sample_type::<f64>()
        .samples_per_pixel(layers.len().try_into()?)
        .planar_configuration(PlanarConfiguration::Planar)
        .compression(Compression::Deflate)
        .deflate_level(1)
        .strips(strip_rows as u32)
        .tag(Tag::new(TAG_MODEL_PIXEL_SCALE, TagValue::Double(vec![width, height, 0.0])))
        .tag(Tag::new(
            TAG_MODEL_TIEPOINT,
            TagValue::Double(vec![0.0, 0.0, 0.0, grid.bounds.x[0], grid.bounds.y[1], 0.0]),
        ))
        .tag(Tag::new(TAG_GDAL_METADATA, TagValue::Ascii(metadata(layers))))
        .tag(Tag::new(TAG_GDAL_NODATA, TagValue::Ascii("nan".into())));
    if let Some(keys) = geokeys::keys(crs, grid.bounds.middle()) {
        let (directory, _, text) = keys.serialize()?;
        image = image.tag(Tag::new(TAG_GEO_KEY_DIRECTORY, TagValue::Short(directory)));
        if !text.is_empty() {
            image = image.tag(Tag::new(TAG_GEO_ASCII_PARAMS, TagValue::Ascii(text)));
        }
    }
    let mut writer = TiffWriter::new(Cursor::new(Vec::new()), WriteOptions::auto())?;
    let handle = writer.add_image(image)?;
    let north_to_south: Vec<_> = (0..grid.ny).rev().collect();
    let strips = layers.iter().flat_map(|layer| north_to_south.chunks(strip_rows).map(move |rows| (layer, rows)));
    for (index, (layer, rows)) in strips.enumerate() {
        writer.write_block(&handle, index, &rectangle(grid, layer.values, rows.iter().copied()))?;
    }
    Ok(writer.finish()?.into_inner())
}

/// The bands' names and units, as GDAL keeps them. It escapes the text twice.
fn metadata(layers: &[Layer]) -> String {
    let mut xml = String::from("<GDALMetadata>\n");
    for (band, layer) in layers.iter().enumerate() {
        for (role, text) in [("description", Some(layer.name)), ("unittype", layer.units)] {
            let Some(text) = text else { continue };
            let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('&', "&amp;");
            let (name, text) = (role.to_uppercase(), text.replace(char::is_control, " "));
            xml += &format!("  <Item name=\"{name}\" sample=\"{band}\" role=\"{role}\">{text}</Item>\n");
        }
    }
    xml + "</GDALMetadata>"
}
