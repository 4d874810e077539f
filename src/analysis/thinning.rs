//! A few draws that stand for many.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par, Side};
use rand::seq::SliceRandom;
use rand::{Rng, RngExt};

/// An error in a mean matters more than one in a variance, and that more than one in a covariance.
const MEAN_WEIGHT: f64 = 4.0;
const VARIANCE_WEIGHT: f64 = 2.0;
/// With more parameters, the products of different ones are not balanced.
const MOST_CROSSED: usize = 10;

/// Picks `count` of `draws` whose mean and covariance are close to those of all.
///
/// A smooth function of the parameters then has nearly its full posterior mean on the few, where a plain
/// random choice would be off by `1 / sqrt(count)` sd. It starts from such a choice, and keeps the random
/// swaps that bring the moments closer, so the tails stay as they were.
pub(super) fn balanced(draws: &[Vec<f64>], count: usize, rng: &mut impl Rng) -> Vec<Vec<f64>> {
    if count >= draws.len() {
        return draws.to_vec();
    }
    let mut order: Vec<usize> = (0..draws.len()).collect();
    order.shuffle(rng);
    let white = whitened(draws);
    let features = |draw: usize| moments(white.col_as_slice(draw));
    let mut excess = vec![0.0; features(0).len()];
    for (place, &draw) in order.iter().enumerate() {
        let share = f64::from(place < count) - count as f64 / draws.len() as f64;
        excess.iter_mut().zip(features(draw)).for_each(|(excess, feature)| *excess += share * feature);
    }
    let size = |excess: &[f64]| excess.iter().map(|part| part * part).sum::<f64>();
    for _ in 0..10_000 {
        let (inside, outside) = (rng.random_range(0..count), rng.random_range(count..draws.len()));
        let change = features(order[outside]).into_iter().zip(features(order[inside]));
        let swapped: Vec<f64> = excess.iter().zip(change).map(|(excess, (new, old))| excess + new - old).collect();
        if size(&swapped) < size(&excess) {
            excess = swapped;
            order.swap(inside, outside);
        }
    }
    order[..count].iter().map(|&draw| draws[draw].clone()).collect()
}

fn moments(white: &[f64]) -> Vec<f64> {
    let mut moments: Vec<f64> = white.iter().map(|value| MEAN_WEIGHT * value).collect();
    for (index, value) in white.iter().enumerate() {
        let first = if white.len() <= MOST_CROSSED { 0 } else { index };
        moments.push(VARIANCE_WEIGHT * value * value);
        moments.extend(white[first..index].iter().map(|other| value * other));
    }
    moments
}

/// One draw a column, centred and uncorrelated, so that the narrow direction of a ridge counts like any other.
fn whitened(draws: &[Vec<f64>]) -> Mat<f64> {
    let (size, count) = (draws[0].len(), draws.len() as f64);
    let mut white = Mat::zeros(size, draws.len());
    for parameter in 0..size {
        let mean = draws.iter().map(|draw| draw[parameter]).sum::<f64>() / count;
        let sd = (draws.iter().map(|draw| (draw[parameter] - mean).powi(2)).sum::<f64>() / count).sqrt();
        for (column, draw) in draws.iter().enumerate().filter(|_| sd.is_normal()) {
            white[(parameter, column)] = (draw[parameter] - mean) / sd;
        }
    }
    let correlation = &white * white.transpose() / count + Mat::<f64>::identity(size, size) * 1e-9;
    if let Ok(factor) = correlation.llt(Side::Lower) {
        solve_lower_triangular_in_place(factor.L(), white.as_mut(), Par::Seq);
    }
    white
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;
    use statrs::statistics::Statistics;

    use super::*;

    #[test]
    fn twenty_draws_give_the_mean_and_sd_across_a_ridge_for_any_seed() {
        // Two moments fix the mean of a curved function, and the sd of a straight one. Both have an sd of 1.
        let across = |draws: &[Vec<f64>]| {
            let curved = draws.iter().map(|draw| 100.0 * (draw[1] / draw[0]).ln());
            (curved.mean(), draws.iter().map(|draw| 100.0 * (draw[1] - draw[0])).population_std_dev())
        };
        for seed in 0..20 {
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut normal = || rng.sample::<f64, _>(StandardNormal);
            let mut draw = || {
                let along = (0.1 * normal()).exp();
                vec![along, along * (0.01 * normal()).exp(), normal().abs(), 7.0]
            };
            let draws: Vec<_> = (0..2000).map(|_| draw()).collect();
            let (all, few) = (across(&draws), across(&balanced(&draws, 20, &mut rng)));
            assert!((all.0 - few.0).abs() < 0.08 && (all.1 - few.1).abs() < 0.08, "{all:?} {few:?}");
        }
    }
}
