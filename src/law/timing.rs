//! A law with its window or time evaluated, and the dense formulas that go with it.

use super::route::{Outcome, duration};
use crate::linalg::{Square, average_covariance, flow, snapshot_covariance, stationary_covariance};
use crate::model::Law;
use crate::process::System;

#[derive(Clone, Copy)]
pub(super) enum Timing {
    Snapshot(f64),
    Stationary,
    Average(f64),
    LongWindow(f64),
}

impl Timing {
    pub fn of(system: &System) -> Outcome<Self> {
        Ok(match &system.process.dynamics.law {
            Law::Snapshot { time } => Self::Snapshot(duration(system, time, "time")?),
            Law::Stationary { .. } => Self::Stationary,
            Law::Averaged { window, exact: true } => Self::Average(duration(system, window, "window")?),
            Law::Averaged { window, exact: false } => Self::LongWindow(duration(system, window, "window")?),
        })
    }

    /// Whether the process has forgotten its start, which only a stable one does.
    pub fn is_settled(self) -> bool {
        !matches!(self, Self::Snapshot(_))
    }

    /// The matrices that take the sources and, unless it is forgotten, the initial state to the mean.
    pub fn responses<M: Square>(self, operator: &M) -> (M, Option<M>) {
        let Self::Snapshot(time) = self else { return (operator.inverted(), None) };
        let (kept, integral) = flow(operator, time);
        (integral, Some(kept))
    }

    pub fn covariance<M: Square>(self, operator: &M, noise: &M) -> M {
        match self {
            Self::Snapshot(time) => snapshot_covariance(operator, noise, time),
            Self::Stationary => stationary_covariance(operator, noise),
            Self::Average(window) => average_covariance(operator, noise, window),
            Self::LongWindow(window) => operator.inverted().around(noise).scaled(window.recip()),
        }
    }
}

/// The matrix products that a law's covariance typically takes.
pub(super) fn typical_products(law: &Law) -> f64 {
    match law {
        Law::Snapshot { .. } | Law::Stationary { .. } => 20.0,
        Law::Averaged { exact: true, .. } => 45.0,
        Law::Averaged { exact: false, .. } => 3.0,
    }
}
