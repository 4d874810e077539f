//! The faces through which cells exchange, and the limit on cells.

/// The most cells in a domain of any kind.
pub(crate) const MOST_CELLS: usize = 20_000_000;

/// An axis of a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axis {
    X,
    Y,
}

impl Axis {
    pub const BOTH: [Self; 2] = [Self::X, Self::Y];

    pub fn name(self) -> &'static str {
        ["x", "y"][self as usize]
    }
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
    /// On a grid, the axis along which it is crossed.
    pub axis: Option<Axis>,
    /// Width over the distance from the centre to the edge. Zero on a mesh, whose rim cells lie on the edge.
    pub conductance: f64,
    /// The outward unit normal, times the width.
    pub normal: [f64; 2],
    /// On a graph, the flow that leaves it here.
    pub flow: f64,
}
