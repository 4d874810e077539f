//! `predict` and `validate`.

use oumodel::{Fit, FitOptions, HoldOut, Model, Overrides, Places, PredictionOptions, Predictions, ValidationOptions};

use crate::support::{Sandbox, assert_contains, number, shared};

const GRID: &str = "domain grid(x = 0 .. 6, y = 0 .. 4, nx = 6, ny = 4)";
const HEADER: &str = "site,x,y,year,height,se,value\n";
const SEEN: [&str; 9] = [
    "A,0.5,0.5,2001,1,0.2,1.2\n",
    "B,3.2,1.5,2001,2,0.1,0.7\n",
    "C,5.1,3.3,2001,0,0.3,0.1\n",
    "A,0.5,0.5,2002,1,0.2,0.9\n",
    "C,5.1,3.3,2002,0,0.2,0.4\n",
    "D,1.6,2.5,2002,3,0.1,1.9\n",
    "B,3.2,1.5,2003,2,0.2,1.1\n",
    "D,1.6,2.5,2003,3,0.3,2.4\n",
    "E,4.4,0.6,2003,1,0.2,0.3\n",
];
const PLANTS: &str = "name,x,y,tons\nMill,1.2,1.2,3\nKiln,4.5,2.5,2\n";
const YEARS: &str = "repeat year = 2001 .. 2004";
const AVERAGED: &str = "averaged(c, window = 2, offset = 0.1 * height, error_sd = se)";

/// A model of `seen.csv`, with one parameter besides those that `declarations` has.
fn write_model(sandbox: &Sandbox, [domain, declarations, source, law]: [&str; 4]) {
    let of_year = if declarations.contains("repeat") { "where year = year" } else { "" };
    let column =
        |name, column| format!("data {name} = points(\"seen.csv\", value = \"{column}\", label = \"site\") {of_year}");
    let data = [column("seen", "value"), column("height", "height"), column("se", "se")].join("\n");
    let wind = if domain.contains("graph") || law.contains("exact = false") { "" } else { "advection(vector(0.5, 0))" };
    sandbox.write("seen.csv", HEADER.to_owned() + &SEEN.concat()).write("plants.csv", PLANTS).write(
        "model.ou",
        format!(
            "{domain}\n{data}\ndata plants = points(\"plants.csv\", value = \"tons\", label = \"name\")\n{declarations}\n\
             param beta ~ normal(mean = 1, sd = 1)\n\
             species c {{ diffusion(1)\n {wind}\n decay(1)\n source(beta * {source})\n noise(sd = 0.5) }}\n\
             observe seen ~ {law}\n"
        ),
    );
}

fn compile(sandbox: &Sandbox) -> Model {
    Model::compile(sandbox.path("model.ou")).unwrap_or_else(|error| panic!("{error}"))
}

fn predict<'a>(sandbox: &Sandbox, fit: &'a Fit, rows: &str, changes: Overrides) -> Predictions<'a> {
    let mut options = PredictionOptions::default();
    options.changes = changes;
    let places = Places::File(sandbox.write("places.csv", HEADER.to_owned() + rows).path("places.csv"));
    fit.predict_at(&places, &options, &()).unwrap_or_else(|error| panic!("{error}"))
}

/// The density of one more value is the ratio of the likelihoods with and without it.
#[track_caller]
fn assert_is_ratio_of_likelihoods(sandbox: &Sandbox, places: &[&str]) {
    let (model, seen) = (compile(sandbox), sandbox.read("seen.csv"));
    let fit = model.fit(&FitOptions::new().map()).unwrap();
    let at = Vec::from_iter(model.parameters().iter().map(|name| (name.as_str(), fit.estimate(name).unwrap().value)));
    let rows = String::from_iter(places.iter().map(|place| format!("{place},NA\n")));
    let predictions = predict(sandbox, &fit, &rows, Overrides::new());
    let own = Vec::from_iter(predictions.values.iter().filter(|value| value.data == "seen"));
    assert_eq!(own.len(), places.len());
    for (place, found) in places.iter().zip(own) {
        let [below, middle, above] = [-1, 0, 1].map(|value| {
            compile(sandbox.write("seen.csv", format!("{seen}{place},{value}\n"))).log_likelihood(&at).unwrap()
        });
        let variance = 1.0 / (2.0 * middle - below - above);
        let expected = [variance * (above - below) / 2.0, variance.sqrt()];
        let found = [found.observation.mean, found.observation.sd];
        let model = sandbox.read("model.ou");
        assert!(
            (0..2).all(|part| (found[part] - expected[part]).abs() < 1e-6),
            "{place}: {found:?} {expected:?}\n{model}"
        );
    }
}

