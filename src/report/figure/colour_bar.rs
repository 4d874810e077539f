//! The key to a colour scale.

use super::axis::Frame;
use super::colour::{ColourScale, SHADES};
use super::raster::Bitmap;
use super::svg::{Area, Path, Svg};

impl ColourScale {
    /// A horizontal bar with ticks and a label. An end is pointed when values lie beyond it.
    pub(super) fn draw_bar(&self, svg: &mut Svg, area: Area, label: &str) {
        let [low, high] = self.range;
        let mut ramp = Bitmap::new(SHADES.into(), 1);
        for shade in 0..SHADES {
            ramp.add(shade.into(), 0, low + (high - low) * f64::from(shade) / f64::from(SHADES - 1));
        }
        svg.image(area, &ramp.uri(self));
        let ends = [(self.extremes[0] < low, low, area.left, -9.0), (self.extremes[1] > high, high, area.right(), 9.0)];
        for (_, value, x, reach) in ends.into_iter().filter(|end| end.0) {
            let tip = Path::through([[x, area.top], [x + reach, area.top + area.height / 2.0], [x, area.bottom()]]);
            svg.path(&tip, &self.fill(value));
        }
        Frame { area, x: self.range, y: [0.0, 1.0] }.draw_x_axis(svg, label);
    }
}
