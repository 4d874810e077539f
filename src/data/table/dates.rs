//! Columns of dates: which order they are in, and whether some rows span several times.

use std::collections::{HashMap, HashSet};

use super::{Selected, Table, is_missing};
use crate::data::date::{Date, Order, month_named};
use crate::data::selection::Choice;
use crate::data::wording::excerpt;
use crate::diagnostic::Result;

/// Words in the heading of a column that tells when a value holds.
const TIME_WORDS: &str = "date datetime timestamp time year yr month week day doy hour minute season period \
                          datum zeit jahr monat fecha año mes année mois";

/// Words in the heading of a date in the life of a plant or a station, which says nothing about its value.
const LIFE_WORDS: &str = "opened opening built commissioned commissioning installed established online operating \
                          operation service closed retired retirement updated modified change";

/// Of more rows than this, only a spread is checked for other times at the same place.
const MOST_WATCHED: usize = 20_000;

/// A column in which rows differ in their date, time or year.
#[derive(Clone, Debug)]
pub(crate) struct Dated {
    pub column: String,
    /// How many different values there are.
    pub count: usize,
    /// The earliest and the latest, as the file spells them.
    pub first: String,
    pub last: String,
    /// Some place has rows at several times.
    pub recurs: bool,
    /// A `where` on this very column asked for these times.
    pub chosen: bool,
}

/// The dates of a column's different cells, in one order of day and month.
struct Reading<'a> {
    order: Order,
    dates: HashMap<&'a str, Date>,
}

fn has_word(heading: &str, words: &str) -> bool {
    let mut spaced = String::new();
    for (letter, before) in heading.chars().zip(" ".chars().chain(heading.chars())) {
        spaced.extend((letter.is_uppercase() && before.is_lowercase()).then_some(' '));
        spaced.extend(letter.to_lowercase());
    }
    let name = spaced.split(['(', '[', '/']).next().unwrap_or_default();
    name.split(|letter: char| !letter.is_alphabetic()).any(|word| words.split(' ').any(|known| known == word))
}

impl Table {
    /// Whether most of a column's first cells are dates with at least a month. Plain digits count only if `compact`.
    pub fn holds_dates(&self, column: usize, rows: &[usize], compact: bool) -> bool {
        let cells: Vec<_> =
            rows.iter().map(|&row| self.cell(row, column)).filter(|cell| !is_missing(cell)).take(20).collect();
        let is_date = |cell: &&&str| {
            (compact || cell.parse::<f64>().is_err())
                && Order::ALL.iter().any(|&order| Date::parse(cell, order).is_some_and(|date| date.parts.len() > 1))
        };
        2 * cells.iter().filter(is_date).count() >= cells.len().max(1)
    }

    pub(super) fn is_named_for_time(&self, column: usize) -> bool {
        has_word(&self.header[column], TIME_WORDS)
    }

    fn different_cells(&self, column: usize, rows: impl Iterator<Item = usize>) -> HashSet<&str> {
        // `collect` would make room for every row.
        let mut cells = HashSet::new();
        rows.for_each(|row| _ = cells.insert(self.cell(row, column)));
        cells
    }

