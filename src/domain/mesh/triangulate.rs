//! From polygons to triangles with short edges and no negative cotangent weight. The only module that uses `spade`.

use std::collections::VecDeque;

use spade::handles::{FixedFaceHandle, FixedVertexHandle, InnerTag};
use spade::{AngleLimit, ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation};

use super::Chart;
use super::vectors::{cross, dot, mean};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Polygon};
use crate::memory;

const MOST_VERTICES: usize = 3_000_000;
/// What a vertex takes while the mesh is built, with its triangles and faces.
const VERTEX_BYTES: f64 = 700.0;
const MOST_ROUNDS: usize = 200;
/// The spacing of the first vertices as a share of `max_edge`. The slack spares most edges a split.
const SPACING: f64 = 0.85;

type Point = [f64; 2];
type Cdt = ConstrainedDelaunayTriangulation<Point2<f64>>;

/// The vertices in the chart, from south to north, and the triangles, anticlockwise.
pub(super) fn triangulate(polygons: &[Polygon], chart: &Chart, max_edge: f64) -> Result<(Vec<Point>, Vec<[u32; 3]>)> {
    if !(max_edge > 0.0 && max_edge.is_finite()) {
        return Err(Diagnostic::input(format!("`max_edge` must be a positive length, not {max_edge}")));
    }
    let border = border(polygons)?;
    check_size(&border, chart, max_edge)?;
    let mut cdt = Cdt::new();
    for &[from, to] in &border {
        let pieces = (chart.length(chart.place(from), chart.place(to)) / max_edge / SPACING).ceil().max(1.0) as usize;
        let at =
            |piece| chart.place(if piece == pieces { to } else { between(from, to, piece as f64 / pieces as f64) });
        for piece in 0..pieces {
            constrain(&mut cdt, at(piece), at(piece + 1))?;
        }
    }
    seed(&mut cdt, &border, chart, max_edge)?;
    let quality = RefinementParameters::new()
        .exclude_outer_faces(true)
        .with_angle_limit(AngleLimit::from_deg(22.0))
        .with_min_required_area(1e-6 * (max_edge / chart.scale(chart.place(border[0][0]))).powi(2))
        .with_max_additional_vertices(10 * cdt.num_vertices().min(MOST_VERTICES / 10));
    cdt.refine(quality);
    for _ in 0..MOST_ROUNDS {
        if !split_faulty_edges(&mut cdt, chart, max_edge)? {
            return Ok(extract(&cdt));
        }
        if cdt.num_vertices() > 2 * MOST_VERTICES {
            break;
        }
    }
    Err(unmeshable())
}

fn unmeshable() -> Diagnostic {
    Diagnostic::input("the shapes cannot be meshed")
        .hint("look for slivers, spikes and sides that almost touch; simplifying the outline removes them")
}

fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
}

fn insert(cdt: &mut Cdt, point: Point) -> Result<FixedVertexHandle> {
    cdt.insert(spade::mitigate_underflow(point.into())).map_err(|_| unmeshable())
}

fn constrain(cdt: &mut Cdt, from: Point, to: Point) -> Result<()> {
    let (from, to) = (insert(cdt, from)?, insert(cdt, to)?);
    if from != to {
        cdt.add_constraint_and_split(from, to, |crossing| crossing);
    }
    Ok(())
}

