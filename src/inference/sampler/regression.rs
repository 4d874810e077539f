//! Weighted least squares that keeps only the terms for which the sample gives evidence.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};

use crate::linalg::dot;

/// Twice the gain in log-likelihood that a term must bring.
const EVIDENCE: f64 = 9.0;

pub(super) struct Design<'a> {
    /// They sum to 1.
    weights: &'a [f64],
    /// The number of independent draws that the sample is worth.
    effective_size: f64,
    centred: Vec<Vec<f64>>,
    means: Vec<f64>,
    /// The lower triangle of the features' covariance.
    covariance: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Line {
    pub intercept: f64,
    /// Features and their coefficients.
    pub terms: Vec<(usize, f64)>,
}

impl<'a> Design<'a> {
    pub fn new(weights: &'a [f64], effective_size: f64) -> Self {
        Self { weights, effective_size, centred: Vec::new(), means: Vec::new(), covariance: Vec::new() }
    }

    /// The mean, the deviations from it, and those times the weights.
    fn centre(&self, values: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
        let mean = dot(self.weights, values);
        let centred: Vec<f64> = values.iter().map(|value| value - mean).collect();
        let weighted = centred.iter().zip(self.weights).map(|(value, weight)| value * weight).collect();
        (mean, centred, weighted)
    }

    pub fn add(&mut self, feature: &[f64]) {
        let (mean, centred, weighted) = self.centre(feature);
        self.means.push(mean);
        self.centred.push(centred);
        self.covariance.push(self.centred.iter().map(|other| dot(&weighted, other)).collect());
    }

    fn entry(&self, one: usize, other: usize) -> f64 {
        self.covariance[one.max(other)][one.min(other)]
    }

    /// Forward selection: each round takes the feature that explains most of what is left.
    pub fn fit(&self, response: &[f64]) -> Line {
        let (mean, centred, weighted) = self.centre(response);
        let products: Vec<f64> = self.centred.iter().map(|feature| dot(&weighted, feature)).collect();
        let count = products.len();
        let (mut unexplained, mut shared) = (dot(&weighted, &centred), products.clone());
        let mut own: Vec<f64> = (0..count).map(|feature| self.entry(feature, feature)).collect();
        let (mut chosen, mut directions): (Vec<usize>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
        while (chosen.len() as f64) < self.effective_size / 8.0 {
            let explains = |feature: usize| shared[feature].powi(2) / own[feature];
            let distinct = (0..count).filter(|&feature| own[feature] > 1e-8 * self.entry(feature, feature));
            let Some(best) = distinct.max_by(|&one, &other| explains(one).total_cmp(&explains(other))) else { break };
            let left = unexplained - explains(best);
            if !(left > 0.0 && self.effective_size * (unexplained / left).ln() > EVIDENCE) {
                break;
            }
            let (norm, along) = (own[best].sqrt(), shared[best] / own[best].sqrt());
            let known = |feature: usize| directions.iter().map(|one| one[feature] * one[best]).sum::<f64>();
            let direction: Vec<f64> = (0..count).map(|other| (self.entry(other, best) - known(other)) / norm).collect();
            for feature in 0..count {
                own[feature] -= direction[feature].powi(2);
                shared[feature] -= direction[feature] * along;
            }
            unexplained = left;
            chosen.push(best);
            directions.push(direction);
        }
        let normal = Mat::from_fn(chosen.len(), chosen.len(), |row, column| self.entry(chosen[row], chosen[column]));
        let right: Col<f64> = chosen.iter().map(|&feature| products[feature]).collect();
        let coefficients = normal.llt(Side::Lower).map_or_else(|_| Col::zeros(0), |factor| factor.solve(&right));
        let terms: Vec<_> = chosen.into_iter().zip(coefficients.iter().copied()).collect();
        let offset: f64 = terms.iter().map(|&(feature, coefficient)| coefficient * self.means[feature]).sum();
        Line { intercept: mean - offset, terms }
    }

    /// The line's value for each member of the sample.
    pub fn predict(&self, line: &Line) -> Vec<f64> {
        let mut values = vec![line.intercept; self.weights.len()];
        for &(feature, coefficient) in &line.terms {
            let (centred, mean) = (&self.centred[feature], self.means[feature]);
            values.iter_mut().zip(centred).for_each(|(value, centred)| *value += coefficient * (centred + mean));
        }
        values
    }
}

impl Line {
    pub fn at(&self, features: &[f64]) -> f64 {
        self.terms.iter().fold(self.intercept, |sum, &(feature, coefficient)| sum + coefficient * features[feature])
    }
}
