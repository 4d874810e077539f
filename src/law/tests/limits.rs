//! Laws that must meet each other in a limit, and routes at the edges of their range.

use std::sync::Arc;

use faer::Side;

use super::build::*;
use super::reference::{Reference, slowest_rate};
use crate::diagnostic::Cause;
use crate::domain::{Domain, Edge, Nodes};
use crate::model::Expression::Constant;
use crate::model::{Coupling, Dynamics, Law, TermKind, Velocity};

/// A noisy precursor that turns into a noisy product, in a wind or in a calm.
fn chain(nx: usize, ny: usize, windy: bool, law: Law) -> Dynamics {
    let domain = rectangle([6.0, 4.0], nx, ny);
    let bump = profile(&domain, |x, y| (-(x - 2.0).powi(2) - (y - 1.5).powi(2)).exp());
    let mut precursor = vec![diffusion(0.7), noise(0.4), TermKind::Source(bump.clone())];
    let mut product = vec![diffusion(0.3), decay(1.2), noise(1.5), TermKind::Initial(bump)];
    if windy {
        precursor.push(wind(1.0, -0.5));
        product.push(wind(1.0, -0.5));
    }
    Dynamics { couplings: vec![coupling(0, 1, Constant(0.9))], ..model(domain, vec![precursor, product], law) }
}

/// The covariance of the observations, from the route's own inverse.
fn covariance(dynamics: &Dynamics) -> faer::Mat<f64> {
    let (likelihood, count) = (plan(dynamics), dynamics.observations[0].values.len());
    let precision =
        likelihood.at(&[]).unwrap().solution.covariance.solve(faer::Mat::identity(count, count).as_ref()).unwrap();
    super::reference::inverse(&precision)
}

#[test]
fn a_snapshot_tends_to_the_stationary_law() {
    for windy in [false, true] {
        let at = |law| log_likelihood(&chain(9, 6, windy, law));
        let settled = at(Law::Stationary { exact: true });
        let gaps = [0.25, 4.0, 16.0].map(|time| (at(snapshot(time)) - settled).abs());
        assert!(gaps[0] > 0.1 && gaps[1] < gaps[0] / 3.0 && gaps[2] < gaps[1] / 1e3, "{gaps:?}");
        for time in [60.0, 1e6, 1e12] {
            assert_near(at(snapshot(time)), settled, 1e-10);
        }
    }
}

#[test]
fn an_exact_average_runs_from_the_stationary_law_to_the_long_window_form() {
    for windy in [false, true] {
        let at = |law| log_likelihood(&chain(6, 4, windy, law));
        assert_near(at(averaged(1e-10, true)), at(Law::Stationary { exact: true }), 1e-8);
        let gap = |window| (at(averaged(window, true)) / at(averaged(window, false)) - 1.0).abs();
        assert_near(gap(1e3) / gap(1e4), 10.0, 0.02);
        assert!(gap(1e9) < 1e-8);
    }
}

#[test]
fn the_long_window_form_is_within_its_bound() {
    let (variance, loss) = (2.0, 1.5_f64);
    let domain = Arc::new(rectangle([7.0, 5.0], 7, 5));
    for window in [0.1, 1.0, 10.0, 100.0] {
        let [exact, long] = [true, false].map(|exact| {
            model(domain.clone(), vec![vec![diffusion(3.0), decay(loss), noise(variance)]], averaged(window, exact))
        });
        let excess = (covariance(&long) - covariance(&exact)).self_adjoint_eigenvalues(Side::Lower).unwrap();
        assert!(excess[0] > 0.0);
        // The flat mode attains the bound.
        assert_near(excess[34], variance * -(-loss * window).exp_m1() / (window * window * loss.powi(3)), 1e-8);
    }
}

#[test]
fn the_approximations_report_their_true_errors() {
    let long = chain(6, 4, true, averaged(3.0, false));
    let exact = Reference::new(&Dynamics { law: averaged(3.0, true), ..long.clone() }, &[]).unwrap();
    let reported = plan(&long).approximation(&[]).unwrap().unwrap();
    let settling = 3.0 * slowest_rate(&exact.operator);
    assert_near(reported.variance_error, -(-settling).exp_m1() / settling, 0.03);
    assert_near(reported.log_likelihood_error.unwrap(), log_likelihood(&long) - exact.log_likelihood(), 1e-8);

    let terms = vec![diffusion(0.2), wind(2.0, 1.0), decay(0.3), noise(1.0)];
    let [exact, stand_in] =
        [true, false].map(|exact| model(rectangle([6.0, 4.0], 6, 4), vec![terms.clone()], Law::Stationary { exact }));
    let reported = plan(&stand_in).approximation(&[]).unwrap().unwrap();
    let [exact, stand_in] = [exact, stand_in].map(|dynamics| Reference::new(&dynamics, &[]).unwrap().covariance);
    let of_total = (1.0 - exact.sum() / stand_in.sum()).abs();
    let of_cells = (0..24).map(|cell| (1.0 - exact[(cell, cell)] / stand_in[(cell, cell)]).abs()).fold(0.0, f64::max);
    assert!((0.99 * of_total..1.01 * of_total.max(of_cells)).contains(&reported.variance_error), "{reported:?}");
}

