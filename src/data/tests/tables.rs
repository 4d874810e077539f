mod dates;
mod sheets;
mod spelling;

use std::io::{Cursor, Write};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::data::text::read_text;

pub(super) const CLEAN: &str =
    "name,lon,lat,tons\nPeña,-99.5,30.25,1234.5\nElm,-97.25,31.5,20\nOak,-96.5,32.75,1500000\n";

fn region() -> Domain {
    grid(Crs::LonLat, [-100.0, -96.0], [30.0, 33.0], [4, 3])
}

fn plants(contents: impl AsRef<[u8]>) -> Result<Points> {
    let folder = Folder::new();
    read_points(&Request { label: Some("name".into()), ..folder.save("plants.csv", contents) }, &region())
}

fn listed(points: &Points) -> Vec<(String, [f64; 2], f64)> {
    points.points.iter().enumerate().map(|(index, point)| (points.label(index), point.position, point.value)).collect()
}

/// The amounts on a line of three cells.
fn amounts(request: &Request) -> Result<Vec<f64>> {
    read_points(request, &plane(3, 1)).map(|points| points.density(&plane(3, 1)))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn each_line(change: impl Fn(usize, &str) -> String) -> String {
    CLEAN.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect()
}

pub(super) fn zipped(files: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        zip.start_file(name.as_str(), options).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The least that makes a workbook, with each sheet given as CSV.
pub(super) fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    workbook_with(sheets, "", "")
}

/// A cell that starts with `<` is XML, one with `'` is text, and `;` is a comma. More XML follows the cells and the list of sheets.
fn workbook_with(sheets: &[(&str, &str)], of_sheet: &str, of_book: &str) -> Vec<u8> {
    let mut files = Vec::new();
    let mut add = |name: &str, xml: String| files.push((name.to_owned(), xml.into_bytes()));
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut names, mut targets) = (String::new(), String::new());
    for (number, (name, table)) in sheets.iter().enumerate() {
        let cell = |cell: &str| match cell.parse::<f64>() {
            Ok(_) => format!("<c><v>{cell}</v></c>"),
            Err(_) if cell.starts_with('<') => cell.into(),
            Err(_) => {
                format!(r#"<c t="inlineStr"><is><t>{}</t></is></c>"#, cell.trim_start_matches('\'').replace(';', ","))
            }
        };
        let rows: String =
            table.lines().map(|line| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>())).collect();
        add(
            &format!("xl/worksheets/s{number}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData>{of_sheet}</worksheet>"),
        );
        names += &format!(r#"<sheet name="{name}" sheetId="{number}" r:id="s{number}"/>"#);
        targets +=
            &format!(r#"<Relationship Id="s{number}" Type="{kind}/worksheet" Target="worksheets/s{number}.xml"/>"#);
    }
    add("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kind}"><sheets>{names}</sheets>{of_book}</workbook>"#));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{targets}</Relationships>"));
    add(
        "_rels/.rels",
        format!(
            r#"<Relationships><Relationship Id="w" Type="{kind}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
        ),
    );
    zipped(&files)
}

pub(super) fn forms() -> Vec<(&'static str, Vec<u8>)> {
    let (marked, german) = (format!("\u{feff}{CLEAN}"), CLEAN.replace(',', ";").replace('.', ","));
    let number = |index: usize, heading: &str| if index == 0 { heading.into() } else { format!("{index},") };
    let texts = [
        ("byte-order mark", marked.clone()),
        ("CRLF", CLEAN.replace('\n', "\r\n")),
        ("CR", CLEAN.replace('\n', "\r")),
        ("no last line ending", CLEAN.trim_end().into()),
        ("decimal commas", german.replace("1234,5", "1.234,5").replace("1500000", "1.500.000")),
        ("a separator line", format!("sep=;\n{german}")),
        ("tabs", CLEAN.replace(',', "\t")),
        ("bars", CLEAN.replace(',', " | ")),
        ("spaces", CLEAN.replace(',', "   ")),
        ("thousands", CLEAN.replace("1234.5", "\"1,234.5\"").replace("1500000", "\"1,500,000\"")),
        ("thin thousands", CLEAN.replace("1234.5", "1\u{202f}234.5").replace("1500000", "1'500'000")),
        ("typographic minus", CLEAN.replace('-', "\u{2212}")),
        ("a title", format!("Plants, by name\nSource: a survey\n\n{CLEAN}")),
        ("a padded title", format!("Plants,,,\n,,,\n{CLEAN}")),
        ("comments", format!("# name, lon, lat, tons\n{}", CLEAN.replace("Elm", "# checked\nElm"))),
        ("a commented header", format!("# {CLEAN}")),
        ("a row of units", CLEAN.replace("tons", "tons\n,degrees_east,degrees_north,t")),
        ("a row without units", CLEAN.replace("tons", "tons\n-,-,-,-")),
        ("a footnote", format!("{CLEAN}\nSource: a survey\n")),
        ("unnamed row numbers", each_line(|index, line| number(index, ",") + line)),
        ("named row numbers", each_line(|index, line| number(index, "X,") + line)),
        ("row numbers without a heading", each_line(|index, line| number(index, "") + line)),
        ("blank rows", CLEAN.replace('\n', "\n\n,,,\n")),
        ("trailing commas", CLEAN.replace('\n', ",,\n")),
        ("letter case", CLEAN.replace("name,lon,lat", "NAME,Longitude (deg), LAT ")),
        ("quotes", each_line(|_, line| format!("\"{}\"", line.replace(',', "\", \"")))),
        ("a repeated header", CLEAN.replace("Elm", "name,lon,lat,tons\nElm")),
    ];
    let binary = [
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(CLEAN, u16::to_le_bytes)),
        ("windows-1252", encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()),
        ("gzip", gzip(CLEAN.as_bytes())),
        ("a workbook", workbook(&[("About", "Read me\nThese are plants"), ("Plants", &format!("Plants\n\n{CLEAN}"))])),
    ];
    texts.into_iter().map(|(form, text)| (form, text.into_bytes())).chain(binary).collect()
}

