//! The preconditioner as a law of its own. It is quick and near the truth, so it can lead a search to the modes.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::preconditioner::{Preconditioner, Prior, Structure};
use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, singular};
use crate::law::sites::Sites;
use crate::linalg::as_column;
use crate::process::{Adjoint, Process, System};

pub(in crate::law) struct GuideLaw {
    process: Arc<Process>,
    prior: Arc<Prior>,
}

impl GuideLaw {
    pub fn new(structure: &Arc<Structure>, system: &System, sites: &Sites) -> Outcome<Option<Self>> {
        let prior = Prior::new(structure, system, sites)?;
        Ok(prior.map(|prior| Self { process: system.process.clone(), prior: Arc::new(prior) }))
    }
}

impl Conditioning for GuideLaw {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Some(sparse) = Preconditioner::new(&self.prior, variances) else { return Ok(None) };
        Ok(Some(Box::new(GuideCovariance { process: self.process.clone(), sparse })))
    }
}

struct GuideCovariance {
    process: Arc<Process>,
    sparse: Preconditioner,
}

impl Covariance for GuideCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(self.sparse.log_determinant())
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(self.sparse.solve(residuals))
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(self.sparse.gram(residuals))
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.sparse.inverse_diagonal())
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Outcome<Vec<f64>> {
        let root = self.sparse.root().ok_or_else(|| singular(&self.process))?;
        Ok(root.solve(as_column(residual)).col_as_slice(0).to_vec())
    }

    fn differentiate(&self, residuals: MatRef<f64>, _: &mut Adjoint) -> Outcome<ObservedSlopes> {
        Ok(ObservedSlopes::of_means_alone(self.sparse.solve(residuals)))
    }
}
