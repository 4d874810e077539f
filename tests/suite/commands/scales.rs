//! Lifetimes, lengths and the noise's effect, wherever they are shown.

use serde_json::Value;

use crate::slips::sound_model;
use crate::support::{Sandbox, assert_contains, number, repository};

/// The ends of the interval, with the estimate between them.
fn scale(shown: &Value, quantity: &str) -> [f64; 3] {
    let values = shown["scales"]["values"].as_array().unwrap();
    let found = values.iter().find(|one| one["quantity"] == quantity).unwrap();
    [&found["interval"][0], &found["estimate"], &found["interval"][1]].map(number)
}

#[test]
fn check_and_both_kinds_of_fit_give_the_spread_that_the_rate_implies() {
    let sandbox = sound_model();
    // With a lifetime of one half, the spread is the root of the rate of diffusion.
    let assert_follows = |shown: &Value, rates: &Value| {
        let expected = ["q2.5", "q50", "q97.5"].map(|key| number(&rates[key]).sqrt());
        // The scales rest on a thousand of the draws, whose quantiles err by about 1.5% of the interval.
        for (found, wanted) in scale(shown, "spread").into_iter().zip(expected) {
            assert!((found - wanted).abs() < 0.05 * (expected[2] - expected[0]), "{found} against {rates}");
        }
    };
    let check = sandbox.json(&["check", "model.ou"]);
    assert_follows(&check, &check["parameters"][0]);
    assert_contains(&sandbox.succeed(&["check", "model.ou"]).stdout, "Scales over the priors\n  scale");

    let drawn = sandbox.json(&["run", "model.ou"]);
    assert_follows(&drawn, &drawn["parameters"]["gamma"]);
    assert_eq!(sandbox.json(&["summary", "runs/model"]), drawn);
    assert_contains(&sandbox.succeed(&["summary", "runs/model"]).stdout, "c lifetime");
    assert_contains(&sandbox.read("runs/model/report.html"), "c noise range");

    let maximum = sandbox.json(&["run", "model.ou", "--method", "map", "--no-report"]);
    let rate = number(&maximum["parameters"]["gamma"]["estimate"]);
    assert!((scale(&maximum, "spread")[1] - rate.sqrt()).abs() < 1e-12);
}

#[test]
fn a_maximum_has_nearly_the_intervals_of_the_draws() {
    let (sandbox, model) = (Sandbox::new(), repository("models/demo/model.ou"));
    sandbox.succeed(&["run", &model, "--no-report", "--out", "drawn"]);
    let maximum = sandbox.json(&["run", &model, "--method", "map", "--no-report", "--out", "maximum"]);
    let [drawn, again] = ["drawn", "maximum"].map(|run| sandbox.json(&["summary", run, "--intervals"]));
    for (shown, quantity) in [(&maximum, "drift"), (&again, "drift"), (&again, "noise_sd"), (&again, "noise_range")] {
        let (found, sampled) = (scale(shown, quantity), scale(&drawn, quantity));
        let is_near = |part: usize| (found[part] - sampled[part]).abs() < 0.15 * (sampled[2] - sampled[0]);
        assert!((0..3).all(is_near), "{quantity}: {found:?} against {sampled:?}");
    }
}

#[test]
fn a_run_that_did_not_keep_its_scales_gets_them_and_is_not_changed() {
    let run = repository("tests/fixtures/format-1/runs/model");
    let stored = || std::fs::read_to_string(format!("{run}/summary.json")).unwrap();
    let [low, middle, high] = scale(&Sandbox::new().json(&["summary", &run]), "noise_sd");
    assert!(0.0 < low && low < middle && middle < high && !stored().contains("scales"));
}
