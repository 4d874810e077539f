//! Keeps a panic in another crate's parser from ending the program.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

use crate::diagnostic::{Diagnostic, Result};

thread_local! {
    static CONTAINING: Cell<bool> = const { Cell::new(false) };
}

/// Keeps a contained panic from being printed before its error. This replaces the panic hook of the whole
/// process, so it is for the command line to call, and not for the library.
pub(crate) fn quieten_contained_panics() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |about| {
        if !CONTAINING.get() {
            usual(about);
        }
    }));
}

/// Runs `read`, and turns a panic into the error that `file` is not a sound `kind`.
pub(super) fn contained<T>(file: &str, kind: &str, read: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = CONTAINING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    CONTAINING.set(outer);
    outcome.unwrap_or_else(|panic| {
        let cause =
            panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
        Err(damaged(file, kind, cause.unwrap_or("its reader gave up")))
    })
}

pub(super) fn damaged(file: &str, kind: &str, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::input(format!("cannot read the {kind} `{file}`: {cause}"))
        .hint("the file may be damaged or cut short, or use a rare feature; fetch or save it again")
}
