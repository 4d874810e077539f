//! Predicting at places and repeats that a fit has not seen.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::options::check_range;
use super::{Data, Fit, Monitor, Overrides};
use crate::analysis::{Basis, PREDICTION_BUDGET, Predicted, PredictedValue, Request, Scores, USUAL_QUANTILES};
use crate::data::{self, PlacesFile};
use crate::diagnostic::{Diagnostic, Result, in_words};
use crate::model::{DataFile, Model};
use crate::report::table::aligned;
use crate::report::{ValueTable, score_rows};
use crate::run::{create_folder, replace_file};

/// The text shows no more values or repeats than this.
const MOST_SHOWN: usize = 12;

/// The most values times draws that can be asked for.
const MOST_HELD: usize = 100_000_000;

/// A table with a row for each place. It is read as the observed file is, but needs no observed values.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Places {
    /// On disk.
    File(PathBuf),
    /// In memory.
    Data(Data),
}

/// What to predict, and under which changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PredictionOptions {
    /// Other repeats, sources, winds or constants than those of the fit.
    pub changes: Overrides,
    /// The one observed data set to predict; by default all.
    pub observe: Option<String>,
    /// The probabilities of the quantiles; 0.025, 0.5 and 0.975 by default.
    pub quantiles: Vec<f64>,
    /// How many posterior draws to use; by default their cost decides.
    pub draws: Option<usize>,
}

impl Default for PredictionOptions {
    fn default() -> Self {
        Self { changes: Overrides::new(), observe: None, quantiles: USUAL_QUANTILES.into(), draws: None }
    }
}

/// What a fit expects at some places. Its text and its JSON are those of `oumodel predict`.
#[derive(Serialize)]
pub struct Predictions<'a> {
    /// For each data set whose values the places hold.
    pub scores: Vec<Scores>,
    /// The same for each repeat, if there are several.
    pub scores_by_repeat: Vec<Scores>,
    #[serde(flatten)]
    basis: Basis,
    probabilities: Vec<f64>,
    /// Repeat after repeat, and data set after data set, in the order of the rows.
    pub values: Vec<PredictedValue>,
    #[serde(skip)]
    places: Option<PathBuf>,
    #[serde(skip)]
    fit: &'a Fit,
}

impl Fit {
    /// A new observation and its noiseless value at each place, given the data. Values that the places hold are scored.
    ///
    /// ```
    /// use oumodel::{Column, Data, FitOptions, Model, Places, PredictionOptions};
    ///
    /// let fit = Model::compile("models/gallery/stations.ou")?.fit(&FitOptions::new().map())?;
    /// let city = Data::table([("lon", Column::Numbers(vec![-86.2])), ("lat", Column::Numbers(vec![39.8]))])?;
    /// let there = &fit.predict_at(&Places::Data(city), &PredictionOptions::default(), &())?.values[0];
    /// assert!(there.noiseless.sd < there.observation.sd);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// The places or the changes have a fault, no place is in the domain, or the model has no law at one of the draws.
    pub fn predict_at(
        &self,
        places: &Places,
        options: &PredictionOptions,
        monitor: &dyn Monitor,
    ) -> Result<Predictions<'_>> {
        check_range("draws", options.draws, 2..=100_000)?;
        if let Some(wrong) = options.quantiles.iter().find(|&&probability| !(probability > 0.0 && probability < 1.0)) {
            return Err(Diagnostic::input(format!("a quantile's probability is {wrong}, but must be between 0 and 1"))
                .hint("write 0.95 for 95%"));
        }
        let file = PlacesFile::open(match places {
            Places::File(path) => data::Request::new(path),
            Places::Data(data) => data.held("places").request(),
        })?;
        let (fitted, changes) = (&*self.model.compiled, &options.changes.0);
        let new = &fitted.at_places(&file, options.observe.as_deref(), changes)?;
        let known: HashSet<_> = fitted.notes().iter().map(Diagnostic::sentence).collect();
        monitor.tell(new.notes().iter().filter(|note| !known.contains(&note.sentence())));
        if options.draws.is_some_and(|draws| draws * new.observation_count() > MOST_HELD) {
            return Err(Diagnostic::input(format!("so many draws at so many places are over {MOST_HELD} values")));
        }

        let (same_runs, budget) = (fitted.is_only_other_repeats(changes), PREDICTION_BUDGET.unless(options.draws));
        let request = Request { fitted, new, same_runs, probabilities: &options.quantiles, budget };
        let Predicted { mut values, basis } = monitor.during("Predicting", || self.posterior()?.predict(request))?;
        monitor.tell(&unscore_shared_rows(&mut values, new));
        monitor.tell(&remarks(request, &file, &values, &basis));
        let mut scores_by_repeat = Scores::of(&values, |value| value.repeat.as_ref());
        scores_by_repeat.retain(|_| new.dynamics.repeat_count() > 1);
        Ok(Predictions {
            scores: Scores::of(&values, |_| None),
            scores_by_repeat,
            basis,
            probabilities: options.quantiles.clone(),
            values,
            places: file.request.on_disk().and_then(|path| path.canonicalize().ok()),
            fit: self,
        })
    }
}

