//! Matrices that are kept from one evaluation to the next, since many steps leave what they depend on alone.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use faer::Mat;

use super::latent::Outcome;
use crate::process::System;

/// The most numbers that one memo holds: 48 MB.
const MOST_ENTRIES: usize = 6_000_000;
const MOST_MATRICES: usize = 64;

/// A matrix with its key.
type Entry = (Vec<f64>, Arc<Mat<f64>>);

/// The most recently used comes first.
#[derive(Default)]
pub(super) struct Memo(Mutex<VecDeque<Entry>>);

impl Memo {
    /// The matrix must follow from the key alone, so that no result depends on what came before.
    pub fn get_or_make(&self, key: Vec<f64>, make: impl FnOnce() -> Outcome<Mat<f64>>) -> Outcome<Arc<Mat<f64>>> {
        let entries = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = entries().iter().find(|entry| entry.0 == key).map(|entry| entry.1.clone());
        let matrix = known.map_or_else(|| make().map(Arc::new), Ok)?;
        let (mut entries, size) = (entries(), 1 + key.len() + matrix.nrows() * matrix.ncols());
        entries.retain(|entry| entry.0 != key);
        entries.push_front((key, matrix.clone()));
        entries.truncate(MOST_MATRICES.min(MOST_ENTRIES / size));
        Ok(matrix)
    }
}

/// Every number that the covariance of the `random` species depends on.
pub(super) fn covariance_key(system: &System, random: &[usize]) -> Outcome<Vec<f64>> {
    let duration = system.process.dynamics.law.duration().into_iter();
    let mut key = Vec::from_iter(duration.map(|duration| duration.value_at(&system.point, 0)));
    for &species in random {
        key.extend(system.operator(species)?);
        for noise in system.noises(species)? {
            key.extend(noise.amplitude.iter().chain(noise.smoother.iter().flat_map(|smoother| &smoother.values)));
        }
    }
    key.extend(system.links()?.iter().filter(|link| random.contains(&link.from)).flat_map(|link| &link.values));
    Ok(key)
}
