//! The paper's analysis on the real data.

use serde_json::Value;

use crate::support::{Sandbox, number, shared};

fn expected(model: &str) -> Value {
    let text = std::fs::read_to_string(shared("sulfate-2011/expected.json")).unwrap();
    serde_json::from_str::<Value>(&text).unwrap()[model].take()
}

fn fit(path: &str, seed: &str) -> Value {
    let summary = Sandbox::new().json(&["run", path, "--no-report", "--strict", "--seed", seed]);
    assert!(number(&summary["fast_likelihood"]["largest_error"]) <= 0.01);
    summary
}

#[test]
#[ignore = "reads ../shared"]
fn likelihoods_and_posteriors_match_the_reference() {
    for model in ["sulfate", "preprint", "uncoupled", "stationary", "exact-window", "stations"] {
        let (path, expected) = (shared(&format!("sulfate-2011/{model}.ou")), expected(model));
        let at: Vec<_> =
            expected["at"].as_object().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let value = number(&Sandbox::new().json(&["eval", &path, "--at", &at.join(",")])["log_likelihood"]);
        assert!((value / number(&expected["log_likelihood"]) - 1.0).abs() < 1e-7, "{model}: {value}");

        let summary = fit(&path, "2011");
        let Some(parameters) = expected["posterior"]["parameters"].as_object() else { continue };
        for (name, reference) in parameters {
            let (ours, sd) = (&summary["parameters"][name], number(&reference["sd"]));
            assert!((number(&ours["mean"]) - number(&reference["mean"])).abs() < 0.2 * sd, "{model} {name}: {ours}");
            assert!((number(&ours["sd"]) / sd - 1.0).abs() < 0.15, "{model} {name}: {ours}");
            assert!(number(&ours["ess_bulk"]) >= 4000.0, "{model} {name}: {ours}");
        }
        let allowed = if model == "stationary" { 3.0 } else { 1.5 };
        assert!(
            (number(&summary["dic"]) - number(&expected["posterior"]["dic"])).abs() < allowed,
            "{model}: {summary}"
        );
    }
}

#[test]
#[ignore = "reads ../shared"]
fn the_higher_stationary_mode_is_found_on_a_masked_grid_too() {
    let sandbox = Sandbox::new();
    let (parent, states) = (shared("sulfate-2011/stationary.ou"), shared("sulfate-2011/states.geojson"));
    let domain = "grid(lon = -100 .. -81.44, lat = 30.5 .. 41.7, nx = 116, ny = 70, units = \"cells\", mask = land)";
    sandbox.write("masked.ou", format!("extends \"{parent}\"\ndata land = shapes(\"{states}\")\ndomain {domain}\n"));
    for seed in ["1", "4"] {
        let summary = fit(&sandbox.path("masked.ou").display().to_string(), seed);
        assert!(number(&summary["parameters"]["eta"]["q2.5"]) > 1000.0, "{summary}");
    }
}
