//! Numbers as people write them: with decimal commas, grouped digits and typographic minus signs.

use super::Table;
use crate::data::headings::{LATITUDE, LONGITUDE, X, Y, loose};
use crate::data::wording::excerpt;
use crate::diagnostic::{Diagnostic, Result};

const GROUPING: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}', '_'];

pub(in crate::data) fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 15] =
        ["", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "null", "none", "missing", ".", "-", "--"];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

pub(super) fn looks_numeric(cell: &str) -> bool {
    readings(cell) != [None, None]
}

/// The number that a cell is if the decimal mark is a point, and if it is a comma.
fn readings(cell: &str) -> [Option<f64>; 2] {
    [parse(cell, '.', ','), parse(cell, ',', '.')]
}

fn parse(cell: &str, decimal: char, thousands: char) -> Option<f64> {
    let is_minus = |letter| matches!(letter, '-' | '\u{2212}' | '\u{2013}' | '\u{2010}' | '\u{2011}');
    let cell = cell.strip_suffix('°').unwrap_or(cell);
    let (sign, unsigned) = match cell.strip_prefix(is_minus) {
        Some(rest) => ("-", rest),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    };
    if !unsigned.starts_with(|letter: char| letter.is_ascii_digit() || letter == decimal) {
        return None;
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let groups: Vec<_> = whole.split(|letter| letter == thousands || GROUPING.contains(&letter)).collect();
    if let [first, middle @ .., last] = &groups[..] {
        // Groups of two are the Indian lakhs and crores.
        let is_even = [2, 3].iter().any(|&size| middle.iter().all(|group| group.len() == size));
        if !(1..=3).contains(&first.len()) || first.starts_with('0') || !is_even || last.len() != 3 {
            return None;
        }
    }
    let number: f64 =
        format!("{sign}{}.{fraction}e{}", groups.concat(), exponent.replace(is_minus, "-")).parse().ok()?;
    number.is_finite().then_some(number)
}

#[derive(Clone, Copy, PartialEq)]
enum Decimal {
    Point,
    Comma,
}

/// What settles a cell such as `1,234`.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    /// The column itself, the coordinates, or another column together with the separator.
    Shown(Decimal),
    /// Only this other column, which might hold lists or codes.
    Borrowed(Decimal, usize),
    /// The rest of the table hints at a decimal comma, but not so as to be trusted.
    Doubtful,
    Absent,
}

/// The cells of text in a column that can have only one decimal mark.
#[derive(Default)]
struct Witnesses {
    /// The first row with a point, and the first with a comma.
    first: [Option<usize>; 2],
    count: usize,
    filled: usize,
}

impl Witnesses {
    fn mark(&self) -> Option<Decimal> {
        match self.first {
            [Some(_), None] => Some(Decimal::Point),
            [None, Some(_)] => Some(Decimal::Comma),
            _ => None,
        }
    }
}

