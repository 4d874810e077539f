use super::*;

pub(super) const LAKE: &str = r#"{"type": "FeatureCollection", "features": [
  {"properties": {"NAME": "West", "depth": 4}, "geometry": {"type": "Polygon", "coordinates":
    [[[0, 0], [3, 0], [3, 3], [0, 3], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]]}},
  {"properties": {"NAME": "Buoy"}, "geometry": {"type": "Point", "coordinates": [1, 1]}},
  {"properties": {"NAME": "East", "depth": 9}, "geometry": {"type": "MultiPolygon", "coordinates":
    [[[[3, 0], [4, 0], [4, 1], [3, 1], [3, 0]]]]}}]}"#;

fn lake(folder: &Folder) -> Request {
    Request { crs: Some(Crs::Plane), ..folder.save("lake.geojson", LAKE) }
}

#[test]
fn regions_keep_their_names_holes_and_properties() {
    let folder = Folder::new();
    let shapes = read_shapes(&lake(&folder)).unwrap();
    assert_eq!(shapes.regions.iter().map(|region| &region.name).collect::<Vec<_>>(), ["West", "East"]);
    assert_eq!(shapes.regions[0].cells(&plane(4, 3)), [0, 1, 2, 4, 6, 8, 9, 10]);
    let deep = read_shapes(&lake(&folder).choosing("depth", Choice::NumberRange(5.0, 10.0))).unwrap();
    assert_eq!(deep.mask(&plane(4, 1)).unwrap(), [false, false, false, true]);
    assert_refused(shapes.mask(&grid(Crs::Plane, [-4.0, 0.0], [0.0, 3.0], [4, 3])), "minus sign");
    assert_refused(read_shapes(&folder.save("bad.geojson", LAKE.replace("[4, 0]", "[4]"))), "feature 3");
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
