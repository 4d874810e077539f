//! Directions and lengths on the Earth.

/// The mean radius of the Earth, in kilometres.
pub(super) const EARTH_RADIUS: f64 = 6371.0088;

/// The unit vector from the Earth's centre toward a longitude and a latitude.
pub(crate) fn direction(place: [f64; 2]) -> [f64; 3] {
    let [(sin_lon, cos_lon), (sin_lat, cos_lat)] = place.map(|angle| angle.to_radians().sin_cos());
    [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
}

/// The radians east and north of a short step between two places, as these directions are `at` a third nearby.
/// This holds at the poles too, where differences of longitude do not.
pub(crate) fn east_and_north(at: [f64; 2], from: [f64; 2], to: [f64; 2]) -> [f64; 2] {
    let (from, to) = (direction(from), direction(to));
    [[at[0] + 90.0, 0.0], [at[0], at[1] + 90.0]]
        .map(|way| direction(way).iter().enumerate().map(|(axis, part)| part * (to[axis] - from[axis])).sum())
}
