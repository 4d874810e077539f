//! Puts the data into a checked model, which makes it a [`Dynamics`].

use std::collections::HashMap;

use super::binder::Binder;
use super::checked::Checked;
use super::inputs::Inputs;
use super::observed::{self, Purpose};
use super::ranges::Role;
use super::trials::Trials;
use super::{Dynamics, Law, Term, TermKind, Velocity, edges, exactness, outlets};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Layout;

pub(super) fn dynamics(checked: &mut Checked, inputs: &Inputs, purpose: Purpose) -> Result<Dynamics> {
    let trials = &Trials::new(&checked.parameters);
    let mut binder = Binder { inputs, trials, derived: HashMap::new() };
    for term in checked.species.iter_mut().flat_map(|species| &mut species.terms) {
        check_flow(term, inputs)?;
        for (role, expression) in term.kind.expressions_mut() {
            binder.coefficient(expression, role, &term.span)?;
        }
    }
    for coupling in &mut checked.couplings {
        binder.coefficient(&mut coupling.rate, Role::Any("the rate"), &coupling.span)?;
        binder.coefficient(&mut coupling.yield_factor, Role::Any("the yield"), &coupling.span)?;
    }
    let first = &checked.observes[0];
    let mut law = first.law.clone();
    match &mut law {
        Law::Averaged { window, .. } => binder.coefficient(window, Role::Positive("the window"), &first.span)?,
        Law::Snapshot { time } => binder.coefficient(time, Role::Positive("the time"), &first.span)?,
        Law::Stationary { .. } => {}
    }
    let observations = checked.observes.iter().map(|observe| observed::observation(observe, &mut binder, purpose));
    let mut dynamics = Dynamics {
        domain: inputs.domain.clone(),
        parameter_names: checked.parameters.iter().map(|parameter| parameter.name.clone()).collect(),
        observations: observations.collect::<Result<_>>()?,
        species: std::mem::take(&mut checked.species),
        couplings: std::mem::take(&mut checked.couplings),
        law,
    };
    edges::check(&dynamics)?;
    checked.warnings.extend(edges::remarks(&dynamics, trials));
    edges::offset_held_values(&mut dynamics);
    exactness::check(&dynamics, inputs, trials)?;
    outlets::check(&dynamics, inputs, trials)?;
    Ok(dynamics)
}

fn check_flow(term: &Term, inputs: &Inputs) -> Result<()> {
    match (&term.kind, &inputs.domain.layout) {
        (TermKind::Advection { velocity: Velocity::Flow(_), .. }, Layout::Graph(graph)) if !graph.has_flow => {
            Err(Diagnostic::input("this graph has no flow to carry anything")
                .at(&term.span)
                .hint("give the file of edges a column `flow`"))
        }
        _ => Ok(()),
    }
}
