//! The few shifted operators that an expansion's steps share, spread over the rates of the process.

use std::sync::Arc;

use super::steps::Step;
use crate::diagnostic::{Cause, Rejection};
use crate::law::latent::Outcome;
use crate::law::state::Timing;
use crate::process::System;

/// Between neighbouring shifts. A ratio of 3 takes a sixth more steps than a new factorisation for each step would.
const RATIO: f64 = 3.0;
const MOST_RUNGS: f64 = 16.0;

/// A snapshot's operator is given a loss under which the slowest rate, times the time, is this.
const LEAST_DECAY: f64 = 4.0;

/// How often that loss is doubled to outweigh a growth. Beyond it the state overflows.
const MOST_DOUBLINGS: i32 = 10;

const INVERSE_ITERATIONS: usize = 4;

pub(super) struct Ladder {
    pub rungs: Vec<Step>,
    /// The rate of the slowest mode. It is negative for a growing one.
    pub slowest: f64,
}

impl Ladder {
    /// `None` if the pivots cannot show the shifted operators to be stable.
    pub fn new(system: &System, species: &[usize], timing: Timing) -> Outcome<Option<Self>> {
        let found = match timing {
            Timing::Snapshot(time) => steadying_loss(system, species, time)?,
            _ => settled_rate(system, species)?.map(|slowest| (0.0, slowest)),
        };
        let Some((loss, slowest)) = found else { return Ok(None) };
        let low = slowest + loss;
        let span = ((fastest_rate(system, species)? + loss) / low).max(1.0);
        let count = span.log(RATIO).ceil().clamp(1.0, MOST_RUNGS);
        let rung = |index: u32| {
            let shift = low * span.powf((f64::from(index) + 0.5) / count);
            Ok(Step { shifted: Arc::new(system.with_loss(shift + loss)?), node: shift - loss, gain: 2.0 * shift })
        };
        Ok(Some(Self { rungs: (0..count as u32).map(rung).collect::<Outcome<_>>()?, slowest }))
    }
}

/// The loss to add for a snapshot, and the slowest rate without it.
fn steadying_loss(system: &System, species: &[usize], time: f64) -> Outcome<Option<(f64, f64)>> {
    let with_loss = |loss: f64| match settled_rate(&system.with_loss(loss)?, species) {
        Err(Rejection { cause: Cause::Unstable, .. }) => Ok(None),
        other => other,
    };
    for loss in (0..=MOST_DOUBLINGS).map(|doublings| LEAST_DECAY / time * 2_f64.powi(doublings)) {
        let Some(rate) = with_loss(loss)? else { continue };
        // Less serves better, if it keeps the operator stable.
        let less = (loss - rate + LEAST_DECAY / time).max(0.0);
        let lessened = if less < loss { with_loss(less)?.map(|rate| (less, rate - less)) } else { None };
        return Ok(lessened.or(Some((loss, rate - loss))));
    }
    Ok(None)
}

fn settled_rate(system: &System, species: &[usize]) -> Outcome<Option<f64>> {
    system.pivots_decide_stability()?.then(|| slowest_rate(system, species)).transpose()
}

/// Roughly the least rate among the modes of a stable system's `species`, from the longest that matter stays anywhere.
pub(in crate::law) fn slowest_rate(system: &System, species: &[usize]) -> Outcome<f64> {
    let (process, volumes) = (&system.process, &system.process.dynamics.domain.volumes);
    let mut slowest = f64::INFINITY;
    for block in process.network.blocks.iter().filter(|block| block.species.iter().any(|one| species.contains(one))) {
        let (mut mode, mut rate) = (process.zeros(1), 0.0);
        for &member in &block.species {
            mode.part_mut(member).copy_from_slice(volumes);
            process.held(member).iter().for_each(|&cell| mode.part_mut(member)[cell as usize] = 0.0);
        }
        for _ in 0..INVERSE_ITERATIONS {
            mode = system.steady_transposed(mode, |member| block.species.contains(&member))?;
            let stays = block.species.iter().flat_map(|&member| mode.part(member).iter().zip(volumes));
            rate = stays.fold(0.0, |longest: f64, (stay, volume)| longest.max(stay.abs() / volume)).recip();
            mode.scale(rate);
        }
        slowest = slowest.min(rate);
    }
    Ok(slowest)
}

/// No rate of transport and loss exceeds twice the largest diagonal entry.
fn fastest_rate(system: &System, species: &[usize]) -> Outcome<f64> {
    let (process, mut fastest) = (&system.process, f64::NEG_INFINITY);
    for &member in species {
        let operator = system.operator(member)?;
        for (cell, volume) in process.dynamics.domain.volumes.iter().enumerate() {
            if process.held(member).binary_search(&(cell as u32)).is_err() {
                let rate = operator[process.stencil.pattern.diagonal(cell)] / volume;
                fastest = fastest.max(rate + rate.max(0.0));
            }
        }
    }
    Ok(fastest)
}
