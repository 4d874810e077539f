//! A bad datum is blamed by its file and row, and a part that nothing leaves by its place.

use super::warnings;
use crate::support::{Sandbox, assert_contains};

const LAWS: [&str; 4] =
    ["stationary(c", "averaged(c, window = 50", "averaged(c, window = 2, exact = true", "snapshot(c, time = 1"];

/// Six cells with a row each, of which the second holds `value`, `se` and `z`.
fn sandbox(kind: &str, [value, se, z]: [&str; 3], terms: &str, law: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let rest = "2.5,0.5,0.8,0.1,1\n0.5,1.5,1.1,0.2,2\n1.5,1.5,0.9,0.1,3\n2.5,1.5,1.3,0.1,1\n";
    sandbox.write("obs.csv", format!("x,y,c,se,z\n0.5,0.5,1.2,0.1,1\n1.5,0.5,{value},{se},{z}\n{rest}"));
    let model = format!(
        "domain grid(x = 0 .. 3, y = 0 .. 2, nx = 3, ny = 2)
        data d = {kind}(\"obs.csv\", value = \"c\")
        data se = {kind}(\"obs.csv\", value = \"se\")
        data z = field(\"obs.csv\", value = \"z\")
        param s ~ half_normal(sd = 1)
        param b ~ normal(mean = 0, sd = 1)
        species c {{ diffusion(s)\n decay(1)\n source(1 + b)\n {terms} }}
        observe d ~ {law})"
    );
    sandbox.write("model.ou", model);
    sandbox
}

#[track_caller]
fn assert_blames_the_row(sandbox: &Sandbox, cause: &str) {
    let message = sandbox.refused(&["run", "model.ou"]);
    assert!(message.contains("`obs.csv`, row 3") && message.contains(cause) && !message.contains("prior"), "{message}");
}

#[test]
fn a_huge_value_is_refused_under_every_law() {
    for (law, value) in LAWS.into_iter().zip(["1.797693e308", "9.96921e36", "-1e30", "1e20"]) {
        for kind in ["points", "field"] {
            assert_blames_the_row(&sandbox(kind, [value, "0.1", "1"], "noise(sd = s)", law), "too large");
        }
    }
}

#[test]
fn a_stray_value_is_blamed_instead_of_the_priors() {
    for (kind, value, method) in [("points", "1e12", "mcmc"), ("field", "-5000", "map"), ("points", "250", "map")] {
        let sandbox = sandbox(kind, [value, "0.1", "1"], "noise(sd = s)", "stationary(c, error_sd = 0.1");
        let effort: &[&str] =
            if method == "map" { &["--method", "map"] } else { &["--draws", "100", "--warmup", "100"] };
        let said = warnings(&sandbox.json(&[&["run", "model.ou", "--no-report"], effort].concat()));
        assert!(said.lines().next().unwrap().contains("`obs.csv`, row 3") && !said.contains("the prior on"), "{said}");
    }
}

#[test]
fn data_that_spoil_an_expression_at_any_parameter_values_are_refused() {
    for (row, terms, options, cause) in [
        (["1", "-0.1", "1"], "", "error_sd = s * se", "cannot be negative"),
        (["1", "-0.1", "1"], "", "error_sd = b * se", "cannot be negative"),
        (["1", "-0.1", "1"], "", "error_sd = sqrt(s * se)", "not a finite number"),
        (["1", "0", "1"], "", "error_sd = s / se", "not a finite number"),
        (["1", "0", "1"], "", "error_sd = s * se", "nothing in `c` is random"),
        (["1", "0.1", "0"], "", "error_sd = 1, offset = log(s * z)", "not a finite number"),
        (["1", "0.1", "1e36"], "", "error_sd = 1, offset = b * z", "too large"),
        (["1", "0.1", "-1"], "diffusion(s * z)", "error_sd = 1", "cannot be negative"),
        (["1", "0.1", "-1"], "noise(variance = s * z)", "error_sd = 1", "cannot be negative"),
        (["1", "0.1", "0"], "noise(sd = s * z)", "offset = 0", "the noise is zero"),
        (["1", "0.1", "9.97e36"], "advection(b * vector(z, 0))", "error_sd = 1", "too large"),
    ] {
        for kind in ["points", "field"] {
            assert_blames_the_row(&sandbox(kind, row, terms, &format!("{}, {options}", LAWS[1])), cause);
        }
    }
}

#[test]
fn odd_data_that_do_no_harm_are_accepted() {
    for (row, terms, options) in [
        (["1", "0", "1"], "noise(sd = s)", "error_sd = s * se"),
        (["1", "1e30", "1"], "", "error_sd = se"),
        (["1", "-0.1", "1"], "", "error_sd = s + se"),
        (["1", "0.1", "1e36"], "decay(min(s, z))", "error_sd = 1"),
    ] {
        for law in LAWS {
            let sandbox = sandbox("points", row, terms, &format!("{law}, {options}"));
            sandbox.succeed(&["eval", "model.ou", "--at", "s=1,b=0"]);
        }
    }
}

#[test]
fn two_exact_values_of_one_cell_are_both_named() {
    for law in LAWS {
        let sandbox = sandbox("points", ["1", "0", "1"], "noise(sd = s)", &format!("{law}, error_sd = s * se"));
        sandbox.write("obs.csv", sandbox.read("obs.csv") + "1.6,0.6,1.3,0,1\n");
        assert_blames_the_row(&sandbox, "row 8");
    }
}

fn check(domain: &str, terms: &str, law: &str) -> crate::support::Outcome {
    let sandbox = Sandbox::new();
    sandbox.write("edges.csv", "from,to,flow\na,b,1\nb,c,1\n").write("nodes.csv", "id,r\na,1\nb,1\nc,0\nd,0\n");
    let cell = |index: usize| format!("{}.5,{}.5,{}\n", index % 5, index / 5, u8::from(index % 5 != 3));
    sandbox.write("mask.csv", format!("x,y,r\n{}", (0..25).map(cell).collect::<String>()));
    let file = if domain.starts_with("graph") { "nodes.csv" } else { "mask.csv" };
    let model = format!(
        "domain {domain}\ndata r = field(\"{file}\", value = \"r\")\nparam k ~ half_normal(sd = 1)
        species c {{ {terms}\n noise(sd = 1) }}\nobserve r ~ {law})"
    );
    sandbox.write("model.ou", model).run(&["check", "model.ou"])
}

#[test]
fn a_part_that_nothing_leaves_is_named() {
    let graph = "graph(\"edges.csv\", nodes = \"nodes.csv\")";
    let refused = |domain, terms| {
        let outcome = check(domain, terms, LAWS[0]);
        assert_eq!(outcome.status, Some(2), "{}", outcome.stderr);
        outcome.stderr
    };
    assert_contains(&refused(graph, "diffusion(k)\n decay(k * r)"), "never lost from node `d`, so");
    assert_contains(&refused(graph, "advection(k * flow)\n decay(r)"), "never lost from node `c` and node `d`");
    // A wall keeps the west from the eastern edge, where the wind leaves.
    let strips = "grid(x = 0 .. 5, y = 0 .. 5, nx = 5, ny = 5, mask = r)";
    assert_contains(&refused(strips, "diffusion(k)\n advection(vector(1, 0))"), "15 cells within x");
    assert_eq!(check(strips, "diffusion(k, boundary = \"absorbing\")", LAWS[0]).status, Some(0));
    assert_eq!(check(graph, "diffusion(k)\n decay(k * r)", LAWS[3]).status, Some(0));
}
