//! The options of a fit.

use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;

use crate::analysis::{Method, Settings};
use crate::data::read_yaml;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::SamplerKind;

const MOST_THREADS: usize = 1024;

/// How to fit. The default samples with four chains until they have converged well. A run that is resumed takes the
/// options that are not given from its record.
#[derive(Clone, Debug, Default)]
pub struct FitOptions(Given);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "settings such as `chains: 4`")]
struct Given {
    method: Option<Method>,
    sampler: Option<SamplerKind>,
    chains: Option<usize>,
    draws: Option<usize>,
    warmup: Option<usize>,
    seed: Option<u64>,
    threads: Option<usize>,
    exact: bool,
}

impl FitOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The options in a YAML file, as `--config` reads it.
    ///
    /// # Errors
    /// The file cannot be read, or names an option that there is not.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(read_yaml::<Option<Given>>(path.as_ref())?.0.unwrap_or_default()))
    }

    /// Finds the posterior's maximum instead of drawing from it.
    #[must_use]
    pub fn map(self) -> Self {
        Self(Given { method: Some(Method::Map), ..self.0 })
    }

    /// Draws from the posterior, which is the default.
    #[must_use]
    pub fn mcmc(self) -> Self {
        Self(Given { method: Some(Method::Mcmc), ..self.0 })
    }

    /// Updates one parameter at a time, as in the paper.
    #[must_use]
    pub fn metropolis(self) -> Self {
        Self(Given { sampler: Some(SamplerKind::Metropolis), ..self.0 })
    }

    /// Lets the sampler be chosen to suit the model, which is the default.
    #[must_use]
    pub fn auto_sampler(self) -> Self {
        Self(Given { sampler: Some(SamplerKind::Auto), ..self.0 })
    }

    /// The number of chains.
    #[must_use]
    pub fn chains(self, chains: usize) -> Self {
        Self(Given { chains: Some(chains), ..self.0 })
    }

    /// The draws to keep in each chain.
    #[must_use]
    pub fn draws(self, draws: usize) -> Self {
        Self(Given { draws: Some(draws), ..self.0 })
    }

    /// The steps of each chain before draws are kept.
    #[must_use]
    pub fn warmup(self, steps: usize) -> Self {
        Self(Given { warmup: Some(steps), ..self.0 })
    }

    /// The same seed gives the same draws, whatever the number of threads.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self(Given { seed: Some(seed), ..self.0 })
    }

    /// The number of threads. Without it, the fit uses those of the current rayon pool.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self(Given { threads: Some(threads), ..self.0 })
    }

    /// Samples the exact likelihood throughout, and no fast form of it.
    #[must_use]
    pub fn exact(self) -> Self {
        Self(Given { exact: true, ..self.0 })
    }

    /// The number of threads, if one was given.
    pub fn thread_count(&self) -> Option<usize> {
        self.0.threads
    }

    /// Finds a fault in the options before a model is compiled. Whatever takes them checks them too.
    ///
    /// # Errors
    /// An option is out of range.
    pub fn check(&self) -> Result<()> {
        self.over(&Settings::default()).map(drop)
    }

    /// `base` with the options that were given.
    pub(super) fn over(&self, base: &Settings) -> Result<Settings> {
        let given = &self.0;
        let settings = Settings {
            method: given.method.unwrap_or(base.method),
            sampler: given.sampler.unwrap_or(base.sampler),
            chains: given.chains.unwrap_or(base.chains),
            draws: given.draws.or(base.draws),
            warmup: given.warmup.or(base.warmup),
            seed: given.seed.unwrap_or(base.seed),
            exact: given.exact || base.exact,
        };
        settings.check()?;
        check_range("threads", given.threads, 1..=MOST_THREADS)?;
        Ok(settings)
    }

    pub(super) fn on_threads<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let Some(threads) = self.0.threads.filter(|&threads| threads != rayon::current_num_threads()) else {
            return work();
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| Diagnostic::failure(format!("cannot start the threads: {error}")))?.install(work)
    }
}

pub(super) fn check_range(name: &str, count: Option<usize>, allowed: RangeInclusive<usize>) -> Result<()> {
    let Some(count) = count.filter(|count| !allowed.contains(count)) else { return Ok(()) };
    Err(Diagnostic::input(format!("`{name}` is {count}, but must be from {} to {}", allowed.start(), allowed.end())))
}
