//! `oumodel compare`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::fit_arguments::FitArguments;
use super::model_arguments::OverrideArguments;
use super::output::{Output, table};
use super::pages::PageArguments;
use super::watch::Watch;
use crate::analysis::{Candidate, Fit, Method, Posterior, Settings, Summary, check_same_observations, compare};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;
use crate::law::Likelihood;
use crate::model::{Model, Overrides};
use crate::report::{Contender, comparison_page};
use crate::run::Run;

const EXAMPLES: &str = "\
Models are fitted with the options below, and their draws are not kept. Runs are taken as they are.

Examples:
  oumodel compare model.ou no-wind.ou
  oumodel compare runs/model runs/no-wind --json";

/// Rank models or runs by DIC, with leave-one-out scores and marginal likelihoods
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// .ou files or run folders, all of the same observations
    #[arg(value_name = "MODEL|RUN", required = true, num_args = 2.., value_hint = ValueHint::AnyPath)]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    fit: FitArguments,
    /// Leave out the other scores, which take some seconds
    #[arg(long)]
    dic_only: bool,
    #[command(flatten)]
    page: PageArguments,
    /// Exit with status 3 if a fit has not converged
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

struct Entry {
    model: Model,
    likelihood: Likelihood,
    /// `None` for a model that is yet to be fitted.
    results: Option<(Draws, Summary)>,
}

impl Entry {
    fn open(path: &Path, overrides: &Overrides) -> Result<(Self, Vec<Diagnostic>)> {
        let (model, notes, results) = if path.is_dir() {
            let run = Run::open(path)?;
            let (model, warnings) = run.model()?;
            (model, warnings, Some((run.draws()?, run.summary)))
        } else {
            let model = Model::load(path, overrides)?;
            let notes = model.notes();
            (model, notes, None)
        };
        Ok((Self { likelihood: Likelihood::plan(model.dynamics.clone())?, model, results }, notes))
    }
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let (settings, overrides) = (arguments.fit.prepare()?.over(&Settings::default()), arguments.overrides.overrides());
    if settings.method == Method::Map {
        return Err(Diagnostic::input("a comparison needs draws, and `--method map` gives none"));
    }
    if overrides != Overrides::default() && arguments.sources.iter().all(|path| path.is_dir()) {
        return Err(Diagnostic::input("`--data` and `--set` change a model, but these runs are fitted already"));
    }
    let (mut entries, mut told) = (Vec::new(), std::collections::HashSet::new());
    for path in &arguments.sources {
        let (entry, notes) = Entry::open(path, &overrides)?;
        notes.iter().filter(|note| told.insert(note.sentence())).for_each(|note| output.tell(note));
        entries.push(entry);
    }
    let name = |(entry, path): (&Entry, &PathBuf)| {
        let is_unique = entries.iter().filter(|other| other.model.name == entry.model.name).count() == 1;
        if is_unique { entry.model.name.clone() } else { path.display().to_string() }
    };
    let names: Vec<String> = entries.iter().zip(&arguments.sources).map(name).collect();
    check_same_observations(
        &names.iter().map(String::as_str).zip(entries.iter().map(|entry| &entry.model)).collect::<Vec<_>>(),
    )?;

    let mut candidates = Vec::new();
    for (Entry { model, likelihood, results }, name) in entries.iter_mut().zip(&names) {
        let (draws, summary) = match results {
            Some(results) => results,
            None => {
                let fit = Fit::new(model, likelihood, &settings, None, &Watch::new(name, None))?;
                results.insert((fit.draws, fit.summary))
            }
        };
        candidates.push(Candidate { name, model, likelihood, draws, summary });
    }
    let comparison = Watch::during("Scoring the models", || compare(&candidates, arguments.dic_only, settings.seed))?;
    output.result(&comparison.standings, || {
        format!("{}\n\n{}", table(&comparison.judged_rows(), |column| column > 0).join("\n"), comparison.verdict())
    })?;
    let of_fits = candidates
        .iter()
        .flat_map(|one| one.summary.warnings.iter().map(|warning| format!("in `{}`, {warning}", one.name)));
    let of_fits: Vec<_> = of_fits.map(Diagnostic::warning).collect();
    output.tell_all(&comparison.warnings);
    output.tell_all(&of_fits);

    arguments.page.save("comparison", output, || {
        let ranked = comparison.standings.iter().map(|standing| &candidates[standing.candidate]);
        let contenders: Vec<_> = ranked
            .map(|one| Contender {
                name: one.name,
                model: one.model,
                posterior: Posterior::new(one.likelihood, one.draws, settings.seed),
            })
            .collect();
        comparison_page(&comparison, &of_fits, &contenders)
    })?;
    let converged = comparison.standings.iter().all(|standing| standing.converged);
    Ok(if arguments.strict && !converged { ExitCode::from(3) } else { ExitCode::SUCCESS })
}
