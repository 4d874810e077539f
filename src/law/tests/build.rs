//! Short ways to write a checked model by hand.

use std::sync::Arc;

use crate::diagnostic::{Source, Span};
use crate::domain::{Crs, Domain, GridSpec, Polygon};
use crate::law::Likelihood;
use crate::model::Expression::Constant;
use crate::model::{
    Coupling, Dynamics, Expression, Field, Form, Law, Observation, Species, Term, TermKind, Velocity, Weights,
};

fn span() -> Span {
    Span { source: Arc::new(Source { name: "test".into(), text: String::new() }), range: 0..0 }
}

/// A grid from the origin.
pub fn rectangle([width, height]: [f64; 2], nx: usize, ny: usize) -> Domain {
    Domain::grid(&GridSpec { x: [0.0, width], y: Some([0.0, height]), nx, ny, ..GridSpec::default() }).unwrap()
}

pub fn mesh(corners: &[[f64; 2]], max_edge: f64) -> Domain {
    Domain::mesh(&[Polygon { rings: vec![corners.to_vec()] }], &Crs::default(), max_edge).unwrap()
}

pub fn field(values: impl IntoIterator<Item = f64>) -> Expression {
    Expression::Field(Arc::new(Field { name: "field".into(), values: values.into_iter().collect() }))
}

/// A function of the cells' centres.
pub fn profile(domain: &Domain, value: impl Fn(f64, f64) -> f64) -> Expression {
    field(domain.centres.iter().map(|&[x, y]| value(x, y)))
}

pub fn diffusion(rate: f64) -> TermKind {
    mixing(Constant(rate))
}

/// Diffusion between closed edges.
pub fn mixing(rate: Expression) -> TermKind {
    TermKind::Diffusion { rate, absorbing: false, along: None, outside: None }
}

pub fn wind(east: f64, north: f64) -> TermKind {
    let velocity = Velocity::Components([Constant(east), Constant(north)]);
    TermKind::Advection { velocity, open: true, form: Form::Flux, outside: None }
}

pub fn decay(rate: f64) -> TermKind {
    TermKind::Decay(Constant(rate))
}

pub fn noise(variance: f64) -> TermKind {
    TermKind::Noise { variance: Constant(variance), range: None }
}

pub fn snapshot(time: f64) -> Law {
    Law::Snapshot { time: Constant(time) }
}

pub fn averaged(window: f64, exact: bool) -> Law {
    Law::Averaged { window: Constant(window), exact }
}

pub fn coupling(from: usize, to: usize, rate: Expression) -> Coupling {
    Coupling { from, to, rate, yield_factor: Constant(1.0), consume: true, span: span() }
}

/// Arbitrary values in some cells.
pub fn observation(species: usize, cells: Vec<u32>, error_sd: Option<Expression>) -> Observation {
    let values = (0..cells.len()).map(|index| (2.4 * index as f64).sin()).collect();
    let (offset, offset_on_cells) = (Constant(0.0), None);
    Observation {
        data: "seen".into(),
        species,
        weights: Weights::picking(usize::MAX, cells),
        values,
        offset,
        offset_on_cells,
        error_sd,
        span: span(),
    }
}

/// A model whose last species is seen in every cell, with an error if nothing is noisy.
pub fn model(domain: impl Into<Arc<Domain>>, species: Vec<Vec<TermKind>>, law: Law) -> Dynamics {
    let domain: Arc<Domain> = domain.into();
    let noisy = species.iter().flatten().any(|term| matches!(term, TermKind::Noise { .. }));
    let seen =
        observation(species.len() - 1, (0..domain.cell_count() as u32).collect(), (!noisy).then_some(Constant(1.0)));
    let named = |(index, kinds): (usize, Vec<TermKind>)| {
        let terms = kinds.into_iter().map(|kind| Term { kind, span: span() }).collect();
        Species { name: format!("s{index}"), terms, span: span() }
    };
    let species = species.into_iter().enumerate().map(named).collect();
    Dynamics {
        domain,
        parameter_names: Vec::new(),
        species,
        couplings: Vec::new(),
        law,
        observations: vec![seen],
        latents: Vec::new(),
        repeats: Vec::new(),
    }
}

pub fn plan(dynamics: &Dynamics) -> Likelihood {
    Likelihood::plan(Arc::new(dynamics.clone())).unwrap()
}

pub fn log_likelihood(dynamics: &Dynamics) -> f64 {
    plan(dynamics).log_likelihood(&[]).unwrap()
}

pub fn mean(dynamics: &Dynamics) -> Vec<Vec<f64>> {
    plan(dynamics).at(&[]).unwrap().mean().clone()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs(), "{found} is not within {share:e} of {expected}");
}
