//! Which columns of a table hold the coordinates, the node ids and the values.

use super::headings::{LATITUDE, LONGITUDE, X, Y, is_key_name, loose, unit_of};
use super::plausibility::Extremes;
use super::table::{Selected, Table, is_missing};
use super::wording::{abridged, excerpt};
use super::{DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::domain::Crs;

/// Where a table keeps its coordinates.
pub(super) struct Coordinates {
    /// One on a line.
    pub columns: Vec<usize>,
    pub crs: Crs,
}

/// The column with one of the usual names.
fn usual(table: &Table, names: &[&str], request: &Request) -> Result<Option<usize>> {
    let value = request.value.as_ref().map(|name| table.columns_named(name)).unwrap_or_default();
    let named =
        |name: &str| (0..table.header.len()).filter(|&column| loose(&table.header[column]) == name).collect::<Vec<_>>();
    for name in names {
        let mut found = named(name);
        if found.len() > 1 {
            found.retain(|&column| !table.is_row_counter(column) && !value.contains(&column));
        }
        match found[..] {
            [] => {}
            [column] => return Ok(Some(column)),
            [first, second, ..] => return Err(table.twice(name, first, second)),
        }
    }
    Ok(None)
}

/// The column whose last word is a usual name, such as `Facility Latitude`, if there is just one.
fn qualified(table: &Table, names: &[&str]) -> Option<usize> {
    let ends_so = |&column: &usize| {
        let words = table.header[column].split(['(', '[']).next().unwrap_or_default().trim().split([' ', '_', '.']);
        words.into_iter().any(|word| word.len() > 2 && names.contains(&loose(word).as_str()))
    };
    let found: Vec<_> = (0..table.header.len()).filter(ends_so).collect();
    if let [column] = found[..] { Some(column) } else { None }
}

impl Coordinates {
    /// Looks first for the kind of coordinates that `crs`, the domain's, has.
    pub fn find(table: &Table, request: &Request, axes: usize, crs: &Crs) -> Result<Option<Self>> {
        let mut kinds = [[X, Y], [LONGITUDE, LATITUDE]];
        if request.crs.as_ref().unwrap_or(crs).is_lon_lat() {
            kinds.reverse();
        }
        for (kind, exact) in [(kinds[0], true), (kinds[1], true), (kinds[0], false), (kinds[1], false)] {
            let column = |(given, names): (&Option<String>, &[&str])| match given {
                Some(name) => table.column(name).map(Some),
                None if exact => usual(table, names, request),
                None => Ok(qualified(table, names)),
            };
            let columns = [&request.x, &request.y].into_iter().zip(kind).take(axes).map(column);
            if let Some(columns) = columns.collect::<Result<Option<Vec<_>>>>()? {
                let named = |column: usize| {
                    [LONGITUDE, LATITUDE].iter().any(|names| {
                        names.contains(&loose(&table.header[column]).as_str())
                            || qualified(table, names) == Some(column)
                    })
                };
                let own =
                    if axes == 2 && columns.iter().all(|&column| named(column)) && crs.axis_names() != ["lon", "lat"] {
                        &Crs::LonLat
                    } else {
                        crs
                    };
                return Ok(Some(Self { columns, crs: request.crs.as_ref().unwrap_or(own).clone() }));
            }
        }
        Ok(None)
    }

    pub fn absent(table: &Table, names: &[&str]) -> Diagnostic {
        let example = ["x = \"...\"", "y = \"...\""][..names.len()].join(", ");
        Diagnostic::input(format!("`{}` has no columns for the coordinates {}", table.file, quoted_list(names))).hint(
            format!(
                "its columns are {}; name the right ones with {example}",
                quoted_list(table.headings().iter().take(30))
            ),
        )
    }

    pub fn read(&self, table: &Table, rows: &[usize]) -> Result<Vec<[f64; 2]>> {
        let mut points = vec![[0.0; 2]; rows.len()];
        for (axis, &column) in self.columns.iter().enumerate() {
            let numbers = table.complete_numbers(column, rows)?;
            let factor = self.factor(&table.header[column], &numbers);
            points.iter_mut().zip(numbers).for_each(|(point, number)| point[axis] = factor * number);
        }
        Ok(points)
    }

    /// What the unit in a heading does to its numbers: `x (km)` in a projection in metres, or `Longitude (°W)`.
    fn factor(&self, heading: &str, numbers: &[f64]) -> f64 {
        let unit = loose(&unit_of(heading).unwrap_or_default());
        let metres = match unit.trim_start_matches("degrees").trim_start_matches("deg") {
            "w" | "west" | "s" | "south" if self.crs.is_lon_lat() && numbers.iter().all(|&number| number >= 0.0) => {
                return -1.0;
            }
            "m" | "metres" | "meters" => 1.0,
            "km" | "kilometres" | "kilometers" => 1000.0,
            "ft" | "feet" => 0.3048,
            _ => return 1.0,
        };
        // A projection in feet knows best which foot is meant.
        self.crs.metres().map(|own| metres / own).filter(|factor| (factor - 1.0).abs() > 1e-4).unwrap_or(1.0)
    }
}

/// The column that names a graph's nodes.
pub(super) fn id_column(table: &Table, request: &Request) -> Result<Option<usize>> {
    match &request.id {
        Some(name) => table.column(name).map(Some),
        None => usual(table, &["node", "id"], request),
    }
}

/// The column of values: the one named, or the only one of numbers that has no other job.
fn value_column(table: &Table, request: &Request, taken: &[usize]) -> Result<usize> {
    if let Some(name) = &request.value {
        return table.column(name);
    }
    let mut free: Vec<_> = (0..table.header.len()).filter(|column| !taken.contains(column)).collect();
    let lesser: [&dyn Fn(usize) -> bool; 4] = [
        &|column| table.header[column].is_empty(),
        &|column| !table.is_numeric(column),
        &|column| table.is_row_counter(column) || is_key_name(&loose(&table.header[column])),
        &|column| loose(&table.header[column]) != "value",
    ];
    for is_lesser in lesser {
        if free.iter().any(|&column| !is_lesser(column)) {
            free.retain(|&column| !is_lesser(column));
        }
    }
    let file = &table.file;
    match free[..] {
        [column] if !table.header[column].is_empty() && loose(&table.header[column]) != "id" => Ok(column),
        [] | [_] => Err(Diagnostic::input(format!("`{file}` has no column of values"))
            .hint(format!("its columns are {}", quoted_list(table.headings().iter().take(30))))),
        [first, ..] => {
            let names = quoted_list(free.iter().take(30).map(|&column| excerpt(&table.header[column])));
            Err(Diagnostic::input(format!("`{file}` has several columns that could be the values: {names}"))
                .hint(format!("choose one, as in value = \"{}\"", excerpt(&table.header[first]))))
        }
    }
}

/// Whether some column without another job could hold the values. One whose cells mostly start as numbers do counts,
/// so that a column of `12 t` is refused and not passed over.
fn has_values(table: &Table, taken: &[usize]) -> bool {
    let could = |&column: &usize| {
        let heading = loose(&table.header[column]);
        let starts_so = |row: &usize| {
            table.cell(*row, column).trim_start_matches(['<', '>', '~', '-', ' ']).starts_with(char::is_numeric)
        };
        let is_like_numbers =
            table.is_numeric(column) || 2 * (0..table.row_count()).filter(starts_so).count() > table.row_count();
        heading == "value"
            || (!heading.is_empty()
                && heading != "id"
                && is_like_numbers
                && !table.holds_dates(column, &Vec::from_iter(0..table.row_count()), false))
    };
    (0..table.header.len()).filter(|column| !taken.contains(column)).any(|column| could(&column))
}

/// A note if the column that answered to `name` says more after its unit, as `SO2 (tons) error` does.
fn stand_in(table: &Table, column: usize, name: &str) -> Option<Diagnostic> {
    let heading = &table.header[column];
    let (_, rest) = heading.rsplit_once([')', ']'])?;
    (!name.contains(['(', '[']) && rest.contains(char::is_alphanumeric)).then(|| {
        Diagnostic::note(format!("`{}` has no column `{name}`, so `{}` is read", table.file, excerpt(heading)))
            .hint("if that is right, give its whole heading")
    })
}

/// A warning if a column gives the rows different units of measure. The `Unit` of a power plant is none.
fn mixed_units(table: &Table, rows: &[usize]) -> Option<Diagnostic> {
    const HEADINGS: [&str; 5] = ["unit", "units", "unitofmeasure", "unitsofmeasure", "uom"];
    const PLAIN: [&str; 12] = ["ppm", "ppb", "ppt", "%", "kg", "t", "kt", "ton", "tons", "tonnes", "lb", "lbs"];
    let column = table.header.iter().position(|heading| HEADINGS.contains(&loose(heading).as_str()))?;
    let is_measure = |unit: &String| {
        let is_ratio = (unit.contains('/') || unit.contains(" per ")) && unit.starts_with(char::is_alphabetic);
        !is_missing(unit) && (is_ratio || PLAIN.contains(&unit.to_lowercase().as_str()))
    };
    let mut units = table.distinct(column, rows);
    units.retain(is_measure);
    units.iter().any(|unit| unit.to_lowercase() != units[0].to_lowercase()).then(|| {
        let (file, heading) = (&table.file, &table.header[column]);
        Diagnostic::warning(format!("the rows of `{file}` differ in `{heading}`: {}", abridged(&units)))
            .hint("no unit is converted; choose one with `where`, or convert the values")
    })
}

/// The values of the selected rows as the file has them, and the start of their summary.
pub(super) struct Values {
    pub column: usize,
    pub raw: Vec<f64>,
    pub summary: DataSummary,
}

impl Values {
    pub fn read(selected: &Selected, request: &Request, taken: &[usize]) -> Result<Self> {
        let Selected { table, rows, columns } = selected;
        let column = value_column(table, request, &[taken, columns].concat());
        if request.places_only {
            let mut summary = DataSummary::default();
            let named = column.ok().map(|column| table.header[column].clone()).or_else(|| request.value.clone());
            summary.value_name = named.unwrap_or_else(|| "value".into());
            return Ok(Self { column: 0, raw: vec![f64::NAN; rows.len()], summary });
        }
        if request.may_count && request.value.is_none() && !has_values(table, &[taken, columns].concat()) {
            let mut summary = DataSummary::default();
            (summary.value_name, summary.notes) = ("count".into(), table.notes.clone());
            summary.say(format!("{} has no column of values, so each row counts 1", table.file));
            return Ok(Self { column: 0, raw: vec![1.0; rows.len()], summary });
        }
        let column = column?;
        let heading = &table.header[column];
        let mut summary = DataSummary::default();
        (summary.value_name, summary.units, summary.notes) = (heading.clone(), unit_of(heading), table.notes.clone());
        let share = if rows.len() < table.row_count() { format!("{} of ", rows.len()) } else { String::new() };
        summary.say(format!(
            "column `{heading}` of {}, {share}{}",
            table.file,
            super::wording::counted(table.row_count(), "row")
        ));
        table.check_cells(column, rows, true)?;
        let (raw, doubt) = table.noted_numbers(column, rows)?;
        summary
            .notes
            .extend(doubt.into_iter().chain(request.value.as_ref().and_then(|name| stand_in(table, column, name))));
        summary.notes.extend(mixed_units(table, rows));
        Ok(Self { column, raw, summary })
    }

    /// The values at some positions among the selected rows, after `missing` and `transform`.
    pub fn prepared(
        &mut self,
        selected: &Selected,
        request: &Request,
        used: impl Iterator<Item = usize>,
    ) -> Result<Vec<f64>> {
        let mut extremes = Extremes::new();
        let prepare = |index: usize| {
            let raw = self.raw[index];
            let place = || selected.table.cell_place(selected.rows[index], self.column);
            let value = request.prepare(raw).ok_or_else(|| Request::no_logarithm(raw, &place()))?;
            extremes.see(if value.is_nan() { value } else { raw });
            Ok(value)
        };
        let values = used.map(prepare).collect();
        self.summary.notes.extend(extremes.warning(&selected.table.file));
        values
    }
}
