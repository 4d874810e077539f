//! A shapefile with its `.shx`, `.dbf`, `.cpg` and `.prj`, side by side or in a zip archive.
//! The only module that uses the crate `shapefile`.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use shapefile::{PolygonRing, Shape, ShapeReader};
use zip::ZipArchive;

use super::Features;
use crate::data::foreign::{contained, damaged};
use crate::data::projection::wkt;
use crate::data::table::{Mark, Table, dbase};
use crate::data::text::{self, MOST_BYTES};
use crate::data::{Request, unique_names};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::domain::{Crs, Polygon};
use crate::memory;

const SHAPEFILE: &[u8] = b"\0\0\x27\x0a";
const ZIP: &[u8] = b"PK\x03\x04";

pub(super) fn is_shapefile(bytes: &[u8]) -> bool {
    bytes.starts_with(SHAPEFILE) || bytes.starts_with(ZIP)
}

pub(in crate::data) fn is_named_shapefile(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("shp") || ending.eq_ignore_ascii_case("zip"))
}

/// Where the files that go with a `.shp` are.
enum Companions {
    Beside(PathBuf),
    /// The name of the `.shp` within, up to its ending.
    Zipped(ZipArchive<Cursor<Vec<u8>>>, String),
}

impl Companions {
    /// Gives the bytes of the `.shp` too.
    fn open(bytes: Vec<u8>, request: &Request) -> Result<(Vec<u8>, Self)> {
        let file = &request.file();
        if !bytes.starts_with(ZIP) {
            let path = request.on_disk().ok_or_else(|| {
                Diagnostic::input(format!("`{file}` is in memory, without the other files of a shapefile"))
                    .hint("give them all as one `.zip`")
            })?;
            return Ok((bytes, Self::Beside(path.to_owned())));
        }
        let archive = ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(file, "archive", error))?;
        let names = entry_names(&archive).filter(|name| name.to_lowercase().ends_with(".shp"));
        let names: Vec<_> = names.filter(|name| !name.starts_with("__MACOSX")).collect();
        let [name] = &names[..] else {
            let found = if names.is_empty() {
                "no shapefile".into()
            } else {
                format!("the shapefiles {}", quoted_list(&names))
            };
            return Err(
                Diagnostic::input(format!("`{file}` holds {found}")).hint("unpack it, and name the file to read")
            );
        };
        let mut companions = Self::Zipped(archive, name[..name.len() - "shp".len()].into());
        Ok((companions.read("shp", file)?.unwrap_or_default(), companions))
    }

    fn read(&mut self, ending: &str, file: &str) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Beside(path) => {
                let paths = [ending.into(), ending.to_uppercase()].map(|ending: String| path.with_extension(ending));
                paths.iter().find(|path| path.exists()).map(|path| text::read_bytes(path)).transpose()
            }
            Self::Zipped(archive, stem) => {
                let wanted = format!("{stem}{ending}");
                let Some(name) = entry_names(archive).find(|name| name.eq_ignore_ascii_case(&wanted)) else {
                    return Ok(None);
                };
                let entry = archive.by_name(&name).map_err(|error| damaged(file, "archive", error))?;
                let (size, mut bytes) = (entry.size(), Vec::new());
                if size > MOST_BYTES {
                    return Err(Diagnostic::input(format!("`{name}` in `{file}` is above the limit of 1 GiB")));
                }
                memory::require(2.0 * size as f64, &format!("unpacking `{file}`"))?;
                entry.take(size + 1).read_to_end(&mut bytes).map_err(|error| damaged(file, "archive", error))?;
                Ok(Some(bytes))
            }
        }
    }

    fn text(&mut self, ending: &str, file: &str) -> Result<Option<String>> {
        let text = self.read(ending, file)?.map(|bytes| text::decode(bytes, file)).transpose()?;
        Ok(text.filter(|text| !text.trim().is_empty()))
    }
}

fn entry_names(archive: &ZipArchive<Cursor<Vec<u8>>>) -> impl Iterator<Item = String> {
    archive.file_names().filter_map(|name| Some(name.ok()?.into_owned()))
}

/// The attributes, the shape of each of their rows, and the projection if it is known.
fn read_records(bytes: Vec<u8>, request: &Request) -> Result<(Table, Vec<Shape>, Option<Crs>)> {
    let file = &request.file();
    let (bytes, mut companions) = Companions::open(bytes, request)?;
    if !bytes.starts_with(SHAPEFILE) {
        return Err(damaged(file, "shapefile", "it does not start like one"));
    }
    memory::require(4.0 * bytes.len() as f64, &format!("the shapefile `{file}`"))?;
    let index = companions.read("shx", file)?;
    if !counts_fit(&bytes, index.as_deref()) {
        return Err(damaged(file, "shapefile", "it counts more records or points than it holds"));
    }
    let shapes = contained(file, "shapefile", || {
        let reader = match index {
            Some(index) => ShapeReader::with_shx(Cursor::new(bytes), Cursor::new(index)),
            None => ShapeReader::new(Cursor::new(bytes)),
        };
        reader.and_then(ShapeReader::read).map_err(|error| damaged(file, "shapefile", error))
    })?;
    let mut table = attributes(&mut companions, request, shapes.len())?;
    let crs = match &request.crs {
        Some(crs) => Some(crs.clone()),
        None => companions.text("prj", file)?.map(|text| wkt::parse(&text)).transpose()?,
    };
    table.notes.extend(crs.is_none().then(|| {
        Diagnostic::note(format!("`{file}` has no `.prj` file to say what its coordinates are"))
            .hint("name its projection, as in crs = \"EPSG:4326\", or write crs = \"none\" for the domain's own")
    }));
    let mut shapes: Vec<_> = shapes.into_iter().map(Some).collect();
    let kept = (0..table.row_count()).filter_map(|row| shapes[table.line(row) - 1].take()).collect();
    Ok((table, kept, crs))
}

