//! Ranks fits of the same observations.

mod evidence;
mod leave_one_out;
mod smoothing;
#[cfg(test)]
mod tests;

use serde::Serialize;

use super::Summary;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;
use crate::law::Likelihood;
use crate::model::{Dynamics, Model};
use evidence::evidence;
use leave_one_out::{LeaveOneOut, error_of_sum, leave_one_out};

/// A fitted model, under the name that it has in the comparison.
pub(crate) struct Candidate<'a> {
    pub name: &'a str,
    pub model: &'a Model,
    pub likelihood: &'a Likelihood,
    pub draws: &'a Draws,
    pub summary: &'a Summary,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Standing {
    pub model: String,
    pub dic: f64,
    pub delta_dic: f64,
    pub p_d: f64,
    pub dic_mcse: Option<f64>,
    pub loo: Option<LeaveOneOut>,
    pub log_marginal_likelihood: Option<f64>,
    pub log_marginal_likelihood_mcse: Option<f64>,
    pub converged: bool,
    /// Its place among the candidates.
    #[serde(skip)]
    pub candidate: usize,
}

pub(crate) struct Comparison {
    /// The lowest DIC first.
    pub standings: Vec<Standing>,
    pub warnings: Vec<Diagnostic>,
}

/// How many exact evaluations of this cost to make in about `budget` seconds of one core.
fn affordable(seconds: f64, budget: f64) -> Result<usize> {
    const FEWEST: usize = 100;
    const LONGEST_SECONDS: f64 = 120.0;
    if FEWEST as f64 * seconds > LONGEST_SECONDS {
        return Err(Diagnostic::input(format!("{FEWEST} evaluations of it would take more than two minutes")));
    }
    Ok(((budget / seconds) as usize).clamp(FEWEST, 4_000))
}

/// Each observation's value and place, and its index, in an order that does not depend on the model.
fn canonical(dynamics: &Dynamics) -> Vec<([f64; 3], usize)> {
    let sites = dynamics.observations.iter().flat_map(|seen| seen.values.iter().zip(&seen.cells));
    let key = |(&value, &cell): (&f64, &u32)| {
        [value, dynamics.domain.centres[cell as usize][0], dynamics.domain.centres[cell as usize][1]]
    };
    let mut keys: Vec<_> = sites.map(key).zip(0..).collect();
    keys.sort_by(|one, other| one.0.partial_cmp(&other.0).unwrap_or(std::cmp::Ordering::Equal));
    keys
}

/// Refuses models whose likelihoods are densities of different things.
pub(crate) fn check_same_observations(models: &[(&str, &Model)]) -> Result<()> {
    let [(first_name, first), others @ ..] = models else { return Ok(()) };
    let known = canonical(&first.dynamics);
    for (name, model) in others {
        let own = canonical(&model.dynamics);
        // Stations lie in other cells on another domain, and are the same observations all the same.
        let compared = if model.dynamics.domain.centres == first.dynamics.domain.centres { 3 } else { 1 };
        let differs = |parts: std::ops::Range<usize>| {
            let is_close = |one: f64, other: f64| (one - other).abs() <= 1e-9 * one.abs().max(other.abs());
            known.iter().zip(&own).any(|(one, other)| parts.clone().any(|part| !is_close(one.0[part], other.0[part])))
        };
        let fault = if own.len() != known.len() {
            format!("{} and {} of them", known.len(), own.len())
        } else if differs(0..1) {
            "their values differ".to_owned()
        } else if differs(1..compared) {
            "their places differ".to_owned()
        } else {
            continue;
        };
        return Err(Diagnostic::input(format!(
            "`{first_name}` and `{name}` are fitted to different observations: {fault}"
        ))
        .at(&model.dynamics.observations[0].span)
        .hint(
            "likelihoods can be compared only on the same data, with the same cells missing and the same `transform`",
        ));
    }
    Ok(())
}

