//! Parameter values from all over the priors. What is wrong at every one of them is no fault of the parameters.

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Expression;
use super::parameter::Parameter;

/// The priors' quantiles that are tried, the ordinary ones first.
const LEVELS: [f64; 7] = [0.5, 0.7, 0.3, 0.01, 0.99, 1e-9, 1.0 - 1e-9];

/// Points at which each parameter takes a level of its own.
const MIXED: usize = 41;

pub(super) struct Trials {
    /// The first is the priors' medians.
    pub points: Vec<Vec<f64>>,
}

impl Trials {
    pub fn new(parameters: &[Parameter]) -> Self {
        if parameters.is_empty() {
            return Self { points: vec![Vec::new()] };
        }
        let quantiles: Vec<_> = parameters.iter().map(|one| LEVELS.map(|level| one.prior.quantile(level))).collect();
        let alike = (0..LEVELS.len()).map(|level| quantiles.iter().map(|own| own[level]).collect());
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mixed = (0..MIXED).map(|_| quantiles.iter().filter_map(|own| own.choose(&mut random).copied()).collect());
        Self { points: alike.chain(mixed).collect() }
    }

    pub fn medians(&self) -> &[f64] {
        &self.points[0]
    }

    /// The medians, which are often zero, and a point near them.
    pub fn ordinary(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.points.iter().take(2)
    }

    /// Whether an expression is zero at each of `count` places, whatever the parameters are.
    pub fn zeros(&self, expression: &Expression, count: usize) -> Vec<bool> {
        let stays = |index| self.points.iter().all(|point| expression.value_at(point, index) == 0.0);
        if expression.is_scalar() { vec![stays(0); count] } else { (0..count).map(stays).collect() }
    }

    /// The places that keep an expression `faulty` whatever the parameters are.
    pub fn faults(&self, expression: &Expression, count: usize, faulty: impl Fn(f64) -> bool) -> Option<Vec<bool>> {
        let mut patterns: Vec<Vec<bool>> = Vec::new();
        for point in &self.points {
            let values = expression.values(point, count);
            // A factor of exactly zero hides the data, but no sampler lands on it.
            if values.iter().all(|&value| value == 0.0) {
                continue;
            }
            let pattern: Vec<bool> = values.into_iter().map(&faulty).collect();
            if !pattern.contains(&true) {
                return None;
            }
            if !patterns.contains(&pattern) {
                patterns.push(pattern);
            }
        }
        let always: Vec<bool> = (0..count).map(|index| patterns.iter().all(|pattern| pattern[index])).collect();
        if !patterns.is_empty() && always.contains(&true) {
            return Some(always);
        }
        // A factor of either sign spoils either the data of one sign or those of the other. The fewer are the slip.
        patterns.sort_by_key(|pattern| pattern.iter().filter(|&&is_faulty| is_faulty).count());
        (patterns.len() == 2).then(|| patterns.swap_remove(0))
    }
}
