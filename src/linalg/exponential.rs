//! The matrix exponential, its integrals, and the covariances of `dy = -A y dt + B dW`, where `Q = B B'`.
//!
//! A power series covers a step so short that it converges at once, and that step is then doubled up to the whole
//! time. Nothing is divided by `A` and nothing cancels, so it may be singular, stiff or growing. Overflow gives
//! entries that are not finite.

use super::Square;

/// Terms that take a series to rounding error, when the norm of its argument is at most 1 and 2.
const TERMS: [u32; 2] = [17, 23];
/// What is left of the start no longer counts below this.
const FORGOTTEN: f64 = 1e-17;
/// Smaller entries are dropped, because their products would be subnormal and slow.
const NEGLIGIBLE: f64 = 1e-120;

/// `e^(-A t)`, and its integral over `[0, t]`.
pub(crate) fn flow<M: Square>(operator: &M, time: f64) -> (M, M) {
    if operator.size() == 1 {
        let decay = operator.column(0)[0] * time;
        return (scalar((-decay).exp()), scalar(time * mean_decay(decay)));
    }
    let step = Step::new(operator, time);
    let mut integral = step.integral.clone();
    let (kept, _) = step.double(|kept, _| integral = kept.times(&integral).plus(1.0, &integral));
    (kept, integral)
}

/// The integral of `e^(-A s) Q e^(-A' s)` over `[0, t]`.
pub(crate) fn snapshot_covariance<M: Square>(operator: &M, noise: &M, time: f64) -> M {
    if operator.size() == 1 {
        return noise.clone().scaled(time * mean_decay(2.0 * operator.column(0)[0] * time));
    }
    let (step, transposed) = (Step::new(operator, time), operator.transposed());
    let mut covariance = noise.clone();
    for term in (2..=TERMS[1]).rev() {
        let change = covariance.times_sparse(&transposed).plus_transposed();
        covariance = change.scaled(-step.length / f64::from(term)).plus(1.0, noise);
    }
    covariance = covariance.scaled(step.length);
    step.double(|kept, _| covariance = kept.congruence(&covariance).plus(1.0, &covariance));
    covariance
}

/// The solution of the Lyapunov equation `A S + S A' = Q` for a stable `A`, by the squared Smith iteration.
pub(crate) fn stationary_covariance<M: Square>(operator: &M, noise: &M) -> M {
    if operator.size() == 1 {
        return noise.clone().scaled(0.5 / operator.column(0)[0]);
    }
    // Midway between the slowest and the fastest rate, both converge equally soon.
    let shift = (operator.norm() / operator.inverted().norm()).sqrt();
    let resolvent = operator.clone().plus_identity(shift).inverted().map(flush);
    let mut covariance = resolvent.congruence(noise).scaled(2.0 * shift);
    let mut kept = resolvent.scaled(-2.0 * shift).plus_identity(1.0);
    for _ in 0..64 {
        if kept.norm().powi(2) < FORGOTTEN {
            return covariance;
        }
        covariance = kept.congruence(&covariance).plus(1.0, &covariance);
        kept = kept.times(&kept).map(flush);
    }
    covariance.scaled(f64::NAN)
}

/// The covariance of the stationary process's mean over a window `T`: `(G S + S G') / T^2`, where `G` is the
/// integral of `(T - s) e^(-A s)` over `[0, T]`.
pub(crate) fn average_covariance<M: Square>(operator: &M, noise: &M, window: f64) -> M {
    let stationary = stationary_covariance(operator, noise);
    let decay = operator.column(0)[0] * window;
    if operator.size() == 1 && decay > 0.1 {
        return stationary.scaled(2.0 * (1.0 - mean_decay(decay)) / decay);
    }
    let step = Step::new(operator, window);
    let (mut integral, mut second) = (step.integral.clone(), step.second_integral.clone());
    let (_, reached) = step.double(|kept, length| {
        second = kept.times(&second).plus(1.0, &second).plus(length, &integral);
        integral = kept.times(&integral).plus(1.0, &integral);
    });
    second
        .plus(window - reached, &integral)
        .scaled(window.recip())
        .times(&stationary)
        .plus_transposed()
        .scaled(window.recip())
}

/// `(1 - e^-x) / x`
pub(crate) fn mean_decay(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { -(-x).exp_m1() / x }
}

fn scalar<M: Square>(value: f64) -> M {
    M::from_fn(1, |_, _| value)
}

fn flush(entry: f64) -> f64 {
    if entry.abs() < NEGLIGIBLE { 0.0 } else { entry }
}

/// A time `h` with `|A| h <= 1`.
struct Step<M> {
    length: f64,
    doublings: i32,
    /// `I - e^(-A h)`, which keeps the digits of slow rates that the exponential itself would round away.
    lost: M,
    /// Of `e^(-A s)`.
    integral: M,
    /// Of `(h - s) e^(-A s)`.
    second_integral: M,
}

impl<M: Square> Step<M> {
    fn new(operator: &M, time: f64) -> Self {
        let stiffness = operator.norm() * time;
        let doublings = if stiffness.is_finite() { stiffness.max(1.0).log2().ceil() as i32 } else { 0 };
        let length = time * 0.5_f64.powi(doublings);
        let mut series = M::from_fn(operator.size(), |_, _| 0.0).plus_identity(1.0);
        for term in (3..=TERMS[0] + 1).rev() {
            series = series.times_sparse(operator).scaled(-length / f64::from(term)).plus_identity(1.0);
        }
        let integral = series.times_sparse(operator).scaled(-length / 2.0).plus_identity(1.0).scaled(length);
        let lost = integral.times_sparse(operator);
        Self { length, doublings, lost, integral, second_integral: series.scaled(length * length / 2.0) }
    }

