//! YAML files as people type them. The only reader of YAML.

use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::read_text;
use crate::diagnostic::{Diagnostic, Result, Source, Span};

/// Far above any file of settings or scenarios.
const LARGEST_FILE: usize = 16 << 20;

/// Reads a file that a person wrote. The text comes too, for later errors to point into.
pub(crate) fn read_yaml<T: DeserializeOwned>(path: &Path) -> Result<(T, Arc<Source>)> {
    let text = read_text(path)?;
    if text.len() > LARGEST_FILE {
        return Err(Diagnostic::input(format!("`{}` is larger than {} MiB", path.display(), LARGEST_FILE >> 20)));
    }
    let source = Arc::new(Source { name: path.display().to_string(), text: text.lines().map(straighten).collect() });
    Ok((parse_yaml(&source)?, source))
}

/// Reads a text exactly as it stands.
pub(crate) fn parse_yaml<T: DeserializeOwned>(source: &Arc<Source>) -> Result<T> {
    serde_yaml::from_str(&source.text).map_err(|error| {
        let message = error.to_string();
        let cause = message.split(" at line ").next().unwrap_or(&message);
        let mut diagnostic = Diagnostic::input(format!("cannot read `{}`: {cause}", source.name));
        let Some(place) = error.location() else { return diagnostic };
        if source.text.lines().nth(place.line().saturating_sub(1)).is_some_and(|line| line.contains('\t')) {
            diagnostic = diagnostic.hint("YAML is indented with spaces, not tabs");
        }
        diagnostic.at(&Span { source: source.clone(), range: place.index()..place.index() + 1 })
    })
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
