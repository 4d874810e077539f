//! The matrix-free routes at sizes and in winds that the random models do not reach.

use std::sync::Arc;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::build::assert_near;
use crate::law::routes::{MatrixFree, Planning, Problem, routes};
use crate::law::{Likelihood, PROBE_COUNTS, standard_error};
use crate::model::{Dynamics, Model, Overrides};

const LAWS: [&str; 3] = ["stationary(c", "snapshot(c, time = 3", "averaged(c, window = 3, exact = true"];

/// A curling and converging wind, of about twice the parameter `speed`.
const CARRIED: &str = "diffusion(1)\n advection(speed * vector(1.5 + sin(y / 4), cos(x / 5) - y / 40))";

/// A model of `c` on a grid, observed at all but every `gap`-th cell or, with `is_sparse`, at those alone.
/// Its data are drawn from it at a speed of 1.
fn simulated([nx, ny]: [usize; 2], (gap, is_sparse): (usize, bool), physics: &str, law: &str) -> Likelihood {
    let directory = tempfile::tempdir().unwrap();
    let cells = (0..nx * ny).filter(|cell| (cell % gap == gap - 1) == is_sparse);
    let rows: String = cells.map(|cell| format!("{}.5,{}.5,0\n", cell % nx, cell / nx)).collect();
    std::fs::write(directory.path().join("seen.csv"), format!("x,y,value\n{rows}")).unwrap();
    let text = format!(
        "domain grid(x = 0 .. {nx}, y = 0 .. {ny}, nx = {nx}, ny = {ny})\ndata seen = points(\"seen.csv\")\n\
         param speed ~ half_normal(sd = 10)\n{physics}\nobserve seen ~ {law})"
    );
    let mut dynamics = Dynamics::clone(&Model::from_text(&text, directory.path()).unwrap().dynamics);
    let blank = Likelihood::plan(Arc::new(dynamics.clone())).unwrap().with_probes(PROBE_COUNTS[0]);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    dynamics.observations[0].values = blank.at(&[1.0]).unwrap().draw_observations(&mut random).unwrap();
    Likelihood::plan(Arc::new(dynamics)).unwrap()
}

fn problem(likelihood: &Likelihood) -> Problem<'_> {
    Problem { process: &likelihood.process, sites: &likelihood.sites }
}

fn by_exact_route(likelihood: &Likelihood, name: &str) -> Likelihood {
    let mut routes = routes(&problem(likelihood), Planning::Exact).unwrap();
    routes.retain(|route| route.summary().name == name);
    Likelihood { routes: Arc::new(routes), ..likelihood.clone() }
}

fn by_estimate(likelihood: &Likelihood, probes: usize) -> Likelihood {
    let route = MatrixFree::plan_estimate(&problem(likelihood), probes).unwrap();
    Likelihood { routes: Arc::new(vec![route]), ..likelihood.clone() }
}

fn one_species(terms: &str) -> String {
    format!("species c {{ {CARRIED}\n {terms} }}")
}

#[test]
fn stations_are_exact_in_a_gale_and_for_growing_singular_or_circling_processes() {
    let predation = format!(
        "species c {{ {CARRIED}\n decay(0.2) }}\nspecies prey {{ {CARRIED}\n decay(0.1)\n noise(sd = 1) }}\n\
         couple prey -> c (rate = 30, consume = false)\ncouple c -> prey (rate = -0.1, consume = false)"
    );
    let mut cases = Vec::new();
    for law in LAWS {
        cases.push(([18, 14], one_species("decay(1e-3)\n noise(sd = 1)"), law, 200.0));
        cases.push(([18, 14], one_species("decay(0.1)\n noise(sd = 1, range = 6)"), law, 1.0));
        cases.push(([12, 10], predation.clone(), law, 1.0));
    }
    cases.push(([18, 14], one_species("noise(sd = 1)"), LAWS[1], 0.0));
    cases.push(([18, 14], one_species("decay(-3 * exp(-(x^2 + y^2) / 20))\n noise(sd = 1)"), LAWS[1], 0.1));
    for (size, physics, law, speed) in cases {
        let likelihood = simulated(size, (11, true), &physics, law);
        let [found, expected] =
            ["matrix-free", "dense"].map(|name| by_exact_route(&likelihood, name).log_likelihood(&[speed]).unwrap());
        assert!((found / expected - 1.0).abs() < 1e-8, "{physics}\n{law}: {found} against {expected}");
    }
}

