//! Variances of weighted sums of the state, by solves with the transposed operator and no dense covariance.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatRef};

use crate::law::latent::Outcome;
use crate::process::{Stack, System};

/// Columns of weights have the cells of the random `species`, one species below another.
#[derive(Clone, Copy)]
pub(super) struct Adjoint<'a> {
    pub system: &'a System,
    pub species: &'a [usize],
}

/// `(A' + shift)^-1`, factorised.
pub(super) struct Resolvent<'a> {
    adjoint: Adjoint<'a>,
    shift: f64,
    factors: Factors,
}

enum Factors {
    Own,
    Sparse(System),
    /// For cycles with negative couplings, which only the dense route takes.
    Dense(PartialPivLu<f64>),
}

impl<'a> Adjoint<'a> {
    pub fn resolvent(self, shift: f64) -> Outcome<Resolvent<'a>> {
        let factors = if !self.system.pivots_decide_stability()? {
            let operator = self.system.dense_operator(self.species)?;
            let identity = Mat::<f64>::identity(operator.nrows(), operator.nrows());
            Factors::Dense((operator.transpose() + shift * identity).partial_piv_lu())
        } else if shift == 0.0 {
            Factors::Own
        } else {
            Factors::Sparse(self.system.with_loss(shift)?)
        };
        Ok(Resolvent { adjoint: self, shift, factors })
    }

    /// `B'` times the columns, so that their inner products are those under `Q`.
    pub fn loadings(self, columns: MatRef<f64>) -> Outcome<Loadings> {
        let (process, mut parts) = (&self.system.process, Vec::new());
        let stack = Stack::from_rows(process, self.species, columns);
        for &species in self.species {
            for noise in self.system.noises(species)? {
                let mut values = stack.part(species).to_vec();
                noise.colour_transposed(&mut values);
                parts.push(values);
            }
        }
        Ok(Loadings { cells: process.cell_count(), parts })
    }
}

/// For each noise, all columns end to end.
pub(super) struct Loadings {
    cells: usize,
    parts: Vec<Vec<f64>>,
}

impl Loadings {
    /// `u' Q v` for two of the columns.
    pub fn product(&self, one: usize, other: usize) -> f64 {
        let pairs = self
            .parts
            .iter()
            .flat_map(|part| part[one * self.cells..].iter().zip(&part[other * self.cells..]).take(self.cells));
        pairs.map(|(one, other)| one * other).sum()
    }
}

impl Resolvent<'_> {
    pub fn solve(&self, columns: MatRef<f64>) -> Outcome<Mat<f64>> {
        let Adjoint { system, species } = self.adjoint;
        let system = match &self.factors {
            Factors::Own => system,
            Factors::Sparse(shifted) => shifted,
            Factors::Dense(factors) => return Ok(factors.solve(columns)),
        };
        let weights = Stack::from_rows(&system.process, species, columns);
        Ok(system.steady_transposed(weights, |member| species.contains(&member))?.rows(species))
    }

    /// One step of the midpoint rule for `dv/dt = -A' v`, of length `2 / shift`. It gives `v` at the midpoint.
    pub fn advance(&self, columns: &mut Mat<f64>) -> Outcome<Mat<f64>> {
        let midpoint = self.shift * self.solve(columns.as_ref())?;
        *columns = 2.0 * &midpoint - &*columns;
        Ok(midpoint)
    }

    /// The same step is one of the alternating direction implicit iteration for `A S + S A' = Q`: whatever its length,
    /// it takes exactly what it returns from `u' S v`, for each of the `pairs` of columns. It damps the modes whose
    /// rates are near the shift.
    pub fn take_covariances(&self, columns: &mut Mat<f64>, pairs: &[[usize; 2]]) -> Outcome<Vec<f64>> {
        let loadings = self.adjoint.loadings(self.advance(columns)?.as_ref())?;
        Ok(pairs.iter().map(|&[one, other]| 2.0 / self.shift * loadings.product(one, other)).collect())
    }
}
