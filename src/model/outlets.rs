//! Finds a part of the domain that nothing leaves, where a species would build up for ever.

use super::trials::Trials;
use super::{Dynamics, Form, Inputs, Law, Species, TermKind};
use crate::diagnostic::{Diagnostic, Result, in_words};
use crate::domain::Bounds;

/// Where matter can go at any of the parameter values seen so far. A place is a cell of a species.
///
/// A tracer's operator is the transpose of that of matter in the opposite wind, and so is stable just when that is.
struct Drainage {
    /// Whether matter in a place can leave the system, at once or by way of others.
    drains: Vec<bool>,
    /// For each place, those that pass matter to it and are not yet known to drain.
    feeders: Vec<Vec<usize>>,
}

impl Drainage {
    fn open(&mut self, place: usize) {
        let mut waiting = vec![place];
        while let Some(place) = waiting.pop() {
            self.drains[place] = true;
            waiting.extend(self.feeders.get_mut(place).map(std::mem::take).unwrap_or_default());
        }
    }

    fn connect(&mut self, from: usize, to: usize) {
        if self.drains[from] {
            return;
        }
        if self.drains[to] {
            return self.open(from);
        }
        // Most models lose matter in every cell, and never need these lists.
        self.feeders.resize(self.drains.len(), Vec::new());
        if !self.feeders[to].contains(&from) {
            self.feeders[to].push(from);
        }
    }

    fn add_losses(&mut self, dynamics: &Dynamics, point: &[f64]) {
        let cells = dynamics.domain.cell_count();
        for (species, term) in dynamics.terms() {
            if let TermKind::Decay(rate) = &term.kind {
                let rates = rate.values(point, cells);
                (0..cells).filter(|&cell| rates[cell] > 0.0).for_each(|cell| self.open(species * cells + cell));
            }
        }
        for coupling in &dynamics.couplings {
            let [rates, yields] = [&coupling.rate, &coupling.yield_factor].map(|part| part.values(point, cells));
            let is_tracer = has_form(&dynamics.species[coupling.from], Form::Tracer);
            for (cell, (rate, yield_factor)) in rates.into_iter().zip(yields).enumerate() {
                let [from, to] = [coupling.from, coupling.to].map(|species| species * cells + cell);
                if rate * yield_factor < 0.0 {
                    // A negative feedback can hold both species in check.
                    self.open(from);
                    self.open(to);
                } else if coupling.consume && rate > 0.0 {
                    if yield_factor < 1.0 || is_tracer { self.open(from) } else { self.connect(from, to) }
                }
            }
        }
    }

    fn add_transport(&mut self, dynamics: &Dynamics, point: &[f64]) {
        let (domain, cells) = (&dynamics.domain, dynamics.domain.cell_count());
        for (species, term) in dynamics.terms() {
            let place = |cell: u32| species * cells + cell as usize;
            match &term.kind {
                TermKind::Diffusion { rate, absorbing, along, .. } => {
                    let rates = rate.values(point, cells);
                    let mixes = |cell: u32| rates[cell as usize] > 0.0;
                    let absorbs = |cell| *absorbing && (mixes(cell) || domain.as_grid().is_none());
                    domain
                        .rim_along(*along)
                        .filter(|face| absorbs(face.cell))
                        .for_each(|face| self.open(place(face.cell)));
                    for face in
                        domain.faces.iter().filter(|face| face.conductance > 0.0 && domain.is_crossed(face, *along))
                    {
                        if mixes(face.from) && mixes(face.to) {
                            self.connect(place(face.from), place(face.to));
                            self.connect(place(face.to), place(face.from));
                        }
                    }
                }
                // Both forms together keep neither the mass nor a uniform field, so only the pivots can tell.
                TermKind::Advection { form: Form::Tracer, .. } if has_form(&dynamics.species[species], Form::Flux) => {
                    (0..cells as u32).for_each(|cell| self.open(place(cell)));
                }
                TermKind::Advection { velocity, open, form, .. } => {
                    let (own, sign) = (velocity.discharge(point, cells), if *form == Form::Flux { 1.0 } else { -1.0 });
                    let discharge = |cell, normal, flow| sign * own(cell, normal, flow);
                    let outlets = domain.rim.iter().filter(|face| discharge(face.cell, face.normal, face.flow) > 0.0);
                    outlets.filter(|_| *open).for_each(|face| self.open(place(face.cell)));
                    for face in &domain.faces {
                        let [one, other] = [face.from, face.to].map(|cell| discharge(cell, face.normal, face.flow));
                        if one + other > 0.0 {
                            self.connect(place(face.from), place(face.to));
                        } else if one + other < 0.0 {
                            self.connect(place(face.to), place(face.from));
                        }
                    }
                }
                _ => {}
            }
        }
    }
}

fn has_form(species: &Species, wanted: Form) -> bool {
    species.terms.iter().any(|term| matches!(term.kind, TermKind::Advection { form, .. } if form == wanted))
}

/// A species that has no loss anywhere, or whose formulas alone are at fault, is left to the likelihood.
pub(super) fn check(dynamics: &Dynamics, inputs: &Inputs, trials: &Trials) -> Result<()> {
    if matches!(dynamics.law, Law::Snapshot { .. }) {
        return Ok(());
    }
    let cells = dynamics.domain.cell_count();
    let mut drainage = Drainage { drains: vec![false; dynamics.species.len() * cells], feeders: Vec::new() };
    for point in &trials.points {
        for add in [Drainage::add_losses, Drainage::add_transport] {
            add(&mut drainage, dynamics, point);
            if !drainage.drains.contains(&false) {
                return Ok(());
            }
        }
    }
    let mut by_species = drainage.drains.chunks(cells).zip(&dynamics.species);
    let is_partly_stuck = |(drains, _): &(&[bool], &Species)| drains.contains(&true) && drains.contains(&false);
    let Some((drains, species)) = by_species.find(is_partly_stuck) else { return Ok(()) };
    let stuck: Vec<usize> = (0..cells).filter(|&cell| !drains[cell]).collect();
    let remedy = match dynamics.domain.as_graph() {
        _ if has_form(species, Form::Tracer) => {
            "a tracer is renewed only from upstream; give it a `decay` that is positive there, or `diffusion`"
        }
        Some(_) => "give it a `decay` that is positive there, an edge to the other nodes, or an `outflow`",
        None => "give it a `decay` that is positive there, or leave that part out of the domain",
    };
    Err(Diagnostic::input(format!(
        "the process is unstable at any parameter values: `{}` is never lost from {}, so it builds up without limit",
        species.name,
        describe(&stuck, inputs)
    ))
    .at(&species.span)
    .hint(remedy)
    .hint("`snapshot` describes a process that has not settled"))
}

fn describe(cells: &[usize], inputs: &Inputs) -> String {
    const MOST_NAMED: usize = 8;
    let domain = &inputs.domain;
    let noun = if domain.as_grid().is_some() { ["cell", "cells"] } else { ["vertex", "vertices"] };
    match cells {
        _ if domain.as_graph().is_some() => in_words(cells.iter().map(|&cell| domain.describe_cell(cell)), MOST_NAMED),
        [cell] => format!("the {} at {}", noun[0], domain.describe_cell(*cell)),
        _ => format!(
            "{} {} within {}, the first at {}",
            cells.len(),
            noun[1],
            Bounds::around(cells.iter().map(|&cell| domain.centres[cell])).describe(domain.coordinate_names()),
            domain.describe_cell(cells[0])
        ),
    }
}
