//! Counts, lists and text from a file, as messages give them.

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A few values for a hint: the first ones and the last.
pub(super) fn abridged(values: &[String]) -> String {
    match values {
        [first @ .., last] if first.len() >= 20 => {
            format!("{}, ... {last} ({} in all)", first[..8].join(", "), values.len())
        }
        _ => values.join(", "),
    }
}

/// Text from a file, cut short and without control characters, for a message.
pub(super) fn excerpt(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    if text.chars().nth(60).is_some() { shown + "..." } else { shown }
}
