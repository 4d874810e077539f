//! `simulate` and `init`.

use crate::slips::sound_model;
use crate::support::{Sandbox, assert_contains, number};

const WELL_MIXED: &str = "species c {\n decay(2)\n source(6)\n noise(variance = 4)\n}\n";

fn column(table: &str, name: &str) -> Vec<f64> {
    let index = table.lines().next().unwrap().split(',').position(|heading| heading == name).unwrap();
    table.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

#[test]
fn a_field_that_does_not_exist_yet_is_drawn_from_its_law_and_read_back() {
    let sandbox = Sandbox::new();
    let model = r#"domain grid(x = 0 .. 50, y = 0 .. 40, nx = 50, ny = 40)
        data seen = field("seen.csv", value = "level", x = "across", y = "up", transform = "log") where year = 2011, kind = "a, b"
        observe seen ~ stationary(c, offset = 1)"#;
    sandbox.write("model.ou", format!("{WELL_MIXED}{model}"));
    assert_eq!(sandbox.succeed(&["simulate", "model.ou", "--out", "seen.csv"]).stderr, "");
    let values = column(&sandbox.succeed(&["data", "model.ou", "seen"]).stdout, "value");
    // Independent cells, with mean 6 / 2 + 1 and variance 4 / (2 * 2).
    let mean = values.iter().sum::<f64>() / 2000.0;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 1999.0;
    assert!((mean - 4.0).abs() < 0.08 && (variance - 1.0).abs() < 0.11, "{mean} {variance}");
    assert_eq!(sandbox.succeed(&["simulate", "model.ou"]).stdout, sandbox.read("seen.csv"));
    assert_ne!(sandbox.succeed(&["simulate", "model.ou", "--seed", "2"]).stdout, sandbox.read("seen.csv"));
}

#[test]
fn points_keep_their_places_and_covariates() {
    let sandbox = Sandbox::new();
    let model = r#"domain grid(x = 0 .. 10, nx = 5)
        data seen = points("sites.csv", value = "level", label = "site")
        data height = points("sites.csv", value = "height")
        param tau ~ half_normal(sd = 1)
        observe seen ~ averaged(c, window = 1e12, offset = height, error_sd = tau)"#;
    sandbox
        .write("model.ou", format!("{WELL_MIXED}{model}"))
        .write("sites.csv", "site,x,height\nA,1,10\nB,1.5,20\nC,9,30\n");
    sandbox.succeed(&["simulate", "model.ou", "--at", "tau=1e-5", "--out", "sites.csv"]);
    let levels = column(&sandbox.read("sites.csv"), "level");
    assert_eq!(levels.iter().map(|level| (level * 1e3).round() / 1e3).collect::<Vec<_>>(), [13.0, 23.0, 33.0]);
    assert_eq!(sandbox.json(&["eval", "model.ou", "--at", "tau=1"])["observations"], 3);
}

#[test]
fn a_field_is_the_same_in_every_format() {
    let sandbox = sound_model();
    let likelihood = |file: &str| {
        assert_eq!(sandbox.succeed(&["simulate", "model.ou", "--at", "gamma=1", "--out", file]).stderr, "");
        number(
            &sandbox.json(&["eval", "model.ou", "--at", "gamma=1", "--data", &format!("seen={file}")])["log_likelihood"],
        )
    };
    let [table, netcdf, geotiff] = ["fake.csv", "fake.nc", "fake.tif"].map(likelihood);
    assert!((netcdf - table).abs() < 1e-9 && (geotiff - table).abs() < 1e-9, "{table} {netcdf} {geotiff}");
    assert_contains(
        &sandbox.refused(&["simulate", "model.ou", "--at", "gamma=1", "--out", "fake.xlsx"]),
        "write a `.csv`",
    );
}

#[test]
fn several_observes_get_a_file_each() {
    let sandbox = sound_model();
    let more =
        "data sites = points(\"plants.csv\", value = \"c\")\nobserve sites ~ averaged(c, window = 1, error_sd = 0.1)";
    sandbox.write("two.ou", format!("extends \"model.ou\"\n{more}"));
    assert_contains(&sandbox.refused(&["simulate", "two.ou", "--at", "gamma=1", "--out", "one.csv"]), "name a folder");
    sandbox.succeed(&["simulate", "two.ou", "--at", "gamma=1", "--out", "fake"]);
    let swapped =
        ["eval", "two.ou", "--at", "gamma=1", "--data", "seen=fake/seen.csv", "--data", "sites=fake/sites.csv"];
    let evaluation = sandbox.json(&swapped);
    assert!(evaluation["observations"] == 9 && number(&evaluation["log_likelihood"]) > -10.0, "{evaluation}");
}

#[test]
fn no_input_is_lost_to_a_simulation() {
    let sandbox = sound_model();
    let (map, plants) = (sandbox.read("map.csv"), sandbox.read("plants.csv"));
    let to = |file| ["simulate", "model.ou", "--at", "gamma=1", "--out", file];
    assert_contains(&sandbox.refused(&to("plants.csv")), "other inputs");
    assert_contains(&sandbox.refused(&to("./model.ou")), "other inputs");
    assert_contains(&sandbox.succeed(&to("map.csv")).stderr, "kept as `map.csv.1`");
    sandbox.succeed(&to("map.csv"));
    assert_ne!(sandbox.read("map.csv"), map);
    assert_eq!((sandbox.read("map.csv.1"), sandbox.read("plants.csv")), (map, plants));
}

#[test]
fn eval_names_a_missing_value_and_warns_outside_the_prior() {
    let sandbox = sound_model();
    assert_contains(&sandbox.refused(&["eval", "model.ou"]), "no value is given for `gamma`");
    assert_contains(&sandbox.refused(&["eval", "model.ou", "--at", "gama=1"]), "did you mean `gamma`?");
    assert_contains(&sandbox.refused(&["eval", "model.ou", "--at", "gamma=nan"]), "not a finite number");
    assert_contains(&sandbox.refused(&["eval", "model.ou", "--at", "gamma=-1"]), "the prior of `gamma` rules out -1");
}

#[test]
fn init_writes_a_demo_that_stands_alone_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "new/demo"]);
    for model in ["new/demo/model.ou", "new/demo/no-wind.ou"] {
        assert_eq!(sandbox.succeed(&["check", model]).stderr, "");
    }
    sandbox.write("mine/towns.csv", "my own");
    assert_contains(&sandbox.refused(&["init", "mine"]), "exists already");
    assert!(sandbox.read("mine/towns.csv") == "my own" && !sandbox.path("mine/model.ou").exists());
}
