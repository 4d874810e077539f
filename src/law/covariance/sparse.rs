//! The covariance of the observations from a sparse precision of the state.
//!
//! Cells observed without error are fixed, and the others, the latent ones, are integrated out.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::arrangement::{Arrangement, Precision};
use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, PullBack, singular};
use crate::linalg::{Cholesky, Pattern, as_column};
use crate::process::{Adjoint, Pooled, Process, sum_of_logs};

/// The least error variance, as a share of the cell's conditional variance. It stands in for zero.
const LEAST_ERROR: f64 = 1e-14;

/// The same where a precision is then subtracted from its inverse, which costs digits. Its effect is extrapolated away.
const LEAST_ERROR_TO_SUBTRACT: f64 = 1e-5;

pub(in crate::law) struct SparseLaw {
    pub process: Arc<Process>,
    pub arrangement: Arc<Arrangement>,
    pub precision: Precision,
    /// `log |P|`
    pub log_precision: f64,
    /// Takes the derivatives by the values of the precision's matrix, and adds those of `log |P| / 2`.
    pub pull_back: PullBack<[f64]>,
}

impl SparseLaw {
    /// About the inverse of the conditional variance of what a site reads. Zero if it does not fluctuate.
    fn precision_at(&self, site: usize) -> f64 {
        let diagonals = self.arrangement.weights.row(site).map(|(unknown, _)| self.precision.diagonal(unknown));
        diagonals.fold(0.0, f64::max)
    }

    fn raised(&self, site: usize, variance: f64, least_share: f64) -> f64 {
        let precision = self.precision_at(site);
        if precision > 0.0 { variance.max(least_share / precision) } else { variance }
    }
}

impl Conditioning for SparseLaw {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Arrangement { weights, inexact, latents, .. } = &*self.arrangement;
        let sites = inexact.iter().map(|&(site, _)| site as usize);
        let variances: Vec<f64> = sites.clone().map(|site| self.raised(site, variances[site], LEAST_ERROR)).collect();
        let mut log_determinant = sum_of_logs(&variances) - self.log_precision;
        let mut latent_factor = None;
        if !latents.unknowns.is_empty() {
            let block =
                latents.factorise(&self.process, &self.precision, weights, sites.zip(variances.iter().copied()))?;
            log_determinant += block.factor.log_determinant();
            latent_factor = Some(block.factor);
        }
        if !log_determinant.is_finite() {
            return Err(singular(&self.process));
        }
        Ok(Some(Box::new(SparseCovariance { law: self, variances, latent_factor, log_determinant })))
    }
}

struct SparseCovariance {
    law: Arc<SparseLaw>,
    /// Of the sites with measurement error.
    variances: Vec<f64>,
    latent_factor: Option<Pooled<Cholesky>>,
    log_determinant: f64,
}

impl SparseCovariance {
    fn exact(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.law.arrangement.exact.iter().map(|&(site, unknown)| (site as usize, unknown as usize))
    }

    /// The sites with measurement error, and its variance.
    fn inexact(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.law
            .arrangement
            .inexact
            .iter()
            .zip(&self.variances)
            .map(|(&(site, _), &variance)| (site as usize, variance))
    }

    fn misfit(&self, site: usize, residual: f64, state: &[f64]) -> f64 {
        residual - self.law.arrangement.weights.read(site, state)
    }

    /// The most likely unknowns given each column of residuals.
    fn complete(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let (arrangement, precision) = (&self.law.arrangement, &self.law.precision);
        let mut states = Mat::zeros(arrangement.size, residuals.ncols());
        for column in 0..residuals.ncols() {
            let (state, residual) = (states.col_as_slice_mut(column), residuals.col(column));
            self.exact().for_each(|(site, unknown)| state[unknown] = residual[site]);
        }
        let Some(factor) = &self.latent_factor else { return states };
        let latents = &arrangement.latents.unknowns;
        let mut changes = Mat::zeros(latents.len(), residuals.ncols());
        for column in 0..residuals.ncols() {
            let state = states.col_as_slice(column);
            let half = (!arrangement.exact.is_empty()).then(|| precision.half_product(state));
            let mut toward_data = vec![0.0; arrangement.size];
            for (site, variance) in self.inexact() {
                arrangement.weights.spread(
                    site,
                    self.misfit(site, residuals[(site, column)], state) / variance,
                    &mut toward_data,
                );
            }
            for (change, &unknown) in changes.col_as_slice_mut(column).iter_mut().zip(latents) {
                let toward_fixed =
                    half.as_ref().map_or(0.0, |half| precision.matrix().column_dot(unknown as usize, half));
                *change = toward_data[unknown as usize] - toward_fixed;
            }
        }
        factor.solve_many(changes.as_mut());
        for column in 0..residuals.ncols() {
            let state = states.col_as_slice_mut(column);
            latents
                .iter()
                .zip(changes.col_as_slice(column))
                .for_each(|(&unknown, &value)| state[unknown as usize] = value);
        }
        states
    }

