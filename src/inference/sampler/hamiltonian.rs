//! The kernel for many parameters: the No-U-Turn sampler of nuts-rs, in coordinates that warm-up whitens.
//!
//! nuts-rs cannot save its state, so each transition gets a new chain of it, seeded from ours. The metric and the step
//! size are kept here, and a resumed run is exact.
//!
//! Among many cheap parameters, trajectories leave a few costly ones alone, and so need no new factorisation. Those
//! have moves of their own, along which the others shift as they do on average.

use std::cell::RefCell;
use std::collections::HashMap;

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Col, ColRef, Mat, MatRef, Par, Side};
use nuts_rs::rand::Rng;
use nuts_rs::{
    Chain as _, CpuLogpFunc, CpuMath, CpuMathError, FlowNutsSettings, HasDims, KineticEnergyKind, LogpError, Settings,
    StepSizeAdaptMethod,
};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::chain::{Position, Random, Surveyor, Walker};
use crate::diagnostic::Cause;
use crate::inference::mode::{Laplace, Mode};
use crate::inference::{Cost, Pooling, Space, Wanted, mean};

const AIMED_ACCEPTANCE: f64 = 0.85;
const HIGHEST_AIM: f64 = 0.98;
const DEEPEST: u64 = 9;

/// The gradients that a transition typically takes.
const TYPICAL_STEPS: f64 = 15.0;

/// The most costly parameters that trajectories leave alone, and the fewest others for which they do.
const MOST_HELD: usize = 8;
const FEWEST_FOLLOWED: usize = 16;

/// Their moves then set the pace, so trajectories between them stay short, and their steps do not shrink as far.
const DEEPEST_BETWEEN_MOVES: u32 = 6;
const HIGHEST_AIM_BETWEEN_MOVES: f64 = 0.92;

/// By what factor their correlations with the others must exceed what chance gives.
const CHANCE_MARGIN: f64 = 1.3;

/// How much wider than the metric's Gaussian their proposals are.
const WIDENING: f64 = 1.2;

/// A chain's strides, after the step size and the share of rejections.
const WALK: usize = 2;
const RENEWAL: usize = 3;

/// Modes with less of the mass than this are not jumped to.
const LEAST_SHARE: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Hamiltonian {
    /// The most massive first.
    modes: Vec<Laplace>,
    /// Gives the coordinates in which the frame lies.
    #[serde(default)]
    pooling: Pooling,
    /// The parameters that trajectories leave alone, and the middle of their posterior.
    #[serde(default)]
    held: Vec<usize>,
    #[serde(default)]
    held_centre: Vec<f64>,
    /// A root of the covariance that the metric assumes. Only its first columns move those parameters.
    #[serde(with = "crate::inference::stored")]
    frame: Mat<f64>,
}

impl Hamiltonian {
    pub fn new(space: &Space, modes: &[Mode]) -> Self {
        let weighty = modes.iter().zip(Mode::shares(modes)).filter(|(_, share)| *share > LEAST_SHARE);
        let mut kernel = Self {
            modes: weighty.map(|(mode, _)| mode.laplace.clone()).collect(),
            pooling: Pooling::at(space, &modes[0]),
            held: worth_holding(space),
            held_centre: Vec::new(),
            frame: Mat::zeros(space.dimension(), space.dimension()),
        };
        let (order, Laplace { centre, root }) = kernel.at_mode(space, &modes[0].laplace);
        kernel.held_centre = centre[..kernel.held.len()].to_vec();
        kernel.set_frame(&order, &root);
        kernel
    }

    /// The parameters with the held ones first, and a mode's Gaussian for their standardised coordinates in that order.
    fn at_mode(&self, space: &Space, mode: &Laplace) -> (Vec<usize>, Laplace) {
        let followed = (0..space.dimension()).filter(|index| !self.held.contains(index));
        let order: Vec<usize> = self.held.iter().copied().chain(followed).collect();
        let gaussian = self.pooling.standardised_gaussian(space, mode);
        let ordered = if self.held.is_empty() { gaussian } else { gaussian.select(&order) };
        (order, ordered)
    }

    fn set_frame(&mut self, order: &[usize], root: &Mat<f64>) {
        order.iter().zip(root.row_iter()).for_each(|(&parameter, row)| self.frame.row_mut(parameter).copy_from(row));
    }

    /// The counted time of a step.
    pub fn seconds(&self, cost: Cost) -> f64 {
        match self.held.len() {
            0 => TYPICAL_STEPS * cost.gradient,
            held => f64::from(1 << DEEPEST_BETWEEN_MOVES) * cost.cheap_gradient() + (held + 1) as f64 * cost.value,
        }
    }

