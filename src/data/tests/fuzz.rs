//! Damaged files must be read or refused, never panic or hang.
//! `OUMODEL_FUZZ_SECONDS=600 cargo test --lib data::tests::fuzz` goes on for that long.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::graphs::graph_domain;
use super::*;

const ROUNDS: u64 = 600;
const WORDS: [&str; 24] = [
    ",",
    ";",
    "\t",
    "\n",
    "\"",
    " ",
    "-",
    ".",
    "#",
    "0",
    "NA",
    "x",
    "id",
    "é",
    "\u{feff}",
    "[",
    "]",
    "1e308",
    "-1e308",
    "1e-320",
    "99999999999999999999",
    "4294967296",
    "1e9",
    ".0000000001",
];
const ASCII_GRID: &str = "ncols 3\nnrows 2\nxllcorner -2\nyllcorner 0\ncellsize 1.5\nnodata_value -9\n1 2 3\n4 -9 6\n";
const PROJECTION: &str = r#"PROJCS["a",GEOGCS["b",DATUM["c",SPHEROID["d",6378137,298.25]]],PROJECTION["Albers"],
    PARAMETER["standard_parallel_1",29.5],PARAMETER["central_meridian",1],PARAMETER["false_easting",0],UNIT["km",1000]]"#;

fn mutate(bytes: &mut Vec<u8>, random: &mut Xoshiro256PlusPlus) {
    let start = random.random_range(0..=bytes.len());
    let stretch = start..bytes.len().min(start + random.random_range(0..12));
    let word = WORDS.choose(random).unwrap().bytes();
    match random.random_range(0..8) {
        0 => drop(bytes.drain(stretch)),
        1 => drop(bytes.splice(start..start, bytes[stretch].to_vec())),
        2 => drop(bytes.splice(start..start, word)),
        3 => drop(bytes.splice(stretch, word)),
        4 => bytes[stretch].iter_mut().take(4).for_each(|byte| *byte = *[0, 0x7f, 0xff].choose(random).unwrap()),
        5 => bytes[stretch].iter_mut().take(1).for_each(|byte| *byte = random.random()),
        _ => bytes[stretch]
            .iter_mut()
            .filter(|byte| byte.is_ascii_digit())
            .for_each(|byte| *byte = random.random_range(b'0'..=b'9')),
    }
}

fn domains() -> Vec<Domain> {
    let folder = Folder::new();
    vec![
        plane(4, 3),
        grid(Crs::LonLat, [-2.0, 2.0], [0.0, 2.0], [2, 1]),
        grid(Crs::LonLat, [-100.0, -96.0], [30.0, 33.0], [4, 3]),
        grid(Crs::parse("EPSG:3857").unwrap(), [-2e5, 2e5], [0.0, 2e5], [5, 4]),
        Domain::grid(&GridSpec { x: [0.0, 4.0], nx: 4, ..GridSpec::default() }).unwrap(),
        mesh_domain(&read_shapes(&folder.save("lake", shapes::LAKE)).unwrap(), 150.0).unwrap(),
        graph_domain(&folder.save("edges", graphs::EDGES).path, Some(&folder.save("nodes", graphs::NODES).path))
            .unwrap(),
    ]
}

/// Sound files by their names, in groups that are drawn equally often.
fn samples(domains: &[Domain]) -> Vec<Vec<(&'static str, Vec<u8>)>> {
    let values: Vec<_> = (0..1000).map(f64::from).collect();
    let layers = [Layer { name: "u", units: Some("m"), values: &values }];
    let rasters =
        domains[..5].iter().flat_map(|domain| [netcdf_bytes(domain, &layers), geotiff_bytes(domain, &layers)]);
    let texts = [
        ("lake.geojson", shapes::LAKE),
        ("edges.csv", graphs::EDGES),
        ("nodes.csv", graphs::NODES),
        ("edges.gal", graphs::NEIGHBOURS),
    ];
    vec![
        tables::forms().into_iter().map(|(_, bytes)| ("data", bytes)).collect(),
        domains.iter().map(|domain| ("data", cells_csv(domain, &values))).collect(),
        rasters.map(|bytes| ("data", bytes.unwrap())).collect(),
        vec![("data", netcdf::monthly()), ("data", netcdf::turned()), ("data", ASCII_GRID.into())],
        vec![
            ("grid.prj", PROJECTION.into()),
            ("grid.prj", projections::PARIS.into()),
            ("grid.prj", projections::ARCINFO.into()),
            ("grid.asc.aux.xml", geotiff::AUXILIARY.into()),
        ],
        texts.map(|(name, text)| (name, text.into())).to_vec(),
    ]
}

/// Says whether the file was accepted.
fn read(name: &str, mut request: Request, folder: &Folder, domain: &Domain, variant: u64) -> bool {
    request.log = variant.is_multiple_of(7);
    if variant.is_multiple_of(5) {
        request = request.choosing("time", text("2011")).choosing("level", text("all"));
    }
    let is_sound = |field: FieldData| {
        assert!(field.values.len() == domain.cell_count() && !field.values.iter().any(|value| value.is_infinite()));
        true
    };
    match name {
        "lake.geojson" => read_shapes(&request).is_ok_and(|shapes| {
            let size = shapes.regions.iter().flat_map(|region| &region.polygons).map(|polygon| polygon.bounds().size());
            let max_edge = size.flatten().fold(0.0, f64::max) * if shapes.crs.is_lon_lat() { 30.0 } else { 0.3 };
            shapes.mask(domain).is_ok() | (domain.as_graph().is_some() && mesh_domain(&shapes, max_edge).is_ok())
        }),
        "nodes.csv" => graph_domain(&folder.save("sound.csv", graphs::EDGES).path, Some(&request.path)).is_ok(),
        "edges.csv" | "edges.gal" => graph_domain(&request.path, None).is_ok(),
        "grid.prj" | "grid.asc.aux.xml" => read_field(&folder.save("grid.asc", ASCII_GRID), domain).is_ok_and(is_sound),
        _ => read_points(&request, domain).is_ok() | read_field(&request, domain).is_ok_and(is_sound),
    }
}

#[test]
fn damaged_files_are_read_or_refused() {
    let seconds = std::env::var("OUMODEL_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let (end, folder, domains) = (Instant::now() + Duration::from_secs(seconds), Folder::new(), domains());
    let (samples, mut accepted, mut rounds) = (samples(&domains), 0, 0);
    while rounds < ROUNDS || Instant::now() < end {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(rounds);
        let (name, mut bytes) = samples.choose(&mut random).unwrap().choose(&mut random).unwrap().clone();
        (0..random.random_range(1..5)).for_each(|_| mutate(&mut bytes, &mut random));
        let request = folder.save(name, &bytes);
        let read_on = |domain: &&Domain| read(name, request.clone(), &folder, domain, rounds);
        let outcome = catch_unwind(AssertUnwindSafe(|| domains.iter().filter(read_on).count() > 0));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("round {rounds}, {name}: {}", bytes.escape_ascii())));
        // A damaged sidecar would spoil the later rounds.
        std::fs::remove_file(request.path).unwrap();
        rounds += 1;
    }
    println!("{accepted} of {rounds} files accepted");
    assert!(accepted > rounds / 10, "too few files get past the first checks");
}
