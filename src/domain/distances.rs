//! How far apart cells are in the model's own lengths, and which lie deepest in a domain.

use std::collections::VecDeque;

use super::sphere::EARTH_RADIUS;
use super::{Domain, Layout, graph};
use crate::linalg::Pattern;

impl Domain {
    /// The unit of [`Self::distances_from`], in words.
    pub fn length_unit(&self) -> &'static str {
        match &self.layout {
            Layout::Graph(_) => "edges",
            Layout::Grid(grid) if grid.unit_cells => "cells",
            _ if self.crs.is_lon_lat() => "kilometres",
            _ if self.crs.metres() == Some(1.0) => "metres",
            _ => "the unit of the coordinates",
        }
    }

    /// The length of a cell in that unit.
    pub fn spacing(&self, cell: usize) -> f64 {
        self.dimension().map_or(1.0, |dimension| self.volumes[cell].powf(1.0 / dimension as f64))
    }

    /// The straight way to every cell, across periodic edges if that is shorter. On a graph, the fewest edges.
    pub fn distances_from(&self, origin: usize, neighbours: &Pattern) -> Vec<f64> {
        let cells = 0..self.cell_count();
        let direct = |from, to| match self.crs.is_lon_lat() {
            true => EARTH_RADIUS * graph::distance(from, to, true).to_radians(),
            false => graph::distance(from, to, false),
        };
        let grid = match &self.layout {
            Layout::Graph(_) => return steps_from([origin], neighbours),
            Layout::Mesh(_) => return cells.map(|cell| direct(self.centres[origin], self.centres[cell])).collect(),
            Layout::Grid(grid) => grid,
        };
        let (start, counts, step) = (grid.position(origin), [grid.nx, grid.ny], grid.step());
        let frame = self.frame(origin).filter(|_| grid.ground_lengths);
        let distance = |cell: usize| {
            let end = grid.position(cell);
            let [columns, rows] = [0, 1].map(|axis| {
                let (apart, count) = (end[axis] as f64 - start[axis] as f64, counts[axis] as f64);
                if grid.periodic[axis] { apart - count * (apart / count).round() } else { apart }
            });
            let ([x, y], offset) = (self.centres[origin], [columns * step[0], rows * step[1]]);
            match frame {
                _ if grid.unit_cells => (columns * columns + rows * rows).sqrt(),
                Some(frame) => frame.length(offset),
                None => direct([x, y], [x + offset[0], y + offset[1]]),
            }
        };
        cells.map(distance).collect()
    }

    /// The steps from each cell to the outer edge or a wall. They are infinite where there is neither, as on a graph.
    pub fn depths(&self, neighbours: &Pattern) -> Vec<f64> {
        let count = |cell: usize| neighbours.column(cell).len();
        let most = (0..self.cell_count()).map(count).max().unwrap_or(0);
        let walled = (0..self.cell_count()).filter(|&cell| self.as_grid().is_some() && count(cell) < most);
        let on_rim = self.rim.iter().filter(|_| self.as_graph().is_none()).map(|face| face.cell as usize);
        steps_from(walled.chain(on_rim), neighbours)
    }
}

fn steps_from(starts: impl IntoIterator<Item = usize>, neighbours: &Pattern) -> Vec<f64> {
    let (mut steps, mut waiting) = (vec![f64::INFINITY; neighbours.size()], VecDeque::from_iter(starts));
    waiting.iter().for_each(|&cell| steps[cell] = 0.0);
    while let Some(cell) = waiting.pop_front() {
        for &next in &neighbours.rows()[neighbours.column(cell)] {
            if steps[next as usize] == f64::INFINITY {
                steps[next as usize] = steps[cell] + 1.0;
                waiting.push_back(next as usize);
            }
        }
    }
    steps
}
