//! What the steps along a dimension stand for: numbers, dates or labels.

use super::calendar::{CalendarDate, Clock, show};
use super::file::File;
use super::ioapi;
use super::variable::{Dimension, Storage, Variable};
use crate::data::Choice;
use crate::data::selection::date_parts;
use crate::data::wording::{abridged, excerpt};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::rounded;

/// Steps whose lengths differ by more than this factor, which months do not, deserve a note when they are averaged.
const UNEQUAL: f64 = 1.15;

pub(super) enum Steps {
    Numbers(Vec<f64>),
    Times(Vec<Time>),
    Labels(Vec<String>),
}

pub(super) struct Time {
    /// As the coordinate gives it.
    stamp: Option<CalendarDate>,
    /// A moment within the interval that the step stands for.
    date: Option<CalendarDate>,
    /// Of that interval, in the coordinate's unit.
    length: Option<f64>,
}

impl Time {
    fn instant(stamp: Option<CalendarDate>) -> Self {
        Self { stamp, date: stamp, length: None }
    }
}

/// Why a coordinate that counts from a date cannot be read as dates.
pub(super) fn unknown_clock(coordinate: &Variable) -> Option<String> {
    let units = coordinate.text("units").filter(|units| units.contains(" since ") && clock(coordinate).is_none())?;
    let cause = match Clock::new(&units, None) {
        Some(_) => format!("its calendar, `{}`,", excerpt(&calendar(coordinate).unwrap_or_default())),
        None => format!("its unit, `{}`,", excerpt(&units)),
    };
    Some(format!("`{}` is read as plain numbers, since {cause} is not known", coordinate.name))
}

fn calendar(coordinate: &Variable) -> Option<String> {
    let own = coordinate.number("month_lengths").map(|_| "month_lengths".into());
    coordinate.text("calendar").or_else(|| coordinate.text("calendar_type")).or(own)
}

fn clock(coordinate: &Variable) -> Option<Clock> {
    Clock::new(&coordinate.text("units")?, calendar(coordinate).as_deref())
}

/// Whether `cell_methods` says that a variable holds instants, whatever bounds its times have.
fn holds_instants(variable: &Variable, coordinate: &Variable) -> bool {
    let methods = variable.text("cell_methods").unwrap_or_default().replace(' ', "");
    [coordinate.short_name(), "time"].iter().any(|name| methods.contains(&format!("{name}:point")))
}

impl Steps {
    /// Those of a `dimension` of `variable`.
    pub fn read(
        file: &File,
        variable: &Variable,
        coordinate: Option<&Variable>,
        dimension: &Dimension,
        notes: &mut Vec<Diagnostic>,
    ) -> Result<Self> {
        let length = dimension.length;
        let Some(coordinate) = coordinate else {
            let dates = if dimension.name == ioapi::STEPS { ioapi::dates(file, length)? } else { None };
            let counted = || Self::Numbers((0..length).map(|index| index as f64).collect());
            return Ok(dates.map_or_else(counted, |dates| Self::Times(dates.into_iter().map(Time::instant).collect())));
        };
        if coordinate.storage == Storage::Text {
            let mut labels = file.labels(coordinate)?;
            labels.resize(length, String::new());
            return Ok(Self::Labels(labels));
        }
        let numbers = file.coordinates(coordinate, 1)?;
        let Some(clock) = clock(coordinate) else { return Ok(Self::Numbers(numbers)) };
        let mut times: Vec<_> = numbers.iter().map(|&number| Time::instant(clock.date(number))).collect();
        let Some(source) = file.bounds_of(coordinate).filter(|_| !holds_instants(variable, coordinate)) else {
            return Ok(Self::Times(times));
        };
        let own =
            source.text("units").and_then(|it| Clock::new(&it, calendar(source).or(calendar(coordinate)).as_deref()));
        let (clock, mut is_astray) = (own.unwrap_or(clock), false);
        for (time, [one, other]) in times.iter_mut().zip(file.bounds(source, length)?.unwrap_or_default()) {
            let (start, end, length) = (one.min(other), one.max(other), (other - one).abs());
            let is_within = |from: f64, to: f64| clock.date(from) <= time.stamp && time.stamp < clock.date(to);
            if !length.is_normal() {
                continue;
            } else if !is_within(start - length, end + length) {
                is_astray = true;
                continue;
            }
            // Many models stamp a mean with the moment at which its interval is over.
            time.date = if is_within(start, end) { time.stamp } else { clock.date(start.midpoint(end)) };
            time.length = Some(length);
        }
        notes.extend(is_astray.then(|| {
            let (name, file) = (&source.name, &file.name);
            Diagnostic::warning(format!(
                "some of the bounds `{name}` in `{file}` are far from their times, and are not used"
            ))
            .hint("check that the steps selected are the ones that are meant")
        }));
        Ok(Self::Times(times))
    }

    pub fn accepts(&self, index: usize, choice: &Choice) -> bool {
        match (self, choice) {
            _ if choice.is_all() => true,
            (Self::Numbers(numbers), _) => choice.accepts_number(numbers[index]),
            (Self::Times(times), _) => {
                // One moment, to the minute, can only be a step's own stamp.
                let is_moment = matches!(choice, Choice::Text(text) if date_parts(text).is_some_and(|it| it.len() > 4));
                let Time { stamp, date, .. } = times[index];
                [date, stamp.filter(|_| is_moment)].iter().flatten().any(|date| choice.accepts_date(date))
            }
            (Self::Labels(labels), Choice::Text(text)) if labels[index].trim().eq_ignore_ascii_case(text) => true,
            (Self::Labels(labels), _) => {
                date_parts(&labels[index].replace('_', " ")).is_some_and(|date| choice.accepts_date(&date))
            }
        }
    }

    /// Whether a plain mean of these steps is far from the mean over their time.
    pub fn are_unequal(&self, indices: &[usize]) -> bool {
        let Self::Times(times) = self else { return false };
        let lengths = || indices.iter().filter_map(|&index| times[index].length);
        lengths().fold(0.0, f64::max) > UNEQUAL * lengths().fold(f64::INFINITY, f64::min)
    }

    /// As it would be written after `where`.
    pub fn show(&self, index: usize) -> String {
        match self {
            Self::Numbers(numbers) => rounded(numbers[index], 7),
            Self::Times(times) => times[index].date.map_or("no date".into(), |date| format!("\"{}\"", show(date))),
            Self::Labels(labels) => format!("\"{}\"", excerpt(labels[index].trim())),
        }
    }

    pub fn listing(&self, length: usize) -> String {
        abridged(&(0..length).map(|index| self.show(index)).collect::<Vec<_>>())
    }
}
