//! Minus the Hessian of a landscape, from differences of its gradient along steps that suit it.

use faer::linalg::solvers::Solve;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Col, ColRef, Mat, MatRef, Par, Side};
use serde::{Deserialize, Serialize};

use super::landscape::{Landscape, Trial};

/// The steps before any curvature is known, and the longest ever taken.
const FIRST_STEP: f64 = 1e-4;
const LONGEST_STEP: f64 = 5e-4;

/// The length that steps aim for, in standard deviations.
const AIMED_STEP: f64 = 0.01;

/// Steps are good enough if the curvature along them is at most this many times what they were made for.
const LARGEST_MISFIT: f64 = 100.0;

/// One failed step adds at most this many times the curvature along it, since it may have met a distant wall.
const MOST_STIFFENING: f64 = 9.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Curvature {
    #[serde(with = "crate::inference::stored")]
    pub matrix: Mat<f64>,
    /// How every parameter, on its declared scale, follows each coordinate.
    #[serde(with = "crate::inference::stored")]
    drift: Mat<f64>,
    /// False once the climb has moved on.
    is_measured: bool,
    /// Measurements in a row whose steps did not suit the result.
    misfits: usize,
}

impl Curvature {
    /// One for which the first step moves every coordinate uphill by a like amount. Far from a mode the density is
    /// nearly exponential in a logarithm, so that its curvature is about as large as its slope.
    pub fn guessed(gradient: ColRef<f64>) -> Self {
        Self {
            matrix: gradient.iter().map(|slope| 0.7 * (slope.abs() + 1.0)).collect::<Col<f64>>().as_diagonal()
                * Mat::<f64>::identity(gradient.nrows(), gradient.nrows()),
            drift: Mat::new(),
            is_measured: false,
            misfits: 0,
        }
    }

    /// From a root of the covariance that is expected.
    pub fn expected(root: MatRef<f64>) -> Option<Self> {
        let identity = Mat::<f64>::identity(root.nrows(), root.nrows());
        let matrix = (root * root.transpose()).llt(Side::Lower).ok()?.solve(identity);
        matrix.is_all_finite().then_some(Self { matrix, drift: Mat::new(), is_measured: false, misfits: 0 })
    }

    /// In coordinates of which a unit is `stretches` of the present ones, and with `bends` added to the diagonal.
    /// `None` unless that curves downward in every direction.
    pub fn carried(&self, stretches: ColRef<f64>, bends: ColRef<f64>) -> Option<Self> {
        let mut matrix = stretches.as_diagonal() * &self.matrix * stretches.as_diagonal();
        bends.iter().enumerate().for_each(|(index, bend)| matrix[(index, index)] += bend);
        (matrix.is_all_finite() && matrix.llt(Side::Lower).is_ok()).then(|| Self { matrix, ..self.clone() })
    }

    /// Takes one gradient for each coordinate, and more beside rejected values.
    pub fn measure(landscape: &dyn Landscape, centre: &Trial, earlier: Option<&Self>) -> Self {
        let (coordinates, gradient) = landscape.own(centre);
        let size = coordinates.nrows();
        // Along steps of a like and small effect, a ridge is measured as accurately as the slopes beside it.
        let fitted = earlier.and_then(|earlier| inverse_root(&earlier.matrix, LONGEST_STEP / AIMED_STEP));
        let mut steps =
            fitted.as_ref().map_or_else(|| FIRST_STEP * Mat::<f64>::identity(size, size), |root| AIMED_STEP * root);
        let aim = |step: ColRef<f64>| (coordinates + step).iter().copied().collect::<Vec<_>>();
        let trials = landscape.moved_each(centre, &steps.col_iter().map(aim).collect::<Vec<_>>());
        let (mut changes, mut drift) = (Mat::zeros(size, size), Mat::zeros(centre.point.len(), size));
        for (index, mut trial) in trials.into_iter().enumerate() {
            for factor in [-1.0, -0.01, -1.0] {
                if trial.is_none() {
                    steps.col_mut(index).iter_mut().for_each(|value| *value *= factor);
                    trial = landscape.moved(centre, &aim(steps.col(index)), f64::NEG_INFINITY);
                }
            }
            let Some(trial) = trial else { continue };
            changes.col_mut(index).copy_from(gradient - landscape.own(&trial).1);
            drift.col_mut(index).copy_from(ColRef::from_slice(&trial.point) - ColRef::from_slice(&centre.point));
        }
        let along = steps.transpose() * changes;
        let along = 0.5 * (&along + along.transpose());
        let mut inverse = Mat::identity(size, size);
        solve_upper_triangular_in_place(steps.as_ref(), inverse.as_mut(), Par::Seq);
        let (matrix, drift) = (inverse.transpose() * &along * &inverse, drift * &inverse);
        let suits = fitted.is_some() && along.norm_max() < LARGEST_MISFIT * AIMED_STEP * AIMED_STEP;
        let misfits = if suits || size == 0 { 0 } else { 1 + earlier.map_or(0, |earlier| earlier.misfits) };
        let finite = |matrix: Mat<f64>| if matrix.is_all_finite() { matrix } else { Mat::zeros(matrix.nrows(), size) };
        Self { matrix: finite(matrix), drift: finite(drift), is_measured: true, misfits }
    }

