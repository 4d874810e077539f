//! The dense arithmetic within one front.
//!
//! `L` and the transpose of `U` are panels of the same shape, so one kernel serves both, and a symmetric matrix has
//! only the first. A finished panel holds the reciprocal of its diagonal, which spares the solves their divisions.
//! What lies above the diagonal means nothing.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::lanes::{Lane, Lanes, WIDTH, ZERO, with_count};

/// Columns that are eliminated by the kernels here before a general matrix product takes over.
const STRIP: usize = 64;
/// From this many multiplications on, a general matrix product repays the cost of packing its operands.
const LARGE_PRODUCT: usize = 1 << 20;

pub(super) struct Panels<'a, const SYMMETRIC: bool> {
    pub lower: &'a mut [Lane],
    /// Empty when `SYMMETRIC`.
    pub upper: &'a mut [Lane],
    /// Lanes in a column.
    pub height: usize,
}

impl<const SYMMETRIC: bool> Panels<'_, SYMMETRIC> {
    /// Factorises the panels and writes their pivots, whatever the signs.
    #[inline(always)]
    pub(super) fn eliminate(&mut self, simd: impl Lanes, pivots: &mut [f64]) {
        let mut first = 0;
        while first < pivots.len() {
            let count = WIDTH.min(pivots.len() - first);
            if first > 0 && first % STRIP == 0 {
                self.apply_strips(first, STRIP.min(pivots.len() - first));
            }
            with_count!(count, eliminate_block::<SYMMETRIC>(simd, self, first, &mut pivots[first..first + count]));
            first += count;
        }
    }

    /// Subtracts from `count` columns what all those before `first` contribute.
    fn apply_strips(&mut self, first: usize, count: usize) {
        let height = self.height;
        let apply = |target: &mut [Lane], left: &[Lane], right: &[Lane]| {
            let target = matrix_mut(&mut target[..count * height], height).get_mut(first.., ..);
            let (left, right) = (matrix(left, height).get(first.., ..), matrix(right, height).subrows(first, count));
            faer::linalg::matmul::matmul(target, Accum::Add, left, right.transpose(), -1.0, Par::Seq);
        };
        let (lower, next_lower) = self.lower.split_at_mut(first * height);
        if SYMMETRIC {
            apply(next_lower, lower, lower);
        } else {
            let (upper, next_upper) = self.upper.split_at_mut(first * height);
            apply(next_lower, lower, upper);
            apply(next_upper, upper, lower);
        }
    }

    /// Overwrites `update` with `-L U` on the border; with its lower triangle only when `SYMMETRIC`.
    #[inline(always)]
    pub(super) fn write_update(&self, simd: impl Lanes, pivots: usize, border: usize, update: &mut [Lane]) {
        let (left, height) = (&*self.lower, self.height);
        let right = if SYMMETRIC { left } else { &*self.upper };
        let top = pivots / WIDTH;
        if pivots * border * border >= LARGE_PRODUCT {
            let target = matrix_mut(update, height - top).subrows_mut(pivots % WIDTH, border);
            let [left, right] = [left, right].map(|panel| matrix(panel, height).subrows(pivots, border));
            let full = BlockStructure::Rectangular;
            let shape = if SYMMETRIC { BlockStructure::TriangularLower } else { full };
            return triangular::matmul(
                target,
                shape,
                Accum::Replace,
                left,
                full,
                right.transpose(),
                full,
                -1.0,
                Par::Seq,
            );
        }
        let mut column = 0;
        while column < border {
            let count = WIDTH.min(border - column);
            let start = if SYMMETRIC { (pivots + column) / WIDTH } else { top };
            let product = Product { left, right: &right.as_flattened()[pivots + column..], height, depth: pivots };
            let target = &mut update[column * (height - top) + start - top..];
            with_count!(count, subtract::<false>(simd, product, start..height, target, height - top));
            column += count;
        }
    }
}

pub(super) fn matrix(lanes: &[Lane], height: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(lanes.as_flattened(), height * WIDTH, lanes.len() / height)
}

pub(super) fn matrix_mut(lanes: &mut [Lane], height: usize) -> MatMut<'_, f64> {
    let columns = lanes.len() / height;
    MatMut::from_column_major_slice_mut(lanes.as_flattened_mut(), height * WIDTH, columns)
}

