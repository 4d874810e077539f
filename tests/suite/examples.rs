//! Fits the models in `models/`, and two sets of real data.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, assert_contains, number, repository, shared};

/// Fits with default settings. `--strict` makes a failed convergence check fail the test.
fn fit(sandbox: &Sandbox, model: &str) -> Value {
    sandbox.json(&["run", model, "--no-report", "--strict", "--seed", "1"])
}

fn assert_recovers(model: &str) {
    let script = fs::read_to_string(repository("models/simulate.sh")).unwrap();
    let line = script.lines().find(|line| line.starts_with(&format!("draw {model} "))).unwrap();
    let truths: Vec<_> =
        line.rsplit(' ').next().unwrap().split(',').map(|pair| pair.split_once('=').unwrap()).collect();
    let path = repository(&format!("models/{model}"));
    let summary = fit(&Sandbox::new(), &path);
    assert_eq!(summary["parameters"].as_object().unwrap().len(), truths.len());
    for (name, truth) in truths {
        assert_contains(&fs::read_to_string(&path).unwrap(), &format!("{name} = {truth}"));
        let [mean, sd] = ["mean", "sd"].map(|key| number(&summary["parameters"][name][key]));
        let truth: f64 = truth.parse().unwrap();
        assert!((mean - truth).abs() < 3.0 * sd, "{name} is {mean} ± {sd}, but was simulated at {truth}");
        assert!(sd < truth.abs(), "{name} is {mean} ± {sd}, so the data say little about it");
    }
}

#[test]
fn the_sulfate_model_recovers_its_values() {
    assert_recovers("sulfate.ou");
}

#[test]
fn the_demo_recovers_its_values() {
    assert_recovers("demo/model.ou");
}

#[test]
fn the_invasion_recovers_its_place_and_age() {
    assert_recovers("gallery/invasion.ou");
}

#[test]
fn the_river_recovers_its_values() {
    assert_recovers("gallery/river.ou");
}

#[test]
fn the_stations_recover_their_values() {
    assert_recovers("gallery/stations.ou");
}

#[test]
fn the_lake_recovers_its_values() {
    assert_recovers("gallery/lake.ou");
}

#[test]
fn the_regions_recover_their_values() {
    assert_recovers("gallery/regions.ou");
}

#[test]
fn the_inventory_recovers_each_factor() {
    assert_recovers("gallery/inventory.ou");
}

#[test]
fn the_leak_is_found() {
    assert_recovers("gallery/leak.ou");
}

#[test]
fn the_years_recover_their_levels() {
    assert_recovers("gallery/years.ou");
}

#[test]
fn the_sulfate_variants_drop_what_they_do_not_use() {
    for (variant, count) in [
        ("uncoupled", 4),
        ("no-wind", 4),
        ("stationary", 4),
        ("stationary-wind", 5),
        ("snapshot", 5),
        ("exact-window", 5),
    ] {
        let findings = Sandbox::new().json(&["check", &repository(&format!("models/{variant}.ou"))]);
        assert_eq!(findings["parameters"].as_array().unwrap().len(), count, "{variant}");
        assert_eq!(findings["warnings"], serde_json::json!([]));
    }
}

