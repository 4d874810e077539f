//! Findings that both methods must share, the number and order of warnings, and the verdict of a comparison.

use serde_json::{Value, json};

use super::{demo, lines, variant, warnings};
use crate::support::{Sandbox, assert_contains};

fn by_both_methods(sandbox: &Sandbox, changes: &str) -> [Value; 2] {
    sandbox.write("variant.ou", format!("extends \"demo/model.ou\"\n{changes}\n"));
    ["map", "mcmc"].map(|method| sandbox.json(&["run", "variant.ou", "--method", method, "--no-report"]))
}

#[test]
fn both_methods_find_what_cannot_be_told_apart() {
    let sandbox = demo();
    let every_rate =
        "param settling ~ log_normal(meanlog = 0, sdlog = 2)\nparam share ~ log_normal(meanlog = 0, sdlog = 2)";
    for (changes, expected) in [
        (every_rate, json!(["mixing", "speed", "share", "sigma", "settling"])),
        ("param a ~ half_normal(sd = 2)\nparam b ~ exponential(rate = 0.5)\nlet share = a * b", json!(["a", "b"])),
        ("param a ~ half_normal(sd = 2)\nparam b ~ half_normal(sd = 2)\nlet share = a + b", json!(["a", "b"])),
        (
            "param a ~ half_normal(sd = 2)\nparam b ~ normal(mean = 0, sd = 1)\nlet share = a * exp(b)",
            json!(["a", "b"]),
        ),
        (
            "param a ~ half_normal(sd = 2)\nparam b ~ half_normal(sd = 2)\nlet sigma = sqrt(a^2 + b^2)",
            json!(["a", "b"]),
        ),
        (
            "param a ~ normal(mean = 0, sd = 2)\nparam b ~ normal(mean = 1, sd = 5)\nlet speed = a + b",
            json!(["a", "b"]),
        ),
        (
            "param a ~ uniform(lower = 1, upper = 9)\nparam b ~ half_normal(sd = 2)\nlet mixing = a / b",
            json!(["a", "b"]),
        ),
    ] {
        let sorted = |names: &Value| {
            let mut names: Vec<_> = names.as_array().unwrap().iter().map(Value::to_string).collect();
            names.sort();
            names
        };
        for summary in by_both_methods(&sandbox, changes) {
            assert_eq!(sorted(&summary["findings"]["inseparable"]), sorted(&expected), "{changes}: {summary}");
            assert!(warnings(&summary).contains("the data cannot tell"), "{summary}");
        }
    }
}

#[test]
fn both_methods_find_a_posterior_that_peaks_at_a_bound() {
    let sandbox = demo();
    let free = variant(&sandbox, "demo/model.ou", "");
    let [mean, sd] = ["mean", "sd"].map(|key| crate::support::number(&free["parameters"]["speed"][key]));
    for (errors_beyond, is_pressed) in [(0.1, true), (1.0, true), (8.0, true), (-2.0, false)] {
        for side in [-1.0, 1.0] {
            let bound = mean + side * errors_beyond * sd;
            let (lower, upper) = (bound.min(bound + side * 60.0 * sd), bound.max(bound + side * 60.0 * sd));
            for summary in
                by_both_methods(&sandbox, &format!("param speed ~ uniform(lower = {lower}, upper = {upper})"))
            {
                assert_eq!(warnings(&summary).contains("`speed` presses against"), is_pressed, "{bound}: {summary}");
            }
        }
    }
}

#[test]
fn a_narrow_gaussian_ridge_raises_no_doubt_of_dic() {
    let changes = "param b0 ~ normal(mean = 0, sd = 1e5)\nparam b1 ~ normal(mean = 0, sd = 1e4)\nparam b2 ~ normal(mean = 0, sd = 100)
        observe measured ~ averaged(dust, window = 365, offset = b0 + b1 * (x + 300) + b2 * (x + 300)^2)";
    let pinned = "let mixing = 4\nlet speed = 1.5\nlet sigma = 1";
    let summary = variant(&demo(), "demo/model.ou", &format!("{pinned}\n{changes}"));
    assert!(!(warnings(&summary) + &lines(&summary, "notes")).contains("p_D"), "{summary}");
}