/// Finishes the `COUNT` columns from `first`, whose diagonal lies within one lane.
#[inline(always)]
fn eliminate_block<const COUNT: usize, const SYMMETRIC: bool>(
    simd: impl Lanes,
    panels: &mut Panels<SYMMETRIC>,
    first: usize,
    pivots: &mut [f64],
) {
    let (height, top, depth) = (panels.height, first / WIDTH, first % STRIP);
    let (done_lower, lower) = panels.lower[(first - depth) * height..].split_at_mut(depth * height);
    let (done_upper, upper): (&[Lane], &mut [Lane]) = if SYMMETRIC {
        (done_lower, &mut [])
    } else {
        let (done, rest) = panels.upper[(first - depth) * height..].split_at_mut(depth * height);
        (done, rest)
    };
    if depth > 0 {
        let product = Product { left: done_lower, right: &done_upper.as_flattened()[first..], height, depth };
        subtract::<COUNT, true>(simd, product, top..height, &mut lower[top..], height);
        if !SYMMETRIC {
            let product = Product { left: done_upper, right: &done_lower.as_flattened()[first..], height, depth };
            subtract::<COUNT, true>(simd, product, top..height, &mut upper[top..], height);
        }
    }

    let (mut low, mut up, mut scales) = ([ZERO; COUNT], [ZERO; COUNT], [0.0; COUNT]);
    for column in 0..COUNT {
        low[column] = lower[column * height + top];
        up[column] = if SYMMETRIC { ZERO } else { upper[column * height + top] };
    }
    for column in 0..COUNT {
        pivots[column] = low[column][column];
        scales[column] = if SYMMETRIC { pivots[column].sqrt().recip() } else { pivots[column].recip() };
        low[column] = simd.scaled(low[column], scales[column]);
        if SYMMETRIC {
            up[column] = low[column];
        }
        for later in column + 1..COUNT {
            low[later] = simd.less_scaled(low[later], low[column], up[column][later]);
            up[later] = simd.less_scaled(up[later], up[column], low[column][later]);
        }
    }
    finish_columns(simd, lower, height, top, [low, up], scales, if SYMMETRIC { scales } else { [1.0; COUNT] });
    if !SYMMETRIC {
        finish_columns(simd, upper, height, top, [up, low], [1.0; COUNT], scales);
    }
}

/// Stores a factorised diagonal block, and solves for the lanes below it with the block of the other panel.
#[inline(always)]
fn finish_columns<const COUNT: usize>(
    simd: impl Lanes,
    columns: &mut [Lane],
    height: usize,
    top: usize,
    [own, other]: [[Lane; COUNT]; 2],
    scales: [f64; COUNT],
    diagonal: [f64; COUNT],
) {
    for column in 0..COUNT {
        columns[column * height + top] = own[column];
        columns[column * height + top][column] = diagonal[column];
    }
    for lane in top + 1..height {
        let mut solved = [ZERO; COUNT];
        for column in 0..COUNT {
            let mut value = columns[column * height + lane];
            for earlier in 0..column {
                value = simd.less_scaled(value, solved[earlier], other[earlier][column]);
            }
            solved[column] = simd.scaled(value, scales[column]);
            columns[column * height + lane] = solved[column];
        }
    }
}

/// `left` times the transpose of the first few rows of `right`. Both have `depth` columns of `height` lanes.
#[derive(Clone, Copy)]
struct Product<'a> {
    left: &'a [Lane],
    right: &'a [f64],
    height: usize,
    depth: usize,
}

/// Subtracts some lanes of a product from `COUNT` columns of `target`, or from zero unless `KEEP`.
#[inline(always)]
fn subtract<const COUNT: usize, const KEEP: bool>(
    simd: impl Lanes,
    product: Product,
    lanes: Range<usize>,
    target: &mut [Lane],
    target_height: usize,
) {
    let mut lane = lanes.start;
    while lane < lanes.end {
        let target = &mut target[lane - lanes.start..];
        lane += match lanes.end - lane {
            1 => subtract_tile::<1, COUNT, KEEP>(simd, product, lane, target, target_height),
            2 | 4 => subtract_tile::<2, COUNT, KEEP>(simd, product, lane, target, target_height),
            _ => subtract_tile::<3, COUNT, KEEP>(simd, product, lane, target, target_height),
        };
    }
}

/// One tile of `subtract`, small enough to stay in registers. Returns its height.
#[inline(always)]
fn subtract_tile<const TALL: usize, const COUNT: usize, const KEEP: bool>(
    simd: impl Lanes,
    product: Product,
    lane: usize,
    target: &mut [Lane],
    target_height: usize,
) -> usize {
    let mut tile = [[ZERO; TALL]; COUNT];
    if KEEP {
        for (column, sums) in tile.iter_mut().enumerate() {
            sums.copy_from_slice(&target[column * target_height..][..TALL]);
        }
    }
    for step in 0..product.depth {
        let left = &product.left[step * product.height + lane..][..TALL];
        let right = &product.right[step * product.height * WIDTH..][..COUNT];
        for column in 0..COUNT {
            for row in 0..TALL {
                tile[column][row] = simd.less_scaled(tile[column][row], left[row], right[column]);
            }
        }
    }
    for (column, sums) in tile.iter().enumerate() {
        target[column * target_height..][..TALL].copy_from_slice(sums);
    }
    TALL
}
