use geotiff_core::{GeoKeyDirectory, GeoKeyValue};

use super::*;
use crate::data::projection::{cf, geokeys, wkt};

/// Roughly, in metres.
fn distance([lon, lat]: [f64; 2], other: [f64; 2]) -> f64 {
    (crate::domain::nearest_turn(lon - other[0], 0.0) * lat.to_radians().cos()).hypot(lat - other[1]) * 111e3
}

/// The expected points are PROJ's.
#[track_caller]
fn assert_puts(crs: Result<Crs>, place: [f64; 2], point: [f64; 2]) {
    let found = crs.unwrap().convert(point, &Crs::LonLat).unwrap();
    assert!(distance(found, place) < 0.5, "{found:?} is not {place:?}");
}

pub(super) const PARIS: &str = r#"PROJCS["a",GEOGCS["b",DATUM["D_NTF",SPHEROID["c",6378249.2,293.4660212936]],
    PRIMEM["Paris",2.33722917],UNIT["Grad",0.015707963267949]],PROJECTION["Lambert_Conformal_Conic"],
    PARAMETER["False_Easting",600],PARAMETER["False_Northing",2200],PARAMETER["Central_Meridian",0],
    PARAMETER["Standard_Parallel_1",52],PARAMETER["Scale_Factor",0.99987742],PARAMETER["Latitude_Of_Origin",52],
    UNIT["Kilometer",1000]]"#;

