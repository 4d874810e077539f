//! The observations' covariance under the sparse precision `P`: `H P^-1 H'` plus the errors. Its inverse, its
//! log-determinant and its symmetric root all come from sparse factors.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::precision::{Field, fields};
use crate::law::cost::{bytes_for_one_species, seconds_for, seconds_for_one_species};
use crate::law::expansion::random_values;
use crate::law::latent::Outcome;
use crate::law::sites::Sites;
use crate::law::state::Timing;
use crate::linalg::{Cholesky, Pattern, Sparse, inverse_root};
use crate::model::Weights;
use crate::process::{Factoriser, Pooled, Process, System, sum_of_logs};

/// Every site is given an error of this share of its conditional variance, so that all are treated alike.
const LEAST_ERROR: f64 = 1e-4;

const ROOT_TOLERANCE: f64 = 1e-7;

/// The ends of the spectrum are found by so many power iterations, and widened by this factor.
const POWER_ITERATIONS: usize = 8;
const MARGIN: f64 = 3.0;

/// It is the same at every parameter point.
pub(in crate::law) struct Structure {
    fields: Vec<Field>,
    /// Made when first needed, since most models that are planned never come this way.
    weights: OnceLock<Weights>,
    analysis: OnceLock<(Pattern, Arc<Factoriser>)>,
}

impl Structure {
    pub fn new(process: &Process, sites: &Sites) -> Self {
        Self { fields: fields(process, sites), weights: OnceLock::new(), analysis: OnceLock::new() }
    }

    /// The rough seconds and bytes of one factorisation.
    pub fn cost(&self, process: &Process) -> [f64; 2] {
        let (pattern, law) = (&process.stencil.pattern, &process.dynamics.law);
        let width = self.fields.iter().map(|field| field.reach(law)).sum::<usize>() as f64;
        // A node with very many neighbours makes them all neighbours of each other.
        let pairs: f64 = (0..pattern.size()).map(|cell| (pattern.column(cell).len() as f64).powi(2)).sum();
        let crowded = if width > 1.0 { (pairs - 60.0 * pattern.size() as f64).max(0.0) } else { 0.0 };
        [
            0.5 * width.powf(2.5) * seconds_for_one_species(process) + seconds_for(crowded.powf(1.5) / 3.0),
            0.5 * width.powi(2) * bytes_for_one_species(process) + 60.0 * crowded,
        ]
    }

    /// Each site reads every field of its species.
    fn weights(&self, sites: &Sites, cells: usize) -> &Weights {
        self.weights.get_or_init(|| {
            let owners = Vec::from_iter(self.fields.iter().filter_map(|field| field.chain.last().copied()));
            sites.weights_on(&owners, owners.len() * cells)
        })
    }
}

fn pairs(weights: &Weights, site: usize) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
    let row = weights.row(site);
    row.clone().flat_map(move |(one, first)| row.clone().map(move |(other, second)| (one, other, first * second)))
}

/// `P` at one point.
pub(super) struct Prior {
    structure: Arc<Structure>,
    /// On the structure's pattern.
    values: Vec<f64>,
    factor: Pooled<Cholesky>,
}

impl Prior {
    /// `None` if rounding leaves it indefinite.
    pub fn new(structure: &Arc<Structure>, system: &System, sites: &Sites) -> Outcome<Option<Self>> {
        let (process, timing) = (&system.process, Timing::of(system)?);
        let blocks = structure.fields.iter().map(|field| field.precision(system, timing));
        let precision = Sparse::block_diagonal(&blocks.collect::<Outcome<Vec<_>>>()?);
        let weights = structure.weights(sites, process.cell_count());
        let (pattern, factoriser) = structure.analysis.get_or_init(|| {
            let blended = (0..sites.len()).flat_map(|site| pairs(weights, site));
            let pairs = precision.pairs().chain(blended.map(|(one, other, _)| (one as u32, other as u32)));
            let pattern = Pattern::from_pairs(precision.width(), pairs);
            let places = process.stencil.places().map(|places| places.repeat(structure.fields.len()));
            let factoriser = Factoriser::new(&pattern, places.as_deref());
            (pattern, factoriser)
        });
        let values = precision.values_on(pattern);
        Ok(factoriser.cholesky(&values).ok().map(|factor| Self { structure: structure.clone(), values, factor }))
    }