#[test]
fn every_form_gives_the_same_as_the_clean_file() {
    let clean = listed(&plants(CLEAN).unwrap());
    assert_eq!(clean[0], ("Peña".into(), [-99.5, 30.25], 1234.5));
    for (form, bytes) in forms() {
        assert_eq!(listed(&plants(bytes).unwrap_or_else(|fault| panic!("{form}: {fault}"))), clean, "{form}");
    }
}

#[test]
fn a_doubtful_separator_is_settled_by_other_cells_or_refused() {
    let value = |table: &str| plants(table).map(|points| points.points[0].value);
    assert_eq!(value("name;lon;lat;t\na;-99,5;31;1.234").unwrap(), 1234.0);
    assert_eq!(value("name;lon;lat;t\na;-99.5;31;1.234").unwrap(), 1.234);
    assert_eq!(value("name,lon,lat,t\n\"a, b\",-99,31,1.234").unwrap(), 1.234);
    assert_eq!(value("name,lon,lat,t\na,-99.5,31,\"1,234\"").unwrap(), 1234.0);
    assert_refused(value("name;lon;lat;t\na;-99;31;1.234"), "could be 1.234 or 1234");
    assert_refused(value("name;lon;lat;t\na;-99;31;1.5\nb;-99;31;2,5"), "another decimal mark");
}

#[test]
fn faults_name_the_file_the_row_and_the_column() {
    assert_refused(
        plants(CLEAN.replace("Elm", "\n\nElm").replace(",20", ",2O")),
        "plants.csv`, row 5, column `tons`: `2O`",
    );
    let long = format!("{CLEAN}{}\nAsh,-99,31,x", "Fir,-99,31,1\n".repeat(300));
    assert_refused(plants(&long), "row 306, column `tons`");
    assert_refused(plants(long.replace("Ash", "\"Ash\"")), "row 306, column `tons`");
    assert_refused(plants(CLEAN.replace("31.5", "")), "row 3, column `lat`: the number is missing");
    assert_refused(plants(CLEAN.replace(",20", ",inf")), "not a finite number");
    assert_refused(plants(CLEAN.replace("Elm", "Elm, Inc.")), "row 3: the row has 5 cells");
    assert_refused(plants(CLEAN.replace(",31.5", "")), "row 3: the row has 3 cells");
    assert_refused(plants(CLEAN.replace(",20", ",\"20")), "row 3: a quote is not closed");
    assert_refused(plants(CLEAN.replace("tons", "lat")), "could both be `lat`");
    assert_refused(plants("-99.5,30.5,1\n-98.5,30.5,2\n"), "no header");
    assert_refused(plants("name,lon,lat,tons\n"), "no rows");
    assert_refused(plants("\n"), "holds no table");
    assert_refused(plants("name,lon,lat,a,b\nElm,-99,31,1,2\n"), "several columns");
    assert_refused(plants(workbook(&[("2010", CLEAN), ("2011", CLEAN)])), "several sheets");
    assert_refused(plants(&gzip(CLEAN.as_bytes())[..30]), "damaged gzip");
}

#[test]
fn points_that_miss_the_domain_are_explained() {
    assert_refused(plants(CLEAN.replace("lon,lat", "lat,lon")), "swapped");
    assert_refused(plants(CLEAN.replace('-', "")), "minus sign");
    assert_refused(plants("name,x,y,t\na,500000,3400000,1"), "not degrees");
    let one_stray = plants(CLEAN.replace("-97.25", "97.25")).unwrap();
    assert_eq!(one_stray.points.len(), 2);
    assert_noted(&one_stray.summary, "1 of 3 rows");
    assert_noted(&one_stray.summary, "row 3: the point is far outside");
}

#[test]
fn an_undeclared_no_data_value_is_named_and_can_be_declared() {
    let (folder, table) = (Folder::new(), CLEAN.replace(",20", ",-9999"));
    assert_noted(&plants(&table).unwrap().summary, "missing = -9999");
    assert!(plants(CLEAN).unwrap().summary.notes.is_empty());
    let request = Request { log: true, ..folder.save("plants.csv", table) };
    assert_refused(read_points(&request, &region()), "row 3, column `tons`: -9999 has no logarithm");
    let points = read_points(&Request { missing: Some(-9999.0), fill: Some(7.0), ..request }, &region()).unwrap();
    assert!(points.summary.notes.is_empty());
    assert_eq!((points.points[0].value, points.points[1].value), (1234.5f64.ln(), 7.0));
}

