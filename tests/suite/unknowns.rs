//! Repeats, groups, latent fields and sources at unknown places.

mod outputs;

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_contains, number, shared};

const GRID: &str = "domain grid(x = 0 .. 6, y = 0 .. 4, nx = 6, ny = 4)\n";

const SEEN: &str = "site,x,y,year,month,value\nA,0.5,0.5,2001,2011-12-03,1.2\nB,3.2,1.5,2001,2011-12-20,0.7\n\
                    C,5.1,3.3,2001,2012-01-09,0.1\nA,0.5,0.5,2003,2012-02-01,0.9\nC,5.1,3.3,2003,2012-02-28,0.4\n";

const PLANTS: &str = "name,owner,x,y,tons\nMill,east,1.2,1.2,3\nForge,west,1.4,1.7,5\nKiln,east,4.5,2.5,2\n";

/// A model of the five values of `seen`, with these declarations and this source.
fn model(sandbox: &Sandbox, declarations: &str, source: &str, options: &str) {
    let seen = if declarations.contains("data seen") {
        ""
    } else {
        "data seen = points(\"seen.csv\", value = \"value\", label = \"site\")"
    };
    sandbox.write("seen.csv", SEEN).write("plants.csv", PLANTS).write(
        "model.ou",
        format!(
            "{GRID}{seen}\ndata plants = points(\"plants.csv\", value = \"tons\", label = \"name\")\n{declarations}\n\
             species c {{ diffusion(1)\n advection(vector(0.5, 0))\n decay(1)\n source({source})\n noise(sd = 0.5) }}\n\
             observe seen ~ averaged(c, error_sd = 0.2{})\n",
            if options.contains("window") { options.to_owned() } else { format!(", window = 2{options}") }
        ),
    );
}

fn log_likelihood(sandbox: &Sandbox, at: &Value, more: &[&str]) -> f64 {
    let command = [&["eval", "model.ou", "--at-file", "at.json"], more].concat();
    number(&sandbox.write("at.json", at.to_string()).json(&command)["log_likelihood"])
}

