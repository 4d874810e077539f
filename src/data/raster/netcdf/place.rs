//! Which dimensions of a variable are its x and y, and where on the Earth they lie.

use super::file::{File, Variable};
use crate::data::Request;
use crate::data::columns::{LATITUDE, LONGITUDE, X, Y};
use crate::data::projection::{self, cf};
use crate::data::raster::curved::Curved;
use crate::data::raster::{Axis, Placement};
use crate::data::table::loose;
use crate::diagnostic::{Diagnostic, Result, quoted_list};
use crate::domain::{Crs, Domain, nearest_turn};

pub(super) struct Place {
    /// Positions among the variable's dimensions.
    pub x: usize,
    pub y: Option<usize>,
    pub placement: Placement,
    pub crs: Crs,
}

/// What a variable of coordinates measures.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Role {
    axis: usize,
    in_degrees: bool,
}

pub(super) fn role(variable: &Variable) -> Option<Role> {
    let text = |attribute: &str| loose(&variable.text(attribute).unwrap_or_default());
    let (name, units, standard) =
        (loose(variable.short_name()), text("units").replace("degrees", "degree"), text("standard_name"));
    let find = |in_degrees: bool, fits: &dyn Fn(usize) -> bool| {
        (0..2).find(|&axis| fits(axis)).map(|axis| Role { axis, in_degrees })
    };
    let is_named = |names: [&[&str]; 2], axis: usize| names[axis].contains(&name.as_str());
    let is_length = metres(variable).is_some();
    find(false, &|axis| {
        [["projectionxcoordinate", "gridlongitude"], ["projectionycoordinate", "gridlatitude"]][axis]
            .contains(&&*standard)
    })
    .or_else(|| find(true, &|axis| [["degreeeast", "degreee"], ["degreenorth", "degreen"]][axis].contains(&&*units)))
    .or_else(|| {
        find(true, &|axis| {
            !is_length && (standard == ["longitude", "latitude"][axis] || is_named([LONGITUDE, LATITUDE], axis))
        })
    })
    .or_else(|| find(false, &|axis| text("axis") == ["x", "y"][axis] || is_named([LONGITUDE, LATITUDE], axis)))
    .or_else(|| {
        find(false, &|axis| {
            variable.dimensions.len() == 1 && (is_named([X, Y], axis) || name == ["rlon", "rlat"][axis])
        })
    })
}

/// The length of a variable's unit.
fn metres(variable: &Variable) -> Option<f64> {
    match loose(&variable.text("units")?).trim_end_matches('s') {
        "m" | "meter" | "metre" => Some(1.0),
        "km" | "kilometer" | "kilometre" => Some(1000.0),
        _ => None,
    }
}

/// The variables that could place `variable` along an axis: named in the request, or known by their role.
fn candidates<'a>(file: &'a File, variable: &Variable, axis: usize, named: Option<&String>) -> Vec<&'a Variable> {
    let is_it = |other: &Variable| match named {
        Some(name) => other.short_name().eq_ignore_ascii_case(name),
        None => role(other).is_some_and(|role| role.axis == axis),
    };
    let fits = |other: &Variable| other.dimensions.iter().all(|dimension| variable.dimensions.contains(dimension));
    let mut found: Vec<_> =
        file.around(variable).into_iter().filter(|other| other.is_numeric() && is_it(other) && fits(other)).collect();
    found.sort_by_key(|other| !variable.lists("coordinates", other) && other.dimensions.len() > 1);
    found
}

pub(super) fn is_placed(file: &File, variable: &Variable) -> bool {
    let axes = variable.dimensions.len().min(2);
    (0..axes).all(|axis| candidates(file, variable, axis, None).iter().any(|other| !other.dimensions.is_empty()))
}

