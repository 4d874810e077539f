//! The files beside a raster that say where it lies, what its numbers mean and which of them count.

use std::path::{Path, PathBuf};

use roxmltree::{Document, Node};

use super::format::Format;
use super::geotiff::mask;
use super::pixels::{Pixels, Unpacked};
use super::{Placement, Raster};
use crate::data::projection::{self, wkt};
use crate::data::wording::excerpt;
use crate::data::{DataSummary, Request, text};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

const AUXILIARY: &str = "aux.xml";
const MASK: &str = "msk";
const WORLD: [&str; 4] = ["tfw", "tifw", "tiffw", "wld"];
const OF_SHAPEFILE: [&str; 4] = ["dbf", "shx", "prj", "cpg"];

/// The file with `ending` in the place of its extension, or after it, in small letters or capitals.
fn beside(request: &Request, ending: &str) -> Option<PathBuf> {
    let path = request.on_disk()?;
    let unpacked = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz")).then(|| path.with_extension(""));
    let named = |path: &Path, ending: &str, is_added: bool| {
        if is_added { path.with_added_extension(ending) } else { path.with_extension(ending) }
    };
    let is_added = [AUXILIARY, MASK].contains(&ending);
    let mut names = [Some(path), unpacked.as_deref()]
        .into_iter()
        .flatten()
        .flat_map(|path| [named(path, ending, is_added), named(path, &ending.to_uppercase(), is_added)]);
    names.find(|name| name.is_file())
}

fn world_file(request: &Request) -> Option<PathBuf> {
    WORLD.iter().find_map(|ending| beside(request, ending))
}

/// The `.prj` file of an ASCII grid, if it has one and the request does not override it.
pub(crate) fn projection_file(request: &Request) -> Option<PathBuf> {
    let needs_one = |_: &PathBuf| request.crs.is_none() && matches!(Format::of(request), Ok(Some(Format::Ascii)));
    beside(request, "prj").filter(needs_one)
}

impl Request {
    /// The files that are read with the requested one, but for its `projection_file`, each with its usual ending.
    pub fn sidecars(&self) -> Vec<(&'static str, PathBuf)> {
        let path = &self.path;
        let found = |ending: &'static str| Some((ending, beside(self, ending)?));
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("shp")) {
            return OF_SHAPEFILE.into_iter().filter_map(found).collect();
        }
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("dbf")) {
            return found("cpg").into_iter().collect();
        }
        let Ok(Some(format @ (Format::Ascii | Format::GeoTiff))) = Format::of(self) else { return Vec::new() };
        // Viewers keep their statistics in this file, and rewrite it at will.
        let bears = |_: &(&str, PathBuf)| !Auxiliary::of(self).is_ok_and(|facts| facts == Auxiliary::default());
        let mut files = vec![found(AUXILIARY).filter(bears), found(MASK)];
        if let Format::GeoTiff = format {
            files.extend([world_file(self).map(|file| (WORLD[0], file)), found("prj").filter(|_| self.crs.is_none())]);
        }
        files.into_iter().flatten().collect()
    }
}

/// What is said of one band.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    pub name: Option<String>,
    pub units: Option<String>,
    pub no_data: Option<f64>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
}

impl Facts {
    /// `find` gives the text of each fact, by GDAL's name for it.
    pub fn read(find: impl Fn(&str) -> Option<String>) -> std::result::Result<Self, String> {
        let number = |name: &str| {
            let parse = |text: String| match text.to_lowercase().replace(',', ".") {
                // As Windows prints them.
                odd if odd.contains("#qnan") || odd.contains("#ind") || odd.contains("nan(") => Ok(f64::NAN),
                odd if odd.contains("#inf") => Ok(f64::INFINITY),
                usual => usual.parse().map_err(|_| format!("its {name}, `{}`, is not a number", excerpt(&text))),
            };
            find(name).map(parse).transpose()
        };
        let (no_data, scale, offset) = (number("NoDataValue")?, number("Scale")?, number("Offset")?);
        Ok(Self { name: find("Description"), units: find("UnitType"), no_data, scale, offset })
    }

