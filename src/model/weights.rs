//! How observed values read the cells: the matrix `H`.

use crate::linalg::Sparse;

/// A sparse row of weights on cells for each observed value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Weights {
    /// `H'`, so that a value's weights are one column.
    transposed: Sparse,
}

impl Weights {
    pub fn new<Row: IntoIterator<Item = (usize, f64)>>(cells: usize, rows: impl IntoIterator<Item = Row>) -> Self {
        let mut transposed = Sparse::with_height(cells);
        rows.into_iter().for_each(|row| transposed.push_column(row));
        Self { transposed }
    }

    /// Each value is that of one cell.
    pub fn picking(cells: usize, picked: impl IntoIterator<Item = u32>) -> Self {
        Self::new(cells, picked.into_iter().map(|cell| [(cell as usize, 1.0)]))
    }

    pub fn len(&self) -> usize {
        self.transposed.width()
    }

    /// The cells of one value, each with its weight.
    pub fn row(&self, index: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        self.transposed.column(index)
    }

    /// The cell that a value picks, unless it blends several.
    pub fn picked(&self, index: usize) -> Option<usize> {
        let mut row = self.row(index);
        row.next().filter(|&(_, weight)| weight == 1.0 && row.next().is_none()).map(|(cell, _)| cell)
    }

    /// The cell with the largest weight, which stands for the value on a map or in a message.
    pub fn main_cell(&self, index: usize) -> usize {
        self.row(index).max_by(|one, other| one.1.total_cmp(&other.1)).map_or(0, |(cell, _)| cell)
    }

    pub fn main_cells(&self) -> Vec<usize> {
        (0..self.len()).map(|index| self.main_cell(index)).collect()
    }

    /// One entry of `H field`.
    pub fn read(&self, index: usize, field: &[f64]) -> f64 {
        self.transposed.column_dot(index, field)
    }

    /// Adds `factor` times one row to a field.
    pub fn spread(&self, index: usize, factor: f64, field: &mut [f64]) {
        self.row(index).for_each(|(cell, weight)| field[cell] += factor * weight);
    }
}
