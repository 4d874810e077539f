//! The standard normal distribution between two bounds, however far out in a tail they lie.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::erfc;

use crate::inference::diagnostics::normal_quantile;

/// From here on, moments come from the exponential that the tail approaches.
const EXPONENTIAL_TAIL: f64 = 12.0;
/// So they do in an interval as short as this.
const SHORT: f64 = 0.03;
/// From here on tail probabilities are about to underflow.
const LAST_QUANTILE: f64 = 30.0;

#[derive(Clone, Copy)]
pub(in crate::inference) struct Truncated {
    /// Mirrored if need be, so that the lower bound is the one nearer to zero.
    lower: f64,
    upper: f64,
    sign: f64,
}

fn survival(value: f64) -> f64 {
    0.5 * erfc(value / SQRT_2)
}

fn log_normal_density(value: f64) -> f64 {
    -0.5 * (value * value + TAU.ln())
}

impl Truncated {
    pub fn new(lower: f64, upper: f64) -> Self {
        if lower + upper < 0.0 {
            Self { lower: -upper, upper: -lower, sign: -1.0 }
        } else {
            Self { lower, upper, sign: 1.0 }
        }
    }

    /// The logarithm of the mass between the bounds, the mean and the variance.
    pub fn moments(self) -> [f64; 3] {
        let Self { lower, upper, sign } = self;
        let width = upper - lower;
        if lower < EXPONENTIAL_TAIL && width > SHORT {
            let mass = survival(lower) - survival(upper);
            let [below, above] = [lower, upper].map(|bound| log_normal_density(bound).exp() / mass);
            let edge = |bound: f64, density: f64| if bound.is_finite() { bound * density } else { 0.0 };
            return [
                mass.ln(),
                sign * (below - above),
                1.0 + edge(lower, below) - edge(upper, above) - (below - above).powi(2),
            ];
        }
        let rate = lower + if lower > 0.0 { (2.0 / lower).min(width / 2.0) } else { width / 2.0 };
        let fall = rate * width;
        let (length, mean, variance) = if fall.abs() < 1e-2 {
            (width * (1.0 - fall / 2.0 + fall * fall / 6.0), width * (0.5 - fall / 12.0), width * width / 12.0)
        } else if fall > 60.0 {
            (rate.recip(), rate.recip(), rate.powi(-2))
        } else {
            let variance = rate.powi(-2) - (width / 2.0 / (fall / 2.0).sinh()).powi(2);
            (-(-fall).exp_m1() / rate, rate.recip() - width / fall.exp_m1(), variance)
        };
        let correction = (rate - lower) * mean - (variance + mean * mean) / 2.0;
        [log_normal_density(lower) + length.ln() + correction, sign * (lower + mean), variance]
    }

    /// An increasing map from a standard normal score to a value between the bounds.
    pub fn value(self, score: f64) -> f64 {
        let Self { lower, upper, sign } = self;
        if lower < -LAST_QUANTILE {
            return score;
        }
        let (above, below) = (survival(sign * score), survival(-sign * score));
        let value = if lower > LAST_QUANTILE {
            let kept = above + below * (-(upper - lower) * (upper + lower) / 2.0).exp();
            (lower * lower - 2.0 * kept.ln()).sqrt()
        } else {
            match survival(lower) * above + survival(upper) * below {
                beyond if beyond < 0.5 => -normal_quantile(beyond),
                _ => normal_quantile(survival(-lower) * above + survival(-upper) * below),
            }
        };
        sign * value.max(lower).min(upper)
    }

    /// The log density of the values that `value` gives. Far out that is a Rayleigh tail, which is all but the normal one.
    pub fn log_density(self, value: f64) -> f64 {
        let (Self { lower, upper, .. }, value) = (self, self.sign * value);
        if lower > LAST_QUANTILE {
            value.ln()
                - (value - lower) * (value + lower) / 2.0
                - (-(-(upper - lower) * (upper + lower) / 2.0).exp_m1()).ln()
        } else if lower < -LAST_QUANTILE {
            log_normal_density(value)
        } else {
            log_normal_density(value) - (survival(lower) - survival(upper)).ln()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_and_values_match_quadrature_in_every_regime() {
        let infinite = f64::INFINITY;
        for (lower, upper) in
            [(-1.0, infinite), (-0.5, 2.0), (-infinite, -3.0), (15.0, infinite), (200.0, 200.01), (0.3, 0.31)]
        {
            let law = Truncated::new(lower, upper);
            let (mut mass, mut sum, mut squares) = (0.0, 0.0, 0.0);
            for step in -800..=800 {
                let score = f64::from(step) / 100.0;
                let value = law.value(score);
                assert!((lower..=upper).contains(&value));
                let weight =
                    (log_normal_density(score) + log_normal_density(value) - law.log_density(value) - law.moments()[0])
                        .exp()
                        / 100.0;
                let offset = value - law.moments()[1];
                (mass, sum, squares) = (mass + weight, sum + weight * offset, squares + weight * offset * offset);
            }
            let variance = law.moments()[2];
            assert!((mass - 1.0).abs() < 1e-4, "{lower}: {mass}");
            assert!(
                sum.abs() < 2e-3 * variance.sqrt() && (squares / variance - 1.0).abs() < 0.02,
                "{lower}: {sum} {squares} {variance}"
            );
        }
    }
}
