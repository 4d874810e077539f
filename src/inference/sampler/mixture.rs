//! The independence proposal: a mixture of heavy-tailed components over all modes.

use std::f64::consts::{PI, TAU};

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use super::chain::Random;
use super::transport::Transport;
use crate::inference::Mode;
use crate::inference::space::{Space, Transform, finite};
use crate::linalg::dot;

/// Scores are standard normal, except for a share that follows a wider Student's t with four degrees of freedom.
const WIDE_SCALE: f64 = 1.3;
const FIRST_WIDE_SHARE: f64 = 0.3;
const WIDE_SHARE: f64 = 0.07;

/// The weight that stays with the Gaussians at the modes, so that no mode is ever forgotten.
const ANCHOR_WEIGHT: f64 = 0.02;

/// Modes with less than this share of the mass by Laplace's approximation, or beyond this count, get no proposals.
const LEAST_SHARE: f64 = 1e-7;
pub(super) const MOST_MODES: usize = 16;

const MOST_COMPONENTS: usize = 10;

/// The independent draws that a component needs before it is fitted.
const LEAST_EFFECTIVE_SIZE: f64 = 15.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Component {
    weight: f64,
    transport: Transport,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Mixture {
    /// First the anchors, then those that are fitted.
    components: Vec<Component>,
    anchors: usize,
    wide_share: f64,
    /// The logarithms of the constant factors of the two laws of the scores.
    log_factors: [f64; 2],
}

/// Coordinates that warm-up visited, and for how many steps.
pub(super) struct Visit<'a> {
    pub unconstrained: &'a [f64],
    pub log_density: f64,
    pub stay: f64,
}

impl Mixture {
    pub fn around(space: &Space, modes: &[Mode]) -> Self {
        let shares = modes.iter().zip(Mode::shares(modes)).filter(|&(_, share)| share > LEAST_SHARE).take(MOST_MODES);
        let component = |(mode, share): (&Mode, f64)| Component {
            weight: share.max(0.05),
            transport: Transport::laplace(&mode.marginal, &order(space, mode)),
        };
        let components: Vec<_> = shares.map(component).collect();
        Self::new(components.len(), components, FIRST_WIDE_SHARE)
    }

    fn new(anchors: usize, mut components: Vec<Component>, wide_share: f64) -> Self {
        let total: f64 = components.iter().map(|component| component.weight).sum();
        components.iter_mut().for_each(|component| component.weight /= total);
        let half = components.first().map_or(0, |component| component.transport.order().len()) as f64 / 2.0;
        let wide = wide_share.ln() + ln_gamma(2.0 + half) - half * (4.0 * PI * WIDE_SCALE.powi(2)).ln();
        Self { components, anchors, wide_share, log_factors: [(1.0 - wide_share).ln() - half * TAU.ln(), wide] }
    }

    pub fn log_score_density(&self, scores: &[f64]) -> f64 {
        let (squares, half) = (dot(scores, scores), scores.len() as f64 / 2.0);
        let wide = self.log_factors[1] - (2.0 + half) * (1.0 + squares / (4.0 * WIDE_SCALE.powi(2))).ln();
        log_sum(self.log_factors[0] - squares / 2.0, wide)
    }

    fn log_parts(&self, unconstrained: &[f64]) -> impl Iterator<Item = f64> {
        self.components.iter().map(move |component| {
            let (scores, log_jacobian) = component.transport.scores(unconstrained);
            finite(component.weight.ln() + self.log_score_density(&scores) + log_jacobian)
        })
    }

    pub fn log_density(&self, unconstrained: &[f64]) -> f64 {
        self.log_parts(unconstrained).reduce(log_sum).unwrap_or(f64::NEG_INFINITY)
    }

    fn pick(&self, probabilities: impl Iterator<Item = f64>, random: &mut Random) -> &Transport {
        let mut left: f64 = random.random();
        let passed = probabilities.take_while(|probability| {
            left -= probability;
            left > 0.0
        });
        &self.components[passed.count().min(self.components.len() - 1)].transport
    }

    pub fn draw(&self, random: &mut Random) -> Vec<f64> {
        let transport = self.pick(self.components.iter().map(|component| component.weight), random);
        let mut scale = 1.0;
        if random.random_bool(self.wide_share) {
            scale = WIDE_SCALE * (2.0 / (random.sample::<f64, _>(Exp1) + random.sample::<f64, _>(Exp1))).sqrt();
        }
        let scores = transport.order().iter().map(|_| scale * random.sample::<f64, _>(StandardNormal));
        transport.unconstrained(&scores.collect::<Vec<_>>())
    }

    /// A component, chosen by its share of the density at `unconstrained`, whose logarithm is given.
    pub fn responsible(&self, unconstrained: &[f64], log_density: f64, random: &mut Random) -> &Transport {
        self.pick(self.log_parts(unconstrained).map(|part| (part - log_density).exp()), random)
    }

