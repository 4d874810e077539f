//! A field whose values are classes, such as kinds of land. A cell takes the commonest class under it, never a mean.

use std::sync::{Arc, Mutex, PoisonError};

use super::{Request, read_field};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;

const MOST_CLASSES: usize = 1000;

/// What a reader does with each value, so that every format can be read as classes.
#[derive(Clone, Debug)]
pub(crate) enum Sorting {
    /// Notes the distinct values in order, up to one more than are allowed.
    List(Arc<Mutex<Vec<f64>>>),
    /// Gives 1 for this value and 0 for any other, whose mean in a cell is the share that the class covers.
    Indicate(f64),
}

impl Sorting {
    pub(super) fn apply(&self, value: f64) -> f64 {
        match self {
            _ if value.is_nan() => value,
            Self::Indicate(class) => f64::from(value == *class),
            Self::List(classes) => {
                let mut classes = classes.lock().unwrap_or_else(PoisonError::into_inner);
                let place = classes.partition_point(|class| *class < value);
                if classes.get(place) != Some(&value) && classes.len() <= MOST_CLASSES {
                    classes.insert(place, value);
                }
                value
            }
        }
    }
}

/// The class of each cell, or NaN. A tie goes to the lower class.
pub(crate) fn read_classes(request: &Request, domain: &Domain) -> Result<Vec<f64>> {
    let read = |sorting| read_field(&Request { sorting: Some(sorting), fill: None, ..request.clone() }, domain);
    let listed = Arc::default();
    read(Sorting::List(Arc::clone(&listed)))?;
    let classes = listed.lock().unwrap_or_else(PoisonError::into_inner).clone();
    if classes.len() > MOST_CLASSES {
        return Err(Diagnostic::input(format!("`{}` has over {MOST_CLASSES} different values", request.file()))
            .hint("`per` takes each value of a field as a class; for an unknown map, use a `matern` prior"));
    }
    let mut best = vec![(0.0, request.fill.unwrap_or(f64::NAN)); domain.cell_count()];
    for class in classes {
        for (best, share) in best.iter_mut().zip(read(Sorting::Indicate(class))?.values) {
            if share > best.0 + 1e-9 {
                *best = (share, class);
            }
        }
    }
    Ok(best.into_iter().map(|(_, class)| class).collect())
}
