//! Exact evaluations that keep the statistics of the last two settings of the costly parameters.

use faer::MatRef;

use super::design::Linear;
use super::{Recent, Statistics, SufficientStatistics, Workings};
use crate::law::latent::Outcome;
use crate::linalg::LeastSquares;
use crate::process::add_multiple;

pub(crate) struct ExactEvaluator<'a> {
    of: &'a SufficientStatistics,
    linear: &'a Linear,
    recent: Recent<Outcome<Statistics>>,
    /// Whether the next statistics keep their factors, which are large, until a gradient is asked for.
    expects_gradient: bool,
    kept: Option<(Vec<f64>, Workings)>,
}

impl<'a> ExactEvaluator<'a> {
    pub fn new(of: &'a SufficientStatistics, linear: &'a Linear) -> Self {
        Self { of, linear, recent: Recent::new(), expects_gradient: false, kept: None }
    }

    /// With `true`, a whole gradient will follow the next evaluation. With `false`, what was kept for it is freed.
    pub fn expect_gradient(&mut self, expected: bool) {
        (self.expects_gradient, self.kept) = (expected, None);
    }

    fn key(&self, point: &[f64]) -> Vec<f64> {
        self.of.costly.iter().map(|&parameter| point[parameter]).collect()
    }

    fn statistics(&mut self, point: &[f64]) -> Outcome<&Statistics> {
        let (key, of) = (self.key(point), self.of);
        let compute = |key: &[f64]| {
            self.kept = None;
            let workings = of.workings(point, None)?;
            let statistics = of.unpack(&of.values_of(&workings)?, of.design.mixing.clone(), 1.0);
            self.kept = self.expects_gradient.then(|| (key.to_vec(), workings));
            Ok(statistics)
        };
        self.recent.get_or_insert(key, compute).as_ref().map_err(Clone::clone)
    }

    pub fn log_likelihood(&mut self, point: &[f64]) -> Outcome<f64> {
        let of = self.of;
        let (value, has_cancelled) = of.log_likelihood(self.statistics(point)?, point)?;
        if has_cancelled { of.exact.log_likelihood(point) } else { Ok(value) }
    }

    pub fn least_squares(&mut self, point: &[f64]) -> Outcome<LeastSquares> {
        let (of, linear) = (self.of, self.linear);
        of.least_squares(self.statistics(point)?, point, linear)
    }

    /// Right in the parameters that are not costly. It is the average over linear parameters with the covariance
    /// `spread * spread'` around the point.
    pub fn cheap_gradient(&mut self, point: &[f64], spread: MatRef<f64>) -> Outcome<Vec<f64>> {
        let (of, linear) = (self.of, self.linear);
        of.cheap_gradient(self.statistics(point)?, point, linear, spread)
    }

    /// The same in all parameters.
    pub fn gradient(&mut self, point: &[f64], spread: MatRef<f64>) -> Outcome<Vec<f64>> {
        let (of, linear, key) = (self.of, self.linear, self.key(point));
        if key.is_empty() {
            return self.cheap_gradient(point, spread);
        }
        self.expects_gradient = true;
        let prepare = |statistics: &Statistics| {
            let multiples = of.spread_multiples(statistics, point, linear, spread)?;
            Ok((of.cheap_gradient(statistics, point, linear, spread)?, multiples, of.scale_at(statistics, point)?))
        };
        let prepared = self.statistics(point).and_then(prepare);
        let kept = self.kept.take().filter(|(known, _)| *known == key);
        self.expects_gradient = false;
        let (mut gradient, multiples, scale) = prepared?;
        let workings = kept.map_or_else(|| of.workings(point, None), |(_, workings)| Ok(workings))?;
        add_multiple(&mut gradient, 1.0, &of.structural_gradient(workings, point, &multiples, scale));
        Ok(gradient)
    }
}

impl SufficientStatistics {
    /// The log-likelihood and its gradient.
    pub fn value_and_gradient(&self, point: &[f64]) -> Outcome<(f64, Vec<f64>)> {
        let linear = Linear::default();
        let mut evaluator = ExactEvaluator::new(self, &linear);
        let gradient = evaluator.gradient(point, faer::Mat::new().as_ref())?;
        Ok((evaluator.log_likelihood(point)?, gradient))
    }
}
