//! Layers on a grid as CF NetCDF.

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcWriteOptions, VariableId};

use super::{Layer, grid_of, rectangle};
use crate::data::projection::{cf, wkt};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Crs, Domain, Grid};

type Written<T> = std::result::Result<T, netcdf_writer::Error>;

/// One variable a layer, in the classic format that every reader opens. Masked cells are missing.
pub(crate) fn netcdf_bytes(domain: &Domain, layers: &[Layer]) -> Result<Vec<u8>> {
    let grid = grid_of(domain, "NetCDF")?;
    build(domain, grid, layers).map_err(|error| Diagnostic::failure(format!("cannot make the NetCDF file: {error}")))
}

fn build(domain: &Domain, grid: &Grid, layers: &[Layer]) -> Written<Vec<u8>> {
    let mut file = NcFileBuilder::new();
    file.add_attribute("Conventions", NcAttrValue::Chars("CF-1.8".into()))?;
    file.add_attribute("source", NcAttrValue::Chars(concat!("oumodel ", env!("CARGO_PKG_VERSION")).into()))?;
    let names = domain.coordinate_names();
    let axes = (0..names.len()).rev().map(|axis| add_axis(&mut file, grid, &domain.crs, names[axis], axis));
    let dimensions = axes.collect::<Written<Vec<_>>>()?;
    let mapping = add_mapping(&mut file, &domain.crs, grid.bounds.middle())?;
    let mut taken: Vec<String> = names.iter().chain(&["crs"]).map(|&name| name.into()).collect();
    for layer in layers {
        let mut name = layer.name.replace(|letter: char| !letter.is_alphanumeric(), "_");
        while taken.contains(&name) {
            name.push('_');
        }
        let variable = file.add_variable::<f64>(&name, &dimensions)?;
        taken.push(name);
        describe(
            &mut file,
            variable,
            &[("long_name", Some(layer.name)), ("units", layer.units), ("grid_mapping", mapping)],
        )?;
        file.set_variable_fill_value(variable, f64::NAN)?;
        file.write_variable(variable, &rectangle(grid, layer.values, 0..grid.ny))?;
    }
    Ok(file.to_vec(NcWriteOptions::offset64())?.1)
}

fn describe(file: &mut NcFileBuilder, variable: VariableId, texts: &[(&str, Option<&str>)]) -> Written<()> {
    let mut present = texts.iter().filter_map(|&(name, text)| Some((name, NcAttrValue::Chars(text?.into()))));
    present.try_for_each(|(name, text)| file.add_variable_attribute(variable, name, text))
}

fn add_axis(file: &mut NcFileBuilder, grid: &Grid, crs: &Crs, name: &str, axis: usize) -> Written<DimensionId> {
    let count = [grid.nx, grid.ny][axis];
    let dimension = file.add_dimension(name, count as u64)?;
    let variable = file.add_variable::<f64>(name, &[dimension])?;
    let (standard_name, units) = match crs {
        Crs::Geographic(_) if crs.is_turned() => (["grid_longitude", "grid_latitude"][axis], Some("degrees".into())),
        Crs::LonLat | Crs::Geographic(_) => {
            (["longitude", "latitude"][axis], Some(["degrees_east", "degrees_north"][axis].into()))
        }
        _ => {
            let units = crs.metres().map(|metres| match metres {
                1.0 => "m".into(),
                1000.0 => "km".into(),
                _ => format!("{metres} m"),
            });
            (["projection_x_coordinate", "projection_y_coordinate"][axis], units)
        }
    };
    describe(
        file,
        variable,
        &[("standard_name", Some(standard_name)), ("units", units.as_deref()), ("axis", Some(["X", "Y"][axis]))],
    )?;
    let centres: Vec<_> = (0..count).map(|index| grid.point(index as f64 + 0.5, index as f64 + 0.5)[axis]).collect();
    file.write_variable(variable, &centres)?;
    Ok(dimension)
}

/// Gives the name of the variable that holds the projection, if there is one.
fn add_mapping(file: &mut NcFileBuilder, crs: &Crs, middle: [f64; 2]) -> Written<Option<&'static str>> {
    let Some(text) = wkt::text(crs, middle) else { return Ok(None) };
    let variable = file.add_variable::<i32>("crs", &[])?;
    let (name, numbers) = cf::describe(crs).unzip();
    describe(file, variable, &[("grid_mapping_name", name), ("crs_wkt", Some(&text)), ("spatial_ref", Some(&text))])?;
    for (name, values) in numbers.unwrap_or_default().into_iter().chain(cf::describe_earth(crs, middle)) {
        file.add_variable_attribute(variable, name, NcAttrValue::Doubles(values))?;
    }
    file.write_variable(variable, &[0])?;
    Ok(Some("crs"))
}
