//! `oumodel fields`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint, value_parser};
use serde_json::json;

use super::Output;
use super::fitted::{Fitted, layer_files, write_layers};
use super::watch::Watch;
use crate::analysis::{Budget, PosteriorFields, Prediction};
use crate::data::Layer;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;
use crate::report::unit;

const BUDGET: Budget = Budget { seconds: 6.0, fewest: 20, most: 400 };

/// The most values in all predictive draws together.
const MOST_PREDICTED: usize = 200_000_000;

const EXAMPLES: &str = "\
Examples:
  oumodel fields runs/model
  oumodel fields runs/model --out dust.nc --predictive 10";

/// Write a run's maps: each species' mean and sd, residuals and predictive draws
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A run's folder
    #[arg(value_hint = ValueHint::DirPath)]
    run: PathBuf,
    /// A .csv, .nc or .tif file to write; may be repeated [default: fields.* in the run's folder]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    out: Vec<PathBuf>,
    /// How many predictive draws to write
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u16).range(..=1000))]
    predictive: u16,
    /// How many posterior draws to use [default: by their cost]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=100_000))]
    draws: Option<u32>,
}

/// A layer's name, the observed data set that gives its unit, and its values.
type Named<'a> = (String, Option<&'a str>, Vec<f64>);

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let fitted = Fitted::open(&arguments.run, output)?;
    let (model, posterior, domain) = (&fitted.model, fitted.posterior(), &fitted.model.inputs.domain);
    if usize::from(arguments.predictive) * domain.cell_count() > MOST_PREDICTED {
        return Err(Diagnostic::input(format!("so many predictive draws have more than {MOST_PREDICTED} values")));
    }
    let budget = BUDGET.unless(arguments.draws.map(|draws| draws as usize));
    let fields = Watch::during("Computing the fields", || posterior.fields(budget))?;
    let (parameter_draws, state_draws) = (fields.parameter_draws, fields.state_draws);
    for (species, _) in model
        .dynamics
        .species
        .iter()
        .zip(&fields.species)
        .filter(|(_, own)| own.mean.iter().any(|value| value.is_nan()))
    {
        let note =
            format!("this law does not follow noise into `{}`, so only its explained part is written", species.name);
        output.tell(&Diagnostic::note(note));
    }
    let mut named = layers(model, fields, posterior.predictions(arguments.predictive.into())?);
    named.retain(|(name, ..)| {
        !(posterior.is_point() && (name.ends_with("_explained_sd") || name.ends_with("_fitted_sd")))
    });
    let units: Vec<_> = named.iter().map(|(_, data, _)| unit(model, (*data)?)).collect();
    let layers: Vec<_> = named
        .iter()
        .zip(&units)
        .map(|((name, _, values), units)| Layer { name, units: units.as_deref(), values })
        .collect();

    let paths =
        if arguments.out.is_empty() { layer_files(&arguments.run, "fields", domain) } else { arguments.out.clone() };
    paths.iter().try_for_each(|path| write_layers(path, domain, &layers))?;
    let files: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    let names: Vec<_> = layers.iter().map(|layer| layer.name).collect();
    output.result(
        &json!({ "files": files, "layers": names, "draws": parameter_draws, "state_draws": state_draws }),
        || {
            let basis = format!("From {parameter_draws} draws of the parameters and {state_draws} of the state.");
            format!("Wrote {}\nLayers: {}\n{basis}", files.join(", "), names.join(", "))
        },
    )?;
    Ok(ExitCode::SUCCESS)
}

fn layers(model: &Model, fields: PosteriorFields, mut predictions: Vec<Vec<Prediction>>) -> Vec<Named<'_>> {
    let (dynamics, cells) = (&model.dynamics, model.inputs.domain.cell_count());
    let mut layers = Vec::new();
    for (index, (species, own)) in dynamics.species.iter().zip(fields.species).enumerate() {
        let data = dynamics.observations.iter().find(|seen| seen.species == index).map(|seen| seen.data.as_str());
        let parts =
            [("mean", own.mean), ("sd", own.sd), ("explained", own.explained), ("explained_sd", own.explained_sd)];
        layers.extend(parts.map(|(part, values)| (format!("{}_{part}", species.name), data, values)));
    }
    for (index, (seen, fitted)) in dynamics.observations.iter().zip(fields.observed).enumerate() {
        let mut add = |part: &str, values: Option<Vec<f64>>| {
            layers.extend(values.map(|values| (format!("{}_{part}", seen.data), Some(seen.data.as_str()), values)));
        };
        add("observed", Some(seen.on_cells(&seen.values, cells)));
        add("fitted", fitted.mean);
        add("fitted_sd", fitted.sd);
        add("residual", Some(seen.on_cells(&fitted.residuals, cells)));
        for (number, prediction) in predictions.iter_mut().map(|all| &mut all[index]).enumerate() {
            let mut values = seen.on_cells(&prediction.at_sites, cells);
            let elsewhere = values.iter_mut().zip(prediction.on_cells.take().unwrap_or_default());
            elsewhere.filter(|(value, _)| value.is_nan()).for_each(|(value, drawn)| *value = drawn);
            add(&format!("predictive_{}", number + 1), Some(values));
        }
    }
    layers
}
