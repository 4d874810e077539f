//! Perceptually uniform colour scales, and their bar.

use super::{finite_range, spannable};

/// The palette holds this many colours of a scale, then the colour of missing values, then a clear one.
pub(super) const SHADES: u8 = 254;

/// The colour of a cell without a value.
pub(super) const MISSING: [u8; 3] = [0xc4, 0xc8, 0xcd];

/// The share of values at each end that may lie beyond a scale, so that a few hot cells do not flatten a map.
const CLIPPED_SHARE: f64 = 0.002;

/// From values to colours. Maps that share a scale can be compared by eye.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ColourScale {
    pub(super) range: [f64; 2],
    /// The least and greatest values, which may lie beyond `range`.
    pub(super) extremes: [f64; 2],
    pub(super) diverging: bool,
}

impl ColourScale {
    /// Viridis, from dark for low values to light for high ones.
    pub fn sequential(fields: &[&[f64]]) -> Self {
        let mut values: Vec<f64> = fields.concat();
        values.retain(|value| value.is_finite());
        let extremes = finite_range(values.iter().copied());
        let skipped = (CLIPPED_SHARE * values.len() as f64) as usize;
        let range = extremes.map(|[least, greatest]| {
            let ranks = [skipped, values.len() - 1 - skipped];
            let [low, high] = ranks.map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
            let slack = 0.15 * (high - low);
            let keep_low = low >= high || low - least <= slack;
            let keep_high = low >= high || greatest - high <= slack;
            [if keep_low { least } else { low }, if keep_high { greatest } else { high }]
        });
        let range = spannable(range);
        Self { range, extremes: extremes.unwrap_or(range), diverging: false }
    }

    /// Blue below zero, white at zero and red above it.
    pub fn diverging(fields: &[&[f64]]) -> Self {
        let Self { range: [low, high], extremes, .. } = Self::sequential(fields);
        let reach = low.abs().max(high.abs());
        Self { range: [-reach, reach], extremes, diverging: true }
    }

    /// The same, with white at `middle`.
    pub fn diverging_from(middle: f64, values: &[f64]) -> Self {
        let Self { range, extremes, .. } =
            Self::diverging(&[&Vec::from_iter(values.iter().map(|value| value - middle))]);
        let [range, extremes] = [range, extremes].map(|ends| ends.map(|end| end + middle));
        Self { range: spannable(Some(range)), extremes, diverging: true }
    }

    /// The same colours, for a map that also shows `values`.
    pub fn reaching(self, values: &[f64]) -> Self {
        Self { extremes: finite_range(values.iter().copied().chain(self.extremes)).unwrap_or(self.extremes), ..self }
    }

    /// Stretched, so that every one of the values is on it.
    pub fn holding(self, values: &[f64]) -> Self {
        let range = finite_range(values.iter().copied().chain(self.range)).unwrap_or(self.range);
        Self { range, ..self.reaching(values) }
    }

    /// Which of the [`SHADES`] a finite value takes.
    pub(super) fn shade(&self, value: f64) -> u8 {
        let position = (value - self.range[0]) / (self.range[1] - self.range[0]);
        (position.clamp(0.0, 1.0) * f64::from(SHADES - 1)).round() as u8
    }

    pub(super) fn rgb(&self, shade: u8) -> [u8; 3] {
        let position = f64::from(shade) / f64::from(SHADES - 1);
        match self.diverging {
            true => colorous::RED_BLUE.eval_continuous(1.0 - position).as_array(),
            false => colorous::VIRIDIS.eval_continuous(position).as_array(),
        }
    }

    /// A `fill` attribute for a value.
    pub(super) fn fill(&self, value: f64) -> String {
        let [red, green, blue] = if value.is_finite() { self.rgb(self.shade(value)) } else { MISSING };
        format!(r##"fill="#{red:02x}{green:02x}{blue:02x}""##)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_hot_cell_does_not_flatten_the_scale() {
        let mut values: Vec<f64> = (0..1000).map(f64::from).collect();
        values.extend([1e9, f64::NAN]);
        let scale = ColourScale::sequential(&[&values]);
        assert_eq!((scale.range, scale.extremes), ([0.0, 998.0], [0.0, 1e9]));
    }

    #[test]
    fn a_diverging_scale_is_centred_on_zero() {
        assert_eq!(ColourScale::diverging(&[&[-1.0, 3.0]]).range, [-3.0, 3.0]);
    }

    #[test]
    fn constant_and_empty_fields_still_have_a_range() {
        for values in [&[2.0, 2.0][..], &[0.0], &[f64::NAN], &[]] {
            let [low, high] = ColourScale::sequential(&[values]).range;
            assert!(low < high);
        }
    }
}
