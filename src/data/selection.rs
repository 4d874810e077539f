//! The conditions of a `where`.

use std::fmt;

use super::codes::nearly_equal;
use super::date::Date;
use super::headings::loose;
use crate::diagnostic::{Diagnostic, Span};

/// One condition of a `where`.
#[derive(Clone, Debug)]
pub(crate) struct Selection {
    pub name: String,
    pub choice: Choice,
    pub span: Option<Span>,
}

/// Ranges include both ends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Choice {
    Number(f64),
    Text(String),
    NumberRange(f64, f64),
    TextRange(String, String),
}

impl Selection {
    /// Whether it chooses by this column, however the two are spelled.
    pub fn is_on(&self, column: &str) -> bool {
        loose(&self.name) == loose(column)
    }

    /// Points a fault at this condition.
    pub(super) fn blame(&self, fault: Diagnostic) -> Diagnostic {
        match &self.span {
            Some(span) => fault.at(span),
            None => fault,
        }
    }
}

impl Choice {
    pub(super) fn is_all(&self) -> bool {
        matches!(self, Self::Text(text) if text.eq_ignore_ascii_case("all"))
    }

    pub(super) fn accepts_number(&self, value: f64) -> bool {
        let within = |low: f64, high: f64| {
            (low..=high).contains(&value) || nearly_equal(value, low) || nearly_equal(value, high)
        };
        match self {
            Self::Number(wanted) => nearly_equal(value, *wanted),
            Self::NumberRange(low, high) => within(*low, *high),
            Self::Text(text) => text.trim().parse().is_ok_and(|wanted| nearly_equal(value, wanted)),
            Self::TextRange(low, high) => {
                matches!((low.parse(), high.parse()), (Ok(low), Ok(high)) if within(low, high))
            }
        }
    }

    /// The first and the last of the dates chosen, if the choice can be read as dates.
    pub(super) fn period(&self) -> Option<[Date; 2]> {
        let year = |year: f64| (year.fract() == 0.0).then(|| Date { parts: vec![year as i64], zone: None });
        Some(match self {
            Self::Number(only) => [year(*only)?, year(*only)?],
            Self::NumberRange(first, last) => [year(*first)?, year(*last)?],
            Self::Text(only) => [Date::from_its_year(only)?, Date::from_its_year(only)?],
            Self::TextRange(first, last) => [Date::from_its_year(first)?, Date::from_its_year(last)?],
        })
    }

    /// Whether a date in universal time, as year, month, day and so on, lies in the period chosen.
    pub(super) fn accepts_date(&self, date: &[i64]) -> bool {
        self.accepts_moment(&Date { parts: date.to_vec(), zone: None })
    }

    /// A date is taken by its own clock, unless the choice states a zone. One that is known less closely
    /// than the period is compared as far as it goes.
    pub(super) fn accepts_moment(&self, date: &Date) -> bool {
        let order = |end: &Date| {
            let end = end.in_zone(date.zone.unwrap_or(0));
            date.parts.iter().take(end.len()).cmp(end.iter().take(date.parts.len()))
        };
        self.period().is_some_and(|[first, last]| order(&first).is_ge() && order(&last).is_le())
    }
}

/// The numbers of a date that starts with its year, such as `2011`, `2011-07` or `2011-07-14T12:00`.
pub(super) fn date_parts(text: &str) -> Option<Vec<i64>> {
    Date::from_its_year(text).map(|date| date.in_zone(0))
}

impl fmt::Display for Selection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} = ", self.name)?;
        match &self.choice {
            Choice::Number(number) => write!(formatter, "{number}"),
            Choice::Text(text) => write!(formatter, "{text:?}"),
            Choice::NumberRange(low, high) => write!(formatter, "{low} .. {high}"),
            Choice::TextRange(low, high) => write!(formatter, "{low:?} .. {high:?}"),
        }
    }
}
