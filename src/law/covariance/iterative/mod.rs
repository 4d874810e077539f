//! The covariance `C` of very many observations, from its products alone.
//!
//! A sparse covariance `M` is close to it. Conjugate gradients then solve with `C` in a few products, and
//! `log |C| = log |M| + trace of log(M^-1/2 C M^-1/2)`. The entries of that logarithm fall off with distance, so its
//! trace is estimated by probes, each of which has random signs on sites that lie far apart.

mod guide;
mod precision;
mod preconditioner;

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use faer::{Mat, MatRef};

use super::products::SignalProducts;
use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::law::expansion::random_values;
use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome};
use crate::law::sites::Sites;
use crate::linalg::{Preconditioned, Solved, as_column, conjugate_gradients, side_by_side, spread_colours};
use crate::process::{Adjoint, Process};
pub(in crate::law) use guide::GuideLaw;
pub(in crate::law) use preconditioner::Structure;
use preconditioner::{Preconditioner, Prior};

/// The shares of a residual's energy at which iterations end. The error of a probe's term or of an inner product is
/// about that share, and that of a solution is about its root.
const PROBE_TOLERANCE: f64 = 1e-9;
const GRAM_TOLERANCE: f64 = 1e-13;
const SOLVE_TOLERANCE: f64 = 1e-17;

/// To measure the error, a third of the probes are repeated with other signs, but no fewer than this.
const LEAST_REPEATED: usize = 48;

/// All that is the same at every parameter point.
pub(in crate::law) struct Probing {
    pub probes: usize,
    /// The probe that each site belongs to.
    colours: OnceLock<Vec<usize>>,
    pub structure: Arc<Structure>,
}

impl Probing {
    pub fn new(process: &Process, sites: &Sites, probes: usize) -> Self {
        let structure = Arc::new(Structure::new(process, sites));
        Self { probes: probes.min(sites.len()), colours: OnceLock::new(), structure }
    }
}

pub(in crate::law) struct IterativeLaw {
    signal: SignalProducts,
    probing: Arc<Probing>,
    prior: Arc<Prior>,
}

impl IterativeLaw {
    pub fn new(signal: SignalProducts, probing: &Arc<Probing>) -> Outcome<Option<Self>> {
        let prior = Prior::new(&probing.structure, &signal.system, &signal.sites)?;
        Ok(prior.map(|prior| Self { signal, probing: probing.clone(), prior: Arc::new(prior) }))
    }

    /// A column for each of some probes.
    fn probes(&self, probes: &[usize], seed: u64) -> Mat<f64> {
        let (Probing { probes: count, colours, .. }, sites) = (&*self.probing, &self.signal.sites);
        let graph = &self.signal.system.process.stencil.pattern;
        let colours = colours.get_or_init(|| spread_colours(graph, &sites.main_cells(), *count));
        let signs = Vec::from_iter(random_values(sites.len(), seed).into_iter().map(f64::signum));
        Mat::from_fn(sites.len(), probes.len(), |site, column| f64::from(colours[site] == probes[column]) * signs[site])
    }
}

impl Conditioning for IterativeLaw {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Some(preconditioner) = Preconditioner::new(&self.prior, variances) else { return Ok(None) };
        let variances = variances.to_vec();
        Ok(Some(Box::new(IterativeCovariance { law: self, variances, preconditioner, terms: Mutex::default() })))
    }
}

struct IterativeCovariance {
    law: Arc<IterativeLaw>,
    variances: Vec<f64>,
    preconditioner: Preconditioner,
    /// Each probe's term of the trace, once they have been asked for.
    terms: Mutex<Option<Vec<f64>>>,
}

impl Preconditioned for IterativeCovariance {
    type Error = Rejection;

    fn times(&self, columns: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(self.law.signal.times(columns)? + faer::ColRef::from_slice(&self.variances).as_diagonal() * columns)
    }

    fn precondition(&self, columns: MatRef<f64>) -> Mat<f64> {
        self.preconditioner.solve(columns)
    }

    fn stalled(&self) -> Rejection {
        let diagnostic = Diagnostic::input("the covariance of the observations is too near singular to iterate on")
            .at(&self.law.signal.system.process.dynamics.observations[0].span)
            .hint("check that noise reaches every observed cell, or allow for measurement error with `error_sd`");
        Rejection { cause: Cause::Numerical, diagnostic }
    }
}