#[test]
#[cfg(unix)]
fn the_script_draws_the_shipped_data_again() {
    use std::process::Command;

    let sandbox = Sandbox::new();
    assert!(Command::new("cp").arg("-R").arg(repository("models")).arg(sandbox.path("")).status().unwrap().success());
    let script = sandbox.read("models/simulate.sh");
    let files: Vec<_> = script.lines().filter_map(|line| line.strip_prefix("draw ")?.split(' ').nth(1)).collect();
    for file in &files {
        // Leave only the places.
        let table = sandbox.read(&format!("models/{file}"));
        let places = table.lines().map(|line| format!("{}\n", line.rsplit_once(',').unwrap().0));
        sandbox.write(&format!("models/{file}"), places.collect::<String>());
    }
    let mut shell = Command::new("sh");
    let output =
        shell.arg(sandbox.path("models/simulate.sh")).env("OUMODEL", env!("CARGO_BIN_EXE_oumodel")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(files.len(), 10);
    let values = |table: String| -> Vec<f64> {
        table.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap()).collect()
    };
    for file in files {
        let shipped = values(fs::read_to_string(repository(&format!("models/{file}"))).unwrap());
        let drawn = values(sandbox.read(&format!("models/{file}")));
        let agree = shipped.iter().zip(&drawn).all(|(shipped, drawn)| (shipped - drawn).abs() < 1e-6);
        assert!(agree && shipped.len() == drawn.len(), "{file} is out of date: run models/simulate.sh");
    }
}

fn fit_real_data(model: &str) -> Value {
    let sandbox = Sandbox::new();
    sandbox.write("model.ou", model.replace("SHARED", &shared("other")));
    let summary = fit(&sandbox, "model.ou");
    for (name, parameter) in summary["parameters"].as_object().unwrap() {
        assert!(number(&parameter["r_hat"]) < 1.01 && number(&parameter["ess_bulk"]) > 400.0, "{name}: {parameter}");
    }
    summary
}

#[test]
#[ignore = "reads ../shared/other"]
fn zinc_on_the_meuse_flood_plain_falls_away_from_the_river() {
    let summary = fit_real_data(
        r#"domain grid(x = 178440 .. 181560, y = 329600 .. 333760, nx = 78, ny = 104, crs = "EPSG:28992", mask = plain)
        data plain = field("SHARED/meuse-grid.csv", value = "soil")
        data zinc = points("SHARED/meuse.csv", value = "zinc", transform = "log")
        data distance = points("SHARED/meuse.csv", value = "dist")
        param reach ~ log_normal(meanlog = 5, sdlog = 1)
        param spread ~ half_normal(sd = 1)
        param tau ~ half_normal(sd = 1)
        param level ~ normal(mean = 6, sd = 3)
        param slope ~ normal(mean = 0, sd = 5)
        species rest {
            diffusion(reach^2)
            decay(1)
            noise(variance = 4 * pi * reach^2 * spread^2 * 100)
        }
        observe zinc ~ averaged(rest, window = 100, offset = level + slope * sqrt(distance), error_sd = tau)"#,
    );
    assert_eq!(summary["observations"], 155);
    assert!(number(&summary["parameters"]["slope"]["q97.5"]) < -1.0, "{summary}");
}

#[test]
#[ignore = "reads ../shared/other"]
fn leukaemia_in_the_new_york_tracts_rises_with_age() {
    let summary = fit_real_data(
        r#"domain graph("SHARED/ny-tracts.gal", nodes = "SHARED/ny-tracts.csv")
        data cases = field("SHARED/ny-tracts.csv", value = "Z")
        data exposure = field("SHARED/ny-tracts.csv", value = "PEXPOSURE")
        data elderly = field("SHARED/ny-tracts.csv", value = "PCTAGE65P")
        data owners = field("SHARED/ny-tracts.csv", value = "PCTOWNHOME")
        param spillover ~ half_normal(sd = 1)
        param sigma ~ half_normal(sd = 3)
        param level ~ normal(mean = 0, sd = 5)
        param by_exposure ~ normal(mean = 0, sd = 5)
        param by_age ~ normal(mean = 0, sd = 10)
        param by_owning ~ normal(mean = 0, sd = 5)
        species rest {
            diffusion(spillover)
            decay(1)
            noise(sd = sigma)
        }
        observe cases ~ stationary(rest, offset = level + by_exposure * exposure + by_age * elderly + by_owning * owners)"#,
    );
    assert_eq!(summary["observations"], 281);
    assert!(number(&summary["parameters"]["by_age"]["q2.5"]) > 0.0, "{summary}");
}
