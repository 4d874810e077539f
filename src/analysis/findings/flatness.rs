//! Directions in which the likelihood does not change, so that only the priors hold the posterior.
//!
//! The curvature at the mode, less the priors', is the likelihood's. A ridge is straight either in the parameters,
//! when only a sum is known, or in their logarithms, when only a product is, so both scales are examined.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

use super::{Findings, listed};
use crate::diagnostic::Diagnostic;
use crate::inference::{Draws, Mode, Space, mean};

/// The likelihood is flat where it gives less than this share of the curvature,
const FLAT_SHARE: f64 = 0.15;

/// and changes by less than this over a standard deviation.
const FLAT_SLOPE: f64 = 0.35;

/// The share of a parameter's variance in flat directions from which it counts as moving with them.
const MOVING_SHARE: f64 = 0.1;

#[derive(Default)]
pub(super) struct Flat {
    /// Those that make up for one another.
    pub together: Vec<usize>,
    /// Those that move by themselves.
    pub alone: Vec<usize>,
}

/// The slope and the curvature, in the parameter itself, of what its prior adds to the density whose mode is known.
fn prior_shape(space: &Space, mode: &Mode, index: usize, sd: f64) -> [f64; 2] {
    let (transform, coordinate, value) =
        (space.transforms[index], &space.density.coordinates()[index], mode.point[index]);
    let step = 0.01 * sd.min(value - coordinate.lower).min(coordinate.upper - value);
    let at = |value: f64| space.density.log_prior(index, value) + transform.log_slope(transform.place(value));
    let [below, centre, above] = [value - step, value, value + step].map(at);
    [(above - below) / (2.0 * step), (2.0 * centre - above - below) / (step * step)]
}

pub(super) fn flat_parameters(space: &Space, mode: &Mode) -> Flat {
    let size = space.dimension();
    let slopes: Vec<f64> = (0..size).map(|index| space.transforms[index].slope(mode.place[index])).collect();
    let unit = |column: usize| mode.deviation((0..size).map(|row| f64::from(row == column)).collect());
    let columns: Vec<Vec<f64>> = (0..size).map(unit).collect();
    // `root root'` is the covariance on the declared scale.
    let root = Mat::from_fn(size, size, |row, column| slopes[row] * columns[column][row]);
    let sds: Vec<f64> = (0..size).map(|row| root.row(row).norm_l2()).collect();
    let shapes: Vec<[f64; 2]> = (0..size).map(|index| prior_shape(space, mode, index, sds[index])).collect();

    let mut shares = vec![0.0_f64; size];
    for logarithmic in [false, true] {
        let not_the_likelihoods = |index: usize| {
            let ([slope, curvature], value) = (shapes[index], mode.point[index]);
            let keeps_its_sign = value.abs() > sds[index] || space.density.coordinates()[index].lower == 0.0;
            if logarithmic && keeps_its_sign { curvature - slope / value } else { curvature }
        };
        let weighted = Mat::from_fn(size, size, |row, column| not_the_likelihoods(row) * root[(row, column)]);
        let by_priors = root.transpose() * weighted;
        let Some(Ok(eigen)) = by_priors.is_all_finite().then(|| by_priors.self_adjoint_eigen(Side::Lower)) else {
            continue;
        };
        let directions = &root * eigen.U();
        let is_flat = |&direction: &usize| {
            // At the mode the likelihood's slope is minus the priors'.
            let slope: f64 = (0..size).map(|index| shapes[index][0] * directions[(index, direction)]).sum();
            (1.0 - eigen.S()[direction]).abs() < FLAT_SHARE && slope.abs() < FLAT_SLOPE
        };
        let flat: Vec<usize> = (0..size).filter(is_flat).collect();
        for (index, share) in shares.iter_mut().enumerate() {
            *share =
                share.max(flat.iter().map(|&direction| (directions[(index, direction)] / sds[index]).powi(2)).sum());
        }
    }

    // A unit step in one coordinate alone is this many of its marginal standard deviations long.
    let is_tied = |index: usize| {
        let mut place = mode.place.clone();
        place[index] += mode.covariance[index][index].sqrt();
        mode.squared_distance(&place) > 2.0
    };
    let together: Vec<usize> = (0..size).filter(|&index| shares[index] > MOVING_SHARE && is_tied(index)).collect();
    let together = if together.len() > 1 { together } else { Vec::new() };
    Flat { alone: (0..size).filter(|index| shares[*index] > 0.8 && !together.contains(index)).collect(), together }
}

/// The parameters on a narrow ridge of the draws along which the likelihood is flat.
///
/// Where such a ridge is curved in the sampler's space, the curvature at the mode is too inexact to show it.
pub(super) fn on_flat_ridge(space: &Space, draws: &Draws) -> Vec<usize> {
    const NARROW: f64 = 0.9;
    const MOVING: f64 = 0.5;
    let size = space.dimension();
    let mut found = std::collections::BTreeSet::new();
    for logarithmic in [false, true] {
        let logged: Vec<bool> =
            draws.columns.iter().map(|column| logarithmic && column.iter().all(|&value| value > 0.0)).collect();
        let on_scale = |row: usize, index: usize| {
            if logged[index] { draws.columns[index][row].ln() } else { draws.columns[index][row] }
        };
        let mut values = Mat::from_fn(draws.len(), size, on_scale);
        let centre: Vec<f64> = (0..size).map(|index| mean(values.col_as_slice(index))).collect();
        (0..size).for_each(|index| values.col_as_slice_mut(index).iter_mut().for_each(|value| *value -= centre[index]));
        let covariance = values.transpose() * &values / draws.len() as f64;
        let Ok(precision) = covariance.llt(Side::Lower).map(|factor| factor.inverse()) else { continue };
        for lead in
            (0..size).filter(|&index| covariance[(index, index)] * precision[(index, index)] * (1.0 - NARROW) > 1.0)
        {
            // One standard deviation of the lead, with the others following as they do on average.
            let step = |index: usize| covariance[(index, lead)] / covariance[(lead, lead)].sqrt();
            let at = |steps: f64| {
                let value = |index: usize| {
                    let value = centre[index] + steps * step(index);
                    if logged[index] { value.exp() } else { value }
                };
                let point: Vec<f64> = (0..size).map(value).collect();
                space.with_evaluator(|evaluator| evaluator.log_likelihood(&point)).unwrap_or(f64::NAN)
            };
            let [behind, here, ahead] = [-1.0, 0.0, 1.0].map(at);
            let moving: Vec<usize> =
                (0..size).filter(|&index| step(index).abs() > MOVING * covariance[(index, index)].sqrt()).collect();
            if (2.0 * here - behind - ahead).abs() < FLAT_SHARE
                && (ahead - behind).abs() < 2.0 * FLAT_SLOPE
                && moving.len() > 1
            {
                found.extend(moving);
            }
        }
    }
    found.into_iter().collect()
}

pub(super) fn warnings(findings: &Findings) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    if !findings.inseparable.is_empty() {
        let names = listed(&findings.inseparable);
        let message =
            format!("the data cannot tell {names} apart: they can change together without changing the likelihood");
        warnings.push(
            Diagnostic::warning(message)
                .hint("only the priors settle them; pin one with `let`, or give it an informed prior"),
        );
    }
    if !findings.uninformed.is_empty() {
        let message = format!("the data say next to nothing about {}", listed(&findings.uninformed));
        warnings
            .push(Diagnostic::warning(message).hint("the posterior repeats the prior, so report it as an assumption"));
    }
    warnings
}
