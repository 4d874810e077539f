//! What `field` reads: one value a cell.

use super::DataSummary;

#[derive(Clone, Debug)]
pub(crate) struct FieldData {
    /// NaN where there is none.
    pub values: Vec<f64>,
    /// The file's cells are larger than the domain's, so that the values are not independent observations.
    pub coarser: bool,
    /// For a part of a wind that runs along the file's grid: each cell's angle in radians,
    /// anticlockwise, from east to that grid's x axis.
    pub turn: Option<Vec<f64>>,
    pub summary: DataSummary,
}

impl FieldData {
    /// The cells where the field is present and not zero.
    pub fn mask(&self) -> Vec<bool> {
        self.values.iter().map(|&value| !value.is_nan() && value != 0.0).collect()
    }
}
