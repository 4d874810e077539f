use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

/// A function given at the centres of one domain, and read on another.
fn carried(from: &Domain, to: &Domain, function: impl Fn([f64; 2]) -> f64) -> FieldData {
    let (folder, values) = (Folder::new(), from.centres.iter().map(|&centre| function(centre)).collect::<Vec<_>>());
    read_field(&Request { crs: Some(from.crs.clone()), ..folder.save("f.csv", cells_csv(from, &values)) }, to).unwrap()
}

#[test]
fn the_same_lattice_comes_through_shuffled_rounded_and_with_gaps() {
    let (folder, mut random) = (Folder::new(), Xoshiro256PlusPlus::seed_from_u64(1));
    for _ in 0..100 {
        let (size, step) = ([random.random_range(6..30), random.random_range(6..30)], random.random_range(0.02..0.9));
        let domain =
            grid(Crs::LonLat, [-95.3, -95.3 + step * size[0] as f64], [31.0, 31.0 + step * size[1] as f64], size);
        let values: Vec<_> =
            (0..domain.cell_count()).map(|_| if random.random_bool(0.3) { NA } else { random.random() }).collect();
        let present = domain.centres.iter().zip(&values).filter(|(_, value)| !value.is_nan());
        let mut rows: Vec<_> =
            present.map(|([lon, lat], value)| format!("{:.3},{lat:.3},{value}\n", lon + 360.0)).collect();
        rows.shuffle(&mut random);
        let field = read_field(&folder.save("f.csv", format!("lon,lat,v\n{}", rows.concat())), &domain).unwrap();
        assert_close(&field.values, &values, 0.0);
        assert!(!field.coarser);
    }
}

#[test]
fn a_few_cells_of_the_domain_are_not_mistaken_for_a_coarser_lattice() {
    let field =
        read_field(&Folder::new().save("f.csv", "x,y,v\n0.5,0.5,1\n7.5,0.5,2\n15.5,0.5,3"), &plane(16, 1)).unwrap();
    assert_eq!((field.values[7], field.values.iter().filter(|value| value.is_nan()).count()), (2.0, 13));
}

#[test]
fn a_finer_field_is_averaged_by_area_over_its_present_values() {
    let thirds = grid(Crs::Plane, [0.0, 2.0], [0.0, 1.0], [3, 2]);
    let field = carried(&thirds, &plane(3, 1), |[x, y]| if x > 1.5 && y > 0.5 { NA } else { (3.0 * x).round() });
    assert_close(&field.values, &[5.0 / 3.0, 4.0, NA], 1e-9);
}

#[test]
fn on_the_sphere_polar_pixels_weigh_less() {
    let [fine, coarse] = [[2, 2], [1, 1]].map(|size| grid(Crs::LonLat, [0.0, 10.0], [30.0, 90.0], size));
    let north_share = (1.0 - 60f64.to_radians().sin()) / 0.5;
    assert_close(&carried(&fine, &coarse, |[_, lat]| f64::from(lat > 60.0)).values, &[north_share], 1e-12);
}

#[test]
fn a_coarser_field_is_interpolated_and_says_so() {
    let (linear, fine) = (|[x, y]: [f64; 2]| 2.0 * x - 3.0 * y, plane(9, 6));
    let field = carried(&grid(Crs::Plane, [-3.0, 12.0], [-3.0, 9.0], [5, 4]), &fine, linear);
    assert_close(&field.values, &fine.centres.iter().copied().map(linear).collect::<Vec<_>>(), 1e-12);
    assert!(field.coarser);
}

#[test]
fn interpolation_crosses_the_seam_of_a_global_field() {
    let globe = grid(Crs::LonLat, [0.0, 360.0], [-90.0, 90.0], [36, 3]);
    let field = carried(&globe, &grid(Crs::LonLat, [-5.0, 5.0], [0.0, 1.0], [2, 1]), |[lon, _]| f64::from(lon < 180.0));
    assert_close(&field.values, &[0.25, 0.75], 1e-12);
}

#[test]
fn a_projected_field_lands_where_it_belongs() {
    let albers = Crs::parse("EPSG:5070").unwrap();
    let source = grid(albers.clone(), [6e5, 12e5], [12e5, 18e5], [60, 60]);
    for (size, tolerance) in [([3, 2], 2e-3), ([60, 40], 1e-5)] {
        let target = grid(Crs::LonLat, [-87.0, -85.0], [35.0, 37.0], size);
        let field = carried(&source, &target, |point| albers.convert(point, &Crs::LonLat).unwrap()[0]);
        assert_close(&field.values, &target.centres.iter().map(|centre| centre[0]).collect::<Vec<_>>(), tolerance);
    }
}

#[test]
fn a_line_is_averaged_along_its_length() {
    let line = |nx| Domain::grid(&GridSpec { x: [0.0, 6.0], nx, ..GridSpec::default() }).unwrap();
    assert_close(&carried(&line(6), &line(2), |[x, _]| x).values, &[1.5, 4.5], 1e-12);
}

#[test]
fn rows_off_a_lattice_are_refused() {
    let (folder, domain) = (Folder::new(), plane(5, 4));
    let table = String::from_utf8(cells_csv(&domain, &[1.0; 20])).unwrap();
    for slip in ["2.87,1.5", "2,1.5", "2.6,1.5"] {
        assert_refused(read_field(&folder.save("f.csv", table.replace("2.5,1.5", slip)), &domain), "row 9, column `x`");
    }
    assert_refused(
        read_field(&folder.save("f.csv", "x,y,v\n0.11,0.2,1\n0.12,3.1,1\n4.77,1.13,1\n2.3,1.14,1"), &domain),
        "`points`",
    );
}

#[test]
fn an_ascii_grid_runs_from_the_north() {
    let (folder, header) =
        (Folder::new(), "NCOLS 2\nNROWS 2\nXLLCENTER 0.5\nYLLCORNER 0\nCELLSIZE 1\nNODATA_value -1\n");
    let read = |body: &str| read_field(&folder.save("g.asc", gzip(format!("{header}{body}").as_bytes())), &plane(2, 2));
    assert_close(&read("1 2,5 3\n-1").unwrap().values, &[3.0, NA, 1.0, 2.5], 0.0);
    assert_noted(&read("1 2 3 -9999").unwrap().summary, "-9999");
    assert_refused(read("1 2 3"), "holds 3 values");
    assert_refused(read("1 2 x 4"), "row 2 and column 1");
}

#[test]
fn a_region_cut_in_two_by_the_files_longitudes_is_whole() {
    let domain = grid(Crs::LonLat, [-1.4, 1.4], [0.0, 1.0], [4, 1]);
    let table = "lon,lat,v\n0.35,0.5,3\n1.05,0.5,4\n358.95,0.5,1\n359.65,0.5,2";
    assert_eq!(read_field(&Folder::new().save("f.csv", table), &domain).unwrap().values, [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn values_too_large_to_average_are_refused() {
    let table = "x,y,v\n0.25,0.5,1e308\n0.75,0.5,1e308\n0.25,3.5,1e308";
    assert_refused(
        read_field(&Folder::new().save("f.csv", table), &grid(Crs::Plane, [0.0, 1.0], [-1.0, 5.0], [1, 1])),
        "too large",
    );
}

#[test]
fn a_shifted_lattice_draws_a_note() {
    let field = carried(&grid(Crs::Plane, [-0.5, 2.5], [0.0, 2.0], [3, 2]), &plane(2, 2), |[x, _]| x * x);
    assert_close(&field.values, &[0.5, 2.5, 0.5, 2.5], 1e-12);
    assert_noted(&field.summary, "shifted");
}