#[test]
fn where_selects_by_text_number_range_and_date() {
    let folder = Folder::new();
    let table =
        "x,y,Fuel Type,year,day,t\n0,0,Coal,2010,2010-07-01,1\n0,0,coal,2011,2011-01-31,2\n1,0,Gas,2011,2011-07-04,4\n";
    let request = folder.save("t.csv", table).of("t");
    let total = |name: &str, choice| {
        read_points(&request.clone().choosing(name, choice), &plane(2, 1))
            .map(|points| points.density(&plane(2, 1)).iter().sum::<f64>())
    };
    assert_eq!(total("fuel type", text("Coal")).unwrap(), 3.0);
    assert_eq!(total("year", Choice::Number(2011.0)).unwrap(), 6.0);
    assert_eq!(total("year", Choice::NumberRange(2000.0, 2010.0)).unwrap(), 1.0);
    assert_eq!(total("day", text("2011")).unwrap(), 6.0);
    assert_eq!(total("day", Choice::TextRange("2010-07".into(), "2011-01".into())).unwrap(), 3.0);
    assert_refused(total("year", Choice::Number(2012.0)), "its values are 2010, 2011");
    assert_refused(total("yaer", Choice::Number(2011.0)), "did you mean `year`");
    assert_refused(read_field(&request, &plane(2, 1)), "row 3: the row is for the same place as row 2");
    assert_close(&read_field(&request.choosing("day", text("all")), &plane(2, 1)).unwrap().values[..1], &[2.75], 0.0);
}

#[test]
fn cells_that_look_like_headings_do_not_move_the_header() {
    let folder = Folder::new();
    let request = folder.save("t.csv", "E,N,state,open,2011\n0.5,0.5,ID,Y,3\n1.5,0.5,OH,N,4\n").of("2011");
    let points = read_points(&Request { x: Some("E".into()), y: Some("N".into()), ..request }, &plane(2, 1)).unwrap();
    assert_eq!(points.density(&plane(2, 1)), [3.0, 4.0]);
}

#[test]
fn a_sheet_is_chosen_by_name() {
    let folder = Folder::new();
    let request = folder.save("plants.xlsx", workbook(&[("2010", CLEAN), ("2011", &CLEAN.replace(",20", ",21"))]));
    assert_eq!(
        read_points(&request.choosing("sheet", Choice::Number(2011.0)), &region()).unwrap().points[1].value,
        21.0
    );
}

#[test]
fn a_file_too_large_is_refused_unread() {
    let folder = Folder::new();
    let request = folder.save("large.csv", "");
    std::fs::File::options().write(true).open(&request.path).unwrap().set_len(2 << 30).unwrap();
    assert_refused(read_field(&request, &region()), "limit of 1 GiB");
    assert_refused(read_text(folder.0.path()), "is a folder");
    assert_refused(read_text(&folder.0.path().join("lage.csv")), "did you mean `large.csv`");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_mix_of_habits_reads_back(
        rows in prop::collection::vec(("[A-Zé][a-z ,;\"]{0,8}[xz]", 0..400u32, 0..300u32, -99_999_999..99_999_999i64), 1..12),
        separator in prop::sample::select(vec![",", ";", "\t"]),
        ending in prop::sample::select(vec!["\n", "\r\n", "\r", "\n\n"]),
        [decimal_comma, grouped, titled, wide] in any::<[bool; 4]>(),
    ) {
        let spell = |hundredths: i64| {
            let whole = (hundredths.abs() / 100).to_string();
            let split = if grouped { whole.len().saturating_sub(3) } else { 0 };
            let (group, mark) = if decimal_comma { (".", ",") } else { (",", ".") };
            let (sign, group) = (if hundredths < 0 { "-" } else { "" }, if split > 0 { group } else { "" });
            format!("{sign}{}{group}{}{mark}{:02}", &whole[..split], &whole[split..], hundredths.abs() % 100)
        };
        let quote = |cell: String| if cell.contains(separator) || cell.contains('"') { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell };
        let mut lines = vec![if titled { "Plants; all, by name" } else { "" }.into(), ["name", "lon", "lat", "tons"].join(separator)];
        let mut expected = Vec::new();
        for (name, east, north, tons) in rows {
            let numbers = [i64::from(east) - 10_000, i64::from(north) + 3000, tons];
            lines.push(std::iter::once(name.clone()).chain(numbers.map(spell)).map(quote).collect::<Vec<_>>().join(separator));
            let [lon, lat, tons] = numbers.map(|hundredths| hundredths as f64 / 100.0);
            expected.push((name, [lon, lat], tons));
        }
        let text = lines.join(ending);
        let bytes = if wide { utf16(&text, u16::to_le_bytes) } else { text.into_bytes() };
        prop_assert_eq!(listed(&plants(bytes).unwrap()), expected);
    }
}