    fn or(self, other: Self) -> Self {
        Self {
            name: self.name.or(other.name),
            units: self.units.or(other.units),
            no_data: self.no_data.or(other.no_data),
            scale: self.scale.or(other.scale),
            offset: self.offset.or(other.offset),
        }
    }
}

/// GDAL's `.aux.xml`, which overrides what the raster itself says.
#[derive(Default, PartialEq)]
pub(super) struct Auxiliary {
    crs: Option<String>,
    transform: Option<[f64; 6]>,
    has_control_points: bool,
    /// With their numbers, from 1.
    bands: Vec<(usize, Facts)>,
}

fn text_of(parent: Node, name: &str) -> Option<String> {
    let text = parent.children().find(|child| child.has_tag_name(name))?.text()?.trim();
    (!text.is_empty()).then(|| text.into())
}

fn six_numbers<'a>(words: impl Iterator<Item = &'a str>) -> Option<[f64; 6]> {
    words.map(|word| word.trim().replace(',', ".").parse().ok()).collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::input(format!("cannot read `{}`, which describes the raster beside it: {cause}", path.display()))
        .hint("mend it, or take it away if it is not needed")
}

impl Auxiliary {
    pub fn of(raster: &Request) -> Result<Self> {
        let Some(path) = beside(raster, AUXILIARY) else { return Ok(Self::default()) };
        Self::parse(&text::read_text(&path)?).map_err(|cause| unreadable(&path, cause))
    }

    fn parse(xml: &str) -> std::result::Result<Self, String> {
        if xml.trim().is_empty() {
            return Ok(Self::default());
        }
        let document = Document::parse(xml).map_err(|error| error.to_string())?;
        let root = document.root_element();
        let mut bands = Vec::new();
        for band in root.children().filter(|child| child.has_tag_name("PAMRasterBand")) {
            let number = band.attribute("band").and_then(|number| number.parse().ok()).ok_or("a band has no number")?;
            bands.push((number, Facts::read(|name| text_of(band, name))?));
        }
        bands.retain(|(_, facts)| *facts != Facts::default());
        let transform = text_of(root, "GeoTransform").map(|list| six_numbers(list.split(',')));
        let of_arcgis = || root.descendants().find_map(|node| text_of(node, "WKT"));
        let lists_points = |node: Node| {
            ["GCPList", "SourceGCPs"].contains(&node.tag_name().name()) && node.first_element_child().is_some()
        };
        Ok(Self {
            crs: text_of(root, "SRS").or_else(of_arcgis),
            transform: transform.map(|found| found.ok_or("its GeoTransform is not six numbers")).transpose()?,
            has_control_points: root.descendants().any(lists_points),
            bands,
        })
    }

    /// The facts about a band, counted from 0, given those that the raster has itself.
    pub fn amend(&self, band: usize, own: Facts) -> Facts {
        let stated = self.bands.iter().find(|(number, _)| *number == band + 1);
        stated.map(|(_, facts)| facts.clone()).unwrap_or_default().or(own)
    }

    /// For a format to which such a file is not applied.
    pub fn unapplied(raster: &Request) -> Option<Diagnostic> {
        let path =
            beside(raster, AUXILIARY).filter(|_| Self::of(raster).is_ok_and(|facts| facts != Self::default()))?;
        let message = format!("`{}` says more about the raster beside it, and is not applied", path.display());
        Some(Diagnostic::warning(message).hint("write what it says into the raster, with `gdal_translate`"))
    }
}

/// A world file gives the centre of the first pixel.
fn world_placement(path: &Path, size: [usize; 2]) -> Result<Placement> {
    let placement = six_numbers(text::read_text(path)?.split_whitespace())
        .and_then(|[a, d, b, e, x, y]| Placement::affine(size, [x - (a + b) / 2.0, a, b, y - (d + e) / 2.0, d, e]));
    placement.ok_or_else(|| unreadable(path, "it is not the six numbers of a world file"))
}

