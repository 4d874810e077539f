//! Axes: round ticks whose labels fit, and the frame that turns data into pixels.

use super::svg::{Anchor, Area, INK, MUTED, RULE, Svg, shortened, text_width};

/// The room under a frame for its ticks and its label.
pub(super) const FOOT: f64 = 42.0;

pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

/// Multiples of 1, 2 or 5 times a power of ten inside `range`, about `wanted` of them.
fn round_ticks([low, high]: [f64; 2], wanted: usize) -> Vec<Tick> {
    let rough = (high - low) / wanted as f64;
    if !rough.is_normal() || rough < 0.0 {
        return Vec::new();
    }
    let power = 10f64.powf(rough.log10().floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * power * 1.5 >= rough).unwrap_or(10.0);
    let first = (low / step - 1e-9).ceil();
    let values = (0..2 * wanted + 2).map(|index| (first + index as f64) * step);
    let size = low.abs().max(high.abs());
    let inside = values.take_while(|value| *value <= high + 1e-9 * step);
    inside.map(|value| Tick { value, label: tick_label(value, step, size) }).collect()
}

fn tick_label(value: f64, step: f64, size: f64) -> String {
    let last_digit = (step.log10() + 1e-9).floor();
    let label = if value == 0.0 {
        "0".into()
    } else if (1e-3..1e7).contains(&size) {
        format!("{value:.*}", (-last_digit).max(0.0) as usize)
    } else {
        format!("{value:.*e}", ((value.abs().log10() + 1e-9).floor() - last_digit).max(0.0) as usize)
    };
    label.replace('-', "−")
}

/// As many ticks as can stand side by side along `length` pixels.
pub(super) fn horizontal_ticks(range: [f64; 2], length: f64) -> Vec<Tick> {
    let fit = |ticks: &Vec<Tick>| {
        ticks.windows(2).all(|pair| {
            let gap = (pair[1].value - pair[0].value) / (range[1] - range[0]) * length;
            gap >= (text_width(&pair[0].label) + text_width(&pair[1].label)) / 2.0 + 8.0
        })
    };
    let most = ((length / 55.0) as usize).max(3);
    (1..=most).rev().map(|wanted| round_ticks(range, wanted)).find(fit).unwrap_or_default()
}

fn vertical_ticks(range: [f64; 2], length: f64) -> Vec<Tick> {
    round_ticks(range, ((length / 45.0) as usize).max(if length < 70.0 { 2 } else { 3 }))
}

/// The room that a vertical axis needs on its left.
pub(super) fn left_margin(range: [f64; 2], length: f64) -> f64 {
    27.0 + vertical_ticks(range, length).iter().map(|tick| text_width(&tick.label)).fold(0.0, f64::max)
}

/// A rectangle of pixels that shows a rectangle of data.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub area: Area,
    pub x: [f64; 2],
    pub y: [f64; 2],
}

impl Frame {
    /// Fills a drawing, leaving room for both axes.
    pub fn filling(svg: &Svg, x: [f64; 2], y: [f64; 2]) -> Self {
        let height = svg.height - FOOT - 10.0;
        let left = left_margin(y, height);
        Self { area: Area { left, top: 10.0, width: svg.width - left - 19.0, height }, x, y }
    }

    pub fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [
            self.area.left + (x - self.x[0]) / (self.x[1] - self.x[0]) * self.area.width,
            self.area.bottom() - (y - self.y[0]) / (self.y[1] - self.y[0]) * self.area.height,
        ]
    }

    pub fn draw_x_axis(&self, svg: &mut Svg, label: &str) {
        let bottom = self.area.bottom();
        svg.segment([self.area.left, bottom], [self.area.right(), bottom], MUTED, 0.8);
        for tick in horizontal_ticks(self.x, self.area.width) {
            let [x, _] = self.pixel([tick.value, self.y[0]]);
            svg.segment([x, bottom], [x, bottom + 4.0], MUTED, 0.8);
            let half = text_width(&tick.label) / 2.0;
            if x >= half && x + half <= svg.width {
                svg.text([x, bottom + 13.0], Anchor::Middle, MUTED, &tick.label);
            }
        }
        let label = shortened(label, svg.width - 8.0);
        let half = text_width(&label) / 2.0;
        let middle = (self.area.left + self.area.width / 2.0).min(svg.width - half - 4.0).max(half + 4.0);
        svg.text([middle, bottom + 30.0], Anchor::Middle, INK, &label);
    }

    pub fn draw_y_axis(&self, svg: &mut Svg, label: &str) {
        let Area { left, top, height, .. } = self.area;
        svg.segment([left, top], [left, self.area.bottom()], MUTED, 0.8);
        for tick in vertical_ticks(self.y, height) {
            let [_, y] = self.pixel([self.x[0], tick.value]);
            svg.segment([left - 4.0, y], [left, y], MUTED, 0.8);
            svg.text([left - 7.0, y], Anchor::End, MUTED, &tick.label);
        }
        svg.upright_text(
            [left - left_margin(self.y, height) + 9.0, top + height / 2.0],
            &shortened(label, height + 18.0),
        );
    }

    pub fn draw_vertical_rules(&self, svg: &mut Svg) {
        for tick in horizontal_ticks(self.x, self.area.width) {
            let colour = if tick.value == 0.0 { MUTED } else { RULE };
            svg.segment(self.pixel([tick.value, self.y[0]]), self.pixel([tick.value, self.y[1]]), colour, 0.8);
        }
    }

    pub fn draw_horizontal_rules(&self, svg: &mut Svg) {
        for tick in vertical_ticks(self.y, self.area.height) {
            svg.segment(self.pixel([self.x[0], tick.value]), self.pixel([self.x[1], tick.value]), RULE, 0.8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(range: [f64; 2], length: f64) -> Vec<String> {
        horizontal_ticks(range, length).into_iter().map(|tick| tick.label).collect()
    }

    #[test]
    fn ticks_are_round_and_as_precise_as_their_step() {
        assert_eq!(labels([-100.0, -81.44], 300.0), ["−100", "−95", "−90", "−85"]);
        assert_eq!(labels([-0.11, 0.21], 170.0), ["−0.1", "0", "0.1", "0.2"]);
        assert_eq!(labels([0.0, 1.6e-7], 170.0), ["0", "5e−8", "1.0e−7", "1.5e−7"]);
    }

    #[test]
    fn a_range_without_length_has_no_ticks() {
        assert!(labels([1.0, 1.0], 300.0).is_empty());
        assert!(labels([f64::NAN, f64::INFINITY], 300.0).is_empty());
    }
}
