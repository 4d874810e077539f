//! A law with its window or time evaluated, and the dense formulas that go with it.

use crate::law::latent::{Outcome, duration};
use crate::linalg::{
    Square, average_covariance, block_triangular, flow, lower_left, mean_decay, mean_decay_slope, snapshot_covariance,
    stationary_covariance,
};
use crate::model::Law;
use crate::process::System;

#[derive(Clone, Copy)]
pub(in crate::law) enum Timing {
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
            Self::LongWindow(window) => operator.inverted().congruence(noise).scaled(window.recip()),
        }
    }

    /// The gradients by the operator and by the noise of `<slopes, covariance>`. `Wide` has twice the size.
    pub fn covariance_gradients<M: Square, Wide: Square>(
        self,
        [operator, noise]: [&M; 2],
        covariance: &M,
        slopes: &M,
    ) -> [M; 2] {
        let (size, rate) = (operator.size(), operator.column(0)[0]);
        let of_noise = self.covariance(&operator.transposed(), slopes);
        let of_operator = match self {
            Self::Stationary => of_noise.times(covariance).scaled(-2.0),
            Self::LongWindow(_) => operator.inverted().transposed().times(slopes).times(covariance).scaled(-2.0),
            Self::Snapshot(time) if size == 1 => {
                slopes.times(noise).scaled(2.0 * time * time * mean_decay_slope(2.0 * rate * time))
            }
            Self::Average(window) if size == 1 => slopes
                .times(&noise.clone().scaled(mean_decay(rate * window) / rate).plus(-3.0, covariance))
                .scaled(rate.recip()),
            // The state's derivative by one entry of the operator is itself a process, which the state drives.
            Self::Snapshot(duration) | Self::Average(duration) => {
                let step = operator.norm().max(duration.recip());
                let noise: Wide = block_triangular(noise, &noise.clone().scaled(0.0), |_, _| 0.0);
                M::from_fn(size, |row, column| {
                    let joint =
                        block_triangular(operator, operator, |i, j| if (i, j) == (row, column) { step } else { 0.0 });
                    2.0 * slopes.inner(&lower_left(&self.covariance(&joint, &noise))) / step
                })
            }
        };
        [of_operator, of_noise]
    }
}

/// The matrix products that a law's covariance typically takes.
pub(in crate::law) fn typical_products(law: &Law) -> f64 {
    match law {
        Law::Snapshot { .. } | Law::Stationary { .. } => 20.0,
        Law::Averaged { exact: true, .. } => 45.0,
        Law::Averaged { exact: false, .. } => 3.0,
    }
}
