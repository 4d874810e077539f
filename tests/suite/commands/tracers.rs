//! A temperature that currents carry, from simulation to fit.

use crate::support::{Sandbox, assert_contains, number};

const MODEL: &str = r#"domain grid(x = 0 .. 12, y = 0 .. 8, nx = 12, ny = 8)
data seen = points("celsius.csv")
param mixing ~ log_normal(meanlog = 0, sdlog = 1)
param scale  ~ normal(mean = 0, sd = 2)
param warmth ~ normal(mean = 10, sd = 5)
param sigma  ~ half_normal(sd = 1)
let zero = 0
let sea = zero + warmth + x / 2
species heat {
    diffusion(mixing, boundary = "absorbing", outside = sea)
    advection(scale * vector(1 + x / 6, sin(y)), form = "tracer", outside = sea)
    decay(0.2)
    source(0.2 * (zero + 20 - y))
    noise(sd = sigma)
}
observe seen ~ averaged(heat, window = 40, error_sd = 0.02)
"#;

const MESH: &str = "domain mesh(shore, max_edge = 2.5)\ndata shore = shapes(\"shore.json\", crs = \"none\")";

/// Simulated stations, some of them on the edge, in both units.
fn simulated(changes: &str, more: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("base.ou", MODEL).write("model.ou", format!("extends \"base.ou\"\n{changes}\n"));
    sandbox.write("shore.json", r#"{"type":"Polygon","coordinates":[[[0,0],[12,0],[12,8],[0,8],[0,0]]]}"#);
    let places = (0..40).map(|index| format!("{}.2,{}.3,0\n", index * 7 % 12, index * 3 % 8 * (index % 5).min(1)));
    sandbox.write("celsius.csv", format!("x,y,value\n{}", places.collect::<String>()));
    sandbox.succeed(&[
        "simulate",
        "model.ou",
        "--at",
        &format!("mixing=1,scale=0.8,warmth=12,sigma=0.3{more}"),
        "--out",
        "celsius.csv",
    ]);
    let in_kelvin = |line: &str| {
        let (place, value) = line.rsplit_once(',').unwrap();
        value.parse().map_or(format!("{line}\n"), |value: f64| format!("{place},{}\n", value + 273.15))
    };
    sandbox.write("kelvin.csv", sandbox.read("celsius.csv").lines().map(in_kelvin).collect::<String>());
    sandbox
}

#[test]
fn a_fit_is_the_same_in_celsius_and_kelvin() {
    for changes in ["", MESH] {
        let sandbox = simulated(changes, "");
        let run = ["run", "model.ou", "--method", "map", "--no-report", "--strict"];
        let celsius = sandbox.json(&run);
        let kelvin = sandbox.json(&[&run[..], &["--set", "zero=273.15", "--data", "seen=kelvin.csv"]].concat());
        for (name, truth) in [("mixing", 1.0), ("scale", 0.8), ("warmth", 12.0), ("sigma", 0.3)] {
            let [celsius, kelvin] = [&celsius, &kelvin].map(|summary| &summary["parameters"][name]);
            let (estimate, error) = (number(&celsius["estimate"]), number(&celsius["se"]));
            assert!((number(&kelvin["estimate"]) - estimate).abs() < 0.01 * error, "{celsius} against {kelvin}");
            assert!((estimate - truth).abs() < 4.0 * error, "{name}: {celsius}");
        }
    }
}

#[test]
fn the_fast_likelihood_follows_an_inflow_that_grows_with_the_rates() {
    let upstream = "species deep {\ndiffusion(stir)\nadvection(vector(rise, 0), outside = warmth)\n}
        couple deep -> heat (rate = 0.1)
        param stir ~ log_normal(meanlog = 0.7, sdlog = 0.2)\nparam rise ~ log_normal(meanlog = 0, sdlog = 0.2)";
    let summary = simulated(upstream, ",stir=2,rise=1").json(&["run", "model.ou", "--no-report", "--strict"]);
    let record = &summary["fast_likelihood"];
    assert!(number(&record["basis_vectors"]) > 0.0 && number(&record["largest_error"]) <= 0.01, "{summary}");
}

#[test]
fn check_prints_the_terms_and_warns_of_an_idle_or_forgotten_inflow() {
    let sandbox = simulated("", "");
    let check = |terms: &str| {
        sandbox.write("other.ou", format!("extends \"base.ou\"\nspecies heat {{\n{terms}\ndecay(1)\n}}\n"));
        let outcome = sandbox.succeed(&["check", "other.ou"]);
        outcome.stdout + &outcome.stderr
    };
    let said = check(
        "diffusion(9, along = 'x', boundary = 'absorbing', outside = 3)\nadvection(vector(1, 0), form = 'tracer', outside = 4)",
    );
    assert_contains(&said, "d/dx(9 * d heat/dx) [edge held at 3] - vector(1, 0) . grad heat [inflow at 4]");
    assert!(!said.contains("warning"), "{said}");
    assert_contains(&check("advection(vector(1, 0), form = 'tracer')"), "what blows in has `heat` = 0");
    assert_contains(&check("advection(vector(x - 6, 0), outside = 4)"), "the wind never blows in");
    assert_contains(&check("diffusion(9, along = 'y')\nadvection(vector(1, 0))"), "upwinding adds a diffusion");

    let terms = "diffusion(1, boundary = 'absorbing')\nadvection(vector(1, 0), outside = 4)";
    sandbox.write("other.ou", format!("extends \"base.ou\"\n{MESH}\nspecies heat {{\n{terms}\n}}\n"));
    assert_contains(&sandbox.refused(&["check", "other.ou"]), "the edge of the mesh is given two values of `heat`");
}