    /// The inverse times one column, from its completed state and that state's half product.
    fn solve_completed(&self, residual: faer::ColRef<f64>, state: &[f64], half: &[f64], solved: &mut [f64]) {
        let (arrangement, precision) = (&self.law.arrangement, &self.law.precision);
        let mut explained = vec![0.0; state.len()];
        for ((site, variance), (_, alone)) in self.inexact().zip(&arrangement.inexact) {
            // `P x = H' solved`, which keeps the digits that a tiny misfit over a tiny variance would lose.
            solved[site] = match alone.filter(|_| variance * self.law.precision_at(site) < 1e-3) {
                Some(unknown) => precision.matrix().column_dot(unknown as usize, half),
                None => self.misfit(site, residual[site], state) / variance,
            };
            arrangement.weights.spread(site, solved[site], &mut explained);
        }
        for (site, unknown) in self.exact() {
            solved[site] = precision.matrix().column_dot(unknown, half) - explained[unknown];
        }
    }

    /// Subtracts the derivatives of half the latent block's log-determinant, given its selected `inverse`.
    fn subtract_latent_slopes(&self, pattern: &Pattern, inverse: &[f64], slopes: &mut [f64]) {
        let (latents, matrix) = (&self.law.arrangement.latents, self.law.precision.matrix());
        let rows = matches!(self.law.precision, Precision::Root(_))
            .then(|| matrix.select_columns(&latents.unknowns).transpose());
        let mut column = vec![0.0; pattern.size()];
        for (slot, &unknown) in latents.unknowns.iter().enumerate() {
            pattern.column(slot).for_each(|position| column[pattern.rows()[position] as usize] = inverse[position]);
            for position in matrix.positions(unknown as usize) {
                let row = matrix.rows()[position] as usize;
                slopes[position] -= match &rows {
                    Some(rows) => rows.column_dot(row, &column),
                    None => latents.slot(row).map_or(0.0, |slot| 0.5 * column[slot]),
                };
            }
        }
    }
}

