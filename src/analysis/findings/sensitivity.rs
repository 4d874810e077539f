//! Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari, 2024), in its local form.
//!
//! Raising a prior to the power `p` changes a posterior expectation, per unit of `log p`, by its covariance with
//! the log prior.

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::peak::Peak;
use crate::analysis::fit::{Driven, Sensitivity};
use crate::diagnostic::{Diagnostic, in_words, listed_by_group};
use crate::inference::{Draws, mean, variance};

/// Posterior sds that a mean moves for a unit of log power, from which the prior drives it.
const DRIVING_SHIFT: f64 = 0.6;

/// The same for the logarithm of the posterior sd. At 0.25 the prior supplies half of the precision.
const DRIVING_NARROWING: f64 = 0.3;

/// A posterior median this far into its prior's tail, over the number of parameters, conflicts with it.
const TAIL: f64 = 0.005;

/// Fewer draws give covariances that are mostly noise.
const LEAST_DRAWS: usize = 400;

/// Each parameter's values in some draws. A maximum has none, so its Gaussian approximation is drawn from.
fn sample(peak: &Peak, draws: &Draws) -> Vec<Vec<f64>> {
    if draws.len() >= LEAST_DRAWS {
        return draws.columns.clone();
    }
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let normals =
        Mat::<f64>::from_fn(5 * LEAST_DRAWS, peak.mode.laplace.root.nrows(), |_, _| random.sample(StandardNormal));
    let deviations = normals * peak.mode.laplace.root.transpose();
    let column = |index: usize| {
        let value =
            |deviation: &f64| peak.space.transforms[index].constrain(peak.mode.laplace.centre[index] + deviation);
        deviations.col_as_slice(index).iter().map(value).collect()
    };
    (0..deviations.ncols()).map(column).collect()
}

/// Centred values, with the few that lie beyond three standard deviations pulled in, and their sd.
fn centred(values: &[f64]) -> (Vec<f64>, f64) {
    let (centre, reach) = (mean(values), 3.0 * variance(values).sqrt());
    let limited: Vec<f64> = values.iter().map(|value| (value - centre).min(reach).max(-reach)).collect();
    let (centre, sd) = (mean(&limited), variance(&limited).sqrt());
    (limited.iter().map(|value| value - centre).collect(), sd)
}

/// For each prior in turn. A conflict is marked only where the posterior lies in the prior's tail.
pub(super) fn of_priors(peak: &Peak, draws: &Draws) -> Vec<Sensitivity> {
    let (columns, density) = (sample(peak, draws), peak.space.density);
    let (count, size) = (columns[0].len(), columns.len());
    let (mut scores, mut log_priors) = (Mat::zeros(count, size), Mat::zeros(count, size));
    for (index, column) in columns.iter().enumerate() {
        let (values, sd) = centred(column);
        scores.col_as_slice_mut(index).iter_mut().zip(values).for_each(|(score, value)| *score = value / sd);
        let mut point = peak.mode.point.clone();
        let log_prior = |&value: &f64| {
            point[index] = value;
            density.log_prior_of(index, &point)
        };
        let logs: Vec<f64> = column.iter().map(log_prior).collect();
        log_priors.col_as_slice_mut(index).copy_from_slice(&centred(&logs).0);
    }
    let halved_squares = Mat::from_fn(count, size, |draw, index| scores[(draw, index)].powi(2) / 2.0);
    let [shifts, widenings] = [scores, halved_squares].map(|moments| moments.transpose() * &log_priors / count as f64);
    let name = |index: usize| density.coordinates()[index].name.clone();
    let of_prior = |owner: usize| {
        let judged = (0..size).filter(|&index| !peak.is_dependent(owner) && !peak.is_dependent(index));
        let effects = judged.map(|index| (index, shifts[(index, owner)], widenings[(index, owner)]));
        let mut drives: Vec<_> = effects
            .filter(|(_, shift, widening)| shift.abs() > DRIVING_SHIFT || widening.abs() > DRIVING_NARROWING)
            .map(|(index, shift, widening)| Driven { parameter: name(index), shift, widening })
            .collect();
        drives.sort_by(|one, other| other.shift.abs().total_cmp(&one.shift.abs()));
        let tail = TAIL / size as f64;
        let is_in_tail = || {
            let usual = density.prior_quantile(owner, tail)..density.prior_quantile(owner, 1.0 - tail);
            2 * columns[owner].iter().filter(|value| usual.contains(value)).count() < count
        };
        Sensitivity { prior: name(owner), conflict: !drives.is_empty() && is_in_tail(), drives }
    };
    (0..size).map(of_prior).collect()
}

impl Sensitivity {
    /// The largest shift that it causes.
    pub(super) fn strength(&self) -> f64 {
        self.drives.first().map_or(0.0, |driven| driven.shift.abs())
    }

    pub(super) fn describe(&self) -> String {
        const MOST_DESCRIBED: usize = 3;
        let effect = |Driven { parameter, shift, widening }: &Driven| {
            if shift.abs() > DRIVING_SHIFT {
                format!("{} `{parameter}` by {:.2} sd", if *shift < 0.0 { "raise" } else { "lower" }, 0.1 * shift.abs())
            } else {
                let verb = if *widening < 0.0 { "widen" } else { "narrow" };
                format!("{verb} `{parameter}` by {:.0}%", 10.0 * widening.abs())
            }
        };
        if self.drives.is_empty() {
            return format!("the prior on `{}` conflicts with the data", self.prior);
        }
        format!(
            "the prior on `{}` drives {}{}: a tenth less weight on it would {}",
            self.prior,
            listed_by_group(self.drives.iter().map(|driven| &driven.parameter)),
            if self.conflict { ", and conflicts with the data" } else { "" },
            in_words(self.drives.iter().take(MOST_DESCRIBED).map(effect), MOST_DESCRIBED)
        )
    }
}

/// A few priors are described in full, and more are only listed.
fn summarise(priors: &[&Sensitivity], what_they_do: &str) -> Option<String> {
    const MOST_DESCRIBED: usize = 2;
    match priors.len() {
        0 => None,
        1..=MOST_DESCRIBED => Some(priors.iter().map(|prior| prior.describe()).collect::<Vec<_>>().join("; ")),
        _ => Some(format!("the priors on {} {what_they_do}", listed_by_group(priors.iter().map(|prior| &prior.prior)))),
    }
}

pub(super) fn conflict_warning(priors: &[&Sensitivity]) -> Option<Diagnostic> {
    let hint = match priors {
        [_] => {
            "the data want a value far in this prior's tail; check its scale and units, and fit again with a wider one"
        }
        _ => {
            "the data want values far in these priors' tails; check their scales and units, and fit again with wider ones"
        }
    };
    Some(Diagnostic::warning(summarise(priors, "conflict with the data")?).hint(hint))
}

/// For priors that do their job.
pub(super) fn driving_note(priors: &[&Sensitivity]) -> Option<Diagnostic> {
    let hint = "that is fine if you mean it; otherwise fit again with a wider prior";
    Some(Diagnostic::note(summarise(priors, "weigh as much as the data do, or more")?).hint(hint))
}
