//! Which dimensions of a variable are its x and y, and where on the Earth they lie.

use super::file::File;
use super::ioapi;
use super::line::{Line, Place};
use super::role::{bounded_name, is_in_degrees, is_in_radians, metres, role, spanned};
use super::variable::Variable;
use crate::data::Request;
use crate::data::headings::loose;
use crate::data::projection::{self, cf, wkt};
use crate::data::raster::curved::Curved;
use crate::data::raster::{Axis, Placement};
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::domain::{Crs, Domain, nearest_turn};

pub(super) fn is_placed(file: &File, variable: &Variable) -> bool {
    let axes = variable.dimensions.len().min(2);
    ioapi::positions(file, variable).is_some()
        || (0..axes).all(|axis| candidates(file, variable, axis, None).iter().any(|other| !other.dimensions.is_empty()))
}

pub(super) fn find(file: &File, variable: &Variable, request: &Request, domain: &Domain) -> Result<Place> {
    let found = [candidates(file, variable, 0, request.x.as_ref()), candidates(file, variable, 1, request.y.as_ref())];
    // Beside longitudes and latitudes, an x and a y may be mere counts.
    let wants_degrees = domain.crs != Crs::Plane && request.crs.as_ref().is_none_or(Crs::is_lon_lat);
    let lines = |axis: usize| found[axis].iter().copied().filter(|other| spanned(other).len() == 1);
    let pair = |in_degrees: bool| {
        let [x, y] = [0, 1].map(|axis| lines(axis).find(|other| is_in_degrees(other) == in_degrees));
        x.and(y).map(|_| [x, y])
    };
    let [x, y] = pair(wants_degrees).or(pair(!wants_degrees)).unwrap_or([0, 1].map(|axis| lines(axis).next()));
    let is_listing = |other: &&Variable| spanned(other).len() > 1 && role(other).is_none_or(|role| role.in_degrees);
    let [lon, lat] = found.each_ref().map(|found| found.iter().copied().find(is_listing));
    let finder = Finder { file, variable, request, domain };
    let on_axes = match (x, y, ioapi::positions(file, variable)) {
        (.., Some(positions)) if request.x.is_none() => Some(ioapi::place(file, variable, positions, request)),
        (Some(x), Some(y), _) if spanned(x) != spanned(y) => Some(finder.on_axes(x, Some(y))),
        (Some(x), None, _) if domain.dimension() == Some(1) => Some(finder.on_axes(x, None)),
        _ => None,
    };
    match (on_axes, lon.zip(lat)) {
        (Some(Ok(place)), Some(_)) if request.crs.is_some() || domain.crs == Crs::Plane => Ok(place),
        (Some(Ok(place)), Some((lon, lat))) if finder.agrees(&place, lon, lat) => Ok(place),
        (_, Some((lon, lat))) => finder.listed(lon, lat),
        (Some(place), None) => place,
        (None, None) => {
            let dimensions = quoted_list(variable.dimensions.iter().map(|dimension| &dimension.name));
            Err(Diagnostic::input(format!(
                "`{}` in `{}` is not on a grid with known coordinates",
                variable.name, file.name
            ))
            .hint(format!(
                "its dimensions are {dimensions}; name the variables that hold the coordinates with x = and y ="
            ))
            .hint("values at scattered places are read from a table, with `points`"))
        }
    }
}

struct Finder<'a> {
    file: &'a File,
    variable: &'a Variable,
    request: &'a Request,
    domain: &'a Domain,
}

