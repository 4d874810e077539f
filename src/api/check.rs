//! What a model means, and how its data were read.

use std::fmt;

use serde::Serialize;

use super::{ModelSource, Monitor, Scale};
use crate::analysis::{Belief, Effort, Scales};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::rounded;
use crate::law::{Likelihood, RouteSummary};
use crate::model::{DataSet, Model, Parameter, Purpose};
use crate::report::table::aligned;
use crate::report::{Over, scale_lines};

/// A model's equations, data, priors, scales and cost. Its text and its JSON are those of `oumodel check`.
#[derive(Serialize)]
pub struct Check {
    model: String,
    domain: String,
    cells: usize,
    observations: usize,
    equations: Vec<String>,
    data: Vec<DataRow>,
    parameters: Vec<PriorRow>,
    scales: Scales,
    route: RouteSummary,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct DataRow {
    name: String,
    kind: String,
    description: Option<String>,
    read: Vec<String>,
}

#[derive(Serialize)]
struct PriorRow {
    name: String,
    prior: String,
    description: Option<String>,
    #[serde(rename = "q2.5")]
    low: f64,
    #[serde(rename = "q50")]
    median: f64,
    #[serde(rename = "q97.5")]
    high: f64,
}

impl ModelSource {
    /// Compiles the model, and reads every data set, whether it is used or not.
    ///
    /// ```
    /// let check = oumodel::ModelSource::file("models/demo/model.ou").check(&())?;
    /// assert!(check.to_string().contains("d dust/dt"));
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// A fault in the model or in any of its data.
    pub fn check(&self, monitor: &dyn Monitor) -> Result<Check> {
        let model = self.compile_for(Purpose::Fit)?;
        let data = model.inputs.sets.iter().map(|set| data_row(set, &model)).collect::<Result<_>>();
        let notes = model.notes();
        monitor.tell(&notes);
        let (data, likelihood) = (data?, Likelihood::plan(model.dynamics.clone())?);
        Ok(Check {
            model: model.name.clone(),
            domain: model.inputs.domain.describe(),
            cells: model.inputs.domain.cell_count(),
            observations: model.observation_count(),
            equations: model.dynamics.equations(),
            data,
            parameters: model.parameters.iter().map(prior_row).collect(),
            scales: Scales::new(&likelihood, &Belief::of_priors(&model, &likelihood), Effort::QUICK),
            route: likelihood.route(),
            warnings: notes.iter().map(Diagnostic::sentence).collect(),
        })
    }
}

fn data_row(set: &DataSet, model: &Model) -> Result<DataRow> {
    let read = model.inputs.contents(&set.name)?.summary().lines();
    Ok(DataRow { name: set.name.clone(), kind: set.kind.name().to_owned(), description: set.description.clone(), read })
}

fn prior_row(Parameter { name, prior, description, .. }: &Parameter) -> PriorRow {
    let [low, median, high] = [0.025, 0.5, 0.975].map(|probability| prior.quantile(probability));
    PriorRow { name: name.clone(), prior: prior.to_string(), description: description.clone(), low, median, high }
}

impl fmt::Display for Check {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = [
            ("Domain", vec![self.domain.clone()]),
            ("Equations", self.equations.clone()),
            ("Data", self.data_lines()),
            ("Priors", self.prior_lines()),
            ("Scales over the priors", scale_lines(&self.scales, Over::Priors)),
            ("Likelihood", self.route_lines()),
        ];
        formatter.write_str(&sections.map(|(title, lines)| format!("{title}\n  {}\n", lines.join("\n  "))).join("\n"))
    }
}

impl Check {
    /// What [`Summary::scale`](crate::Summary::scale) gives after a fit, over the priors.
    pub fn scale(&self, species: &str, quantity: &str) -> Option<Scale> {
        Scale::among(&self.scales, species, quantity)
    }

    fn route_lines(&self) -> Vec<String> {
        let RouteSummary { name, detail, seconds, .. } = &self.route;
        let (time, unit) = if *seconds < 0.95 { (seconds * 1e3, "ms") } else { (*seconds, "s") };
        vec![
            format!("{} observations, by the {name} route: {detail}", self.observations),
            format!("about {} {unit} an evaluation, by a count of its operations", rounded(time, 1)),
        ]
    }

    fn data_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for set in &self.data {
            let description =
                set.description.as_ref().map(|description| format!(": {description}")).unwrap_or_default();
            lines.push(format!("{} ({}){description}", set.name, set.kind));
            lines.extend(set.read.iter().map(|line| format!("  {line}")));
        }
        lines
    }

    fn prior_lines(&self) -> Vec<String> {
        if self.parameters.is_empty() {
            return vec!["none: the model has no parameters".to_owned()];
        }
        let mut rows = vec![["", "", "median", "2.5%", "97.5%"].map(str::to_owned).to_vec()];
        rows.extend(self.parameters.iter().map(|row| {
            let [median, low, high] = [row.median, row.low, row.high].map(|value| rounded(value, 3));
            vec![row.name.clone(), row.prior.clone(), median, low, high, row.description.clone().unwrap_or_default()]
        }));
        aligned(&rows, |column| (2..5).contains(&column))
    }
}
