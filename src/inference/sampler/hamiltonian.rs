//! The kernel for many parameters: the No-U-Turn sampler of nuts-rs, in coordinates that warm-up whitens.
//!
//! nuts-rs cannot save its state, so each transition gets a new chain of it, seeded from ours. The metric and the step
//! size are kept here, and a resumed run is exact.

use std::cell::RefCell;
use std::collections::HashMap;

use faer::{Col, ColRef, Mat, Side};
use nuts_rs::rand::Rng;
use nuts_rs::{
    Chain as _, CpuLogpFunc, CpuMath, CpuMathError, FlowNutsSettings, HasDims, KineticEnergyKind, LogpError, Settings,
    StepSizeAdaptMethod,
};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::chain::{Position, Random, Surveyor, Walker};
use crate::diagnostic::Cause;
use crate::inference::Wanted;
use crate::inference::mode::{Laplace, Mode};

const AIMED_ACCEPTANCE: f64 = 0.85;
const HIGHEST_AIM: f64 = 0.98;
const DEEPEST: u64 = 9;

/// The gradients that a transition typically takes.
pub(super) const TYPICAL_STEPS: f64 = 15.0;

/// Modes with less of the mass than this are not jumped to.
const LEAST_SHARE: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Hamiltonian {
    /// The most massive first.
    modes: Vec<Laplace>,
    /// A root of the covariance that the metric assumes.
    #[serde(with = "crate::inference::stored")]
    frame: Mat<f64>,
}

impl Hamiltonian {
    pub fn new(modes: &[Mode]) -> Self {
        let weighty = modes.iter().zip(Mode::shares(modes)).filter(|(_, share)| *share > LEAST_SHARE);
        Self { modes: weighty.map(|(mode, _)| mode.laplace.clone()).collect(), frame: modes[0].laplace.root.clone() }
    }

    /// Corrects the covariance at the mode by that within the chains, as far as so many independent draws can.
    pub fn adapt(&mut self, chains: &[Vec<Vec<f64>>], effective_size: f64) {
        let (first, size) = (&self.modes[0], self.frame.nrows());
        let (mut products, mut count) = (Mat::<f64>::zeros(size, size), 0.0);
        for visits in chains.iter().filter(|visits| visits.len() > 1) {
            let whitened: Vec<Col<f64>> = visits.iter().map(|visit| first.whiten(visit)).collect();
            let mean = whitened.iter().fold(Col::zeros(size), |sum, one| sum + one) / visits.len() as f64;
            let centred = Mat::from_fn(size, visits.len(), |row, column| whitened[column][row] - mean[row]);
            (products, count) = (products + &centred * centred.transpose(), count + visits.len() as f64 - 1.0);
        }
        let effective_size = effective_size.min(count);
        let (of_variances, of_covariances) =
            (effective_size / (effective_size + 3.0), effective_size / (effective_size + 2.0 * size as f64));
        let shrunk = |row: usize, column: usize| {
            let observed = products[(row, column)] / count;
            if row == column {
                of_variances * observed + (1.0 - of_variances) * observed.clamp(1e-2, 1.0)
            } else {
                of_covariances.min(of_variances) * observed
            }
        };
        if let Ok(factor) = Mat::from_fn(size, size, shrunk).llt(Side::Lower) {
            self.frame =
                Some(&first.root * factor.L()).filter(|frame| frame.is_all_finite()).unwrap_or(self.frame.clone());
        }
    }

    pub fn step(&self, walker: &mut Walker) {
        self.follow_trajectory(walker);
        if self.modes.len() > 1 {
            self.jump(walker);
        }
        redraw_linear(walker);
    }

