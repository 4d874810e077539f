//! The paper's sampler: a random walk in one parameter at a time, and a Gibbs step for those in which the
//! log-likelihood is quadratic.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::chain::Walker;
use crate::inference::Mode;
use crate::inference::linear::Truncated;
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
        let (laplace, sds) = (&mode.laplace, mode.laplace.sds());
        let width = |index: usize| {
            let mut moved = laplace.centre.clone();
            moved[index] += sds[index];
            sds[index] / laplace.squared_distance(&moved).sqrt()
        };
        let widths = (0..sds.len())
            .map(|index| Some(width(index)).filter(|width| width.is_normal()).unwrap_or(sds[index]))
            .collect();
        let nodes = space.density.coordinates().iter().enumerate().map(|(index, coordinate)| {
            let node =
                |side: f64| space.transforms[index].constrain(mode.laplace.centre[index] + side * sds[index].min(1.0));
            coordinate.linear.then(|| [-1.0, 0.0, 1.0].map(node))
        });
        Self { widths, nodes: nodes.collect() }
    }

    pub fn step(&self, walker: &mut Walker) {
        for (index, (width, nodes)) in self.widths.iter().zip(&self.nodes).enumerate() {
            let nodes = nodes.filter(|_| !walker.chain.random.random_bool(WALK_SHARE));
            if nodes.and_then(|nodes| gibbs(walker, index, nodes)).is_none() {
                let mut unconstrained = walker.chain.position.unconstrained.clone();
                unconstrained[index] += 2.4 * width * walker.stride(index) * walker.normal();
                let accepted = walker.consider(unconstrained, 0.0);
                walker.adapt(index, f64::from(accepted), 0.44);
            }
        }
    }
}

/// Draws from the truncated Gaussian whose logarithm meets the conditional's at the nodes. That is the conditional
/// itself under a normal, half-normal, exponential or uniform prior, and the usual test corrects it under any other.
///
/// `None` if there is no such Gaussian, which never depends on the parameter's own value.
fn gibbs(walker: &mut Walker, index: usize, nodes: [f64; 3]) -> Option<()> {
    let density = walker.surveyor.space.density;
    let mut point = walker.chain.position.point.clone();
    let current = point[index];
    let levels = nodes.map(|node| {
        point[index] = node;
        walker.surveyor.evaluator.log_likelihood(&point).unwrap_or(f64::NAN) + density.log_prior_of(index, &point)
    });
    let slopes = [0, 1].map(|side| (levels[side + 1] - levels[side]) / (nodes[side + 1] - nodes[side]));
    let variance = (nodes[2] - nodes[0]) / (2.0 * (slopes[0] - slopes[1]));
    let mean = (nodes[0] + nodes[1]) / 2.0 + slopes[0] * variance;
    let sd = Some(variance.sqrt()).filter(|sd| sd.is_normal() && mean.is_finite())?;

    let coordinate = &density.coordinates()[index];
    let score = |value: f64| (value - mean) / sd;
    let law = Truncated::new(score(coordinate.lower), score(coordinate.upper));
    let value = mean + sd * law.value(walker.normal());

    let transform = walker.surveyor.space.transforms[index];
    let mut unconstrained = walker.chain.position.unconstrained.clone();
    let log_proposal =
        |value: f64, unconstrained: f64| law.log_density(score(value)) + transform.log_slope(unconstrained);
    let back = log_proposal(current, unconstrained[index]);
    unconstrained[index] = transform.unconstrain(value);
    let there = log_proposal(value, unconstrained[index]);
    walker.consider(unconstrained, back - there);
    Some(())
}
