//! Scenarios, fields and reports of a run.

use serde_json::Value;

use crate::support::{Sandbox, assert_contains, number, python, repository, shared};

const HOSTILE: &str = "=1+1<script>alert(1)</script>&";

/// A run of the demo, in which the largest quarry has a hostile name.
fn fitted(flags: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "demo"]);
    let table = sandbox.read("demo/quarries.csv");
    let first = table.lines().nth(1).unwrap().split(',').next().unwrap();
    sandbox.write("demo/quarries.csv", table.replacen(first, HOSTILE, 1));
    sandbox.succeed(&[&["run", "demo/model.ou"], flags].concat());
    sandbox
}

fn reductions(outcomes: &Value) -> Vec<f64> {
    outcomes.as_array().unwrap().iter().map(|outcome| number(&outcome["reduction"]["mean"])).collect()
}

fn column(table: &str, name: &str) -> Vec<f64> {
    let mut rows = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let index = rows.next().unwrap().iter().position(|title| *title == name).unwrap_or_else(|| panic!("no {name}"));
    rows.map(|row| row[index].parse().unwrap()).collect()
}

#[test]
fn a_scenario_reads_a_file_with_other_conditions() {
    let sandbox = crate::slips::sound_model();
    let rows = "0.5,0.5,2005,coal,8\n0.5,0.5,2005,gas,50\n0.5,0.5,2015,coal,2\n0.5,0.5,2015,gas,70\n";
    sandbox
        .write("years.csv", format!("x,y,year,fuel,tons\n{rows}"))
        .write("new.csv", "x,y,fuel,tons\n0.5,0.5,coal,5\n");
    let data = "data plants = points(\"years.csv\", value = \"tons\") where year = 2005, fuel = \"coal\"";
    sandbox.write("dated.ou", format!("extends \"model.ou\"\n{data}"));
    sandbox.succeed(&["run", "dated.ou", "--method", "map", "--no-report"]);
    let forecast = |change: &str| {
        sandbox.write("s.yaml", format!("scenarios:\n  - name: s\n    changes: [{{data: plants, {change}}}]"));
        ["scenario", "runs/dated", "--file", "s.yaml", "--no-report"]
    };
    // A cut of one ton lowers the mean of the six cells by 1 / (6 * decay).
    for (change, cut) in [("file: years.csv, where: {Year: 2015}", 6.0), ("file: new.csv, where: {year: all}", 3.0)] {
        assert!((reductions(&sandbox.json(&forecast(change)))[0] - cut / 12.0).abs() < 1e-9, "{change}");
    }
    assert_contains(&sandbox.refused(&forecast("file: new.csv")), "a `where` beside `file` changes that");
}

