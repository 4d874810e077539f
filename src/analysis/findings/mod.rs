//! What a statistician would want to be told about a fit, beyond whether its chains converged.

mod bounds;
mod conflict;
mod deviance;
mod modes;
mod peak;
mod residuals;
mod ridges;
mod sensitivity;
mod strays;

use super::fit::{Findings, Fit, Observer, Settings, State};
use crate::diagnostic::{Diagnostic, Result, Severity, listed_by_group};
use crate::inference::{Density, Space, with_linear_drawn};
use crate::law::{Approximation, Likelihood, Outcome};
use crate::model::Model;
use conflict::Evidence;
pub(super) use deviance::dic_fault;
use peak::Peak;

/// What is said of the priors, and of how far the data inform the parameters.
#[derive(Default)]
struct OfPriors {
    inseparable: Option<Diagnostic>,
    bound: Option<Diagnostic>,
    conflict: Option<Diagnostic>,
    unknown: Option<Diagnostic>,
    notes: [Option<Diagnostic>; 3],
}

impl Fit {
    /// Fits, from the start or from a saved state, and looks for what the user should be told.
    pub fn new(
        model: &Model,
        likelihood: &Likelihood,
        settings: &Settings,
        resumed: Option<State>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut fit = Self::unexamined(model, likelihood, settings, resumed, observer)?;
        observer.stage("Checking the fit");
        examine(&mut fit, model, likelihood, settings.seed);
        Ok(fit)
    }
}

/// Adds the findings to a fit, with one warning or note for each kind, and puts all that is said in order of weight.
fn examine(fit: &mut Fit, model: &Model, likelihood: &Likelihood, seed: u64) {
    let (names, target) = (&model.dynamics.parameter_names, fit.target.clone());
    let space = Space::new(&target);
    let (modes, further_modes) = modes::examine(names, &fit.modes);
    let mut findings = Findings { modes, ..Findings::default() };
    let mut check_priors = || {
        let peak = Peak::new(&space, &fit.modes[0], likelihood.route().seconds);
        peak.map(|peak| examine_priors(&peak, fit, model, &mut findings)).unwrap_or_default()
    };
    let check_residuals = || {
        // Residuals from the best values of many coefficients are too small, but not those from a draw of them.
        let is_overfitted = 100 * target.linear().len() > likelihood.observation_count();
        let drawn = match fit.draws.len() {
            count @ 2.. if space.has_funnel() => Some(fit.draws.point(count - 1)),
            _ => is_overfitted.then(|| with_linear_drawn(&space, &fit.modes[0].point, seed)).flatten(),
        };
        let gaussian = likelihood.at(drawn.as_ref().unwrap_or(&fit.modes[0].point)).ok();
        let residuals = gaussian.as_ref().and_then(|gaussian| residuals::warning(model, gaussian, seed));
        (residuals, gaussian.map(|gaussian| gaussian.fitted().to_vec()))
    };
    let measure_approximation = || {
        let at_estimate = likelihood.approximation(&fit.summary.estimate());
        at_estimate.or_else(|_| likelihood.approximation(&fit.modes[0].point))
    };
    let (OfPriors { inseparable, bound, conflict, unknown, notes }, ((residuals, fitted), approximation)) =
        if likelihood.is_large() {
            (check_priors(), (check_residuals(), measure_approximation()))
        } else {
            rayon::join(check_priors, || rayon::join(check_residuals, measure_approximation))
        };
    fit.summary.findings = findings;

    let is_troubled = bound.is_some() || conflict.is_some() || residuals.is_some();
    let stray = fitted.and_then(|fitted| strays::warning(model, &fitted, is_troubled));
    let is_split = further_modes.as_ref().is_some_and(|remark| remark.severity() == Severity::Warning);
    let is_misshapen = is_split || inseparable.is_some();
    let dic = doubt_of_dic(&space, fit, is_misshapen);
    // The mean of several modes may be a point that has no likelihood.
    let estimate = if dic.is_some() { fit.modes[0].point.clone() } else { fit.summary.estimate() };
    let upwinding = (!model.dynamics.has_fixed_transport()).then(|| model.dynamics.upwinding(&estimate)).flatten();
    let approximation = report_approximation(fit, approximation);

    let mut remarks = std::mem::take(&mut fit.diagnostics);
    if let Some(stray) = stray {
        // All else follows from it, and would lay the blame on the priors or the physics.
        remarks.insert(0, stray);
    } else {
        let weighty = [inseparable, bound, conflict, further_modes, upwinding, residuals, approximation, unknown, dic];
        remarks.extend(weighty.into_iter().chain(notes).flatten());
    }
    remarks.sort_by_key(|remark| remark.severity() == Severity::Note);
    // What is amiss with the model or its data comes first, as the likely cause. The command has shown it already.
    let known = model.notes().into_iter().filter(|note| note.severity() == Severity::Warning);
    (fit.summary.warnings, fit.summary.notes) = (known.map(|warning| warning.sentence()).collect(), Vec::new());
    remarks.into_iter().for_each(|remark| fit.remark(remark));
}

