//! Fits of models with groups, repeats, latent fields and sources at unknown places.

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_contains, number, repository};

const PHYSICS: &str = "diffusion(mixing)\n advection(vector(drift, 0))\n decay(1)\n noise(sd = sigma)";

/// Writes a variant of a calibration model, whose map is `map.csv`.
fn variant(sandbox: &Sandbox, name: &str, parent: &str, declarations: &str) {
    let parent = repository(&format!("tests/calibration/{parent}.ou"));
    let data = if declarations.contains("data seen") { "" } else { "data seen = field(\"map.csv\")" };
    sandbox.write(name, format!("extends \"{parent}\"\n{data}\n{declarations}\n"));
}

/// Simulates the map from sources that depart from the inventory by about so much.
fn simulate_departures(sandbox: &Sandbox, departure: f64) {
    let species = format!("species c {{ {PHYSICS}\n source(input * plants * exp({departure} * sin(7 * x + 3 * y))) }}");
    variant(sandbox, "truth.ou", "hierarchy/factors", &format!("remove factor\nremove spread\n{species}"));
    sandbox.succeed(&["simulate", "truth.ou", "--at", "mixing=1,input=2,sigma=1", "--out", "map.csv", "--force"]);
}

fn fit(sandbox: &Sandbox, model: &str, more: &[&str]) -> Value {
    sandbox.json(&[&["run", model, "--no-report", "--force", "--strict"], more].concat())
}

#[test]
fn trajectories_through_a_funnel_agree_with_integrating_it_out() {
    let sandbox = Sandbox::new();
    // A Student's t with so many degrees of freedom is a normal, but is kept out of the linear block.
    let priors = ["normal(mean = 1, sd = spread)", "student_t(df = 1000000, location = 1, scale = spread)"];
    for departure in [0.0, 0.6] {
        simulate_departures(&sandbox, departure);
        let [exact, followed] = priors.map(|prior| {
            variant(
                &sandbox,
                "model.ou",
                "hierarchy/factors",
                &format!("let input = 2\nparam factor ~ {prior} per plants"),
            );
            [fit(&sandbox, "model.ou", &[]), fit(&sandbox, "model.ou", &["--method", "map"])]
        });
        assert_eq!([&exact[0]["sampling"]["kernel"], &followed[0]["sampling"]["kernel"]], ["independence", "nuts"]);
        for (name, right) in exact[0]["parameters"].as_object().unwrap() {
            let (found, sd) = (&followed[0]["parameters"][name], number(&right["sd"]));
            assert!((number(&found["mean"]) - number(&right["mean"])).abs() < 0.15 * sd, "{name}: {found} for {right}");
            assert!((number(&found["sd"]) / sd - 1.0).abs() < 0.15, "{name}: {found} for {right}");
            for maximum in [&exact[1], &followed[1]] {
                let estimate = number(&maximum["parameters"][name]["estimate"]);
                assert!((estimate - number(&right["mean"])).abs() < sd, "{name}: {estimate} for {right}");
            }
        }
        assert_contains(&exact[1]["notes"].to_string(), "18 members of `factor` integrated out,");
        assert_contains(&followed[1]["notes"].to_string(), "integrated out approximately");
    }
}

#[test]
fn a_right_hierarchical_model_draws_no_warning_and_no_remark_on_its_members() {
    let sandbox = Sandbox::new();
    simulate_departures(&sandbox, 0.4);
    variant(&sandbox, "model.ou", "hierarchy/factors", "");
    let summary = fit(&sandbox, "model.ou", &[]);
    assert_eq!(summary["warnings"], json!([]));
    assert!(!summary["notes"].to_string().contains("factor["), "{}", summary["notes"]);
}

#[test]
fn a_source_that_the_inventory_omits_stands_out_in_a_latent_field() {
    let sandbox = Sandbox::new();
    let leak =
        format!("species c {{ {PHYSICS}\n source(input * plants + 3 * exp(-((x - 10)^2 + (y - 4.67)^2) / 3)) }}");
    variant(&sandbox, "truth.ou", "hierarchy/field", &format!("remove hidden\nremove spread\n{leak}"));
    sandbox.succeed(&["simulate", "truth.ou", "--at", "mixing=1,input=2,sigma=0.5", "--out", "map.csv"]);
    variant(&sandbox, "model.ou", "hierarchy/field", "");
    assert_eq!(sandbox.json(&["run", "model.ou", "--no-report"])["converged"], true);
    sandbox.succeed(&["fields", "runs/model", "--out", "fields.csv", "--draws", "100"]);

    let table = sandbox.read("fields.csv");
    let mut lines = table.lines().map(|line| Vec::from_iter(line.split(',')));
    let header = lines.next().unwrap();
    let columns =
        ["x", "y", "hidden_mean", "hidden_sd"].map(|name| header.iter().position(|own| *own == name).unwrap());
    let cells = lines.map(|row| columns.map(|column| row[column].parse::<f64>().unwrap()));
    let [x, y, mean, sd] = cells.max_by(|one, other| one[2].total_cmp(&other[2])).unwrap();
    assert!((x - 10.0).hypot(y - 4.67) < 0.1 && mean > 4.0 * sd, "{mean} with sd {sd} at {x}, {y}");
}

