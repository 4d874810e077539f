//! A likelihood that costs microseconds, derived from the exact one for a region of the parameters.
//!
//! The statistics of [`SufficientStatistics`] are smooth in the costly parameters, so they are interpolated. Species that no
//! noise reaches go into a reduced basis instead, which leaves only the covariance's few parameters to interpolate.

mod axis;
mod interpolant;
mod patch;
mod reduction;
mod scaling;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use faer::Mat;

pub(crate) use patch::Region;
use patch::{Patch, Workspace, restore};
use reduction::{Reduction, reducible};
pub(crate) use scaling::Scaling;

use super::cost::seconds_for;
use super::latent::Outcome;
use super::statistics::{Linear, Recent, Statistics, SufficientStatistics};
use crate::diagnostic::Cause;
use crate::linalg::LeastSquares;

/// Interpolation in more parameters than this costs more evaluations than sampling does.
pub(super) const MOST_AXES: usize = 7;

/// A basis needs a few vectors for each source that varies by itself, so with more of them interpolation does better.
const MOST_REDUCED_SOURCES: usize = 60;

pub(crate) struct FastForm {
    sufficient: Arc<SufficientStatistics>,
    scaling: Scaling,
    reduction: Option<Reduction>,
    patches: Vec<Patch>,
}

/// Where a point lies for a fast form.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    Inside,
    /// Just outside the region, where it extrapolates.
    Near,
    /// Further out, where it has at best the value at the edge.
    Far,
}

impl FastForm {
    /// Builds a form that errs by about `tolerance` at the regions' points. `floors` are the ratios' lower bounds.
    ///
    /// `allowance` is the number of exact evaluations that it may spend, and is reduced by those spent.
    /// `None` means that the model does not suit, or not within the allowance.
    pub fn build(
        sufficient: &Arc<SufficientStatistics>,
        (scaling, regions): (&Scaling, &[Region]),
        floors: &[f64],
        tolerance: f64,
        allowance: &mut usize,
    ) -> Option<Self> {
        if *allowance == 0 {
            return None;
        }
        let axes = |replaced: &[bool]| {
            let mut axes = sufficient.structural(replaced);
            axes.retain(|&parameter| !scaling.is_pivot(parameter));
            axes
        };
        let (replaces, mut work) = (reducible(sufficient), 0);
        let points: Vec<_> =
            regions.iter().flat_map(|region| &region.points).map(|ratios| scaling.point(ratios)).collect();
        let points: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
        let remaining = axes(&replaces).len();
        let sources = sufficient.design.columns.len() - sufficient.design.kept(&replaces).count();
        let gains = remaining < axes(&[]).len()
            && remaining <= MOST_AXES
            && (sources <= MOST_REDUCED_SOURCES || axes(&[]).len() > MOST_AXES);
        let trained = gains.then(|| Reduction::train(sufficient, replaces, &points, tolerance, &mut work)).flatten();
        let (reduction, columns) = trained.unzip();
        let interpolated = axes(reduction.as_ref().map_or(&[], |reduction| &reduction.replaces));
        if interpolated.len() > MOST_AXES {
            return None;
        }
        let mut form =
            Self { sufficient: sufficient.clone(), scaling: scaling.clone(), reduction, patches: Vec::new() };
        let workspace = Workspace {
            sufficient,
            substitute: form.reduction.as_ref().zip(columns.as_ref()).map(|(basis, columns)| basis.substitute(columns)),
            interpolated,
            floors,
            scaling,
            mixing: &|point, response| form.mixing(point, response),
            tolerance,
            most_work: *allowance,
            work: AtomicUsize::new(work),
        };
        let smooth_parts = regions.iter().flat_map(|region| workspace.split_at_kinks(region));
        let patches: Option<Vec<Patch>> = smooth_parts.map(|region| workspace.patch(&region)).collect();
        *allowance = allowance.saturating_sub(workspace.work.into_inner());
        form.patches = patches?;
        Some(form)
    }

    fn mixing(&self, point: &[f64], response: f64) -> Option<Arc<Mat<f64>>> {
        let design = &self.sufficient.design;
        let factor =
            |row: usize| row.checked_sub(1).map_or(1.0, |column| design.columns[column].entry.factor(response));
        Some(match &self.reduction {
            Some(reduction) => Arc::new(reduction.mixing(self.sufficient.process(), design, point, response)?),
            None if response == 1.0 => design.mixing.clone(),
            None => Arc::new(faer::Col::from_fn(design.mixing.nrows(), factor).as_diagonal() * &*design.mixing),
        })
    }

