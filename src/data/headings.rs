//! The usual names of columns and variables, and how a name is matched.

/// The usual names, as [`loose`] spells them.
pub(super) const LONGITUDE: &[&str] = &["lon", "long", "longitude", "lng", "londd", "longdd", "decimallongitude"];

pub(super) const LATITUDE: &[&str] = &["lat", "latitude", "latdd", "decimallatitude"];

pub(super) const X: &[&str] = &["x", "easting", "xcoord", "xcoordinate", "pointx", "coordsx1"];

pub(super) const Y: &[&str] = &["y", "northing", "ycoord", "ycoordinate", "pointy", "coordsx2"];

pub(super) const ID: &[&str] = &["id", "node"];

pub(super) fn is_key_name(name: &str) -> bool {
    [LONGITUDE, LATITUDE, X, Y, ID, &["from"]].iter().any(|names| names.contains(&name))
}

pub(super) fn without_unit(heading: &str) -> &str {
    heading.split(['(', '[']).next().unwrap_or_default().trim()
}

/// A heading without case, punctuation or a unit in brackets: `SO2 (tons)` is `so2`.
/// Its numbers keep their values and comparisons, so that `PM1.0` is `pm1` and not `pm10`.
pub(super) fn loose(heading: &str) -> String {
    let (mut name, mut gap) = (String::new(), String::new());
    let letters: Vec<_> = without_unit(heading).chars().flat_map(char::to_lowercase).collect();
    for run in letters.chunk_by(|first, second| first.is_ascii_digit() && second.is_ascii_digit()) {
        if !run[0].is_alphanumeric() {
            gap.push(run[0]);
            continue;
        }
        let gap = std::mem::take(&mut gap);
        if run[0].is_ascii_digit() {
            let follows_number = name.ends_with(|last: char| last.is_ascii_digit());
            if follows_number && gap == "." && run.iter().all(|&digit| digit == '0') {
                continue;
            }
            name.extend(follows_number.then_some('.'));
            name.extend(gap.chars().filter(|sign| "<>≤≥+".contains(*sign)));
        }
        name.extend(run);
    }
    // The one number that is written without its point by custom.
    name.replace("pm2.5", "pm25")
}

/// The unit in a heading such as `SO2 (tons)`.
pub(super) fn unit_of(heading: &str) -> Option<String> {
    let (_, rest) = heading.split_once(['(', '['])?;
    rest.strip_suffix([')', ']']).map(|unit| unit.trim().to_owned())
}
