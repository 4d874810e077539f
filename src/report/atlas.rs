//! What the maps of one model share: its chart, its sources, its wind and the labels of its data.

use super::figure::{Arrow, BaseMap, Cells, ColourScale, Map, Spot, lay_out_graph};
use crate::analysis::point_sources;
use crate::data::{Points, Shapes};
use crate::domain::{Domain, Layout, Polygon};
use crate::model::{Contents, Model, Observation, TermKind, Velocity};

/// A longer comment on a `data` line describes the data, and is not their unit.
const LONGEST_UNIT: usize = 24;
/// The wind is looked up in at most this many cells, of which a map shows far fewer.
const MOST_ARROWS: usize = 20_000;

pub(super) struct Atlas<'a> {
    pub model: &'a Model,
    pub chart: BaseMap,
}

/// Observed values as a map shows them: a field fills its cells, and stations are dots.
pub(super) struct Observed {
    cells: Vec<f64>,
    pub stations: Vec<Spot>,
}

impl Observed {
    pub fn map<'a>(&'a self, chart: &'a BaseMap, scale: ColourScale, label: &'a str) -> Map<'a> {
        Map { stations: &self.stations, scale, ..Map::new(chart, &self.cells, label) }
    }
}

impl<'a> Atlas<'a> {
    /// Shapes that cannot be read are left out: the fit never needed them.
    pub fn new(model: &'a Model) -> Self {
        let domain = &model.inputs.domain;
        let axes = match domain.coordinate_names() {
            [] => None,
            _ if domain.crs.is_lon_lat() => Some(["longitude (°E)".into(), "latitude (°N)".into()]),
            _ => Some(["x".into(), "y".into()]),
        };
        let geographic = axes.is_some() && domain.crs.is_lon_lat();
        let shrink = if geographic { domain.bounds().middle()[1].to_radians().cos().max(0.05) } else { 1.0 };
        let chart = BaseMap { geometry: geometry(domain), axes, shrink, outlines: Vec::new() };
        let mut atlas = Self { model, chart };
        for name in model.shape_names() {
            if let Ok(Contents::Shapes(shapes)) = model.inputs.contents(name) {
                atlas.outline(shapes);
            }
        }
        atlas
    }

    pub fn outline(&mut self, shapes: &Shapes) {
        self.chart.outlines.extend(shapes.outlines(&self.model.inputs.domain));
    }

    /// `name`, with the unit of a data set if that is known.
    pub fn label(&self, name: &str, data: &str) -> String {
        unit(self.model, data).map_or_else(|| name.into(), |unit| format!("{name} ({unit})"))
    }

    /// On a graph, a point is drawn at its node.
    pub fn place(&self, position: [f64; 2], cell: usize) -> [f64; 2] {
        if let Cells::Graph { nodes, .. } = &self.chart.geometry { nodes[cell] } else { position }
    }

    /// As the repeat of a species has them.
    fn points(&self, data: &str, species: usize) -> Option<&Points> {
        if let Ok(Contents::Points(points)) = self.model.inputs_of(species).contents(data) {
            Some(points)
        } else {
            None
        }
    }

    /// The first `points` data that feed the model, as the repeat of a species has them, and their label.
    pub fn sources(&self, species: usize) -> Option<(Vec<Spot>, String)> {
        let name = *point_sources(self.model).first()?;
        let points = self.points(name, species)?;
        let spots = points.points.iter().enumerate().map(|(index, point)| Spot {
            at: self.place(point.position, point.cell),
            value: point.value,
            label: points.label(index),
        });
        Some((spots.collect(), self.label(name, name)))
    }

    /// Lays out one number for each value of an observation.
    pub fn observed(&self, observation: &Observation, values: &[f64]) -> Observed {
        let domain = &self.model.inputs.domain;
        let Some(points) = self.points(&observation.data, observation.species).filter(|_| domain.as_graph().is_none())
        else {
            return Observed { cells: observation.on_cells(values, domain.cell_count()), stations: Vec::new() };
        };
        let present = points.points.iter().enumerate().filter(|(_, point)| !point.value.is_nan());
        let stations = present.zip(values).map(|((index, point), &value)| Spot {
            at: point.position,
            value,
            label: points.label(index),
        });
        Observed { cells: Vec::new(), stations: stations.collect() }
    }