/// The sides of the polygons' union, each with the inside on its left. Shared borders drop out.
fn border(polygons: &[Polygon]) -> Result<Vec<[Point; 2]>> {
    let mut cdt = Cdt::new();
    for [from, to] in polygons.iter().flat_map(Polygon::sides) {
        constrain(&mut cdt, from, to)?;
        if cdt.num_vertices() > MOST_VERTICES {
            return Err(unmeshable());
        }
    }
    let bounds: Vec<_> = polygons.iter().map(Polygon::bounds).collect();
    let mut inside = vec![None; cdt.num_all_faces()];
    // The largest triangle speaks for its patch, since the middle of a sliver may round to either side.
    let mut faces: Vec<_> = cdt.inner_faces().collect();
    faces.sort_by(|first, second| second.area().total_cmp(&first.area()));
    for face in faces {
        if inside[face.index()].is_some() {
            continue;
        }
        let corners = face.positions().map(Point::from);
        let (middle, [width, height]) = (mean(corners), Bounds::around(corners).size());
        // A gap that only rounding opened between two neighbours is no hole.
        let is_crack = face.area() < 1e-10 * (width * width + height * height)
            && face.adjacent_edges().iter().all(|edge| inside[edge.rev().face().index()] == Some(true));
        let holds = |(polygon, bounds): (&Polygon, &Bounds)| bounds.contains(middle) && polygon.contains(middle);
        let verdict = Some(is_crack || polygons.iter().zip(&bounds).any(holds));
        let mut waiting = vec![face];
        while let Some(face) = waiting.pop() {
            inside[face.index()] = verdict;
            let open = face.adjacent_edges().into_iter().filter(|edge| !edge.is_constraint_edge());
            waiting.extend(
                open.filter_map(|edge| edge.rev().face().as_inner()).filter(|next| inside[next.index()].is_none()),
            );
        }
    }
    let is_inside = |face: usize| inside[face] == Some(true);
    let sides =
        cdt.directed_edges().filter(|edge| is_inside(edge.face().index()) && !is_inside(edge.rev().face().index()));
    let sides: Vec<_> = sides.map(|edge| edge.positions().map(Point::from)).collect();
    if sides.is_empty() {
        return Err(Diagnostic::input("the shapes enclose no area").hint("a mesh needs at least one polygon"));
    }
    Ok(sides)
}

/// The spacing in the chart at which edges are short enough everywhere.
fn lattice_step(bounds: Bounds, chart: &Chart, max_edge: f64) -> f64 {
    SPACING * max_edge / chart.scale([0.0, 0f64.clamp(bounds.y[0], bounds.y[1])])
}

fn check_size(border: &[[Point; 2]], chart: &Chart, max_edge: f64) -> Result<()> {
    let sides: Vec<_> = border.iter().map(|side| side.map(|point| chart.place(point))).collect();
    let step = lattice_step(Bounds::around(sides.iter().flatten().copied()), chart, max_edge);
    let area: f64 = sides.iter().map(|&[from, to]| cross(sides[0][0], from, to) / 2.0).sum();
    let length: f64 = sides.iter().map(|&[from, to]| dot(from, to, to).sqrt()).sum();
    let vertices = area.abs() / (0.75f64.sqrt() * step * step) + length / step + sides.len() as f64;
    if vertices <= MOST_VERTICES as f64 {
        return memory::require(vertices * VERTEX_BYTES, &format!("a mesh of about {vertices:.0} vertices"));
    }
    Err(Diagnostic::input(format!("the mesh would have about {vertices:.1e} vertices; the limit is {MOST_VERTICES}"))
        .hint(chart.length_hint()))
}

/// Fills the inside with equilateral triangles, keeping clear of the border.
fn seed(cdt: &mut Cdt, border: &[[Point; 2]], chart: &Chart, max_edge: f64) -> Result<()> {
    let bounds = Bounds::around(border.iter().map(|side| chart.place(side[0])));
    let step = lattice_step(bounds, chart, max_edge);
    let rise = 0.75f64.sqrt() * step;
    let mut crossings = Vec::new();
    for edge in cdt.undirected_edges().filter(|edge| edge.is_constraint_edge()) {
        let mut ends = edge.positions().map(Point::from);
        ends.sort_by(|first, second| first[1].total_cmp(&second[1]));
        let [low, high] = ends.map(|end| (end[1] - bounds.y[0]) / rise);
        for row in low.ceil() as u64..high.ceil() as u64 {
            crossings.push((row, between(ends[0], ends[1], (row as f64 - low) / (high - low))[0]));
        }
    }
    crossings.sort_by(|first, second| first.0.cmp(&second.0).then(first.1.total_cmp(&second.1)));
    let mut seeds = Vec::new();
    for pair in crossings.chunk_by(|first, second| first.0 == second.0).flat_map(|row| row.chunks_exact(2)) {
        let (row, origin) = (pair[0].0, bounds.x[0] + step / 2.0 * (pair[0].0 % 2) as f64);
        let columns = ((pair[0].1 - origin) / step).ceil() as i64..((pair[1].1 - origin) / step).ceil() as i64;
        seeds.extend(columns.map(|column| [origin + column as f64 * step, bounds.y[0] + row as f64 * rise]));
    }
    let shore: Vec<_> = cdt.vertices().map(|vertex| vertex.position()).collect();
    let shore = spade::DelaunayTriangulation::<Point2<f64>>::bulk_load(shore).map_err(|_| unmeshable())?;
    seeds.retain(|&seed| {
        shore
            .nearest_neighbor(seed.into())
            .is_none_or(|near| near.position().distance_2(seed.into()) > 0.4 * step * step)
    });
    let mut vertices: Vec<_> = cdt.vertices().map(|vertex| vertex.position()).collect();
    vertices.extend(seeds.into_iter().map(|seed| spade::mitigate_underflow(seed.into())));
    let sides = cdt.undirected_edges().filter(|edge| edge.is_constraint_edge());
    let sides = sides.map(|edge| edge.vertices().map(|vertex| vertex.index())).collect();
    *cdt = Cdt::bulk_load_cdt(vertices, sides).map_err(|_| unmeshable())?;
    Ok(())
}

