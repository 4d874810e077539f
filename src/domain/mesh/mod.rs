//! Triangle meshes. The cells are the vertices, with lumped linear finite elements and median-dual faces.

mod cells;
mod chart;
mod triangulate;
mod vectors;

use super::Bounds;
use chart::Chart;
use vectors::{cross, difference, mean};

#[derive(Debug)]
pub(crate) struct Mesh {
    /// Cells, anticlockwise.
    pub triangles: Vec<[u32; 3]>,
    pub(super) bounds: Bounds,
    /// The triangles at each vertex.
    fans: Vec<Vec<u32>>,
    /// The triangles that may reach into each of `side` x `side` equal parts of `bounds`.
    buckets: Vec<Vec<u32>>,
    side: usize,
}

/// The triangle three times, each corner first once.
fn rotations([a, b, c]: [u32; 3]) -> [[u32; 3]; 3] {
    [[a, b, c], [b, c, a], [c, a, b]]
}

impl Mesh {
    fn new(triangles: Vec<[u32; 3]>, centres: &[[f64; 2]]) -> Self {
        let side = triangles.len().isqrt().max(1);
        let bounds = Bounds::around(centres.iter().copied());
        let (fans, buckets) = (vec![Vec::new(); centres.len()], vec![Vec::new(); side * side]);
        let mut mesh = Self { triangles: Vec::new(), bounds, fans, buckets, side };
        for (triangle, index) in triangles.iter().zip(0..) {
            triangle.iter().for_each(|&vertex| mesh.fans[vertex as usize].push(index));
            let Bounds { x, y } = Bounds::around(triangle.map(|vertex| centres[vertex as usize]));
            let (low, high) = (mesh.bucket([x[0], y[0]]), mesh.bucket([x[1], y[1]]));
            for row in low[1]..=high[1] {
                (low[0]..=high[0]).for_each(|column| mesh.buckets[row * side + column].push(index));
            }
        }
        Self { triangles, ..mesh }
    }

    fn bucket(&self, point: [f64; 2]) -> [usize; 2] {
        let (offset, size) = (difference([self.bounds.x[0], self.bounds.y[0]], point), self.bounds.size());
        [0, 1].map(|axis| ((offset[axis] / size[axis] * self.side as f64) as usize).min(self.side - 1))
    }

    /// Within a triangle, a vertex's cell is where its barycentric coordinate is the largest.
    pub(super) fn locate(&self, point: [f64; 2], centres: &[[f64; 2]]) -> Option<usize> {
        self.barycentric(point, centres)?.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(vertex, _)| vertex)
    }

    /// The vertices of the triangle that holds a point, each with its coordinate.
    pub(super) fn barycentric(&self, point: [f64; 2], centres: &[[f64; 2]]) -> Option<[(usize, f64); 3]> {
        let [column, row] = self.bucket(point);
        self.buckets[row * self.side + column].iter().find_map(|&triangle| {
            let shares = rotations(self.triangles[triangle as usize]).map(|[vertex, next, last]| {
                let (next, last) = (centres[next as usize], centres[last as usize]);
                (vertex as usize, cross(point, next, last) / cross(centres[vertex as usize], next, last))
            });
            shares.iter().all(|&(_, share)| share >= -1e-7).then_some(shares)
        })
    }

    pub(super) fn outline(&self, cell: usize, centres: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let corners = self.fans[cell].iter().flat_map(|&triangle| rotations(self.triangles[triangle as usize]));
        let mut wedges: Vec<_> = corners.filter(|corners| corners[0] as usize == cell).collect();
        let mut outline = Vec::new();
        while !wedges.is_empty() {
            // On the rim a fan is open, and is walked from the wedge that follows no other.
            let start = wedges.iter().position(|wedge| wedges.iter().all(|other| other[2] != wedge[1]));
            let mut next = Some(start.unwrap_or(0));
            while let Some(index) = next {
                let wedge = wedges.swap_remove(index);
                let [centre, first, second] = wedge.map(|vertex| centres[vertex as usize]);
                outline.extend([mean([centre, first]), mean([centre, first, second])]);
                next = wedges.iter().position(|other| other[1] == wedge[2]);
                if next.is_none() && start.is_some() {
                    outline.extend([mean([centre, second]), centre]);
                }
            }
        }
        outline
    }
}

#[cfg(test)]
mod tests;
