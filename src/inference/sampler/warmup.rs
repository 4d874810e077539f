//! Warm-up in stages of growing length, after each of which the kernel is fitted to where the chains have been.

use super::chain::Chain;
use super::effort::Effort;
use super::hamiltonian::Hamiltonian;
use super::mixture::Visit;
use super::{Kernel, Phase, Sampler};
use crate::inference::diagnostics::{mean_effective_size, median};
use crate::inference::space::Space;

/// The most positions that one stage of warm-up records, in all chains together.
const MOST_RECORDED: usize = 6000;

/// With fewer parameters outside the linear block, Hamiltonian trajectories are not tried.
const FEWEST_HAMILTONIAN: usize = 8;

impl Sampler {
    /// Begins a stage of warm-up, or sampling if the warm-up that was asked for is over.
    pub(super) fn begin_stage(&mut self, steps: usize, autocorrelation_time: f64) {
        let steps = match self.plan.warmup.map(|all| all.saturating_sub(self.warmed)) {
            Some(0) => return self.begin_sampling(autocorrelation_time),
            Some(left) if left < 2 * steps => left,
            _ => steps,
        };
        self.begin(Phase::WarmUp, steps, (steps * self.chains.len()).div_ceil(MOST_RECORDED).min(steps));
    }

    pub(super) fn end_stage(&mut self, space: &Space) {
        (self.warmed, self.stages) = (self.warmed + self.steps, self.stages + 1);
        let autocorrelation_time = self.learn(space);
        let least_stages = if matches!(self.kernel, Kernel::Hamiltonian(_)) { 3 } else { 2 };
        if self.turn_hamiltonian(space, autocorrelation_time) {
            self.begin_stage(self.effort.first_stage(), 1.0);
        } else if self.plan.warmup.is_none()
            && self.stages >= least_stages
            && self.effort.has_warmed_up(self.warmed, autocorrelation_time)
        {
            self.begin_sampling(autocorrelation_time);
        } else {
            self.begin_stage(self.steps + self.steps * 3 / 4, autocorrelation_time);
        }
    }

    /// Changes the kernel, if independent proposals have had their chance and trajectories would be quicker.
    fn turn_hamiltonian(&mut self, space: &Space, autocorrelation_time: f64) -> bool {
        let kernel = Kernel::Hamiltonian(Hamiltonian::new(space, &self.modes));
        let ((seconds, _), (rival, _)) = (self.kernel.work(space), kernel.work(space));
        let has_room = self.plan.warmup.is_none_or(|all| all >= self.warmed + 3 * self.effort.first_stage());
        let is_due =
            matches!(self.kernel, Kernel::Blended(_)) && space.nonlinear.len() >= FEWEST_HAMILTONIAN && self.stages > 3;
        if !(is_due && has_room && autocorrelation_time > 20.0 && autocorrelation_time * seconds > 2.0 * rival) {
            return false;
        }
        let mut chains = self.chains.clone();
        if !chains.iter_mut().all(|chain| chain.start_afresh(space)) {
            return false;
        }
        self.effort = Effort::new(rival, 1, self.plan.chains, self.plan.goal);
        (self.kernel, self.chains, self.stages, self.earlier) = (kernel, chains, 0, Default::default());
        true
    }

    /// Fits the kernel to the records of this stage and the last. Returns the steps for one independent draw.
    fn learn(&mut self, space: &Space) -> f64 {
        let (width, chains) = (self.width(), self.chains.len());
        let unconstrained =
            |chain: &Chain| chain.record.chunks_exact(width).map(|row| space.unconstrain(row)).collect();
        let visited: Vec<Vec<Vec<f64>>> = self.chains.iter().map(unconstrained).collect();
        let declared = self.columns();
        let size = |index: usize| {
            let unconstrained: Vec<f64> = visited.iter().flatten().map(|row| row[index]).collect();
            let is_linear = space.linear().contains(&index);
            mean_effective_size(if is_linear { &declared[index] } else { &unconstrained }, chains).unwrap_or(1.0)
        };
        let sizes: Vec<f64> = (0..space.dimension()).map(size).collect();
        let autocorrelation_time = (self.steps * chains) as f64 / sizes.iter().copied().fold(f64::INFINITY, f64::min);
        match &mut self.kernel {
            Kernel::Hamiltonian(kernel) => kernel.adapt(space, &visited, median(&sizes)),
            Kernel::Blended(kernel) if !space.nonlinear.is_empty() => {
                let levels =
                    self.chains.iter().flat_map(|chain| chain.record.chunks_exact(width)).map(|row| row[width - 1]);
                let rows = visited.iter().flatten().zip(levels);
                let records: Vec<f64> = rows
                    .flat_map(|(row, level)| space.nonlinear.iter().map(|&index| row[index]).chain([level]))
                    .collect();
                let (count, effective_size) = (
                    space.nonlinear.len(),
                    median(&space.nonlinear.iter().map(|&index| sizes[index]).collect::<Vec<_>>()),
                );
                let rows: Vec<&[f64]> =
                    records.chunks_exact(count + 1).chain(self.earlier.0.chunks_exact(count + 1)).collect();
                let visits = rows.chunk_by(|one, other| one[..count] == other[..count]).map(|stay| Visit {
                    unconstrained: &stay[0][..count],
                    log_density: stay[0][count],
                    stay: stay.len() as f64,
                });
                // Effective sizes are those of means, and understate what slow chains tell of the shape.
                kernel.adapt(
                    &visits.collect::<Vec<_>>(),
                    1.5 * (effective_size + self.earlier.1),
                    autocorrelation_time,
                    self.stages > 1,
                );
                self.earlier = (records, effective_size);
            }
            _ => {}
        }
        autocorrelation_time
    }

    /// Learns from the draws. Returns the steps for one independent draw.
    pub(super) fn count_as_warmup(&mut self, space: &Space) -> f64 {
        let width = self.width();
        let stride = (self.steps / self.thinning * self.chains.len()).div_ceil(MOST_RECORDED);
        for chain in &mut self.chains {
            chain.record = chain.record.chunks_exact(width).step_by(stride).flatten().copied().collect();
        }
        self.warmed += self.steps;
        self.learn(space)
    }
}
