//! `shapes`: named polygons. They stay in their file's coordinates, in which their sides are straight,
//! and a place of the domain is converted to those to see where it lies.

mod geojson;
mod partition;
mod read;
mod rings;
mod shapefile;

use std::collections::HashMap;

use super::plausibility::misses_domain;
use super::table::Table;
use super::wording::{abridged, counted, excerpt};
use super::{DataSummary, foreign};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Crs, Domain, Polygon};
pub(crate) use read::read_shapes;
pub(super) use shapefile::{is_named_shapefile, points_table};

#[derive(Clone, Debug)]
pub(crate) struct Shapes {
    pub regions: Vec<Region>,
    pub crs: Crs,
    pub summary: DataSummary,
    file: String,
    /// The property that names the regions.
    label: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub name: String,
    pub polygons: Vec<Polygon>,
    /// Its place in the file, from 1.
    feature: usize,
    is_named: bool,
}

/// What a file of either format holds.
struct Features {
    /// A row for each feature, whose line is the feature's number.
    table: Table,
    /// For each row, its polygons. Points and lines have none.
    polygons: Vec<Vec<Polygon>>,
    /// `None` if the file does not say.
    crs: Option<Crs>,
    /// As in a shapefile, a feature lists its rings as one polygon, and the outer ones run clockwise.
    has_loose_rings: bool,
}

impl Shapes {
    fn polygons(&self) -> impl Iterator<Item = &Polygon> {
        self.regions.iter().flat_map(|region| &region.polygons)
    }

    fn bounds(&self) -> Bounds {
        Polygon::bounds_of(self.polygons())
    }

    /// The shapes, if they can be laid on the domain.
    pub fn on(self, domain: &Domain) -> Result<Self> {
        self.check_axes(domain).map(|()| self)
    }

    fn check_axes(&self, domain: &Domain) -> Result<()> {
        if domain.coordinate_names().len() < 2 {
            return Err(Diagnostic::input(format!("the shapes of `{}` need a domain with two coordinates", self.file)));
        }
        Ok(())
    }

    /// Whether x is a longitude, so that a whole turn changes nothing.
    fn wraps_on(&self, domain: &Domain) -> bool {
        match self.crs {
            Crs::Plane => domain.crs.is_lon_lat() && could_be_degrees(self.bounds()),
            _ => self.crs.is_lon_lat() && domain.crs != Crs::Plane,
        }
    }

    /// For each region, the indices of the places inside it, in order. They are in the domain's coordinates.
    pub fn members(&self, places: impl Iterator<Item = [f64; 2]>, domain: &Domain) -> Vec<Vec<usize>> {
        let places = places.map(|place| domain.crs.convert(place, &self.crs));
        Polygon::members(self.regions.iter().map(|region| &region.polygons[..]), places, self.wraps_on(domain))
    }

    /// The cell at the middle of a region.
    pub fn middle_cell(&self, region: &Region, domain: &Domain) -> Option<usize> {
        domain.locate(self.crs.convert(Polygon::middle_of(&region.polygons, self.wraps_on(domain))?, &domain.crs)?)
    }

    /// The cells whose centres lie inside any region.
    pub fn mask(&self, domain: &Domain) -> Result<Vec<bool>> {
        self.check_axes(domain)?;
        let mut keep = vec![false; domain.cell_count()];
        self.members(domain.centres.iter().copied(), domain).into_iter().flatten().for_each(|cell| keep[cell] = true);
        if keep.contains(&true) { Ok(keep) } else { Err(misses_domain(&self.file, self.bounds(), &self.crs, domain)) }
    }

