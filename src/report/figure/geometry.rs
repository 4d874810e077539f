//! How the cells of a domain are laid out and painted.

use super::axis::{Frame, left_margin};
use super::colour::ColourScale;
use super::raster::Bitmap;
use super::svg::{Area, MUTED, Path, Svg};
use super::{finite_range, padded_range, spannable};

/// The width of every map.
pub(super) const WIDTH: f64 = 440.0;
const TALLEST: f64 = 400.0;
/// A domain that would be thinner than this is widened, at the cost of its aspect.
const THINNEST: f64 = 44.0;
const MOST_PIXELS: f64 = 160_000.0;
/// A graph with more nodes is painted as pixels.
const MOST_CIRCLES: usize = 1500;
const MOST_OUTLINE_BYTES: usize = 90_000;

/// Where the cells are.
pub(crate) enum Cells {
    /// `slots` has each cell's `row * columns + column`, counted from the south-west corner.
    Grid {
        x: [f64; 2],
        y: [f64; 2],
        columns: usize,
        rows: usize,
        slots: Vec<usize>,
    },
    /// Cells of equal length, from west to east.
    Line {
        x: [f64; 2],
        centres: Vec<f64>,
        cell_length: f64,
    },
    Mesh {
        vertices: Vec<[f64; 2]>,
        triangles: Vec<[usize; 3]>,
    },
    Graph {
        nodes: Vec<[f64; 2]>,
        edges: Vec<[usize; 2]>,
    },
    /// Regions on `side` x `side` pixels. `slots` has those of each, counted as on a grid.
    Areas {
        x: [f64; 2],
        y: [f64; 2],
        side: usize,
        slots: Vec<Vec<usize>>,
    },
}

/// What all the maps of one domain share.
pub(crate) struct BaseMap {
    pub geometry: Cells,
    /// The names of the coordinates. `None` when positions mean nothing, as in a graph that was laid out.
    pub axes: Option<[String; 2]>,
    /// The length of a unit of x beside one of y: the cosine of the latitude, if they are degrees.
    pub shrink: f64,
    pub outlines: Vec<Vec<[f64; 2]>>,
}

impl BaseMap {
    pub(super) fn cell_count(&self) -> usize {
        match &self.geometry {
            Cells::Grid { slots, .. } => slots.len(),
            Cells::Areas { slots, .. } => slots.len(),
            Cells::Line { centres, .. } => centres.len(),
            Cells::Mesh { vertices: points, .. } | Cells::Graph { nodes: points, .. } => points.len(),
        }
    }

    fn extent(&self) -> [[f64; 2]; 2] {
        match &self.geometry {
            Cells::Grid { x, y, .. } | Cells::Areas { x, y, .. } => [*x, *y],
            Cells::Line { x, .. } => [*x, [0.0, 1.0]],
            Cells::Mesh { vertices, .. } => [0, 1].map(|axis| padded_range(vertices.iter().map(|at| at[axis]))),
            Cells::Graph { nodes, .. } => {
                let ranges = [0, 1].map(|axis| finite_range(nodes.iter().map(|at| at[axis])).unwrap_or([0.0; 2]));
                let room = 0.06 * (ranges[0][1] - ranges[0][0]).max(ranges[1][1] - ranges[1][0]);
                ranges.map(|[low, high]| spannable(Some([low - room, high + room])))
            }
        }
    }

    /// The largest frame that keeps the domain's aspect.
    pub(super) fn frame(&self) -> Frame {
        let [x, y] = self.extent();
        let aspect = (y[1] - y[0]) / ((x[1] - x[0]) * self.shrink);
        let rough_height = (0.85 * WIDTH * aspect).clamp(THINNEST, TALLEST);
        let margin = if self.axes.is_some() { left_margin(y, rough_height) + 7.0 } else { 14.0 };
        let room = WIDTH - margin - 14.0;
        let height = (room * aspect).clamp(THINNEST, TALLEST);
        let width = (height / aspect).min(room).max(THINNEST);
        Frame { area: Area { left: margin + (room - width) / 2.0, top: 12.0, width, height }, x, y }
    }

    /// Paints one value for each cell.
    pub(super) fn paint(&self, svg: &mut Svg, frame: &Frame, values: &[f64], scale: &ColourScale) {
        match &self.geometry {
            Cells::Grid { columns, rows, slots, .. } => {
                svg.image(frame.area, &grid_raster(*columns, *rows, slots, values).uri(scale));
            }
            Cells::Areas { side, slots, .. } => {
                let pixels =
                    slots.iter().zip(values).flat_map(|(own, &value)| own.iter().map(move |&slot| (slot, value)));
                let (slots, values): (Vec<_>, Vec<_>) = pixels.unzip();
                svg.image(frame.area, &grid_raster(*side, *side, &slots, &values).uri(scale));
            }
            Cells::Mesh { vertices, triangles } => {
                let (mut raster, pixels) = blank_raster(frame, 1.6);
                for triangle in triangles {
                    raster.add_triangle(triangle.map(|at| pixels.pixel(vertices[at])), triangle.map(|at| values[at]));
                }
                svg.image(frame.area, &raster.uri(scale));
            }
            Cells::Graph { nodes, .. } if nodes.len() > MOST_CIRCLES => {
                let (mut raster, pixels) = blank_raster(frame, ((nodes.len() as f64).sqrt() / 300.0).clamp(0.3, 1.0));
                for (node, value) in nodes.iter().zip(values) {
                    let [column, row] = pixels.pixel(*node);
                    raster.add(column as usize, row as usize, *value);
                }
                svg.image(frame.area, &raster.uri(scale));
            }
            Cells::Graph { nodes, edges } => draw_graph(svg, frame, nodes, edges, |node| scale.fill(values[node])),
            Cells::Line { .. } => {}
        }
    }

