//! What a fit survives: being stopped anywhere, and a search that missed the mode.

use std::cell::RefCell;

use faer::Mat;
use tempfile::TempDir;

use super::*;
use crate::inference::{Density, Wanted};

const NARROW: &str = "param x0 ~ uniform(lower = 0, upper = 30)
    param b ~ half_normal(sd = 5)
    param k ~ log_normal(meanlog = 0, sdlog = 1)
    param level ~ normal(mean = 0, sd = 1)
    species c { diffusion(k)\n advection(vector(0.5))\n decay(1)\n source(b * exp(-(x - x0)^2)) }
    observe seen ~ stationary(c, offset = level, error_sd = 0.05)";

/// A model on a line of 30 cells, whose data have a bump at 22.
fn on_a_line(declarations: &str) -> (TempDir, Model, Likelihood) {
    let folder = TempDir::new().unwrap();
    let row = |cell: i32| {
        format!("{cell}.5,{}\n", (-f64::from(cell - 22).abs() / 1.5).exp() + 0.05 * f64::from(cell * cell).sin())
    };
    std::fs::write(folder.path().join("seen.csv"), format!("x,value\n{}", (0..30).map(row).collect::<String>()))
        .unwrap();
    let text = format!("domain grid(x = 0 .. 30, nx = 30)\ndata seen = field(\"seen.csv\")\n{declarations}");
    let model = Model::from_text(&text, folder.path()).unwrap();
    let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
    (folder, model, likelihood)
}

#[derive(Default)]
struct Checkpoints(RefCell<Vec<String>>);

impl Observer for Checkpoints {
    fn progress(&self, state: &State) -> Result<()> {
        self.0.borrow_mut().push(serde_json::to_string(state).unwrap());
        Ok(())
    }
}

#[test]
fn a_fit_resumes_to_the_same_draws_from_the_search_and_from_either_kernel() {
    let bumps: String = (0..26).map(|index| format!("source(f{index} * exp(-(x - {index})^2))\n")).collect();
    let factors: String =
        (0..26).map(|index| format!("param f{index} ~ log_normal(meanlog = -2, sdlog = 1)\n")).collect();
    let many = format!(
        "{factors}param level ~ normal(mean = 0, sd = 1)\nspecies c {{ decay(1)\n{bumps} }}\nobserve seen ~ stationary(c, offset = level, error_sd = 0.2)"
    );
    for declarations in [NARROW, &many] {
        let (_folder, model, likelihood) = on_a_line(declarations);
        let (settings, checkpoints) =
            (Settings { draws: Some(60), warmup: Some(150), chains: 2, ..Settings::default() }, Checkpoints::default());
        let straight = Fit::unexamined(&model, &likelihood, &settings, None, &checkpoints).unwrap();
        let saved = checkpoints.0.into_inner();
        assert!(saved[1].contains("\"chains\":null"));
        for text in [&saved[0], &saved[1], &saved[saved.len() - 3], &saved[saved.len() - 2]] {
            let resumed =
                Fit::unexamined(&model, &likelihood, &settings, Some(serde_json::from_str(text).unwrap()), &())
                    .unwrap();
            assert!(resumed.draws == straight.draws);
        }
    }
}

#[test]
fn a_mode_that_only_the_chains_find_is_the_one_that_counts() {
    // The search is made on data without the bump, and so knows nothing of it.
    let (_folder, model, likelihood) = on_a_line(NARROW);
    let mut flat = crate::model::Dynamics::clone(&model.dynamics);
    flat.observations[0].values.iter_mut().enumerate().for_each(|(cell, value)| *value = 5.0 * f64::from(cell == 8));
    let misled = Target::new(&model, &Likelihood::plan(flat.into()).unwrap());
    let mut state = State::new(&misled, 1);
    state.find_modes(&misled, &()).unwrap();
    assert!(state.search.modes()[0].point[0] < 12.0);
    let fit = Fit::unexamined(&model, &likelihood, &Settings::default(), Some(state), &()).unwrap();
    assert!((fit.modes[0].point[0] - 22.0).abs() < 1.0 && fit.summary.converged, "{:?}", fit.summary);
}

#[test]
fn a_likelihood_in_two_parts_is_the_whole() {
    let (_folder, model, likelihood) = on_a_line(NARROW);
    let halves = [0..15, 15..30].map(|cells| {
        let mut half = crate::model::Dynamics::clone(&model.dynamics);
        let seen = &mut half.observations[0];
        (seen.values, seen.weights) =
            (seen.values[cells.clone()].to_vec(), crate::model::Weights::picking(30, cells.map(|cell| cell as u32)));
        (String::new(), half)
    });
    let repeated = Likelihood::plan(crate::model::Dynamics::join(halves.into()).unwrap().into()).unwrap();
    assert_eq!(repeated.parts().len(), 2);
    let targets = [Target::new(&model, &likelihood), Target::new(&model, &repeated)];
    let (point, spread) = ([21.0, 1.5, 0.8, 0.1], Mat::from_fn(2, 2, |row, column| 0.1 * (1 + row * column) as f64));
    let [whole, sum] = targets.each_ref().map(|target| {
        let mut evaluator = target.evaluator();
        let mut numbers = evaluator.gradient(&point, spread.as_ref(), Wanted::All).unwrap();
        numbers.push(evaluator.log_likelihood(&point).unwrap());
        numbers.push(evaluator.least_squares(&point).unwrap().at(faer::col![0.3, 2.0].as_ref()).0);
        numbers
    });
    assert!(
        whole.iter().zip(&sum).all(|(whole, sum)| (whole - sum).abs() < 1e-9 * whole.abs()),
        "{whole:?} against {sum:?}"
    );
}

#[test]
fn the_gradient_over_a_spread_is_the_mean_of_those_around_the_point() {
    let declarations =
        NARROW.replace("b * exp", "b * k^2 * exp").replace("decay(1)", "decay(1)\n noise(sd = 0.1 * x0)");
    let (_folder, model, likelihood) = on_a_line(&declarations.replace("stationary(c,", "averaged(c, window = 9,"));
    let target = Target::new(&model, &likelihood);
    let (point, spread) = ([21.0, 1.5, 0.8, 0.1], faer::mat![[0.2], [0.5]]);
    let mut evaluator = target.evaluator();
    let averaged = evaluator.gradient(&point, spread.as_ref(), Wanted::All).unwrap();
    let [ahead, behind] = [1.0, -1.0].map(|sign| {
        let mut moved = point;
        target
            .linear()
            .iter()
            .zip(spread.col(0).iter())
            .for_each(|(&parameter, change)| moved[parameter] += sign * change);
        evaluator.gradient(&moved, Mat::new().as_ref(), Wanted::All).unwrap()
    });
    for index in [0, 2] {
        assert!(
            (averaged[index] - ahead[index].midpoint(behind[index])).abs() < 1e-9 * averaged[index].abs(),
            "{averaged:?}"
        );
    }
}
