//! Intervals in rank order, and histograms of ranks.

use statrs::distribution::{Binomial, DiscreteCDF};

use super::axis::{FOOT, Frame};
use super::geometry::WIDTH;
use super::posterior::PANEL;
use super::svg::{ACCENT, Anchor, Area, INK, MUTED, RULE, Svg, shortened, text_width};
use super::{Figure, padded_range};
use crate::report::number::number;

const ROW_HEIGHT: f64 = 22.0;

pub(crate) struct Interval {
    pub label: String,
    pub low: f64,
    pub centre: f64,
    pub high: f64,
}

/// One row for each interval, from the top down, on an axis that includes zero.
pub(crate) fn ranked_intervals(title: &str, axis_label: &str, intervals: &[Interval]) -> Figure {
    let labels: Vec<_> = intervals.iter().map(|interval| shortened(&interval.label, 170.0)).collect();
    let left = 14.0 + labels.iter().map(|label| text_width(label)).fold(0.0, f64::max);
    let rows = intervals.len().max(1) as f64;
    let area = Area { left, top: 6.0, width: WIDTH - left - 16.0, height: rows * ROW_HEIGHT };
    let ends = intervals.iter().flat_map(|interval| [interval.low, interval.centre, interval.high]);
    let frame = Frame { area, x: padded_range(ends.chain([0.0])), y: [rows, 0.0] };
    let mut svg = Svg::new(WIDTH, area.bottom() + FOOT);
    frame.draw_vertical_rules(&mut svg);
    for (row, (interval, label)) in intervals.iter().zip(&labels).enumerate() {
        let [start, low, centre, high] =
            [frame.x[0], interval.low, interval.centre, interval.high].map(|x| frame.pixel([x, row as f64 + 0.5]));
        svg.segment(start, [area.right(), start[1]], RULE, 0.5);
        svg.text([left - 8.0, start[1]], Anchor::End, INK, label);
        svg.segment(low, high, ACCENT, 2.0);
        [low, high].into_iter().for_each(|[x, y]| svg.segment([x, y - 4.0], [x, y + 4.0], ACCENT, 1.0));
        let tooltip = format!("{}: {}", interval.label, number(interval.centre));
        svg.circle(centre, 2.8, &format!(r#"fill="{INK}""#), &tooltip);
    }
    frame.draw_x_axis(&mut svg, axis_label);
    Figure::new(title, svg)
}

/// Counts in equal bins of rank, over the band that holds each bar 99 times in 100 when ranks are uniform.
pub(crate) fn rank_histogram(name: &str, counts: &[usize]) -> Figure {
    let total: usize = counts.iter().sum();
    let bins = counts.len().max(1) as f64;
    let quantile = |probability: f64| {
        let Ok(binomial) = Binomial::new(1.0 / bins, total as u64) else { return 0.0 };
        (0..total as u64).find(|count| binomial.cdf(*count) >= probability).unwrap_or(total as u64) as f64
    };
    let band = [quantile(0.005), quantile(0.995)];
    let highest = counts.iter().map(|count| *count as f64).fold(band[1].max(1.0), f64::max);
    let mut svg = Svg::new(PANEL[0], PANEL[1]);
    let frame = Frame::filling(&svg, [0.0, 1.0], [0.0, 1.05 * highest]);
    let rectangle = |x: [f64; 2], y: [f64; 2]| {
        let ([left, top], [right, bottom]) = (frame.pixel([x[0], y[1]]), frame.pixel([x[1], y[0]]));
        Area { left, top, width: right - left, height: bottom - top }
    };
    svg.rectangle(rectangle([0.0, 1.0], band), &format!(r#"fill="{RULE}""#));
    for (bin, count) in counts.iter().enumerate() {
        let bar = rectangle([bin as f64 / bins, (bin + 1) as f64 / bins], [0.0, *count as f64]);
        svg.rectangle(bar, &format!(r#"fill="{ACCENT}" fill-opacity=".55" stroke="white" stroke-width=".6""#));
    }
    let expected = total as f64 / bins;
    svg.segment(frame.pixel([0.0, expected]), frame.pixel([1.0, expected]), MUTED, 1.0);
    frame.draw_x_axis(&mut svg, &format!("rank of the true {name} among the draws"));
    frame.draw_y_axis(&mut svg, "replicates");
    Figure::new(&format!("Ranks of {name}"), svg)
}
