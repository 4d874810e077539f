//! All that a factorisation can know from the pattern alone: the fronts, and where each number goes.

use std::ops::Range;
use std::sync::Arc;

use super::Pattern;
use super::elimination::{NONE, Tree, front_products, inverse};
use super::lanes::WIDTH;

/// Some consecutive pivots and the later rows that they touch, the border, treated as one dense matrix.
///
/// Its pivot columns form a panel of the factor. What their elimination adds to the border is its update, which
/// waits on a stack for the parent. Columns of both are whole lanes, and the update's lanes line up with the panel's.
#[derive(Debug, Default)]
pub(super) struct Front {
    pub first: usize,
    pub pivots: usize,
    /// Its part of `Symbolic::borders` and of `Symbolic::rows_in_parent`.
    pub border: Range<usize>,
    pub children: Range<usize>,
    pub entries: Range<usize>,
    /// The first lane of its panel.
    pub panel: usize,
    /// Generations take turns on two stacks, so an update is built in place while those of the children are read.
    pub stack: usize,
    /// The first lane of its update.
    pub update: usize,
}

impl Front {
    /// Lanes in a column of the panel.
    #[inline(always)]
    pub(super) fn height(&self) -> usize {
        (self.pivots + self.border.len()).div_ceil(WIDTH)
    }

    /// Lanes in a column of the update.
    #[inline(always)]
    pub(super) fn update_height(&self) -> usize {
        self.height() - self.pivots / WIDTH
    }

    #[inline(always)]
    pub(super) fn panel_lanes(&self) -> Range<usize> {
        self.panel..self.panel + self.height() * self.pivots
    }

    #[inline(always)]
    pub(super) fn update_lanes(&self) -> Range<usize> {
        self.update..self.update + self.update_height() * self.border.len()
    }
}

/// An entry of the matrix on or below the diagonal, once reordered.
#[derive(Debug)]
pub(super) struct Entry {
    pub position: u32,
    pub mirror: u32,
    /// Its place among the numbers of the panel.
    pub target: u32,
}

/// The analysis of one pattern, which serves every factorisation on it.
#[derive(Debug, Default)]
pub(crate) struct Symbolic {
    /// The original index of each pivot.
    pub(super) order: Vec<u32>,
    /// The position of each pivot's diagonal entry.
    pub(super) diagonals: Vec<u32>,
    /// Children come before their parents.
    pub(super) fronts: Vec<Front>,
    pub(super) panel_lanes: usize,
    pub(super) stack_lanes: [usize; 2],
    /// The greatest height of a front.
    pub(super) tallest: usize,
    pub(super) nonzeros: usize,
    borders: Vec<u32>,
    rows_in_parent: Vec<u32>,
    children: Vec<u32>,
    entries: Vec<Entry>,
}

impl Symbolic {
    /// `places` are the unknowns' coordinates. They only guide the ordering, so any values give right results.
    pub(crate) fn analyse(pattern: &Pattern, places: Option<&[[f64; 2]]>) -> Arc<Self> {
        let mut symbolic = Self { nonzeros: pattern.nonzeros(), ..Self::default() };
        symbolic.group(&Tree::cheapest(pattern, places));
        symbolic.diagonals = symbolic.order.iter().map(|&index| pattern.diagonal(index as usize) as u32).collect();
        symbolic.find_rows(pattern);
        symbolic.lay_out();
        Arc::new(symbolic)
    }

    /// The floating-point operations of one LU factorisation.
    pub(crate) fn operations(&self) -> f64 {
        self.fronts.iter().map(|front| 2.0 * front_products(front.pivots as f64, front.border.len() as f64)).sum()
    }

    /// The memory that one LU factorisation holds.
    pub(crate) fn bytes(&self) -> f64 {
        ((2 * self.panel_lanes + self.stack_lanes[0] + self.stack_lanes[1]) * WIDTH * size_of::<f64>()) as f64
    }

    /// The entries of one triangular factor.
    pub(crate) fn factor_entries(&self) -> usize {
        self.fronts.iter().map(|front| front.pivots * (front.pivots + 1) / 2 + front.pivots * front.border.len()).sum()
    }

    /// Whether a matrix on the pattern equals its transpose.
    pub(super) fn is_symmetric(&self, values: &[f64]) -> bool {
        self.entries.iter().all(|entry| values[entry.position as usize] == values[entry.mirror as usize])
    }

    #[inline(always)]
    pub(super) fn border(&self, front: &Front) -> &[u32] {
        &self.borders[front.border.clone()]
    }

    /// Where the rows of a front's border are in its parent. They ascend.
    #[inline(always)]
    pub(super) fn rows_in_parent(&self, front: &Front) -> &[u32] {
        &self.rows_in_parent[front.border.clone()]
    }

