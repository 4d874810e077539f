//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use serde::Serialize;

use crate::{Diagnostic, Result};

pub(super) struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a result as text, or as JSON with `--json`.
    pub fn show(&self, result: &(impl Serialize + Display)) -> Result<()> {
        self.result(result, || result.to_string())
    }

    /// Prints the result of a command that writes one file.
    pub fn show_file(&self, path: &Path) -> Result<()> {
        self.result(&serde_json::json!({ "file": path.to_string_lossy() }), || format!("Wrote {}", path.display()))
    }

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

    pub fn wrote(&self, path: &Path) {
        self.say(&format!("Wrote {}", path.display()));
    }

    /// A line on standard error. If that fails, there is nowhere left to say so.
    pub fn say(&self, line: &str) {
        _ = writeln!(io::stderr(), "{line}");
    }
}

/// The exit status of work that was done, but may not be sound.
pub(super) fn status(is_sound: bool, strict: bool) -> ExitCode {
    if strict && !is_sound { ExitCode::from(3) } else { ExitCode::SUCCESS }
}
