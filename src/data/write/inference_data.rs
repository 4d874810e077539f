//! Draws as NetCDF-4 with the groups that ArviZ expects.

use netcdf_writer::{NcFileBuilder, NcWriteFormat, NcWriteOptions};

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
        for (name, values) in *variables {
            let suffix = if ["chain", "draw"].contains(name) { "_" } else { "" };
            let variable = file.add_variable_path::<f64>(format!("{group}/{name}{suffix}"), &dimensions)?;
            file.write_variable(variable, values)?;
        }
    }
    for (name, values) in observed {
        let dimension = axis(&mut file, format!("observed_data/{name}_index"), values.len())?;
        let variable = file.add_variable_path::<f64>(format!("observed_data/{name}"), &[dimension])?;
        file.write_variable(variable, values)?;
    }
    Ok(file.to_vec(NcWriteOptions { format: NcWriteFormat::Nc4 })?.1)
}
