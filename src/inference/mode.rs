//! A mode of the posterior, with the Gaussian that approximates it.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Col, ColRef, Mat, MatRef, Par};
use serde::{Deserialize, Serialize};

use crate::linalg::triangle_of;

/// A Gaussian in unconstrained space.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Laplace {
    pub centre: Vec<f64>,
    /// The lower triangular root of the covariance. It keeps a narrow ridge that the covariance would round away.
    #[serde(with = "crate::inference::stored")]
    pub root: Mat<f64>,
}

impl Laplace {
    /// With the covariance `spread * spread'`.
    pub fn new(centre: Vec<f64>, spread: MatRef<f64>) -> Self {
        let mut root = triangle_of(spread.transpose()).transpose().to_owned();
        if !root.is_all_finite() {
            root = Mat::identity(centre.len(), centre.len());
        }
        for index in 0..centre.len() {
            let least = f64::EPSILON * root.row(index).norm_l2();
            root[(index, index)] = root[(index, index)].max(if least > 0.0 { least } else { 1.0 });
        }
        Self { centre, root }
    }

    /// The marginal of some coordinates, in their order.
    pub fn select(&self, indices: &[usize]) -> Self {
        let rows = Mat::from_fn(indices.len(), self.root.ncols(), |row, column| self.root[(indices[row], column)]);
        Self::new(indices.iter().map(|&index| self.centre[index]).collect(), rows.as_ref())
    }

    pub fn sds(&self) -> Vec<f64> {
        self.root.row_iter().map(|row| row.norm_l2()).collect()
    }

    /// Standard normal scores.
    pub fn whiten(&self, unconstrained: &[f64]) -> Col<f64> {
        let mut scores = ColRef::from_slice(unconstrained) - ColRef::from_slice(&self.centre);
        solve_lower_triangular_in_place(self.root.as_ref(), scores.as_mat_mut(), Par::Seq);
        scores
    }

    /// The squared Mahalanobis distance.
    pub fn squared_distance(&self, unconstrained: &[f64]) -> f64 {
        self.whiten(unconstrained).squared_norm_l2()
    }

    /// Gives standard normal numbers this covariance.
    pub fn deviation(&self, normals: ColRef<f64>) -> Vec<f64> {
        (&self.root * normals).iter().copied().collect()
    }

    /// The inverse of `whiten`.
    pub fn colour(&self, normals: ColRef<f64>) -> Vec<f64> {
        self.deviation(normals).iter().zip(&self.centre).map(|(deviation, centre)| centre + deviation).collect()
    }

    /// Half the logarithm of the covariance's determinant.
    pub fn log_volume(&self) -> f64 {
        self.root.diagonal().column_vector().iter().map(|pivot| pivot.ln()).sum()
    }
}

/// A mode of the density in unconstrained space, with the linear block integrated out.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mode {
    /// On the declared scale, with the linear block at its conditional mean.
    pub point: Vec<f64>,
    /// Of all parameters.
    pub laplace: Laplace,
    /// Of those outside the linear block.
    pub(super) marginal: Laplace,
    /// The log density of those at the mode.
    pub(super) log_marginal: f64,
    /// The log-likelihood plus the log prior at the point.
    pub log_posterior: f64,
    /// Laplace's approximation to the logarithm of the mass around it.
    pub log_mass: f64,
    /// If not, this is only the highest point that a climb reached.
    pub converged: bool,
}

impl Mode {
    /// Of another mode, in this one's standard deviations.
    pub fn squared_distance(&self, other: &Self) -> f64 {
        self.marginal.squared_distance(&other.marginal.centre)
    }

    /// Whether two climbs have reached one mode. Two that did not converge count as one.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let [there, back] = [self.squared_distance(other), other.squared_distance(self)];
        there.max(back) < 4.0 || there.min(back) < 0.5 || !(self.converged || other.converged)
    }

    /// Each mode's share of their total mass.
    pub fn shares(modes: &[Self]) -> Vec<f64> {
        let most = modes.iter().map(|mode| mode.log_mass).fold(f64::NEG_INFINITY, f64::max);
        let total: f64 = modes.iter().map(|mode| (mode.log_mass - most).exp()).sum();
        modes.iter().map(|mode| (mode.log_mass - most).exp() / total).collect()
    }
}
