//! A table that lists the centres of a lattice, as a raster.

use std::ops::Range;

use super::Request;
use super::columns::{Coordinates, Values};
use super::headings::{is_key_name, loose};
use super::raster::{Axis, Pixels, Placement, Raster};
use super::table::Selected;
use super::wording::abridged;
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Domain, MOST_CELLS};

/// How far from a centre, in cells, a coordinate may lie for being rounded.
const MOST_ROUNDING: f64 = 0.2;

pub(super) struct Entry {
    pub place: u64,
    pub row: usize,
    pub value: f64,
}

/// Only the rows are kept, so that a stray far-off one costs nothing.
struct Listed {
    entries: Vec<Entry>,
    width: usize,
}

impl Pixels for Listed {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let mut window = vec![f64::NAN; rows.len() * columns.len()];
        for (row, line) in rows.zip(window.chunks_mut(columns.len())) {
            let first = row as u64 * self.width as u64 + columns.start as u64;
            let entries = &self.entries[self.entries.partition_point(|entry| entry.place < first)..];
            for entry in entries.iter().take_while(|entry| entry.place < first + columns.len() as u64) {
                line[(entry.place - first) as usize] = entry.value;
            }
        }
        Ok(window)
    }
}

pub(super) fn raster(
    selected: Selected,
    coordinates: &Coordinates,
    mut points: Vec<[f64; 2]>,
    values: Values,
    request: &Request,
    domain: &Domain,
) -> Result<Raster> {
    if coordinates.crs.is_lon_lat() && domain.crs.is_lon_lat() {
        join_at_seam(&mut points, domain);
    }
    let own_step = domain.as_grid().filter(|_| !coordinates.crs.differs_from(&domain.crs)).map(|grid| grid.step());
    let centres = [0, 1].map(|axis| distinct(points.iter().map(|point| point[axis])));
    let is_full =
        centres[0].len().saturating_mul(centres[1].len()) <= points.len() && centres.iter().all(|axis| axis.len() > 1);
    let axis = |axis: usize| {
        let even = even_axis(&centres[axis], own_step.map(|step| step[axis]));
        let uneven = || is_full.then(|| Axis::listed(centres[axis].clone())).flatten().map(|axis| (axis, 0.0));
        let found = even.or_else(uneven);
        // One mistyped coordinate can make a much finer lattice fit, most of whose lines are then empty.
        let is_doubtful = found.as_ref().is_none_or(|(found, _)| 3 * found.count() > 4 * centres[axis].len());
        match is_doubtful.then(|| stray_row(&points, axis)).flatten() {
            Some(index) => Err(off_lattice(&selected, selected.rows[index], coordinates.columns[axis])),
            None => found.ok_or_else(|| scattered(&selected)),
        }
    };
    let ((x, x_slack), (y, y_slack)) = (axis(0)?, axis(1)?);
    let is_own = own_step.is_some_and(|step| (x.step() / step[0] - 1.0).abs() < 0.01);
    if !is_own && x.count().saturating_mul(y.count()) / 100 > points.len() {
        return Err(scattered(&selected));
    }
    let entry = |((point, &row), &value): ((&[f64; 2], &usize), &f64)| Entry {
        place: y.index(point[1]) as u64 * x.count() as u64 + x.index(point[0]) as u64,
        row,
        value,
    };
    let entries =
        one_a_place(points.iter().zip(&selected.rows).zip(&values.raw).map(entry).collect(), &selected, request)?;
    let pixels = Listed { entries, width: x.count() };
    let raster = Raster::new(Placement::Axes([x, y]), coordinates.crs.clone(), Box::new(pixels), values.summary);
    Ok(Raster { slack: x_slack.max(y_slack), ..raster })
}

/// Puts together a region that the file's longitudes cut in two, such as 350 to 360 and 0 to 10.
fn join_at_seam(points: &mut [[f64; 2]], domain: &Domain) {
    let span = Bounds::around(points.iter().copied()).size()[0];
    if span > 180.0 && Bounds::around(points.iter().map(|&point| domain.unwrapped(point))).size()[0] < span / 2.0 {
        points.iter_mut().for_each(|point| *point = domain.unwrapped(*point));
    }
}

/// In order, without those that differ from another only by rounding.
fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.dedup();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    let widest = values.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let span = values.last().zip(values.first()).map_or(0.0, |(last, first)| last - first);
    let noise = |value: f64| (1e-3 * widest).min(1e-6 * span.max(value.abs() / 5.0)).max(1e-13 * value.abs());
    values.dedup_by(|next, kept| *next - *kept <= noise(*kept));
    values
}

