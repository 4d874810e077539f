//! Whether the whitened residuals are the white noise that the model says they are.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::diagnostic::{Diagnostic, in_words};
use crate::law::Gaussian;
use crate::model::{Inputs, Model, Observation};

/// Standard errors from which a departure is beyond chance: a right model passes all but once in 30,000 fits.
const SIGNIFICANT: f64 = 4.5;

/// With many observations any model fails a test, so a departure must also be this large.
const LEAST_DEPARTURE: f64 = 0.05;

pub(super) fn warning(model: &Model, gaussian: &Gaussian, seed: u64) -> Option<Diagnostic> {
    // A stream of its own, or data simulated with this seed would meet their own noise again.
    let whitened = gaussian.whitened_residuals(&mut Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x7768_6974_656e)).ok()?;
    let mut rest = &whitened[..];
    let describe = |observation: &Observation| {
        let faults =
            faults(model.inputs_of(observation.species), observation, rest.split_off(..observation.values.len())?);
        let label = model.dynamics.observation_label(observation);
        (!faults.is_empty()).then(|| (observation.data.clone(), label, faults))
    };
    let found: Vec<_> = model.dynamics.observations.iter().filter_map(describe).collect();
    // A data set is described in the first repeat that fails, and the others are counted.
    let of_data_set = |(index, (data, label, faults)): (usize, &(String, String, Vec<String>))| {
        let message = format!(
            "the whitened residuals of `{label}` are not white noise: {}",
            in_words(faults.clone(), usize::MAX)
        );
        let is_other_repeat = |other: &&(String, String, Vec<String>)| other.0 == *data && other.1 != *label;
        match found.iter().filter(is_other_repeat).count() {
            _ if found[..index].iter().any(|other| is_other_repeat(&other)) => None,
            0 => Some(message),
            more => Some(format!("{message}; nor are they in {more} more of its repeats")),
        }
    };
    let messages: Vec<_> = found.iter().enumerate().filter_map(of_data_set).collect();
    (!messages.is_empty()).then(|| {
        Diagnostic::warning(messages.join("; "))
            .hint("the model misses something, so its intervals may be too narrow")
            .hint("look at the residual map; a `range` for the noise, an `offset` or an `error_sd` may help")
    })
}

fn faults(inputs: &Inputs, observation: &Observation, residuals: &[f64]) -> Vec<String> {
    let (domain, cells) = (&inputs.domain, observation.weights.main_cells());
    let count = residuals.len() as f64;
    let moment = |power: i32| residuals.iter().map(|residual| residual.powi(power)).sum::<f64>() / count;
    let (mean, square) = (moment(1), moment(2));
    let mut faults = Vec::new();
    if mean.abs() > LEAST_DEPARTURE.max(SIGNIFICANT / count.sqrt()) {
        faults.push(format!("their mean is {mean:.2} instead of 0"));
    }
    // The cube root of a mean square is nearly normal.
    let spread = (2.0 / (9.0 * count)).sqrt();
    if (square.cbrt() - 1.0 + spread * spread).abs() > LEAST_DEPARTURE.max(SIGNIFICANT * spread) {
        faults.push(format!("their sd is {:.2} instead of 1", square.sqrt()));
    }

    let mut on_cells = vec![None; domain.cell_count()];
    cells.iter().zip(residuals).for_each(|(&cell, &residual)| on_cells[cell] = Some(residual));
    let products =
        domain.faces.iter().filter_map(|face| Some(on_cells[face.from as usize]? * on_cells[face.to as usize]?));
    let (pairs, sum) = products.fold((0.0_f64, 0.0), |(pairs, sum), product| (pairs + 1.0, sum + product));
    let correlation = sum / pairs / square;
    if pairs >= 20.0 && correlation.abs() > LEAST_DEPARTURE.max(SIGNIFICANT / pairs.sqrt()) {
        faults.push(format!("neighbours have a correlation of {correlation:.2}"));
    }

    let worst = (0..residuals.len()).max_by(|&one, &other| residuals[one].abs().total_cmp(&residuals[other].abs()));
    let limit = (2.0 * count.ln() + SIGNIFICANT.powi(2)).sqrt() * square.sqrt().max(1.0);
    if let Some(worst) = worst.filter(|&worst| residuals[worst].abs() > limit) {
        let place = inputs.describe_observed(observation, worst);
        faults.push(format!("one of them is {:.1} sd out, at {place}", residuals[worst].abs()));
    }
    faults
}
