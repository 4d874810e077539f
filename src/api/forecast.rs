//! Scenarios, and the ranking of sources.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

use super::options::check_range;
use super::{Fit, Layer, Layers, Monitor};
use crate::analysis::{
    self, Budget, Exposure, FieldChange, Posterior, Question, Repeats, Scenario, ScenarioFile, each_source,
};
use crate::data::{Shapes, parse_yaml, read_yaml_text};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;
use crate::report::Answer;
use crate::report::table::aligned;
use crate::run::{create_folder, replace_file};

const FORECAST: Budget = Budget { seconds: 2.0, fewest: 20, most: 500 };
const CHANGES: Budget = Budget { seconds: 1.0, fewest: 4, most: 100 };

/// The scenarios whose fields are mapped, and how many when there are more than that.
const MOST_MAPPED: usize = 24;
const FIRST_MAPPED: usize = 6;

const MOST_PRINTED: usize = 20;

/// What to change, and whose exposure to measure.
#[derive(Clone, Debug)]
pub struct Scenarios {
    changes: Changes,
    /// The data set that exposure is weighted by; by default the file's choice, or the cells' volumes.
    pub weights: Option<String>,
    /// Whose exposure; by default the file's choice, or the first observed species.
    pub species: Option<String>,
    /// The values of the `repeat` that exposure is averaged over, or ranges such as `2005 .. 2007`; by default the
    /// file's choice, or all.
    pub repeats: Vec<String>,
    /// A `shapes` data set or a file of shapes, for the effect on each region.
    pub regions: Option<String>,
    /// Adds fresh noise to each reduction, as the paper does.
    pub predictive: bool,
    /// How many posterior draws to use; by default their cost decides.
    pub draws: Option<usize>,
}

#[derive(Clone, Debug)]
enum Changes {
    File(PathBuf),
    Each { data: String, top: Option<usize>, scale: f64 },
}

impl Scenarios {
    /// Those of a YAML file.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Changes::File(path.into()))
    }

    /// Each source of a data set in turn, or only the `top` largest, cut to the share `scale` of its amount.
    pub fn each(data: &str, top: Option<usize>, scale: f64) -> Self {
        Self::new(Changes::Each { data: data.to_owned(), top, scale })
    }

    fn new(changes: Changes) -> Self {
        Self {
            changes,
            weights: None,
            species: None,
            repeats: Vec::new(),
            regions: None,
            predictive: false,
            draws: None,
        }
    }

    fn of(&self, model: &Model, monitor: &dyn Monitor) -> Result<(Vec<Scenario>, Exposure)> {
        check_range("draws", self.draws, 2..=u32::MAX as usize)?;
        let (mut weights, mut species) = (self.weights.clone(), self.species.clone());
        let mut repeats = Repeats::chosen(model, &self.repeats)?;
        let scenarios = match &self.changes {
            Changes::File(path) => {
                let (source, guess) = read_yaml_text(path)?;
                monitor.tell(&guess);
                let mut file: ScenarioFile = parse_yaml(&source)?;
                (weights, species) = (weights.or(file.weights.clone()), species.or(file.species.clone()));
                if self.repeats.is_empty() {
                    repeats = Repeats::chosen(model, file.repeats(&source)?)?;
                }
                file.scenarios(model, &repeats, &source, path.parent().unwrap_or(Path::new("")))?
            }
            Changes::Each { data, top, scale } => {
                check_range("top", *top, 1..=u32::MAX as usize)?;
                each_source(model, data, *top, *scale, &repeats)?
            }
        };
        Ok((scenarios, Exposure::new(model, species.as_deref(), weights.as_deref(), &repeats)?))
    }

    fn question<'a>(
        &self,
        model: &'a Model,
        posterior: &'a Posterior,
        (scenarios, exposure): &'a (Vec<Scenario>, Exposure),
    ) -> Question<'a> {
        let budget = FORECAST.unless(self.draws);
        Question { model, posterior, scenarios, exposure, predictive: self.predictive, budget }
    }
}

/// The reduction in exposure in each scenario, the largest first. Its text and its JSON are those of
/// `oumodel scenario`.
pub struct Forecast<'a> {
    fit: &'a Fit,
    posterior: Posterior<'a>,
    asked: Scenarios,
    worlds: (Vec<Scenario>, Exposure),
    regions: Option<Shapes>,
    reductions: analysis::Forecast,
    changes: Vec<FieldChange>,
}

