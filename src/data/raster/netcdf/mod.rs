//! NetCDF 3 and 4, by the CF conventions.

mod along;
mod calendar;
mod chunks;
mod file;
mod ioapi;
mod line;
mod packing;
mod place;
mod role;
mod slices;
mod steps;
mod variable;

use std::ops::Range;

use super::pixels::{Rearranged, transposed};
use super::sidecar::Auxiliary;
use super::{Pixels, Raster};
use crate::data::foreign::contained;
use crate::data::{DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::domain::Domain;
use file::{File, KIND};
use packing::Packing;
use variable::Variable;

/// The most values read at once from several steps.
const BATCH: usize = 1 << 22;
/// The pixels each way that are looked at to tell what a valid range means.
const SAMPLE: usize = 1000;

/// The mean of some two-dimensional slices of a variable.
struct Slices {
    file: File,
    variable: Variable,
    packing: Packing,
    /// The positions of the x and the y dimension. A line has no y.
    x: usize,
    y: Option<usize>,
    /// The indices chosen along each of the other dimensions, by position.
    chosen: Vec<(usize, Vec<usize>)>,
    block_height: usize,
}

impl Slices {
    /// The ranges of each read. Steps that follow each other on the outermost dimension are read together.
    fn reads(&self, rows: &Range<usize>, columns: &Range<usize>) -> Vec<Vec<Range<usize>>> {
        let window = |position| if position == self.x { columns.clone() } else { rows.clone() };
        let mut reads = vec![(0..self.variable.dimensions.len()).map(window).collect::<Vec<_>>()];
        for (position, indices) in &self.chosen {
            let most = if *position == 0 { (BATCH / (rows.len() * columns.len())).max(1) } else { 1 };
            let runs = indices.chunk_by(|index, next| index + 1 == *next).flat_map(|run| run.chunks(most));
            let with = |run: &[usize], mut read: Vec<Range<usize>>| {
                read[*position] = run[0]..run[0] + run.len();
                read
            };
            reads = runs.flat_map(|run| reads.iter().map(move |read| with(run, read.clone()))).collect();
        }
        reads
    }

    fn mean(&self, rows: &Range<usize>, columns: &Range<usize>) -> Result<Vec<f64>> {
        let (reads, size) = (self.reads(rows, columns), rows.len() * columns.len());
        if let ([read], 1) = (&reads[..], self.depth()) {
            return self.file.window(&self.variable, read, &self.packing);
        }
        let (mut sums, mut counts) = (vec![0.0; size], vec![0u32; size]);
        for read in reads {
            for step in self.file.window(&self.variable, &read, &self.packing)?.chunks(size) {
                for ((sum, count), value) in
                    sums.iter_mut().zip(&mut counts).zip(step).filter(|(_, value)| !value.is_nan())
                {
                    (*sum, *count) = (*sum + value, *count + 1);
                }
            }
        }
        sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum /= f64::from(count));
        Ok(sums)
    }
}

impl Pixels for Slices {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let values = contained(&self.file.name, KIND, || self.mean(&rows, &columns))?;
        Ok(if self.y.is_some_and(|y| y > self.x) { transposed(&values, rows.len()) } else { values })
    }

    fn block_height(&self) -> usize {
        self.block_height
    }

    fn depth(&self) -> usize {
        self.chosen.iter().fold(1, |depth, (_, indices)| depth.saturating_mul(indices.len()))
    }

    fn doubt(&self) -> Option<Diagnostic> {
        self.packing.doubt(&self.variable, &format!("`{}` in `{}`", self.variable.name, self.file.name))
    }
}

/// `unpacked` is the whole file, if it was gzip.
pub(super) fn open(request: &Request, domain: &Domain, unpacked: Option<Vec<u8>>) -> Result<Raster> {
    contained(&request.file(), KIND, || {
        let file = File::open(&request.path, unpacked)?;
        let variable = choose_variable(&file, request, domain)?.clone();
        let place = place::find(&file, &variable, request, domain)?;
        let mut summary = DataSummary::default();
        summary.say(format!("variable `{}` of the NetCDF file {}", variable.name, file.name));
        (summary.value_name, summary.units) = (variable.short_name().into(), variable.text("units"));
        let chosen = slices::choose(&file, &variable, &[Some(place.x), place.y], request, &mut summary)?;
        summary.notes.extend(place.notes.into_iter().chain(Auxiliary::unapplied(request)));
        let along = along::along(&file, &variable);
        let block_height = place.y.and_then(|y| file.chunk_length(&variable, y)).unwrap_or(1);
        let packing = Packing::of(&variable, request.missing, || sample(&file, &variable, &chosen));
        let packing = packing.with_fill(ioapi::missing(&file));
        let mut pixels: Box<dyn Pixels> =
            Box::new(Slices { file, variable, packing, x: place.x, y: place.y, chosen, block_height });
        if let Some(orders) = place.orders {
            pixels = Box::new(Rearranged { stored: pixels, orders });
        }
        Ok(Raster { along, ..Raster::new(place.placement, place.crs, pixels, summary) })
    })
}

/// The stored numbers in the middle of the first slice chosen. A fault in them is met again if they are needed.
fn sample(file: &File, variable: &Variable, chosen: &[(usize, Vec<usize>)]) -> Vec<f64> {
    let middle = |length: usize| length.saturating_sub(SAMPLE) / 2..length.min(length.saturating_add(SAMPLE) / 2);
    let mut ranges: Vec<_> = variable.dimensions.iter().map(|dimension| middle(dimension.length)).collect();
    chosen.iter().for_each(|(position, indices)| ranges[*position] = indices[0]..indices[0] + 1);
    file.stored(variable, &ranges).unwrap_or_default()
}

fn choose_variable<'a>(file: &'a File, request: &Request, domain: &Domain) -> Result<&'a Variable> {
    let axes = domain.coordinate_names().len();
    let is_data = |variable: &&Variable| {
        variable.is_numeric() && variable.dimensions.len() >= axes && !file.is_auxiliary(variable)
    };
    let mut candidates: Vec<_> = file.variables.iter().filter(is_data).collect();
    if candidates.iter().any(|variable| place::is_placed(file, variable)) {
        candidates.retain(|variable| place::is_placed(file, variable));
    }
    let names: Vec<_> = candidates.iter().map(|variable| &variable.name).collect();
    match (&request.value, &candidates[..]) {
        (Some(name), _) => file.variable(name).filter(|variable| variable.is_numeric()).ok_or_else(|| {
            Diagnostic::input(format!("`{}` has no variable of numbers named `{name}`", file.name)).suggest(
                name,
                "variables",
                &names,
            )
        }),
        (None, [only]) => Ok(only),
        (None, []) => Err(Diagnostic::input(format!("`{}` has no variable on a grid", file.name))),
        (None, [first, ..]) => Err(Diagnostic::input(format!(
            "`{}` has several variables: {}",
            file.name,
            quoted_list(names.iter().take(30))
        ))
        .hint(format!("choose one, as in value = \"{}\"", first.name))),
    }
}