#[test]
fn the_reported_error_of_an_estimate_bounds_the_true_one_and_falls_with_more_probes() {
    let white = one_species("decay(0.1)\n noise(sd = 1 + x / 30)");
    let feeder = format!("species p {{ {CARRIED}\n noise(sd = 1) }}\ncouple p -> c (rate = 0.5)");
    let mut cases = Vec::from_iter(LAWS.map(|law| (white.clone(), usize::MAX, law.to_owned())));
    cases.extend([
        (white, 7, format!("{}, error_sd = 0.05", LAWS[2])),
        (one_species("decay(0.1)\n noise(sd = 1, range = 4)"), 7, LAWS[0].into()),
        (one_species("decay(0.1)\n noise(sd = 0.05)\n noise(sd = 1, range = 5)"), usize::MAX, LAWS[1].into()),
        (format!("species c {{ decay(0.3) }}\n{feeder}"), 7, format!("{}, error_sd = 0.01", LAWS[0])),
    ]);
    for (physics, gap, law) in cases {
        let likelihood = simulated([26, 20], (gap, false), &physics, &law);
        let exact = by_exact_route(&likelihood, "matrix-free").log_likelihood(&[1.0]).unwrap();
        let [few, many] = [12, 96].map(|probes| {
            let estimate = by_estimate(&likelihood, probes);
            let gaussian = estimate.at(&[1.0]).unwrap();
            let (error, reported) =
                (gaussian.log_likelihood().unwrap() - exact, standard_error(&gaussian.error_terms().unwrap()));
            assert!(error.abs() < 3.0 * reported, "{physics}\n{law}, {probes} probes: {error} against {reported}");
            reported
        });
        assert!(many < few / 2.0 && many < 0.3, "{physics}\n{law}: {few}, then {many}");
    }
}

#[test]
fn an_estimate_is_smooth_and_the_same_on_any_number_of_threads() {
    let likelihood = simulated([26, 20], (7, false), &one_species("decay(0.1)\n noise(sd = 1)"), LAWS[0]);
    let estimate = by_estimate(&likelihood, 24);
    let at = |step: i32| estimate.log_likelihood(&[1.0 + 0.004 * f64::from(step)]).unwrap();
    let mut differences = Vec::from_iter((0..24).map(at));
    for _ in 0..4 {
        differences = differences.windows(2).map(|pair| pair[1] - pair[0]).collect();
    }
    assert!(differences.iter().all(|fourth| fourth.abs() < 1e-4), "{differences:?}");
    let [one, three] = [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    assert_eq!(one.install(|| at(0)).to_bits(), three.install(|| at(0)).to_bits());
}

#[test]
fn without_wind_an_estimate_agrees_with_the_cosine_route() {
    for law in LAWS {
        let still = "species c { diffusion(speed)\n decay(0.1)\n noise(sd = 1) }";
        let likelihood = simulated([60, 50], (usize::MAX, false), still, law);
        assert_eq!(likelihood.probes(), None);
        let exact = by_exact_route(&likelihood, "cosine transform").log_likelihood(&[1.0]).unwrap();
        let estimate = by_estimate(&likelihood, 48).log_likelihood(&[1.0]).unwrap();
        assert_near(estimate, exact, 0.05 / exact.abs());
    }
}

#[test]
#[ignore = "reads ../shared/large"]
fn the_large_maps_match_within_their_reported_errors() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/large");
    let expected: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let cases = expected["log_likelihood"].as_object().unwrap();
    assert_eq!(cases.len(), 9);
    for (name, reference) in cases {
        let model = Model::load(&folder.join(format!("{name}.ou")), &Overrides::default()).unwrap();
        let names = &model.dynamics.parameter_names;
        let point = Vec::from_iter(names.iter().map(|name| expected["at"][name].as_f64().unwrap()));
        let (likelihood, reference) = (Likelihood::plan(model.dynamics.clone()).unwrap(), reference.as_f64().unwrap());
        if name.ends_with("stations") {
            assert_near(likelihood.log_likelihood(&point).unwrap(), reference, 1e-7);
            continue;
        }
        let value = likelihood.estimate(&point, &PROBE_COUNTS[1..]).unwrap();
        let (error, reported) = (value.log_likelihood - reference, value.error.unwrap());
        println!(
            "{name}: off by {error:.4}, with a reported error of {reported:.4} and {:?} probes",
            value.source.probes()
        );
        assert!(error.abs() < 0.2_f64.min(3.0 * reported), "{name}: {error} against {reported}");
    }
}