    /// The readings that fit the most cells of the whole column. There is at least one.
    fn readings(&self, column: usize) -> Vec<Reading<'_>> {
        let cells = self.different_cells(column, 0..self.row_count());
        // Nobody writes 01.02.2020 with the month first, or 01-Feb-20 with the year first.
        let is_day_first = |cell: &&str| {
            let mut words = cell.split(|letter: char| !letter.is_alphabetic());
            cell.get(1..3).is_some_and(|start| start.contains('.')) || words.any(|word| month_named(word).is_some())
        };
        let orders = self.date_order.map_or(Order::ALL.to_vec(), |order| vec![order]);
        let read = |order| {
            let mut dates: HashMap<_, _> =
                cells.iter().filter_map(|&cell| Some((cell, Date::parse(cell, order)?))).collect();
            // Among times, a bare day is midnight, which R and spreadsheets leave out.
            let length = dates.values().map(|date| date.parts.len()).max().unwrap_or(0);
            dates.values_mut().filter(|date| date.parts.len() >= 3).for_each(|date| date.parts.resize(length, 0));
            Reading { order, dates }
        };
        let mut readings: Vec<_> = orders.into_iter().map(read).collect();
        let most = readings.iter().map(|reading| reading.dates.len()).max();
        readings.retain(|reading| Some(reading.dates.len()) == most);
        if readings[0].order == Order::Dmy && readings[0].dates.keys().all(is_day_first) {
            readings.truncate(1);
        }
        readings
    }

    /// The rows dated within the choice. A cell that might be a date is read, or else refused.
    pub(super) fn in_period(&self, column: usize, rows: &[usize], choice: &Choice) -> Result<Vec<usize>> {
        let readings = self.readings(column);
        let verdicts = readings.iter().map(|reading| {
            reading.dates.iter().map(|(&cell, date)| (cell, choice.accepts_moment(date))).collect::<HashMap<_, _>>()
        });
        let (verdicts, mut kept): (Vec<_>, _) = (verdicts.collect(), Vec::new());
        for &row in rows {
            let cell = self.cell(row, column);
            let verdict = verdicts[0].get(cell);
            if verdict.is_none() && cell.contains(|letter: char| letter.is_ascii_digit()) {
                let cause = format!("`{}` is not a date like those of the other rows", excerpt(cell));
                return Err(self.fault(row, column, cause).hint("write it as in 2011-07-14 or 2011-07-14 12:00"));
            }
            if let Some(other) = verdicts.iter().position(|other| other.get(cell) != verdict) {
                let [one, other] = [0, other].map(|index| readings[index].order.name());
                let cause = format!("`{}` can be read in two orders, and no other cell shows which", excerpt(cell));
                return Err(self.fault(row, column, cause).hint(format!(
                    "give the order of day, month and year: add dates = \"{one}\" or dates = \"{other}\" \
                     to the declaration"
                )));
            }
            kept.extend((verdict == Some(&true)).then_some(row));
        }
        Ok(kept)
    }
}

impl Selected {
    /// The column of times in which the rows differ most, each row given with its place. `taken` have other jobs.
    pub fn dated(&self, rows: &[(usize, [f64; 2])], taken: &[usize]) -> Option<Dated> {
        let table = &self.table;
        let first: Vec<_> = rows.iter().take(1000).map(|&(row, _)| row).collect();
        let candidates = (0..table.header.len()).filter(|column| !taken.contains(column));
        let found = candidates.filter(|&column| !has_word(&table.header[column], LIFE_WORDS)).filter_map(|column| {
            let is_named = table.is_named_for_time(column);
            // Beside `date` and `year` there are `tons_per_year` and `run_time`, and dates of other events.
            let is_year = |&row: &usize| {
                let cell = table.cell(row, column);
                is_missing(cell) || cell.parse().is_ok_and(|year: u32| (1500..2500).contains(&year))
            };
            let is_plain = TIME_WORDS.split(' ').any(|word| word == super::loose(&table.header[column]));
            let has_years = is_named && first.iter().all(is_year);
            let is_time = is_plain || has_years || table.holds_dates(column, &first, is_named);
            is_time.then(|| self.dated_by(column, rows))?.filter(|dated| is_named || dated.recurs)
        });
        found.max_by_key(|dated| (dated.recurs, dated.count))
    }

    fn dated_by(&self, column: usize, rows: &[(usize, [f64; 2])]) -> Option<Dated> {
        let cell = |row: usize| self.table.cell(row, column);
        let mut cells = Vec::from_iter(self.table.different_cells(column, rows.iter().map(|&(row, _)| row)));
        cells.retain(|cell| !is_missing(cell));
        if cells.len() < 2 {
            return None;
        }
        let dates = self.table.readings(column).swap_remove(0).dates;
        let number = |cell: &str| cell.parse().ok().or(month_named(cell).map(|month| month as f64)).unwrap_or(f64::NAN);
        cells.sort_by(|a, b| number(a).total_cmp(&number(b)).then_with(|| (dates.get(a), a).cmp(&(dates.get(b), b))));
        let mut visits = rows.iter().map(|&(row, place)| (place.map(f64::to_bits), cell(row)));
        let watched: HashMap<_, _> = visits.clone().step_by(rows.len().div_ceil(MOST_WATCHED)).collect();
        Some(Dated {
            column: self.table.header[column].clone(),
            count: cells.len(),
            first: excerpt(cells[0]),
            last: excerpt(cells[cells.len() - 1]),
            recurs: visits.any(|(place, time)| watched.get(&place).is_some_and(|&seen| seen != time)),
            chosen: self.columns.contains(&column),
        })
    }
}
