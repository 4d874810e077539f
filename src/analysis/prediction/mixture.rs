//! A predictive distribution: an equal mixture of normals, one for each draw of the parameters.

use std::f64::consts::{SQRT_2, TAU};

use serde::Serialize;
use statrs::function::erf::erfc;

/// The CRPS pairs each component with at most so many others.
const MOST_PARTNERS: usize = 16;

/// The mean and the sd of each component. An sd may be zero.
pub(super) struct Mixture(pub Vec<[f64; 2]>);

/// What is expected of one value.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Distribution {
    /// Its mean.
    pub mean: f64,
    /// Its standard deviation.
    pub sd: f64,
    /// One for each of the probabilities that were asked for.
    pub quantiles: Vec<f64>,
}

/// How one distribution fared against the value that came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    /// The value less the mean.
    pub error: f64,
    pub crps: f64,
    pub log_density: f64,
    /// The probability of a lower value.
    pub rank: f64,
}

fn standard_cdf(value: f64) -> f64 {
    0.5 * erfc(-value / SQRT_2)
}

fn log_standard_density(value: f64) -> f64 {
    -0.5 * (value * value + TAU.ln())
}

/// The mean of the absolute value of a normal.
fn mean_size(mean: f64, sd: f64) -> f64 {
    if sd == 0.0 {
        return mean.abs();
    }
    mean * (2.0 * standard_cdf(mean / sd) - 1.0) + 2.0 * sd * log_standard_density(mean / sd).exp()
}

impl Mixture {
    fn average(&self, of: impl Fn(f64, f64) -> f64) -> f64 {
        self.0.iter().map(|&[mean, sd]| of(mean, sd)).sum::<f64>() / self.0.len() as f64
    }

    fn cdf(&self, value: f64) -> f64 {
        self.average(|mean, sd| match sd {
            0.0 => 0.5 * (f64::from(value > mean) + f64::from(value >= mean)),
            _ => standard_cdf((value - mean) / sd),
        })
    }

    fn log_density(&self, value: f64) -> f64 {
        let logs = Vec::from_iter(self.0.iter().map(|&[mean, sd]| log_standard_density((value - mean) / sd) - sd.ln()));
        let most = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        most + (logs.iter().map(|log| (log - most).exp()).sum::<f64>() / logs.len() as f64).ln()
    }

    pub fn describe(&self, probabilities: &[f64]) -> Distribution {
        let centre = self.average(|mean, _| mean);
        let spread = self.average(|mean, sd| (mean - centre).powi(2) + sd * sd).sqrt();
        let quantiles = probabilities.iter().map(|&probability| self.quantile(probability, centre, spread)).collect();
        Distribution { mean: centre, sd: spread, quantiles }
    }

    /// Newton's method, within a bracket that starts from Cantelli's inequality.
    fn quantile(&self, probability: f64, centre: f64, spread: f64) -> f64 {
        let odds = (probability / (1.0 - probability)).sqrt();
        let (mut low, mut high, mut value) = (centre - spread / odds, centre + spread * odds, centre);
        for _ in 0..100 {
            let excess = self.cdf(value) - probability;
            *(if excess < 0.0 { &mut low } else { &mut high }) = value;
            let newton = value - excess / self.log_density(value).exp();
            let next = if (low..=high).contains(&newton) { newton } else { low.midpoint(high) };
            if (next - std::mem::replace(&mut value, next)).abs() <= 1e-9 * spread {
                break;
            }
        }
        value
    }

    /// The CRPS is `E|X - y| - E|X - X'| / 2`.
    pub fn judge(&self, value: f64) -> Verdict {
        let (count, others) = (self.0.len(), self.0.len() - 1);
        let apart = |shift: usize| {
            let pairs = self.0.iter().zip(self.0.iter().cycle().skip(shift));
            pairs.map(|(one, other)| mean_size(one[0] - other[0], one[1].hypot(other[1]))).sum::<f64>() / count as f64
        };
        let partners = others.min(MOST_PARTNERS);
        let between: f64 = (0..partners).map(|step| apart(1 + step * others / partners) / partners as f64).sum();
        let spread = (apart(0) + others as f64 * between) / count as f64;
        Verdict {
            error: value - self.average(|mean, _| mean),
            crps: self.average(|mean, sd| mean_size(value - mean, sd)) - 0.5 * spread,
            log_density: self.log_density(value),
            rank: self.cdf(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crps_is_the_integral_of_the_squared_gap_in_the_distribution_function() {
        let mixture = Mixture(vec![[0.0, 1.0], [3.0, 0.5], [-1.0, 0.2]]);
        let gap = |at: f64| (mixture.cdf(at) - f64::from(at > 0.7)).powi(2);
        let integral: f64 = (-10_000..10_000).map(|step| 1e-3 * gap(1e-3 * (f64::from(step) + 0.5))).sum();
        assert!((mixture.judge(0.7).crps - integral).abs() < 1e-6);
    }

    #[test]
    fn quantiles_invert_the_distribution_function_also_without_any_spread() {
        let (mixture, wanted) = (Mixture(vec![[0.0, 1.0], [30.0, 0.5], [-1.0, 0.01]]), [1e-6, 0.025, 0.5, 0.975]);
        for (quantile, probability) in mixture.describe(&wanted).quantiles.into_iter().zip(wanted) {
            assert!((mixture.cdf(quantile) - probability).abs() < 1e-7, "{quantile}");
        }
        assert_eq!(Mixture(vec![[2.0, 0.0]]).describe(&[0.1]).quantiles, [2.0]);
        assert!((Mixture(vec![[1.0, 0.0], [2.0, 0.0], [5.0, 0.0]]).describe(&[0.5]).quantiles[0] - 2.0).abs() < 1e-7);
    }
}
