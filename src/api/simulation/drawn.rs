//! Turns simulated observations into files that their `data` line reads.

use std::io;
use std::path::Path;

use crate::data::{self, Choice, Layer, Points, Request, Selection};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Domain;
use crate::model::{Contents, DataKind, DataSet, Model};

/// The simulated values of one `observe`, over all repeats.
pub(super) struct DrawnSet<'a>(Vec<Drawn<'a>>);

/// The same in one repeat.
struct Drawn<'a> {
    set: &'a DataSet,
    domain: &'a Domain,
    cells: Vec<usize>,
    points: Option<&'a Points>,
    /// On the scale of the file: any `transform` is undone.
    values: Vec<f64>,
}

impl<'a> DrawnSet<'a> {
    /// `values` runs through the model's observations in order.
    pub fn split(model: &'a Model, values: &[f64]) -> Result<Vec<Self>> {
        let mut values = values.iter();
        let mut sets: Vec<Self> = Vec::new();
        for observation in &model.dynamics.observations {
            let inputs = model.inputs_of(observation.species);
            let set = inputs.set(&observation.data)?;
            let contents = (set.kind == DataKind::Points).then(|| inputs.contents(&set.name)).transpose()?;
            let points = if let Some(Contents::Points(points)) = contents { Some(points) } else { None };
            let own = values.by_ref().take(observation.values.len());
            let own: Vec<_> = own.map(|&value| if set.request.log { value.exp() } else { value }).collect();
            if own.iter().any(|value| !value.is_finite() || (set.request.log && *value == 0.0)) {
                return Err(Diagnostic::input(format!("the simulated `{}` is beyond the range of numbers", set.name))
                    .at(&observation.span)
                    .hint("check the values of the parameters; with `transform = \"log\"`, the model describes logarithms"));
            }
            let drawn =
                Drawn { set, domain: &inputs.domain, cells: observation.weights.main_cells(), points, values: own };
            match sets.iter_mut().find(|known| known.name() == set.name) {
                Some(known) => known.0.push(drawn),
                None => sets.push(Self(vec![drawn])),
            }
        }
        Ok(sets)
    }

    pub fn name(&self) -> &str {
        self.0[0].name()
    }

    pub fn values(&self) -> Vec<f64> {
        self.0.iter().flat_map(|drawn| drawn.values.iter().copied()).collect()
    }

    /// The rows of one repeat follow those of the last.
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut table = self.0[0].csv()?;
        for more in &self.0[1..] {
            let rows = more.csv()?;
            let mut reader = csv::Reader::from_reader(rows.as_slice());
            let heading = reader.byte_headers().map(drop).map_or(0, |()| reader.position().byte() as usize);
            table.extend_from_slice(&rows[heading..]);
        }
        Ok(table)
    }

    /// The contents of a file, in the format that its name calls for.
    pub fn file(&self, path: &Path) -> Result<Vec<u8>> {
        self.0[0].raster(path, self.0.len() > 1).unwrap_or_else(|| self.csv())
    }

    /// A warning if the `data` line would not get these values back from the file, as when it names another `crs`.
    pub fn doubt(&self, path: &Path) -> Option<Diagnostic> {
        self.0.iter().find_map(|drawn| drawn.doubt(path))
    }
}