    fn parts(&self) -> (&Weights, &Pattern, &Factoriser) {
        let made = self.structure.weights.get().zip(self.structure.analysis.get());
        let (weights, (pattern, factoriser)) = made.expect("both were made with this prior");
        (weights, pattern, factoriser)
    }

    /// `factor^-1 H'` times the columns, each of whose entries is first divided by its `divisor`.
    fn states(&self, factor: &Cholesky, columns: MatRef<f64>, divisor: impl Fn(usize) -> f64) -> Mat<f64> {
        let (weights, pattern, _) = self.parts();
        let mut states = Mat::zeros(pattern.size(), columns.ncols());
        for (index, column) in columns.col_iter().enumerate() {
            let state = states.col_as_slice_mut(index);
            column.iter().enumerate().for_each(|(site, value)| weights.spread(site, value / divisor(site), state));
        }
        factor.solve_many(states.as_mut());
        states
    }

    fn read(&self, states: &Mat<f64>) -> Mat<f64> {
        let weights = self.parts().0;
        let mut values = Mat::zeros(weights.len(), states.ncols());
        for column in 0..states.ncols() {
            let (state, values) = (states.col_as_slice(column), values.col_as_slice_mut(column));
            values.iter_mut().enumerate().for_each(|(site, value)| *value = weights.read(site, state));
        }
        values
    }
}

pub(super) struct Preconditioner {
    prior: Arc<Prior>,
    variances: Vec<f64>,
    /// Of `P + H' E^-1 H`.
    factor: Pooled<Cholesky>,
}

impl Preconditioner {
    pub fn new(prior: &Arc<Prior>, errors: &[f64]) -> Option<Self> {
        let (weights, pattern, _) = prior.parts();
        let conditional = |site: usize| -> f64 {
            weights.row(site).map(|(unknown, weight)| weight * weight / prior.values[pattern.diagonal(unknown)]).sum()
        };
        Self::with(
            prior,
            errors.iter().enumerate().map(|(site, error)| error + LEAST_ERROR * conditional(site)).collect(),
        )
    }

    fn with(prior: &Arc<Prior>, variances: Vec<f64>) -> Option<Self> {
        let ((weights, pattern, factoriser), mut values) = (prior.parts(), prior.values.clone());
        for (site, &variance) in variances.iter().enumerate() {
            (variance > 0.0).then_some(())?;
            for (one, other, weight) in pairs(weights, site) {
                values[pattern.position(one, other)?] += weight / variance;
            }
        }
        Some(Self { factor: factoriser.cholesky(&values).ok()?, prior: prior.clone(), variances })
    }

    pub fn log_determinant(&self) -> f64 {
        self.factor.log_determinant() - self.prior.factor.log_determinant() + sum_of_logs(&self.variances)
    }

    /// The most likely signal given each column.
    fn smoothed(&self, columns: MatRef<f64>) -> Mat<f64> {
        self.prior.read(&self.completed(columns))
    }

    fn completed(&self, columns: MatRef<f64>) -> Mat<f64> {
        self.prior.states(&self.factor, columns, |site| self.variances[site])
    }

