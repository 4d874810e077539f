//! What a statistician would want to be told about a fit, beyond whether its chains converged.

mod conflict;
mod flatness;
mod residuals;
mod sensitivity;

use serde::{Deserialize, Serialize};

use super::Fit;
use crate::diagnostic::{Diagnostic, Severity};
use crate::domain::rounded;
use crate::inference::{Density, Mode, Space};
use crate::law::Likelihood;
use crate::model::Model;
use sensitivity::Sensitivity;

/// Modes with less mass than the best by more than this, in logarithms, are not worth a mention.
const NOTABLE_DEFICIT: f64 = 25.0;

/// The figures behind the warnings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    /// The most massive first.
    pub modes: Vec<ModeSummary>,
    /// Parameters that can change together without changing the likelihood.
    pub inseparable: Vec<String>,
    /// Parameters of which the data say next to nothing.
    pub uninformed: Vec<String>,
    /// For each prior that matters.
    pub prior_sensitivity: Vec<Sensitivity>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModeSummary {
    /// In the order of the parameters.
    pub point: Vec<f64>,
    pub log_posterior: f64,
    /// Of the posterior mass, by Laplace's approximation.
    pub share: f64,
}

/// Adds the findings to a fit, and a warning for each that matters.
pub(super) fn examine(fit: &mut Fit, model: &Model, likelihood: &Likelihood, seed: u64) {
    let names = &model.dynamics.parameter_names;
    let target = fit.target.clone();
    let space = Space::new(&target);
    let notable = |mode: &&Mode| mode.log_mass >= fit.modes[0].log_mass - NOTABLE_DEFICIT;
    let modes: Vec<Mode> = fit.modes.iter().filter(notable).cloned().collect();
    let mut flat = flatness::flat_parameters(&space, &modes[0]);
    if flat.together.is_empty() && fit.summary.converged && fit.summary.sampling.is_some() {
        flat.together = flatness::on_flat_ridge(&space, &fit.draws);
    }
    let (overruled, uninformed): (Vec<usize>, Vec<usize>) =
        flat.alone.iter().partition(|&&index| conflict::data_pull_away(&space, &modes[0], index));
    let sensitivities = sensitivity::of_priors(&space, fit, &uninformed, &overruled);

    let named = |indices: &[usize]| indices.iter().map(|&index| names[index].clone()).collect::<Vec<_>>();
    let describe = |(mode, share): (&Mode, f64)| ModeSummary {
        point: mode.point.clone(),
        log_posterior: mode.log_posterior,
        share,
    };
    let findings = Findings {
        modes: modes.iter().zip(Mode::shares(&modes)).map(describe).collect(),
        inseparable: named(&flat.together),
        uninformed: named(&uninformed),
        prior_sensitivity: sensitivities,
    };
    let mut warnings = flatness::warnings(&findings);
    warnings.extend(findings.prior_sensitivity.iter().map(Sensitivity::warning));
    warnings.extend(sensitivity::at_bounds(target.coordinates(), fit));
    warnings.extend(further_modes(names, &modes, &findings.modes));
    warnings.extend(doubtful_dic(&space, fit));
    warnings.extend(residuals::examine(likelihood, &modes[0].point, seed));
    fit.summary.findings = findings;
    warnings.into_iter().for_each(|warning| fit.remark(warning));
    assess_approximation(fit, likelihood);
    // A doubt about the data is one about the fit. The command has shown these already.
    let doubts = model.notes().into_iter().filter(|note| note.severity() == Severity::Warning);
    fit.summary.warnings.extend(doubts.map(|doubt| doubt.sentence()));
}

fn assess_approximation(fit: &mut Fit, likelihood: &Likelihood) {
    // The mean of several modes may be a point that has no likelihood.
    let at_estimate = likelihood.approximation(&fit.summary.estimate());
    match at_estimate.or_else(|_| likelihood.approximation(&fit.modes[0].point)) {
        Ok(approximation) => {
            approximation.iter().for_each(|approximation| fit.remark(approximation.diagnostic()));
            fit.summary.approximation = approximation;
        }
        Err(rejection) => fit.remark(Diagnostic::warning(format!(
            "the law is approximate, and its error could not be measured: {}",
            rejection.diagnostic.message()
        ))),
    }
}

/// Names in backticks, as in a sentence.
fn listed<S: AsRef<str>>(names: &[S]) -> String {
    in_words(names.iter().map(|name| format!("`{}`", name.as_ref())).collect())
}

fn in_words(mut parts: Vec<String>) -> String {
    let last = parts.pop().unwrap_or_default();
    if parts.is_empty() { last } else { format!("{} and {last}", parts.join(", ")) }
}

fn further_modes(names: &[String], modes: &[Mode], summaries: &[ModeSummary]) -> Option<Diagnostic> {
    const MOST_DESCRIBED: usize = 4;
    let [best, others @ ..] = modes else { return None };
    others.first()?;
    let sds = best.sds();
    let apart = |index: usize| {
        others.iter().map(|other| (other.place[index] - best.place[index]).abs() / sds[index]).fold(0.0, f64::max)
    };
    let least = (0..names.len()).map(apart).fold(0.0, f64::max).min(2.0);
    let describe = |mode: &ModeSummary| {
        let telling = (0..names.len()).filter(|&index| apart(index) >= least);
        let place: Vec<_> =
            telling.map(|index| format!("`{}` = {}", names[index], rounded(mode.point[index], 3))).collect();
        let share =
            if mode.share < 0.001 { "under 0.1".to_owned() } else { format!("about {:.1}", 100.0 * mode.share) };
        format!("one at {} ({share}% of the mass)", place.join(", "))
    };
    let described = in_words(summaries.iter().take(MOST_DESCRIBED).map(describe).collect());
    let hint = if summaries[1].share > 0.01 {
        "means and DIC blend them and may describe neither: look at the pair plots, and rule one out by a prior if you can"
    } else {
        "the results rest on the first, but another prior could change which one wins"
    };
    Some(Diagnostic::warning(format!("the posterior has {} modes: {described}", modes.len())).hint(hint))
}

/// DIC assumes a posterior that its mean stands for.
fn doubtful_dic(space: &Space, fit: &Fit) -> Option<Diagnostic> {
    let (summary, draws) = (&fit.summary, &fit.draws);
    let p_d = summary.p_d?;
    let medians: Vec<f64> =
        summary.parameters.iter().filter_map(|(_, parameter)| Some(parameter.marginal()?.median)).collect();
    let at_median = space.with_evaluator(|evaluator| evaluator.log_likelihood(&medians)).ok();
    let by_median = at_median.map(|value| 2.0 * (value - crate::inference::mean(&draws.log_likelihood)));
    let error = summary.dic_mcse.unwrap_or(0.0);
    // Without information in the data, p_D is zero give or take its error.
    let fault = if p_d < -0.05 - 2.0 * error {
        format!("p_D is negative ({p_d:.1})")
    } else if let Some(other) = by_median.filter(|other| (other - p_d).abs() > 2.0_f64.max(0.3 * p_d)) {
        format!("p_D is unstable: {p_d:.1} at the posterior mean, but {other:.1} at the median")
    } else if error > 1.0 {
        format!("p_D is unstable: DIC has a Monte Carlo error of {error:.1}")
    } else {
        return None;
    };
    Some(
        Diagnostic::warning(format!("{fault}, so DIC is unreliable"))
            .hint("rank models by the leave-one-out score of `oumodel compare`"),
    )
}
