//! Tracers, values beyond the edge and diffusion by axis, against what the continuous equations say.

use std::sync::Arc;

use super::build::*;
use crate::domain::{Axis, Crs, Domain, GridSpec};
use crate::model::Expression::Constant;
use crate::model::{Form, Law, TermKind, Velocity};

const STATIONARY: Law = Law::Stationary { exact: true };

fn diffusion_along(axis: Axis, rate: f64, outside: Option<crate::model::Expression>) -> TermKind {
    TermKind::Diffusion { rate: Constant(rate), absorbing: outside.is_some(), along: Some(axis), outside }
}

#[test]
fn a_uniform_tracer_stays_uniform_in_any_flow() {
    let spec = GridSpec { x: [0.0, 8.0], y: Some([0.0, 8.0]), nx: 7, ny: 6, ..GridSpec::default() };
    let grid = |spec| Domain::grid(&spec).unwrap();
    let domains = [
        grid(spec.clone()).masked(&(0..42).map(|cell| cell % 5 != 3).collect::<Vec<_>>()).unwrap(),
        grid(GridSpec { periodic: [true, false], ..spec.clone() }),
        grid(GridSpec { y: None, ..spec.clone() }),
        grid(GridSpec { crs: Crs::LonLat, y: Some([0.0, 80.0]), ..spec }),
        mesh(&[[0.0, 0.0], [8.0, 0.0], [8.0, 8.0], [0.0, 8.0]], 2.5),
    ];
    for domain in domains.map(Arc::new) {
        let gusts = [profile(&domain, |x, y| 3.0 * (x + y).sin()), profile(&domain, |x, y| x - 0.1 * y - 3.0)];
        let spread = |form, open: bool, absorbing: bool| {
            let (velocity, level) = (Velocity::Components(gusts.clone()), Constant(288.0));
            let rate = profile(&domain, |x, _| 0.1 + x);
            let terms = vec![
                TermKind::Diffusion { rate, absorbing, along: None, outside: absorbing.then(|| level.clone()) },
                TermKind::Advection { velocity, open, form, outside: open.then(|| level.clone()) },
                TermKind::Initial(level),
            ];
            let state = &mean(&model(domain.clone(), vec![terms], snapshot(2.0)))[0];
            state.iter().map(|value| (value - 288.0).abs()).fold(0.0, f64::max)
        };
        for (open, absorbing) in [(false, false), (true, false), (true, true)] {
            assert!(spread(Form::Tracer, open, absorbing) < 1e-7, "{}", domain.describe());
        }
        assert!(spread(Form::Flux, true, false) > 1.0, "the flow does not diverge on {}", domain.describe());
    }
}

#[test]
fn between_edges_that_are_held_the_steady_state_is_a_plane() {
    let plane = |x: f64, y: f64| 2.0 + 0.5 * x - y;
    let domain = mesh(&[[0.0, 0.0], [3.0, 0.3], [3.4, 2.5], [-0.2, 2.0]], 0.7);
    let (rate, outside) = (Constant(0.7), Some(profile(&domain, plane)));
    let expected = outside.as_ref().unwrap().values(&[], domain.cell_count());
    let terms = vec![TermKind::Diffusion { rate, absorbing: true, along: None, outside }];
    let steady = &mean(&model(domain, vec![terms], STATIONARY))[0];
    steady.iter().zip(expected).for_each(|(found, expected)| assert!((found - expected).abs() < 1e-10));

    // The value at each end of a row is taken in its edge cell, and the rows do not mix.
    let domain = Arc::new(rectangle([4.0, 3.0], 8, 3));
    let ends = profile(&domain, |x, y| if x < 2.0 { y } else { 9.0 });
    let steady = &mean(&model(domain.clone(), vec![vec![diffusion_along(Axis::X, 0.7, Some(ends))]], STATIONARY))[0];
    steady.iter().zip(&domain.centres).for_each(|(&found, &[x, y])| assert_near(found, y + (9.0 - y) * x / 4.0, 1e-11));
}

#[test]
fn a_puff_spreads_along_each_axis_at_its_own_rate() {
    let domain = Arc::new(rectangle([21.0, 10.5], 21, 21));
    let puff = TermKind::Initial(field((0..441).map(|cell| f64::from(cell == 220))));
    let terms = vec![diffusion_along(Axis::X, 0.8, None), diffusion_along(Axis::Y, 0.05, None), puff];
    let dynamics = model(domain.clone(), vec![terms], snapshot(1.0));
    assert_eq!(plan(&dynamics).route().name, "cosine transform");
    let state = &mean(&dynamics)[0];
    for (axis, rate) in [(0, 0.8), (1, 0.05)] {
        let moment = |(value, at): (&f64, &[f64; 2])| value * (at[axis] - domain.centres[220][axis]).powi(2);
        assert_near(state.iter().zip(&domain.centres).map(moment).sum(), 2.0 * rate, 1e-5);
    }
}

#[test]
fn what_blows_in_decays_on_its_way() {
    let line = Domain::grid(&GridSpec { x: [0.0, 5.0], nx: 10, ..GridSpec::default() }).unwrap();
    let (velocity, outside) = (Velocity::Components([Constant(-2.0), Constant(0.0)]), Some(Constant(7.0)));
    let terms = vec![TermKind::Advection { velocity, open: true, form: Form::Flux, outside }, decay(1.0)];
    let steady = &mean(&model(line, vec![terms], STATIONARY))[0];
    // Each cell passes on 2 / (2 + 0.5) of what it gets.
    steady.iter().rev().zip(1..).for_each(|(&found, cells)| assert_near(found, 7.0 * 0.8_f64.powi(cells), 1e-12));
}
