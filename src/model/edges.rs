//! What the axes and the values beyond the edge ask of a domain.

use std::sync::Arc;

use super::trials::Trials;
use super::{Binary, Dynamics, Expression, Field, Form, Term, TermKind, Velocity, Weights};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::{Axis, Domain, RimFace};

pub(super) fn check(dynamics: &Dynamics) -> Result<()> {
    let domain = &dynamics.domain;
    for (species, term) in dynamics.terms() {
        let along = if let TermKind::Diffusion { along, .. } = term.kind { along } else { None };
        if along.is_some() && domain.as_grid().is_none() {
            let kind = if domain.as_graph().is_some() { "graph" } else { "mesh" };
            return Err(Diagnostic::input(format!("`along` needs the axes of a grid, and a {kind} has none"))
                .at(&term.span)
                .hint("leave out `along`, or use a `grid`; its `mask` can follow an outline"));
        }
        if term.kind.outside().is_some() && edge(domain, along).next().is_none() {
            let way = along.map_or(String::new(), |axis| format!(" along `{}`", axis.name()));
            return Err(Diagnostic::input(format!(
                "`outside` would have no effect: the domain has no outer edge{way}"
            ))
            .at(&term.span)
            .hint("periodic edges are joined to each other, and the border of a mask is a wall"));
        }
        check_held_value(dynamics, species, term)?;
    }
    Ok(())
}

/// The faces of the outer edge, without those that shrink to a pole.
fn edge(domain: &Domain, along: Option<Axis>) -> impl Iterator<Item = &RimFace> {
    let has_width = |face: &&RimFace| {
        domain.dimension() == Some(1)
            || face.normal[0].hypot(face.normal[1]) > 1e-9 * domain.volumes[face.cell as usize].sqrt()
    };
    domain.rim_along(along).filter(has_width)
}

fn check_held_value(dynamics: &Dynamics, species: usize, term: &Term) -> Result<()> {
    let Some(holder) = dynamics.holding_terms(species).next() else { return Ok(()) };
    let states_one =
        matches!(term.kind, TermKind::Diffusion { absorbing: true, .. } | TermKind::Advection { outside: Some(_), .. });
    if !states_one || term.kind.outside() == holder.kind.outside() {
        return Ok(());
    }
    let name = &dynamics.species[species].name;
    Err(Diagnostic::input(format!("the edge of the mesh is given two values of `{name}`"))
        .at(&term.span)
        .related(&holder.span, "this holds the vertices on the edge, whatever blows in")
        .hint("give both terms the same `outside`"))
}

/// The weightiest remark on what the wind brings in.
pub(super) fn remarks(dynamics: &Dynamics, trials: &Trials) -> Option<Diagnostic> {
    let domain = &dynamics.domain;
    let blows_in = |velocity: &Velocity| {
        trials.points.iter().any(|point| {
            let inward = |face: &RimFace| {
                let parts = velocity.parts().iter().zip(face.normal);
                parts.map(|(part, normal)| part.value_at(point, face.cell as usize) * normal).sum::<f64>() < 0.0
            };
            edge(domain, None).any(inward)
        })
    };
    dynamics.terms().filter(|(species, _)| dynamics.holding_terms(*species).next().is_none()).find_map(|(species, term)| {
        let TermKind::Advection { velocity, open: true, form, outside } = &term.kind else { return None };
        let name = &dynamics.species[species].name;
        let remark = if term.kind.outside().is_some() && !blows_in(velocity) {
            Diagnostic::warning("`outside` has no effect, since the wind never blows in over the edge")
                .hint("check the signs of the velocity; the border of a mask is a wall")
        } else if *form == Form::Tracer && outside.is_none() && blows_in(velocity) {
            Diagnostic::warning(format!("what blows in has `{name}` = 0, so the fit depends on where its scale has zero"))
                .hint("give that value with `outside = ...`, or let the edge cells keep theirs with `boundary = \"closed\"`")
        } else {
            return None;
        };
        Some(remark.at(&term.span))
    })
}

/// A held vertex is no unknown, so observations do not read it. Its value is known, and becomes part of their offset.
pub(super) fn offset_held_values(dynamics: &mut Dynamics) {
    for index in 0..dynamics.observations.len() {
        let seen = &dynamics.observations[index];
        let Some(value) = dynamics.held_value(seen.species) else { continue };
        let held = dynamics.held(seen.species);
        let on_edge = |row| seen.weights.row(row).filter(|&(cell, _)| held.contains(&(cell as u32))).collect();
        let rows: Vec<Vec<(usize, f64)>> = (0..seen.values.len()).map(on_edge).collect();
        let mut offset = seen.offset.clone();
        for rank in 0..rows.iter().map(Vec::len).max().unwrap_or(0) {
            let picks = || rows.iter().map(|row| row.get(rank).copied().unwrap_or((0, 0.0)));
            let field = |name: &str, values| Expression::Field(Arc::new(Field { name: name.into(), values }));
            let there = value.map_leaves(&|leaf| {
                let Expression::Field(own) = leaf else { return None };
                Some(field(&own.name, picks().map(|(cell, _)| own.values[cell]).collect()))
            });
            let weights = field("[on the edge]", picks().map(|(_, weight)| weight).collect());
            offset = Expression::binary(Binary::Add, offset, Expression::binary(Binary::Multiply, there, weights));
        }
        // A weight of zero still tells where the value was observed.
        let unread = |(cell, weight)| (cell, if held.contains(&(cell as u32)) { 0.0 } else { weight });
        let weights = (0..rows.len()).map(|row| seen.weights.row(row).map(unread));
        let weights = Weights::new(dynamics.domain.cell_count(), weights);
        (dynamics.observations[index].offset, dynamics.observations[index].weights) = (offset, weights);
    }
}
