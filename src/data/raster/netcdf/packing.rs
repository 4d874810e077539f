//! From stored numbers to values: fill values, valid ranges, signs, scale and offset.

use super::file::{Storage, Variable};
use crate::data::request::nearly_equal;

const DEFAULT_FLOAT_FILL: f64 = 9.969_209_968_386_869e36;

pub(super) struct Packing {
    /// Added to a negative number that is an unsigned one in a signed type.
    wrap: f64,
    fills: Vec<f64>,
    valid: [f64; 2],
    scale: f64,
    offset: f64,
    /// The declaration's own no-data value, which is compared after unpacking.
    missing: Option<f64>,
}

impl Packing {
    pub fn of(variable: &Variable, missing: Option<f64>) -> Self {
        let is_unsigned = variable.text("_Unsigned").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
        let wrap = match variable.storage {
            Storage::Signed(bits) if is_unsigned => 2f64.powi(bits),
            Storage::Unsigned(bits) => 2f64.powi(bits),
            _ => 0.0,
        };
        let stored = |number: f64| match variable.storage {
            Storage::Single => f64::from(number as f32),
            _ if number < 0.0 => number + wrap,
            _ => number,
        };
        let first = |name: &str| variable.numbers(name).first().copied();
        let (scale, offset) = (first("scale_factor").unwrap_or(1.0), first("add_offset").unwrap_or(0.0));
        let mut fills = ["_FillValue", "missing_value", "FillValue"].map(|name| variable.numbers(name)).concat();
        fills.extend(default_fill(variable.storage).filter(|_| first("_FillValue").is_none() && !is_unsigned));
        // A limit in floating point on packed integers is meant for the unpacked values.
        let limit = |name: &str, position: usize| {
            let limit = *variable.numbers(name).get(position)?;
            let is_unpacked = matches!(variable.storage, Storage::Signed(_) | Storage::Unsigned(_))
                && variable.has_fractional_type(name);
            Some(if is_unpacked { ((limit - offset) / scale).round() } else { stored(limit) })
        };
        let low = limit("valid_range", 0).or(limit("valid_min", 0)).unwrap_or(f64::NEG_INFINITY);
        let high = limit("valid_range", 1).or(limit("valid_max", 0)).unwrap_or(f64::INFINITY);
        let valid = if low < high { [low, high] } else { [f64::NEG_INFINITY, f64::INFINITY] };
        Self { wrap, fills: fills.into_iter().map(stored).collect(), valid, scale, offset, missing }
    }

    /// The valid range of coordinates is often copied from a file with other longitudes.
    pub fn of_coordinates(variable: &Variable) -> Self {
        Self { valid: [f64::NEG_INFINITY, f64::INFINITY], ..Self::of(variable, None) }
    }

    pub fn unpack(&self, stored: f64) -> f64 {
        let stored = if stored < 0.0 { stored + self.wrap } else { stored };
        let value = stored * self.scale + self.offset;
        let is_fill =
            self.fills.iter().any(|&fill| stored == fill || (fill.abs() > 1e15 && nearly_equal(stored, fill)));
        let is_declared = self.missing.is_some_and(|missing| nearly_equal(value, missing));
        if is_fill || is_declared || stored < self.valid[0] || stored > self.valid[1] { f64::NAN } else { value }
    }
}

/// What the library leaves where nothing was written. Bytes have no such value to spare.
fn default_fill(storage: Storage) -> Option<f64> {
    match storage {
        Storage::Signed(bits @ 16..) => Some(1.0 - 2f64.powi(bits - 1)),
        Storage::Unsigned(bits @ 16..) => Some(2f64.powi(bits) - 1.0),
        Storage::Single | Storage::Double => Some(DEFAULT_FLOAT_FILL),
        _ => None,
    }
}
