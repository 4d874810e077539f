//! The repeats of a model as one process, which has a copy of every species for each, and apart again.

use std::ops::Range;

use super::dynamics::{Inlet, LatentField};
use super::{Binary, Coupling, Dynamics, Expression, Observation, TermKind};
use crate::diagnostic::{Diagnostic, Result};

impl Dynamics {
    /// Each comes with its label.
    pub fn join(mut repeats: Vec<(String, Self)>) -> Result<Self> {
        let (label, first) = repeats.remove(0);
        let mut whole = Self { repeats: vec![label], ..first };
        for (label, mut own) in repeats {
            own.take_duration_of(&whole);
            let (repeat, species, observations) = (whole.repeats.len(), whole.species.len(), whole.observations.len());
            let own = own.shifted(|index| index + species, |index| index + observations, repeat);
            whole.species.extend(own.species);
            whole.couplings.extend(own.couplings);
            whole.observations.extend(own.observations);
            own.latents.into_iter().try_for_each(|field| whole.admit(field))?;
            whole.repeats.push(label);
        }
        Ok(whole)
    }

    /// A window or a time that is twice as long is the same as a process that is twice as quick.
    fn take_duration_of(&mut self, other: &Self) {
        let Some((own, wanted)) = self.law.duration().zip(other.law.duration()).filter(|(own, wanted)| own != wanted)
        else {
            return;
        };
        let pace = Expression::binary(Binary::Divide, own.clone(), wanted.clone());
        let quicken = |rate: &Expression| Expression::binary(Binary::Multiply, pace.clone(), rate.clone());
        for term in self.species.iter_mut().flat_map(|species| &mut species.terms) {
            match &mut term.kind {
                TermKind::Advection { velocity, .. } => *velocity = velocity.map(quicken),
                TermKind::Diffusion { rate, .. }
                | TermKind::Noise { variance: rate, .. }
                | TermKind::Decay(rate)
                | TermKind::Source(rate) => *rate = quicken(rate),
                TermKind::Initial(_) => {}
            }
        }
        self.couplings.iter_mut().for_each(|coupling| coupling.rate = quicken(&coupling.rate));
        let inlets = self.latents.iter_mut().flat_map(|field| &mut field.inlets);
        inlets.filter(|(inlet, _)| matches!(inlet, Inlet::Source(_))).for_each(|(_, rate)| *rate = quicken(rate));
        self.law = other.law.clone();
    }

    /// With other numbers for its species, its observations and its one repeat.
    fn shifted(
        mut self,
        species: impl Fn(usize) -> usize,
        observation: impl Fn(usize) -> usize,
        repeat: usize,
    ) -> Self {
        self.couplings.iter_mut().for_each(|one| (one.from, one.to) = (species(one.from), species(one.to)));
        self.observations.iter_mut().for_each(|seen| seen.species = species(seen.species));
        for field in &mut self.latents {
            field.repeat = field.repeat.map(|_| repeat);
            for (inlet, _) in &mut field.inlets {
                *inlet = match *inlet {
                    Inlet::Source(index) => Inlet::Source(species(index)),
                    Inlet::Initial(index) => Inlet::Initial(species(index)),
                    Inlet::Offset(index) => Inlet::Offset(observation(index)),
                };
            }
        }
        self
    }

    fn admit(&mut self, field: LatentField) -> Result<()> {
        let Some(shared) = self.latents.iter_mut().find(|known| known.name == field.name && field.repeat.is_none())
        else {
            self.latents.push(field);
            return Ok(());
        };
        if (&shared.variance, &shared.range) != (&field.variance, &field.range) {
            return Err(Diagnostic::input(format!(
                "`{}` is one map, but its prior changes between repeats",
                field.name
            ))
            .at(&field.span)
            .hint("give each repeat a map of its own with `per`, or scale it where it is used"));
        }
        shared.inlets.extend(field.inlets);
        Ok(())
    }

    /// One for a model without a `repeat`.
    pub fn repeat_count(&self) -> usize {
        self.repeats.len().max(1)
    }

    pub fn repeat_of(&self, species: usize) -> usize {
        species / (self.species.len() / self.repeat_count())
    }

    pub fn species_of(&self, repeat: usize) -> Range<usize> {
        let each = self.species.len() / self.repeat_count();
        repeat * each..(repeat + 1) * each
    }

    pub fn observations_of(&self, repeat: usize) -> Range<usize> {
        let before = |repeat: usize| self.observations.partition_point(|seen| self.repeat_of(seen.species) < repeat);
        before(repeat)..before(repeat + 1)
    }

    /// A name with the label of its repeat, as in `so4[2005]`.
    pub fn labelled(&self, name: &str, repeat: Option<usize>) -> String {
        repeat
            .and_then(|repeat| self.repeats.get(repeat))
            .map_or_else(|| name.to_owned(), |label| format!("{name}[{label}]"))
    }

    pub fn species_label(&self, species: usize) -> String {
        self.labelled(&self.species[species].name, Some(self.repeat_of(species)))
    }

    pub fn observation_label(&self, observation: &Observation) -> String {
        self.labelled(&observation.data, Some(self.repeat_of(observation.species)))
    }

    /// Whether the repeats are independent given the parameters, which a latent field that they share undoes.
    pub fn has_independent_repeats(&self) -> bool {
        self.repeats.len() > 1 && self.latents.iter().all(|field| field.repeat.is_some())
    }

    /// One repeat by itself.
    pub fn repeat(&self, repeat: usize) -> Self {
        let (species, observations) = (self.species_of(repeat), self.observations_of(repeat));
        let is_own = |(inlet, _): &&(Inlet, Expression)| match inlet {
            Inlet::Source(index) | Inlet::Initial(index) => species.contains(index),
            Inlet::Offset(index) => observations.contains(index),
        };
        let own_part = |field: &LatentField| {
            let inlets = Vec::from_iter(field.inlets.iter().filter(is_own).cloned());
            (!inlets.is_empty()).then(|| LatentField { inlets, ..field.clone() })
        };
        let own = Self {
            domain: self.domain.clone(),
            parameter_names: self.parameter_names.clone(),
            species: self.species[species.clone()].to_vec(),
            couplings: self.couplings.iter().filter(|one: &&Coupling| species.contains(&one.from)).cloned().collect(),
            law: self.law.clone(),
            observations: self.observations[observations.clone()].to_vec(),
            latents: self.latents.iter().filter_map(own_part).collect(),
            repeats: Vec::from_iter(self.repeats.get(repeat).cloned()),
        };
        own.shifted(|index| index - species.start, |index| index - observations.start, 0)
    }
}
