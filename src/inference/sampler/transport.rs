//! A triangular map between unconstrained coordinates and standard normal scores.
//!
//! It starts as the Gaussian at a mode. Fitting corrects each coordinate in turn, given those before it:
//! its centre (curved ridges), its spread (funnels) and the shape of what is left (skewness).

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{ColMut, Par};
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;

use super::regression::{Design, Line};
use crate::inference::mode::Laplace;
use crate::linalg::dot;

/// The scores at which a skew follows the sample's quantiles.
const KNOTS: [f64; 7] = [-2.2, -1.4, -0.7, 0.0, 0.7, 1.4, 2.2];

/// Beyond the knots a skew is stretched by this, since tails that are too light make a chain stick.
const TAIL_STRETCH: f64 = 1.2;

/// The limit on the logarithm of a spread's dependence on earlier coordinates.
const MOST_LOG_SPREAD: f64 = 3.0;

const FEATURES: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Transport {
    /// The parameters in the order of the map. All else here is in that order.
    order: Vec<usize>,
    frame: Laplace,
    /// Of the frame, and so constant.
    log_volume: f64,
    layers: Vec<Layer>,
}

/// The law of one whitened coordinate given the earlier ones.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Layer {
    centre: Line,
    log_spread: Line,
    skew: Skew,
    /// For the features that later layers use: of the coordinate itself, and of it whitened.
    plain: Standard,
    white: Standard,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Standard {
    mean: f64,
    inverse_sd: f64,
}

impl Standard {
    fn of(values: &[f64], weights: &[f64]) -> Self {
        let mean = dot(values, weights);
        let variance: f64 = values.iter().zip(weights).map(|(value, weight)| weight * (value - mean).powi(2)).sum();
        Self { mean, inverse_sd: variance.max(1e-200).sqrt().recip() }
    }

    /// Limited, so that curves are not followed far beyond the sample.
    fn score(self, value: f64) -> f64 {
        ((value - self.mean) * self.inverse_sd).clamp(-4.5, 4.5)
    }
}

impl Layer {
    fn features(&self, plain: f64, white: f64) -> [f64; FEATURES] {
        let score = self.plain.score(plain);
        [white, score * score, score.min(2.5).exp(), self.white.score(white).powi(2)]
    }

    fn spread(&self, features: &[f64]) -> f64 {
        if self.log_spread.terms.is_empty() { 1.0 } else { limited_exp(self.log_spread.at(features)) }
    }

    fn fit(design: &Design, plain: &[f64], white: &[f64], weights: &[f64], effective_size: f64) -> Self {
        let centre = design.fit(white);
        let mut residuals: Vec<f64> =
            white.iter().zip(design.predict(&centre)).map(|(value, fit)| value - fit).collect();
        // The offset keeps residuals that happen to be near zero from dominating their logarithms.
        let offset = 0.3 / Standard::of(&residuals, weights).inverse_sd;
        let sizes: Vec<f64> = residuals.iter().map(|residual| (residual.abs() + offset).ln()).collect();
        let mut log_spread = design.fit(&sizes);
        if !log_spread.terms.is_empty() {
            // The offset flattens the slope by about this factor.
            let undo = 1.5;
            log_spread.intercept = undo * (log_spread.intercept - dot(&sizes, weights));
            log_spread.terms.iter_mut().for_each(|term| term.1 *= undo);
            let spreads = design.predict(&log_spread).into_iter().map(limited_exp);
            residuals.iter_mut().zip(spreads).for_each(|(residual, spread)| *residual /= spread);
        }
        let caution = 1.0 + (2 + centre.terms.len() + log_spread.terms.len()) as f64 / effective_size;
        let skew = Skew::fit(&residuals, weights, effective_size, caution);
        Self { centre, log_spread, skew, plain: Standard::of(plain, weights), white: Standard::of(white, weights) }
    }
}

fn limited_exp(log_spread: f64) -> f64 {
    log_spread.clamp(-MOST_LOG_SPREAD, MOST_LOG_SPREAD).exp()
}

/// An increasing, piecewise linear function from scores to residuals.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Skew {
    values: [f64; KNOTS.len()],
    /// Below each knot, and above the last.
    slopes: [f64; KNOTS.len() + 1],
}

impl Default for Skew {
    fn default() -> Self {
        Self { values: KNOTS, slopes: [1.0; KNOTS.len() + 1] }
    }
}

impl Skew {
    /// The sample's quantiles, shrunk towards a Gaussian's as far as chance could explain the difference.
    fn fit(residuals: &[f64], weights: &[f64], effective_size: f64, caution: f64) -> Self {
        let Standard { mean, inverse_sd } = Standard::of(residuals, weights);
        let mut sorted: Vec<_> = residuals.iter().copied().zip(weights.iter().copied()).collect();
        sorted.sort_unstable_by(|one, other| one.0.total_cmp(&other.0));
        let (mut rest, mut reached) = (sorted.iter(), (mean, 0.0));
        let observed = KNOTS.map(|knot| {
            while let Some(next) =
                (reached.1 < erfc(-knot / std::f64::consts::SQRT_2) / 2.0).then(|| rest.next()).flatten()
            {
                reached = (next.0, reached.1 + next.1);
            }
            (reached.0 - mean) * inverse_sd
        });
        let departure: f64 = observed.iter().zip(KNOTS).map(|(seen, knot)| (seen - knot).powi(2)).sum();
        let trust = (1.0 - 12.0 / (effective_size * departure)).clamp(0.0, 0.98);
        let blended = |index: usize| KNOTS[index] + trust * (observed[index] - KNOTS[index]);
        let values: [f64; KNOTS.len()] = std::array::from_fn(|index| mean + caution * blended(index) / inverse_sd);
        let slopes = std::array::from_fn(|above| {
            let inner = above.clamp(1, KNOTS.len() - 1);
            let slope = (values[inner] - values[inner - 1]) / (KNOTS[inner] - KNOTS[inner - 1]);
            slope.max(1e-100) * if inner == above { 1.0 } else { TAIL_STRETCH }
        });
        Self { values, slopes }
    }

