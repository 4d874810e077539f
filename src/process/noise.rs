//! The noise that drives a species, as roots `B` of its covariance `Q = sum of B B'`.

use std::f64::consts::PI;

use faer::MatMut;

use super::Process;
use super::piece::invalid;
use super::pool::Pooled;
use super::shape::Range;
use crate::diagnostic::{Rejection, Span};
use crate::linalg::Cholesky;
use crate::model::{Expression, LatentField, TermKind};

/// `B = diag(amplitude)` for white noise, and `diag(amplitude) K^-1 V^(1/2)` for Matérn noise.
pub(crate) struct Noise {
    pub amplitude: Vec<f64>,
    pub smoother: Option<Smoother>,
}

/// `K = V (kappa^2 + D)`, with `D` unit diffusion between closed edges.
pub(crate) struct Smoother {
    /// On the stencil.
    pub values: Vec<f64>,
    pub factor: Pooled<Cholesky>,
    pub root_volumes: Vec<f64>,
}

/// The derivatives of some number by one noise.
#[derive(Clone)]
pub(crate) struct NoiseGradient {
    /// By the square of each amplitude.
    pub variances: Vec<f64>,
    /// By the `kappa^2` in `K`, apart from `log_smoothing`.
    pub kappa_squared: f64,
    pub log_smoothing: f64,
}

impl Noise {
    /// Carries the `slopes` of a species' `noises` to the parameters. Returns the derivative by a common factor of `Q`.
    pub(super) fn add_gradient(
        process: &Process,
        species: usize,
        point: &[f64],
        noises: &[Self],
        slopes: &[NoiseGradient],
        gradient: &mut [f64],
    ) -> Result<f64, Rejection> {
        let (pattern, domain) = (&process.stencil.pattern, &process.dynamics.domain);
        let by_factor = |(noise, slopes): (&Self, &NoiseGradient)| -> f64 {
            let noisy = noise.amplitude.iter().zip(&slopes.variances).filter(|(amplitude, _)| **amplitude != 0.0);
            noisy.map(|(amplitude, slope)| amplitude * amplitude * slope).sum()
        };
        let mut smooth = noises.iter().zip(slopes).filter_map(|pair| Some((pair.0.smoother.as_ref()?, pair)));
        for term in &process.dynamics.species[species].terms {
            let TermKind::Noise { variance, range } = &term.kind else { continue };
            let Some(range) = range else {
                let per_volume = slopes[0].variances.iter().zip(&domain.volumes).map(|(slope, volume)| slope / volume);
                variance.add_gradient(point, &per_volume.collect::<Vec<_>>(), gradient);
                continue;
            };
            let Some((smoother, (noise, slopes))) = smooth.next() else { continue };
            let (kappa_squared, normaliser) = matern_constants(process, range, point, &term.span)?;
            let scaled: Vec<f64> = slopes.variances.iter().map(|slope| normaliser * slope).collect();
            variance.add_gradient(point, &scaled, gradient);
            if range.has_parameters() {
                let mut slope =
                    slopes.kappa_squared + matern_power(process) * by_factor((noise, slopes)) / kappa_squared;
                if slopes.log_smoothing != 0.0 {
                    let inverse = smoother.factor.selected_inverse();
                    let weighted = domain
                        .volumes
                        .iter()
                        .enumerate()
                        .map(|(cell, volume)| volume * inverse[pattern.diagonal(cell)]);
                    slope -= slopes.log_smoothing * weighted.sum::<f64>();
                }
                range.add_scalar_gradient(point, -2.0 * kappa_squared * slope / range.value_at(point, 0), gradient);
            }
        }
        Ok(noises.iter().zip(slopes).map(by_factor).sum())
    }

    /// The independent noises of a species: its white terms as one, then each Matérn term.
    pub(super) fn of(process: &Process, species: usize, point: &[f64]) -> Result<Vec<Self>, Rejection> {
        let mut white: Option<Vec<f64>> = None;
        let mut noises = Vec::new();
        for term in &process.dynamics.species[species].terms {
            let TermKind::Noise { variance, range } = &term.kind else { continue };
            let variances = process.field(variance, point, Range::NotNegative, "noise variance", &term.span)?;
            match (range, &mut white) {
                (Some(range), _) => noises.push(Self::matern(process, variances, range, point, &term.span)?),
                (None, Some(sum)) => sum.iter_mut().zip(variances).for_each(|(sum, variance)| *sum += variance),
                (None, None) => white = Some(variances),
            }
        }
        if let Some(mut amplitude) = white {
            let volumes = &process.dynamics.domain.volumes;
            amplitude.iter_mut().zip(volumes).for_each(|(value, volume)| *value = (*value / volume).sqrt());
            noises.insert(0, Self { amplitude, smoother: None });
        }
        Ok(noises)
    }

