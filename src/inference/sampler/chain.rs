//! One chain, and the Metropolis-Hastings test that its moves go through.
//!
//! A chain may hold the linear block as standard normal scores of its conditional law. Its values then follow every
//! move of the other parameters, as if it had been integrated out.

use std::collections::BTreeMap;
use std::sync::Arc;

use faer::Col;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use serde::{Deserialize, Serialize};

use crate::diagnostic::Cause;
use crate::inference::linear::Conditional;
use crate::inference::space::Space;
use crate::inference::{Evaluator, Mode};

pub(super) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The sites of a conditional law only shape proposals here, so they may be rough.
const SITE_TOLERANCE: f64 = 0.2;

/// The most partial moves of the bounded scores in one step.
const MOST_PARTIAL_MOVES: usize = 12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Position {
    /// Of all parameters; or, if there are scores, of those outside the linear block.
    pub unconstrained: Vec<f64>,
    scores: Vec<f64>,
    pub point: Vec<f64>,
    pub log_likelihood: f64,
    /// Of the unconstrained coordinates, and of the scores relative to a standard normal.
    pub log_density: f64,
    /// The same by the evaluator's guess, where it gives one.
    guessed: Option<f64>,
    /// What has been computed here. Both follow from the point, so a checkpoint can do without them.
    #[serde(skip)]
    conditional: Option<Arc<Conditional>>,
    #[serde(skip)]
    pub gradient: Option<Vec<f64>>,
}

/// What became of the proposals since the tally was last cleared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub proposed: u64,
    pub accepted: u64,
    /// The proposals that had no likelihood.
    pub rejections: BTreeMap<Cause, u64>,
    /// Hamiltonian trajectories whose energy ran away.
    pub divergences: u64,
}