pub(super) const ARCINFO: &str = "Projection ALBERS\nDatum NAD83\nUnits METERS\nXshift 0.0\nParameters
    29 30 0.0 /* 1st standard parallel\n45 30 0.0\n-96 0 0.0\n23 0 0.0\n0.0\n0.0";

#[test]
fn codes_have_their_datums_meridians_units_and_axes() {
    for (code, place, point) in [
        (27700, [-1.0, 53.0], [467_208.7, 345_209.6]),
        (27572, [3.0, 48.0], [649_517.2, 2_333_622.9]),
        (5513, [16.0, 49.0], [1_177_364.5, 644_701.3]),
        (2056, [8.0, 47.0], [2_642_695.4, 1_205_590.5]),
        (21781, [8.0, 47.0], [642_695.4, 205_590.5]),
        (9473, [140.0, -30.0], [762_760.1, -3_287_210.3]),
        (26715, [-92.0, 40.0], [585_376.3, 4_428_024.3]),
        (4807, [3.0, 48.0], [0.737173, 53.333399]),
        (4301, [139.0, 36.0], [139.003182, 35.996817]),
    ] {
        assert_puts(Crs::from_epsg(code), place, point);
    }
    let in_chains = Crs::from_epsg(3167).unwrap().projection().unwrap().project([102.0, 4.0]).unwrap();
    assert_close(&in_chains, &[22_125.848, 21_995.370], 1e-3);
    assert_refused(Crs::from_epsg(29701), "EPSG:29701");
}

#[test]
fn text_has_its_datum_its_meridian_and_the_unit_of_each_number() {
    assert_puts(wkt::parse(PARIS), [3.0, 48.0], [649.5172, 2333.6229]);
    assert_puts(wkt::parse(ARCINFO), [-96.0, 23.0], [0.0, 0.0]);
    let feet = r#"PROJCRS["a",BASEGEOGCRS["b",DATUM["c",ELLIPSOID["d",6378.137,298.257223563,LENGTHUNIT["km",1000]]]],
        CONVERSION["e",METHOD["Transverse Mercator"],PARAMETER["False easting",3048,LENGTHUNIT["metre",1]],
        PARAMETER["Longitude of natural origin",10,ANGLEUNIT["grad",0.015707963267949]]],
        CS[Cartesian,2],AXIS["x",east,LENGTHUNIT["foot",0.3048]],AXIS["y",north,LENGTHUNIT["foot",0.3048]]]"#;
    assert_puts(wkt::parse(feet), [9.0, 0.0], [1e4, 0.0]);
    assert_refused(wkt::parse(&feet.replace("False easting", "Tilt")), "`Tilt`");
    assert_refused(wkt::parse(&feet.replace("Transverse Mercator", "Transverse Mercator Zoned")), "Zoned");
    assert_refused(wkt::parse(&ARCINFO.replace("ALBERS", "STATEPLANE")), "STATEPLANE");
}

#[test]
fn a_code_counts_only_if_the_text_around_it_agrees() {
    let cited = |text: &str| wkt::parse(&format!(r#"{},AUTHORITY["EPSG","27572"]]"#, &text[..text.len() - 1])).unwrap();
    assert_eq!(cited(PARIS).metres(), Some(1000.0));
    let in_metres = PARIS.replace(",1000]", ",1]").replace(",600]", ",600000]").replace(",2200]", ",2200000]");
    assert_eq!(cited(&in_metres).to_string(), "EPSG:27572");
}

#[test]
fn a_zone_in_geokeys_keeps_its_ellipsoid_and_its_unit() {
    let mut keys = GeoKeyDirectory::new();
    for (key, code) in [(1024, 1), (2056, 7008), (3072, 32767), (3074, 16015), (3076, 9036)] {
        keys.set(key, GeoKeyValue::Short(code));
    }
    assert_puts(geokeys::parse(&keys), [-92.0, 40.0], [585.3627, 4428.0260]);
    assert!(geokeys::parse(&keys).unwrap().lacks_shift_to(&Crs::LonLat));
    assert!(!Crs::parse("+proj=utm +zone=15 +a=6378140 +rf=298.257").unwrap().lacks_shift_to(&Crs::LonLat));
    keys.set(3076, GeoKeyValue::Short(9099));
    assert_refused(geokeys::parse(&keys), "EPSG:9099");
}

#[test]
fn the_attributes_of_cf_alone_give_back_the_system_that_they_describe() {
    for (name, place) in [
        ("EPSG:3857", [10.0, 60.0]),
        ("EPSG:27700", [-1.0, 53.0]),
        ("EPSG:2263", [-74.0, 41.0]),
        ("EPSG:3413", [10.0, 70.0]),
        ("EPSG:6933", [10.0, 50.0]),
        ("EPSG:31282", [13.0, 47.0]),
        ("EPSG:4301", [139.0, 36.0]),
        ("+proj=sinu +R=6371007.181", [-90.0, 40.0]),
        ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18", [7.0, 47.0]),
    ] {
        let crs = Crs::parse(name).unwrap();
        let point = Crs::LonLat.convert(place, &crs).unwrap();
        let (mapping, parameters) = cf::describe(&crs).unwrap();
        let attributes = [parameters, cf::describe_earth(&crs, point)].concat();
        let numbers = |name: &str| attributes.iter().find(|it| it.0 == name).map(|it| it.1.clone()).unwrap_or_default();
        let text = |name: &str| (name == "grid_mapping_name").then(|| mapping.into());
        assert_puts(cf::parse(text, numbers, crs.metres().unwrap_or(1.0)), place, point);
    }
}

/// `OUMODEL_EPSG_STRIDE=1` takes every code.
#[test]
#[ignore = "needs Python with pyproj"]
fn codes_and_their_texts_put_places_where_proj_does() {
    let stride = std::env::var("OUMODEL_EPSG_STRIDE").unwrap_or("25".into());
    let listed = python("list_projections.py", [stride]);
    let rows: Vec<serde_json::Value> = listed.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for form in ["code", "gdal", "esri", "wkt2"] {
        let (mut right, mut refused, mut wrong, mut shifted) = (0, 0, Vec::new(), Vec::new());
        for row in rows.iter().filter(|row| !row[form].is_null()) {
            let pair = |name: &str| Some([row[name][0].as_f64()?, row[name][1].as_f64()?]);
            let crs = row[form].as_str().map_or_else(|| Crs::parse(&row[form].to_string()), wkt::parse);
            let (Ok(crs), Some(point)) = (crs, pair("xy")) else {
                refused += 1;
                continue;
            };
            let own = crs.projection().unwrap().project(pair("own").unwrap()).unwrap_or([NA; 2]);
            match (own[0] - point[0]).hypot(own[1] - point[1]) * crs.metres().unwrap() {
                ..1.0 => right += 1,
                miss => wrong.push((row["code"].to_string(), miss)),
            }
            let miss = pair("wgs").map(|place| distance(crs.convert(point, &Crs::LonLat).unwrap_or([NA; 2]), place));
            shifted.extend(miss.map(|miss| (row["code"].to_string(), miss)));
        }
        let far: Vec<_> = shifted.iter().filter(|(_, miss)| miss.is_nan() || *miss > 10.0).collect();
        println!("{form}: {right} within 1 m, {refused} refused, and wrong {wrong:.0?}");
        println!("  on WGS 84, {} of {} are over 10 m from PROJ's: {far:.0?}", far.len(), shifted.len());
        // Without its code, the first version of the text says too little of these.
        let is_unspellable = |code: &str| ["2065", "5513", "8044", "8045", "8352", "9311"].contains(&code);
        assert!(wrong.iter().all(|(code, _)| ["gdal", "esri"].contains(&form) && is_unspellable(code)));
        // Outside the areas of a datum's shifts, PROJ applies none, and we apply the nearest.
        assert!(refused * 50 < right && far.len() * 20 < shifted.len());
    }
}
