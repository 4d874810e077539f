//! The covariance of the observed signal, `H C H'`, known by its products.

use std::sync::Arc;

use faer::{Mat, MatRef, Side};

use crate::law::expansion::{Expansion, test_columns};
use crate::law::latent::{Outcome, singular};
use crate::law::sites::Sites;
use crate::process::{Adjoint, Stack, System};

/// The columns whose derivatives are collected side by side, before they are added up.
const BATCH: usize = 96;

pub(in crate::law) struct SignalProducts {
    pub system: Arc<System>,
    pub sites: Arc<Sites>,
    pub expansion: Expansion,
}

impl SignalProducts {
    /// `None` where there is no [`Expansion`].
    pub fn new(system: &Arc<System>, sites: &Arc<Sites>, tolerance: f64) -> Outcome<Option<Self>> {
        let owners = Vec::from_iter(sites.all.iter().map(|site| site.fluctuates.then_some(site.species as usize)));
        let tests = sites.scatter(&system.process, test_columns(&owners).as_ref());
        let expansion = Expansion::new(system, &sites.random, tests, tolerance)?;
        Ok(expansion.map(|expansion| Self { system: system.clone(), sites: sites.clone(), expansion }))
    }

    fn scatter(&self, columns: MatRef<f64>) -> Stack {
        self.sites.scatter_fluctuations(&self.system.process, columns.to_owned())
    }

    /// For no more columns than a block holds.
    pub fn times(&self, columns: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(self.sites.read(&self.expansion.times(self.scatter(columns))?))
    }

    /// As a matrix, by a product for each site.
    pub fn matrix(&self) -> Outcome<Mat<f64>> {
        let count = self.sites.len();
        let columns = self.expansion.in_blocks(count, |block| {
            let picks = Mat::from_fn(count, block.len(), |site, column| f64::from(site == block.start + column));
            Ok(self.times(picks.as_ref())?.col_iter().map(|column| column.to_owned()).collect())
        })?;
        Ok(Mat::from_fn(count, count, |row, column| (columns[column][row] + columns[row][column]) / 2.0))
    }

    /// Differentiates `<slopes, H C H'>`, which is a sum of variances along the eigenvectors of `slopes`.
    pub fn pull_back(&self, slopes: &Mat<f64>, adjoint: &mut Adjoint) -> Outcome<()> {
        // Sites in different units keep their digits in a matrix with rows of one size.
        let sizes = Vec::from_iter(slopes.col_iter().map(|column| column.norm_max().sqrt().max(1e-150)));
        let balanced =
            Mat::from_fn(sizes.len(), sizes.len(), |one, other| slopes[(one, other)] / sizes[one] / sizes[other]);
        let eigen = balanced.self_adjoint_eigen(Side::Lower).map_err(|_| singular(&self.system.process))?;
        let system = adjoint.system;
        for first in (0..sizes.len()).step_by(BATCH) {
            let parts = self.expansion.in_blocks(BATCH.min(sizes.len() - first), |block| {
                let along = |site: usize, column: usize| sizes[site] * eigen.U()[(site, first + block.start + column)];
                let columns = self.scatter(Mat::from_fn(sizes.len(), block.len(), along).as_ref());
                let mut part = Adjoint::new(system)?;
                self.expansion.pull_back(
                    columns,
                    &Vec::from_iter(block.map(|mode| eigen.S()[first + mode])),
                    &mut part,
                )?;
                Ok(vec![part])
            })?;
            parts.into_iter().for_each(|part| adjoint.absorb(part));
        }
        Ok(())
    }
}
