//! Writes a compiled model out as equations, with its `let`s worked in.

use std::sync::Arc;

use super::scope::FUNCTIONS;
use super::{
    Binary, Dynamics, Expression, Field, Form, Inlet, LatentField, Law, Observation, Term, TermKind, Unary, Velocity,
};
use crate::domain::Axis;

/// How tightly a piece of text holds together, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Power,
    Atom,
}

/// A constant to six significant digits, without trailing zeros.
pub(crate) fn number(value: f64) -> String {
    crate::domain::rounded(value, 6)
}

impl Dynamics {
    /// One line for each species, each initial state, each `observe` and each latent field, as the first repeat has them.
    pub fn equations(&self) -> Vec<String> {
        let mut first = self.repeat(0);
        let fields = std::mem::take(&mut first.latents);
        fields.iter().for_each(|field| first.write_in(field));
        let write = |expression| first.write(expression, Binding::Sum);
        let priors = fields.iter().map(|field| {
            format!("{} ~ Matérn field(variance {}, range {})", field.name, write(&field.variance), write(&field.range))
        });
        let heading = match &self.repeats[..] {
            [] => None,
            [only] => Some(format!("For the repeat {only}:")),
            [first, .., last] => {
                Some(format!("For {first}, the first of {} repeats up to {last}:", self.repeats.len()))
            }
        };
        heading.into_iter().chain(first.lines()).chain(priors).collect()
    }

    /// Puts a latent field back where it enters, by its name alone.
    fn write_in(&mut self, field: &LatentField) {
        let name = Expression::Field(Arc::new(Field { name: field.name.clone(), values: Vec::new() }));
        for (inlet, coefficient) in &field.inlets {
            let added = Expression::binary(Binary::Multiply, coefficient.clone(), name.clone());
            let term = |kind| Term { kind, span: field.span.clone() };
            match *inlet {
                Inlet::Source(species) => self.species[species].terms.push(term(TermKind::Source(added))),
                Inlet::Initial(species) => self.species[species].terms.push(term(TermKind::Initial(added))),
                Inlet::Offset(index) => {
                    let offset = &mut self.observations[index].offset;
                    *offset = Expression::binary(Binary::Add, offset.clone(), added);
                }
            }
        }
    }

    fn lines(&self) -> Vec<String> {
        let mut lines: Vec<_> = (0..self.species.len()).map(|species| self.balance(species)).collect();
        for species in &self.species {
            let states = species.terms.iter().filter_map(|term| match &term.kind {
                TermKind::Initial(state) => Some(self.write(state, Binding::Sum)),
                _ => None,
            });
            let states: Vec<_> = states.collect();
            if !states.is_empty() {
                lines.push(format!("{}(0) = {}", species.name, states.join(" + ")));
            }
        }
        lines.extend(self.observations.iter().map(|observation| self.measurement(observation)));
        lines
    }

    fn balance(&self, index: usize) -> String {
        let name = &self.species[index].name;
        let factor = |expression| self.write(expression, Binding::Product);
        let mut parts = Vec::new();
        let mut noises = Vec::new();
        for term in &self.species[index].terms {
            let outside = term.kind.outside().map(|value| self.write(value, Binding::Sum));
            match &term.kind {
                TermKind::Diffusion { rate, absorbing, along, .. } => {
                    let edge = match outside {
                        Some(value) => format!(" [edge held at {value}]"),
                        None if *absorbing => " [absorbing edge]".into(),
                        None => String::new(),
                    };
                    parts.push(match along.map(Axis::name) {
                        Some(axis) => format!("+ d/d{axis}({} * d {name}/d{axis}){edge}", factor(rate)),
                        None => format!("+ div({} * grad {name}){edge}", factor(rate)),
                    });
                }
                TermKind::Advection { velocity, open, form, .. } => {
                    let edge = match outside {
                        Some(value) => format!(" [inflow at {value}]"),
                        None if *open => String::new(),
                        None => " [closed edge]".into(),
                    };
                    parts.push(match form {
                        Form::Flux => format!("- div({} * {name}){edge}", self.velocity(velocity)),
                        Form::Tracer => format!("- {} . grad {name}{edge}", self.velocity(velocity)),
                    });
                }
                TermKind::Decay(rate) => parts.push(format!("- {} * {name}", factor(rate))),
                TermKind::Source(rate) => parts.push(format!("+ {}", factor(rate))),
                TermKind::Noise { variance, range: None } => {
                    noises.push(format!("+ noise(variance {})", factor(variance)))
                }
                TermKind::Noise { variance, range: Some(range) } => {
                    noises.push(format!("+ Matérn noise(variance {}, range {})", factor(variance), factor(range)));
                }
                TermKind::Initial(_) => {}
            }
        }
        for coupling in &self.couplings {
            let origin = &self.species[coupling.from].name;
            if coupling.from == index && coupling.consume {
                parts.push(format!("- {} * {origin}", factor(&coupling.rate)));
            } else if coupling.to == index {
                let gain = Expression::binary(Binary::Multiply, coupling.yield_factor.clone(), coupling.rate.clone());
                parts.push(format!("+ {} * {origin}", self.write(&gain, Binding::Product)));
            }
        }
        let sum = [parts, noises].concat().join(" ");
        format!("d {name}/dt = {}", if sum.is_empty() { "0" } else { sum.trim_start_matches("+ ") })
    }

