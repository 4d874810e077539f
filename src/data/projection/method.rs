//! The kinds of projection, under their several names.

use crate::diagnostic::{Diagnostic, Result};

pub(super) struct Method {
    /// With any flags.
    pub proj: &'static str,
    pub cf: &'static str,
    pub geokeys: &'static [u16],
    /// Its names in well-known text, as `plain` gives them, with spaces between.
    pub wkt: &'static str,
}

pub(super) const POLAR: &str = "polar_stereographic";

const fn method(proj: &'static str, cf: &'static str, geokeys: &'static [u16], wkt: &'static str) -> Method {
    Method { proj, cf, geokeys, wkt }
}

const METHODS: &[Method] = &[
    method("aea", "albers_conical_equal_area", &[11], "albers albersconicequalarea albersequalarea"),
    method("aeqd", "azimuthal_equidistant", &[12], "azimuthalequidistant modifiedazimuthalequidistant"),
    method("aeqd +guam", "", &[], "guamprojection"),
    method("cass", "", &[18], "cassini cassinisoldner"),
    method("cea", "lambert_cylindrical_equal_area", &[28], "cylindricalequalarea lambertcylindricalequalarea"),
    method("cea +R_A", "", &[], "lambertcylindricalequalareaspherical"),
    method("cea +lat_ts=30", "", &[], "behrmann"),
    method("eqc", "", &[17], "equirectangular equidistantcylindrical equidistantcylindricalspherical platecarree"),
    method("eqdc", "", &[13], "equidistantconic"),
    method("eqearth", "", &[], "equalearth"),
    method("geos", "geostationary", &[], "geostationarysatellite geostationarysatellitesweepy"),
    method("geos +sweep=x", "", &[], "geostationarysatellitesweepx"),
    method("gnom", "", &[19], "gnomonic"),
    method("krovak", "", &[], "krovak krovaknorthorientated"),
    method("laea", "lambert_azimuthal_equal_area", &[10], "lambertazimuthalequalarea"),
    method("laea +R_A", "", &[], "lambertazimuthalequalareaspherical"),
    method(
        "lcc",
        "lambert_conformal_conic",
        &[8, 9],
        "lambertconformalconic lambertconformalconic1sp lambertconformalconic2sp lambertconicconformal1sp \
         lambertconicconformal2sp lambertconicconformal2spmichigan lambertconicconformal1spvariantb",
    ),
    method("merc", "mercator", &[7], "mercator mercator1sp mercator2sp mercatorvarianta mercatorvariantb"),
    method("mill +R_A", "", &[20], "millercylindrical"),
    method("moll", "", &[], "mollweide"),
    method(
        "omerc",
        "oblique_mercator",
        &[9815],
        "hotineobliquemercatorazimuthcenter hotineobliquemercatorvariantb rectifiedskeworthomorphiccenter \
         obliquemercator",
    ),
    method(
        "omerc +no_uoff",
        "",
        &[3],
        "hotineobliquemercator hotineobliquemercatorvarianta hotineobliquemercatorazimuthnaturalorigin \
         rectifiedskeworthomorphicnaturalorigin",
    ),
    method("ortho", "orthographic", &[21], "orthographic"),
    method("poly", "", &[22], "polyconic americanpolyconic"),
    method("robin", "", &[23], "robinson"),
    method("sinu", "sinusoidal", &[24], "sinusoidal"),
    method("somerc", "", &[], "swissobliquecylindrical swissobliquemercator"),
    method("stere", "stereographic", &[14], "stereographic"),
    method(
        "stere",
        POLAR,
        &[15],
        "polarstereographic polarstereographicvarianta polarstereographicvariantb stereographicnorthpole \
         stereographicsouthpole",
    ),
    method("sterea", "", &[16], "obliquestereographic doublestereographic"),
    method("tmerc", "transverse_mercator", &[1], "transversemercator transversemercatorcomplex gausskruger"),
    method("tmerc +axis=wsu", "", &[27], "transversemercatorsouthorientated"),
    method("webmerc", "", &[], "mercatorauxiliarysphere popularvisualisationpseudomercator"),
];

impl Method {
    /// `name` is the file's word for it.
    pub fn find(name: &str, is_it: impl Fn(&Self) -> bool) -> Result<&'static Self> {
        let found = METHODS.iter().find(|method| is_it(method));
        found.ok_or_else(|| Diagnostic::input(format!("its projection, {name}, is not one that is recognised")))
    }
}
