//! Values of parameters from a file.

use std::fmt;
use std::path::Path;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};

use crate::data::Text;
use crate::diagnostic::{Diagnostic, Result};

/// Reads a JSON object of names and numbers, such as `{"speed": 1.5, "factor[Mill A]": 0.8}`.
///
/// # Errors
/// The file cannot be read, or holds anything else.
pub fn read_point(path: impl AsRef<Path>) -> Result<Vec<(String, f64)>> {
    let text = Text::read(path.as_ref())?.text;
    let mut reader = serde_json::Deserializer::from_str(&text);
    reader.deserialize_map(Values).and_then(|values| reader.end().map(|()| values)).map_err(|error| {
        Diagnostic::input(format!("`{}` is not an object of names and numbers: {error}", path.as_ref().display()))
            .hint("write it as in {\"speed\": 1.5, \"factor[Mill A]\": 0.8}")
    })
}

/// Keeps a name that comes twice, so that the model can refuse it.
struct Values;

impl<'de> Visitor<'de> for Values {
    type Value = Vec<(String, f64)>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<Map: MapAccess<'de>>(self, mut map: Map) -> std::result::Result<Self::Value, Map::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
