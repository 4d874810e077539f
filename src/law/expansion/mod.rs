//! Products with the covariance of any law, by sparse solves alone.
//!
//! For a single rate `a`, the response `e^(-a s)` is interpolated by rational functions `r_k(a)`, each of which has
//! one more node and pole than the last. With the operator in place of `a`, each is one more solve, and
//!
//! ```text
//! C = sum over j and k of G_jk r_j(A) Q r_k(A')
//! ```
//!
//! The small matrix `G` is the same law's covariance for a process whose rates are the nodes. For the stationary law
//! it is diagonal, and this is the alternating direction implicit iteration.

mod ladder;
mod steps;

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

pub(super) use ladder::slowest_rate;
use steps::Step;
pub(super) use steps::{random_values, test_columns};

use super::latent::{Normals, Outcome, singular};
use super::state::{Timing, draw_noise, pull_back_noise, times_noise};
use crate::linalg::covariance_root;
use crate::process::{Adjoint, Stack, System};

/// The steps that an expansion typically takes, and the factorisations that they share.
pub(super) const TYPICAL_STEPS: f64 = 24.0;
pub(super) const TYPICAL_RUNGS: f64 = 6.0;

/// The solves are quickest for this many columns at once, and hardly quicker for fewer than the second.
const WIDE_BLOCK: usize = 12;
const NARROW_BLOCK: usize = 4;

/// The most numbers in the terms of a wide block: 160 MB.
const MOST_BLOCK_ENTRIES: f64 = 2e7;

pub(super) struct Expansion {
    system: Arc<System>,
    /// Those that noise reaches and that reach an observation.
    species: Vec<usize>,
    steps: Vec<Step>,
    /// `G`, for terms that are plain solves. `None` if it is the diagonal of the steps' gains.
    mixing: Option<Mat<f64>>,
}

impl Expansion {
    /// Takes steps until the variance of each column of `tests` is good to the share `tolerance`.
    /// `None` if sparse factors without pivoting cannot serve, or the steps would be too many.
    pub fn new(system: &Arc<System>, species: &[usize], tests: Stack, tolerance: f64) -> Outcome<Option<Self>> {
        let timing = Timing::of(system)?;
        // No lazy value may be made while blocks run side by side.
        species.iter().try_for_each(|&member| system.noises(member).map(drop))?;
        let Some(steps) = steps::choose(system, species, timing, tests, tolerance)? else { return Ok(None) };
        let mixing = (!matches!(timing, Timing::Stationary)).then(|| steps::mixing(&steps, timing));
        Ok(Some(Self { system: system.clone(), species: species.to_vec(), steps, mixing }))
    }

    /// How many columns are taken at once, for so many unknowns and steps.
    pub fn block_width(unknowns: usize, steps: f64) -> usize {
        if (WIDE_BLOCK * unknowns) as f64 * steps > MOST_BLOCK_ENTRIES { NARROW_BLOCK } else { WIDE_BLOCK }
    }

