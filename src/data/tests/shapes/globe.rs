use super::*;

fn world(west: f64) -> Domain {
    grid(Crs::LonLat, [west, west + 360.0], [-90.0, 90.0], [36, 18])
}

/// The mask must be the cells whose longitude, from -180, and latitude pass `is_inside`.
#[track_caller]
fn assert_masks(ring: Ring, domain: &Domain, is_inside: impl Fn(f64, f64) -> bool) -> Shapes {
    let shapes = drawn(&[("a", vec![ring])], None).unwrap();
    let places = domain.centres.iter().map(|&centre| domain.crs.convert(centre, &Crs::LonLat).unwrap());
    let expected: Vec<_> = places.map(|[lon, lat]| is_inside((lon + 180.0).rem_euclid(360.0) - 180.0, lat)).collect();
    assert_eq!(shapes.mask(domain).unwrap(), expected);
    shapes
}

#[test]
fn a_long_side_follows_its_parallel_in_any_projection() {
    let albers = grid(Crs::parse("EPSG:5070").unwrap(), [-2.4e6, 2.2e6], [6e5, 3.2e6], [46, 26]);
    let is_inside = |lon, lat| (-120.0..-75.0).contains(&lon) && (30.0..49.0).contains(&lat);
    let shapes = assert_masks(rectangle([-120.0, -75.0], [30.0, 49.0]), &albers, is_inside);
    let middle = Crs::LonLat.convert([-97.5, 30.0], &albers.crs).unwrap();
    assert!(shapes.outlines(&albers)[0].iter().any(|[x, y]| (x - middle[0]).hypot(y - middle[1]) < 1e4));
    let arctic = grid(Crs::parse("EPSG:3413").unwrap(), [-3e6, 3e6], [-3e6, 3e6], [12, 12]);
    assert_masks(rectangle([-180.0, 180.0], [70.0, 90.0]), &arctic, |_, lat| lat > 70.0);
}

#[test]
fn the_seam_of_the_domain_cuts_nothing_off() {
    for domain in [0.0, -180.0, 20.0].map(world) {
        let is_inside = |lon, lat| (-17.0..40.0).contains(&lon) && (0.0..30.0).contains(&lat);
        assert_masks(rectangle([-17.0, 40.0], [0.0, 30.0]), &domain, is_inside);
        let band = assert_masks(rectangle([-180.0, 180.0], [-20.0, 20.0]), &domain, |_, lat| lat.abs() < 20.0);
        assert!(band.summary.notes.is_empty());
    }
}

#[test]
fn a_ring_over_the_antimeridian_goes_the_way_it_shows_and_says_so() {
    let reversed = |ring: Ring| ring.into_iter().rev().collect::<Ring>();
    let coast = [160.0, 170.0, 179.0, -179.0, -170.0, -160.0].map(|lon| [lon, -20.0]);
    let coast = [coast.to_vec(), reversed(coast.map(|[lon, _]| [lon, 20.0]).to_vec())].concat();
    let doubled = [160.0, 180.0, -180.0, -160.0].map(|lon| [lon, -20.0]);
    let doubled = [doubled.to_vec(), reversed(doubled.map(|[lon, _]| [lon, 20.0]).to_vec())].concat();
    for ring in [rectangle([160.0, -160.0], [-20.0, 20.0]), reversed(coast), doubled] {
        let shapes = assert_masks(ring, &world(0.0), |lon, lat| lon.abs() > 160.0 && lat.abs() < 20.0);
        assert_noted(&shapes.summary, "the short way");
    }
    for (ring, east) in [
        (rectangle([-160.0, 160.0], [-20.0, 20.0]), 160.0),
        (reversed(rectangle([-179.9, 179.9], [-20.0, 20.0])), 180.0),
    ] {
        let shapes = assert_masks(ring, &world(0.0), |lon, lat| lon.abs() < east && lat.abs() < 20.0);
        assert_noted(&shapes.summary, "the long way");
    }
    assert_masks((0..12).map(|step| [f64::from(step) * 30.0 - 170.0, -60.0]).collect(), &world(0.0), |_, lat| {
        lat < -60.0
    });
}

#[test]
fn a_mesh_has_no_wall_where_the_longitudes_end() {
    let mesh = |west, east| {
        mesh_domain(&drawn(&[("a", vec![rectangle(west, [0.0, 5.0]), rectangle(east, [0.0, 5.0])])], None)?, 200.0)
    };
    let shore = |domain: &Domain| domain.rim.iter().map(|face| face.normal[0].hypot(face.normal[1])).sum::<f64>();
    let whole = shore(&mesh([10.0, 15.0], [15.0, 20.0]).unwrap());
    for (west, east) in [([175.0, 180.0], [-179.99999999999997, -175.0]), ([355.0, 360.0], [0.0, 5.0])] {
        let domain = mesh(west, east).unwrap();
        assert_close(&[shore(&domain) / whole], &[1.0], 1e-4);
        assert!(domain.locate([west[0] + 1.0, 1.0]).is_some() && domain.locate([east[1] - 1.0, 1.0]).is_some());
    }
    assert_refused(mesh([-180.0, 0.0], [0.0, 180.0]), "right round the globe");
}
