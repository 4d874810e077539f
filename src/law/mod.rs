//! From the linear system and the observations to a log-likelihood, means and draws, by the quickest route.

mod approximation;
mod cost;
mod covariance;
mod estimation;
mod expansion;
mod fast;
mod gaussian;
mod latent;
mod latent_fields;
mod memo;
mod routes;
mod sites;
mod state;
mod statistics;
#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

pub(crate) use approximation::Approximation;
use covariance::UpdatedLaw;
pub(crate) use estimation::{PROBE_COUNTS, standard_error};
pub(crate) use fast::{FastEvaluator, FastForm, Reach, Region, Scaling};
pub(crate) use gaussian::{Fields, Gaussian, Kriged, Unseen};
pub(crate) use latent::Outcome;
use latent::{Latent, Solution};
use latent_fields::{FieldPlan, LatentFields};
pub(crate) use routes::RouteSummary;
use routes::{Planning, Problem, Route};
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
    planning: Planning,
    /// `None` without latent fields.
    fields: Option<Arc<FieldPlan>>,
    /// Planned when they are first needed.
    parts: Arc<OnceLock<Vec<Likelihood>>>,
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
        Self::planned(process, Planning::Probes(PROBE_COUNTS[1]))
    }

    fn planned(process: Arc<Process>, planning: Planning) -> Result<Self> {
        let sites = Arc::new(Sites::new(&process)?);
        let routes = Arc::new(routes::routes(&Problem { process: &process, sites: &sites }, planning)?);
        let fields = FieldPlan::new(&process, &sites)?;
        Ok(Self { process, sites, routes, planning, fields, parts: Arc::default(), is_crowded: false })
    }

    /// The likelihoods whose sum this is: one for each repeat if those are independent, and otherwise itself.
    pub fn parts(&self) -> &[Self] {
        let (dynamics, process) = (self.dynamics(), &self.process);
        let of_repeat = |repeat| Self::planned(process.variant(Arc::new(dynamics.repeat(repeat))), self.planning);
        let plan = || (0..dynamics.repeats.len()).map(of_repeat).collect::<Result<_>>().unwrap_or_default();
        let parts = dynamics.has_independent_repeats().then(|| &self.parts.get_or_init(plan)[..]);
        parts.filter(|parts| !parts.is_empty()).unwrap_or(std::slice::from_ref(self))
    }

    pub fn dynamics(&self) -> &Arc<Dynamics> {
        &self.process.dynamics
    }

    pub fn route(&self) -> RouteSummary {
        let mut summary = self.routes[0].summary();
        if let Some([seconds, bytes]) = self.update().map(|plan| plan.cost(&self.process, &self.sites)) {
            summary.detail += ", with a dense update for the latent fields";
            (summary.seconds, summary.bytes) = (summary.seconds + seconds, summary.bytes + bytes);
        }
        summary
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
        match self.parts() {
            parts @ [first, _, ..] => first.map(parts, |part| part.log_likelihood(point)).into_iter().sum(),
            _ => self.at(point)?.log_likelihood(),
        }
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
            let mut attempts = self
                .routes
                .iter()
                .map(|route| route.latent(system)?.map_or(Ok(None), |own| finish(self.with_fields(system, own)?)));
            attempts.find_map(Outcome::transpose).unwrap_or_else(|| Err(self.no_route()))
        };
        if !self.routes[0].factorises_species() || self.process.cell_count() < WORTH_SHARING {
            return first();
        }
        let for_mean = |species| !self.sites.random.contains(&species) && left_out.get(species) != Some(&true);
        rayon::join(first, || system.factorise_ahead(for_mean)).0
    }

    /// How the latent fields are added to the routes' covariance, unless that holds them already.
    fn update(&self) -> Option<&FieldPlan> {
        self.fields.as_deref().filter(|plan| plan.needs_update())
    }

    fn with_fields(&self, system: &Arc<System>, Latent { state, conditioning }: Latent) -> Outcome<Latent> {
        let Some(plan) = self.update() else { return Ok(Latent { state, conditioning }) };
        let root = LatentFields::new(system)?.root(plan, &self.sites, &*state)?;
        Ok(Latent {
            state,
            conditioning: Arc::new(UpdatedLaw { process: system.process.clone(), inner: conditioning, root }),
        })
    }

    /// Whether the covariance of the observations without their errors is at hand as a matrix.
    fn forms_signal(&self) -> bool {
        self.fields.is_none() && self.routes[0].forms_signal()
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
