//! Numbers that stand for something, such as no data, as a file has rounded them.

use crate::domain::rounded;

/// A number as `missing` would have to give it.
pub(super) fn code_text(value: f64) -> String {
    rounded(value, if value.fract() == 0.0 && value.abs() < 1e15 { 15 } else { 7 })
}

/// Equal but for the rounding of a number that was stored in single precision.
pub(super) fn nearly_equal(stored: f64, wanted: f64) -> bool {
    let is_whole = || stored.fract() == 0.0 && stored.abs() < 1e15;
    stored == wanted || (wanted.is_finite() && (stored - wanted).abs() <= 5e-7 * wanted.abs() && !is_whole())
}

/// Whether a stored number is the code for no data. Single precision cannot hold every whole number, and the code
/// is often written with fewer digits than it has.
pub(super) fn is_code(stored: f64, code: f64) -> bool {
    nearly_equal(stored, code) || (stored == f64::from(code as f32) && stored != 0.0)
}
