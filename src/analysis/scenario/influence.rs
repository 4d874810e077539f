//! Where a data set acts on the mean.

use crate::model::{Dynamics, Expression, Inlet, Law, TermKind, Velocity};

/// What an expression does in a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Source(usize),
    Initial(usize),
    /// A value beyond the edge. It leaves the operator alone, but acts on other cells than its own.
    Outside,
    Operator,
    Noise,
    /// Of the `observe` with this index.
    Offset(usize),
    /// An initial state that the law has forgotten.
    Forgotten,
}

impl Role {
    pub fn moves_the_mean(self) -> bool {
        !matches!(self, Self::Noise | Self::Forgotten)
    }

    /// Whether the mean is a weighted sum of the expression's values, with weights that do not depend on it.
    fn is_forcing(self) -> bool {
        matches!(self, Self::Source(_) | Self::Initial(_) | Self::Offset(_))
    }
}

/// An expression in its place.
pub(super) struct Use<E> {
    pub repeat: usize,
    pub role: Role,
    /// The latent field that it multiplies.
    pub latent: Option<usize>,
    pub expression: E,
}

/// Every expression of the process, and each offset that has a value in every cell.
pub(super) fn expressions(dynamics: &mut Dynamics) -> Vec<Use<&mut Expression>> {
    let (each, starts) = (dynamics.species_of(0).len(), matches!(dynamics.law, Law::Snapshot { .. }));
    let initial = |species| if starts { Role::Initial(species) } else { Role::Forgotten };
    let mut found = Vec::new();
    let mut add = |species: usize, role, latent, expression| {
        found.push(Use { repeat: species / each, role, latent, expression });
    };
    for (index, species) in dynamics.species.iter_mut().enumerate() {
        for term in &mut species.terms {
            let (role, own, outside) = match &mut term.kind {
                TermKind::Source(rate) => (Role::Source(index), vec![rate], None),
                TermKind::Initial(state) => (initial(index), vec![state], None),
                TermKind::Noise { variance, range } => {
                    (Role::Noise, range.iter_mut().chain([variance]).collect(), None)
                }
                TermKind::Advection { velocity: Velocity::Components(parts), outside, .. } => {
                    (Role::Operator, parts.iter_mut().collect(), outside.as_mut())
                }
                TermKind::Advection { velocity: Velocity::Flow(rate), outside, .. }
                | TermKind::Diffusion { rate, outside, .. } => (Role::Operator, vec![rate], outside.as_mut()),
                TermKind::Decay(rate) => (Role::Operator, vec![rate], None),
            };
            own.into_iter().for_each(|expression| add(index, role, None, expression));
            outside.into_iter().for_each(|value| add(index, Role::Outside, None, value));
        }
    }
    for coupling in &mut dynamics.couplings {
        add(coupling.from, Role::Operator, None, &mut coupling.rate);
        add(coupling.from, Role::Operator, None, &mut coupling.yield_factor);
    }
    for (index, seen) in dynamics.observations.iter_mut().enumerate() {
        seen.offset_on_cells.iter_mut().for_each(|offset| add(seen.species, Role::Offset(index), None, offset));
    }
    for (index, field) in dynamics.latents.iter_mut().enumerate() {
        for (inlet, coefficient) in &mut field.inlets {
            match *inlet {
                Inlet::Source(species) => add(species, Role::Source(species), Some(index), coefficient),
                Inlet::Initial(species) => add(species, initial(species), Some(index), coefficient),
                Inlet::Offset(_) => {}
            }
        }
    }
    if let Law::Averaged { window: duration, .. } | Law::Snapshot { time: duration } = &mut dynamics.law {
        add(0, Role::Operator, None, duration);
    }
    found
}

/// Whether it holds a data set, by itself or together with a group.
pub(super) fn reads(expression: &Expression, data: &str) -> bool {
    let with_group = |operand: &Expression| matches!(operand, Expression::Patchwork(own) if own.written.mentions(data));
    expression.mentions(data) || expression.any_operand(&mut |operand| with_group(operand))
}

/// The expressions that read any of these data sets.
pub(super) fn uses(dynamics: &Dynamics, data: &[&str]) -> Vec<Use<Expression>> {
    let mut copy = dynamics.clone();
    let using =
        expressions(&mut copy).into_iter().filter(|found| data.iter().any(|name| reads(found.expression, name)));
    let owned = |Use { repeat, role, latent, expression }: Use<&mut Expression>| Use {
        repeat,
        role,
        latent,
        expression: expression.clone(),
    };
    using.map(owned).collect()
}

/// Whether a data set acts on the mean only through sources, initial states and offsets.
pub(super) fn only_forces(dynamics: &Dynamics, data: &str) -> bool {
    uses(dynamics, &[data]).iter().all(|found| found.role.is_forcing() || !found.role.moves_the_mean())
}

/// The parts of the offsets that are known only where something is observed, each with its `observe`.
pub(super) fn at_stations(dynamics: &Dynamics) -> impl Iterator<Item = (usize, &Expression)> {
    let offsets = dynamics.observations.iter().enumerate().filter(|(_, seen)| seen.offset_on_cells.is_none());
    let of_fields = dynamics.latents.iter().flat_map(|field| &field.inlets).filter_map(|(inlet, coefficient)| {
        if let Inlet::Offset(index) = inlet { Some((*index, coefficient)) } else { None }
    });
    offsets.map(|(index, seen)| (index, &seen.offset)).chain(of_fields)
}
