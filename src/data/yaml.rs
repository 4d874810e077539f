//! YAML files as people type them. The only reader of YAML.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;

use serde::de::{Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::outline::Outline;
use super::text::Text;
use crate::diagnostic::{Diagnostic, Result, Source, Span};

/// Far above any file of settings or scenarios.
const LARGEST_FILE: usize = 16 << 20;

/// Reads a file that a person wrote. The text comes too, for later errors to point into.
pub(crate) fn read_yaml<T: DeserializeOwned>(path: &Path) -> Result<(T, Arc<Source>)> {
    let (source, _) = read_yaml_text(path)?;
    Ok((parse_yaml(&source)?, source))
}

/// The text of such a file, and a note if its encoding had to be guessed.
pub(crate) fn read_yaml_text(path: &Path) -> Result<(Arc<Source>, Option<Diagnostic>)> {
    let Text { text, guess } = Text::read(path)?;
    if text.len() > LARGEST_FILE {
        return Err(Diagnostic::input(format!("`{}` is larger than {} MiB", path.display(), LARGEST_FILE >> 20)));
    }
    let source = Arc::new(Source { name: path.display().to_string(), text: text.lines().map(straighten).collect() });
    Ok((source, guess))
}

/// Reads a text exactly as it stands.
pub(crate) fn parse_yaml<T: DeserializeOwned>(source: &Arc<Source>) -> Result<T> {
    serde_yaml::from_str(&source.text).map_err(|error| unreadable(source, &error))
}

fn unreadable(source: &Arc<Source>, error: &serde_yaml::Error) -> Diagnostic {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or(&message);
    let mut diagnostic = Diagnostic::input(format!("cannot read `{}`: {cause}", source.name));
    let Some(place) = error.location() else { return diagnostic };
    if source.text.lines().nth(place.line().saturating_sub(1)).is_some_and(|line| line.contains('\t')) {
        diagnostic = diagnostic.hint("YAML is indented with spaces, not tabs");
    }
    diagnostic.at(&Span { source: source.clone(), range: place.index()..place.index() + 1 })
}

/// A document with every value spelled as it is written, where YAML would make numbers of `1.10`, `1e3` and `0x1F`.
pub(crate) enum Written {
    Text(String),
    List(Vec<Written>),
    Map(Vec<(String, Written)>),
}

impl Written {
    /// A value keeps its spelling only if it is asked for as text, so a first reading finds where the values are.
    /// A key that is given twice is an error.
    pub fn parse(source: &Arc<Source>) -> Result<Self> {
        let outline: Outline = parse_yaml(source)?;
        let document = serde_yaml::Deserializer::from_str(&source.text);
        Speller(&outline).deserialize(document).map_err(|error| unreadable(source, &error))
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Map(entries) = self else { return None };
        entries.iter().find(|(own, _)| own == key).map(|(_, value)| value)
    }

    /// The list under a key.
    pub fn items(&self, key: &str) -> &[Self] {
        if let Some(Self::List(items)) = self.get(key) { items } else { &[] }
    }
}

struct Speller<'a>(&'a Outline);

impl<'de> DeserializeSeed<'de> for Speller<'_> {
    type Value = Written;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> std::result::Result<Written, D::Error> {
        match self.0 {
            Outline::Scalar => String::deserialize(input).map(Written::Text),
            Outline::List(parts) | Outline::Map(parts) => input.deserialize_any(Parts(parts)),
        }
    }
}

struct Parts<'a>(&'a [Outline]);

impl<'de> Visitor<'de> for Parts<'_> {
    type Value = Written;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list or a map")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> std::result::Result<Written, A::Error> {
        let items = self.0.iter().filter_map(|part| list.next_element_seed(Speller(part)).transpose());
        items.collect::<std::result::Result<_, _>>().map(Written::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Written, A::Error> {
        let entries = self.0.iter().filter_map(|part| map.next_entry_seed(PhantomData, Speller(part)).transpose());
        entries.collect::<std::result::Result<_, _>>().map(Written::Map)
    }
}

pub(crate) fn write_yaml(value: &impl serde::Serialize) -> Result<String> {
    serde_yaml::to_string(value).map_err(|error| Diagnostic::failure(format!("cannot write YAML: {error}")))
}

/// A line with the quotes, dashes and spaces that a word processor changed put back, and its line break.
/// Text within a value, such as the apostrophe of a name, is left alone.
fn straighten(line: &str) -> String {
    let characters: Vec<char> = line.chars().collect();
    let is_gap = |character: Option<&char>| character.is_none_or(|character| character.is_whitespace());
    let mut straight = String::with_capacity(line.len() + 1);
    let mut closers: &[char] = &[];
    for (index, &character) in characters.iter().enumerate() {
        let next = characters.get(index + 1);
        let before = straight.trim_end();
        let starts_value = before.is_empty() || before.ends_with([':', '[', '{', ',']) || before.trim_start() == "-";
        let mut replacement = character;
        if closers.contains(&character) && (is_gap(next) || matches!(next, Some(',' | ']' | '}' | ':'))) {
            (replacement, closers) = (closers[0], &[]);
        } else if closers.is_empty() && starts_value {
            closers = match character {
                '"' => &['"'],
                '\'' => &['\''],
                '“' | '”' | '„' => &['"', '”', '“'],
                '‘' | '’' => &['\'', '’'],
                _ => &[],
            };
            replacement = match character {
                '−' | '–' | '—' => '-',
                '\u{a0}' | '\u{202f}' => ' ',
                _ => closers.first().copied().unwrap_or(character),
            };
        }
        straight.push(replacement);
    }
    straight + "\n"
}

#[cfg(test)]
mod tests {
    use super::straighten;

    #[test]
    fn typography_is_undone_around_values_only() {
        assert_eq!(straighten("– name: “O’Brien – east”"), "- name: \"O’Brien – east\"\n");
        assert_eq!(straighten("at:\u{a0}[−88.5, ‘a’]"), "at: [-88.5, 'a']\n");
        assert_eq!(straighten("label: \"the “old” one\""), "label: \"the “old” one\"\n");
        assert_eq!(straighten("label: Land’s End"), "label: Land’s End\n");
    }
}
