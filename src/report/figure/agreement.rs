//! How predictions agree with what was observed.

use super::axis::Frame;
use super::geometry::WIDTH;
use super::svg::{ACCENT, CONTRAST, MUTED, Path, Svg};
use super::{Figure, padded_range};

const HEIGHT: f64 = 320.0;
const MOST_DOTS: usize = 3000;

/// The same range on both axes, with the line on which they are equal.
fn square(range: [f64; 2], labels: [&str; 2]) -> (Svg, Frame) {
    let mut svg = Svg::new(WIDTH, HEIGHT);
    let frame = Frame::filling(&svg, range, range);
    frame.draw_horizontal_rules(&mut svg);
    svg.segment(frame.pixel([range[0]; 2]), frame.pixel([range[1]; 2]), MUTED, 0.8);
    frame.draw_x_axis(&mut svg, labels[0]);
    frame.draw_y_axis(&mut svg, labels[1]);
    (svg, frame)
}

/// Each pair is a prediction and its value, with whether that lies outside its interval.
pub(crate) fn observed_against_predicted(title: &str, label: &str, pairs: &[([f64; 2], bool)]) -> Figure {
    let range = padded_range(pairs.iter().flat_map(|(pair, _)| *pair));
    let (mut svg, frame) = square(range, [&format!("predicted {label}"), &format!("observed {label}")]);
    let mut dots = [Path::default(), Path::default()];
    let shown = pairs.iter().step_by(pairs.len().div_ceil(MOST_DOTS).max(1));
    shown.for_each(|&(pair, is_outside)| dots[usize::from(is_outside)].dot(frame.pixel(pair)));
    let size = if pairs.len() > 500 { 3.0 } else { 5.0 };
    dots.iter().zip([ACCENT, CONTRAST]).for_each(|(dots, colour)| svg.stroke(dots, colour, size, 0.7));
    Figure::new(title, svg)
}

/// The percentage of the values that an interval holds, against its own, for the model and then the baseline.
pub(crate) fn coverage_curves(title: &str, curves: [Vec<[f64; 2]>; 2]) -> Figure {
    let (mut svg, frame) = square([0.0, 100.0], ["central interval (%)", "values within it (%)"]);
    for (curve, colour) in curves.into_iter().zip([ACCENT, CONTRAST]) {
        svg.stroke(&Path::through(curve.into_iter().map(|point| frame.pixel(point))), colour, 2.0, 1.0);
    }
    Figure::new(title, svg)
}