impl Table {
    /// The numbers in some rows of a column. Missing ones are NaN.
    pub fn numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        self.noted_numbers(column, rows).map(|(numbers, _)| numbers)
    }

    /// The numbers, and a note if only another column showed how to read them.
    pub fn noted_numbers(&self, column: usize, rows: &[usize]) -> Result<(Vec<f64>, Option<Diagnostic>)> {
        self.check_cells(column, rows, false)?;
        let mut numbers = Vec::with_capacity(rows.len());
        for &row in rows {
            let cell = self.cell(row, column);
            match cell.parse::<f64>() {
                Ok(number) if number.is_finite() => numbers.push(number),
                _ if is_missing(cell) => numbers.push(f64::NAN),
                _ => return self.local_numbers(column, rows, self.evidence(column)?),
            }
        }
        // 1.234 may be a thousand and more, if every point in the column is followed by three digits.
        let mut pointed =
            rows.iter().map(|&row| self.text_of(row, column)).filter(|cell| cell.contains('.')).peekable();
        if pointed.peek().is_none() || !pointed.all(|cell| parse(cell, ',', '.').is_some() || cell == ".") {
            return Ok((numbers, None));
        }
        match self.evidence(column)? {
            Evidence::Absent | Evidence::Borrowed(Decimal::Point, _) if self.separator != Some(b';') => {
                Ok((numbers, None))
            }
            evidence => self.local_numbers(column, rows, evidence),
        }
    }

    /// A cell, unless it is stored as a number and so has no spelling.
    fn text_of(&self, row: usize, column: usize) -> &str {
        if self.mark(row, column).is_number { "" } else { self.cell(row, column) }
    }

    /// Like `numbers`, where none may be missing.
    pub fn complete_numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let numbers = self.numbers(column, rows)?;
        match numbers.iter().position(|number| number.is_nan()) {
            Some(index) => {
                Err(self.fault(rows[index], column, "the number is missing").hint("fill it in, or remove the row"))
            }
            None => Ok(numbers),
        }
    }

    /// Whether most of what a column holds is numbers, judged on a spread of its rows.
    pub fn is_numeric(&self, column: usize) -> bool {
        let cells = (0..self.row_count()).map(|row| self.cell(row, column)).filter(|cell| !is_missing(cell)).take(100);
        let (numbers, all) =
            cells.fold((0, 0), |(numbers, all), cell| (numbers + usize::from(looks_numeric(cell)), all + 1));
        2 * numbers >= all && (all > 0 || !self.header[column].is_empty())
    }

    fn local_numbers(
        &self,
        column: usize,
        rows: &[usize],
        evidence: Evidence,
    ) -> Result<(Vec<f64>, Option<Diagnostic>)> {
        let mut note = None;
        let number = |&row: &usize| {
            let cell = self.cell(row, column);
            let found = match evidence {
                _ if self.mark(row, column).is_number => cell.parse().ok().filter(|number: &f64| number.is_finite()),
                Evidence::Shown(Decimal::Point) => parse(cell, '.', ','),
                Evidence::Shown(Decimal::Comma) => parse(cell, ',', '.'),
                _ => match (readings(cell), evidence) {
                    ([Some(point), Some(comma)], Evidence::Borrowed(mark, other)) if point != comma => {
                        let number = if mark == Decimal::Point { point } else { comma };
                        note.get_or_insert_with(|| {
                            let (place, other) = (self.cell_place(row, column), excerpt(&self.header[other]));
                            Diagnostic::note(format!(
                                "{place}: `{cell}` is read as {number}, by the decimal mark of the column `{other}`"
                            ))
                        });
                        Some(number)
                    }
                    ([Some(point), Some(comma)], _) if point != comma => {
                        let cause = format!("`{cell}` could be {point} or {comma}, and no other cell shows which");
                        return Err(self.fault(row, column, cause).hint(
                            "save the file without thousands separators, \
                            with commas between the cells and a decimal point",
                        ));
                    }
                    ([point, comma], _) => point.or(comma),
                },
            };
            let truth = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
            found.or(truth.map(|truth| truth as f64)).or(is_missing(cell).then_some(f64::NAN)).ok_or_else(|| {
                self.fault(row, column, format!("`{}` is not a finite number", excerpt(cell)))
                    .hint("write a plain number, without a unit; an empty cell or NA is a missing value")
            })
        };
        Ok((rows.iter().map(number).collect::<Result<_>>()?, note))
    }

    /// The decimal mark as the column shows it, or failing that the rest of the table.
    fn evidence(&self, column: usize) -> Result<Evidence> {
        let own = self.witnesses(column, self.row_count());
        if let [Some(point), Some(comma)] = own.first {
            let (first, second) = (point.min(comma), point.max(comma));
            let (odd, usual, line) = (self.cell(second, column), self.cell(first, column), self.line(first));
            let cause = format!("`{}` has another decimal mark than `{}` in row {line}", excerpt(odd), excerpt(usual));
            return Err(self.fault(second, column, cause).hint("use one decimal mark throughout the column"));
        }
        Ok(own.mark().map_or_else(|| self.evidence_of_others(), Evidence::Shown))
    }

    /// Coordinates are surely numbers. Elsewhere `1,2` may be a list, and `1.2` a code.
    fn evidence_of_others(&self) -> Evidence {
        let numeric = (0..self.header.len()).filter(|&column| self.is_numeric(column));
        let mut others: Vec<_> = numeric.map(|column| (column, self.witnesses(column, 2000))).collect();
        others.retain(|(_, witnesses)| witnesses.count > 0);
        let is_place =
            |column: usize| [LONGITUDE, LATITUDE, X, Y].concat().contains(&loose(&self.header[column]).as_str());
        let has_places = others.iter().any(|&(column, _)| is_place(column));
        others.retain(|&(column, _)| is_place(column) || !has_places);
        let shown = others.first().and_then(|(_, witnesses)| witnesses.mark());
        let Some(mark) = shown.filter(|_| others.iter().all(|(_, witnesses)| witnesses.mark() == shown)) else {
            return Evidence::Absent;
        };
        let mostly = others.iter().find(|(_, witnesses)| 2 * witnesses.count > witnesses.filled);
        match (self.separator, mark, mostly) {
            _ if has_places => Evidence::Shown(mark),
            (Some(b','), Decimal::Point, _) | (Some(b';'), Decimal::Comma, _) => Evidence::Shown(mark),
            (Some(b','), _, Some(_)) => Evidence::Doubtful,
            (_, _, Some(&(column, _))) => Evidence::Borrowed(mark, column),
            (Some(b','), ..) | (_, Decimal::Point, None) => Evidence::Absent,
            (_, Decimal::Comma, None) => Evidence::Doubtful,
        }
    }

    fn witnesses(&self, column: usize, most_rows: usize) -> Witnesses {
        let mut found = Witnesses::default();
        for row in 0..self.row_count().min(most_rows) {
            let cell = self.text_of(row, column);
            found.filled += usize::from(!is_missing(cell));
            let mark = match cell.contains(['.', ',']).then(|| readings(cell)) {
                Some([Some(_), None]) => Decimal::Point,
                Some([None, Some(_)]) => Decimal::Comma,
                _ => continue,
            };
            found.first[mark as usize].get_or_insert(row);
            found.count += 1;
        }
        found
    }
}
