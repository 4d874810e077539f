//! From a raster's pixels to a domain's cells.

use std::ops::Range;

use super::footprint::{Projector, area, coverage};
use super::placement::Index;
use super::{Along, Pixels, Placement, Raster};
use crate::data::plausibility::{Extremes, misses_domain};
use crate::data::{DataSummary, FieldData, Request};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Bounds, Crs, Domain, describe_point};

/// The most pixels that may lie under the domain, in all the steps selected.
const MOST_PIXELS: f64 = 4e9;
/// The pixels read at once, and the most if that keeps the file's blocks whole.
const STRIP_PIXELS: [usize; 2] = [1 << 20, 1 << 24];
/// A smaller share of a pixel than this is an overlap by rounding.
const LEAST_OVERLAP: f64 = 1e-3;
/// The degrees by which a grid must be turned for it to matter whether a wind follows it.
const LEAST_TURN: f64 = 2.0;

#[derive(Clone, Copy, PartialEq)]
enum Resampling {
    Copy,
    Interpolate,
    /// With the pieces into which each side of a cell is cut.
    Average(usize),
}

/// Ranges of columns and rows. Round the globe, the columns may pass either end of the raster.
type Window = [Range<i64>; 2];

struct Regridder<'a> {
    projector: Projector<'a>,
    placement: &'a Placement,
    method: Resampling,
    request: &'a Request,
    on_sphere: bool,
    extremes: Extremes,
    /// For each cell, the weighted sum of its present values, and their weight.
    sums: Vec<[f64; 2]>,
}

/// A cell among the pixels.
enum CellImage {
    Centre(Index),
    Footprint(Vec<[f64; 2]>),
    /// Points and their weights.
    Samples(Vec<([f64; 2], f64)>),
}

impl CellImage {
    fn bounds(&self) -> Bounds {
        match self {
            Self::Centre(centre) => Bounds::around([centre.by_centres]),
            Self::Footprint(corners) => Bounds::around(corners.iter().copied()),
            Self::Samples(samples) => {
                Bounds::around(samples.iter().map(|(point, _)| point.map(|index| index.floor() + 0.5)))
            }
        }
    }
}

/// Some rows of the window.
struct Strip<'a> {
    rows: Range<i64>,
    columns: Range<i64>,
    values: Vec<f64>,
    column_weights: &'a [f64],
}

pub(in crate::data) fn regrid(raster: Raster, request: &Request, domain: &Domain) -> Result<FieldData> {
    let Raster { placement, crs, mut pixels, mut summary, slack, along } = raster;
    let ([columns, rows], axes) = (placement.size(), domain.coordinate_names().len());
    if axes == 1 && rows > 1 {
        return Err(Diagnostic::input(format!(
            "`{}` has {rows} rows of pixels, but the domain is a line",
            request.file()
        )));
    }
    let projector = Projector::new(&placement, &crs, domain);
    let (method, coarser) = choose(&projector, domain, slack);
    let (on_sphere, sums) = (crs.is_lon_lat(), vec![[0.0; 2]; domain.cell_count()]);
    let mut regridder =
        Regridder { projector, placement: &placement, method, request, on_sphere, extremes: Extremes::new(), sums };
    if !regridder.run(pixels.as_mut())? {
        return Err(misses_domain(&request.file(), placement.extent(), &crs, domain));
    }
    let size = if axes == 1 { columns.to_string() } else { format!("{columns} x {rows}") };
    let converted = if crs.differs_from(&domain.crs) { format!(", in {crs}") } else { String::new() };
    summary.say(format!("{size} cells over {}{converted}", placement.extent().describe(&crs.axis_names()[..axes])));
    summary.say(match method {
        Resampling::Copy => "on the domain's own lattice, so unchanged",
        Resampling::Average(_) => "finer than the domain, so averaged by area",
        Resampling::Interpolate if coarser => "coarser than the domain, so interpolated bilinearly",
        Resampling::Interpolate => "interpolated bilinearly",
    });
    if method == Resampling::Interpolate && !coarser && domain.as_grid().is_some() && !regridder.projector.bends() {
        let note =
            format!("the cells of `{}` are the size of the domain's but shifted, so they are smoothed", request.file());
        summary.notes.push(
            Diagnostic::note(note).hint("a grid's ranges are its outer edges, and a file's coordinates are centres"),
        );
    }
    let is_turned = (crs.is_turned() || matches!(placement, Placement::Curved(_))) && domain.crs != Crs::Plane;
    let turn =
        |cell| regridder.projector.coordinates(cell).and_then(|point| placement.turn(point, &crs)).unwrap_or(0.0);
    let turns = || (0..domain.cell_count()).map(turn).collect();
    let turn = is_turned.then(|| turns_of_vector(along, turns, request, &mut summary)).flatten();
    if crs.lacks_shift_to(&domain.crs) {
        let note = format!("the datum of `{}` or of the domain has no known shift to WGS 84", request.file());
        let hint = "places may be off by some hundreds of metres; give an EPSG code, or a PROJ string with +towgs84";
        summary.notes.push(Diagnostic::note(note).hint(hint));
    }
    summary.notes.extend(pixels.doubt());
    summary.notes.extend(regridder.extremes.warning(&request.file()));
    let values = regridder.sums.iter().map(|[sum, weight]| sum / weight).collect();
    Ok(FieldData { values, coarser, turn, summary })
}

