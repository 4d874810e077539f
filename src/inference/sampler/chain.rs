//! One chain, and the Metropolis-Hastings test that all its moves go through.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use serde::{Deserialize, Serialize};

use super::Random;
use crate::diagnostic::Cause;
use crate::inference::matrix::{Cholesky, moved, times};
use crate::inference::space::{Space, finite};
use crate::inference::{Evaluator, Mode};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Position {
    pub place: Vec<f64>,
    pub point: Vec<f64>,
    pub log_likelihood: f64,
    /// The log density of the place.
    pub height: f64,
    /// The same by the evaluator's guess, where it gives one.
    guessed_height: f64,
}

/// What became of the proposals since the tally was last cleared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub proposed: u64,
    pub accepted: u64,
    /// The proposals that had no likelihood.
    pub rejections: BTreeMap<Cause, u64>,
}

impl Tally {
    pub(super) fn add(mut self, other: &Self) -> Self {
        self.proposed += other.proposed;
        self.accepted += other.accepted;
        other.rejections.iter().for_each(|(&cause, count)| *self.rejections.entry(cause).or_default() += count);
        self
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Chain {
    pub random: Random,
    pub position: Position,
    /// The logarithms of the sizes of its random walks, each with the number of times that it has been adapted.
    strides: Vec<(f64, f64)>,
    pub tally: Tally,
    /// For each recorded step, the place and the height in warm-up, and the point and the log-likelihood after it.
    pub record: Vec<f64>,
}

/// A chain at work.
pub(super) struct Walker<'a, 'd> {
    pub chain: &'a mut Chain,
    pub space: &'a Space<'d>,
    pub evaluator: &'a mut dyn Evaluator,
    pub adapting: bool,
}

impl Chain {
    /// Starts at a draw from the Gaussian at `mode`, or nearer to the mode if the density there is far too low.
    pub fn start(space: &Space, mode: &Mode, mut random: Random) -> Option<Self> {
        let size = space.dimension();
        let noise: Vec<f64> = (0..size).map(|_| random.sample(StandardNormal)).collect();
        let offset = times(&Cholesky::of_covariance(&mode.covariance).0, &noise);
        let floor = mode.log_posterior + space.log_jacobian(&mode.place) - 10.0 - 2.0 * size as f64;
        let position = [1.0, 0.3, 0.1, 0.01, 0.0].into_iter().find_map(|share| {
            let position = space.with_evaluator(|one| evaluate(space, one, moved(&mode.place, share, &offset)))?;
            (position.height > floor || share == 0.0).then_some(position)
        })?;
        Some(Self { random, position, strides: vec![(0.0, 0.0); size], tally: Tally::default(), record: Vec::new() })
    }

    /// Evaluates the position under another density. Returns whether it has a likelihood there.
    pub fn revisit(&mut self, space: &Space) -> bool {
        let position = space.with_evaluator(|evaluator| evaluate(space, evaluator, self.position.place.clone()));
        position.map(|position| self.position = position).is_some()
    }
}

fn evaluate(space: &Space, evaluator: &mut dyn Evaluator, place: Vec<f64>) -> Option<Position> {
    let point = space.point(&place);
    let prior = Some(space.log_prior(&point) + space.log_jacobian(&place)).filter(|prior| prior.is_finite())?;
    let guess = evaluator.guess(&point);
    let log_likelihood = evaluator.log_likelihood(&point).ok().filter(|value| value.is_finite())?;
    let (height, guessed_height) = (prior + log_likelihood, prior + guess.unwrap_or(log_likelihood));
    Some(Position { place, point, log_likelihood, height, guessed_height })
}

impl Walker<'_, '_> {
    pub fn normal(&mut self) -> f64 {
        self.chain.random.sample(StandardNormal)
    }

    fn passes(&mut self, log_ratio: f64) -> bool {
        log_ratio >= 0.0 || -log_ratio < self.chain.random.sample(Exp1)
    }

    fn log_likelihood(&mut self, point: &[f64]) -> f64 {
        let cause = match self.evaluator.log_likelihood(point) {
            Ok(value) if !value.is_nan() => return finite(value),
            Ok(_) => Cause::Numerical,
            Err(rejection) => rejection.cause,
        };
        *self.chain.tally.rejections.entry(cause).or_default() += 1;
        f64::NEG_INFINITY
    }

    /// Moves to `place` or stays. `log_odds` is that of proposing the way back against the way there.
    ///
    /// Where the evaluator guesses, the guess is tested first and the likelihood corrects it (Christen and Fox, 2005).
    pub fn consider(&mut self, place: Vec<f64>, log_odds: f64) -> bool {
        self.chain.tally.proposed += 1;
        let point = self.space.point(&place);
        let prior = self.space.log_prior(&point) + self.space.log_jacobian(&place);
        if !(prior + log_odds).is_finite() {
            return false;
        }
        let guess = self.evaluator.guess(&point);
        let first = guess.unwrap_or_else(|| self.log_likelihood(&point));
        if !self.passes(prior + first - self.chain.position.guessed_height + log_odds) {
            return false;
        }
        let log_likelihood = if guess.is_some() { self.log_likelihood(&point) } else { first };
        let current = &self.chain.position;
        if !self.passes((log_likelihood - first) - (current.height - current.guessed_height)) {
            return false;
        }
        let (height, guessed_height) = (prior + log_likelihood, prior + first);
        self.chain.position = Position { place, point, log_likelihood, height, guessed_height };
        self.chain.tally.accepted += 1;
        true
    }

    pub fn stride(&self, walk: usize) -> f64 {
        self.chain.strides[walk].0.exp()
    }

    /// In warm-up, steers a random walk's size towards a rate of acceptance.
    pub fn adapt(&mut self, walk: usize, accepted: bool, aim: f64) {
        if self.adapting {
            let (log_stride, count) = &mut self.chain.strides[walk];
            *count += 1.0;
            *log_stride = (*log_stride + (f64::from(accepted) - aim) / count.sqrt().min(30.0)).clamp(-20.0, 10.0);
        }
    }
}
