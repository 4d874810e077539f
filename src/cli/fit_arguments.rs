//! The options of a fit, from flags or from a YAML file.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use serde::Deserialize;

use crate::analysis::{Method, Settings};
use crate::data::read_yaml;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::SamplerKind;

const MOST_THREADS: usize = 1024;

#[derive(Args, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "settings such as `chains: 4`")]
pub(super) struct FitArguments {
    /// What to compute [default: mcmc]
    #[arg(long, value_enum)]
    method: Option<Method>,
    /// How to draw [default: auto]
    #[arg(long, value_enum)]
    sampler: Option<SamplerKind>,
    /// The number of chains [default: 4]
    #[arg(long, value_name = "N")]
    chains: Option<usize>,
    /// Draws to keep in each chain [default: as many as converge well]
    #[arg(long, value_name = "N")]
    draws: Option<usize>,
    /// Steps of each chain before draws are kept [default: as many as it needs]
    #[arg(long, value_name = "N")]
    warmup: Option<usize>,
    /// Fixes the draws, whatever the number of threads [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Use the exact likelihood throughout, and no fast form of it
    #[arg(long)]
    exact: bool,
    /// Read these options from a YAML file; flags overrule it
    #[arg(long, value_name = "FILE.yaml", value_hint = ValueHint::FilePath)]
    #[serde(skip)]
    config: Option<PathBuf>,
}

impl FitArguments {
    /// Reads any file of options, checks them all, and starts the threads.
    pub fn prepare(&self) -> Result<Self> {
        let file = self.config.as_deref().map(read_yaml::<Option<Self>>).transpose()?;
        let file = file.and_then(|(file, _)| file).unwrap_or_default();
        let all = Self {
            method: self.method.or(file.method),
            sampler: self.sampler.or(file.sampler),
            chains: self.chains.or(file.chains),
            draws: self.draws.or(file.draws),
            warmup: self.warmup.or(file.warmup),
            seed: self.seed.or(file.seed),
            threads: self.threads.or(file.threads),
            exact: self.exact || file.exact,
            config: None,
        };
        all.over(&Settings::default()).check()?;
        if let Some(threads) = all.threads.filter(|threads| !(1..=MOST_THREADS).contains(threads)) {
            return Err(Diagnostic::input(format!("`threads` is {threads}, but must be from 1 to {MOST_THREADS}")));
        }
        // A fit is hundreds of short parallel steps. With this thread among the workers, none waits for one to wake.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(all.threads.unwrap_or(0)).use_current_thread();
        pool.build_global().map_err(|error| Diagnostic::failure(format!("cannot start the threads: {error}")))?;
        Ok(all)
    }

    /// `base` with the options that were given.
    pub fn over(&self, base: &Settings) -> Settings {
        Settings {
            method: self.method.unwrap_or(base.method),
            sampler: self.sampler.unwrap_or(base.sampler),
            chains: self.chains.unwrap_or(base.chains),
            draws: self.draws.or(base.draws),
            warmup: self.warmup.or(base.warmup),
            seed: self.seed.unwrap_or(base.seed),
            exact: self.exact || base.exact,
        }
    }
}
