//! A variable's name, shape, type and attributes.

use netcdf_reader::{NcAttrValue, NcAttribute, NcGroup, NcType};

#[derive(Clone)]
pub(super) struct Variable {
    /// With the groups that hold it, as in `forecast/wind`.
    pub name: String,
    pub dimensions: Vec<Dimension>,
    pub storage: Storage,
    pub attributes: Vec<NcAttribute>,
}

impl Variable {
    pub fn short_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    pub fn group(&self) -> &str {
        &self.name[..self.name.len() - self.short_name().len()]
    }

    pub fn is_numeric(&self) -> bool {
        !matches!(self.storage, Storage::Text | Storage::Other)
    }

    fn attribute(&self, name: &str) -> Option<&NcAttrValue> {
        self.attributes
            .iter()
            .find(|attribute| attribute.name.eq_ignore_ascii_case(name))
            .map(|attribute| &attribute.value)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        Some(self.attribute(name)?.as_string()?.trim_matches([' ', '\0']).to_owned()).filter(|text| !text.is_empty())
    }

    /// An attribute's numbers, even if they were written as text. Single precision gives its shortest decimal.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        let parsed =
            |text: String| text.split([' ', ',']).filter_map(|word| word.trim_end_matches('f').parse().ok()).collect();
        match self.attribute(name) {
            Some(NcAttrValue::Floats(numbers)) => {
                numbers.iter().filter_map(|number| number.to_string().parse().ok()).collect()
            }
            Some(other) => other.as_f64_vec().or_else(|| self.text(name).map(parsed)).unwrap_or_default(),
            None => Vec::new(),
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    /// Whether an attribute holds integers as wide as the variable's.
    pub fn has_own_type(&self, attribute: &str) -> bool {
        let bits = match self.attribute(attribute) {
            Some(NcAttrValue::Bytes(_) | NcAttrValue::UBytes(_)) => 8,
            Some(NcAttrValue::Shorts(_) | NcAttrValue::UShorts(_)) => 16,
            Some(NcAttrValue::Ints(_) | NcAttrValue::UInts(_)) => 32,
            Some(NcAttrValue::Int64s(_) | NcAttrValue::UInt64s(_)) => 64,
            _ => return false,
        };
        [Storage::Signed(bits), Storage::Unsigned(bits)].contains(&self.storage)
    }

    pub fn has_fractional_type(&self, attribute: &str) -> bool {
        matches!(self.attribute(attribute), Some(NcAttrValue::Floats(_) | NcAttrValue::Doubles(_)))
    }

    /// Whether an attribute, such as `coordinates`, lists another variable.
    pub fn lists(&self, attribute: &str, other: &Self) -> bool {
        self.text(attribute).is_some_and(|names| names.split_whitespace().any(|name| name == other.short_name()))
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Dimension {
    pub name: String,
    pub length: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    Signed(i32),
    Unsigned(i32),
    Single,
    Double,
    Text,
    Other,
}

fn storage(kind: &NcType) -> Storage {
    let bits = || 8 * kind.size().unwrap_or(1) as i32;
    match kind {
        NcType::Byte | NcType::Short | NcType::Int | NcType::Int64 => Storage::Signed(bits()),
        NcType::UByte | NcType::UShort | NcType::UInt | NcType::UInt64 => Storage::Unsigned(bits()),
        NcType::Float => Storage::Single,
        NcType::Double => Storage::Double,
        NcType::Char | NcType::String => Storage::Text,
        _ => Storage::Other,
    }
}

pub(super) fn collect(group: &NcGroup, prefix: &str, variables: &mut Vec<Variable>) {
    for variable in &group.variables {
        let dimensions =
            variable.dimensions.iter().map(|it| Dimension { name: it.name.clone(), length: it.size as usize });
        variables.push(Variable {
            name: format!("{prefix}{}", variable.name),
            dimensions: dimensions.collect(),
            storage: storage(&variable.dtype),
            attributes: variable.attributes.clone(),
        });
    }
    group.groups.iter().for_each(|inner| collect(inner, &format!("{prefix}{}/", inner.name), variables));
}
