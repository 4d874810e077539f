//! What the user can choose about a fit.

use serde::{Deserialize, Serialize};

use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{Plan, SamplerKind};

const MOST_CHAINS: usize = 256;
const LEAST_DRAWS: usize = 4;

/// In all chains together.
const MOST_DRAWS: usize = 10_000_000;

/// What a fit gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Method {
    /// Draws from the posterior
    #[default]
    Mcmc,
    /// The posterior's highest point, with standard errors
    Map,
}

/// With the model and its data, these fix the result to the last bit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub method: Method,
    pub sampler: SamplerKind,
    pub chains: usize,
    /// For each chain. Without them, the sampler goes on until the draws suffice.
    pub draws: Option<usize>,
    pub warmup: Option<usize>,
    pub seed: u64,
    pub exact: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Mcmc,
            sampler: SamplerKind::Auto,
            chains: 4,
            draws: None,
            warmup: None,
            seed: 1,
            exact: false,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        if !(1..=MOST_CHAINS).contains(&self.chains) {
            return Err(Diagnostic::input(format!("`chains` is {}, but must be from 1 to {MOST_CHAINS}", self.chains)));
        }
        if let Some(draws) = self.draws.filter(|&draws| draws < LEAST_DRAWS) {
            return Err(Diagnostic::input(format!("`draws` is {draws}, but must be at least {LEAST_DRAWS}")));
        }
        for (name, count) in [("draws", self.draws), ("warmup", self.warmup)] {
            if let Some(count) = count.filter(|count| count.saturating_mul(self.chains) > MOST_DRAWS) {
                let chains = self.chains;
                return Err(Diagnostic::input(format!(
                    "`{name}` is {count} for each of {chains} chains, but the limit is {MOST_DRAWS} in all"
                ))
                .hint("leave it out, and the sampler takes as many as it needs"));
            }
        }
        Ok(())
    }

    pub(super) fn plan(&self) -> Plan {
        let Self { sampler: kind, chains, draws, warmup, seed, .. } = *self;
        Plan { kind, chains, draws, warmup, goal: None, seed }
    }
}
