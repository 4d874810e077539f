//! What a way of computing a law has to offer.

use std::sync::Arc;

use crate::law::latent::{Latent, Outcome};
use crate::law::sites::Sites;
use crate::process::{Process, System};

/// What a route is planned from.
pub(in crate::law) struct Problem<'a> {
    pub process: &'a Process,
    pub sites: &'a Arc<Sites>,
}

/// A way to compute the law of one model.
///
/// It keeps only structure, and takes every coefficient, the window and the time from the system that it
/// is given, because it also serves variants of the model with other sources or a rescaled noise.
pub(in crate::law) trait Route: Send + Sync {
    fn summary(&self) -> RouteSummary;

    /// The latent law at a point. `None` passes the point to the next route.
    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>>;

    /// Whether its mean takes the LU factors of each species.
    fn factorises_species(&self) -> bool {
        false
    }

    /// Whether it forms the covariance of the observed signal as a matrix.
    fn forms_signal(&self) -> bool {
        false
    }

    /// Whether its covariance has exact derivatives. If not, the parameters that enter it are differenced.
    fn has_derivatives(&self) -> bool {
        true
    }

    /// How many probes estimate its log-determinant. `None` if that is exact.
    fn probes(&self) -> Option<usize> {
        None
    }
}

/// How a likelihood is computed, for `check`.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct RouteSummary {
    /// `cosine transform`, `sparse`, `low rank`, `matrix-free` or `dense`.
    pub name: &'static str,
    /// What one evaluation does, in a phrase.
    pub detail: String,
    /// The rough time of one evaluation, counted from its operations.
    pub seconds: f64,
    /// The rough memory that it takes.
    pub bytes: f64,
}