/// Twelve sources, each with a factor of this prior, seen at ten stations.
fn many_sources(prior: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let stations: String =
        (0..10).map(|index| format!("{},{}\n", 1.5 + 2.0 * f64::from(index), 1 + index % 3)).collect();
    let factors: String = (0..12).map(|index| format!("param b{index} ~ {prior}\n")).collect();
    let sources: String = (0..12).map(|index| format!("source(b{index} * 10 * exp(-(x - 2 * {index})^2))\n")).collect();
    let model = format!(
        "domain grid(x = 0 .. 22, y = 0 .. 4, nx = 22, ny = 4)\ndata seen = points(\"seen.csv\")\n{factors}
        species c {{ diffusion(0.3)\n decay(1)\n {sources} }}\nobserve seen ~ averaged(c, window = 1, error_sd = 2)"
    );
    let truth: Vec<_> = (0..12).map(|index| format!("b{index}={}", 0.8 + 0.1 * f64::from(index % 5))).collect();
    sandbox.write("model.ou", model).write("seen.csv", format!("x,y\n{stations}"));
    sandbox.succeed(&["simulate", "model.ou", "--at", &truth.join(","), "--out", "seen.csv", "--force"]);
    sandbox
}

#[test]
fn priors_that_do_their_job_share_a_note_and_those_in_conflict_a_warning() {
    let right = many_sources("log_normal(meanlog = 0, sdlog = 0.15)").json(&["run", "model.ou", "--no-report"]);
    assert_eq!(warnings(&right), "");
    let notes = lines(&right, "notes");
    assert!(notes.lines().count() <= 2 && notes.matches("`b").count() > 2, "{notes}");
    let wrong = many_sources("normal(mean = 6, sd = 0.3)").json(&["run", "model.ou", "--no-report"]);
    let said = warnings(&wrong);
    assert!(said.starts_with("the priors on `b") && said.matches("conflict").count() == 1, "{said}");
}

#[test]
fn warnings_come_in_one_order_everywhere() {
    let sandbox = demo();
    let changes = "param spare ~ normal(mean = 0, sd = 1)\nparam other ~ normal(mean = 0, sd = 1)
        param share ~ uniform(lower = 0.1, upper = 0.5)\nlet speed = 0";
    sandbox.write("variant.ou", format!("extends \"demo/model.ou\"\n{changes}\n"));
    let run = sandbox.succeed(&["run", "variant.ou", "--draws", "30", "--json"]);
    let summary: Value = serde_json::from_str(&run.stdout).unwrap();
    let again = sandbox.succeed(&["summary", "runs/variant"]).stderr;
    let order = ["othing uses the parameters", "ESS) is as low", "presses against", "not white noise"];
    for text in [run.stderr, warnings(&summary), again, sandbox.read("runs/variant/report.html")] {
        assert!(
            order.map(|part| text.find(part).unwrap_or_else(|| panic!("no {part} in {text}"))).is_sorted(),
            "{text}"
        );
        assert!(order.iter().all(|part| text.matches(part).count() == 1), "{text}");
    }
}

#[test]
fn compare_gives_no_verdict_from_a_dic_that_is_not_valid() {
    let sandbox = demo();
    sandbox.write("split.ou", "extends \"demo/model.ou\"\nparam root ~ normal(mean = 0, sd = 1)\nlet share = root^2\n");
    for model in ["split.ou", "demo/model.ou", "demo/no-wind.ou"] {
        sandbox.succeed(&["run", model, "--no-report"]);
    }
    let two = sandbox.succeed(&["compare", "runs/split", "runs/no-wind", "--dic-only"]).stdout;
    assert!(
        two.contains("DIC is not valid for `split`") && two.contains("leave-one-out") && !two.contains("prefers"),
        "{two}"
    );
    assert!(!sandbox.read("runs/comparison.html").contains("DIC prefers"));
    let scored = sandbox.succeed(&["compare", "runs/no-wind", "runs/split", "--no-report"]).stdout;
    assert_contains(&scored, "Use leave-one-out, which ");

    let three = ["compare", "runs/split", "runs/no-wind", "runs/model", "--dic-only", "--no-report"];
    assert_contains(&sandbox.succeed(&three).stdout, "Among the others, DIC prefers `model`");
    let ranking = sandbox.json(&three);
    assert_eq!((&ranking[0]["dic_fault"], &ranking[2]["model"]), (&Value::Null, &json!("split")));
}
