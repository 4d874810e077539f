//! Cells and faces. Grids, meshes and graphs all become these.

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
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Face {
    pub from: u32,
    pub to: u32,
    /// Width over the distance between the centres. Never negative.
    pub conductance: f64,
    /// The eastward and northward parts of the unit normal from `from` to `to`, times the width.
    pub normal: [f64; 2],
    /// On a graph, the flow from `from` to `to`.
    pub flow: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RimFace {
    pub cell: u32,
    /// Width over the distance from the centre to the edge. Zero on a mesh, whose rim cells lie on the edge.
    pub conductance: f64,
    /// The outward unit normal, times the width.
    pub normal: [f64; 2],
    /// On a graph, the flow that leaves it here.
    pub flow: f64,
}

/// What kind of domain the cells came from.
#[derive(Debug)]
pub(crate) enum Layout {
    Grid(Grid),
    Mesh(Mesh),
    Graph(Graph),
}

/// A rectangle or a line of cells, numbered eastward and then northward, masked ones skipped.
#[derive(Debug)]
pub(crate) struct Grid {
    pub nx: usize,
    /// 1 on a line.
    pub ny: usize,
    pub is_line: bool,
    pub periodic: [bool; 2],
}

#[derive(Debug)]
pub(crate) struct Mesh {}

#[derive(Debug)]
pub(crate) struct Graph {}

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

    /// A cell's place in words, for messages.
    pub fn describe_cell(&self, cell: usize) -> String {
        let [x, y] = self.centres[cell];
        format!("x = {x}, y = {y}")
    }
}
