//! Posterior draws, and what is computed from them alone.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Wanted;
use super::diagnostics::{Marginal, mean, mean_error};
use super::space::Space;
use crate::diagnostic::Rejection;

/// Chains of equal length, laid end to end.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Draws {
    pub chains: usize,
    /// For each parameter, its value in every draw, on the declared scale.
    pub columns: Vec<Vec<f64>>,
    pub log_likelihood: Vec<f64>,
}

/// The deviance information criterion.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dic {
    pub dic: f64,
    pub p_d: f64,
    pub mcse: Option<f64>,
}

impl Draws {
    /// In all chains together.
    pub fn len(&self) -> usize {
        self.log_likelihood.len()
    }

    pub fn per_chain(&self) -> usize {
        self.len() / self.chains.max(1)
    }

    pub fn point(&self, draw: usize) -> Vec<f64> {
        self.columns.iter().map(|column| column[draw]).collect()
    }

    pub fn points(&self) -> impl ExactSizeIterator<Item = Vec<f64>> {
        (0..self.len()).map(|draw| self.point(draw))
    }

    pub fn mean(&self) -> Vec<f64> {
        self.columns.iter().map(|column| mean(column)).collect()
    }

    pub fn marginals(&self) -> Vec<Marginal> {
        self.columns.par_iter().map(|column| Marginal::of(column, self.chains)).collect()
    }

    /// Fails if the posterior mean has no likelihood.
    pub fn dic(&self, space: &Space) -> Result<Dic, Rejection> {
        let centre = self.mean();
        let at_centre = space.with_evaluator(|evaluator| evaluator.log_likelihood(&centre))?;
        // The posterior mean has a Monte Carlo error too, which reaches DIC through the slope there.
        let slopes =
            space.with_evaluator(|evaluator| evaluator.gradient(&centre, faer::Mat::new().as_ref(), Wanted::All));
        let slopes = slopes.unwrap_or_default().into_iter().map(|slope| if slope.is_finite() { slope } else { 0.0 });
        let mut influence: Vec<f64> = self.log_likelihood.iter().map(|value| -4.0 * (value - at_centre)).collect();
        for ((column, slope), centre) in self.columns.iter().zip(slopes).zip(centre) {
            influence.iter_mut().zip(column).for_each(|(sum, value)| *sum += 2.0 * slope * (value - centre));
        }
        let p_d = 2.0 * (at_centre - mean(&self.log_likelihood));
        Ok(Dic { dic: -2.0 * at_centre + 2.0 * p_d, p_d, mcse: mean_error(&influence, self.chains) })
    }
}