impl Covariance for SparseCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(self.log_determinant)
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let states = self.complete(residuals);
        let mut solved = Mat::zeros(residuals.nrows(), residuals.ncols());
        for column in 0..residuals.ncols() {
            let state = states.col_as_slice(column);
            let half = self.law.precision.half_product(state);
            self.solve_completed(residuals.col(column), state, &half, solved.col_as_slice_mut(column));
        }
        Ok(solved)
    }

    /// As a sum of squares at its minimum, this is far less sensitive to the latent solve's rounding than `solve`.
    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let (precision, states) = (&self.law.precision, self.complete(residuals));
        let mut products = Mat::zeros(states.nrows(), states.ncols());
        let mut misfits = Mat::zeros(self.variances.len(), states.ncols());
        for column in 0..states.ncols() {
            let state = states.col_as_slice(column);
            precision.matrix().multiply(state, products.col_as_slice_mut(column));
            for (misfit, (site, variance)) in misfits.col_as_slice_mut(column).iter_mut().zip(self.inexact()) {
                *misfit = self.misfit(site, residuals[(site, column)], state) / variance.sqrt();
            }
        }
        let left = if matches!(precision, Precision::Root(_)) { &products } else { &states };
        Ok(left.transpose() * &products + misfits.transpose() * &misfits)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let (law, weights) = (&self.law, &self.law.arrangement.weights);
        if self.latent_factor.is_none() && self.variances.is_empty() {
            return Ok(self.exact().map(|(_, unknown)| law.precision.diagonal(unknown)).collect());
        }
        let mut variances = vec![0.0; weights.len()];
        self.inexact().for_each(|(site, variance)| variances[site] = variance);
        let added = |(site, &variance)| law.raised(site, variance, LEAST_ERROR_TO_SUBTRACT) - variance;
        let added: Vec<f64> = variances.iter().enumerate().map(added).collect();
        let everything = law.arrangement.everything();
        let with_added = |times: f64| -> Outcome<Vec<f64>> {
            let raised = variances.iter().zip(&added).map(|(own, added)| own + times * added).enumerate();
            let block = everything.factorise(&law.process, &law.precision, weights, raised.clone())?;
            let inverse = block.factor.selected_inverse();
            let entry = |(site, variance): (usize, f64)| {
                (1.0 - everything.variance_at(weights, site, block.pattern, &inverse) / variance) / variance
            };
            Ok(raised.map(entry).collect())
        };
        let once = with_added(1.0)?;
        if added.iter().all(|&added| added == 0.0) {
            return Ok(once);
        }
        Ok(once.into_iter().zip(with_added(2.0)?).map(|(once, twice)| 2.0 * once - twice).collect())
    }

    /// Latent unknowns are drawn given the data. The noise and the errors that this implies are then white.
    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        let (arrangement, precision) = (&self.law.arrangement, &self.law.precision);
        let mut state = self.complete(as_column(residual)).col_as_slice(0).to_vec();
        if let Some(factor) = &self.latent_factor {
            let latents = &arrangement.latents.unknowns;
            let mut draw: Vec<f64> = latents.iter().map(|_| normals()).collect();
            factor.colour(&mut draw);
            latents.iter().zip(draw).for_each(|(&unknown, value)| state[unknown as usize] += value);
        }
        let mut noise = precision.half_product(&state);
        if let Precision::Whole(_, factor) = precision {
            factor.whiten(&mut noise);
        }
        let mut noise: Vec<_> = noise.into_iter().map(Some).collect();
        let mut whitened = vec![0.0; residual.len()];
        self.exact().for_each(|(site, unknown)| whitened[site] = noise[unknown].take().unwrap_or(0.0));
        for (site, variance) in self.inexact() {
            let error = self.misfit(site, residual[site], &state) / variance.sqrt();
            whitened[site] =
                arrangement.weights.picked(site).and_then(|unknown| noise[unknown].take()).unwrap_or(error);
        }
        Ok(whitened)
    }

    /// The completed state is a minimum, so it may be held fixed.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let (arrangement, precision) = (&self.law.arrangement, &self.law.precision);
        let (matrix, states) = (precision.matrix(), self.complete(residuals));
        let share = if matches!(precision, Precision::Root(_)) { 1.0 } else { 0.5 };
        let mut of_matrix = vec![0.0; matrix.values().len()];
        let mut of_means = Mat::zeros(residuals.nrows(), residuals.ncols());
        for column in 0..states.ncols() {
            let state = states.col_as_slice(column);
            let half = precision.half_product(state);
            self.solve_completed(residuals.col(column), state, &half, of_means.col_as_slice_mut(column));
            for (unknown, value) in state.iter().enumerate() {
                let entries =
                    of_matrix[matrix.positions(unknown)].iter_mut().zip(&matrix.rows()[matrix.positions(unknown)]);
                entries.for_each(|(slope, &row)| *slope -= share * value * half[row as usize]);
            }
        }
        let latent =
            arrangement.latents.pattern().zip(self.latent_factor.as_ref().map(|factor| factor.selected_inverse()));
        latent.iter().for_each(|(pattern, inverse)| self.subtract_latent_slopes(pattern, inverse, &mut of_matrix));
        let mut of_variances = vec![0.0; residuals.nrows()];
        for (site, variance) in self.inexact() {
            let unexplained = |(pattern, inverse): &(&Pattern, Vec<f64>)| {
                arrangement.latents.variance_at(&arrangement.weights, site, pattern, inverse)
            };
            let diagonal = (1.0 - latent.as_ref().map_or(0.0, unexplained) / variance) / variance;
            of_variances[site] = 0.5 * (of_means.row(site).squared_norm_l2() - diagonal);
        }
        drop((latent, states));
        (self.law.pull_back)(&of_matrix, adjoint)?;
        Ok(ObservedSlopes { of_means, of_variances })
    }
}
