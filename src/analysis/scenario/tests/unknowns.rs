//! Scenarios with repeats, groups, numbers and latent fields, against models compiled afresh from edited files.

use std::fs;

use tempfile::TempDir;

use super::*;

const PLANTS: &str = "name,state,x,y,year,tons\nA,OH,0.4,0.4,1,9\nB,OH,0.45,0.42,1,3\nC,KY,2.5,1.5,1,4\n\
                      A,OH,0.4,0.4,2,5\nC,KY,2.5,1.5,2,6\nA,OH,0.4,0.4,3,1\nC,KY,2.5,1.5,3,2\nD,IN,1.5,0.5,3,7\n";
const SEEN: &str = "x,y,year,value\n0.7,0.6,1,1\n2.2,1.4,1,2\n0.7,0.6,2,4\n2.2,1.4,2,0.5\n";
const FACTOR: &str = "param f ~ log_normal(meanlog = log(beta), sdlog = 0.3) per plants";

fn study(declarations: &str, terms: &str, law: &str) -> World {
    let directory = TempDir::new().unwrap();
    let files = [
        ("plants.csv", PLANTS),
        ("seen.csv", SEEN),
        ("people.csv", "x,y,people\n0.7,0.6,10\n2.2,1.4,30\n"),
        ("wind.csv", "year,u\n1,0.5\n2,-0.3\n3,2\n"),
    ];
    files.iter().for_each(|(name, text)| fs::write(directory.path().join(name), text).unwrap());
    let text = format!(
        "domain {GRID}\nrepeat year = 1 .. 2\ndata people = points(\"people.csv\", value = \"people\")
         data plants = points(\"plants.csv\", value = \"tons\", label = \"name\") where year = year
         data seen = points(\"seen.csv\", value = \"value\") where year = year
         data u = number(\"wind.csv\", value = \"u\") where year = year
         param beta ~ exponential(rate = 1)\n{declarations}
         species b {{\ndiffusion(0.6)\nadvection(vector(u, 0))\ndecay(beta)\nnoise(sd = 0.3)\n{terms}\n}}
         observe seen ~ {law}, error_sd = 0.1)"
    );
    let model = Model::from_text(&text, directory.path()).unwrap();
    World { likelihood: Likelihood::plan(model.dynamics.clone()).unwrap(), model, directory }
}

/// A member that the fit has not met is at its prior's median, which is `beta`.
fn point(model: &Model) -> Vec<f64> {
    let value = |name: &String| match name.as_str() {
        "f[A]" => 2.0,
        "f[B]" => 0.5,
        "f[C]" => 1.1,
        _ => 1.4,
    };
    model.dynamics.parameter_names.iter().map(value).collect()
}

/// In each repeat. The stations stand where the people live.
fn exposures(model: &Model) -> Vec<f64> {
    let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
    likelihood.at(&point(model)).unwrap().fitted().chunks(2).map(|pair| 0.25 * pair[0] + 0.75 * pair[1]).collect()
}

impl World {
    fn with_file(&self, data: &str, text: &str) -> Model {
        let path = self.directory.path().join(format!("other-{data}.csv"));
        fs::write(&path, text).unwrap();
        self.model.with_data(&[(data.into(), path)], &[]).unwrap()
    }

    fn falls(&self, data: &str, text: &str) -> Vec<f64> {
        let after = exposures(&self.with_file(data, text));
        exposures(&self.model).iter().zip(after).map(|(before, after)| before - after).collect()
    }

    fn forecast(&self, scenarios: &[Scenario], repeats: &Repeats, copies: usize) -> Forecast {
        let posterior = &Posterior { likelihood: &self.likelihood, draws: vec![point(&self.model); copies], seed: 1 };
        let exposure = &Exposure::new(&self.model, None, Some("people"), repeats).unwrap();
        Question { model: &self.model, posterior, scenarios, exposure, predictive: false, budget: BUDGET }
            .forecast()
            .unwrap()
    }

    fn reduction(&self, changes: &str, copies: usize) -> Reduction {
        self.forecast(&self.read(&[changes]).unwrap(), &Repeats::all(&self.model), copies).outcomes[0].reduction
    }
}

fn average(falls: Vec<f64>) -> f64 {
    falls.iter().sum::<f64>() / falls.len() as f64
}

#[test]
fn each_source_has_its_own_factor_in_the_chosen_repeats() {
    let without_a = PLANTS.replace("0.4,1,9", "0.4,1,0").replace("0.4,2,5", "0.4,2,0");
    let cases = ["source(f * plants)", "source(sqrt(1 + plants * exp(f)))", "source(1)\ndecay(0.1 * f * plants)"];
    for (terms, law) in cases.into_iter().flat_map(|terms| LAWS.map(|law| (terms, law))) {
        let world = study(FACTOR, terms, law);
        let falls = world.falls("plants", &without_a);
        for (wanted, fall, amount) in [("1 .. 2", average(falls.clone()), 7.0), ("2", falls[1], 5.0)] {
            let repeats = Repeats::chosen(&world.model, &[wanted.into()]).unwrap();
            let ranked =
                world.forecast(&each_source(&world.model, "plants", None, 0.0, &repeats).unwrap(), &repeats, 1);
            let own = ranked.outcomes.iter().find(|outcome| outcome.name == "A").unwrap();
            assert_close(own.reduction.mean, fall, &format!("{terms} {law} {wanted}"));
            assert_eq!(own.amount, Some(amount));
        }
        let only_in_the_first = average(world.falls("plants", &PLANTS.replace("0.42,1,3", "0.42,1,0")));
        for selector in ["label: B", "where: {name: B}"] {
            let found = world.reduction(&format!("{{data: plants, {selector}, remove: true}}"), 1);
            assert_close(found.mean, only_in_the_first, terms);
        }
    }
}

#[test]
fn another_where_reads_other_rows_and_new_members_come_from_their_prior() {
    let third = PLANTS.lines().filter(|line| line.rsplit(',').nth(1) == Some("3"));
    let rows = third.flat_map(|line| [",1,", ",2,"].map(|year| line.replace(",3,", year) + "\n"));
    let as_the_third = format!("name,state,x,y,year,tons\n{}", String::from_iter(rows));
    let added = format!("{PLANTS}E,OH,1.2,1.7,1,5\nE,OH,1.2,1.7,2,5\n");
    for law in LAWS {
        let world = study(FACTOR, "source(f * plants)", law);
        let cases = [
            ("{data: plants, where: {year: 3}}", "plants", as_the_third.clone()),
            (
                "{data: plants, where: {year: 3}}, {data: plants, label: D, scale: 2}",
                "plants",
                as_the_third.replace(",7", ",14"),
            ),
            ("{data: plants, add: {x: 1.2, y: 1.7, value: 5}}", "plants", added.clone()),
            ("{data: u, where: {year: 3}}", "u", "year,u\n1,2\n2,2\n".into()),
        ];
        for (changes, data, text) in cases {
            assert_close(world.reduction(changes, 1).mean, average(world.falls(data, &text)), changes);
        }
    }
    let world = study(FACTOR, "source(f * plants)", LAWS[0]);
    let (changes, at_median) =
        ("{data: plants, add: {x: 1.2, y: 1.7, value: 5}}", average(world.falls("plants", &added)));
    let drawn = world.reduction(changes, 400);
    assert!((drawn.low.unwrap() / at_median / (1.96_f64 * 0.3).exp() - 1.0).abs() < 0.1, "{drawn:?}");
    let notes = world
        .forecast(&world.read(&["{data: plants, where: {year: 3}}"]).unwrap(), &Repeats::all(&world.model), 1)
        .notes;
    assert!(notes[0].message().contains("has not met `f[D]`"), "{}", notes[0]);
}

#[test]
fn a_latent_field_enters_with_its_posterior() {
    for (per, law) in [("", LAWS[0]), ("per year", LAWS[1]), ("", LAWS[2])] {
        let terms = "source(plants * (1 + hidden))";
        let world = study(&format!("param hidden ~ matern(sd = 0.5, range = 2) {per}"), terms, law);
        let posterior = world.likelihood.at(&point(&world.model)).unwrap().conditional_mean().unwrap().split_off(2);
        let centres = &world.model.inputs.domain.centres;
        let rows = [1, 2].into_iter().zip(posterior.iter().cycle()).flat_map(|(year, field)| {
            centres.iter().zip(field).map(move |([x, y], value)| format!("{x},{y},{year},{value}\n"))
        });
        let path = world.directory.path().join("hidden.csv");
        fs::write(&path, format!("x,y,year,hidden\n{}", String::from_iter(rows))).unwrap();
        let known = study(&format!("data hidden = field('{}') where year = year", path.display()), terms, law);

        let without_c =
            average(known.falls("plants", &PLANTS.replace("1.5,1,4", "1.5,1,0").replace("1.5,2,6", "1.5,2,0")));
        let ranked =
            world.forecast(&world.each("plants", None, 0.0).unwrap(), &Repeats::all(&world.model), 30).outcomes;
        assert_close(mean_of(&ranked, "C"), without_c, law);
        let removed = world.reduction("{data: plants, label: C, remove: true}", 30);
        assert_close(removed.mean, without_c, law);
        assert!(removed.sd.unwrap() > 0.01 * without_c.abs(), "{removed:?}");
        let in_a_gale = average(known.falls("u", "year,u\n1,2\n2,2\n"));
        assert_close(world.reduction("{data: u, where: {year: 3}}", 1).mean, in_a_gale, law);
    }
}

#[test]
fn fresh_noise_is_that_of_the_process_and_not_of_a_latent_field() {
    let sd = |declarations: &str, terms: &str| {
        let world = study(declarations, terms, LAWS[0]);
        let posterior = &Posterior { likelihood: &world.likelihood, draws: vec![point(&world.model)], seed: 1 };
        let exposure = &Exposure::new(&world.model, None, None, &Repeats::all(&world.model)).unwrap();
        let scenarios = &world.each("plants", Some(1), 0.0).unwrap();
        let question =
            Question { model: &world.model, posterior, scenarios, exposure, predictive: true, budget: BUDGET };
        question.forecast().unwrap().outcomes[0].reduction.sd.unwrap()
    };
    let with_field = sd("param hidden ~ matern(sd = 5, range = 2)", "source(plants + hidden)");
    assert_close(with_field, sd("", "source(plants)"), "sd");
}

#[test]
fn a_region_and_the_map_average_over_the_repeats() {
    let world = study(FACTOR, "source(f * plants)", LAWS[0]);
    let path = world.directory.path().join("west.json");
    fs::write(path, r#"{"type":"Polygon","coordinates":[[[0,0],[1,0],[1,2],[0,2],[0,0]]]}"#).unwrap();
    let shapes = world.model.shapes("west.json", world.directory.path()).unwrap();
    let posterior = &Posterior { likelihood: &world.likelihood, draws: vec![point(&world.model)], seed: 1 };
    let exposure = &Exposure::new(&world.model, None, Some("people"), &Repeats::all(&world.model)).unwrap();
    let scenarios = &world.each("plants", None, 0.0).unwrap();
    let question = Question { model: &world.model, posterior, scenarios, exposure, predictive: false, budget: BUDGET };
    let field = &question.field_changes(&[0], BUDGET).unwrap()[0].mean;
    let whole = mean_of(&question.forecast().unwrap().outcomes, &scenarios[0].name);
    assert_close(whole, 0.25 * field[1] + 0.75 * field[10], "whole");
    assert_close(question.by_region(&shapes).unwrap().0[0][0].unwrap().mean, field[1], "west");
}

#[test]
fn what_cannot_be_changed_is_refused_with_its_reason() {
    let nested =
        "param g ~ normal(mean = 0, sd = 1) per plants by \"state\"\nparam f ~ normal(mean = g, sd = 1) per plants";
    let world = study(nested, "source(exp(f) * plants)", LAWS[0]);
    for (changes, wanted) in [
        ("{data: u, scale: 2}", "is a `number`"),
        ("{data: plants, add: {x: 1, y: 1, value: 1}}", "its value for an added source is not known"),
        ("{data: plants, where: {year: [1, 2]}}", "one value or a range"),
        ("{data: plants, where: {year: 9}}", "9"),
        ("{data: plants, where: {name: D}, scale: 0}", "D"),
        ("{data: seen, where: {year: 1}}", "changes nothing"),
    ] {
        let message = world.read(&[changes]).err().unwrap_or_else(|| panic!("{changes} was accepted")).to_string();
        assert!(message.contains(wanted), "{changes}: {message}");
    }
    let message = Repeats::chosen(&world.model, &["3".into()]).err().unwrap().to_string();
    assert!(message.contains("no repeat with `year` = 3"), "{message}");
}
