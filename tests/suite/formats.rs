//! Real files, and files made by the libraries that people use.

mod differential;
mod faults;

use std::fs;

use crate::support::{Sandbox, assert_contains, python, repository, shared};

/// The rows of numbers below a header. `NA` is NaN.
fn rows(table: &str) -> Vec<Vec<f64>> {
    let number = |cell: &str| if cell == "NA" { f64::NAN } else { cell.parse().unwrap() };
    table.lines().skip(1).map(|line| line.split(',').map(number).collect()).collect()
}

fn data(sandbox: &Sandbox, model: &str, name: &str) -> Vec<Vec<f64>> {
    rows(&sandbox.succeed(&["data", model, name]).stdout)
}

/// The same cells missing, and the others within a share of the expected range.
#[track_caller]
fn assert_agree(found: &[Vec<f64>], expected: &[Vec<f64>], share: f64, case: &str) {
    let values = || expected.iter().map(|row| row[2]);
    let tolerance = share * (values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min));
    assert_eq!(found.len(), expected.len(), "{case}");
    for (found, expected) in found.iter().zip(expected) {
        let same_place = (found[0] - expected[0]).hypot(found[1] - expected[1]) < 1e-6;
        let same_value = (found[2] - expected[2]).abs() <= tolerance || (found[2].is_nan() && expected[2].is_nan());
        assert!(same_place && same_value, "{case}: {found:?} is not {expected:?}");
    }
}

#[test]
#[ignore = "reads ../shared"]
fn real_rasters_give_their_expected_values() {
    let names = fs::read_dir(shared("files")).unwrap().map(|entry| entry.unwrap().path().display().to_string());
    let cases: Vec<_> = names.filter_map(|name| name.strip_suffix(".ou").map(String::from)).collect();
    assert!(cases.len() >= 10);
    for case in cases {
        let expected = rows(&fs::read_to_string(format!("{case}.expected.csv")).unwrap());
        let share = if case.ends_with("lambert-terrain") || case.ends_with("albers-tiles") { 0.05 } else { 0.001 };
        assert_agree(&data(&Sandbox::new(), &format!("{case}.ou"), "it"), &expected, share, &case);
    }
}

#[test]
#[ignore = "reads ../shared"]
fn the_other_real_rasters_open() {
    let sandbox = Sandbox::new();
    let cases = [
        ("Beck_KG_V1_future_0p5.tif", "lon = 0 .. 20, lat = 40 .. 50", 30.0),
        ("lc.tif", "lon = -67.5 .. -65.5, lat = 17.7 .. 18.7", 95.0),
        ("c201923412.out1_4.nc", "lon = -83 .. -82.4, lat = 42.2 .. 42.7", 2.0),
    ];
    for (file, extent, most) in cases {
        let path = shared(&format!("files/raw/{file}"));
        sandbox.write("m.ou", format!("domain grid({extent}, nx = 20, ny = 10)\ndata it = field({path:?})"));
        let values: Vec<_> =
            data(&sandbox, "m.ou", "it").iter().map(|row| row[2]).filter(|value| *value > 0.0).collect();
        assert!(values.len() > 40 && values.iter().all(|&value| value <= most), "{file}: {values:?}");
    }
}

#[test]
#[ignore = "reads ../shared"]
fn winds_straight_from_the_reanalysis_give_the_same_likelihood() {
    let (sandbox, reference) = (Sandbox::new(), shared("sulfate-2011/sulfate.ou"));
    let declare = |part: &str| {
        let path = shared(&format!("files/raw/{part}wnd.10m.mon.ltm.1991-2020.nc"));
        format!("data {part} = field({path:?}, value = \"{part}wnd\") where time = \"all\"\n")
    };
    sandbox.write("raw.ou", format!("extends {reference:?}\n{}{}", declare("u"), declare("v")));
    for part in ["u", "v"] {
        assert_agree(&data(&sandbox, "raw.ou", part), &data(&sandbox, &reference, part), 1e-4, part);
    }
    let at = "gamma=1500,alpha=2.5,eta=0.43,beta=4.1,sigma2=25000";
    let likelihood = |model: &str| sandbox.json(&["eval", model, "--at", at])["log_likelihood"].as_f64().unwrap();
    assert!((likelihood("raw.ou") - likelihood(&reference)).abs() < 1e-3);
}

#[test]
#[ignore = "needs Python with xarray, netCDF4, rasterio and pyproj"]
fn one_field_reads_alike_from_every_raster_form() {
    let sandbox = Sandbox::new();
    let declarations = python(&sandbox, &[&repository("tests/formats/make_rasters.py")]);
    assert!(declarations.lines().count() > 50);
    for declaration in declarations.lines() {
        let domain = "domain grid(lon = -91 .. -89, lat = 39.2 .. 40.8, nx = 80, ny = 80)";
        let found = data(sandbox.write("m.ou", format!("{domain}\ndata it = {declaration}")), "m.ou", "it");
        // Beside missing pixels, interpolation leans to one side by up to half a pixel.
        let (tolerance, missing) = match declaration {
            _ if declaration.contains("bands") => (0.03, 880),
            _ if declaration.contains("sparse") => (0.06, 3200),
            _ => (1e-4, 0),
        };
        assert_eq!(found.iter().filter(|row| row[2].is_nan()).count(), missing, "{declaration}");
        let worst = found.iter().map(|row| (row[2] - row[0] - 2.0 * row[1]).abs()).fold(0.0, f64::max);
        assert!(worst < tolerance, "{declaration} is off by {worst}");
    }
}

