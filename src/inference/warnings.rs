//! What to tell the user about a finished run's chains.

use super::sampler::{HIGHEST_R_HAT, LEAST_EFFECTIVE, Tally};
use super::{Marginal, SamplerKind};
use crate::diagnostic::{Cause, Diagnostic, listed_by_group};

/// The share of proposals without a likelihood above which the posterior evidently reaches such values.
const NOTABLE_SHARE: f64 = 0.01;

/// One warning with every sign that the chains have not converged, or none.
pub(crate) fn convergence_warnings(names: &[String], marginals: &[Marginal], kind: SamplerKind) -> Vec<Diagnostic> {
    let failing = |fails: &dyn Fn(&Marginal) -> bool| {
        let names: Vec<_> = names.iter().zip(marginals).filter(|(_, one)| fails(one)).map(|(name, _)| name).collect();
        (!names.is_empty()).then(|| listed_by_group(names))
    };
    let least_size = |one: &Marginal| one.ess_bulk.zip(one.ess_tail).map(|(bulk, tail)| bulk.min(tail));
    let mut messages = Vec::new();
    if let Some(names) = failing(&|one| one.r_hat.is_none() || least_size(one).is_none()) {
        messages.push(format!("convergence cannot be judged for {names}: the draws are too few, or hardly move"));
    }
    if let Some(names) = failing(&|one| one.r_hat.is_some_and(|r_hat| r_hat >= HIGHEST_R_HAT)) {
        let worst = marginals.iter().filter_map(|one| one.r_hat).fold(1.0, f64::max);
        messages.push(format!(
            "the chains have not converged: R-hat is up to {worst:.3} for {names}, and should be below {HIGHEST_R_HAT}"
        ));
    }
    if let Some(names) = failing(&|one| least_size(one).is_some_and(|size| size < LEAST_EFFECTIVE)) {
        let worst = marginals.iter().filter_map(least_size).fold(LEAST_EFFECTIVE, f64::min).floor();
        messages.push(format!(
            "the effective sample size (ESS) is as low as {worst} for {names}; reliable intervals need {LEAST_EFFECTIVE}"
        ));
    }
    let advice = match kind {
        SamplerKind::Auto => {
            "leave out `--draws` and `--warmup`, or raise them; if that does not help, the data may say little about \
             these parameters: narrow their priors, or pin one with `--set`"
        }
        SamplerKind::Metropolis => {
            "use `--sampler auto`, which follows ridges and moves between modes, or raise `--draws`"
        }
    };
    Vec::from_iter((!messages.is_empty()).then(|| Diagnostic::warning(messages.join("; ")).hint(advice)))
}

pub(crate) fn rejection_warnings(tally: &Tally) -> Vec<Diagnostic> {
    let warning = |(&cause, &count): (&Cause, &u64)| {
        let (what, advice) = match cause {
            Cause::Indefinite => (
                "the stationary stand-in's precision was indefinite",
                "the true law exists there, so the posterior may be cut short; use `exact = true`, or `averaged`",
            ),
            Cause::Unstable => (
                "the process was unstable, with no stationary law,",
                "the posterior is confined to stable values; if the process may be growing, use `snapshot`",
            ),
            Cause::Invalid => (
                "a coefficient was out of its range, such as a negative rate or variance,",
                "the posterior is confined to valid values; choose priors that allow only those",
            ),
            Cause::Numerical => (
                "the arithmetic broke down",
                "the posterior may be cut short there; narrow the priors, or rescale the data to values nearer 1",
            ),
        };
        let is_notable = cause == Cause::Indefinite || count as f64 > NOTABLE_SHARE * tally.proposed as f64;
        let message = format!("{what} at {count} of {} proposed points, which were rejected", tally.proposed);
        is_notable.then(|| Diagnostic::warning(message).hint(advice))
    };
    let diverged = (tally.divergences as f64 > NOTABLE_SHARE * tally.proposed as f64).then(|| {
        Diagnostic::warning(format!(
            "{} of the sampler's {} moves diverged, so the draws may miss a narrow part of the posterior",
            tally.divergences, tally.proposed
        ))
        .hint("look for a scale that the data allow to be near zero, and give it a prior that keeps it away from there")
    });
    tally.rejections.iter().filter_map(warning).chain(diverged).collect()
}
