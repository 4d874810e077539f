//! Rank-normalised split R-hat, effective sample sizes and Monte Carlo errors, after Vehtari, Gelman, Simpson,
//! Carpenter and Bürkner (2021). Each function takes the chains, of equal length, laid end to end.

use rustdct::rustfft::FftPlanner;
use rustdct::rustfft::num_complex::Complex;
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc_inv;

use crate::linalg::dot;

/// Beyond this many lags, the Fourier transform is quicker than sums.
const DIRECT_LAGS: usize = 128;

/// The posterior of one quantity. A diagnostic is absent when the draws are too few, or all alike.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Marginal {
    pub mean: f64,
    pub sd: f64,
    pub mcse: Option<f64>,
    #[serde(rename = "q2.5")]
    pub lower: f64,
    #[serde(rename = "q50")]
    pub median: f64,
    #[serde(rename = "q97.5")]
    pub upper: f64,
    pub ess_bulk: Option<f64>,
    pub ess_tail: Option<f64>,
    pub r_hat: Option<f64>,
}

impl Marginal {
    /// There must be at least one draw.
    pub fn of(values: &[f64], chains: usize) -> Self {
        let halves = split(values, chains);
        let ranked = ranking(&halves);
        let mut sorted: Vec<f64> = ranked.iter().map(|entry| entry.0).collect();
        let centre = if sorted.is_empty() { 0.0 } else { quantile(&sorted, 0.5) };
        if halves.len() != values.len() {
            sorted = values.to_vec();
            sorted.sort_unstable_by(f64::total_cmp);
        }
        let scores = normal_scores(&ranked);
        // Folding leaves two sorted runs, which a stable sort merges in one pass.
        let mut folded: Vec<_> = ranked.iter().map(|&(value, index)| ((value - centre).abs(), index)).collect();
        folded[..ranked.partition_point(|entry| entry.0 < centre)].reverse();
        folded.sort_by(|one, other| one.0.total_cmp(&other.0));
        let tail = |probability| {
            let edge = quantile(&sorted, probability);
            let below: Vec<f64> = halves.iter().map(|&value| f64::from(value <= edge)).collect();
            effective_size(&below, 2 * chains)
        };
        let r_hat = |scores: &[f64]| scale_reduction(scores, 2 * chains);
        let sd = variance(values).sqrt();
        Self {
            mean: mean(values),
            sd,
            mcse: effective_size(&halves, 2 * chains).map(|size| sd / size.sqrt()),
            lower: quantile(&sorted, 0.025),
            median: quantile(&sorted, 0.5),
            upper: quantile(&sorted, 0.975),
            ess_bulk: effective_size(&scores, 2 * chains),
            ess_tail: tail(0.05).zip(tail(0.95)).map(|(low, high)| low.min(high)),
            r_hat: r_hat(&scores).map(|bulk| bulk.max(r_hat(&normal_scores(&folded)).unwrap_or(bulk))),
        }
    }
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Zero for a single value.
pub(crate) fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len().max(2) - 1) as f64
}

/// Interpolates linearly between sorted values, of which there must be at least one.
pub(crate) fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = probability * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    below + position.fract() * (above - below)
}

/// The effective sample size for the mean.
pub(crate) fn mean_effective_size(values: &[f64], chains: usize) -> Option<f64> {
    effective_size(&split(values, chains), 2 * chains)
}

/// The Monte Carlo standard error of the mean.
pub(crate) fn mean_error(values: &[f64], chains: usize) -> Option<f64> {
    mean_effective_size(values, chains).map(|size| (variance(values) / size).sqrt())
}

pub(super) fn normal_quantile(probability: f64) -> f64 {
    -std::f64::consts::SQRT_2 * erfc_inv(2.0 * probability)
}

/// Each chain's two halves, without the middle draw of an odd number.
fn split(values: &[f64], chains: usize) -> Vec<f64> {
    let length = values.len() / chains;
    let halves =
        values.chunks_exact(length.max(1)).flat_map(|chain| [&chain[..length / 2], &chain[length - length / 2..]]);
    halves.collect::<Vec<_>>().concat()
}