#[test]
fn a_grid_written_as_a_graph_has_the_same_likelihood() {
    // Cells of 1.5 by 0.8 in a wind of 1 eastward and 0.5 southward.
    let (mut edges, mut outflows) = (Vec::new(), vec![0.0; 20]);
    for cell in 0..20 {
        match cell % 4 {
            3 => outflows[cell as usize] += 0.8,
            _ => edges.push(Edge { from: cell, to: cell + 1, weight: 0.8 / 1.5, flow: 0.8 }),
        }
        match cell / 4 {
            0 => outflows[cell as usize] += 0.75,
            _ => edges.push(Edge { from: cell - 4, to: cell, weight: 1.5 / 0.8, flow: -0.75 }),
        }
    }
    let nodes =
        Nodes { ids: (0..20).map(|id| id.to_string()).collect(), volumes: vec![1.2; 20], outflows, ..Nodes::default() };
    let graph = Arc::new(Domain::graph(nodes, &edges));
    for law in [snapshot(0.7), Law::Stationary { exact: true }, averaged(2.0, true), averaged(2.0, false)] {
        let on_grid = chain(4, 5, true, law);
        let mut on_graph = Dynamics { domain: graph.clone(), ..on_grid.clone() };
        for term in on_graph.species.iter_mut().flat_map(|species| &mut species.terms) {
            if let TermKind::Advection { velocity, .. } = &mut term.kind {
                *velocity = Velocity::Flow(Constant(1.0));
            }
        }
        assert_near(log_likelihood(&on_graph), log_likelihood(&on_grid), 1e-11);
    }
}

#[test]
fn the_iterated_snapshot_mean_is_exact_when_stiff_growing_blown_or_in_odd_units() {
    let domain = Arc::new(rectangle([30.0, 3.0], 30, 3));
    let patch = || profile(&domain, |x, y| f64::from(x < 3.0 && y < 1.0));
    let cases = [
        (diffusion(1e-9), 0.0, 1.0),
        (diffusion(1e7), 0.0, 1.0),
        (diffusion(2.0), -90.0, 1.0),
        (diffusion(2.0), -20.0, 1.0),
        (wind(25.0, 0.5), 0.1, 1.0),
        (wind(4.0, 0.0), 3.0, 1e-12),
        (wind(4.0, 0.0), 3.0, 1e9),
    ];
    for (transport, loss, yield_factor) in cases {
        let first = vec![transport.clone(), TermKind::Initial(patch()), TermKind::Source(patch())];
        let mut dynamics = model(
            domain.clone(),
            vec![first, vec![transport, TermKind::Decay(profile(&domain, |_, _| loss))]],
            snapshot(1.0),
        );
        dynamics.couplings.push(Coupling { yield_factor: Constant(yield_factor), ..coupling(0, 1, Constant(0.5)) });
        let likelihood = plan(&dynamics);
        let gaussian = likelihood.at(&[]).unwrap();
        let (kept, integral) = crate::linalg::flow(&gaussian.system.dense_operator(&[0, 1]).unwrap(), 1.0);
        let expected =
            (kept + integral).subcols(0, 90) * patch().values(&[], 90).into_iter().collect::<faer::Col<f64>>();
        for (species, found) in gaussian.mean().iter().enumerate() {
            let expected = expected.subrows(90 * species, 90);
            let error = (faer::ColRef::from_slice(found) - expected).norm_l2() / expected.norm_l2();
            assert!(error < 1e-7, "off by {error:e} with a loss of {loss} and a yield of {yield_factor}");
        }
    }
}

#[test]
fn runaway_growth_is_rejected_on_every_route() {
    for (nx, transport) in [(4, diffusion(1.0)), (4, wind(1.0, 0.0)), (40, wind(1.0, 0.0))] {
        for (growth, noisy) in [(1e3, true), (1e3, false), (1e200, true), (1e200, false)] {
            let mut terms = vec![transport.clone(), decay(-growth), TermKind::Initial(Constant(1.0))];
            terms.extend(noisy.then(|| noise(1.0)));
            let dynamics = model(rectangle([4.0, 3.0], nx, 3), vec![terms], snapshot(2.0));
            assert_eq!(plan(&dynamics).log_likelihood(&[]).unwrap_err().cause, Cause::Numerical);
        }
    }
}

#[test]
fn a_large_model_takes_the_cosine_route_or_in_a_wind_the_matrix_free_one() {
    assert_eq!(plan(&chain(100, 80, false, snapshot(1.0))).route().name, "cosine transform");
    assert_eq!(plan(&chain(100, 80, true, snapshot(1.0))).route().name, "matrix-free");
}
