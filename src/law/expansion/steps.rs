//! The choice of an expansion's steps, by their effect on a few test columns.
//!
//! A step takes a known part from the stationary variance that is left of a column, whatever its shift. So the rung
//! that takes most is the best, and what it takes shows how much remains.

use std::collections::BTreeSet;
use std::sync::Arc;

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::ladder::Ladder;
use crate::law::latent::{Outcome, overflow};
use crate::law::state::Timing;
use crate::linalg::Square;
use crate::process::{Stack, System};

const MOST_STEPS: usize = 400;

/// The last steps, whose changes to the variance stand for the error.
const TRAILING: usize = 2;

/// A growing mode hides the error of the others, so the tolerance is cut by up to this factor.
const MOST_GROWTH: f64 = 1e6;

#[derive(Clone)]
pub(super) struct Step {
    /// The operator less the pole.
    pub shifted: Arc<System>,
    pub node: f64,
    /// The node less the pole.
    pub gain: f64,
}

impl Step {
    /// Taking `gain` times this from the weights leaves those of the next step.
    pub fn term(&self, species: &[usize], weights: &Stack) -> Outcome<Stack> {
        self.shifted.steady_transposed(weights.clone(), |member| species.contains(&member))
    }
}

/// The law's covariance for the process that the steps' nodes span, scaled for their terms.
pub(super) fn mixing(steps: &[Step], timing: Timing) -> Mat<f64> {
    let size = steps.len();
    let noise = Mat::from_fn(size, size, |one, other| steps[one].gain.sqrt() * steps[other].gain.sqrt());
    let operator = Mat::from_fn(size, size, |row, column| match row.cmp(&column) {
        std::cmp::Ordering::Less => 0.0,
        std::cmp::Ordering::Equal => steps[row].node,
        std::cmp::Ordering::Greater => noise[(row, column)],
    });
    let covariance = timing.covariance(&operator, &noise);
    Mat::from_fn(size, size, |row, column| noise[(row, column)] * covariance[(row, column)])
}

/// Between -1 and 1, and the same on every call with one seed.
pub(in crate::law) fn random_values(count: usize, seed: u64) -> Vec<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// For each species that owns some rows, ones on those to test the slow modes, and random values to test the rest.
/// Signs would not do: on a few cells they can miss a mode exactly.
pub(in crate::law) fn test_columns(owners: &[Option<usize>]) -> Mat<f64> {
    let species = Vec::from_iter(BTreeSet::from_iter(owners.iter().flatten().copied()));
    let each = if species.len() == 1 { 4 } else { 2 };
    let values = random_values(owners.len() * each, 0);
    Mat::from_fn(owners.len(), species.len() * each, |row, column| match (owners[row], column % each) {
        (owner, _) if owner != Some(species[column / each]) => 0.0,
        (_, 0) => 1.0,
        (_, index) => values[row * each + index],
    })
}

pub(super) fn choose(
    system: &Arc<System>,
    species: &[usize],
    timing: Timing,
    tests: Stack,
    mut tolerance: f64,
) -> Outcome<Option<Vec<Step>>> {
    let unshifted = |node: f64| Step { shifted: system.clone(), node, gain: node };
    if let Timing::LongWindow(window) = timing {
        return Ok(system.pivots_decide_stability()?.then(|| vec![unshifted(window.recip())]));
    }
    let Some(Ladder { rungs, slowest }) = Ladder::new(system, species, timing)? else { return Ok(None) };
    let mut trial = Trial::new(system, species, tests);
    match timing {
        // An average's covariance has `A^-2` in it, and two poles at zero give that exactly.
        Timing::Average(_) => {
            for step in [unshifted(slowest), unshifted(slowest)] {
                trial.take(step.term(species, &trial.left)?, step);
            }
        }
        Timing::Snapshot(time) => tolerance /= (-2.0 * slowest * time).exp().clamp(1.0, MOST_GROWTH),
        Timing::Stationary | Timing::LongWindow(_) => {}
    }
    let mut next_check = TRAILING + 1;
    while trial.steps.len() < MOST_STEPS {
        let share = trial.take_best(&rungs)?;
        if share > tolerance || trial.steps.len() < next_check {
            continue;
        }
        if matches!(timing, Timing::Stationary) || trial.trailing_share(timing)? <= tolerance {
            trial.steps.pop();
            return Ok(Some(trial.steps));
        }
        next_check = trial.steps.len() + trial.steps.len() / 24;
    }
    Ok(None)
}

