//! Latent fields that are too widely read for a dense update, as further noises of the species that they feed.
//!
//! A long-window average responds to a lasting source as it does to the mean of its noise. So a field that enters one
//! source, times a coefficient of one sign, adds to the covariance just what a Matérn noise does, and any route takes that.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::route::{Problem, Route, RouteSummary};
use super::{Planning, routes};
use crate::diagnostic::Result;
use crate::law::latent::{Conditioning, Covariance, Latent, Normals, ObservedSlopes, Outcome};
use crate::law::sites::Sites;
use crate::law::state::LongWindow;
use crate::model::{Binary, Dynamics, Expression, Inlet, Law, Term, TermKind};
use crate::process::{Adjoint, Process, Product, System};

/// The model with a noise in place of each field. `None` unless all of them suit.
pub(in crate::law) fn with_fields_as_noises(process: &Process) -> Option<Dynamics> {
    let Law::Averaged { window, exact: false } = &process.dynamics.law else { return None };
    let mut folded = Dynamics::clone(&process.dynamics);
    for field in std::mem::take(&mut folded.latents) {
        let [(Inlet::Source(species), coefficient)] = &field.inlets[..] else { return None };
        let shape = Some(Product::of(coefficient).shape).filter(|shape| !shape.has_parameters())?;
        let values = shape.values(&[], process.cell_count());
        [1.0, -1.0].into_iter().find(|sign| values.iter().all(|value| sign * value >= 0.0))?;
        let times = |product, factor: &Expression| Expression::binary(Binary::Multiply, product, factor.clone());
        let variance = [window, coefficient, coefficient].into_iter().fold(field.variance, times);
        let kind = TermKind::Noise { variance, range: Some(field.range) };
        folded.species[*species].terms.push(Term { kind, span: field.span });
    }
    Some(folded)
}

/// A route of that model, which gives the covariance of the observations. The state keeps its own law.
pub(super) struct Folded {
    process: Arc<Process>,
    route: Box<dyn Route>,
}

impl Folded {
    pub fn plan(process: Arc<Process>, planning: Planning) -> Result<Vec<Box<dyn Route>>> {
        let sites = Arc::new(Sites::new(&process)?);
        let fold = |route| Box::new(Self { process: process.clone(), route }) as Box<dyn Route>;
        Ok(routes(&Problem { process: &process, sites: &sites }, planning)?.into_iter().map(fold).collect())
    }
}

impl Route for Folded {
    fn summary(&self) -> RouteSummary {
        let mut summary = self.route.summary();
        summary.detail += ", with the latent fields as noises";
        summary
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let folded = self.route.latent(&Arc::new(System::new(self.process.clone(), &system.point)))?;
        Ok(folded.map(|folded| Latent::new(law, Foreign(folded.conditioning))))
    }

    fn has_derivatives(&self) -> bool {
        false
    }

    fn probes(&self) -> Option<usize> {
        self.route.probes()
    }
}

/// It belongs to another system than the adjoint does, so only the derivatives by the means can be had.
struct Foreign<T>(T);

impl Conditioning for Foreign<Arc<dyn Conditioning>> {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        Ok(self.0.clone().condition(variances)?.map(|covariance| Box::new(Foreign(covariance)) as Box<dyn Covariance>))
    }
}

impl Covariance for Foreign<Box<dyn Covariance>> {
    fn log_determinant(&self) -> Outcome<f64> {
        self.0.log_determinant()
    }

    fn log_determinant_errors(&self) -> Outcome<Vec<f64>> {
        self.0.log_determinant_errors()
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        self.0.solve(residuals)
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        self.0.gram(residuals)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        self.0.inverse_diagonal()
    }

    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        self.0.whiten(residual, normals)
    }

    fn differentiate(&self, residuals: MatRef<f64>, _: &mut Adjoint) -> Outcome<ObservedSlopes> {
        Ok(ObservedSlopes::of_means_alone(self.solve(residuals)?))
    }
}
