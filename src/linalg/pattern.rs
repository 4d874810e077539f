//! Where the entries of a sparse matrix are.

use std::ops::Range;

/// A square, structurally symmetric pattern with a full diagonal, stored by columns with sorted rows.
///
/// A matrix on it is a slice with one value for each position.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pattern {
    starts: Vec<u32>,
    rows: Vec<u32>,
    diagonals: Vec<u32>,
}

impl Pattern {
    /// The pattern that holds `pairs`, their mirror images and the diagonal.
    pub(crate) fn from_pairs(size: usize, pairs: impl IntoIterator<Item = (u32, u32)>) -> Self {
        let pairs: Vec<_> = pairs.into_iter().filter(|(row, column)| row != column).collect();
        let mut ends = vec![0; size];
        for &(row, column) in &pairs {
            ends[row as usize] += 1;
            ends[column as usize] += 1;
        }
        let mut total = 0;
        for end in &mut ends {
            total += std::mem::replace(end, total);
        }
        let mut neighbours = vec![0; total];
        for (row, column) in pairs {
            for (from, to) in [(row, column), (column, row)] {
                neighbours[ends[from as usize]] = to;
                ends[from as usize] += 1;
            }
        }

        let mut pattern = Self { starts: vec![0], rows: Vec::new(), diagonals: Vec::with_capacity(size) };
        let (mut start, mut rows) = (0, Vec::new());
        for (column, end) in (0..).zip(ends) {
            rows.clear();
            rows.extend_from_slice(&neighbours[start..end]);
            rows.push(column);
            rows.sort_unstable();
            rows.dedup();
            pattern.diagonals.push((pattern.rows.len() + rows.partition_point(|&row| row < column)) as u32);
            pattern.rows.extend_from_slice(&rows);
            pattern.starts.push(pattern.rows.len() as u32);
            start = end;
        }
        pattern
    }

    pub(crate) fn size(&self) -> usize {
        self.diagonals.len()
    }

    pub(crate) fn nonzeros(&self) -> usize {
        self.rows.len()
    }

    /// The positions of a column's entries.
    #[inline]
    pub(crate) fn column(&self, column: usize) -> Range<usize> {
        self.starts[column] as usize..self.starts[column + 1] as usize
    }

    /// The row of each position.
    #[inline]
    pub(crate) fn rows(&self) -> &[u32] {
        &self.rows
    }

    pub(crate) fn position(&self, row: usize, column: usize) -> Option<usize> {
        let offset = self.neighbours(column).binary_search(&(row as u32)).ok()?;
        Some(self.starts[column] as usize + offset)
    }

    /// The position of a diagonal entry.
    #[inline]
    pub(crate) fn diagonal(&self, index: usize) -> usize {
        self.diagonals[index] as usize
    }

    /// `out = A x`
    pub(crate) fn multiply(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (column, &factor) in x.iter().enumerate() {
            for (&row, value) in self.neighbours(column).iter().zip(&values[self.column(column)]) {
                out[row as usize] += value * factor;
            }
        }
    }

    /// `out = A' x`
    pub(crate) fn multiply_transposed(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        for (column, out) in out.iter_mut().enumerate() {
            let entries = self.neighbours(column).iter().zip(&values[self.column(column)]);
            *out = entries.map(|(&row, value)| value * x[row as usize]).sum();
        }
    }

    /// The rows of a column, itself among them.
    #[inline]
    pub(super) fn neighbours(&self, column: usize) -> &[u32] {
        &self.rows[self.column(column)]
    }

    pub(super) fn starts(&self) -> &[u32] {
        &self.starts
    }

    /// For each position, that of its mirror image.
    pub(super) fn mirrors(&self) -> Vec<u32> {
        let mut next = self.starts.clone();
        let take = |&row: &u32| {
            next[row as usize] += 1;
            next[row as usize] - 1
        };
        self.rows.iter().map(take).collect()
    }
}
