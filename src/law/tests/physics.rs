//! What the continuous equations say, and the cells must reproduce.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::build::*;
use crate::domain::{Crs, Domain, GridSpec};
use crate::model::Expression::Constant;
use crate::model::{Dynamics, Expression, Form, Law, TermKind, Velocity};

const STATIONARY: Law = Law::Stationary { exact: true };

fn total(domain: &Domain, values: &[f64]) -> f64 {
    values.iter().zip(&domain.volumes).map(|(value, volume)| value * volume).sum()
}

fn square_mesh(side: f64, max_edge: f64) -> Domain {
    mesh(&[[0.0, 0.0], [side, 0.0], [side, side], [0.0, side]], max_edge)
}

/// One unit of mass in the cell that holds a place.
fn unit_mass(domain: &Domain, place: [f64; 2]) -> Expression {
    let own = domain.locate(place).unwrap();
    field((0..domain.cell_count()).map(|cell| if cell == own { domain.volumes[own].recip() } else { 0.0 }))
}

#[test]
fn mass_is_conserved_in_any_wind_between_closed_edges() {
    let spec = GridSpec { x: [0.0, 8.0], y: Some([0.0, 8.0]), nx: 12, ny: 9, ..GridSpec::default() };
    let grid = |spec| Domain::grid(&spec).unwrap();
    let domains = [
        grid(spec.clone()).masked(&(0..108).map(|cell| cell % 7 != 3).collect::<Vec<_>>()).unwrap(),
        grid(GridSpec { periodic: [true, true], ..spec.clone() }),
        grid(GridSpec { crs: Crs::LonLat, y: Some([0.0, 80.0]), ..spec }),
        square_mesh(8.0, 1.2),
    ];
    for domain in domains.map(Arc::new) {
        let gusts = [profile(&domain, |x, y| 3.0 * (x + y).sin()), profile(&domain, |x, y| x - 0.1 * y - 3.0)];
        let transport = [
            mixing(profile(&domain, |x, _| 0.1 + x)),
            TermKind::Advection { velocity: Velocity::Components(gusts), open: false, form: Form::Flux, outside: None },
        ];
        let release = unit_mass(&domain, [2.5, 4.5]);
        let masses = |own: &[TermKind], loss, law| {
            let species = vec![[&transport, own].concat(), [&transport[..], &[decay(loss)]].concat()];
            let couplings = vec![coupling(0, 1, Constant(0.8))];
            let fields = mean(&Dynamics { couplings, ..model(domain.clone(), species, law) });
            [0, 1].map(|species| total(&domain, &fields[species]))
        };
        let [precursor, product] = masses(&[TermKind::Initial(release.clone())], 0.0, snapshot(2.0));
        assert_near(precursor, (-1.6_f64).exp(), 1e-9);
        assert_near(precursor + product, 1.0, 1e-9);
        let [precursor, product] = masses(&[TermKind::Source(release)], 0.25, STATIONARY);
        assert_near(0.8 * precursor, 1.0, 1e-11);
        assert_near(0.25 * product, 1.0, 1e-11);
    }
}

#[test]
fn an_open_edge_lets_out_what_the_source_puts_in() {
    let domain = rectangle([10.0, 3.0], 20, 6);
    let terms = vec![diffusion(0.4), wind(2.0, 0.0), TermKind::Source(unit_mass(&domain, [3.1, 1.2]))];
    let steady = &mean(&model(domain, vec![terms], STATIONARY))[0];
    assert_near(steady.iter().skip(19).step_by(20).map(|value| 2.0 * 0.5 * value).sum(), 1.0, 1e-11);
}