    /// Calls `extend` with `e^(-A h)` and `h` before each doubling of `h`. Returns the last of both, which is short
    /// of the whole time if the exponential has vanished or overflowed by then.
    fn double(self, mut extend: impl FnMut(&M, f64)) -> (M, f64) {
        let Self { mut length, mut lost, .. } = self;
        let kept_of = |lost: &M| lost.clone().scaled(-1.0).plus_identity(1.0);
        let mut kept = kept_of(&lost);
        for _ in 0..self.doublings {
            let norm = kept.norm();
            if norm < FORGOTTEN {
                break;
            }
            extend(&kept, length);
            if !norm.is_finite() {
                break;
            }
            lost = kept.times(&lost).plus(1.0, &lost).map(flush);
            (kept, length) = (kept_of(&lost), 2.0 * length);
        }
        (kept, length)
    }
}

#[cfg(test)]
mod tests {
    use faer::{Mat, mat};

    use super::*;
    use crate::linalg::Small;
    use crate::linalg::tests::assert_close;

    fn example() -> (Mat<f64>, Mat<f64>) {
        let operator = mat![[3.0, -1.0, 0.0], [-2.5, 4.0, 6.0], [0.0, -7.0, 0.5]];
        (operator, mat![[2.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 0.0]])
    }

    #[test]
    fn a_rotation_and_a_singular_chain_have_their_known_flows() {
        let (kept, _) = flow(&mat![[0.0, 1.0], [-1.0, 0.0]], 50.0);
        let (sin, cos) = 50_f64.sin_cos();
        assert_close(kept.as_ref(), mat![[cos, -sin], [sin, cos]].as_ref(), 1e-13);
        let (_, integral) = flow(&mat![[0.0, 0.0], [-1.0, 0.0]], 6.0);
        assert_close(integral.as_ref(), mat![[6.0, 0.0], [18.0, 6.0]].as_ref(), 1e-15);
    }

    #[test]
    fn a_slow_rate_keeps_its_digits_beside_a_fast_one() {
        let (kept, _) = flow(&mat![[1e12, 0.0], [-1e12, -0.3]], 2.0);
        assert!((kept[(1, 1)] / 0.6_f64.exp() - 1.0).abs() < 1e-13);
    }

    #[test]
    fn the_covariances_solve_their_equations() {
        let (operator, noise) = example();
        let stationary = stationary_covariance(&operator, &noise);
        assert_close(operator.times(&stationary).plus_transposed().as_ref(), noise.as_ref(), 1e-13);
        for time in [0.05, 1.0, 1e4] {
            let (kept, _) = flow(&operator, time);
            let expected = &stationary - kept.congruence(&stationary);
            assert_close(snapshot_covariance(&operator, &noise, time).as_ref(), expected.as_ref(), 1e-13);
            let inverse = operator.inverted();
            let tail = (kept.scaled(-1.0).plus_identity(1.0) * &inverse * &inverse * &stationary).plus_transposed();
            let expected = inverse.congruence(&noise).scaled(1.0 / time).plus(-1.0 / (time * time), &tail);
            assert_close(average_covariance(&operator, &noise, time).as_ref(), expected.as_ref(), 1e-12);
        }
        assert_close(average_covariance(&operator, &noise, 1e-13).as_ref(), stationary.as_ref(), 1e-11);
    }

    #[test]
    fn small_matrices_and_scalars_agree_with_large_ones() {
        fn all<M: Square>(operator: &Mat<f64>, noise: &Mat<f64>, size: usize) -> [M; 5] {
            let [operator, noise] =
                [operator, noise].map(|matrix| M::from_fn(size, |row, column| matrix[(row, column)]));
            let (kept, integral) = flow(&operator, 0.7);
            let averaged = |window| average_covariance(&operator, &noise, window);
            [kept, integral, snapshot_covariance(&operator, &noise, 0.7), averaged(0.7), averaged(1e-6)]
        }
        let (operator, noise) = example();
        for (small, large) in all::<Small<3>>(&operator, &noise, 3).iter().zip(all::<Mat<f64>>(&operator, &noise, 3)) {
            assert_close(Mat::from_fn(3, 3, |row, column| small.column(column)[row]).as_ref(), large.as_ref(), 1e-13);
        }
        let apart = mat![[3.0, 0.0], [0.0, 1.0]];
        for (scalar, large) in all::<Small<1>>(&apart, &noise, 1).iter().zip(all::<Mat<f64>>(&apart, &noise, 2)) {
            assert!((scalar.column(0)[0] / large[(0, 0)] - 1.0).abs() < 1e-13);
        }
    }

    #[test]
    fn overflow_is_not_finite() {
        let growing = mat![[-5.0, 0.0], [1.0, 1.0]];
        for time in [1e3, 1e300, f64::MAX] {
            assert!(!flow(&growing, time).1.is_all_finite());
            assert!(!snapshot_covariance(&growing, &Mat::identity(2, 2), time).is_all_finite());
        }
    }
}
