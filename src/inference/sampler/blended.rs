//! The default kernel: independence proposals, blended with random walks in the proposal's own scores.
//! They move the parameters outside the linear block, which is then drawn afresh.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::chain::Walker;
use super::mixture::{Mixture, Visit};
use crate::inference::Mode;
use crate::inference::space::Space;
use crate::linalg::dot;

/// Seconds for an evaluation above which the cheap parameters get moves of their own.
const COSTLY_SECONDS: f64 = 1e-3;
const CHEAP_MOVES: usize = 2;

/// The steps for one independent draw above which the mixture gains components.
const SLUGGISH: f64 = 3.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Blended {
    mixture: Mixture,
    walk_share: f64,
}

impl Blended {
    pub fn new(space: &Space, modes: &[Mode]) -> Self {
        Self { mixture: Mixture::around(space, modes), walk_share: 0.2 }
    }

    /// `autocorrelation_time` is the number of steps that one independent draw has lately taken.
    pub fn adapt(&mut self, visits: &[Visit], effective_size: f64, autocorrelation_time: f64, may_grow: bool) {
        self.mixture = self.mixture.refitted(visits, effective_size, may_grow && autocorrelation_time > SLUGGISH);
        self.walk_share = (0.02 * autocorrelation_time).clamp(0.04, 0.4);
    }

    /// `proposal` caches the mixture's log density at the chain's coordinates.
    pub fn step(&self, walker: &mut Walker, proposal: &mut Option<f64>) {
        if !walker.chain.position.unconstrained.is_empty() {
            self.move_nonlinear(walker, proposal);
        }
        walker.redraw_scores();
    }

    fn move_nonlinear(&self, walker: &mut Walker, proposal: &mut Option<f64>) {
        let proposal = proposal.get_or_insert_with(|| self.mixture.log_density(&walker.chain.position.unconstrained));
        if walker.chain.random.random_bool(self.walk_share) {
            self.walk(walker, proposal);
        } else {
            let unconstrained = self.mixture.draw(&mut walker.chain.random);
            self.consider(walker, unconstrained, 0.0, proposal);
        }
        let density = walker.surveyor.space.density;
        let costly = density.coordinates().iter().filter(|coordinate| coordinate.costly).count();
        if (1..walker.surveyor.space.nonlinear.len()).contains(&costly) && density.cost().value > COSTLY_SECONDS {
            (0..CHEAP_MOVES).for_each(|_| self.move_cheaply(walker, costly, proposal));
        }
    }

    /// `log_odds` is what the move adds to those of an independence proposal.
    fn consider(&self, walker: &mut Walker, unconstrained: Vec<f64>, log_odds: f64, proposal: &mut f64) -> bool {
        let there = self.mixture.log_density(&unconstrained);
        let accepted = walker.consider(unconstrained, *proposal - there + log_odds);
        if accepted {
            *proposal = there;
        }
        accepted
    }

    /// Choosing the component by its share of the mixture, and moving its scores symmetrically, leaves as odds
    /// those of an independence proposal times the ratio of the scores' densities.
    fn walk(&self, walker: &mut Walker, proposal: &mut f64) {
        let chain = &mut *walker.chain;
        let transport = self.mixture.responsible(&chain.position.unconstrained, *proposal, &mut chain.random);
        let (scores, _) = transport.scores(&chain.position.unconstrained);
        let jitter = (0.5 * walker.normal()).exp();
        let stride = 2.0 * jitter * walker.stride(0) / (scores.len() as f64).sqrt();
        let moved: Vec<f64> = scores.iter().map(|score| score + stride * walker.normal()).collect();
        let log_odds = self.mixture.log_score_density(&moved) - self.mixture.log_score_density(&scores);
        let accepted = self.consider(walker, transport.unconstrained(&moved), log_odds, proposal);
        walker.adapt(0, f64::from(accepted), 0.3);
    }

    /// Redraws the scores after the first `costly`, wholly or in part, in a way that keeps a standard normal.
    fn move_cheaply(&self, walker: &mut Walker, costly: usize, proposal: &mut f64) {
        let chain = &mut *walker.chain;
        let transport = self.mixture.responsible(&chain.position.unconstrained, *proposal, &mut chain.random);
        let (scores, _) = transport.scores(&chain.position.unconstrained);
        let kept: f64 = if chain.random.random_bool(0.3) { 0.9 } else { 0.0 };
        let mut moved = scores.clone();
        moved[costly..].iter_mut().for_each(|one| *one = kept * *one + (1.0 - kept * kept).sqrt() * walker.normal());
        let mut unconstrained = transport.unconstrained(&moved);
        // Rounding must not make the costly parameters look new.
        transport.order()[..costly]
            .iter()
            .for_each(|&index| unconstrained[index] = walker.chain.position.unconstrained[index]);
        let excess = |scores: &[f64]| self.mixture.log_score_density(scores) + dot(scores, scores) / 2.0;
        self.consider(walker, unconstrained, excess(&moved) - excess(&scores), proposal);
    }
}
