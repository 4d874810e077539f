use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::domain::sphere::EARTH_RADIUS;
use crate::domain::{Crs, Domain, Polygon};

fn square([x, y]: [f64; 2], side: f64) -> Vec<[f64; 2]> {
    vec![[x, y], [x + side, y], [x + side, y + side], [x, y + side]]
}

/// What makes the scheme consistent: closed cells, and no diffusion of a linear field away from the rim.
fn assert_sound(domain: &Domain, max_edge: f64) {
    let mut balance = vec![[0.0; 4]; domain.cell_count()];
    for face in &domain.faces {
        let along = difference(domain.centres[face.from as usize], domain.centres[face.to as usize]);
        assert!(along[0].hypot(along[1]) <= max_edge);
        let flux = [face.normal[0], face.normal[1], face.conductance * along[0], face.conductance * along[1]];
        for (part, flux) in flux.into_iter().enumerate() {
            balance[face.from as usize][part] += flux;
            balance[face.to as usize][part] -= flux;
        }
    }
    for face in &domain.rim {
        (0..4).for_each(|part| balance[face.cell as usize][part] += face.normal[part % 2]);
    }
    // A weight cut off at zero would break the last two.
    assert!(balance.iter().flatten().all(|part| part.abs() < 1e-6 * max_edge));
    for cell in 0..domain.cell_count() {
        assert!((Polygon::signed_area(&domain.outline(cell)) / domain.volumes[cell] - 1.0).abs() < 1e-6);
        assert_eq!(domain.locate(domain.centres[cell]), Some(cell));
    }
}

#[test]
fn an_island_is_left_out() {
    let lake = Polygon { rings: vec![square([0.0, 0.0], 10.0), square([4.0, 4.0], 2.0)] };
    let domain = Domain::mesh(&[lake], &Crs::Plane, 0.7).unwrap();
    assert_sound(&domain, 0.7);
    assert!((domain.volumes.iter().sum::<f64>() - 96.0).abs() < 1e-9);
    assert_eq!((domain.locate([5.0, 5.0]), domain.locate([-0.1, 5.0])), (None, None));
    assert!(domain.cell_count() < 500, "{} vertices", domain.cell_count());
}

#[test]
fn polygons_that_touch_or_overlap_are_merged() {
    let polygons = [[0.0, 0.0], [2.0, 0.0], [3.0, 1.0]].map(|corner| Polygon { rings: vec![square(corner, 2.0)] });
    let domain = Domain::mesh(&polygons, &Crs::Plane, 0.5).unwrap();
    assert_sound(&domain, 0.5);
    assert!((domain.volumes.iter().sum::<f64>() - 11.0).abs() < 1e-9);
    let shore: f64 = domain.rim.iter().map(|face| face.normal[0].hypot(face.normal[1])).sum();
    assert!((shore - 16.0).abs() < 1e-9);
}

#[test]
fn jagged_and_tangled_outlines_are_meshed() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for case in 0..60 {
        let corners = random.random_range(3..40);
        let tangle = if case % 3 == 0 { 3.0 } else { 0.9 };
        let ring = (0..corners).map(|corner| {
            let angle = (corner as f64 + random.random_range(0.0..tangle)) / corners as f64 * std::f64::consts::TAU;
            let radius = random.random_range(0.2..5.0);
            [radius * angle.cos(), radius * angle.sin()]
        });
        assert_sound(&Domain::mesh(&[Polygon { rings: vec![ring.collect()] }], &Crs::Plane, 0.8).unwrap(), 0.8);
    }
}

#[test]
fn on_the_sphere_lengths_are_kilometres() {
    let domain = Domain::mesh(&[Polygon { rings: vec![square([10.0, 55.0], 5.0)] }], &Crs::LonLat, 30.0).unwrap();
    let exact = EARTH_RADIUS.powi(2) * 5f64.to_radians() * (60f64.to_radians().sin() - 55f64.to_radians().sin());
    assert!((domain.volumes.iter().sum::<f64>() / exact - 1.0).abs() < 1e-4);
    assert!((250..700).contains(&domain.cell_count()), "{} vertices", domain.cell_count());
}

#[test]
fn a_mesh_too_fine_is_refused_at_once() {
    let refusal = Domain::mesh(&[Polygon { rings: vec![square([0.0, 0.0], 1.0)] }], &Crs::Plane, 1e-9).unwrap_err();
    assert!(refusal.message().contains("the limit is"));
}