/// Each species of each test column is judged on its own scale, since their units are unrelated. Such a pair is a
/// group, and its variance is that under a unit white noise.
struct Trial<'a> {
    system: &'a System,
    species: &'a [usize],
    steps: Vec<Step>,
    /// For each step, its term with a column for each group.
    terms: Vec<Mat<f64>>,
    /// The stationary variance that the steps have taken from each group.
    taken: Vec<f64>,
    left: Stack,
}

impl<'a> Trial<'a> {
    fn new(system: &'a System, species: &'a [usize], tests: Stack) -> Self {
        let taken = vec![0.0; species.len() * tests.columns()];
        Self { system, species, steps: Vec::new(), terms: Vec::new(), taken, left: tests }
    }

    fn groups<'t>(&self, term: &'t Stack) -> impl Iterator<Item = &'t [f64]> {
        let cells = self.system.process.cell_count();
        let column = move |member: usize, column: usize| term.part(member).chunks(cells).nth(column).unwrap_or(&[]);
        self.species.iter().flat_map(move |&member| (0..term.columns()).map(move |index| column(member, index)))
    }

    fn variances(&self, term: &Stack, step: &Step) -> Vec<f64> {
        let volumes = &self.system.process.dynamics.domain.volumes;
        let of_group = |group: &[f64]| group.iter().zip(volumes).map(|(value, volume)| value * value / volume).sum();
        self.groups(term).map(of_group).map(|variance: f64| step.gain * variance).collect()
    }

    fn take(&mut self, term: Stack, step: Step) {
        let (volumes, variances) = (&self.system.process.dynamics.domain.volumes, self.variances(&term, &step));
        let mut scaled = Mat::zeros(volumes.len(), variances.len());
        for (index, group) in self.groups(&term).enumerate() {
            let values = scaled.col_as_slice_mut(index).iter_mut().zip(group).zip(volumes);
            values.for_each(|((scaled, value), volume)| *scaled = value / volume.sqrt());
        }
        self.taken.iter_mut().zip(variances).for_each(|(taken, variance)| *taken += variance);
        self.left.add_multiple(-step.gain, &term);
        self.terms.push(scaled);
        self.steps.push(step);
    }

    /// Returns the largest share of a group's variance that any rung would take.
    fn take_best(&mut self, rungs: &[Step]) -> Outcome<f64> {
        let mut terms = rungs.iter().map(|rung| rung.term(self.species, &self.left)).collect::<Outcome<Vec<_>>>()?;
        let variances: Vec<_> = terms.iter().zip(rungs).map(|(term, rung)| self.variances(term, rung)).collect();
        if !variances.iter().flatten().all(|variance| variance.is_finite()) {
            return Err(overflow(&self.system.process));
        }
        let total = |group: usize| self.taken[group] + variances.iter().map(|all| all[group]).fold(0.0, f64::max);
        let shares = |rung: usize| variances[rung].iter().enumerate().map(|(group, &part)| share(part, total(group)));
        let merit = |&rung: &usize| shares(rung).sum::<f64>();
        let best = (0..rungs.len()).max_by(|one, other| merit(one).total_cmp(&merit(other))).unwrap_or(0);
        let largest = (0..rungs.len()).flat_map(shares).fold(0.0, f64::max);
        self.take(terms.swap_remove(best), rungs[best].clone());
        Ok(largest)
    }

    /// The largest share by which the last steps can have changed a group's variance under the law.
    fn trailing_share(&self, timing: Timing) -> Outcome<f64> {
        let (mixing, count) = (mixing(&self.steps, timing), self.steps.len());
        if !mixing.is_all_finite() {
            return Err(overflow(&self.system.process));
        }
        let of_group = |group: usize| {
            let terms = Mat::from_fn(self.terms[0].nrows(), count, |cell, step| self.terms[step][(cell, group)]);
            let change = |step: usize| {
                let earlier = terms.subcols(0, step) * mixing.col(step).subrows(0, step);
                let size = terms.col(step).norm_l2();
                size * (2.0 * earlier.norm_l2() + mixing[(step, step)].abs() * size)
            };
            let variance = mixing.inner(&(terms.transpose() * &terms));
            share((count - TRAILING..count).map(change).sum(), 4.0 * variance.abs())
        };
        Ok((0..self.taken.len()).map(of_group).fold(0.0, f64::max))
    }
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
