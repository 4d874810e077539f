//! `oumodel simulate`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::model_arguments::{OverrideArguments, PointArguments, borrowed};
use super::output::Output;
use super::watch::Watch;
use crate::{Diagnostic, Fit, Result, SimulationOptions};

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

pub(super) fn run(arguments: &Arguments, output: &Output) -> Result<ExitCode> {
    let values = arguments.point.values()?;
    let (at, watch) = (borrowed(&values), &Watch::new(output));
    let options = SimulationOptions { seed: arguments.seed, out: arguments.out.clone(), force: arguments.force };
    let simulation = if !arguments.source.is_dir() {
        arguments.overrides.source(&arguments.source).simulate(&at, &options, watch)?
    } else if at.is_empty() && arguments.overrides.is_empty() {
        let fit = Fit::open(&arguments.source, watch)?;
        output.tell_all(&fit.cautions());
        fit.simulate(&options, watch)?
    } else {
        return Err(Diagnostic::input("a run is simulated as it was fitted, without `--at`, `--set` or `--data`")
            .hint("simulate its `.ou` file instead, or use `oumodel scenario`"));
    };
    if arguments.out.is_none() && !output.json {
        let table = simulation.csv()?;
        output.stream(|out| out.write_all(&table))?;
    } else {
        output.show(&simulation)?;
    }
    Ok(ExitCode::SUCCESS)
}
