//! Draws as NetCDF-4 with the groups that ArviZ expects.

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcWriteFormat, NcWriteOptions};

use super::unique_names;
use crate::diagnostic::{Diagnostic, Result};

type Written<T> = std::result::Result<T, netcdf_writer::Error>;

/// One or more named columns of values. In a group of draws, the chains lie end to end in each.
pub(crate) struct Variable<'a> {
    pub name: &'a str,
    pub columns: Vec<&'a [f64]>,
    /// What tells its columns apart, and the label of each.
    pub labels: Option<(&'a str, Vec<&'a str>)>,
}

impl<'a> Variable<'a> {
    pub fn single(name: &'a str, values: &'a [f64]) -> Self {
        Self { name, columns: vec![values], labels: None }
    }
}

pub(crate) fn inference_data_bytes(
    chains: usize,
    drawn: &[(&str, &[Variable])],
    observed: &[Variable],
) -> Result<Vec<u8>> {
    let build = || {
        let mut file = NcFileBuilder::new();
        drawn.iter().try_for_each(|(group, variables)| add_draws(&mut file, group, chains, variables))?;
        add_observed(&mut file, observed)?;
        file.to_vec(NcWriteOptions { format: NcWriteFormat::Nc4 }).map(|(_, bytes)| bytes)
    };
    build().map_err(|error| Diagnostic::failure(format!("cannot make the NetCDF file: {error}")))
}

fn add_axis(file: &mut NcFileBuilder, path: String, length: usize) -> Written<DimensionId> {
    let dimension = file.add_dimension_path(&path, length as u64)?;
    let variable = file.add_variable_path::<i64>(path, &[dimension])?;
    file.write_variable(variable, &(0..length as i64).collect::<Vec<_>>()).map(|()| dimension)
}

fn add_labels(file: &mut NcFileBuilder, path: String, dimension: DimensionId, labels: &[&str]) -> Written<()> {
    let variable = file.add_string_variable_path(path, &[dimension])?;
    file.write_string_variable(variable, &Vec::from_iter(labels.iter().map(|label| label.replace('\0', " "))))
}

/// A column's heading may hold anything, but a `/` would start a group.
fn plain(name: &str) -> String {
    name.replace(|letter: char| !letter.is_alphanumeric(), "_")
}

/// Variables with the same labels share a dimension.
fn add_draws(file: &mut NcFileBuilder, group: &str, chains: usize, variables: &[Variable]) -> Written<()> {
    let count = variables.first().map_or(0, |variable| variable.columns[0].len());
    let draws =
        [add_axis(file, format!("{group}/chain"), chains)?, add_axis(file, format!("{group}/draw"), count / chains)?];
    let mut distinct = Vec::new();
    for labels in variables.iter().filter_map(|variable| variable.labels.as_ref()) {
        distinct.extend((!distinct.contains(&labels)).then_some(labels));
    }
    let axes = Vec::from_iter(distinct.iter().map(|(name, _)| plain(name)));
    let names = variables.iter().map(|variable| variable.name).chain(axes.iter().map(String::as_str));
    let names = unique_names(["chain", "draw"].into_iter().chain(names));
    let mut dimensions = Vec::new();
    for (name, (_, labels)) in names[2 + variables.len()..].iter().zip(&distinct) {
        let dimension = file.add_dimension_path(format!("{group}/{name}"), labels.len() as u64)?;
        add_labels(file, format!("{group}/{name}"), dimension, labels)?;
        dimensions.push(dimension);
    }
    for (name, Variable { columns, labels, .. }) in names[2..].iter().zip(variables) {
        let own = distinct.iter().position(|known| Some(*known) == labels.as_ref()).map(|place| dimensions[place]);
        let variable =
            file.add_variable_path::<f64>(format!("{group}/{name}"), &Vec::from_iter(draws.into_iter().chain(own)))?;
        let values = (0..count).flat_map(|draw| columns.iter().map(move |column| column[draw]));
        file.write_variable(variable, &Vec::from_iter(values))?;
    }
    Ok(())
}

/// The columns may differ in length, so they lie end to end, and a coordinate gives each value its label.
fn add_observed(file: &mut NcFileBuilder, variables: &[Variable]) -> Written<()> {
    let wanted = variables.iter().flat_map(|Variable { name, labels, .. }| {
        [format!("{name}_index"), format!("{name}_{}", labels.as_ref().map_or("", |(axis, _)| axis))]
    });
    let wanted = Vec::from_iter(wanted);
    let names = unique_names(variables.iter().map(|variable| variable.name).chain(wanted.iter().map(String::as_str)));
    for (Variable { name, columns, labels }, own) in variables.iter().zip(names[variables.len()..].chunks(2)) {
        let values = columns.concat();
        let dimension = add_axis(file, format!("observed_data/{}", own[0]), values.len())?;
        let variable = file.add_variable_path::<f64>(format!("observed_data/{name}"), &[dimension])?;
        file.write_variable(variable, &values)?;
        if let Some((_, labels)) = labels {
            let each = labels.iter().zip(columns).flat_map(|(&label, column)| std::iter::repeat_n(label, column.len()));
            add_labels(file, format!("observed_data/{}", own[1]), dimension, &Vec::from_iter(each))?;
            file.add_variable_attribute(variable, "coordinates", NcAttrValue::Chars(own[1].clone()))?;
        }
    }
    Ok(())
}
