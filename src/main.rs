//! The `oumodel` command. Large work is estimated and refused in the library; should memory run out all the same,
//! the command ends with a message and status 1, where Rust would abort.

use std::alloc::{GlobalAlloc, Layout, System};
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
    spare_address_space();
    oumodel::command_line()
}

/// glibc sets 64 MiB of addresses aside for each thread, which under `ulimit -v` would be lost to the work.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn spare_address_space() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid to write to, and no other thread has started.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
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

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn granted(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() {
        give_up(format_args!(
            "out of memory: a further {} MiB was needed, and is not available\n  \
             = hint: use fewer cells, smaller files or fewer threads, or allow more memory",
            bytes.div_ceil(1 << 20)
        ));
    }
    block
}

// SAFETY: every call goes to the system's allocator as it came, and nothing here unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
