use std::io::Cursor;

use shapefile::record::EsriShape;
use shapefile::{Point, Polygon, PolygonRing, ShapeWriter};

use super::*;

const MERCATOR: &str = r#"PROJCS["m",GEOGCS["g",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137,298.257223563]],
    PRIMEM["Greenwich",0],UNIT["Degree",0.0174532925199433]],PROJECTION["Mercator"],PARAMETER["Central_Meridian",10],
    UNIT["Meter",1]]"#;

type Files = Vec<(String, Vec<u8>)>;

/// Each record is its flag for deletion, a name of 6 bytes and a depth of 5.
fn attributes(records: &[&[u8]]) -> Vec<u8> {
    let mut bytes = vec![0; 96];
    bytes[..12].copy_from_slice(&[3, 0, 0, 0, records.len() as u8, 0, 0, 0, 97, 0, 12, 0]);
    bytes[32..49].copy_from_slice(b"NAME\0\0\0\0\0\0\0C\0\0\0\0\x06");
    bytes[64..81].copy_from_slice(b"depth\0\0\0\0\0\0N\0\0\0\0\x05");
    [bytes, vec![b'\r'], records.concat()].concat()
}

fn files<S: EsriShape>(shapes: &[S]) -> Files {
    let (mut main, mut index) = (Cursor::new(Vec::new()), Cursor::new(Vec::new()));
    ShapeWriter::with_shx(&mut main, &mut index).write_shapes(shapes).unwrap();
    let records: [&[u8]; 3] = [b" \xce\xec\xf1\xea  1.234", b"*Gone      1", b" East  *****"];
    let files = [
        ("shp", main.into_inner()),
        ("shx", index.into_inner()),
        ("dbf", attributes(&records)),
        ("cpg", b"ANSI 1251".into()),
    ];
    files.map(|(ending, bytes)| (format!("s.{ending}"), bytes)).to_vec()
}

/// A lake with an island whose ring runs the wrong way, a deleted feature, and a pond.
fn lakes() -> Files {
    let ring = |x, y| PolygonRing::Outer(rectangle(x, y).iter().map(|&[x, y]| Point::new(x, y)).collect());
    let lake = vec![ring([1.0, 2.0], [1.0, 2.0]), ring([0.0, 3.0], [0.0, 3.0])];
    files(&[lake, vec![ring([3.0, 4.0], [2.0, 3.0])], vec![ring([3.0, 4.0], [0.0, 1.0])]].map(Polygon::with_rings))
}

fn saved(folder: &Folder, files: &Files) -> Request {
    files.iter().map(|(name, bytes)| folder.save(name, bytes)).collect::<Vec<_>>().swap_remove(0)
}

#[test]
fn a_shapefile_gives_its_holes_names_and_projection_loose_or_zipped() {
    let (folder, mut files) = (Folder::new(), lakes());
    let plain = read_shapes(&saved(&folder, &files)).unwrap();
    assert_eq!(plain.regions.iter().map(|region| &region.name).collect::<Vec<_>>(), ["Омск", "East"]);
    assert_eq!(members(&plain, &plane(4, 3)), [vec![0, 1, 2, 4, 6, 8, 9, 10], vec![3]]);
    assert_noted(&plain.summary, "no `.prj` file");
    files.push(("s.PRJ".into(), MERCATOR.into()));
    for request in [saved(&folder, &files), folder.save("s.zip", tables::zipped(&files))] {
        let shapes = read_shapes(&request.choosing("depth", Choice::Number(1.234))).unwrap();
        assert!(shapes.regions.len() == 1 && shapes.summary.notes.is_empty());
        assert_close(&shapes.crs.convert([0.0, 0.0], &Crs::LonLat).unwrap(), &[10.0, 0.0], 1e-9);
    }
}

#[test]
fn attributes_serve_as_data() {
    let folder = Folder::new();
    let (domain, _) = adjacency_domain(&read_shapes(&saved(&folder, &lakes())).unwrap()).unwrap();
    let request = Request { id: Some("name".into()), ..Request::new(folder.0.path().join("s.dbf")) };
    assert_close(&read_field(&request, &domain).unwrap().values, &[1.234, NA], 0.0);
    let wells = saved(&folder, &files(&[0.5, 1.5, 2.5].map(|x| Point::new(x, 0.5))));
    assert_close(&read_points(&wells, &plane(3, 1)).unwrap().density(&plane(3, 1)), &[1.234, 0.0, NA], 0.0);
}

#[test]
fn parts_that_are_absent_foreign_or_damaged_are_named() {
    let read = |change: &dyn Fn(&mut Files)| {
        let mut files = lakes();
        change(&mut files);
        read_shapes(&Request { label: Some("name".into()), ..saved(&Folder::new(), &files) })
    };
    assert_noted(&read(&|files| files.truncate(3)).unwrap().summary, "read as windows-1252");
    assert_refused(read(&|files| files.truncate(2)), "no `.dbf` file");
    assert_refused(read(&|files| files[2].1 = attributes(&[b" East      1"])), "3 shapes, but its `.dbf` has 1");
    assert_refused(read(&|files| files[0].1[151] = 0x7f), "counts more records or points");
    for (part, length) in [(0, 50), (0, 200), (2, 20), (2, 110)] {
        assert_refused(read(&|files| files[part].1.truncate(length)), "damaged or cut short");
    }
    for (part, length) in lakes()[..3].iter().map(|(_, bytes)| bytes.len()).enumerate() {
        let outcomes = (0..length).step_by(3).map(|byte| read(&|files| files[part].1[byte] ^= 0x7f));
        let domains = outcomes.flatten().map(|shapes| (shapes.mask(&plane(4, 3)), adjacency_domain(&shapes)));
        assert!(domains.count() < length.div_ceil(3), "no change to part {part} was noticed");
    }
}
