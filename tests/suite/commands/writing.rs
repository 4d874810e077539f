//! What writing does to the files that are there, and to the names of columns.

use crate::slips::sound_model;

#[cfg(unix)]
#[test]
fn links_and_modes_outlast_a_write() {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let sandbox = sound_model();
    let simulate = ["simulate", "model.ou", "--at", "gamma=1"];
    let table = sandbox.succeed(&simulate).stdout;
    sandbox.write("kept/target.csv", "old").write("first.csv", "old");
    fs::set_permissions(sandbox.path("kept/target.csv"), fs::Permissions::from_mode(0o600)).unwrap();
    for (target, link) in [("target.csv", "kept/near.csv"), ("kept/near.csv", "far.csv"), ("new.csv", "loose.csv")] {
        symlink(target, sandbox.path(link)).unwrap();
    }
    fs::hard_link(sandbox.path("first.csv"), sandbox.path("second.csv")).unwrap();
    for (out, reached) in [("far.csv", "kept/target.csv"), ("loose.csv", "new.csv"), ("second.csv", "first.csv")] {
        sandbox.succeed(&[&simulate[..], &["--out", out]].concat());
        assert_eq!(sandbox.read(reached), table);
    }
    assert!(sandbox.path("far.csv").is_symlink() && sandbox.path("loose.csv").is_symlink());
    assert_eq!(sandbox.path("kept/target.csv").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn columns_have_names_of_their_own_and_older_runs_still_open() {
    let sandbox = sound_model();
    let names = ["log_likelihood", "chain", "chain_"];
    let priors = names.map(|name| format!("param {name} ~ normal(mean = 1, sd = 0.1)\n")).concat();
    sandbox
        .write("named.ou", format!("extends \"model.ou\"\nlet gamma = 1\n{priors}let delta = {}", names.join(" + ")));
    sandbox.succeed(&["run", "named.ou", "--method", "map", "--no-report"]);
    let draws = sandbox.read("runs/named/draws.csv");
    assert_eq!(draws.lines().next(), Some(".chain,.iteration,log_likelihood,chain,chain_,log_likelihood_"));
    sandbox.succeed(&["export", "runs/named"]);
    sandbox.write("runs/named/draws.csv", draws.replace("log_likelihood_", "log_likelihood"));
    sandbox.succeed(&["export", "runs/named"]);
}

#[test]
fn a_simulated_table_keeps_its_codes_and_repeats_no_heading() {
    let sandbox = sound_model();
    sandbox.write("sites.csv", "code;note;note;x;y;v\n1.10;a;b;0,5;0,5;1\n1.1;c;d;1,5;0,5;2\n");
    sandbox.write("sites.ou", "extends \"model.ou\"\ndata seen = points(\"sites.csv\", value = \"v\")");
    let table = sandbox.succeed(&["simulate", "sites.ou", "--at", "gamma=1"]).stdout;
    assert!(table.starts_with("code,note,note_,x,y,v\n1.10,a,b,0.5,0.5,"), "{table}");
}
