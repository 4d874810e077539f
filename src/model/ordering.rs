//! Puts the `let`s in an order in which they can be worked out, and finds cycles.

use std::collections::HashMap;

use super::program::Program;
use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::{Declaration, Formula};

/// The `let`s, each after those that it uses. A long chain must not recurse, so the search keeps its own stack.
pub(super) fn lets_in_order(program: &Program) -> Result<Vec<(&str, &Formula)>> {
    let lets = program.declarations().filter_map(|(_, declaration)| match declaration {
        Declaration::Let { name, value } => Some((name.text.as_str(), value)),
        _ => None,
    });
    let lets: Vec<_> = lets.collect();
    let mut waiting: HashMap<_, _> = lets.iter().copied().collect();
    let mut ordered = Vec::new();
    for (root, formula) in lets {
        let mut path: Vec<(&str, _, _)> = Vec::new();
        let mut next = Some((root, &formula.span));
        loop {
            if let Some((name, span)) = next {
                if let Some(start) = path.iter().position(|step| step.0 == name) {
                    let cycle: Vec<_> = path[start..].iter().map(|step| step.0).chain([name]).collect();
                    return Err(Diagnostic::input(format!("`{name}` is defined by itself: {}", cycle.join(" -> ")))
                        .at(span)
                        .hint("a `let` cannot use its own earlier value; give the new value a new name"));
                }
                if let Some(formula) = waiting.remove(name) {
                    let mut uses = Vec::new();
                    formula.for_each_name(&mut |name, span| uses.push((name, span)));
                    path.push((name, formula, uses));
                }
            }
            let Some((name, formula, uses)) = path.last_mut() else { break };
            next = uses.pop();
            if next.is_none() {
                ordered.push((*name, *formula));
                path.pop();
            }
        }
    }
    Ok(ordered)
}
