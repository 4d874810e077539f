//! Projections as files describe them: CF grid mappings, GeoKeys and well-known text. All become PROJ strings.

pub(super) mod cf;
pub(super) mod geokeys;
pub(super) mod wkt;

use std::collections::BTreeMap;

use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Crs;

/// A kind of projection under its several names.
struct Method {
    proj: &'static str,
    cf: &'static str,
    geokeys: &'static [u16],
    /// The starts of its names in well-known text, in lower case and without punctuation.
    wkt: &'static [&'static str],
}

const METHODS: [Method; 11] = [
    Method { proj: "aea", cf: "albers_conical_equal_area", geokeys: &[11], wkt: &["albers"] },
    Method {
        proj: "cea",
        cf: "lambert_cylindrical_equal_area",
        geokeys: &[28],
        wkt: &["cylindricalequal", "lambertcyl", "behrmann"],
    },
    Method { proj: "eqc", cf: "", geokeys: &[17], wkt: &["equirectangular", "equidistantcyl", "platecarree"] },
    Method { proj: "laea", cf: "lambert_azimuthal_equal_area", geokeys: &[10], wkt: &["lambertazimuthal"] },
    Method { proj: "lcc", cf: "lambert_conformal_conic", geokeys: &[8, 9], wkt: &["lambertconformal", "lambertconic"] },
    Method { proj: "merc", cf: "mercator", geokeys: &[7], wkt: &["mercator"] },
    Method { proj: "moll", cf: "", geokeys: &[], wkt: &["mollweide"] },
    Method { proj: "sinu", cf: "sinusoidal", geokeys: &[24], wkt: &["sinusoidal"] },
    Method { proj: "stere", cf: "stereographic", geokeys: &[14, 15], wkt: &["stereographic", "polarstereographic"] },
    Method { proj: "sterea", cf: "", geokeys: &[16], wkt: &["obliquestereographic", "doublestereographic"] },
    Method { proj: "tmerc", cf: "transverse_mercator", geokeys: &[1], wkt: &["transversemercator", "gausskruger"] },
];

/// A projection being put together, with its parameters under PROJ's names.
struct Recipe {
    method: &'static str,
    parameters: BTreeMap<&'static str, f64>,
    /// The length of the coordinates' unit in metres. The false origin is in that unit.
    unit: f64,
    is_polar: bool,
}

impl Recipe {
    fn new(name: &str, is_it: impl Fn(&Method) -> bool) -> Result<Self> {
        let method = METHODS
            .iter()
            .find(|method| is_it(method))
            .ok_or_else(|| Diagnostic::input(format!("its projection, {name}, is not one that is recognised")))?;
        Ok(Self { method: method.proj, parameters: BTreeMap::new(), unit: 1.0, is_polar: false })
    }

    fn set(&mut self, name: &'static str, value: Option<f64>) {
        self.parameters.extend(value.filter(|value| value.is_finite()).map(|value| (name, value)));
    }

    /// An inverse flattening of zero is a sphere.
    fn set_ellipsoid(&mut self, major: Option<f64>, minor: Option<f64>, inverse_flattening: Option<f64>) {
        let flattened = major
            .zip(inverse_flattening.filter(|&inverse| inverse > 0.0))
            .map(|(major, inverse)| major - major / inverse);
        self.set("a", major);
        self.set("b", major.and(flattened.or(minor).or(major)));
    }

    fn finish(mut self) -> Result<Crs> {
        let [origin, parallel] = ["lat_0", "lat_1"].map(|name| self.parameters.get(name).copied());
        match self.method {
            "lcc" | "aea" => {
                let is_tangent = self.method == "lcc" && !self.parameters.contains_key("lat_2");
                self.set("lat_0", origin.or(parallel.filter(|_| is_tangent)));
                self.set("lat_1", parallel.or(origin));
                self.set("lat_2", self.parameters.get("lat_2").copied().or(parallel).or(origin));
            }
            "stere" if self.is_polar => {
                // The latitude of true scale is often given in the place of the pole's.
                let true_scale = parallel.or(origin).unwrap_or(90.0);
                self.parameters.remove("lat_1");
                self.set("lat_0", Some(90f64.copysign(true_scale)));
                self.set("lat_ts", Some(true_scale).filter(|latitude| latitude.abs() < 90.0));
            }
            "merc" | "cea" | "eqc" => {
                let true_scale = self.parameters.remove("lat_1");
                self.set("lat_ts", true_scale);
            }
            _ => {}
        }
        let mut definition = format!("+proj={}", self.method);
        for (name, value) in &self.parameters {
            definition +=
                &format!(" +{name}={}", if matches!(*name, "x_0" | "y_0") { value * self.unit } else { *value });
        }
        if !self.parameters.contains_key("a") {
            definition += " +ellps=WGS84";
        }
        if self.unit != 1.0 {
            definition += &format!(" +to_meter={}", self.unit);
        }
        Crs::parse(&definition)
    }
}

/// The projection that a request gives, or else the one that its file does.
pub(super) fn chosen(request: &super::Request, own: impl FnOnce() -> Result<Crs>) -> Result<Crs> {
    request.crs.clone().map_or_else(own, Ok).map_err(|fault| {
        Diagnostic::input(format!("cannot place `{}`: {}", request.file(), fault.message()))
            .hint("give its projection as an EPSG code or a PROJ string, with crs = \"...\"")
    })
}
