//! Work that is repeated over the posterior, on as many draws as its cost allows.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::thinning::balanced;
use crate::diagnostic::Result;
use crate::inference::Draws;
use crate::law::{Gaussian, Likelihood};

/// What a solve with kept factors costs, as a share of an evaluation.
pub(super) const SOLVE: f64 = 0.2;
/// About how many numbers the results that wait to be gathered may hold.
const MOST_WAITING: usize = 4_000_000;

pub(super) type Random = Xoshiro256PlusPlus;

/// A fitted model, as far as prediction needs it.
pub(crate) struct Posterior<'a> {
    pub likelihood: &'a Likelihood,
    /// The draws of all chains, or the one estimate of a MAP fit.
    pub draws: Vec<Vec<f64>>,
    pub seed: u64,
}

/// How many draws a task may use. The count depends on counted operations, never on the clock.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// Of one core.
    pub seconds: f64,
    pub fewest: usize,
    pub most: usize,
}

impl Budget {
    /// `count` draws if that is given, whatever they cost.
    pub fn unless(self, count: Option<usize>) -> Self {
        count.map_or(self, |count| Self { fewest: count, most: count, ..self })
    }

    pub(super) fn count(self, seconds_each: f64) -> usize {
        ((self.seconds / seconds_each) as usize).min(self.most).max(self.fewest).max(1)
    }
}

impl<'a> Posterior<'a> {
    pub fn new(likelihood: &'a Likelihood, draws: &Draws, seed: u64) -> Self {
        Self { likelihood, draws: draws.points().collect(), seed }
    }

    /// Whether there is only an estimate, which says nothing of the parameters' uncertainty.
    pub fn is_point(&self) -> bool {
        self.draws.len() == 1
    }

    pub(super) fn cell_count(&self) -> usize {
        self.likelihood.dynamics().domain.cell_count()
    }

    /// The rough time of so many evaluations.
    pub(super) fn seconds(&self, evaluations: f64) -> f64 {
        self.likelihood.route().seconds * evaluations
    }

    /// An independent generator for each `task` and `index`.
    pub(super) fn random(&self, task: u32, index: usize) -> Random {
        let base = self.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Random::seed_from_u64(base ^ (u64::from(task) << 48) ^ index as u64)
    }

    /// At most `count` draws that stand for all.
    pub(super) fn points(&self, count: usize) -> Vec<Vec<f64>> {
        balanced(&self.draws, count, &mut self.random(0, 0))
    }

    /// Does `work` at each point on all threads, and gives the results to `gather` in the points' order.
    pub(super) fn visit<T: Send>(
        &self,
        points: &[Vec<f64>],
        work: impl Fn(&Gaussian, &[f64], &mut Random) -> Result<T> + Sync,
        mut gather: impl FnMut(T),
    ) -> Result<()> {
        let cells = self.cell_count() * self.likelihood.dynamics().repeat_count();
        let batch = (MOST_WAITING / (8 * cells)).clamp(2, 64);
        for (number, points) in points.chunks(batch).enumerate() {
            let results = points.par_iter().enumerate().map(|(index, point)| {
                work(&self.likelihood.at(point)?, point, &mut self.random(1, number * batch + index))
            });
            for result in results.collect::<Vec<_>>() {
                gather(result?);
            }
        }
        Ok(())
    }
}

/// The running mean and variance of each entry of a vector.
#[derive(Default)]
pub(super) struct Moments {
    count: f64,
    pub mean: Vec<f64>,
    squares: Vec<f64>,
}

impl Moments {
    pub fn add(&mut self, values: &[f64]) {
        self.count += 1.0;
        self.mean.resize(values.len(), 0.0);
        self.squares.resize(values.len(), 0.0);
        for ((mean, squares), value) in self.mean.iter_mut().zip(&mut self.squares).zip(values) {
            let step = value - *mean;
            *mean += step / self.count;
            *squares += step * (value - *mean);
        }
    }

    /// Balanced draws already have the posterior's spread about their mean, so there is no `count - 1`.
    pub fn variances(&self) -> impl Iterator<Item = f64> {
        self.squares.iter().map(|squares| squares / self.count)
    }
}
