//! A model's posterior, as the density that inference works on. Its log-likelihood is a sum of parts.

use std::sync::Arc;

use faer::MatRef;
use rayon::prelude::*;

use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::inference::{Coordinate, Cost, Density, Evaluator, Wanted};
use crate::law::{ExactEvaluator, FastEvaluator, FastForm, Likelihood, Linear, Outcome, Reach, SufficientStatistics};
use crate::linalg::LeastSquares;
use crate::model::{JointPrior, Model};
use crate::process::add_multiple;

/// The counted seconds of an evaluation above which its parts run side by side.
const WORTH_SHARING: f64 = 1e-3;

#[derive(Clone)]
pub(crate) struct Target {
    /// The sum of the parts.
    pub(super) likelihood: Likelihood,
    pub(super) parts: Vec<Part>,
    prior: JointPrior,
    coordinates: Vec<Coordinate>,
    linear: Vec<usize>,
    dependents: Vec<usize>,
    hyperparameters: Vec<usize>,
    beyond: Beyond,
    cost: Cost,
}

/// Data that are independent of the other parts' given the parameters.
#[derive(Clone)]
pub(super) struct Part {
    pub statistics: Arc<SufficientStatistics>,
    linear: Arc<Linear>,
    pub fast: Option<Arc<FastForm>>,
}

/// What serves outside a fast form's region.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Beyond {
    Exact,
    /// Extrapolation nearby and nothing further out. Only for pilot runs, which look for the posterior's extent.
    Extrapolation,
}

impl Target {
    /// The exact posterior.
    pub fn new(model: &Model, likelihood: &Likelihood) -> Self {
        let (names, prior) = (&model.dynamics.parameter_names, model.prior.clone());
        let hyperparameters = prior.hyperparameters();
        let parts = SufficientStatistics::of_parts(likelihood);
        let is_quadratic = |marked: &[bool]| parts.iter().all(|part| part.is_quadratic_in(marked));
        let of_covariance: Vec<usize> = parts.iter().flat_map(|part| part.in_covariance()).collect();
        let coordinate = |(index, name): (usize, &String)| {
            let ((lower, upper), alone) =
                (prior.of(index).support(), Vec::from_iter((0..names.len()).map(|other| other == index)));
            let costly = parts.iter().any(|part| part.costly().contains(&index));
            let moves_covariance = of_covariance.contains(&index);
            Coordinate {
                name: name.clone(),
                lower,
                upper,
                costly,
                moves_covariance,
                linear: !hyperparameters[index] && is_quadratic(&alone),
            }
        };
        let coordinates: Vec<_> = names.iter().enumerate().map(coordinate).collect();

        // Of a common factor and the many that it multiplies, the many make the better block.
        let mut linear: Vec<usize> = (0..names.len())
            .filter(|&index| coordinates[index].linear && prior.of(index).quadratic().is_some())
            .collect();
        linear.sort_by_cached_key(|&index| parts.iter().map(|part| part.terms_with(index)).sum::<usize>());
        let mut marked = vec![false; names.len()];
        linear.retain(|&index| {
            marked[index] = true;
            marked[index] = is_quadratic(&marked);
            marked[index]
        });
        linear.sort_by_key(|&index| {
            (coordinates[index].lower.is_finite() || coordinates[index].upper.is_finite(), index)
        });

        let part = |statistics: Arc<SufficientStatistics>| Part {
            linear: Arc::new(statistics.linear(&linear)),
            statistics,
            fast: None,
        };
        let parts: Vec<Part> = parts.into_iter().map(part).collect();
        Self {
            cost: cost_of(&parts),
            likelihood: likelihood.clone(),
            parts,
            dependents: prior.dependents(),
            hyperparameters: (0..names.len()).filter(|&index| hyperparameters[index]).collect(),
            prior,
            coordinates,
            linear,
            beyond: Beyond::Exact,
        }
    }

    /// With a fast form for each part.
    pub(super) fn with_fast_forms(&self, forms: &[Arc<FastForm>], beyond: Beyond) -> Self {
        let parts: Vec<Part> = self
            .parts
            .iter()
            .zip(forms)
            .map(|(part, form)| Part { fast: Some(form.clone()), ..part.clone() })
            .collect();
        Self { cost: cost_of(&parts), parts, beyond, ..self.clone() }
    }