fn examine_priors(peak: &Peak, fit: &Fit, model: &Model, findings: &mut Findings) -> OfPriors {
    let names = &model.dynamics.parameter_names;
    let named = |is_wanted: &dyn Fn(usize) -> bool| -> Vec<String> {
        (0..names.len()).filter(|&index| is_wanted(index)).map(|index| names[index].clone()).collect()
    };
    let on_ridges = ridges::inseparable(peak);
    let pressed = bounds::pressed(peak.renewed(), &fit.summary);
    let mut priors = sensitivity::of_priors(peak, &fit.draws);
    let evidence =
        conflict::evidence(peak.renewed(), |index| !priors[index].drives.is_empty(), |index| priors[index].conflict);
    let has = |index: usize, wanted: Evidence| evidence[index] == wanted && !on_ridges.contains(&index);
    // Some members of a group are bound to lie beyond the data's reach.
    let is_absent = |index: usize| has(index, Evidence::Absent) && model.parameters[index].member.is_none();
    let is_uninformed = |index: usize| has(index, Evidence::Absent) || has(index, Evidence::Weak);
    let (absent, weak) = (named(&is_absent), named(&|index| is_uninformed(index) && !is_absent(index)));

    findings.inseparable = named(&|index| on_ridges.contains(&index));
    findings.uninformed = named(&is_uninformed);
    findings.at_bounds = pressed.iter().map(|one| names[one.parameter].clone()).collect();
    for (prior, &evidence) in priors.iter_mut().zip(&evidence) {
        prior.conflict = evidence == Evidence::Conflicting;
        prior.drives.retain(|driven| !findings.uninformed.contains(&driven.parameter));
    }
    priors.retain(|prior| prior.conflict || !prior.drives.is_empty());
    findings.prior_sensitivity = priors;

    let (conflicting, others): (Vec<_>, Vec<_>) = findings.prior_sensitivity.iter().partition(|prior| prior.conflict);
    let (settling, driving): (Vec<_>, Vec<_>) =
        others.into_iter().partition(|prior| findings.inseparable.contains(&prior.prior));
    let [bound, near_bound] = bounds::remarks(&pressed, names);
    let unknown = (!absent.is_empty()).then(|| {
        Diagnostic::warning(format!("the data say next to nothing about {}", listed_by_group(&absent)))
            .hint("the posterior repeats the prior, so report it as an assumption")
    });
    let little_known = (!weak.is_empty()).then(|| {
        Diagnostic::note(format!("the data say little about {}", listed_by_group(&weak)))
            .hint("the posterior is mostly the prior, so choose that with care")
    });
    OfPriors {
        inseparable: ridges::warning(&findings.inseparable, &settling),
        bound,
        conflict: sensitivity::conflict_warning(&conflicting),
        unknown,
        notes: [near_bound, little_known, sensitivity::driving_note(&driving)],
    }
}

/// A posterior that merely bends harms nothing but DIC, which `compare` then refuses, so that is only a note.
fn doubt_of_dic(space: &Space, fit: &Fit, is_misshapen: bool) -> Option<Diagnostic> {
    let Some(fault) = dic_fault(space, &fit.summary, &fit.draws) else {
        let error = fit.summary.dic_mcse.filter(|&error| error > 1.0)?;
        let note = Diagnostic::note(format!("DIC has a Monte Carlo error of {error:.1}"));
        return Some(note.hint("more `--draws` would show smaller differences between models"));
    };
    let remark = if is_misshapen { Diagnostic::warning } else { Diagnostic::note };
    Some(
        remark(format!("{fault}, so DIC is unreliable"))
            .hint("rank models by the leave-one-out score of `oumodel compare`"),
    )
}

fn report_approximation(fit: &mut Fit, measured: Outcome<Option<Approximation>>) -> Option<Diagnostic> {
    match measured {
        Ok(approximation) => {
            fit.summary.approximation = approximation;
            fit.summary.approximation.as_ref().map(|approximation| approximation.diagnostic())
        }
        Err(rejection) => {
            let cause = rejection.diagnostic.message();
            let message = format!("the law is approximate, and its error could not be measured: {cause}");
            Some(Diagnostic::warning(message).hint("fit again with `exact = true` in `observe`, and compare"))
        }
    }
}
