//! A system of coordinates being put together from what a file says. Angles are in degrees and lengths in metres.

use std::collections::BTreeMap;

use super::method::{Method, POLAR};
use crate::diagnostic::Result;
use crate::domain::{Crs, WGS84_AXES, registry};

/// The ellipsoid, and where it lies.
#[derive(Default)]
pub(super) struct Earth {
    /// Semi-major and semi-minor.
    pub axes: Option<[f64; 2]>,
    /// Its EPSG code.
    pub datum: Option<u32>,
    pub prime_meridian: Option<f64>,
    /// As `+towgs84` lists it.
    pub shift: Vec<f64>,
}

/// An inverse flattening of zero is a sphere.
pub(super) fn axes(major: Option<f64>, minor: Option<f64>, inverse_flattening: Option<f64>) -> Option<[f64; 2]> {
    let major = major?;
    let flattened = inverse_flattening.filter(|&inverse| inverse > 0.0).map(|inverse| major - major / inverse);
    Some([major, flattened.or(minor).unwrap_or(major)])
}

impl Earth {
    /// The ellipsoid, and the datum unless that has another: a sphere is often given beside the name of WGS 84.
    fn settled(&self) -> ([f64; 2], Option<u32>) {
        let of_datum = self.datum.and_then(registry::axes_of_datum);
        let axes = self.axes.or(of_datum).unwrap_or(WGS84_AXES);
        let fits = of_datum.is_some_and(|own| (0..2).all(|axis| (own[axis] - axes[axis]).abs() < 1.0));
        (axes, self.datum.filter(|_| fits))
    }

    fn with(&self, method: &str) -> Result<Crs> {
        let ([major, minor], datum) = self.settled();
        let mut definition = format!("{method} +a={major} +b={minor}");
        let stated = self.prime_meridian.filter(|&meridian| meridian != 0.0).map(|meridian| meridian.to_string());
        let implied = datum.and_then(registry::prime_meridian).filter(|_| self.prime_meridian.is_none());
        if let Some(meridian) = stated.as_deref().or(implied) {
            definition += &format!(" +pm={meridian}");
        }
        if !self.shift.is_empty() {
            let parts = (0..7).map(|index| self.shift.get(index).unwrap_or(&0.0).to_string());
            definition += &format!(" +towgs84={}", parts.collect::<Vec<_>>().join(","));
        }
        Crs::on_datum(&definition, datum)
    }

    /// Longitudes and latitudes, in a unit of so many degrees.
    pub fn lon_lat(&self, unit: f64) -> Result<Crs> {
        self.with(&if unit == 1.0 { "+proj=longlat".into() } else { registry::angles_in(unit, self.settled().0[0]) })
    }

    /// From the true place of the rotated north pole, and the rotated longitude of the true one.
    pub fn rotated(&self, [lon, lat]: [f64; 2], north: f64) -> Result<Crs> {
        self.with(&format!("+proj=ob_tran +o_proj=longlat +o_lat_p={lat} +o_lon_p={north} +lon_0={}", lon + 180.0))
    }
}

/// The degrees in a unit of so many radians, without the rounding that files give it.
pub(super) fn degrees_in(radians: f64) -> f64 {
    let degrees = radians.to_degrees();
    [1.0, 0.9].into_iter().find(|usual| (degrees / usual - 1.0).abs() < 1e-5).unwrap_or(degrees)
}

pub(super) struct Recipe {
    method: &'static Method,
    /// Under PROJ's names.
    parameters: BTreeMap<&'static str, f64>,
    /// Further words of the PROJ string.
    pub flags: Vec<&'static str>,
    /// The length of the coordinates' unit.
    pub unit: f64,
}

impl Recipe {
    pub fn new(method: &'static Method, unit: f64) -> Self {
        Self { method, parameters: BTreeMap::new(), flags: Vec::new(), unit }
    }

    pub fn set(&mut self, name: &'static str, value: Option<f64>) {
        self.parameters.extend(value.filter(|value| value.is_finite()).map(|value| (name, value)));
    }

    pub fn get(&self, name: &str) -> Option<f64> {
        self.parameters.get(name).copied()
    }

    /// Gives each parameter the name that PROJ has for it in this kind of projection.
    fn proj_method(&mut self) -> &'static str {
        let [origin, parallel, second] = ["lat_0", "lat_1", "lat_2"].map(|name| self.get(name));
        match self.method.proj.split(' ').next().unwrap_or_default() {
            cone @ ("lcc" | "aea" | "eqdc") => {
                self.set("lat_0", origin.or(parallel.filter(|_| cone == "lcc" && second.is_none())));
                self.set("lat_1", parallel.or(origin));
                self.set("lat_2", second.or(parallel).or(origin));
            }
            "stere" if self.method.cf == POLAR => {
                // The latitude of true scale is often given in the place of the pole's.
                let true_scale = self.parameters.remove("lat_1").or(origin).unwrap_or(90.0);
                self.set("lat_0", Some(90f64.copysign(true_scale)));
                self.set("lat_ts", Some(true_scale).filter(|latitude| latitude.abs() < 90.0));
            }
            cylinder @ ("merc" | "cea" | "eqc") => {
                let misnamed =
                    origin.filter(|_| cylinder == "merc" && self.get("k_0").is_none_or(|scale| scale == 1.0));
                let true_scale = self.parameters.remove("lat_1").or(misnamed);
                self.set("lat_ts", true_scale.filter(|&latitude| latitude != 0.0));
            }
            "omerc" => {
                let is_swiss = self.get("alpha") == Some(90.0) && self.get("gamma").is_none_or(|angle| angle == 90.0);
                if is_swiss && self.method.proj == "omerc" {
                    return "somerc";
                }
                let centre = self.parameters.remove("lon_0");
                self.set("lonc", centre);
                self.set("gamma", self.get("gamma").or(self.get("alpha")));
            }
            // ESRI's way to turn the axes west and south.
            "tmerc" if self.get("k_0").is_some_and(|scale| scale < 0.0) => {
                ["k_0", "x_0", "y_0"].into_iter().for_each(|name| self.set(name, self.get(name).map(|value| -value)));
                return "tmerc +axis=wsu";
            }
            _ => {}
        }
        self.method.proj
    }

    pub fn finish(mut self, earth: &Earth) -> Result<Crs> {
        let mut words = vec![format!("+proj={}", self.proj_method())];
        words.extend(self.parameters.iter().map(|(name, value)| format!("+{name}={value}")));
        words.extend(self.flags.iter().map(|&flag| flag.into()));
        words.extend((self.unit != 1.0).then(|| format!("+to_meter={}", self.unit)));
        earth.with(&words.join(" "))
    }
}

/// A zone of UTM, negative in the south.
pub(super) fn utm(zone: f64, unit: f64) -> Result<Recipe> {
    let is_zone = (1.0..=60.0).contains(&zone.abs());
    let mut recipe = Recipe::new(Method::find(&format!("UTM zone {zone}"), |it| is_zone && it.proj == "tmerc")?, unit);
    let northing = if zone < 0.0 { 1e7 } else { 0.0 };
    for (name, value) in [("lon_0", 6.0 * zone.abs() - 183.0), ("k_0", 0.9996), ("x_0", 5e5), ("y_0", northing)] {
        recipe.set(name, Some(value));
    }
    Ok(recipe)
}
