//! The numeric factorisation that LU and Cholesky share: assemble each front, eliminate its pivots, pass on the rest.

use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::front::Panels;
use super::lanes::{Buffer, Lane, WIDTH, ZERO, vectorised, with_count};
use super::substitution::Triangle;
use super::symbolic::{Front, Symbolic};

/// A pivot was not finite and positive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NotPositive {
    /// Its unknown, in the original numbering.
    pub index: usize,
}

/// The triangular factors of one matrix. They are usable only after `factor` has succeeded.
pub(super) struct Factors {
    pub symbolic: Arc<Symbolic>,
    /// In the order of elimination.
    pub pivots: Vec<f64>,
    /// If so, `lower` is the Cholesky factor, and `upper` means nothing.
    pub is_symmetric: bool,
    lower: Buffer,
    upper: Buffer,
    stacks: [Buffer; 2],
}

impl Factors {
    pub(super) fn new(symbolic: Arc<Symbolic>) -> Self {
        Self {
            symbolic,
            pivots: Vec::new(),
            is_symmetric: false,
            lower: Buffer::default(),
            upper: Buffer::default(),
            stacks: <_>::default(),
        }
    }

    pub(super) fn factor<const SYMMETRIC: bool>(&mut self, values: &[f64]) -> Result<(), NotPositive> {
        assert_eq!(values.len(), self.symbolic.nonzeros, "the values belong to another pattern");
        if self.pivots.is_empty() {
            self.pivots = vec![0.0; self.symbolic.order.len()];
            self.lower = Buffer::zeros(self.symbolic.panel_lanes);
            self.stacks = self.symbolic.stack_lanes.map(Buffer::zeros);
        }
        if !SYMMETRIC && self.upper.lanes().is_empty() {
            self.upper = Buffer::zeros(self.symbolic.panel_lanes);
        }
        self.is_symmetric = SYMMETRIC;
        vectorised(Factorisation::<SYMMETRIC> { factors: self, values })
    }

    pub(super) fn log_determinant(&self) -> f64 {
        log_product(&self.pivots)
    }

    pub(super) fn lower(&self) -> Triangle<'_> {
        Triangle { symbolic: &self.symbolic, panels: self.lower.lanes() }
    }

    /// The transpose of the upper factor.
    pub(super) fn upper(&self) -> Triangle<'_> {
        Triangle { symbolic: &self.symbolic, panels: if self.is_symmetric { &self.lower } else { &self.upper }.lanes() }
    }
}

/// The logarithm of a product of positive numbers. One logarithm for each would slow a small factorisation by a tenth.
pub(crate) fn log_product(factors: &[f64]) -> f64 {
    let of_few = |factors: &[f64]| {
        if factors.iter().all(|factor| (1e-18..1e18).contains(factor)) {
            factors.iter().product::<f64>().ln()
        } else {
            factors.iter().map(|factor| factor.ln()).sum()
        }
    };
    factors.chunks(16).map(of_few).sum()
}

struct Factorisation<'a, const SYMMETRIC: bool> {
    factors: &'a mut Factors,
    values: &'a [f64],
}

