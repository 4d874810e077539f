//! Small random models that reach every domain, term, law and kind of observation.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::build::{coupling, field, mesh, model, observation};
use crate::domain::{Axis, Crs, Domain, Edge, GridSpec, Nodes};
use crate::model::Expression::Constant;
use crate::model::{
    Binary, Coupling, Dynamics, Entry, Expression, Form, Inlet, LatentField, Law, Observation, Patchwork, Placement,
    Term, TermKind, Unary, Velocity, Weights,
};

/// A model and a point of its parameters.
pub fn random_model(seed: u64) -> (Dynamics, Vec<f64>) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (uniform, absorbing) = (random.random_bool(0.35), random.random_bool(0.3));
    let mut maker = Maker { random, point: Vec::new(), uniform, absorbing, has_groups: false };
    let dynamics = maker.dynamics();
    (dynamics, maker.point)
}

/// One or two repeats of a small model with groups, sources at unknown places and latent fields.
pub fn random_repeats(seed: u64) -> (Vec<Dynamics>, Vec<f64>) {
    let random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut maker = Maker { random, point: Vec::new(), uniform: false, absorbing: false, has_groups: true };
    let mut first = loop {
        (maker.point, maker.uniform, maker.absorbing) = (Vec::new(), maker.chance(0.3), maker.chance(0.3));
        let dynamics = maker.dynamics();
        if dynamics.species.len() * dynamics.domain.cell_count() <= 36 {
            break dynamics;
        }
    };
    let (domain, span) = (first.domain.clone(), first.species[0].span.clone());
    if domain.dimension().is_some() {
        let [here, there] = [(); 2].map(|()| domain.centres[maker.below(domain.cell_count())]);
        let place = [0, 1].map(|axis| {
            maker.point.push(here[axis] + 0.37 * (there[axis] - here[axis]));
            // A centre's own coordinate is at a kink.
            if (here[axis] - there[axis]).abs() < 1e-6 {
                Constant(here[axis])
            } else {
                Expression::Parameter(maker.point.len() - 1)
            }
        });
        let source = Expression::Point(Arc::new(Placement { place, in_degrees: false, domain: Some(domain.clone()) }));
        let is_inside = domain.as_grid().is_some_and(|grid| !grid.is_masked() && !domain.crs.is_lon_lat());
        first.species[0].terms.extend(is_inside.then(|| Term { kind: TermKind::Source(source), span: span.clone() }));
        for name in ["one", "other"] {
            let field = maker.latent(name, &first);
            first.latents.extend(maker.chance(0.45).then_some(field));
        }
    }
    let mut repeats = vec![first];
    if maker.chance(0.7) {
        let mut second = repeats[0].clone();
        let loss = TermKind::Decay(maker.coefficient(domain.cell_count(), 0.1, 1.0));
        second.species[0].terms.extend(maker.chance(0.6).then_some(Term { kind: loss, span }));
        second.observations.iter_mut().flat_map(|seen| &mut seen.values).for_each(|value| *value = 0.5 - *value);
        if let Law::Snapshot { time: duration } | Law::Averaged { window: duration, .. } = &mut second.law {
            *duration = maker.scalar(0.3, 1.5);
        }
        repeats.push(second);
    }
    let names = Vec::from_iter((0..maker.point.len()).map(|index| format!("p{index}")));
    repeats.iter_mut().for_each(|repeat| repeat.parameter_names.clone_from(&names));
    (repeats, maker.point)
}

struct Maker {
    random: Xoshiro256PlusPlus,
    point: Vec<f64>,
    /// Whether the model is to suit the cosine transform, which chance alone would seldom give.
    uniform: bool,
    absorbing: bool,
    has_groups: bool,
}

