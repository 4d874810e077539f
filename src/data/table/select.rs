//! `where` on the rows of a table.

use std::collections::{BTreeSet, HashMap};

use super::Table;
use crate::data::date::Order;
use crate::data::wording::{abridged, excerpt};
use crate::data::{Choice, Request, Selection};
use crate::diagnostic::{Diagnostic, Result};
use crate::memory;

/// What laying one row on a lattice takes: its number, its coordinates, its value and its place.
const LATTICE_ROW_BYTES: usize = 64;

/// The rows that a declaration selects.
pub(in crate::data) struct Selected {
    pub table: Table,
    pub rows: Vec<usize>,
    /// The columns that it selects by.
    pub columns: Vec<usize>,
}

impl Table {
    /// Reads a request's file and applies its `where`, in which `sheet` chooses a workbook's sheet.
    pub fn selected(bytes: Vec<u8>, request: &Request) -> Result<Selected> {
        Self::selected_for(bytes, request, LATTICE_ROW_BYTES)
    }

    /// The same, for a reader that will hold `row_bytes` for each row selected.
    pub fn selected_for(bytes: Vec<u8>, request: &Request, row_bytes: usize) -> Result<Selected> {
        let (mut sheet, mut selections) = (None, Vec::new());
        for selection in &request.selections {
            match (&selection.choice, selection.name == "sheet" && super::workbook::is_workbook(&bytes)) {
                (Choice::Text(name), true) => sheet = Some(name.clone()),
                (Choice::Number(name), true) => sheet = Some(name.to_string()),
                _ => selections.push(selection.clone()),
            }
        }
        let at_first = if selections.is_empty() { row_bytes } else { 2 * size_of::<usize>() };
        let selected = Self::from_bytes(bytes, request, sheet.as_deref(), at_first)?.narrowed(selections, request)?;
        let (count, file) = (selected.rows.len(), &selected.table.file);
        memory::require((count * row_bytes) as f64, &format!("using {count} rows of `{file}`"))?;
        Ok(selected)
    }

    /// Applies conditions, with the request's order of dates. A column of which all is asked for need not be there.
    pub fn narrowed(self, mut selections: Vec<Selection>, request: &Request) -> Result<Selected> {
        let date_order = Order::ALL.into_iter().find(|order| request.dates.as_deref() == Some(order.name()));
        let table = Self { date_order, ..self };
        selections.retain(|selection| !selection.choice.is_all() || !table.columns_named(&selection.name).is_empty());
        let rows = table.select((0..table.row_count()).collect(), &selections)?;
        let columns = selections.iter().map(|selection| table.column(&selection.name)).collect::<Result<_>>()?;
        Ok(Selected { table, rows, columns })
    }

    /// Those of `rows` that meet every condition. It is an error if none does.
    pub fn select(&self, rows: Vec<usize>, selections: &[Selection]) -> Result<Vec<usize>> {
        let mut selections = selections.iter();
        selections
            .try_fold(rows, |rows, selection| self.narrow(&rows, selection).map_err(|fault| selection.blame(fault)))
    }

    fn narrow(&self, rows: &[usize], selection: &Selection) -> Result<Vec<usize>> {
        let (column, choice) = (self.column(&selection.name)?, &selection.choice);
        self.check_cells(column, rows, false)?;
        let keep = |accepts: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let mut verdicts = HashMap::new();
            let mut accepts = |cell| *verdicts.entry(cell).or_insert_with(|| accepts(cell));
            rows.iter().copied().filter(|&row| accepts(self.name(row, column))).collect()
        };
        let mut kept = if let Choice::Text(text) = choice { keep(&|cell| cell == text.trim()) } else { Vec::new() };
        let period = choice.period();
        if kept.is_empty() && choice.is_all() {
            kept = rows.to_vec();
        } else if period.is_some() && self.holds_dates(column, rows, false) {
            kept = self.in_period(column, rows, choice)?;
        } else if let (Choice::Text(text), false) = (choice, self.is_numeric(column)) {
            kept = keep(&|cell| cell.to_lowercase() == text.trim().to_lowercase());
        } else if kept.is_empty() && self.is_numeric(column) {
            // Codes may have letters in some rows; they equal no number.
            let numeric = keep(&super::numbers::looks_numeric);
            let numbers = numeric.iter().zip(self.numbers(column, &numeric)?);
            kept = numbers.filter(|&(_, number)| choice.accepts_number(number)).map(|(&row, _)| row).collect();
        } else if kept.is_empty() {
            kept = keep(&|cell| cell.parse().is_ok_and(|number| choice.accepts_number(number)));
        }
        // 20110714 is a number first, and a date only if the choice or the heading says so.
        let means_dates = period.is_some_and(|[first, _]| first.parts.len() > 1 || self.is_named_for_time(column));
        if kept.is_empty() && means_dates && self.holds_dates(column, rows, true) {
            kept = self.in_period(column, rows, choice)?;
        }
        if kept.is_empty() { Err(self.nothing_selected(rows, column, selection)) } else { Ok(kept) }
    }

    fn nothing_selected(&self, rows: &[usize], column: usize, selection: &Selection) -> Diagnostic {
        let which = if rows.len() < self.row_count() { "remaining row" } else { "row" };
        let fault = Diagnostic::absence(format!("no {which} of `{}` has {selection}", self.file));
        let values = self.distinct(column, rows);
        let counts_days = |value: &String| value.parse().is_ok_and(|days: f64| (2e4..8e4).contains(&days));
        let fault = match (selection.choice.period(), self.holds_dates(column, rows, true)) {
            (None, true) => fault.hint("after `where`, a date starts with its year, as in \"2011-07-14\""),
            (Some([first, _]), false) if first.parts[0] < 2500 && values.iter().all(counts_days) => {
                fault.hint("a spreadsheet's day numbers are not taken for dates; format the column as dates")
            }
            (Some([first, _]), false) if first.parts.len() > 1 => {
                fault.hint("the cells of this column are not taken for dates; write them as in 2011-07-14")
            }
            _ => fault,
        };
        let is_text = !self.is_numeric(column) && !self.holds_dates(column, rows, false);
        let near =
            if let Choice::Text(text) = &selection.choice { crate::diagnostic::closest(text, &values) } else { None };
        match near.filter(|_| is_text) {
            Some(near) => fault.hint(format!("did you mean \"{near}\"?")),
            None => fault.hint(format!("its values are {}", abridged(&values))),
        }
    }

    /// The different cells in some rows of a column, in order.
    pub fn distinct(&self, column: usize, rows: &[usize]) -> Vec<String> {
        let cells: BTreeSet<_> = rows.iter().map(|&row| self.cell(row, column)).collect();
        let mut cells: Vec<_> = cells.into_iter().map(excerpt).collect();
        let number = |cell: &str| cell.parse().unwrap_or(f64::INFINITY);
        cells.sort_by(|first, second| number(first).total_cmp(&number(second)));
        cells
    }
}
