//! The exact laws in a wind, by the matrix-free route.

use serde_json::json;

use crate::support::{Sandbox, assert_contains, number, repository, shared};

#[test]
fn a_windy_map_is_fitted_with_an_estimated_log_determinant_and_serves_every_command() {
    let (sandbox, parent) = (Sandbox::new(), repository("tests/calibration/windy/map.ou"));
    sandbox.write("stacks.csv", "x,y,tons\n6,9,3\n15,20,2\n");
    let carried = "diffusion(1)\n advection(speed * vector(1.5 + sin(y / 4), cos(x / 5)))\n decay(0.3)";
    let model = format!(
        "extends \"{parent}\"\ndata seen = field(\"map.csv\")\ndata stacks = points(\"stacks.csv\")\n\
         species c {{ {carried}\n source(input * stacks)\n noise(sd = sigma) }}\n"
    );
    sandbox
        .write("exact.ou", model)
        .write("stand-in.ou", "extends \"exact.ou\"\nobserve seen ~ stationary(c, exact = false)\n");
    sandbox.succeed(&[
        "simulate",
        "exact.ou",
        "--at",
        "speed=1.2,input=5,sigma=0.8",
        "--out",
        "map.csv",
        "--seed",
        "1",
    ]);

    let summary = sandbox.json(&["run", "exact.ou", "--strict", "--seed", "1"]);
    assert_eq!(summary["route"], "matrix-free");
    for (name, truth) in [("speed", 1.2), ("input", 5.0), ("sigma", 0.8)] {
        let [mean, sd] = ["mean", "sd"].map(|key| number(&summary["parameters"][name][key]));
        assert!((mean - truth).abs() < 3.0 * sd, "{name} is {mean} ± {sd}");
    }
    assert!(number(&summary["log_determinant"]["shift"]) <= 0.05, "{summary}");
    assert!(number(&summary["fast_likelihood"]["largest_error"]) <= 0.01, "{summary}");
    assert_contains(&summary["notes"].to_string(), "the log-determinant is estimated");

    // `eval` is exact at this size, so it shows the true error at the maximum.
    let maximum = sandbox.json(&["run", "exact.ou", "--method", "map", "--out", "runs/map", "--no-report", "--strict"]);
    let at = ["speed", "input", "sigma"].map(|name| format!("{name}={}", maximum["parameters"][name]["estimate"]));
    let exact = sandbox.json(&["eval", "exact.ou", "--at", &at.join(",")]);
    let error = number(&maximum["log_likelihood"]) - number(&exact["log_likelihood"]);
    assert!(exact.get("log_likelihood_error").is_none());
    assert!(error.abs() < 3.0 * number(&maximum["log_determinant"]["error"]), "{error} in {maximum}");

    sandbox.succeed(&["fields", "runs/exact"]);
    sandbox.succeed(&["scenario", "runs/exact", "--each", "stacks"]);
    sandbox.succeed(&["run", "stand-in.ou", "--no-report"]);
    let ranking = sandbox.json(&["compare", "runs/exact", "runs/stand-in"]);
    for standing in ranking.as_array().unwrap() {
        assert!(standing["loo"].is_object() && standing["dic"].is_number(), "{standing}");
    }
}

#[test]
#[ignore = "takes minutes"]
fn calibration_passes_for_each_law_in_a_wind() {
    for law in ["stationary", "snapshot", "averaged"] {
        let model = repository(&format!("tests/calibration/windy/{law}.ou"));
        let found = Sandbox::new().json(&["calibrate", &model, "--replicates", "60"]);
        assert_eq!((&found["passed"], &found["failed"]), (&json!(true), &json!(0)), "{law}: {found}");
    }
}

#[test]
#[ignore = "reads ../shared"]
fn with_almost_no_wind_the_real_data_have_the_likelihood_of_the_cosine_route() {
    let sandbox = Sandbox::new();
    for (parent, error, more) in [("sulfate", "", ""), ("stations", ", error_sd = tau", ",tau=0.3")] {
        for law in ["stationary(so4", "snapshot(so4, time = 0.02", "averaged(so4, window = 1, exact = true"] {
            let parent = shared(&format!("sulfate-2011/{parent}.ou"));
            sandbox.write("model.ou", format!("extends \"{parent}\"\nobserve sulfate ~ {law}{error})\n"));
            let at = format!("gamma=1500,eta=0.5,beta=4,sigma2=25000{more}");
            let [still, windy] =
                [("alpha=0", "cosine transform"), ("alpha=1e-6", "matrix-free")].map(|(wind, route)| {
                    assert_eq!(sandbox.json(&["check", "model.ou", "--set", wind])["route"]["name"], route);
                    number(&sandbox.json(&["eval", "model.ou", "--set", wind, "--at", &at])["log_likelihood"])
                });
            println!("{parent}, {law}: {:e}", windy - still);
            assert!((windy - still).abs() < 0.1, "{parent}, {law}: {windy} against {still}");
        }
    }
}
