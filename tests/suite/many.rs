//! Models with many parameters: against closed forms, and against the paper's sampler.

use serde_json::Value;

use crate::support::{Sandbox, number};

const DOMAIN: &str = "domain grid(x = 0 .. 12, y = 0 .. 10, nx = 12, ny = 10)\ndata seen = field(\"seen.csv\")\n";

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn fit(sandbox: &Sandbox, model: &str, flags: &[&str]) -> Value {
    sandbox.json(&[&["run", model, "--no-report", "--force", "--strict"], flags].concat())
}

#[track_caller]
fn assert_alike(one: &Value, other: &Value) {
    let error = number(&one["mcse"]).hypot(number(&other["mcse"]));
    assert!((number(&one["mean"]) - number(&other["mean"])).abs() < 4.5 * error, "{one} against {other}");
    assert!((number(&one["sd"]) / number(&other["sd"]) - 1.0).abs() < 0.2, "{one} against {other}");
}

/// A source in every fourth cell of a row, each with a factor of its own. Every other one is switched off.
fn sources(count: usize, prior: &str, observe: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let plants =
        lines(count, |index| format!("{},{},1,{index}", 0.5 + (index * 4 % 11) as f64, 0.5 + (index / 3) as f64));
    let declared = lines(count, |index| {
        format!("data p{index} = points(\"plants.csv\", value = \"value\") where n = {index}\nparam b{index} ~ {prior}")
    });
    let species = format!(
        "diffusion(k)\nadvection(vector(1, 0.3))\ndecay(0.5)\nnoise(sd = s)\n{}",
        lines(count, |index| format!("source(b{index} * p{index})"))
    );
    let scales = "param k ~ log_normal(meanlog = 0, sdlog = 0.5)\nparam s ~ half_normal(sd = 3)";
    sandbox.write("plants.csv", format!("x,y,value,n\n{plants}"));
    sandbox.write(
        "model.ou",
        format!(
            "{DOMAIN}{declared}{scales}\nspecies c {{\n{species}}}\nobserve seen ~ averaged(c, window = 50{observe})\n"
        ),
    );
    let factors: Vec<_> = (0..count).map(|index| format!("b{index}={}", 0.02 + (index % 2) as f64)).collect();
    sandbox.succeed(&["simulate", "model.ou", "--at", &format!("k=1,s=2,{}", factors.join(",")), "--out", "seen.csv"]);
    sandbox
}

#[test]
fn a_trend_in_raw_map_coordinates_is_the_one_in_centred_coordinates() {
    let sandbox = Sandbox::new();
    let model = |prior: &str, east: &str, north: &str| {
        let priors = lines(6, |index| format!("param b{index} ~ {prior}"));
        let trend = "b0 + b1 * e + b2 * n + b3 * e^2 + b4 * e * n + b5 * n^2";
        let rest = "param s ~ half_normal(sd = 5)\nspecies c { diffusion(1)\n decay(0.5)\n noise(sd = s) }";
        format!(
            "{DOMAIN}{priors}let e = {east}\nlet n = {north}\n{rest}\nobserve seen ~ averaged(c, window = 9, offset = {trend})\n"
        )
    };
    sandbox.write("centred.ou", model("normal(mean = 0, sd = 1e12)", "30 * x", "30 * y"));
    sandbox.succeed(&[
        "simulate",
        "centred.ou",
        "--at",
        "b0=1,b1=0.01,b2=0,b3=1e-4,b4=-2e-4,b5=0,s=2",
        "--out",
        "seen.csv",
    ]);
    let [centred, its_maximum] = [&[][..], &["--method", "map"]].map(|flags| fit(&sandbox, "centred.ou", flags));
    for prior in ["normal(mean = 0, sd = 1e12)", "uniform(lower = -1e12, upper = 1e12)"] {
        sandbox.write("raw.ou", model(prior, "500000 + 30 * x", "5000000 + 30 * y"));
        let [raw, maximum] = [&[][..], &["--method", "map"]].map(|flags| fit(&sandbox, "raw.ou", flags));
        for name in ["b3", "b4", "b5", "s"] {
            assert_alike(&raw["parameters"][name], &centred["parameters"][name]);
            let [one, other] = [&maximum, &its_maximum].map(|summary| &summary["parameters"][name]);
            let error = number(&other["se"]);
            assert!(
                (number(&one["estimate"]) - number(&other["estimate"])).abs() < 0.01 * error,
                "{one} against {other}"
            );
            assert!((number(&one["se"]) / error - 1.0).abs() < 0.01, "{one} against {other}");
        }
    }
}

fn level(index: usize) -> f64 {
    (index as f64).sin()
}

