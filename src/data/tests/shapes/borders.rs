use super::*;

fn graph(features: &[(&str, Vec<Ring>)], crs: Crs) -> Result<(Domain, Option<crate::Diagnostic>)> {
    adjacency_domain(&drawn(features, Some(crs))?)
}

fn pairs(domain: &Domain) -> Vec<String> {
    let ids = &domain.as_graph().unwrap().ids;
    domain.faces.iter().map(|face| format!("{}{}", ids[face.from as usize], ids[face.to as usize])).collect()
}

#[test]
fn a_stretch_of_border_joins_two_regions_and_a_corner_does_not() {
    // The corner between b and c lies on a's slanting side, but for rounding.
    let features = [
        ("a", vec![vec![[0.0, 0.0], [3.0, 0.0], [3.0, 2.0], [0.0, 1.0]]]),
        ("b", vec![vec![[0.0, 1.0], [1.0, 1.333333], [1.0, 3.0], [0.0, 3.0]]]),
        ("c", vec![vec![[1.0, 1.333333], [3.0, 2.0], [3.0, 3.0], [1.0, 3.0]]]),
        ("d", vec![rectangle([3.0, 4.0], [3.0, 4.0])]),
        ("e", vec![rectangle([2.5, 4.0], [-1.0, 0.5])]),
    ];
    let (domain, note) = graph(&features, Crs::Plane).unwrap();
    assert_eq!(pairs(&domain), ["ab", "ac", "ae", "bc"]);
    assert!(note.unwrap().message().ends_with("1 region without a neighbour: d"));
    assert_close(&domain.centres[0], &[5.0 / 3.0, 7.0 / 9.0], 1e-12);
    assert_refused(graph(&features[3..], Crs::Plane), "no two regions");
    assert_refused(
        graph(&[features[0].clone(), features[0].clone()], Crs::Plane),
        "the same `name`, `a`, as feature 1",
    );
}

#[test]
fn data_join_by_label_and_points_by_the_region_that_holds_them() {
    let hook = vec![[0.0, 0.0], [9.0, 0.0], [9.0, 1.0], [1.0, 1.0], [1.0, 9.0], [0.0, 9.0]];
    let (domain, _) =
        graph(&[("007", vec![hook]), ("b", vec![rectangle([1.0, 9.0], [1.0, 9.0])])], Crs::Plane).unwrap();
    assert_eq!(domain.locate(domain.centres[0]), Some(0));
    let folder = Folder::new();
    assert_eq!(read_field(&folder.save("f.csv", "id,v\nb,2\n7,1\n"), &domain).unwrap().values, [1.0, 2.0]);
    let points = read_points(&folder.save("p.csv", "x,y,v\n8,0.5,1\n1.2,4.5,2\n9.5,5,4\n"), &domain).unwrap();
    assert_eq!(points.density(&domain), [1.0, 2.0]);
}

#[test]
fn regions_meet_across_the_antimeridian() {
    let sector = |name, lon| (name, vec![rectangle(lon, [0.0, 10.0])]);
    let (west, east) = (sector("a", [170.0, 180.0]), sector("b", [-180.0, -170.0]));
    let (domain, _) = graph(&[west.clone(), east.clone()], Crs::LonLat).unwrap();
    assert_eq!((pairs(&domain), domain.locate([-175.0, 5.0])), (vec!["ab".into()], Some(1)));
    let round = [west, east, sector("c", [-170.0, 0.0]), sector("d", [0.0, 170.0])];
    assert_eq!(pairs(&graph(&round, Crs::LonLat).unwrap().0), ["ab", "ad", "bc", "cd"]);
}