    /// The rings as lines to draw in the domain's coordinates. A side bends as the projection has it, and is broken
    /// where it cannot be shown or leaps across the map.
    pub fn outlines(&self, domain: &Domain) -> Vec<Vec<[f64; 2]>> {
        const PIECES: f64 = 360.0;
        let (size, wraps) = (self.bounds().size(), self.wraps_on(domain));
        let is_bent = wraps || self.crs.differs_from(&domain.crs);
        let step = if is_bent { size[0].max(size[1]) / PIECES } else { f64::INFINITY };
        let leap = match domain.crs.metres() {
            Some(metres) if is_bent => 5e6 / metres,
            _ if is_bent => 180.0,
            _ => f64::INFINITY,
        };
        let mut lines = Vec::new();
        for ring in self.polygons().flat_map(|polygon| &polygon.rings) {
            let along = ring.iter().zip(ring.iter().cycle().skip(1)).flat_map(|(&from, &to)| {
                let pieces = ((to[0] - from[0]).hypot(to[1] - from[1]) / step).ceil().clamp(1.0, 2.0 * PIECES);
                let at =
                    move |piece: usize| [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * piece as f64 / pieces);
                (0..pieces as usize).map(at)
            });
            let placed = along.chain(ring.first().copied()).map(|point| self.crs.convert(point, &domain.crs));
            let placed: Vec<_> =
                placed.map(|point| point.map_or([f64::NAN; 2], |point| domain.unwrapped(point))).collect();
            let runs = placed.chunk_by(|from, to| (to[0] - from[0]).hypot(to[1] - from[1]) <= leap);
            lines.extend(runs.filter(|run| run.len() > 1).map(<[_]>::to_vec));
        }
        lines
    }

    /// The regions' names, which must tell them apart, or else their numbers from 0.
    fn ids(&self) -> Result<Vec<String>> {
        let Some(label) = &self.label else { return Ok((0..self.regions.len()).map(|row| row.to_string()).collect()) };
        let mut seen = HashMap::new();
        for Region { name, feature, is_named, .. } in &self.regions {
            let cause = match seen.insert(name, feature) {
                _ if !is_named => format!("has no `{label}`"),
                Some(first) => format!("has the same `{label}`, `{}`, as feature {first}", excerpt(name)),
                None => continue,
            };
            return Err(Diagnostic::input(format!("feature {feature} of `{}` {cause}", self.file))
                .hint("each node needs an id of its own; name the property that holds it with label = \"...\""));
        }
        Ok(self.regions.iter().map(|region| region.name.clone()).collect())
    }
}

pub(crate) fn mesh_domain(shapes: &Shapes, max_edge: f64) -> Result<Domain> {
    let mut polygons: Vec<_> = shapes.polygons().cloned().collect();
    if shapes.crs.is_lon_lat() && !Polygon::join_at_seam(polygons.iter_mut().collect()) {
        return Err(Diagnostic::input(format!(
            "the shapes of `{}` go right round the globe, and a mesh would have a wall where their longitudes end",
            shapes.file
        ))
        .hint("use them as the `mask` of a grid with periodic = \"x\", or give them in a polar projection"));
    }
    foreign::contained(&shapes.file, "outline", || Domain::mesh(&polygons, &shapes.crs, max_edge))
}

/// A node for each region, and an edge between two that share a border. A note lists those that share none.
pub(crate) fn adjacency_domain(shapes: &Shapes) -> Result<(Domain, Option<Diagnostic>)> {
    let (ids, areas) = (shapes.ids()?, shapes.regions.iter().map(|region| region.polygons.clone()).collect());
    let domain = Domain::of_areas(ids.clone(), areas, &shapes.crs)?;
    let mut is_joined = vec![false; ids.len()];
    domain.faces.iter().flat_map(|face| [face.from, face.to]).for_each(|node| is_joined[node as usize] = true);
    let islands: Vec<_> =
        ids.iter().zip(is_joined).filter(|(_, is_joined)| !is_joined).map(|(id, _)| excerpt(id)).collect();
    if islands.len() == ids.len() {
        return Err(Diagnostic::input(format!("no two regions of `{}` share a border", shapes.file))
            .hint("close the gaps between them, or list the neighbours in a table of edges"));
    }
    let note = (!islands.is_empty()).then(|| {
        let count = counted(islands.len(), "region");
        Diagnostic::note(format!("`{}` has {count} without a neighbour: {}", shapes.file, abridged(&islands)))
            .hint("nothing diffuses to an island; to join one, list the neighbours in a table of edges")
    });
    Ok((domain, note))
}

fn could_be_degrees(bounds: Bounds) -> bool {
    const ROUNDING: f64 = 1e-6;
    bounds.x.iter().all(|x| x.abs() <= 360.0 + ROUNDING) && bounds.y.iter().all(|y| y.abs() <= 90.0 + ROUNDING)
}
