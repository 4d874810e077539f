//! Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari, 2024), in its local form.
//!
//! Raising a prior to the power `p` changes a posterior expectation, per unit of `log p`, by its covariance with
//! the log prior.

use serde::{Deserialize, Serialize};

use super::conflict::data_pull_away;
use super::{in_words, listed};
use crate::analysis::Fit;
use crate::diagnostic::Diagnostic;
use crate::inference::{Coordinate, Space, mean, variance};

/// Posterior sds that a mean moves for a unit of log power, from which the prior drives it.
const DRIVING_SHIFT: f64 = 0.6;

/// The same for the logarithm of the posterior sd. At 0.25 the prior supplies half of the precision.
const DRIVING_NARROWING: f64 = 0.3;

/// A posterior median this far into its prior's tail conflicts with it.
const TAIL: f64 = 0.005;

/// Fewer draws give covariances that are mostly noise.
const LEAST_DRAWS: usize = 400;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sensitivity {
    /// The parameter whose prior it is.
    pub prior: String,
    /// The most affected first.
    pub drives: Vec<Driven>,
    /// Whether the data want a value far in the prior's tail.
    pub conflict: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Driven {
    pub parameter: String,
    /// Of the mean in posterior sds, for a unit of the logarithm of the prior's power.
    pub shift: f64,
    /// Of the logarithm of the sd, likewise.
    pub widening: f64,
}

/// Each parameter's values in some draws. A maximum has none, so its Gaussian approximation is drawn from.
fn sample(space: &Space, fit: &Fit) -> Vec<Vec<f64>> {
    use rand::{RngExt, SeedableRng};
    if fit.draws.len() >= LEAST_DRAWS {
        return fit.draws.columns.clone();
    }
    let (mode, mut random) = (&fit.modes[0], rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0));
    let mut columns = vec![Vec::new(); space.dimension()];
    for _ in 0..5 * LEAST_DRAWS {
        let deviation = mode.deviation(columns.iter().map(|_| random.sample(rand_distr::StandardNormal)).collect());
        let place: Vec<f64> = mode.place.iter().zip(deviation).map(|(centre, step)| centre + step).collect();
        columns.iter_mut().zip(space.point(&place)).for_each(|(column, value)| column.push(value));
    }
    columns
}

/// Centred values, with the few that lie beyond three standard deviations pulled in, and their sd.
fn centred(values: &[f64]) -> (Vec<f64>, f64) {
    let (centre, reach) = (mean(values), 3.0 * variance(values).sqrt());
    let limited: Vec<f64> = values.iter().map(|value| (value - centre).min(reach).max(-reach)).collect();
    let (centre, sd) = (mean(&limited), variance(&limited).sqrt());
    (limited.iter().map(|value| value - centre).collect(), sd)
}

/// The priors that matter. Nothing is said again of the `uninformed` parameters, and the `overruled` ones are
/// known to be in conflict.
pub(super) fn of_priors(space: &Space, fit: &Fit, uninformed: &[usize], overruled: &[usize]) -> Vec<Sensitivity> {
    let (columns, coordinates) = (sample(space, fit), space.density.coordinates());
    let scores: Vec<_> = columns.iter().map(|column| centred(column)).collect();
    let of_prior = |owner: usize| {
        let (log_priors, _) =
            centred(&columns[owner].iter().map(|&value| space.density.log_prior(owner, value)).collect::<Vec<_>>());
        let effect = |index: usize| {
            let (values, sd) = &scores[index];
            let moment = |power: i32| {
                values.iter().zip(&log_priors).map(|(value, log)| (value / sd).powi(power) * log).sum::<f64>()
            };
            let [shift, widening] = [moment(1), moment(2) / 2.0].map(|sum| sum / values.len() as f64);
            Driven { parameter: coordinates[index].name.clone(), shift, widening }
        };
        let matters = |driven: &Driven| driven.shift.abs() > DRIVING_SHIFT || driven.widening.abs() > DRIVING_NARROWING;
        let mut drives: Vec<_> =
            (0..columns.len()).filter(|index| !uninformed.contains(index)).map(effect).filter(matters).collect();
        drives.sort_by(|one, other| other.shift.abs().total_cmp(&one.shift.abs()));
        let usual = space.density.prior_quantile(owner, TAIL)..space.density.prior_quantile(owner, 1.0 - TAIL);
        let in_tail = 2 * columns[owner].iter().filter(|value| usual.contains(value)).count() < columns[owner].len();
        let conflict = overruled.contains(&owner)
            || !drives.is_empty() && (in_tail || data_pull_away(space, &fit.modes[0], owner));
        (conflict || !drives.is_empty()).then(|| Sensitivity {
            prior: coordinates[owner].name.clone(),
            drives,
            conflict,
        })
    };
    (0..columns.len()).filter_map(of_prior).collect()
}

impl Sensitivity {
    pub(super) fn warning(&self) -> Diagnostic {
        const MOST_DESCRIBED: usize = 3;
        let effect = |driven: &Driven| {
            let name = &driven.parameter;
            if driven.shift.abs() > DRIVING_SHIFT {
                format!(
                    "{} `{name}` by {:.2} sd",
                    if driven.shift < 0.0 { "raise" } else { "lower" },
                    0.1 * driven.shift.abs()
                )
            } else {
                format!(
                    "{} `{name}` by {:.0}%",
                    if driven.widening < 0.0 { "widen" } else { "narrow" },
                    10.0 * driven.widening.abs()
                )
            }
        };
        let names: Vec<_> = self.drives.iter().map(|driven| &driven.parameter).collect();
        let finding = if names.is_empty() {
            "conflicts with the data".to_owned()
        } else {
            format!(
                "drives {}{}: a tenth less weight on it would {}",
                listed(&names),
                if self.conflict { ", and conflicts with the data" } else { "" },
                in_words(self.drives.iter().take(MOST_DESCRIBED).map(effect).collect())
            )
        };
        let message = format!("the prior on `{}` {finding}", self.prior);
        Diagnostic::warning(message).hint(if self.conflict {
            "the data want a value far in this prior's tail; check its scale and units, and fit again with a wider one"
        } else {
            "that is fine if you mean it; otherwise fit again with a wider one"
        })
    }
}

/// Power-scaling leaves a bound where it is, so a posterior that presses against one is looked for apart.
/// Zero is left out: it is usually a fact, and not a guess.
pub(super) fn at_bounds(coordinates: &[Coordinate], fit: &Fit) -> Vec<Diagnostic> {
    let pressed = |(coordinate, (_, parameter)): (&Coordinate, &(String, crate::analysis::ParameterSummary))| {
        let (centre, spread) = parameter.centre_and_spread();
        let is_near = |bound: &f64| *bound != 0.0 && bound.is_finite() && (centre - bound).abs() <= 1.1 * spread;
        let bound = [coordinate.lower, coordinate.upper].into_iter().find(is_near)?;
        let message =
            format!("`{}` presses against its prior's bound at {}", coordinate.name, crate::model::number(bound));
        Some(
            Diagnostic::warning(message)
                .hint("the data may want values beyond it; widen the prior unless they are impossible"),
        )
    };
    coordinates.iter().zip(&fit.summary.parameters).filter_map(pressed).collect()
}
