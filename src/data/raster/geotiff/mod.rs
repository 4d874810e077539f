//! GeoTIFF. The only module that reads with `tiff-reader`.

pub(super) mod mask;
mod samples;

use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

use geotiff_core::GeoKeyDirectory;
use geotiff_core::tags::{
    TAG_GDAL_NODATA, TAG_GEO_ASCII_PARAMS, TAG_GEO_DOUBLE_PARAMS, TAG_GEO_KEY_DIRECTORY, TAG_MODEL_PIXEL_SCALE,
    TAG_MODEL_TIEPOINT, TAG_MODEL_TRANSFORMATION,
};
use roxmltree::Document;
use tiff_core::ExtraSample;
use tiff_reader::{Ifd, TiffFile};

use super::sidecar::{Auxiliary, Band, Facts, by_control_points};
use super::{Pixels, Placement, Raster};
use crate::data::codes::is_code;
use crate::data::foreign::{contained, damaged};
use crate::data::projection::geokeys;
use crate::data::{Choice, DataSummary, Request};
use crate::diagnostic::{Diagnostic, Result};
use mask::band_of_mask;
use samples::{KIND, Samples, size};

const TAG_SUBFILE_TYPE: u16 = 254;
const TAG_RATIONAL_POLYNOMIALS: u16 = 50844;
pub(in crate::data) const TAG_GDAL_METADATA: u16 = 42112;
const MASK: u32 = 4;

/// `unpacked` is the whole file, if it was gzip or is in memory.
pub(super) fn open(request: &Request, unpacked: Option<Vec<u8>>) -> Result<Raster> {
    let (file, auxiliary) = (request.file(), Auxiliary::of(request)?);
    let band = contained(&file, KIND, || {
        let tiff = unpacked.map_or_else(|| TiffFile::open(&request.path), TiffFile::from_bytes);
        read_band(Rc::new(tiff.map_err(|error| damaged(&file, KIND, error))?), request, &auxiliary)
    })?;
    band.raster(request, &auxiliary)
}

fn read_band(tiff: Rc<TiffFile>, request: &Request, auxiliary: &Auxiliary) -> Result<Band> {
    let file = request.file();
    let image = tiff.ifd(0).map_err(|error| damaged(&file, KIND, error))?;
    let directory = image.tag(TAG_GEO_KEY_DIRECTORY).and_then(|tag| tag.value.as_u16_slice());
    let (doubles, ascii) =
        (numbers(image, TAG_GEO_DOUBLE_PARAMS), text(image, TAG_GEO_ASCII_PARAMS).unwrap_or_default());
    let keys =
        directory.map_or(Some(GeoKeyDirectory::new()), |directory| GeoKeyDirectory::parse(directory, &doubles, ascii));
    let keys = keys.ok_or_else(|| damaged(&file, KIND, "its GeoKeys are malformed"))?;
    let metadata = Metadata::of(image).map_err(|error| damaged(&file, KIND, format!("in its metadata, {error}")))?;

    let count = usize::from(image.samples_per_pixel()).min(10_000);
    let facts = (0..count).map(|band| Ok(auxiliary.amend(band, metadata.facts(image, band)?)));
    let facts = facts.collect::<std::result::Result<Vec<_>, String>>().map_err(|cause| damaged(&file, KIND, cause))?;
    let name = |(band, facts): (usize, &Facts)| facts.name.clone().unwrap_or_else(|| (band + 1).to_string());
    let (names, alpha): (Vec<_>, _) = (facts.iter().enumerate().map(name).collect(), alpha_band(image));
    let number = choose_band(&names, alpha, request)?;
    let mut summary = DataSummary::default();
    summary.say(format!("band {} of the GeoTIFF {file}", number + 1));
    summary.value_name = names[number].clone();
    summary.notes.extend(oddities(&tiff, image, &file));

    let samples = |image, band, blank| Samples { file: file.clone(), tiff: tiff.clone(), image, band, blank };
    let mut masks: Vec<Box<dyn Pixels>> = Vec::new();
    let is_mask = |other: &Ifd| subfile_type(other) == MASK && size(other) == size(image);
    if let Some(mask) = tiff.ifds().iter().position(is_mask) {
        masks.push(Box::new(samples(mask, band_of_mask(&tiff.ifds()[mask], number), 0.0)));
    }
    if let Some(alpha) = alpha.filter(|&alpha| alpha != number) {
        summary.say(format!("missing where band {}, its alpha, is zero", alpha + 1));
        masks.push(Box::new(samples(0, alpha, 0.0)));
    }
    if let Some(list) = metadata.find(|item| item.name == "NODATA_VALUES") {
        let codes = list.split_whitespace().filter_map(|code| code.parse().ok()).take(count).enumerate();
        masks.push(Box::new(BlankColour(codes.map(|(band, code)| (samples(0, band, code), code)).collect())));
    }
    let facts = facts[number].clone();
    Ok(Band {
        size: size(image),
        placement: placement(image, geokeys::pixel_is_point(&keys), &request.path),
        crs: geokeys::parse(&keys),
        number,
        stored: Box::new(samples(0, number, if facts.no_data.is_some() { f64::NAN } else { 0.0 })),
        facts,
        masks,
        summary,
    })
}

