//! Ranking models of the same observations.

use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Mutex;

use serde::{Serialize, Serializer};

use super::{Event, Fit, FitOptions, Model, ModelSource, Monitor, Report, Validation, ValidationOptions};
use crate::analysis::{self, Candidate, Method, Posterior, Settings, Standing, check_same_observations};
use crate::diagnostic::{Diagnostic, Result};
use crate::report::page::{Block, Section};
use crate::report::table::aligned;
use crate::report::{Contender, compared_rows, comparison_page};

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
    /// In the order of the standings. Empty unless they were asked for.
    validations: Vec<Validation>,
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
        Self::of(entrants, options, dic_only, None, monitor)
    }

    /// The same, with a cross-validation of each model on the same folds. It does not change their order.
    ///
    /// # Errors
    /// As [`Comparison::new`] and [`Model::validate`].
    pub fn validated(
        entrants: &[Entrant],
        options: &FitOptions,
        dic_only: bool,
        validation: &ValidationOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::of(entrants, options, dic_only, Some(validation), monitor)
    }

    fn of(
        entrants: &[Entrant],
        options: &FitOptions,
        dic_only: bool,
        validation: Option<&ValidationOptions>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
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
        validation.map_or(Ok(()), |validation| check_same_folds(&names, &models, validation, settings.seed))?;

        options.on_threads(|| {
            let fitted = names.into_iter().zip(&models).zip(fits).map(|((name, model), fit)| {
                let fit = fit.map_or_else(|| model.fit_as(&name, &settings, None, None, monitor), Ok)?;
                monitor.go_on().map(|()| (name, fit))
            });
            let fits: Vec<_> = fitted.collect::<Result<_>>()?;
            let (candidates, seed) = (candidates(&fits)?, settings.seed);
            let scores = monitor.during("Scoring the models", || analysis::compare(&candidates, dic_only, seed))?;
            let validate = |standing: &Standing| {
                let (name, fit) = &fits[standing.candidate];
                Some(fit.model.validate_as(name, Some(fit), validation?, &settings, monitor))
            };
            let validations = scores.standings.iter().filter_map(validate).collect::<Result<_>>()?;
            Ok(Self { fits, scores, validations, seed })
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

    /// In the order of the [rankings](Self::rankings). Empty unless the comparison was [validated](Self::validated).
    pub fn validations(&self) -> &[Validation] {
        &self.validations
    }

    /// Whether every fit has converged.
    pub fn converged(&self) -> bool {
        self.scores.standings.iter().all(|standing| standing.converged)
            && self.validations.iter().all(Validation::converged)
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
        let mut page = comparison_page(&self.scores, &self.warnings_of_fits(), &contenders.collect::<Vec<_>>())?;
        if let Some((rows, method)) = self.validation_table() {
            page.sections
                .insert(1, Section::new("Cross-validation", vec![Block::Paragraph(method), Block::table(rows)]));
        }
        Ok(Report(page))
    }

    /// Its rows, and how they came about.
    fn validation_table(&self) -> Option<(Vec<Vec<String>>, String)> {
        let outcomes = Vec::from_iter(self.validations.iter().map(|validation| &validation.outcome));
        outcomes.first().map(|first| (compared_rows(&outcomes), first.method()))
    }

    fn warnings_of_fits(&self) -> Vec<Diagnostic> {
        let warnings = self.fits.iter().flat_map(|(name, fit)| {
            fit.warnings().iter().map(move |warning| Diagnostic::warning(format!("in `{name}`, {warning}")))
        });
        let of_validations = self.validations.iter().flat_map(|validation| {
            let said =
                move |warning: Diagnostic| format!("in validating `{}`, {}", validation.model(), warning.message());
            validation.diagnostics().into_iter().map(said).map(Diagnostic::warning)
        });
        warnings.chain(of_validations).collect()
    }
}

/// Scores can be compared only if each fold holds the same values in every model.
fn check_same_folds(names: &[String], models: &[Model], options: &ValidationOptions, seed: u64) -> Result<()> {
    let held_out = |model: &Model| {
        let values = model.compiled.dynamics.observations.iter().flat_map(|seen| seen.values.iter().copied());
        let mut all = Vec::from_iter(model.folds(options, seed)?.of_values.concat().into_iter().zip(values));
        all.sort_by(|one, other| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
        Ok(all)
    };
    let all = models.iter().map(held_out).collect::<Result<Vec<_>>>()?;
    let is_like = |(one, other): (&(usize, f64), &(usize, f64))| {
        one.0 == other.0 && (one.1 - other.1).abs() <= 1e-9 * one.1.abs()
    };
    let Some(odd) = all.iter().position(|own| !own.iter().zip(&all[0]).all(is_like)) else { return Ok(()) };
    Err(Diagnostic::input(format!(
        "`{}` and `{}` would hold out different values by {}",
        names[0], names[odd], options.by
    ))
    .hint("give them the same coordinates and labels, or hold out by a column"))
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
        #[derive(Serialize)]
        struct Row<'a> {
            #[serde(flatten)]
            standing: &'a Standing,
            #[serde(skip_serializing_if = "Option::is_none")]
            validation: Option<&'a Validation>,
        }
        let row = |(rank, standing)| Row { standing, validation: self.validations.get(rank) };
        serializer.collect_seq(self.scores.standings.iter().enumerate().map(row))
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = aligned(&self.scores.rows(), |column| column > 0);
        write!(formatter, "{}\n\n{}", rows.join("\n"), self.scores.headline())?;
        let Some((rows, method)) = self.validation_table() else { return Ok(()) };
        write!(formatter, "\n\n{}\n\n{method}", aligned(&rows, |column| column > 1).join("\n"))
    }
}
