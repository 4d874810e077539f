//! How a place is shared between the cells around it.

use super::{Domain, Grid, Layout};

impl Domain {
    /// Bilinear weights on a grid's centres, or barycentric ones on a mesh's vertices. They add up to 1.
    /// `None` outside the domain, and on a graph.
    pub fn shares(&self, place: [f64; 2]) -> Option<Vec<(usize, f64)>> {
        let place = self.unwrapped(place);
        let mut shares = match &self.layout {
            Layout::Grid(grid) => bilinear(grid, place)?,
            Layout::Mesh(mesh) => mesh.barycentric(place, &self.centres)?.to_vec(),
            Layout::Graph(_) => return None,
        };
        shares.retain(|&(_, share)| share > 0.0);
        let total: f64 = shares.iter().map(|(_, share)| share).sum();
        Some(shares.into_iter().map(|(cell, share)| (cell, share / total)).collect())
    }
}

/// Masked cells are left out.
fn bilinear(grid: &Grid, place: [f64; 2]) -> Option<Vec<(usize, f64)>> {
    let along = |axis: usize| {
        let (count, low) = [(grid.nx, grid.bounds.x[0]), (grid.ny, grid.bounds.y[0])][axis];
        let steps = if axis == 1 && grid.is_line { 0.5 } else { (place[axis] - low) / grid.step()[axis] };
        (-1e-9..=count as f64 + 1e-9).contains(&steps).then_some(())?;
        let centres = if grid.periodic[axis] { steps - 0.5 } else { (steps - 0.5).clamp(0.0, count as f64 - 1.0) };
        let index = |offset: f64| (centres.floor() + offset).rem_euclid(count as f64) as usize;
        let beyond = centres - centres.floor();
        Some(((steps as usize).min(count - 1), [(index(0.0), 1.0 - beyond), (index(1.0), beyond)]))
    };
    let ((column, columns), (row, rows)) = (along(0)?, along(1)?);
    grid.cell_at(column, row)?;
    let corners = columns.into_iter().flat_map(|column| rows.map(|row| (column, row)));
    Some(corners.filter_map(|(column, row)| Some((grid.cell_at(column.0, row.0)?, column.1 * row.1))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::{Crs, GridSpec, Polygon};

    fn grid(periodic: bool) -> Domain {
        let spec = GridSpec { x: [0.0, 4.0], y: Some([0.0, 2.0]), nx: 4, ny: 2, ..GridSpec::default() };
        Domain::grid(&GridSpec { periodic: [periodic, false], ..spec }).unwrap()
    }

    #[test]
    fn a_place_beyond_the_outermost_centres_is_clamped_or_wraps() {
        assert_eq!(grid(false).shares([0.25, 2.0]).unwrap(), [(4, 1.0)]);
        assert_eq!(grid(true).shares([0.25, 2.0]).unwrap(), [(7, 0.25), (4, 0.75)]);
        assert_eq!(grid(true).shares([-0.25, 1.0]), None);
    }

    #[test]
    fn masked_cells_drop_out_and_the_rest_are_rescaled() {
        let masked = grid(false).masked(&[true, false, true, true, true, true, true, true]).unwrap();
        assert_eq!(masked.shares([0.75, 0.5]).unwrap(), [(0, 1.0)]);
        assert_eq!(masked.shares([1.25, 0.5]), None);
    }

    #[test]
    fn the_shares_have_their_place_as_their_mean() {
        let square = Polygon { rings: vec![vec![[0.0, 0.0], [4.0, 0.0], [4.0, 2.0], [0.0, 2.0]]] };
        for domain in [grid(false), Domain::mesh(&[square], &Crs::default(), 0.7).unwrap()] {
            let (place, shares) = ([2.3, 0.9], domain.shares([2.3, 0.9]).unwrap());
            for (axis, expected) in place.into_iter().enumerate() {
                let mean: f64 = shares.iter().map(|&(cell, share)| share * domain.centres[cell][axis]).sum();
                assert!((mean - expected).abs() < 1e-12);
            }
        }
    }
}
