//! The long-window law of a time average, `N(A^-1 m, A^-1 Q A'^-1 / T)`.

use std::sync::Arc;

use super::pushes::{draw_noise, times_noise};
use crate::law::latent::{Normals, Outcome, StateLaw, duration};
use crate::model::Law;
use crate::process::{Stack, System};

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
        let all_species = Vec::from_iter(0..self.system.process.species_count());
        let mut forcing = draw_noise(&self.system, &all_species, normals)?;
        forcing.scale(self.window.sqrt().recip());
        self.system.steady(forcing)
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        let mut forcing = times_noise(&self.system, self.adjoint(weights)?)?;
        forcing.scale(self.window.recip());
        self.system.steady(forcing)
    }

    fn covers_all_species(&self) -> bool {
        true
    }
}
