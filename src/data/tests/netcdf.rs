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

impl Builder {
    /// Adds a dimension without coordinates.
    fn and(mut self, name: &str, length: u64) -> Self {
        self.dimensions.push(self.file.add_dimension(name, length).unwrap());
        self
    }

    /// Adds the bounds of the dimension at a position, as `NAME_bnds`.
    fn bounded(mut self, name: &str, position: usize, bounds: &[f64]) -> Self {
        let ends = self.file.add_dimension(format!("{name}_ends"), 2).unwrap();
        let variable =
            self.file.add_variable::<f64>(format!("{name}_bnds"), &[self.dimensions[position], ends]).unwrap();
        self.file.write_variable(variable, bounds).unwrap();
        self
    }

    fn stating(mut self, attributes: &[(&str, f64)]) -> Self {
        attributes.iter().for_each(|&(name, value)| self.file.add_attribute(name, number(value)).unwrap());
        self
    }

    fn request(&self, folder: &Folder) -> Request {
        folder.save("v.nc", self.bytes()).of("v")
    }

    fn read(&self, domain: &Domain) -> Result<FieldData> {
        read_field(&self.request(&Folder::new()), domain)
    }
}

fn number(value: f64) -> NcAttrValue {
    NcAttrValue::Doubles(vec![value])
}

#[test]
fn cells_end_at_their_bounds_and_a_gap_between_them_is_missing() {
    let file = |bounds: &[f64]| {
        Builder::new(&[("y", "", &[0.5]), ("x", "", &[0.5, 3.0, 6.5])])
            .with("v", 0..2, &[0.0, 8.0, 16.0], &[])
            .bounded("x", 1, bounds)
    };
    let wide = grid(Crs::Plane, [0.0, 8.0], [0.0, 1.0], [1, 1]);
    assert_close(&file(&[0.0, 1.0, 1.0, 5.0, 5.0, 8.0]).read(&wide).unwrap().values, &[10.0], 1e-12);
    let gapped = file(&[0.0, 1.0, 1.0, 4.0, 6.0, 7.0]).read(&plane(8, 1)).unwrap().values;
    assert_close(&gapped, &[0.0, 3.2, 6.4, 8.0, NA, NA, 16.0, NA], 1e-12);
    assert_noted(&file(&[0.0, 2.0, 1.0, 5.0, 4.0, 8.0]).read(&wide).unwrap().summary, "`x_bnds`");
}

#[test]
fn bounds_alone_or_longitudes_beside_counts_place_a_grid() {
    let values = [1.0, 2.0, 3.0, 4.0];
    let bare = Builder::new(&[]).and("latitude", 2).and("longitude", 2).with("v", 0..2, &values, &[]);
    let bounded =
        bare.bounded("latitude", 0, &[0.0, 1.0, 1.0, 2.0]).bounded("longitude", 1, &[358.0, 359.0, 359.0, 0.0]);
    assert_eq!(bounded.read(&corner()).unwrap().values, values);
    let counted = Builder::new(&[("y", "", &[0.0, 1.0]), ("x", "", &[0.0, 1.0])]).with("v", 0..2, &values, &[]);
    let beside = counted.with("lat", 0..1, &[0.5, 1.5], &[]).with("lon", 1..2, &[-1.5, -0.5], &[]);
    assert_eq!(beside.read(&corner()).unwrap().values, values);
}

#[test]
fn a_region_across_the_files_seam_is_joined_and_its_gap_stays_empty() {
    let read = |longitudes: &[f64], west: f64| {
        let file = Builder::new(&[("lat", "", &[0.5]), ("lon", "", longitudes)]).with("v", 0..2, &[1, 2, 3, 4], &[]);
        file.read(&grid(Crs::LonLat, [west, west + 4.0], [0.0, 1.0], [4, 1])).unwrap().values
    };
    assert_eq!(read(&[0.5, 1.5, 358.5, 359.5], -2.0), [3.0, 4.0, 1.0, 2.0]);
    assert_eq!(read(&[179.5, 178.5, -178.5, -179.5], 178.0), [2.0, 1.0, 4.0, 3.0]);
    assert_close(&read(&[0.5, 1.5, 20.5, 21.5], 0.0), &[1.0, 2.0, NA, NA], 0.0);
}

