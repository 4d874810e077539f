//! Follows a fit: a progress bar on a terminal, checkpoints, and Ctrl-C.

use std::cell::Cell;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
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

pub(super) struct Watch<'a> {
    bar: ProgressBar,
    folder: Option<&'a Folder>,
    next_checkpoint: Cell<Instant>,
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
        Self { bar, folder, next_checkpoint: Cell::new(Instant::now() + INTERVAL) }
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
    }

    fn progress(&self, state: &State) -> Result<()> {
        WORTH_SAVING.store(true, Ordering::SeqCst);
        if let Some(sampler) = state.chains.as_ref().map(|chains| &chains.sampler) {
            let (done, all) = sampler.progress();
            self.style("{spinner} {prefix}: {msg} [{bar:30}] {pos}/{len} ({elapsed})");
            self.bar.set_message(if sampler.phase() == Phase::WarmUp { "Warming up" } else { "Sampling" });
            self.bar.set_length(all as u64);
            self.bar.set_position(done as u64);
        }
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
