//! The options of a fit, from flags or from a YAML file.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::analysis::Method;
use crate::inference::SamplerKind;
use crate::{Diagnostic, FitOptions, Result};

#[derive(Args)]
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
    config: Option<PathBuf>,
}

impl FitArguments {
    /// Reads any file of options, checks them all, and starts the threads.
    pub fn prepare(&self) -> Result<FitOptions> {
        let mut options = self.config.as_ref().map(FitOptions::read).transpose()?.unwrap_or_default();
        options = match self.method {
            Some(Method::Mcmc) => options.mcmc(),
            Some(Method::Map) => options.map(),
            None => options,
        };
        options = match self.sampler {
            Some(SamplerKind::Auto) => options.auto_sampler(),
            Some(SamplerKind::Metropolis) => options.metropolis(),
            None => options,
        };
        options = self.chains.into_iter().fold(options, FitOptions::chains);
        options = self.draws.into_iter().fold(options, FitOptions::draws);
        options = self.warmup.into_iter().fold(options, FitOptions::warmup);
        options = self.seed.into_iter().fold(options, FitOptions::seed);
        options = self.threads.into_iter().fold(options, FitOptions::threads);
        options = if self.exact { options.exact() } else { options };
        options.check()?;
        // A fit is hundreds of short parallel steps. With this thread among the workers, none waits for one to wake.
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(options.thread_count().unwrap_or(0)).use_current_thread();
        pool.build_global().map_err(|error| Diagnostic::failure(format!("cannot start the threads: {error}")))?;
        Ok(options)
    }
}
