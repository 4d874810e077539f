//! What was read, for `check` to show.

use super::wording::counted;
use crate::diagnostic::Diagnostic;
use crate::domain::rounded;

#[derive(Clone, Debug, Default)]
pub(crate) struct DataSummary {
    /// The column, variable or band that the values came from.
    pub value_name: String,
    pub units: Option<String>,
    /// Warnings and notes for the user.
    pub notes: Vec<Diagnostic>,
    lines: Vec<String>,
}

impl DataSummary {
    pub fn lines(&self) -> Vec<String> {
        self.lines.clone()
    }

    pub(super) fn say(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    /// Describes the values and counts the missing ones, then puts `fill` in their place.
    pub(super) fn finish<'a>(
        &mut self,
        values: impl Iterator<Item = &'a mut f64>,
        noun: &str,
        request: &super::Request,
    ) {
        let (mut present, mut missing, mut low, mut high) = (0, 0, f64::INFINITY, f64::NEG_INFINITY);
        for value in values {
            if value.is_nan() {
                missing += 1;
                *value = request.fill.unwrap_or(f64::NAN);
            } else {
                (present, low, high) = (present + 1, low.min(*value), high.max(*value));
            }
        }
        if request.log {
            self.units = self.units.take().map(|units| format!("log {units}"));
        }
        let what = if request.log { "logarithms" } else { "values" };
        let units = self.units.as_ref().map(|units| format!(" {units}")).unwrap_or_default();
        let range = match present {
            0 => "no values".into(),
            _ => format!("{what} {} to {}{units} in {}", rounded(low, 4), rounded(high, 4), counted(present, noun)),
        };
        self.say(match (missing, request.fill) {
            (0, _) => format!("{range}, none missing"),
            (_, None) => format!("{range}, {missing} missing"),
            (_, Some(fill)) => format!("{range}, {missing} missing and filled with {fill}"),
        });
    }
}