    fn residual(&self, score: f64) -> f64 {
        let piece = KNOTS.iter().filter(|&&knot| knot < score).count();
        let knot = piece.saturating_sub(1);
        self.values[knot] + self.slopes[piece] * (score - KNOTS[knot])
    }

    /// The score, and the slope there.
    fn score(&self, residual: f64) -> (f64, f64) {
        let piece = self.values.iter().filter(|&&value| value < residual).count();
        let knot = piece.saturating_sub(1);
        (KNOTS[knot] + (residual - self.values[knot]) / self.slopes[piece], self.slopes[piece])
    }
}

impl Transport {
    pub fn laplace(gaussian: &Laplace, order: &[usize]) -> Self {
        let (frame, layers) = (gaussian.select(order), vec![Layer::default(); order.len()]);
        Self { order: order.to_vec(), log_volume: frame.log_volume(), frame, layers }
    }

    pub fn order(&self) -> &[usize] {
        &self.order
    }

    fn row_times(&self, position: usize, whitened: &[f64]) -> f64 {
        self.frame.root.row(position).iter().zip(whitened).map(|(entry, value)| entry * value).sum()
    }

    fn whiten(&self, offsets: &[f64]) -> Vec<f64> {
        let mut whitened = offsets.to_vec();
        solve_lower_triangular_in_place(
            self.frame.root.as_ref(),
            ColMut::from_slice_mut(&mut whitened).as_mat_mut(),
            Par::Seq,
        );
        whitened
    }

    fn offsets(&self, unconstrained: &[f64]) -> Vec<f64> {
        self.order.iter().zip(&self.frame.centre).map(|(&index, origin)| unconstrained[index] - origin).collect()
    }

    /// The map for a weighted sample that is worth so many independent draws. The weights sum to 1.
    pub fn refitted(&self, points: &[&[f64]], weights: &[f64], effective_size: f64) -> Self {
        let offsets: Vec<_> = points.iter().map(|unconstrained| self.offsets(unconstrained)).collect();
        let whitened: Vec<_> = offsets.iter().map(|offsets| self.whiten(offsets)).collect();
        let mut design = Design::new(weights, effective_size);
        let layers = (0..self.order.len()).map(|position| {
            let [plain, white] =
                [&offsets, &whitened].map(|rows| rows.iter().map(|row| row[position]).collect::<Vec<_>>());
            let layer = Layer::fit(&design, &plain, &white, weights, effective_size);
            if position + 1 < self.order.len() {
                let rows: Vec<_> =
                    plain.iter().zip(&white).map(|(&plain, &white)| layer.features(plain, white)).collect();
                (0..FEATURES).for_each(|feature| design.add(&rows.iter().map(|row| row[feature]).collect::<Vec<_>>()));
            }
            layer
        });
        Self { layers: layers.collect(), ..self.clone() }
    }

    pub fn unconstrained(&self, scores: &[f64]) -> Vec<f64> {
        let size = self.order.len();
        let (mut unconstrained, mut whitened) = (vec![0.0; size], Vec::with_capacity(size));
        let mut features = Vec::with_capacity(FEATURES * size);
        for (position, (layer, &score)) in self.layers.iter().zip(scores).enumerate() {
            let white = layer.centre.at(&features) + layer.spread(&features) * layer.skew.residual(score);
            whitened.push(white);
            let offset = self.row_times(position, &whitened);
            unconstrained[self.order[position]] = self.frame.centre[position] + offset;
            features.extend(layer.features(offset, white));
        }
        unconstrained
    }

    /// The scores, and the logarithm of their Jacobian.
    pub fn scores(&self, unconstrained: &[f64]) -> (Vec<f64>, f64) {
        let offsets = self.offsets(unconstrained);
        let mut scores = self.whiten(&offsets);
        let mut features = Vec::with_capacity(FEATURES * scores.len());
        let (mut log_volume, mut volume) = (self.log_volume, 1.0);
        for ((layer, offset), entry) in self.layers.iter().zip(offsets).zip(&mut scores) {
            let spread = layer.spread(&features);
            let (score, slope) = layer.skew.score((*entry - layer.centre.at(&features)) / spread);
            features.extend(layer.features(offset, *entry));
            *entry = score;
            volume *= spread * slope;
            if !(1e-100..1e100).contains(&volume) {
                (log_volume, volume) = (log_volume + volume.ln(), 1.0);
            }
        }
        (scores, -log_volume - volume.ln())
    }
}
