//! Longitudes and latitudes about another pole, as regional climate models use them.

use super::definition::word;

/// In degrees, under the names of PROJ's `ob_tran`.
#[derive(Clone, Copy)]
pub(super) struct Pole {
    /// The rotated longitude and latitude of the true north pole.
    o_lon_p: f64,
    o_lat_p: f64,
    lon_0: f64,
}

impl Pole {
    pub fn of(definition: &str) -> Option<Self> {
        let number = |key| word(definition, key).map_or(Some(0.0), |text| text.parse().ok());
        let is_spherical = ["longlat", "latlong", "lonlat", "latlon"].contains(&word(definition, "o_proj")?);
        word(definition, "o_lat_p").filter(|_| is_spherical)?;
        Some(Self { o_lon_p: number("o_lon_p")?, o_lat_p: number("o_lat_p")?, lon_0: number("lon_0")? })
    }

    pub fn rotated(self, [lon, lat]: [f64; 2]) -> [f64; 2] {
        let [lon, lat] = tilted([lon - self.lon_0, lat], 90.0 - self.o_lat_p);
        [lon + self.o_lon_p, lat]
    }

    pub fn unrotated(self, [lon, lat]: [f64; 2]) -> [f64; 2] {
        let [lon, lat] = tilted([lon - self.o_lon_p, lat], self.o_lat_p - 90.0);
        [lon + self.lon_0, lat]
    }
}

/// A place after the globe is turned so that its zero meridian slides south by `angle`.
fn tilted(place: [f64; 2], angle: f64) -> [f64; 2] {
    let ([x, y, z], (sin, cos)) = (crate::domain::direction(place), angle.to_radians().sin_cos());
    let (x, z) = (x * cos + z * sin, z * cos - x * sin);
    [y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees()]
}
