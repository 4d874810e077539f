//! A table of places to predict at, which stands in for the file of some observed data.

use super::raster::format::Format;
use super::table::Table;
use super::{Request, Selection, shapes};
use crate::diagnostic::{Diagnostic, Result};

pub(crate) struct PlacesFile {
    pub request: Request,
    table: Table,
}

impl PlacesFile {
    pub fn open(request: Request) -> Result<Self> {
        let table = if shapes::is_named_shapefile(&request.path) {
            shapes::points_table(&request)?.0
        } else if Format::of(&request)?.is_some() {
            return Err(Diagnostic::input(format!("`{}` is a raster, but places are a table", request.file()))
                .hint("give a row for each place; `oumodel fields` maps every cell"));
        } else {
            Table::selected(request.bytes()?, &request)?.table
        };
        Ok(Self { request, table })
    }

    pub fn row_count(&self) -> usize {
        self.table.row_count()
    }

    pub fn has(&self, column: &str) -> bool {
        !self.table.columns_named(column).is_empty()
    }

    /// What a `data` line asks of its own file, asked of this one as far as it has the columns.
    pub fn read_as(&self, declared: &Request, value: Option<String>) -> Request {
        let present = |column: &Option<String>| column.clone().filter(|column| self.has(column));
        let has_coordinates = [&declared.x, &declared.y].into_iter().flatten().all(|column| self.has(column));
        let is_present = |selection: &&Selection| self.has(&selection.name);
        Request {
            places_only: value.is_none(),
            value,
            label: present(&declared.label),
            x: declared.x.clone().filter(|_| has_coordinates),
            y: declared.y.clone().filter(|_| has_coordinates),
            crs: declared.crs.clone().filter(|_| has_coordinates),
            id: present(&declared.id),
            dates: declared.dates.clone(),
            fill: declared.fill,
            missing: declared.missing,
            log: declared.log,
            selections: declared.selections.iter().filter(is_present).cloned().collect(),
            ..self.request.clone()
        }
    }
}
