//! Draws as NetCDF-4 with the groups that ArviZ expects.

use netcdf_writer::{NcFileBuilder, NcWriteFormat, NcWriteOptions};

use super::unique_names;
use crate::diagnostic::{Diagnostic, Result};

/// Named values. In a group of draws, the chains lie end to end.
pub(crate) type Variables<'a> = &'a [(&'a str, &'a [f64])];

pub(crate) fn inference_data_bytes(chains: usize, drawn: &[(&str, Variables)], observed: Variables) -> Result<Vec<u8>> {
    build(chains, drawn, observed).map_err(|error| Diagnostic::failure(format!("cannot make the NetCDF file: {error}")))
}

fn build(
    chains: usize,
    drawn: &[(&str, Variables)],
    observed: Variables,
) -> std::result::Result<Vec<u8>, netcdf_writer::Error> {
    let mut file = NcFileBuilder::new();
    let axis = |file: &mut NcFileBuilder, path: String, length: usize| {
        let dimension = file.add_dimension_path(&path, length as u64)?;
        let variable = file.add_variable_path::<i64>(path, &[dimension])?;
        file.write_variable(variable, &(0..length as i64).collect::<Vec<_>>()).map(|()| dimension)
    };
    for (group, variables) in drawn {
        let length = variables.first().map_or(0, |(_, values)| values.len() / chains);
        let dimensions =
            [axis(&mut file, format!("{group}/chain"), chains)?, axis(&mut file, format!("{group}/draw"), length)?];
        let names = unique_names(["chain", "draw"].into_iter().chain(variables.iter().map(|&(name, _)| name)));
        for (name, (_, values)) in names[2..].iter().zip(*variables) {
            let variable = file.add_variable_path::<f64>(format!("{group}/{name}"), &dimensions)?;
            file.write_variable(variable, values)?;
        }
    }
    let indices: Vec<_> = observed.iter().map(|(name, _)| format!("{name}_index")).collect();
    let names = unique_names(observed.iter().map(|&(name, _)| name).chain(indices.iter().map(String::as_str)));
    for ((name, values), index) in observed.iter().zip(&names[observed.len()..]) {
        let dimension = axis(&mut file, format!("observed_data/{index}"), values.len())?;
        let variable = file.add_variable_path::<f64>(format!("observed_data/{name}"), &[dimension])?;
        file.write_variable(variable, values)?;
    }
    Ok(file.to_vec(NcWriteOptions { format: NcWriteFormat::Nc4 })?.1)
}
