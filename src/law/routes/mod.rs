//! The routes to a law, and the choice of the quickest that suits a model.

mod car;
mod cosine;
mod dense;
mod folded;
mod low_rank;
mod matrix_free;
mod noiseless;
mod panel;
mod repeated;
mod reversible;
mod route;
mod sar;
mod sar_factors;

use std::sync::Arc;

pub(super) use car::is_reversible;
use car::{ConditionalAutoregression, check_stand_in};
use cosine::Cosine;
use dense::Dense;
use folded::Folded;
pub(super) use folded::with_fields_as_noises;
use low_rank::LowRank;
pub(super) use matrix_free::MatrixFree;
use noiseless::Noiseless;
use panel::Panel;
pub(super) use repeated::add_error_terms;
use repeated::{Part, Repeated};
pub(crate) use route::RouteSummary;
pub(super) use route::{Problem, Route};
use sar::SimultaneousAutoregression;

use super::cost::seconds_for_solve;
use super::latent_fields::FieldPlan;
use super::sites::Sites;
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Law;

type Planner = fn(&Problem) -> Option<Box<dyn Route>>;

const PLANNERS: &[Planner] = &[
    Noiseless::plan,
    SimultaneousAutoregression::plan,
    ConditionalAutoregression::plan,
    LowRank::plan,
    Cosine::plan_for_fields,
    Cosine::plan_for_stations,
    MatrixFree::plan_exact,
    Dense::plan,
];

/// Up to this many values the likelihood is always exact.
const FEW_SITES: usize = 1_000;

/// An estimate must be quicker than every exact route with this many probes, which meet most tolerances.
const AMPLE_PROBES: usize = 192;

/// Which routes are wanted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Planning {
    Exact,
    /// An estimate from so many probes, where that is the quickest.
    Probes(usize),
    /// The preconditioner in place of the covariance.
    Guide,
}

/// Every route that suits the model, the quickest first.
pub(super) fn routes(problem: &Problem, planning: Planning) -> Result<Vec<Box<dyn Route>>> {
    let (process, dynamics) = (problem.process, &problem.process.dynamics);
    if FieldPlan::is_too_large(process, problem.sites)
        && let Some(folded) = with_fields_as_noises(process)
    {
        return Folded::plan(process.variant(Arc::new(folded)), planning);
    }
    for repeat in (0..dynamics.repeat_count()).filter(|_| dynamics.law == (Law::Stationary { exact: false })) {
        check_stand_in(&process.variant(Arc::new(dynamics.repeat(repeat))))?;
    }
    if dynamics.repeat_count() == 1 {
        return of_one_repeat(problem, planning);
    }
    let mut first = 0;
    let part = |repeat: usize| {
        let sites = Arc::new(Sites::of(process, dynamics.observations_of(repeat))?);
        first += sites.len();
        let routes = of_one_repeat(&Problem { process, sites: &sites }, planning)?;
        Ok(Part { sites: first - sites.len()..first, random: sites.random.clone(), routes })
    };
    let apart = Box::new(Repeated::new(process, (0..dynamics.repeat_count()).map(part).collect::<Result<_>>()?));
    // A latent field takes further solves for each place, which are next to free with a dense covariance.
    let solves = if dynamics.latents.is_empty() { 0.0 } else { 3.0 * problem.sites.len() as f64 };
    let seconds = apart.summary().seconds + solves * seconds_for_solve(process, &[0]);
    let together = Panel::plan(problem).filter(|panel| panel.summary().seconds < seconds);
    Ok(together.into_iter().chain([apart as Box<dyn Route>]).collect())
}

fn of_one_repeat(problem: &Problem, planning: Planning) -> Result<Vec<Box<dyn Route>>> {
    if let Some(guide) = (planning == Planning::Guide).then(|| MatrixFree::plan_guide(problem)).flatten() {
        return Ok(vec![guide]);
    }
    let mut routes: Vec<_> = PLANNERS.iter().filter_map(|plan| plan(problem)).collect();
    routes.sort_by(|one, other| one.summary().seconds.total_cmp(&other.summary().seconds));
    if let Planning::Probes(probes) = planning
        && problem.sites.len() > FEW_SITES
    {
        let exact = routes.first().map_or(f64::INFINITY, |route| route.summary().seconds);
        let ample = MatrixFree::plan_estimate(problem, probes.max(AMPLE_PROBES));
        if ample.is_some_and(|ample| ample.summary().seconds < exact) {
            routes.splice(0..0, MatrixFree::plan_estimate(problem, probes));
        }
    }
    if routes.is_empty() { Err(unsuited(problem)) } else { Ok(routes) }
}

/// Only the stand-in can be left without a route.
fn unsuited(problem: &Problem) -> Diagnostic {
    Diagnostic::input("the stationary stand-in cannot take values that blend several cells and have no error")
        .at(&problem.process.dynamics.observations[0].span)
        .hint("leave out `exact = false` to use the exact law, or allow for measurement error with `error_sd`")
}