/// Ranks by DIC. Unless `dic_only`, it adds the scores that take further exact evaluations.
pub(crate) fn compare(candidates: &[Candidate], dic_only: bool, seed: u64) -> Result<Comparison> {
    check_same_observations(&candidates.iter().map(|one| (one.name, one.model)).collect::<Vec<_>>())?;
    let mut warnings = Vec::new();
    let standing = |(index, candidate)| Standing::of(index, candidate, dic_only, seed, &mut warnings);
    let mut standings: Vec<Standing> = candidates.iter().enumerate().map(standing).collect::<Result<_>>()?;
    standings.sort_by(|one, other| one.dic.total_cmp(&other.dic));
    let lowest = standings.first().map_or(0.0, |best| best.dic);
    standings.iter_mut().for_each(|standing| standing.delta_dic = standing.dic - lowest);

    let scored = standings.iter().filter_map(|standing| Some((standing.model.clone(), standing.loo.clone()?)));
    if let Some((name, best)) = scored.max_by(|one, other| one.1.elpd.total_cmp(&other.1.elpd)) {
        for loo in standings.iter_mut().filter_map(|standing| standing.loo.as_mut()) {
            let differences: Vec<f64> =
                loo.pointwise.iter().zip(&best.pointwise).map(|(own, best)| own - best).collect();
            (loo.delta_elpd, loo.delta_se) = (loo.elpd - best.elpd, error_of_sum(&differences));
        }
        if standings[0].loo.as_ref().is_some_and(|loo| loo.delta_elpd < -(2.0 * loo.delta_se).max(2.0)) {
            let message = format!("DIC prefers `{}`, but leave-one-out prefers `{name}`", standings[0].model);
            let hint = "leave-one-out judges how each value follows from its neighbours, and DIC the whole field";
            warnings.push(Diagnostic::warning(message).hint(hint));
        }
    }
    Ok(Comparison { standings, warnings })
}

impl Standing {
    fn of(
        index: usize,
        candidate: &Candidate,
        dic_only: bool,
        seed: u64,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self> {
        let (name, summary) = (candidate.name, candidate.summary);
        let (dic, p_d) = summary.dic.zip(summary.p_d).ok_or_else(|| {
            Diagnostic::input(format!("`{name}` has no DIC"))
                .hint("DIC needs draws, with a likelihood at their mean; `--method map` gives none")
        })?;
        if !summary.converged {
            warnings.push(Diagnostic::warning(format!(
                "the fit of `{name}` has not converged, so its scores are unreliable"
            )));
        }
        let lacks = |score: &str, error: Diagnostic| {
            Diagnostic::warning(format!("`{name}` has no {score}: {}", error.message()))
        };
        let mut loo = (!dic_only)
            .then(|| leave_one_out(candidate).map_err(|error| warnings.push(lacks("leave-one-out score", error))).ok())
            .flatten();
        let evidence = (!dic_only)
            .then(|| evidence(candidate, seed).map_err(|error| warnings.push(lacks("marginal likelihood", error))).ok())
            .flatten();
        if let Some(loo) = &mut loo {
            loo.pointwise = canonical(&candidate.model.dynamics).iter().map(|&(_, site)| loo.pointwise[site]).collect();
            if loo.unreliable > 0 {
                let message = format!(
                    "leave-one-out for `{name}` is unreliable at {} of {} observations, whose Pareto k is above {:.2}",
                    loo.unreliable, summary.observations, loo.pareto_k_limit
                );
                warnings
                    .push(Diagnostic::warning(message).hint("each of them sways the fit by itself: look for outliers"));
            }
        }
        Ok(Self {
            model: name.to_owned(),
            dic,
            delta_dic: 0.0,
            p_d,
            dic_mcse: summary.dic_mcse,
            loo,
            log_marginal_likelihood: evidence.map(|evidence| evidence.log),
            log_marginal_likelihood_mcse: evidence.map(|evidence| evidence.mcse),
            converged: summary.converged,
            candidate: index,
        })
    }
}
