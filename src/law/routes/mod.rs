//! The routes to a law, and the choice of the quickest that suits a model.

mod car;
mod cosine;
mod dense;
mod low_rank;
mod matrix_free;
mod noiseless;
mod reversible;
mod route;
mod sar;
mod sar_factors;

pub(super) use car::is_reversible;
use car::{ConditionalAutoregression, check_stand_in};
use cosine::Cosine;
use dense::Dense;
use low_rank::LowRank;
pub(super) use matrix_free::MatrixFree;
use noiseless::Noiseless;
pub(crate) use route::RouteSummary;
pub(super) use route::{Problem, Route};
use sar::SimultaneousAutoregression;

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

/// Every route that suits the model, the quickest first. Without `probes`, only the exact ones.
pub(super) fn routes(problem: &Problem, probes: Option<usize>) -> Result<Vec<Box<dyn Route>>> {
    if problem.process.dynamics.law == (Law::Stationary { exact: false }) {
        check_stand_in(problem.process)?;
    }
    let mut routes: Vec<_> = PLANNERS.iter().filter_map(|plan| plan(problem)).collect();
    routes.sort_by(|one, other| one.summary().seconds.total_cmp(&other.summary().seconds));
    if let Some(probes) = probes.filter(|_| problem.sites.len() > FEW_SITES) {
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
