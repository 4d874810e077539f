//! The library as a client other than the command uses it: data from memory, cancelling, and shared run folders.

mod formats;

use std::sync::atomic::{AtomicBool, Ordering};

use oumodel::{
    Column, Data, Earlier, Event, Fit, FitOptions, Model, ModelSource, Monitor, Overrides, Result, RunOptions,
};

use crate::support::{Sandbox, assert_contains};

const MODEL: &str = "domain grid(x = 0 .. 6, nx = 6)
data seen = field(\"seen.csv\")
param sigma ~ half_normal(sd = 2)
species c {
  diffusion(1)
  decay(1)
  noise(sd = sigma)
}
observe seen ~ stationary(c)
";

const SEEN: [f64; 6] = [0.1 + 0.2, -1.234, f64::NAN, 1e-7, 0.8, -0.4];

fn numbers(values: &[f64]) -> Column {
    Column::Numbers(values.to_vec())
}

fn table(values: &[f64]) -> Result<Data> {
    Data::table([("x", numbers(&[0.5, 1.5, 2.5, 3.5, 4.5, 5.5])), ("value", numbers(values))])
}

fn source(sandbox: &Sandbox, text: &str, data: &[(&str, &Data)]) -> ModelSource {
    let overrides = data.iter().fold(Overrides::new(), |all, (name, data)| all.data_in_memory(name, data));
    ModelSource::text(text, sandbox.path("model.ou")).with(overrides)
}

fn model(sandbox: &Sandbox, values: &[f64]) -> Model {
    source(sandbox, MODEL, &[("seen", &table(values).unwrap())]).compile(&()).unwrap()
}

fn into(sandbox: &Sandbox, earlier: Earlier) -> RunOptions {
    let mut options = RunOptions::default();
    (options.folder, options.earlier, options.no_report) = (Some(sandbox.path("run")), earlier, true);
    options
}

#[test]
fn a_table_in_memory_keeps_every_digit_and_meets_the_checks_of_a_file() {
    let sandbox = Sandbox::new();
    let read = |data: &Data| source(&sandbox, MODEL, &[("seen", data)]).data("seen", &());
    let values = read(&table(&SEEN).unwrap()).unwrap().layers.remove(0).values;
    assert_eq!(format!("{values:?}"), format!("{SEEN:?}"));

    let words = Column::Text(["1", "lots; \"many\", even"].map(String::from).to_vec());
    let error = read(&Data::table([("x", numbers(&[0.5, 1.5])), ("value", words)]).unwrap()).err().unwrap();
    assert_contains(error.message(), "`seen (in memory).csv`, row 3, column `value`");
    assert_contains(table(&[1.0]).unwrap_err().message(), "`value` has 1 rows, but `x` has 6");
}

#[test]
fn bytes_are_read_in_every_raster_format_without_the_files_beside_their_name() {
    let sandbox = Sandbox::new();
    let text = "domain grid(x = 0 .. 2, y = 0 .. 2, nx = 2, ny = 2)\ndata depth = field(\"absent.csv\")";
    let read = |name: &str, bytes: Vec<u8>| {
        sandbox.write(&format!("{name}.aux.xml"), "<broken");
        source(&sandbox, text, &[("depth", &Data::bytes(sandbox.path(name), bytes))]).data("depth", &()).unwrap()
    };
    let ascii = read("depth.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n3 4\n1 2\n".into());
    assert_eq!(ascii.layers[0].values, [1.0, 2.0, 3.0, 4.0]);
    for name in ["depth.nc", "depth.tif"] {
        ascii.save(&sandbox.path(name)).unwrap();
        let bytes = std::fs::read(sandbox.path(name)).unwrap();
        std::fs::remove_file(sandbox.path(name)).unwrap();
        assert_eq!(read(name, bytes).layers[0].values, ascii.layers[0].values);
    }
}

#[test]
fn a_graph_and_its_points_come_from_memory() {
    let sandbox = Sandbox::new();
    let names = |names: &[&str]| Column::Text(names.iter().map(|&name| name.to_owned()).collect());
    let edges = Data::table([("from", names(&["a", "b, upper"])), ("to", names(&["b, upper", "c"]))]).unwrap();
    let loads = Data::table([("id", names(&["c", "c"])), ("value", numbers(&[1.5, 2.0]))]).unwrap();
    let text = "domain graph(\"edges.csv\")\ndata loads = points(\"loads.csv\")";
    let cells = source(&sandbox, text, &[("domain edges", &edges), ("loads", &loads)]).data("loads", &()).unwrap();
    assert_eq!(cells.ids().unwrap(), ["a", "b, upper", "c"]);
    assert_eq!(cells.layers[0].values, [0.0, 0.0, 3.5]);
    let error = source(&sandbox, MODEL, &[("domain edges", &edges)]).compile(&()).unwrap_err();
    assert_contains(error.message(), "this domain reads no table");
}

#[test]
fn a_run_keeps_its_data_from_memory_wherever_it_is_moved() {
    let sandbox = Sandbox::new();
    let run = |values: &[f64], earlier| {
        model(&sandbox, values).run(&FitOptions::new().map(), &into(&sandbox, earlier), &())?.finish(&())
    };
    let first = run(&SEEN, Earlier::MoveAside).unwrap();
    assert_contains(run(&[1.0; 6], Earlier::Resume).unwrap_err().message(), "the data `seen` have changed");
    run(&SEEN.map(|value| 2.0 * value), Earlier::MoveAside).unwrap();
    run(&SEEN.map(|value| 3.0 * value), Earlier::Replace).unwrap();

    let at = |fit: &Fit| fit.model().log_likelihood(&[("sigma", 1.0)]).unwrap();
    assert_eq!(at(&Fit::open(sandbox.path("run.1"), &()).unwrap()), at(&first));
    assert_eq!(sandbox.json(&["summary", "run.1"]), serde_json::to_value(first.summary()).unwrap());
    sandbox.succeed(&["fields", "run"]);
    sandbox.write("run/data-seen.csv", "x,value\n0.5,1\n");
    assert_contains(&sandbox.refused(&["fields", "run"]), "the data `seen` have changed since the run");
}

/// Cancels once the chains have begun.
struct Impatient(AtomicBool);

impl Monitor for Impatient {
    fn notice(&self, event: Event) {
        if let Event::Progress { stage: "Warming up", .. } = event {
            self.0.store(true, Ordering::SeqCst);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}

#[test]
fn a_cancelled_run_resumes_to_the_draws_of_an_unbroken_fit() {
    let sandbox = Sandbox::new();
    let (model, options) = (model(&sandbox, &SEEN), FitOptions::new().chains(2).draws(200).seed(3));
    let stopped = model.run(&options, &into(&sandbox, Earlier::MoveAside), &Impatient(false.into()));
    assert_contains(stopped.and_then(|run| run.finish(&())).unwrap_err().message(), "interrupted");
    assert!(sandbox.path("run/checkpoint.json").exists());

    let resumed = model.run(&FitOptions::new(), &into(&sandbox, Earlier::Resume), &()).unwrap().finish(&()).unwrap();
    assert_eq!(resumed.draws("sigma"), model.fit(&options.threads(1)).unwrap().draws("sigma"));
}
