//! `x^(-1/2)` as a short sum of `weight / (x + shift)`.
//!
//! It is the integral of `(2 / pi) / (x + t^2)` over positive `t`. After a substitution by Jacobi's elliptic functions
//! the midpoint rule converges at the best possible rate (Hale, Higham and Trefethen, 2008).

use std::f64::consts::PI;

/// Pairs of a weight and a shift, for a relative error below `tolerance` between `low` and `high`.
pub(crate) fn inverse_root(low: f64, high: f64, tolerance: f64) -> Vec<(f64, f64)> {
    let modulus = (low / high).sqrt().min(0.5);
    let period = quarter_period(modulus);
    let count = ((4.0 / tolerance).ln() * (3.0 - 2.0 * modulus.ln()) / (2.0 * PI * PI)).ceil();
    let term = |index: u32| {
        let (ahead, behind) = ((f64::from(index) + 0.5) / count, (count - f64::from(index) - 0.5) / count);
        // The function has a pole at the far end, so that half is taken from its symmetry.
        let near = imaginary_sine(period * ahead.min(behind), modulus);
        let node = if ahead <= behind { near } else { (modulus * near).recip() };
        let slope = node.hypot(1.0) * (modulus * node).hypot(1.0);
        (2.0 / PI * period / count * low.sqrt() * slope, low * node * node)
    };
    (0..count as u32).map(term).collect()
}

/// `K'`, by the arithmetic-geometric mean.
fn quarter_period(modulus: f64) -> f64 {
    let (mean, _) =
        (0..16).fold((1.0, modulus), |(one, other): (f64, f64), _| ((one + other) / 2.0, (one * other).sqrt()));
    PI / (2.0 * mean)
}

/// `sn(i u) / i`, by Landen's descent to the hyperbolic sine.
fn imaginary_sine(argument: f64, modulus: f64) -> f64 {
    if modulus < 1e-40 {
        return argument.sinh();
    }
    let next = (modulus / (1.0 + (1.0 - modulus * modulus).sqrt())).powi(2);
    let lower = imaginary_sine(argument / (1.0 + next), next);
    (1.0 + next) * lower / (1.0 - next * lower * lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sum_is_the_inverse_root_over_any_range() {
        for (low, high) in [(1.0, 1.0), (0.3, 7.0), (1e-3, 1e3), (1e-20, 1e-2_f64)] {
            let terms = inverse_root(low, high, 1e-7);
            for x in (0..=200).map(|step| low * (high / low).powf(f64::from(step) / 200.0)) {
                let sum: f64 = terms.iter().map(|(weight, shift)| weight / (x + shift)).sum();
                assert!((sum * x.sqrt() - 1.0).abs() < 1e-7, "{x} between {low} and {high}: {sum}");
            }
        }
    }
}
