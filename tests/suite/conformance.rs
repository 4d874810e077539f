//! Log-likelihoods and log priors against values from dense linear algebra in SciPy.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, number, shared};

/// The groups of `../shared/extensions` that the language has, each with its number of cases.
const EXTENSIONS: [(&str, usize); 2] = [("flow-", 3), ("many-", 8)];

#[test]
#[ignore = "reads ../shared/conformance"]
fn every_conformance_case_matches() {
    assert_cases_match("conformance", "", 25);
}

#[test]
#[ignore = "reads ../shared/extensions"]
fn every_case_of_an_extension_matches() {
    EXTENSIONS.into_iter().for_each(|(group, count)| assert_cases_match("extensions", group, count));
}

fn assert_cases_match(folder: &str, prefix: &str, fewest: usize) {
    let sandbox = Sandbox::new();
    let entries = fs::read_dir(shared(folder)).unwrap().map(Result::unwrap);
    let cases = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let cases: Vec<_> = cases.map(|entry| entry.path()).collect();
    assert!(cases.len() >= fewest);
    let mut faults = Vec::new();
    for case in cases {
        let model = case.join("model.ou").display().to_string();
        let points: Vec<Value> = serde_json::from_slice(&fs::read(case.join("expected.json")).unwrap()).unwrap();
        for expected in points {
            let outcome = sandbox.write("at.json", expected["at"].to_string()).run(&[
                "eval",
                &model,
                "--json",
                "--at-file",
                "at.json",
            ]);
            let Ok(found) = serde_json::from_str::<Value>(&outcome.stdout) else {
                faults.push(format!("{model}: {}", outcome.stderr));
                break;
            };
            for key in ["log_likelihood", "log_prior"] {
                let (found, expected) = (number(&found[key]), number(&expected[key]));
                if (found - expected).abs() > 1e-7 * expected.abs().max(1.0) {
                    faults.push(format!("{model}: {key} is {found}, not {expected}"));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
