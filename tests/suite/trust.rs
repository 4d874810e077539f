//! What is said about a fit unasked, comparisons, calibration, and the exports.

mod bad_data;
mod false_alarms;
mod misreadings;
mod verdicts;

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_contains, number, python, repository, shared};

fn demo() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "demo"]);
    sandbox
}

/// The summary of a variant of `parent`.
fn variant(sandbox: &Sandbox, parent: &str, changes: &str) -> Value {
    sandbox.write("variant.ou", format!("extends \"{parent}\"\n{changes}\n")).json(&[
        "run",
        "variant.ou",
        "--no-report",
    ])
}

/// A line for each of a summary's `warnings` or `notes`.
fn lines(summary: &Value, key: &str) -> String {
    summary[key].as_array().unwrap().iter().map(|line| format!("{}\n", line.as_str().unwrap())).collect()
}

fn warnings(summary: &Value) -> String {
    lines(summary, "warnings")
}

#[test]
fn a_well_posed_model_draws_no_warning() {
    let sandbox = demo();
    for seed in ["1", "2", "3"] {
        let at = "mixing=4,speed=1.5,share=0.6,sigma=1";
        sandbox.succeed(&["simulate", "demo/model.ou", "--at", at, "--seed", seed, "--out", "drawn.csv"]);
        for method in ["mcmc", "map"] {
            let run = [
                "run",
                "demo/model.ou",
                "--data",
                "measured=drawn.csv",
                "--no-report",
                "--seed",
                seed,
                "--method",
                method,
            ];
            assert_eq!(warnings(&sandbox.json(&run)), "");
        }
    }
}

#[test]
fn parameters_that_enter_only_as_a_product_or_a_sum_are_named() {
    let sandbox = demo();
    for share in ["a * b", "a + b"] {
        let changes = format!("param a ~ half_normal(sd = 2)\nparam b ~ exponential(rate = 0.5)\nlet share = {share}");
        let summary = variant(&sandbox, "demo/model.ou", &changes);
        assert_eq!(summary["findings"]["inseparable"], json!(["a", "b"]), "{share}");
        assert_contains(&warnings(&summary), "cannot tell `a` and `b` apart");
    }
}

#[test]
fn priors_that_overrule_the_data_or_stand_alone_are_named() {
    let sandbox = demo();
    let warned = |changes| warnings(&variant(&sandbox, "demo/model.ou", changes));
    let conflict = warned("param share ~ normal(mean = 0.4, sd = 0.02)");
    assert_contains(&conflict, "the prior on `share` drives");
    assert_contains(&conflict, "conflicts with the data");
    assert_contains(
        &warned("param share ~ uniform(lower = 0, upper = 0.55)"),
        "`share` presses against its prior's bound at 0.55",
    );
    assert_contains(
        &warned("param idle ~ uniform(lower = 1, upper = 2)\nlet settling = 0.5 + idle / 1e9"),
        "next to nothing about `idle`",
    );
}

#[test]
fn a_prior_too_tight_for_the_data_to_move_is_still_found_in_conflict() {
    let sandbox = demo();
    let warned = |prior| warnings(&variant(&sandbox, "demo/model.ou", &format!("param share ~ {prior}")));
    for prior in
        ["normal(mean = 0.3, sd = 0.003)", "normal(mean = 0.9, sd = 1e-5)", "uniform(lower = 0.3, upper = 0.3001)"]
    {
        let said = warned(prior);
        assert!(said.contains("conflicts with the data") && !said.contains("next to nothing"), "{prior}: {said}");
    }
    let agreeing = variant(&sandbox, "demo/model.ou", "param share ~ normal(mean = 0.6, sd = 1e-5)");
    assert!(!warnings(&agreeing).contains("conflicts"), "{agreeing}");
    assert_eq!(agreeing["findings"]["uninformed"], json!(["share"]));
}

#[test]
fn two_modes_and_the_harm_to_dic_are_reported() {
    let summary = variant(&demo(), "demo/model.ou", "param root ~ normal(mean = 0, sd = 1)\nlet share = root^2");
    assert_eq!(summary["findings"]["modes"].as_array().unwrap().len(), 2);
    assert_contains(&warnings(&summary), "the posterior has 2 modes: one at `root` = ");
    assert_contains(&warnings(&summary), "p_D is negative");
}

#[test]
fn a_missing_wind_shows_in_the_residuals_and_in_the_comparison() {
    let sandbox = demo();
    let calm = sandbox.json(&["run", "demo/no-wind.ou", "--no-report"]);
    assert_contains(&warnings(&calm), "residuals of `measured` are not white noise");

    let ranking = sandbox.json(&["compare", "runs/no-wind", "demo/model.ou"]);
    let (best, other) = (&ranking[0], &ranking[1]);
    assert_eq!((&best["model"], &other["model"], &other["dic"]), (&json!("model"), &json!("no-wind"), &calm["dic"]));
    assert!(number(&other["delta_dic"]) > 20.0 && number(&best["delta_dic"]) == 0.0 && number(&best["dic_mcse"]) < 0.5);
    assert!((number(&best["p_d"]) - 4.0).abs() < 0.5);
    assert!(number(&best["log_marginal_likelihood"]) > number(&other["log_marginal_likelihood"]) + 10.0);
    assert!(number(&best["loo"]["elpd"]) > number(&other["loo"]["elpd"]) && number(&best["loo"]["se"]) > 0.0);
    assert_contains(&sandbox.read("runs/comparison.html"), "Predictive draw: no-wind");
}

