//! The cells and faces of a grid, whole or masked.

use super::{Grid, GridSpec, MASKED, Mask, Side};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::face::{Face, RimFace};
use crate::domain::{Bounds, Domain, Layout};

impl Domain {
    pub fn grid(spec: &GridSpec) -> Result<Self> {
        let (nx, ny) = (spec.nx, if spec.y.is_some() { spec.ny } else { 1 });
        spec.check(ny)?;
        let bounds = Bounds { x: spec.x, y: spec.y.unwrap_or([-0.5, 0.5]) };
        let (is_line, on_sphere) = (spec.y.is_none(), spec.crs.is_lon_lat());
        let ground_lengths = spec.ground_lengths && spec.crs.metres().is_some() && !is_line;
        let GridSpec { periodic, unit_cells, .. } = *spec;
        let grid = Grid { nx, ny, is_line, periodic, bounds, unit_cells, ground_lengths, mask: None };
        let axes = if is_line { 1 } else { 2 };
        let (mut volumes, mut centres) = (Vec::with_capacity(nx * ny), Vec::with_capacity(nx * ny));
        let (mut faces, mut rim) = (Vec::with_capacity(axes * nx * ny), Vec::new());
        for row in 0..ny {
            let [width, height] = grid.lengths(row as f64 + 0.5, on_sphere);
            if !(width * height).is_normal() {
                return Err(Diagnostic::input("the grid's cells are too small or too large to compute with")
                    .hint("give the ranges in another unit"));
            }
            let edge = |row: usize| Side { width: grid.lengths(row as f64, on_sphere)[0], distance: height };
            let sides = [[Side { width: height, distance: width }; 2], [edge(row), edge(row + 1)]];
            for column in 0..nx {
                volumes.push(width * height);
                centres.push(grid.point(column as f64 + 0.5, row as f64 + 0.5));
                grid.add_faces(row * nx + column, &sides[..axes], &mut faces, &mut rim);
            }
        }
        let domain = Self { volumes, centres, faces, rim, layout: Layout::Grid(grid), crs: spec.crs.clone() };
        if ground_lengths { domain.with_ground_lengths() } else { Ok(domain.with_true_normals()) }
    }

    /// The grid with only the cells for which `keep` is true.
    pub fn masked(&self, keep: &[bool]) -> Result<Self> {
        let mut grid = self.as_grid().ok_or_else(|| Diagnostic::input("only a grid can have a mask"))?.clone();
        let kept: Vec<usize> = (0..self.cell_count()).filter(|&cell| keep[cell]).collect();
        if kept.is_empty() {
            return Err(Diagnostic::input("the mask leaves no cell")
                .hint("a mask keeps the cells where a field is present and not zero, or whose centres lie in shapes"));
        }
        let mut renumbered = vec![None; self.cell_count()];
        let mut mask = Mask { cell_of_place: vec![MASKED; grid.nx * grid.ny], place_of_cell: Vec::new() };
        for (new, &old) in kept.iter().enumerate() {
            let [column, row] = grid.position(old);
            renumbered[old] = Some(new as u32);
            mask.cell_of_place[row * grid.nx + column] = new as u32;
            mask.place_of_cell.push((row * grid.nx + column) as u32);
        }
        grid.mask = (kept.len() < grid.nx * grid.ny).then_some(mask);
        let new = |cell: u32| renumbered[cell as usize];
        let faces =
            self.faces.iter().filter_map(|face| Some(Face { from: new(face.from)?, to: new(face.to)?, ..*face }));
        Ok(Self {
            volumes: kept.iter().map(|&cell| self.volumes[cell]).collect(),
            centres: kept.iter().map(|&cell| self.centres[cell]).collect(),
            faces: faces.collect(),
            rim: self.rim.iter().filter_map(|face| Some(RimFace { cell: new(face.cell)?, ..*face })).collect(),
            layout: Layout::Grid(grid),
            crs: self.crs.clone(),
        })
    }
}