    /// Whether a point lies in the region that the form was built for.
    pub fn covers(&self, point: &[f64]) -> bool {
        let ratios = self.scaling.ratios(point);
        self.patches.iter().any(|patch| patch.reach(&ratios, &patch.position(&ratios)) <= 1.0)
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
        let basis = self.basis_size() as f64;
        1e-6 + self.sufficient.cheap_seconds()
            + seconds_for(8.0 * entries as f64 + 2.0 * basis * basis * (basis + 100.0))
    }

    pub fn evaluator<'a>(&'a self, linear: &'a Linear) -> FastEvaluator<'a> {
        FastEvaluator { form: self, linear, recent: Recent::new() }
    }

    fn interpolate(&self, point: &[f64]) -> Option<Interpolated<'_>> {
        let ratios = self.scaling.ratios(point);
        let located = self.patches.iter().map(|patch| {
            let position = patch.position(&ratios);
            (patch.reach(&ratios, &position), patch, position)
        });
        let (distance, patch, mut position) = located.min_by(|one, other| one.0.total_cmp(&other.0))?;
        let furthest = patch.interpolant.furthest_reach();
        position.iter_mut().for_each(|position| *position = position.clamp(-furthest, furthest));
        let [response, covariance] = self.scaling.factors(&patch.reference, point);
        let values = restore(&self.sufficient, patch.interpolant.value(&position));
        let reach = if distance <= 1.0 {
            Reach::Inside
        } else if distance <= furthest {
            Reach::Near
        } else {
            Reach::Far
        };
        Some(Interpolated {
            reach,
            patch,
            statistics: self.sufficient.unpack(&values, self.mixing(point, response)?, covariance),
        })
    }
}

struct Interpolated<'a> {
    reach: Reach,
    patch: &'a Patch,
    statistics: Statistics,
}

/// Its results are `None` where the form has nothing to say.
pub(crate) struct FastEvaluator<'a> {
    form: &'a FastForm,
    linear: &'a Linear,
    recent: Recent<Option<Interpolated<'a>>>,
}

impl<'a> FastEvaluator<'a> {
    fn interpolated(&mut self, point: &[f64]) -> Option<&Interpolated<'a>> {
        let key = self.form.sufficient.costly().iter().map(|&parameter| point[parameter]).collect();
        self.recent.get_or_insert(key, |_| self.form.interpolate(point)).as_ref()
    }

    fn read<T>(
        &mut self,
        point: &[f64],
        finish: impl FnOnce(&SufficientStatistics, &Interpolated) -> Option<Outcome<T>>,
    ) -> Option<Outcome<T>> {
        // Interpolation may be what spoiled the arithmetic.
        let is_spoilt = |outcome: &Outcome<T>| outcome.as_ref().is_err_and(|fault| fault.cause == Cause::Numerical);
        finish(&self.form.sufficient, self.interpolated(point)?).filter(|outcome| !is_spoilt(outcome))
    }

    pub fn reach(&mut self, point: &[f64]) -> Reach {
        self.interpolated(point).map_or(Reach::Far, |interpolated| interpolated.reach)
    }

    pub fn log_likelihood(&mut self, point: &[f64]) -> Option<Outcome<f64>> {
        self.read(point, |sufficient, at| {
            let value = sufficient.log_likelihood(&at.statistics, point).map(|(value, _)| value);
            (!value.as_ref().is_ok_and(|&value| value > at.patch.ceiling)).then_some(value)
        })
    }

    pub fn least_squares(&mut self, point: &[f64]) -> Option<Outcome<LeastSquares>> {
        let linear = self.linear;
        self.read(point, |sufficient, at| {
            let squares = sufficient.least_squares(&at.statistics, point, linear);
            Some(squares.map(|squares| LeastSquares { ceiling: at.patch.ceiling, ..squares }))
        })
    }

    /// Right in the parameters that are not costly.
    pub fn cheap_gradient(&mut self, point: &[f64]) -> Option<Outcome<Vec<f64>>> {
        let linear = self.linear;
        self.read(point, |sufficient, at| {
            sufficient.cheap_gradient(&at.statistics, point, linear, Mat::new().as_ref()).ok().map(Ok)
        })
    }

    /// Exact in the cheap parameters, and by differences in the few costly ones.
    pub fn gradient(&mut self, point: &[f64]) -> Option<Outcome<Vec<f64>>> {
        let (form, mut gradient) = (self.form, self.cheap_gradient(point)?.ok()?);
        self.read(point, |sufficient, at| {
            let value =
                |statistics: &Statistics, point: &[f64]| Some(sufficient.log_likelihood(statistics, point).ok()?.0);
            let centre = value(&at.statistics, point)?;
            for &parameter in sufficient.costly() {
                let (mut moved, step) = (point.to_vec(), at.patch.small_step(point, parameter));
                moved[parameter] += step;
                gradient[parameter] = (value(&form.interpolate(&moved)?.statistics, &moved)? - centre) / step;
            }
            Some(Ok(gradient))
        })
    }
}