#[test]
fn predictions_are_those_of_the_likelihood_under_every_law_and_on_every_domain() {
    let sandbox = Sandbox::new();
    sandbox
        .write("edges.csv", "from,to\na,b\nb,c\nc,d\nb,d\n")
        .write("nodes.csv", "id,x,y\na,0,0\nb,2,2\nc,5,3\nd,4,0\n");
    sandbox.write("shore.geojson", r#"{"type": "Polygon", "coordinates": [[[0, 0], [6, 0], [6, 4], [0, 4], [0, 0]]]}"#);
    let laws =
        ["averaged(c, window = 2", "averaged(c, window = 2, exact = true", "stationary(c", "snapshot(c, time = 1"];
    let graph = "domain graph(\"edges.csv\", nodes = \"nodes.csv\")";
    let mesh = "data shore = shapes(\"shore.geojson\", crs = \"none\")\ndomain mesh(shore, max_edge = 1.5)";
    let others = [(GRID, "stationary(c, exact = false"), (graph, laws[0]), (graph, laws[2]), (mesh, laws[0])];
    for (domain, law) in laws.map(|law| (GRID, law)).into_iter().chain(others) {
        write_model(&sandbox, [domain, "", "plants", &format!("{law}, offset = 0.1 * height, error_sd = se)")]);
        assert_is_ratio_of_likelihoods(&sandbox, &["F,2.5,2.6,2001,4,0.25", "A,0.5,0.5,2001,1,0.1"]);
    }
}

#[test]
fn latent_fields_carry_over_to_fitted_and_new_repeats() {
    let sandbox = Sandbox::new();
    let declarations = format!(
        "{YEARS}\nparam lasting ~ matern(sd = 0.4, range = 3)\nparam hidden ~ matern(sd = 0.5, range = 2)\n\
         param passing ~ matern(sd = 0.3, range = 2) per year"
    );
    for law in ["averaged(c, window = year - 2000", "snapshot(c, time = 1"] {
        let law = format!("{law}, offset = height * lasting + passing, error_sd = se)");
        write_model(&sandbox, [GRID, &declarations, "(plants + hidden)", &law]);
        assert_is_ratio_of_likelihoods(&sandbox, &["F,2.5,2.6,2002,2,0.25", "D,1.6,2.5,2004,3,0.1"]);
    }
}

#[test]
fn the_data_of_one_species_inform_the_prediction_of_another() {
    let sandbox = Sandbox::new();
    let declarations = "data other = points(\"other.csv\", value = \"ash\")\nspecies d { diffusion(0.5)\n decay(1) }\n\
                        couple c -> d (rate = 1)\nobserve other ~ stationary(d, error_sd = 0.05)";
    write_model(
        sandbox.write("other.csv", "x,y,ash\n2.5,2.5,0.8\n"),
        [GRID, declarations, "plants", "stationary(c, error_sd = se)"],
    );
    assert_is_ratio_of_likelihoods(&sandbox, &["F,2.5,2.6,2001,4,0.25"]);

    sandbox.write("places.csv", "x,y\n2.5,2.5\n").succeed(&["run", "model.ou", "--method", "map", "--no-report"]);
    let command = ["predict", "runs/model", "--at", "places.csv", "--observe"];
    assert_eq!(sandbox.json(&[&command[..], &["other"]].concat())["values"].as_array().unwrap().len(), 1);
    assert_contains(&sandbox.refused(&[&command[..], &["seen"]].concat()), "has no column `se`");
    assert_contains(&sandbox.refused(&[&command[..], &["sen"]].concat()), "no observed data set `sen`");
}

#[test]
fn known_members_carry_over_and_new_ones_come_from_their_priors() {
    let sandbox = Sandbox::new();
    let declarations = format!("{YEARS}\nparam level ~ normal(mean = beta, sd = 2) per year");
    write_model(&sandbox, [GRID, &declarations, "plants", "averaged(c, window = 2, offset = level, error_sd = se)"]);
    let fit = compile(&sandbox).fit(&FitOptions::new().map()).unwrap();
    let changes =
        Overrides::new().data("plants", sandbox.write("none.csv", "name,x,y,tons\nMill,1,1,0\n").path("none.csv"));
    let predictions = predict(&sandbox, &fit, "A,0.5,0.5,2002,1,0.2,NA\nA,0.5,0.5,2004,1,0.2,NA\n", changes);
    let [known, new] = [0, 1].map(|index| &predictions.values[index].observation);
    let estimate = |name| fit.estimate(name).unwrap().value;
    // Without sources, and in a new run of the process, only the level is left of the mean.
    assert!((known.mean - estimate("level[2002]")).abs() < 1e-9, "{known:?}");
    assert!((new.mean - estimate("beta")).abs() < 0.02, "{new:?}");
    assert!(((new.sd.powi(2) - known.sd.powi(2)).sqrt() - 2.0).abs() < 0.04, "{new:?}");
}

#[test]
fn a_map_without_error_is_known_where_it_was_seen() {
    let sandbox = Sandbox::new();
    sandbox
        .write("map.csv", "x,level\n0.5,1.5\n1.5,NA\n2.5,0.5\n3.5,0.9\n")
        .write("places.csv", "x\n0.4\n0.6\n1.5\n9\n")
        .write(
            "model.ou",
            "domain grid(x = 0 .. 4, nx = 4)\ndata map = field(\"map.csv\")\nparam rate ~ normal(mean = 0, sd = 2)\n\
         species c { diffusion(1)\n decay(1)\n source(rate)\n noise(sd = 1) }\nobserve map ~ stationary(c)\n",
        );
    sandbox.succeed(&["run", "model.ou", "--no-report", "--draws", "50"]);
    let command = ["predict", "runs/model", "--at", "places.csv"];
    let values = &sandbox.json(&command)["values"];
    assert!((number(&values[1]["mean"]) - 1.5).abs() < 1e-9 && number(&values[1]["sd"]) < 1e-9);
    assert!(number(&values[2]["sd"]) > 0.3);
    assert_contains(&sandbox.succeed(&command).stderr, "1 of 4 rows in `places.csv` is outside the domain");
    let header = "data,row,x,mean,sd,q2.5,q50,q97.5,noiseless_mean,noiseless_sd,noiseless_q2.5,";
    assert_contains(&sandbox.read("runs/model/predictions.csv"), header);
    assert_eq!(sandbox.json(&["validate", "runs/model", "--no-refit", "--no-report"])["scores"][0]["count"], 3);
}

#[test]
fn predict_says_what_it_cannot_do_or_cannot_score() {
    let sandbox = Sandbox::new();
    let declarations = format!("{YEARS}\nlet cells = 6\nlet wide = 0.4\nparam lasting ~ matern(sd = wide, range = 3)");
    let law = "averaged(c, window = 2, offset = lasting, error_sd = 0.2)";
    write_model(&sandbox, [&GRID.replace("nx = 6", "nx = cells"), &declarations, "plants", law]);
    sandbox.write("far.csv", "x,y\n60,40\n").write("undated.csv", "x,y,value\n1,1,0.5\n");
    sandbox.succeed(&["run", "model.ou", "--method", "map", "--no-report"]);
    let at = |places| ["predict", "runs/model", "--at", places];
    assert_contains(&sandbox.succeed(&at("seen.csv")).stderr, "was fitted to 9 of the scored values");
    assert_contains(&sandbox.succeed(&at("undated.csv")).stderr, "do not say which `year`");
    assert_eq!(sandbox.json(&at("undated.csv"))["values"].as_array().unwrap().len(), 4);
    assert_contains(&sandbox.refused(&at("far.csv")), "far.csv");
    for (more, message) in [
        (["--set", "cells=7"], "other cells than the fit has"),
        (["--set", "wide=1"], "its prior cannot be changed"),
        (["--set", "year=2020"], "no value of `year`"),
        (["--data", "seen=far.csv"], "cannot be swapped"),
        (["--quantiles", "95"], "between 0 and 1"),
        (["--out", "seen.csv"], "holds the places"),
        (["--out", "plants.csv"], "holds the data `plants`"),
    ] {
        assert_contains(&sandbox.refused(&[&at("seen.csv")[..], &more].concat()), message);
    }
}

#[test]
fn validation_agrees_with_refitting_by_hand() {
    let sandbox = Sandbox::new();
    let declarations = format!("{YEARS}\nparam lasting ~ matern(sd = 0.4, range = 3)");
    let law = AVERAGED.replace("0.1 * height", "0.1 * height + lasting");
    let (map, sampled) = (FitOptions::new().map(), FitOptions::new().chains(2).draws(20));
    for (by, fitting) in
        [(HoldOut::Blocks, &map), (HoldOut::Station, &map), (HoldOut::Repeat, &sampled), ("height".into(), &map)]
    {
        write_model(&sandbox, [GRID, &declarations, "plants", &law]);
        let mut options = ValidationOptions::default();
        (options.by, options.folds) = (by, Some(3));
        let validation = compile(&sandbox).validate(&options, fitting, &()).unwrap();
        let (mut sums, mut folds) = ([0.0; 4], 0);
        for fold in validation.values().chunk_by(|one, other| one.fold == other.fold) {
            let rows = |is_held: bool| {
                let own = (0..SEEN.len()).filter(|row| fold.iter().any(|one| one.row == Some(row + 2)) == is_held);
                String::from_iter(own.map(|row| SEEN[row]))
            };
            let fit = compile(sandbox.write("seen.csv", HEADER.to_owned() + &rows(false))).fit(fitting).unwrap();
            let by_hand = predict(&sandbox, &fit, &rows(true), Overrides::new());
            let (score, count) = (by_hand.scores[0].model, by_hand.values.len() as f64);
            let terms = [score.rmse.powi(2), score.crps, score.log_score.unwrap(), score.coverage_50];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term * count / SEEN.len() as f64);
            folds += 1;
        }
        let (scores, score) = (&validation.scores()[0], validation.scores()[0].model);
        assert!(validation.refitted() && (folds, scores.count) == (3, SEEN.len()));
        for (found, expected) in
            [score.rmse.powi(2), score.crps, score.log_score.unwrap(), score.coverage_50].iter().zip(sums)
        {
            assert!((found - expected).abs() < 1e-8, "{:?}: {found} is not {expected}", options.by);
        }
    }
}

