//! The linear block given the other parameters: a Gaussian, truncated where a prior has bounds.
//!
//! Without bounds, its integral and its draws are exact. With them, expectation propagation puts a Gaussian factor,
//! a site, in place of each. That is exact for one bound, and otherwise only guides proposals and the search.

mod maximum;
mod truncated;

use std::f64::consts::TAU;

use faer::{Col, ColRef, Mat};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub(super) use maximum::bounded_maximum;
pub(super) use truncated::Truncated;

use super::space::Space;
use crate::linalg::{LeastSquares, RootGaussian};

/// Where a prior has no curvature, this share of one with its spread keeps the Gaussian proper.
const LEAST_PRECISION: f64 = 1e-6;

/// A bound that is this many standard deviations away does not matter.
const OUT_OF_REACH: f64 = 6.5;

const MOST_SWEEPS: usize = 60;

/// The factor `exp(-precision (b - centre)^2 / 2)`.
#[derive(Clone, Copy, Debug, Default)]
struct Site {
    precision: f64,
    centre: f64,
}

impl Site {
    /// The mean and sd that remain when it is divided out of a normal law.
    fn cavity(self, mean: f64, precision: f64) -> (f64, f64) {
        let rest = (precision - self.precision).max(1e-13 * precision);
        (mean + self.precision * (mean - self.centre) / rest, rest.sqrt().recip())
    }
}

#[derive(Debug)]
pub(super) struct Conditional {
    pub squares: LeastSquares,
    /// With the sites.
    pub gaussian: RootGaussian,
    /// For the bounded parameters, which come last.
    sites: Vec<Site>,
    /// What the log density of the others has beyond the joint log density at the mean.
    pub log_volume: f64,
}

/// The likelihood times the priors, without their bounds.
pub(super) fn unbounded(space: &Space, squares: &LeastSquares, point: &[f64]) -> Option<RootGaussian> {
    let prior = |&parameter: &usize| {
        let ([precision, shift], floor) =
            (space.density.quadratic_prior(parameter, point), floor(space, parameter, point));
        (precision + floor.precision, shift + floor.precision * floor.centre)
    };
    let (precisions, shifts): (Vec<f64>, Vec<f64>) = space.linear().iter().map(prior).unzip();
    squares.with_prior(&precisions, &shifts)
}

fn floor(space: &Space, parameter: usize, point: &[f64]) -> Site {
    let (is_flat, [centre, spread]) =
        (space.density.quadratic_prior(parameter, point)[0] == 0.0, space.prior_extents[parameter]);
    Site { precision: if is_flat { LEAST_PRECISION / (spread * spread) } else { 0.0 }, centre }
}

fn between(space: &Space, position: usize, (mean, sd): (f64, f64)) -> Truncated {
    let coordinate = &space.density.coordinates()[space.linear()[position]];
    Truncated::new((coordinate.lower - mean) / sd, (coordinate.upper - mean) / sd)
}

