//! From the linear system and the observations to a log-likelihood, means and draws, by the quickest route.

mod approximation;
mod cost;
mod covariance;
mod estimation;
mod expansion;
mod fast;
mod gaussian;
mod latent;
mod routes;
mod sites;
mod state;
mod statistics;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rayon::prelude::*;

pub(crate) use approximation::Approximation;
pub(crate) use estimation::{PROBE_COUNTS, standard_error};
pub(crate) use fast::{FastEvaluator, FastForm, Reach, Region, Scaling};
pub(crate) use gaussian::{Fields, Gaussian};
pub(crate) use latent::Outcome;
use latent::{Latent, Solution};
pub(crate) use routes::RouteSummary;
use routes::{Problem, Route};
use sites::Sites;
pub(crate) use statistics::{ExactEvaluator, Linear, SufficientStatistics};

use crate::diagnostic::{Cause, Diagnostic, Rejection, Result};
use crate::memory;
use crate::model::Dynamics;
use crate::process::{Process, System};

/// The fewest cells for which one evaluation is shared between threads.
const WORTH_SHARING: usize = 2_000;

/// Evaluations that take more bytes than this are made one at a time, so that more threads take no more memory.
const LARGE_EVALUATION: f64 = 5e8;

/// What the stencil and its symbolic analysis take for each cell.
const BYTES_TO_PLAN: f64 = 400.0;

/// The memory of an evaluation and its gradient, as a multiple of that of the route's factors.
const WITH_WORKSPACE: f64 = 1.4;

/// The exact law of a model's observations. Points are parameter values on their declared scale.
#[derive(Clone)]
pub(crate) struct Likelihood {
    process: Arc<Process>,
    sites: Arc<Sites>,
    /// The quickest first; the others take the points that it cannot.
    routes: Arc<Vec<Box<dyn Route>>>,
    /// Whether memory would not hold an evaluation for each thread.
    is_crowded: bool,
}

impl Likelihood {
    /// Chooses a route, or says why the model has none.
    pub fn plan(dynamics: Arc<Dynamics>) -> Result<Self> {
        let (cells, span) = (dynamics.domain.cell_count(), &dynamics.observations[0].span);
        let operator = format!("the operator on {cells} cells");
        memory::require(BYTES_TO_PLAN * cells as f64, &operator).map_err(|error| error.at(span))?;
        let likelihood = Self::of(Process::new(dynamics))?;
        likelihood.require_memory()?;
        let at_once = if likelihood.is_large() { 1 } else { rayon::current_num_threads() };
        // Evaluations wait for one another before they run out of memory.
        let is_crowded = memory::require(WITH_WORKSPACE * likelihood.route().bytes * at_once as f64, "").is_err();
        Ok(Self { is_crowded, ..likelihood })
    }

    fn require_memory(&self) -> Result<()> {
        let RouteSummary { name, detail, bytes, .. } = self.route();
        memory::require(WITH_WORKSPACE * bytes, &format!("the likelihood, by the {name} route ({detail}),"))
            .map_err(|error| error.at(&self.dynamics().observations[0].span))
    }

    fn of(process: Arc<Process>) -> Result<Self> {
        let sites = Arc::new(Sites::new(&process)?);
        let routes = Arc::new(routes::routes(&Problem { process: &process, sites: &sites }, Some(PROBE_COUNTS[1]))?);
        Ok(Self { process, sites, routes, is_crowded: false })
    }

    pub fn dynamics(&self) -> &Arc<Dynamics> {
        &self.process.dynamics
    }

    pub fn route(&self) -> RouteSummary {
        self.routes[0].summary()
    }

    pub fn observation_count(&self) -> usize {
        self.sites.len()
    }

    /// The law at one point.
    pub fn at(&self, point: &[f64]) -> Outcome<Gaussian<'_>> {
        Gaussian::new(self, point)
    }

    /// One exact evaluation.
    pub fn log_likelihood(&self, point: &[f64]) -> Outcome<f64> {
        self.at(point)?.log_likelihood()
    }

    /// Whether evaluations are too large to be made side by side.
    pub fn is_large(&self) -> bool {
        self.is_crowded || self.route().bytes > LARGE_EVALUATION
    }

    /// Does some work that takes exact evaluations for each item, side by side if memory allows.
    pub fn map<Item: Sync, T: Send>(&self, items: &[Item], work: impl Fn(&Item) -> T + Sync + Send) -> Vec<T> {
        if self.is_large() {
            items.iter().map(work).collect()
        } else {
            items.par_iter().with_max_len(1).map(work).collect()
        }
    }

    fn latent(&self, system: &Arc<System>, left_out: &[bool]) -> Outcome<Latent> {
        self.by_first_route(system, left_out, |latent| Ok(Some(latent)))
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64], left_out: &[bool]) -> Outcome<Solution> {
        self.by_first_route(system, left_out, |Latent { state, conditioning }| {
            Ok(conditioning.clone().condition(errors)?.map(|covariance| Solution { state, conditioning, covariance }))
        })
    }

    /// Finishes the latent law of the first route that takes the point. Meanwhile an idle thread factorises the
    /// species that only the mean needs, unless they are `left_out`. An empty list leaves none out.
    fn by_first_route<T: Send>(
        &self,
        system: &Arc<System>,
        left_out: &[bool],
        finish: impl Fn(Latent) -> Outcome<Option<T>> + Sync,
    ) -> Outcome<T> {
        let first = || {
            let mut attempts = self.routes.iter().map(|route| route.latent(system)?.map_or(Ok(None), &finish));
            attempts.find_map(Outcome::transpose).unwrap_or_else(|| Err(self.no_route()))
        };
        if !self.routes[0].factorises_species() || self.process.cell_count() < WORTH_SHARING {
            return first();
        }
        let for_mean = |species| !self.sites.random.contains(&species) && left_out.get(species) != Some(&true);
        rayon::join(first, || system.factorise_ahead(for_mean)).0
    }

    fn no_route(&self) -> Rejection {
        let message = "at these parameter values the model needs the dense route, and it is too large for that";
        let causes = "a cycle may hold a strong negative coupling, or the state may grow or turn too fast to follow";
        unplanned(Diagnostic::input(message).at(&self.process.dynamics.observations[0].span).hint(causes))
    }
}

fn unplanned(diagnostic: Diagnostic) -> Rejection {
    Rejection { cause: Cause::Numerical, diagnostic }
}
