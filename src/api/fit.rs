//! Fitting a model, and what can be asked of a fit.

use super::Model;
use crate::analysis::{self, Budget, Candidate, Method, Posterior, Settings, Summary};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;

/// How to fit. The default samples with four chains until they have converged well.
#[derive(Clone, Debug, Default)]
pub struct FitOptions(Settings);

impl FitOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds the posterior's maximum instead of drawing from it.
    #[must_use]
    pub fn map(self) -> Self {
        Self(Settings { method: Method::Map, ..self.0 })
    }

    /// The number of chains.
    #[must_use]
    pub fn chains(self, chains: usize) -> Self {
        Self(Settings { chains, ..self.0 })
    }

    /// The draws to keep in each chain.
    #[must_use]
    pub fn draws(self, draws: usize) -> Self {
        Self(Settings { draws: Some(draws), ..self.0 })
    }

    /// The same seed gives the same draws, whatever the number of threads.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self(Settings { seed, ..self.0 })
    }

    /// Samples the exact likelihood throughout, and no fast form of it.
    #[must_use]
    pub fn exact(self) -> Self {
        Self(Settings { exact: true, ..self.0 })
    }
}

/// A fitted model.
#[derive(Clone, Debug)]
pub struct Fit {
    model: Model,
    draws: Draws,
    summary: Summary,
    seed: u64,
}

/// What a fit says of one parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The posterior mean, or the maximum.
    pub value: f64,
    /// The posterior sd, or the standard error of the maximum.
    pub sd: f64,
    /// The central 95% of the draws, if there are draws.
    pub interval: Option<[f64; 2]>,
}

/// A species in every cell, given the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The cells' centres, in the domain's coordinates.
    pub centres: Vec<[f64; 2]>,
    /// The posterior mean, without any offset.
    pub mean: Vec<f64>,
    /// The posterior sd.
    pub sd: Vec<f64>,
    /// The part of the mean that the sources and the initial state explain.
    pub explained: Vec<f64>,
}

/// One model's place in a comparison.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ranking {
    /// The model's name.
    pub model: String,
    /// Its index among the fits that were compared.
    pub index: usize,
    /// The deviance information criterion; lower is better.
    pub dic: f64,
    /// How far its DIC is behind the best.
    pub delta_dic: f64,
    /// False if the posterior's mean does not stand for it. The leave-one-out score is then the one to use.
    pub dic_is_valid: bool,
    /// The effective number of parameters.
    pub p_d: f64,
    /// The leave-one-out score and its standard error; higher is better.
    pub leave_one_out: Option<[f64; 2]>,
    /// The logarithm of the marginal likelihood and its Monte Carlo error.
    pub log_marginal_likelihood: Option<[f64; 2]>,
    /// Reasons to doubt the comparison; the same for every model in it.
    pub warnings: Vec<String>,
}

impl Model {
    /// Fits the model on the threads of the current rayon pool. It writes no file.
    ///
    /// # Errors
    /// The options are out of range, or no value that the priors allow has a likelihood.
    pub fn fit(&self, options: &FitOptions) -> Result<Fit> {
        let fit = analysis::Fit::new(&self.compiled, &self.likelihood, &options.0, None, &())?;
        Ok(Fit { model: self.clone(), draws: fit.draws, summary: fit.summary, seed: options.0.seed })
    }
}

impl Fit {
    /// Whether the chains, or the search for the maximum, converged.
    pub fn converged(&self) -> bool {
        self.summary.converged
    }

    /// What to worry about, in plain words: one warning for each kind, the weightiest first.
    pub fn warnings(&self) -> &[String] {
        &self.summary.warnings
    }

    /// `None` if the model has no such parameter.
    pub fn estimate(&self, parameter: &str) -> Option<Estimate> {
        let found = &self.summary.parameters[self.index(parameter)?].1;
        let (value, sd) = found.centre_and_spread();
        Some(Estimate { value, sd, interval: found.marginal().map(|marginal| [marginal.lower, marginal.upper]) })
    }

    /// A parameter's draws, chain after chain. A maximum is one draw.
    pub fn draws(&self, parameter: &str) -> Option<&[f64]> {
        Some(&self.draws.columns[self.index(parameter)?])
    }

    /// `None` for a maximum.
    pub fn dic(&self) -> Option<f64> {
        self.summary.dic
    }

    /// The posterior of a species in every cell, observed or not.
    ///
    /// ```
    /// use oumodel::{FitOptions, Model};
    ///
    /// let fit = Model::compile("models/demo/model.ou")?.fit(&FitOptions::new().map())?;
    /// let dust = fit.predict("dust")?;
    /// assert_eq!(dust.mean.len(), 30 * 20);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// The model has no such species, or its law does not follow noise into it.
    pub fn predict(&self, species: &str) -> Result<Prediction> {
        let dynamics = &self.model.compiled.dynamics;
        let names: Vec<_> = dynamics.species.iter().map(|species| &species.name).collect();
        let unknown = || {
            Diagnostic::input(format!("`{species}` is not a species of this model")).suggest(species, "species", &names)
        };
        let index = names.iter().position(|name| *name == species).ok_or_else(unknown)?;
        let posterior = Posterior::new(&self.model.likelihood, &self.draws, self.seed);
        let fields = posterior.fields(Budget { seconds: 4.0, fewest: 8, most: 400 })?.species.swap_remove(index);
        if fields.mean.iter().any(|value| value.is_nan()) {
            return Err(Diagnostic::input(format!(
                "`{species}` has no bearing on the data, and this law leaves its noise out"
            )));
        }
        Ok(Prediction {
            centres: dynamics.domain.centres.clone(),
            mean: fields.mean,
            sd: fields.sd,
            explained: fields.explained,
        })
    }

    fn index(&self, parameter: &str) -> Option<usize> {
        self.model.parameters().iter().position(|name| name == parameter)
    }
}

/// Ranks fits by DIC, the best first. Those whose DIC is not valid come last, and if fewer than two are left, all are
/// ranked by leave-one-out.
///
/// # Errors
/// The models were fitted to different observations, or a fit is a maximum.
pub fn compare(fits: &[&Fit]) -> Result<Vec<Ranking>> {
    let candidates = fits.iter().map(|Fit { model, draws, summary, .. }| Candidate {
        name: model.name(),
        model: &model.compiled,
        likelihood: &model.likelihood,
        draws,
        summary,
    });
    let comparison = analysis::compare(&candidates.collect::<Vec<_>>(), false, fits.first().map_or(1, |fit| fit.seed))?;
    let warnings: Vec<String> = comparison.warnings.iter().map(Diagnostic::sentence).collect();
    let ranking = |one: analysis::Standing| Ranking {
        index: one.candidate,
        dic: one.dic,
        delta_dic: one.delta_dic,
        dic_is_valid: one.dic_fault.is_none(),
        p_d: one.p_d,
        leave_one_out: one.loo.map(|loo| [loo.elpd, loo.se]),
        log_marginal_likelihood: one.log_marginal_likelihood.zip(one.log_marginal_likelihood_mcse).map(Into::into),
        warnings: warnings.clone(),
        model: one.model,
    };
    Ok(comparison.standings.into_iter().map(ranking).collect())
}