/// Cells that each have a level of their own, some `function` of a parameter, and see it with an error of 1.
fn levels(count: usize, prior: &str, function: impl Fn(String) -> String) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("seen.csv", format!("x,value\n{}", lines(count, |index| format!("{}.5,{}", index, level(index)))));
    let term = |index| format!("{} * max(0, 1 - abs(x - {index}.5))", function(format!("b{index}")));
    let offset = (0..count).map(term).collect::<Vec<_>>().join(" + ");
    let priors = lines(count, |index| format!("param b{index} ~ {prior}"));
    let rest = format!(
        "domain grid(x = 0 .. {count}, nx = {count})\ndata seen = field(\"seen.csv\")\nspecies c {{ decay(1) }}"
    );
    sandbox
        .write("model.ou", format!("{rest}\n{priors}observe seen ~ stationary(c, error_sd = 1, offset = {offset})\n"));
    sandbox
}

#[test]
fn hundreds_of_coefficients_stay_linear() {
    let sandbox = levels(300, "normal(mean = 0, sd = 1)", |name| name);
    let summary = fit(&sandbox, "model.ou", &[]);
    for index in 0..300 {
        let found = &summary["parameters"][format!("b{index}")];
        assert!((number(&found["mean"]) - level(index) / 2.0).abs() < 4.5 * number(&found["mcse"]), "{found}");
        assert!((number(&found["sd"]) * 2_f64.sqrt() - 1.0).abs() < 0.1, "{found}");
    }
}

#[test]
fn factors_against_their_bounds_are_drawn_as_the_papers_sampler_draws_them() {
    for prior in ["half_normal(sd = 2)", "exponential(rate = 1)"] {
        let sandbox = sources(12, prior, ", error_sd = 0.05");
        let [joint, single] = ["auto", "metropolis"].map(|sampler| fit(&sandbox, "model.ou", &["--sampler", sampler]));
        for (name, found) in joint["parameters"].as_object().unwrap() {
            assert_alike(found, &single["parameters"][name]);
        }
        let maximum = fit(&sandbox, "model.ou", &["--method", "map"]);
        let estimates = maximum["parameters"].as_object().unwrap();
        let at: Vec<_> = estimates.iter().map(|(name, one)| format!("{name}={}", one["estimate"])).collect();
        let slopes = &sandbox.json(&["eval", "model.ou", "--gradient", "--at", &at.join(",")])["gradient"];
        let held: Vec<_> = estimates.iter().filter(|(_, one)| one["on_bound"] == true).collect();
        assert!(
            !held.is_empty() && held.iter().all(|(name, one)| one["estimate"] == 0.0 && number(&slopes[name]) < 1.0)
        );
    }
}

#[test]
fn many_other_parameters_go_to_nuts() {
    // The logarithm of each is a normal mean with one observation, so that its posterior is log-normal.
    let sandbox = levels(30, "log_normal(meanlog = 0, sdlog = 1)", |name| format!("log({name})"));
    let summary = fit(&sandbox, "model.ou", &[]);
    assert_eq!(summary["sampling"]["kernel"], "nuts");
    let mut widths = 0.0;
    for index in 0..30 {
        let found = &summary["parameters"][format!("b{index}")];
        let mean = (level(index) / 2.0 + 0.25).exp();
        assert!((number(&found["mean"]) - mean).abs() < 4.5 * number(&found["mcse"]), "{found}");
        widths += (number(&found["q97.5"]) / number(&found["q2.5"])).ln();
    }
    assert!((widths / 30.0 / (2.0 * 1.96 * 0.5_f64.sqrt()) - 1.0).abs() < 0.025, "{widths}");
}

#[test]
fn eval_gives_the_slope_of_its_own_values() {
    let sandbox = sources(1, "normal(mean = 0, sd = 1)", ", error_sd = 0.1 * s");
    let (names, point) = (["k", "s", "b0"], [1.3, 1.7, 0.4]);
    let evaluate = |point: [f64; 3], flags: &[&str]| {
        let at: Vec<_> = names.iter().zip(point).map(|(name, value)| format!("{name}={value}")).collect();
        sandbox.json(&[&["eval", "model.ou", "--at", &at.join(",")], flags].concat())
    };
    assert!(evaluate(point, &[]).get("gradient").is_none());
    let gradient = &evaluate(point, &["--gradient"])["gradient"];
    for (index, name) in names.into_iter().enumerate() {
        let [ahead, behind] = [1e-5, -1e-5].map(|step| {
            let mut moved = point;
            moved[index] += step;
            number(&evaluate(moved, &[])["log_likelihood"])
        });
        assert!((number(&gradient[name]) - (ahead - behind) / 2e-5).abs() < 1e-5, "{gradient}");
    }
}
