//! A model's posterior, as the density that inference works on.

use std::sync::Arc;

use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::inference::{Coordinate, Density, Evaluator};
use crate::law::{ExactEvaluator, FastEvaluator, FastForm, Likelihood, Reading, Separation};
use crate::model::{Model, Prior};

#[derive(Clone)]
pub(crate) struct Target {
    pub(super) separation: Arc<Separation>,
    priors: Vec<Prior>,
    coordinates: Vec<Coordinate>,
    fast: Option<(Arc<FastForm>, Beyond)>,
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
        let separation = Separation::new(likelihood);
        let costly = separation.costly();
        let coordinate = |(index, parameter): (usize, &crate::model::Parameter)| {
            let (lower, upper) = parameter.prior.support();
            let (costly, linear) = (costly.contains(&index), separation.is_linear(index));
            Coordinate { name: parameter.name.clone(), lower, upper, costly, linear }
        };
        let coordinates = model.parameters.iter().enumerate().map(coordinate).collect();
        let priors = model.parameters.iter().map(|parameter| parameter.prior.clone()).collect();
        Self { separation, priors, coordinates, fast: None }
    }

    pub(super) fn with_fast_form(&self, form: Arc<FastForm>, beyond: Beyond) -> Self {
        Self { fast: Some((form, beyond)), ..self.clone() }
    }
}

impl Density for Target {
    fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    fn log_prior(&self, parameter: usize, value: f64) -> f64 {
        self.priors[parameter].log_density(value)
    }

    fn prior_quantile(&self, parameter: usize, probability: f64) -> f64 {
        self.priors[parameter].quantile(probability)
    }

    fn evaluator(&self) -> Box<dyn Evaluator + '_> {
        let exact = ExactEvaluator::new(&self.separation);
        match &self.fast {
            None => Box::new(exact),
            Some((form, beyond)) => {
                Box::new(Accelerated { exact, fast: form.evaluator(), beyond: *beyond, last: None })
            }
        }
    }

    fn cost(&self) -> f64 {
        self.fast.as_ref().map_or_else(|| self.separation.likelihood().route().seconds, |(form, _)| form.seconds())
    }
}

impl Evaluator for ExactEvaluator<'_> {
    fn log_likelihood(&mut self, point: &[f64]) -> Result<f64, Rejection> {
        ExactEvaluator::log_likelihood(self, point)
    }
}

struct Accelerated<'a> {
    exact: ExactEvaluator<'a>,
    fast: FastEvaluator<'a>,
    beyond: Beyond,
    /// A sampler asks for a guess and then for the likelihood of the same point.
    last: Option<(Vec<f64>, Reading)>,
}

impl Accelerated<'_> {
    fn read(&mut self, point: &[f64]) -> Reading {
        let known = self.last.take().filter(|(known, _)| known == point);
        let (_, reading) = self.last.insert(known.unwrap_or_else(|| (point.to_vec(), self.fast.read(point))));
        reading.clone()
    }
}

impl Evaluator for Accelerated<'_> {
    fn log_likelihood(&mut self, point: &[f64]) -> Result<f64, Rejection> {
        match (self.read(point), self.beyond) {
            (Reading::Inside(outcome), _) => outcome,
            (_, Beyond::Exact) => self.exact.log_likelihood(point),
            (Reading::Near(value), Beyond::Extrapolation) => Ok(value),
            (Reading::Far(_), Beyond::Extrapolation) => {
                Err(Rejection { cause: Cause::Invalid, diagnostic: Diagnostic::note("beyond the pilot run's region") })
            }
        }
    }

    fn guess(&mut self, point: &[f64]) -> Option<f64> {
        match (self.read(point), self.beyond) {
            (Reading::Near(value) | Reading::Far(Some(value)), Beyond::Exact) => Some(value),
            _ => None,
        }
    }
}
