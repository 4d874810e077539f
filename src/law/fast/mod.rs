//! A likelihood that costs microseconds, derived from the exact one for a region of the parameters.
//!
//! The statistics of [`Separation`] are smooth in the costly parameters, so they are interpolated. Species that no
//! noise reaches go into a reduced basis instead, which leaves only the covariance's few parameters to interpolate.

mod axis;
mod interpolant;
mod patch;
mod reduction;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use patch::{Patch, Workshop, restore};
use reduction::{Reduction, reducible};

use super::recent::Recent;
use super::route::{Outcome, seconds_for};
use super::separation::{Form, Separation};
use crate::diagnostic::Cause;

/// Interpolation in more parameters than this costs more evaluations than sampling does.
const MOST_AXES: usize = 7;

/// A box around one mode of the posterior.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Region {
    /// For each parameter. Those that are not costly are not confined to theirs.
    pub ranges: Vec<[f64; 2]>,
    /// Where the form must be accurate. The first is central.
    pub points: Vec<Vec<f64>>,
}

pub(crate) struct FastForm {
    separation: Arc<Separation>,
    reduction: Option<Reduction>,
    patches: Vec<Patch>,
}

/// What the fast form says of a point.
#[derive(Clone)]
pub(crate) enum Reading {
    Inside(Outcome<f64>),
    /// Just outside the region: an extrapolation.
    Near(f64),
    /// Further out: at best the value at the edge.
    Far(Option<f64>),
}

impl FastForm {
    /// Builds a form that errs by about `tolerance` at the regions' points. `floors` are the parameters' lower bounds.
    ///
    /// `allowance` is the number of exact evaluations that it may spend, and is reduced by those spent.
    /// `None` means that the model does not suit, or not within the allowance.
    pub fn build(
        separation: &Arc<Separation>,
        regions: &[Region],
        floors: &[f64],
        tolerance: f64,
        allowance: &mut usize,
    ) -> Option<Self> {
        if *allowance == 0 {
            return None;
        }
        let (replaces, mut work) = (reducible(separation), 0);
        let points: Vec<&[f64]> = regions.iter().flat_map(|region| &region.points).map(Vec::as_slice).collect();
        let remaining = separation.structural(&replaces).len();
        let gains = remaining < separation.costly().len() && remaining <= MOST_AXES;
        let trained = gains.then(|| Reduction::train(separation, replaces, &points, tolerance, &mut work)).flatten();
        let (reduction, columns) = trained.unzip();
        let interpolated = separation.structural(reduction.as_ref().map_or(&[], |reduction| &reduction.replaces));
        if interpolated.len() > MOST_AXES {
            return None;
        }
        let mut form = Self { separation: separation.clone(), reduction, patches: Vec::new() };
        let workshop = Workshop {
            separation,
            substitute: form.reduction.as_ref().zip(columns.as_ref()).map(|(basis, columns)| basis.substitute(columns)),
            interpolated,
            floors,
            coefficients: &|point| form.coefficients(point),
            tolerance,
            most_work: *allowance,
            work: AtomicUsize::new(work),
        };
        let smooth_parts = regions.iter().flat_map(|region| workshop.split_at_kinks(region));
        let patches: Option<Vec<Patch>> = smooth_parts.map(|region| workshop.patch(&region)).collect();
        *allowance = allowance.saturating_sub(workshop.work.into_inner());
        form.patches = patches?;
        Some(form)
    }

    fn coefficients(&self, point: &[f64]) -> Option<Vec<f64>> {
        let Some(reduction) = &self.reduction else { return Some(self.separation.coefficients(point, &[])) };
        let mut coefficients = self.separation.coefficients(point, &reduction.replaces);
        reduction.extend_coefficients(self.separation.process(), point, &mut coefficients)?;
        Some(coefficients)
    }

    /// Whether a point lies in the region that the form was built for.
    pub fn covers(&self, point: &[f64]) -> bool {
        self.patches.iter().any(|patch| patch.reach(point, &patch.place(point)) <= 1.0)
    }

    pub fn basis_size(&self) -> usize {
        self.reduction.as_ref().map_or(0, Reduction::size)
    }

    pub fn node_count(&self) -> usize {
        self.patches.iter().map(|patch| patch.interpolant.term_count()).sum()
    }

    /// The rough time of one evaluation, counted from its operations.
    pub fn seconds(&self) -> f64 {
        let entries = self.patches.iter().map(|patch| patch.interpolant.entries()).max().unwrap_or(0);
        let sites = if self.separation.form == Form::Signal { self.separation.exact.sites.len() as f64 } else { 0.0 };
        let cubes = |size: f64| size * size * (size + 100.0);
        2e-6 + seconds_for(8.0 * entries as f64 + 2.0 * cubes(self.basis_size() as f64) + cubes(sites))
    }

    pub fn evaluator(&self) -> FastEvaluator<'_> {
        FastEvaluator { form: self, recent: Recent::new() }
    }
}

pub(crate) struct FastEvaluator<'a> {
    form: &'a FastForm,
    recent: Recent<Vec<f64>>,
}

impl FastEvaluator<'_> {
    pub fn read(&mut self, point: &[f64]) -> Reading {
        let form = self.form;
        let placed = form.patches.iter().enumerate().map(|(index, patch)| {
            let place = patch.place(point);
            (patch.reach(point, &place), index, place)
        });
        let nearest = placed.min_by(|one, other| one.0.total_cmp(&other.0));
        let (Some((reach, index, mut key)), Some(coefficients)) = (nearest, form.coefficients(point)) else {
            return Reading::Far(None);
        };
        let (patch, furthest) = (&form.patches[index], form.patches[index].interpolant.furthest_reach());
        key.iter_mut().for_each(|place| *place = place.clamp(-furthest, furthest));
        key.push(index as f64);
        let statistics = self
            .recent
            .get_or_insert(key, |key| restore(&form.separation, patch.interpolant.value(&key[..key.len() - 1])));
        match form.separation.finish(statistics, &coefficients, point) {
            // Interpolation may be what spoiled the arithmetic.
            Err(rejection) if rejection.cause == Cause::Numerical => Reading::Far(None),
            Ok(value) if value > patch.ceiling => Reading::Far(None),
            outcome if reach <= 1.0 => Reading::Inside(outcome),
            Ok(value) if reach <= furthest => Reading::Near(value),
            outcome => Reading::Far(outcome.ok()),
        }
    }
}
