//! Ranking models of the same observations.

use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Mutex;

use serde::{Serialize, Serializer};

use super::{Event, Fit, FitOptions, Model, ModelSource, Monitor, Report};
use crate::analysis::{self, Candidate, Method, Posterior, Settings, Standing, check_same_observations};
use crate::diagnostic::{Diagnostic, Result};
use crate::report::table::aligned;
use crate::report::{Contender, comparison_page};

/// Something to compare.
#[derive(Clone, Debug)]
pub enum Entrant<'a> {
    /// A model that is yet to be fitted.
    Model(ModelSource),
    /// The folder of a run.
    Run(PathBuf),
    /// A fit that is at hand.
    Fit(&'a Fit),
}

/// Models in the order of their scores. Its text and its JSON are those of `oumodel compare`.
pub struct Comparison {
    /// In the order in which they were given, each under its name in the comparison.
    fits: Vec<(String, Fit)>,
    scores: analysis::Comparison,
    seed: u64,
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

/// Ranks fits by DIC, the best first. Those whose DIC is not valid come last, and if fewer than two are left, all are
/// ranked by leave-one-out.
///
/// # Errors
/// The models were fitted to different observations, or a fit is a maximum.
pub fn compare(fits: &[&Fit]) -> Result<Vec<Ranking>> {
    let entrants: Vec<_> = fits.iter().copied().map(Entrant::Fit).collect();
    let options = FitOptions::new().seed(fits.first().map_or(1, |fit| fit.seed));
    Ok(Comparison::new(&entrants, &options, false, &())?.rankings())
}

impl Entrant<'_> {
    /// Its model, and its fit if it has one.
    fn open(&self, monitor: &dyn Monitor) -> Result<(Model, Option<Fit>)> {
        let fit = match self {
            Self::Model(source) => return Ok((source.compile(monitor)?, None)),
            Self::Run(folder) => Fit::open(folder, monitor)?,
            Self::Fit(fit) => Fit::clone(fit),
        };
        fit.model.likelihood()?;
        Ok((fit.model.clone(), Some(fit)))
    }

    /// What tells it from another model of the same name.
    fn long_name(&self) -> String {
        match self {
            Self::Model(source) => source.path().display().to_string(),
            Self::Run(folder) => folder.display().to_string(),
            Self::Fit(fit) => fit.model.name().to_owned(),
        }
    }
}

/// Variants say the same of the files that they share, and once is enough.
struct Unrepeated<'a>(&'a dyn Monitor, Mutex<HashSet<String>>);

impl Monitor for Unrepeated<'_> {
    fn notice(&self, event: Event) {
        match event {
            Event::Remark(remark) if self.1.lock().is_ok_and(|mut told| !told.insert(remark.sentence())) => {}
            _ => self.0.notice(event),
        }
    }
}

impl Comparison {
    /// Fits the entrants that need it with `options`, once all are known to have the same observations, and ranks
    /// them as [`compare`] does. `dic_only` leaves out the other scores, which take some seconds.
    ///
    /// # Errors
    /// As [`compare`], and those of compiling, opening or fitting an entrant.
    pub fn new(entrants: &[Entrant], options: &FitOptions, dic_only: bool, monitor: &dyn Monitor) -> Result<Self> {
        let settings = options.over(&Settings::default())?;
        if settings.method == Method::Map {
            return Err(Diagnostic::input("a comparison needs draws, and `--method map` gives none"));
        }
        let unrepeated = Unrepeated(monitor, Mutex::default());
        let opened: Vec<_> = entrants.iter().map(|entrant| entrant.open(&unrepeated)).collect::<Result<_>>()?;
        let (models, fits): (Vec<_>, Vec<_>) = opened.into_iter().unzip();
        let name = |(model, entrant): (&Model, &Entrant)| {
            let is_unique = models.iter().filter(|other| other.name() == model.name()).count() == 1;
            if is_unique { model.name().to_owned() } else { entrant.long_name() }
        };
        let names: Vec<String> = models.iter().zip(entrants).map(name).collect();
        let compiled = models.iter().map(|model| &*model.compiled);
        check_same_observations(&names.iter().map(String::as_str).zip(compiled).collect::<Vec<_>>())?;

        options.on_threads(|| {
            let fitted = names.into_iter().zip(&models).zip(fits).map(|((name, model), fit)| {
                let fit = fit.map_or_else(|| model.fit_as(&name, &settings, None, None, monitor), Ok)?;
                monitor.go_on().map(|()| (name, fit))
            });
            let fits: Vec<_> = fitted.collect::<Result<_>>()?;
            let (candidates, seed) = (candidates(&fits)?, settings.seed);
            let scores = monitor.during("Scoring the models", || analysis::compare(&candidates, dic_only, seed))?;
            Ok(Self { fits, scores, seed })
        })
    }

    /// The best first.
    pub fn rankings(&self) -> Vec<Ranking> {
        let warnings: Vec<String> = self.scores.warnings.iter().map(Diagnostic::sentence).collect();
        let ranking = |one: &Standing| Ranking {
            index: one.candidate,
            dic: one.dic,
            delta_dic: one.delta_dic,
            dic_is_valid: one.dic_fault.is_none(),
            p_d: one.p_d,
            leave_one_out: one.loo.as_ref().map(|loo| [loo.elpd, loo.se]),
            log_marginal_likelihood: one.log_marginal_likelihood.zip(one.log_marginal_likelihood_mcse).map(Into::into),
            warnings: warnings.clone(),
            model: one.model.clone(),
        };
        self.scores.standings.iter().map(ranking).collect()
    }

    /// Whether every fit has converged.
    pub fn converged(&self) -> bool {
        self.scores.standings.iter().all(|standing| standing.converged)
    }

    /// Reasons to doubt the comparison, and then the fits' own warnings.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        [self.scores.warnings.clone(), self.warnings_of_fits()].concat()
    }

    /// The ranking, a predictive draw from each model beside the data, and their equations.
    ///
    /// # Errors
    /// A model has no law at one of its draws.
    pub fn report(&self) -> Result<Report> {
        let candidates = candidates(&self.fits)?;
        let contenders = self.scores.standings.iter().map(|standing| {
            let Candidate { name, model, likelihood, draws, .. } = &candidates[standing.candidate];
            Contender { name, model, posterior: Posterior::new(likelihood, draws, self.seed) }
        });
        comparison_page(&self.scores, &self.warnings_of_fits(), &contenders.collect::<Vec<_>>()).map(Report)
    }

    fn warnings_of_fits(&self) -> Vec<Diagnostic> {
        let warnings = self.fits.iter().flat_map(|(name, fit)| {
            fit.warnings().iter().map(move |warning| Diagnostic::warning(format!("in `{name}`, {warning}")))
        });
        warnings.collect()
    }
}

fn candidates(fits: &[(String, Fit)]) -> Result<Vec<Candidate<'_>>> {
    let candidates = fits.iter().map(|(name, Fit { model, draws, summary, .. })| {
        let probes = summary.contents.log_determinant.map_or(usize::MAX, |check| check.probes);
        Ok(Candidate {
            name,
            model: &model.compiled,
            likelihood: model.likelihood()?.with_probes(probes),
            draws,
            summary: &summary.contents,
        })
    });
    candidates.collect()
}

impl Serialize for Comparison {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.scores.standings.serialize(serializer)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = aligned(&self.scores.rows(), |column| column > 0);
        write!(formatter, "{}\n\n{}", rows.join("\n"), self.scores.headline())
    }
}
