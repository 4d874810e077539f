//! Matrices in a checkpoint, for `#[serde(with = ...)]`: the number of rows, and the columns.

use faer::Mat;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(super) fn serialize<S: Serializer>(matrix: &Mat<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    (matrix.nrows(), Vec::from_iter((0..matrix.ncols()).map(|column| matrix.col_as_slice(column))))
        .serialize(serializer)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Mat<f64>, D::Error> {
    let (rows, columns) = <(usize, Vec<Vec<f64>>)>::deserialize(deserializer)?;
    if columns.iter().any(|column| column.len() != rows) {
        return Err(D::Error::custom("a matrix has columns of different lengths"));
    }
    Ok(Mat::from_fn(rows, columns.len(), |row, column| columns[column][row]))
}
