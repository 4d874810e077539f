//! Rasters of many kinds, each read as the library that wrote it reads it, or refused by name.

use serde::Deserialize;

use super::rows;
use crate::support::{Sandbox, python, repository};

/// Each of the script's systems of coordinates goes through each of its writers.
const RASTERS: usize = 364;

#[derive(Deserialize)]
struct Case {
    name: String,
    model: String,
    /// The least and the greatest value of each cell: neither if it is missing, and nothing if it may be.
    cells: Vec<Option<Vec<f64>>>,
    /// A refusal must hold one of these.
    refusals: Vec<String>,
}

/// The interpolation is not quite straight between the places at which the script tries it.
fn agrees(found: f64, expected: &[f64]) -> bool {
    let &[low, high] = expected else { return found.is_nan() };
    let margin = 0.1 * (high - low) + 1e-6 * high.abs();
    (low - margin..=high + margin).contains(&found)
}

/// `OUMODEL_SEED` draws other rasters.
#[test]
#[ignore = "needs Python with rasterio, netCDF4, h5py and pyproj"]
fn rasters_are_read_as_their_libraries_read_them_or_refused_by_name() {
    let (sandbox, seed) = (Sandbox::new(), std::env::var("OUMODEL_SEED").unwrap_or("1".into()));
    let cases = python(&sandbox, &[&repository("tests/formats/make_varied_rasters.py"), &seed, &RASTERS.to_string()]);
    let (mut read, mut refused, mut faults) = (0, 0, Vec::new());
    for line in cases.lines() {
        let Case { name, model, cells, refusals } = serde_json::from_str(line).unwrap();
        assert!(cells.iter().flatten().filter(|range| !range.is_empty()).count() > 30, "{name} tests too few cells");
        let outcome = sandbox.write("m.ou", model).run(&["data", "m.ou", "it"]);
        let found = rows(&outcome.stdout);
        let differs =
            |(row, cell): &(&Vec<f64>, &Option<Vec<f64>>)| cell.as_ref().is_some_and(|it| !agrees(row[2], it));
        match (outcome.status, found.iter().zip(&cells).find(differs)) {
            (Some(0), None) if found.len() == cells.len() => read += 1,
            (Some(2), _) if refusals.iter().any(|words| outcome.stderr.contains(words)) => refused += 1,
            (_, difference) => faults.push(format!("{name}: {difference:?} {}", outcome.stderr)),
        }
    }
    println!("of {RASTERS} rasters, {read} are read as their libraries read them, and {refused} are refused by name");
    assert!(faults.is_empty() && read + refused == RASTERS, "{}", faults.join("\n"));
}
