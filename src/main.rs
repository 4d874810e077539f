//! The `oumodel` command. Large work is estimated and refused in the library; should memory run out all the same,
//! the command ends with a message and status 1, where Rust would abort.

mod allocator;

use std::fmt::Arguments;
use std::io::Write;
use std::panic;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

/// What the standard library and rayon panic with when a thread cannot be started.
const NO_THREAD: [&str; 3] = ["failed to spawn thread", "alternative stack", "ThreadPoolBuildError"];

fn main() -> ExitCode {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |about| match about.payload_as_str() {
        Some(cause) if NO_THREAD.iter().any(|words| cause.contains(words)) => give_up(format_args!(
            "cannot start a thread: the limit on memory or on processes is too tight\n  \
             = hint: raise the limit, or ask for fewer threads with RAYON_NUM_THREADS=1"
        )),
        _ => usual(about),
    }));
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::tune();
    oumodel::command_line()
}

/// Ends the process without allocating. Of threads that fail together, one speaks and the others wait for the end.
fn give_up(cause: Arguments) -> ! {
    static ENDING: AtomicBool = AtomicBool::new(false);
    while ENDING.swap(true, Ordering::SeqCst) {
        std::thread::yield_now();
    }
    _ = writeln!(std::io::stderr(), "error: {cause}");
    std::process::exit(1)
}
