//! `oumodel data`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde_json::{Map, Value};

use super::Output;
use super::model_arguments::OverrideArguments;
use crate::data::{Layer, write_cells_csv};
use crate::diagnostic::Result;
use crate::domain::{Domain, Layout};
use crate::model::{Contents, Inputs, Sources};

const EXAMPLES: &str = "\
A field is regridded. Points are summed in each cell and divided by its volume, as in an expression.
Shapes give 1 for a cell whose centre is inside one, and 0 for any other.

Examples:
  oumodel data model.ou wind_u > wind.csv
  oumodel data model.ou plants --set year=2015";

/// Print one data set as it lies on the domain, as CSV
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file; only its `domain` and its `data` are needed
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    /// The name of the data set
    name: String,
    #[command(flatten)]
    overrides: OverrideArguments,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let inputs = Inputs::load(Sources::Disk(&arguments.model), &arguments.overrides.overrides())?;
    let domain = &inputs.domain;
    let values = match inputs.contents(&arguments.name)? {
        Contents::Shapes(shapes) => shapes.mask(domain)?.into_iter().map(f64::from).collect(),
        _ => inputs.on_cells(&arguments.name)?.values.clone(),
    };
    output.tell_all(&inputs.notes());
    if output.json {
        let rows: Vec<_> = values.iter().enumerate().map(|(cell, &value)| row(domain, cell, value)).collect();
        output.result(&rows, String::new)?;
    } else {
        output.stream(|out| write_cells_csv(out, domain, &[Layer { name: "value", units: None, values: &values }]))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn row(domain: &Domain, cell: usize, value: f64) -> Map<String, Value> {
    let mut row = Map::new();
    if let Layout::Graph(graph) = &domain.layout {
        row.insert("id".to_owned(), graph.ids[cell].clone().into());
    }
    let numbers = domain.coordinate_names().iter().zip(domain.centres[cell]).chain([(&"value", value)]);
    row.extend(numbers.map(|(&name, number)| (name.to_owned(), number.into())));
    row
}
