//! Finds coefficients that are out of range whatever the parameters are, and names the place, the file and the row.

use super::equations::number;
use super::scope::field_names;
use super::trials::Trials;
use super::{DataKind, Expression, Inputs};
use crate::data::Points;
use crate::diagnostic::{Diagnostic, Result, in_words};

/// The square of anything larger overflows, or nearly.
pub(super) const LARGEST: f64 = 1e150;

/// Customary codes for no data, such as 1e20 and 9.97e36, begin here.
pub(super) const LEAST_CODE: f64 = 1e19;

/// Beside a number this many times as large, rounding leaves next to nothing of another.
const DWARFING: f64 = 1e12;

/// What an expression is for, in words, and the values that it may take.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Any(&'static str),
    NotNegative(&'static str),
    Positive(&'static str),
}

/// What an expression's fields run over.
#[derive(Clone, Copy)]
pub(super) enum Places<'a> {
    Cells(&'a Inputs),
    /// The cells in which a field is observed.
    Observed(&'a Inputs, &'a [u32]),
    /// Some of a data set's points, by their indices.
    Rows(&'a Inputs, &'a Points, &'a [usize]),
}

impl Places<'_> {
    fn count(self) -> usize {
        match self {
            Self::Cells(inputs) => inputs.domain.cell_count(),
            Self::Observed(_, cells) => cells.len(),
            Self::Rows(_, _, indices) => indices.len(),
        }
    }

    /// The first place at which `faulty` holds, and the same in words, with the rows of the data `names` there and
    /// the number of other places.
    pub fn find<S: AsRef<str>>(self, names: &[S], faulty: impl Fn(usize) -> bool) -> Option<(usize, String)> {
        let mut found = (0..self.count()).filter(|&index| faulty(index));
        let first = found.next()?;
        let others = match found.count() {
            0 => String::new(),
            1 => " and at 1 other place".to_owned(),
            others => format!(" and at {others} other places"),
        };
        let (inputs, cell, row) = match self {
            Self::Cells(inputs) => (inputs, first, None),
            Self::Observed(inputs, cells) => (inputs, cells[first] as usize, None),
            Self::Rows(inputs, points, at) => (inputs, points.points[at[first]].cell, Some(points.place(at[first]))),
        };
        // Points beside observed ones are further columns of the same row.
        let is_elsewhere =
            |name: &&S| row.is_none() || inputs.set(name.as_ref()).is_ok_and(|set| set.kind != DataKind::Points);
        let mut origins: Vec<_> =
            names.iter().filter(is_elsewhere).filter_map(|name| inputs.origin(name.as_ref(), cell)).collect();
        origins.dedup();
        let origins = if origins.is_empty() { String::new() } else { format!(" ({})", in_words(origins, 3)) };
        Some((first, format!(" at {}{origins}{others}", row.unwrap_or_else(|| inputs.domain.describe_cell(cell)))))
    }

    /// The same for the data in an expression.
    pub fn blame(self, expression: &Expression, faulty: impl Fn(usize) -> bool) -> Option<(usize, String)> {
        self.find(&Vec::from_iter(field_names(expression)), faulty)
    }

    /// The first of a fixed expression's values that is `faulty`, and its place unless it is the same everywhere.
    fn fault(self, expression: &Expression, faulty: impl Fn(usize, f64) -> bool) -> Option<(f64, String)> {
        if let Some(value) = expression.constant() {
            return faulty(0, value).then(|| (value, String::new()));
        }
        let values = expression.values(&[], self.count());
        self.blame(expression, |index| faulty(index, values[index])).map(|(index, place)| (values[index], place))
    }

    /// The place at which the data make an expression `faulty` whatever its parameters are.
    fn lasting_fault(self, expression: &Expression, trials: &Trials, faulty: fn(f64) -> bool) -> Option<String> {
        if expression.is_scalar() {
            return None;
        }
        let faults = trials.faults(expression, self.count(), faulty)?;
        let mut has_odd_data = false;
        expression.for_each_leaf(&mut |leaf| has_odd_data |= !leaf.is_scalar() && leaf.value_at(&[], 0) <= 0.0);
        // A fault in every place, with ordinary data, is the priors' after all.
        if !faults.contains(&false) && !has_odd_data {
            return None;
        }
        self.blame(expression, |index| faults[index]).map(|(_, place)| place)
    }

    /// Refuses a value of the data set `name` that is at least `floor`, dwarfs the others, and `counts`.
    pub fn check_sizes(self, name: &str, values: &[f64], floor: f64, counts: impl Fn(usize) -> bool) -> Result<()> {
        if !values.iter().any(|value| value.abs() >= floor) {
            return Ok(());
        }
        // Values next to zero are dwarfed in any data.
        let mut sizes: Vec<f64> = values.iter().map(|value| value.abs()).filter(|&size| size > 1e-9).collect();
        sizes.sort_by(f64::total_cmp);
        let gap = sizes.windows(2).find(|pair| pair[1] >= floor && pair[1] > DWARFING * pair[0]);
        let least = gap.map_or(LARGEST, |pair| pair[1].min(LARGEST));
        let Some((index, place)) = self.find(&[name], |index| values[index].abs() >= least && counts(index)) else {
            return Ok(());
        };
        let beside = if gap.is_some() { " beside its other values" } else { "" };
        Err(Diagnostic::input(format!(
            "`{name}` is {:e}{place}, which is too large to compute with{beside}",
            values[index]
        ))
        .hint("if it is a code for no data, add `missing = NUMBER` to the `data` line; otherwise correct the file"))
    }
}

/// Data from `floor` up are refused if they dwarf the others.
pub(super) fn check(expression: &Expression, role: Role, places: Places, trials: &Trials, floor: f64) -> Result<()> {
    let (Role::Any(what) | Role::NotNegative(what) | Role::Positive(what)) = role;
    check_data_sizes(expression, places, trials, floor)?;
    let mut parts = Vec::new();
    let is_fixed = fixed_parts(expression, &mut parts);
    if is_fixed {
        parts.push(expression);
    }
    // An infinite part can be harmless, as in `min(a, 1 / distance)`.
    let spoils = |index, value: f64| !value.is_finite() && !expression.value_at(trials.medians(), index).is_finite();
    // Bare data have been checked already.
    let mut computed = parts.iter().filter(|part| !matches!(part, Expression::Field(_)));
    let in_a_part = computed.find_map(|part| places.fault(part, spoils)).map(|(_, place)| place);
    if let Some(place) = in_a_part.or_else(|| places.lasting_fault(expression, trials, |value| !value.is_finite())) {
        return Err(Diagnostic::input(format!("{what} is not a finite number{place}"))
            .hint("look for a logarithm of zero, a root of a negative value or a division by zero")
            .hint("`max(DATA, 0.001)` keeps data away from zero"));
    }
    let (faulty, rule): (fn(f64) -> bool, _) = match role {
        Role::NotNegative(_) => (|value| value < 0.0, "cannot be negative"),
        Role::Positive(_) => (|value| value <= 0.0, "must be positive"),
        Role::Any(_) => return Ok(()),
    };
    let fault = match is_fixed {
        true => places
            .fault(expression, |_, value| faulty(value))
            .map(|(value, place)| format!("it is {}{place}", number(value))),
        false => {
            places.lasting_fault(expression, trials, faulty).map(|place| format!("the data make it negative{place}"))
        }
    };
    let Some(fault) = fault else { return Ok(()) };
    let hint = match (is_fixed, expression.is_scalar()) {
        (true, true) => "check its sign",
        (true, false) => "`exp(...)` keeps a field positive",
        (false, _) => {
            "no values of the parameters mend it: correct the data, or keep them positive with `max` or `exp`"
        }
    };
    Err(Diagnostic::input(format!("{what} {rule}, but {fault}")).hint(hint))
}

fn check_data_sizes(expression: &Expression, places: Places, trials: &Trials, floor: f64) -> Result<()> {
    let mut fields = Vec::new();
    expression.for_each_leaf(&mut |leaf| {
        if let Expression::Field(field) = leaf {
            fields.push(field.clone());
        }
    });
    // A huge datum can be harmless too, as in `min(a, distance)`.
    let shows =
        |index| trials.ordinary().any(|point| !(0.0..DWARFING).contains(&expression.value_at(point, index).abs()));
    fields.iter().try_for_each(|field| places.check_sizes(&field.name, &field.values, floor, shows))
}

/// Whether `expression` is free of parameters. If it is not, adds its largest parts that are.
fn fixed_parts<'a>(expression: &'a Expression, parts: &mut Vec<&'a Expression>) -> bool {
    match expression {
        Expression::Parameter(_) => false,
        Expression::Constant(_) | Expression::Field(_) => true,
        Expression::Patchwork(_) | Expression::Point(_) => !expression.has_parameters(),
        Expression::Unary(_, operand) => fixed_parts(operand, parts),
        Expression::Binary(_, left, right) => {
            let fixed = [fixed_parts(left, parts), fixed_parts(right, parts)];
            match fixed {
                [true, false] => parts.push(left),
                [false, true] => parts.push(right),
                _ => {}
            }
            fixed == [true, true]
        }
    }
}