/// The `turns` of a raster's x axis in each cell, if its values are a part of a vector that follows it.
fn turns_of_vector(
    along: Along,
    turns: impl FnOnce() -> Vec<f64>,
    request: &Request,
    summary: &mut DataSummary,
) -> Option<Vec<f64>> {
    match request.along_grid.map_or(along, |along_grid| if along_grid { Along::Grid } else { Along::Earth }) {
        Along::Earth => None,
        Along::Grid => {
            summary.say("along the file's grid; `vector` turns it to east and north");
            Some(turns())
        }
        Along::Unstated => {
            let most = turns().iter().fold(0.0, |most: f64, turn| most.max(turn.abs().to_degrees()));
            let message = format!(
                "`{}` does not say whether `{}` runs along its grid, which is turned by up to {most:.0} degrees",
                request.file(),
                summary.value_name
            );
            let hint = "it is taken as eastward or northward; declare it with along = \"earth\" or along = \"grid\"";
            summary.notes.extend((most > LEAST_TURN).then(|| Diagnostic::warning(message).hint(hint)));
            None
        }
    }
}

/// The method, and whether the raster is coarser than the domain.
fn choose(projector: &Projector, domain: &Domain, slack: f64) -> (Resampling, bool) {
    let Some([shorter, longer]) = projector.cell_size() else { return (Resampling::Interpolate, false) };
    let tolerance = 0.01 + slack;
    let is_centred = |cell| {
        projector
            .centre(cell)
            .is_some_and(|index| index.by_centres.iter().all(|part| (part - part.floor() - 0.5).abs() <= tolerance))
    };
    if shorter < 1.0 - tolerance {
        (Resampling::Interpolate, true)
    } else if longer > 1.0 + tolerance {
        (Resampling::Average(if projector.bends() { (longer as usize / 4).clamp(1, 8) } else { 1 }), false)
    } else if domain.as_grid().is_some() && (0..domain.cell_count()).all(is_centred) {
        (Resampling::Copy, false)
    } else {
        (Resampling::Interpolate, false)
    }
}

fn overlap(first: &Range<i64>, second: &Range<i64>) -> Range<i64> {
    first.start.max(second.start)..first.end.min(second.end)
}