    pub fn of_field(process: &Process, field: &LatentField, point: &[f64]) -> Result<Self, Rejection> {
        let variances = process.field(&field.variance, point, Range::NotNegative, "field's variance", &field.span)?;
        Self::matern(process, variances, &field.range, point, &field.span)
    }

    fn matern(
        process: &Process,
        variances: Vec<f64>,
        range: &Expression,
        point: &[f64],
        span: &Span,
    ) -> Result<Self, Rejection> {
        let (stencil, domain) = (&process.stencil, &process.dynamics.domain);
        let (kappa_squared, normaliser) = matern_constants(process, range, point, span)?;
        let mut values = stencil.diffusion(&vec![1.0; variances.len()], false, None);
        stencil.add_diagonal(&mut values, kappa_squared, &domain.volumes);
        let too_long = |_| invalid("the noise's range is too long for these cells to resolve".into(), span);
        let factor = stencil.factoriser().cholesky(&values).map_err(too_long)?;
        let root_volumes = domain.volumes.iter().map(|volume| volume.sqrt()).collect();
        Ok(Self {
            amplitude: variances.iter().map(|variance| (normaliser * variance).sqrt()).collect(),
            smoother: Some(Smoother { values, factor, root_volumes }),
        })
    }

    /// Multiplies columns of cell values, stored end to end, by `B`.
    pub fn colour(&self, columns: &mut [f64]) {
        if let Some(smoother) = &self.smoother {
            scale(columns, &smoother.root_volumes);
            smoother.solve(columns);
        }
        scale(columns, &self.amplitude);
    }

    /// Multiplies columns of cell values, stored end to end, by `B'`.
    pub fn colour_transposed(&self, columns: &mut [f64]) {
        scale(columns, &self.amplitude);
        if let Some(smoother) = &self.smoother {
            smoother.solve(columns);
            scale(columns, &smoother.root_volumes);
        }
    }

    /// `log |B|`, less the amplitudes' part.
    pub fn log_smoothing(&self) -> f64 {
        let smoother = self.smoother.as_ref();
        smoother.map_or(0.0, |smoother| sum_of_logs(&smoother.root_volumes) - smoother.factor.log_determinant())
    }
}

impl Smoother {
    /// Multiplies columns of cell values, stored end to end, by `K^-1`.
    pub fn solve(&self, columns: &mut [f64]) {
        let (cells, count) = (self.root_volumes.len(), columns.len() / self.root_volumes.len());
        self.factor.solve_many(MatMut::from_column_major_slice_mut(columns, cells, count));
    }
}

/// `kappa^2` for a range, and the factor that gives the continuous Matérn field unit variance.
pub(crate) fn matern_constants(
    process: &Process,
    range: &Expression,
    point: &[f64],
    span: &Span,
) -> Result<(f64, f64), Rejection> {
    let range = range.value_at(point, 0);
    if !(range > 0.0 && range.is_finite()) {
        return Err(invalid(format!("the noise's range is {range}, but must be positive"), span));
    }
    Ok(if process.dynamics.domain.dimension() == Some(1) {
        let kappa_squared = 12.0 / (range * range);
        (kappa_squared, 4.0 * kappa_squared.powf(1.5))
    } else {
        let kappa_squared = 8.0 / (range * range);
        (kappa_squared, 4.0 * PI * kappa_squared)
    })
}

/// The power of `kappa^2` to which that factor is proportional.
pub(crate) fn matern_power(process: &Process) -> f64 {
    if process.dynamics.domain.dimension() == Some(1) { 1.5 } else { 1.0 }
}

fn scale(columns: &mut [f64], factors: &[f64]) {
    for column in columns.chunks_exact_mut(factors.len()) {
        column.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
    }
}

/// The sum of the logarithms of the values' sizes. Runs of equal values, the usual case, take one logarithm.
pub(crate) fn sum_of_logs(values: &[f64]) -> f64 {
    values.chunk_by(|one, other| one == other).map(|run| run.len() as f64 * run[0].abs().ln()).sum()
}