#[test]
fn a_latent_field_in_the_source_of_a_large_map_is_one_more_noise() {
    let sandbox = Sandbox::new();
    let domain = "domain grid(x = 0 .. 16, y = 0 .. 12, nx = 80, ny = 64)\nremove spread";
    let field = "param hidden ~ matern(sd = sigma / 2, range = 4)";
    let species = |more: &str| format!("species c {{ {PHYSICS}\n source(input * plants{more}) }}");
    let as_noise = species(")\n noise(sd = sqrt(20) * (1 + x) * sigma / 2, range = 4");
    variant(&sandbox, "field.ou", "hierarchy/field", &format!("{domain}\n{field}\n{}", species(" - (1 + x) * hidden")));
    variant(&sandbox, "noise.ou", "hierarchy/field", &format!("{domain}\nremove hidden\n{as_noise}"));
    variant(
        &sandbox,
        "signed.ou",
        "hierarchy/field",
        &format!("{domain}\n{field}\n{}", species(" + (3 - x) * hidden")),
    );
    let at = ["--at", "mixing=1,input=2,sigma=0.5"];
    sandbox.succeed(&["simulate", "field.ou", at[0], at[1], "--out", "map.csv"]);
    let [found, right] =
        ["field.ou", "noise.ou"].map(|model| sandbox.json(&["eval", model, at[0], at[1], "--gradient"]));
    for key in ["/log_likelihood", "/gradient/mixing", "/gradient/input", "/gradient/sigma"] {
        let [found, right] = [&found, &right].map(|result| number(result.pointer(key).unwrap()));
        assert!((found - right).abs() < 1e-3 + 1e-8 * right.abs(), "{key}: {found} for {right}");
    }
    assert_contains(&sandbox.refused(&["check", "signed.ou"]), "too large to integrate out");
}

/// Stations of which each year lacks a few, read by the declarations that this returns.
fn stations(sandbox: &Sandbox, count: u32) -> &'static str {
    let visits = (1..=6).flat_map(|year| (0..count).map(move |site| (year, site)));
    let rows = visits.filter(|(year, site)| (year + site) % 5 > 0).map(|(year, site)| {
        let (x, y) =
            (16.0 * (0.618 * f64::from(site) + 0.1).fract(), 12.0 * (f64::from(site) + 0.5) / f64::from(count));
        format!("{x},{y},{year},{}\n", f64::from(site * year).sin())
    });
    sandbox.write("stations.csv", format!("x,y,year,value\n{}", String::from_iter(rows)));
    "repeat year = 1 .. 6\ndata seen = points(\"stations.csv\", value = \"value\") where year = year"
}

#[test]
fn repeats_that_share_their_operator_have_the_likelihood_of_those_that_do_not() {
    let sandbox = Sandbox::new();
    let data = stations(&sandbox, 12);
    for (field, offset) in [("", "0"), ("param lasting ~ matern(sd = 0.3 * sigma, range = 4 * mixing)", "lasting")] {
        let [shared, apart] = [("1", true), ("1 + 1e-13 * year", false)].map(|(decay, shares)| {
            let declarations = format!(
                "{data}\n{field}\nparam tau ~ half_normal(sd = 1)\n\
                 species fed {{ diffusion(1)\n decay({decay})\n source(input * year * x)\n noise(sd = 1, range = 3 * sigma) }}\n\
                 couple fed -> c (rate = mixing)\n\
                 observe seen ~ averaged(c, window = 20 * input, offset = {offset}, error_sd = tau)"
            );
            variant(&sandbox, "model.ou", "averaged", &declarations);
            let route = sandbox.json(&["check", "model.ou"])["route"]["detail"].to_string();
            assert_eq!(route.contains("which 6 repeats share"), shares, "{route}");
            sandbox.json(&["eval", "model.ou", "--at", "mixing=0.8,input=0.1,sigma=1.3,tau=0.4", "--gradient"])
        });
        for key in ["/log_likelihood", "/gradient/mixing", "/gradient/input", "/gradient/sigma", "/gradient/tau"] {
            let [found, right] = [&shared, &apart].map(|result| number(result.pointer(key).unwrap()));
            assert!((found / right - 1.0).abs() < 1e-6, "{key}: {found} for {right}");
        }
    }
}

#[test]
fn a_point_source_is_found_from_shifting_winds() {
    let sandbox = Sandbox::new();
    let declarations = format!(
        "{}\nparam east ~ uniform(lower = 0, upper = 16)\nparam north ~ uniform(lower = 0, upper = 12)\nlet mixing = 0.3\n\
         species c {{ diffusion(mixing)\n advection(vector(2 * cos(year), 2 * sin(year)))\n decay(1)\n\
         source(input * point(x = east, y = north))\n noise(sd = 0.05 * sigma) }}\n\
         observe seen ~ averaged(c, window = 20, error_sd = 0.01)",
        stations(&sandbox, 40)
    );
    variant(&sandbox, "model.ou", "averaged", &declarations);
    sandbox.succeed(&[
        "simulate",
        "model.ou",
        "--at",
        "east=13.2,north=2.8,input=4,sigma=1",
        "--out",
        "stations.csv",
        "--force",
    ]);
    let summary = sandbox.json(&["run", "model.ou", "--no-report", "--method", "map"]);
    let [east, north] = ["east", "north"].map(|name| number(&summary["parameters"][name]["estimate"]));
    assert!((east - 13.2).hypot(north - 2.8) < 0.3, "{summary}");
}

#[test]
#[ignore = "takes minutes"]
fn calibration_passes_for_a_hierarchical_model_and_for_a_latent_field() {
    for name in ["factors", "field"] {
        let model = repository(&format!("tests/calibration/hierarchy/{name}.ou"));
        let found = Sandbox::new().json(&["calibrate", &model, "--replicates", "60"]);
        assert_eq!((&found["passed"], &found["failed"]), (&json!(true), &json!(0)), "{name}: {found}");
    }
}