#[test]
fn a_mean_stamped_at_its_end_belongs_to_its_own_month() {
    let folder = Folder::new();
    let file = |calendar: &str, methods: &str| {
        let clock = [("units", chars("days since 2011-06-01")), ("calendar", chars(calendar))];
        let file = Builder::new(&[("y", "", &[0.5]), ("x", "", &[0.5])]).and("time", 2).with(
            "time",
            2..3,
            &[30.0, 60.0],
            &clock,
        );
        file.with("v", 0..3, &[6, 7], &[("cell_methods", chars(methods))]).bounded("time", 2, &[0.0, 30.0, 30.0, 60.0])
    };
    let read =
        |file: Builder, time: &str| read_field(&file.request(&folder).choosing("time", text(time)), &plane(1, 1));
    let means = || file("THIRTY_DAY_MONTHS", "time: mean");
    assert_eq!(read(means(), "2011-07").unwrap().values, [7.0]);
    assert_eq!(read(means(), "2011-07-01 00:00").unwrap().values, [6.0]);
    assert_refused(read(means(), "2011-08"), "no step");
    assert_eq!(read(file("360_day", "time: point"), "2011-07").unwrap().values, [6.0]);
    assert_refused(read(file("martian", ""), "2011-07"), "its calendar, `martian`");
}

#[test]
fn a_valid_range_in_another_type_is_read_in_the_unit_that_fits_the_numbers() {
    let read = |stored: [i16; 4], scale: f64, range: [f64; 2]| {
        let attributes = [("scale_factor", number(scale)), ("valid_range", NcAttrValue::Doubles(range.into()))];
        let file = Builder::new(&[("lat", "", &[0.5, 1.5]), ("lon", "", &[-1.5, -0.5])]);
        file.with("v", 0..2, &stored, &attributes).read(&corner()).unwrap()
    };
    assert_close(&read([0, 50, 100, 251], 0.0001, [0.0, 100.0]).values, &[0.0, 0.005, 0.01, NA], 1e-12);
    assert_close(&read([-3000, 0, 9000, 11000], 0.0001, [-0.2, 1.0]).values, &[NA, 0.0, 0.9, NA], 1e-12);
    assert_close(&read([900, 2000, 3000, 4100], 0.1, [150.0, 400.0]).values, &[NA, 200.0, 300.0, NA], 1e-9);
    assert_noted(&read([0, 50, 100, 251], 0.01, [0.0, 100.0]).summary, "packed or in unpacked");
}

#[test]
fn a_mapping_gives_its_pole_its_datum_and_its_unit() {
    let file = |units: &str, centres: [&[f64]; 2], mapping: &[(&str, NcAttrValue)]| {
        let file = Builder::new(&[("y", units, centres[1]), ("x", units, centres[0])]).with("crs", 0..0, &[0], mapping);
        file.with("v", 0..2, &[0.0, 1.0, 10.0, 11.0], &[("grid_mapping", chars("crs"))])
    };
    let rotated = [
        ("grid_mapping_name", chars("rotated_latitude_longitude")),
        ("grid_north_pole_longitude", number(-162.0)),
        ("grid_north_pole_latitude", number(40.0)),
    ];
    let at_origin = grid(Crs::LonLat, [17.9, 18.1], [49.9, 50.1], [1, 1]);
    assert_close(
        &file("degrees", [&[-1.0, 3.0], &[-1.0, 1.0]], &rotated).read(&at_origin).unwrap().values,
        &[5.25],
        1e-9,
    );

    let british = [
        ("grid_mapping_name", chars("transverse_mercator")),
        ("horizontal_datum_name", chars("OSGB_1936")),
        ("latitude_of_projection_origin", number(49.0)),
        ("longitude_of_central_meridian", number(-2.0)),
        ("scale_factor_at_central_meridian", number(0.999_601_271_7)),
        ("false_easting", number(4e3)),
        ("false_northing", number(-1e3)),
    ];
    let (own, centres) =
        (grid(Crs::from_epsg(27700).unwrap(), [0.0, 200.0], [0.0, 200.0], [2, 2]), [&[0.5, 1.5][..]; 2]);
    assert_eq!(file("100 m", centres, &british).read(&own).unwrap().values, [0.0, 1.0, 10.0, 11.0]);
    assert_refused(file("furlong", centres, &british).read(&own), "`furlong`");
}

#[test]
fn the_attributes_of_cmaq_give_its_grid_and_its_hours() {
    let file = Builder::new(&[]).and("TSTEP", 2).and("ROW", 1).and("COL", 2).with(
        "v",
        0..3,
        &[1.0, 2.0, 3.0, -9.999e36f32],
        &[],
    );
    let cone = [("GDTYP", 2.0), ("P_ALP", 33.0), ("P_BET", 45.0), ("P_GAM", -97.0), ("XCENT", -97.0), ("YCENT", 40.0)];
    let cells = [("XORIG", 6e5), ("YORIG", 0.0), ("XCELL", 1e3), ("YCELL", 1e3)];
    let file =
        file.stating(&cone).stating(&cells).stating(&[("SDATE", 2_011_181.0), ("STIME", 233_000.0), ("TSTEP", 3000.0)]);
    let crs = Crs::parse("+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000 +units=km").unwrap();
    let folder = Folder::new();
    let request = file.request(&folder).choosing("time", text("2011-07"));
    assert_close(
        &read_field(&request, &grid(crs, [600.0, 602.0], [0.0, 1.0], [2, 1])).unwrap().values,
        &[3.0, NA],
        0.0,
    );
}