#[test]
fn the_sources_add_up_to_the_explained_field_and_their_names_stay_text() {
    let sandbox = fitted(&[]);
    let each = reductions(&sandbox.json(&["scenario", "runs/model", "--each", "quarries"]));
    assert!(each.len() == 5 && each.is_sorted_by(|one, next| one >= next));
    sandbox.write(
        "all.yaml",
        "\u{feff}scenarios:\r\n  – name: “Close all”\r\n    changes: [{data: quarries, remove: true}]\r\n",
    );
    let all = sandbox.json(&["scenario", "runs/model", "--file", "all.yaml", "--no-report", "--out", "elsewhere"]);
    assert_eq!(all[0]["name"], "Close all");

    sandbox.succeed(&["fields", "runs/model"]);
    let fields = sandbox.read("runs/model/fields.csv");
    let explained = column(&fields, "dust_explained").iter().sum::<f64>() / 600.0;
    for total in [each.iter().sum(), reductions(&all)[0]] {
        assert!((total / explained - 1.0).abs() < 1e-3, "{total} against {explained}");
    }
    let data = column(&sandbox.read("demo/dust.csv"), "dust");
    assert!(column(&fields, "dust_mean").iter().zip(data).all(|(mean, value)| (mean - value).abs() < 1e-6));

    sandbox.succeed(&["report", "runs/model", "--figures", "figures"]);
    assert_contains(&sandbox.read("runs/model/scenarios/scenarios.csv"), &format!("'{HOSTILE}"));
    let page = sandbox.read("runs/model/report.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
    let figures: Vec<_> =
        std::fs::read_dir(sandbox.path("figures")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(
        figures.len() > 15 && figures.iter().all(|path| !std::fs::read_to_string(path).unwrap().contains("<script"))
    );
}

#[test]
fn a_maximum_has_a_report_and_scenarios_without_intervals() {
    let sandbox = fitted(&["--method", "map"]);
    assert_contains(&sandbox.read("runs/model/report.html"), "Predictive draw 1");
    let outcomes = sandbox.json(&[
        "scenario",
        "runs/model",
        "--each",
        "quarries",
        "--top",
        "2",
        "--scale",
        "0.5",
        "--weights",
        "people",
    ]);
    assert!(reductions(&outcomes).len() == 2 && outcomes[0]["reduction"]["sd"].is_null());
    assert_contains(&sandbox.refused(&["scenario", "runs/model", "--each", "quaries"]), "did you mean `quarries`?");
    sandbox.write("bad.yaml", "scenarios:\n  - name: a\n    changes:\n      - {data: quarries, scael: 2}\n");
    assert_contains(&sandbox.refused(&["scenario", "runs/model", "--file", "bad.yaml"]), "bad.yaml:4");
}

#[test]
fn every_kind_of_domain_has_a_report_and_fields() {
    for model in ["river", "lake", "regions"] {
        let sandbox = Sandbox::new();
        let outcome = sandbox.succeed(&[
            "run",
            &repository(&format!("models/gallery/{model}.ou")),
            "--draws",
            "50",
            "--out",
            "run",
        ]);
        assert!(!outcome.stderr.contains("no report"), "{}", outcome.stderr);
        assert_contains(&sandbox.read("run/report.html"), "Predictive draw 1");
        sandbox.succeed(&["fields", "run", "--draws", "4"]);
        assert_contains(sandbox.read("run/fields.csv").lines().next().unwrap(), "_residual");
    }
}

#[test]
#[ignore = "needs Chromium, and Python with playwright"]
fn a_browser_shows_the_report_without_errors_or_requests() {
    let sandbox = fitted(&[]);
    let seen: Value =
        serde_json::from_str(&python(&sandbox, &[&repository("tests/open_page.py"), "runs/model/report.html"]))
            .unwrap();
    assert!(number(&seen["figures"]) >= 20.0, "{seen}");
    assert_eq!(seen["faults"], serde_json::json!([]));
}

#[test]
#[ignore = "reads ../shared, and needs Python with xarray and rasterio"]
fn the_sulfate_scrubbers_match_the_reference_and_its_fields_open_elsewhere() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["run", &shared("sulfate-2011/sulfate.ou")]);
    let expected: Value =
        serde_json::from_str(&std::fs::read_to_string(shared("sulfate-2011/expected.json")).unwrap()).unwrap();
    let outcomes = sandbox.json(&[
        "scenario",
        "runs/sulfate",
        "--each",
        "plants",
        "--top",
        "5",
        "--scale",
        "0.2",
        "--weights",
        "people",
    ]);
    assert_eq!((&outcomes[0]["name"], reductions(&outcomes).len()), (&"Kyger Creek".into(), 5));
    for outcome in outcomes.as_array().unwrap() {
        let reference = &expected["sulfate"]["exposure_drop_after_80_percent_cut"][outcome["name"].as_str().unwrap()];
        let [mean, sd] = ["mean", "sd"].map(|key| number(&outcome["reduction"][key]) - number(&reference[key]));
        assert!(mean.abs().max(sd.abs()) < 0.25 * number(&reference["sd"]), "{outcome}");
    }
    assert!(sandbox.read("runs/sulfate/report.html").len() < 5_000_000);

    sandbox.succeed(&["fields", "runs/sulfate", "--draws", "4"]);
    let script = "import rasterio, xarray; nc = xarray.open_dataset('runs/sulfate/fields.nc'); tif = rasterio.open('runs/sulfate/fields.tif'); \
                  print(float(nc['sulfate_observed'].sel(lon=-99.76, lat=41.62, method='nearest')), \
                  next(tif.sample([(-99.76, 41.62)]))[tif.descriptions.index('sulfate_observed')])";
    let data = std::fs::read_to_string(shared("sulfate-2011/sulfate.csv")).unwrap();
    let there: f64 = data.lines().find_map(|line| line.strip_prefix("-99.76,41.62,")).unwrap().parse().unwrap();
    let printed = python(&sandbox, &["-c", script]);
    assert_eq!(
        printed.split_whitespace().filter(|word| (word.parse::<f64>().unwrap() - there).abs() < 1e-6).count(),
        2,
        "{printed}"
    );
}
