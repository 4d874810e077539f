//! Puts the `let`s in an order in which they can be worked out, and finds cycles.

use std::collections::HashMap;

use super::datasets::DataKind;
use super::program::{Entry, Program};
use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::Declaration;

/// The `let`s, the `repeat` and the data that are one number, each after those that it uses. A long chain must not
/// recurse, so the search keeps its own stack.
pub(super) fn values_in_order(program: &Program) -> Result<Vec<(&str, &Entry)>> {
    let values = program.declarations().filter_map(|(entry, declaration)| match declaration {
        Declaration::Let { name, .. } | Declaration::Repeat { name, .. } => Some((name.text.as_str(), entry)),
        Declaration::Data { name, reader, .. } if reader.function.text == DataKind::Number.name() => {
            Some((&name.text, entry))
        }
        _ => None,
    });
    let values: Vec<_> = values.collect();
    let mut waiting: HashMap<_, _> = values.iter().copied().collect();
    let mut ordered = Vec::new();
    for (root, entry) in values {
        let mut path: Vec<(&str, _, _)> = Vec::new();
        let mut next = Some((root, &entry.statement.head));
        loop {
            if let Some((name, span)) = next {
                if let Some(start) = path.iter().position(|step| step.0 == name) {
                    let cycle: Vec<_> = path[start..].iter().map(|step| step.0).chain([name]).collect();
                    return Err(Diagnostic::input(format!("`{name}` is defined by itself: {}", cycle.join(" -> ")))
                        .at(span)
                        .hint("a `let` cannot use its own earlier value; give the new value a new name"));
                }
                if let Some(entry) = waiting.remove(name) {
                    path.push((name, entry, entry.statement.declaration.names_used()));
                }
            }
            let Some((name, entry, uses)) = path.last_mut() else { break };
            next = uses.pop();
            if next.is_none() {
                ordered.push((*name, *entry));
                path.pop();
            }
        }
    }
    Ok(ordered)
}
