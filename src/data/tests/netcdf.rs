use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteOptions, NcWriteType};

use super::*;

struct Builder {
    file: NcFileBuilder,
    dimensions: Vec<netcdf_writer::DimensionId>,
}

fn chars(text: &str) -> NcAttrValue {
    NcAttrValue::Chars(text.into())
}

impl Builder {
    /// From each dimension's name, units and coordinates.
    fn new(axes: &[(&str, &str, &[f64])]) -> Self {
        let mut builder = Self { file: NcFileBuilder::new(), dimensions: Vec::new() };
        for (position, &(name, units, values)) in axes.iter().enumerate() {
            builder.dimensions.push(builder.file.add_dimension(name, values.len() as u64).unwrap());
            builder = builder.with(name, position..position + 1, values, &[("units", chars(units))]);
        }
        builder
    }

    fn with<T: NcWriteType>(
        mut self,
        name: &str,
        on: std::ops::Range<usize>,
        values: &[T],
        attributes: &[(&str, NcAttrValue)],
    ) -> Self {
        let variable = self.file.add_variable::<T>(name, &self.dimensions[on]).unwrap();
        attributes
            .iter()
            .for_each(|(name, value)| self.file.add_variable_attribute(variable, *name, value.clone()).unwrap());
        self.file.write_variable(variable, values).unwrap();
        self
    }

    fn bytes(&self) -> Vec<u8> {
        self.file.to_vec(NcWriteOptions::classic()).unwrap().1
    }
}

fn corner() -> Domain {
    grid(Crs::LonLat, [-2.0, 0.0], [0.0, 2.0], [2, 2])
}

/// Three months on two levels, stored by longitude and then by descending latitude.
pub(super) fn monthly() -> Vec<u8> {
    let axes = [
        ("valid_time", "days since 2010-12-01", &[0.0, 31.0, 62.0][..]),
        ("level", "hPa", &[500.0, 850.0]),
        ("a", "degrees_east", &[358.5, 359.5]),
        ("b", "degrees_north", &[1.5, 0.5]),
    ];
    let packing = [("scale_factor", NcAttrValue::Floats(vec![0.1])), ("add_offset", NcAttrValue::Doubles(vec![100.0]))];
    Builder::new(&axes).with("u", 0..4, &(0..24).collect::<Vec<i16>>(), &packing).bytes()
}

#[test]
fn slices_are_selected_unpacked_and_averaged() {
    let folder = Folder::new();
    let request = folder.save("u.nc", monthly());
    let level = request.clone().choosing("level", Choice::Number(850.0));
    let read = |choice| read_field(&level.clone().choosing("time", choice), &corner());
    assert_close(&read(text("2010-12")).unwrap().values, &[100.5, 100.7, 100.4, 100.6], 1e-12);
    assert_close(&read(text("2011")).unwrap().values, &[101.7, 101.9, 101.6, 101.8], 1e-12);
    assert_close(&read(text("all")).unwrap().values, &[101.3, 101.5, 101.2, 101.4], 1e-12);
    assert_refused(read(text("2012")), "\"2010-12-01\", \"2011-01-01\", \"2011-02-01\"");
    assert_refused(read_field(&request.clone().choosing("time", text("all")), &corner()), "its values are 500, 850");
    assert_refused(read_field(&request.of("v"), &corner()), "the variables are `u`");
}

#[test]
fn every_kind_of_fill_value_is_missing() {
    let folder = Folder::new();
    let square = || Builder::new(&[("lat", "", &[0.5, 1.5]), ("lon", "", &[-1.5, -0.5])]);
    let read = |file: Builder| read_field(&folder.save("v.nc.gz", gzip(&file.bytes())), &corner()).unwrap().values;
    let several = [("missing_value", NcAttrValue::Doubles(vec![-1.1, -2.2]))];
    assert_close(
        &read(square().with("v", 0..2, &[9.969_21e36_f32, -1.1, -2.2, 4.0], &several)),
        &[NA, NA, NA, 4.0],
        0.0,
    );
    let ranged = [("valid_range", NcAttrValue::Shorts(vec![0, 10])), ("_FillValue", NcAttrValue::Shorts(vec![5]))];
    assert_close(&read(square().with("v", 0..2, &[-1i16, 5, 10, 11], &ranged)), &[NA, NA, 10.0, NA], 0.0);
    let unsigned = [("_Unsigned", chars("true")), ("_FillValue", NcAttrValue::Bytes(vec![-1]))];
    assert_close(&read(square().with("v", 0..2, &[-1i8, -2, 0, 1], &unsigned)), &[NA, 254.0, 0.0, 1.0], 0.0);
}

/// A wind along the x axis of a grid turned 30 degrees from east, with a longitude and latitude for each pixel.
pub(super) fn turned() -> Vec<u8> {
    let (steps, (sin, cos)) = ([-3.0, -1.0, 1.0, 3.0], 30f64.to_radians().sin_cos());
    let pixels = || steps.into_iter().flat_map(|y| steps.map(|x| (x * cos - y * sin, x * sin + y * cos)));
    let (lon, lat): (Vec<_>, Vec<_>) = pixels().unzip();
    let wind: Vec<_> = pixels().map(|(lon, lat)| lon + 2.0 * lat).collect();
    let file = Builder::new(&[("y", "1", &steps), ("x", "1", &steps)]).with("lon", 0..2, &lon, &[]).with(
        "lat",
        0..2,
        &lat,
        &[],
    );
    file.with("u", 0..2, &wind, &[("standard_name", chars("x_wind"))]).bytes()
}

#[test]
fn a_curved_grid_is_interpolated_and_its_wind_can_be_turned() {
    let field = read_field(&Folder::new().save("u.nc", turned()), &corner()).unwrap();
    assert_close(&field.values, &[-0.5, 0.5, 1.5, 2.5], 1e-9);
    assert_close(&field.turn.unwrap(), &[30f64.to_radians(); 4], 1e-3);
}

#[test]
fn a_file_cut_short_is_refused() {
    let (folder, bytes) = (Folder::new(), turned());
    for length in [10, 100, bytes.len() - 60] {
        assert_refused(read_field(&folder.save("u.nc", &bytes[..length]), &corner()), "cannot read the NetCDF file");
    }
}
