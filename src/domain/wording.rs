//! Numbers and places, as messages give them.

pub(crate) fn describe_point(point: [f64; 2], names: &[&str]) -> String {
    let parts: Vec<_> =
        names.iter().zip(point).map(|(name, value)| format!("{name} = {}", rounded(value, 7))).collect();
    parts.join(", ")
}

/// A number for a message, to so many significant digits and without trailing zeros.
pub(crate) fn rounded(value: f64, digits: usize) -> String {
    let short: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if short == 0.0 || (1e-5..1e12).contains(&short.abs()) { (short + 0.0).to_string() } else { format!("{short:e}") }
}