    /// The columns' inner products under the inverse, as a sum of squares at its minimum, which rounding hardly moves.
    pub fn gram(&self, columns: MatRef<f64>) -> Mat<f64> {
        let (states, pattern) = (self.completed(columns), self.prior.parts().1);
        let mut products = Mat::zeros(states.nrows(), states.ncols());
        for column in 0..states.ncols() {
            pattern.multiply(&self.prior.values, states.col_as_slice(column), products.col_as_slice_mut(column));
        }
        let per_sd = faer::Col::from_fn(columns.nrows(), |site| self.variances[site].sqrt().recip());
        let misfits = per_sd.as_diagonal() * (columns - self.prior.read(&states));
        states.transpose() * products + misfits.transpose() * &misfits
    }

    /// The inverse times each column.
    pub fn solve(&self, columns: MatRef<f64>) -> Mat<f64> {
        let signal = self.smoothed(columns);
        Mat::from_fn(signal.nrows(), signal.ncols(), |site, column| {
            (columns[(site, column)] - signal[(site, column)]) / self.variances[site]
        })
    }

    fn times(&self, columns: MatRef<f64>) -> Mat<f64> {
        let errors = faer::ColRef::from_slice(&self.variances).as_diagonal() * columns;
        self.prior.read(&self.prior.states(&self.prior.factor, columns, |_| 1.0)) + errors
    }

    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let ((weights, pattern, _), inverse) = (self.prior.parts(), self.factor.selected_inverse());
        let entry = |(one, other, weight): (usize, usize, f64)| Some(weight * inverse[pattern.position(one, other)?]);
        let unexplained = |site: usize| pairs(weights, site).filter_map(entry).sum::<f64>();
        self.variances
            .iter()
            .enumerate()
            .map(|(site, variance)| (1.0 - unexplained(site) / variance) / variance)
            .collect()
    }

    /// A shift of the covariance is a further error at every site, so each term of the root is another preconditioner.
    pub fn root(&self) -> Option<Root<'_>> {
        let largest = |start: Mat<f64>, apply: &dyn Fn(MatRef<f64>) -> Mat<f64>| {
            (0..POWER_ITERATIONS).fold(start, |vector, _| apply((vector.norm_l2().recip() * vector).as_ref())).norm_l2()
        };
        let start = random_values(self.variances.len(), 0);
        let low = largest(Mat::from_fn(start.len(), 1, |site, _| start[site]), &|vector| self.solve(vector)).recip();
        let high =
            largest(Mat::from_fn(start.len(), 1, |site, _| 1.0 + start[site] / 2.0), &|vector| self.times(vector));
        (low > 0.0 && high.is_finite()).then_some(())?;
        let shifted = |(weight, shift): (f64, f64)| {
            let variances = self.variances.iter().map(|variance| variance + shift).collect();
            Some(RootTerm { weight, shift, shifted: Self::with(&self.prior, variances)? })
        };
        let terms = inverse_root(low / MARGIN, high * MARGIN, ROOT_TOLERANCE).into_par_iter().map(shifted);
        Some(Root { variances: &self.variances, terms: terms.collect::<Option<_>>()? })
    }
}

/// The symmetric root of a preconditioner's covariance.
pub(super) struct Root<'a> {
    variances: &'a [f64],
    terms: Vec<RootTerm>,
}

struct RootTerm {
    weight: f64,
    shift: f64,
    shifted: Preconditioner,
}

impl Root<'_> {
    pub fn times(&self, columns: MatRef<f64>) -> Mat<f64> {
        let mut sum = Mat::zeros(columns.nrows(), columns.ncols());
        for RootTerm { weight, shift, shifted } in &self.terms {
            let signal = shifted.smoothed(columns);
            sum += Mat::from_fn(columns.nrows(), columns.ncols(), |site, column| {
                let blend = self.variances[site] * columns[(site, column)] + shift * signal[(site, column)];
                weight * blend / shifted.variances[site]
            });
        }
        sum
    }

    pub fn solve(&self, columns: MatRef<f64>) -> Mat<f64> {
        let zeros = Mat::zeros(columns.nrows(), columns.ncols());
        self.terms.iter().fold(zeros, |sum, term| sum + term.weight * term.shifted.solve(columns))
    }
}
