//! One symbolic analysis a pattern, and factor storage that is reused from one evaluation to the next.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use crate::linalg::{Cholesky, Lu, NotPositive, Pattern, Symbolic};

type Pool<T> = Arc<Mutex<Vec<T>>>;

pub(crate) struct Factoriser {
    symbolic: Arc<Symbolic>,
    spare_lu: Pool<Lu>,
    spare_cholesky: Pool<Cholesky>,
}

impl Factoriser {
    pub fn new(pattern: &Pattern, places: Option<&[[f64; 2]]>) -> Arc<Self> {
        let symbolic = Symbolic::analyse(pattern, places);
        Arc::new(Self { symbolic, spare_lu: Pool::default(), spare_cholesky: Pool::default() })
    }

    pub fn symbolic(&self) -> &Symbolic {
        &self.symbolic
    }

    pub fn lu(&self, values: &[f64]) -> Result<Pooled<Lu>, NotPositive> {
        Pooled::prepare(&self.spare_lu, || Lu::new(self.symbolic.clone()), |lu| lu.factor(values))
    }

    pub fn cholesky(&self, values: &[f64]) -> Result<Pooled<Cholesky>, NotPositive> {
        let fresh = || Cholesky::new(self.symbolic.clone());
        Pooled::prepare(&self.spare_cholesky, fresh, |cholesky| cholesky.factor(values))
    }
}

/// A factorisation whose storage goes back to its pool when it is dropped.
pub(crate) struct Pooled<T> {
    /// Empty only while it is dropped.
    factor: Option<T>,
    pool: Pool<T>,
}

impl<T> Pooled<T> {
    fn prepare(
        pool: &Pool<T>,
        fresh: impl FnOnce() -> T,
        fill: impl FnOnce(&mut T) -> Result<(), NotPositive>,
    ) -> Result<Self, NotPositive> {
        let spare = pool.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut factor = spare.unwrap_or_else(fresh);
        let outcome = fill(&mut factor);
        let pooled = Self { factor: Some(factor), pool: pool.clone() };
        outcome.map(|()| pooled)
    }
}

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.factor.as_ref().expect("the factor stays until the drop")
    }
}

impl<T> Drop for Pooled<T> {
    fn drop(&mut self) {
        self.pool.lock().unwrap_or_else(PoisonError::into_inner).extend(self.factor.take());
    }
}