impl Finder<'_> {
    /// Where in the variable the dimension lies that is `back` from the end of a coordinate's.
    fn position(&self, coordinate: &Variable, back: usize) -> usize {
        let dimension = spanned(coordinate).iter().rev().nth(back);
        self.variable.dimensions.iter().position(|own| Some(own) == dimension).unwrap_or(0)
    }

    /// The name of the grid mapping of a coordinate. There may be several, as in `grid: x y globe: lat lon`.
    fn mapping_name(&self, coordinate: &Variable) -> Option<String> {
        let text = self.variable.text("grid_mapping")?.replace(':', ": ");
        let words: Vec<_> = text.split_whitespace().collect();
        let before = words.iter().position(|&word| word == coordinate.short_name()).unwrap_or(0);
        let name = words[..before].iter().rfind(|word| word.ends_with(':')).or(words.first())?;
        Some(name.trim_end_matches(':').into())
    }

    /// The variable whose attributes give the projection. That may be the data's own, or the file's.
    fn mapping(&self, coordinate: &Variable) -> Option<&Variable> {
        let describes =
            |it: &&Variable| cf::TEXTS.iter().chain(&["grid_mapping_name"]).any(|name| it.text(name).is_some());
        let mut described = self.file.variables.iter().filter(describes);
        let named = self.mapping_name(coordinate).and_then(|name| self.file.relative(self.variable, &name));
        named
            .or_else(|| described.next().filter(|_| described.next().is_none()))
            .or_else(|| [self.variable, &self.file.globals].into_iter().find(describes))
    }

    fn own_crs(&self, x: &Variable) -> Result<Crs> {
        let mapping = self.mapping(x);
        let stated =
            mapping.map(|it| cf::parse(|name| it.text(name), |name| it.numbers(name), metres(x).unwrap_or(1.0)));
        let stated = stated.or_else(|| {
            [self.variable, &self.file.globals].iter().find_map(|it| wkt::parse(&it.text("crs")?).ok()).map(Ok)
        });
        let name = mapping.and_then(|mapping| mapping.text("grid_mapping_name")).unwrap_or_default();
        let is_rotated = x.text("standard_name").as_deref() == Some("grid_longitude") || x.short_name() == "rlon";
        match stated {
            Some(crs) if name.starts_with("rotated") || !is_in_degrees(x) => crs,
            // Longitudes often come with the mapping of the grid that they were made from.
            Some(Ok(crs)) if crs.is_lon_lat() || name == "latitude_longitude" => Ok(crs),
            _ if is_in_degrees(x) => Ok(Crs::LonLat),
            _ if is_rotated => Err(Diagnostic::input("its pole is rotated, and it does not say to where")),
            _ if metres(x).is_some() && self.domain.crs.is_lon_lat() => {
                Err(Diagnostic::input(format!("`{}` is a length, and no projection is stated", x.name)))
            }
            _ => Ok(Crs::Plane),
        }
    }

    /// What takes a coordinate to the unit of `crs`, or of the domain if the file has none.
    fn scale(&self, coordinate: &Variable, crs: &Crs) -> Result<f64> {
        let wanted = crs.metres().or(self.domain.crs.metres().filter(|_| !crs.is_lon_lat()));
        let height = crs.projection().and_then(|projection| projection.word("h")?.parse::<f64>().ok());
        let units = coordinate.text("units").unwrap_or_default();
        match (metres(coordinate), wanted.filter(|_| self.domain.crs != Crs::Plane)) {
            (Some(own), Some(wanted)) => Ok(own / wanted),
            _ if is_in_radians(coordinate) && crs.is_lon_lat() => Ok(1f64.to_degrees()),
            // A satellite's angles of view.
            (_, Some(wanted)) if is_in_radians(coordinate) && height.is_some() => Ok(height.unwrap_or(1.0) / wanted),
            (None, Some(_))
                if self.request.crs.is_none()
                    && !is_in_degrees(coordinate)
                    && !["", "1", "none", "unknown"].contains(&&*loose(&units)) =>
            {
                let (name, file) = (&coordinate.name, &self.file.name);
                Err(Diagnostic::input(format!(
                    "the unit of `{name}` in `{file}`, `{units}`, is not a length that is known"
                ))
                .hint("give the projection with its unit, as in crs = \"EPSG:2263\" or a PROJ string with +to_meter"))
            }
            _ => Ok(1.0),
        }
    }

    fn line(&self, coordinate: &Variable, axis: usize, crs: &Crs, notes: &mut Vec<Diagnostic>) -> Result<Line> {
        let (scale, is_longitude) = (self.scale(coordinate, crs)?, axis == 0 && crs.is_lon_lat());
        let only_bounds = bounded_name(coordinate).map(|_| coordinate);
        let source = only_bounds.or_else(|| self.file.bounds_of(coordinate));
        let bounds =
            source.map(|source| self.file.bounds(source, spanned(coordinate)[0].length)).transpose()?.flatten();
        let bounds: Option<Vec<_>> =
            bounds.map(|pairs| pairs.iter().map(|pair| pair.map(|edge| edge * scale)).collect());
        let middle = |&[from, to]: &[f64; 2]| from.midpoint(if is_longitude { nearest_turn(to, from) } else { to });
        let centres: Vec<_> = match (only_bounds, &bounds) {
            (Some(_), Some(bounds)) => bounds.iter().map(middle).collect(),
            _ => self.file.coordinates(coordinate, 1)?.iter().map(|centre| centre * scale).collect(),
        };
        if let Some(line) = bounds.and_then(|bounds| Line::new(&centres, Some(&bounds), is_longitude)) {
            return Ok(line);
        }
        notes.extend(source.map(|source| {
            let (name, file) = (&source.name, &self.file.name);
            Diagnostic::warning(format!(
                "the bounds `{name}` in `{file}` overlap or miss their centres, and are not used"
            ))
            .hint("the edges of the cells are put half way between their centres")
        }));
        let line = match centres[..] {
            [only] => Axis::even(only, self.domain.as_grid().map_or(1.0, |grid| grid.step()[axis]), 1).map(Line::plain),
            _ => Line::new(&centres, None, is_longitude),
        };
        line.ok_or_else(|| self.disordered(coordinate))
    }

    fn on_axes(&self, x: &Variable, y: Option<&Variable>) -> Result<Place> {
        let (crs, mut notes) = (projection::chosen(self.request, || self.own_crs(x))?, Vec::new());
        if let Some(name) = self
            .mapping_name(x)
            .filter(|_| crs == Crs::Plane && self.request.crs.is_none() && self.domain.crs != Crs::Plane)
        {
            let message = format!("the grid mapping `{name}` of `{}` is absent or empty", self.file.name);
            let hint = "the file is taken to be in the domain's coordinates; `crs =` states its own";
            notes.push(Diagnostic::warning(message).hint(hint));
        }
        let across = match y {
            Some(y) => self.line(y, 1, &crs, &mut notes)?,
            None => Line::plain(Axis::Even { first: 0.0, step: 1.0, count: 1 }),
        };
        let lines = [self.line(x, 0, &crs, &mut notes)?, across];
        Ok(Place { notes, ..Place::on_lines(self.position(x, 0), y.map(|y| self.position(y, 0)), lines, crs) })
    }

    fn disordered(&self, coordinate: &Variable) -> Diagnostic {
        let (name, file) = (&coordinate.name, &self.file.name);
        Diagnostic::input(format!("the coordinates `{name}` in `{file}` are missing, repeated or out of order"))
    }

    /// Whether a projection puts the corner pixels where the listed longitudes and latitudes do, on WGS 84 or on its
    /// own datum. It often does not, since files leave out the Earth's radius.
    fn agrees(&self, place: &Place, lon: &Variable, lat: &Variable) -> bool {
        let fits = |pixel: [usize; 2]| {
            let stored = |axis: usize| place.orders.as_ref().map_or(Some(pixel[axis]), |it| it[axis][pixel[axis]]);
            let (column, row) = (stored(0)?, stored(1)?);
            let read = |coordinate: &Variable| {
                let index = |back: usize| match self.position(coordinate, back) {
                    position if position == place.x => column,
                    position if Some(position) == place.y => row,
                    _ => 0,
                };
                let ranges: Vec<_> =
                    (0..coordinate.dimensions.len()).rev().map(index).map(|index| index..index + 1).collect();
                self.file.coordinate_window(coordinate, &ranges).ok()?.pop()
            };
            let (listed, [own, _]) = ([read(lon)?, read(lat)?], place.placement.coordinates(pixel.map(|it| it as f64)));
            let points =
                [Crs::LonLat.convert(listed, &place.crs), place.crs.projection().and_then(|it| it.project(listed))];
            let is_there = |[x, y]: [f64; 2]| {
                place.placement.is_at([if place.crs.is_lon_lat() { nearest_turn(x, own) } else { x }, y], pixel, 0.02)
            };
            Some(points.into_iter().flatten().any(is_there))
        };
        place.crs != Crs::Plane && place.placement.corners().into_iter().all(|corner| fits(corner) == Some(true))
    }

    /// A grid with a longitude and a latitude for every pixel.
    fn listed(&self, lon: &Variable, lat: &Variable) -> Result<Place> {
        let (mut x, mut y) = (self.position(lon, 0), self.position(lon, 1));
        if lon.dimensions != lat.dimensions || x == y {
            return Err(self.disordered(lat));
        }
        let (longitudes, latitudes) = (self.file.coordinates(lon, 2)?, self.file.coordinates(lat, 2)?);
        let scale = self.scale(lon, &Crs::LonLat)?;
        let place = |(lon, lat): (f64, f64)| match [lon * scale, lat * scale] {
            [lon, lat] if lat.abs() <= 90.0 && lon.abs() <= 720.0 => [lon, lat],
            _ => [f64::NAN; 2],
        };
        let mut centres: Vec<_> = longitudes.into_iter().zip(latitudes).map(place).collect();
        let dimensions = &self.variable.dimensions;
        let across = loose(&dimensions[y].name);
        if ["x", "nx", "rlon", "westeast"].contains(&across.as_str()) || dimensions[y].name.starts_with("xi_") {
            centres = crate::data::raster::pixels::transposed(&centres, dimensions[x].length);
            (x, y) = (y, x);
        }
        let curved = Curved::listed([dimensions[x].length, dimensions[y].length], centres)
            .ok_or_else(|| self.disordered(lon))?;
        let is_globe = |crs: &Crs| crs.is_lon_lat() && !crs.is_turned();
        let crs = self.request.crs.clone().filter(is_globe).or_else(|| self.own_crs(lon).ok().filter(is_globe));
        let (placement, crs) = (Placement::Curved(curved), crs.unwrap_or(Crs::LonLat));
        Ok(Place { x, y: Some(y), placement, orders: None, crs, notes: Vec::new() })
    }
}

/// The variables that could place `variable` along an axis: named in the request, or known by their role.
fn candidates<'a>(file: &'a File, variable: &Variable, axis: usize, named: Option<&String>) -> Vec<&'a Variable> {
    let is_it = |other: &Variable| match named {
        Some(name) => other.short_name().eq_ignore_ascii_case(name),
        None => role(other).is_some_and(|role| role.axis == axis),
    };
    let fits = |other: &Variable| spanned(other).iter().all(|dimension| variable.dimensions.contains(dimension));
    let mut found: Vec<_> =
        file.around(variable).into_iter().filter(|other| other.is_numeric() && is_it(other) && fits(other)).collect();
    found.sort_by_key(|other| {
        (bounded_name(other).is_some(), !variable.lists("coordinates", other) && other.dimensions.len() > 1)
    });
    found
}
