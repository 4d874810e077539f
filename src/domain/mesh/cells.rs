//! The cells and faces of a mesh.

use std::collections::BTreeMap;

use super::chart::Chart;
use super::vectors::{cross, difference, dot, mean};
use super::{Mesh, rotations, triangulate};
use crate::diagnostic::Result;
use crate::domain::face::{Face, RimFace};
use crate::domain::{Crs, Domain, Layout, Polygon};

impl Domain {
    /// Meshes the union of the polygons. `max_edge` is in kilometres for longitude and latitude.
    pub fn mesh(polygons: &[Polygon], crs: &Crs, max_edge: f64) -> Result<Self> {
        let chart = Chart::new(polygons, crs.is_lon_lat())?;
        let (vertices, triangles) = triangulate::triangulate(polygons, &chart, max_edge)?;
        let mut volumes = vec![0.0; vertices.len()];
        // Each edge's face, and the way that its only triangle walks it while it has just one.
        let mut edges = BTreeMap::<[u32; 2], (Face, Option<[u32; 2]>)>::new();
        for corners @ [from, to, _] in triangles.iter().flat_map(|&triangle| rotations(triangle)) {
            let points @ [start, end, apex] = corners.map(|vertex| vertices[vertex as usize]);
            volumes[from as usize] += cross(apex, start, end) / 6.0 * chart.scale(mean(points)).powi(2);
            let middle = mean([start, end]);
            let (inward, scale) = (difference(middle, mean(points)), chart.scale(middle));
            let sign = if from < to { scale } else { -scale };
            let key = [from.min(to), from.max(to)];
            let blank = Face { from: key[0], to: key[1], conductance: 0.0, normal: [0.0; 2], flow: 0.0 };
            let (face, _) = edges.entry(key).and_modify(|edge| edge.1 = None).or_insert((blank, Some([from, to])));
            face.conductance += dot(apex, start, end) / cross(apex, start, end) / 2.0;
            face.normal = [face.normal[0] + sign * inward[1], face.normal[1] - sign * inward[0]];
        }
        let rim = edges.values().filter_map(|edge| edge.1).flat_map(|ends| {
            let [start, end] = ends.map(|vertex| vertices[vertex as usize]);
            let (along, half) = (difference(start, end), chart.scale(mean([start, end])) / 2.0);
            ends.map(|cell| RimFace {
                cell,
                axis: None,
                conductance: 0.0,
                normal: [half * along[1], -half * along[0]],
                flow: 0.0,
            })
        });
        let rim = rim.collect();
        // Refinement leaves no weight below zero but by rounding, at right angles.
        let faces = edges.values().map(|(face, _)| Face { conductance: face.conductance.max(0.0), ..*face }).collect();
        let centres: Vec<_> = vertices.iter().map(|&vertex| chart.coordinates(vertex)).collect();
        let layout = Layout::Mesh(Mesh::new(triangles, &centres));
        Ok(Self { volumes, centres, faces, rim, layout, crs: crs.clone() }.with_true_normals())
    }
}
