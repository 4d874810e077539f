//! The times, lengths and sizes that parameters imply, which a modeller can judge better than the parameters.

mod belief;
mod noise;
mod rates;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use belief::{Belief, Effort, quantiles};

use crate::law::Likelihood;
use crate::model::{Dynamics, Law, TermKind};

/// In JSON, an infinite value is `null`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scales {
    /// Species after species.
    pub values: Vec<Scale>,
    pub length_unit: String,
    /// How to read the values, and why any are missing.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scale {
    pub species: String,
    pub quantity: Quantity,
    /// The median over the points, or the value at a maximum or at the one point.
    pub estimate: Extended,
    /// The central 95%, if enough points could be afforded.
    pub interval: Option<[Extended; 2]>,
    /// The parameter values that it rests on.
    pub points: usize,
}

/// A number that may be infinite.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Extended(pub f64);

impl<'de> Deserialize<'de> for Extended {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(Option::deserialize(deserializer)?.unwrap_or(f64::INFINITY)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Quantity {
    Lifetime,
    GrowthTime,
    Spread,
    SpreadAlongX,
    SpreadAlongY,
    Drift,
    NoiseSd,
    NoiseRange,
}

impl Scales {
    pub fn new(likelihood: &Likelihood, belief: &Belief, effort: Effort) -> Self {
        let dynamics = likelihood.dynamics();
        let mut scales =
            Self { values: Vec::new(), length_unit: dynamics.domain.length_unit().into(), notes: Vec::new() };
        if dynamics.repeats.len() > 1 {
            let first = Arc::new(dynamics.repeat(0).without_latents());
            match Likelihood::plan(first.clone()) {
                Ok(own) => scales = Self::new(&own, belief, effort),
                Err(error) => scales.notes.push(format!("The scales are left out: {}.", error.message())),
            }
            if !(1..dynamics.repeats.len()).all(|repeat| has_scales_of(&dynamics.repeat(repeat), &first)) {
                let label = &dynamics.repeats[0];
                scales.notes.insert(0, format!("These are for the first repeat, {label}; others have other rates."));
            }
            return scales;
        }
        let share = Effort { seconds: effort.seconds / dynamics.species.len() as f64, ..effort };
        (0..dynamics.species.len()).for_each(|species| scales.add_rates(likelihood, species, belief, share));
        if matches!(dynamics.law, Law::Snapshot { .. }) && scales.values.iter().any(|one| one.quantity.is_travel()) {
            scales
                .notes
                .push("Spread and drift are over the lifetime, or the snapshot's time if that is shorter.".into());
        }
        scales.add_noise(likelihood, belief, effort);
        scales.values.sort_by_key(|one| dynamics.species.iter().position(|species| species.name == one.species));
        scales
    }

    /// `quantity` is spelt as in JSON.
    pub fn get(&self, species: &str, quantity: &str) -> Option<&Scale> {
        let quantity: Quantity = serde_json::from_value(quantity.into()).ok()?;
        self.values.iter().find(|one| one.species == species && one.quantity == quantity)
    }
}

fn has_scales_of(one: &Dynamics, other: &Dynamics) -> bool {
    fn noises(dynamics: &Dynamics) -> impl Iterator<Item = (usize, &TermKind)> {
        let kinds = dynamics.terms().map(|(species, term)| (species, &term.kind));
        kinds.filter(|(_, kind)| matches!(kind, TermKind::Noise { .. }))
    }
    one.has_operator_of(other) && noises(one).eq(noises(other))
}

impl Quantity {
    fn is_travel(self) -> bool {
        matches!(self, Self::Spread | Self::SpreadAlongX | Self::SpreadAlongY | Self::Drift)
    }
}
