//! Columns of values over all species and cells.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::Process;

/// For each species a matrix of cells by columns, which takes no room while it is zero.
#[derive(Clone, Debug)]
pub(crate) struct Stack {
    cells: usize,
    columns: usize,
    /// Column after column, or empty for zero.
    parts: Vec<Vec<f64>>,
}

impl Stack {
    pub fn zeros(species: usize, cells: usize, columns: usize) -> Self {
        Self { cells, columns, parts: vec![Vec::new(); species] }
    }

    /// One column, from a field for each species. An empty field is zero.
    pub fn from_fields(cells: usize, parts: Vec<Vec<f64>>) -> Self {
        Self { cells, columns: 1, parts }
    }

    /// From the cells of some species, one below another. The others are zero.
    pub fn from_rows(process: &Process, species: &[usize], rows: MatRef<f64>) -> Self {
        let (mut stack, cells) = (process.zeros(rows.ncols()), process.cell_count());
        for (position, &member) in species.iter().enumerate() {
            stack.matrix_mut(member).copy_from(rows.subrows(position * cells, cells));
        }
        stack
    }

    /// The cells of some species, one below another.
    pub fn rows(&self, species: &[usize]) -> Mat<f64> {
        let mut rows = Mat::zeros(species.len() * self.cells, self.columns);
        for (position, &member) in species.iter().enumerate() {
            if let Some(part) = self.matrix(member) {
                rows.subrows_mut(position * self.cells, self.cells).copy_from(part);
            }
        }
        rows
    }

    /// The field of each species, for a stack of one column.
    pub fn into_fields(mut self) -> Vec<Vec<f64>> {
        self.fill();
        self.parts
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn is_zero(&self, species: usize) -> bool {
        self.parts[species].is_empty()
    }

    /// Stores the zeros of every species.
    pub fn fill(&mut self) {
        for species in 0..self.parts.len() {
            self.part_mut(species);
        }
    }

    /// All columns of a species, end to end. Empty if they are zero.
    pub fn part(&self, species: usize) -> &[f64] {
        &self.parts[species]
    }

    pub fn part_mut(&mut self, species: usize) -> &mut [f64] {
        if self.parts[species].is_empty() {
            self.parts[species] = vec![0.0; self.cells * self.columns];
        }
        &mut self.parts[species]
    }

    pub fn take(&mut self, species: usize) -> Vec<f64> {
        std::mem::take(&mut self.parts[species])
    }

    pub fn put(&mut self, species: usize, part: Vec<f64>) {
        self.parts[species] = part;
    }

    pub fn column_mut(&mut self, species: usize, column: usize) -> &mut [f64] {
        let cells = self.cells;
        &mut self.part_mut(species)[column * cells..][..cells]
    }

    pub fn value(&self, species: usize, cell: usize, column: usize) -> f64 {
        self.parts[species].get(column * self.cells + cell).copied().unwrap_or(0.0)
    }

    /// `None` if the species is zero.
    pub fn matrix(&self, species: usize) -> Option<MatRef<'_, f64>> {
        let part = &self.parts[species];
        (!part.is_empty()).then(|| MatRef::from_column_major_slice(part, self.cells, self.columns))
    }

    pub fn matrix_mut(&mut self, species: usize) -> MatMut<'_, f64> {
        let (cells, columns) = (self.cells, self.columns);
        MatMut::from_column_major_slice_mut(self.part_mut(species), cells, columns)
    }

    /// The combinations of its columns that the columns of `multiples` give.
    pub fn combined(&self, multiples: MatRef<f64>) -> Self {
        let mut combined = Self::zeros(self.parts.len(), self.cells, multiples.ncols());
        for species in 0..self.parts.len() {
            if let Some(part) = self.matrix(species) {
                matmul(combined.matrix_mut(species), Accum::Replace, part, multiples, 1.0, Par::Seq);
            }
        }
        combined
    }

    pub fn scale(&mut self, factor: f64) {
        self.parts.iter_mut().flatten().for_each(|value| *value *= factor);
    }

    /// Multiplies each column by its factor.
    pub fn scale_columns(&mut self, factors: &[f64]) {
        for (column, factor) in self.parts.iter_mut().flat_map(|part| part.chunks_exact_mut(self.cells).zip(factors)) {
            column.iter_mut().for_each(|value| *value *= factor);
        }
    }

    pub fn add_multiple(&mut self, factor: f64, other: &Self) {
        for (species, part) in other.parts.iter().enumerate().filter(|(_, part)| !part.is_empty()) {
            super::add_multiple(self.part_mut(species), factor, part);
        }
    }

    /// Adds to all columns of a species.
    pub fn add_part(&mut self, species: usize, part: Vec<f64>) {
        if self.is_zero(species) {
            self.put(species, part);
        } else {
            super::add_multiple(&mut self.parts[species], 1.0, &part);
        }
    }

    /// Multiplies each cell of a species by its factor.
    pub fn scale_cells(&mut self, species: usize, factors: &[f64]) {
        for column in self.parts[species].chunks_exact_mut(self.cells) {
            column.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
    }

    /// Adds `factor * rates * from` to `to`, cell by cell.
    pub fn add_between(&mut self, from: usize, to: usize, factor: f64, rates: &[f64]) {
        let (cells, origin) = (self.cells, self.take(from));
        if !origin.is_empty() {
            for (target, origin) in self.part_mut(to).chunks_exact_mut(cells).zip(origin.chunks_exact(cells)) {
                for ((target, origin), rate) in target.iter_mut().zip(origin).zip(rates) {
                    *target += factor * rate * origin;
                }
            }
        }
        self.put(from, origin);
    }
}