#[test]
#[ignore = "needs Python with netCDF4, rasterio and pyproj"]
fn look_alikes_of_the_papers_rasters_are_read_in_little_memory() {
    const PEAK_BYTES: &str = "import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))";
    let (sandbox, reference) = (Sandbox::new(), repository("models/sulfate.ou"));
    python(&sandbox, &[&repository("tests/formats/make_look_alikes.py"), &repository("models/data"), "2011"]);
    let model = fs::read_to_string(repository("models/sulfate-2011.ou")).unwrap();
    sandbox.write("m.ou", model.replace("\"sulfate.ou\"", &format!("{reference:?}")));
    let sulfate = data(&sandbox, &reference, "sulfate");
    let wind = |part: fn(&[f64]) -> f64| sulfate.iter().map(|row| vec![row[0], row[1], part(row)]).collect();
    let (u, v) = (wind(|row| (row[0] + 90.0) / 10.0), wind(|row| (row[1] - 36.0) / 5.0));
    for (name, expected) in [("sulfate", &sulfate), ("u", &u), ("v", &v)] {
        assert_agree(&data(&sandbox, "m.ou", name), expected, 1e-4, name);
    }
    let shown = python(&sandbox, &["-c", PEAK_BYTES, env!("CARGO_BIN_EXE_oumodel"), "run", "m.ou"]);
    assert_contains(&shown, "DIC");
    let peak: f64 = shown.lines().last().unwrap().parse().unwrap();
    assert!(peak < 500e6, "{peak} bytes");
}

#[test]
fn a_sidecar_is_data_of_a_run_unless_the_run_lists_none() {
    let (sandbox, again) = (Sandbox::new(), ["simulate", "runs/model"]);
    let fit = || sandbox.succeed(&["run", "model.ou", "--method", "map"]);
    let scale = |scale: &str| {
        let band = format!(r#"<PAMRasterBand band="1"><Scale>{scale}</Scale></PAMRasterBand>"#);
        sandbox.write("map.asc.aux.xml", format!("<PAMDataset>{band}</PAMDataset>"));
    };
    sandbox.write("map.asc", "ncols 2 nrows 1 xllcorner 0 yllcorner 0 cellsize 1 3 4").write(
        "model.ou",
        "domain grid(x = 0 .. 2, y = 0 .. 1, nx = 2, ny = 1)
         data map = field('map.asc')
         param s ~ half_normal(sd = 5)
         species c { decay(1)\n noise(sd = s) }
         observe map ~ stationary(c)",
    );
    fit();
    scale("2");
    assert_contains(&sandbox.refused(&again), "`map .aux.xml` are new since the run");
    sandbox.write("runs/model/run.yaml", sandbox.read("runs/model/run.yaml").replace("lists_sidecars: true\n", ""));
    sandbox.succeed(&again);
    fit();
    scale("3");
    assert_contains(&sandbox.refused(&again), "`map .aux.xml` have changed");
}

#[test]
fn ground_lengths_on_a_stretched_map_give_the_likelihood_of_the_true_rectangle() {
    let sandbox = Sandbox::new();
    let evaluate = |side: f64, south: f64, options: &str| {
        let rows = [(0.5, 0.5, 1), (1.5, 0.5, 3), (0.5, 1.5, -2), (1.5, 1.5, 0)];
        let rows = rows.map(|(x, y, value)| format!("{},{},{value}\n", x * side, south + y * side));
        let ranges = format!("x = 0 .. {}, y = {south} .. {}", 2.0 * side, south + 2.0 * side);
        sandbox.write("map.csv", format!("x,y,v\n{}", rows.concat())).write(
            "m.ou",
            format!(
                "domain grid({ranges}, nx = 2, ny = 2{options})
                 data map = field('map.csv')
                 param k ~ half_normal(sd = 5)
                 species c {{ diffusion(k)\n decay(1)\n noise(sd = 3) }}
                 observe map ~ stationary(c)"
            ),
        );
        let outcome = sandbox.succeed(&["eval", "m.ou", "--at", "k=1", "--json"]);
        let result: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
        (result["log_likelihood"].as_f64().unwrap(), outcome.stderr)
    };
    // At 60 degrees north, this map's scale is 2.
    let (mercator, south) = (", crs = '+proj=merc +ellps=WGS84 +k_0=1.00252'", 8_383_773.0);
    let (expected, _) = evaluate(1.0, 0.0, "");
    let (on_map, warning) = evaluate(2.0, south, mercator);
    let (on_ground, silence) = evaluate(2.0, south, &format!("{mercator}, units = 'ground'"));
    assert!((on_ground - expected).abs() < 1e-3 && (on_map - expected).abs() > 1.0, "{expected} {on_ground} {on_map}");
    assert_contains(&warning, "its scale is 2.00");
    assert_eq!(silence, "");
}
