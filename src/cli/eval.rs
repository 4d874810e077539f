//! `oumodel eval`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use serde::Serialize;

use super::model_arguments::{OverrideArguments, PointArguments};
use super::output::{Output, table};
use crate::diagnostic::Result;
use crate::law::{Likelihood, SufficientStatistics};

const EXAMPLES: &str = "\
Examples:
  oumodel eval model.ou --at mixing=4,speed=1.5,share=0.6,sigma=1
  oumodel eval model.ou --at mixing=4,share=0.6,sigma=1 --set speed=0 --gradient --json";

/// Compute the exact log-likelihood and the log prior at one point
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file
    #[arg(value_hint = ValueHint::FilePath)]
    model: PathBuf,
    #[command(flatten)]
    point: PointArguments,
    /// Also give the derivative of the log-likelihood by each parameter
    #[arg(long)]
    gradient: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

#[derive(Serialize)]
struct Evaluation {
    log_likelihood: f64,
    /// JSON has no infinity, so this is null outside a prior's support.
    log_prior: f64,
    observations: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    gradient: Option<serde_json::Map<String, serde_json::Value>>,
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let model = arguments.overrides.compile(&arguments.model, output)?;
    let point = arguments.point.point(&model, output)?;
    let likelihood = Likelihood::plan(model.dynamics.clone())?;
    let log_likelihood = likelihood.log_likelihood(&point)?;
    let gradient =
        arguments.gradient.then(|| SufficientStatistics::new(&likelihood).value_and_gradient(&point)).transpose()?;
    let slopes: Option<Vec<_>> =
        gradient.map(|(_, slopes)| model.dynamics.parameter_names.iter().zip(slopes).collect());
    let evaluation = Evaluation {
        log_likelihood,
        gradient: slopes
            .as_ref()
            .map(|slopes| slopes.iter().map(|&(name, slope)| (name.clone(), slope.into())).collect()),
        log_prior: model.log_prior(&point),
        observations: model.observation_count(),
    };
    output.result(&evaluation, || {
        let rows = [
            ("log-likelihood", format!("{:.8}", evaluation.log_likelihood)),
            ("log prior", format!("{:.8}", evaluation.log_prior)),
            ("observations", evaluation.observations.to_string()),
        ];
        let mut rows = rows.map(|(name, value)| vec![name.to_owned(), value]).to_vec();
        rows.extend(
            slopes.iter().flatten().map(|(name, slope)| vec![format!("derivative by {name}"), format!("{slope:.8e}")]),
        );
        table(&rows, |column| column == 1).join("\n")
    })?;
    Ok(ExitCode::SUCCESS)
}
