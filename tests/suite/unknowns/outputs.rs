//! What the terminal, the files and the report show of groups, repeats and unknown places.

use super::*;
use crate::support::python;

const LABELS: [&str; 6] = ["Mill, upper", "The \"Forge\"", "Kiln [2]", "a/b", "Zürich\nNord", "<Foundry>"];

/// Six plants with awkward names in two years. The third emits five times what it reports.
fn fitted() -> Sandbox {
    let sandbox = Sandbox::new();
    let plant =
        |(index, label): (usize, &&str)| format!("\"{}\",{index}.5,{}.5,2\n", label.replace('"', "\"\""), index % 4);
    let site = |index: usize| format!("{}.5,{}.5,{}\n", index % 6, index / 6 % 4, 2001 + index / 24);
    sandbox.write("plants.csv", format!("name,x,y,tons\n{}", String::from_iter(LABELS.iter().enumerate().map(plant))));
    sandbox.write("seen.csv", format!("x,y,year\n{}", String::from_iter((0..48).map(site))));
    sandbox.write(
        "model.ou",
        format!(
            "{GRID}repeat year = 2001 .. 2002\ndata seen = points(\"seen.csv\", value = \"value\") where year = year
             data plants = points(\"plants.csv\", value = \"tons\", label = \"name\")
             param f ~ normal(mean = 1, sd = 2) per plants\nparam level ~ normal(mean = 0, sd = 1) per year
             species c {{ diffusion(0.3)\n decay(1)\n source(f * plants) }}
             observe seen ~ averaged(c, window = 1, offset = level, error_sd = 0.05)"
        ),
    );
    let mut at = json!({"level[2001]": 0.5, "level[2002]": -0.5});
    LABELS.iter().for_each(|label| at[format!("f[{label}]")] = json!(if *label == LABELS[2] { 5 } else { 1 }));
    sandbox.write("at.json", at.to_string());
    sandbox.succeed(&["simulate", "model.ou", "--at-file", "at.json", "--out", "seen.csv"]);
    sandbox.succeed(&["run", "model.ou", "--draws", "200", "--chains", "2"]);
    sandbox
}

#[test]
fn a_group_is_a_line_in_the_terminal_and_whole_in_the_files() {
    let sandbox = fitted();
    let table = sandbox.succeed(&["summary", "runs/model"]).stdout;
    let lines = Vec::from_iter(table.lines().skip_while(|line| !line.starts_with("f (6 members)")).take(6));
    assert!(lines[1].starts_with("  f[Kiln [2]]") && lines[4].starts_with("level[2001]"), "{table}");
    assert_eq!(table.matches("c lifetime").count(), 1, "{table}");
    let summary = sandbox.json(&["summary", "runs/model"]);
    assert_eq!(summary["groups"][0]["labels"], json!(LABELS));
    assert!(number(&summary["groups"][0]["surprise"][2]) > 20.0, "{summary}");

    let mut draws = csv::Reader::from_path(sandbox.path("runs/model/draws.csv")).unwrap();
    let headings = draws.headers().unwrap().clone();
    assert!(headings.iter().skip(2).take(6).eq(LABELS.map(|label| format!("f[{label}]"))), "{headings:?}");
    assert_eq!(draws.records().map(Result::unwrap).count(), 400);

    let check = sandbox.succeed(&["check", "model.ou"]).stdout;
    ["f (6 members)", "for year = 2001:", "over 2 repeats: 24 values each"]
        .iter()
        .for_each(|part| assert_contains(&check, part));
    let gradient = sandbox.succeed(&["eval", "model.ou", "--at-file", "at.json", "--gradient"]).stdout;
    assert_eq!(gradient.matches("  f[").count(), 3, "{gradient}");

    let page = sandbox.read("runs/model/report.html");
    for part in ["Members of f", "Map of f", "Members of level", "Residuals by year", "Reduction: Kiln [2]"] {
        assert_contains(&page, part);
    }
    assert!(!page.contains("<Foundry>"));
    let ranked =
        sandbox.succeed(&["scenario", "runs/model", "--each", "plants", "--repeats", "2002", "--no-report"]).stdout;
    assert_contains(&ranked, "for `year` = 2002");
    assert!(ranked.lines().nth(4).unwrap().starts_with("Kiln [2]"), "{ranked}");
}

#[test]
#[ignore = "needs Python with ArviZ"]
fn arviz_finds_members_and_repeats_by_their_labels() {
    let sandbox = fitted();
    sandbox.succeed(&["export", "runs/model"]);
    let script = "import arviz, json; run = arviz.from_netcdf('runs/model/posterior.nc'); f = run.posterior['f']; \
                  print(json.dumps([f['plants'].values.tolist(), float(f.sel(plants='Kiln [2]').mean()), \
                  float(run.posterior['level'].sel(year='2002').mean()), \
                  int((run.observed_data['seen']['seen_year'] == '2002').sum())]))";
    let found: Value = serde_json::from_str(&python(&sandbox, &["-c", script])).unwrap();
    let parameters = &sandbox.json(&["summary", "runs/model"])["parameters"];
    assert_eq!((&found[0], &found[3]), (&json!(LABELS), &json!(24)));
    assert_same(number(&found[1]), number(&parameters["f[Kiln [2]]"]["mean"]));
    assert_same(number(&found[2]), number(&parameters["level[2002]"]["mean"]));
}

#[test]
fn check_averages_a_prior_over_the_parameters_that_it_uses() {
    let sandbox = Sandbox::new();
    let declarations = "param centre ~ normal(mean = 1, sd = 4)\nparam f ~ normal(mean = centre, sd = 3) per plants";
    model(&sandbox, declarations, "f * plants", "");
    let member = &sandbox.json(&["check", "model.ou"])["parameters"][1];
    for (key, wanted) in [("q2.5", 1.0 - 1.96 * 5.0), ("q50", 1.0), ("q97.5", 1.0 + 1.96 * 5.0)] {
        assert!((number(&member[key]) - wanted).abs() < 0.15, "{member}");
    }
}

#[test]
fn the_report_maps_where_a_point_may_be() {
    let sandbox = Sandbox::new();
    model(&sandbox, "param east ~ uniform(lower = 0, upper = 6)", "4 * point(x = east, y = 1)", "");
    for (method, part) in [("mcmc", "it has x between"), ("map", "Its likeliest place")] {
        sandbox.succeed(&["run", "model.ou", "--method", method, "--out", method]);
        assert_contains(&sandbox.read(&format!("{method}/report.html")), part);
    }
}
