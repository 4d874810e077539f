//! Tests of the readers and writers, on files made in a temporary folder.

mod fuzz;
mod geotiff;
mod graphs;
mod netcdf;
mod projections;
mod regridding;
mod shapes;
mod tables;
mod writers;

use tempfile::TempDir;

use super::*;
use crate::diagnostic::Result;
use crate::domain::{Crs, Domain, GridSpec};

const NA: f64 = f64::NAN;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Saves a file, and asks for it plainly.
    fn save(&self, name: &str, contents: impl AsRef<[u8]>) -> Request {
        std::fs::write(self.0.path().join(name), contents).unwrap();
        Request::new(self.0.path().join(name))
    }
}

impl Request {
    fn of(self, value: &str) -> Self {
        Self { value: Some(value.into()), ..self }
    }

    fn choosing(mut self, name: &str, choice: Choice) -> Self {
        self.selections.push(Selection { name: name.into(), choice, span: None });
        self
    }
}

fn text(text: &str) -> Choice {
    Choice::Text(text.into())
}

fn grid(crs: Crs, x: [f64; 2], y: [f64; 2], [nx, ny]: [usize; 2]) -> Domain {
    Domain::grid(&GridSpec { x, y: Some(y), nx, ny, crs, ..GridSpec::default() }).unwrap()
}

/// Unit cells from the origin.
fn plane(nx: usize, ny: usize) -> Domain {
    grid(Crs::Plane, [0.0, nx as f64], [0.0, ny as f64], [nx, ny])
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let agree = |(found, expected): (&f64, &f64)| {
        (found - expected).abs() <= tolerance || (found.is_nan() && expected.is_nan())
    };
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(agree), "{found:?}\nis not\n{expected:?}");
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, part: &str) {
    let message = outcome.err().unwrap_or_else(|| panic!("accepted, where {part:?} was expected")).sentence();
    assert!(message.contains(part), "no {part:?} in: {message}");
}

#[track_caller]
fn assert_noted(summary: &DataSummary, part: &str) {
    assert!(summary.notes.iter().any(|note| note.sentence().contains(part)), "no {part:?} in: {:?}", summary.notes);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

fn cells_csv(domain: &Domain, values: &[f64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_cells_csv(&mut bytes, domain, &[Layer { name: "value", units: None, values }]).unwrap();
    bytes
}

/// What a script of `tests/formats` prints.
fn python<S: AsRef<std::ffi::OsStr>>(script: &str, arguments: impl IntoIterator<Item = S>) -> String {
    let program = std::env::var("OUMODEL_PYTHON").unwrap_or("python3".into());
    let script = format!("{}/tests/formats/{script}", env!("CARGO_MANIFEST_DIR"));
    let output = std::process::Command::new(program).arg(script).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
