//! The reference is the model compiled afresh from edited files, which shares nothing with the scenario code.

mod unknowns;

use std::fs;
use std::sync::Arc;

use tempfile::TempDir;

use super::*;
use crate::analysis::{Budget, Posterior};
use crate::diagnostic::Source as Text;
use crate::law::Likelihood;

const BUDGET: Budget = Budget { seconds: 1.0, fewest: 20, most: 500 };
const DRAWS: [[f64; 2]; 3] = [[0.8, 2.0], [1.5, 1.0], [1.1, 3.0]];
/// Name, state, x, y and tons. A has two stacks, B shares their cell, and two plants are called C.
const STACKS: [(&str, &str, f64, f64, f64); 5] = [
    ("A", "OH", 0.4, 0.4, 0.3),
    ("A", "OH", 0.4, 0.4, 9.0),
    ("B", "OH", 0.45, 0.42, 0.1),
    ("C", "KY", 2.5, 1.5, 4.0),
    ("C", "IN", 1.5, 0.5, 2.0),
];

const GRID: &str = "grid(x = 0 .. 3, y = 0 .. 2, nx = 6, ny = 2)";
const DOMAINS: [&str; 4] =
    [GRID, "grid(x = 0 .. 3, nx = 6)", "mesh(shore, max_edge = 0.9)", "graph(\"edges.csv\", nodes = \"nodes.csv\")"];
const LAWS: [&str; 3] = ["averaged(b, window = 2", "stationary(b", "snapshot(b, time = 1.5"];
/// Terms of the precursor, and whether the stacks are only in its sources.
const USES: [(&str, bool); 4] = [
    ("source(beta * stacks * (1 + x) / 2 + 1)\ninitial(3 * stacks)", true),
    ("source(beta * sqrt(stacks))", true),
    ("source(beta * stacks)\ndecay(0.1 * stacks)", false),
    ("source(beta * stacks * stacks)", true),
];

fn stacks(factors: [f64; 5], more: &str) -> String {
    let rows = STACKS
        .iter()
        .zip(factors)
        .map(|((name, state, x, y, tons), factor)| format!("{name},{state},{x},{y},{}\n", tons * factor));
    format!("name,state,x,y,tons\n{}{more}", rows.collect::<String>())
}

fn cover(west: f64) -> String {
    let row = |cell: u32| {
        format!(
            "{},{},{}\n",
            0.25 + 0.5 * f64::from(cell % 6),
            0.5 + f64::from(cell / 6),
            f64::from(cell + 1) * if cell % 6 < 2 { west } else { 1.0 }
        )
    };
    format!("x,y,cover\n{}", (0..12).map(row).collect::<String>())
}

struct World {
    directory: TempDir,
    model: Model,
    likelihood: Likelihood,
}

