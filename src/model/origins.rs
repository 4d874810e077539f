//! Traces a value back to its file and row, for messages.

use super::{Contents, Inputs, Observation};
use crate::data::{Points, read_points};

impl Inputs {
    /// The file that a data set's value in a cell comes from, and the row if it is a table.
    pub(super) fn origin(&self, name: &str, cell: usize) -> Option<String> {
        let request = &self.set(name).ok()?.request;
        match self.contents(name).ok()? {
            Contents::Points(points) => oddest_row(points, cell),
            Contents::Field(field) => {
                // A field keeps no rows, but its table can be read again as points.
                let rows = (!field.coarser).then(|| read_points(request, &self.domain).ok()).flatten();
                rows.and_then(|rows| oddest_row(&rows, cell)).or_else(|| Some(format!("`{}`", request.path.display())))
            }
            Contents::Shapes(_) | Contents::Number(_) => None,
        }
    }

    /// The points that an observation reads, and the index among them of each of its values.
    pub(super) fn stations(&self, observation: &Observation) -> Option<(&Points, Vec<usize>)> {
        self.set(&observation.data).ok().filter(|set| set.kind == super::DataKind::Points)?;
        let Ok(Contents::Points(points)) = self.contents(&observation.data) else { return None };
        // A simulation observes the rows without a value too.
        let takes_all = points.points.len() == observation.values.len();
        let is_observed = |&index: &usize| takes_all || !points.points[index].value.is_nan();
        Some((points, (0..points.points.len()).filter(is_observed).collect()))
    }

    /// Where one observed value comes from: a station's file and row, or a cell with those of its field.
    pub fn describe_observed(&self, observation: &Observation, site: usize) -> String {
        if let Some((points, indices)) = self.stations(observation) {
            return points.place(indices[site]);
        }
        let cell = observation.weights.main_cell(site);
        let origin = self.origin(&observation.data, cell).map(|origin| format!(" ({origin})"));
        self.domain.describe_cell(cell) + &origin.unwrap_or_default()
    }
}

/// Of the rows in a cell, one without a value, or else the one furthest from the file's median.
fn oddest_row(points: &Points, cell: usize) -> Option<String> {
    let mut values: Vec<f64> = points.points.iter().map(|point| point.value).filter(|value| !value.is_nan()).collect();
    values.sort_by(f64::total_cmp);
    let median = values.get(values.len() / 2).copied().unwrap_or(0.0);
    let oddness = |index: usize| (points.points[index].value - median).abs();
    let within = (0..points.points.len()).rev().filter(|&index| points.points[index].cell == cell);
    within.max_by(|&one, &other| oddness(one).total_cmp(&oddness(other))).map(|index| points.place(index))
}
