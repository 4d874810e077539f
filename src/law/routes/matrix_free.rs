//! The routes that take any law of any model at any size, from products with its covariance.
//!
//! A product for each site gives their covariance exactly. For more sites than that suits, iterations take its place,
//! and the log-determinant is an estimate.

use std::sync::{Arc, OnceLock};

use faer::Mat;

use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{MOST_SITES, bytes_for_mean, seconds_for, seconds_for_mean, seconds_for_solve};
use crate::law::covariance::{GuideLaw, IterativeLaw, Probing, Signal, SignalProducts, Structure};
use crate::law::expansion::{Expansion, TYPICAL_RUNGS, TYPICAL_STEPS, test_columns};
use crate::law::latent::{Latent, Normals, Outcome, singular};
use crate::law::memo::{Memo, covariance_key};
use crate::law::sites::Sites;
use crate::law::state::{Fluctuations, Mean, State, Timing};
use crate::model::Law;
use crate::process::{Adjoint, Process, Stack, System};

/// The relative errors that are allowed in the covariance. An estimate has a far larger error of its own.
const EXACT_TOLERANCE: f64 = 1e-11;
const ESTIMATE_TOLERANCE: f64 = 1e-9;

/// The iterations for a probe, the columns besides the probes, and the terms of the preconditioner's root.
const TYPICAL_ITERATIONS: f64 = 6.0;
const TYPICAL_COLUMNS: f64 = 8.0;
const TYPICAL_ROOT_TERMS: f64 = 12.0;

pub(in crate::law) struct MatrixFree {
    sites: Arc<Sites>,
    method: Method,
    summary: RouteSummary,
}

enum Method {
    /// With the signal's latest covariances, which a step in the parameters of the mean leaves alone.
    Exact(Memo),
    Estimate(Arc<Probing>),
    /// The preconditioner in place of the covariance.
    Guide(Arc<Structure>),
}

impl MatrixFree {
    pub fn plan_exact(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        let count = sites.len() as f64;
        let [seconds, bytes] = cost(process, sites, count).filter(|_| sites.len() <= MOST_SITES)?;
        let summary = RouteSummary {
            name: "matrix-free",
            detail: format!("a few sparse LUs, then a product with the covariance for each of {count} observations"),
            seconds: seconds + seconds_for(count.powi(3) / 3.0),
            bytes: bytes + 8.0 * 4.0 * count * count,
        };
        Some(Box::new(Self { sites: sites.clone(), method: Method::Exact(Memo::default()), summary }))
    }

    pub fn plan_estimate(&Problem { process, sites }: &Problem, probes: usize) -> Option<Box<dyn Route>> {
        let probing = Probing::new(process, sites, probes);
        let [seconds, bytes] = cost(process, sites, TYPICAL_ITERATIONS * (probing.probes as f64 + TYPICAL_COLUMNS))?;
        let [factor_seconds, factor_bytes] = probing.structure.cost(process);
        let summary = RouteSummary {
            name: "matrix-free",
            detail: format!("conjugate gradients, and a log-determinant estimated from {} probes", probing.probes),
            seconds: seconds + (TYPICAL_ROOT_TERMS + 0.2 * probing.probes as f64) * factor_seconds,
            bytes: bytes + (TYPICAL_ROOT_TERMS + 2.0) * factor_bytes,
        };
        Some(Box::new(Self { sites: sites.clone(), method: Method::Estimate(Arc::new(probing)), summary }))
    }

    pub fn plan_guide(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        cost(process, sites, 0.0)?;
        let structure = Structure::new(process, sites);
        let [seconds, bytes] = structure.cost(process);
        let summary = RouteSummary {
            name: "guide",
            detail: "a sparse precision that is close to the law's".into(),
            seconds: Mean::seconds(process) + 4.0 * seconds,
            bytes: bytes_for_mean(process) + 2.0 * bytes,
        };
        Some(Box::new(Self { sites: sites.clone(), method: Method::Guide(Arc::new(structure)), summary }))
    }
}