#[test]
fn validate_keeps_a_station_together_and_says_whether_it_refitted() {
    let sandbox = Sandbox::new();
    let declarations = format!("{YEARS}\nparam own ~ normal(mean = 0, sd = 1) per seen");
    write_model(&sandbox, [GRID, &declarations, "plants", "averaged(c, window = 2, offset = own, error_sd = se)"]);
    let command = ["validate", "model.ou", "--method", "map", "--by"];
    let kept = [&command[..], &["station", "--no-refit", "--predictions", "held.csv"]].concat();
    assert_contains(&sandbox.succeed(&kept).stdout, "NOT refitted");
    assert_contains(&sandbox.read("runs/model-validation.html"), "Coverage of seen");
    assert_contains(&sandbox.read("held.csv"), "data,year,fold,row,label,x,y,observed,mean,sd,");
    let json = sandbox.json(&kept);
    assert_eq!(json["refitted"], false);
    for fold in json["folds"].as_array().unwrap() {
        // What only the held-out station could tell of itself is not used.
        assert_eq!(fold["from_priors"], serde_json::json!([format!("own[{}]", fold["name"].as_str().unwrap())]));
    }
    // The baseline of the first year is the mean of the other two, 7 / 6, and its values have the mean 2 / 3.
    let first = &sandbox.json(&[&command[..], &["year", "--no-report"]].concat())["folds"][0];
    assert!(first["name"] == "2001" && (number(&first["scores"][0]["baseline"]["bias"]) - 0.5).abs() < 1e-12);
    assert_contains(&sandbox.refused(&[&command[..], &["network"]].concat()), "has no column `network`");
    assert_contains(&sandbox.refused(&[&command[..], &["repeat", "--folds", "4"]].concat()), "the data have 3");
}

