//! Projections as files describe them: CF grid mappings, GeoKeys and well-known text. All become PROJ strings.

mod arcinfo;
pub(super) mod cf;
pub(super) mod geokeys;
mod method;
mod recipe;
pub(super) mod wkt;

use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

const FOOT: f64 = 0.3048;
const US_SURVEY_FOOT: f64 = 1200.0 / 3937.0;

/// In lower case and without punctuation, since every program spells a name in its own way.
fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase()
}

/// A file that both spells out its projection and cites a code may have been edited, so the code counts only if
/// it agrees, or if the rest cannot be read.
fn reconciled(spelled: Result<Crs>, code: Option<u32>) -> Result<Crs> {
    // The first version of well-known text often leaves out these two.
    let is_unspellable = |cited: &Crs| {
        cited.projection().is_some_and(|it| ["+R_A", "+axis=swu"].iter().any(|flag| it.definition.contains(flag)))
    };
    match (spelled, code.and_then(|code| Crs::from_epsg(code).ok())) {
        (Ok(spelled), Some(cited)) if !spelled.is_like(&cited) && !is_unspellable(&cited) => Ok(spelled),
        (spelled, cited) => cited.map_or(spelled, Ok),
    }
}

/// The projection that a request gives, or else the one that its file does.
pub(super) fn chosen(request: &super::Request, own: impl FnOnce() -> Result<Crs>) -> Result<Crs> {
    request.crs.clone().map_or_else(own, Ok).map_err(|fault| {
        Diagnostic::input(format!("cannot place `{}`: {}", request.file(), fault.message()))
            .hint("give its projection as an EPSG code or a PROJ string, with crs = \"...\"")
    })
}
