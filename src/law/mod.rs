//! From the linear system and the observations to a log-likelihood, means and draws, by the cheapest exact route.

mod approximation;
mod autoregression;
mod conditional;
mod cosine;
mod dense;
mod fast;
mod gaussian;
mod long_window;
mod mean;
mod observed;
mod plan;
mod precision;
mod recent;
mod reversible;
mod route;
mod scale;
mod separation;
mod sites;
#[cfg(test)]
mod tests;
mod timing;
mod transient;

use std::sync::Arc;

pub(crate) use approximation::Approximation;
pub(crate) use fast::{FastEvaluator, FastForm, Reading, Region};
pub(crate) use gaussian::{Fields, Gaussian};
pub(crate) use route::{Outcome, RouteSummary};
use route::{Problem, Route, Solution};
pub(crate) use separation::{ExactEvaluator, Separation};
use sites::Sites;

use crate::diagnostic::{Cause, Diagnostic, Rejection, Result};
use crate::model::Dynamics;
use crate::process::{Process, System};

/// The cells for which one evaluation is shared between threads. With fewer there is little to save.
/// With more, a thread that waits and so begins another evaluation would hold too much memory.
const WORTH_SHARING: std::ops::Range<usize> = 2_000..300_000;

/// The exact law of a model's observations. Points are parameter values on their declared scale.
#[derive(Clone)]
pub(crate) struct Likelihood {
    process: Arc<Process>,
    sites: Arc<Sites>,
    /// The cheapest first; the others take the points that it cannot.
    routes: Arc<Vec<Box<dyn Route>>>,
}

impl Likelihood {
    /// Chooses a route, or says why the model has none.
    pub fn plan(dynamics: Arc<Dynamics>) -> Result<Self> {
        Self::of(Process::new(dynamics))
    }

    fn of(process: Arc<Process>) -> Result<Self> {
        let sites = Arc::new(Sites::new(&process)?);
        let routes = Arc::new(plan::routes(&Problem { process: &process, sites: &sites })?);
        Ok(Self { process, sites, routes })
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

    /// The law at a point. Meanwhile an idle thread factorises the species that only the mean needs, unless they
    /// are `left_out`. An empty list leaves none out.
    fn solve(&self, system: &Arc<System>, errors: &[f64], left_out: &[bool]) -> Outcome<Solution> {
        if !self.routes[0].factorises_species() || !WORTH_SHARING.contains(&self.process.cell_count()) {
            return self.solve_by_first_route(system, errors);
        }
        let for_mean = |species| !self.sites.random.contains(&species) && left_out.get(species) != Some(&true);
        rayon::join(|| self.solve_by_first_route(system, errors), || system.factorise_ahead(for_mean)).0
    }

    fn solve_by_first_route(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Solution> {
        for route in self.routes.iter() {
            if let Some(solution) = route.solve(system, errors)? {
                return Ok(solution);
            }
        }
        let message = "at these parameter values the model needs the dense route, and it is too large for that";
        let causes = "a noise or a coupling may be zero in some cell, or a cycle may hold a strong negative coupling";
        Err(unplanned(Diagnostic::input(message).at(&self.process.dynamics.observations[0].span).hint(causes)))
    }
}

fn unplanned(diagnostic: Diagnostic) -> Rejection {
    Rejection { cause: Cause::Numerical, diagnostic }
}
