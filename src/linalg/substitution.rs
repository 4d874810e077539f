//! Solves with triangular factors, for one right-hand side.

use pulp::{Simd, WithSimd};

use super::lanes::{Lane, Lanes, WIDTH, ZERO, vectorised, with_count};
use super::symbolic::Symbolic;

/// A lower triangular factor, as the panels of its fronts.
#[derive(Clone, Copy)]
pub(super) struct Triangle<'a> {
    pub symbolic: &'a Symbolic,
    pub panels: &'a [Lane],
}

/// Solves with `forward`, if there is one, and then with the transpose of `backward`.
pub(super) fn solve(forward: Option<Triangle>, backward: Triangle, x: &mut [f64]) {
    let order = &backward.symbolic.order;
    assert_eq!(x.len(), order.len(), "the vector belongs to another pattern");
    let mut ordered: Vec<f64> = order.iter().map(|&index| x[index as usize]).collect();
    vectorised(Sweeps { forward, backward, x: &mut ordered });
    for (&index, value) in order.iter().zip(ordered) {
        x[index as usize] = value;
    }
}

struct Sweeps<'a> {
    forward: Option<Triangle<'a>>,
    backward: Triangle<'a>,
    x: &'a mut [f64],
}

impl WithSimd for Sweeps<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut local = vec![ZERO; self.backward.symbolic.tallest];
        if let Some(forward) = self.forward {
            forward.sweep_down(simd, self.x, &mut local);
        }
        self.backward.sweep_up(simd, self.x, &mut local);
    }
}

impl Triangle<'_> {
    #[inline(always)]
    fn sweep_down(self, simd: impl Lanes, x: &mut [f64], local: &mut [Lane]) {
        for front in &self.symbolic.fronts {
            let (panel, local) = (&self.panels[front.panel_lanes()], &mut local[..front.height()]);
            let own = &mut x[front.first..front.first + front.pivots];
            local.fill(ZERO);
            for (block, own) in own.chunks_mut(WIDTH).enumerate() {
                with_count!(own.len(), forward_block(simd, panel, block, own, local));
            }
            for (&row, change) in self.symbolic.border(front).iter().zip(&local.as_flattened()[front.pivots..]) {
                x[row as usize] += change;
            }
        }
    }

    #[inline(always)]
    fn sweep_up(self, simd: impl Lanes, x: &mut [f64], local: &mut [Lane]) {
        for front in self.symbolic.fronts.iter().rev() {
            let (panel, local) = (&self.panels[front.panel_lanes()], &mut local[..front.height()]);
            local[front.height() - 1] = ZERO;
            for (&row, known) in self.symbolic.border(front).iter().zip(&mut local.as_flattened_mut()[front.pivots..]) {
                *known = x[row as usize];
            }
            let own = &mut x[front.first..front.first + front.pivots];
            for (block, own) in own.chunks_mut(WIDTH).enumerate().rev() {
                with_count!(own.len(), backward_block(simd, panel, block, own, local));
            }
        }
    }
}

/// The columns of a panel whose diagonal is in the lane `block`, from that lane down.
#[inline(always)]
pub(super) fn block_columns<const COUNT: usize>(panel: &[Lane], height: usize, block: usize) -> [&[Lane]; COUNT] {
    let mut columns = [&panel[..0]; COUNT];
    for (offset, column) in columns.iter_mut().enumerate() {
        *column = &panel[(block * WIDTH + offset) * height + block..][..height - block];
    }
    columns
}

/// Solves for `own`, and adds its effect on the later rows of the front to `changes`.
#[inline(always)]
fn forward_block<const COUNT: usize>(
    simd: impl Lanes,
    panel: &[Lane],
    block: usize,
    own: &mut [f64],
    changes: &mut [Lane],
) {
    let columns = block_columns::<COUNT>(panel, changes.len(), block);
    let changes = &mut changes[block..];
    let (mut top, mut solved) = (changes[0], [0.0; COUNT]);
    for column in 0..COUNT {
        solved[column] = (own[column] + top[column]) * columns[column][0][column];
        top = simd.less_scaled(top, columns[column][0], solved[column]);
    }
    changes[0] = top;
    own.copy_from_slice(&solved);
    for lane in 1..changes.len() {
        let mut change = changes[lane];
        for column in 0..COUNT {
            change = simd.less_scaled(change, columns[column][lane], solved[column]);
        }
        changes[lane] = change;
    }
}

/// Solves for `own` given the later rows of the front in `known`, which it joins.
#[inline(always)]
fn backward_block<const COUNT: usize>(
    simd: impl Lanes,
    panel: &[Lane],
    block: usize,
    own: &mut [f64],
    known: &mut [Lane],
) {
    let columns = block_columns::<COUNT>(panel, known.len(), block);
    let known = &mut known[block..];
    let mut sums = [ZERO; COUNT];
    for lane in (1..known.len()).rev() {
        for column in 0..COUNT {
            sums[column] = simd.less_product(sums[column], columns[column][lane], known[lane]);
        }
    }
    let mut top = known[0];
    for column in (0..COUNT).rev() {
        let mut value = own[column] + simd.total(sums[column]);
        for row in (column + 1..WIDTH).rev() {
            value -= columns[column][0][row] * top[row];
        }
        top[column] = value * columns[column][0][column];
    }
    own.copy_from_slice(&top[..COUNT]);
    known[0] = top;
}
