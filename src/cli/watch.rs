//! Follows a fit: a progress bar on a terminal or lines elsewhere, checkpoints, and Ctrl-C.

use std::cell::Cell;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::analysis::{Observer, State};
use crate::diagnostic::Result;
use crate::inference::Phase;
use crate::run::Folder;

/// The least time between checkpoints.
const INTERVAL: Duration = Duration::from_secs(1);

/// Checkpoints take at most one part in this many of the time.
const RARITY: u32 = 20;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether there is work that an orderly stop would save.
static WORTH_SAVING: AtomicBool = AtomicBool::new(false);

/// Where there is no terminal, the time to the first line of progress. Later ones come at growing intervals.
const FIRST_LINE: Duration = Duration::from_secs(5);
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub(super) struct Watch<'a> {
    bar: ProgressBar,
    folder: Option<&'a Folder>,
    next_checkpoint: Cell<Instant>,
    /// Dropping it ends the thread that prints the lines.
    _logging: Option<Sender<()>>,
}

/// Prints what a hidden bar would show, for a pipe or a log file.
fn log_progress(bar: &ProgressBar) -> Sender<()> {
    let ((sender, receiver), bar) = (channel(), bar.clone());
    // Without the thread there are no lines, and nothing else is lost.
    _ = std::thread::Builder::new().stack_size(1 << 16).spawn(move || {
        let mut wait = FIRST_LINE;
        while receiver.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
            let count = bar.length().filter(|&all| all > 0).map(|all| format!(", {} of {all}", bar.position()));
            let (name, stage, seconds) = (bar.prefix(), bar.message(), bar.elapsed().as_secs());
            _ = writeln!(std::io::stderr(), "{name}: {stage}{} ({seconds} s)", count.unwrap_or_default());
            wait = wait.mul_f64(1.5).min(LONGEST_SILENCE);
        }
    });
    sender
}

impl<'a> Watch<'a> {
    /// With a folder it saves checkpoints, and the first Ctrl-C asks the fit to stop.
    pub fn new(name: &str, folder: Option<&'a Folder>) -> Self {
        // It draws nothing unless standard error is a terminal.
        let bar = ProgressBar::new_spinner().with_prefix(name.to_owned());
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        if folder.is_some() {
            // Without a handler Ctrl-C kills the run, which the last checkpoint survives.
            _ = ctrlc::set_handler(|| {
                if !WORTH_SAVING.load(Ordering::SeqCst) || INTERRUPTED.swap(true, Ordering::SeqCst) {
                    _ = writeln!(std::io::stderr(), "\nerror: interrupted; `--resume` carries on");
                    std::process::exit(1);
                }
            });
        }
        let _logging = bar.is_hidden().then(|| log_progress(&bar));
        Self { bar, folder, _logging, next_checkpoint: Cell::new(Instant::now() + INTERVAL) }
    }

    /// Shows what is going on while `work` is done.
    pub fn during<T>(stage: &str, work: impl FnOnce() -> T) -> T {
        let watch = Watch::new("oumodel", None);
        watch.stage(stage);
        work()
    }

    fn style(&self, template: &str) {
        if let (false, Ok(style)) = (self.bar.is_hidden(), ProgressStyle::with_template(template)) {
            self.bar.set_style(style.progress_chars("=> "));
        }
    }
}

impl Observer for Watch<'_> {
    fn stage(&self, name: &str) {
        self.style("{spinner} {prefix}: {msg} ({elapsed})");
        self.bar.set_message(name.to_owned());
        self.bar.set_length(0);
    }

    fn progress(&self, state: &State) -> Result<()> {
        WORTH_SAVING.store(true, Ordering::SeqCst);
        let (stage, (done, all)) = match state.chains.as_ref().map(|chains| &chains.sampler) {
            Some(sampler) => {
                (if sampler.phase() == Phase::WarmUp { "Warming up" } else { "Sampling" }, sampler.progress())
            }
            None => ("Looking for modes", state.search.progress()),
        };
        self.style("{spinner} {prefix}: {msg} [{bar:30}] {pos}/{len} ({elapsed})");
        self.bar.set_message(stage);
        self.bar.set_length(all as u64);
        self.bar.set_position(done as u64);
        let start = Instant::now();
        if let Some(folder) = self.folder.filter(|_| self.is_interrupted() || start >= self.next_checkpoint.get()) {
            folder.save_checkpoint(state)?;
            self.next_checkpoint.set(Instant::now() + INTERVAL.max(RARITY * start.elapsed()));
        }
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        INTERRUPTED.load(Ordering::SeqCst)
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        WORTH_SAVING.store(false, Ordering::SeqCst);
        self.bar.finish_and_clear();
    }
}
