//! The posterior around its main mode, and an allowance of evaluations with which to look further.
//!
//! MAP and MCMC find the same mode, so whatever rests on it is found by both.

use std::cell::Cell;

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};

use crate::inference::{Mode, Pooling, Space};

/// Each check may evaluate for about this much counted work, and at least `LEAST_ALLOWANCE` times.
const ALLOWED_SECONDS: f64 = 0.1;
const LEAST_ALLOWANCE: usize = 20;

pub(super) struct Peak<'a, 'd> {
    pub space: &'a Space<'d>,
    pub mode: &'a Mode,
    /// In unconstrained space.
    pub covariance: Mat<f64>,
    pub marginals: Vec<Local>,
    pooling: Pooling,
    log_likelihood: f64,
    allowance: usize,
    spent: Cell<usize>,
}

/// One parameter at the mode.
pub(super) struct Local {
    pub value: f64,
    /// The change in its value for one standard deviation of its coordinate.
    pub step: f64,
    /// Its variance over what that would be if the others were known.
    pub inflation: f64,
    /// What its prior and its transform add to the log density's slope, for one standard deviation of its coordinate.
    pub prior_slope: f64,
    /// The same for minus the curvature, so the share of its precision that its prior supplies.
    pub prior_share: f64,
}

impl Local {
    /// Its standard deviation if the others were known.
    pub fn conditional_sd(&self) -> f64 {
        self.step.abs() / self.inflation.sqrt()
    }
}

/// A log density along a line, relative to its origin.
pub(super) struct Parabola {
    pub slope: f64,
    /// Positive at a maximum.
    pub curvature: f64,
}

impl Parabola {
    /// Through the origin and two further points, each an offset and a log density.
    pub fn through([one, at_one]: [f64; 2], [other, at_other]: [f64; 2]) -> Self {
        let curvature = -2.0 * (at_other / other - at_one / one) / (other - one);
        Self { slope: at_one / one + curvature * one / 2.0, curvature }
    }
}

impl<'a, 'd> Peak<'a, 'd> {
    /// `seconds` is the cost of an exact evaluation. `None` if the mode has no likelihood.
    pub fn new(space: &'a Space<'d>, mode: &'a Mode, seconds: f64) -> Option<Self> {
        let (size, sds) = (space.dimension(), mode.laplace.sds());
        let root = &mode.laplace.root;
        let mut whitened = Mat::from_fn(size, size, |row, column| if row == column { sds[row] } else { 0.0 });
        solve_lower_triangular_in_place(root.as_ref(), whitened.as_mut(), Par::Seq);
        let local = |index: usize| {
            let (transform, unconstrained, sd) = (space.transforms[index], mode.laplace.centre[index], sds[index]);
            let prior = |unconstrained: f64| {
                log_prior(space, mode, index, transform.constrain(unconstrained)) + transform.log_slope(unconstrained)
            };
            let [behind, ahead] =
                [-0.1, 0.1].map(|offset| [offset, prior(unconstrained + offset * sd) - prior(unconstrained)]);
            let Parabola { slope, curvature } = Parabola::through(behind, ahead);
            Local {
                value: mode.point[index],
                step: sd * transform.slope(unconstrained),
                inflation: whitened.col(index).squared_norm_l2(),
                prior_slope: slope,
                prior_share: curvature,
            }
        };
        Some(Self {
            space,
            mode,
            covariance: root * root.transpose(),
            marginals: (0..size).map(local).collect(),
            pooling: Pooling::at(space, mode),
            log_likelihood: space.with_evaluator(|evaluator| evaluator.log_likelihood(&mode.point)).ok()?,
            allowance: LEAST_ALLOWANCE.max((ALLOWED_SECONDS / seconds) as usize),
            spent: Cell::new(0),
        })
    }

    /// For the next check.
    pub fn renewed(&self) -> &Self {
        self.spent.set(0);
        self
    }

    /// Whether its prior depends on other parameters. It is then meant to follow them where the data say little.
    pub fn is_dependent(&self, parameter: usize) -> bool {
        self.space.density.dependents().contains(&parameter)
    }

    /// Whether it is that, or such a prior depends on it.
    pub fn is_in_hierarchy(&self, parameter: usize) -> bool {
        self.is_dependent(parameter) || self.space.density.hyperparameters().contains(&parameter)
    }

    pub fn correlation(&self, one: usize, other: usize) -> f64 {
        self.covariance[(one, other)] / (self.covariance[(one, one)].sqrt() * self.covariance[(other, other)].sqrt())
    }

    /// Of one parameter, with the others at the mode.
    pub fn log_prior(&self, parameter: usize, value: f64) -> f64 {
        log_prior(self.space, self.mode, parameter, value)
    }

    /// The log-likelihood less that at the mode. `None` if there is none, or once the allowance is spent.
    pub fn gain(&self, point: &[f64]) -> Option<f64> {
        if self.spent.replace(self.spent.get() + 1) >= self.allowance {
            return None;
        }
        Some(self.space.with_evaluator(|evaluator| evaluator.log_likelihood(point)).ok()? - self.log_likelihood)
    }

    /// The gain in the likelihood and the other priors when `owner` is moved by `steps`, which may take it beyond
    /// its prior's bounds, and the others follow as they do on average.
    pub fn gain_without_prior(&self, owner: usize, steps: f64) -> Option<f64> {
        let (space, mode) = (self.space, self.mode);
        let sd = self.covariance[(owner, owner)].sqrt();
        let follow = |(unconstrained, covariance): (&f64, &f64)| unconstrained + steps * covariance / sd;
        let unconstrained: Vec<f64> =
            mode.laplace.centre.iter().zip(self.covariance.col_as_slice(owner)).map(follow).collect();
        let mut point = space.constrain(&unconstrained);
        point[owner] = self.marginals[owner].value + steps * self.marginals[owner].step;
        let prior = |index: usize, point: &[f64], unconstrained: &[f64]| {
            space.density.log_prior_of(index, point) + space.transforms[index].log_slope(unconstrained[index])
        };
        let others = (0..point.len()).filter(|&index| index != owner);
        let priors: f64 = others
            .map(|index| prior(index, &point, &unconstrained) - prior(index, &mode.point, &mode.laplace.centre))
            .sum();
        // The members of a group count as integrated out, or any smaller spread would seem a gain.
        let volume = self.pooling.log_volume(space, &point) - self.pooling.log_volume(space, &mode.point);
        Some(priors + volume + self.gain(&point)?).filter(|gain| gain.is_finite())
    }

    /// The same with the others left where they are.
    pub fn gain_alone(&self, owner: usize, steps: f64) -> Option<f64> {
        let mut point = self.mode.point.clone();
        point[owner] += steps * self.marginals[owner].step;
        self.gain(&point)
    }

    /// Shortens a move of `owner` so that it stops short of a bound at zero. Other bounds may be guesses, but zero
    /// is usually a fact.
    pub fn short_of_zero(&self, owner: usize, steps: f64, share: f64) -> f64 {
        let (coordinate, Local { value, step, .. }) =
            (&self.space.density.coordinates()[owner], &self.marginals[owner]);
        let is_bounded = [coordinate.lower, coordinate.upper].contains(&0.0);
        if is_bounded && steps * step / value < -share { -share * value / step } else { steps }
    }
}

fn log_prior(space: &Space, mode: &Mode, parameter: usize, value: f64) -> f64 {
    let mut point = mode.point.clone();
    point[parameter] = value;
    space.density.log_prior_of(parameter, &point)
}
