//! Solves with triangular factors, for many right-hand sides.
//!
//! A group of right-hand sides is stored by unknown, so that each entry of a factor multiplies whole lanes and the
//! border of a front needs no gathering.

use faer::MatMut;
use faer::reborrow::ReborrowMut;
use pulp::{Simd, WithSimd};

use super::lanes::{Buffer, Lane, Lanes, WIDTH, ZERO, vectorised, with_count};
use super::substitution::{Triangle, block_columns, solve};
use super::symbolic::Front;

/// Lanes in a group: four unknowns of this many fill the registers.
const GROUP: usize = 3;

/// Solves with `forward` and then with the transpose of `backward`.
pub(super) fn solve_many(forward: Triangle, backward: Triangle, mut x: MatMut<f64>) {
    assert_eq!(x.nrows(), forward.symbolic.order.len(), "the matrix belongs to another pattern");
    if x.ncols() == 1
        && let Some(column) = x.rb_mut().col_mut(0).try_as_col_major_mut()
    {
        return solve(Some(forward), backward, column.as_slice_mut());
    }
    let mut buffer = Buffer::zeros(x.nrows() * GROUP.min(x.ncols().div_ceil(WIDTH)));
    for first in (0..x.ncols()).step_by(GROUP * WIDTH) {
        let count = (GROUP * WIDTH).min(x.ncols() - first);
        let group = x.rb_mut().subcols_mut(first, count);
        match count.div_ceil(WIDTH) {
            1 => solve_group::<1>(forward, backward, group, buffer.lanes_mut()),
            2 => solve_group::<2>(forward, backward, group, buffer.lanes_mut()),
            _ => solve_group::<GROUP>(forward, backward, group, buffer.lanes_mut()),
        }
    }
}

fn solve_group<const WIDE: usize>(forward: Triangle, backward: Triangle, mut x: MatMut<f64>, buffer: &mut [Lane]) {
    let order = &forward.symbolic.order;
    let rows = &mut buffer.as_chunks_mut::<WIDE>().0[..order.len()];
    for (row, &index) in rows.iter_mut().zip(order) {
        *row = [ZERO; WIDE];
        for (column, value) in row.as_flattened_mut().iter_mut().enumerate().take(x.ncols()) {
            *value = x[(index as usize, column)];
        }
    }
    vectorised(Sweeps { forward, backward, rows });
    for (row, &index) in rows.iter().zip(order) {
        for (column, &value) in row.as_flattened().iter().enumerate().take(x.ncols()) {
            x[(index as usize, column)] = value;
        }
    }
}

struct Sweeps<'a, const WIDE: usize> {
    forward: Triangle<'a>,
    backward: Triangle<'a>,
    rows: &'a mut [[Lane; WIDE]],
}

impl<const WIDE: usize> WithSimd for Sweeps<'_, WIDE> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut unknowns = Vec::new();
        for front in &self.forward.symbolic.fronts {
            let panel = Panel::of(self.forward, front, &mut unknowns);
            for lane in 0..front.height() {
                with_count!(panel.unknowns.len() - lane * WIDTH, forward_rows::<WIDE>(simd, &panel, lane, self.rows));
            }
        }
        for front in self.backward.symbolic.fronts.iter().rev() {
            let panel = Panel::of(self.backward, front, &mut unknowns);
            for block in (0..front.pivots.div_ceil(WIDTH)).rev() {
                with_count!(front.pivots - block * WIDTH, backward_rows::<WIDE>(simd, &panel, block, self.rows));
            }
        }
    }
}

struct Panel<'a> {
    front: &'a Front,
    lanes: &'a [Lane],
    /// The unknown of each row.
    unknowns: &'a [u32],
}

impl<'a> Panel<'a> {
    #[inline(always)]
    fn of(triangle: Triangle<'a>, front: &'a Front, unknowns: &'a mut Vec<u32>) -> Self {
        unknowns.clear();
        unknowns.extend(front.first as u32..(front.first + front.pivots) as u32);
        unknowns.extend_from_slice(triangle.symbolic.border(front));
        Self { front, lanes: &triangle.panels[front.panel_lanes()], unknowns }
    }
}

#[inline(always)]
fn subtract<const WIDE: usize>(simd: impl Lanes, from: &mut [Lane; WIDE], row: &[Lane; WIDE], factor: f64) {
    for lane in 0..WIDE {
        from[lane] = simd.less_scaled(from[lane], row[lane], factor);
    }
}

#[inline(always)]
fn scale<const WIDE: usize>(simd: impl Lanes, row: &mut [Lane; WIDE], factor: f64) {
    for lane in row {
        *lane = simd.scaled(*lane, factor);
    }
}

/// Applies a front's earlier pivots to the `COUNT` rows of one lane, and solves for those that are pivots.
#[inline(always)]
fn forward_rows<const COUNT: usize, const WIDE: usize>(
    simd: impl Lanes,
    panel: &Panel,
    lane: usize,
    x: &mut [[Lane; WIDE]],
) {
    let (front, height, top) = (panel.front, panel.front.height(), lane * WIDTH);
    let unknowns = &panel.unknowns[top..top + COUNT];
    let mut tile = [[ZERO; WIDE]; COUNT];
    for row in 0..COUNT {
        tile[row] = x[unknowns[row] as usize];
    }
    for (column, solved) in x[front.first..][..front.pivots.min(top)].iter().enumerate() {
        let factors = &panel.lanes[column * height + lane];
        for row in 0..COUNT {
            subtract(simd, &mut tile[row], solved, factors[row]);
        }
    }
    for column in 0..COUNT {
        if top + column < front.pivots {
            let factors = &panel.lanes[(top + column) * height + lane];
            scale(simd, &mut tile[column], factors[column]);
            let solved = tile[column];
            for row in column + 1..COUNT {
                subtract(simd, &mut tile[row], &solved, factors[row]);
            }
        }
        x[unknowns[column] as usize] = tile[column];
    }
}

/// Solves for the `COUNT` pivots of one block, given all later rows.
#[inline(always)]
fn backward_rows<const COUNT: usize, const WIDE: usize>(
    simd: impl Lanes,
    panel: &Panel,
    block: usize,
    x: &mut [[Lane; WIDE]],
) {
    let first = panel.front.first + block * WIDTH;
    let later = &panel.unknowns[block * WIDTH + COUNT..];
    let columns = block_columns::<COUNT>(panel.lanes, panel.front.height(), block);
    let (mut tile, mut below) = ([[ZERO; WIDE]; COUNT], [&[][..]; COUNT]);
    for column in 0..COUNT {
        tile[column] = x[first + column];
        below[column] = &columns[column].as_flattened()[COUNT..][..later.len()];
    }
    for (row, &unknown) in later.iter().enumerate() {
        let known = &x[unknown as usize];
        for column in 0..COUNT {
            subtract(simd, &mut tile[column], known, below[column][row]);
        }
    }
    for row in (0..COUNT).rev() {
        scale(simd, &mut tile[row], columns[row][0][row]);
        let solved = tile[row];
        for column in 0..row {
            subtract(simd, &mut tile[column], &solved, columns[column][0][row]);
        }
        x[first + row] = solved;
    }
}
