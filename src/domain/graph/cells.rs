//! The cells and faces of a graph.

use super::{Edge, Graph, Nodes, borders, distance};
use crate::diagnostic::Result;
use crate::domain::face::{Face, RimFace};
use crate::domain::{Bounds, Crs, Domain, Layout, Polygon};
use crate::memory;

/// What a corner of an area takes while borders are sought.
const CORNER_BYTES: f64 = 150.0;

impl Domain {
    /// The edges must join two different nodes, with weights that are not negative.
    pub fn graph(nodes: Nodes, edges: &[Edge]) -> Self {
        let has_coordinates = nodes.centres.is_some();
        let centres = nodes.centres.unwrap_or_else(|| vec![[0.0; 2]; nodes.ids.len()]);
        let mut south_to_north: Vec<u32> = (0..centres.len() as u32).filter(|_| has_coordinates).collect();
        south_to_north.sort_by(|&first, &second| centres[first as usize][1].total_cmp(&centres[second as usize][1]));
        let length =
            |edge: &Edge| distance(centres[edge.from as usize], centres[edge.to as usize], nodes.crs.is_lon_lat());
        let outflows = nodes.outflows.iter().zip(0..).filter(|&(&flow, _)| flow != 0.0);
        let rim: Vec<_> = outflows
            .map(|(&flow, cell)| RimFace { cell, axis: None, conductance: 0.0, normal: [0.0; 2], flow })
            .collect();
        let graph = Graph {
            index: Graph::index(&nodes.ids),
            ids: nodes.ids,
            has_coordinates,
            has_flow: !rim.is_empty() || edges.iter().any(|edge| edge.flow != 0.0),
            bounds: Bounds::around(centres.iter().copied()),
            south_to_north,
            reach: edges.iter().map(length).reduce(f64::max).unwrap_or(f64::INFINITY),
            areas: Vec::new(),
            area_bounds: Vec::new(),
        };
        let face = |&Edge { from, to, weight, flow }| Face { from, to, conductance: weight, normal: [0.0; 2], flow };
        let faces = edges.iter().map(face).collect();
        Self { volumes: nodes.volumes, centres, faces, rim, layout: Layout::Graph(graph), crs: nodes.crs }
    }

    /// A node of volume 1 at the middle of each area, and an edge of weight 1 between two that share a border.
    pub fn of_areas(ids: Vec<String>, mut areas: Vec<Vec<Polygon>>, crs: &Crs) -> Result<Self> {
        let (count, wraps) = (ids.len(), crs.is_lon_lat());
        let corners: usize = areas.iter().flatten().flat_map(|polygon| &polygon.rings).map(Vec::len).sum();
        memory::require(CORNER_BYTES * corners as f64, &format!("finding the borders of {count} regions"))?;
        if wraps {
            Polygon::join_at_seam(areas.iter_mut().flatten().collect());
        }
        let pairs = borders::neighbours(&areas, wraps).into_iter();
        let edges: Vec<_> = pairs.map(|[from, to]| Edge { from, to, weight: 1.0, flow: 0.0 }).collect();
        let centres = areas.iter().map(|polygons| Polygon::middle_of(polygons, wraps)).collect();
        let nodes = Nodes { ids, volumes: vec![1.0; count], outflows: Vec::new(), centres, crs: crs.clone() };
        let mut domain = Self::graph(nodes, &edges);
        if let Layout::Graph(graph) = &mut domain.layout {
            graph.bounds = Polygon::bounds_of(areas.iter().flatten());
            graph.area_bounds = areas.iter().map(Polygon::bounds_of).collect();
            graph.areas = areas;
        }
        Ok(domain)
    }
}
