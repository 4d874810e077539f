//! Values on a domain, as files for other programs and for this one.

mod table;

pub(super) use table::{FORMULA_STARTS, write_table};
pub(crate) use table::{harmless, write_cells_csv, write_points_csv};

/// Named values, one a cell or one a point. NaN is missing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layer<'a> {
    pub name: &'a str,
    pub units: Option<&'a str>,
    pub values: &'a [f64],
}
