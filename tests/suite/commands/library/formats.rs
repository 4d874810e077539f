//! Shapes, workbooks and a graph's nodes from memory.

use std::io::{Cursor, Write};

use oumodel::{Column, Data, Fit, FitOptions};
use shapefile::{Point, Polygon, PolygonRing, ShapeWriter};

use super::{MODEL, into, numbers, source};
use crate::support::{Sandbox, assert_contains};

fn zipped(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Fits into a folder, and checks that the copy of the data there gives the same likelihood.
fn assert_reopens(sandbox: &Sandbox, text: &str, data: &[(&str, &Data)]) {
    let model = source(sandbox, text, data).compile(&()).unwrap();
    let run = model.run(&FitOptions::new().map(), &into(sandbox, oumodel::Earlier::Replace), &());
    run.unwrap().finish(&()).unwrap();
    let stored = Fit::open(sandbox.path("run"), &()).unwrap();
    let point = [("sigma", 1.0)];
    assert_eq!(stored.model().log_likelihood(&point).unwrap(), model.log_likelihood(&point).unwrap());
}

#[test]
fn shapes_come_as_geojson_or_a_zipped_shapefile_and_can_mask_the_domain() {
    let sandbox = Sandbox::new();
    let corners = [[0.0, 0.0], [0.0, 2.0], [2.0, 2.0], [2.0, 0.0], [0.0, 0.0]];
    let ring = PolygonRing::Outer(corners.map(|[x, y]| Point::new(x, y)).to_vec());
    let (mut main, mut index) = (Cursor::new(Vec::new()), Cursor::new(Vec::new()));
    ShapeWriter::with_shx(&mut main, &mut index).write_shapes(&[Polygon::new(ring)]).unwrap();
    let archive = zipped(&[("lake.shp", main.get_ref()), ("lake.shx", index.get_ref())]);
    let geojson = format!(r#"{{"type": "Polygon", "coordinates": [{corners:?}]}}"#);

    let (grid, declaration) = ("x = 0 .. 3, y = 0 .. 2, nx = 3, ny = 2", "data lake = shapes(\"absent.geojson\")");
    let read = |lake: &Data| {
        source(&sandbox, &format!("domain grid({grid})\n{declaration}"), &[("lake", lake)]).data("lake", &())
    };
    let masked = MODEL.replace("x = 0 .. 6, nx = 6", &format!("{grid}, mask = lake")) + declaration;
    sandbox.write("seen.csv", "x,y,value\n0.5,0.5,1\n1.5,0.5,-1\n0.5,1.5,0.3\n1.5,1.5,0.2\n");
    for lake in [Data::bytes("lake.geojson", geojson.into_bytes()), Data::bytes("lake.zip", archive)] {
        assert_eq!(read(&lake).unwrap().layers[0].values, [1.0, 1.0, 0.0, 1.0, 1.0, 0.0]);
        assert_reopens(&sandbox, &masked, &[("lake", &lake)]);
    }
    let alone = read(&Data::bytes("lake.shp", main.into_inner())).err().unwrap();
    assert_contains(alone.message(), "without the other files of a shapefile");
}

#[test]
fn a_workbook_gives_the_sheet_that_is_asked_for() {
    let sheet = |factor: f64| {
        let heading = |name| format!(r#"<c t="inlineStr"><is><t>{name}</t></is></c>"#);
        let row = |x: f64| format!("<row><c><v>{x}</v></c><c><v>{}</v></c></row>", factor * x);
        let rows = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5].map(row).concat();
        format!(
            "<worksheet><sheetData><row>{}</row>{rows}</sheetData></worksheet>",
            ["x", "value"].map(heading).concat()
        )
    };
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link =
        |id: &str, kind: &str, to: &str| format!(r#"<Relationship Id="{id}" Type="{kinds}/{kind}" Target="{to}"/>"#);
    let links = |links: String| format!("<Relationships>{links}</Relationships>");
    let sheets = r#"<sheet name="old" sheetId="1" r:id="a"/><sheet name="new" sheetId="2" r:id="b"/>"#;
    let parts = [
        ("_rels/.rels", links(link("w", "officeDocument", "xl/workbook.xml"))),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kinds}"><sheets>{sheets}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", links(link("a", "worksheet", "a.xml") + &link("b", "worksheet", "b.xml"))),
        ("xl/a.xml", sheet(1.0)),
        ("xl/b.xml", sheet(-2.0)),
    ];
    let book = Data::bytes("book.xlsx", zipped(&parts.each_ref().map(|(name, xml)| (*name, xml.as_bytes()))));

    let (sandbox, text) = (Sandbox::new(), MODEL.replace("csv\")", "csv\") where sheet = \"new\""));
    let cells = source(&sandbox, &text, &[("seen", &book)]).data("seen", &()).unwrap();
    assert_eq!(cells.layers[0].values, [-1.0, -3.0, -5.0, -7.0, -9.0, -11.0]);
    assert_reopens(&sandbox, &text, &[("seen", &book)]);
}

#[test]
fn nodes_give_a_graph_its_order_volumes_and_places() {
    let names = |names: &[&str]| Column::Text(names.iter().map(|&name| name.to_owned()).collect());
    let edges = Data::table([("from", names(&["a", "b"])), ("to", names(&["b", "c"]))]).unwrap();
    let (ids, volumes) = (("id", names(&["c", "a", "b"])), ("volume", numbers(&[2.0, 1.0, 4.0])));
    let nodes = Data::table([ids, volumes, ("x", numbers(&[2.0, 0.0, 1.0])), ("y", numbers(&[0.0; 3]))]).unwrap();
    let seen = Data::table([("id", names(&["a", "b", "c"])), ("value", numbers(&[1.0, -2.0, 3.0]))]).unwrap();
    let data = [("domain edges", &edges), ("domain nodes", &nodes), ("seen", &seen)];

    let sandbox = Sandbox::new();
    let text = MODEL.replace("grid(x = 0 .. 6, nx = 6)", "graph(\"edges.csv\", nodes = \"nodes.csv\")");
    let densities = source(&sandbox, &text.replace("field", "points"), &data).data("seen", &()).unwrap();
    assert_eq!(densities.ids().unwrap(), ["c", "a", "b"]);
    assert_eq!(densities.centres(), [[2.0, 0.0], [0.0, 0.0], [1.0, 0.0]]);
    assert_eq!(densities.layers[0].values, [1.5, 1.0, -0.5]);
    assert_reopens(&sandbox, &text, &data);
}
