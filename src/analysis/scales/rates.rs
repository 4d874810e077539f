//! How long a species lasts and how far it gets, from the means of its rates over the domain.

use std::sync::Arc;

use super::{Belief, Effort, Quantity, Scales};
use crate::domain::{Axis, Domain, Face};
use crate::law::Likelihood;
use crate::linalg::dot;
use crate::model::{Binary, Dynamics, Expression, Field, Law, TermKind, Velocity};
use crate::process::Product;

/// The rough time of an expression in one cell.
const SECONDS_A_CELL: f64 = 1e-8;

/// The mean of a field by volume. The parts that only a scalar multiplies are averaged once.
struct Mean<'a> {
    domain: &'a Domain,
    fixed: Vec<(Expression, f64)>,
    varying: Vec<Product>,
}

impl<'a> Mean<'a> {
    /// Of the sum of some fields. `None` if there are none.
    fn of(domain: &'a Domain, fields: impl IntoIterator<Item = Expression>) -> Option<Self> {
        let products = fields.into_iter().flat_map(|field| Product::sum_of(&field));
        let (varying, fixed): (Vec<_>, Vec<_>) = products.partition(|product| product.shape.has_parameters());
        let fixed: Vec<_> = fixed.into_iter().map(|one| (one.coefficient, average(domain, &one.shape, &[]))).collect();
        (fixed.len() + varying.len() > 0).then_some(Self { domain, fixed, varying })
    }

    fn at(&self, point: &[f64]) -> f64 {
        let fixed = self.fixed.iter().map(|(coefficient, mean)| coefficient.value_at(point, 0) * mean);
        let varying = |one: &Product| one.coefficient.value_at(point, 0) * average(self.domain, &one.shape, point);
        fixed.chain(self.varying.iter().map(varying)).sum()
    }

    fn seconds(&self) -> f64 {
        SECONDS_A_CELL * (self.fixed.len() + self.varying.len() * self.domain.cell_count()) as f64
    }
}

fn average(domain: &Domain, field: &Expression, point: &[f64]) -> f64 {
    if field.is_scalar() {
        return field.value_at(point, 0);
    }
    dot(&field.values(point, domain.cell_count()), &domain.volumes) / domain.volumes.iter().sum::<f64>()
}

struct Rates<'a> {
    /// By decay, and by the couplings that consume it.
    loss: Option<Mean<'a>>,
    /// What each adds to the square of a length in a unit of time.
    mixing: Vec<(Quantity, Mean<'a>)>,
    squared_speed: Option<Mean<'a>>,
    has_outlet: bool,
}

impl<'a> Rates<'a> {
    fn of(dynamics: &'a Dynamics, species: usize) -> Self {
        let (domain, terms) = (&*dynamics.domain, || dynamics.species[species].terms.iter().map(|term| &term.kind));
        let consuming = dynamics.couplings.iter().filter(|coupling| coupling.from == species && coupling.consume);
        let decays = terms().filter_map(|term| if let TermKind::Decay(rate) = term { Some(rate) } else { None });
        let loss = Mean::of(domain, decays.chain(consuming.map(|coupling| &coupling.rate)).cloned());

        // A walk along a line has a variance of `2 k t`. On a graph, that is the number of its steps.
        let steps = if domain.dimension().is_some() {
            Expression::Constant(2.0)
        } else {
            around(domain, |face| face.conductance)
        };
        let mixing = |(quantity, axis): (Quantity, Axis)| {
            let rates = terms().filter_map(|term| match term {
                TermKind::Diffusion { rate, along, .. } if along.is_none_or(|own| own == axis) => {
                    Some(times(rate, &steps))
                }
                _ => None,
            });
            Some((quantity, Mean::of(domain, rates)?))
        };
        let is_by_axis = terms().any(|term| matches!(term, TermKind::Diffusion { along: Some(_), .. }));
        let axes = match is_by_axis && domain.dimension() == Some(2) {
            true => vec![(Quantity::SpreadAlongX, Axis::X), (Quantity::SpreadAlongY, Axis::Y)],
            false => vec![(Quantity::Spread, Axis::X)],
        };

        let mut velocity = [Expression::Constant(0.0), Expression::Constant(0.0)];
        for term in terms() {
            let parts = match term {
                TermKind::Advection { velocity: Velocity::Components(parts), .. } => parts.to_vec(),
                TermKind::Advection { velocity: Velocity::Flow(multiple), .. } => {
                    vec![times(multiple, &around(domain, |face| face.flow.abs() / 2.0))]
                }
                _ => continue,
            };
            velocity
                .iter_mut()
                .zip(parts)
                .for_each(|(sum, part)| *sum = Expression::binary(Binary::Add, sum.clone(), part));
        }
        let lets_out = |term: &TermKind| {
            matches!(term, TermKind::Diffusion { absorbing: true, .. } | TermKind::Advection { open: true, .. })
        };
        Self {
            loss,
            mixing: axes.into_iter().filter_map(mixing).collect(),
            squared_speed: Mean::of(domain, velocity.map(|part| times(&part, &part))),
            has_outlet: !domain.rim.is_empty() && terms().any(lets_out),
        }
    }

