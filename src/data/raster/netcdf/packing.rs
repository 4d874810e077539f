//! From stored numbers to values: fill values, valid ranges, signs, scale and offset.

use std::cell::Cell;
use std::ops::RangeInclusive;

use super::variable::{Storage, Variable};
use crate::data::codes::{is_code, nearly_equal};
use crate::diagnostic::Diagnostic;
use crate::domain::rounded;

const DEFAULT_FLOAT_FILL: f64 = 9.969_209_968_386_869e36;
const ANY: RangeInclusive<f64> = f64::NEG_INFINITY..=f64::INFINITY;
/// More different numbers than this beyond a limit are data, and not flags.
const MOST_FLAGS: usize = 8;
/// Other conventions' scales and offsets, each with the value that changes nothing. Their formulas differ.
const FOREIGN: [(&str, f64); 6] =
    [("scale", 1.0), ("ScaleFactor", 1.0), ("Slope", 1.0), ("offset", 0.0), ("AddOffset", 0.0), ("Intercept", 0.0)];

pub(super) struct Packing {
    /// Added to a negative number that is an unsigned one in a signed type.
    wrap: f64,
    fills: Vec<f64>,
    /// In stored numbers.
    valid: RangeInclusive<f64>,
    /// What the valid range would be, if its numbers may as well be meant in the other unit.
    rival: Option<RangeInclusive<f64>>,
    scale: f64,
    offset: f64,
    /// The declaration's own no-data value, which is compared after unpacking.
    missing: Option<f64>,
    tally: Cell<Tally>,
}

/// Of the numbers met so far that are no fill value.
#[derive(Clone, Copy, Default)]
struct Tally {
    all: u64,
    invalid: u64,
    /// Those that the rival range would treat otherwise.
    disputed: u64,
}

