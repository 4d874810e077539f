//! The paper's sampler: a random walk in one parameter at a time, and a Gibbs step for those in which the
//! log-likelihood is quadratic.

use std::f64::consts::SQRT_2;

use rand::RngExt;
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;

use super::chain::Walker;
use crate::inference::Mode;
use crate::inference::diagnostics::normal_quantile;
use crate::inference::matrix::{Cholesky, diagonal};
use crate::inference::space::Space;

/// The share of Gibbs steps left to the random walk, which reaches into a prior's heavy tails.
const WALK_SHARE: f64 = 0.05;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Metropolis {
    /// Each parameter's standard deviation at the mode, given the others.
    widths: Vec<f64>,
    /// For each linear parameter, the three values that its conditional is read from.
    nodes: Vec<Option<[f64; 3]>>,
}

impl Metropolis {
    pub fn new(space: &Space, mode: &Mode) -> Self {
        let (factor, sds) = (Cholesky::of_covariance(&mode.covariance), mode.sds());
        let units = diagonal(space.dimension(), |_| 1.0);
        let widths = units.iter().enumerate().map(|(index, unit)| factor.solve(unit)[index].sqrt().recip()).collect();
        let nodes = space.density.coordinates().iter().enumerate().map(|(index, coordinate)| {
            let node = |side: f64| space.transforms[index].value(mode.place[index] + side * sds[index].min(1.0));
            coordinate.linear.then(|| [-1.0, 0.0, 1.0].map(node))
        });
        Self { widths, nodes: nodes.collect() }
    }

    pub fn step(&self, walker: &mut Walker) {
        for (index, (width, nodes)) in self.widths.iter().zip(&self.nodes).enumerate() {
            let nodes = nodes.filter(|_| !walker.chain.random.random_bool(WALK_SHARE));
            if nodes.and_then(|nodes| gibbs(walker, index, nodes)).is_none() {
                let mut place = walker.chain.position.place.clone();
                place[index] += 2.4 * width * walker.stride(index) * walker.normal();
                let accepted = walker.consider(place, 0.0);
                walker.adapt(index, accepted, 0.44);
            }
        }
    }
}

/// Draws from the truncated Gaussian whose logarithm meets the conditional's at the nodes. That is the conditional
/// itself under a normal, half-normal, exponential or uniform prior, and the usual test corrects it under any other.
///
/// `None` if there is no such Gaussian, which never depends on the parameter's own value.
fn gibbs(walker: &mut Walker, index: usize, nodes: [f64; 3]) -> Option<()> {
    let density = walker.space.density;
    let mut point = walker.chain.position.point.clone();
    let current = point[index];
    let heights = nodes.map(|node| {
        point[index] = node;
        walker.evaluator.log_likelihood(&point).unwrap_or(f64::NAN) + density.log_prior(index, node)
    });
    let slopes = [0, 1].map(|side| (heights[side + 1] - heights[side]) / (nodes[side + 1] - nodes[side]));
    let variance = (nodes[2] - nodes[0]) / (2.0 * (slopes[0] - slopes[1]));
    let mean = (nodes[0] + nodes[1]) / 2.0 + slopes[0] * variance;
    let sd = Some(variance.sqrt()).filter(|sd| sd.is_normal() && mean.is_finite())?;

    let coordinate = &density.coordinates()[index];
    let score = |value: f64| (value - mean) / sd;
    // Probabilities keep their digits in the lower tail only.
    let side = if score(coordinate.lower) > 0.0 { -1.0 } else { 1.0 };
    let [from, to] = [coordinate.lower, coordinate.upper].map(|bound| erfc(-side * score(bound) / SQRT_2) / 2.0);
    if (to - from).abs() <= 1e-9 * from.max(to) + 1e-290 {
        return None;
    }
    let value = mean + side * sd * normal_quantile(from + (to - from) * walker.chain.random.random::<f64>());

    let transform = walker.space.transforms[index];
    let mut place = walker.chain.position.place.clone();
    let log_proposal = |value: f64, place: f64| -score(value).powi(2) / 2.0 + transform.log_slope(place);
    let back = log_proposal(current, place[index]);
    place[index] = transform.place(value);
    let there = log_proposal(value, place[index]);
    walker.consider(place, back - there);
    Some(())
}
