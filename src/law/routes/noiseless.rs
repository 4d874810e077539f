//! The route for a steady state that no noise reaches, seen with measurement error.

use std::sync::Arc;

use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{bytes_for_mean, seconds_for_mean};
use crate::law::covariance::NoSignal;
use crate::law::latent::{Latent, Normals, Outcome, StateLaw};
use crate::law::state::LongWindow;
use crate::model::Law;
use crate::process::{Process, Stack, System};

pub(super) struct Noiseless(RouteSummary);

impl Noiseless {
    pub fn plan(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        if matches!(process.dynamics.law, Law::Snapshot { .. }) || !sites.random.is_empty() {
            return None;
        }
        let detail = "sparse LU for the steady state, which no noise reaches".into();
        let (seconds, bytes) = (seconds_for_mean(process), bytes_for_mean(process));
        Some(Box::new(Self(RouteSummary { name: "sparse", detail, seconds, bytes })))
    }
}

impl Route for Noiseless {
    fn summary(&self) -> RouteSummary {
        self.0.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let (Some(law), process) = (LongWindow::new(system)?, system.process.clone()) else { return Ok(None) };
        Ok(Some(match process.dynamics.law {
            Law::Averaged { exact: false, .. } => Latent::new(law, NoSignal(process)),
            _ => Latent::new(Steady(law, process.clone()), NoSignal(process)),
        }))
    }
}

/// A steady mean without fluctuations.
struct Steady(LongWindow, Arc<Process>);

impl StateLaw for Steady {
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        self.0.propagate(sources, initial)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        self.0.propagate_transposed(weights)
    }

    fn draw(&self, _: Normals) -> Outcome<Stack> {
        Ok(self.1.zeros(1))
    }

    fn spread(&self, _: Stack) -> Outcome<Stack> {
        Ok(self.1.zeros(1))
    }
}
