mod borders;
mod globe;
mod shapefiles;

use super::*;

pub(super) const LAKE: &str = r#"{"type": "FeatureCollection", "features": [
  {"properties": {"NAME": "West", "depth": 4}, "geometry": {"type": "Polygon", "coordinates":
    [[[0, 0], [3, 0], [3, 3], [0, 3], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]]}},
  {"properties": {"NAME": "Buoy"}, "geometry": {"type": "Point", "coordinates": [1, 1]}},
  {"properties": {"NAME": "East", "depth": 9}, "geometry": {"type": "MultiPolygon", "coordinates":
    [[[[3, 0], [4, 0], [4, 1], [3, 1], [3, 0]]]]}}]}"#;

type Ring = Vec<[f64; 2]>;

/// Anticlockwise, if the west is less than the east.
fn rectangle([west, east]: [f64; 2], [south, north]: [f64; 2]) -> Ring {
    vec![[west, south], [east, south], [east, north], [west, north], [west, south]]
}

/// A GeoJSON file of named features, each of some polygons without holes.
fn drawn(features: &[(&str, Vec<Ring>)], crs: Option<Crs>) -> Result<Shapes> {
    let feature = |(name, rings): &(&str, Vec<Ring>)| {
        let geometry = serde_json::json!({"type": "MultiPolygon", "coordinates": rings.chunks(1).collect::<Vec<_>>()});
        serde_json::json!({"properties": {"name": name}, "geometry": geometry})
    };
    let document = serde_json::json!({"features": features.iter().map(feature).collect::<Vec<_>>()});
    read_shapes(&Request { crs, ..Folder::new().save("s.geojson", document.to_string()) })
}

fn members(shapes: &Shapes, domain: &Domain) -> Vec<Vec<usize>> {
    shapes.members(domain.centres.iter().copied(), domain)
}

fn lake(folder: &Folder) -> Request {
    Request { crs: Some(Crs::Plane), ..folder.save("lake.geojson", LAKE) }
}

#[test]
fn regions_keep_their_names_holes_and_properties() {
    let folder = Folder::new();
    let shapes = read_shapes(&lake(&folder)).unwrap();
    assert_eq!(shapes.regions.iter().map(|region| &region.name).collect::<Vec<_>>(), ["West", "East"]);
    assert_eq!(members(&shapes, &plane(4, 3))[0], [0, 1, 2, 4, 6, 8, 9, 10]);
    assert_noted(&shapes.summary, "1 feature with no polygon");
    let deep = read_shapes(&lake(&folder).choosing("depth", Choice::NumberRange(5.0, 10.0))).unwrap();
    assert_eq!(deep.mask(&plane(4, 1)).unwrap(), [false, false, false, true]);
    assert_refused(shapes.mask(&grid(Crs::Plane, [-4.0, 0.0], [0.0, 3.0], [4, 3])), "minus sign");
    assert_refused(read_shapes(&folder.save("bad.geojson", LAKE.replace("[4, 0]", "[4]"))), "feature 3");
}

#[test]
fn a_repeated_key_and_a_projection_that_is_not_understood_are_refused() {
    let read = |old: &str, new: &str| read_shapes(&Folder::new().save("lake.geojson", LAKE.replacen(old, new, 1)));
    assert_refused(read(r#""depth": 4"#, r#""depth": 4, "depth": 9"#), "the key `depth` is given twice");
    let coded = r#"{"crs": {"type": "EPSG", "properties": {"code": 3857}},"#;
    assert_eq!(read("{", coded).unwrap().crs, Crs::parse("EPSG:3857").unwrap());
    assert_refused(read("{", r#"{"crs": {"type": "link", "properties": {"href": "a.prj"}},"#), "neither a name");
    assert_refused(read(r#"{"type": "Polygon","#, &format!(r#"{coded} "type": "Polygon","#)), "differ in their `crs`");
}

#[test]
fn shapes_are_converted_to_the_domains_projection() {
    let shapes = read_shapes(&Folder::new().save("lake.geojson", LAKE)).unwrap();
    let domain = grid(Crs::parse("EPSG:3857").unwrap(), [0.0, 445_278.0], [111_325.0, 222_684.0], [4, 1]);
    assert_eq!(shapes.mask(&domain).unwrap(), [true, false, true, false]);
}

#[test]
fn a_mesh_takes_fields_from_a_lattice_and_from_its_own_vertices() {
    let folder = Folder::new();
    let mesh = mesh_domain(&read_shapes(&lake(&folder)).unwrap(), 0.4).unwrap();
    let own: Vec<_> = mesh.centres.iter().map(|[x, y]| (x * y).sin()).collect();
    assert_close(&read_field(&folder.save("own.csv", cells_csv(&mesh, &own)), &mesh).unwrap().values, &own, 0.0);
    // Averaging over the median-dual cells keeps the integral.
    let fine = grid(Crs::Plane, [0.0, 4.0], [0.0, 3.0], [80, 60]);
    let values: Vec<_> = fine.centres.iter().map(|&[x, _]| f64::from(x < 1.5)).collect();
    let field = read_field(&folder.save("fine.csv", cells_csv(&fine, &values)), &mesh).unwrap();
    assert_close(&[field.values.iter().zip(&mesh.volumes).map(|(value, volume)| value * volume).sum()], &[4.0], 1e-4);
}
