//! The fast likelihood on models of several kinds: it must give the posterior that the exact one gives.

use serde_json::Value;

use crate::support::{Sandbox, number};

const BASE: &str = r#"domain grid(x = 0 .. 24, y = 0 .. 16, nx = 24, ny = 16)
data plants = points("plants.csv")
data seen = field("seen.csv")
param mixing ~ log_normal(meanlog = 1, sdlog = 1)
param speed ~ normal(mean = 0, sd = 3)
param turning ~ log_normal(meanlog = -1, sdlog = 1)
param share ~ half_normal(sd = 3)
param sigma ~ half_normal(sd = 1)
species gas {
    diffusion(mixing)
    advection(vector(speed, 0))
    source(share * plants)
}
species haze {
    diffusion(mixing)
    advection(vector(speed, 0))
    decay(2)
    noise(sd = sigma)
}
couple gas -> haze (rate = turning)
observe seen ~ averaged(haze, window = 50)
"#;

const TRUTH: &str = "mixing=3,turning=0.4,share=1,sigma=0.5";

/// Simulates the base model with these changes, at the truth and any `more` values.
fn simulated(changes: &str, more: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("base.ou", BASE).write("model.ou", format!("extends \"base.ou\"\n{changes}\n"));
    sandbox.write("plants.csv", "x,y,value\n4.2,4.7,90\n11.5,12.1,60\n17.3,6.6,120\n");
    let stations =
        (0..60).map(|index| format!("{},{},0\n", 0.3 + f64::from(index * 7 % 24), 0.3 + f64::from(index * 5 % 16)));
    sandbox.write("stations.csv", format!("x,y,value\n{}", stations.collect::<String>()));
    let out = if changes.contains("stations.csv") { "stations.csv" } else { "seen.csv" };
    sandbox.succeed(&["simulate", "model.ou", "--at", &format!("{TRUTH}{more}"), "--out", out]);
    sandbox
}

/// Fits, and checks the run's own record of its accuracy against `eval` at further draws.
fn fit(sandbox: &Sandbox) -> Value {
    let summary = sandbox.json(&["run", "model.ou", "--no-report", "--strict"]);
    let record = &summary["fast_likelihood"];
    assert!(number(&record["checked_draws"]) >= 10.0 && number(&record["largest_error"]) <= 0.01, "{record}");
    let draws = sandbox.read("runs/model/draws.csv");
    let rows: Vec<Vec<&str>> = draws.lines().map(|line| line.split(',').skip(2).collect()).collect();
    for row in rows[1..].iter().step_by(rows.len() / 8) {
        let (recorded, values) = row.split_last().unwrap();
        let at: Vec<_> = rows[0].iter().zip(values).map(|(name, value)| format!("{name}={value}")).collect();
        let exact = number(&sandbox.json(&["eval", "model.ou", "--at", &at.join(",")])["log_likelihood"]);
        assert!((exact - recorded.parse::<f64>().unwrap()).abs() <= 0.01, "{exact} against {row:?}");
    }
    summary
}

#[test]
fn it_gives_the_exact_posterior() {
    let sandbox = simulated("", ",speed=1");
    let fast = fit(&sandbox);
    assert!(number(&fast["fast_likelihood"]["basis_vectors"]) > 0.0);
    let exact = sandbox.json(&["run", "model.ou", "--no-report", "--exact"]);
    assert!(exact["fast_likelihood"].is_null());
    for (name, fast) in fast["parameters"].as_object().unwrap() {
        let exact = &exact["parameters"][name];
        let error = number(&fast["mcse"]).hypot(number(&exact["mcse"]));
        assert!((number(&fast["mean"]) - number(&exact["mean"])).abs() < 4.0 * error, "{fast} against {exact}");
    }
}

#[test]
fn it_serves_stations_with_measurement_error() {
    let changes = "data seen = points(\"stations.csv\")\nlet speed = 1\nparam tau ~ half_normal(sd = 0.1)
        observe seen ~ averaged(haze, window = 50, error_sd = tau)";
    fit(&simulated(changes, ",tau=0.02"));
}

#[test]
fn it_serves_a_plume_without_noise() {
    let changes = "remove haze\nspecies gas {\ndiffusion(mixing)\nadvection(vector(speed, 0))\ndecay(0.5)\nsource(share * plants)\n}
        observe seen ~ stationary(gas, error_sd = sigma / 10)";
    assert_eq!(number(&fit(&simulated(changes, ",speed=1"))["fast_likelihood"]["interpolation_nodes"]), 1.0);
}

#[test]
fn it_serves_a_rate_that_is_not_linear_in_its_parameter() {
    let changes =
        "param slope ~ normal(mean = 0, sd = 1)\ncouple gas -> haze (rate = turning * exp(slope * (y - 8) / 8))";
    assert_eq!(number(&fit(&simulated(changes, ",speed=1,slope=0.3"))["fast_likelihood"]["basis_vectors"]), 0.0);
}

#[test]
fn it_serves_a_wind_of_unknown_direction() {
    let summary = fit(&simulated("", ",speed=0"));
    let speed = &summary["parameters"]["speed"];
    assert!(number(&speed["q2.5"]) < 0.0 && number(&speed["q97.5"]) > 0.0, "{speed}");
}

#[test]
fn it_serves_rates_that_only_their_priors_keep_from_scaling_together() {
    let haze = "species haze {\ndiffusion(mixing)\nadvection(vector(speed, 0))\ndecay(loss)\nnoise(sd = sigma)\n}";
    let changes = format!("param loss ~ log_normal(meanlog = 0, sdlog = 3)\n{haze}");
    let summary = fit(&simulated(&changes, ",speed=1,loss=2"));
    let loss = &summary["parameters"]["loss"];
    assert!(number(&loss["q97.5"]) > 5.0 * number(&loss["q2.5"]), "{loss}");
    assert!(number(&summary["fast_likelihood"]["interpolation_nodes"]) < 80.0, "{summary}");
}

#[test]
fn twenty_parameters_converge() {
    let terms: Vec<_> =
        (0..15).map(|index| format!("b{index} * cos({} * x / 8) * cos({} * y / 5)", index % 4, index / 4)).collect();
    let priors: String = (0..15).map(|index| format!("param b{index} ~ normal(mean = 0, sd = 1)\n")).collect();
    let truth: String = (0..15).map(|index| format!(",b{index}=0.2")).collect();
    let changes = format!("{priors}observe seen ~ averaged(haze, window = 50, offset = {})", terms.join(" + "));
    let summary = fit(&simulated(&changes, &format!(",speed=1{truth}")));
    for index in 0..15 {
        let found = &summary["parameters"][format!("b{index}")];
        assert!((number(&found["mean"]) - 0.2).abs() < 4.0 * number(&found["sd"]), "b{index}: {found}");
    }
}