    /// Corrects the covariance at the mode by that within the chains, as far as so many independent draws can.
    pub fn adapt(&mut self, space: &Space, chains: &[Vec<Vec<f64>>], effective_size: f64) {
        let ((order, first), size) = (self.at_mode(space, &self.modes[0]), self.frame.nrows());
        let whiten = |visit: &Vec<f64>| {
            let standardised = self.pooling.standardised(space, visit);
            first.whiten(&Vec::from_iter(order.iter().map(|&parameter| standardised[parameter])))
        };
        let (mut products, mut count) = (Mat::<f64>::zeros(size, size), 0.0);
        for visits in chains.iter().filter(|visits| visits.len() > 1) {
            let whitened: Vec<Col<f64>> = visits.iter().map(whiten).collect();
            let mean = whitened.iter().fold(Col::zeros(size), |sum, one| sum + one) / visits.len() as f64;
            let centred = Mat::from_fn(size, visits.len(), |row, column| whitened[column][row] - mean[row]);
            (products, count) = (products + &centred * centred.transpose(), count + visits.len() as f64 - 1.0);
        }
        let effective_size = effective_size.min(count);
        let (of_variances, of_covariances) =
            (effective_size / (effective_size + 3.0), effective_size / (effective_size + 2.0 * size as f64));
        // Chance correlations would make the moves of a held parameter shake all the others, so only their excess counts.
        let excess = |held: usize| {
            let square =
                |other: usize| products[(other, held)].powi(2) / (products[(other, other)] * products[(held, held)]);
            (1.0 - CHANCE_MARGIN * size as f64 / effective_size / (self.held.len()..size).map(square).sum::<f64>())
                .max(0.0)
        };
        let trust = Vec::from_iter((0..size).map(|index| if index < self.held.len() { excess(index) } else { 1.0 }));
        let shrunk = |row: usize, column: usize| {
            let observed = products[(row, column)] / count;
            if row == column {
                of_variances * observed + (1.0 - of_variances) * observed.clamp(1e-2, 1.0)
            } else {
                trust[row] * trust[column] * of_covariances.min(of_variances) * observed
            }
        };
        let frame = Mat::from_fn(size, size, shrunk).llt(Side::Lower).ok().map(|factor| &first.root * factor.L());
        if let Some(frame) = frame.filter(|frame| frame.is_all_finite()) {
            let middle =
                |&parameter: &usize| mean(&Vec::from_iter(chains.iter().flatten().map(|visit| visit[parameter])));
            self.held_centre = self.held.iter().map(middle).collect();
            self.set_frame(&order, &frame);
        }
    }

    pub fn step(&self, walker: &mut Walker) {
        self.follow_trajectory(walker);
        if !self.held.is_empty() {
            self.move_held(walker, WALK);
            self.held.iter().for_each(|_| self.move_held(walker, RENEWAL));
        }
        if self.modes.len() > 1 {
            self.jump(walker);
        }
        redraw_linear(walker);
    }

    /// A random walk in the scores of the held parameters, or a partial renewal that keeps a Gaussian for them.
    fn move_held(&self, walker: &mut Walker, kind: usize) {
        let (space, count, start) = (walker.surveyor.space, self.held.len(), &walker.chain.position);
        let (from, log_volume) =
            (self.pooling.standardised(space, &start.unconstrained), self.pooling.log_volume(space, &start.point));
        let mut scores = Col::from_fn(count, |index| from[self.held[index]] - self.held_centre[index]);
        let root = Mat::from_fn(count, count, |row, column| self.frame[(self.held[row], column)]);
        solve_lower_triangular_in_place(root.as_ref(), scores.as_mat_mut(), Par::Seq);
        let (noise, stride) = (Col::from_fn(count, |_| walker.normal()), walker.stride(kind));
        let (moved, log_odds) = if kind == WALK {
            (&scores + 2.0 * stride / (count as f64).sqrt() * noise, 0.0)
        } else {
            let share = stride.min(1.0);
            let moved = (1.0 - share * share).sqrt() * &scores + share * WIDENING * noise;
            let log_odds = 0.5 * (moved.squared_norm_l2() - scores.squared_norm_l2()) / (WIDENING * WIDENING);
            (moved, log_odds)
        };
        let to = ColRef::from_slice(&from) + self.frame.get(.., ..count) * (moved - scores);
        let to = self.pooling.unconstrained(space, to.iter().copied().collect());
        let log_odds = log_odds + self.pooling.log_volume(space, &space.constrain(&to)) - log_volume;
        let accepted = walker.consider(to, log_odds);
        // The evaluator keeps its work for two settings, and the chain's own must stay among them.
        _ = walker.surveyor.evaluator.log_likelihood(&walker.chain.position.point);
        walker.adapt(kind, f64::from(accepted), 0.3);
        walker.limit_stride(RENEWAL);
    }

