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
        let (pool, made) = (Pool(Mutex::default()), std::cell::Cell::new(0));
        let root_of = |owner, value: f64| {
            let fill = |root: &mut f64, values: &[f64]| {
                made.set(made.get() + 1);
                *root = values[0].sqrt();
                if values[0] > 0.0 { Ok(()) } else { Err(NotPositive { index: 0 }) }
            };
            pool.factorise(owner, &[value], || 0.0, fill)
        };
        drop([root_of(0, 4.0), root_of(1, 9.0)]);
        for value in [16.0, -1.0, -1.0, 25.0] {
            assert_eq!(root_of(1, value).ok().map(|root| *root), (value > 0.0).then(|| value.sqrt()));
            assert_eq!(*root_of(0, 4.0).unwrap(), 2.0);
        }
        assert_eq!((made.get(), pool.entries().len()), (5, 2));

        let held = [36.0, 49.0, 64.0].map(|value| root_of(0, value).unwrap());
        assert_eq!(held.map(|root| *root), [6.0, 7.0, 8.0]);
    }
}
