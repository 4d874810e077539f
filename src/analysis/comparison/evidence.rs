//! The marginal likelihood, by bridge sampling (Meng and Wong, 1996) from a Gaussian for each mode.

use std::f64::consts::TAU;

use faer::{Col, Mat};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use serde::Serialize;

use super::candidate::{Candidate, affordable};
use super::smoothing::log_sum_exp;
use crate::analysis::Target;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{Laplace, Space, mean, mean_error, variance};

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Evidence {
    pub log: f64,
    /// The Monte Carlo error of the logarithm.
    pub mcse: f64,
}

/// An error this large means that a few draws carry the estimate, and then it understates how far off that is.
const LARGEST_ERROR: f64 = 0.7;

struct Component {
    log_mass: f64,
    gaussian: Laplace,
}

/// A Gaussian around the draws that are nearest to each of `centres`. Its `log_mass` is the logarithm of its weight.
fn mixture(unconstrained_draws: &[Vec<f64>], centres: &[Vec<f64>]) -> Vec<Component> {
    let size = unconstrained_draws[0].len();
    let column = |unconstrained_draws: &[&Vec<f64>], index: usize| {
        unconstrained_draws.iter().map(|unconstrained| unconstrained[index]).collect::<Vec<_>>()
    };
    let all: Vec<&Vec<f64>> = unconstrained_draws.iter().collect();
    let variances: Vec<f64> = (0..size).map(|index| variance(&column(&all, index))).collect();
    let mut groups = vec![Vec::new(); centres.len().max(1)];
    for unconstrained in unconstrained_draws {
        let distance = |centre: &Vec<f64>| {
            (0..size).map(|index| (unconstrained[index] - centre[index]).powi(2) / variances[index]).sum::<f64>()
        };
        let nearest = centres.iter().map(distance).enumerate().min_by(|one, other| one.1.total_cmp(&other.1));
        groups[nearest.map_or(0, |nearest| nearest.0)].push(unconstrained);
    }
    groups.retain(|group| group.len() > 5 * size + 10);
    let total: usize = groups.iter().map(Vec::len).sum();
    let fit = |group: &Vec<&Vec<f64>>| {
        let centre: Vec<f64> = (0..size).map(|index| mean(&column(group, index))).collect();
        let root_count = (group.len() as f64).sqrt();
        let spread = Mat::from_fn(size, group.len(), |row, column| (group[column][row] - centre[row]) / root_count);
        Component {
            log_mass: (group.len() as f64 / total as f64).ln(),
            gaussian: Laplace::new(centre, spread.as_ref()),
        }
    };
    groups.iter().map(fit).collect()
}

pub(super) fn evidence(candidate: &Candidate, seed: u64) -> Result<Evidence> {
    let target = Target::new(candidate.model, &candidate.likelihood);
    let (space, draws) = (Space::new(&target), candidate.draws);
    let count = affordable(candidate.likelihood.route().seconds, 1.5)?;
    // The first half of each chain shapes the proposal and the second is compared with it, or the estimate is biased.
    let (shaping, compared): (Vec<usize>, Vec<usize>) =
        (0..draws.len()).partition(|draw| draw % draws.per_chain() <= draws.per_chain() / 2);
    let unconstrained_draws: Vec<_> = shaping.iter().map(|&draw| space.unconstrain(&draws.point(draw))).collect();
    let centres: Vec<_> = candidate.summary.findings.modes.iter().map(|mode| space.unconstrain(&mode.point)).collect();
    let components = mixture(&unconstrained_draws, &centres);
    if components.is_empty() || compared.len() < 40 {
        return Err(Diagnostic::input("it has too few draws"));
    }
    let normalisers: Vec<f64> = components
        .iter()
        .map(|one| one.log_mass - one.gaussian.log_volume() - 0.5 * space.dimension() as f64 * TAU.ln())
        .collect();
    let log_ratio = |unconstrained: &[f64], log_likelihood: f64| {
        let parts: Vec<f64> = components
            .iter()
            .zip(&normalisers)
            .map(|(one, log)| log - 0.5 * one.gaussian.squared_distance(unconstrained))
            .collect();
        let ratio =
            log_likelihood + space.log_prior(&space.constrain(unconstrained)) + space.log_jacobian(unconstrained)
                - log_sum_exp(parts.into_iter());
        if ratio.is_nan() { f64::NEG_INFINITY } else { ratio }
    };
    let of_draw = |&draw: &usize| log_ratio(&space.unconstrain(&draws.point(draw)), draws.log_likelihood[draw]);
    let at_draws: Vec<f64> = compared.par_iter().map(of_draw).collect();

    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let propose = |_| {
        let mut left: f64 = random.random();
        let passed = components.iter().take_while(|one| {
            left -= one.log_mass.exp();
            left > 0.0
        });
        let one = &components[passed.count().min(components.len() - 1)];
        one.gaussian.colour(Col::from_fn(space.dimension(), |_| random.sample(StandardNormal)).as_ref())
    };
    let proposals: Vec<Vec<f64>> = (0..count).map(propose).collect();
    // An evaluator solves for each source apart, which pays only if it can keep the result.
    let has_many_sources = space.density.cost().value > 2.0 * candidate.likelihood.route().seconds;
    let of_proposal = |unconstrained: &Vec<f64>| {
        let point = space.constrain(unconstrained);
        let value = match has_many_sources {
            true => candidate.likelihood.log_likelihood(&point),
            false => space.with_evaluator(|evaluator| evaluator.log_likelihood(&point)),
        };
        log_ratio(unconstrained, value.unwrap_or(f64::NEG_INFINITY))
    };
    let at_proposals: Vec<f64> = proposals.par_iter().map(of_proposal).collect();
    bridge(&at_draws, draws.chains, &at_proposals)
        .filter(|evidence| evidence.mcse < LARGEST_ERROR)
        .ok_or_else(|| Diagnostic::input("its posterior is too far from Gaussian"))
}

/// From the log ratio of the unnormalised posterior to the proposal, at draws of each.
fn bridge(at_draws: &[f64], chains: usize, at_proposals: &[f64]) -> Option<Evidence> {
    let share = at_draws.len() as f64 / (at_draws.len() + at_proposals.len()) as f64;
    let mut log = crate::inference::median(at_draws);
    for _ in 0..500 {
        let above: Vec<f64> =
            at_proposals.iter().map(|ratio| (share + (1.0 - share) * (log - ratio).exp()).recip()).collect();
        let below: Vec<f64> =
            at_draws.iter().map(|ratio| (share * (ratio - log).exp() + 1.0 - share).recip()).collect();
        let step = (mean(&above) / mean(&below)).ln();
        log += step;
        if step.abs() < 1e-8 {
            let of_proposals = (variance(&above) / above.len() as f64).sqrt() / mean(&above);
            return Some(Evidence { log, mcse: of_proposals.hypot(mean_error(&below, chains)? / mean(&below)) });
        }
    }
    None
}