    #[inline(always)]
    pub(super) fn children(&self, front: &Front) -> impl Iterator<Item = &Front> {
        self.children[front.children.clone()].iter().map(|&child| &self.fronts[child as usize])
    }

    pub(super) fn child_numbers(&self, front: &Front) -> &[u32] {
        &self.children[front.children.clone()]
    }

    /// A subtree is the run of fronts from this one to its root.
    pub(super) fn first_descendant(&self, mut number: usize) -> usize {
        while let Some(&eldest) = self.child_numbers(&self.fronts[number]).first() {
            number = eldest as usize;
        }
        number
    }

    #[inline(always)]
    pub(super) fn entries(&self, front: &Front) -> &[Entry] {
        &self.entries[front.entries.clone()]
    }

    /// Makes the fronts and their tree, and the order in which each front's pivots are consecutive.
    fn group(&mut self, tree: &Tree) {
        let ends = tree.front_ends();
        let mut columns: Vec<u32> = (0..ends.len() as u32).collect();
        columns.sort_by_key(|&column| ends[column as usize]);
        self.order = columns.iter().map(|&column| tree.order[column as usize]).collect();
        let mut orphans: Vec<(u32, u32)> = Vec::new();
        let mut first = 0;
        for members in columns.chunk_by(|&a, &b| ends[a as usize] == ends[b as usize]) {
            let end = ends[members[0] as usize];
            let own = orphans.iter().rev().take_while(|(_, parent)| *parent == end).count();
            let children = self.children.len()..self.children.len() + own;
            self.children.extend(orphans.drain(orphans.len() - own..).map(|(child, _)| child));
            if tree.parents[end as usize] != NONE {
                orphans.push((self.fronts.len() as u32, ends[tree.parents[end as usize] as usize]));
            }
            self.fronts.push(Front { first, pivots: members.len(), children, ..Front::default() });
            first += members.len();
        }
    }

    /// Finds each border, and the places in the front of the matrix's entries and of the children's rows.
    fn find_rows(&mut self, pattern: &Pattern) {
        let (ranks, mirrors) = (inverse(&self.order), pattern.mirrors());
        let mut seen_by = vec![usize::MAX; ranks.len()];
        let mut local = vec![0; ranks.len()];
        let mut border = Vec::new();
        self.entries.reserve_exact((pattern.nonzeros() + pattern.size()) / 2);
        for number in 0..self.fronts.len() {
            let front = &self.fronts[number];
            let pivots = front.first..front.first + front.pivots;
            let own = self.order[pivots.clone()].iter().flat_map(|&index| pattern.neighbours(index as usize));
            let inherited = self.children(front).flat_map(|child| self.border(child)).copied();
            border.clear();
            inherited.chain(own.map(|&row| ranks[row as usize])).for_each(|row| {
                if row as usize >= pivots.end && std::mem::replace(&mut seen_by[row as usize], number) != number {
                    border.push(row);
                }
            });
            border.sort_unstable();
            for (place, row) in (0..).zip(pivots.clone().chain(border.iter().map(|&row| row as usize))) {
                local[row] = place;
            }
            for &child in &self.children[front.children.clone()] {
                for slot in self.fronts[child as usize].border.clone() {
                    self.rows_in_parent[slot] = local[self.borders[slot] as usize];
                }
            }

            let front = &mut self.fronts[number];
            front.border = self.borders.len()..self.borders.len() + border.len();
            self.borders.extend_from_slice(&border);
            self.rows_in_parent.resize(self.borders.len(), 0);
            front.entries.start = self.entries.len();
            for column in pivots {
                let top = ((column - front.first) * front.height() * WIDTH) as u32;
                for position in pattern.column(self.order[column] as usize) {
                    let row = ranks[pattern.rows()[position] as usize] as usize;
                    if row >= column {
                        let (position, mirror) = (position as u32, mirrors[position]);
                        self.entries.push(Entry { position, mirror, target: top + local[row] });
                    }
                }
            }
            front.entries.end = self.entries.len();
        }
    }

    /// Gives every panel and update its place in memory.
    fn lay_out(&mut self) {
        for number in (0..self.fronts.len()).rev() {
            for &child in &self.children[self.fronts[number].children.clone()] {
                self.fronts[child as usize].stack = 1 - self.fronts[number].stack;
            }
        }
        let mut tops = [0; 2];
        for number in 0..self.fronts.len() {
            if let Some(eldest) = self.children(&self.fronts[number]).next() {
                tops[eldest.stack] = eldest.update;
            }
            let front = &mut self.fronts[number];
            (front.panel, front.update) = (self.panel_lanes, tops[front.stack]);
            (self.panel_lanes, tops[front.stack]) = (front.panel_lanes().end, front.update_lanes().end);
            self.stack_lanes[front.stack] = self.stack_lanes[front.stack].max(tops[front.stack]);
            self.tallest = self.tallest.max(front.height());
        }
    }
}
