//! `shapes`: named polygons from GeoJSON.

use serde_json::Value;

use super::plausibility::misses_domain;
use super::summary::counted;
use super::table::{Mark, Table, loose};
use super::{Request, Summary, foreign, text};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Crs, Domain, Polygon};

#[derive(Clone, Debug)]
pub(crate) struct Shapes {
    pub regions: Vec<Region>,
    pub crs: Crs,
    pub summary: Summary,
    file: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub name: String,
    pub polygons: Vec<Polygon>,
}

impl Region {
    pub fn contains(&self, point: [f64; 2]) -> bool {
        self.polygons.iter().any(|polygon| polygon.contains(point))
    }

    /// The cells whose centres lie inside, in order.
    pub fn cells(&self, domain: &Domain) -> Vec<usize> {
        let mut cells = Vec::new();
        for polygon in &self.polygons {
            let bounds = polygon.bounds();
            // The cells of a row follow one another, and share their crossings.
            let (mut level, mut crossings) = (f64::NAN, Vec::new());
            // Grids and meshes number their cells from south to north.
            let below = |y: f64| domain.centres.partition_point(|centre| centre[1] < y);
            let band = if domain.as_graph().is_some() {
                0..domain.cell_count()
            } else {
                below(bounds.y[0])..below(bounds.y[1])
            };
            for (cell, [x, y]) in
                band.map(|cell| (cell, domain.centres[cell])).filter(|&(_, centre)| bounds.contains(centre))
            {
                if y != level {
                    (level, crossings) = (y, polygon.crossings(y).collect());
                }
                cells.extend((crossings.iter().filter(|&&crossing| crossing <= x).count() % 2 == 1).then_some(cell));
            }
        }
        cells.sort_unstable();
        cells.dedup();
        cells
    }
}

impl Shapes {
    fn polygons(&self) -> impl Iterator<Item = &Polygon> {
        self.regions.iter().flat_map(|region| &region.polygons)
    }

    fn bounds(&self) -> Bounds {
        Bounds::around(self.polygons().flat_map(|polygon| polygon.rings.iter().flatten().copied()))
    }

    /// The shapes in the domain's coordinates. A polygon that its projection cannot show is left out.
    pub fn on(&self, domain: &Domain) -> Result<Self> {
        if domain.coordinate_names().len() < 2 {
            return Err(Diagnostic::input(format!("the shapes of `{}` need a domain with two coordinates", self.file)));
        }
        let convert = |polygon: &Polygon| {
            let ring = |ring: &Vec<[f64; 2]>| ring.iter().map(|&point| self.crs.convert(point, &domain.crs)).collect();
            let mut moved = Polygon { rings: polygon.rings.iter().map(ring).collect::<Option<_>>()? };
            let middle = moved.bounds().middle();
            let shift = domain.unwrapped(middle)[0] - middle[0];
            moved.rings.iter_mut().flatten().for_each(|point| point[0] += shift);
            Some(moved)
        };
        let region = |region: &Region| Region {
            name: region.name.clone(),
            polygons: region.polygons.iter().filter_map(convert).collect(),
        };
        let regions = self.regions.iter().map(region).collect();
        Ok(Self { regions, crs: domain.crs.clone(), summary: self.summary.clone(), file: self.file.clone() })
    }

    /// The cells whose centres lie inside any region.
    pub fn mask(&self, domain: &Domain) -> Result<Vec<bool>> {
        let mut keep = vec![false; domain.cell_count()];
        self.on(domain)?.regions.iter().flat_map(|region| region.cells(domain)).for_each(|cell| keep[cell] = true);
        if keep.contains(&true) { Ok(keep) } else { Err(misses_domain(&self.file, self.bounds(), &self.crs, domain)) }
    }
}

pub(crate) fn mesh_domain(shapes: &Shapes, max_edge: f64) -> Result<Domain> {
    let polygons: Vec<_> = shapes.polygons().cloned().collect();
    foreign::contained(&shapes.file, "outline", || Domain::mesh(&polygons, &shapes.crs, max_edge))
}

