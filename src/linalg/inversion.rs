//! Selected inversion: the entries of the inverse on a matrix's own pattern, from its triangular factors.
//!
//! With `Z` the inverse on one front, `U Z` and `Z L` are triangular (Takahashi's equations). So the pivots' rows and
//! columns of `Z` follow from its border, which the parent front holds.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, Par};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::front::{matrix, matrix_mut};
use super::lanes::{Lane, Lanes, WIDTH, ZERO, vectorised, with_count};
use super::substitution::Triangle;
use super::symbolic::Front;

/// A front with more rows than this outgrows the cache, and is left to general matrix products.
const LARGE_FRONT: usize = 160;
const STRIP: usize = 64;

/// Subtrees with fewer entries of the matrix stay on one thread.
const WORTH_A_THREAD: usize = 10_000;
const MOST_FORKS: usize = 3;

/// The transposed inverse on the pattern, which is the gradient of the log-determinant.
pub(super) fn transposed_inverse<const SYMMETRIC: bool>(lower: Triangle, upper: Triangle) -> Vec<f64> {
    let (symbolic, inversion) = (lower.symbolic, Inversion::<SYMMETRIC> { lower, upper });
    let mut pairs = vec![[0.0; 2]; symbolic.fronts.last().map_or(0, |front| front.entries.end)];
    let mut end = symbolic.fronts.len();
    while let Some(root) = end.checked_sub(1) {
        end = symbolic.first_descendant(root);
        let entries = symbolic.fronts[end].entries.start..symbolic.fronts[root].entries.end;
        inversion.subtree(root, (&[], 0), &mut pairs[entries], MOST_FORKS);
    }
    let mut values = vec![0.0; symbolic.nonzeros];
    for (entry, [below, above]) in symbolic.fronts.iter().flat_map(|front| symbolic.entries(front)).zip(pairs) {
        (values[entry.mirror as usize], values[entry.position as usize]) = (below, above);
    }
    values
}

/// The inverse on a front, and the lanes in each of its columns.
type Parent<'a> = (&'a [Lane], usize);

#[derive(Clone, Copy)]
struct Inversion<'a, const SYMMETRIC: bool> {
    lower: Triangle<'a>,
    upper: Triangle<'a>,
}

impl<const SYMMETRIC: bool> Inversion<'_, SYMMETRIC> {
    /// Writes, for each entry that the subtree owns, the inverse there and at its mirror image.
    fn subtree(self, root: usize, parent: Parent, pairs: &mut [[f64; 2]], forks: usize) {
        let symbolic = self.lower.symbolic;
        let forking = forks > 0 && pairs.len() > WORTH_A_THREAD;
        let first = if forking { root } else { symbolic.first_descendant(root) };
        let (mut descendants, own) = pairs
            .split_at_mut(pairs.len() - (symbolic.fronts[root].entries.end - symbolic.fronts[first].entries.start));
        let inverse =
            vectorised(Descent { inversion: self, fronts: &symbolic.fronts[first..=root], parent, pairs: own });
        if forking {
            let share = |&child: &u32| {
                let (first, child) = (symbolic.first_descendant(child as usize), child as usize);
                let count = symbolic.fronts[child].entries.end - symbolic.fronts[first].entries.start;
                Some((child, descendants.split_off_mut(..count)?))
            };
            let shares: Vec<_> = symbolic.child_numbers(&symbolic.fronts[root]).iter().filter_map(share).collect();
            let parent = (&inverse[..], symbolic.fronts[root].height());
            shares.into_par_iter().for_each(|(child, pairs)| self.subtree(child, parent, pairs, forks - 1));
        }
    }
}

/// Some fronts, of which the last is an ancestor of all. Its output begins with the inverse on that one.
struct Descent<'a, const SYMMETRIC: bool> {
    inversion: Inversion<'a, SYMMETRIC>,
    fronts: &'a [Front],
    parent: Parent<'a>,
    pairs: &'a mut [[f64; 2]],
}