    fn velocity(&self, velocity: &Velocity) -> String {
        match velocity {
            Velocity::Flow(factor) => format!("{} * flow", self.write(factor, Binding::Product)),
            Velocity::Components(parts) => {
                let parts = parts.iter().take(self.domain.dimension().unwrap_or(2));
                format!("vector({})", parts.map(|part| self.write(part, Binding::Sum)).collect::<Vec<_>>().join(", "))
            }
        }
    }

    fn measurement(&self, observation: &Observation) -> String {
        let species = &self.species[observation.species].name;
        let write = |expression| self.write(expression, Binding::Sum);
        let mut line = match &self.law {
            Law::Averaged { window, .. } => format!("({species} averaged over a time of {})", write(window)),
            Law::Stationary { .. } => format!("({species} at one moment, in equilibrium)"),
            Law::Snapshot { time } => format!("({species} at time {})", write(time)),
        };
        if !observation.offset.is_zero() {
            line += &format!(" + {}", write(&observation.offset));
        }
        if let Some(sd) = &observation.error_sd {
            line += &format!(" + error(sd {})", write(sd));
        }
        format!("{} = {line}", observation.data)
    }

    /// The expression, in brackets if it holds together less tightly than `least`.
    fn write(&self, expression: &Expression, least: Binding) -> String {
        use Binding::{Atom, Power, Product, Sum};
        let (text, binding) = match expression {
            Expression::Constant(value) => (number(*value), if *value < 0.0 { Sum } else { Atom }),
            Expression::Parameter(index) => (self.parameter_names[*index].clone(), Atom),
            Expression::Field(field) => (field.name.clone(), Atom),
            Expression::Patchwork(patchwork) => return self.write(&patchwork.written, least),
            Expression::Point(placement) => {
                let names = if placement.in_degrees { ["lon", "lat"] } else { ["x", "y"] };
                let named = names.iter().zip(&placement.place).take(self.domain.dimension().unwrap_or(2));
                let named = Vec::from_iter(named.map(|(name, part)| format!("{name} = {}", self.write(part, Sum))));
                (format!("point({})", named.join(", ")), Atom)
            }
            Expression::Unary(Unary::Negate, operand) => (format!("-{}", self.write(operand, Product)), Sum),
            Expression::Unary(function, operand) => {
                let name = FUNCTIONS.iter().find(|(_, known)| known == function).map_or("", |(name, _)| name);
                (format!("{name}({})", self.write(operand, Sum)), Atom)
            }
            Expression::Binary(operator, left, right) => {
                let (marks, sides, binding) = match operator {
                    Binary::Add => (["", " + ", ""], [Sum, Sum], Sum),
                    Binary::Subtract => (["", " - ", ""], [Sum, Product], Sum),
                    Binary::Multiply => (["", " * ", ""], [Product, Product], Product),
                    Binary::Divide => (["", " / ", ""], [Product, Power], Product),
                    Binary::Power => (["", "^", ""], [Atom, Power], Power),
                    Binary::Min => (["min(", ", ", ")"], [Sum, Sum], Atom),
                    Binary::Max => (["max(", ", ", ")"], [Sum, Sum], Atom),
                };
                let (left, right) = (self.write(left, sides[0]), self.write(right, sides[1]));
                ([marks[0], &left, marks[1], &right, marks[2]].concat(), binding)
            }
        };
        if binding < least { format!("({text})") } else { text }
    }
}
