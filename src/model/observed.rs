//! Lines up the observed values with their cells, offsets and measurement errors.

use std::collections::HashMap;
use std::sync::Arc;

use super::binder::{Binder, FILL_HINT, substitute};
use super::datasets::{Contents, DataKind};
use super::groups::Place;
use super::laws::Observe;
use super::ranges::{self, LARGEST, LEAST_CODE, Places, Role};
use super::scope::field_names;
use super::{Expression, Field, Inputs, Observation, Weights};
use crate::data::Points;
use crate::diagnostic::{Diagnostic, Result};

/// An observed value from this size up is refused if it dwarfs the others: the likelihood would lose all their digits.
const LEAST_OUTSIZE: f64 = 1e15;

/// What a model is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Fit,
    /// The observed values are not read, and are zero. A field is then observed at every cell that has
    /// an offset, and points at every row.
    Simulate,
}

/// The places at which one data set is observed.
struct ObservedValues<'a> {
    cells: Vec<u32>,
    values: Vec<f64>,
    /// For points: all of them, and the index of each observed one.
    points: Option<(&'a Points, Vec<usize>)>,
}

impl ObservedValues<'_> {
    fn places<'s>(&'s self, inputs: &'s Inputs) -> Places<'s> {
        match &self.points {
            Some((points, indices)) => Places::Rows(inputs, points, indices),
            None => Places::Observed(inputs, &self.cells),
        }
    }

    /// Data from `floor` up are refused if they dwarf the others.
    fn bind(&self, expression: &Expression, role: Role, floor: f64, binder: &mut Binder) -> Result<Expression> {
        let (places, groups, mut bound) = (self.places(binder.inputs), binder.groups, expression.clone());
        if !groups.within(expression).is_empty() {
            let row = |index: usize| self.points.as_ref().map(|(points, indices)| points.points[indices[index]].row);
            let place =
                |(index, &cell): (usize, &u32)| Place { index, cell: cell as usize, row: row(index), weight: 1.0 };
            let sites = Vec::from_iter(self.cells.iter().enumerate().map(place));
            bound = groups.at_sites(expression, &sites, &mut |name| binder.on_cells(name))?;
        }
        let bound = substitute(&bound, |name| gather(name, self, places, binder))?;
        ranges::check(&bound, role, places, binder.trials, floor).map(|()| bound)
    }
}

/// An expression with a number for each value of an `observe`.
pub(super) fn at_observed(
    expression: &Expression,
    role: Role,
    observe: &Observe,
    binder: &mut Binder,
    purpose: Purpose,
) -> Result<Expression> {
    let bound = sites(observe, binder, purpose).and_then(|sites| sites.bind(expression, role, LEAST_CODE, binder));
    bound.map_err(|error| error.at(&observe.span))
}

pub(super) fn observation(observe: &Observe, binder: &mut Binder, purpose: Purpose) -> Result<Observation> {
    bind(observe, binder, purpose).map_err(|error| error.at(&observe.span))
}

fn bind(observe: &Observe, binder: &mut Binder, purpose: Purpose) -> Result<Observation> {
    let inputs = binder.inputs;
    let sites = sites(observe, binder, purpose)?;
    if sites.cells.is_empty() {
        return Err(Diagnostic::input(format!("`{}` has no value within the domain", observe.data))
            .hint(format!("`oumodel data MODEL {}` shows what is read", observe.data)));
    }
    sites.places(inputs).check_sizes(&observe.data, &sites.values, LEAST_OUTSIZE, |_| true)?;
    let mut at_sites = |expression: &Expression, role, floor| sites.bind(expression, role, floor, binder);
    let offset = at_sites(&observe.offset, Role::Any("the offset"), LEAST_CODE)?;
    // A huge error is a fair way to give a row no weight.
    let error_sd =
        observe.error_sd.as_ref().map(|sd| at_sites(sd, Role::NotNegative("`error_sd`"), LARGEST)).transpose()?;
    let is_points = |name: &String| inputs.set(name).is_ok_and(|set| set.kind == DataKind::Points);
    // A group has no value in the cells if it has one for each row, or if some cell has no class.
    let groups = binder.groups;
    let on_cells = (!field_names(&observe.offset).iter().any(is_points))
        .then(|| groups.on_cells(&observe.offset, inputs, &mut |name| binder.on_cells(name)).ok())
        .flatten();
    Ok(Observation {
        data: observe.data.clone(),
        species: observe.species,
        offset,
        offset_on_cells: on_cells.map(|offset| substitute(&offset, |name| binder.on_cells(name))).transpose()?,
        error_sd,
        weights: Weights::picking(inputs.domain.cell_count(), sites.cells),
        values: sites.values,
        span: observe.span.clone(),
    })
}

