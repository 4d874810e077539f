//! The covariance of the observations from a sparse precision of the state.
//!
//! Cells observed without error are fixed, and the others, the latent ones, are integrated out.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};

use super::observed::as_column;
use super::route::{Covariance, Normals, Outcome, singular};
use super::sites::Sites;
use crate::linalg::{Cholesky, Pattern, Sparse};
use crate::process::{Factoriser, Pooled, Process, sum_of_logs};

/// The least error variance, as a share of the cell's conditional variance. It stands in for zero.
const LEAST_ERROR: f64 = 1e-14;

/// The same where a precision is then subtracted from its inverse, which halves the digits.
const LEAST_ERROR_TO_SUBTRACT: f64 = 1e-7;

/// The precision `P` of the state's unknowns.
pub(super) enum Precision {
    /// `W` with `P = W'W`.
    Root(Sparse),
    Whole(Sparse, Arc<Pooled<Cholesky>>),
}

impl Precision {
    fn matrix(&self) -> &Sparse {
        let (Self::Root(matrix) | Self::Whole(matrix, _)) = self;
        matrix
    }

    /// The vector whose inner product with a column of the matrix is that entry of `P state`.
    fn half_product(&self, state: &[f64]) -> Vec<f64> {
        let mut half = state.to_vec();
        if let Self::Root(root) = self {
            root.multiply(state, &mut half);
        }
        half
    }

    fn diagonal(&self, unknown: usize) -> f64 {
        let column = self.matrix().column(unknown);
        match self {
            Self::Root(_) => {
                let in_row = |row| column.clone().filter(|entry| entry.0 == row).map(|entry| entry.1).sum::<f64>();
                column.clone().map(|(row, value)| value * in_row(row)).sum()
            }
            Self::Whole(..) => column.filter(|entry| entry.0 == unknown).map(|entry| entry.1).sum(),
        }
    }

    fn block(&self, latents: &Latents) -> Sparse {
        let columns = self.matrix().select_columns(&latents.unknowns);
        match self {
            Self::Root(_) => columns.transpose().times(&columns),
            Self::Whole(..) => columns.transpose().select_columns(&latents.unknowns),
        }
    }
}

/// Which unknown each site sees. It is the same at every parameter point.
pub(super) struct Arrangement {
    size: usize,
    /// `None` for a site that does not fluctuate.
    seen: Vec<Option<u32>>,
    has_error: Vec<bool>,
    latents: Latents,
    /// For leave-one-out, in which no unknown is fixed.
    everything: OnceLock<Latents>,
}

struct Latents {
    /// In increasing order.
    unknowns: Vec<u32>,
    structure: OnceLock<(Pattern, Arc<Factoriser>)>,
}

impl Latents {
    fn new(unknowns: impl Iterator<Item = usize>) -> Self {
        Self { unknowns: unknowns.map(|unknown| unknown as u32).collect(), structure: OnceLock::new() }
    }

    /// Factorises the latent block of `P` plus `added`, a diagonal over all unknowns.
    fn factorise(&self, process: &Process, precision: &Precision, added: &[f64]) -> Outcome<Pooled<Cholesky>> {
        let block = precision.block(self);
        let (pattern, factoriser) = self.structure.get_or_init(|| {
            let pattern = block.pattern();
            let of_latents = |places: &[[f64; 2]]| -> Vec<_> {
                self.unknowns.iter().map(|&unknown| places[unknown as usize % places.len()]).collect()
            };
            let factoriser = Factoriser::new(&pattern, process.stencil.places().map(of_latents).as_deref());
            (pattern, factoriser)
        });
        let mut values = block.values_on(pattern);
        for (slot, &unknown) in self.unknowns.iter().enumerate() {
            values[pattern.diagonal(slot)] += added[unknown as usize];
        }
        factoriser.cholesky(&values).map_err(|_| singular(process))
    }
}