/// The values in order, each with its index.
fn ranking(values: &[f64]) -> Vec<(f64, usize)> {
    let mut ranked: Vec<_> = values.iter().copied().zip(0..).collect();
    ranked.sort_unstable_by(|one, other| one.0.total_cmp(&other.0));
    ranked
}

/// Ties share their mean rank.
fn normal_scores(ranked: &[(f64, usize)]) -> Vec<f64> {
    let mut scores = vec![0.0; ranked.len()];
    let mut before = 0;
    for ties in ranked.chunk_by(|one, other| one.0 == other.0) {
        let rank = before as f64 + (ties.len() + 1) as f64 / 2.0;
        let score = normal_quantile((rank - 0.375) / (ranked.len() as f64 + 0.25));
        ties.iter().for_each(|&(_, index)| scores[index] = score);
        before += ties.len();
    }
    scores
}

/// The mean variance within chains, and the estimate of the whole variance that adds the one between them.
fn variances(values: &[f64], chains: usize) -> Option<(f64, f64)> {
    let length = Some(values.len() / chains).filter(|&length| length >= 2)?;
    let each = |statistic: fn(&[f64]) -> f64| values.chunks_exact(length).map(statistic).collect::<Vec<_>>();
    let within = mean(&each(variance));
    let whole = within * (length - 1) as f64 / length as f64 + variance(&each(mean));
    (whole.is_finite() && values.iter().any(|&value| value != values[0])).then_some((within, whole))
}

fn scale_reduction(values: &[f64], chains: usize) -> Option<f64> {
    variances(values, chains).map(|(within, whole)| (whole / within).sqrt()).filter(|ratio| ratio.is_finite())
}

/// Sums autocorrelations in pairs, for as long as they are positive and made to decrease (Geyer, 1992).
fn effective_size(values: &[f64], chains: usize) -> Option<f64> {
    let (within, whole) = variances(values, chains)?;
    let length = values.len() / chains;
    let mut lags = Autocovariance::new(values, length);
    let mut correlation = |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - lags.at(lag)) / whole };
    let (mut sum, mut ceiling, mut lag) = (0.0, f64::INFINITY, 0);
    let last = loop {
        let even = correlation(lag);
        let pair = even + correlation(lag + 1);
        if lag + 4 >= length || pair <= 0.0 {
            break if pair >= 0.0 { even } else { even.max(0.0) };
        }
        ceiling = pair.min(ceiling);
        sum += ceiling;
        lag += 2;
    };
    let count = values.len() as f64;
    Some(count / (2.0 * sum - 1.0 + last).max(count.log10().recip())).filter(|size| size.is_finite())
}

/// The mean over chains, computed as it is asked for.
struct Autocovariance {
    centred: Vec<Vec<f64>>,
    all: Option<Vec<f64>>,
}

impl Autocovariance {
    fn new(values: &[f64], length: usize) -> Self {
        let centre = |chain: &[f64]| {
            let centre = mean(chain);
            chain.iter().map(|value| value - centre).collect()
        };
        Self { centred: values.chunks_exact(length).map(centre).collect(), all: None }
    }

    fn at(&mut self, lag: usize) -> f64 {
        let total = match lag {
            ..DIRECT_LAGS => self.centred.iter().map(|chain| dot(chain, &chain[lag..])).sum(),
            _ => self.all.get_or_insert_with(|| lagged_products(&self.centred))[lag],
        };
        total / (self.centred.len() * self.centred[0].len()) as f64
    }
}

fn lagged_products(chains: &[Vec<f64>]) -> Vec<f64> {
    let size = (2 * chains[0].len()).next_power_of_two();
    let transform = FftPlanner::new().plan_fft_forward(size);
    let mut power = vec![Complex::new(0.0, 0.0); size];
    for chain in chains {
        let mut padded: Vec<_> = chain.iter().map(|&value| Complex::new(value, 0.0)).collect();
        padded.resize(size, Complex::new(0.0, 0.0));
        transform.process(&mut padded);
        power.iter_mut().zip(padded).for_each(|(power, wave)| power.re += wave.norm_sqr());
    }
    // The power is real and even, so its forward transform is its inverse.
    transform.process(&mut power);
    power.iter().map(|sum| sum.re / size as f64).collect()
}

pub(crate) fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    quantile(&sorted, 0.5)
}
