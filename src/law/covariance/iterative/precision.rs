//! A sparse precision whose law is close to an exact one, in any wind.
//!
//! Each observed species is taken as a sum of independent fields, one for each noise that reaches it. A field's
//! precision follows from treating the operators as if they commuted. It need only be positive definite and near the
//! truth: how near decides the number of iterations and the variance of the probes, and nothing else.

use std::collections::VecDeque;

use crate::law::expansion::slowest_rate;
use crate::law::latent::Outcome;
use crate::law::sites::Sites;
use crate::law::state::Timing;
use crate::linalg::{Sparse, mean_decay};
use crate::model::Law;
use crate::process::{Process, System, plus_transpose};

/// The most fields for one species. Noises further upstream are smoother, and the iterations make up for them.
const MOST_FIELDS: usize = 3;

/// The least amplitude of a noise or a coupling in a cell, as a share of its mean.
const LEAST_SHARE: f64 = 1e-2;

/// The least loss in a cell of a settled process, as a share of the slowest rate.
const LEAST_LOSS: f64 = 0.1;

/// What one noise adds to one observed species.
pub(super) struct Field {
    /// From the noisy species to the observed one.
    pub chain: Vec<usize>,
    /// Among the noises of the first.
    noise: usize,
    is_smooth: bool,
}

pub(super) fn fields(process: &Process, sites: &Sites) -> Vec<Field> {
    let is_observed = |species: &&usize| {
        process.dynamics.observations[sites.observations.clone()].iter().any(|seen| seen.species == **species)
    };
    let of_species = |&observed: &usize| {
        let (mut chains, mut met, mut fields) = (VecDeque::from([vec![observed]]), vec![observed], Vec::new());
        while let Some(chain) = chains.pop_front() {
            let has_white = process.noise_terms(chain[0]).any(|(_, range)| range.is_none());
            let field = |noise| Field { chain: chain.clone(), noise, is_smooth: noise > 0 || !has_white };
            fields.extend((0..process.noise_count(chain[0])).map(field));
            for (from, to) in process.linked() {
                if to == chain[0] && sites.random.contains(&from) && !met.contains(&from) {
                    met.push(from);
                    chains.push_back([&[from], &chain[..]].concat());
                }
            }
        }
        fields.into_iter().take(MOST_FIELDS)
    };
    sites.random.iter().filter(is_observed).flat_map(of_species).collect()
}

impl Field {
    /// How many faces apart the cells can be that its precision joins.
    pub fn reach(&self, law: &Law) -> usize {
        2 * self.chain.len() - usize::from(!matches!(law, Law::Averaged { .. })) + 2 * usize::from(self.is_smooth)
    }

    /// For rates `a_i` along the chain and a unit noise, the stationary precision is about the sum over `j` of
    /// `2 a_j` times all the other `a_i^2`. The long-window form's is `T` times all of them.
    pub fn precision(&self, system: &System, timing: Timing) -> Outcome<Sparse> {
        let (pattern, volumes) = (&system.process.stencil.pattern, &system.process.dynamics.domain.volumes);
        let per_volume = |factor: f64| Vec::from_iter(volumes.iter().map(|volume| factor / volume));
        let whitener = self.whitener(system)?;
        let mut terms = Vec::new();
        if let Timing::Average(window) | Timing::LongWindow(window) = timing {
            let mut root = whitener.clone();
            for &species in &self.chain {
                root = root.times(&Sparse::on_pattern(pattern, system.operator(species)?).scale_rows(&per_volume(1.0)));
            }
            let weights = Vec::from_iter(volumes.iter().map(|volume| window * volume));
            terms.push(root.transpose().times(&root.scale_rows(&weights)));
        }
        if !matches!(timing, Timing::LongWindow(_)) {
            let of_species = |&species: &usize| Ok(Sparse::on_pattern(pattern, &dissipation(system, species, timing)?));
            let dissipations: Vec<Sparse> = self.chain.iter().map(of_species).collect::<Outcome<_>>()?;
            let share = vec![self.share_of_stationary(system, timing)?; volumes.len()];
            for (index, own) in dissipations.iter().enumerate() {
                let others = dissipations.iter().enumerate().filter(|(other, _)| *other != index);
                let rates = others.map(|(_, other)| other.clone().scale_rows(&per_volume(0.5)));
                let root = rates.fold(whitener.clone(), |root, rate| root.times(&rate));
                terms.push(root.transpose().times(&own.times(&root).scale_rows(&share)));
            }
        }
        Ok(Sparse::sum(&terms))
    }

    /// `V^(-1/2) B^-1`, divided by the rates of the couplings.
    fn whitener(&self, system: &System) -> Outcome<Sparse> {
        let (pattern, volumes) = (&system.process.stencil.pattern, &system.process.dynamics.domain.volumes);
        let noise = &system.noises(self.chain[0])?[self.noise];
        let mut scales: Vec<f64> = floored(noise.amplitude.clone()).map(f64::recip).collect();
        for link in system.links()?.iter().filter(|link| self.chain.windows(2).any(|pair| pair == [link.from, link.to]))
        {
            let rates = link.values.iter().zip(volumes).map(|(value, volume)| value.abs() / volume).collect();
            scales.iter_mut().zip(floored(rates)).for_each(|(scale, rate)| *scale /= rate);
        }
        let of_volumes = |power: f64| Vec::from_iter(volumes.iter().map(|volume| volume.powf(power)));
        Ok(match &noise.smoother {
            Some(smoother) => Sparse::on_pattern(pattern, &smoother.values)
                .scale_rows(&of_volumes(-1.0))
                .times(&Sparse::diagonal(scales)),
            None => Sparse::diagonal(scales).scale_rows(&of_volumes(-0.5)),
        })
    }

    /// The share of the stationary precision that, with the long-window form's, is exact for an average's slowest mode.
    fn share_of_stationary(&self, system: &System, timing: Timing) -> Outcome<f64> {
        let Timing::Average(window) = timing else { return Ok(1.0) };
        let decay = (window * slowest_rate(system, &self.chain)?).max(1e-3);
        Ok(decay * mean_decay(decay) / (1.0 - mean_decay(decay)) / 2.0)
    }
}

fn floored(values: Vec<f64>) -> impl Iterator<Item = f64> {
    let least = (LEAST_SHARE * values.iter().sum::<f64>() / values.len() as f64).max(1e-40);
    values.into_iter().map(move |value| value.hypot(least * (1.0 - value / least).max(0.0)))
}

/// `V A` plus its transpose, with each cell's own loss made positive, so that it is positive definite.
/// A snapshot that has not settled is as uncertain as a stationary process with a greater loss.
fn dissipation(system: &System, species: usize, timing: Timing) -> Outcome<Vec<f64>> {
    let (pattern, volumes) = (&system.process.stencil.pattern, &system.process.dynamics.domain.volumes);
    let mut values = plus_transpose(pattern, system.operator(species)?);
    let least = if timing.is_settled() { LEAST_LOSS * slowest_rate(system, &[species])? } else { 0.0 };
    for (cell, volume) in volumes.iter().enumerate() {
        let loss = values[pattern.column(cell)].iter().sum::<f64>() / volume;
        let effective = match timing {
            Timing::Snapshot(time) => (time * mean_decay(loss * time)).recip(),
            _ => loss.max(least),
        };
        values[pattern.diagonal(cell)] += (effective - loss) * volume;
    }
    Ok(values)
}
