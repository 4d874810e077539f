//! Maps a parameter's range onto `[-1, 1]`, on a scale where the statistics are nearly polynomial.

/// A range whose ends are further apart than this, in distance from the lower bound, is not simply logged.
const WIDEST_RATIO: f64 = 30.0;

/// Where a range that reaches its bound starts instead, as a share of its length.
const LEAST_SHARE: f64 = 1e-7;

/// The share of the range at which the curvature is probed.
const PROBE_SHARE: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub parameter: usize,
    /// The scale is the logarithm of the distance from this value, or else linear.
    origin: Option<f64>,
    /// The ends, on that scale.
    ends: [f64; 2],
}

impl Axis {
    fn new(parameter: usize, origin: Option<f64>, range: [f64; 2]) -> Self {
        Self { parameter, origin, ends: range.map(|value| origin.map_or(value, |origin| (value - origin).ln())) }
    }

    /// An axis over `range` for a parameter that cannot go below `floor`.
    ///
    /// A range that comes near the floor may hold a parameter that acts linearly, like a faint wind, or by its
    /// logarithm, like a decay rate. Three values of `statistics` tell which. `least` is the least value in use.
    pub fn choose(
        parameter: usize,
        [low, high]: [f64; 2],
        (floor, least): (f64, f64),
        statistics: impl FnOnce([f64; 3]) -> Option<Vec<Vec<f64>>>,
    ) -> Self {
        if !floor.is_finite() {
            return Self::new(parameter, None, [low, high]);
        }
        if high - floor < WIDEST_RATIO * (low - floor) {
            return Self::new(parameter, Some(floor), [low, high]);
        }
        let low = low.max(floor + LEAST_SHARE * (high - floor));
        let span = high - low;
        let shift = statistics([low, low + PROBE_SHARE * span, high]).map_or(0.0, |probes| {
            let distance =
                |other: &[f64]| other.iter().zip(&probes[0]).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
            shift_for(distance(&probes[1]) / distance(&probes[2]))
        });
        if shift > 1e-3 {
            Self::new(parameter, Some(low - shift * span), [low, high])
        } else {
            Self::new(parameter, Some(floor), [low.max(floor + (least - floor) / 3.0), high])
        }
    }

    pub fn position(&self, value: f64) -> f64 {
        let scaled = self.origin.map_or(value, |origin| (value - origin).max(0.0).ln());
        (2.0 * scaled - self.ends[0] - self.ends[1]) / (self.ends[1] - self.ends[0])
    }

    pub fn value(&self, position: f64) -> f64 {
        let scaled = (self.ends[0] * (1.0 - position) + self.ends[1] * (1.0 + position)) / 2.0;
        self.origin.map_or(scaled, |origin| origin + scaled.exp())
    }
}

/// The `c` for which `log(x + c)` makes this share of its rise over `[0, 1]` by the probe.
fn shift_for(share: f64) -> f64 {
    let share_of = |shift: f64| (PROBE_SHARE / shift).ln_1p() / shift.recip().ln_1p();
    let shifts = (-16..=8).map(|quarter_decade| 10_f64.powf(f64::from(quarter_decade) / 4.0));
    shifts.into_iter().find(|&shift| share_of(shift) <= share).unwrap_or(100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen_for(function: fn(f64) -> f64) -> Axis {
        Axis::choose(0, [0.0, 10.0], (0.0, 0.03), |values| Some(values.map(|value| vec![function(value)]).to_vec()))
    }

    #[test]
    fn the_scale_follows_the_function() {
        assert!((chosen_for(|value| 3.0 * value).value(0.0) - 5.0).abs() < 0.1);
        let logarithmic = chosen_for(f64::ln);
        assert!((logarithmic.value(-1.0) - 0.01).abs() < 1e-12);
        assert!((logarithmic.value(0.0) - 0.1_f64.sqrt()).abs() < 1e-12);
        assert!((logarithmic.position(logarithmic.value(0.3)) - 0.3).abs() < 1e-12);
    }
}