impl World {
    fn new(domain: &str, terms: &str, law: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let square = |name: &str, east: f64| {
            format!(
                r#"{{"type":"Feature","properties":{{"name":"{name}"}},"geometry":{{"type":"Polygon","coordinates":[[[0,0],[{east},0],[{east},2],[0,2],[0,0]]]}}}}"#
            )
        };
        let files = [
            ("stacks.csv", stacks([1.0; 5], "")),
            ("cover.csv", cover(1.0)),
            ("people.csv", "x,y,people\n0.7,0.6,10\n2.2,1.4,30\n".into()),
            ("seen.csv", "x,y,value\n0.7,0.6,1\n2.2,1.4,2\n".into()),
            ("nodes.csv", "id,x,y,volume\nn1,0.5,0.5,1\nn2,1.5,0.5,2\nn3,2.5,1.5,0.5\n".into()),
            ("edges.csv", "from,to\nn1,n2\nn2,n3\n".into()),
            ("shore.json", square("all", 3.0)),
            ("west.json", square("West", 1.0)),
        ];
        files.iter().for_each(|(name, text)| fs::write(directory.path().join(name), text).unwrap());
        let text = format!(
            "domain {domain}\ndata shore = shapes(\"shore.json\", crs = \"none\")\ndata cover = field(\"cover.csv\")
             data stacks = points(\"stacks.csv\", value = \"tons\", label = \"name\")
             data people = points(\"people.csv\", value = \"people\")\ndata seen = points(\"seen.csv\", value = \"value\")
             param gamma ~ exponential(rate = 1)\nparam beta ~ exponential(rate = 1)
             species a {{\ndiffusion(gamma)\n{terms}\n}}\nspecies b {{\ndiffusion(gamma)\ndecay(2)\nnoise(sd = 3)\n}}
             couple a -> b (rate = 0.7)\nobserve seen ~ {law}, error_sd = 0.1)"
        );
        let model = Model::from_text(&text, directory.path()).unwrap();
        Self { likelihood: Likelihood::plan(model.dynamics.clone()).unwrap(), model, directory }
    }

    fn plain() -> Self {
        Self::new(GRID, "source(beta * stacks)", LAWS[0])
    }

    fn ask<T>(&self, scenarios: &[Scenario], draws: &[[f64; 2]], predictive: bool, ask: impl Fn(&Question) -> T) -> T {
        let posterior = &Posterior {
            likelihood: &self.likelihood,
            draws: draws.iter().map(|draw| draw.to_vec()).collect(),
            seed: 1,
        };
        let exposure = &Exposure::new(&self.model, None, Some("people"), &Repeats::all(&self.model)).unwrap();
        ask(&Question { model: &self.model, posterior, scenarios, exposure, predictive, budget: BUDGET })
    }

    fn each(&self, data: &str, top: Option<usize>, scale: f64) -> Result<Vec<Scenario>> {
        each_source(&self.model, data, top, scale, &Repeats::all(&self.model))
    }

    fn outcomes(&self, scenarios: &[Scenario]) -> Vec<Outcome> {
        self.ask(scenarios, &DRAWS, false, |question| question.forecast().unwrap().outcomes)
    }

    fn read(&self, changes: &[&str]) -> Result<Vec<Scenario>> {
        let entries = changes
            .iter()
            .enumerate()
            .map(|(index, changes)| format!("  - name: s{index}\n    changes: [{changes}]\n"));
        let text = format!("scenarios:\n{}", entries.collect::<String>());
        let file: ScenarioFile = serde_yaml::from_str(&text).map_err(|error| Diagnostic::input(error.to_string()))?;
        file.scenarios(
            &self.model,
            &Repeats::all(&self.model),
            &Arc::new(Text { name: "s.yaml".into(), text }),
            self.directory.path(),
        )
    }

    /// The mean fall in exposure when data sets are read from these texts.
    fn reference(&self, files: &[(&str, String)]) -> f64 {
        let swap = |(name, text): &(&str, String)| {
            let path = self.directory.path().join(format!("other-{name}.csv"));
            fs::write(&path, text).unwrap();
            (name.to_string(), path)
        };
        let other = self.model.with_data(&files.iter().map(swap).collect::<Vec<_>>(), &[]).unwrap();
        // The stations stand where the people live.
        let exposure = |likelihood: &Likelihood, draw: &[f64]| {
            let gaussian = likelihood.at(draw).unwrap();
            0.25 * gaussian.fitted()[0] + 0.75 * gaussian.fitted()[1]
        };
        let other = Likelihood::plan(other.dynamics).unwrap();
        DRAWS.iter().map(|draw| exposure(&self.likelihood, draw) - exposure(&other, draw)).sum::<f64>() / 3.0
    }
}

#[track_caller]
fn assert_close(found: f64, wanted: f64, case: &str) {
    assert!(
        wanted.abs() > 1e-6 && (found - wanted).abs() < 1e-8 * wanted.abs().max(1.0),
        "{case}: {found} against {wanted}"
    );
}

fn mean_of(outcomes: &[Outcome], name: &str) -> f64 {
    outcomes.iter().find(|outcome| outcome.name.starts_with(name)).unwrap().reduction.mean
}

#[test]
fn ranked_sources_match_edited_files_on_every_domain_and_law() {
    for (domain, law, (terms, only_forces)) in
        DOMAINS.iter().flat_map(|d| LAWS.iter().flat_map(move |l| USES.map(|terms| (d, l, terms))))
    {
        let terms = if law.starts_with("snapshot") { terms } else { terms.trim_end_matches("\ninitial(3 * stacks)") };
        let (world, case) = (World::new(domain, terms, law), format!("{domain} {law} {terms}"));
        assert_eq!(influence::only_forces(&world.model.dynamics, "stacks"), only_forces, "{case}");
        let outcomes = world.outcomes(&world.each("stacks", None, 0.2).unwrap());
        assert_eq!(outcomes.len(), 4, "{case}");
        assert_close(
            mean_of(&outcomes, "A"),
            world.reference(&[("stacks", stacks([0.2, 0.2, 1.0, 1.0, 1.0], ""))]),
            &case,
        );
        assert_close(
            mean_of(&outcomes, "B"),
            world.reference(&[("stacks", stacks([1.0, 1.0, 0.2, 1.0, 1.0], ""))]),
            &case,
        );
    }
}

#[test]
fn a_file_chooses_scales_adds_and_swaps() {
    for terms in ["source(beta * stacks)", "source(beta * sqrt(stacks))"] {
        let world = World::new(GRID, terms, LAWS[0]);
        fs::write(world.directory.path().join("new.csv"), stacks([2.0; 5], "")).unwrap();
        let cases = [
            ("{data: stacks, label: C, scale: 0.5}", stacks([1.0, 1.0, 1.0, 0.5, 0.5], "")),
            (
                "{data: stacks, where: {state: [OH, IN]}, label: [a, B], remove: true}",
                stacks([0.0, 0.0, 0.0, 1.0, 1.0], ""),
            ),
            ("{data: stacks, where: {tons: 2 .. 5}, scale: 3}", stacks([1.0, 1.0, 1.0, 3.0, 3.0], "")),
            (
                "{data: stacks, region: West, shapes: west.json, scale: 0.5}, {data: stacks, scale: 0.5}",
                stacks([0.25, 0.25, 0.25, 0.5, 0.5], ""),
            ),
            ("{data: stacks, add: {x: 1.2, y: 1.7, value: 5}}", stacks([1.0; 5], "D,OH,1.2,1.7,5\n")),
            (
                "{data: stacks, file: new.csv}, {data: stacks, label: B, remove: true}",
                stacks([2.0, 2.0, 0.0, 2.0, 2.0], ""),
            ),
        ];
        let outcomes = world.outcomes(&world.read(&cases.each_ref().map(|case| case.0)).unwrap());
        for (index, (change, file)) in cases.into_iter().enumerate() {
            assert_close(mean_of(&outcomes, &format!("s{index}")), world.reference(&[("stacks", file)]), change);
        }
    }
}

#[test]
fn labels_that_look_like_numbers_keep_their_spelling() {
    let world = World::plain();
    let labels = ["1.1", "1.10", "1e3", "1000.0", "0x1F", "31", "true", "True", "null"];
    let table = |removed: &str| {
        let rows = labels
            .iter()
            .zip(1..)
            .map(|(&label, tons)| format!("{label},1,1,{}\n", tons * i32::from(label != removed)));
        format!("name,x,y,tons\n{}", rows.collect::<String>())
    };
    fs::write(world.directory.path().join("coded.csv"), table("")).unwrap();
    let cases = labels.map(|label| (label, format!("label: {label}")));
    for (label, selector) in cases.into_iter().chain([("1.10", "where: {name: [1.10]}".into())]) {
        let changes = format!("{{data: stacks, file: coded.csv}}, {{data: stacks, {selector}, remove: true}}");
        let outcomes = world.outcomes(&world.read(&[&changes]).unwrap());
        assert_close(outcomes[0].reduction.mean, world.reference(&[("stacks", table(label))]), &selector);
    }
}

#[test]
fn a_change_beyond_the_edge_is_carried_in() {
    let held = "diffusion(0.4, boundary = \"absorbing\", outside = beta * cover)";
    let blown = "advection(vector(gamma, 0.2), form = \"tracer\", outside = cover)";
    for (domain, terms, law) in [(GRID, held, LAWS[0]), (GRID, blown, LAWS[2]), (DOMAINS[2], held, LAWS[1])] {
        let world = World::new(domain, &format!("{terms}\nsource(stacks)"), law);
        fs::write(world.directory.path().join("new.csv"), cover(0.5)).unwrap();
        let outcomes = world.outcomes(&world.read(&["{data: cover, file: new.csv}"]).unwrap());
        assert_close(outcomes[0].reduction.mean, world.reference(&[("cover", cover(0.5))]), terms);

        // The shares of all cells add up to the whole.
        let ranked = world.outcomes(&world.each("cover", None, 0.0).unwrap());
        let whole = world.outcomes(&world.read(&["{data: cover, remove: true}"]).unwrap());
        assert_close(ranked.iter().map(|outcome| outcome.reduction.mean).sum(), whole[0].reduction.mean, terms);
    }
}

#[test]
fn offsets_and_products_of_two_changed_data_sets_count() {
    for offset in ["beta * cover", "exp(cover / 9)"] {
        let world = World::new(GRID, "source(beta * stacks * cover)", &format!("{}, offset = {offset}", LAWS[0]));
        let halved = "{data: cover, region: West, shapes: west.json, scale: 0.5}";
        let both = format!("{halved}, {{data: stacks, scale: 0.1}}");
        let outcomes = world.outcomes(&world.read(&[halved, halved, &both]).unwrap());
        assert_close(mean_of(&outcomes, "s0"), world.reference(&[("cover", cover(0.5))]), offset);
        assert_close(
            mean_of(&outcomes, "s2"),
            world.reference(&[("cover", cover(0.5)), ("stacks", stacks([0.1; 5], ""))]),
            offset,
        );
    }
}

#[test]
fn namesakes_are_told_apart_and_neighbours_share_first_place() {
    let world = World::plain();
    let outcomes = world.outcomes(&world.each("stacks", None, 0.0).unwrap());
    let names: Vec<_> = outcomes.iter().map(|outcome| outcome.name.as_str()).collect();
    assert_eq!(names, ["A", "C (2.5, 1.5)", "C (1.5, 0.5)", "B"]);
    assert_eq!((outcomes[0].amount, outcomes[0].probability_first), (Some(9.3), Some(1.0)));
    assert_close(outcomes[0].per_unit.unwrap().mean, outcomes[0].reduction.mean / 9.3, "per unit");
    let pair: Vec<_> = world.each("stacks", None, 0.0).unwrap().into_iter().filter(|one| one.name.len() == 1).collect();
    assert!(world.outcomes(&pair).iter().all(|outcome| outcome.probability_first_per_unit == Some(0.5)));
}

#[test]
fn fields_and_regions_agree_with_the_exposure() {
    let world = World::plain();
    let shapes = world.model.shapes("west.json", world.directory.path()).unwrap();
    world.ask(&world.each("stacks", None, 0.0).unwrap(), &DRAWS, false, |question| {
        let field = &question.field_changes(&[0], BUDGET).unwrap()[0];
        let (west, east) = (field.mean[1], field.mean[10]);
        assert_close(question.forecast().unwrap().outcomes[0].reduction.mean, 0.25 * west + 0.75 * east, "whole");
        assert_close(question.by_region(&shapes).unwrap().0[0][0].unwrap().mean, west, "west");
        assert!(field.low[1] < west && west < field.high[1]);
    });
}

#[test]
fn one_estimate_has_no_interval_but_that_of_the_noise() {
    let world = World::plain();
    let scenarios = world.each("stacks", Some(1), 0.0).unwrap();
    let reduction = |predictive| {
        world.ask(&scenarios, &DRAWS[..1], predictive, |question| question.forecast().unwrap().outcomes[0].reduction)
    };
    let (shared, fresh) = (reduction(false), reduction(true));
    assert_eq!((shared.sd, shared.low), (None, None));
    assert_close(fresh.mean, shared.mean, "mean");
    let (gaussian, mut random) = (
        world.likelihood.at(&DRAWS[0]).unwrap(),
        <crate::analysis::posterior::Random as rand::SeedableRng>::seed_from_u64(1),
    );
    let exposure = |state: &[Vec<f64>]| 0.25 * state[1][1] + 0.75 * state[1][10];
    let squares =
        (0..4000).map(|_| (exposure(&gaussian.draw_state(&mut random).unwrap()) - exposure(gaussian.mean())).powi(2));
    assert!((fresh.sd.unwrap() / (squares.sum::<f64>() / 4000.0).sqrt() - 1.0).abs() < 0.04);
}

#[test]
fn faults_in_a_file_are_named() {
    let world = World::plain();
    let cases = [
        ("{data: stack, scale: 0.5}", "did you mean `stacks`?"),
        ("{data: people, scale: 0.5}", "changes nothing"),
        ("{data: stacks}", "exactly one of"),
        ("{data: stacks, scale: 0.5, remove: true}", "exactly one of"),
        ("{data: stacks, scale: -1}", "zero or more"),
        ("{data: stacks, scale: .nan}", "zero or more"),
        ("{data: stacks, lable: A, scale: 0}", "lable"),
        ("{data: stacks, label: , scale: 0}", "need a value"),
        ("{data: stacks, label: [], scale: 0}", "need a value"),
        ("{data: stacks, where: {}, scale: 0}", "needs a column"),
        ("{data: stacks, label: Z, scale: 0}", "no label `Z`"),
        ("{data: stacks, where: {state: TX}, scale: 0}", "its values are IN, KY, OH"),
        ("{data: stacks, label: A, where: {state: KY}, scale: 0}", "meets all"),
        ("{data: stacks, region: East, shapes: west.json, scale: 0}", "no region `East`"),
        ("{data: stacks, add: {x: 9, y: 1, value: 1}}", "outside the domain"),
        ("{data: stacks, add: {x: 1, value: 1}}", "needs `x` and `y`"),
        ("{data: stacks, file: absent.csv}", "absent.csv"),
        ("{data: stacks, scale: 2}, {data: stacks, file: stacks.csv}", "would undo"),
        ("{data: stacks, where: {state: OH, state: KY}, scale: 0}", "the key `state` is given twice"),
        ("{data: stacks, file: stacks.csv, where: {state: [OH, KY]}}", "one value or a range"),
        ("{data: stacks, file: stacks.csv, where: {state: TX}}", "its values are IN, KY, OH"),
        ("{data: stacks, where: {state: OH}}", "has no condition on `state`"),
        ("", "has no changes"),
    ];
    for (changes, wanted) in cases {
        let message = world.read(&[changes]).err().unwrap_or_else(|| panic!("{changes} was accepted")).to_string();
        assert!(message.contains(wanted), "{changes}: {message}");
    }
}