fn parameters(sandbox: &Sandbox) -> Vec<String> {
    let check = sandbox.json(&["check", "model.ou"]);
    check["parameters"].as_array().unwrap().iter().map(|row| row["name"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
fn assert_same(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-9 * expected.abs().max(1.0), "{found} is not {expected}");
}

#[test]
fn repeats_add_up_and_one_without_observations_is_skipped() {
    let sandbox = Sandbox::new();
    let declarations = "repeat year = 2001 .. 2003\ndata seen = points(\"seen.csv\", value = \"value\") where year = year\n\
                        data days = number(\"met.csv\", value = \"days\") where year = year\n\
                        param level ~ normal(mean = 0, sd = 1) per year";
    model(
        sandbox.write("met.csv", "year,days\n2001,1\n2001,2\n2003,4\n"),
        declarations,
        "plants",
        ", window = days, offset = level",
    );
    assert_eq!(parameters(&sandbox), ["level[2001]", "level[2003]"]);
    assert_contains(&sandbox.succeed(&["check", "model.ou"]).stderr, "nothing is observed for `year` = 2002");
    let at = json!({"level[2001]": 0.3, "level[2003]": -0.2});
    let [first, last] = ["year=2001", "year=2003"].map(|year| log_likelihood(&sandbox, &at, &["--set", year]));
    assert_same(log_likelihood(&sandbox, &at, &[]), first + last);
    assert_contains(
        &sandbox.refused(&["check", "model.ou", "--set", "year=2005 .. 2006"]),
        "no value of `year` has any",
    );

    let plain = "data seen = points(\"seen.csv\", value = \"value\") where year = 2001";
    model(&sandbox, plain, "plants", ", window = 1.5, offset = 0.3");
    assert_same(log_likelihood(&sandbox, &json!({}), &[]), first);
}

#[test]
fn data_that_every_repeat_observes_again_draw_a_warning() {
    let sandbox = Sandbox::new();
    model(&sandbox, "repeat year = 2001 .. 2003", "plants", "");
    assert_contains(&sandbox.succeed(&["check", "model.ou"]).stderr, "each of its values counts 3 times");
}

#[test]
fn dates_repeat_by_their_last_part() {
    let sandbox = Sandbox::new();
    let declarations = "repeat month = \"2011-12\" .. \"2012-02\"\nparam level ~ normal(mean = 0, sd = 1) per month\n\
                        data seen = points(\"seen.csv\", value = \"value\") where month = month";
    model(&sandbox, declarations, "plants", ", offset = level");
    assert_eq!(parameters(&sandbox), ["level[2011-12]", "level[2012-01]", "level[2012-02]"]);
    let only = sandbox.json(&["eval", "model.ou", "--set", "month=2012-02", "--at", "level[2012-02]=0"]);
    assert_eq!(only["observations"], 2);
}

#[test]
fn a_factor_scales_its_own_rows_before_they_are_summed_into_cells() {
    let sandbox = Sandbox::new();
    sandbox.write("scaled.csv", "name,x,y,tons\nMill,1.2,1.2,6\nForge,1.4,1.7,2.5\nKiln,4.5,2.5,4\n");
    model(&sandbox, "", "plants", "");
    let expected = log_likelihood(&sandbox, &json!({}), &["--data", "plants=scaled.csv"]);
    let by_owner = "param f ~ half_normal(sd = 2) per plants by \"owner\"";
    for source in [
        "f * plants",
        "plants / (1 / f)",
        "-f * (2 * -plants) / 2",
        "plants + (f - 1) * plants",
        "exp(log(f)) * (1 + 0 * x) * plants",
    ] {
        model(&sandbox, by_owner, source, "");
        assert_same(log_likelihood(&sandbox, &json!({"f[east]": 2, "f[west]": 0.5}), &[]), expected);
    }
    for source in ["f * sqrt(plants)", "f + plants", "f / plants", "f * (plants + 1)"] {
        model(&sandbox, by_owner, source, "");
        assert_contains(&sandbox.refused(&["check", "model.ou"]), "does not scale those rows");
    }
}

#[test]
fn points_without_values_count_one_a_row() {
    let sandbox = Sandbox::new();
    sandbox
        .write("bare.csv", "name,x,y\nMill,1.2,1.2\nForge,1.4,1.7\n")
        .write("worded.csv", "name,x,y,load\nMill,1.2,1.2,3 t\n");
    model(&sandbox, "", "2 * point(x = 1.5, y = 1.5)", "");
    let expected = log_likelihood(&sandbox, &json!({}), &[]);
    model(&sandbox, "data stacks = points(\"bare.csv\")", "stacks", "");
    assert_same(log_likelihood(&sandbox, &json!({}), &[]), expected);
    sandbox.refused(&["check", "model.ou", "--data", "stacks=worded.csv"]);
}

#[test]
fn a_cell_takes_the_commonest_class_or_the_nearest_region() {
    let sandbox = Sandbox::new();
    // Three pixels of each cell's four have its class, and their mean is no class at all.
    let class =
        |column: usize, row: usize| if column % 2 + row % 2 == 0 { 9 } else { 1 + 2 * usize::from(column >= 6) };
    let pixels = (0..96).map(|pixel| (pixel % 12, pixel / 12));
    let rows = pixels.map(|(column, row)| {
        format!("{},{},{}\n", column as f64 / 2.0 + 0.25, row as f64 / 2.0 + 0.25, class(column, row))
    });
    let square = |name: &str, [west, east]: [f64; 2]| {
        json!({"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon",
               "coordinates": [[[west, 0], [east, 0], [east, 4], [west, 4], [west, 0]]]}})
    };
    let regions = json!({"type": "FeatureCollection", "features": [square("W", [0.0, 2.0]), square("E", [4.0, 6.0]), square("far", [50.0, 60.0])]});
    sandbox
        .write("land.csv", format!("x,y,class\n{}", String::from_iter(rows)))
        .write("regions.geojson", regions.to_string());

    model(&sandbox, "", "2 - max(min(3 - x, 0.5), -0.5)", "");
    let expected = log_likelihood(&sandbox, &json!({}), &[]);
    model(&sandbox, "data land = field(\"land.csv\")\nparam rate ~ half_normal(sd = 3) per land", "rate", "");
    assert_eq!(parameters(&sandbox), ["rate[1]", "rate[3]"]);
    assert_same(log_likelihood(&sandbox, &json!({"rate[1]": 1.5, "rate[3]": 2.5}), &[]), expected);
    model(&sandbox, "data land = shapes(\"regions.geojson\")\nparam rate ~ half_normal(sd = 3) per land", "rate", "");
    assert_eq!(parameters(&sandbox), ["rate[W]", "rate[E]"]);
    assert_same(log_likelihood(&sandbox, &json!({"rate[W]": 1.5, "rate[E]": 2.5, "rate[far]": 1}), &[]), expected);
    assert_contains(&sandbox.succeed(&["check", "model.ou"]).stderr, "8 cells; each takes the nearest");
}

#[test]
fn a_prior_may_use_a_coarser_group() {
    let sandbox = Sandbox::new();
    let declarations = "param f ~ normal(mean = owner, sd = spread) per plants\nparam spread ~ uniform(lower = 0, upper = 4)\n\
                        param owner ~ normal(mean = 0, sd = 1) per plants by \"owner\"";
    model(&sandbox, declarations, "exp(f) * plants", "");
    let at = json!({"spread": 2, "owner[east]": 1, "owner[west]": -1, "f[Mill]": 1, "f[Forge]": 1, "f[Kiln]": 3});
    let found = sandbox.write("at.json", at.to_string()).json(&["eval", "model.ou", "--at-file", "at.json"]);
    let normal = |score: f64, sd: f64| -0.5 * (score * score + std::f64::consts::TAU.ln()) - sd.ln();
    assert_same(
        number(&found["log_prior"]),
        0.25_f64.ln() + 2.0 * normal(1.0, 1.0) + normal(0.0, 2.0) + 2.0 * normal(1.0, 2.0),
    );
}

#[test]
fn simulated_repeats_go_into_one_file_that_the_model_reads_back() {
    let sandbox = Sandbox::new();
    let declarations = "repeat year = 2001 .. 2003\ndata seen = field(\"maps.csv\") where year = year\n\
                        param hidden ~ matern(sd = 1, range = 3)";
    model(&sandbox, declarations, "plants * (1 + hidden)", "");
    let simulated = sandbox.succeed(&["simulate", "model.ou", "--out", "maps.csv"]);
    assert!(!simulated.stderr.contains("warning"), "{}", simulated.stderr);
    assert_eq!(sandbox.json(&["eval", "model.ou"])["observations"], 3 * 24);
}

#[test]
#[ignore = "reads ../shared"]
fn the_sulfate_of_eight_years_has_the_reference_likelihood() {
    let expected: Value = serde_json::from_slice(&std::fs::read(shared("real/expected.json")).unwrap()).unwrap();
    let (sandbox, expected) = (Sandbox::new(), &expected["years.ou"]);
    sandbox.write("at.json", expected["at"].to_string());
    let found = sandbox.json(&["eval", &shared("real/years.ou"), "--at-file", "at.json"]);
    assert_eq!(found["observations"], expected["observations"]);
    assert!((number(&found["log_likelihood"]) / number(&expected["log_likelihood"]) - 1.0).abs() < 1e-7, "{found}");
}
