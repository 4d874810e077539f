//! A raster's values, and the steps that any format may put them through.

use std::ops::Range;

use crate::data::codes::is_code;
use crate::diagnostic::{Diagnostic, Result};

pub(in crate::data) trait Pixels {
    /// A window that is not empty, row by row. Missing values are NaN.
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>>;

    /// The rows that the file stores together, and that are best read together.
    fn block_height(&self) -> usize {
        1
    }

    /// How many of the file's values go into each pixel.
    fn depth(&self) -> usize {
        1
    }

    /// What the user should know of the values read so far.
    fn doubt(&self) -> Option<Diagnostic> {
        None
    }
}

/// Stored numbers as values.
pub(super) struct Unpacked {
    pub stored: Box<dyn Pixels>,
    pub no_data: Option<f64>,
    pub scale: f64,
    pub offset: f64,
    /// Each is zero where there are no data.
    pub masks: Vec<Box<dyn Pixels>>,
}

impl Pixels for Unpacked {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let mut values = self.stored.read(rows.clone(), columns.clone())?;
        for value in &mut values {
            let is_missing = self.no_data.is_some_and(|no_data| is_code(*value, no_data));
            *value = if is_missing { f64::NAN } else { *value * self.scale + self.offset };
        }
        for mask in &mut self.masks {
            let shown = mask.read(rows.clone(), columns.clone())?;
            let hidden = values.iter_mut().zip(shown).filter(|&(_, shown)| shown == 0.0 || shown.is_nan());
            hidden.for_each(|(value, _)| *value = f64::NAN);
        }
        Ok(values)
    }

    fn block_height(&self) -> usize {
        self.stored.block_height()
    }
}

/// For each column or row, the one that the file stores it as. A gap in the file has none.
pub(super) type Order = Vec<Option<usize>>;

/// Columns and rows put in the order of their places.
pub(super) struct Rearranged {
    pub stored: Box<dyn Pixels>,
    pub orders: [Order; 2],
}

/// Where in `order` each stretch starts that the file stores in one piece, and that piece.
fn stretches(order: &[Option<usize>]) -> Vec<(usize, Range<usize>)> {
    let (mut start, follows) = (0, |one: &Option<usize>, next: &Option<usize>| one.map(|index| index + 1) == *next);
    let stretch = |run: &[Option<usize>]| {
        start += run.len();
        run[0].map(|first| (start - run.len(), first..first + run.len()))
    };
    order.chunk_by(follows).filter_map(stretch).collect()
}

impl Pixels for Rearranged {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let (width, across) = (columns.len(), stretches(&self.orders[0][columns]));
        let mut values = vec![f64::NAN; rows.len() * width];
        for (top, rows) in stretches(&self.orders[1][rows]) {
            for (left, columns) in &across {
                let piece = self.stored.read(rows.clone(), columns.clone())?;
                for (line, part) in values.chunks_mut(width).skip(top).zip(piece.chunks(columns.len())) {
                    line[*left..][..part.len()].copy_from_slice(part);
                }
            }
        }
        Ok(values)
    }

    fn block_height(&self) -> usize {
        self.stored.block_height()
    }

    fn depth(&self) -> usize {
        self.stored.depth()
    }

    fn doubt(&self) -> Option<Diagnostic> {
        self.stored.doubt()
    }
}

/// Turns values listed column by column into values listed row by row.
pub(super) fn transposed<T: Copy>(values: &[T], height: usize) -> Vec<T> {
    (0..height).flat_map(|row| values.iter().skip(row).step_by(height).copied()).collect()
}
