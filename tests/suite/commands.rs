//! The frame of the command line, and the commands that fit nothing.

mod library;
#[cfg(target_os = "linux")]
mod memory;
mod regions;
mod scales;
mod tracers;
mod writing;

use std::process::Stdio;

use crate::slips::sound_model;
use crate::support::{Sandbox, assert_contains, number};

#[test]
fn check_shows_equations_data_and_priors() {
    let sandbox = sound_model();
    let text = sandbox.succeed(&["check", "model.ou"]).stdout;
    for part in ["d c/dt = div(gamma * grad c) - 2 * c + plants", "plants.csv", "half_normal(sd = 10)", "6.74"] {
        assert_contains(&text, part);
    }
    let findings = sandbox.json(&["check", "model.ou"]);
    assert_eq!(findings["observations"], 6);
    assert!((number(&findings["parameters"][0]["q97.5"]) - 22.414).abs() < 1e-3);
}

#[test]
fn check_reads_the_data_that_a_fit_would_not() {
    let sandbox = sound_model();
    sandbox.write("more.ou", "extends \"model.ou\"\ndata people = points(\"people.csv\")");
    assert_contains(&sandbox.refused(&["check", "more.ou"]), "people.csv");
    sandbox.succeed(&["data", "more.ou", "seen"]);
}

#[test]
fn data_needs_only_a_domain_and_gives_points_as_densities() {
    let sandbox = sound_model();
    sandbox.write(
        "bare.ou",
        "domain grid(x = 0 .. 4, y = 0 .. 2, nx = 2, ny = 1)\ndata it = points(\"plants.csv\", value = \"tons\")",
    );
    assert_eq!(sandbox.succeed(&["data", "bare.ou", "it"]).stdout, "x,y,value\n1,1,3.75\n3,1,1.75\n");
    assert_eq!(sandbox.json(&["data", "bare.ou", "it"])[1], serde_json::json!({"x": 3.0, "y": 1.0, "value": 1.75}));
    assert_contains(&sandbox.refused(&["data", "bare.ou", "its"]), "did you mean `it`?");
}

#[test]
fn overrides_are_applied_or_refused_by_name() {
    let sandbox = sound_model();
    sandbox.write("other.csv", "x,y,fuel,tons\n1,1,Coal,8\n1,1,Gas oil,3\n");
    let text = "extends \"model.ou\"\nlet fuel = \"Coal\"\ndata plants = points(\"plants.csv\", value = \"tons\") where fuel = fuel";
    sandbox.write("sub/by-fuel.ou", text.replace("model.ou", "../model.ou"));
    let swapped = ["data", "sub/by-fuel.ou", "plants", "--data", "plants=other.csv", "--set", "fuel=Gas oil"];
    assert_contains(&sandbox.succeed(&swapped).stdout, "1.5,1.5,3\n");
    assert_eq!(sandbox.json(&["check", "model.ou", "--set", "gamma=1/4"])["parameters"], serde_json::json!([]));
    for (flag, value, message) in [
        ("--set", "detla=1", "did you mean `delta`?"),
        ("--set", "seen=1", "`--data NAME=FILE` swaps a file"),
        ("--set", "delta=1 +", "--set delta"),
        ("--set", "delta", "write a name, then `=`"),
        ("--data", "plant=other.csv", "did you mean `plants`?"),
    ] {
        assert_contains(&sandbox.refused(&["check", "model.ou", flag, value]), message);
    }
}

#[test]
fn warnings_go_to_standard_error_without_colour() {
    let sandbox = sound_model();
    sandbox.write("spare.ou", "extends \"model.ou\"\nparam spare ~ normal(mean = 0, sd = 1)");
    let outcome = sandbox.succeed(&["check", "spare.ou"]);
    assert_contains(&outcome.stderr, "warning: nothing uses the parameter `spare`");
    assert!(!outcome.stdout.contains("warning") && !outcome.stderr.contains('\x1b'));
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let sandbox = sound_model();
    sandbox.write("fine.ou", "extends \"model.ou\"\ndomain grid(x = 0 .. 3, y = 0 .. 2, nx = 300, ny = 200)");
    for arguments in
        [&["data", "fine.ou", "plants"][..], &["data", "fine.ou", "plants", "--json"], &["completions", "zsh"]]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()), "{arguments:?}");
    }
}

#[test]
fn every_command_has_help_with_examples_and_completes() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.succeed(&["--version"]).stdout.trim(), concat!("oumodel ", env!("CARGO_PKG_VERSION")));
    let help = sandbox.succeed(&["--help"]).stdout;
    let script = sandbox.succeed(&["completions", "bash"]).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.contains(&"check"), "{help}");
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        assert_contains(&sandbox.succeed(&[command, "--help"]).stdout, &format!("  oumodel {command} "));
        assert_contains(&script, command);
    }
    assert_contains(&sandbox.refused(&["check", "absent.ou"]), "there is no file `absent.ou`");
}

#[test]
fn doubts_about_a_mask_and_the_encoding_of_a_model_are_told_once() {
    let sandbox = sound_model();
    let ring = "[[178, 0], [-178, 0], [-178, 2], [178, 2]]";
    sandbox.write("sea.geojson", format!(r#"{{"type": "Polygon", "coordinates": [{ring}]}}"#));
    sandbox.write("map.csv", "lon,lat,seen,tons\n179,1,1,1\n181,1,2,1\n");
    let domain = "domain grid(lon = 176 .. 184, lat = 0 .. 2, nx = 4, ny = 1, mask = sea)";
    let text = format!("extends \"model.ou\"\n{domain}\ndata sea = shapes(\"sea.geojson\") # caf");
    sandbox.write("sea.ou", [text.as_bytes(), b"\xe9"].concat());
    for command in [&["check"][..], &["eval", "--at", "gamma=1"]] {
        let told = sandbox.succeed(&[command, &["sea.ou", "--data", "plants=map.csv"]].concat()).stderr;
        assert_eq!(["the short way", "not UTF-8"].map(|part| told.matches(part).count()), [1, 1], "{told}");
    }
}