/// The rough seconds and bytes of the mean, an expansion and so many products. `None` if the model has no use for them.
fn cost(process: &Process, sites: &Sites, products: f64) -> Option<[f64; 2]> {
    let (steps, rungs) = match process.dynamics.law {
        _ if sites.random.is_empty() => return None,
        Law::Stationary { exact: false } => return None,
        Law::Averaged { exact: false, .. } => (1.0, 0.0),
        _ => (TYPICAL_STEPS, TYPICAL_RUNGS),
    };
    let unknowns = sites.random.len() * process.cell_count();
    let share = sites.random.len() as f64 / process.species_count() as f64;
    let solves = steps * (2.0 * products + 8.0 * rungs) * seconds_for_solve(process, &sites.random);
    let terms = 2.0 * 8.0 * steps * (unknowns * Expansion::block_width(unknowns, steps)) as f64;
    Some([
        Mean::seconds(process) + share * rungs * seconds_for_mean(process) + solves + 1e-5 * steps * (1.0 + rungs),
        (1.0 + share * rungs) * bytes_for_mean(process) + terms,
    ])
}

impl Route for MatrixFree {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(mean) = Mean::new(system, Timing::of(system)?, &self.sites.random)? else { return Ok(None) };
        let tolerance = if matches!(self.method, Method::Exact(_)) { EXACT_TOLERANCE } else { ESTIMATE_TOLERANCE };
        let (sites, expansion) = (self.sites.clone(), OnceLock::new());
        let state = State { mean, fluctuations: Everywhere { system: system.clone(), sites, tolerance, expansion } };
        Ok(match &self.method {
            Method::Exact(memo) => exact_signal(memo, system, &self.sites)?.map(|law| Latent::new(state, law)),
            Method::Guide(structure) => {
                GuideLaw::new(structure, system, &self.sites)?.map(|law| Latent::new(state, law))
            }
            Method::Estimate(probing) => match SignalProducts::new(system, &self.sites, tolerance)? {
                Some(signal) => IterativeLaw::new(signal, probing)?.map(|law| Latent::new(state, law)),
                None => None,
            },
        })
    }

    fn forms_signal(&self) -> bool {
        matches!(self.method, Method::Exact(_))
    }

    fn has_derivatives(&self) -> bool {
        matches!(self.method, Method::Exact(_))
    }

    fn probes(&self) -> Option<usize> {
        if let Method::Estimate(probing) = &self.method { Some(probing.probes) } else { None }
    }
}

fn exact_signal(memo: &Memo, system: &Arc<System>, sites: &Arc<Sites>) -> Outcome<Option<Signal>> {
    let (process, system, sites) = (system.process.clone(), system.clone(), sites.clone());
    let mut made = None;
    // An empty matrix records that there is no expansion.
    let matrix = memo.get_or_make(covariance_key(&system, &sites.random)?, || {
        made = SignalProducts::new(&system, &sites, EXACT_TOLERANCE)?;
        made.as_ref().map_or(Ok(Mat::new()), SignalProducts::matrix)
    })?;
    let pull_back = move |slopes: &_, adjoint: &mut Adjoint| match &made {
        Some(products) => products.pull_back(slopes, adjoint),
        None => SignalProducts::new(&system, &sites, EXACT_TOLERANCE)?
            .ok_or_else(|| singular(&system.process))?
            .pull_back(slopes, adjoint),
    };
    Ok((matrix.nrows() > 0).then(|| Signal {
        process,
        matrix: Mat::clone(&matrix),
        pull_back: Some(Box::new(pull_back)),
    }))
}

/// The fluctuations in all cells. The likelihood's expansion is tested at the sites alone, so they have their own.
struct Everywhere {
    system: Arc<System>,
    sites: Arc<Sites>,
    tolerance: f64,
    expansion: OnceLock<Outcome<Expansion>>,
}

impl Everywhere {
    fn expansion(&self) -> Outcome<&Expansion> {
        let (process, random) = (&self.system.process, &self.sites.random);
        let make = || {
            let owner =
                |species: usize, cell: u32| process.held(species).binary_search(&cell).is_err().then_some(species);
            let of_species = |&species: &usize| (0..process.cell_count() as u32).map(move |cell| owner(species, cell));
            let tests = test_columns(&Vec::from_iter(random.iter().flat_map(of_species)));
            let tests = Stack::from_rows(process, random, tests.as_ref());
            Expansion::new(&self.system, random, tests, self.tolerance)?.ok_or_else(|| singular(process))
        };
        self.expansion.get_or_init(make).as_ref().map_err(Clone::clone)
    }
}

impl Fluctuations for Everywhere {
    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        self.expansion()?.draw(normals)
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        self.expansion()?.times(weights)
    }
}
