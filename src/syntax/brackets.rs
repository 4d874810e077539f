//! A first pass over brackets and quotes. It finds where one was left open, which a parser notices
//! only lines later, and it bounds the nesting before the parser recurses.

use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Result, Source, Span};

const DEEPEST_NESTING: usize = 50;

/// The grammar's `double_quote` and `single_quote`.
const QUOTES: [&str; 2] = ["\"“”„", "'‘’"];

pub(super) fn check(source: &Arc<Source>) -> Result<()> {
    let place = |(start, mark): (usize, char)| Span { source: source.clone(), range: start..start + mark.len_utf8() };
    let never_closed = |opening: (usize, char)| {
        let closing = if opening.1 == '(' { ')' } else { '}' };
        Diagnostic::input(format!("this `{}` is never closed", opening.1))
            .at(&place(opening))
            .hint(format!("add the missing `{closing}`"))
    };
    let mut open = Vec::new();
    let mut characters = source.text.char_indices();
    while let Some(here @ (_, mark)) = characters.next() {
        match (mark, open.last().copied()) {
            ('#', _) => _ = characters.find(|&(_, next)| next == '\n' || next == '\r'),
            ('(' | '{', _) if open.len() == DEEPEST_NESTING => {
                return Err(Diagnostic::input(format!("brackets are nested more than {DEEPEST_NESTING} deep"))
                    .at(&place(here))
                    .hint("name the inner parts with `let`"));
            }
            ('(' | '{', _) => open.push(here),
            (')', Some((_, '('))) | ('}', Some((_, '{'))) => _ = open.pop(),
            ('}', Some(opening)) => return Err(never_closed(opening)),
            (')' | '}', _) => {
                return Err(Diagnostic::input(format!("this `{mark}` closes nothing"))
                    .at(&place(here))
                    .hint("delete it, or add the bracket that it should close"));
            }
            _ => {
                let Some(quotes) = QUOTES.iter().find(|quotes| quotes.contains(mark)) else { continue };
                let end = characters.find(|&(_, next)| quotes.contains(next) || next == '\n' || next == '\r');
                if !end.is_some_and(|(_, end)| quotes.contains(end)) {
                    return Err(Diagnostic::input("a quote on this line is never closed")
                        .at(&place(here))
                        .hint("a text starts and ends with a quote, on one line, as in `\"plants.csv\"`"));
                }
            }
        }
    }
    open.pop().map_or(Ok(()), |opening| Err(never_closed(opening)))
}