    fn loss_at(&self, point: &[f64]) -> f64 {
        self.loss.as_ref().map_or(0.0, |loss| loss.at(point))
    }

    fn seconds(&self) -> f64 {
        let means = self.mixing.iter().map(|(_, mean)| mean).chain(&self.loss).chain(&self.squared_speed);
        means.map(Mean::seconds).sum()
    }

    /// `residence` stands for the lifetime if it is given.
    fn scales_at(&self, law: &Law, point: &[f64], residence: Option<f64>) -> Vec<(Quantity, f64)> {
        let loss = self.loss_at(point);
        let time_of = |rate: f64| if rate <= 0.0 { f64::INFINITY } else { rate.recip() };
        let lifetime = residence.unwrap_or(time_of(loss));
        let age = if let Law::Snapshot { time } = law {
            Binary::Min.apply(lifetime, time.value_at(point, 0))
        } else {
            lifetime
        };
        let in_that_time = |rate: f64| if rate == 0.0 { 0.0 } else { rate * age };
        let spreads = self.mixing.iter().map(|(quantity, mean)| (*quantity, in_that_time(mean.at(point)).sqrt()));
        // Rounding can leave a sum of squares just below zero.
        let drift =
            self.squared_speed.as_ref().map(|mean| (Quantity::Drift, in_that_time(mean.at(point).abs().sqrt())));
        [(Quantity::Lifetime, lifetime), (Quantity::GrowthTime, time_of(-loss))]
            .into_iter()
            .chain(spreads)
            .chain(drift)
            .collect()
    }
}

fn times(one: &Expression, other: &Expression) -> Expression {
    Expression::binary(Binary::Multiply, one.clone(), other.clone())
}

/// The sum over the edges of each node, for a unit of its volume.
fn around(domain: &Domain, amount: impl Fn(&Face) -> f64) -> Expression {
    let mut values = vec![0.0; domain.cell_count()];
    for face in &domain.faces {
        [face.from, face.to]
            .map(|cell| cell as usize)
            .into_iter()
            .for_each(|cell| values[cell] += amount(face) / domain.volumes[cell]);
    }
    Expression::Field(Arc::new(Field { name: String::new(), values }))
}

impl Scales {
    pub(super) fn add_rates(&mut self, likelihood: &Likelihood, species: usize, belief: &Belief, effort: Effort) {
        let dynamics = likelihood.dynamics();
        let (name, rates) = (&dynamics.species[species].name, Rates::of(dynamics, species));
        let leaves = rates.has_outlet && rates.loss_at(&belief.centre) <= 0.0;
        let to_solve = if leaves { likelihood.residence_seconds() } else { Some(0.0) };
        let count = to_solve.map_or(0, |seconds| effort.count(seconds + rates.seconds()));
        if count == 0 {
            return self
                .notes
                .push(format!("The lifetime of `{name}` is left out, since it takes much time or memory."));
        }
        if leaves {
            self.notes.push(format!("The lifetime of `{name}` is the mean time until it leaves the domain."));
        }
        let at = |point: &[f64]| {
            let residence = leaves.then(|| likelihood.residence_time(species, point).unwrap_or(f64::NAN));
            rates.scales_at(&dynamics.law, point, residence)
        };
        let rows: Vec<_> = belief.choose(count).into_iter().map(at).collect();
        for (column, &(quantity, _)) in rows[0].iter().enumerate() {
            let values = rows.iter().map(|row| row[column].1);
            let is_worth_a_row = |scale: &super::Scale| {
                quantity != Quantity::GrowthTime || scale.interval.map_or(scale.estimate, |[low, _]| low).0.is_finite()
            };
            self.values.extend(belief.summarise(name, quantity, values).filter(is_worth_a_row));
        }
    }
}