    fn follow_trajectory(&self, walker: &mut Walker) {
        let size = self.frame.nrows();
        let step = (0.9 + 0.2 * walker.chain.random.random::<f64>()) * walker.stride(0) * (size as f64).powf(-0.25);
        // The default trajectories bend around the origin. Ours is the start, so they would not be reversible.
        let trajectory_kind = KineticEnergyKind::Euclidean;
        let mut settings = FlowNutsSettings { num_tune: 0, maxdepth: DEEPEST, trajectory_kind, ..Default::default() };
        settings.adapt_options.step_size_settings.adapt_options.method = StepSizeAdaptMethod::Fixed(step);
        settings.adapt_options.step_size_settings.jitter = None;

        let (mut random, start) = (Random::from_rng(&mut walker.chain.random), walker.chain.position.clone());
        let log = RefCell::new(Log { visited: vec![(vec![0.0; size], start)], refusal: None });
        let trajectory = Trajectory { frame: &self.frame, surveyor: &mut walker.surveyor, log: &log };
        let transition = || {
            let mut chain = settings.new_chain(0, CpuMath::new(trajectory), &mut random).ok()?;
            chain.set_position(&vec![0.0; size]).ok()?;
            let (offset, _, statistics, progress) = chain.expanded_draw().ok()?;
            Some((offset, statistics.adapt.step_size.mean_tree_accept, progress.diverging))
        };
        let (outcome, Log { visited, refusal }) = (transition(), log.into_inner());
        walker.chain.tally.proposed += 1;
        let Some((offset, acceptance, diverged)) = outcome else { return };
        if let Some((index, (_, position))) =
            visited.into_iter().enumerate().find(|(_, known)| known.0[..] == offset[..])
        {
            walker.chain.tally.accepted += u64::from(index > 0);
            walker.move_to(position);
            walker.look_for_guess();
        }
        walker.count(refusal);
        walker.chain.tally.divergences += u64::from(diverged && refusal.is_none());
        if diverged && refusal.is_none() {
            // The second stride is the share of the usual rejections to allow. Each divergence in warm-up lowers it.
            walker.adapt(1, 0.0, 0.4);
        }
        let aim = 1.0 - ((1.0 - AIMED_ACCEPTANCE) * walker.stride(1)).max(1.0 - HIGHEST_AIM);
        walker.adapt(0, if acceptance.is_finite() { acceptance } else { 0.0 }, aim);
    }

    /// Proposes the point that has the same scores under another mode. No trajectory leads from one to the other.
    fn jump(&self, walker: &mut Walker) {
        let nearest = |unconstrained: &[f64]| {
            let distances = self.modes.iter().map(|mode| mode.squared_distance(unconstrained));
            distances.enumerate().min_by(|one, other| one.1.total_cmp(&other.1)).map_or(0, |(index, _)| index)
        };
        let from = nearest(&walker.chain.position.unconstrained);
        let to = (from + walker.chain.random.random_range(1..self.modes.len())) % self.modes.len();
        let unconstrained =
            self.modes[to].colour(self.modes[from].whiten(&walker.chain.position.unconstrained).as_ref());
        if nearest(&unconstrained) == to {
            walker.consider(unconstrained, self.modes[to].log_volume() - self.modes[from].log_volume());
        }
    }
}

/// Proposes the linear block from its conditional law.
fn redraw_linear(walker: &mut Walker) -> Option<()> {
    let (space, Position { point, mut unconstrained, .. }) = (walker.surveyor.space, walker.chain.position.clone());
    space.linear().first()?;
    let conditional = walker.surveyor.conditional(&point).ok()?;
    let (values, there) =
        conditional.values(space, &space.linear().iter().map(|_| walker.normal()).collect::<Vec<_>>());
    let back = conditional.log_proposal(space, walker.surveyor.linear_values(&point).as_ref())
        + space.log_jacobian(&unconstrained);
    for (&parameter, &value) in space.linear().iter().zip(values.iter()) {
        unconstrained[parameter] = space.transforms[parameter].unconstrain(value);
    }
    let log_odds = back - there - space.log_jacobian(&unconstrained);
    walker.consider(unconstrained, log_odds);
    Some(())
}

struct Log {
    /// Each offset from the start, in whitened coordinates, with the position there.
    visited: Vec<(Vec<f64>, Position)>,
    refusal: Option<Cause>,
}

/// The density as nuts-rs sees it during one transition.
struct Trajectory<'a, 's, 'd> {
    frame: &'a Mat<f64>,
    surveyor: &'a mut Surveyor<'s, 'd>,
    log: &'a RefCell<Log>,
}