impl Conditional {
    /// The sites are refined until no mean moves by more than `tolerance` standard deviations.
    pub fn new(space: &Space, squares: LeastSquares, point: &[f64], tolerance: f64) -> Option<Self> {
        let (base, first) = (unbounded(space, &squares, point)?, space.linear().len() - space.bounded_count());
        let (mut gaussian, mut sites) = (base.clone(), vec![Site::default(); space.bounded_count()]);
        let (mut damping, mut last_change, mut of_bounds) = (1.0, f64::INFINITY, 0.0);
        for sweep in 0..if sites.is_empty() { 0 } else { MOST_SWEEPS } {
            let (variances, mut updated, mut change) = (gaussian.variances_from(first), sites.clone(), 0.0_f64);
            of_bounds = 0.0;
            for (index, (site, variance)) in sites.iter().zip(variances).enumerate() {
                let (mean, coordinate) =
                    (gaussian.mean[first + index], &space.density.coordinates()[space.linear()[first + index]]);
                let (centre, sd) = site.cavity(mean, variance.recip());
                if site.precision == 0.0
                    && (centre - coordinate.lower).min(coordinate.upper - centre) > OUT_OF_REACH * sd
                {
                    continue;
                }
                let [log_mass, shift, share] = between(space, first + index, (centre, sd)).moments();
                let excess = (share.recip() - 1.0).max(1e-12);
                updated[index] =
                    Site { precision: excess / (sd * sd), centre: centre + sd * shift * (1.0 + excess) / excess };
                let held = 1.0 + site.precision * sd * sd;
                of_bounds += log_mass + 0.5 * (held.ln() + site.precision * (site.centre - centre).powi(2) / held);
                change = change
                    .max((centre + sd * shift - mean).abs() / variance.sqrt())
                    .max((sd * sd * share / variance).ln().abs());
            }
            if change < tolerance || sweep + 1 == MOST_SWEEPS {
                break;
            }
            damping = if change > 0.8 * last_change { f64::max(0.6 * damping, 0.15) } else { damping };
            last_change = change;
            for (site, new) in sites.iter_mut().zip(updated).filter(|(_, new)| new.precision > 0.0) {
                let (old, added) = ((1.0 - damping) * site.precision, damping * new.precision);
                *site =
                    Site { precision: old + added, centre: (old * site.centre + added * new.centre) / (old + added) };
            }
            gaussian =
                base.with_factors((first..).zip(&sites).map(|(index, site)| (index, site.precision, site.centre)));
        }
        let floors = space.linear().iter().map(|&parameter| floor(space, parameter, point)).zip(gaussian.mean.iter());
        let factors = floors.chain(sites.iter().copied().zip(gaussian.mean.iter().skip(first)));
        let of_factors: f64 = factors.map(|(site, mean)| -0.5 * site.precision * (mean - site.centre).powi(2)).sum();
        let log_volume = 0.5 * TAU.ln() * space.linear().len() as f64 - gaussian.log_root() + of_factors + of_bounds;
        (log_volume.is_finite() && gaussian.mean.is_all_finite()).then_some(Self {
            squares,
            gaussian,
            sites,
            log_volume,
        })
    }

    /// The mean, kept within the bounds, and a root of the covariance.
    pub fn moments(&self, space: &Space) -> (Col<f64>, Mat<f64>) {
        (
            Col::from_fn(self.gaussian.mean.nrows(), |position| clamped(space, position, self.gaussian.mean[position])),
            self.gaussian.spread(),
        )
    }

    /// The values for some standard normal scores, always within the bounds, and their log density as a proposal.
    pub fn values(&self, space: &Space, scores: &[f64]) -> (Col<f64>, f64) {
        self.in_sequence(space, |position, law, (mean, sd)| {
            clamped(space, position, mean + sd * law.value(scores[position]))
        })
    }

    pub fn log_proposal(&self, space: &Space, values: ColRef<f64>) -> f64 {
        self.in_sequence(space, |position, _, _| values[position]).1
    }

    /// Goes from the last parameter to the first. Each is normal given the later ones, with its site made a bound again.
    fn in_sequence(&self, space: &Space, choose: impl Fn(usize, Truncated, (f64, f64)) -> f64) -> (Col<f64>, f64) {
        let RootGaussian { mean, root } = &self.gaussian;
        let (count, first) = (mean.nrows(), mean.nrows() - self.sites.len());
        let (mut values, mut log_density) = (Col::zeros(count), 0.0);
        for position in (0..count).rev() {
            // Until it is chosen, an entry holds the effect of the later ones.
            let pivot = root[(position, position)];
            let site = position.checked_sub(first).map_or(Site::default(), |index| self.sites[index]);
            let (centre, sd) = site.cavity(mean[position] - values[position] / pivot, pivot * pivot);
            let law = between(space, position, (centre, sd));
            values[position] = choose(position, law, (centre, sd));
            log_density += law.log_density((values[position] - centre) / sd) - sd.ln();
            let offset = values[position] - mean[position];
            values
                .iter_mut()
                .zip(&root.col_as_slice(position)[..position])
                .for_each(|(effect, entry)| *effect += entry * offset);
        }
        (values, log_density)
    }
}

fn clamped(space: &Space, position: usize, value: f64) -> f64 {
    let coordinate = &space.density.coordinates()[space.linear()[position]];
    value.max(coordinate.lower).min(coordinate.upper)
}

/// The point with its linear block drawn from the conditional law.
pub(crate) fn with_linear_drawn(space: &Space, point: &[f64], seed: u64) -> Option<Vec<f64>> {
    let squares = space.with_evaluator(|evaluator| evaluator.least_squares(point)).ok()?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let scores: Vec<f64> = space.linear().iter().map(|_| random.sample(StandardNormal)).collect();
    let ((values, _), mut point) =
        (Conditional::new(space, squares, point, 0.1)?.values(space, &scores), point.to_vec());
    space.linear().iter().zip(values.iter()).for_each(|(&parameter, &value)| point[parameter] = value);
    Some(point)
}
