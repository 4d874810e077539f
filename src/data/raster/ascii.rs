//! ESRI ASCII grids.

use std::collections::HashMap;
use std::ops::Range;

use super::format::{ASCII_KEYS, ascii_number};
use super::sidecar::{Auxiliary, Band, Facts};
use super::{Axis, Pixels, Placement, Raster};
use crate::data::wording::excerpt;
use crate::data::{DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

/// The text, and where each row of pixels starts in it.
struct AsciiGrid {
    file: String,
    text: String,
    starts: Vec<usize>,
}

impl Pixels for AsciiGrid {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(rows.len() * columns.len());
        for row in rows {
            for (column, word) in
                columns.clone().zip(self.text[self.starts[row]..].split_ascii_whitespace().skip(columns.start))
            {
                let value =
                    ascii_number(word).or(["NA", "*"].contains(&word).then_some(f64::NAN)).ok_or_else(|| {
                        let place = format!("`{}`, row {} and column {} of the grid", self.file, row + 1, column + 1);
                        Diagnostic::input(format!("{place}: `{}` is not a number", excerpt(word)))
                    })?;
                values.push(value);
            }
        }
        Ok(values)
    }
}

pub(super) fn open(request: &Request) -> Result<Raster> {
    let (file, text) = (request.file(), request.text()?);
    if let Some(selection) = request.selections.first() {
        return Err(selection.blame(Diagnostic::input(format!("`{file}` is one plain grid, with nothing to select"))));
    }
    let fault = |cause: String| Diagnostic::input(format!("the ASCII grid `{file}` {cause}"));
    let mut words = text.split_ascii_whitespace().peekable();
    let mut header = HashMap::new();
    while let Some(key) =
        words.peek().and_then(|word| ASCII_KEYS.into_iter().find(|key| word.eq_ignore_ascii_case(key)))
    {
        header.insert(
            key,
            words.nth(1).and_then(ascii_number).ok_or_else(|| fault(format!("has no number after `{key}`")))?,
        );
    }
    let entry = |key: &str| header.get(key).copied().ok_or_else(|| fault(format!("has no `{key}` in its header")));
    let axis = |[count, corner, centre, step]: [&str; 4], direction: f64| {
        let (count, step) = (entry(count)?, entry(step).or_else(|_| entry("cellsize"))?);
        let least = entry(centre).or_else(|_| entry(corner).map(|corner| corner + step / 2.0))?;
        let first = if direction > 0.0 { least } else { least + (count - 1.0) * step };
        let axis = Axis::even(first, direction * step, count as usize).filter(|_| step > 0.0 && count.fract() == 0.0);
        axis.ok_or_else(|| fault("has a header with an impossible size or position".into()))
    };
    let axes =
        [axis(["ncols", "xllcorner", "xllcenter", "dx"], 1.0)?, axis(["nrows", "yllcorner", "yllcenter", "dy"], -1.0)?];
    let ([width, height], mut starts, mut count) = (axes.each_ref().map(Axis::count), Vec::new(), 0);
    for word in words {
        starts.extend((count % width == 0).then(|| word.as_ptr().addr() - text.as_ptr().addr()));
        count += 1;
    }
    if width.checked_mul(height) != Some(count) {
        return Err(fault(format!("holds {count} values, but its header promises {width} x {height}")));
    }
    let mut summary = DataSummary::default();
    summary.value_name = "value".into();
    summary.say(format!("the ASCII grid {file}"));
    let band = Band {
        size: [width, height],
        placement: Ok(Placement::Axes(axes)),
        crs: Ok(Crs::Plane),
        number: 0,
        facts: Facts { no_data: header.get("nodata_value").copied(), ..Facts::default() },
        stored: Box::new(AsciiGrid { file, text, starts }),
        masks: Vec::new(),
        summary,
    };
    band.raster(request, &Auxiliary::of(request)?)
}
