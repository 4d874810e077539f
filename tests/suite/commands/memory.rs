//! Work that does not fit under a limit on the address space.

use std::io::Write;
use std::os::unix::process::CommandExt;

use flate2::write::GzEncoder;

use crate::slips::sound_model;
use crate::support::{Sandbox, assert_contains};

/// The message of a command that must fail with status 1 under a limit of 200 MiB.
#[track_caller]
fn fails(sandbox: &Sandbox, arguments: &[&str], threads: &str) -> String {
    let mut command = sandbox.command(arguments);
    let limit = libc::rlimit { rlim_cur: 200 << 20, rlim_max: 200 << 20 };
    // SAFETY: `setrlimit` may be called between fork and exec.
    unsafe {
        command.pre_exec(move || match libc::setrlimit(libc::RLIMIT_AS, &limit) {
            0 => Ok(()),
            _ => Err(std::io::Error::last_os_error()),
        });
    }
    let output = command.env("RAYON_NUM_THREADS", threads).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{message}");
    message
}

#[test]
fn grids_tables_and_packed_files_are_refused_with_an_estimate() {
    let sandbox = sound_model();
    sandbox.write("fine.ou", "extends \"model.ou\"\ndomain grid(x = 0 .. 3, y = 0 .. 2, nx = 2000, ny = 2000)");
    assert_contains(&fails(&sandbox, &["check", "fine.ou"], "2"), "4000000 cells, with its data, needs about");

    sandbox.write("long.csv", format!("x,y,tons\n{}", "1,1,1\n".repeat(2_000_000)));
    let mut packer = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&b"1,1,1\n".repeat(200_000)).unwrap();
    sandbox.write("packed.csv.gz", packer.finish().unwrap().repeat(200));
    for (data, what) in [
        ("plants=long.csv", "2000000 rows and 3 columns, needs about"),
        ("plants=packed.csv.gz", "needs about 229 MiB"),
    ] {
        assert_contains(&fails(&sandbox, &["check", "model.ou", "--data", data], "2"), what);
    }
}

#[test]
fn a_factorisation_that_fills_in_is_refused_with_an_estimate() {
    let sandbox = Sandbox::new();
    let rows = |row: &dyn Fn(usize) -> String| (1..30_000).map(row).collect::<String>();
    sandbox.write("edges.csv", format!("from,to\n{}", rows(&|node| format!("0,{node}\n"))));
    let seen = |node: usize| if node % 10 == 3 { String::new() } else { format!("{node},1\n") };
    sandbox.write("seen.csv", format!("node,value\n{}", rows(&seen)));
    sandbox.write(
        "hub.ou",
        "domain graph(\"edges.csv\")\ndata seen = field(\"seen.csv\")\nparam k ~ half_normal(sd = 1)\n\
         species c { diffusion(k)\n decay(1)\n noise(sd = 1) }\nobserve seen ~ averaged(c, window = 50)\n",
    );
    let message = fails(&sandbox, &["eval", "hub.ou", "--at", "k=1"], "2");
    assert_contains(&message, "to integrate out 3001 unknowns), needs about");
}

#[test]
fn memory_and_threads_that_run_out_unforeseen_end_with_a_message() {
    let sandbox = sound_model();
    // Nothing estimates a file of settings.
    sandbox.write("long.yaml", format!("seed: [{}]", "1,".repeat(4_000_000)));
    assert_contains(&fails(&sandbox, &["run", "model.ou", "--config", "long.yaml"], "2"), "error: out of memory");
    let message = fails(&sandbox, &["calibrate", "model.ou", "--threads", "1000"], "2");
    assert!(message.starts_with("error: ") && !message.contains("panicked"), "{message}");
}
