//! What a model means, and how its data were read.

use std::collections::HashMap;
use std::fmt;

use serde::Serialize;

use super::{ModelSource, Monitor, Scale};
use crate::analysis::{Belief, Effort, Group, Line, MarginalPrior, Scales};
use crate::diagnostic::{Diagnostic, Result, in_words};
use crate::domain::rounded;
use crate::law::{Likelihood, RouteSummary};
use crate::model::{DataSet, Model, Parameter, Purpose};
use crate::report::table::{aligned, one_line};
use crate::report::{Over, reading_lines, scale_lines};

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
    #[serde(skip)]
    groups: Vec<Group>,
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
    #[serde(skip)]
    is_dependent: bool,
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
            parameters: prior_rows(&model),
            groups: Group::all(&model),
            scales: Scales::new(&likelihood, &Belief::of_priors(&model, &likelihood), Effort::QUICK),
            route: likelihood.route(),
            warnings: notes.iter().map(Diagnostic::sentence).collect(),
        })
    }
}

fn data_row(set: &DataSet, model: &Model) -> Result<DataRow> {
    let read = reading_lines(model, &set.name)?;
    Ok(DataRow { name: set.name.clone(), kind: set.kind.name().to_owned(), description: set.description.clone(), read })
}

fn prior_rows(model: &Model) -> Vec<PriorRow> {
    // The members of a group mostly share their prior.
    let mut known = HashMap::new();
    let row = |(index, Parameter { name, prior, description, .. }): (usize, &Parameter)| {
        let (text, typical) = (prior.to_string(), [0.1, 0.9].map(|probability| prior.quantile(probability).to_bits()));
        let [low, median, high] =
            *known.entry((text.clone(), typical)).or_insert_with(|| MarginalPrior::of(model, index).quantiles());
        let is_dependent = prior.dependent_arguments().is_some();
        PriorRow { name: name.clone(), prior: text, description: description.clone(), low, median, high, is_dependent }
    };
    model.parameters.iter().enumerate().map(row).collect()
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
        let cells = |name: String, row: &PriorRow| {
            let [median, low, high] = [row.median, row.low, row.high].map(|value| rounded(value, 3));
            vec![name, row.prior.clone(), median, low, high, row.description.clone().unwrap_or_default()]
        };
        let mut notes = Vec::new();
        for line in Line::all(self.parameters.len(), &self.groups, |_| Vec::new()) {
            match line {
                Line::Parameter(index) | Line::Member(index) => {
                    rows.push(cells(one_line(&self.parameters[index].name), &self.parameters[index]));
                }
                Line::Group(group) => {
                    let (name, members) = (&group.name, &self.parameters[group.members()]);
                    rows.push(cells(group.heading(), &members[0]));
                    let labels = in_words(group.labels.iter().map(|label| one_line(label)), 4);
                    let are_alike = members.iter().all(|row| [row.low, row.high] == [members[0].low, members[0].high]);
                    let caveat = if are_alike { "" } else { " Their priors differ, and the first is shown." };
                    notes.push(format!("The members of `{name}` are {labels}.{caveat}"));
                }
            }
        }
        if self.parameters.iter().any(|row| row.is_dependent) {
            notes.push("A prior that uses other parameters is averaged over theirs, by simulation.".to_owned());
        }
        [aligned(&rows, |column| (2..5).contains(&column)), notes].concat()
    }
}
