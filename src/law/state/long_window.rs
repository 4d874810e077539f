//! The long-window law of a time average, `N(A^-1 m, A^-1 Q A'^-1 / T)`.

use std::sync::Arc;

use crate::law::latent::{Normals, Outcome, StateLaw, duration};
use crate::model::Law;
use crate::process::{Stack, System, add_multiple};

#[derive(Clone)]
pub(in crate::law) struct LongWindow {
    system: Arc<System>,
    pub window: f64,
}

impl LongWindow {
    /// `None` if sparse factors cannot tell whether the system is stable.
    pub fn new(system: &Arc<System>) -> Outcome<Option<Self>> {
        let window = match &system.process.dynamics.law {
            Law::Averaged { window, .. } => duration(system, window, "window")?,
            Law::Stationary { .. } | Law::Snapshot { .. } => 1.0,
        };
        Ok(system.pivots_decide_stability()?.then(|| Self { system: system.clone(), window }))
    }

    /// `A'^-1 weights`, for the species that noise reaches.
    pub fn adjoint(&self, weights: Stack) -> Outcome<Stack> {
        self.system.steady_transposed(weights, |species| self.system.process.fluctuates(species))
    }
}

impl StateLaw for LongWindow {
    fn propagate(&self, sources: Stack, _: Stack) -> Outcome<Stack> {
        if sources.columns() == 0 {
            // With nothing to solve for, the factorisations alone show whether the species are stable.
            self.system.log_determinant(&self.system.process.network.in_order().collect::<Vec<_>>())?;
        }
        self.system.steady(sources)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        let initial = self.system.process.zeros(weights.columns());
        Ok((self.system.steady_transposed(weights, |_| true)?, initial))
    }

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        let process = &self.system.process;
        let mut forcing = process.zeros(1);
        for species in 0..process.species_count() {
            for noise in self.system.noises(species)? {
                let mut values: Vec<f64> = (0..process.cell_count()).map(|_| normals()).collect();
                noise.colour(&mut values);
                add_multiple(forcing.part_mut(species), self.window.sqrt().recip(), &values);
            }
        }
        self.system.steady(forcing)
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        let adjoint = self.adjoint(weights)?;
        let mut forcing = self.system.process.zeros(1);
        for species in (0..self.system.process.species_count()).filter(|&species| !adjoint.is_zero(species)) {
            for noise in self.system.noises(species)? {
                let mut values = adjoint.part(species).to_vec();
                noise.colour_transposed(&mut values);
                noise.colour(&mut values);
                add_multiple(forcing.part_mut(species), self.window.recip(), &values);
            }
        }
        self.system.steady(forcing)
    }

    fn covers_all_species(&self) -> bool {
        true
    }
}
