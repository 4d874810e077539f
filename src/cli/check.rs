//! `oumodel check`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde::Serialize;

use super::model_arguments::OverrideArguments;
use super::output::{Output, table};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::rounded;
use crate::law::{Likelihood, RouteSummary};
use crate::model::{DataSet, Model, Parameter};

const EXAMPLES: &str = "\
Examples:
  oumodel check model.ou
  oumodel check model.ou --set alpha=0 --data plants=plants-2015.csv";

/// Compile a model, and show its equations, data, priors and cost
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    #[command(flatten)]
    overrides: OverrideArguments,
}

#[derive(Serialize)]
struct Findings<'a> {
    model: &'a str,
    domain: String,
    cells: usize,
    observations: usize,
    equations: Vec<String>,
    data: Vec<DataRow<'a>>,
    parameters: Vec<PriorRow<'a>>,
    route: RouteSummary,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct DataRow<'a> {
    name: &'a str,
    kind: &'a str,
    description: Option<&'a str>,
    read: Vec<String>,
}

#[derive(Serialize)]
struct PriorRow<'a> {
    name: &'a str,
    prior: String,
    description: Option<&'a str>,
    #[serde(rename = "q2.5")]
    low: f64,
    #[serde(rename = "q50")]
    median: f64,
    #[serde(rename = "q97.5")]
    high: f64,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let model = Model::load(&arguments.model, &arguments.overrides.overrides())?;
    let data = model.inputs.sets.iter().map(|set| data_row(set, &model)).collect::<Result<_>>();
    let notes = model.notes();
    output.tell_all(&notes);
    let findings = Findings {
        model: &model.name,
        domain: model.inputs.domain.describe(),
        cells: model.inputs.domain.cell_count(),
        observations: model.observation_count(),
        equations: model.dynamics.equations(),
        data: data?,
        parameters: model.parameters.iter().map(prior_row).collect(),
        route: Likelihood::plan(model.dynamics.clone())?.route(),
        warnings: notes.iter().map(Diagnostic::sentence).collect(),
    };
    output.result(&findings, || findings.text())?;
    Ok(ExitCode::SUCCESS)
}

fn data_row<'a>(set: &'a DataSet, model: &Model) -> Result<DataRow<'a>> {
    let read = model.inputs.contents(&set.name)?.summary().lines();
    Ok(DataRow { name: &set.name, kind: set.kind.name(), description: set.description.as_deref(), read })
}

fn prior_row(Parameter { name, prior, description, .. }: &Parameter) -> PriorRow<'_> {
    let [low, median, high] = [0.025, 0.5, 0.975].map(|probability| prior.quantile(probability));
    PriorRow { name, prior: prior.to_string(), description: description.as_deref(), low, median, high }
}

impl Findings<'_> {
    fn text(&self) -> String {
        let sections = [
            ("Domain", vec![self.domain.clone()]),
            ("Equations", self.equations.clone()),
            ("Data", self.data_lines()),
            ("Priors", self.prior_lines()),
            ("Likelihood", self.route_lines()),
        ];
        sections.map(|(title, lines)| format!("{title}\n  {}\n", lines.join("\n  "))).join("\n")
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
            let description = set.description.map(|description| format!(": {description}")).unwrap_or_default();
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
            vec![row.name.to_owned(), row.prior.clone(), median, low, high, row.description.unwrap_or("").to_owned()]
        }));
        table(&rows, |column| (2..5).contains(&column))
    }
}