impl Tally {
    pub(super) fn add(mut self, other: &Self) -> Self {
        self.proposed += other.proposed;
        self.accepted += other.accepted;
        self.divergences += other.divergences;
        other.rejections.iter().for_each(|(&cause, count)| *self.rejections.entry(cause).or_default() += count);
        self
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Chain {
    pub random: Random,
    pub position: Position,
    /// The log density and the point of the highest position so far.
    pub highest: (f64, Vec<f64>),
    /// The logarithms of the sizes of its moves, each with the number of times that it has been adapted.
    strides: Vec<(f64, f64)>,
    pub tally: Tally,
    /// For each recorded step, the point, the log-likelihood and the log density.
    pub record: Vec<f64>,
}

/// Why there is no position: the cause of a rejection, or `None` where the prior rules it out.
type Refusal = Option<Cause>;

/// A density with an evaluator for it.
pub(super) struct Surveyor<'a, 'd> {
    pub space: &'a Space<'d>,
    pub evaluator: &'a mut dyn Evaluator,
}

impl Surveyor<'_, '_> {
    /// A position without its likelihood. Its linear block is that of `near`, unless the coordinates include it.
    pub fn locate(&self, unconstrained: Vec<f64>, scores: Vec<f64>, near: &[f64]) -> Result<Position, Refusal> {
        let (space, mut point, mut log_jacobian) = (self.space, near.to_vec(), 0.0);
        for (position, &x) in unconstrained.iter().enumerate() {
            let parameter = if scores.is_empty() { position } else { space.nonlinear[position] };
            point[parameter] = space.transforms[parameter].constrain(x);
            log_jacobian += space.transforms[parameter].log_slope(x);
        }
        Some(space.log_prior(&point) + log_jacobian).filter(|prior| prior.is_finite()).ok_or(None)?;
        let log_likelihood = f64::NAN;
        Ok(Position {
            unconstrained,
            scores,
            point,
            log_likelihood,
            log_density: log_jacobian,
            guessed: None,
            conditional: None,
            gradient: None,
        })
    }

    pub fn conditional(&mut self, point: &[f64]) -> Result<Arc<Conditional>, Refusal> {
        let squares = self.evaluator.least_squares(point).map_err(|rejection| rejection.cause)?;
        Ok(Arc::new(Conditional::new(self.space, squares, point, SITE_TOLERANCE).ok_or(Cause::Numerical)?))
    }

    /// Completes a located position.
    pub fn evaluate(&mut self, mut position: Position) -> Result<Position, Refusal> {
        let mut known = None;
        if !position.scores.is_empty() {
            let conditional = position.conditional.take().map_or_else(|| self.conditional(&position.point), Ok)?;
            let (value, is_doubtful) = self.place_linear(&conditional, &mut position);
            (known, position.conditional) = ((!is_doubtful).then_some(value), Some(conditional));
        }
        let exactly = || self.evaluator.log_likelihood(&position.point).map_err(|rejection| rejection.cause);
        position.log_likelihood = known.map_or_else(exactly, Ok)?;
        position.log_density += position.log_likelihood + self.space.log_prior(&position.point);
        if position.log_density.is_finite() {
            Ok(position)
        } else {
            Err(position.log_likelihood.is_nan().then_some(Cause::Numerical))
        }
    }

    /// Gives the linear block the values of the scores, and returns the log-likelihood with any doubt about it.
    fn place_linear(&self, conditional: &Conditional, position: &mut Position) -> (f64, bool) {
        let (values, log_proposal) = conditional.values(self.space, &position.scores);
        self.space
            .linear()
            .iter()
            .zip(values.iter())
            .for_each(|(&parameter, &value)| position.point[parameter] = value);
        position.log_density -= log_proposal;
        conditional.squares.at(values.as_ref())
    }

    /// The log density of a located position by the evaluator's guess.
    fn guess(&mut self, position: &Position) -> Option<f64> {
        let (squares, mut position) = (self.evaluator.guess(&position.point)?, position.clone());
        let (value, is_doubtful) = if position.scores.is_empty() {
            squares.at(self.linear_values(&position.point).as_ref())
        } else {
            self.place_linear(&Conditional::new(self.space, squares, &position.point, SITE_TOLERANCE)?, &mut position)
        };
        Some(position.log_density + value + self.space.log_prior(&position.point))
            .filter(|guess| guess.is_finite() && !is_doubtful)
    }

    pub fn linear_values(&self, point: &[f64]) -> Col<f64> {
        self.space.linear().iter().map(|&parameter| point[parameter]).collect()
    }

    fn position(&mut self, unconstrained: Vec<f64>, scores: Vec<f64>, near: &[f64]) -> Option<Position> {
        let located = self.locate(unconstrained, scores, near).ok()?;
        let guessed = self.guess(&located);
        self.evaluate(Position { guessed, ..located }).ok()
    }
}

impl Chain {
    /// Starts at a draw from the Gaussian at `mode`, or nearer to the mode if the density there is far too low.
    pub fn start(space: &Space, mode: &Mode, has_scores: bool, mut random: Random) -> Option<Self> {
        let laplace = if has_scores { &mode.marginal } else { &mode.laplace };
        let noise = Col::<f64>::from_fn(laplace.centre.len(), |_| random.sample(StandardNormal));
        let scores: Vec<f64> =
            space.linear().iter().filter(|_| has_scores).map(|_| random.sample(StandardNormal)).collect();
        let floor = log_density_at(space, mode, has_scores) - 10.0 - 2.0 * space.dimension() as f64;
        let position = [1.0, 0.3, 0.1, 0.01, 0.0].into_iter().find_map(|share| {
            let unconstrained = laplace.colour((share * &noise).as_ref());
            let position = space.with_evaluator(|evaluator| {
                Surveyor { space, evaluator }.position(unconstrained, scores.clone(), &mode.point)
            })?;
            (position.log_density > floor || share == 0.0).then_some(position)
        })?;
        let (highest, strides) =
            ((position.log_density, position.point.clone()), vec![(0.0, 0.0); space.dimension() + 2]);
        Some(Self { random, position, highest, strides, tally: Tally::default(), record: Vec::new() })
    }

    /// Evaluates the position under another density. Returns whether it has a likelihood there.
    pub fn revisit(&mut self, space: &Space) -> bool {
        let Position { unconstrained, scores, point, .. } = self.position.clone();
        let position =
            space.with_evaluator(|evaluator| Surveyor { space, evaluator }.position(unconstrained, scores, &point));
        position
            .map(|position| (self.highest, self.position) = ((position.log_density, position.point.clone()), position))
            .is_some()
    }

    /// Gives up the scores and what was adapted, for a kernel that moves all parameters.
    pub fn start_afresh(&mut self, space: &Space) -> bool {
        (self.position.unconstrained, self.position.scores) = (space.unconstrain(&self.position.point), Vec::new());
        self.strides.fill((0.0, 0.0));
        self.revisit(space)
    }
}

/// What a chain's log density would be at a mode.
pub(super) fn log_density_at(space: &Space, mode: &Mode, has_scores: bool) -> f64 {
    if has_scores { mode.log_marginal } else { mode.log_posterior + space.log_jacobian(&mode.laplace.centre) }
}

/// A chain at work.
pub(super) struct Walker<'a, 'd> {
    pub chain: &'a mut Chain,
    pub surveyor: Surveyor<'a, 'd>,
    pub adapting: bool,
}

impl Walker<'_, '_> {
    pub fn normal(&mut self) -> f64 {
        self.chain.random.sample(StandardNormal)
    }

    pub fn passes(&mut self, log_ratio: f64) -> bool {
        log_ratio >= 0.0 || -log_ratio < self.chain.random.sample(Exp1)
    }

    pub fn count(&mut self, refusal: Refusal) {
        refusal.into_iter().for_each(|cause| *self.chain.tally.rejections.entry(cause).or_default() += 1);
    }

    pub fn move_to(&mut self, position: Position) {
        if position.log_density > self.chain.highest.0 {
            self.chain.highest = (position.log_density, position.point.clone());
        }
        self.chain.position = position;
    }

    /// Moves to other coordinates or stays. `log_odds` is that of proposing the way back against the way there.
    pub fn consider(&mut self, unconstrained: Vec<f64>, log_odds: f64) -> bool {
        let accepted = log_odds.is_finite()
            && self.test(unconstrained, log_odds).unwrap_or_else(|refusal| {
                self.count(refusal);
                false
            });
        self.chain.tally.proposed += 1;
        self.chain.tally.accepted += u64::from(accepted);
        accepted
    }

    /// Where the evaluator guesses, the guess is tested first and the likelihood corrects it (Christen and Fox, 2005).
    fn test(&mut self, unconstrained: Vec<f64>, log_odds: f64) -> Result<bool, Refusal> {
        let current = &self.chain.position;
        let (level, first_level) = (current.log_density, current.guessed.unwrap_or(current.log_density));
        let mut position = self.surveyor.locate(unconstrained, current.scores.clone(), &current.point)?;
        position.guessed = self.surveyor.guess(&position);
        if position.guessed.is_none() {
            position = self.surveyor.evaluate(position)?;
        }
        let first = position.guessed.unwrap_or(position.log_density);
        if !self.passes(first - first_level + log_odds) {
            return Ok(false);
        }
        if position.guessed.is_some() {
            position = self.surveyor.evaluate(position)?;
        }
        let accepted = self.passes((position.log_density - first) - (level - first_level));
        if accepted {
            self.move_to(position);
        }
        Ok(accepted)
    }

    /// Draws the linear block afresh. With several bounds such a draw can be refused, so partial ones follow.
    pub fn redraw_scores(&mut self) {
        let space = self.surveyor.space;
        if self.chain.position.scores.is_empty() {
            return;
        }
        let accepted = self.move_scores(1.0);
        if space.nonlinear.is_empty() {
            self.chain.tally.proposed += 1;
            self.chain.tally.accepted += u64::from(accepted);
        }
        let walk = self.chain.strides.len() - 1;
        for _ in 0..space.bounded_count().saturating_sub(1).min(MOST_PARTIAL_MOVES) {
            let accepted = self.move_scores(self.stride(walk).min(1.0));
            self.adapt(walk, f64::from(accepted), 0.35);
            self.limit_stride(walk);
        }
    }

    /// Keeps a standard normal, with this share of new noise in the bounded scores. The others are all new.
    fn move_scores(&mut self, share: f64) -> bool {
        let first = self.surveyor.space.linear().len() - self.surveyor.space.bounded_count();
        if self.chain.position.conditional.is_none() {
            self.chain.position.conditional = self.surveyor.conditional(&self.chain.position.point).ok();
        }
        let mut scores = self.chain.position.scores.clone();
        for (position, score) in scores.iter_mut().enumerate() {
            let share = if position < first { 1.0 } else { share };
            *score = (1.0 - share * share).sqrt() * *score + share * self.normal();
        }
        let current = &self.chain.position;
        let Ok(located) = self.surveyor.locate(current.unconstrained.clone(), scores, &current.point) else {
            return false;
        };
        let guessed = self.surveyor.guess(&located);
        let position =
            self.surveyor.evaluate(Position { guessed, conditional: current.conditional.clone(), ..located });
        let level = current.log_density;
        position
            .ok()
            .filter(|position| self.passes(position.log_density - level))
            .map(|position| self.move_to(position))
            .is_some()
    }

    /// Takes note of the guess at a position that was reached without one.
    pub fn look_for_guess(&mut self) {
        let current = &self.chain.position;
        let located = self.surveyor.locate(current.unconstrained.clone(), current.scores.clone(), &current.point);
        self.chain.position.guessed = located.ok().and_then(|located| self.surveyor.guess(&located));
    }

    pub fn stride(&self, walk: usize) -> f64 {
        self.chain.strides[walk].0.exp()
    }

    /// For a stride that counts only up to 1, and would otherwise grow for as long as its moves are accepted.
    pub fn limit_stride(&mut self, walk: usize) {
        self.chain.strides[walk].0 = self.chain.strides[walk].0.min(0.5);
    }

    /// In warm-up, steers a move's size towards a rate of acceptance.
    pub fn adapt(&mut self, walk: usize, acceptance: f64, aim: f64) {
        if self.adapting {
            let (log_stride, count) = &mut self.chain.strides[walk];
            *count += 1.0;
            *log_stride = (*log_stride + (acceptance - aim) / count.sqrt().min(30.0)).clamp(-20.0, 10.0);
        }
    }
}
