//! The command's monitor: a progress bar on a terminal or lines elsewhere, warnings, and Ctrl-C.

use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::Output;
use crate::{Event, Monitor};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether there is work that an orderly stop would save.
static WORTH_SAVING: AtomicBool = AtomicBool::new(false);

/// Where there is no terminal, the time to the first line of progress. Later ones come at growing intervals.
const FIRST_LINE: Duration = Duration::from_secs(5);
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub(super) struct Watch<'a> {
    output: &'a Output,
    /// `None` between pieces of work.
    display: Mutex<Option<Display>>,
}

impl<'a> Watch<'a> {
    pub fn new(output: &'a Output) -> Self {
        Self { output, display: Mutex::default() }
    }

    /// From now on, the first Ctrl-C asks a fit to stop.
    pub fn catch_interruptions(&self) {
        // Without a handler Ctrl-C kills the run, which the last checkpoint survives.
        _ = ctrlc::set_handler(|| {
            if !WORTH_SAVING.load(Ordering::SeqCst) || INTERRUPTED.swap(true, Ordering::SeqCst) {
                _ = writeln!(std::io::stderr(), "\nerror: interrupted; `--resume` carries on");
                std::process::exit(1);
            }
        });
    }
}

impl Monitor for Watch<'_> {
    fn notice(&self, event: Event) {
        let Ok(mut display) = self.display.lock() else { return };
        match event {
            Event::Progress { model, stage, steps } => {
                WORTH_SAVING.fetch_or(steps.is_some(), Ordering::SeqCst);
                display.get_or_insert_with(|| Display::new(model.unwrap_or("oumodel"))).show(stage, steps);
            }
            Event::Idle => {
                WORTH_SAVING.store(false, Ordering::SeqCst);
                *display = None;
            }
            Event::Remark(remark) => self.output.tell(remark),
            Event::MovedAside(folder) => self.output.say(&format!("Moved the earlier run to {}", folder.display())),
        }
    }

    fn is_cancelled(&self) -> bool {
        INTERRUPTED.load(Ordering::SeqCst)
    }
}

struct Display {
    bar: ProgressBar,
    /// Dropping it ends the thread that prints the lines.
    _logging: Option<Sender<()>>,
}

impl Display {
    fn new(name: &str) -> Self {
        // It draws nothing unless standard error is a terminal.
        let bar = ProgressBar::new_spinner().with_prefix(name.to_owned());
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        Self { _logging: bar.is_hidden().then(|| log_progress(&bar)), bar }
    }

    fn show(&self, stage: &str, steps: Option<(usize, usize)>) {
        let template = match steps {
            Some(_) => "{spinner} {prefix}: {msg} [{bar:30}] {pos}/{len} ({elapsed})",
            None => "{spinner} {prefix}: {msg} ({elapsed})",
        };
        if let (false, Ok(style)) = (self.bar.is_hidden(), ProgressStyle::with_template(template)) {
            self.bar.set_style(style.progress_chars("=> "));
        }
        let (done, all) = steps.unwrap_or_default();
        self.bar.set_message(stage.to_owned());
        self.bar.set_length(all as u64);
        self.bar.set_position(done as u64);
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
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
