//! Numbers as a reader wants them.

/// Three significant digits, and every digit of a whole number below ten million.
pub(crate) fn number(value: f64) -> String {
    if value == 0.0 {
        "0".into()
    } else if !value.is_finite() {
        "–".into()
    } else if (1e-4..1e7).contains(&value.abs()) {
        format!("{value:.*}", (2.0 - value.abs().log10().floor()).max(0.0) as usize)
    } else {
        format!("{value:.2e}")
    }
}