impl Arrangement {
    /// The unknowns are `field_count` fields end to end, of which the first hold `species`.
    pub fn new(sites: &Sites, species: &[usize], field_count: usize, cells: usize) -> Arc<Self> {
        let unknown = |site: &super::sites::Site| {
            let field = species.iter().position(|&species| species == site.species as usize);
            field.filter(|_| site.fluctuates).map(|field| (field * cells) as u32 + site.cell)
        };
        let seen: Vec<_> = sites.all.iter().map(unknown).collect();
        let has_error: Vec<_> = sites.all.iter().map(|site| site.has_error).collect();
        let size = field_count * cells;
        let mut fixed = vec![false; size];
        for (unknown, _) in seen.iter().zip(&has_error).filter(|(_, has_error)| !**has_error) {
            unknown.iter().for_each(|&unknown| fixed[unknown as usize] = true);
        }
        let latents = Latents::new((0..size).filter(|&unknown| !fixed[unknown]));
        Arc::new(Self { size, seen, has_error, latents, everything: OnceLock::new() })
    }

    pub fn latent_count(&self) -> usize {
        self.latents.unknowns.len()
    }

    /// The sites without error and their unknowns.
    fn exact(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let sites = self.seen.iter().enumerate().filter(|&(site, _)| !self.has_error[site]);
        sites.filter_map(|(site, unknown)| Some((site, (*unknown)? as usize)))
    }
}

pub(super) struct SparseCovariance {
    process: Arc<Process>,
    arrangement: Arc<Arrangement>,
    precision: Precision,
    inexact: Vec<Inexact>,
    latent_factor: Option<Pooled<Cholesky>>,
    log_determinant: f64,
}

/// A site with measurement error.
struct Inexact {
    site: usize,
    unknown: Option<usize>,
    variance: f64,
}

impl Inexact {
    fn misfit(&self, residual: f64, state: &[f64]) -> f64 {
        residual - self.unknown.map_or(0.0, |unknown| state[unknown])
    }
}

impl SparseCovariance {
    /// `log_precision` is `log |P|`.
    pub fn new(
        process: &Arc<Process>,
        arrangement: &Arc<Arrangement>,
        (precision, log_precision): (Precision, f64),
        errors: &[f64],
    ) -> Outcome<Self> {
        let inexact = |site: usize| {
            let unknown = arrangement.seen[site].map(|unknown| unknown as usize);
            let least = unknown.map_or(0.0, |unknown| LEAST_ERROR / precision.diagonal(unknown));
            Inexact { site, unknown, variance: errors[site].max(least) }
        };
        let inexact: Vec<_> = (0..errors.len()).filter(|&site| arrangement.has_error[site]).map(inexact).collect();
        let variances: Vec<f64> = inexact.iter().map(|site| site.variance).collect();
        let mut log_determinant = sum_of_logs(&variances) - log_precision;
        let mut latent_factor = None;
        if arrangement.latent_count() > 0 {
            let mut added = vec![0.0; arrangement.size];
            for site in &inexact {
                site.unknown.iter().for_each(|&unknown| added[unknown] += site.variance.recip());
            }
            let factor = arrangement.latents.factorise(process, &precision, &added)?;
            log_determinant += factor.log_determinant();
            latent_factor = Some(factor);
        }
        if !log_determinant.is_finite() {
            return Err(singular(process));
        }
        let (process, arrangement) = (process.clone(), arrangement.clone());
        Ok(Self { process, arrangement, precision, inexact, latent_factor, log_determinant })
    }

    /// The most likely unknowns given each column of residuals.
    fn complete(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let mut states = Mat::zeros(self.arrangement.size, residuals.ncols());
        for column in 0..residuals.ncols() {
            let (state, residual) = (states.col_as_slice_mut(column), residuals.col(column));
            self.arrangement.exact().for_each(|(site, unknown)| state[unknown] = residual[site]);
        }
        let Some(factor) = &self.latent_factor else { return states };
        let latents = &self.arrangement.latents.unknowns;
        let mut pulls = Mat::zeros(latents.len(), residuals.ncols());
        for column in 0..residuals.ncols() {
            let half = self.precision.half_product(states.col_as_slice(column));
            let mut toward_data = vec![0.0; self.arrangement.size];
            for site in &self.inexact {
                let pull = residuals[(site.site, column)] / site.variance;
                site.unknown.iter().for_each(|&unknown| toward_data[unknown] += pull);
            }
            for (pull, &unknown) in pulls.col_as_slice_mut(column).iter_mut().zip(latents) {
                *pull = toward_data[unknown as usize] - self.precision.matrix().column_dot(unknown as usize, &half);
            }
        }
        factor.solve_many(pulls.as_mut());
        for column in 0..residuals.ncols() {
            let state = states.col_as_slice_mut(column);
            latents
                .iter()
                .zip(pulls.col_as_slice(column))
                .for_each(|(&unknown, &value)| state[unknown as usize] = value);
        }
        states
    }
}