    fn follow_trajectory(&self, walker: &mut Walker) {
        let frame = self.frame.get(.., self.held.len()..);
        let size = frame.ncols();
        let step = (0.9 + 0.2 * walker.chain.random.random::<f64>()) * walker.stride(0) * (size as f64).powf(-0.25);
        // The default trajectories bend around the origin. Ours is the start, so they would not be reversible.
        let trajectory_kind = KineticEnergyKind::Euclidean;
        let (wanted, maxdepth, highest_aim) = match self.held.is_empty() {
            true => (Wanted::All, DEEPEST, HIGHEST_AIM),
            false => (Wanted::Cheap, DEEPEST_BETWEEN_MOVES.into(), HIGHEST_AIM_BETWEEN_MOVES),
        };
        let mut settings = FlowNutsSettings { num_tune: 0, maxdepth, trajectory_kind, ..Default::default() };
        settings.adapt_options.step_size_settings.adapt_options.method = StepSizeAdaptMethod::Fixed(step);
        settings.adapt_options.step_size_settings.jitter = None;

        let (mut random, start) = (Random::from_rng(&mut walker.chain.random), walker.chain.position.clone());
        let origin = self.pooling.standardised(walker.surveyor.space, &start.unconstrained);
        let log = RefCell::new(Log { visited: vec![(vec![0.0; size], start)], refusal: None });
        let trajectory =
            Trajectory { pooling: &self.pooling, origin, frame, wanted, surveyor: &mut walker.surveyor, log: &log };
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
        let aim = 1.0 - ((1.0 - AIMED_ACCEPTANCE) * walker.stride(1)).max(1.0 - highest_aim);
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

/// The costly parameters, if trajectories are far quicker without them.
fn worth_holding(space: &Space) -> Vec<usize> {
    let (density, cost) = (space.density, space.density.cost());
    let costly = Vec::from_iter((0..space.dimension()).filter(|&index| density.coordinates()[index].costly));
    let pays = costly.len() <= MOST_HELD
        && space.dimension() - costly.len() >= FEWEST_FOLLOWED
        && cost.gradient > 4.0 * cost.cheap_gradient()
        && !costly.iter().any(|parameter| density.dependents().contains(parameter));
    if pays { costly } else { Vec::new() }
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
    pooling: &'a Pooling,
    /// The start, in standardised coordinates.
    origin: Vec<f64>,
    frame: MatRef<'a, f64>,
    wanted: Wanted,
    surveyor: &'a mut Surveyor<'s, 'd>,
    log: &'a RefCell<Log>,
}

impl Trajectory<'_, '_, '_> {
    fn gradient(&mut self, position: &Position) -> Result<Vec<f64>, Option<Cause>> {
        let space = self.surveyor.space;
        let of_likelihood = self
            .surveyor
            .evaluator
            .gradient(&position.point, Mat::new().as_ref(), self.wanted)
            .map_err(|rejection| rejection.cause)?;
        let slopes = of_likelihood
            .iter()
            .zip(space.density.log_prior_gradient(&position.point, &[]))
            .map(|(one, other)| one + other);
        let by_coordinate = space.transforms.iter().zip(&position.unconstrained).zip(slopes);
        let mut gradient: Vec<f64> = by_coordinate
            .map(|((transform, &x), slope)| slope * transform.slope(x) + transform.log_slope_derivative(x))
            .collect();
        self.pooling.standardise_gradient(space, &position.unconstrained, &position.point, &mut gradient);
        Ok(gradient)
    }

    /// Its index in the log.
    fn visit(&mut self, offset: &[f64], log: &mut Log) -> Result<usize, Option<Cause>> {
        let start = &mut log.visited[0].1;
        if offset.iter().all(|&value| value == 0.0) {
            start.gradient = Some(start.gradient.take().map_or_else(|| self.gradient(start), Ok)?);
            return Ok(0);
        }
        let standardised = ColRef::from_slice(&self.origin) + self.frame * ColRef::from_slice(offset);
        let unconstrained = self.pooling.unconstrained(self.surveyor.space, standardised.iter().copied().collect());
        let mut position = self.surveyor.locate(unconstrained, Vec::new(), &start.point)?;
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
        self.frame.ncols()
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
        let log_density = position.log_density + self.pooling.log_volume(self.surveyor.space, &position.point);
        if whitened.is_all_finite() { Ok(log_density) } else { Err(NoDensity) }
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