pub(crate) fn read_shapes(request: &Request) -> Result<Shapes> {
    let file = request.file();
    let convert = "`shapes` reads GeoJSON; convert other formats with `ogr2ogr out.geojson in.shp`";
    let text = text::read_text(&request.path)
        .map_err(|fault| if request.path.is_file() { fault.hint(convert) } else { fault })?;
    let document: Value = serde_json::from_str(&text)
        .map_err(|error| Diagnostic::input(format!("`{file}` is not valid JSON: {error}")).hint(convert))?;
    let features = document["features"].as_array().map_or(std::slice::from_ref(&document), Vec::as_slice);
    let table = properties(features, &file)?;
    let label = match &request.label {
        Some(name) => Some(table.column(name)?),
        None => name_column(&table),
    };
    let mut regions = Vec::new();
    for row in table.select((0..features.len()).collect(), &request.selections)? {
        let (feature, mut polygons) = (&features[row], Vec::new());
        collect_polygons(feature.get("geometry").unwrap_or(feature), &mut polygons).ok_or_else(|| {
            Diagnostic::input(format!(
                "feature {} of `{file}` has a polygon that is not rings of coordinate pairs",
                row + 1
            ))
        })?;
        let name = label.map(|column| table.cell(row, column)).filter(|name| !name.is_empty());
        let name = name.map_or_else(|| format!("feature {}", row + 1), String::from);
        regions.extend((!polygons.is_empty()).then_some(Region { name, polygons }));
    }
    if regions.is_empty() {
        return Err(Diagnostic::input(format!("`{file}` holds no polygon"))
            .hint("`shapes` reads Polygon and MultiPolygon features"));
    }
    let mut shapes = Shapes { regions, crs: Crs::Plane, summary: Summary::default(), file: file.clone() };
    let bounds = shapes.bounds();
    // GeoJSON is in degrees by its standard, but numbers that cannot be degrees are taken as they are.
    let in_degrees = bounds.x.iter().all(|x| x.abs() <= 360.0) && bounds.y.iter().all(|y| y.abs() <= 90.0);
    shapes.crs = match (&request.crs, document["crs"]["properties"]["name"].as_str()) {
        (Some(crs), _) => crs.clone(),
        (None, Some(name)) => Crs::parse(name)?,
        (None, None) if in_degrees => Crs::LonLat,
        (None, None) => Crs::Plane,
    };
    shapes.summary.say(format!("{} of {file}", counted(shapes.regions.len(), "region")));
    shapes.summary.say(format!("{}, in {}", bounds.describe(shapes.crs.axis_names()), shapes.crs));
    Ok(shapes)
}

/// One row a feature, and one column for each property that any of them has.
fn properties(features: &[Value], file: &str) -> Result<Table> {
    const MOST_PROPERTIES: usize = 2000;
    let mut names = serde_json::Map::new();
    for feature in features {
        let own = feature["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned());
        names.extend(own.chain(feature.get("id").map(|_| "id".into())).map(|name| (name, Value::Null)));
    }
    let header: Vec<_> = names.keys().take(MOST_PROPERTIES).cloned().collect();
    let mut table = Table::new(file, header.clone());
    for (row, feature) in features.iter().enumerate() {
        let cell = |name: &String| match feature["properties"].get(name).or(feature.get("id").filter(|_| name == "id"))
        {
            None | Some(Value::Null) => Default::default(),
            Some(Value::String(text)) => (text.trim().into(), Mark::default()),
            Some(other) => (other.to_string(), Mark::typed(other.is_number())),
        };
        table.push_typed(row + 1, &header.iter().map(cell).collect::<Vec<_>>())?;
    }
    Ok(table)
}

fn name_column(table: &Table) -> Option<usize> {
    let first = |fits: &dyn Fn(&str) -> bool| table.header.iter().position(|heading| fits(&loose(heading)));
    first(&|name| name == "name")
        .or_else(|| first(&|name| name.contains("name")))
        .or_else(|| first(&|name| name == "label" || name == "id"))
}

/// Points and lines are passed over. `None` if a polygon is malformed.
fn collect_polygons(geometry: &Value, polygons: &mut Vec<Polygon>) -> Option<()> {
    let polygon = |rings: &Value| {
        let point = |point: &Value| Some([point[0].as_f64()?, point[1].as_f64()?]);
        let ring = |ring: &Value| {
            ring.as_array()?.iter().map(point).collect::<Option<Vec<_>>>().filter(|ring| ring.len() >= 3)
        };
        Some(Polygon { rings: rings.as_array()?.iter().map(ring).collect::<Option<_>>()? })
    };
    match geometry["type"].as_str() {
        Some("Polygon") => polygons.push(polygon(&geometry["coordinates"])?),
        Some("MultiPolygon") => {
            polygons.extend(geometry["coordinates"].as_array()?.iter().map(polygon).collect::<Option<Vec<_>>>()?)
        }
        Some("GeometryCollection") => {
            geometry["geometries"].as_array()?.iter().try_for_each(|part| collect_polygons(part, polygons))?
        }
        _ => {}
    }
    polygons.retain(|polygon| !polygon.rings.is_empty());
    Some(())
}