/// A mask that hides the pixels in which every band has its code.
struct BlankColour(Vec<(Samples, f64)>);

impl Pixels for BlankColour {
    fn read(&mut self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f64>> {
        let mut shown = vec![f64::from(self.0.is_empty()); rows.len() * columns.len()];
        for (band, code) in &mut self.0 {
            let values = band.read(rows.clone(), columns.clone())?;
            shown.iter_mut().zip(values).for_each(|(shown, value)| *shown += f64::from(!is_code(value, *code)));
        }
        Ok(shown)
    }
}

fn subfile_type(image: &Ifd) -> u32 {
    image.tag(TAG_SUBFILE_TYPE).and_then(|tag| tag.value.as_u32()).unwrap_or(0)
}

fn alpha_band(image: &Ifd) -> Option<usize> {
    let extras = image.extra_samples().ok()?;
    let is_alpha = |extra: &ExtraSample| matches!(extra, ExtraSample::AssociatedAlpha | ExtraSample::UnassociatedAlpha);
    Some(usize::from(image.samples_per_pixel()).checked_sub(extras.len())? + extras.iter().position(is_alpha)?)
}

/// What other programs may read in another way.
fn oddities(tiff: &TiffFile, image: &Ifd, file: &str) -> impl Iterator<Item = Diagnostic> {
    let pages = tiff.ifds().iter().filter(|other| subfile_type(other) & (MASK | 1) == 0).count();
    let several = (pages > 1).then(|| {
        Diagnostic::warning(format!("`{file}` holds {pages} pages, and only the first is read"))
            .hint("save the one that is meant as a file of its own, with `gdal_translate`")
    });
    let upturned = numbers(image, TAG_MODEL_PIXEL_SCALE).get(1).is_some_and(|&height| height < 0.0).then(|| {
        Diagnostic::warning(format!(
            "the pixel scale of `{file}` is negative in y, so its rows are read as running north"
        ))
        .hint("GDAL takes them to run south; if that is meant, save the file again with `gdal_translate`")
    });
    several.into_iter().chain(upturned)
}

fn numbers(image: &Ifd, tag: u16) -> Vec<f64> {
    image.tag(tag).and_then(|tag| tag.value.as_f64_vec()).unwrap_or_default()
}

fn text(image: &Ifd, tag: u16) -> Option<&str> {
    image.tag(tag)?.value.as_str()
}

/// The facts that GDAL keeps in a tag, as XML.
struct Metadata(Vec<Item>);

struct Item {
    name: String,
    role: String,
    band: Option<usize>,
    text: String,
}

impl Metadata {
    fn of(image: &Ifd) -> std::result::Result<Self, roxmltree::Error> {
        let xml = text(image, TAG_GDAL_METADATA).unwrap_or_default().replace(char::is_control, " ");
        if xml.trim().is_empty() {
            return Ok(Self(Vec::new()));
        }
        let item = |node: roxmltree::Node| Item {
            name: node.attribute("name").unwrap_or_default().into(),
            role: node.attribute("role").unwrap_or_default().into(),
            band: node.attribute("sample").and_then(|band| band.parse().ok()),
            // The text is escaped twice.
            text: [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&amp;", "&")]
                .iter()
                .fold(node.text().unwrap_or_default().trim().into(), |text: String, (from, to)| text.replace(from, to)),
        };
        Ok(Self(
            Document::parse(xml.trim())?.descendants().filter(|node| node.has_tag_name("Item")).map(item).collect(),
        ))
    }

    fn find(&self, is_it: impl Fn(&Item) -> bool) -> Option<String> {
        self.0.iter().find(|item| is_it(item)).map(|item| item.text.clone()).filter(|text| !text.is_empty())
    }

    fn facts(&self, image: &Ifd, band: usize) -> std::result::Result<Facts, String> {
        Facts::read(|fact| match fact {
            "NoDataValue" => text(image, TAG_GDAL_NODATA)
                .map(|code| code.trim_matches([' ', '\0']))
                .filter(|code| !code.is_empty())
                .map(Into::into),
            _ => self.find(|item| item.band == Some(band) && item.role.eq_ignore_ascii_case(fact)),
        })
    }
}

fn placement(image: &Ifd, pixel_is_point: bool, path: &Path) -> Result<Placement> {
    let unplaced = || {
        Diagnostic::input(format!("the TIFF `{}` does not say where its pixels lie", path.display()))
            .hint("put a world file (.tfw) beside it, or write its position into it with `gdal_translate`")
    };
    let tags = [TAG_MODEL_TRANSFORMATION, TAG_MODEL_TIEPOINT, TAG_MODEL_PIXEL_SCALE].map(|tag| numbers(image, tag));
    let [x, a, b, y, c, d] = match (&tags[0][..], &tags[1][..], &tags[2][..]) {
        (_, &[column, row, _, x, y, ..], &[width, height, ..]) if width != 0.0 => {
            [x - column * width, width, 0.0, y + row * height, 0.0, -height]
        }
        (&[a, b, _, x, c, d, _, y, ..], ..) => [x, a, b, y, c, d],
        (_, points, _) if points.len() > 6 || image.tag(TAG_RATIONAL_POLYNOMIALS).is_some() => {
            return Err(by_control_points(path));
        }
        _ => return Err(unplaced()),
    };
    let shift = if pixel_is_point { 0.5 } else { 0.0 };
    Placement::affine(size(image), [x - shift * (a + b), a, b, y - shift * (c + d), c, d]).ok_or_else(unplaced)
}

/// By `value`, which is a band's description or its number from 1, or by `where band = ...`.
fn choose_band(names: &[String], alpha: Option<usize>, request: &Request) -> Result<usize> {
    let (file, count) = (request.file(), names.len());
    let mut wanted = request.value.clone();
    for selection in &request.selections {
        wanted = Some(match (&selection.choice, selection.name.as_str()) {
            (Choice::Number(number), "band") => number.to_string(),
            (Choice::Text(text), "band") => text.clone(),
            _ => {
                return Err(selection
                    .blame(Diagnostic::input(format!("in the GeoTIFF `{file}`, only one `band` can be selected"))));
            }
        });
    }
    let found = match &wanted {
        None => (count == 1 || (count == 2 && alpha == Some(1))).then_some(0),
        Some(wanted) => names.iter().position(|name| name.eq_ignore_ascii_case(wanted)).or_else(|| {
            wanted.parse::<usize>().ok().filter(|number| (1..=count).contains(number)).map(|number| number - 1)
        }),
    };
    found.ok_or_else(|| match wanted {
        Some(wanted) => Diagnostic::input(format!("`{file}` has no band `{wanted}`")).suggest("", "bands", names),
        None => Diagnostic::input(format!("`{file}` has {count} bands"))
            .suggest("", "bands", names)
            .hint("choose one with value = \"...\""),
    })
}