/// The crate sets memory aside for whatever a file counts, and a damaged count would pass for a lack of memory.
fn counts_fit(bytes: &[u8], index: Option<&[u8]>) -> bool {
    const HEADER: usize = 100;
    let word = |bytes: &[u8], at: usize| bytes.get(at..)?.first_chunk::<4>().copied();
    // Lengths and offsets are big-endian, and in pairs of bytes.
    let length = |bytes: &[u8], at: usize| word(bytes, at).map(|word| 2 * u32::from_be_bytes(word) as usize);
    let count = |at: usize| word(bytes, at).map_or(0, |word| u32::from_le_bytes(word) as usize);
    // By the type of its shape, a record counts parts and points, or only points.
    let fits = |start: usize| match count(start + 8) {
        3 | 5 | 13 | 15 | 23 | 25 | 31 => count(start + 44).max(count(start + 48)) <= bytes.len(),
        8 | 18 | 28 => count(start + 44) <= bytes.len(),
        _ => true,
    };
    match index {
        Some(index) => {
            length(index, 24) <= Some(index.len())
                && (HEADER..index.len()).step_by(8).filter_map(|entry| length(index, entry)).all(fits)
        }
        None => std::iter::successors(Some(HEADER), |&start| Some(start + 8 + length(bytes, start + 4)?)).all(fits),
    }
}

fn attributes(companions: &mut Companions, request: &Request, shapes: usize) -> Result<Table> {
    let file = &request.file();
    let Some(bytes) = companions.read("dbf", file)? else {
        if request.label.is_some() || request.value.is_some() || !request.selections.is_empty() {
            return Err(Diagnostic::input(format!("`{file}` has no `.dbf` file, which would hold its attributes")));
        }
        let mut table = Table::new(file, Vec::new());
        return (1..=shapes).try_for_each(|number| table.push_typed(number, &[])).map(|()| table);
    };
    let page = companions.text("cpg", file)?.map(|text| dbase::code_page(&text));
    let (table, records) = dbase::read(&bytes, file, request.encoding.as_deref().or(page.as_deref()))?;
    if records != shapes {
        return Err(Diagnostic::input(format!("`{file}` has {shapes} shapes, but its `.dbf` has {records} records"))
            .hint("they do not belong together; fetch or save the shapefile again"));
    }
    Ok(table)
}

pub(super) fn read(bytes: Vec<u8>, request: &Request) -> Result<Features> {
    fn rings<P>(rings: &[PolygonRing<P>], place: fn(&P) -> [f64; 2]) -> Vec<Vec<[f64; 2]>> {
        rings.iter().map(|ring| ring.points().iter().map(place).collect()).collect()
    }
    let (table, shapes, crs) = read_records(bytes, request)?;
    let polygon = |(row, shape): (usize, Shape)| {
        let rings = match shape {
            Shape::Polygon(polygon) => rings(polygon.rings(), |point| [point.x, point.y]),
            Shape::PolygonM(polygon) => rings(polygon.rings(), |point| [point.x, point.y]),
            Shape::PolygonZ(polygon) => rings(polygon.rings(), |point| [point.x, point.y]),
            _ => Vec::new(),
        };
        if rings.iter().any(|ring| ring.len() < 3 || !ring.as_flattened().iter().all(|part| part.is_finite())) {
            let cause = format!("feature {} has a ring that is not three or more finite points", table.line(row));
            return Err(damaged(&table.file, "shapefile", cause));
        }
        Ok(if rings.is_empty() { Vec::new() } else { vec![Polygon { rings }] })
    };
    let polygons = shapes.into_iter().enumerate().map(polygon).collect::<Result<_>>()?;
    Ok(Features { table, polygons, crs, has_loose_rings: true })
}

/// The attributes of a shapefile of points with two more columns for their places, and the request that reads those.
pub(in crate::data) fn points_table(request: &Request) -> Result<(Table, Request)> {
    let (attributes, shapes, crs) = read_records(request.bytes()?, request)?;
    let axes = crs.as_ref().unwrap_or(&Crs::Plane).axis_names();
    let header = unique_names(attributes.header.iter().map(String::as_str).chain(axes.iter().copied()));
    let [x, y] = [2, 1].map(|back| header[header.len() - back].clone());
    let mut table = Table::new(&attributes.file, header);
    for (row, shape) in shapes.iter().enumerate() {
        let place = match shape {
            Shape::Point(point) => [point.x, point.y],
            Shape::PointM(point) => [point.x, point.y],
            Shape::PointZ(point) => [point.x, point.y],
            Shape::NullShape => [f64::NAN; 2],
            other => {
                let message =
                    format!("`{}` holds shapes of the type {}, and not single points", table.file, other.shapetype());
                return Err(Diagnostic::input(message)
                    .hint("read polygons with `shapes`, and their attributes from the `.dbf`"));
            }
        };
        let place = place.map(|part| (part.to_string(), Mark::typed(true)));
        table.push_typed(attributes.line(row), &attributes.typed_row(row).chain(place).collect::<Vec<_>>())?;
    }
    table.notes = attributes.notes;
    Ok((table, Request { x: request.x.clone().or(Some(x)), y: request.y.clone().or(Some(y)), crs, ..request.clone() }))
}
