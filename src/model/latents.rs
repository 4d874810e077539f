//! Takes the latent fields out of the sources, the initial states and the offsets, which they enter linearly.

use super::checked::Checked;
use super::dynamics::{Inlet, LatentField};
use super::scope::field_names;
use super::unknowns::{Belief, Per};
use super::{Expression, TermKind};
use crate::diagnostic::{Diagnostic, Result, Span};

/// The fields that something uses, not yet bound. Afterwards no expression of `checked` holds one.
pub(super) fn extract(checked: &mut Checked) -> Result<Vec<LatentField>> {
    let mut fields = Vec::new();
    for unknown in &checked.unknowns {
        if let Ok((Belief::Matern { variance, range }, per)) = &unknown.form {
            fields.push(LatentField {
                name: unknown.name.clone(),
                variance: variance.clone(),
                range: range.clone(),
                inlets: Vec::new(),
                repeat: matches!(per, Some(Per::Repeat)).then_some(0),
                span: unknown.span.clone(),
            });
        }
    }
    let names = Vec::from_iter(fields.iter().map(|field| field.name.clone()));
    if names.is_empty() {
        return Ok(fields);
    }
    let held = |expression: &Expression| field_names(expression).into_iter().find(|name| names.contains(name));
    let mut split = |expression: &mut Expression, inlet: Inlet, span: &Span| {
        for field in &mut fields {
            let slope = expression.slope_by(&field.name).filter(|slope| held(slope).is_none());
            let slope = slope.ok_or_else(|| misused(&field.name, "here it is not linear", span))?;
            field.inlets.extend((!slope.is_zero()).then_some((inlet, slope)));
        }
        *expression = expression.map_leaves(&|leaf| held(leaf).map(|_| Expression::Constant(0.0)));
        Ok::<_, Diagnostic>(())
    };
    for (index, species) in checked.species.iter_mut().enumerate() {
        for term in &mut species.terms {
            match &mut term.kind {
                TermKind::Source(rate) => split(rate, Inlet::Source(index), &term.span)?,
                TermKind::Initial(state) => split(state, Inlet::Initial(index), &term.span)?,
                _ => {}
            }
        }
        species.terms.retain(|term| !term.kind.coefficients().iter().all(Expression::is_zero));
    }
    for (index, observe) in checked.observes.iter_mut().enumerate() {
        split(&mut observe.offset, Inlet::Offset(index), &observe.span)?;
    }
    fields.retain(|field| !field.inlets.is_empty());
    let of_fields = fields.iter().map(|field| (held(&field.variance), field.span.clone()));
    let elsewhere = checked.expressions_mut().into_iter().map(|(expression, span)| (held(expression), span.clone()));
    match of_fields.chain(elsewhere).find_map(|(name, span)| Some((name?, span))) {
        Some((name, span)) => Err(misused(&name, "this is none of those", &span)),
        None => Ok(fields),
    }
}

fn misused(name: &str, fault: &str, span: &Span) -> Diagnostic {
    Diagnostic::input(format!(
        "the latent field `{name}` can enter a `source`, an `initial` or an `offset` linearly, but {fault}"
    ))
    .at(span)
    .hint(format!("it may be scaled and added, as in `inventory * (1 + {name})`"))
    .hint("for any other use, give regions or classes a parameter each, with `per`")
}