fn sites<'a>(observe: &Observe, binder: &mut Binder<'a>, purpose: Purpose) -> Result<ObservedValues<'a>> {
    let inputs = binder.inputs;
    let cell_count = inputs.domain.cell_count() as u32;
    if purpose == Purpose::Simulate && inputs.set(&observe.data)?.kind == DataKind::Field {
        let names = observe.error_sd.iter().chain([&observe.offset]).flat_map(field_names);
        let groups = binder.groups;
        let names = names.map(|name| groups.named(&name).map_or(name, |group| group.data.clone()));
        let has_values = |name: &String| !inputs.set(name).is_ok_and(|set| set.kind == DataKind::Shapes);
        let needed = names.filter(has_values).map(|name| binder.on_cells(&name)).collect::<Result<Vec<_>>>()?;
        let is_complete = |cell: &u32| needed.iter().all(|field| !field.values[*cell as usize].is_nan());
        let cells: Vec<_> = (0..cell_count).filter(is_complete).collect();
        return Ok(ObservedValues { values: vec![0.0; cells.len()], cells, points: None });
    }
    if let Contents::Points(points) = inputs.contents(&observe.data)? {
        let value = |index: usize| if purpose == Purpose::Fit { points.points[index].value } else { 0.0 };
        let indices: Vec<_> = (0..points.points.len()).filter(|&index| !value(index).is_nan()).collect();
        return Ok(ObservedValues {
            cells: indices.iter().map(|&index| points.points[index].cell as u32).collect(),
            values: indices.iter().map(|&index| value(index)).collect(),
            points: Some((points, indices)),
        });
    }
    if matches!(inputs.contents(&observe.data)?, Contents::Field(field) if field.coarser) {
        return Err(Diagnostic::input(format!(
            "`{}` is coarser than the domain, and interpolating it would invent observations",
            observe.data
        ))
        .hint("make the domain's cells as large as the data's, or read the values as `points`"));
    }
    let field = inputs.on_cells(&observe.data)?;
    let (cells, values) =
        (0..cell_count).zip(field.values.iter().copied()).filter(|(_, value)| !value.is_nan()).unzip();
    Ok(ObservedValues { cells, values, points: None })
}

/// A data set or a coordinate, with one value for each of the sites.
fn gather(name: &str, sites: &ObservedValues, places: Places, binder: &mut Binder) -> Result<Arc<Field>> {
    let set = binder.inputs.set(name).ok();
    let values: Vec<_> = match (&sites.points, set.map(|_| binder.inputs.contents(name)).transpose()?) {
        (Some((observed, indices)), Some(Contents::Points(column))) => {
            let by_row: HashMap<_, _> = column.points.iter().map(|point| (point.row, point.value)).collect();
            indices.iter().map(|&index| by_row.get(&observed.points[index].row).copied().unwrap_or(f64::NAN)).collect()
        }
        _ => {
            let field = binder.on_cells(name)?;
            sites.cells.iter().map(|&cell| field.values[cell as usize]).collect()
        }
    };
    if let Some((_, place)) = places.find(&[name], |index| values[index].is_nan()) {
        let error = Diagnostic::input(format!("`{name}` has no value for the observation{place}")).hint(FILL_HINT);
        return Err(set.into_iter().fold(error, |error, set| error.related(&set.span, "read here")));
    }
    Ok(Arc::new(Field { name: name.to_owned(), values }))
}