impl Fit {
    /// What changing the sources, or other data, would do to exposure.
    ///
    /// ```
    /// use oumodel::{FitOptions, Model, Scenarios};
    ///
    /// let fit = Model::compile("models/demo/model.ou")?.fit(&FitOptions::new().map())?;
    /// let forecast = fit.forecast(&Scenarios::each("quarries", Some(2), 0.0), &())?;
    /// let ranked = serde_json::to_value(&forecast).unwrap();
    /// assert!(ranked[0]["reduction"]["mean"].as_f64() > ranked[1]["reduction"]["mean"].as_f64());
    /// assert!(forecast.changes().get("reduction_2_mean").is_some());
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// A scenario names what the model lacks, changes nothing, or has no law.
    pub fn forecast(&self, scenarios: &Scenarios, monitor: &dyn Monitor) -> Result<Forecast<'_>> {
        let (model, posterior) = (&self.model.compiled, self.posterior()?);
        let worlds = scenarios.of(model, monitor)?;
        let regions = scenarios.regions.as_ref().map(|name| model.shapes(name, Path::new(""))).transpose()?;
        monitor.tell(regions.iter().flat_map(|shapes| &shapes.summary.notes));
        let question = scenarios.question(model, &posterior, &worlds);
        let reductions = monitor.during("Forecasting", || question.forecast())?;
        monitor.go_on()?;
        let mapped = reductions.first(if question.scenarios.len() > MOST_MAPPED { FIRST_MAPPED } else { MOST_MAPPED });
        let changes = monitor.during("Mapping the changes", || question.field_changes(&mapped, CHANGES))?;
        Ok(Forecast { fit: self, posterior, asked: scenarios.clone(), worlds, regions, reductions, changes })
    }
}

impl Forecast<'_> {
    /// Warnings and notes about the scenarios.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.reductions.notes
    }

    /// The reduction in each cell for the first scenarios: `reduction_1_mean`, `_sd`, `_low`, `_high`, and so on.
    pub fn changes(&self) -> Layers {
        let (units, mut layers) = (self.told(|answer| answer.unit()), Vec::new());
        for (rank, change) in self.changes.iter().enumerate() {
            let parts = [("mean", &change.mean), ("sd", &change.sd), ("low", &change.low), ("high", &change.high)];
            layers.extend(parts.map(|(part, values)| Layer {
                name: format!("reduction_{}_{part}", rank + 1),
                units: units.clone(),
                values: values.clone(),
            }));
        }
        Layers::new(&self.fit.model.compiled.inputs.domain, layers)
    }

    /// Writes the tables and the maps, with the effect on each region if there are regions. They go to `folder`, or
    /// else to `scenarios` in the run's folder. Gives the folder.
    ///
    /// # Errors
    /// There is no folder, or a file cannot be written.
    pub fn save(&self, folder: Option<&Path>, monitor: &dyn Monitor) -> Result<PathBuf> {
        let folder = folder.map_or_else(|| self.fit.in_folder("scenarios"), |folder| Ok(folder.to_owned()))?;
        create_folder(&folder)?;
        let save = |path: &Path, bytes: Vec<u8>| replace_file(path, |out| out.write_all(&bytes));
        save(&folder.join("scenarios.csv"), self.told(|answer| answer.csv())?)?;
        let by_region = folder.join("regions.csv");
        if let Some(shapes) = &self.regions {
            let table = |answer: &Answer| answer.regions_csv(shapes, &answer.question.by_region(shapes)?.0);
            save(&by_region, monitor.during("Forecasting for each region", || self.told(table))?)?;
        } else if std::fs::read(&by_region).is_ok_and(|table| table.starts_with(b"name,region,mean,sd,")) {
            // It answers an earlier question, and would pass for part of this answer.
            std::fs::remove_file(&by_region)
                .map_err(|error| Diagnostic::failure(format!("cannot delete `{}`: {error}", by_region.display())))?;
        }
        self.changes().save_all(&folder.join("changes")).map(|_| folder)
    }

    /// Writes the run's report again, with these scenarios in place of any others. Gives its path.
    ///
    /// # Errors
    /// As [`Fit::write_report`].
    pub fn add_to_report(&self, monitor: &dyn Monitor) -> Result<PathBuf> {
        self.fit.keep_scenarios(&self.told(|answer| answer.section(self.regions.as_ref())))?;
        self.fit.write_report(None, monitor)
    }

    fn told<T>(&self, tell: impl FnOnce(&Answer) -> T) -> T {
        let question = &self.asked.question(&self.fit.model.compiled, &self.posterior, &self.worlds);
        let each = match &self.asked.changes {
            Changes::Each { data, scale, .. } => Some((data.as_str(), *scale)),
            Changes::File(_) => None,
        };
        tell(&Answer { question, forecast: &self.reductions, each, changes: &self.changes })
    }
}

impl Serialize for Forecast<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.reductions.outcomes.serialize(serializer)
    }
}

impl fmt::Display for Forecast<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.told(|answer| {
            let count = answer.question.scenarios.len();
            let mut lines = aligned(&answer.table()[..=count.min(MOST_PRINTED)], |column| column > 0);
            lines.extend((count > MOST_PRINTED).then(|| format!("and {} more", count - MOST_PRINTED)));
            write!(formatter, "{}\n\n{}", answer.explanation(), lines.join("\n"))
        })
    }
}
