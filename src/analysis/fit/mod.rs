//! From a model and settings to draws or a maximum, with a summary and warnings. It touches no file.

mod figures;
mod sampling;
mod settings;
mod summary;
#[cfg(test)]
mod tests;

pub(super) use figures::{Driven, Findings, ModeSummary, Sensitivity};
use sampling::Sampled;
pub(crate) use sampling::{Observer, State};
pub(crate) use settings::{Method, Settings};
use summary::Sampling;
pub(crate) use summary::{ParameterSummary, Summary};

use super::Target;
use crate::diagnostic::{Diagnostic, Result, Severity, listed_by_group};
use crate::inference::{Draws, Mode, Phase, Space, convergence_warnings, maximise, rejection_warnings};
use crate::law::Likelihood;
use crate::model::Model;

pub(crate) struct Fit {
    /// The density that was sampled, with the fast likelihood if there was one.
    pub target: Target,
    /// The most massive first.
    pub modes: Vec<Mode>,
    /// For MAP, the maximum as the one draw.
    pub draws: Draws,
    pub summary: Summary,
    /// The warnings and notes of the summary, with their places and hints.
    pub diagnostics: Vec<Diagnostic>,
}

/// What `--method map` gives in place of a maximum, if some priors depend on other parameters.
fn marginal_note(space: &Space, names: &[String]) -> Option<Diagnostic> {
    let dependents = Some(space.density.dependents()).filter(|dependents| !dependents.is_empty())?;
    let message = format!(
        "the joint maximum of a hierarchical model misleads, so these estimates are the mode with {} integrated out{}, \
         on the scale of logarithms for positive parameters",
        listed_by_group(dependents.iter().map(|&index| &names[index])),
        if space.has_funnel() { " approximately" } else { "" }
    );
    Some(Diagnostic::note(message).hint("a spread's posterior is often skewed; `--method mcmc` gives all of it"))
}

impl Fit {
    /// A fit that is judged by its convergence alone. `Fit::new`, in `findings`, examines it further.
    pub(super) fn unexamined(
        model: &Model,
        likelihood: &Likelihood,
        settings: &Settings,
        resumed: Option<State>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        settings.check()?;
        Self::check_has_unknowns(model)?;
        let (mut state, exact) = State::searched((model, likelihood), settings.seed, resumed, observer)?;
        let likelihood = &exact.likelihood;
        let summary = Summary {
            model: model.name.clone(),
            method: settings.method,
            observations: likelihood.observation_count(),
            complete: true,
            route: likelihood.route().name.to_owned(),
            log_determinant: state.probes.filter(|_| likelihood.probes().is_some()),
            ..Summary::default()
        };
        let modes = state.search.modes();
        let mut fit = Self { target: exact.clone(), modes, draws: Draws::default(), summary, diagnostics: Vec::new() };
        let names = &model.dynamics.parameter_names;
        match settings.method {
            Method::Map => fit.take_maximum(names, likelihood)?,
            Method::Mcmc => {
                fit.take_draws(names, settings, state.sample(&exact, settings, observer)?);
                fit.modes = state.search.modes();
            }
        }
        if let Some(check) = fit.summary.log_determinant {
            fit.summary.dic_mcse = fit.summary.dic_mcse.map(|error| error.hypot(2.0 * check.error));
            fit.remark(check.diagnostic());
        }
        Ok(fit)
    }

    pub fn check_has_unknowns(model: &Model) -> Result<()> {
        if model.parameters.is_empty() {
            return Err(Diagnostic::input("the model has no parameters, so there is nothing to fit")
                .hint("declare an unknown with `param NAME ~ PRIOR(...)`, or get the likelihood from `oumodel eval`"));
        }
        Ok(())
    }

    /// Adds a warning or a note.
    pub fn remark(&mut self, diagnostic: Diagnostic) {
        let is_note = diagnostic.severity() == Severity::Note;
        if is_note { &mut self.summary.notes } else { &mut self.summary.warnings }.push(diagnostic.sentence());
        self.diagnostics.push(diagnostic);
    }

    fn take_maximum(&mut self, names: &[String], likelihood: &Likelihood) -> Result<()> {
        let space = Space::new(&self.target);
        let (maximum, marginal) = (maximise(&space, &self.modes)?, marginal_note(&space, names));
        drop(space);
        let describe = |index: usize| ParameterSummary::Maximum {
            estimate: maximum.point[index],
            se: Some(maximum.standard_errors[index]).filter(|error| error.is_finite()),
            on_bound: maximum.on_bound[index],
        };
        self.summary.parameters = names.iter().cloned().zip((0..names.len()).map(describe)).collect();
        let log_likelihood = likelihood.log_likelihood(&maximum.point)?;
        (self.summary.log_likelihood, self.summary.converged) = (Some(log_likelihood), maximum.doubt.is_none());
        let columns = maximum.point.iter().map(|&value| vec![value]).collect();
        self.draws = Draws { chains: 1, columns, log_likelihood: vec![log_likelihood] };
        maximum.doubt.into_iter().chain(marginal).for_each(|remark| self.remark(remark));
        Ok(())
    }

    fn take_draws(&mut self, names: &[String], settings: &Settings, Sampled { chains, target, check }: Sampled) {
        let (sampler, summary) = (&chains.sampler, &mut self.summary);
        let (draws, marginals, tally) = (sampler.draws(), sampler.marginals(), sampler.tally());
        let mut remarks = convergence_warnings(names, &marginals, settings.sampler);
        summary.complete = sampler.phase() == Phase::Finished;
        summary.converged = summary.complete && remarks.is_empty();
        summary.parameters =
            names.iter().cloned().zip(marginals.into_iter().map(ParameterSummary::Posterior)).collect();
        summary.fast_likelihood = check;
        summary.sampling = Some(Sampling {
            kernel: Some(sampler.kernel_name()),
            chains: draws.chains,
            draws: draws.per_chain(),
            warmup: sampler.warmup_steps(),
            steps_per_draw: sampler.steps_a_draw(),
            acceptance: tally.accepted as f64 / tally.proposed.max(1) as f64,
        });
        if !summary.complete {
            let message = format!("the run was interrupted after {} draws a chain", draws.per_chain());
            remarks.insert(0, Diagnostic::warning(message).hint("`--resume` finishes it"));
        }
        if chains.fell_back {
            remarks.push(Diagnostic::note("the fast likelihood was not accurate enough, so the exact one was sampled"));
        }
        remarks.extend(rejection_warnings(&tally));
        match draws.dic(&Space::new(&target)) {
            Ok(dic) => (summary.dic, summary.p_d, summary.dic_mcse) = (Some(dic.dic), Some(dic.p_d), dic.mcse),
            Err(rejection) => {
                let cause = rejection.diagnostic.message();
                let message = format!("there is no DIC, since the posterior mean has no likelihood: {cause}");
                remarks.push(Diagnostic::warning(message).hint("look at the pair plots for separate modes or a bend"));
            }
        }
        (self.draws, self.target) = (draws, target);
        remarks.into_iter().for_each(|remark| self.remark(remark));
    }
}
