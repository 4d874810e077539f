//! The route for a long-window average at few places.
//!
//! One transposed solve for each gives `Y = A'^-1 H'`, and the covariance of the signal is `Y' Q Y / T`.

use std::sync::Arc;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{MOST_SITES, bytes_for_mean, seconds_for, seconds_for_mean, seconds_for_solve};
use crate::law::covariance::Signal;
use crate::law::latent::{Latent, Outcome};
use crate::law::sites::Sites;
use crate::law::state::{LongWindow, pull_back_noise};
use crate::model::Law;
use crate::process::{Adjoint, Stack, System};

/// The most numbers in `Y`: 2 GB.
pub(super) const MOST_ENTRIES: usize = 250_000_000;

/// A larger `Y` is solved for again if a gradient needs it, and not kept.
const MOST_KEPT_ENTRIES: usize = 10_000_000;

pub(super) struct LowRank {
    sites: Arc<Sites>,
    summary: RouteSummary,
}

impl LowRank {
    pub fn plan(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        let unknowns = sites.random.len() * process.cell_count();
        let long_window = matches!(process.dynamics.law, Law::Averaged { exact: false, .. });
        if !long_window || unknowns == 0 || sites.len() > MOST_SITES || unknowns * sites.len() > MOST_ENTRIES {
            return None;
        }
        let count = sites.len() as f64;
        let solves = count * seconds_for_solve(process, &sites.random);
        let operations = count * count * (unknowns as f64 + count / 3.0);
        let summary = RouteSummary {
            name: "low rank",
            detail: format!("sparse LU, then one transposed solve for each of {count} observations"),
            seconds: seconds_for_mean(process) + solves + seconds_for(operations),
            bytes: bytes_for_mean(process) + 8.0 * count * (unknowns as f64 + 3.0 * count),
        };
        Some(Box::new(Self { sites: sites.clone(), summary }))
    }
}

impl Route for LowRank {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let (process, count) = (system.process.clone(), self.sites.len());
        let influence = influence(&law, system, &self.sites)?;
        let kept =
            (self.sites.random.len() * process.cell_count() * count <= MOST_KEPT_ENTRIES).then(|| influence.clone());
        let matrix = signal(&law, system, &self.sites.random, influence)?;
        let (own, sites) = (law.clone(), self.sites.clone());
        let pull_back = move |slopes: &Mat<f64>, adjoint: &mut Adjoint| match &kept {
            Some(influence) => pull_back(influence, slopes / own.window, adjoint),
            None => pull_back(&self::influence(&own, adjoint.system, &sites)?, slopes / own.window, adjoint),
        };
        Ok(Some(Latent::new(law, Signal { process, matrix, pull_back: Some(Box::new(pull_back)) })))
    }

    fn forms_signal(&self) -> bool {
        true
    }

    fn factorises_species(&self) -> bool {
        true
    }
}

/// `Y`: how a push in each cell moves each observation.
fn influence(law: &LongWindow, system: &System, sites: &Sites) -> Outcome<Stack> {
    law.adjoint(sites.scatter_fluctuations(&system.process, Mat::identity(sites.len(), sites.len())))
}

/// The lower triangle of `Y' Q Y / T`.
pub(super) fn signal(law: &LongWindow, system: &System, random: &[usize], mut influence: Stack) -> Outcome<Mat<f64>> {
    let (count, cells) = (influence.columns(), system.process.cell_count());
    let mut matrix = Mat::zeros(count, count);
    for &species in random {
        let (noises, mut columns) = (system.noises(species)?, influence.take(species));
        for (index, noise) in noises.iter().enumerate() {
            let mut loadings = if index + 1 < noises.len() { columns.clone() } else { std::mem::take(&mut columns) };
            if loadings.is_empty() {
                continue;
            }
            noise.colour_transposed(&mut loadings);
            let loadings = MatRef::from_column_major_slice(&loadings, cells, count);
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            let scale = law.window.recip();
            matmul(&mut matrix, lower, Accum::Add, loadings.transpose(), full, loadings, full, scale, Par::Seq);
        }
    }
    Ok(matrix)
}

/// Differentiates `<slopes, Y' Q Y>`.
pub(super) fn pull_back(influence: &Stack, slopes: Mat<f64>, adjoint: &mut Adjoint) -> Outcome<()> {
    let forcing = pull_back_noise(influence, influence.combined(slopes.as_ref()), adjoint)?;
    adjoint.add_outer_product(-2.0, influence, &adjoint.system.steady(forcing)?)
}