/// A function of the place, with a longitude and a latitude for each pixel.
fn listed(size: [u64; 2], place: impl Fn([f64; 2]) -> [f64; 2], value: fn([f64; 2]) -> f64, name: &str) -> Builder {
    let places: Vec<_> =
        (0..size[0] * size[1]).map(|at| place([at % size[0], at / size[0]].map(|it| it as f64))).collect();
    let part = |part: &dyn Fn([f64; 2]) -> f64| places.iter().copied().map(part).collect::<Vec<_>>();
    let file = Builder::new(&[]).and("j", size[1]).and("i", size[0]).with("lon", 0..2, &part(&|it| it[0]), &[]);
    file.with("lat", 0..2, &part(&|it| it[1]), &[]).with("v", 0..2, &part(&value), &[("long_name", chars(name))])
}

fn smooth(place: [f64; 2]) -> f64 {
    crate::domain::direction(place).iter().sum()
}

#[track_caller]
fn assert_smooth(file: &Builder, domain: &Domain, tolerance: f64) {
    let places = domain.centres.iter().map(|&centre| domain.crs.convert(centre, &Crs::LonLat).unwrap());
    assert_close(&file.read(domain).unwrap().values, &places.map(smooth).collect::<Vec<_>>(), tolerance);
}

#[test]
fn a_pole_or_a_seam_leaves_no_mark() {
    let polar = Crs::from_epsg(3413).unwrap();
    let around = |count| grid(polar.clone(), [-3e5, 3e5], [-3e5, 3e5], [count; 2]);
    let over_pole =
        listed([20, 20], |at| polar.convert(at.map(|it| (it - 9.3) * 5e4), &Crs::LonLat).unwrap(), smooth, "");
    [3, 4, 25].into_iter().for_each(|count| assert_smooth(&over_pole, &around(count), 1e-3));
    // With and without columns that overlap.
    for columns in [90, 92] {
        let world = listed([columns, 10], |[i, j]| [74.0 + 4.0 * i, 2.0 * j - 9.0 + (i / 14.3).sin()], smooth, "");
        assert_smooth(&world, &grid(Crs::LonLat, [59.0, 89.0], [-4.0, 4.0], [3, 1]), 6e-3);
        assert_smooth(&world, &grid(Crs::LonLat, [66.0, 82.0], [-1.0, 1.0], [16, 1]), 2e-3);
    }
    let (lon, lat): (Vec<_>, Vec<_>) =
        ((0..90).map(|i| 4.0 * f64::from(i)).collect(), (0..20).map(|j| 85.125 + f64::from(j) / 4.0).collect());
    let values: Vec<_> = lat.iter().flat_map(|&lat| lon.iter().map(move |&lon| smooth([lon, lat]))).collect();
    assert_smooth(
        &Builder::new(&[("lat", "", &lat), ("lon", "", &lon)]).with("v", 0..2, &values, &[]),
        &around(3),
        1e-3,
    );
}

#[test]
fn a_block_of_land_without_coordinates_is_missing_and_the_sea_around_it_is_not() {
    let is_land = |[x, y]: [f64; 2]| (4.0..9.0).contains(&x) && (3.0..8.0).contains(&y);
    let file = listed([12, 12], |at| if is_land(at) { [0.0; 2] } else { [10.5 + at[0], 40.5 + at[1]] }, |it| it[0], "");
    let domain = grid(Crs::LonLat, [10.0, 22.0], [40.0, 52.0], [24, 24]);
    let missing: Vec<_> = file.read(&domain).unwrap().values.iter().map(|value| value.is_nan()).collect();
    assert_eq!(missing, domain.centres.iter().map(|[lon, lat]| is_land([lon - 10.0, lat - 40.0])).collect::<Vec<_>>());
}

#[test]
fn a_current_is_turned_if_its_model_or_its_declaration_says_so_and_else_draws_a_warning() {
    let (folder, domain) = (Folder::new(), grid(Crs::LonLat, [-0.1, 0.1], [-0.1, 0.1], [1, 1]));
    let read = |name: &str, along_grid| {
        let file = listed([3, 3], |[i, j]| [i - j, i + j - 2.0], smooth, name);
        read_field(&Request { along_grid, ..file.request(&folder) }, &domain).unwrap()
    };
    for field in [read("v-momentum component", None), read("", Some(true))] {
        assert_close(&field.turn.unwrap(), &[45f64.to_radians()], 1e-6);
    }
    for field in [read("northward v-momentum component", None), read("v-wind", Some(false))] {
        assert!(field.turn.is_none() && field.summary.notes.is_empty());
    }
    assert_noted(&read("v-wind", None).summary, "turned by up to 45 degrees");
}