impl Regridder<'_> {
    /// Says whether any cell lies on the raster.
    fn run(&mut self, pixels: &mut dyn Pixels) -> Result<bool> {
        let mut whole: Option<Window> = None;
        let mut rows_of_cell = vec![0..0; self.sums.len()];
        for (cell, rows) in rows_of_cell.iter_mut().enumerate() {
            let Some(window) = self.shape(cell).and_then(|shape| self.window(&shape)) else { continue };
            *rows = window[1].clone();
            let known = whole.unwrap_or_else(|| window.clone());
            whole = Some(
                [0, 1].map(|axis| known[axis].start.min(window[axis].start)..known[axis].end.max(window[axis].end)),
            );
        }
        let Some([columns, rows]) = whole else { return Ok(false) };
        let width = (columns.end - columns.start) as usize;
        if width as f64 * (rows.end - rows.start) as f64 * pixels.depth() as f64 > MOST_PIXELS
            || width > STRIP_PIXELS[1]
        {
            let file = self.request.file();
            return Err(Diagnostic::input(format!(
                "more than the limit of {MOST_PIXELS:e} pixels of `{file}` lie under the domain"
            ))
            .hint("use a coarser copy of the file"));
        }
        let weight = |column| self.placement.weight(0, self.wrapped(column), self.on_sphere);
        let column_weights: Vec<_> = columns.clone().map(weight).collect();
        let block = pixels.block_height().clamp(1, STRIP_PIXELS[1] / width);
        let height = (STRIP_PIXELS[0] / width / block).max(1) * block;
        for start in (rows.start - rows.start % block as i64..rows.end).step_by(height) {
            let rows = overlap(&(start..start + height as i64), &rows);
            let cells: Vec<_> =
                (0..self.sums.len()).filter(|&cell| !overlap(&rows_of_cell[cell], &rows).is_empty()).collect();
            if !cells.is_empty() {
                let values = self.read(pixels, &rows, &columns)?;
                let strip = Strip { rows, columns: columns.clone(), values, column_weights: &column_weights };
                cells.into_iter().try_for_each(|cell| self.gather(cell, &strip))?;
            }
        }
        Ok(true)
    }

    fn wrapped(&self, column: i64) -> usize {
        self.projector.period.map_or(column, |period| column.rem_euclid(period as i64)) as usize
    }

    fn read(&self, pixels: &mut dyn Pixels, rows: &Range<i64>, columns: &Range<i64>) -> Result<Vec<f64>> {
        let (rows, width) = (rows.start as usize..rows.end as usize, (columns.end - columns.start) as usize);
        let (first, end) = (self.wrapped(columns.start), self.projector.period.unwrap_or(usize::MAX));
        if first + width <= end {
            return pixels.read(rows, first..first + width);
        }
        let (mut values, mut done) = (vec![0.0; rows.len() * width], 0);
        while done < width {
            let start = (first + done) % end;
            let count = (end - start).min(width - done);
            let piece = pixels.read(rows.clone(), start..start + count)?;
            values
                .chunks_mut(width)
                .zip(piece.chunks(count))
                .for_each(|(line, part)| line[done..done + count].copy_from_slice(part));
            done += count;
        }
        Ok(values)
    }

    fn shape(&self, cell: usize) -> Option<CellImage> {
        if let Resampling::Average(pieces) = self.method {
            let samples = || self.projector.samples(cell, 12 * (pieces + 1)).filter(|samples| !samples.is_empty());
            return self
                .projector
                .footprint(cell, pieces)
                .map(CellImage::Footprint)
                .or_else(|| samples().map(CellImage::Samples));
        }
        let centre = self.projector.centre(cell)?;
        let is_inside = |axis: usize| {
            (self.limits(axis).start as f64 - 1e-6..=self.limits(axis).end as f64 + 1e-6)
                .contains(&centre.by_edges[axis])
        };
        (is_inside(0) && is_inside(1)).then_some(CellImage::Centre(centre))
    }

    fn limits(&self, axis: usize) -> Range<i64> {
        match self.projector.period {
            Some(period) if axis == 0 => -2 * period as i64..3 * period as i64,
            _ => 0..self.placement.size()[axis] as i64,
        }
    }

    /// The pixels that a shape draws on, if any.
    fn window(&self, shape: &CellImage) -> Option<Window> {
        let margin = match self.method {
            Resampling::Copy => 0.0,
            Resampling::Interpolate => 0.5,
            Resampling::Average(_) => -1e-9,
        };
        let Bounds { x, y } = shape.bounds();
        let pixels = |[low, high]: [f64; 2]| (low - margin).floor() as i64..(high + margin).ceil() as i64;
        let window = [overlap(&pixels(x), &self.limits(0)), overlap(&pixels(y), &self.limits(1))];
        window.iter().all(|range| !range.is_empty()).then_some(window)
    }

    /// Adds what a strip holds of one cell.
    fn gather(&mut self, cell: usize, strip: &Strip) -> Result<()> {
        let Some(shape) = self.shape(cell) else { return Ok(()) };
        let Some([columns, rows]) = self.window(&shape) else { return Ok(()) };
        let (columns, rows) = (overlap(&columns, &strip.columns), overlap(&rows, &strip.rows));
        match shape {
            CellImage::Centre(centre) => self.interpolate(cell, centre, [columns, rows], strip),
            CellImage::Footprint(footprint) => self.average(cell, &footprint, [columns, rows], strip),
            CellImage::Samples(samples) => {
                let pixels = samples.iter().map(|(point, weight)| (point.map(|index| index.floor() as i64), *weight));
                let mut within = pixels.filter(|([column, row], _)| columns.contains(column) && rows.contains(row));
                within.try_for_each(|(pixel, weight)| self.add(cell, strip, pixel, weight).map(drop))
            }
        }
    }

    fn average(&mut self, cell: usize, footprint: &[[f64; 2]], [columns, rows]: Window, strip: &Strip) -> Result<()> {
        let least = LEAST_OVERLAP * area(footprint).min(1.0);
        let mut shares = vec![0.0; columns.clone().count()];
        for row in rows {
            coverage(footprint, row as f64, columns.start as f64, &mut shares);
            let row_weight = self.placement.weight(1, row as usize, self.on_sphere);
            for (column, &share) in columns.clone().zip(&shares).filter(|&(_, &share)| share >= least) {
                let weight = share * row_weight * strip.column_weights[(column - strip.columns.start) as usize];
                self.add(cell, strip, [column, row], weight)?;
            }
        }
        Ok(())
    }

    /// A missing neighbour is left out, but a centre in a missing pixel is missing.
    fn interpolate(&mut self, cell: usize, centre: Index, [columns, rows]: Window, strip: &Strip) -> Result<()> {
        for (row, column) in rows.flat_map(|row| columns.clone().map(move |column| (row, column))) {
            let nearness =
                |[x, y]: [f64; 2]| [1.0 - (column as f64 + 0.5 - x).abs(), 1.0 - (row as f64 + 0.5 - y).abs()];
            let weight =
                if self.method == Resampling::Copy { 1.0 } else { nearness(centre.by_centres).iter().product() };
            if weight > 1e-9
                && !self.add(cell, strip, [column, row], weight)?
                && nearness(centre.by_edges).iter().all(|&part| part > 0.5 + 1e-9)
            {
                self.sums[cell][0] = f64::NAN;
            }
        }
        Ok(())
    }

    /// Says whether the pixel has a value.
    #[inline]
    fn add(&mut self, cell: usize, strip: &Strip, [column, row]: [i64; 2], weight: f64) -> Result<bool> {
        let width = strip.columns.end - strip.columns.start;
        let raw = strip.values[((row - strip.rows.start) * width + column - strip.columns.start) as usize];
        let Some(value) = self.request.prepare(raw) else { return Err(self.no_logarithm(raw, column, row)) };
        if value.is_finite() {
            self.extremes.see(raw);
            self.sums[cell] = [self.sums[cell][0] + weight * value, self.sums[cell][1] + weight];
        }
        Ok(value.is_finite())
    }

    #[cold]
    fn no_logarithm(&self, value: f64, column: i64, row: i64) -> Diagnostic {
        let point = self.placement.coordinates([self.wrapped(column) as f64 + 0.5, row as f64 + 0.5]);
        let names = if self.on_sphere { ["lon", "lat"] } else { ["x", "y"] };
        Request::no_logarithm(value, &format!("`{}`, at {}", self.request.file(), describe_point(point, &names)))
    }
}
