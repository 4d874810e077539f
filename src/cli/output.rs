//! Results go to standard output, and everything else to standard error.

use std::io::{self, BufWriter, IsTerminal, Write};

use serde::Serialize;

use crate::diagnostic::{Diagnostic, Result};

pub(super) struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value` with `--json`, and otherwise the text.
    pub fn result(&self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        self.stream(|out| {
            if self.json {
                serde_json::to_writer_pretty(&mut *out, value)?;
                writeln!(out)
            } else {
                writeln!(out, "{}", text().trim_end())
            }
        })
    }

    /// Writes to standard output. A reader that stops early, as `head` does, is no failure.
    pub fn stream(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        match write(&mut out).and_then(|()| out.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Diagnostic::failure(format!("cannot write to standard output: {error}")))
            }
            _ => Ok(()),
        }
    }

    /// Shows an error, a warning or a note.
    pub fn tell(&self, diagnostic: &Diagnostic) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb");
        self.say(&diagnostic.render(colour));
    }

    pub fn tell_all(&self, diagnostics: &[Diagnostic]) {
        diagnostics.iter().for_each(|diagnostic| self.tell(diagnostic));
    }

    /// A line on standard error. If that fails, there is nowhere left to say so.
    pub fn say(&self, line: &str) {
        _ = writeln!(io::stderr(), "{line}");
    }
}

/// Lines up `rows` in columns. Those for which `numeric` holds are set to the right.
pub(super) fn table(rows: &[Vec<String>], numeric: impl Fn(usize) -> bool) -> Vec<String> {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match numeric(column) {
            true => format!("{cell:>width$}"),
            false => format!("{cell:<width$}"),
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
