//! Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

/// The shortest tail that a Pareto distribution is fitted to.
const SHORTEST_TAIL: usize = 5;

pub(super) fn log_sum_exp(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let most = values.clone().fold(f64::NEG_INFINITY, f64::max);
    most + values.map(|value| (value - most).exp()).sum::<f64>().ln()
}

/// An observation's log density under the posterior without it, and the shape `k` of its weights' tail, from its
/// log density given the others at each draw of the full posterior.
pub(super) fn leave_out(mut log_densities: Vec<f64>) -> (f64, f64) {
    let count = log_densities.len();
    let tail = ((3.0 * (count as f64).sqrt()).min(0.2 * count as f64).ceil() as usize).min(count - 1);
    // The weights are the densities' reciprocals, so the tail is the least of them. It ends up last, and rising.
    let descending = |one: &f64, other: &f64| other.total_cmp(one);
    log_densities.select_nth_unstable_by(count - tail - 1, descending).2.sort_unstable_by(descending);
    let least = log_densities[count - 1];
    let mut weights: Vec<f64> = log_densities.iter().map(|density| (least - density).exp()).collect();
    let threshold = weights[count - tail - 1];
    let excesses: Vec<f64> = weights[count - tail..].iter().map(|weight| weight - threshold).collect();

    let fitted = fit_pareto(&excesses);
    let mut total_density = (count - tail) as f64;
    for (rank, weight) in weights[count - tail..].iter_mut().enumerate() {
        if let Some((shape, scale)) = fitted {
            let log_survival = (-(rank as f64 + 0.5) / tail as f64).ln_1p();
            *weight = (threshold + scale * (-shape * log_survival).exp_m1() / shape).min(1.0);
        }
        total_density += *weight * (log_densities[count - tail + rank] - least).min(700.0).exp();
    }
    // Weights that hardly vary have no tail; those that underflow have a hopeless one.
    let shape = fitted.map_or(if threshold > 0.5 { 0.0 } else { f64::INFINITY }, |(shape, _)| shape);
    (least + (total_density / weights.iter().sum::<f64>()).ln(), shape)
}

/// The shape and the scale for sorted excesses, by the empirical Bayes estimate of Zhang and Stephens (2009).
fn fit_pareto(excesses: &[f64]) -> Option<(f64, f64)> {
    let count = excesses.len() as f64;
    let (largest, quartile) = (*excesses.last()?, *excesses.get(((count / 4.0 + 0.5) as usize).saturating_sub(1))?);
    if excesses.len() < SHORTEST_TAIL {
        return None;
    }
    let quartile = if quartile > 0.0 { quartile } else { *excesses.iter().find(|&&excess| excess > 0.0)? };
    let shape_at = |rate: f64| excesses.iter().map(|excess| (-rate * excess).ln_1p()).sum::<f64>() / count;
    let steps = 30 + excesses.len().isqrt();
    let rates =
        (0..steps).map(|step| largest.recip() + (1.0 - (steps as f64 / (step as f64 + 0.5)).sqrt()) / (3.0 * quartile));
    let profile = |rate: f64| {
        let shape = shape_at(rate);
        (rate, count * ((-rate / shape).ln() - shape - 1.0))
    };
    let profiles: Vec<(f64, f64)> = rates.map(profile).collect();
    let total = log_sum_exp(profiles.iter().map(|profile| profile.1));
    let rate: f64 = profiles.iter().map(|(rate, log_likelihood)| rate * (log_likelihood - total).exp()).sum();
    let shape = shape_at(rate);
    // A weak pull towards one half steadies short tails.
    Some(((count * shape + 5.0) / (count + 10.0), -shape / rate))
        .filter(|(shape, scale)| shape.is_normal() && *scale > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shape_of_a_pareto_tail_is_recovered() {
        for shape in [0.2, 0.9] {
            let log_densities = (0..20_000).map(|rank| shape * ((f64::from(rank) + 0.5) / 20_000.0).ln());
            let (estimate, found) = leave_out(log_densities.collect());
            assert!((found - shape).abs() < 0.03, "{found}");
            // The mean weight is 1 / (1 - shape).
            assert!(shape > 0.7 || (estimate - (1.0 - shape).ln()).abs() < 1e-3, "{estimate}");
        }
        assert_eq!(leave_out(vec![-1.5; 100]), (-1.5, 0.0));
    }
}