    pub(super) fn exact_log_likelihood(&self, point: &[f64]) -> Outcome<f64> {
        self.likelihood.log_likelihood(point)
    }
}

fn cost_of(parts: &[Part]) -> Cost {
    let mut total = Cost { value: 0.0, cheap: 0.0, gradient: 0.0, is_large: false };
    for Part { statistics, fast, .. } in parts {
        let (costly, cheap) = (statistics.costly().len() as f64, statistics.cheap_seconds());
        let (value, values_a_gradient) = match fast {
            Some(form) => (form.seconds(), 1.0 + costly),
            None if costly == 0.0 => (cheap, 1.0),
            None => (statistics.seconds() + cheap, 2.2 + 2.0 * statistics.differenced().len() as f64),
        };
        total.value += value;
        total.cheap += cheap;
        total.gradient += values_a_gradient * value + 2.0 * cheap;
        total.is_large |= fast.is_none() && statistics.likelihood().is_large();
    }
    total
}

impl Density for Target {
    fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    fn linear(&self) -> &[usize] {
        &self.linear
    }

    fn dependents(&self) -> &[usize] {
        &self.dependents
    }

    fn hyperparameters(&self) -> &[usize] {
        &self.hyperparameters
    }

    fn prior_peak(&self, parameter: usize, point: &[f64]) -> [f64; 2] {
        self.prior.peak(parameter, point)
    }

    fn add_peak_gradient(&self, parameter: usize, point: &[f64], slopes: [f64; 2], gradient: &mut [f64]) {
        self.prior.add_peak_gradient(parameter, point, slopes, gradient);
    }

    fn log_prior(&self, point: &[f64]) -> f64 {
        self.prior.log_density(point)
    }

    fn log_prior_gradient(&self, point: &[f64], variances: &[f64]) -> Vec<f64> {
        self.prior.gradient(point, variances)
    }

    fn log_prior_of(&self, parameter: usize, point: &[f64]) -> f64 {
        self.prior.log_density_of(parameter, point)
    }

    fn quadratic_prior(&self, parameter: usize, point: &[f64]) -> [f64; 2] {
        self.prior.of(parameter).given(point).and_then(|prior| prior.quadratic()).unwrap_or_default()
    }

    fn prior_quantile(&self, parameter: usize, probability: f64) -> f64 {
        self.prior.of(parameter).quantile(probability)
    }

    fn evaluator(&self) -> Box<dyn Evaluator + '_> {
        let of_part = self.parts.iter().map(|Part { statistics, linear, fast }| PartEvaluator {
            exact: ExactEvaluator::new(statistics, linear),
            fast: fast.as_ref().map(|form| form.evaluator(linear)),
            beyond: self.beyond,
        });
        let Cost { value, is_large, .. } = self.cost;
        let is_many = self.parts.len() > 1;
        Box::new(Sum {
            parts: of_part.collect(),
            is_parallel: is_many && !is_large && value > WORTH_SHARING,
            keeps_factors: !(is_many && self.likelihood.is_large()),
        })
    }

    fn cost(&self) -> Cost {
        self.cost
    }

    fn rivals(&self, point: &[f64], seed: u64) -> Vec<Vec<f64>> {
        let quantile = |parameter, probability| self.prior_quantile(parameter, probability);
        let mut parts = Vec::from_iter(self.parts.iter().map(|part| part.statistics.clone()));
        parts.retain(|part| part.has_placed_sources());
        if parts.len() > 1 && !self.likelihood.is_large() {
            // One repeat by itself may hardly show where a source is.
            parts = vec![SufficientStatistics::new(&self.likelihood)];
        }
        parts.iter().flat_map(|part| part.placements(point, &quantile, seed)).collect()
    }
}

struct PartEvaluator<'a> {
    exact: ExactEvaluator<'a>,
    fast: Option<FastEvaluator<'a>>,
    beyond: Beyond,
}