impl<const SYMMETRIC: bool> WithSimd for Descent<'_, SYMMETRIC> {
    type Output = Vec<Lane>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<Lane> {
        let Inversion { lower, upper } = self.inversion;
        let symbolic = lower.symbolic;
        // The inverses on the path from the root: where each starts and ends, its height, and its children to come.
        let (mut store, mut path) = (Vec::new(), Vec::<(usize, usize, usize, usize)>::new());
        let mut gains = [(); 2].map(|()| vec![ZERO; LARGE_FRONT]);
        for front in self.fronts.iter().rev() {
            while path.pop_if(|ancestor| ancestor.3 == 0).is_some() {}
            let (height, size) = (front.height(), front.pivots + front.border.len());
            let start = path.last().map_or(0, |ancestor| ancestor.1);
            store.truncate(start);
            store.resize(start + height * size, ZERO);
            let (ancestors, inverse) = store.split_at_mut(start);
            let parent = match path.last_mut() {
                Some((first, _, height, children)) => {
                    *children -= 1;
                    (&ancestors[*first..], *height)
                }
                None => self.parent,
            };
            gather_border(front, symbolic.rows_in_parent(front), parent, inverse);

            let panels = [&lower.panels[front.panel_lanes()], &upper.panels[front.panel_lanes()]];
            if size > LARGE_FRONT {
                invert_by_strips::<SYMMETRIC>(front, panels, inverse);
            } else {
                for block in (0..front.pivots.div_ceil(WIDTH)).rev() {
                    let count = front.pivots - block * WIDTH;
                    with_count!(count, invert_block::<SYMMETRIC>(simd, panels, height, block, inverse, &mut gains));
                }
            }

            let (numbers, stride) = (inverse.as_flattened(), (height * WIDTH) as u32);
            let pairs = &mut self.pairs[front.entries.start - self.fronts[0].entries.start..];
            for (pair, entry) in pairs.iter_mut().zip(symbolic.entries(front)) {
                let mirror = entry.target % stride * stride + entry.target / stride;
                *pair = [numbers[entry.target as usize], numbers[mirror as usize]];
            }
            path.push((start, start + height * size, height, front.children.len()));
        }
        store
    }
}

#[inline(always)]
fn gather_border(front: &Front, rows: &[u32], (parent, parent_height): Parent, inverse: &mut [Lane]) {
    for (column, &in_parent) in inverse.chunks_exact_mut(front.height()).skip(front.pivots).zip(rows) {
        let source = parent[in_parent as usize * parent_height..][..parent_height].as_flattened();
        for (value, &row) in column.as_flattened_mut()[front.pivots..].iter_mut().zip(rows) {
            *value = source[row as usize];
        }
    }
}

/// Fills in the rows and columns of the `COUNT` pivots in one lane, from the inverse on all later ones.
#[inline(always)]
fn invert_block<const COUNT: usize, const SYMMETRIC: bool>(
    simd: impl Lanes,
    [lower, upper]: [&[Lane]; 2],
    height: usize,
    block: usize,
    inverse: &mut [Lane],
    [of_lower, of_upper]: &mut [Vec<Lane>; 2],
) {
    let (first, size) = (block * WIDTH, inverse.len() / height);
    let later = first + COUNT;
    let (of_lower, of_upper) = (&mut of_lower[..size - later], &mut of_upper[..size - later]);
    let lower_inverse = divide_by_block::<COUNT>(simd, lower, height, first, of_lower);
    let upper_inverse =
        if SYMMETRIC { lower_inverse } else { divide_by_block::<COUNT>(simd, upper, height, first, of_upper) };
    let (of_lower, of_upper) = (&*of_lower, if SYMMETRIC { &*of_lower } else { &*of_upper });

    let (own, rest) = inverse[first * height..].split_at_mut(COUNT * height);
    let mut lane = block;
    while lane < height {
        lane += match height - lane {
            1 => fill_columns::<1, COUNT>(simd, rest, of_lower, height, lane, own),
            2 | 4 => fill_columns::<2, COUNT>(simd, rest, of_lower, height, lane, own),
            _ => fill_columns::<3, COUNT>(simd, rest, of_lower, height, lane, own),
        };
    }
    for column in 0..COUNT {
        for inner in column..COUNT {
            let top = &mut own[column * height + block];
            *top = simd.less_scaled(*top, upper_inverse[inner], -lower_inverse[inner][column]);
        }
    }
    fill_rows::<COUNT>(simd, of_upper, height, block, later, own);
    if SYMMETRIC {
        for (row, column) in (later..).zip(rest.chunks_exact_mut(height)) {
            for (pivot, value) in column[block][..COUNT].iter_mut().enumerate() {
                *value = own.as_flattened()[pivot * height * WIDTH + row];
            }
        }
    } else {
        for columns in rest.chunks_mut(WIDTH * height) {
            with_count!(columns.len() / height, fill_rows(simd, of_upper, height, block, later, columns));
        }
    }
}

