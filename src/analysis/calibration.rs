//! Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).
//!
//! Parameters are drawn from the priors and data from the model. If the fit is right, each true value is then as
//! likely to take any rank among the posterior draws as any other.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use serde::Serialize;
use statrs::function::gamma::gamma_ur;

use super::{Fit, Observer, Settings};
use crate::diagnostic::{Diagnostic, Result};
use crate::law::Likelihood;
use crate::model::{Dynamics, Model};

/// A true value is ranked among one draw fewer than this, which lie far apart in their chains.
const RANKS: usize = 100;
const BINS: usize = 10;

/// How often a right model fails, at most.
const LEVEL: f64 = 0.01;

/// Replicates that could not be fitted may be the very ones that matter, so only this share is forgiven.
const MOST_FAILED: f64 = 0.02;

/// Draws from the priors in a row that may lack a likelihood.
const MOST_REJECTED: usize = 1000;

#[derive(Serialize)]
pub(crate) struct Calibration {
    pub passed: bool,
    pub replicates: usize,
    /// Those that gave no draws, and the first one's reason.
    pub failed: usize,
    pub first_failure: Option<String>,
    /// Those that were sampled with a fast likelihood.
    pub fast: usize,
    /// Each parameter, then the log-likelihood, which notices a fit that ignores the data.
    pub quantities: Vec<Quantity>,
}

#[derive(Serialize)]
pub(crate) struct Quantity {
    pub name: String,
    /// Of the ranks, in equal bins.
    pub counts: Vec<usize>,
    /// For uniform ranks, adjusted for the number of quantities.
    pub p_value: f64,
    /// What is wrong, if the test fails.
    pub fault: Option<&'static str>,
}

struct Replicate {
    ranks: Vec<usize>,
    fast: bool,
}

/// Fits `model` to data from `truth`, which has the same parameters and observed places. `tick` counts replicates.
/// `observer` follows every fit, and those that it interrupts count as failed.
pub(crate) fn calibrate(
    model: &Model,
    truth: &Model,
    settings: &Settings,
    replicates: usize,
    tick: &(dyn Fn() + Sync),
    observer: &(dyn Observer + Sync),
) -> Result<Calibration> {
    let names = &model.dynamics.parameter_names;
    let places =
        |model: &Model| model.dynamics.observations.iter().map(|seen| seen.weights.clone()).collect::<Vec<_>>();
    let position = |name: &String| truth.dynamics.parameter_names.iter().position(|known| known == name);
    let order: Option<Vec<usize>> = names.iter().map(position).collect();
    let Some(order) = order.filter(|_| places(model) == places(truth)) else {
        return Err(Diagnostic::input(format!(
            "`{}` lacks a parameter of `{}`, or observes other places",
            truth.name, model.name
        ))
        .hint("let it extend the model, and change its priors or its physics"));
    };
    Likelihood::plan(model.dynamics.clone())?;
    let source = Likelihood::plan(truth.dynamics.clone())?;
    let run = |index: usize| {
        if observer.is_interrupted() {
            return Err(Diagnostic::failure("interrupted"));
        }
        let mut random =
            Xoshiro256PlusPlus::seed_from_u64(settings.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ index as u64);
        let outcome = simulate(truth, &source, &mut random).and_then(|(point, values)| {
            let point: Vec<f64> = order.iter().map(|&index| point[index]).collect();
            replicate(model, &point, &values, &Settings { seed: random.random(), ..settings.clone() }, observer)
        });
        tick();
        outcome
    };
    let outcomes: Vec<Result<Replicate>> = (0..replicates).into_par_iter().with_max_len(1).map(run).collect();
    let done: Vec<&Replicate> = outcomes.iter().flatten().collect();
    let first_failure = outcomes.iter().find_map(|outcome| outcome.as_ref().err());
    if let (true, Some(error)) = (done.is_empty(), first_failure) {
        return Err(error.clone());
    }
    let judge = |(index, name): (usize, &str)| {
        Quantity::new(name, &done.iter().map(|replicate| replicate.ranks[index]).collect::<Vec<_>>(), names.len() + 1)
    };
    let quantities: Vec<_> =
        names.iter().map(String::as_str).chain(["log_likelihood"]).enumerate().map(judge).collect();
    let failed = replicates - done.len();
    Ok(Calibration {
        passed: quantities.iter().all(|quantity| quantity.fault.is_none())
            && failed as f64 <= MOST_FAILED * replicates as f64,
        replicates,
        failed,
        first_failure: first_failure.map(|error| error.message().to_owned()),
        fast: done.iter().filter(|replicate| replicate.fast).count(),
        quantities,
    })
}

