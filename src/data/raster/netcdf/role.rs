//! What a variable is, going by its name and its attributes.

use super::variable::{Dimension, Variable};
use crate::data::headings::{LATITUDE, LONGITUDE, X, Y, loose};
use crate::data::projection::cf;

/// What a variable of coordinates measures.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Role {
    pub axis: usize,
    /// A true longitude or latitude.
    pub in_degrees: bool,
}

pub(super) fn role(variable: &Variable) -> Option<Role> {
    let text = |attribute: &str| loose(&variable.text(attribute).unwrap_or_default());
    let (units, standard) = (text("units").replace("degrees", "degree"), text("standard_name"));
    let name = loose(bounded_name(variable).unwrap_or(variable.short_name()));
    let find = |in_degrees: bool, fits: &dyn Fn(usize) -> bool| {
        (0..2).find(|&axis| fits(axis)).map(|axis| Role { axis, in_degrees })
    };
    let is_named = |names: [&[&str]; 2], axis: usize| names[axis].contains(&name.as_str());
    let is_length = metres(variable).is_some();
    find(false, &|axis| {
        let names = [
            ["projectionxcoordinate", "projectionxangularcoordinate", "gridlongitude"],
            ["projectionycoordinate", "projectionyangularcoordinate", "gridlatitude"],
        ];
        names[axis].contains(&&*standard)
    })
    .or_else(|| find(true, &|axis| [["degreeeast", "degreee"], ["degreenorth", "degreen"]][axis].contains(&&*units)))
    .or_else(|| {
        find(true, &|axis| {
            !is_length && (standard == ["longitude", "latitude"][axis] || is_named([LONGITUDE, LATITUDE], axis))
        })
    })
    .or_else(|| find(false, &|axis| text("axis") == ["x", "y"][axis] || is_named([LONGITUDE, LATITUDE], axis)))
    .or_else(|| {
        find(false, &|axis| spanned(variable).len() == 1 && (is_named([X, Y], axis) || name == ["rlon", "rlat"][axis]))
    })
}

pub(super) fn is_in_degrees(variable: &Variable) -> bool {
    role(variable).is_some_and(|role| role.in_degrees)
}

pub(super) fn is_in_radians(variable: &Variable) -> bool {
    variable.text("units").is_some_and(|units| ["rad", "radian", "radians"].contains(&units.to_lowercase().as_str()))
}

/// The length of a variable's unit.
pub(super) fn metres(variable: &Variable) -> Option<f64> {
    cf::metres(&variable.text("units")?)
}

/// If a variable is named and shaped as the bounds of some cells, the name that their centres would have.
pub(super) fn bounded_name(variable: &Variable) -> Option<&str> {
    let has_pairs = matches!(&variable.dimensions[..], [_, ends] if ends.length == 2);
    ["_bounds", "_bnds"].iter().find_map(|ending| variable.short_name().strip_suffix(ending)).filter(|_| has_pairs)
}

/// The dimensions that a variable of coordinates places.
pub(super) fn spanned(variable: &Variable) -> &[Dimension] {
    &variable.dimensions[..variable.dimensions.len() - usize::from(bounded_name(variable).is_some())]
}
