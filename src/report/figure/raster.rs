//! Values on pixels, embedded as an indexed PNG. A map's size then depends on its pixels and not on its cells.

use base64::Engine;

use super::colour::{ColourScale, MISSING, SHADES};

const MISSING_INDEX: u8 = SHADES;
const CLEAR_INDEX: u8 = SHADES + 1;

/// Each pixel shows the mean of the finite values added to it. Rows run downward.
pub(super) struct Bitmap {
    pub width: usize,
    pub height: usize,
    pixels: Vec<Pixel>,
}

#[derive(Clone, Copy, Default)]
struct Pixel {
    sum: f64,
    count: u32,
    in_domain: bool,
}

impl Bitmap {
    pub fn new(width: usize, height: usize) -> Self {
        let (width, height) = (width.max(1), height.max(1));
        Self { width, height, pixels: vec![Pixel::default(); width * height] }
    }

    pub fn add(&mut self, column: usize, row: usize, value: f64) {
        let pixel = &mut self.pixels[row.min(self.height - 1) * self.width + column.min(self.width - 1)];
        pixel.in_domain = true;
        if value.is_finite() {
            pixel.sum += value;
            pixel.count += 1;
        }
    }

    /// Fills a triangle whose corners are in pixels: linearly, or by the nearest corner if one has no value.
    pub fn add_triangle(&mut self, corners: [[f64; 2]; 3], values: [f64; 3]) {
        let twice_area =
            |a: [f64; 2], b: [f64; 2], c: [f64; 2]| (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]);
        let [a, b, c] = corners;
        let whole = twice_area(a, b, c);
        let covered = |axis: usize, limit: usize| {
            a[axis].min(b[axis]).min(c[axis]) as usize..(a[axis].max(b[axis]).max(c[axis]).ceil() as usize).min(limit)
        };
        for row in covered(1, self.height) {
            for column in covered(0, self.width) {
                let at = [column as f64 + 0.5, row as f64 + 0.5];
                let weights =
                    [twice_area(at, b, c), twice_area(a, at, c), twice_area(a, b, at)].map(|part| part / whole);
                if weights.iter().all(|weight| *weight >= -1e-9) {
                    let blend: f64 = weights.iter().zip(values).map(|(weight, value)| weight * value).sum();
                    let nearest = || (0..3).max_by(|&i, &j| weights[i].total_cmp(&weights[j])).unwrap_or(0);
                    self.add(column, row, if blend.is_finite() { blend } else { values[nearest()] });
                }
            }
        }
    }

    fn indices(&self, scale: &ColourScale) -> Vec<u8> {
        let index = |pixel: &Pixel| match (pixel.in_domain, pixel.count) {
            (false, _) => CLEAR_INDEX,
            (true, 0) => MISSING_INDEX,
            (true, count) => scale.shade(pixel.sum / f64::from(count)),
        };
        self.pixels.iter().map(index).collect()
    }

    fn png(&self, scale: &ColourScale) -> Result<Vec<u8>, png::EncodingError> {
        let colours = (0..SHADES).map(|shade| scale.rgb(shade)).chain([MISSING, [255; 3]]);
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_depth(png::BitDepth::Eight);
        encoder.set_palette(colours.flatten().collect::<Vec<_>>());
        encoder.set_trns((0..=u8::MAX).map(|index| if index == CLEAR_INDEX { 0 } else { 255 }).collect::<Vec<u8>>());
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.indices(scale))?;
        writer.finish()?;
        Ok(bytes)
    }

    pub fn uri(&self, scale: &ColourScale) -> String {
        let bytes = self.png(scale).expect("a raster has at least one pixel, and is encoded in memory");
        format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pixels_tell_missing_values_from_places_outside_the_domain() {
        let mut raster = Bitmap::new(4, 1);
        for (column, value) in [(0, 0.0), (1, 1.0), (1, f64::NAN), (1, 3.0), (2, f64::NAN)] {
            raster.add(column, 0, value);
        }
        let scale = ColourScale::sequential(&[&[0.0, 2.0]]);
        assert_eq!(raster.indices(&scale), [0, SHADES - 1, MISSING_INDEX, CLEAR_INDEX]);
    }

    #[test]
    fn a_triangle_is_filled_linearly() {
        let mut raster = Bitmap::new(4, 4);
        raster.add_triangle([[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]], [0.0, 4.0, 0.0]);
        assert_eq!(raster.pixels[2].sum, 2.5);
        assert!(!raster.pixels[15].in_domain);
    }
}
