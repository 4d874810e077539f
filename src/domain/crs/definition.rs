//! The words of a PROJ string.

/// The value of `+key=value` in a PROJ string.
pub(super) fn word<'a>(definition: &'a str, key: &str) -> Option<&'a str> {
    definition.split_whitespace().find_map(|word| word.strip_prefix('+')?.strip_prefix(key)?.strip_prefix('='))
}
