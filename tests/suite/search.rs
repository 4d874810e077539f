//! The search for a narrow source, and the inputs on which fits were slow or missed their mode.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::{Sandbox, number, shared};

const MODEL: &str = r#"domain grid(x = 0 .. 40, y = 0 .. 30, nx = 40, ny = 30)
data seen = field("seen.csv")
param x0 ~ uniform(lower = 0, upper = 40)
param y0 ~ uniform(lower = 0, upper = 30)
param b ~ half_normal(sd = 10)
param s ~ half_normal(sd = 5)
param level ~ normal(mean = 0, sd = 1)
let omitted = 0
species c {
    diffusion(1)
    advection(vector(1, 0.3))
    decay(0.2)
    source(b * exp(-((x - x0)^2 + (y - y0)^2) / (2 * 0.5^2)) + omitted)
    noise(sd = s)
}
observe seen ~ averaged(c, window = 365, offset = level)
"#;

/// Whether the search ends at least as high as the best of the fits that are confined to either source.
fn finds_the_highest_mode(seed: u64) -> bool {
    let (sandbox, mut random) = (Sandbox::new(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let [narrow, broad] = [(); 2].map(|()| [random.random_range(2.0..38.0), random.random_range(2.0..28.0)]);
    let (strength, rival) =
        (random.random_range(1.0..6.0), if seed % 2 == 1 { random.random_range(0.3..1.5) } else { 0.0 });
    let omitted = format!("omitted={rival} * exp(-((x - {})^2 + (y - {})^2) / 18)", broad[0], broad[1]);
    let truth = format!("x0={},y0={},b={strength},s=2,level=0.3", narrow[0], narrow[1]);
    sandbox.write("model.ou", MODEL);
    sandbox.succeed(&[
        "simulate",
        "model.ou",
        "--set",
        &omitted,
        "--at",
        &truth,
        "--seed",
        &seed.to_string(),
        "--out",
        "seen.csv",
    ]);
    let height = |model: &str| {
        let summary = sandbox.json(&["run", model, "--method", "map", "--no-report", "--force", "--threads", "1"]);
        let estimate = |name: &str| number(&summary["parameters"][name]["estimate"]);
        number(&summary["log_likelihood"])
            - 0.5 * ((estimate("b") / 10.0).powi(2) + (estimate("s") / 5.0).powi(2) + estimate("level").powi(2))
    };
    let found = height("model.ou");
    [(narrow, 1.0), (broad, 2.0)].into_iter().take(1 + seed as usize % 2).all(|([x, y], reach)| {
        let prior = |centre: f64| format!("uniform(lower = {}, upper = {})", centre - reach, centre + reach);
        sandbox.write("near.ou", format!("extends \"model.ou\"\nparam x0 ~ {}\nparam y0 ~ {}\n", prior(x), prior(y)));
        found > height("near.ou") - 0.01
    })
}

#[test]
fn a_narrow_source_is_found_beside_a_broad_one() {
    assert!((0..4).all(finds_the_highest_mode));
}

#[test]
#[ignore = "takes a minute"]
fn a_narrow_source_is_found_99_times_in_100() {
    let missed: Vec<u64> = (100..200).filter(|&seed| !finds_the_highest_mode(seed)).collect();
    println!("the highest mode was found in {} of 100 sets", 100 - missed.len());
    assert!(missed.len() <= 1, "missed with the seeds {missed:?}");
}

fn fault(path: &str, flags: &[&str]) -> Value {
    Sandbox::new().json(&[&["run", &shared(&format!("faults/{path}")), "--no-report", "--strict"], flags].concat())
}

#[test]
#[ignore = "reads ../shared"]
fn the_missed_sources_are_found_with_any_seed() {
    for seed in ["1", "2", "3"] {
        let maximum = fault("map-misses-source/model.ou", &["--method", "map", "--seed", seed]);
        assert!(number(&maximum["log_likelihood"]) > 6455.7, "{maximum}");
        let summary = fault("warnings-from-stale-modes/model.ou", &["--seed", seed]);
        assert!((number(&summary["parameters"]["x0"]["mean"]) - 5.212).abs() < 0.005, "{summary}");
        assert!(
            summary["warnings"].as_array().unwrap().is_empty() && summary["fast_likelihood"].is_object(),
            "{summary}"
        );
    }
}

#[test]
fn hundreds_of_stations_take_the_sparse_route_and_a_few_the_low_rank_one() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "model.ou",
        "domain grid(x = 0 .. 60, y = 0 .. 40, nx = 60, ny = 40)\ndata seen = points(\"seen.csv\", value = \"value\")\n\
         param k ~ half_normal(sd = 1)\n\
         species c { diffusion(k)\n advection(vector(1, 0))\n decay(1)\n noise(sd = 1) }\n\
         observe seen ~ averaged(c, window = 50, error_sd = 0.1)\n",
    );
    for (count, route) in [(4, "low rank"), (261, "sparse")] {
        let rows: String = (0..count).map(|index| format!("{}.5,{}.5,0\n", index * 7 % 60, index * 11 % 39)).collect();
        sandbox.write("seen.csv", format!("x,y,value\n{rows}"));
        assert_eq!(sandbox.json(&["run", "model.ou", "--method", "map", "--no-report"])["route"], route);
    }
}

#[test]
#[ignore = "reads ../shared"]
fn the_slow_models_converge_by_the_quickest_route() {
    for case in ["fifty-source-factors-slow", "many-covariates-slow-no-checkpoint", "raw-utm-trend-no-convergence"] {
        assert_eq!(fault(&format!("{case}/model.ou"), &[])["converged"], true);
    }
    assert_eq!(fault("low-rank-slow/m.ou", &["--method", "map"])["route"], "sparse");
}