/// One band of a GeoTIFF or an ASCII grid, as the file itself gives it.
pub(super) struct Band {
    pub size: [usize; 2],
    /// An error stands unless a sidecar places the band.
    pub placement: Result<Placement>,
    pub crs: Result<Crs>,
    /// Counted from 0.
    pub number: usize,
    pub facts: Facts,
    pub stored: Box<dyn Pixels>,
    pub masks: Vec<Box<dyn Pixels>>,
    pub summary: DataSummary,
}

impl Band {
    /// Applies the sidecars, in GDAL's order of precedence.
    pub fn raster(self, request: &Request, auxiliary: &Auxiliary) -> Result<Raster> {
        let Self { size, placement, crs, number, facts, stored, mut masks, mut summary } = self;
        let (path, sidecars) = (&request.path, request.sidecars());
        let sidecar = |wanted: &str| sidecars.iter().find(|(ending, _)| *ending == wanted).map(|(_, path)| path);
        let of_auxiliary = |cause: &str| unreadable(sidecar(AUXILIARY).unwrap_or(path), cause);
        let placement = match (auxiliary.transform, placement, sidecar(WORLD[0])) {
            (Some(transform), ..) => {
                Placement::affine(size, transform).ok_or_else(|| of_auxiliary("its pixels have no size"))?
            }
            _ if auxiliary.has_control_points => return Err(by_control_points(sidecar(AUXILIARY).unwrap_or(path))),
            (None, Err(_), Some(world)) => world_placement(world, size)?,
            (None, Ok(own), Some(world)) if !world_placement(world, size).is_ok_and(|other| other.is_like(&own)) => {
                let message =
                    format!("`{}` puts `{}` elsewhere than that says itself", world.display(), request.file());
                let hint = "the world file is not applied, as in GDAL; take it away, or correct the raster";
                summary.notes.push(Diagnostic::warning(message).hint(hint));
                own
            }
            (None, own, _) => own?,
        };
        let from_text = |path: &Path, text: &str| {
            wkt::parse(text).map_err(|fault| Diagnostic::input(format!("in `{}`, {}", path.display(), fault.message())))
        };
        let from_file = |path: &Path| from_text(path, &text::read_text(path)?);
        let crs = projection::chosen(request, || match (projection_file(request), &auxiliary.crs, sidecar("prj")) {
            (Some(file), ..) => from_file(&file),
            (None, Some(text), _) => from_text(sidecar(AUXILIARY).unwrap_or(path), text),
            (None, None, Some(file)) if !crs.as_ref().is_ok_and(|own| *own != Crs::Plane) => from_file(file),
            _ => crs,
        })?;
        masks.extend(sidecar(MASK).map(|file| mask::open(file, size, number)).transpose()?);
        sidecars.iter().for_each(|(_, path)| summary.say(format!("with {}", path.display())));
        for ending in ["aux", "tab"] {
            summary.notes.extend(beside(request, ending).map(|other| {
                Diagnostic::note(format!(
                    "`{}` may say more about `{}`, and is not read",
                    other.display(),
                    request.file()
                ))
            }));
        }
        let Facts { units, no_data, scale, offset, .. } = auxiliary.amend(number, facts);
        summary.units = units;
        let pixels = Unpacked { stored, no_data, scale: scale.unwrap_or(1.0), offset: offset.unwrap_or(0.0), masks };
        Ok(Raster::new(placement, crs, Box::new(pixels), summary))
    }
}

pub(super) fn by_control_points(path: &Path) -> Diagnostic {
    Diagnostic::input(format!("`{}` places its pixels by ground control points, which are not read", path.display()))
        .hint("put the raster on a grid with `gdalwarp`")
}
