//! Matrices over species and cells that the transform leaves with one small block for each mode.

use std::cell::OnceCell;
use std::ops::{Index, IndexMut};

use faer::Mat;

use crate::law::observed::LEAST_PIVOT_SHARE;
use crate::linalg::{Kernel, Square, Waves};

/// Indexed by row and column, which gives that entry of every mode's block.
#[derive(Clone)]
pub(super) struct Blocks {
    pub size: usize,
    pub modes: usize,
    values: Vec<f64>,
}

impl Index<(usize, usize)> for Blocks {
    type Output = [f64];

    fn index(&self, (row, column): (usize, usize)) -> &[f64] {
        &self.values[(row * self.size + column) * self.modes..][..self.modes]
    }
}

impl IndexMut<(usize, usize)> for Blocks {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut [f64] {
        &mut self.values[(row * self.size + column) * self.modes..][..self.modes]
    }
}

impl Blocks {
    pub fn zeros(size: usize, modes: usize) -> Self {
        Self { size, modes, values: vec![0.0; size * size * modes] }
    }

    #[inline]
    pub fn set(&mut self, mode: usize, block: &impl Square) {
        for column in 0..block.size() {
            block.column(column).iter().enumerate().for_each(|(row, &value)| self[(row, column)][mode] = value);
        }
    }

    pub fn is_finite(&self) -> bool {
        self.values.iter().all(|value| value.is_finite())
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let size = self.size;
        (0..size).flat_map(move |row| (0..size).map(move |column| (row, column)))
    }

    pub fn transposed(&self) -> Self {
        let mut transposed = self.clone();
        self.pairs().for_each(|(row, column)| transposed[(row, column)].copy_from_slice(&self[(column, row)]));
        transposed
    }

    /// The lower Cholesky factors. Where a block is singular, its factor has a column of zeros.
    pub fn root(&self) -> Self {
        let mut root = Self::zeros(self.size, self.modes);
        for (column, row) in self.pairs().filter(|(column, row)| row >= column) {
            let mut rest = self[(row, column)].to_vec();
            (0..column).for_each(|inner| add_products(&mut rest, -1.0, &root[(row, inner)], &root[(column, inner)]));
            if row == column {
                let pivot = |rest: f64, whole: f64| if rest > LEAST_PIVOT_SHARE * whole { rest.sqrt() } else { 0.0 };
                combine(&mut rest, &self[(row, row)], pivot);
            } else {
                combine(&mut rest, &root[(column, column)], |rest, pivot| if pivot > 0.0 { rest / pivot } else { 0.0 });
            }
            root[(row, column)].copy_from_slice(&rest);
        }
        root
    }

    /// The inverses of lower triangular blocks.
    pub fn triangular_inverse(&self) -> Self {
        let mut inverse = Self::zeros(self.size, self.modes);
        for (row, column) in self.pairs().filter(|(row, column)| row >= column) {
            let mut rest = vec![f64::from(row == column); self.modes];
            (column..row)
                .for_each(|inner| add_products(&mut rest, -1.0, &self[(row, inner)], &inverse[(inner, column)]));
            combine(&mut rest, &self[(row, row)], |rest, pivot| rest / pivot);
            inverse[(row, column)].copy_from_slice(&rest);
        }
        inverse
    }

    /// Each block's transpose times itself.
    pub fn gram(&self) -> Self {
        let mut gram = Self::zeros(self.size, self.modes);
        for (row, column) in self.pairs() {
            for inner in 0..self.size {
                add_products(&mut gram[(row, column)], 1.0, &self[(inner, row)], &self[(inner, column)]);
            }
        }
        gram
    }

    /// Adds the modes' amplitudes of the product with columns of cell values to `sum`.
    pub fn add_amplitudes(&self, waves: &Waves, mut columns: Mat<f64>, sum: &mut Mat<f64>) {
        transform(&mut columns, self.modes, |field| waves.analyse(field));
        for index in 0..columns.ncols() {
            for (row, column) in self.pairs() {
                let target = &mut sum.col_as_slice_mut(index)[row * self.modes..];
                add_products(target, 1.0, &self[(row, column)], &columns.col_as_slice(index)[column * self.modes..]);
            }
        }
    }

    /// The product with columns of cell values.
    pub fn times(&self, waves: &Waves, columns: Mat<f64>) -> Mat<f64> {
        let mut product = Mat::zeros(columns.nrows(), columns.ncols());
        self.add_amplitudes(waves, columns, &mut product);
        transform(&mut product, self.modes, |field| waves.synthesise(field));
        product
    }

    /// The entries between unknowns, which run through the cells of one species after another.
    pub fn entries<'a>(&'a self, waves: &'a Waves) -> impl Fn(usize, usize) -> f64 + 'a {
        let kernels: Vec<OnceCell<Kernel>> = self.pairs().map(|_| OnceCell::new()).collect();
        move |one, other| {
            let (row, column) = (one / self.modes, other / self.modes);
            let kernel = kernels[row * self.size + column].get_or_init(|| waves.kernel(&self[(row, column)]));
            kernel.entry(one % self.modes, other % self.modes)
        }
    }

    /// The lower triangle of the entries between some unknowns. Those that are `None` give zeros.
    pub fn lower_triangle_at(&self, waves: &Waves, unknowns: &[Option<usize>]) -> Mat<f64> {
        let entry = self.entries(waves);
        Mat::from_fn(unknowns.len(), unknowns.len(), |row, column| match (unknowns[row], unknowns[column]) {
            (Some(one), Some(other)) if row >= column => entry(one, other),
            _ => 0.0,
        })
    }
}

/// Transforms each field of each column, unless it is zero.
pub(super) fn transform(columns: &mut Mat<f64>, cells: usize, apply: impl Fn(&mut [f64])) {
    for column in 0..columns.ncols() {
        let fields = columns.col_as_slice_mut(column).chunks_exact_mut(cells);
        fields.filter(|field| field.iter().any(|&value| value != 0.0)).for_each(&apply);
    }
}

fn add_products(sum: &mut [f64], sign: f64, one: &[f64], other: &[f64]) {
    sum.iter_mut().zip(one).zip(other).for_each(|((sum, one), other)| *sum += sign * one * other);
}

fn combine(values: &mut [f64], others: &[f64], apply: impl Fn(f64, f64) -> f64) {
    values.iter_mut().zip(others).for_each(|(value, &other)| *value = apply(*value, other));
}
