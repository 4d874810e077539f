//! `oumodel simulate`

mod destination;
mod drawn;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Map, Value, json};

use super::Output;
use super::fitted::Fitted;
use super::model_arguments::{OverrideArguments, PointArguments};
use crate::diagnostic::{Diagnostic, Result};
use crate::law::Likelihood;
use crate::model::{Model, Overrides, Purpose, Sources};
use drawn::Drawn;

const EXAMPLES: &str = "\
From a model, a field is drawn at every cell, and its file need not exist.
Points are drawn at the places in their file, whose other columns are kept.
From a run, the parameters are one posterior draw, and the places are those fitted.

Examples:
  oumodel simulate model.ou --at mixing=4,speed=1.5,share=0.6,sigma=1 --out fake.csv
  oumodel run model.ou --data measured=fake.csv
  oumodel simulate runs/model --seed 2 --out replicate.csv";

/// Draw data from a model, or from a run's posterior predictive
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A .ou file, or the folder of a run
    #[arg(value_name = "MODEL|RUN", value_hint = ValueHint::AnyPath)]
    source: PathBuf,
    #[command(flatten)]
    point: PointArguments,
    /// The file to write: CSV, or .nc or .tif for a field on a grid. With several `observe`s, a folder [default: standard output]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    out: Option<PathBuf>,
    /// The same seed gives the same data
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Overwrite the model's own observed file, instead of keeping it as FILE.1
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    overrides: OverrideArguments,
}

impl Arguments {
    fn model_and_point(&self, random: &mut impl RngExt, output: &Output) -> Result<(Model, Vec<f64>)> {
        let overrides = self.overrides.overrides();
        if !self.source.is_dir() {
            let model = Model::compile(Sources::Disk(&self.source), &overrides, Purpose::Simulate)?;
            output.tell_all(&model.notes());
            return self.point.point(&model, output).map(|point| (model, point));
        }
        if !self.point.at.is_empty() || overrides != Overrides::default() {
            return Err(Diagnostic::input("a run is simulated as it was fitted, without `--at`, `--set` or `--data`")
                .hint("simulate its `.ou` file instead, or use `oumodel scenario`"));
        }
        let Fitted { model, draws, .. } = Fitted::open(&self.source, output)?;
        Ok((model, draws.point(random.random_range(0..draws.len()))))
    }
}

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(arguments.seed);
    let (model, point) = arguments.model_and_point(random, output)?;
    let paths = destination::paths(arguments.out.as_deref(), &model, output.json)?;

    let values = Likelihood::plan(model.dynamics.clone())?.at(&point)?.draw_observations(random)?;
    let sets = Drawn::split(&model, &values)?;
    for (drawn, path) in sets.iter().zip(&paths) {
        destination::write(path, &drawn.file(path)?, &model, arguments.force, output)?;
        output.tell_all(drawn.doubt(path).as_slice());
    }

    if paths.is_empty() && !output.json {
        let table = sets[0].csv()?;
        output.stream(|out| out.write_all(&table))?;
        return Ok(ExitCode::SUCCESS);
    }
    let at: Map<_, _> =
        model.dynamics.parameter_names.iter().cloned().zip(point.into_iter().map(Value::from)).collect();
    let entry = |(index, drawn): (usize, &Drawn)| match paths.get(index) {
        Some(path) => {
            json!({ "name": drawn.name(), "observations": drawn.values.len(), "file": path.to_string_lossy() })
        }
        None => json!({ "name": drawn.name(), "observations": drawn.values.len(), "values": drawn.values }),
    };
    let data: Vec<_> = sets.iter().enumerate().map(entry).collect();
    output.result(&json!({ "seed": arguments.seed, "at": at, "data": data }), || {
        let line = |(drawn, path): (&Drawn, &PathBuf)| {
            format!("Wrote {} simulated values of `{}` to {}\n", drawn.values.len(), drawn.name(), path.display())
        };
        sets.iter().zip(&paths).map(line).collect()
    })?;
    Ok(ExitCode::SUCCESS)
}
