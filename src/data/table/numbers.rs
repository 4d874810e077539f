//! Numbers as people write them: with decimal commas, grouped digits and typographic minus signs.

use super::Table;
use crate::data::summary::excerpt;
use crate::diagnostic::Result;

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

/// The first cell that can only have a decimal point, and the first that can only have a decimal comma.
type Witnesses = [Option<(usize, usize)>; 2];

impl Table {
    /// The numbers in some rows of a column. Missing ones are NaN.
    pub fn numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let mut numbers = Vec::with_capacity(rows.len());
        for &row in rows {
            let cell = self.cell(row, column);
            match cell.parse::<f64>() {
                Ok(number) if number.is_finite() => numbers.push(number),
                _ if is_missing(cell) => numbers.push(f64::NAN),
                _ => return self.local_numbers(column, rows),
            }
        }
        // 1.234 may be a thousand and more, if every point in the column is followed by three digits.
        let mut pointed = rows.iter().map(|&row| self.cell(row, column)).filter(|cell| cell.contains('.')).peekable();
        let in_doubt = pointed.peek().is_some() && pointed.all(|cell| parse(cell, ',', '.').is_some() || cell == ".");
        if in_doubt && (self.semicolons || self.decimal_mark(column)? == Some(1)) {
            self.local_numbers(column, rows)
        } else {
            Ok(numbers)
        }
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

    fn local_numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let mark = self.decimal_mark(column)?;
        let number = |&row: &usize| {
            let cell = self.cell(row, column);
            let found = match mark {
                Some(0) => parse(cell, '.', ','),
                Some(_) => parse(cell, ',', '.'),
                None => match readings(cell) {
                    [Some(point), Some(comma)] if point != comma => {
                        let cause = format!("`{cell}` could be {point} or {comma}, and no other cell shows which");
                        return Err(self.fault(row, column, cause).hint(
                            "save the file without thousands separators, \
                            with commas between the cells and a decimal point",
                        ));
                    }
                    [point, comma] => point.or(comma),
                },
            };
            let truth = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
            found.or(truth.map(|truth| truth as f64)).or(is_missing(cell).then_some(f64::NAN)).ok_or_else(|| {
                self.fault(row, column, format!("`{}` is not a finite number", excerpt(cell)))
                    .hint("write a plain number, without a unit; an empty cell or NA is a missing value")
            })
        };
        rows.iter().map(number).collect()
    }

    /// 0 for a point and 1 for a comma, as the column shows it, or failing that the rest of the table.
    fn decimal_mark(&self, column: usize) -> Result<Option<usize>> {
        let only =
            |witnesses: Witnesses| (0..2).find(|&mark| witnesses[mark].is_some() && witnesses[1 - mark].is_none());
        let own = self.witnesses(&[column], self.row_count());
        if let [Some((point, _)), Some((comma, _))] = own {
            let (first, second) = (point.min(comma), point.max(comma));
            let (odd, usual, line) = (self.cell(second, column), self.cell(first, column), self.line(first));
            let cause = format!("`{}` has another decimal mark than `{}` in row {line}", excerpt(odd), excerpt(usual));
            return Err(self.fault(second, column, cause).hint("use one decimal mark throughout the column"));
        }
        Ok(only(own).or_else(|| {
            let numeric: Vec<_> = (0..self.header.len()).filter(|&column| self.is_numeric(column)).collect();
            only(self.witnesses(&numeric, 2000))
        }))
    }

    fn witnesses(&self, columns: &[usize], most_rows: usize) -> Witnesses {
        let mut found = [None; 2];
        for (row, &column) in
            (0..self.row_count().min(most_rows)).flat_map(|row| columns.iter().map(move |column| (row, column)))
        {
            let cell = self.cell(row, column);
            match cell.contains(['.', ',']).then(|| readings(cell)) {
                Some([Some(_), None]) => found[0] = found[0].or(Some((row, column))),
                Some([None, Some(_)]) => found[1] = found[1].or(Some((row, column))),
                _ => {}
            }
        }
        found
    }
}
