//! One symbolic analysis a pattern, and factorisations that are kept from one evaluation to the next.
//!
//! A matrix that comes again, as when a step leaves one species' operator alone, gets the factors that it had. Any
//! other takes over the storage of some that are out of use.

use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::linalg::{Cholesky, Lu, NotPositive, Pattern, Symbolic};

pub(crate) struct Factoriser {
    symbolic: Arc<Symbolic>,
    lu: Pool<Lu>,
    cholesky: Pool<Cholesky>,
}

impl Factoriser {
    pub fn new(pattern: &Pattern, places: Option<&[[f64; 2]]>) -> Arc<Self> {
        let symbolic = Symbolic::analyse(pattern, places);
        Arc::new(Self { symbolic, lu: Pool(Mutex::default()), cholesky: Pool(Mutex::default()) })
    }

    pub fn symbolic(&self) -> &Symbolic {
        &self.symbolic
    }

    /// Factors replace earlier ones of the same `owner` if they can, which spares those that another may need again.
    pub fn lu(&self, owner: usize, values: &[f64]) -> Result<Pooled<Lu>, NotPositive> {
        self.lu.factorise(owner, values, || Lu::new(self.symbolic.clone()), Lu::factor)
    }

    pub fn cholesky(&self, values: &[f64]) -> Result<Pooled<Cholesky>, NotPositive> {
        self.cholesky.factorise(0, values, || Cholesky::new(self.symbolic.clone()), Cholesky::factor)
    }
}

struct Factorised<T> {
    owner: usize,
    values: Vec<f64>,
    factor: T,
    outcome: Result<(), NotPositive>,
}

/// It grows only when all that it holds is in use. The most recently used comes last.
struct Pool<T>(Mutex<Vec<Arc<Factorised<T>>>>);

impl<T> Pool<T> {
    fn entries(&self) -> MutexGuard<'_, Vec<Arc<Factorised<T>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn factorise(
        &self,
        owner: usize,
        values: &[f64],
        fresh: impl FnOnce() -> T,
        fill: impl FnOnce(&mut T, &[f64]) -> Result<(), NotPositive>,
    ) -> Result<Pooled<T>, NotPositive> {
        let mut entries = self.entries();
        let is_same = |known: &[f64]| known.iter().zip(values).all(|(one, other)| one.to_bits() == other.to_bits());
        let entry = if let Some(index) = entries.iter().position(|entry| is_same(&entry.values)) {
            entries.remove(index)
        } else {
            let spare = (0..entries.len()).filter(|&index| Arc::strong_count(&entries[index]) == 1);
            let spare = spare.min_by_key(|&index| entries[index].owner != owner);
            let spare = spare.and_then(|index| Arc::into_inner(entries.remove(index)));
            drop(entries);
            let (mut kept, mut factor) = spare.map_or_else(|| (Vec::new(), fresh()), |old| (old.values, old.factor));
            values.clone_into(&mut kept);
            let outcome = fill(&mut factor, &kept);
            entries = self.entries();
            Arc::new(Factorised { owner, values: kept, factor, outcome })
        };
        entries.push(entry.clone());
        entry.outcome.map(|()| Pooled(entry))
    }
}

/// A factorisation that its pool leaves alone until this is dropped.
pub(crate) struct Pooled<T>(Arc<Factorised<T>>);

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.factor
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_that_comes_again_gets_its_factors_and_storage_does_not_grow() {
        let factoriser = Factoriser::new(&Pattern::from_pairs(2, [(0, 1)]), None);
        let lu = |owner, diagonal: f64| factoriser.lu(owner, &[diagonal, -1.0, -1.0, diagonal]);
        let first = [lu(0, 2.0).unwrap(), lu(1, 3.0).unwrap()].map(|factors| Arc::as_ptr(&factors.0));
        for diagonal in [4.0, 0.5, 0.5, 5.0] {
            let moved = lu(1, diagonal);
            assert_eq!(moved.is_ok(), diagonal > 1.0);
            assert!(moved.iter().all(|lu| (lu.log_determinant() - (diagonal * diagonal - 1.0).ln()).abs() < 1e-12));
            assert_eq!(Arc::as_ptr(&lu(0, 2.0).unwrap().0), first[0]);
        }
        assert_eq!(factoriser.lu.entries().len(), 2);

        let held = [6.0, 7.0, 8.0].map(|diagonal| lu(0, diagonal).unwrap());
        assert!((held[0].log_determinant() - 35_f64.ln()).abs() < 1e-12);
    }
}