/// The least and the greatest valid number, each with the attribute that gives it.
fn limits(variable: &Variable) -> [Option<(f64, &'static str)>; 2] {
    let limit = |name: &'static str, position: usize| Some((*variable.numbers(name).get(position)?, name));
    [limit("valid_range", 0).or(limit("valid_min", 0)), limit("valid_range", 1).or(limit("valid_max", 0))]
}

impl Packing {
    /// The valid range of coordinates is often copied from a file with other longitudes, so they have none.
    pub fn of_coordinates(variable: &Variable) -> Self {
        let flag = variable.text("_Unsigned").map(|flag| flag.eq_ignore_ascii_case("true"));
        // The classic format has no unsigned byte, and says so by the range.
        let has_high_range = match limits(variable) {
            [Some((0.0.., _)), Some((128.0..=255.0, name))] => !variable.has_fractional_type(name),
            _ => false,
        };
        let is_unsigned = flag.unwrap_or(variable.storage == Storage::Signed(8) && has_high_range);
        let wrap = match variable.storage {
            Storage::Signed(bits) if is_unsigned => 2f64.powi(bits),
            Storage::Unsigned(bits) => 2f64.powi(bits),
            _ => 0.0,
        };
        let first = |name: &str| variable.numbers(name).first().copied();
        let (scale, offset) = (first("scale_factor").unwrap_or(1.0), first("add_offset").unwrap_or(0.0));
        let mut packing = Self {
            wrap,
            fills: Vec::new(),
            valid: ANY,
            rival: None,
            scale,
            offset,
            missing: None,
            tally: Cell::default(),
        };
        let mut fills =
            ["_FillValue", "missing_value", "FillValue", "MissingValue"].map(|name| variable.numbers(name)).concat();
        fills.extend(default_fill(variable.storage).filter(|_| first("_FillValue").is_none() && !is_unsigned));
        // A code that the integers cannot hold is meant for the unpacked values.
        let stored = |fill: f64| match packing.stored(fill, variable.storage) {
            _ if packing.capacity(variable.storage).is_some() && fill.fract() != 0.0 => packing.exactly_packed(fill),
            stored if packing.holds(stored, variable.storage) => stored,
            _ => packing.exactly_packed(fill),
        };
        packing.fills = fills.into_iter().map(stored).collect();
        packing
    }

    /// `sample` gives some of the numbers as they are stored. It is called if only they can tell what the range means.
    pub fn of(variable: &Variable, missing: Option<f64>, sample: impl FnOnce() -> Vec<f64>) -> Self {
        let (plain, storage) = (Self { missing, ..Self::of_coordinates(variable) }, variable.storage);
        let limits = limits(variable);
        let range = |convert: &dyn Fn(f64) -> f64, is_reversed: bool| {
            let [first, second] = limits.map(|limit| limit.map(|(number, _)| convert(number)));
            let (low, high) = if is_reversed { (second, first) } else { (first, second) };
            Some(low.unwrap_or(*ANY.start())..=high.unwrap_or(*ANY.end()))
                .filter(|it| it.start() < it.end())
                .unwrap_or(ANY)
        };
        let as_stored = range(&|limit| plain.stored(limit, storage), false);
        let is_packed = plain.scale != 1.0 || plain.offset != 0.0;
        let mut stated = limits.iter().flatten();
        // The conventions want the limits in the stored numbers and their type. Many files give them unpacked.
        let Some([least, greatest]) = plain.capacity(storage).filter(|_| is_packed) else {
            return Self { valid: as_stored, ..plain };
        };
        if stated.clone().all(|(_, name)| variable.has_own_type(name)) {
            return Self { valid: as_stored, ..plain };
        }
        let unpacked = range(&|limit| plain.packed(limit).round(), plain.scale < 0.0);
        if !stated.all(|&(limit, _)| (least..=greatest).contains(&limit) && limit.fract() == 0.0) {
            return Self { valid: unpacked, ..plain };
        }
        let is_beyond =
            |limit: &f64| limit.is_finite() && (limit - least.midpoint(greatest)).abs() > 1.5 * (greatest - least);
        let is_absurd = is_beyond(unpacked.start()) || is_beyond(unpacked.end());
        let mut numbers: Vec<_> = sample().into_iter().filter_map(|stored| plain.present(stored)).collect();
        if 2 * numbers.iter().filter(|&number| as_stored.contains(number)).count() < numbers.len() {
            return Self { valid: unpacked, ..plain };
        }
        numbers.retain(|number| !as_stored.contains(number) && unpacked.contains(number));
        numbers.sort_by(f64::total_cmp);
        numbers.dedup();
        match is_absurd || numbers.len() <= MOST_FLAGS {
            true => Self { valid: as_stored, rival: Some(unpacked).filter(|_| !is_absurd), ..plain },
            false => Self { valid: unpacked, rival: Some(as_stored), ..plain },
        }
    }

    /// Adds a code for no data that the file's convention implies.
    pub fn with_fill(mut self, fill: Option<f64>) -> Self {
        self.fills.extend(fill);
        self
    }

    /// A number of an attribute, as the variable would hold it.
    fn stored(&self, number: f64, storage: Storage) -> f64 {
        match storage {
            Storage::Single => f64::from(number as f32),
            _ if (-self.wrap / 2.0..0.0).contains(&number) => number + self.wrap,
            _ => number,
        }
    }

    /// The least and the greatest of its integers, if it holds integers.
    fn capacity(&self, storage: Storage) -> Option<[f64; 2]> {
        let (Storage::Signed(bits) | Storage::Unsigned(bits)) = storage else { return None };
        let count = 2f64.powi(bits);
        Some(if self.wrap == 0.0 { [-count / 2.0, count / 2.0 - 1.0] } else { [0.0, count - 1.0] })
    }

    fn holds(&self, number: f64, storage: Storage) -> bool {
        self.capacity(storage).is_none_or(|[least, greatest]| (least..=greatest).contains(&number))
    }

    fn packed(&self, value: f64) -> f64 {
        (value - self.offset) / self.scale
    }

    /// NaN, which equals nothing, if no integer stands for the value.
    fn exactly_packed(&self, value: f64) -> f64 {
        let packed = self.packed(value);
        if (packed - packed.round()).abs() < 0.01 { packed.round() } else { f64::NAN }
    }

    fn present(&self, stored: f64) -> Option<f64> {
        let stored = if stored < 0.0 { stored + self.wrap } else { stored };
        let is_fill = |&fill: &f64| stored == fill || (fill.abs() > 1e15 && nearly_equal(stored, fill));
        (!stored.is_nan() && !self.fills.iter().any(is_fill)).then_some(stored)
    }

    pub fn unpack(&self, numbers: &mut [f64]) {
        let mut tally = self.tally.get();
        let mut value = |stored: f64| {
            let stored = self.present(stored)?;
            let value = stored * self.scale + self.offset;
            self.missing.is_none_or(|missing| !is_code(value, missing)).then_some(())?;
            let is_valid = self.valid.contains(&stored);
            tally.all += 1;
            tally.invalid += u64::from(!is_valid);
            tally.disputed += u64::from(self.rival.as_ref().is_some_and(|rival| rival.contains(&stored) != is_valid));
            is_valid.then_some(value)
        };
        numbers.iter_mut().for_each(|number| *number = value(*number).unwrap_or(f64::NAN));
        self.tally.set(tally);
    }

    /// About the values unpacked so far. `place` names the variable and its file.
    pub fn doubt(&self, variable: &Variable, place: &str) -> Option<Diagnostic> {
        let Tally { all, invalid, disputed } = self.tally.get();
        let mut foreign = FOREIGN.iter().filter(|_| self.scale == 1.0 && self.offset == 0.0);
        if let Some((name, _)) = foreign.find(|(name, idle)| variable.numbers(name).iter().any(|number| number != idle))
        {
            let message =
                format!("{place} has the attribute `{name}`, which is not of the CF conventions and is not applied");
            return Some(Diagnostic::warning(message).hint("if the numbers are packed, unpack them in the model"));
        }
        if disputed > 0 {
            let message = format!(
                "the valid range of {place} may be in packed or in unpacked numbers, which decides on {disputed} values"
            );
            let [low, high] =
                [self.valid.start(), self.valid.end()].map(|it| rounded(it * self.scale + self.offset, 6));
            let hint = format!(
                "values from {low} to {high} are kept; to settle it, give the range in the variable's own type"
            );
            return Some(Diagnostic::warning(message).hint(hint));
        }
        (2 * invalid > all).then(|| {
            Diagnostic::note(format!(
                "{invalid} of the {all} values read of {place} are outside its valid range, and so missing"
            ))
        })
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
