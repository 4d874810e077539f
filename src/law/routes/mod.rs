//! The exact routes to a law, and the choice of the quickest that suits a model.

mod car;
mod cosine;
mod dense;
mod low_rank;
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
use noiseless::Noiseless;
pub(crate) use route::RouteSummary;
pub(super) use route::{Problem, Route};
use sar::SimultaneousAutoregression;

use super::cost::{MOST_DENSE_UNKNOWNS, MOST_SITES};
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
    Dense::plan,
];

/// Every route that suits the model, the quickest first.
pub(super) fn routes(problem: &Problem) -> Result<Vec<Box<dyn Route>>> {
    if problem.process.dynamics.law == (Law::Stationary { exact: false }) {
        check_stand_in(problem.process)?;
    }
    let mut routes: Vec<_> = PLANNERS.iter().filter_map(|plan| plan(problem)).collect();
    routes.sort_by(|one, other| one.summary().seconds.total_cmp(&other.summary().seconds));
    if routes.is_empty() { Err(too_large(problem)) } else { Ok(routes) }
}

fn too_large(problem: &Problem) -> Diagnostic {
    let (process, dynamics) = (problem.process, &problem.process.dynamics);
    let (law, ways_out): (_, &[&str]) = match dynamics.law {
        Law::Snapshot { .. } => {
            ("a snapshot", &["if the process has had time to settle, use `stationary` or `averaged`"])
        }
        Law::Stationary { .. } => (
            "the exact stationary law",
            &["`exact = false` gives a sparse stand-in, for one observed species with white noise"],
        ),
        Law::Averaged { exact: true, .. } => {
            ("the exact covariance of an average", &["`exact = false` gives the sparse long-window form"])
        }
        Law::Averaged { exact: false, .. } => {
            ("a long-window average", &["give every species that noise reaches a `noise` of its own, in every cell"])
        }
    };
    let unknowns = problem.sites.random.len().max(1) * process.cell_count();
    let mut error = Diagnostic::input(format!(
        "{law} of this model needs the dense route, which takes at most {MOST_DENSE_UNKNOWNS} unknowns; \
         here are {unknowns} (cells times the species that noise reaches)"
    ));
    for way in ways_out {
        error = error.hint(*way);
    }
    error = match dynamics.law {
        Law::Averaged { exact: false, .. } => error.hint(format!("or observe at most {MOST_SITES} places")),
        _ => error.hint(format!(
            "without wind, with uniform coefficients and closed edges on a full planar or `units = \"cells\"` grid, \
             the cosine transform is exact at any size, if at most {MOST_SITES} values are observed or missing",
        )),
    };
    error.hint("or use fewer cells").at(&dynamics.observations[0].span)
}
