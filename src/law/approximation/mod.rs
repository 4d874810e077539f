//! How far the long-window form and the stationary stand-in are from the laws that they stand for.

mod adjoint;
mod window;

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::Likelihood;
use super::expansion::Expansion;
use super::latent::{Outcome, singular};
use super::routes::is_reversible;
use crate::diagnostic::Diagnostic;
use crate::model::{Dynamics, Law};
use crate::process::{Stack, System};
use adjoint::Adjoint;

/// A variance that is off by more than this share draws a warning.
const TOLERABLE_SHARE: f64 = 0.1;

/// The exact law is evaluated for comparison if that takes less than this, or than a few of the model's own.
const AFFORDABLE_SECONDS: f64 = 0.2;

/// Cells whose variance is compared under the stand-in.
const PROBES: usize = 12;

/// The relative error of their true variances.
const STAND_IN_TOLERANCE: f64 = 1e-5;

/// Cells that are compared for each observed species under the long-window form, where the total is usually the worst.
const WINDOW_PROBES: usize = 2;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Approximation {
    pub form: ApproximateForm,
    /// The error of the variance, as a share of the approximate variance.
    pub variance_error: f64,
    /// The approximate log-likelihood less the exact one, where that is affordable.
    pub log_likelihood_error: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ApproximateForm {
    LongWindow,
    StationaryStandIn,
}

impl Approximation {
    pub fn matters(&self) -> bool {
        self.variance_error > TOLERABLE_SHARE
    }

    /// A note, or a warning if the error matters.
    pub fn diagnostic(&self) -> Diagnostic {
        let percent = 100.0 * self.variance_error;
        let mut message = match self.form {
            ApproximateForm::LongWindow => {
                format!("at the estimate, the long-window form overstates variances by up to {percent:.1}%")
            }
            ApproximateForm::StationaryStandIn => format!(
                "at the estimate, the stationary stand-in is off by up to {percent:.1}% in the variance of the total \
                 and of {PROBES} cells spread over the domain"
            ),
        };
        if let Some(error) = self.log_likelihood_error {
            message += &format!("; its log-likelihood differs from the exact law's by {error:.2}");
        }
        if !self.matters() {
            return Diagnostic::note(message);
        }
        Diagnostic::warning(message)
            .hint("`exact = true` in `observe` gives the exact law, which in a wind takes longer")
    }
}

impl Likelihood {
    /// The error of the model's approximate law at a point. `None` if its law is exact.
    pub fn approximation(&self, point: &[f64]) -> Outcome<Option<Approximation>> {
        let system = Arc::new(System::new(self.process.clone(), point));
        let (form, variance_error, exact) = match (&self.dynamics().law, &self.sites.random[..]) {
            (Law::Averaged { window, exact: false }, [_, ..]) => {
                let exact = Law::Averaged { window: window.clone(), exact: true };
                (ApproximateForm::LongWindow, self.long_window_error(&system, window.value_at(point, 0))?, exact)
            }
            (Law::Stationary { exact: false }, &[species]) if !is_reversible(&self.process, species) => (
                ApproximateForm::StationaryStandIn,
                self.stand_in_error(&system, species)?,
                Law::Stationary { exact: true },
            ),
            _ => return Ok(None),
        };
        let log_likelihood_error = self.difference_from(exact, point);
        Ok(Some(Approximation { form, variance_error, log_likelihood_error }))
    }

    fn difference_from(&self, law: Law, point: &[f64]) -> Option<f64> {
        let dynamics = Dynamics { law, ..Dynamics::clone(self.dynamics()) };
        let exact = Self::of(self.process.variant(Arc::new(dynamics))).ok()?;
        if exact.route().seconds > AFFORDABLE_SECONDS.max(3.0 * self.route().seconds) {
            return None;
        }
        Some(self.log_likelihood(point).ok()? - exact.log_likelihood(point).ok()?)
    }

    /// The least decay rate among the random species' modes, by inverse iteration.
    fn slowest_rate(&self, system: &System) -> Outcome<f64> {
        if !system.pivots_decide_stability()? {
            return self.slowest_rate_of_dense(system);
        }
        let random = &self.sites.random;
        let mut slowest = f64::INFINITY;
        for block in self.process.network.blocks.iter().filter(|block| random.contains(&block.species[0])) {
            let mut mode = self.process.zeros(1);
            for &species in &block.species {
                mode.part_mut(species).fill(1.0);
                self.process.held(species).iter().for_each(|&cell| mode.part_mut(species)[cell as usize] = 0.0);
            }
            let size = |mode: &Stack| -> f64 {
                block.species.iter().flat_map(|&species| mode.part(species)).map(|value| value.abs()).sum()
            };
            let mut rate = 0.0;
            for _ in 0..50 {
                let (before, previous) = (size(&mode), rate);
                mode = system.steady_transposed(mode, |species| block.species.contains(&species))?;
                rate = before / size(&mode);
                if (rate - previous).abs() < 3e-3 * rate {
                    break;
                }
                block
                    .species
                    .iter()
                    .for_each(|&species| mode.part_mut(species).iter_mut().for_each(|value| *value *= rate));
            }
            slowest = slowest.min(rate);
        }
        Ok(slowest)
    }

    /// For cycles with negative couplings, which only the dense route takes.
    fn slowest_rate_of_dense(&self, system: &System) -> Outcome<f64> {
        let eigenvalues =
            system.dense_operator(&self.sites.random)?.eigenvalues().map_err(|_| singular(&self.process))?;
        Ok(eigenvalues.iter().map(|value| value.re).fold(f64::INFINITY, f64::min))
    }

    /// The largest share of the variance of the slowest mode, of an observed species' total, and of a few of its cells.
    fn long_window_error(&self, system: &System, length: f64) -> Outcome<f64> {
        let (random, cells) = (&self.sites.random, self.process.cell_count());
        let of_slowest = window::share_of_mode(self.slowest_rate(system)?, length);
        // With modes that are independent, none is worse than the slowest.
        let is_white = |species| self.process.noise_terms(species).all(|(_, range)| range.is_none());
        if matches!(random[..], [species] if is_reversible(&self.process, species) && is_white(species)) {
            return Ok(of_slowest);
        }
        let is_observed = |species| self.dynamics().observations.iter().any(|seen| seen.species == species);
        let observed: Vec<usize> = (0..random.len()).filter(|&position| is_observed(random[position])).collect();
        let width = WINDOW_PROBES + 1;
        let mut weights = Mat::zeros(random.len() * cells, observed.len() * width);
        for (index, &position) in observed.iter().enumerate() {
            let probes = self.sample_sums(random[position], WINDOW_PROBES);
            weights.submatrix_mut(position * cells, index * width, cells, width).copy_from(probes);
        }
        let shares = window::shares(Adjoint { system, species: random }, weights.as_ref(), length)?;
        Ok(shares.into_iter().fold(of_slowest, f64::max))
    }

    /// Weights that pick `count` cells of a species, and then those of its total.
    fn sample_sums(&self, species: usize, count: usize) -> Mat<f64> {
        let (cells, held) = (self.process.cell_count(), self.process.held(species));
        let free: Vec<usize> = (0..cells).filter(|&cell| held.binary_search(&(cell as u32)).is_err()).collect();
        // Steps of the golden ratio spread evenly along the numbering without lining up with a grid's rows.
        let probed = |probe: usize| free.get(((0.5 + probe as f64 * 0.618_034).fract() * free.len() as f64) as usize);
        let mut probes = Mat::zeros(cells, count + 1);
        (0..count).for_each(|probe| probed(probe).into_iter().for_each(|&cell| probes[(cell, probe)] = 1.0));
        free.iter().for_each(|&cell| probes[(cell, count)] = self.dynamics().domain.volumes[cell]);
        probes
    }

    /// The largest relative error in the variance of the total and of a few cells.
    fn stand_in_error(&self, system: &Arc<System>, species: usize) -> Outcome<f64> {
        let (process, probes) = (&self.process, self.sample_sums(species, PROBES));
        let stack = |columns: MatRef<f64>| Stack::from_rows(process, &[species], columns);
        let exact = Expansion::new(system, &[species], stack(probes.as_ref()), STAND_IN_TOLERANCE)?;
        let (exact, gaussian) = (exact.ok_or_else(|| singular(process))?, self.at(&system.point)?);
        probes.col_iter().try_fold(0.0, |largest: f64, probe| {
            let variance =
                |spread: Stack| spread.part(species).iter().zip(probe.iter()).map(|(a, b)| a * b).sum::<f64>();
            let approximate = variance(gaussian.solution.state.spread(stack(probe.as_mat()))?);
            Ok(largest.max((1.0 - variance(exact.times(stack(probe.as_mat()))?) / approximate).abs()))
        })
    }
}
