//! The route for a model with several repeats. Each takes a route of its own, and the covariance is block diagonal.

use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::route::{Route, RouteSummary};
use crate::law::cost::bytes_for_mean;
use crate::law::latent::{Conditioning, Covariance, Latent, Normals, ObservedSlopes, Outcome, SparseRow, StateLaw};
use crate::law::state::{Fluctuations, LongWindow, Mean, State, Timing};
use crate::process::{Adjoint, Process, Stack, System};

/// One repeat.
pub(super) struct Part {
    pub sites: Range<usize>,
    /// Those of its species that noise reaches and that reach an observation.
    pub random: Vec<usize>,
    /// The quickest first.
    pub routes: Vec<Box<dyn Route>>,
}

pub(super) struct Repeated {
    parts: Vec<Part>,
    summary: RouteSummary,
}

impl Repeated {
    pub fn new(process: &Process, parts: Vec<Part>) -> Self {
        let summaries = Vec::from_iter(parts.iter().map(|part| part.routes[0].summary()));
        // Each has counted the mean of all the repeats.
        let total = |mean: f64, of: fn(&RouteSummary) -> f64| {
            summaries.iter().map(|own| (of(own) - mean).max(0.0)).sum::<f64>() + mean
        };
        let summary = RouteSummary {
            name: summaries[0].name,
            detail: format!("for the first of {} repeats, {}", parts.len(), summaries[0].detail),
            seconds: total(Mean::seconds(process), |own| own.seconds),
            bytes: total(bytes_for_mean(process), |own| own.bytes),
        };
        Self { parts, summary }
    }
}

impl Route for Repeated {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let (mut states, mut blocks) = (Vec::new(), Vec::new());
        for part in &self.parts {
            let first = part.routes.iter().find_map(|route| route.latent(system).transpose());
            let Some(Latent { state, conditioning }) = first.transpose()? else { return Ok(None) };
            states.push((part.random.clone(), state));
            blocks.push((part.sites.clone(), conditioning));
        }
        let timing = Timing::of(system)?;
        if let (Timing::LongWindow(_), Some(whole)) = (timing, LongWindow::new(system)?) {
            return Ok(Some(Latent::new(whole, BlockDiagonal(blocks))));
        }
        let fluctuations = Independent { process: system.process.clone(), states };
        Ok(Mean::new(system, timing, &[])?.map(|mean| Latent::new(State { mean, fluctuations }, BlockDiagonal(blocks))))
    }

    fn has_derivatives(&self) -> bool {
        self.parts.iter().all(|part| part.routes[0].has_derivatives())
    }

    fn probes(&self) -> Option<usize> {
        self.parts.iter().find_map(|part| part.routes[0].probes())
    }
}

struct Independent {
    process: Arc<Process>,
    /// Each repeat's random species, and a law that covers them.
    states: Vec<(Vec<usize>, Box<dyn StateLaw>)>,
}

impl Fluctuations for Independent {
    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let mut whole = self.process.zeros(1);
        for (random, state) in &self.states {
            let mut own = state.draw(normals)?;
            random.iter().for_each(|&species| whole.put(species, own.take(species)));
        }
        Ok(whole)
    }

    fn spread(&self, mut weights: Stack) -> Outcome<Stack> {
        let mut whole = self.process.zeros(1);
        for (random, state) in &self.states {
            let mut own = self.process.zeros(1);
            random.iter().for_each(|&species| own.put(species, weights.take(species)));
            if !random.iter().all(|&species| own.is_zero(species)) {
                own = state.spread(own)?;
                random.iter().for_each(|&species| whole.put(species, own.take(species)));
            }
        }
        Ok(whole)
    }
}

/// Each block with its sites.
pub(super) struct BlockDiagonal<T>(pub Vec<(Range<usize>, T)>);

impl Conditioning for BlockDiagonal<Arc<dyn Conditioning>> {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let mut blocks = Vec::new();
        for (sites, law) in &self.0 {
            let Some(block) = law.clone().condition(&variances[sites.clone()])? else { return Ok(None) };
            blocks.push((sites.clone(), block));
        }
        Ok(Some(Box::new(BlockDiagonal(blocks))))
    }
}

impl Covariance for BlockDiagonal<Box<dyn Covariance>> {
    fn log_determinant(&self) -> Outcome<f64> {
        self.0.iter().map(|(_, block)| block.log_determinant()).sum()
    }

    fn log_determinant_errors(&self) -> Outcome<Vec<f64>> {
        self.0.iter().try_fold(Vec::new(), |sum, (_, block)| Ok(add_error_terms(sum, &block.log_determinant_errors()?)))
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let mut solved = Mat::zeros(residuals.nrows(), residuals.ncols());
        for (sites, block) in &self.0 {
            solved.get_mut(sites.clone(), ..).copy_from(block.solve(residuals.get(sites.clone(), ..))?);
        }
        Ok(solved)
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let zeros = Mat::zeros(residuals.ncols(), residuals.ncols());
        self.0.iter().try_fold(zeros, |sum, (sites, block)| Ok(sum + block.gram(residuals.get(sites.clone(), ..))?))
    }

    fn add_sparse_gram(&self, rows: &[SparseRow], gram: &mut Mat<f64>) -> Outcome<()> {
        self.0.iter().try_for_each(|(sites, block)| block.add_sparse_gram(&rows[sites.clone()], gram))
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        Ok(self.0.iter().map(|(_, block)| block.inverse_diagonal()).collect::<Outcome<Vec<_>>>()?.concat())
    }

    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        let whitened = self.0.iter().map(|(sites, block)| block.whiten(&residual[sites.clone()], normals));
        Ok(whitened.collect::<Outcome<Vec<_>>>()?.concat())
    }

    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let mut whole =
            ObservedSlopes { of_means: Mat::zeros(residuals.nrows(), residuals.ncols()), of_variances: Vec::new() };
        for (sites, block) in &self.0 {
            let own = block.differentiate(residuals.get(sites.clone(), ..), adjoint)?;
            whole.of_means.get_mut(sites.clone(), ..).copy_from(own.of_means);
            whole.of_variances.extend(own.of_variances);
        }
        Ok(whole)
    }
}

/// Repeats on the same sites have the same probes, so their errors add up term by term.
pub(in crate::law) fn add_error_terms(mut sum: Vec<f64>, terms: &[f64]) -> Vec<f64> {
    sum.resize(sum.len().max(terms.len()), 0.0);
    crate::process::add_multiple(&mut sum, 1.0, terms);
    sum
}