    /// Draws the shapes, more coarsely until they are small enough to repeat on every map.
    pub(super) fn draw_outlines(&self, svg: &mut Svg, frame: &Frame, colour: &str) {
        let mut paths = [1.0, 2.0, 4.0, 8.0, 16.0].into_iter().map(|step| self.outline_path(frame, step));
        if let Some(path) = paths.find(|path| path.bytes() <= MOST_OUTLINE_BYTES) {
            svg.stroke(&path, colour, 0.7, 0.7);
        }
    }

    fn outline_path(&self, frame: &Frame, step: f64) -> Path {
        let mut path = Path::default();
        for ring in &self.outlines {
            let mut points: Vec<_> = ring.iter().map(|point| frame.pixel(*point)).collect();
            points.dedup_by(|next, kept| (next[0] - kept[0]).hypot(next[1] - kept[1]) < step);
            points.extend(ring.last().map(|point| frame.pixel(*point)).filter(|_| points.len() > 1));
            let near = |&a: &[f64; 2], &b: &[f64; 2]| {
                let (width, height) = ((a[0] - b[0]).abs(), (a[1] - b[1]).abs());
                frame.area.overlaps(&Area { left: a[0].min(b[0]), top: a[1].min(b[1]), width, height })
            };
            points.chunk_by(near).filter(|run| run.len() > 1).for_each(|run| path.line(run.iter().copied()));
        }
        path
    }
}

/// Square blocks of cells share a pixel when there are too many.
fn grid_raster(columns: usize, rows: usize, slots: &[usize], values: &[f64]) -> Bitmap {
    let block = ((columns * rows) as f64 / MOST_PIXELS).sqrt().ceil() as usize;
    let [width, height] = [columns, rows].map(|count| count.div_ceil(block.max(1)).min(1000));
    let mut raster = Bitmap::new(width, height);
    for (slot, value) in slots.iter().zip(values) {
        raster.add(slot % columns * width / columns, (rows - 1 - slot / columns) * height / rows, *value);
    }
    raster
}

/// A raster over `frame` with `density` pixels to each of the frame's, and the frame that addresses them.
fn blank_raster(frame: &Frame, density: f64) -> (Bitmap, Frame) {
    let raster = Bitmap::new((frame.area.width * density) as usize, (frame.area.height * density) as usize);
    let area = Area { left: 0.0, top: 0.0, width: raster.width as f64, height: raster.height as f64 };
    (raster, Frame { area, ..*frame })
}

fn draw_graph(svg: &mut Svg, frame: &Frame, nodes: &[[f64; 2]], edges: &[[usize; 2]], fill: impl Fn(usize) -> String) {
    let mut lines = Path::default();
    // The edges of a nearly complete graph would only blacken the picture.
    for edge in edges.iter().filter(|_| edges.len() <= 4 * MOST_CIRCLES) {
        lines.line(edge.map(|node| frame.pixel(nodes[node])));
    }
    svg.stroke(&lines, MUTED, 0.8, 0.5);
    let radius = (0.2 * (frame.area.width * frame.area.height / nodes.len() as f64).sqrt()).clamp(2.0, 8.0);
    for (node, at) in nodes.iter().enumerate() {
        svg.circle(frame.pixel(*at), radius, &format!(r#"{} stroke="{MUTED}" stroke-width=".5""#, fill(node)), "");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(x: [f64; 2], y: [f64; 2], shrink: f64) -> BaseMap {
        let geometry = Cells::Grid { x, y, columns: 1, rows: 1, slots: vec![0] };
        BaseMap { geometry, axes: Some(["x".into(), "y".into()]), shrink, outlines: Vec::new() }
    }

    #[test]
    fn frames_keep_the_aspect_of_the_ground() {
        let aspect = |chart: BaseMap| chart.frame().area.height / chart.frame().area.width;
        assert!((aspect(grid([0.0, 4.0], [0.0, 1.0], 1.0)) - 0.25).abs() < 1e-12);
        assert!((aspect(grid([0.0, 1.0], [0.0, 3.0], 1.0)) - 3.0).abs() < 1e-12);
        assert!((aspect(grid([0.0, 10.0], [55.0, 65.0], 0.5)) - 2.0).abs() < 1e-12);
    }

    #[test]
    fn a_million_cells_become_few_pixels() {
        let slots: Vec<usize> = (0..1276 * 770).collect();
        let raster = grid_raster(1276, 770, &slots, &vec![1.0; slots.len()]);
        assert_eq!((raster.width, raster.height), (426, 257));
    }
}
