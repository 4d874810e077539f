//! Ranks fits of the same observations.

mod candidate;
mod evidence;
mod leave_one_out;
mod smoothing;
#[cfg(test)]
mod tests;

use serde::Serialize;

use super::Target;
use super::findings::dic_fault;
use crate::diagnostic::{Diagnostic, Result, listed};
use crate::inference::Space;
use crate::model::{Dynamics, Model};
pub(crate) use candidate::Candidate;
use evidence::evidence;
use leave_one_out::{LeaveOneOut, error_of_sum, leave_one_out};

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Standing {
    pub model: String,
    pub dic: f64,
    pub delta_dic: f64,
    pub p_d: f64,
    pub dic_mcse: Option<f64>,
    /// Why its DIC is not valid, if that is so.
    pub dic_fault: Option<String>,
    pub loo: Option<LeaveOneOut>,
    pub log_marginal_likelihood: Option<f64>,
    pub log_marginal_likelihood_mcse: Option<f64>,
    pub converged: bool,
    /// Its index among the candidates.
    #[serde(skip)]
    pub candidate: usize,
}

pub(crate) struct Comparison {
    /// The lowest DIC first, and those that are not valid last. With fewer than two that are valid, the best
    /// leave-one-out score first, if all have one.
    pub standings: Vec<Standing>,
    pub warnings: Vec<Diagnostic>,
}

/// Each observation's value and place, and its index, in an order that does not depend on the model.
fn canonical(dynamics: &Dynamics) -> Vec<([f64; 3], usize)> {
    let sites = dynamics.observations.iter().flat_map(|seen| seen.values.iter().zip(seen.weights.main_cells()));
    let key =
        |(&value, cell): (&f64, usize)| [value, dynamics.domain.centres[cell][0], dynamics.domain.centres[cell][1]];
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
    let mut lacks = Vec::new();
    let standing = |(index, candidate)| Standing::of(index, candidate, dic_only, seed, &mut lacks);
    let mut standings: Vec<Standing> = candidates.iter().enumerate().map(standing).collect::<Result<_>>()?;
    let is_invalid = |standing: &Standing| standing.dic_fault.is_some();
    standings.sort_by(|one, other| is_invalid(one).cmp(&is_invalid(other)).then(one.dic.total_cmp(&other.dic)));
    let ranks_by_dic = standings.get(1).is_none_or(|second| !is_invalid(second));
    let mut warnings = doubts(&standings, lacks);
    let lowest = standings.first().map_or(0.0, |best| best.dic);
    standings.iter_mut().for_each(|standing| standing.delta_dic = standing.dic - lowest);

    let scored = standings.iter().filter_map(|standing| Some((standing.model.clone(), standing.loo.clone()?)));
    if let Some((name, best)) = scored.max_by(|one, other| one.1.elpd.total_cmp(&other.1.elpd)) {
        for loo in standings.iter_mut().filter_map(|standing| standing.loo.as_mut()) {
            let differences: Vec<f64> =
                loo.pointwise.iter().zip(&best.pointwise).map(|(own, best)| own - best).collect();
            (loo.delta_elpd, loo.delta_se) = (loo.elpd - best.elpd, error_of_sum(&differences));
        }
        if ranks_by_dic && standings[0].loo.as_ref().is_some_and(LeaveOneOut::is_clearly_behind) {
            let message = format!("DIC prefers `{}`, but leave-one-out prefers `{name}`", standings[0].model);
            let hint = "leave-one-out judges how each value follows from its neighbours, and DIC the whole field: \
                        follow the first for filling gaps, and the second for causes";
            warnings.push(Diagnostic::warning(message).hint(hint));
        }
    }
    if !ranks_by_dic && standings.iter().all(|standing| standing.loo.is_some()) {
        let elpd = |standing: &Standing| standing.loo.as_ref().map_or(f64::NEG_INFINITY, |loo| loo.elpd);
        standings.sort_by(|one, other| elpd(other).total_cmp(&elpd(one)));
    }
    Ok(Comparison { standings, warnings })
}

/// One warning of each kind, the weightiest first. `lacks` tells of the scores that could not be had.
fn doubts(standings: &[Standing], lacks: Vec<String>) -> Vec<Diagnostic> {
    let unconverged: Vec<_> = standings.iter().filter(|one| !one.converged).map(|one| &one.model).collect();
    let unconverged = match unconverged[..] {
        [] => None,
        [name] => Some(format!("the fit of `{name}` has not converged, so its scores are unreliable")),
        _ => Some(format!("the fits of {} have not converged, so their scores are unreliable", listed(unconverged))),
    };
    let invalid =
        |one: &Standing| Some(format!("the DIC of `{}` is not valid, since {}", one.model, one.dic_fault.as_ref()?));
    let swayed = |one: &Standing| {
        let loo = one.loo.as_ref().filter(|loo| loo.unreliable > 0)?;
        Some(format!(
            "leave-one-out for `{}` is unreliable at {} of {} observations, whose Pareto k is above {:.2}",
            one.model,
            loo.unreliable,
            loo.pointwise.len(),
            loo.pareto_k_limit
        ))
    };
    let kinds = [
        (Vec::from_iter(unconverged), "fit again with more draws before you compare"),
        (
            standings.iter().filter_map(invalid).collect(),
            "DIC needs a posterior that its mean stands for; use the leave-one-out score",
        ),
        (standings.iter().filter_map(swayed).collect(), "each of them sways the fit by itself: look for outliers"),
        (lacks, "use the other scores, or compare on a coarser domain or with more draws"),
    ];
    let present = kinds.into_iter().filter(|(faults, _)| !faults.is_empty());
    present.map(|(faults, hint)| Diagnostic::warning(faults.join("; ")).hint(hint)).collect()
}

impl Standing {
    fn of(index: usize, candidate: &Candidate, dic_only: bool, seed: u64, lacks: &mut Vec<String>) -> Result<Self> {
        let (name, summary) = (candidate.name, candidate.summary);
        let (dic, p_d) = summary.dic.zip(summary.p_d).ok_or_else(|| {
            Diagnostic::input(format!("`{name}` has no DIC"))
                .hint("DIC needs draws, with a likelihood at their mean; `--method map` gives none")
        })?;
        let mut lack =
            |score: &str, error: Diagnostic| lacks.push(format!("`{name}` has no {score}: {}", error.message()));
        let mut loo = (!dic_only)
            .then(|| leave_one_out(candidate).map_err(|error| lack("leave-one-out score", error)).ok())
            .flatten();
        let evidence = (!dic_only)
            .then(|| evidence(candidate, seed).map_err(|error| lack("marginal likelihood", error)).ok())
            .flatten();
        if let Some(loo) = &mut loo {
            loo.pointwise = canonical(&candidate.model.dynamics).iter().map(|&(_, site)| loo.pointwise[site]).collect();
        }
        let target = Target::new(candidate.model, &candidate.likelihood);
        Ok(Self {
            model: name.to_owned(),
            dic,
            delta_dic: 0.0,
            p_d,
            dic_mcse: summary.dic_mcse,
            dic_fault: dic_fault(&Space::new(&target), summary, candidate.draws),
            loo,
            log_marginal_likelihood: evidence.map(|evidence| evidence.log),
            log_marginal_likelihood_mcse: evidence.map(|evidence| evidence.mcse),
            converged: summary.converged,
            candidate: index,
        })
    }
}