impl Trajectory<'_, '_, '_> {
    fn gradient(&mut self, position: &Position) -> Result<Vec<f64>, Option<Cause>> {
        let space = self.surveyor.space;
        let of_likelihood = self
            .surveyor
            .evaluator
            .gradient(&position.point, Mat::new().as_ref(), Wanted::All)
            .map_err(|rejection| rejection.cause)?;
        let slopes = of_likelihood
            .iter()
            .zip(space.density.log_prior_gradient(&position.point, &[]))
            .map(|(one, other)| one + other);
        let by_coordinate = space.transforms.iter().zip(&position.unconstrained).zip(slopes);
        Ok(by_coordinate
            .map(|((transform, &x), slope)| slope * transform.slope(x) + transform.log_slope_derivative(x))
            .collect())
    }

    /// Its index in the log.
    fn visit(&mut self, offset: &[f64], log: &mut Log) -> Result<usize, Option<Cause>> {
        let start = &mut log.visited[0].1;
        if offset.iter().all(|&value| value == 0.0) {
            start.gradient = Some(start.gradient.take().map_or_else(|| self.gradient(start), Ok)?);
            return Ok(0);
        }
        let unconstrained = ColRef::from_slice(&start.unconstrained) + self.frame * ColRef::from_slice(offset);
        let mut position = self.surveyor.locate(unconstrained.iter().copied().collect(), Vec::new(), &start.point)?;
        position.gradient = Some(self.gradient(&position)?);
        log.visited.push((offset.to_vec(), self.surveyor.evaluate(position)?));
        Ok(log.visited.len() - 1)
    }
}

#[derive(Debug)]
struct NoDensity;

impl std::fmt::Display for NoDensity {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("the trajectory left the values that have a density")
    }
}

impl std::error::Error for NoDensity {}

impl LogpError for NoDensity {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Trajectory<'_, '_, '_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::new()
    }
}

/// The coordinates are white already, so the flow that nuts-rs asks for is the identity.
impl CpuLogpFunc for Trajectory<'_, '_, '_> {
    type LogpError = NoDensity;
    type FlowParameters = ();
    type ExpandedVector = ();

    fn dim(&self) -> usize {
        self.frame.nrows()
    }

    fn logp(&mut self, offset: &[f64], gradient: &mut [f64]) -> Result<f64, NoDensity> {
        let log = &mut *self.log.borrow_mut();
        let index = self.visit(offset, log).map_err(|refusal| {
            log.refusal = refusal;
            NoDensity
        })?;
        let position = &log.visited[index].1;
        let whitened = self.frame.transpose() * ColRef::from_slice(position.gradient.as_ref().ok_or(NoDensity)?);
        gradient.iter_mut().zip(whitened.iter()).for_each(|(slope, &value)| *slope = value);
        if whitened.is_all_finite() { Ok(position.log_density) } else { Err(NoDensity) }
    }

    fn expand_vector<R: Rng + ?Sized>(&mut self, _: &mut R, _: &[f64]) -> Result<(), CpuMathError> {
        Ok(())
    }

    fn inv_transform_normalize(
        &mut self,
        (): &(),
        position: &[f64],
        gradient: &[f64],
        same: &mut [f64],
        same_gradient: &mut [f64],
    ) -> Result<f64, NoDensity> {
        same.copy_from_slice(position);
        same_gradient.copy_from_slice(gradient);
        Ok(0.0)
    }

    fn init_from_untransformed_position(
        &mut self,
        (): &(),
        position: &[f64],
        gradient: &mut [f64],
        same: &mut [f64],
        same_gradient: &mut [f64],
        _: Option<f64>,
    ) -> Result<(f64, f64), NoDensity> {
        Ok((
            self.logp(position, gradient)?,
            self.inv_transform_normalize(&(), position, gradient, same, same_gradient)?,
        ))
    }

    fn init_from_transformed_position(
        &mut self,
        (): &(),
        same: &mut [f64],
        same_gradient: &mut [f64],
        position: &[f64],
        gradient: &mut [f64],
        clip: Option<f64>,
    ) -> Result<(f64, f64), NoDensity> {
        self.init_from_untransformed_position(&(), position, gradient, same, same_gradient, clip)
    }

    fn init_transformation<R: Rng + ?Sized>(
        &mut self,
        _: &mut R,
        _: &[f64],
        _: &[f64],
        _: u64,
    ) -> Result<(), NoDensity> {
        Ok(())
    }

    fn new_transformation<R: Rng + ?Sized>(&mut self, _: &mut R, _: usize, _: u64) -> Result<(), NoDensity> {
        Ok(())
    }

    fn transformation_id(&self, (): &()) -> Result<i64, NoDensity> {
        Ok(0)
    }
}