/// Evenly spaced centres that pass through the given ones, and the worst miss in cells.
fn even_axis(centres: &[f64], own_step: Option<f64>) -> Option<(Axis, f64)> {
    if let [only] = centres {
        return Some((Axis::even(*only, own_step.unwrap_or(1.0), 1)?, 0.0));
    }
    let gaps = || centres.windows(2).map(|pair| pair[1] - pair[0]);
    let least = gaps().fold(f64::INFINITY, f64::min);
    let single: Vec<_> = gaps().filter(|&gap| gap < 1.5 * least).collect();
    let rounding = precision(centres);
    let fit = |step: f64| {
        let mut indices = vec![0.0];
        gaps().for_each(|gap| indices.push(indices[indices.len() - 1] + (gap / step).round()));
        let count = indices[indices.len() - 1] + 1.0;
        Axis::fitted(&indices, centres)
            .filter(|&(_, slack)| slack <= (0.01 + rounding / step).min(MOST_ROUNDING) && count <= MOST_CELLS as f64)
    };
    // With many rows absent, no two may be neighbours. Then the domain's spacing fits far better than the least gap.
    let inferred = fit(single.iter().sum::<f64>() / single.len() as f64);
    let own = own_step.and_then(|step| fit(step).filter(|(axis, _)| (axis.step() / step - 1.0).abs() < 0.01));
    match (inferred, own) {
        (Some(inferred), Some(own)) if inferred.1 > 0.01 && own.1 < inferred.1 / 10.0 => Some(own),
        (inferred, own) => inferred.or(own),
    }
}

/// The unit of the last digit that the numbers were written with, or the precision of a single float.
fn precision(numbers: &[f64]) -> f64 {
    let is_unit = |unit: &f64| numbers.iter().all(|number| (number / unit - (number / unit).round()).abs() < 1e-4);
    let written = (0..8).map(|digits| 10f64.powi(-digits)).find(is_unit).unwrap_or(0.0);
    numbers.iter().fold(written, |precision, number| precision.max(number.abs() * f64::from(f32::EPSILON)))
}

fn scattered(selected: &Selected) -> Diagnostic {
    Diagnostic::input(format!("the rows of `{}` are not the centres of a regular lattice", selected.table.file))
        .hint("read scattered places, such as stations, with `points`")
}

/// A point with a coordinate of its own, off the lines on which the others lie together.
fn stray_row(points: &[[f64; 2]], axis: usize) -> Option<usize> {
    let mut order: Vec<_> = points.iter().map(|point| point[axis]).zip(0..).collect();
    order.sort_by(|first, second| first.0.total_cmp(&second.0));
    let (lone, shared): (Vec<_>, Vec<_>) =
        order.chunk_by(|first, second| first.0 == second.0).partition(|line| line.len() == 1);
    if shared.len() < 2 * lone.len().max(1) {
        return None;
    }
    let (lines, slack) = even_axis(&shared.iter().map(|line| line[0].0).collect::<Vec<_>>(), None)?;
    let is_off = |coordinate: f64| (lines.index(coordinate).rem_euclid(1.0) - 0.5).abs() > 0.02 + 2.0 * slack;
    lone.iter().map(|line| line[0]).find(|&(coordinate, _)| is_off(coordinate)).map(|(_, index)| index)
}

fn off_lattice(selected: &Selected, row: usize, column: usize) -> Diagnostic {
    let cause = format!("{} is off the lattice of the other rows", selected.table.cell(row, column));
    let fault = selected.table.fault(row, column, cause);
    fault.hint("a `field` lists the centres of a regular lattice; read scattered places with `points`")
}

/// Sorts by place, and takes the mean of the steps that `where` selects at each. Any other repeat is an error.
pub(super) fn one_a_place(mut entries: Vec<Entry>, selected: &Selected, request: &Request) -> Result<Vec<Entry>> {
    let step = |row: usize| selected.columns.iter().map(move |&column| selected.table.cell(row, column));
    entries.sort_unstable_by(|a, b| {
        a.place.cmp(&b.place).then_with(|| step(a.row).cmp(step(b.row))).then(a.row.cmp(&b.row))
    });
    for group in entries.chunk_by_mut(|first, second| first.place == second.place).filter(|group| group.len() > 1) {
        if let Some(pair) = group.windows(2).find(|pair| step(pair[0].row).eq(step(pair[1].row))) {
            return Err(repeated(selected, pair[0].row, pair[1].row, request));
        }
        let is_present = |value: &f64| request.prepare(*value).is_none_or(|value| !value.is_nan());
        let present: Vec<_> = group.iter().map(|entry| entry.value).filter(is_present).collect();
        group[0].value = present.iter().sum::<f64>() / present.len() as f64;
    }
    entries.dedup_by_key(|entry| entry.place);
    Ok(entries)
}

fn repeated(selected: &Selected, first: usize, second: usize, request: &Request) -> Diagnostic {
    let table = &selected.table;
    let fault = Diagnostic::input(format!(
        "{}: the row is for the same place as row {}",
        table.place(second),
        table.line(first)
    ));
    let tells_apart = |&column: &usize| {
        let heading = &table.header[column];
        table.cell(first, column) != table.cell(second, column)
            && !is_key_name(&loose(heading))
            && !table.is_row_counter(column)
            && request.value.as_ref().is_some_and(|value| loose(value) != loose(heading))
    };
    let options =
        (0..table.header.len()).filter(tells_apart).map(|column| (column, table.distinct(column, &selected.rows)));
    match options.min_by_key(|(_, values)| values.len()) {
        Some((column, values)) => fault.hint(format!(
            "choose by `{}` with `where`; its values are {}",
            table.header[column],
            abridged(&values)
        )),
        None => fault.hint("a `field` has one row a place; amounts to be added up are read with `points`"),
    }
}
