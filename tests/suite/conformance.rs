//! Log-likelihoods and log priors against values from dense linear algebra in SciPy.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, number, shared};

#[test]
#[ignore = "reads ../shared/conformance"]
fn every_conformance_case_matches() {
    let sandbox = Sandbox::new();
    let cases: Vec<_> = fs::read_dir(shared("conformance")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(cases.len() >= 25);
    let mut faults = Vec::new();
    for case in cases {
        let model = case.join("model.ou").display().to_string();
        let points: Vec<Value> = serde_json::from_slice(&fs::read(case.join("expected.json")).unwrap()).unwrap();
        for expected in points {
            let at = expected["at"].as_object().unwrap().iter().map(|(name, value)| format!("{name}={value}"));
            let outcome = sandbox.run(&["eval", &model, "--json", "--at", &at.collect::<Vec<_>>().join(",")]);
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
