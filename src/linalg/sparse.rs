//! General sparse matrices whose structure depends only on the structure of what they were made from.
//!
//! No operation drops a zero, so one symbolic analysis serves every set of values.

use std::ops::Range;

use super::Pattern;

/// Compressed columns. Rows may be in any order within a column, and repeats add up.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sparse {
    height: usize,
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl Sparse {
    /// A matrix of no columns yet.
    pub fn with_height(height: usize) -> Self {
        Self { height, starts: vec![0], rows: Vec::new(), values: Vec::new() }
    }

    pub fn on_pattern(pattern: &Pattern, values: &[f64]) -> Self {
        let ends = (0..pattern.size()).map(|column| pattern.column(column).end);
        let starts = std::iter::once(0).chain(ends).collect();
        Self { height: pattern.size(), starts, rows: pattern.rows().to_vec(), values: values.to_vec() }
    }

    pub fn diagonal(values: Vec<f64>) -> Self {
        let size = values.len();
        Self { height: size, starts: (0..=size).collect(), rows: (0..size as u32).collect(), values }
    }

    /// Of at least one matrix.
    pub fn sum(terms: &[Self]) -> Self {
        let mut sum = Self::with_height(terms[0].height);
        (0..terms[0].width()).for_each(|column| sum.push_column(terms.iter().flat_map(|term| term.column(column))));
        sum
    }

    pub fn block_diagonal(blocks: &[Self]) -> Self {
        let (mut whole, mut top) = (Self::with_height(blocks.iter().map(|block| block.height).sum()), 0);
        for block in blocks {
            for column in 0..block.width() {
                whole.push_column(block.column(column).map(|(row, value)| (top + row, value)));
            }
            top += block.height;
        }
        whole
    }

    pub fn width(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn push_column(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (row, value) in entries {
            self.rows.push(row as u32);
            self.values.push(value);
        }
        self.starts.push(self.rows.len());
    }

    pub fn column(&self, column: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.positions(column);
        self.rows[range.clone()].iter().zip(&self.values[range]).map(|(&row, &value)| (row as usize, value))
    }

    /// In the order of the columns' entries.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The row of each value.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// The positions of a column's values.
    pub fn positions(&self, column: usize) -> Range<usize> {
        self.starts[column]..self.starts[column + 1]
    }

    /// The gradients by the values of `self` and of `other`, from that by the values of their `product`.
    pub fn product_gradients(&self, other: &Self, product: &Self, of_product: &[f64]) -> [Vec<f64>; 2] {
        let (mut of_self, mut of_other) = (vec![0.0; self.values.len()], vec![0.0; other.values.len()]);
        let mut dense = vec![0.0; self.height];
        for column in 0..other.width() {
            product
                .positions(column)
                .for_each(|position| dense[product.rows[position] as usize] = of_product[position]);
            for right in other.positions(column) {
                for left in self.positions(other.rows[right] as usize) {
                    let weight = dense[self.rows[left] as usize];
                    of_self[left] += weight * other.values[right];
                    of_other[right] += weight * self.values[left];
                }
            }
        }
        [of_self, of_other]
    }

    pub fn scale_rows(mut self, factors: &[f64]) -> Self {
        self.values.iter_mut().zip(&self.rows).for_each(|(value, &row)| *value *= factors[row as usize]);
        self
    }

    pub fn select_columns(&self, columns: &[u32]) -> Self {
        let mut selected = Self::with_height(self.height);
        columns.iter().for_each(|&column| selected.push_column(self.column(column as usize)));
        selected
    }

    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.height + 1];
        self.rows.iter().for_each(|&row| starts[row as usize + 1] += 1);
        (0..self.height).for_each(|row| starts[row + 1] += starts[row]);
        let mut next = starts.clone();
        let (mut rows, mut values) = (vec![0; self.rows.len()], vec![0.0; self.rows.len()]);
        for column in 0..self.width() {
            for (row, value) in self.column(column) {
                (rows[next[row]], values[next[row]]) = (column as u32, value);
                next[row] += 1;
            }
        }
        Self { height: self.width(), starts, rows, values }
    }

    /// `self * other`, without repeats.
    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::with_height(self.height);
        let mut positions = vec![usize::MAX; self.height];
        for column in 0..other.width() {
            let start = product.rows.len();
            for (middle, factor) in other.column(column) {
                for (row, value) in self.column(middle) {
                    if (start..product.rows.len()).contains(&positions[row]) {
                        product.values[positions[row]] += factor * value;
                    } else {
                        positions[row] = product.rows.len();
                        product.rows.push(row as u32);
                        product.values.push(factor * value);
                    }
                }
            }
            product.starts.push(product.rows.len());
        }
        product
    }

    /// The row and the column of each entry.
    pub fn pairs(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        (0..self.width()).flat_map(|column| self.column(column).map(move |(row, _)| (row as u32, column as u32)))
    }

    /// The values on a pattern that holds the matrix.
    pub fn values_on(&self, pattern: &Pattern) -> Vec<f64> {
        let mut dense = vec![0.0; self.height];
        let mut values = Vec::with_capacity(pattern.nonzeros());
        for column in 0..self.width() {
            self.column(column).for_each(|(row, value)| dense[row] += value);
            let rows = &pattern.rows()[pattern.column(column)];
            values.extend(rows.iter().map(|&row| std::mem::take(&mut dense[row as usize])));
        }
        values
    }

    /// Overwrites `product` with `self * vector`.
    pub fn multiply(&self, vector: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        for (column, factor) in vector.iter().enumerate() {
            self.column(column).for_each(|(row, value)| product[row] += factor * value);
        }
    }

    /// One entry of `self' * vector`.
    pub fn column_dot(&self, column: usize, vector: &[f64]) -> f64 {
        self.column(column).map(|(row, value)| value * vector[row]).sum()
    }
}