#[test]
fn compare_adds_a_validation_on_the_same_folds() {
    let sandbox = Sandbox::new();
    write_model(&sandbox, [GRID, "", "plants", AVERAGED]);
    sandbox.write("wide.ou", "extends \"model.ou\"\nparam beta ~ normal(mean = 0, sd = 9)");
    let options = ["--draws", "30", "--chains", "2", "--folds", "2"];
    let compared =
        sandbox.json(&[&["compare", "model.ou", "wide.ou", "--dic-only", "--validate"], &options[..]].concat());
    let alone = sandbox.json(&[&["validate", "wide.ou", "--no-report"], &options[..]].concat());
    assert_eq!(compared.as_array().unwrap().iter().find(|row| row["model"] == "wide").unwrap()["validation"], alone);
    assert_contains(&sandbox.read("runs/comparison.html"), "Cross-validation by blocks, in 2 folds");
}

#[test]
#[ignore = "needs ../shared"]
fn eight_years_of_sulfate_forecast_the_next_nine() {
    let (sandbox, stations) = (Sandbox::new(), shared("other/stations-2002-2023.csv"));
    sandbox.succeed(&["run", &shared("real/years.ou"), "--no-report"]);
    let forecast = sandbox.json(&["predict", "runs/years", "--at", &stations, "--set", "year=2011 .. 2019"]);
    let [count, rmse, half, most] =
        ["count", "rmse", "coverage_50", "coverage_95"].map(|key| number(&forecast["scores"][0][key]));
    println!(
        "{count} values: RMSE {rmse:.4}; {half:.3} are in their 50% intervals, and {most:.3} in their 95% intervals"
    );
    assert!(rmse <= 0.33 && forecast["new_runs"] == 9, "{rmse}");
}
