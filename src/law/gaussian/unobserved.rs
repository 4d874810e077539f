//! Questions about the process alone, which leave out the data and what they cost.

use std::sync::Arc;

use crate::diagnostic::Result;
use crate::law::cost::{bytes_for_one_species, seconds_for_one_species};
use crate::law::{Likelihood, Outcome, WITH_WORKSPACE};
use crate::linalg::dot;
use crate::memory;
use crate::model::{Dynamics, Expression, Observation, Weights};
use crate::process::{Process, System};

impl Likelihood {
    pub fn process(&self) -> &Arc<Process> {
        &self.process
    }

    /// The same law, seen at nothing but these cells of these species. `None` if no route takes that
    /// in the memory that there is.
    pub fn seen_at(&self, cells: &[(usize, usize)]) -> Option<Self> {
        Some(Self { is_crowded: self.is_crowded, ..Self::at_cells(&self.process, cells).ok()? })
    }

    /// That of a process without its latent fields, seen at these cells of these species.
    pub(super) fn at_cells(process: &Process, cells: &[(usize, usize)]) -> Result<Self> {
        let Dynamics { domain, parameter_names, species, couplings, law, observations, .. } = &*process.dynamics;
        let station = |&(species, cell): &(usize, usize)| Observation {
            species,
            weights: Weights::picking(domain.cell_count(), [cell as u32]),
            values: vec![0.0],
            offset: Expression::Constant(0.0),
            offset_on_cells: None,
            error_sd: Some(Expression::Constant(1.0)),
            ..observations[0].clone()
        };
        let dynamics = Dynamics {
            domain: domain.clone(),
            parameter_names: parameter_names.clone(),
            species: species.clone(),
            couplings: couplings.clone(),
            law: law.clone(),
            observations: cells.iter().map(station).collect(),
            latents: Vec::new(),
            repeats: Vec::new(),
        };
        let local = Self::of(process.variant(Arc::new(dynamics)))?;
        local.require_memory().map(|()| local)
    }

    /// For each `observe`, the covariance of the first cell that it sees with every cell of its species.
    pub fn covariances(&self, point: &[f64]) -> Outcome<Vec<Vec<f64>>> {
        let (process, system) = (&self.process, Arc::new(System::new(self.process.clone(), point)));
        let state = self.latent(&system, &vec![true; process.species_count()])?.state;
        let column = |seen: &Observation| {
            let mut weights = process.zeros(1);
            weights.part_mut(seen.species)[seen.weights.main_cell(0)] = 1.0;
            let mut column = state.spread(weights)?.part_mut(seen.species).to_vec();
            process.held(seen.species).iter().for_each(|&cell| column[cell as usize] = 0.0);
            Ok(column)
        };
        self.dynamics().observations.iter().map(column).collect()
    }

    /// The mean time for which a uniform release stays in a species and in the domain. Infinite if some stays for ever.
    pub fn residence_time(&self, species: usize, point: &[f64]) -> Outcome<f64> {
        let (process, system) = (&self.process, System::new(self.process.clone(), point));
        let mut volumes = process.dynamics.domain.volumes.clone();
        process.held(species).iter().for_each(|&cell| volumes[cell as usize] = 0.0);
        let rounding = 16.0 * f64::EPSILON * volumes.len() as f64;
        let factor = process.stencil.factoriser().lu(species, system.operator(species)?);
        let Some(factor) = factor.ok().filter(|lu| lu.smallest_pivot_ratio() > rounding) else {
            return Ok(f64::INFINITY);
        };
        let mut steady = faer::Mat::from_fn(volumes.len(), 1, |cell, _| volumes[cell]);
        factor.solve_many(steady.as_mut());
        Ok(dot(steady.col_as_slice(0), &volumes) / volumes.iter().sum::<f64>())
    }

    /// The rough time that [`Self::residence_time`] takes. `None` if its factors would not fit in memory.
    pub fn residence_seconds(&self) -> Option<f64> {
        memory::require(WITH_WORKSPACE * bytes_for_one_species(&self.process), "").ok()?;
        Some(seconds_for_one_species(&self.process))
    }
}
