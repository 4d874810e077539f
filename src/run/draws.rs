//! `draws.csv`, in the layout that R's `posterior` package reads.

use std::io::{self, Write};
use std::path::Path;

use crate::data::unique_names;
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::Draws;

fn headings(names: &[String]) -> impl Iterator<Item = &str> {
    [".chain", ".iteration"].into_iter().chain(names.iter().map(String::as_str)).chain(["log_likelihood"])
}

/// A parameter keeps its name, even if that is `log_likelihood`.
fn header(names: &[String]) -> String {
    let quoted = |name: String| match name.contains([',', '"', '\n', '\r']) {
        true => format!("\"{}\"", name.replace('"', "\"\"")),
        false => name,
    };
    Vec::from_iter(unique_names(headings(names)).into_iter().map(quoted)).join(",")
}

/// Numbers are written with the fewest digits that read back exactly.
pub(super) fn write(out: &mut dyn Write, names: &[String], draws: &Draws) -> io::Result<()> {
    writeln!(out, "{}", header(names))?;
    let mut line = Vec::new();
    for draw in 0..draws.len() {
        line.clear();
        write!(line, "{},{}", 1 + draw / draws.per_chain(), 1 + draw % draws.per_chain())?;
        for column in draws.columns.iter().chain([&draws.log_likelihood]) {
            line.push(b',');
            serde_json::to_writer(&mut line, &column[draw])?;
        }
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}

/// Reads a file that must hold `chains` chains of `length` draws.
pub(super) fn read(path: &Path, names: &[String], chains: usize, length: usize) -> Result<Draws> {
    let damaged = |fault: String| {
        Diagnostic::input(format!("`{}` is damaged: {fault}", path.display())).hint("run the model again")
    };
    let text = super::files::read(path)?;
    // Runs of earlier releases may repeat a name.
    let rows = [header(names), Vec::from_iter(headings(names)).join(",")]
        .into_iter()
        .find_map(|header| {
            text.trim_start().strip_prefix(&header).filter(|rest| rest.is_empty() || rest.starts_with(['\r', '\n']))
        })
        .ok_or_else(|| damaged(format!("its first line should be `{}`", header(names))))?;
    let lines = rows.lines().filter(|line| !line.trim().is_empty());
    let mut columns = vec![Vec::new(); names.len() + 1];
    for (index, line) in lines.enumerate() {
        let finite = |cell: &str| cell.trim().parse::<f64>().ok().filter(|value| value.is_finite());
        let values: Option<Vec<f64>> = line.split(',').skip(2).map(finite).collect();
        let values = values.filter(|values| values.len() == columns.len());
        let values =
            values.ok_or_else(|| damaged(format!("row {} is not {} numbers", index + 2, columns.len() + 2)))?;
        columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
    }
    let log_likelihood = columns.pop().unwrap_or_default();
    if log_likelihood.is_empty() || Some(log_likelihood.len()) != chains.checked_mul(length) {
        return Err(damaged(format!("it has {} draws, not {chains} chains of {length}", log_likelihood.len())));
    }
    Ok(Draws { chains, columns, log_likelihood })
}
