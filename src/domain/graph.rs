//! Regions, river networks and patches: cells joined by listed edges.

mod borders;
mod cells;

use std::borrow::Cow;
use std::collections::HashMap;

use super::{Bounds, Crs, Polygon};

#[derive(Debug)]
pub(crate) struct Graph {
    pub ids: Vec<String>,
    pub has_coordinates: bool,
    /// Some edge or node has a flow.
    pub has_flow: bool,
    pub(super) bounds: Bounds,
    index: HashMap<String, u32>,
    south_to_north: Vec<u32>,
    /// The length of the longest edge. A point farther than this from every node is outside the graph.
    reach: f64,
    /// The ground of each node, if the graph was made from shapes.
    pub areas: Vec<Vec<Polygon>>,
    area_bounds: Vec<Bounds>,
}

/// The nodes of a graph, column by column.
#[derive(Debug, Default)]
pub(crate) struct Nodes {
    pub ids: Vec<String>,
    pub volumes: Vec<f64>,
    pub outflows: Vec<f64>,
    pub centres: Option<Vec<[f64; 2]>>,
    pub crs: Crs,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
    pub flow: f64,
}

/// In degrees of arc on the sphere, so that it is never less than the difference in y.
pub(super) fn distance(from: [f64; 2], to: [f64; 2], on_sphere: bool) -> f64 {
    let [across, along] = [to[0] - from[0], to[1] - from[1]];
    if !on_sphere {
        return across.hypot(along);
    }
    let haversine = |degrees: f64| (degrees / 2.0).to_radians().sin().powi(2);
    let shrink = from[1].to_radians().cos() * to[1].to_radians().cos();
    2.0 * (haversine(along) + shrink * haversine(across)).sqrt().min(1.0).asin().to_degrees()
}

impl Graph {
    /// The form in which ids are compared. Spreadsheets drop leading zeros, pandas writes 7 as 7.0,
    /// and R writes 100000 as 1e+05.
    pub fn key(id: &str) -> Cow<'_, str> {
        let whole = id.split_once('.').filter(|(_, rest)| rest.bytes().all(|byte| byte == b'0'));
        let whole = whole.map_or(id, |(whole, _)| whole);
        if !whole.is_empty() && whole.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(whole.trim_start_matches('0')).filter(|digits| !digits.is_empty()).unwrap_or("0").into();
        }
        // Without its sign, an exponent is more likely part of a code such as 2E5.
        let number = id.parse::<f64>().ok().filter(|_| id.contains("e+") || id.contains("E+"));
        number.filter(|number| number.fract() == 0.0).map_or(id.into(), |number| number.to_string().into())
    }

    /// Every id by its own spelling, and by its key where that is no other node's spelling or key.
    pub fn index(ids: &[String]) -> HashMap<String, u32> {
        let mut keys = HashMap::new();
        for (id, node) in ids.iter().zip(0..).filter(|(id, _)| Self::key(id) != **id) {
            keys.entry(Self::key(id).into_owned()).and_modify(|only| *only = None).or_insert(Some(node));
        }
        keys.into_iter().filter_map(|(key, node)| Some((key, node?))).chain(ids.iter().cloned().zip(0..)).collect()
    }

    pub fn look_up(index: &HashMap<String, u32>, id: &str) -> Option<u32> {
        index.get(id).or_else(|| index.get(Self::key(id).as_ref())).copied()
    }

    pub fn node(&self, id: &str) -> Option<usize> {
        Self::look_up(&self.index, id).map(|node| node as usize)
    }

    /// The node whose area holds a point, or without areas the nearest.
    pub(super) fn nearest(&self, point: [f64; 2], centres: &[[f64; 2]], on_sphere: bool) -> Option<usize> {
        if !self.areas.is_empty() {
            let within = |bounds: Bounds| if on_sphere { bounds.wrapped(point) } else { point };
            let holds = |polygon: &Polygon| polygon.contains(within(polygon.bounds()));
            let mut areas = self.area_bounds.iter().zip(&self.areas);
            return areas.position(|(&bounds, polygons)| bounds.contains(within(bounds)) && polygons.iter().any(holds));
        }
        let split = self.south_to_north.partition_point(|&node| centres[node as usize][1] < point[1]);
        let (south, north) = self.south_to_north.split_at(split);
        let (mut best, mut least) = (None, self.reach);
        let mut search = |nodes: &mut dyn Iterator<Item = &u32>| {
            for node in nodes.map(|&node| node as usize) {
                if (centres[node][1] - point[1]).abs() > least {
                    break;
                }
                let length = distance(point, centres[node], on_sphere);
                if length < least || (length == least && best.is_none_or(|best| node < best)) {
                    (best, least) = (Some(node), length);
                }
            }
        };
        search(&mut north.iter());
        search(&mut south.iter().rev());
        best
    }
}
