//! The scores against quadrature, on a model with two parameters.

use std::sync::Arc;

use super::smoothing::log_sum_exp;
use super::*;
use crate::analysis::{Fit, Settings};
use crate::law::Likelihood;

fn river(directory: &std::path::Path, noise: &str) -> Model {
    let rows = (0..24)
        .map(|cell| format!("{cell}.5,{}\n", 2.0 + f64::from(cell * cell).sin() / 3.0 + f64::from(cell).cos() / 4.0));
    std::fs::write(directory.join("seen.csv"), format!("x,value\n{}", rows.collect::<String>())).unwrap();
    let text = format!(
        "domain grid(x = 0 .. 24, nx = 24)
        data seen = field(\"seen.csv\")
        param input ~ half_normal(sd = 3)
        param sigma ~ {noise}
        species c {{ diffusion(0.5)\n advection(vector(0.01))\n decay(1)\n source(input)\n noise(variance = sigma^2) }}
        observe seen ~ averaged(c, window = 1)"
    );
    Model::from_text(&text, directory).unwrap()
}

/// The logarithm of the integral of the likelihood times the prior, by the midpoint rule.
fn integral(model: &Model, dynamics: Dynamics) -> f64 {
    let likelihood = Likelihood::plan(Arc::new(dynamics)).unwrap();
    let grid = (0..40)
        .flat_map(|one| (-50..50).map(move |other| [1.0 + 0.05 * f64::from(one), 0.03 * (f64::from(other) + 0.5)]));
    let log_densities: Vec<f64> =
        grid.map(|point| likelihood.log_likelihood(&point).unwrap() + model.log_prior(&point)).collect();
    log_sum_exp(log_densities.into_iter()) + (0.05_f64 * 0.03).ln()
}

fn standing(model: &Model) -> Standing {
    let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
    let Fit { draws, summary, .. } = &Fit::new(model, &likelihood, &Settings::default(), None, &()).unwrap();
    let candidate = Candidate { name: "river", model, likelihood: likelihood.clone(), draws, summary };
    compare(&[candidate], false, 1).unwrap().standings.remove(0)
}

#[test]
fn the_marginal_likelihood_is_the_integral_with_one_mode_or_two() {
    let directory = tempfile::tempdir().unwrap();
    for prior in ["half_normal(sd = 1)", "normal(mean = 0.3, sd = 1)"] {
        let model = river(directory.path(), prior);
        let (found, expected) = (standing(&model), integral(&model, Dynamics::clone(&model.dynamics)));
        let (log, error) = (found.log_marginal_likelihood.unwrap(), found.log_marginal_likelihood_mcse.unwrap());
        assert!(error < 0.02 && (log - expected).abs() < 4.0 * error, "{prior}: {log} ({error}) against {expected}");
    }
}

#[test]
fn leave_one_out_is_what_fitting_without_each_observation_gives() {
    let directory = tempfile::tempdir().unwrap();
    let model = river(directory.path(), "half_normal(sd = 1)");
    let (loo, with_all) = (standing(&model).loo.unwrap(), integral(&model, Dynamics::clone(&model.dynamics)));
    assert_eq!(loo.unreliable, 0);
    for (found, (_, site)) in loo.pointwise.iter().zip(canonical(&model.dynamics)) {
        let mut without = Dynamics::clone(&model.dynamics);
        let mut cells = without.observations[0].weights.main_cells();
        cells.remove(site);
        without.observations[0].weights =
            crate::model::Weights::picking(without.domain.cell_count(), cells.iter().map(|&cell| cell as u32));
        without.observations[0].values.remove(site);
        let expected = with_all - integral(&model, without);
        assert!((found - expected).abs() < 0.03, "site {site}: {found} against {expected}");
    }
}
