//! Cells and faces. Grids, meshes and graphs all become these.

mod crs;
mod distances;
mod distortion;
mod face;
mod geometry;
mod graph;
mod grid;
mod mesh;
mod shares;
mod sphere;
mod wording;

pub(crate) use crs::{Crs, WGS84_AXES, registry};
pub(crate) use face::{Axis, Face, MOST_CELLS, RimFace};
pub(crate) use geometry::{Bounds, Polygon, nearest_turn};
pub(crate) use graph::{Edge, Graph, Nodes};
pub(crate) use grid::{Grid, GridSpec};
pub(crate) use mesh::Mesh;
pub(crate) use sphere::{direction, east_and_north};
pub(crate) use wording::{describe_point, rounded};

/// Where the process lives.
#[derive(Debug)]
pub(crate) struct Domain {
    pub volumes: Vec<f64>,
    /// In the domain's own coordinates. Zero where a line or a graph has none.
    pub centres: Vec<[f64; 2]>,
    /// Faces between two different cells. A pair of cells may share several.
    pub faces: Vec<Face>,
    /// Faces on the outer edge. A face toward a masked cell is a wall, and is in neither list.
    pub rim: Vec<RimFace>,
    pub layout: Layout,
    pub crs: Crs,
}

/// What kind of domain the cells came from.
#[derive(Debug)]
pub(crate) enum Layout {
    Grid(Grid),
    Mesh(Mesh),
    Graph(Graph),
}

impl Domain {
    pub fn cell_count(&self) -> usize {
        self.volumes.len()
    }

    /// 1 on a line, 2 on a surface, and none on a graph.
    pub fn dimension(&self) -> Option<usize> {
        match &self.layout {
            Layout::Grid(grid) if grid.is_line => Some(1),
            Layout::Grid(_) | Layout::Mesh(_) => Some(2),
            Layout::Graph(_) => None,
        }
    }

    pub fn as_grid(&self) -> Option<&Grid> {
        if let Layout::Grid(grid) = &self.layout { Some(grid) } else { None }
    }

    pub fn as_graph(&self) -> Option<&Graph> {
        if let Layout::Graph(graph) = &self.layout { Some(graph) } else { None }
    }

    /// Whether a face is crossed along an axis of a grid. Without an axis, every face counts.
    pub fn is_crossed(&self, face: &Face, along: Option<Axis>) -> bool {
        along.zip(self.as_grid()).is_none_or(|(axis, grid)| {
            let [from, to] = [face.from, face.to].map(|cell| grid.position(cell as usize)[axis as usize]);
            from != to
        })
    }

    /// The faces of the outer edge that are crossed along an axis, or all of them.
    pub fn rim_along(&self, along: Option<Axis>) -> impl Iterator<Item = &RimFace> {
        self.rim.iter().filter(move |face| along.is_none() || face.axis == along)
    }

    /// The names of the parts of `centres` that mean something.
    pub fn coordinate_names(&self) -> &'static [&'static str] {
        match &self.layout {
            Layout::Graph(graph) if !graph.has_coordinates => &[],
            Layout::Grid(grid) if grid.is_line => &["x"],
            _ => self.crs.axis_names(),
        }
    }

    /// The cell that holds a point given in the domain's coordinates.
    pub fn locate(&self, point: [f64; 2]) -> Option<usize> {
        match &self.layout {
            Layout::Grid(grid) => grid.locate(point, self.crs.is_lon_lat()),
            Layout::Mesh(mesh) => mesh.locate(self.unwrapped(point), &self.centres),
            Layout::Graph(graph) => graph.nearest(point, &self.centres, self.crs.is_lon_lat()),
        }
    }

    /// The point with its longitude, if it has one, counted as the domain counts it.
    pub fn unwrapped(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        if self.crs.is_lon_lat() { [nearest_turn(x, self.bounds().middle()[0]), y] } else { [x, y] }
    }

    /// The corners of a cell, anticlockwise. The nodes of a graph have none.
    pub fn outline(&self, cell: usize) -> Vec<[f64; 2]> {
        match &self.layout {
            Layout::Grid(grid) => grid.outline(cell).to_vec(),
            Layout::Mesh(mesh) => mesh.outline(cell, &self.centres),
            Layout::Graph(_) => Vec::new(),
        }
    }

    pub fn bounds(&self) -> Bounds {
        match &self.layout {
            Layout::Grid(grid) => grid.bounds,
            Layout::Mesh(mesh) => mesh.bounds,
            Layout::Graph(graph) => graph.bounds,
        }
    }

    /// The domain in one line.
    pub fn describe(&self) -> String {
        let cells = self.cell_count();
        let mut parts = vec![match &self.layout {
            Layout::Grid(grid) if grid.is_line => format!("a line of {} cells", grid.nx),
            Layout::Grid(grid) => format!("a grid of {} x {} cells", grid.nx, grid.ny),
            Layout::Mesh(mesh) => format!("a mesh of {cells} vertices and {} triangles", mesh.triangles.len()),
            Layout::Graph(_) => format!("a graph of {cells} nodes and {} edges", self.faces.len()),
        }];
        if self.as_grid().is_some_and(Grid::is_masked) {
            parts.push(format!("{cells} of them inside the mask"));
        }
        if !self.coordinate_names().is_empty() {
            parts.push(self.bounds().describe(self.coordinate_names()));
        }
        if self.crs.projection().is_some() {
            parts.push(self.crs.to_string());
        }
        if self.as_grid().is_some_and(|grid| grid.unit_cells) {
            parts.push("lengths in cells".into());
        } else if self.as_grid().is_some_and(|grid| grid.ground_lengths) {
            parts.push("lengths on the ground".into());
        } else if self.crs.is_lon_lat() && self.dimension().is_some() {
            parts.push("lengths in kilometres".into());
        }
        parts.join(", ")
    }

    /// A cell's place in words, for messages.
    pub fn describe_cell(&self, cell: usize) -> String {
        match &self.layout {
            Layout::Graph(graph) => format!("node `{}`", graph.ids[cell]),
            _ => describe_point(self.centres[cell], self.coordinate_names()),
        }
    }
}
