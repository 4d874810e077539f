//! The route that takes any small model: the covariance of the species that noise reaches, as one dense matrix.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};

use super::reversible;
use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{MOST_DENSE_UNKNOWNS, bytes_for_mean, seconds_for};
use crate::law::covariance::{NoSignal, Signal};
use crate::law::latent::{Latent, Normals, Outcome, overflow, singular};
use crate::law::sites::Sites;
use crate::law::state::{Fluctuations, Mean, State, Timing, typical_products};
use crate::linalg::covariance_root;
use crate::model::Law;
use crate::process::{Piece, Process, Shape, Stack, System, add_multiple};

/// The most observations, which matters only where many share a cell or see no noise.
const MOST_SITES: usize = 4 * MOST_DENSE_UNKNOWNS;

pub(super) struct Dense {
    sites: Arc<Sites>,
    summary: RouteSummary,
}

impl Dense {
    pub fn plan(problem: &Problem) -> Option<Box<dyn Route>> {
        let (process, sites, law) = (problem.process, problem.sites, &problem.process.dynamics.law);
        let unknowns = sites.random.len() * process.cell_count();
        let too_large = unknowns > MOST_DENSE_UNKNOWNS || (unknowns > 0 && sites.len() > MOST_SITES);
        if too_large || *law == (Law::Stationary { exact: false }) {
            return None;
        }
        let mean_seconds = Mean::seconds(process);
        let summary = if unknowns == 0 {
            let detail = "sparse solves for the mean, which no noise reaches".into();
            RouteSummary { name: "sparse", detail, seconds: mean_seconds, bytes: bytes_for_mean(process) }
        } else {
            let method = match law {
                Law::Snapshot { .. } => "a matrix exponential",
                Law::Stationary { .. } => "a Lyapunov equation",
                Law::Averaged { exact: true, .. } => "a Lyapunov equation and a matrix exponential",
                Law::Averaged { exact: false, .. } => "an inverse",
            };
            let (size, count) = (unknowns as f64, sites.len() as f64);
            let blown =
                |piece: &Piece| piece.target == sites.random[0] && matches!(piece.shape, Shape::Advection { .. });
            let symmetric = sites.random.len() == 1 && !process.pieces.iter().any(blown);
            let products = typical_products(law).min(if symmetric { reversible::PRODUCTS } else { f64::INFINITY });
            let operations = products * size * size * (size + 150.0) + count.powi(3) / 3.0;
            let detail = format!("{method} on {unknowns} unknowns");
            let bytes = bytes_for_mean(process) + 8.0 * (9.0 * size * size + 3.0 * count * count);
            RouteSummary { name: "dense", detail, seconds: mean_seconds + seconds_for(operations) + 2e-5, bytes }
        };
        Some(Box::new(Self { sites: sites.clone(), summary }))
    }
}

impl Route for Dense {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let (process, random, timing) = (system.process.clone(), &self.sites.random, Timing::of(system)?);
        let Some(mean) = Mean::new(system, timing, random)? else { return Ok(None) };
        let state = |covariance| State {
            mean,
            fluctuations: Matrix {
                process: process.clone(),
                sites: self.sites.clone(),
                covariance,
                root: OnceLock::new(),
            },
        };
        if random.is_empty() {
            return Ok(Some(Latent::new(state(Mat::new()), NoSignal(process))));
        }
        let (operator, noise) = (system.dense_operator(random)?, noise_covariance(system, random)?);
        let covariance = reversible::covariance(timing, &operator, &noise, &process.dynamics.domain.volumes)
            .unwrap_or_else(|| timing.covariance(&operator, &noise));
        if !covariance.is_all_finite() {
            return Err(overflow(&process));
        }
        let weights = self.sites.weights_on(random, covariance.nrows());
        let entry = |one: usize, other: usize| {
            weights
                .row(other)
                .map(|(unknown, weight)| weight * weights.read(one, covariance.col_as_slice(unknown)))
                .sum()
        };
        let matrix = Mat::from_fn(weights.len(), weights.len(), entry);
        Ok(Some(Latent::new(state(covariance), Signal { process, matrix, pull_back: None })))
    }

    fn forms_signal(&self) -> bool {
        !self.sites.random.is_empty()
    }

    fn has_derivatives(&self) -> bool {
        self.sites.random.is_empty()
    }
}

/// `Q` on some species, one after another.
fn noise_covariance(system: &System, species: &[usize]) -> Outcome<Mat<f64>> {
    let cells = system.process.cell_count();
    let mut total = Mat::zeros(species.len() * cells, species.len() * cells);
    for (first, &member) in (0..).step_by(cells).zip(species) {
        for noise in system.noises(member)? {
            let mut columns = vec![0.0; cells * cells];
            columns.iter_mut().step_by(cells + 1).for_each(|entry| *entry = 1.0);
            noise.colour_transposed(&mut columns);
            noise.colour(&mut columns);
            for (cell, column) in columns.chunks_exact(cells).enumerate() {
                add_multiple(&mut total.col_as_slice_mut(first + cell)[first..], 1.0, column);
            }
        }
    }
    Ok(total)
}

struct Matrix {
    process: Arc<Process>,
    sites: Arc<Sites>,
    covariance: Mat<f64>,
    root: OnceLock<Option<Mat<f64>>>,
}

impl Matrix {
    fn stack(&self, rows: MatRef<f64>) -> Stack {
        Stack::from_rows(&self.process, &self.sites.random, rows)
    }
}

impl Fluctuations for Matrix {
    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let root = self.root.get_or_init(|| covariance_root(self.covariance.as_ref()));
        let root = root.as_ref().ok_or_else(|| singular(&self.process))?;
        Ok(self.stack((root * Mat::from_fn(root.ncols(), 1, |_, _| normals())).as_ref()))
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        Ok(self.stack((&self.covariance * weights.rows(&self.sites.random)).as_ref()))
    }
}