    /// Fits the mixture by expectation-maximisation to visits that are worth so many independent draws.
    /// With `grow` it gains components, if there are draws enough.
    pub fn refitted(&self, visits: &[Visit], effective_size: f64, grow: bool) -> Self {
        let mut mixture = self.clone();
        if mixture.components.len() == self.anchors {
            let anchors =
                self.components.iter().map(|one| Component { weight: ANCHOR_WEIGHT * one.weight, ..one.clone() });
            mixture = Self::new(self.anchors, anchors.chain(self.components.clone()).collect(), WIDE_SHARE);
        }
        let fitted = mixture.components.len() - self.anchors;
        let dimension = self.components[0].transport.order().len();
        let grow = grow
            && fitted < MOST_COMPONENTS
            && effective_size > (fitted + 2) as f64 * (LEAST_EFFECTIVE_SIZE + 4.0 * dimension as f64);
        for round in 0..if grow { 4 } else { fitted.min(2) } {
            let mut claims = mixture.claims(visits);
            if grow && round == 0 {
                mixture.add_claims(visits, &mut claims);
            }
            let total: f64 = visits.iter().map(|visit| visit.stay).sum();
            let refit =
                |(transport, claim): (&Transport, Vec<f64>)| refit(transport, visits, &claim, total, effective_size);
            let fitted: Vec<_> = claims.into_par_iter().filter_map(refit).collect();
            if !fitted.is_empty() {
                let anchors = &mixture.components[..self.anchors];
                let weight = anchors.iter().map(|anchor| anchor.weight).sum::<f64>() / ANCHOR_WEIGHT;
                let anchors = anchors.iter().map(|one| Component { weight: one.weight / weight, ..one.clone() });
                mixture = Self::new(self.anchors, anchors.chain(fitted).collect(), WIDE_SHARE);
            }
        }
        mixture
    }

    /// How much of each visit each fitted component accounts for.
    fn claims(&self, visits: &[Visit]) -> Vec<(&Transport, Vec<f64>)> {
        let fitted = &self.components[self.anchors..];
        if let ([only], 1) = (fitted, self.anchors) {
            return vec![(&only.transport, visits.iter().map(|visit| visit.stay).collect())];
        }
        let shares = |visit: &Visit| {
            let parts: Vec<f64> = self.log_parts(visit.unconstrained).collect();
            // With several modes, the visits to one that has no fitted component belong to its anchor.
            let total = parts[if self.anchors > 1 { 0 } else { 1 }..].iter().copied().fold(f64::NEG_INFINITY, log_sum);
            parts[self.anchors..].iter().map(|part| visit.stay * (part - total).exp()).collect::<Vec<_>>()
        };
        let rows: Vec<_> = visits.par_iter().with_min_len(256).map(shares).collect();
        let column = |index: usize| rows.iter().map(|row| row[index]).collect();
        fitted.iter().enumerate().map(|(index, component)| (&component.transport, column(index))).collect()
    }

    /// Gives the visits that the mixture serves worst to two new components, one on each side of the direction
    /// in which they are spread most.
    fn add_claims(&self, visits: &[Visit], claims: &mut Vec<(&Transport, Vec<f64>)>) {
        let neglect: Vec<f64> =
            visits.par_iter().map(|visit| visit.log_density - self.log_density(visit.unconstrained)).collect();
        let mut worst: Vec<usize> = (0..visits.len()).collect();
        worst.sort_by(|&one, &other| neglect[other].total_cmp(&neglect[one]));
        worst.truncate(visits.len() / 4);
        let claimed = |claim: &[f64]| worst.iter().map(|&index| claim[index]).sum::<f64>();
        let parent = claims.iter().max_by(|one, other| claimed(&one.1).total_cmp(&claimed(&other.1)));
        let Some(&(parent, _)) = parent else { return };
        let scores: Vec<_> = worst.iter().map(|&index| parent.scores(visits[index].unconstrained).0).collect();
        let spread = |axis: usize| scores.iter().map(|scores| scores[axis].abs()).sum::<f64>();
        let axis = (0..parent.order().len()).max_by(|&one, &other| spread(one).total_cmp(&spread(other))).unwrap_or(0);
        let mut sides = [vec![0.0; visits.len()], vec![0.0; visits.len()]];
        for (&index, scores) in worst.iter().zip(&scores) {
            claims.iter_mut().for_each(|claim| claim.1[index] *= 0.1);
            sides[usize::from(scores[axis] > 0.0)][index] = 0.9 * visits[index].stay;
        }
        claims.extend(sides.map(|side| (parent, side)));
    }
}

/// `None` for a component that accounts for too little to be fitted.
fn refit(transport: &Transport, visits: &[Visit], claim: &[f64], total: f64, effective_size: f64) -> Option<Component> {
    let claimed = visits.iter().zip(claim).filter(|(visit, claim)| **claim > 1e-3 * visit.stay);
    let (points, mut weights): (Vec<_>, Vec<f64>) = claimed.map(|(visit, &claim)| (visit.unconstrained, claim)).unzip();
    let sum: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= sum);
    let effective_size = (effective_size * sum / total).min(dot(&weights, &weights).recip());
    (effective_size >= LEAST_EFFECTIVE_SIZE && !points.is_empty())
        .then(|| Component { weight: sum / total, transport: transport.refitted(&points, &weights, effective_size) })
}

/// Costly parameters first, so that the rest can move alone. Among each kind, the wide scales that others depend on.
fn order(space: &Space, mode: &Mode) -> Vec<usize> {
    let sds = mode.marginal.sds();
    let kind = |position: usize| {
        let index = space.nonlinear[position];
        (!space.density.coordinates()[index].costly, matches!(space.transforms[index], Transform::Line { .. }))
    };
    let mut order: Vec<usize> = (0..sds.len()).collect();
    order.sort_by(|&one, &other| kind(one).cmp(&kind(other)).then(sds[other].total_cmp(&sds[one])));
    order
}

fn log_sum(one: f64, other: f64) -> f64 {
    let (high, low) = (one.max(other), one.min(other));
    if low - high > -36.0 { high + (1.0 + (low - high).exp()).ln() } else { high }
}