impl<const SYMMETRIC: bool> WithSimd for Factorisation<'_, SYMMETRIC> {
    type Output = Result<(), NotPositive>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Factors { symbolic, pivots, lower, upper, stacks: [even, odd], .. } = self.factors;
        let (lower, upper, even, odd) = (lower.lanes_mut(), upper.lanes_mut(), even.lanes_mut(), odd.lanes_mut());
        for front in &symbolic.fronts {
            let (own_stack, child_stack) = if front.stack == 0 { (&mut *even, &*odd) } else { (&mut *odd, &*even) };
            let mut panels = Panels::<SYMMETRIC> {
                lower: &mut lower[front.panel_lanes()],
                upper: if SYMMETRIC { &mut [] } else { &mut upper[front.panel_lanes()] },
                height: front.height(),
            };
            load_entries(&mut panels, symbolic, front, self.values);
            for child in symbolic.children(front) {
                Update::of(child, front, symbolic, child_stack).add_to_panels(&mut panels);
            }

            let pivots = &mut pivots[front.first..front.first + front.pivots];
            panels.eliminate(simd, pivots);
            if let Some(bad) = pivots.iter().position(|pivot| !(f64::MIN_POSITIVE..=f64::MAX).contains(pivot)) {
                return Err(NotPositive { index: symbolic.order[front.first + bad] as usize });
            }

            let update = &mut own_stack[front.update_lanes()];
            panels.write_update(simd, front.pivots, front.border.len(), update);
            for child in symbolic.children(front) {
                Update::of(child, front, symbolic, child_stack).add_to_update::<SYMMETRIC>(front, update);
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn load_entries<const SYMMETRIC: bool>(
    panels: &mut Panels<SYMMETRIC>,
    symbolic: &Symbolic,
    front: &Front,
    values: &[f64],
) {
    panels.lower.fill(ZERO);
    panels.upper.fill(ZERO);
    let (lower, upper) = (panels.lower.as_flattened_mut(), panels.upper.as_flattened_mut());
    for entry in symbolic.entries(front) {
        if SYMMETRIC {
            // Of an entry and its mirror image, the one below the diagonal is stored first.
            lower[entry.target as usize] = values[entry.position.min(entry.mirror) as usize];
        } else {
            lower[entry.target as usize] = values[entry.position as usize];
            upper[entry.target as usize] = values[entry.mirror as usize];
        }
    }
}

/// What a child passes to its parent.
struct Update<'a> {
    numbers: &'a [f64],
    /// Numbers from one column to the next.
    stride: usize,
    /// The parent's row for each of its own.
    rows: &'a [u32],
    /// How many of them are pivots of the parent.
    pivots: usize,
}

impl<'a> Update<'a> {
    #[inline(always)]
    fn of(child: &Front, parent: &Front, symbolic: &'a Symbolic, stack: &'a [Lane]) -> Self {
        let rows = symbolic.rows_in_parent(child);
        Self {
            numbers: &stack[child.update_lanes()].as_flattened()[child.pivots % WIDTH..],
            stride: child.update_height() * WIDTH,
            rows,
            pivots: rows.partition_point(|&row| (row as usize) < parent.pivots),
        }
    }

    #[inline(always)]
    fn add_to_panels<const SYMMETRIC: bool>(&self, panels: &mut Panels<SYMMETRIC>) {
        let height = panels.height;
        for column in 0..self.pivots {
            let (rows, diagonal) = (&self.rows[column..], column * self.stride + column);
            let lanes = rows[0] as usize * height..(rows[0] as usize + 1) * height;
            let lower = panels.lower[lanes.clone()].as_flattened_mut();
            let upper = if SYMMETRIC { &mut [] } else { panels.upper[lanes].as_flattened_mut() };
            for (step, (&row, value)) in rows.iter().zip(&self.numbers[diagonal..]).enumerate() {
                lower[row as usize] += value;
                if !SYMMETRIC {
                    upper[row as usize] += self.numbers[diagonal + step * self.stride];
                }
            }
        }
    }

    #[inline(always)]
    fn add_to_update<const SYMMETRIC: bool>(&self, parent: &Front, update: &mut [Lane]) {
        let mut column = self.pivots;
        while column < self.rows.len() {
            let count = WIDTH.min(self.rows.len() - column);
            let first_row = if SYMMETRIC { column } else { self.pivots };
            with_count!(count, add_columns(self, column, first_row, parent, update.as_flattened_mut()));
            column += count;
        }
    }
}

/// Adds a few columns of a child's update to its parent's. They share the look-up of each row.
#[inline(always)]
fn add_columns<const COUNT: usize>(child: &Update, first: usize, first_row: usize, parent: &Front, update: &mut [f64]) {
    let (stride, hidden) = (parent.update_height() * WIDTH, parent.pivots / WIDTH * WIDTH);
    let rows = &child.rows[first_row..];
    let (mut sources, mut targets) = ([&child.numbers[..0]; COUNT], [0; COUNT]);
    for column in 0..COUNT {
        sources[column] = &child.numbers[(first + column) * child.stride + first_row..][..rows.len()];
        targets[column] = (child.rows[first + column] as usize - parent.pivots) * stride;
    }
    for (step, &row) in rows.iter().enumerate() {
        for column in 0..COUNT {
            update[targets[column] + (row as usize - hidden)] += sources[column][step];
        }
    }
}