/// The rows of the inverse of a panel's diagonal block. Each later row of the panel times it goes to `quotients`.
#[inline(always)]
fn divide_by_block<const COUNT: usize>(
    simd: impl Lanes,
    panel: &[Lane],
    height: usize,
    first: usize,
    quotients: &mut [Lane],
) -> [Lane; COUNT] {
    let (mut rows, mut below) = ([ZERO; COUNT], [&[][..]; COUNT]);
    for (index, row) in rows.iter_mut().enumerate() {
        row[index] = 1.0;
    }
    for pivot in 0..COUNT {
        let column = &panel[(first + pivot) * height..][..height].as_flattened()[first..];
        rows[pivot] = simd.scaled(rows[pivot], column[pivot]);
        for row in pivot + 1..COUNT {
            rows[row] = simd.less_scaled(rows[row], rows[pivot], column[row]);
        }
        below[pivot] = &column[COUNT..][..quotients.len()];
    }
    for (row, quotient) in quotients.iter_mut().enumerate() {
        let mut sum = ZERO;
        for pivot in 0..COUNT {
            sum = simd.less_scaled(sum, rows[pivot], below[pivot][row]);
        }
        *quotient = simd.scaled(sum, -1.0);
    }
    rows
}

/// Some lanes of the pivots' columns: minus the later columns times the quotients. Returns how many.
#[inline(always)]
fn fill_columns<const TALL: usize, const COUNT: usize>(
    simd: impl Lanes,
    rest: &[Lane],
    quotients: &[Lane],
    height: usize,
    lane: usize,
    own: &mut [Lane],
) -> usize {
    let mut tile = [[ZERO; TALL]; COUNT];
    for (step, quotient) in quotients.iter().enumerate() {
        let left = &rest[step * height + lane..][..TALL];
        for column in 0..COUNT {
            for row in 0..TALL {
                tile[column][row] = simd.less_scaled(tile[column][row], left[row], quotient[column]);
            }
        }
    }
    for (column, sums) in tile.iter().enumerate() {
        own[column * height + lane..][..TALL].copy_from_slice(sums);
    }
    TALL
}

/// Subtracts from the pivots' rows of `COUNT` columns the quotients times their later rows.
#[inline(always)]
fn fill_rows<const COUNT: usize>(
    simd: impl Lanes,
    quotients: &[Lane],
    height: usize,
    block: usize,
    later: usize,
    columns: &mut [Lane],
) {
    // Two sums for each column hide the latency of the additions.
    let (mut sums, mut below) = ([[ZERO; 2]; COUNT], [&[][..]; COUNT]);
    for column in 0..COUNT {
        sums[column][0] = columns[column * height + block];
        below[column] = &columns.as_flattened()[column * height * WIDTH + later..][..quotients.len()];
    }
    for pair in 0..quotients.len() / 2 {
        for (half, row) in [(0, 2 * pair), (1, 2 * pair + 1)] {
            for column in 0..COUNT {
                sums[column][half] = simd.less_scaled(sums[column][half], quotients[row], below[column][row]);
            }
        }
    }
    if quotients.len() % 2 == 1 {
        let row = quotients.len() - 1;
        for column in 0..COUNT {
            sums[column][0] = simd.less_scaled(sums[column][0], quotients[row], below[column][row]);
        }
    }
    for column in 0..COUNT {
        columns[column * height + block] = simd.less_scaled(sums[column][0], sums[column][1], -1.0);
    }
}

/// The same steps as `invert_block`, on many pivots at a time.
fn invert_by_strips<const SYMMETRIC: bool>(front: &Front, panels: [&[Lane]; 2], inverse: &mut [Lane]) {
    let size = front.pivots + front.border.len();
    let mut inverse = matrix_mut(inverse, front.height()).subrows_mut(0, size);
    for first in (0..front.pivots).step_by(STRIP).rev() {
        let count = STRIP.min(front.pivots - first);
        let divide = |panel| {
            let (block, below) =
                matrix(panel, front.height()).get(first..size, first..first + count).split_at_row(count);
            let (mut block, mut inverse) = (block.to_owned(), Mat::zeros(count, count));
            block.diagonal_mut().column_vector_mut().iter_mut().for_each(|entry| *entry = entry.recip());
            invert_lower_triangular(inverse.as_mut(), block.as_ref(), Par::Seq);
            (below * &inverse, inverse)
        };
        let (of_lower, unsymmetric) = (divide(panels[0]), (!SYMMETRIC).then(|| divide(panels[1])));
        let of_upper = unsymmetric.as_ref().unwrap_or(&of_lower);
        let (mut own, mut across, mut below, rest) =
            inverse.rb_mut().get_mut(first.., first..).split_at_mut(count, count);
        matmul(&mut below, Accum::Replace, &rest, &of_lower.0, -1.0, Par::Seq);
        if SYMMETRIC {
            across.copy_from(below.rb().transpose());
        } else {
            matmul(&mut across, Accum::Replace, of_upper.0.transpose(), &rest, -1.0, Par::Seq);
        }
        matmul(&mut own, Accum::Replace, of_upper.1.transpose(), &of_lower.1, 1.0, Par::Seq);
        matmul(&mut own, Accum::Add, of_upper.0.transpose(), &below, -1.0, Par::Seq);
    }
}
