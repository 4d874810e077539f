//! The collection of files that are easy to misread, each with the table that it should give.

use std::fs;
use std::path::Path;

use crate::support::{Outcome, Sandbox, shared};

/// The word that follows a phrase in a case's description.
fn word_after<'a>(text: &'a str, phrase: &str) -> Option<&'a str> {
    text.split_once(phrase)?.1.split([' ', ':', ')', '\n']).next()
}

fn cells(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

fn agree(found: &str, expected: &str, tolerance: f64) -> bool {
    match [found, expected].map(|cell| cell.parse::<f64>().ok().filter(|number| !number.is_nan())) {
        [Some(found), Some(expected)] => (found - expected).abs() <= tolerance * expected.abs() + 1e-12,
        [None, None] => found == expected || [found, expected].iter().all(|cell| ["NA", "nan", ""].contains(cell)),
        _ => false,
    }
}

/// The first row that differs. A description may exempt the cells near the edge of what is missing.
fn difference(found: &str, expected: &str, description: &str) -> Option<String> {
    let number = |phrase| word_after(description, phrase).map(|word| word.parse::<f64>().unwrap());
    let (tolerance, reach) = (number("relative tolerance ").unwrap_or(1e-4), number("cells within "));
    let (found, expected) = (cells(found), cells(expected));
    let is_missing = |row: &[&str]| agree(row[row.len() - 1], "NA", 0.0);
    let is_exempt = |row: &[&str]| {
        let is_near = |other: &[&str], reach| {
            (0..2).all(|axis| (row[axis].parse::<f64>().unwrap() - other[axis].parse::<f64>().unwrap()).abs() <= reach)
        };
        reach.is_some_and(|reach| expected.iter().any(|it| is_missing(it) != is_missing(row) && is_near(it, reach)))
    };
    if found.len() != expected.len() {
        return Some(format!("{} rows for {}", found.len(), expected.len()));
    }
    let differs = |(found, expected): &(&Vec<&str>, &Vec<&str>)| {
        !found.iter().rev().zip(expected.iter().rev()).all(|(one, other)| agree(one, other, tolerance))
            && !is_exempt(expected)
    };
    found.iter().zip(&expected).find(differs).map(|(found, expected)| format!("{found:?} for {expected:?}"))
}

fn fault(case: &Path) -> Option<String> {
    let read = |name: &str| fs::read_to_string(case.join(name)).unwrap();
    let (description, model) = (read("case.txt"), case.join("model.ou").display().to_string());
    let name = word_after(&description, "oumodel data model.ou ").unwrap();
    let Outcome { status, stdout, stderr } = Sandbox::new().run(&["data", &model, name]);
    let allows = |phrases: &[&str]| phrases.iter().any(|phrase| description.contains(phrase));
    match status {
        Some(0) if allows(&["or a warning"]) && stderr.contains("warning:") => None,
        Some(0) => difference(&stdout, &read("expected.csv"), &description),
        Some(2) if allows(&["should be refused", "or refuse", "or an error", "or say that", "or name the row"]) => None,
        _ => Some(stderr),
    }
}

#[test]
#[ignore = "reads ../shared"]
fn each_file_that_is_easy_to_misread_gives_its_table_or_a_refusal_that_its_case_allows() {
    let folders = fs::read_dir(shared("faults")).unwrap().map(|entry| entry.unwrap().path());
    let mut cases: Vec<_> = folders.filter(|folder| folder.join("expected.csv").is_file()).collect();
    cases.sort();
    assert!(cases.len() >= 40);
    let faults: Vec<_> =
        cases.iter().filter_map(|case| Some(format!("{}: {}", case.display(), fault(case)?))).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