impl Drawn<'_> {
    fn name(&self) -> &str {
        &self.set.name
    }

    /// `None` if the name calls for a table.
    fn raster(&self, path: &Path, is_repeated: bool) -> Option<Result<Vec<u8>>> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let raster = |encode: fn(&Domain, &[Layer]) -> Result<Vec<u8>>| {
            encode(self.domain, &[Layer { name: self.value_name(), units: None, values: &self.on_cells() }])
        };
        Some(match (extension.as_str(), self.set.kind) {
            ("nc" | "nc4", DataKind::Field) if !is_repeated => raster(data::netcdf_bytes),
            ("tif" | "tiff", DataKind::Field) if !is_repeated => raster(data::geotiff_bytes),
            ("nc" | "nc4" | "tif" | "tiff" | "asc" | "xlsx" | "xls" | "gz" | "shp" | "dbf" | "zip", _) => {
                Err(Diagnostic::input(format!("`{}` cannot be written as a `.{extension}` file", self.name()))
                    .hint(format!("write a `.csv`, and fit it with `--data {}=FILE.csv`", self.name())))
            }
            _ => return None,
        })
    }

    fn value_name(&self) -> &str {
        self.set.request.value.as_deref().unwrap_or("value")
    }

    fn csv(&self) -> Result<Vec<u8>> {
        let mut table = Vec::new();
        let written = match self.points {
            Some(points) => {
                // A run was fitted only to the rows that have a value.
                let is_drawn =
                    |&index: &usize| points.points.len() == self.values.len() || !points.points[index].value.is_nan();
                let rows: Vec<_> = (0..points.points.len()).filter(is_drawn).zip(self.values.iter().copied()).collect();
                points.write_with(&mut table, &points.summary.value_name, &rows)
            }
            None => self.write_field(&mut table),
        };
        written
            .map(|()| table)
            .map_err(|error| Diagnostic::failure(format!("cannot tabulate `{}`: {error}", self.name())))
    }

    fn on_cells(&self) -> Vec<f64> {
        let mut field = vec![f64::NAN; self.domain.cell_count()];
        self.cells.iter().zip(&self.values).for_each(|(&cell, &value)| field[cell] = value);
        field
    }

    /// With the column names of the `data` line, and a column for each condition of its `where`.
    fn write_field(&self, table: &mut Vec<u8>) -> io::Result<()> {
        let request = &self.set.request;
        let name = self.value_name();
        let mut plain = Vec::new();
        data::write_cells_csv(&mut plain, self.domain, &[Layer { name, units: None, values: &self.on_cells() }])?;
        let mut reader = csv::Reader::from_reader(plain.as_slice());
        let mut headings: Vec<_> = reader.headers()?.iter().map(str::to_owned).collect();
        let id = self.domain.as_graph().map(|_| &request.id);
        let places =
            id.into_iter().chain([&request.x, &request.y].into_iter().take(self.domain.coordinate_names().len()));
        for (heading, named) in headings.iter_mut().zip(places) {
            named.iter().for_each(|named| heading.clone_from(named));
        }
        let mut added: Vec<&Selection> = Vec::new();
        for selection in request.selections.iter().filter(|selection| !headings.contains(&selection.name)) {
            added.extend(added.iter().all(|earlier| !earlier.is_on(&selection.name)).then_some(selection));
        }
        let chosen = added.iter().map(|selection| match &selection.choice {
            Choice::Number(number) | Choice::NumberRange(number, _) => number.to_string(),
            Choice::Text(text) | Choice::TextRange(text, _) => data::harmless(text).into_owned(),
        });
        let chosen: Vec<_> = chosen.collect();
        let mut writer = csv::Writer::from_writer(table);
        let headings = headings.iter().chain(added.iter().map(|selection| &selection.name));
        let headings = data::unique_names(headings.map(String::as_str));
        writer.write_record(headings.iter().map(|heading| data::harmless(heading).into_owned()))?;
        for record in reader.records() {
            writer.write_record(record?.iter().chain(chosen.iter().map(String::as_str)))?;
        }
        writer.flush()
    }

    fn doubt(&self, path: &Path) -> Option<Diagnostic> {
        if !path.is_file() {
            return None;
        }
        let request = Request { path: path.to_owned(), held: None, places_only: false, ..self.set.request.clone() };
        let read: Result<Vec<_>> = match self.points {
            Some(_) => data::read_points(&request, self.domain)
                .map(|read| read.points.iter().map(|point| point.value).collect()),
            None => data::read_field(&request, self.domain)
                .map(|read| self.cells.iter().map(|&cell| read.values[cell]).collect()),
        };
        let agrees = |(&read, &written): (&f64, &f64)| {
            (if request.log { read.exp() } else { read } - written).abs() <= 1e-6 * written.abs()
        };
        let cause = match read {
            Ok(read) if read.len() == self.values.len() && read.iter().zip(&self.values).all(agrees) => return None,
            Ok(_) => "other values come out".to_owned(),
            Err(error) => error.message().to_owned(),
        };
        let warning = Diagnostic::warning(format!("this line does not read `{}` back: {cause}", path.display()));
        Some(
            warning
                .at(&self.set.span)
                .hint("to fit the simulated data, declare them in a variant without `crs` and `where`"),
        )
    }
}
