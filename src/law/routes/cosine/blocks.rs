//! Matrices over species and cells that the transform leaves with one small block for each mode.

use std::cell::OnceCell;
use std::ops::{Index, IndexMut};

use faer::{Mat, MatRef};

use crate::law::covariance::LEAST_PIVOT_SHARE;
use crate::linalg::{CosineBasis, Kernel, Square};
use crate::process::add_multiple;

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

    #[inline]
    pub fn get<M: Square>(&self, mode: usize) -> M {
        M::from_fn(self.size, |row, column| self[(row, column)][mode])
    }

    /// For each mode, the sum over the columns of the one's amplitudes times the other's, transposed.
    pub fn outer_product(basis: &CosineBasis, modes: usize, mut factors: [Mat<f64>; 2]) -> Self {
        factors.iter_mut().for_each(|columns| transform(columns, modes, |field| basis.analyse(field)));
        let ([left, right], mut sum) = (&factors, Self::zeros(factors[0].nrows() / modes, modes));
        for index in 0..left.ncols() {
            for (row, column) in sum.pairs() {
                let (left, right) =
                    (&left.col_as_slice(index)[row * modes..], &right.col_as_slice(index)[column * modes..]);
                add_products(&mut sum[(row, column)], 1.0, left, right);
            }
        }
        sum
    }

    /// `self + factor * other`
    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        add_multiple(&mut self.values, factor, &other.values);
        self
    }

    pub fn product(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.size, self.modes);
        for (row, column) in self.pairs() {
            (0..self.size).for_each(|inner| {
                add_products(&mut product[(row, column)], 1.0, &self[(row, inner)], &other[(inner, column)])
            });
        }
        product
    }

    /// The gradient by blocks like these of the sum of `slopes` times the entries between some unknowns.
    pub fn gradient_of_entries(&self, basis: &CosineBasis, unknowns: &[Option<usize>], slopes: MatRef<f64>) -> Self {
        let mut members = vec![Vec::new(); self.size];
        for (index, unknown) in unknowns.iter().enumerate() {
            unknown.iter().for_each(|unknown| members[unknown / self.modes].push((index, unknown % self.modes)));
        }
        let mut gradient = Self::zeros(self.size, self.modes);
        for (row, column) in
            self.pairs().filter(|&(row, column)| !members[row].is_empty() && !members[column].is_empty())
        {
            let entries = members[column]
                .iter()
                .flat_map(|&(j, other)| members[row].iter().map(move |&(i, one)| (one, other, slopes[(i, j)])));
            gradient[(row, column)].copy_from_slice(&basis.gain_gradient(entries));
        }
        gradient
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

    /// Adds the modes' amplitudes of the product with columns of cell values to `sum`.
    pub fn add_amplitudes(&self, basis: &CosineBasis, mut columns: Mat<f64>, sum: &mut Mat<f64>) {
        transform(&mut columns, self.modes, |field| basis.analyse(field));
        for index in 0..columns.ncols() {
            for (row, column) in self.pairs() {
                let target = &mut sum.col_as_slice_mut(index)[row * self.modes..];
                add_products(target, 1.0, &self[(row, column)], &columns.col_as_slice(index)[column * self.modes..]);
            }
        }
    }

    /// The product with columns of cell values.
    pub fn times(&self, basis: &CosineBasis, columns: Mat<f64>) -> Mat<f64> {
        let mut product = Mat::zeros(columns.nrows(), columns.ncols());
        self.add_amplitudes(basis, columns, &mut product);
        transform(&mut product, self.modes, |field| basis.synthesise(field));
        product
    }

    /// The entries between unknowns, which run through the cells of one species after another.
    pub fn entries<'a>(&'a self, basis: &'a CosineBasis) -> impl Fn(usize, usize) -> f64 + 'a {
        let kernels: Vec<OnceCell<Kernel>> = self.pairs().map(|_| OnceCell::new()).collect();
        move |one, other| {
            let (row, column) = (one / self.modes, other / self.modes);
            let kernel = kernels[row * self.size + column].get_or_init(|| basis.kernel(&self[(row, column)]));
            kernel.entry(one % self.modes, other % self.modes)
        }
    }

    /// The lower triangle of the entries between some unknowns. Those that are `None` give zeros.
    pub fn lower_triangle_at(&self, basis: &CosineBasis, unknowns: &[Option<usize>]) -> Mat<f64> {
        let entry = self.entries(basis);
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