/// A row that stands for several repeats has a value of at most one of them.
fn unscore_shared_rows(values: &mut [PredictedValue], new: &Model) -> Option<Diagnostic> {
    let mut uses = HashMap::<_, usize>::new();
    values.iter().for_each(|value| *uses.entry((value.data.clone(), value.row)).or_default() += 1);
    let shared =
        values.iter_mut().filter(|value| value.observed.is_some() && uses[&(value.data.clone(), value.row)] > 1);
    let count = shared.map(|value| (value.observed, value.verdict) = (None, None)).count();
    let name = new.repeat.as_ref().filter(|_| count > 0)?;
    let note = Diagnostic::note(format!("the places do not say which `{name}` their values are of, so none is scored"));
    Some(note.hint(format!("give them the column that `where` selects by, or choose one with `--set {name}=...`")))
}

fn remarks(request: Request, file: &PlacesFile, values: &[PredictedValue], basis: &Basis) -> Vec<Diagnostic> {
    let (Request { fitted, new, .. }, mut remarks) = (request, Vec::new());
    let (used, all) = (HashSet::<_>::from_iter(values.iter().map(|value| value.row)).len(), file.row_count());
    let sets = Vec::from_iter(new.inputs.sets.iter().filter(|set| values.iter().any(|value| value.data == set.name)));
    if used < all && sets.iter().any(|set| !set.request.selections.is_empty()) {
        let note =
            format!("{used} of the {all} rows of the places are predicted: those in the domain that `where` selects");
        let hint = new.repeat.iter().map(|name| format!("`--set \"{name}=FIRST .. LAST\"` chooses other repeats"));
        remarks.push(hint.fold(Diagnostic::note(note), Diagnostic::hint));
    }
    let logged = sets.iter().filter(|set| set.request.log);
    remarks
        .extend(logged.map(|set| Diagnostic::note(format!("`{}` is predicted and scored as its logarithm", set.name))));
    if !request.same_runs {
        let note =
            "with these changes the process runs anew: parameters and latent fields carry over, but not its noise";
        remarks.push(Diagnostic::note(note));
    }
    if !basis.from_priors.is_empty() {
        let names = in_words(basis.from_priors.iter().map(|name| format!("`{name}`")), 5);
        remarks
            .push(Diagnostic::note(format!("the fit has no {names}, so {} draws of the priors stand in", basis.draws)));
    }
    let dynamics = &fitted.dynamics;
    let given = dynamics.observations.iter().flat_map(|seen| {
        let repeat = dynamics.repeats.get(dynamics.repeat_of(seen.species));
        seen.values
            .iter()
            .enumerate()
            .map(move |(row, value)| (&seen.data, repeat, seen.weights.main_cell(row), value.to_bits()))
    });
    let given: HashSet<_> = given.collect();
    let was_given = |one: &&PredictedValue| {
        one.observed.is_some_and(|value| given.contains(&(&one.data, one.repeat.as_ref(), one.cell, value.to_bits())))
    };
    if let count @ 1.. = values.iter().filter(was_given).count() {
        let warning = format!("the model was fitted to {count} of the scored values, so the scores flatter it");
        remarks.push(Diagnostic::warning(warning).hint("`oumodel validate` holds values out"));
    }
    remarks
}

pub(super) fn save_values(table: &ValueTable, path: &Path) -> Result<()> {
    if path.extension().is_some_and(|ending| !ending.eq_ignore_ascii_case("csv")) {
        return Err(Diagnostic::input(format!("predictions are written as CSV, and `{}` is not", path.display()))
            .hint("end its name with `.csv`"));
    }
    let is_target =
        |file: &&DataFile| path.canonicalize().is_ok_and(|path| file.path.canonicalize().ok() == Some(path));
    if let Some(DataFile { name, .. }) = table.model.data_files.iter().find(is_target) {
        return Err(Diagnostic::input(format!("`{}` holds the data `{name}`, which would be lost", path.display()))
            .hint("write to another file"));
    }
    path.parent().map_or(Ok(()), create_folder)?;
    replace_file(path, |out| table.write_csv(out))
}

impl Predictions<'_> {
    /// Writes every value as CSV, to `file` or else to `predictions.csv` in the run's folder. Gives the path.
    ///
    /// # Errors
    /// There is neither a file nor a folder, the file is that of the places, or it cannot be written.
    pub fn save(&self, file: Option<&Path>) -> Result<PathBuf> {
        let path = file.map_or_else(|| self.fit.in_folder("predictions.csv"), |file| Ok(file.to_owned()))?;
        if self.places.is_some() && path.canonicalize().ok() == self.places {
            return Err(Diagnostic::input(format!("`{}` holds the places, which would be lost", path.display()))
                .hint("write to another file with `--out`"));
        }
        save_values(&self.table(), &path).map(|()| path)
    }

    fn table(&self) -> ValueTable<'_> {
        ValueTable { model: &self.fit.model.compiled, values: &self.values, probabilities: &self.probabilities }
    }
}

impl fmt::Display for Predictions<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = aligned(&self.table().rows(MOST_SHOWN), |column| column > 0);
        lines.extend(self.values.len().checked_sub(MOST_SHOWN + 1).map(|more| format!("and {} more", more + 1)));
        if !self.scores.is_empty() {
            let parts = Some(&self.scores_by_repeat[..]).filter(|parts| parts.len() <= 2 * MOST_SHOWN);
            lines.push(String::new());
            lines.extend(aligned(&score_rows(&self.scores, parts.unwrap_or_default()), |column| column > 0));
        }
        write!(formatter, "{}\n\n{}", lines.join("\n"), self.basis.describe())
    }
}
