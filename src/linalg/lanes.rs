//! Arithmetic on four numbers at a time, with the instructions chosen when the program runs.
//!
//! Kernels are generic over [`Simd`] and inlined into one [`vectorised`] call, which compiles them for each
//! instruction set. A closure or a function that is not inlined there falls back to slow calls.

use pulp::{Scalar256b, Simd, WithSimd, cast};

pub(super) const WIDTH: usize = 4;
pub(super) type Lane = [f64; WIDTH];
pub(super) const ZERO: Lane = [0.0; WIDTH];

pub(super) fn vectorised<Kernel: WithSimd>(kernel: Kernel) -> Kernel::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return Simd::vectorize(simd, kernel);
    }
    Simd::vectorize(Scalar256b, kernel)
}

pub(super) trait Lanes: Simd {
    /// `from - lane * factor`
    #[inline(always)]
    fn less_scaled(self, from: Lane, lane: Lane, factor: f64) -> Lane {
        cast(self.negate_mul_add_e_f64s(cast(lane), self.splat_f64s(factor), cast(from)))
    }

    /// `from - a * b`
    #[inline(always)]
    fn less_product(self, from: Lane, a: Lane, b: Lane) -> Lane {
        cast(self.negate_mul_add_e_f64s(cast(a), cast(b), cast(from)))
    }

    #[inline(always)]
    fn scaled(self, lane: Lane, factor: f64) -> Lane {
        cast(self.mul_f64s(cast(lane), self.splat_f64s(factor)))
    }

    #[inline(always)]
    fn total(self, lane: Lane) -> f64 {
        self.reduce_sum_f64s(cast(lane))
    }
}

impl<S: Simd> Lanes for S {}

/// Lanes that start on a cache line, so that none straddles two.
#[derive(Default)]
pub(super) struct Buffer {
    numbers: Vec<f64>,
    start: usize,
}

impl Buffer {
    const LINE: usize = 64;

    pub(super) fn zeros(lanes: usize) -> Self {
        let spare = Self::LINE / size_of::<f64>();
        let mut numbers = vec![0.0; lanes * WIDTH + spare];
        let start = numbers.as_ptr().align_offset(Self::LINE).min(spare);
        numbers.truncate(start + lanes * WIDTH);
        Self { numbers, start }
    }

    #[inline(always)]
    pub(super) fn lanes(&self) -> &[Lane] {
        self.numbers[self.start..].as_chunks().0
    }

    #[inline(always)]
    pub(super) fn lanes_mut(&mut self) -> &mut [Lane] {
        self.numbers[self.start..].as_chunks_mut().0
    }
}

/// Calls a kernel with a count of one to four as its first constant, so that its loops unroll.
macro_rules! with_count {
    ($count:expr, $kernel:ident $(::<$($constant:tt),*>)? ($($argument:expr),* $(,)?)) => {
        match $count {
            1 => $kernel::<1 $($(, $constant)*)?>($($argument),*),
            2 => $kernel::<2 $($(, $constant)*)?>($($argument),*),
            3 => $kernel::<3 $($(, $constant)*)?>($($argument),*),
            _ => $kernel::<4 $($(, $constant)*)?>($($argument),*),
        }
    };
}
pub(super) use with_count;
