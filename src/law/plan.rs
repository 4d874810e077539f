//! Chooses the cheapest exact route for a model, or says why there is none.

use super::autoregression::Autoregression;
use super::conditional::{Conditional, check_stand_in};
use super::cosine::Cosine;
use super::dense::Dense;
use super::long_window::{LowRank, MOST_SITES, Noiseless};
use super::route::{Problem, Route};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Law;

/// The most unknowns, species times cells, that the dense route takes.
pub(super) const MOST_DENSE_UNKNOWNS: usize = 3_000;

type Planner = fn(&Problem) -> Option<Box<dyn Route>>;

const PLANNERS: &[Planner] = &[
    Noiseless::plan,
    Autoregression::plan,
    Conditional::plan,
    LowRank::plan,
    Cosine::plan_for_fields,
    Cosine::plan_for_stations,
    Dense::plan,
];

/// Every route that suits the model, the cheapest first.
pub(super) fn routes(problem: &Problem) -> Result<Vec<Box<dyn Route>>> {
    if problem.process.dynamics.law == (Law::Stationary { exact: false }) {
        check_stand_in(problem.process)?;
    }
    let mut routes: Vec<_> = PLANNERS.iter().filter_map(|plan| plan(problem)).collect();
    // With the signal as a matrix, a new noise variance or measurement error costs almost nothing, and the fast
    // likelihood has two parameters fewer to interpolate.
    let has_errors = problem.sites.all.iter().any(|site| site.has_error);
    let reusable = has_errors && problem.sites.len() <= super::separation::MOST_SIGNAL_SITES;
    let cost = |route: &dyn Route| route.summary().seconds / if reusable && route.forms_signal() { 8.0 } else { 1.0 };
    routes.sort_by(|one, other| cost(one.as_ref()).total_cmp(&cost(other.as_ref())));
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