/// The triangles that lie behind an odd number of borders.
fn inner_triangles(cdt: &Cdt) -> Vec<FixedFaceHandle<InnerTag>> {
    let mut inside = vec![None; cdt.num_all_faces()];
    let mut waiting: VecDeque<_> = cdt.convex_hull().map(|edge| (edge.rev(), false)).collect();
    while let Some((edge, came_from_inside)) = waiting.pop_front() {
        let Some(face) = edge.face().as_inner().filter(|face| inside[face.index()].is_none()) else { continue };
        let verdict = came_from_inside != edge.is_constraint_edge();
        inside[face.index()] = Some(verdict);
        waiting.extend(face.adjacent_edges().map(|edge| (edge.rev(), verdict)));
    }
    cdt.fixed_inner_faces().filter(|face| inside[face.index()] == Some(true)).collect()
}

/// Splits edges that are too long, and border edges that face an obtuse angle. Says whether there were any.
/// Inner edges need no such care: theirs is the Delaunay condition.
fn split_faulty_edges(cdt: &mut Cdt, chart: &Chart, max_edge: f64) -> Result<bool> {
    let mut splits = Vec::new();
    for edge in inner_triangles(cdt).into_iter().flat_map(|face| cdt.face(face).adjacent_edges()) {
        let ([from, to], apex) = (edge.positions().map(Point::from), edge.next().to().position().into());
        let ends = edge.vertices().map(|vertex| vertex.fix());
        if chart.length(from, to) > max_edge {
            splits.push((ends, mean([from, to])));
        } else if edge.is_constraint_edge() && dot(apex, from, to) < -1e-7 * cross(apex, from, to) {
            // The foot of the height makes right angles, so that even a sharp corner settles.
            splits.push((ends, between(from, to, dot(from, apex, to) / dot(from, to, to))));
        }
    }
    let mut touched = vec![false; cdt.num_vertices()];
    for &(ends @ [from, to], point) in &splits {
        let Some(edge) = cdt.get_edge_from_neighbors(from, to) else { continue };
        let (is_border, edge) = (edge.is_constraint_edge(), edge.fix().as_undirected());
        // One split often mends the edges beside it too.
        if !is_border && ends.iter().any(|end| touched[end.index()]) {
            continue;
        }
        ends.iter().for_each(|end| touched[end.index()] = true);
        if is_border {
            cdt.remove_constraint_edge(edge);
        }
        let middle = cdt.insert_with_hint(spade::mitigate_underflow(point.into()), from).map_err(|_| unmeshable())?;
        if is_border && ends.iter().any(|&end| end != middle && cdt.try_add_constraint(end, middle).is_empty()) {
            return Err(unmeshable());
        }
    }
    Ok(!splits.is_empty())
}

fn extract(cdt: &Cdt) -> (Vec<Point>, Vec<[u32; 3]>) {
    let triangles: Vec<_> = inner_triangles(cdt).into_iter().map(|face| cdt.face(face).vertices()).collect();
    let mut used: Vec<_> =
        triangles.iter().flatten().map(|vertex| (Point::from(vertex.position()), vertex.index())).collect();
    used.sort_by(|(first, _), (second, _)| first[1].total_cmp(&second[1]).then(first[0].total_cmp(&second[0])));
    used.dedup();
    let mut numbers = vec![0; cdt.num_vertices()];
    used.iter().zip(0..).for_each(|(&(_, vertex), number)| numbers[vertex] = number);
    let triangles = triangles.iter().map(|corners| corners.map(|vertex| numbers[vertex.index()])).collect();
    (used.into_iter().map(|(point, _)| point).collect(), triangles)
}