pub(super) fn find(file: &File, variable: &Variable, request: &Request, domain: &Domain) -> Result<Place> {
    let found = [candidates(file, variable, 0, request.x.as_ref()), candidates(file, variable, 1, request.y.as_ref())];
    let [x, y] = found.each_ref().map(|found| found.iter().copied().find(|other| other.dimensions.len() == 1));
    let is_listing = |other: &&Variable| other.dimensions.len() > 1 && role(other).is_none_or(|role| role.in_degrees);
    let [lon, lat] = found.each_ref().map(|found| found.iter().copied().find(is_listing));
    let finder = Finder { file, variable, request, domain };
    let on_axes = match (x, y) {
        (Some(x), Some(y)) if x.dimensions != y.dimensions => Some(finder.on_axes(x, Some(y))),
        (Some(x), None) if domain.dimension() == Some(1) => Some(finder.on_axes(x, None)),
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
        let dimension = coordinate.dimensions.iter().rev().nth(back);
        self.variable.dimensions.iter().position(|own| Some(own) == dimension).unwrap_or(0)
    }

    fn own_crs(&self, x: &Variable) -> Result<Crs> {
        let named = self.variable.text("grid_mapping");
        let named = named.and_then(|names| self.file.variable(names.split([':', ' ']).next()?));
        let mut described = self
            .file
            .variables
            .iter()
            .filter(|other| ["grid_mapping_name", "crs_wkt"].iter().any(|name| other.text(name).is_some()));
        match named.or_else(|| described.next().filter(|_| described.next().is_none())) {
            Some(mapping)
                if mapping.text("grid_mapping_name").is_some_and(|name| name.starts_with("rotated"))
                    || !role(x).is_some_and(|role| role.in_degrees) =>
            {
                cf::parse(|name| mapping.text(name), |name| mapping.numbers(name), metres(x).unwrap_or(1.0))
            }
            _ if role(x).is_some_and(|role| role.in_degrees) => Ok(Crs::LonLat),
            _ if x.text("standard_name").as_deref() == Some("grid_longitude") => {
                Err(Diagnostic::input("its pole is rotated"))
            }
            _ => Ok(Crs::Plane),
        }
    }

    fn on_axes(&self, x: &Variable, y: Option<&Variable>) -> Result<Place> {
        let crs = projection::chosen(self.request, || self.own_crs(x))?;
        let axis = |coordinate: &Variable, axis: usize| {
            let mut centres = self.file.coordinates(coordinate, 1)?;
            let unit = crs.metres().or(self.domain.crs.metres()).filter(|_| self.domain.crs != Crs::Plane);
            let scale = metres(coordinate).zip(unit).map_or(1.0, |(own, wanted)| own / wanted);
            centres.iter_mut().for_each(|centre| *centre *= scale);
            for index in (1..centres.len()).filter(|_| axis == 0 && crs.is_lon_lat()) {
                centres[index] = nearest_turn(centres[index], centres[index - 1]);
            }
            let found = match centres[..] {
                [only] => Axis::even(only, self.domain.as_grid().map_or(1.0, |grid| grid.step()[axis]), 1),
                _ => Axis::listed(centres),
            };
            found.ok_or_else(|| self.disordered(coordinate))
        };
        let across = y.map_or(Ok(Axis::Even { first: 0.0, step: 1.0, count: 1 }), |y| axis(y, 1))?;
        let placement = Placement::Axes([axis(x, 0)?, across]);
        Ok(Place { x: self.position(x, 0), y: y.map(|y| self.position(y, 0)), placement, crs })
    }

    fn disordered(&self, coordinate: &Variable) -> Diagnostic {
        let (name, file) = (&coordinate.name, &self.file.name);
        Diagnostic::input(format!("the coordinates `{name}` in `{file}` are missing, repeated or out of order"))
    }

    /// Whether a projection puts the corner pixels where the listed longitudes and latitudes do.
    /// It often does not, since files leave out the Earth's radius.
    fn agrees(&self, place: &Place, lon: &Variable, lat: &Variable) -> bool {
        let [width, height] = place.placement.size();
        let fits = |&[column, row]: &[usize; 2]| {
            let read = |coordinate: &Variable| {
                let index = |back: usize| match self.position(coordinate, back) {
                    position if position == place.x => column,
                    position if Some(position) == place.y => row,
                    _ => 0,
                };
                let ranges: Vec<_> =
                    (0..coordinate.dimensions.len()).rev().map(index).map(|index| index..index + 1).collect();
                self.file.window(coordinate, &ranges, &super::Packing::of_coordinates(coordinate)).ok()?.pop()
            };
            let index = place.placement.index(Crs::LonLat.convert([read(lon)?, read(lat)?], &place.crs)?)?;
            Some((index[0] - column as f64 - 0.5).hypot(index[1] - row as f64 - 0.5) < 0.02)
        };
        place.crs != Crs::Plane
            && [[0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]]
                .iter()
                .all(|corner| fits(corner) == Some(true))
    }

    /// A grid with a longitude and a latitude for every pixel.
    fn listed(&self, lon: &Variable, lat: &Variable) -> Result<Place> {
        let (mut x, mut y) = (self.position(lon, 0), self.position(lon, 1));
        if lon.dimensions != lat.dimensions || x == y {
            return Err(self.disordered(lat));
        }
        let (longitudes, latitudes) = (self.file.coordinates(lon, 2)?, self.file.coordinates(lat, 2)?);
        let place =
            |(lon, lat): (f64, f64)| if lat.abs() <= 90.0 && lon.abs() <= 720.0 { [lon, lat] } else { [f64::NAN; 2] };
        let mut centres: Vec<_> = longitudes.into_iter().zip(latitudes).map(place).collect();
        let dimensions = &self.variable.dimensions;
        if ["x", "nx", "rlon"].contains(&loose(&dimensions[y].name).as_str()) {
            centres = super::transposed(&centres, dimensions[x].length);
            (x, y) = (y, x);
        }
        let curved = Curved::listed([dimensions[x].length, dimensions[y].length], centres)
            .ok_or_else(|| self.disordered(lon))?;
        Ok(Place { x, y: Some(y), placement: Placement::Curved(curved), crs: Crs::LonLat })
    }
}
