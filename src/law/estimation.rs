//! Likelihoods that are not exact: a guide for the search, and estimates from probes with their error and its control.

use std::sync::Arc;

use super::Likelihood;
use super::latent::Outcome;
use super::routes::{Planning, Problem, add_error_terms, routes};

/// The numbers of probes that are tried in turn. Each doubles the distance between the sites of one probe.
pub(crate) const PROBE_COUNTS: [usize; 4] = [12, 48, 192, 768];

/// A lone value takes the next count if its error is above the second of these. Between the two it blends both
/// estimates, so that it stays a smooth function of the parameters.
const TOLERATED_ERRORS: [f64; 2] = [0.04, 0.07];

/// The counted seconds of an evaluation above which a guide is sought, and how much quicker it must be.
const WORTH_A_GUIDE: f64 = 0.01;
const GUIDE_GAIN: f64 = 10.0;

/// The log-likelihood at one point, as nearly as it can be had.
pub(crate) struct Value {
    pub log_likelihood: f64,
    /// The standard error, unless it is exact.
    pub error: Option<f64>,
    /// The likelihood that gave all or most of it.
    pub source: Likelihood,
}

impl Likelihood {
    /// How many probes estimate the log-determinant. `None` if it is exact.
    pub fn probes(&self) -> Option<usize> {
        self.routes[0].probes()
    }

    /// With another number of probes, or exact if that is then quicker. An exact likelihood stays as it is.
    pub fn with_probes(&self, probes: usize) -> Self {
        self.probes()
            .filter(|&own| own != probes)
            .and_then(|_| self.replanned(Planning::Probes(probes)))
            .unwrap_or_else(|| self.clone())
    }

    /// A likelihood with the same mean and a sparse covariance that is close to this one's, if that is far quicker.
    pub fn guide(&self) -> Option<Self> {
        let seconds = Some(self.route().seconds).filter(|&seconds| seconds > WORTH_A_GUIDE)?;
        self.replanned(Planning::Guide).filter(|guide| GUIDE_GAIN * guide.route().seconds < seconds)
    }

    fn replanned(&self, planning: Planning) -> Option<Self> {
        let routes = routes(&Problem { process: &self.process, sites: &self.sites }, planning).ok()?;
        Some(Self { routes: Arc::new(routes), planning, parts: Arc::default(), ..self.clone() })
    }

    /// Independent terms whose sum is distributed as the error of the log-likelihood. There are none if it is exact.
    /// Each is a smooth function of the point, so their differences give the error of a difference.
    pub fn error_terms(&self, point: &[f64]) -> Outcome<Vec<f64>> {
        self.parts().iter().try_fold(Vec::new(), |sum, part| Ok(add_error_terms(sum, &part.at(point)?.error_terms()?)))
    }

    /// Exact wherever an exact route exists, even a slower one.
    pub fn value(&self, point: &[f64]) -> Outcome<Value> {
        let exact = if self.probes().is_some() { self.replanned(Planning::Exact) } else { Some(self.clone()) };
        match exact.filter(|exact| exact.require_memory().is_ok()) {
            Some(source) => Ok(Value { log_likelihood: source.log_likelihood(point)?, error: None, source }),
            None => self.estimate(point, &PROBE_COUNTS[1..]),
        }
    }

    pub(super) fn estimate(&self, point: &[f64], counts: &[usize]) -> Outcome<Value> {
        let source = self.with_probes(counts[0]);
        let (mut log_likelihood, mut terms) = (0.0, Vec::new());
        for part in source.parts() {
            let gaussian = part.at(point)?;
            (log_likelihood, terms) =
                (log_likelihood + gaussian.log_likelihood()?, add_error_terms(terms, &gaussian.error_terms()?));
        }
        let error = standard_error(&terms);
        let [low, high] = TOLERATED_ERRORS;
        let excess = ((error - low) / (high - low)).clamp(0.0, 1.0);
        if excess == 0.0 || counts.len() == 1 {
            return Ok(Value { log_likelihood, error: Some(error), source });
        }
        let (finer, weight) = (self.estimate(point, &counts[1..])?, excess * excess * (3.0 - 2.0 * excess));
        let blend = |own: f64, finer: f64| own + weight * (finer - own);
        Ok(Value {
            log_likelihood: blend(log_likelihood, finer.log_likelihood),
            error: Some(blend(error, finer.error.unwrap_or(0.0))),
            source: if weight < 0.5 { source } else { finer.source },
        })
    }
}

/// What the expansion and the iterations add to the error of the probes, at most.
const LEAST_ERROR: f64 = 1e-4;

/// From [`Likelihood::error_terms`].
pub(crate) fn standard_error(terms: &[f64]) -> f64 {
    terms.iter().map(|term| term * term).sum::<f64>().sqrt().hypot(LEAST_ERROR)
}
