//! Puts the data into a checked model, which makes it a [`Dynamics`].

use std::collections::HashMap;

use super::binder::Binder;
use super::checked::Checked;
use super::groups::Groups;
use super::inputs::Inputs;
use super::laws::Observe;
use super::observed::{self, Purpose};
use super::ranges::Role;
use super::trials::Trials;
use super::{
    Dynamics, Inlet, LatentField, Law, Parameter, Term, TermKind, Velocity, edges, exactness, latents, outlets,
};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::Layout;

pub(super) fn dynamics(
    (checked, inputs): (&mut Checked, &Inputs),
    (parameters, groups, trials): (&[Parameter], &Groups, &Trials),
    purpose: Purpose,
) -> Result<Dynamics> {
    let mut latents = latents::extract(checked)?;
    checked.expressions_mut().into_iter().for_each(|(expression, _)| *expression = groups.renumbered(expression));
    let mut binder = Binder { inputs, groups, trials, derived: HashMap::new() };
    latents.iter_mut().try_for_each(|field| bind_latent(field, &checked.observes, &mut binder, purpose))?;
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
        parameter_names: parameters.iter().map(|parameter| parameter.name.clone()).collect(),
        observations: observations.collect::<Result<_>>()?,
        species: std::mem::take(&mut checked.species),
        couplings: std::mem::take(&mut checked.couplings),
        law,
        latents,
        repeats: Vec::new(),
    };
    edges::check(&dynamics)?;
    checked.warnings.extend(edges::remarks(&dynamics, trials));
    edges::offset_held_values(&mut dynamics);
    exactness::check(&dynamics, inputs, trials)?;
    outlets::check(&dynamics, inputs, trials)?;
    Ok(dynamics)
}

fn bind_latent(field: &mut LatentField, observes: &[Observe], binder: &mut Binder, purpose: Purpose) -> Result<()> {
    let LatentField { variance, range, inlets, span, .. } = field;
    for (expression, role) in
        [(variance, Role::NotNegative("the variance of the field")), (range, Role::Positive("the range of the field"))]
    {
        *expression = binder.groups.renumbered(expression);
        binder.coefficient(expression, role, span)?;
    }
    let role = Role::Any("what multiplies the latent field");
    for (inlet, coefficient) in inlets {
        *coefficient = binder.groups.renumbered(coefficient);
        match *inlet {
            Inlet::Offset(index) => {
                *coefficient = observed::at_observed(coefficient, role, &observes[index], binder, purpose)?
            }
            Inlet::Source(_) | Inlet::Initial(_) => binder.coefficient(coefficient, role, span)?,
        }
    }
    Ok(())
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