/// Parameters and data. Points without a likelihood are drawn again, as the posterior leaves them out too.
fn simulate(truth: &Model, source: &Likelihood, random: &mut Xoshiro256PlusPlus) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut attempts = 0;
    loop {
        attempts += 1;
        let Some(point) = truth.prior.sample(random) else {
            if attempts >= MOST_REJECTED {
                return Err(Diagnostic::input("the priors keep putting the arguments of another prior out of range"));
            }
            continue;
        };
        match source.at(&point).and_then(|gaussian| gaussian.draw_observations(random)) {
            Ok(values) => return Ok((point, values)),
            Err(rejection) if attempts >= MOST_REJECTED => return Err(rejection.into()),
            Err(_) => {}
        }
    }
}

fn replicate(
    model: &Model,
    truth: &[f64],
    mut values: &[f64],
    settings: &Settings,
    observer: &dyn Observer,
) -> Result<Replicate> {
    let mut dynamics = Dynamics::clone(&model.dynamics);
    for observation in &mut dynamics.observations {
        observation.values = values.split_off(..observation.values.len()).unwrap_or_default().to_vec();
    }
    let likelihood = Likelihood::plan(Arc::new(dynamics))?;
    let Fit { draws, summary, .. } = Fit::unexamined(model, &likelihood, settings, None, observer)?;
    let at_truth = likelihood.log_likelihood(truth).unwrap_or(f64::NEG_INFINITY);
    let rank = |(column, truth): (&Vec<f64>, &f64)| {
        (0..RANKS - 1).filter(|step| column[step * column.len() / (RANKS - 1)] < *truth).count()
    };
    let ranks =
        draws.columns.iter().chain([&draws.log_likelihood]).zip(truth.iter().chain([&at_truth])).map(rank).collect();
    Ok(Replicate { ranks, fast: summary.fast_likelihood.is_some() })
}

impl Quantity {
    /// Two tests, each at half the level: Pearson's on the bins, and the Dvoretzky-Kiefer-Wolfowitz bound on the
    /// largest gap in the distribution function.
    fn new(name: &str, ranks: &[usize], quantities: usize) -> Self {
        let total = ranks.len() as f64;
        let mut counts = vec![0; BINS];
        ranks.iter().for_each(|rank| counts[rank * BINS / RANKS] += 1);
        let expected = total / BINS as f64;
        let pearson: f64 = counts.iter().map(|&count| (count as f64 - expected).powi(2) / expected).sum();
        let by_bins = gamma_ur((BINS - 1) as f64 / 2.0, pearson.max(1e-9) / 2.0);
        let excess_below =
            |edge: usize| ranks.iter().filter(|&&rank| rank < edge).count() as f64 / total - edge as f64 / RANKS as f64;
        let gap = (1..RANKS).map(|edge| excess_below(edge).abs()).fold(0.0, f64::max);
        let p_value = (2.0 * quantities as f64 * by_bins.min(2.0 * (-2.0 * total * gap * gap).exp())).min(1.0);

        let (low, high) = (excess_below(RANKS / 5), -excess_below(4 * RANKS / 5));
        let fault = match ((low - high).abs() > (low + high).abs(), low > high, low + high > 0.0) {
            (true, true, _) => "the posterior is too high",
            (true, false, _) => "the posterior is too low",
            (false, _, true) => "the posterior is too narrow",
            (false, _, false) => "the posterior is too wide",
        };
        Self { name: name.to_owned(), counts, p_value, fault: (p_value < LEVEL).then_some(fault) }
    }
}
