//! From the coordinates of a dimension, and the bounds of its cells, to an axis.

use crate::data::raster::axis::rounding;
use crate::data::raster::pixels::Order;
use crate::data::raster::{Axis, Placement};
use crate::diagnostic::Diagnostic;
use crate::domain::{Crs, nearest_turn};

/// The share of a cell by which bounds may miss each other.
const TOLERANCE: f64 = 0.01;

pub(super) struct Line {
    pub axis: Axis,
    pub order: Order,
}

/// A cell as the file has it.
#[derive(Clone, Copy)]
struct Cell {
    index: usize,
    centre: f64,
    bounds: Option<[f64; 2]>,
}

impl Line {
    pub fn plain(axis: Axis) -> Self {
        Self { order: (0..axis.count()).map(Some).collect(), axis }
    }

    pub fn is_plain(&self) -> bool {
        self.order.iter().enumerate().all(|(position, index)| *index == Some(position))
    }

    /// `None` if the centres are not in order, or if the bounds overlap or miss them.
    pub fn new(centres: &[f64], bounds: Option<&[[f64; 2]]>, is_longitude: bool) -> Option<Self> {
        let cell = |(index, &centre)| Cell { index, centre, bounds: bounds.map(|bounds| bounds[index]) };
        let mut cells: Vec<_> = centres.iter().enumerate().map(cell).collect();
        if is_longitude && cells.len() > 1 {
            unwrap(&mut cells);
        }
        let centres: Vec<_> = cells.iter().map(|cell| cell.centre).collect();
        if bounds.is_none() {
            let (axis, width) = (Axis::listed(centres.clone())?, width_between_gaps(&centres));
            let Some(width) = width else {
                return Some(Self { axis, order: cells.iter().map(|it| Some(it.index)).collect() });
            };
            cells
                .iter_mut()
                .for_each(|cell| cell.bounds = Some([cell.centre - width / 2.0, cell.centre + width / 2.0]));
        }
        bounded(&cells, rounding(&centres))
    }
}

fn median(mut numbers: Vec<f64>) -> f64 {
    numbers.sort_by(f64::total_cmp);
    numbers[numbers.len() / 2]
}

/// Makes the longitudes run on, and starts them after their widest gap: a region across the file's seam is stored
/// with its eastern part first.
fn unwrap(cells: &mut [Cell]) {
    let steps: Vec<_> = cells.windows(2).map(|pair| nearest_turn(pair[1].centre - pair[0].centre, 0.0)).collect();
    let way = median(steps.clone()).signum();
    let onward: Vec<_> = steps.iter().map(|step| (way * step).rem_euclid(360.0)).collect();
    let rest = 360.0 - onward.iter().sum::<f64>();
    let (widest, &gap) =
        onward.iter().enumerate().max_by(|first, second| first.1.total_cmp(second.1)).unwrap_or((0, &0.0));
    for index in 1..cells.len() {
        let expected = cells[index - 1].centre + if rest >= 0.0 { way * onward[index - 1] } else { steps[index - 1] };
        cells[index].centre = nearest_turn(cells[index].centre, expected);
    }
    if rest > 0.0 && gap > 1.5 * rest.max(median(onward)) {
        cells[widest + 1..].iter_mut().for_each(|cell| cell.centre -= way * 360.0);
        cells.rotate_left(widest + 1);
    }
    cells
        .iter_mut()
        .for_each(|cell| cell.bounds = cell.bounds.map(|it| it.map(|edge| nearest_turn(edge, cell.centre))));
}

/// The step of an even axis from which whole stretches have been cut. The cells beside a cut do not reach into it.
fn width_between_gaps(centres: &[f64]) -> Option<f64> {
    let steps: Vec<_> = centres.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let usual = median(steps.clone());
    let slack = TOLERANCE * usual + rounding(centres);
    let is_usual = |step: &f64| (step - usual).abs() <= slack;
    let has_gaps =
        !steps.iter().all(is_usual) && steps.iter().filter(|step| !is_usual(step)).all(|&step| step > 2.5 * usual);
    (has_gaps && steps.windows(2).all(|pair| pair.iter().any(is_usual))).then_some(usual)
}

fn bounded(cells: &[Cell], rounding: f64) -> Option<Line> {
    let way = if cells.last()?.centre < cells[0].centre { -1.0 } else { 1.0 };
    let (mut centres, mut edges, mut order) = (Vec::new(), Vec::<f64>::new(), Vec::new());
    for cell in cells {
        let [one, other] = cell.bounds?;
        let [start, end] = if way * (other - one) < 0.0 { [other, one] } else { [one, other] };
        let slack = TOLERANCE * (end - start).abs() + rounding;
        (way * (cell.centre - start) >= -slack && way * (end - cell.centre) >= -slack).then_some(())?;
        match edges.last().copied() {
            Some(last) if (start - last).abs() <= slack => {}
            Some(last) => {
                centres.push(last.midpoint(start));
                order.push(None);
                edges.push(start);
            }
            None => edges.push(start),
        }
        centres.push(cell.centre);
        order.push(Some(cell.index));
        edges.push(end);
    }
    Some(Line { axis: Axis::bounded(centres, edges)?, order })
}

pub(super) struct Place {
    /// Positions among the variable's dimensions.
    pub x: usize,
    pub y: Option<usize>,
    pub placement: Placement,
    /// Of the columns and the rows, unless the file stores them as they are placed.
    pub orders: Option<[Order; 2]>,
    pub crs: Crs,
    pub notes: Vec<Diagnostic>,
}

impl Place {
    pub fn on_lines(x: usize, y: Option<usize>, lines: [Line; 2], crs: Crs) -> Self {
        let (is_plain, [along, across]) = (lines.iter().all(Line::is_plain), lines);
        let orders = (!is_plain).then_some([along.order, across.order]);
        Self { x, y, placement: Placement::Axes([along.axis, across.axis]), orders, crs, notes: Vec::new() }
    }
}