    /// Does some work on `count` columns, a block at a time and side by side, and joins the results in order.
    pub fn in_blocks<T: Send>(
        &self,
        count: usize,
        work: impl Fn(Range<usize>) -> Outcome<Vec<T>> + Sync,
    ) -> Outcome<Vec<T>> {
        let width = Self::block_width(self.species.len() * self.system.process.cell_count(), self.steps.len() as f64);
        let of_block = |first: usize| work(first..count.min(first + width));
        let outcomes: Vec<_> = (0..count).into_par_iter().step_by(width).with_max_len(1).map(of_block).collect();
        Ok(outcomes.into_iter().collect::<Outcome<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// `C weights`
    pub fn times(&self, weights: Stack) -> Outcome<Stack> {
        let mut terms = self.terms(weights)?;
        self.mix(&mut terms);
        self.gather(terms.into_iter().map(|term| times_noise(&self.system, term)), |_, _| Ok(()))
    }

    /// One draw with the covariance `C`.
    pub fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let noise = |_| draw_noise(&self.system, &self.species, normals);
        let mut pushes = self.steps.iter().map(noise).collect::<Outcome<Vec<_>>>()?;
        match &self.mixing {
            Some(mixing) => {
                let root = covariance_root(mixing.as_ref()).ok_or_else(|| singular(&self.system.process))?;
                combine(&mut pushes, &self.species, root.as_ref());
            }
            None => pushes.iter_mut().zip(&self.steps).for_each(|(push, step)| push.scale(step.gain.sqrt())),
        }
        self.gather(pushes.into_iter().map(Ok), |_, _| Ok(()))
    }

    /// Differentiates the sum over the columns `w` of `slope * w' C w`.
    pub fn pull_back(&self, weights: Stack, slopes: &[f64], adjoint: &mut Adjoint) -> Outcome<()> {
        let terms = self.terms(weights)?;
        let mut mixed = terms.clone();
        self.mix(&mut mixed);
        let push = |(term, mut mixed): (&Stack, Stack)| {
            mixed.scale_columns(slopes);
            pull_back_noise(term, mixed, adjoint)
        };
        let pushes: Vec<_> = terms.iter().zip(mixed).map(push).collect();
        self.gather(pushes.into_iter(), |index, solved| adjoint.add_outer_product(-2.0, &terms[index], solved))
            .map(drop)
    }

    /// `r_k(A') weights`, for each `k`.
    fn terms(&self, mut weights: Stack) -> Outcome<Vec<Stack>> {
        let take = |step: &Step| {
            let term = step.term(&self.species, &weights)?;
            weights.add_multiple(-step.gain, &term);
            Ok(term)
        };
        self.steps.iter().map(take).collect()
    }

    fn mix(&self, terms: &mut [Stack]) {
        match &self.mixing {
            Some(mixing) => combine(terms, &self.species, mixing.as_ref()),
            None => terms.iter_mut().zip(&self.steps).for_each(|(term, step)| term.scale(step.gain)),
        }
    }

    /// The transpose of `terms`: the sum of `r_k(A) push_k`. `visit` sees the solution of each step.
    fn gather(
        &self,
        pushes: impl DoubleEndedIterator<Item = Outcome<Stack>> + ExactSizeIterator,
        mut visit: impl FnMut(usize, &Stack) -> Outcome<()>,
    ) -> Outcome<Stack> {
        let mut total: Option<Stack> = None;
        for (index, (push, step)) in pushes.zip(&self.steps).enumerate().rev() {
            let mut push = push?;
            total.iter().for_each(|total| push.add_multiple(-step.gain, total));
            let mut solved = step.shifted.steady_within(push, |member| self.species.contains(&member))?;
            visit(index, &solved)?;
            total.iter().for_each(|total| solved.add_multiple(1.0, total));
            total = Some(solved);
        }
        total.ok_or_else(|| singular(&self.system.process))
    }
}

/// Replaces each stack by the combination of all that its row of `multiples` gives.
fn combine(stacks: &mut [Stack], species: &[usize], multiples: MatRef<f64>) {
    const ROWS: usize = 256;
    let [mut before, mut after] = [(); 2].map(|()| Mat::zeros(ROWS, stacks.len()));
    for &member in species {
        if stacks.iter().all(|stack| stack.is_zero(member)) {
            continue;
        }
        let mut parts: Vec<&mut [f64]> = stacks.iter_mut().map(|stack| stack.part_mut(member)).collect();
        for first in (0..parts[0].len()).step_by(ROWS) {
            let count = ROWS.min(parts[0].len() - first);
            for (index, part) in parts.iter().enumerate() {
                before.col_as_slice_mut(index)[..count].copy_from_slice(&part[first..][..count]);
            }
            matmul(&mut after, Accum::Replace, &before, multiples.transpose(), 1.0, Par::Seq);
            for (index, part) in parts.iter_mut().enumerate() {
                part[first..][..count].copy_from_slice(&after.col_as_slice(index)[..count]);
            }
        }
    }
}
