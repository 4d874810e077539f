//! How much to sample. Everything follows from the counted cost of an evaluation, never from a clock.

use serde::{Deserialize, Serialize};

use crate::inference::Marginal;

/// Chains that differ by more than this have not converged.
pub(crate) const HIGHEST_R_HAT: f64 = 1.01;

/// The effective draws below which intervals, and R-hat itself, are unreliable.
pub(crate) const LEAST_EFFECTIVE: f64 = 400.0;

/// The draws a chain beyond which a run does not extend itself.
const MOST_DRAWS: usize = 25_000;

/// The effective sample size to reach when evaluations are fast.
const HIGHEST_GOAL: f64 = 4000.0;

const MOST_THINNING: usize = 200;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Effort {
    /// The bulk effective sample size to reach for every parameter.
    pub goal: f64,
    /// The steps of all chains together beyond which the goal is given up.
    pub most_steps: f64,
    chains: f64,
}

impl Effort {
    /// `cost` is the seconds of one evaluation.
    pub fn new(cost: f64, evaluations_a_step: usize, chains: usize, goal: Option<f64>) -> Self {
        let (usual_goal, evaluations) = match cost {
            ..1e-4 => (HIGHEST_GOAL, (60.0 / cost).min(2e6)),
            ..0.015 => (1000.0, (120.0 / cost).max(30_000.0)),
            ..0.1 => (500.0, 30_000.0),
            _ => (LEAST_EFFECTIVE, 10_000.0),
        };
        let goal = goal.unwrap_or(usual_goal);
        let most_steps = evaluations * (goal / usual_goal).min(1.0) / evaluations_a_step as f64;
        Self { goal, most_steps, chains: chains as f64 }
    }

    /// The steps a chain in the first stage of warm-up.
    pub fn first_stage(&self) -> usize {
        ((self.goal / 8.0).max(200.0) / self.chains).max(30.0) as usize
    }

    /// Warm-up goes on until it has taken a fair part of what sampling would take at the present `autocorrelation_time`.
    pub fn has_warmed_up(&self, steps_a_chain: usize, autocorrelation_time: f64) -> bool {
        let share = if autocorrelation_time > 5.0 { 0.5 } else { 0.25 };
        steps_a_chain as f64 * self.chains >= (share * self.goal * autocorrelation_time).min(0.3 * self.most_steps)
    }

    /// The steps for each kept draw, such that `draws` a chain stay within the limit.
    pub fn thinning(&self, autocorrelation_time: f64, draws: Option<usize>) -> usize {
        let draws = draws.map_or(2.0 * self.goal, |draws| draws as f64 * self.chains);
        ((autocorrelation_time / 2.0).min(self.most_steps / draws) as usize).clamp(1, MOST_THINNING)
    }

    /// The draws a chain that `wanted` comes to, as a round number within the limits.
    pub fn draws(&self, wanted: f64, thinning: usize) -> usize {
        let affordable = self.most_steps / self.chains / thinning as f64;
        ((wanted.min(affordable) / 50.0).ceil() as usize).saturating_mul(50).clamp(100, MOST_DRAWS)
    }

    /// Warm-up tends to overstate the autocorrelation_time, and a run that falls short is simply extended.
    pub fn first_draws(&self, thinning: usize) -> usize {
        self.draws(1.85 * self.goal / self.chains, thinning)
    }

    /// By what factor `count` draws fall short of fixing DIC, from the Monte Carlo error of their mean log-likelihood.
    /// That is large when a prior pulls against the data. More draws are asked for only while they are cheap.
    pub fn deviance_shortfall(&self, error: f64, count: usize) -> f64 {
        const AIMED_ERROR: f64 = 0.08;
        let allowed = if self.goal >= HIGHEST_GOAL { 8.0 * self.goal / count as f64 } else { 0.0 };
        (error / AIMED_ERROR).powi(2).min(allowed)
    }

    /// By what factor the draws fall short. At most 1 means that they suffice.
    pub fn shortfall(&self, marginals: &[Marginal]) -> f64 {
        let of = |marginal: &Marginal| {
            let of_tails = (0.75 * self.goal).max(self.goal.min(LEAST_EFFECTIVE));
            let sizes = (1.02 * self.goal / marginal.ess_bulk?).max(of_tails / marginal.ess_tail?);
            // R-hat exceeds 1 by about the inverse of the effective size of a chain.
            let disagreement = (marginal.r_hat? - 1.0) / (0.8 * (HIGHEST_R_HAT - 1.0));
            Some(if self.goal >= LEAST_EFFECTIVE { sizes.max(disagreement.min(2.0)) } else { sizes })
        };
        marginals.iter().map(|marginal| of(marginal).unwrap_or(10.0)).fold(0.0, f64::max)
    }
}
