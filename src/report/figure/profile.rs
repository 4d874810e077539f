//! A field along a line.

use super::axis::Frame;
use super::geometry::WIDTH;
use super::map::Map;
use super::padded_range;
use super::svg::{ACCENT, INK, MUTED, Path, Svg};

const MOST_POINTS: usize = 800;

impl Map<'_> {
    pub(super) fn draw_profile(&self, x: [f64; 2], centres: &[f64], cell_length: f64) -> (Svg, Frame) {
        let mut svg = Svg::new(WIDTH, 250.0);
        let mut y = padded_range(self.scale.extremes.into_iter().chain(self.scale.diverging.then_some(0.0)));
        if !self.sources.is_empty() {
            // Sources are drawn in a strip under the curve.
            y[0] -= 0.13 * (y[1] - y[0]);
        }
        let frame = Frame::filling(&svg, x, y);
        frame.draw_horizontal_rules(&mut svg);
        if self.scale.diverging {
            svg.segment(frame.pixel([x[0], 0.0]), frame.pixel([x[1], 0.0]), MUTED, 0.8);
        }
        let present = centres.iter().zip(self.values).map(|(x, value)| [*x, *value]).filter(|at| at[1].is_finite());
        let points: Vec<[f64; 2]> = present.collect();
        let block = (2 * points.len()).div_ceil(MOST_POINTS).max(1);
        let mut path = Path::default();
        for stretch in points.chunk_by(|a, b| b[0] - a[0] < 1.5 * cell_length) {
            match stretch {
                [alone] => path.dot(frame.pixel(*alone)),
                _ => path.line(stretch.chunks(block).flat_map(extremes).map(|point| frame.pixel(point))),
            }
        }
        svg.stroke(&path, ACCENT, 1.8, 1.0);
        for station in self.shown_stations() {
            let style = format!(r#"fill="{INK}" fill-opacity=".75""#);
            svg.circle(frame.pixel([station.at[0], station.value]), 2.6, &style, &station.tooltip());
        }
        frame.draw_x_axis(&mut svg, self.chart.axes.as_ref().map_or("x", |[x, _]| x));
        frame.draw_y_axis(&mut svg, self.label);
        (svg, frame)
    }
}

/// The lowest and the highest of some points, in their order, so that thinning a curve keeps its spikes.
pub(super) fn extremes(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let by_height = |a: &&[f64; 2], b: &&[f64; 2]| a[1].total_cmp(&b[1]);
    let ends = [points.iter().min_by(by_height), points.iter().max_by(by_height)];
    let mut kept: Vec<[f64; 2]> = ends.into_iter().flatten().copied().collect();
    kept.sort_by(|a, b| a[0].total_cmp(&b[0]));
    kept.dedup();
    kept
}