    /// The velocity that carries a species at a point of the parameters. Empty on a line, or without advection.
    pub fn wind(&self, species: usize, point: &[f64]) -> Vec<Arrow> {
        let domain = &self.model.inputs.domain;
        let velocities = self.model.dynamics.species[species].terms.iter().filter_map(|term| match &term.kind {
            TermKind::Advection { velocity, .. } => Some(velocity),
            _ => None,
        });
        let velocities: Vec<_> = velocities.collect();
        let sum = |part: &dyn Fn(&Velocity) -> f64| velocities.iter().map(|velocity| part(velocity)).sum::<f64>();
        match &self.chart.geometry {
            _ if velocities.is_empty() => Vec::new(),
            Cells::Line { .. } => Vec::new(),
            Cells::Graph { nodes, .. } => {
                let arrows = domain.faces.iter().take(MOST_ARROWS).map(|face| {
                    let (from, to) = (nodes[face.from as usize], nodes[face.to as usize]);
                    let rate = sum(&|velocity| match velocity {
                        Velocity::Flow(rate) => {
                            [face.from, face.to].map(|node| rate.value_at(point, node as usize)).iter().sum::<f64>()
                                / 2.0
                        }
                        Velocity::Components(_) => 0.0,
                    });
                    let along = [(to[0] - from[0]) * self.chart.shrink, to[1] - from[1]];
                    let velocity = along.map(|part| rate * face.flow * part / along[0].hypot(along[1]));
                    Arrow { at: [from[0].midpoint(to[0]), from[1].midpoint(to[1])], velocity }
                });
                arrows.collect()
            }
            _ => {
                let cells = (0..domain.cell_count()).step_by(domain.cell_count().div_ceil(MOST_ARROWS));
                let arrows = cells.map(|cell| {
                    let [east, north] = [0, 1].map(|axis| {
                        sum(&|velocity| {
                            if let Velocity::Components(parts) = velocity {
                                parts[axis].value_at(point, cell)
                            } else {
                                0.0
                            }
                        })
                    });
                    let at = domain.centres[cell];
                    let turn = if domain.crs.is_turned() { domain.crs.turn(at) } else { None };
                    let (sine, cosine) = turn.unwrap_or(0.0).sin_cos();
                    Arrow { at, velocity: [east * cosine + north * sine, north * cosine - east * sine] }
                });
                arrows.collect()
            }
        }
    }
}

/// The unit that the file gives, or else a short comment on the `data` line.
pub(crate) fn unit(model: &Model, data: &str) -> Option<String> {
    let set = model.inputs.set(data).ok()?;
    let comment = set.description.clone().filter(|comment| comment.chars().count() <= LONGEST_UNIT);
    let comment =
        comment.map(|unit| if set.request.log && !unit.contains("log") { format!("log {unit}") } else { unit });
    model.inputs.contents(data).ok()?.summary().units.clone().or(comment)
}

fn geometry(domain: &Domain) -> Cells {
    let centres = &domain.centres;
    match &domain.layout {
        Layout::Grid(grid) if grid.is_line => Cells::Line {
            x: grid.bounds.x,
            centres: centres.iter().map(|centre| centre[0]).collect(),
            cell_length: grid.step()[0],
        },
        Layout::Grid(grid) => {
            let slots = (0..centres.len()).map(|cell| grid.position(cell)).map(|[column, row]| row * grid.nx + column);
            Cells::Grid { x: grid.bounds.x, y: grid.bounds.y, columns: grid.nx, rows: grid.ny, slots: slots.collect() }
        }
        Layout::Mesh(mesh) => {
            let triangles = mesh.triangles.iter().map(|corners| corners.map(|vertex| vertex as usize));
            Cells::Mesh { vertices: centres.clone(), triangles: triangles.collect() }
        }
        Layout::Graph(graph) if !graph.areas.is_empty() => areas(&graph.areas, domain),
        Layout::Graph(graph) => {
            let edges: Vec<_> = domain.faces.iter().map(|face| [face.from as usize, face.to as usize]).collect();
            let nodes = if graph.has_coordinates { centres.clone() } else { lay_out_graph(centres.len(), &edges) };
            Cells::Graph { nodes, edges }
        }
    }
}

/// The regions of a graph as pixels. Each has at least the one at its middle.
fn areas(areas: &[Vec<Polygon>], domain: &Domain) -> Cells {
    const SIDE: usize = 400;
    let bounds = domain.bounds();
    let ([west, south], [width, height]) = ([bounds.x[0], bounds.y[0]], bounds.size().map(|size| size / SIDE as f64));
    let centre =
        |slot: usize| [west + ((slot % SIDE) as f64 + 0.5) * width, south + ((slot / SIDE) as f64 + 0.5) * height];
    let mut slots = Polygon::members(areas.iter().map(Vec::as_slice), (0..SIDE * SIDE).map(centre).map(Some), false);
    for (own, [x, y]) in slots.iter_mut().zip(&domain.centres).filter(|(own, _)| own.is_empty()) {
        let [column, row] = [(x - west) / width, (y - south) / height].map(|place| (place as usize).min(SIDE - 1));
        own.push(row * SIDE + column);
    }
    Cells::Areas { x: bounds.x, y: bounds.y, side: SIDE, slots }
}
