//! The command's allocator: the system's, with a message when it fails and two of its slow paths avoided.

use std::alloc::{GlobalAlloc, Layout, System};

use crate::give_up;

/// The alignment that the system gives without being asked.
const USUAL_ALIGNMENT: usize = 16;

/// The largest block that is padded to align it.
const LARGEST_PADDED: usize = 4096;

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// Call it before any other thread starts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn tune() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid to write to, and no other thread has started.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY {
            // glibc sets 64 MiB of addresses aside for each thread, which under `ulimit -v` would be lost to the work.
            libc::mallopt(libc::M_ARENA_MAX, 1);
        } else {
            // What one evaluation frees the next one needs, and pages that were given back are slow to get again.
            libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
            libc::mallopt(libc::M_TOP_PAD, 16 << 20);
        }
    }
}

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

/// The plain block to cut a small, widely aligned one from. faer's matrices are such, and the system is slow at them.
fn padded(layout: Layout) -> Option<Layout> {
    let is_wanted = layout.align() > USUAL_ALIGNMENT && layout.size() + layout.align() <= LARGEST_PADDED;
    is_wanted.then(|| Layout::from_size_align(layout.size() + layout.align(), USUAL_ALIGNMENT).ok()).flatten()
}

// SAFETY: a layout decides alone whether its block is padded. A padded block starts between 16 bytes and its alignment
// into the plain one, and that offset is kept just before it. All else goes to the system as it came. Nothing unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let plain = granted(unsafe { System.alloc(padded(layout).unwrap_or(layout)) }, layout.size());
        if padded(layout).is_none() {
            return plain;
        }
        let offset = layout.align() - plain.addr() % layout.align();
        unsafe {
            plain.add(offset).cast::<usize>().sub(1).write(offset);
            plain.add(offset)
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if padded(layout).is_none() {
            return granted(unsafe { System.alloc_zeroed(layout) }, layout.size());
        }
        unsafe {
            let block = self.alloc(layout);
            block.write_bytes(0, layout.size());
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if layout.align() <= USUAL_ALIGNMENT {
            return granted(unsafe { System.realloc(block, layout, size) }, size);
        }
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            moved.copy_from_nonoverlapping(block, size.min(layout.size()));
            self.dealloc(block, layout);
            moved
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match padded(layout) {
            Some(plain) => unsafe { System.dealloc(block.sub(block.cast::<usize>().sub(1).read()), plain) },
            None => unsafe { System.dealloc(block, layout) },
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn aligned_blocks_keep_their_alignment_and_contents_as_they_grow_and_shrink() {
        #[derive(Clone, Copy)]
        #[repr(align(128))]
        struct Wide(usize);
        let mut values = Vec::new();
        for count in (0..100).chain((1..100).rev()) {
            values.truncate(count);
            values.push(Wide(count));
            values.shrink_to_fit();
            assert_eq!(values.as_ptr().addr() % 128, 0);
            assert!(values.iter().enumerate().all(|(index, value)| value.0 == index));
        }
    }
}
