//! The result of a fit, as `summary.json` holds it.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Findings, Method};
use crate::analysis::{FastCheck, Group, ProbeCheck};
use crate::inference::{KernelName, Marginal};
use crate::law::Approximation;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Summary {
    /// The stem of the model's file.
    pub model: String,
    pub method: Method,
    pub observations: usize,
    #[serde(serialize_with = "write_by_name", deserialize_with = "read_by_name")]
    pub parameters: Vec<(String, ParameterSummary)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<Group>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dic: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub p_d: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dic_mcse: Option<f64>,
    /// At the maximum.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_likelihood: Option<f64>,
    pub converged: bool,
    /// False after an interruption.
    pub complete: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sampling: Option<Sampling>,
    pub route: String,
    pub fast_likelihood: Option<FastCheck>,
    pub approximation: Option<Approximation>,
    /// If it is estimated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_determinant: Option<ProbeCheck>,
    #[serde(default)]
    pub findings: Findings,
    /// `None` in the runs of earlier releases, and in those that were interrupted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scales: Option<crate::analysis::Scales>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

/// Counts are for each chain.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Sampling {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel: Option<KernelName>,
    pub chains: usize,
    pub draws: usize,
    pub warmup: usize,
    pub steps_per_draw: usize,
    pub acceptance: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum ParameterSummary {
    Posterior(Marginal),
    Maximum { estimate: f64, se: Option<f64>, on_bound: bool },
}

impl Summary {
    /// The posterior mean, or the maximum.
    pub fn estimate(&self) -> Vec<f64> {
        self.parameters.iter().map(|(_, parameter)| parameter.centre_and_spread().0).collect()
    }
}

impl ParameterSummary {
    pub fn marginal(&self) -> Option<&Marginal> {
        if let Self::Posterior(marginal) = self { Some(marginal) } else { None }
    }

    /// The posterior mean and sd, or the maximum and its standard error.
    pub fn centre_and_spread(&self) -> (f64, f64) {
        match self {
            Self::Posterior(marginal) => (marginal.mean, marginal.sd),
            Self::Maximum { estimate, se, .. } => (*estimate, se.unwrap_or(f64::NAN)),
        }
    }
}

fn write_by_name<S: Serializer>(entries: &[(String, ParameterSummary)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(entries.iter().map(|(name, value)| (name, value)))
}

fn read_by_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<(String, ParameterSummary)>, D::Error> {
    let read = |(name, value)| Ok((name, serde_json::from_value(value).map_err(de::Error::custom)?));
    serde_json::Map::deserialize(deserializer)?.into_iter().map(read).collect()
}