impl IterativeCovariance {
    fn in_blocks<T: Send>(
        &self,
        count: usize,
        work: impl Fn(Range<usize>) -> Outcome<Vec<T>> + Sync,
    ) -> Outcome<Vec<T>> {
        self.law.signal.expansion.in_blocks(count, work)
    }

    fn solved(&self, columns: MatRef<f64>, tolerance: f64) -> Outcome<Vec<Solved>> {
        self.in_blocks(columns.ncols(), |block| conjugate_gradients(self, columns.get(.., block), tolerance, false))
    }

    fn terms_of(&self, probes: &[usize], seed: u64) -> Outcome<Vec<f64>> {
        let root = self.preconditioner.root().ok_or_else(|| self.stalled())?;
        self.in_blocks(probes.len(), |block| {
            let columns = root.times(self.law.probes(&probes[block], seed).as_ref());
            let solved = conjugate_gradients(self, columns.as_ref(), PROBE_TOLERANCE, false)?;
            Ok(solved.iter().map(|solved| solved.quadratic_form(f64::ln)).collect())
        })
    }

    fn terms(&self) -> Outcome<Vec<f64>> {
        let kept = || self.terms.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept().clone();
        let terms = known.map_or_else(|| self.terms_of(&Vec::from_iter(0..self.law.probing.probes), 1), Ok)?;
        Ok(kept().insert(terms).clone())
    }
}

impl Covariance for IterativeCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(self.preconditioner.log_determinant() + self.terms()?.iter().sum::<f64>())
    }

    fn log_determinant_errors(&self) -> Outcome<Vec<f64>> {
        let (terms, count) = (self.terms()?, self.law.probing.probes);
        let repeated = Vec::from_iter((0..count).step_by((count / LEAST_REPEATED).clamp(1, 3)));
        let scale = (count as f64 / repeated.len() as f64 / 2.0).sqrt();
        let again = self.terms_of(&repeated, 2)?;
        Ok(repeated.iter().zip(again).map(|(&probe, again)| scale * (terms[probe] - again)).collect())
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let solved = self.solved(residuals, SOLVE_TOLERANCE)?;
        Ok(side_by_side(residuals.nrows(), solved.iter().map(|solved| &solved.solution)))
    }

    /// With the last residuals added in, the error is the square of that of the solutions.
    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let solved = self.solved(residuals, GRAM_TOLERANCE)?;
        let solutions = side_by_side(residuals.nrows(), solved.iter().map(|solved| &solved.solution));
        let left = side_by_side(residuals.nrows(), solved.iter().map(|solved| &solved.residual));
        let gram = residuals.transpose() * &solutions + solutions.transpose() * left;
        Ok(0.5 * (&gram + gram.transpose()))
    }

    /// The probes estimate by how much it differs from that of the preconditioner.
    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let corrections = self.in_blocks(self.law.probing.probes, |block| {
            let probes = self.law.probes(&Vec::from_iter(block), 1);
            let solved = conjugate_gradients(self, probes.as_ref(), GRAM_TOLERANCE, false)?;
            let solutions = side_by_side(probes.nrows(), solved.iter().map(|solved| &solved.solution));
            let excess = solutions - self.preconditioner.solve(probes.as_ref());
            let own = probes.row_iter().zip(excess.row_iter()).map(|(signs, excess)| signs * excess.transpose());
            Ok(own.enumerate().filter(|(_, correction)| *correction != 0.0).collect())
        })?;
        let mut diagonal = self.preconditioner.inverse_diagonal();
        corrections.into_iter().for_each(|(site, correction): (usize, f64)| diagonal[site] += correction);
        Ok(diagonal)
    }

    fn whiten(&self, residual: &[f64], _: Normals) -> Outcome<Vec<f64>> {
        let solved = conjugate_gradients(self, as_column(residual), SOLVE_TOLERANCE, true)?;
        let root = self.preconditioner.root().ok_or_else(|| self.stalled())?;
        Ok(root.solve(solved[0].applied(|value| value.sqrt().recip()).as_mat()).col_as_slice(0).to_vec())
    }

    fn differentiate(&self, residuals: MatRef<f64>, _: &mut Adjoint) -> Outcome<ObservedSlopes> {
        Ok(ObservedSlopes::of_means_alone(self.solve(residuals)?))
    }
}