#[test]
fn a_plume_lies_downwind_by_the_wind_times_its_lifetime() {
    for domain in [rectangle([12.0, 12.0], 31, 25), square_mesh(12.0, 0.6)].map(Arc::new) {
        let origin = domain.centres[domain.locate([6.0, 6.0]).unwrap()];
        for velocity in [[1.0, 0.0], [0.0, -1.0], [-0.6, 0.8]] {
            let source = TermKind::Source(unit_mass(&domain, origin));
            let terms = vec![diffusion(0.1), wind(velocity[0], velocity[1]), decay(2.0), source];
            let plume = &mean(&model(domain.clone(), vec![terms], STATIONARY))[0];
            for axis in 0..2 {
                let moments: Vec<f64> = plume.iter().zip(&domain.centres).map(|(value, at)| value * at[axis]).collect();
                let drift = total(&domain, &moments) / total(&domain, plume) - origin[axis];
                assert!((drift - velocity[axis] / 2.0).abs() < 0.05, "{drift} along axis {axis} in {velocity:?}");
            }
        }
    }
}

/// The steady plume on the plane from a unit Gaussian source of sd 0.5 at (4, 5), with diffusion 0.5, wind (1, 0.4)
/// and decay 2: the sum over all ages of a puff that drifts, spreads and decays.
fn analytic_plume(x: f64, y: f64, oldest: f64) -> f64 {
    let puff = |age: f64| {
        let (variance, distance) = (0.25 + age, (x - 4.0 - age).hypot(y - 5.0 - 0.4 * age));
        (-2.0 * age - distance * distance / (2.0 * variance)).exp() / (TAU * variance)
    };
    if oldest == 0.0 {
        puff(0.0)
    } else {
        (0..400).map(|step| puff((f64::from(step) + 0.5) * oldest / 400.0) * oldest / 400.0).sum()
    }
}

#[test]
fn the_steady_plume_converges_to_the_analytic_one_on_grids_and_meshes() {
    let error = |domain: Domain| {
        let (domain, source) = (Arc::new(domain), |x, y| analytic_plume(x, y, 0.0));
        let terms = vec![diffusion(0.5), wind(1.0, 0.4), decay(2.0), TermKind::Source(profile(&domain, source))];
        let plume = &mean(&model(domain.clone(), vec![terms], STATIONARY))[0];
        let miss = |(value, &[x, y]): (&f64, &[f64; 2])| (value - analytic_plume(x, y, 6.0)).abs();
        total(&domain, &plume.iter().zip(&domain.centres).map(miss).collect::<Vec<_>>()) / total(&domain, plume)
    };
    let on_grids = [25, 50, 100].map(|cells| error(rectangle([10.0, 10.0], cells, cells)));
    let on_meshes = [0.8, 0.4, 0.2].map(|edge| error(square_mesh(10.0, edge)));
    // Upwinding is of first order: half the spacing gives about half the error.
    for errors in [on_grids, on_meshes] {
        assert!(errors[1] < 0.62 * errors[0] && errors[2] < 0.62 * errors[1] && errors[2] < 0.04, "{errors:?}");
    }
}

#[test]
fn refining_the_grid_leaves_the_mean_and_variance_of_an_average_nearly_unchanged() {
    for range in [None, Some(Constant(2.0))] {
        // Three times as many cells each way keep a centre at the same place.
        let [coarse, fine] = [1, 3].map(|factor| {
            let domain = rectangle([10.0, 8.0], 45 * factor, 35 * factor);
            let (cell, source) =
                (domain.locate([5.0, 4.0]).unwrap(), profile(&domain, |x, y| analytic_plume(x, y, 0.0)));
            let noise = TermKind::Noise { variance: Constant(3.0), range: range.clone() };
            let terms = vec![diffusion(2.0), wind(0.5, -0.3), decay(1.0), noise, TermKind::Source(source)];
            let mut dynamics = model(domain, vec![terms], averaged(20.0, false));
            dynamics.observations = vec![observation(0, vec![cell as u32], None)];
            let likelihood = plan(&dynamics);
            let gaussian = likelihood.at(&[]).unwrap();
            [gaussian.fitted()[0], gaussian.solution.covariance.log_determinant().unwrap().exp()]
        });
        assert_near(coarse[0], fine[0], 0.03);
        assert_near(coarse[1], fine[1], 0.03);
    }
}