#[test]
fn compare_refuses_other_observations_and_fits_without_draws() {
    let sandbox = demo();
    sandbox.succeed(&["simulate", "demo/model.ou", "--at", "mixing=4,speed=1,share=0.6,sigma=1", "--out", "other.csv"]);
    sandbox.write("other.ou", "extends \"demo/model.ou\"\ndata measured = field(\"other.csv\")\n");
    assert_contains(&sandbox.refused(&["compare", "demo/model.ou", "other.ou"]), "different observations");
    sandbox.succeed(&["run", "demo/model.ou", "--method", "map", "--no-report"]);
    assert_contains(&sandbox.refused(&["compare", "runs/model", "demo/no-wind.ou"]), "has no DIC");
}

#[test]
fn calibration_passes_for_a_right_model_and_fails_for_a_wrong_prior() {
    let (sandbox, model) = (Sandbox::new(), repository("tests/calibration/averaged.ou"));
    let calibrate =
        |model: &str, more: &[&str]| sandbox.json(&[&["calibrate", model, "--replicates", "40"], more].concat());
    let right = calibrate(&model, &[]);
    assert_eq!((&right["passed"], &right["failed"]), (&json!(true), &json!(0)), "{right}");
    assert!(number(&right["fast"]) > 30.0, "{right}");
    assert_contains(&sandbox.read("runs/averaged-calibration.html"), "Ranks of mixing");
    let wrong = calibrate(&repository("tests/calibration/wrong-prior.ou"), &["--truth", &model]);
    assert_eq!(
        (&wrong["passed"], &wrong["quantities"][0]["fault"]),
        (&json!(false), &json!("the posterior is too high"))
    );
}

#[test]
#[ignore = "needs Python with ArviZ"]
fn arviz_opens_the_export() {
    let sandbox = demo();
    let summary = sandbox.json(&["run", "demo/model.ou", "--no-report", "--draws", "200", "--chains", "3"]);
    sandbox.succeed(&["export", "runs/model"]);
    let script = "import arviz; run = arviz.from_netcdf('runs/model/posterior.nc'); speed = run.posterior['speed']; \
                  print(speed.sizes['chain'], speed.sizes['draw'], run.observed_data['measured'].size, float(speed.mean()), \
                  float(arviz.rhat(run)['speed']))";
    let printed: Vec<f64> =
        python(&sandbox, &["-c", script]).split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert_eq!(printed[..3], [3.0, 200.0, 600.0]);
    for (theirs, key) in printed[3..].iter().zip(["mean", "r_hat"]) {
        assert!((theirs - number(&summary["parameters"]["speed"][key])).abs() < 1e-6, "{key}");
    }
}

#[test]
#[ignore = "reads ../shared"]
fn the_weak_points_of_the_sulfate_analysis_are_named() {
    let (sandbox, sulfate) = (Sandbox::new(), shared("sulfate-2011/sulfate.ou"));
    let plain = warnings(&variant(&sandbox, &sulfate, ""));
    let line = plain.lines().find(|line| line.starts_with("the prior on `sigma2` drives")).unwrap();
    assert!(line.contains("`gamma`") && line.matches("`sigma2`").count() > 1, "{line}");

    // Sampling this ridge takes a minute, and the finding rests on the mode alone.
    sandbox.write("free.ou", format!("extends \"{sulfate}\"\nparam delta ~ log_normal(meanlog = 4, sdlog = 3)\n"));
    let free = sandbox.json(&["run", "free.ou", "--method", "map", "--no-report"]);
    for name in ["gamma", "eta", "beta", "sigma2", "delta"] {
        assert!(free["findings"]["inseparable"].as_array().unwrap().contains(&json!(name)), "{}", free["findings"]);
    }
}

#[test]
#[ignore = "reads ../shared"]
fn each_sulfate_variant_draws_its_warnings_by_either_method() {
    let (tight, rough) = ("the prior on `sigma2` drives `sigma2`", "are not white noise");
    let (sandbox, of_a_map) = (Sandbox::new(), &[tight, "conflicts with the data", rough][..]);
    for (name, expected) in [
        ("sulfate", of_a_map),
        ("preprint", of_a_map),
        ("uncoupled", of_a_map),
        ("exact-window", of_a_map),
        (
            "stationary",
            &["the prior on `gamma` drives", "the prior on `eta` drives", "conflicts", "has 2 modes", rough],
        ),
        ("stations", &["cannot tell `gamma` and `eta` apart", "the prior on `gamma` drives", tight, "conflicts"]),
    ] {
        for method in ["mcmc", "map"] {
            let model = shared(&format!("sulfate-2011/{name}.ou"));
            let said = warnings(&sandbox.json(&["run", &model, "--method", method, "--no-report"]));
            assert!(expected.iter().all(|part| said.contains(part)), "{name} by {method}: {said}");
        }
    }
}

#[test]
#[ignore = "reads ../shared"]
fn the_sulfate_variants_rank_as_in_the_paper() {
    let [one, two, three] =
        ["stationary", "sulfate", "uncoupled"].map(|name| shared(&format!("sulfate-2011/{name}.ou")));
    let ranking = Sandbox::new().json(&["compare", &one, &two, &three, "--dic-only", "--no-report"]);
    let names: Vec<_> =
        ranking.as_array().unwrap().iter().map(|standing| standing["model"].as_str().unwrap()).collect();
    assert_eq!(names, ["sulfate", "uncoupled", "stationary"]);
}