    /// Whether it was measured where the climb is, as well as it can be. On a kink no step suits.
    pub fn is_accurate(&self) -> bool {
        self.is_measured && !(1..3).contains(&self.misfits)
    }

    /// Carries it over a step, along which the gradient fell by `fall`.
    pub fn update(&mut self, step: ColRef<f64>, fall: ColRef<f64>) {
        (self.is_measured, self.misfits) = (false, 0);
        let expected = &self.matrix * step;
        let (seen, foreseen) = (fall.transpose() * step, expected.transpose() * step);
        let updated = if seen > 0.0 && foreseen > 0.0 {
            // BFGS. A posterior flattens towards its top, so what has not been measured again is scaled down too.
            (seen / foreseen).min(1.0) * (&self.matrix - &expected * expected.transpose() / foreseen)
                + fall * fall.transpose() / seen
        } else {
            // The symmetric rank-one formula allows for upward curvature.
            let surprise = fall - expected;
            let is_reliable = (seen - foreseen).abs() > 1e-4 * surprise.norm_l2() * step.norm_l2();
            &self.matrix + f64::from(is_reliable) / (seen - foreseen) * &surprise * surprise.transpose()
        };
        if updated.is_all_finite() {
            self.matrix = updated;
        }
    }

    /// Takes in a step that ended `shortfall` lower than was promised. Returns whether there was anything to learn.
    pub fn stiffen(&mut self, step: ColRef<f64>, shortfall: f64) -> bool {
        let expected = &self.matrix * step;
        let foreseen = expected.transpose() * step;
        let added = (2.0 * shortfall).min(MOST_STIFFENING * foreseen) / (foreseen * foreseen);
        let learns = !self.is_measured && foreseen > 0.0 && added.is_normal() && added > 0.0;
        if learns {
            self.matrix += added * &expected * expected.transpose();
        }
        learns
    }

    /// `None` unless the landscape curves downward in every direction.
    pub fn newton_step(&self, gradient: ColRef<f64>) -> Option<Col<f64>> {
        Some(self.matrix.llt(Side::Lower).ok()?.solve(gradient)).filter(|step| step.is_all_finite())
    }

    pub fn gain(&self, gradient: ColRef<f64>, step: ColRef<f64>) -> f64 {
        step.transpose() * (gradient - 0.5 * (&self.matrix * step))
    }

    /// A root of the covariance of the coordinates. Directions that are flat or curve upward get a moderate width.
    pub fn axes(&self) -> Mat<f64> {
        let widest = if self.matrix.llt(Side::Lower).is_ok() { 100.0 } else { 1.0 };
        inverse_root(&self.matrix, widest).unwrap_or_else(|| Mat::identity(self.matrix.nrows(), self.matrix.nrows()))
    }

    /// Once it is measured, the same for every parameter on its declared scale, with that of the trial's own solved ones.
    pub fn spread(&self, trial: &Trial) -> Mat<f64> {
        faer::concat![[&self.drift * self.axes(), trial.spread]]
    }
}

/// The upper triangular `S` for which `S S'` is the inverse of the matrix, made definite and no wider than `widest`.
fn inverse_root(matrix: &Mat<f64>, widest: f64) -> Option<Mat<f64>> {
    let size = matrix.nrows();
    let mut definite = matrix.clone();
    if matrix.llt(Side::Lower).is_err() {
        let eigen = matrix.self_adjoint_eigen(Side::Lower).ok()?;
        definite = eigen.U() * Col::from_fn(size, |index| eigen.S()[index].abs()).as_diagonal() * eigen.U().transpose();
    }
    (0..size).for_each(|index| definite[(index, index)] += widest.powi(-2) + 1e-14 * definite[(index, index)]);
    let mut root = Mat::identity(size, size);
    solve_upper_triangular_in_place(definite.llt(Side::Lower).ok()?.L().transpose(), root.as_mut(), Par::Seq);
    root.is_all_finite().then_some(root)
}
