//! The elimination tree of an ordering: what it costs, and which of its columns share a front.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{Pattern, dissection};

/// The parent of a root.
pub(super) const NONE: u32 = u32::MAX;

/// Columns are numbered in the order of elimination, and each subtree is a run of columns that ends at its root.
pub(super) struct Tree {
    /// The original index of each column.
    pub order: Vec<u32>,
    pub parents: Vec<u32>,
    /// The entries of each column of the factor, the diagonal among them.
    counts: Vec<u32>,
}

impl Tree {
    /// The tree of nested dissection or of minimum degree, whichever takes less arithmetic.
    pub(super) fn cheapest(pattern: &Pattern, places: Option<&[[f64; 2]]>) -> Self {
        let dissected = Self::new(pattern, &dissection::order(pattern, places));
        let products: f64 = dissected.counts.iter().map(|&count| f64::from(count - 1).powi(2)).sum();
        match minimum_degree(pattern) {
            Some((order, rival)) if rival < products => Self::new(pattern, &order),
            _ => dissected,
        }
    }

    fn new(pattern: &Pattern, order: &[u32]) -> Self {
        let parents = parents(pattern, order);
        let renumbered = postorder(&parents);
        let mut tree = Self { order: vec![0; order.len()], parents: vec![NONE; order.len()], counts: Vec::new() };
        for ((&new, &index), &parent) in renumbered.iter().zip(order).zip(&parents) {
            tree.order[new as usize] = index;
            if parent != NONE {
                tree.parents[new as usize] = renumbered[parent as usize];
            }
        }
        tree.counts = tree.column_counts(pattern);
        tree
    }

    /// Row `i` of the factor fills the paths from its entries in the matrix up to `i`. With +1 at each entry, and -1
    /// where successive paths meet and above `i`, the sum over a subtree counts the rows that pass through its root.
    fn column_counts(&self, pattern: &Pattern) -> Vec<u32> {
        let (size, ranks) = (self.order.len(), inverse(&self.order));
        let mut weights = vec![0_i32; size];
        let mut previous = vec![NONE; size];
        let mut merged: Vec<u32> = (0..size as u32).collect();
        for column in 0..size {
            let rows = pattern.neighbours(self.order[column] as usize).iter().map(|&row| ranks[row as usize] as usize);
            for row in rows.filter(|&row| row >= column) {
                weights[column] += 1;
                let earlier = std::mem::replace(&mut previous[row], column as u32);
                if earlier != NONE {
                    weights[representative(&mut merged, earlier as usize)] -= 1;
                }
            }
            if self.parents[column] != NONE {
                merged[column] = self.parents[column];
                weights[self.parents[column] as usize] += weights[column] - 1;
            }
        }
        weights.into_iter().map(|weight| weight as u32).collect()
    }

    /// For each column, the last column of its front. A front joins its parent's when the zeros that this stores
    /// cost less than passing on its update would.
    pub(super) fn front_ends(&self) -> Vec<u32> {
        let size = self.order.len();
        let mut merged: Vec<u32> = (0..size as u32).collect();
        let mut pivots = vec![1_u32; size];
        let edges = || (0..size).filter(|&child| self.parents[child] != NONE).map(|child| (child, self.parents[child]));
        for (child, parent) in edges() {
            if pivots[parent as usize] == 1 && self.counts[child] == self.counts[parent as usize] + 1 {
                merged[child] = parent;
                pivots[parent as usize] += pivots[child];
            }
        }
        for (child, parent) in edges() {
            if merged[child] as usize != child {
                continue;
            }
            let parent = representative(&mut merged, parent as usize);
            let cost = |pivots: u32, end: usize| front_cost(f64::from(pivots), f64::from(self.counts[end] - 1));
            if cost(pivots[child] + pivots[parent], parent) < cost(pivots[child], child) + cost(pivots[parent], parent)
            {
                merged[child] = parent as u32;
                pivots[parent] += pivots[child];
            }
        }
        (0..size).map(|column| representative(&mut merged, column) as u32).collect()
    }
}

/// The multiplications that eliminate the pivots of a front.
pub(super) fn front_products(pivots: f64, border: f64) -> f64 {
    pivots * (pivots * pivots / 3.0 + pivots * border + border * border)
}

/// Roughly the processor cycles that a front takes in one factorisation and a few solves.
fn front_cost(pivots: f64, border: f64) -> f64 {
    100.0 + front_products(pivots, border) / 6.0 + 1.5 * border * border + 2.5 * pivots * (pivots + border)
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut ranks = vec![0; order.len()];
    for (rank, &index) in (0..).zip(order) {
        ranks[index as usize] = rank;
    }
    ranks
}

/// An approximate minimum degree ordering, and the multiplications that it leads to.
fn minimum_degree(pattern: &Pattern) -> Option<(Vec<u32>, f64)> {
    let size = pattern.size();
    let matrix = SymbolicSparseColMatRef::new_checked(size, size, pattern.starts(), None, pattern.rows());
    let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(size, pattern.nonzeros())).ok()?;
    let (mut order, mut ranks) = (vec![0; size], vec![0; size]);
    let count = amd::order(&mut order, &mut ranks, matrix, amd::Control::default(), MemStack::new(&mut memory)).ok()?;
    Some((order, count.n_mult_subs_lu))
}

fn parents(pattern: &Pattern, order: &[u32]) -> Vec<u32> {
    let ranks = inverse(order);
    let mut parents = vec![NONE; order.len()];
    let mut ancestors = parents.clone();
    for (column, &index) in (0..).zip(order) {
        for &row in pattern.neighbours(index as usize) {
            let mut node = ranks[row as usize];
            while node < column {
                let above = std::mem::replace(&mut ancestors[node as usize], column);
                if above == NONE {
                    parents[node as usize] = column;
                }
                node = above;
            }
        }
    }
    parents
}

/// New numbers under which every subtree is contiguous.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; parents.len()];
    for (node, &parent) in parents.iter().enumerate().filter(|(_, parent)| **parent != NONE) {
        sizes[parent as usize] += sizes[node];
    }
    let mut numbers = vec![0; parents.len()];
    let (mut free_below, mut free_for_roots) = (numbers.clone(), parents.len() as u32);
    for (node, &parent) in parents.iter().enumerate().rev() {
        let free = if parent == NONE { &mut free_for_roots } else { &mut free_below[parent as usize] };
        numbers[node] = *free - 1;
        *free -= sizes[node];
        free_below[node] = numbers[node];
    }
    numbers
}

/// Follows merges to their end, and shortens the path on the way.
fn representative(merged: &mut [u32], mut node: usize) -> usize {
    while merged[node] as usize != node {
        merged[node] = merged[merged[node] as usize];
        node = merged[node] as usize;
    }
    node
}
