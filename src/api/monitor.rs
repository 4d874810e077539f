//! Following long work, and stopping it.

use std::path::Path;

use crate::diagnostic::{Diagnostic, Result};

/// Hears what the library is doing, and may stop it. `&()` hears nothing. It may be called from any thread.
///
/// ```
/// use std::sync::atomic::{AtomicBool, Ordering};
/// use oumodel::{Event, FitOptions, Model, Monitor};
///
/// struct Impatient(AtomicBool);
///
/// impl Monitor for Impatient {
///     fn notice(&self, event: Event) {
///         if let Event::Progress { steps: Some(_), .. } = event {
///             self.0.store(true, Ordering::Relaxed);
///         }
///     }
///
///     fn is_cancelled(&self) -> bool {
///         self.0.load(Ordering::Relaxed)
///     }
/// }
///
/// let stopped = Model::compile("models/demo/model.ou")?.fit_with(&FitOptions::new(), &Impatient(false.into()));
/// assert!(stopped.unwrap_err().message().starts_with("interrupted"));
/// # Ok::<(), oumodel::Diagnostic>(())
/// ```
pub trait Monitor: Sync {
    /// Something has happened.
    fn notice(&self, _event: Event) {}

    /// Asked between the steps of a fit or a calibration, and between the stages of a comparison or a forecast. Once
    /// true it should stay so. The work ends with an error, but a fit that has draws gives them, marked as incomplete.
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Monitor for () {}

/// What a [`Monitor`] hears.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A stage of some work has begun, or has got further.
    #[non_exhaustive]
    Progress {
        /// The model's name, if the work is a fit or a calibration.
        model: Option<&'a str>,
        /// In words, such as "Sampling".
        stage: &'a str,
        /// How many are done, and of how many, if they are counted. The total may grow.
        steps: Option<(usize, usize)>,
    },
    /// The work whose progress was told has ended, well or not.
    Idle,
    /// A warning or a note.
    Remark(&'a Diagnostic),
    /// An earlier run was moved to this folder, to make room.
    MovedAside(&'a Path),
}

impl dyn Monitor + '_ {
    pub(super) fn tell<'a>(&self, remarks: impl IntoIterator<Item = &'a Diagnostic>) {
        remarks.into_iter().for_each(|remark| self.notice(Event::Remark(remark)));
    }

    /// Does work of one stage, whose steps are not counted.
    pub(super) fn during<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        self.notice(Event::Progress { model: None, stage, steps: None });
        let outcome = work();
        self.notice(Event::Idle);
        outcome
    }

    pub(super) fn go_on(&self) -> Result<()> {
        if self.is_cancelled() { Err(Diagnostic::failure("interrupted")) } else { Ok(()) }
    }
}