impl Maker {
    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.random.random_range(low..high)
    }

    fn below(&mut self, count: usize) -> usize {
        self.random.random_range(0..count)
    }

    /// A constant, a new parameter, or one that is already in use.
    fn scalar(&mut self, low: f64, high: f64) -> Expression {
        let (value, known) =
            (self.between(low, high), self.point.iter().rposition(|value| (low..high).contains(value)));
        match (self.below(5), known) {
            (0, _) => Constant(value),
            (1, Some(known)) => Expression::Parameter(known),
            _ => {
                self.point.push(value);
                Expression::Parameter(self.point.len() - 1)
            }
        }
    }

    /// A field with values of about this range, which depends on a parameter in one of several ways.
    fn varying(&mut self, count: usize, low: f64, high: f64) -> Expression {
        if self.has_groups && self.chance(0.5) {
            let scalars = vec![self.scalar(0.7, 1.3), self.scalar(0.7, 1.3)];
            let entry = |place: u32| Entry {
                place,
                scalar: self.below(2) as u32,
                weight: self.between(low, high),
                point: place,
            };
            let (entries, written) = ((0..count as u32).map(entry).collect(), Constant(0.0));
            return Expression::Patchwork(Arc::new(Patchwork {
                written,
                amounts: None,
                places: count,
                scalars,
                entries,
            }));
        }
        let data = field((0..count).map(|_| self.between(low, high)));
        let negate = |operand| Expression::unary(Unary::Negate, operand);
        let times = |left, right| Expression::binary(Binary::Multiply, left, right);
        match self.below(4) {
            0 => times(self.scalar(0.7, 1.3), data),
            1 => times(self.scalar(-1.3, -0.7), negate(data)),
            2 => Expression::binary(Binary::Add, self.scalar(0.0, 0.3), data),
            _ => Expression::binary(Binary::Max, self.scalar(low, low.midpoint(high)), data),
        }
    }

    fn coefficient(&mut self, cells: usize, low: f64, high: f64) -> Expression {
        if !self.uniform && self.chance(0.3) { self.varying(cells, low, high) } else { self.scalar(low, high) }
    }

    fn dynamics(&mut self) -> Dynamics {
        let domain = match self.below(6) {
            0 if !self.uniform => self.graph(),
            1 if !self.uniform => {
                mesh(&[[0.0, 0.0], [3.0, 0.3], [3.4, 2.5], [1.5, 3.0], [-0.2, 2.0]], self.between(1.3, 1.8))
            }
            _ => self.grid(),
        };
        let (cells, count) = (domain.cell_count(), [1, 1, 1, 2, 2, 2, 2, 3, 3, 5][self.below(10)]);
        let law = match self.below(8) {
            0 | 1 => Law::Snapshot { time: self.scalar(0.2, 1.5) },
            2 | 3 => Law::Stationary { exact: count > 2 || self.chance(0.7) },
            kind => Law::Averaged { window: self.scalar(0.3, 3.0), exact: kind == 4 },
        };
        let species = (0..count).map(|_| self.terms(&domain)).collect();
        let mut dynamics = model(domain, species, law);
        for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
            if from != to && self.chance(if from + 1 == to { 0.85 } else { 0.2 }) {
                dynamics.couplings.push(self.coupling(from, to, cells));
            }
        }
        dynamics.observations = vec![self.observation(count - 1, cells)];
        if self.chance(0.3) {
            let species = self.below(count);
            dynamics.observations.push(self.observation(species, cells));
        }
        dynamics.parameter_names = (0..self.point.len()).map(|index| format!("p{index}")).collect();
        dynamics
    }

    fn latent(&mut self, name: &str, dynamics: &Dynamics) -> LatentField {
        let (cells, species) = (dynamics.domain.cell_count(), self.below(dynamics.species.len()));
        let seen = self.below(dynamics.observations.len());
        let mut inlets = vec![
            (Inlet::Source(species), self.coefficient(cells, -1.0, 1.0)),
            (Inlet::Offset(seen), self.coefficient(dynamics.observations[seen].values.len(), 0.3, 1.0)),
        ];
        if matches!(dynamics.law, Law::Snapshot { .. }) {
            inlets.push((Inlet::Initial(species), self.scalar(0.3, 1.0)));
        }
        let kept = self.below(inlets.len());
        let inlets = inlets
            .into_iter()
            .enumerate()
            .filter(|(index, _)| *index == kept || self.chance(0.3))
            .map(|(_, inlet)| inlet)
            .collect();
        LatentField {
            name: name.into(),
            variance: self.coefficient(cells, 0.2, 1.5),
            range: self.scalar(1.0, 3.0),
            inlets,
            repeat: self.chance(0.3).then_some(0),
            span: dynamics.species[0].span.clone(),
        }
    }

    fn grid(&mut self) -> Domain {
        let (is_line, on_sphere) = (self.chance(0.2), self.chance(0.15));
        let mut spec = GridSpec { nx: 1 + self.below(6), ny: 1 + self.below(5), ..GridSpec::default() };
        let scale = if on_sphere { 0.01 } else { 1.0 };
        spec.x = [0.0, scale * spec.nx as f64 * self.between(0.6, 1.6)];
        if on_sphere || !is_line {
            spec.y = Some([40.0, 40.0 + scale * spec.ny as f64 * self.between(0.6, 1.6)]);
        }
        spec.crs = if on_sphere { Crs::LonLat } else { Crs::default() };
        spec.unit_cells = self.chance(0.2);
        spec.periodic = [self.chance(0.2), spec.y.is_some() && !on_sphere && self.chance(0.2)];
        let domain = Domain::grid(&spec).unwrap();
        if self.uniform || self.chance(0.7) {
            return domain;
        }
        domain.masked(&(0..domain.cell_count()).map(|cell| cell == 0 || self.chance(0.75)).collect::<Vec<_>>()).unwrap()
    }

    fn graph(&mut self) -> Domain {
        let count = 2 + self.below(14);
        let nodes = Nodes {
            ids: (0..count).map(|id| id.to_string()).collect(),
            volumes: (0..count).map(|_| self.between(0.3, 3.0)).collect(),
            outflows: (0..count).map(|_| self.between(-2.0, 1.0).max(0.0)).collect(),
            ..Nodes::default()
        };
        let mut edges = Vec::new();
        for (from, to) in (0..count as u32).flat_map(|from| (0..from).map(move |to| (from, to))) {
            if self.chance(0.25) {
                edges.push(Edge { from, to, weight: self.between(0.1, 2.0), flow: self.between(-1.0, 1.0) });
            }
        }
        Domain::graph(nodes, &edges)
    }

    fn terms(&mut self, domain: &Domain) -> Vec<TermKind> {
        let (cells, mut terms) = (domain.cell_count(), Vec::new());
        let by_axis = domain.as_grid().is_some() && self.chance(0.3);
        for (axis, probability) in Axis::BOTH.into_iter().zip([0.85, if by_axis { 0.8 } else { 0.1 }]) {
            if self.chance(probability) {
                let absorbing = self.absorbing != self.chance(if by_axis { 0.3 } else { 0.1 });
                let (along, outside) = (by_axis.then_some(axis), self.outside(cells, absorbing));
                terms.push(TermKind::Diffusion { rate: self.coefficient(cells, 0.1, 1.5), absorbing, along, outside });
            }
        }
        for probability in if self.uniform { [0.1, 0.0] } else { [0.6, 0.08] } {
            if self.chance(probability) {
                let (open, form) = (self.chance(0.7), if self.chance(0.35) { Form::Tracer } else { Form::Flux });
                let outside = self.outside(cells, open);
                terms.push(TermKind::Advection { velocity: self.velocity(domain), open, form, outside });
            }
        }
        if self.chance(0.93) {
            let (low, high) = if self.chance(0.07) { (-0.8, -0.1) } else { (0.4, 2.5) };
            terms.push(TermKind::Decay(self.coefficient(cells, low, high)));
        }
        for kind in [TermKind::Source, TermKind::Source, TermKind::Initial] {
            if self.chance(0.5) {
                terms.push(kind(if self.chance(0.8) { self.varying(cells, -1.0, 3.0) } else { self.scalar(0.5, 2.0) }));
            }
        }
        for (probability, smooth) in [(0.6, false), (0.08, false), (0.2, true)] {
            if self.chance(probability) && (!smooth || domain.dimension().is_some()) {
                let range = smooth.then(|| self.scalar(1.0, 3.0));
                terms.push(TermKind::Noise { variance: self.variance(cells), range });
            }
        }
        terms
    }

    fn outside(&mut self, cells: usize, is_open: bool) -> Option<Expression> {
        (is_open && self.chance(0.5))
            .then(|| if self.chance(0.5) { self.varying(cells, -1.0, 3.0) } else { self.scalar(0.5, 2.0) })
    }

    fn variance(&mut self, cells: usize) -> Expression {
        if self.uniform || self.chance(0.93) {
            return self.coefficient(cells, 0.3, 2.0);
        }
        field((0..cells).map(|_| f64::from(self.chance(0.8))))
    }

    fn velocity(&mut self, domain: &Domain) -> Velocity {
        let (cells, speed) = (domain.cell_count(), self.scalar(-1.5, 1.5));
        let mut component = || Expression::binary(Binary::Multiply, speed.clone(), self.coefficient(cells, -1.5, 1.5));
        match domain.dimension() {
            None => Velocity::Flow(speed.clone()),
            Some(1) => Velocity::Components([component(), Constant(0.0)]),
            Some(_) => Velocity::Components([component(), component()]),
        }
    }

    fn coupling(&mut self, from: usize, to: usize, cells: usize) -> Coupling {
        let rate = self.coefficient(cells, 0.3, 1.5);
        let yield_factor = match self.below(6) {
            0 => self.scalar(-5.0, -0.5),
            1 | 2 => self.coefficient(cells, 0.3, 1.5),
            _ => Constant(1.0),
        };
        Coupling { yield_factor, consume: self.chance(0.8), ..coupling(from, to, rate) }
    }

    fn observation(&mut self, species: usize, cells: usize) -> Observation {
        let kind = self.below(5);
        let seen: Vec<u32> = match kind {
            0 | 1 => (0..cells as u32).collect(),
            2 => (0..cells as u32).filter(|&cell| cell == 0 || self.chance(0.8)).collect(),
            3 => (0..cells as u32).rev().filter(|&cell| cell == 0 || self.chance(0.3)).collect(),
            _ => (0..=self.below(8)).map(|_| self.below(cells) as u32).collect(),
        };
        let count = seen.len();
        let error_sd = match self.below(6) {
            0 => Some(self.varying(count, 0.2, 1.0)),
            choice => (kind == 4 || choice < 3).then(|| self.scalar(0.2, 1.0)),
        };
        let offset = if self.chance(0.4) { self.varying(count, -1.0, 1.0) } else { Constant(0.0) };
        let mut observation = Observation { offset, ..observation(species, seen.clone(), error_sd) };
        if observation.error_sd.is_some() && self.chance(0.25) {
            let mut blend =
                |cell: u32| [(cell as usize, self.between(0.2, 0.8)), (self.below(cells), self.between(0.2, 0.8))];
            observation.weights = Weights::new(cells, seen.into_iter().map(&mut blend));
        }
        observation
    }
}