impl<'a> PartEvaluator<'a> {
    /// By the fast form where that serves, and otherwise exactly.
    fn either<T>(
        &mut self,
        point: &[f64],
        fast: impl FnOnce(&mut FastEvaluator<'a>) -> Option<Outcome<T>>,
        exact: impl FnOnce(&mut ExactEvaluator<'a>) -> Outcome<T>,
    ) -> Outcome<T> {
        let Some(evaluator) = &mut self.fast else { return exact(&mut self.exact) };
        let serves =
            matches!((evaluator.reach(point), self.beyond), (Reach::Inside, _) | (Reach::Near, Beyond::Extrapolation));
        serves.then(|| fast(evaluator)).flatten().unwrap_or_else(|| match self.beyond {
            Beyond::Exact => exact(&mut self.exact),
            Beyond::Extrapolation => {
                Err(Rejection { cause: Cause::Invalid, diagnostic: Diagnostic::note("beyond the pilot run's region") })
            }
        })
    }

    fn least_squares(&mut self, point: &[f64]) -> Outcome<LeastSquares> {
        self.either(point, |fast| fast.least_squares(point), |exact| exact.least_squares(point))
    }

    fn guess(&mut self, point: &[f64]) -> Option<LeastSquares> {
        let fast = self.fast.as_mut().filter(|_| self.beyond == Beyond::Exact)?;
        (fast.reach(point) != Reach::Inside).then(|| fast.least_squares(point)?.ok()).flatten()
    }
}

struct Sum<'a> {
    parts: Vec<PartEvaluator<'a>>,
    is_parallel: bool,
    /// If not, a gradient factorises each part again, and memory does not grow with their number.
    keeps_factors: bool,
}

impl<'a> Sum<'a> {
    /// The results are in the order of the parts, so that their sum does not depend on the threads.
    fn each<T: Send>(&mut self, work: impl Fn(&mut PartEvaluator<'a>) -> Outcome<T> + Send + Sync) -> Outcome<Vec<T>> {
        if self.is_parallel {
            self.parts.par_iter_mut().map(work).collect::<Vec<_>>().into_iter().collect()
        } else {
            self.parts.iter_mut().map(work).collect()
        }
    }
}

impl Evaluator for Sum<'_> {
    fn log_likelihood(&mut self, point: &[f64]) -> Outcome<f64> {
        let values = self
            .each(|part| part.either(point, |fast| fast.log_likelihood(point), |exact| exact.log_likelihood(point)))?;
        Ok(values.into_iter().sum())
    }

    fn least_squares(&mut self, point: &[f64]) -> Outcome<LeastSquares> {
        Ok(self.each(|part| part.least_squares(point))?.into_iter().fold(LeastSquares::default(), LeastSquares::plus))
    }

    fn gradient(&mut self, point: &[f64], spread: MatRef<f64>, wanted: Wanted) -> Outcome<Vec<f64>> {
        let exactly = |exact: &mut ExactEvaluator| match wanted {
            Wanted::Cheap => exact.cheap_gradient(point, spread),
            Wanted::All => exact.gradient(point, spread),
        };
        let quickly = |fast: &mut FastEvaluator| match wanted {
            _ if spread.ncols() > 0 => None,
            Wanted::Cheap => fast.cheap_gradient(point),
            Wanted::All => fast.gradient(point),
        };
        let gradients = self.each(|part| part.either(point, quickly, exactly))?;
        let mut sum = vec![0.0; point.len()];
        gradients.iter().for_each(|gradient| add_multiple(&mut sum, 1.0, gradient));
        Ok(sum)
    }

    fn expect_gradient(&mut self, expected: bool) {
        self.parts.iter_mut().for_each(|part| part.exact.expect_gradient(expected && self.keeps_factors));
    }

    fn guess(&mut self, point: &[f64]) -> Option<LeastSquares> {
        let guesses: Vec<_> = self.parts.iter_mut().map(|part| part.guess(point)).collect();
        guesses.iter().any(Option::is_some).then_some(())?;
        let mut parts = self.parts.iter_mut().zip(guesses);
        parts.try_fold(LeastSquares::default(), |sum, (part, guess)| {
            Some(sum.plus(guess.or_else(|| part.least_squares(point).ok())?))
        })
    }
}
