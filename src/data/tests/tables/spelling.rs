use super::*;

fn column(table: &str, name: &str) -> Result<Vec<f64>> {
    amounts(&Folder::new().save("t.csv", table).of(name))
}

#[test]
fn a_list_in_another_column_does_not_move_the_decimal_point() {
    let table =
        |units: [&str; 3]| format!("x|y|units|t\n0|0|{}|1.234\n1|0|{}|2\n2|0|{}|3\n", units[0], units[1], units[2]);
    let (few, all) = (table(["\"1,2\"", "3", "1"]), table(["\"1,2\"", "\"3,4\"", "\"1,3\""]));
    assert_eq!(column(&few.replace('|', ","), "t").unwrap()[0], 1.234);
    assert_refused(column(&all.replace('|', ","), "t"), "could be 1.234 or 1234");
    assert_refused(column(&few, "t"), "could be 1.234 or 1234");
    let borrowed = read_points(&Folder::new().save("t.csv", all).of("t"), &plane(3, 1)).unwrap();
    assert_noted(&borrowed.summary, "is read as 1234, by the decimal mark of the column `units`");
    assert_eq!(column("x;y;version;t\n0,5;0;1.2;1.234\n", "t").unwrap()[0], 1234.0);
}

#[test]
fn a_heading_matches_loosely_but_keeps_its_numbers() {
    let table = "x,y,PM1.0,PM2.5 (ug),PM10.0,No,NO (ppb),d_1_12,d_11_2\n0,0,1,2,3,4,5,6,7\n";
    for (name, value) in [("PM10", 3.0), ("pm1", 1.0), ("pm25", 2.0), ("PM2_5", 2.0), ("d11.2", 7.0)] {
        assert_eq!(column(table, name).unwrap()[0], value, "{name}");
    }
    assert_refused(column(table, "NO"), "could both be `NO`");
    assert_refused(column("x,y,PM1.0\n0,0,1\n", "PM10"), "no column `PM10`");
    assert_refused(column("x,y,PM>10\n0,0,1\n", "PM10"), "no column `PM10`");
    let errors = Folder::new();
    let errors = read_points(&errors.save("t.csv", "x,y,SO2 (t) error\n0,0,1\n").of("so2"), &plane(1, 1)).unwrap();
    assert_noted(&errors.summary, "so `SO2 (t) error` is read");
}

#[test]
fn the_unit_of_a_coordinate_is_honoured() {
    assert_eq!(plants("name,Longitude (°W),lat,t\na,99.5,31,1\n").unwrap().points[0].position, [-99.5, 31.0]);
    let domain = grid(Crs::parse("EPSG:3857").unwrap(), [0.0, 4000.0], [0.0, 4000.0], [2, 2]);
    let points = read_points(&Folder::new().save("t.csv", "x (km),y [m],t\n3,1,1\n"), &domain).unwrap();
    assert_eq!(points.points[0].position, [3000.0, 1.0]);
}

#[test]
fn rows_in_different_units_draw_a_warning() {
    let read = |[first, second]: [&str; 2]| {
        let folder = Folder::new();
        read_points(&folder.save("t.csv", format!("x,y,Unit,t\n0,0,{first},1\n0,0,{second},2\n")), &plane(1, 1))
            .unwrap()
    };
    assert_noted(&read(["ppm", "µg/m³"]).summary, "differ in `Unit`: ppm, µg/m³");
    assert!(read(["A", "CT1"]).summary.notes.is_empty());
}

#[test]
fn row_names_of_r_are_told_from_a_separator_at_the_end() {
    for table in [
        "'x' 'y' 't'\n'5' 0 0 7\n'2' 1 0 8\n",
        "'x' 'y' 't'\n'Elm' 0 0 7\n'Oak' 1 0 8\n",
        "'x'\t'y'\t't'\t'note'\n'1'\t0\t0\t7\t''\n'2'\t1\t0\t8\t''\n",
        "'x','y','t','note'\n'4',0,0,7,\n'9',1,0,8,\n",
        "'name','x','y','t'\n'Elm',0,0,7,\n'Oak',1,0,8,\n",
        "'id','x','y','t'\n'1','0','0','7',\n'2','1','0','8',\n",
        "id,x,y,t\n1,0,0,7,\n2,1,0,8,\n",
        "x,y,t\n0,0,7,\n1,0,8,\n",
    ] {
        assert_eq!(column(&table.replace('\'', "\""), "t").unwrap(), [7.0, 8.0, 0.0], "{table}");
    }
    assert_refused(column("x\ty\tt\tnote\n1\t0\t0\t7\t\n2\t1\t0\t8\t\n", "t"), "R's row names");
    assert_refused(column("x y t\n2 0 0 7\n5 1 0 8\n", "t"), "row.names = FALSE");
}

#[test]
fn an_encoding_is_declared_or_else_guessed_with_a_note() {
    let (folder, table) = (Folder::new(), CLEAN.replace("Peña", "Москва"));
    let cyrillic = encoding_rs::WINDOWS_1251.encode(&table).0;
    assert_noted(&plants(&cyrillic).unwrap().summary, "not UTF-8, first in line 2");
    let declared = |encoding: &str| {
        let request = Request { label: Some("name".into()), ..folder.save("t.csv", &cyrillic) };
        read_points(&Request { encoding: Some(encoding.into()), ..request }, &region())
    };
    let points = declared("cp1251").unwrap();
    assert!(points.label(0) == "Москва" && points.summary.notes.is_empty());
    assert_refused(declared("utf-8"), "line 2: the text is not in UTF-8");
    assert_refused(declared("runic"), "is not known");
    assert_eq!(
        plants([&b"name,lon,lat,t\nBa\xeb "[..], "Fébé,-99,31,1".as_bytes()].concat()).unwrap().label(0),
        "Baë Fébé"
    );
}

#[test]
fn a_file_that_reaches_beyond_the_domain_has_no_swapped_coordinates() {
    let arc = (0..=18).map(|step| (f64::from(step) * 10.0).to_radians().sin_cos());
    let rows: String = arc.map(|(sin, cos)| format!("{},{},1\n", 400.0 * cos, 400.0 * sin)).collect();
    let strip = grid(Crs::Plane, [-100.0, 100.0], [-60.0, 440.0], [2, 5]);
    let points = read_points(&Folder::new().save("t.csv", format!("x,y,t\n{rows}")), &strip).unwrap();
    assert!(!points.summary.notes.iter().any(|note| note.sentence().contains("swapped")));
}
