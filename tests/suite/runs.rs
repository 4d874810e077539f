//! A run's folder, and what it survives.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::slips::sound_model;
use crate::support::{Sandbox, assert_contains, number, python, repository};

const QUICK: [&str; 5] = ["run", "model.ou", "--no-report", "--draws", "50"];

/// Several seconds of exact evaluations.
const SLOW: [&str; 10] =
    ["run", "demo/model.ou", "--no-report", "--exact", "--draws", "4000", "--warmup", "100", "--threads", "1"];

fn with<'a>(base: &[&'a str], more: &[&'a str]) -> Vec<&'a str> {
    [base, more].concat()
}

/// Starts the slow run, and waits until it has saved a checkpoint while sampling.
fn under_way(sandbox: &Sandbox) -> Child {
    sandbox.succeed(&["init", "demo"]);
    let mut child = sandbox.command(&SLOW).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let checkpoint = sandbox.path("runs/model/checkpoint.json");
    while !fs::read_to_string(&checkpoint).is_ok_and(|state| state.contains(r#""phase":"Sampling""#)) {
        assert!(child.try_wait().unwrap().is_none(), "the run ended before its first checkpoint");
        std::thread::sleep(Duration::from_millis(20));
    }
    child
}

fn assert_resumes_to_the_same_draws(sandbox: &Sandbox) {
    assert!(!sandbox.succeed(&["run", "demo/model.ou", "--no-report", "--resume"]).stderr.contains("no checkpoint"));
    sandbox.succeed(&with(&SLOW[..8], &["--out", "straight"]));
    assert!(sandbox.read("runs/model/draws.csv") == sandbox.read("straight/draws.csv"));
    assert!(!sandbox.path("runs/model/checkpoint.json").exists());
}

#[test]
fn a_killed_run_keeps_its_folder_to_itself_and_then_resumes_to_the_same_bytes() {
    let sandbox = Sandbox::new();
    let mut child = under_way(&sandbox);
    assert_contains(&sandbox.refused(&with(&SLOW, &["--force"])), "in use by another run");
    child.kill().unwrap();
    child.wait().unwrap();
    assert_contains(&sandbox.refused(&["summary", "runs/model"]), "--resume");
    assert_contains(&sandbox.refused(&with(&SLOW, &["--resume", "--seed", "2"])), "its `seed` was 1, and is now 2");
    assert_resumes_to_the_same_draws(&sandbox);
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_draws_so_far() {
    let sandbox = Sandbox::new();
    let mut child = under_way(&sandbox);
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    assert_eq!(child.wait().unwrap().code(), Some(1));
    let summary = sandbox.json(&["summary", "runs/model"]);
    assert_eq!((&summary["complete"], &summary["converged"]), (&false.into(), &false.into()));
    let rows = sandbox.read("runs/model/draws.csv").lines().count() - 1;
    assert_eq!(rows as f64, 4.0 * number(&summary["sampling"]["draws"]));
    assert_resumes_to_the_same_draws(&sandbox);
}

#[cfg(unix)]
#[test]
fn a_failed_write_stops_the_run_with_its_cause_and_leaves_no_half_file() {
    let sandbox = sound_model();
    let limited = format!("ulimit -f 16; exec '{}' run model.ou --no-report", env!("CARGO_BIN_EXE_oumodel"));
    let outcome = Command::new("sh").args(["-c", &limited]).current_dir(sandbox.path("")).output().unwrap();
    assert_eq!(outcome.status.code(), Some(1));
    assert_contains(&String::from_utf8_lossy(&outcome.stderr), "File too large");
    let mut names: Vec<_> =
        fs::read_dir(sandbox.path("runs/model")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    // On a busy machine, the search lasts long enough to be saved.
    names.retain(|name| name != "checkpoint.json");
    assert_eq!(names, [".lock", "run.yaml"]);
    sandbox.succeed(&["run", "model.ou", "--no-report", "--resume"]);
}

#[test]
fn the_seed_fixes_the_draws_whatever_the_threads() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "demo"]);
    let draws = |threads, seed| {
        let summary =
            sandbox.json(&["run", "demo/model.ou", "--no-report", "--force", "--threads", threads, "--seed", seed]);
        assert!(summary["fast_likelihood"].is_object());
        sandbox.read("runs/model/draws.csv")
    };
    let first = draws("1", "5");
    assert!(first.starts_with(".chain,.iteration,mixing,speed,share,sigma,log_likelihood\n1,1,"));
    assert!(first == draws("3", "5") && first != draws("1", "6"));
}

#[test]
fn earlier_runs_move_aside_and_other_files_stay() {
    let sandbox = sound_model();
    sandbox.write("out/notes.txt", "mine");
    for seed in ["1", "2", "3"] {
        sandbox.succeed(&with(&QUICK, &["--out", "out/", "--seed", seed]));
    }
    sandbox.write("out/scenarios.yaml", "mine too").succeed(&with(&QUICK, &["--out", "out", "--seed", "4", "--force"]));
    for (folder, seed) in [("out.1", 1), ("out.2", 2), ("out", 4)] {
        assert_contains(&sandbox.read(&format!("{folder}/run.yaml")), &format!("seed: {seed}\n"));
        sandbox.succeed(&["summary", folder]);
    }
    assert!(!sandbox.path("out.3").exists());
    assert_eq!(sandbox.read("out/notes.txt") + &sandbox.read("out/scenarios.yaml"), "minemine too");

    sandbox.write("other/draws.csv", "not ours");
    assert_contains(&sandbox.refused(&with(&QUICK, &["--out", "other", "--force"])), "would overwrite");
}

#[test]
fn force_deletes_a_runs_own_files_and_none_that_only_resemble_them() {
    let sandbox = sound_model();
    sandbox.succeed(&with(&QUICK, &["--out", "out"]));
    sandbox.succeed(&["fields", "out"]);
    sandbox.succeed(&["export", "out"]);
    sandbox.succeed(&["scenario", "out", "--each", "plants", "--scale", "0.5"]);
    sandbox.succeed(&with(&QUICK, &["--out", "out/run-2"]));
    sandbox.write("out/summary-for-paper.docx", "mine").write("out/scenarios/plan.csv", "mine");
    sandbox.succeed(&with(&QUICK, &["--out", "out", "--force"]));
    let listing = |folder: &str| {
        let entries = fs::read_dir(sandbox.path(folder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names.join(" ")
    };
    assert_eq!(listing("out"), ".lock draws.csv run-2 run.yaml scenarios summary-for-paper.docx summary.json");
    assert_eq!(listing("out/scenarios"), "plan.csv");

    sandbox.succeed(&with(&QUICK, &["--out", "out/run-3"]));
    sandbox.succeed(&with(&QUICK, &["--out", "out"]));
    sandbox.succeed(&["summary", "out/run-2"]);
    sandbox.succeed(&["summary", "out/run-3"]);
}

#[test]
fn a_file_of_options_called_run_yaml_makes_no_run() {
    let sandbox = sound_model();
    sandbox.write("work/run.yaml", "chains: 2\n");
    let arguments = with(&QUICK, &["--config", "work/run.yaml", "--out", "work", "--force"]);
    assert_contains(&sandbox.refused(&arguments), "has a `run.yaml` that a run would overwrite");
    assert_eq!(sandbox.read("work/run.yaml"), "chains: 2\n");
}

#[test]
fn changed_data_are_noticed() {
    let sandbox = sound_model();
    sandbox.succeed(&QUICK);
    sandbox.write("plants.csv", "x,y,tons\n0.2,0.2,11\n");
    assert_contains(&sandbox.succeed(&["summary", "runs/model"]).stderr, "`plants` have changed");
    assert_contains(&sandbox.refused(&["simulate", "runs/model"]), "`plants` have changed");
    assert_contains(&sandbox.refused(&with(&QUICK, &["--resume"])), "`plants` have changed");
}

#[test]
fn a_changed_projection_beside_a_grid_is_noticed() {
    let sandbox = Sandbox::new();
    let projection = r#"GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298.257223563]]]"#;
    sandbox.write("map.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n4 3\n");
    sandbox.write("map.prj", projection).write(
        "model.ou",
        "domain grid(lon = 0 .. 2, lat = 0 .. 2, nx = 2, ny = 2, units = \"cells\")
         data map = field(\"map.asc\")
         param s ~ half_normal(sd = 5)
         species c { decay(1)\n noise(sd = s) }
         observe map ~ stationary(c)",
    );
    sandbox.succeed(&QUICK);
    sandbox.write("map.prj", projection.replace("6378137", "6378206"));
    assert_contains(&sandbox.refused(&["simulate", "runs/model"]), "`map projection` have changed");

    fs::remove_file(sandbox.path("map.prj")).unwrap();
    sandbox.succeed(&QUICK);
    sandbox.write("map.prj", projection);
    assert_contains(&sandbox.refused(&["simulate", "runs/model"]), "`map projection` are new since the run");
    assert_contains(&sandbox.refused(&with(&QUICK, &["--resume"])), "`map projection` have changed");
}

#[test]
fn a_run_of_format_1_opens_whole_wherever_it_lies() {
    let (sandbox, run) = (Sandbox::new(), repository("tests/fixtures/format-1/runs/model"));
    let shown = sandbox.run(&["summary", &run]);
    assert_contains(&shown.stdout, "4 chains of 25 draws");
    assert!(!shown.stderr.contains("data `"), "{}", shown.stderr);
    let stored: serde_json::Value =
        serde_json::from_str(&fs::read_to_string(format!("{run}/summary.json")).unwrap()).unwrap();
    let opened = sandbox.json(&["summary", &run]);
    stored.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&opened[key], value, "{key}"));
    assert_eq!(sandbox.succeed(&["simulate", &run]).stdout.lines().count(), 7);

    sandbox.write("later/run.yaml", "format_version: 99\n");
    assert_contains(&sandbox.refused(&["summary", "later"]), "format version 99");
}

#[test]
fn options_come_from_a_file_as_people_type_it_and_flags_overrule_it() {
    let sandbox = sound_model();
    sandbox.write("fit.yaml", "\u{feff}chains: 2\r\ndraws: 30\r\nsampler: “metropolis”\r\n");
    let summary = sandbox.json(&["run", "model.ou", "--no-report", "--config", "fit.yaml", "--chains", "3"]);
    assert_eq!((number(&summary["sampling"]["chains"]), number(&summary["sampling"]["draws"])), (3.0, 30.0));
    assert_contains(&sandbox.read("runs/model/run.yaml"), "sampler: metropolis");
    let message =
        sandbox.write("fit.yaml", "seed: 1\nchain: 2\n").refused(&["run", "model.ou", "--config", "fit.yaml"]);
    assert_contains(&message, "fit.yaml:2");
    assert_contains(&message, "unknown field `chain`");
}

#[test]
fn absurd_settings_are_refused_before_any_work() {
    let sandbox = sound_model();
    for (flag, value) in [("--draws", "999999999999"), ("--draws", "0"), ("--chains", "0"), ("--threads", "0")] {
        assert_contains(&sandbox.refused(&["run", "model.ou", flag, value]), &flag[2..]);
    }
    assert_contains(&sandbox.refused(&["run", "model.ou", "--set", "gamma=1"]), "no parameters");
    assert!(!sandbox.path("runs").exists());
}

#[test]
fn strict_turns_too_few_draws_into_status_3() {
    let outcome = sound_model().run(&with(&QUICK, &["--strict"]));
    assert_eq!(outcome.status, Some(3));
    assert_contains(&outcome.stderr, "ESS");
}

#[test]
#[ignore = "needs Python with ArviZ"]
fn diagnostics_agree_with_arviz() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "demo"]);
    for sampler in ["auto", "metropolis"] {
        let summary =
            sandbox.json(&["run", "demo/model.ou", "--no-report", "--force", "--sampler", sampler, "--draws", "701"]);
        let printed = python(&sandbox, &[&repository("tests/arviz_diagnostics.py"), "runs/model/draws.csv"]);
        let theirs: serde_json::Value = serde_json::from_str(&printed).unwrap();
        for (name, ours) in summary["parameters"].as_object().unwrap() {
            for key in ["r_hat", "ess_bulk", "ess_tail", "mcse"] {
                let ratio = number(&ours[key]) / number(&theirs[name][key]);
                assert!((ratio - 1.0).abs() < 0.01, "{sampler} {name} {key}: {ratio}");
            }
        }
    }
}