impl Covariance for SparseCovariance {
    fn log_determinant(&self) -> f64 {
        self.log_determinant
    }

    fn solve(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let states = self.complete(residuals);
        let mut solved = Mat::zeros(residuals.nrows(), residuals.ncols());
        for column in 0..residuals.ncols() {
            let (state, solved) = (states.col_as_slice(column), solved.col_as_slice_mut(column));
            let half = self.precision.half_product(state);
            let mut explained = vec![0.0; state.len()];
            for site in &self.inexact {
                solved[site.site] = site.misfit(residuals[(site.site, column)], state) / site.variance;
                site.unknown.iter().for_each(|&unknown| explained[unknown] += solved[site.site]);
            }
            for (site, unknown) in self.arrangement.exact() {
                solved[site] = self.precision.matrix().column_dot(unknown, &half) - explained[unknown];
            }
        }
        solved
    }

    /// As a sum of squares at its minimum, this is far less sensitive to the latent solve's rounding than `solve`.
    fn gram(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let states = self.complete(residuals);
        let mut products = Mat::zeros(states.nrows(), states.ncols());
        for column in 0..states.ncols() {
            self.precision.matrix().multiply(states.col_as_slice(column), products.col_as_slice_mut(column));
        }
        let misfits = Mat::from_fn(self.inexact.len(), states.ncols(), |row, column| {
            let site = &self.inexact[row];
            site.misfit(residuals[(site.site, column)], states.col_as_slice(column)) / site.variance.sqrt()
        });
        let left = if matches!(self.precision, Precision::Root(_)) { &products } else { &states };
        left.transpose() * &products + misfits.transpose() * &misfits
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let arrangement = &self.arrangement;
        if self.latent_factor.is_none() && self.inexact.is_empty() {
            return Ok(arrangement.exact().map(|(_, unknown)| self.precision.diagonal(unknown)).collect());
        }
        let mut variances = vec![0.0; arrangement.seen.len()];
        self.inexact.iter().for_each(|site| variances[site.site] = site.variance);
        let mut added = vec![0.0; arrangement.size];
        for (variance, unknown) in variances.iter_mut().zip(&arrangement.seen) {
            if let Some(unknown) = unknown.map(|unknown| unknown as usize) {
                *variance = variance.max(LEAST_ERROR_TO_SUBTRACT / self.precision.diagonal(unknown));
                added[unknown] += variance.recip();
            }
        }
        let everything = arrangement.everything.get_or_init(|| Latents::new(0..arrangement.size));
        let conditional = everything.factorise(&self.process, &self.precision, &added)?.inverse_diagonal();
        let entry = |(variance, unknown): (&f64, &Option<u32>)| {
            (1.0 - unknown.map_or(0.0, |unknown| conditional[unknown as usize]) / variance) / variance
        };
        Ok(variances.iter().zip(&arrangement.seen).map(entry).collect())
    }

    /// Latent unknowns are drawn given the data. The noise and the errors that this implies are then white.
    fn whiten(&self, residual: &[f64], normals: Normals) -> Vec<f64> {
        let mut state = self.complete(as_column(residual)).col_as_slice(0).to_vec();
        if let Some(factor) = &self.latent_factor {
            let latents = &self.arrangement.latents.unknowns;
            let mut draw: Vec<f64> = latents.iter().map(|_| normals()).collect();
            factor.colour(&mut draw);
            latents.iter().zip(draw).for_each(|(&unknown, value)| state[unknown as usize] += value);
        }
        let mut noise = self.precision.half_product(&state);
        if let Precision::Whole(_, factor) = &self.precision {
            factor.whiten(&mut noise);
        }
        let mut noise: Vec<_> = noise.into_iter().map(Some).collect();
        let mut whitened = vec![0.0; residual.len()];
        self.arrangement.exact().for_each(|(site, unknown)| whitened[site] = noise[unknown].take().unwrap_or(0.0));
        for site in &self.inexact {
            let error = site.misfit(residual[site.site], &state) / site.variance.sqrt();
            whitened[site.site] = site.unknown.and_then(|unknown| noise[unknown].take()).unwrap_or(error);
        }
        whitened
    }
}
