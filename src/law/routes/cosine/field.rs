//! The covariance of whole fields, mode by mode, with a few holes integrated out.
//!
//! With `P` the precision of the whole fields, `o` the observed values and `h` the holes, the observations have the
//! precision `P_oo - P_oh P_hh^-1 P_ho`, and their log-determinant is that of the fields plus `log |P_hh|`.

use std::sync::Arc;

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef, Par, Side};

use super::blocks::Blocks;
use crate::law::cost::MOST_SITES;
use crate::law::latent::{Conditioning, Covariance, Normals, ObservedSlopes, Outcome, PullBack, singular};
use crate::law::sites::Sites;
use crate::linalg::{CosineBasis, as_column, log_product};
use crate::model::Observation;
use crate::process::{Adjoint, Process, add_multiple};

/// Which values of the observed species' fields, laid end to end, were seen.
pub(super) struct Coverage {
    fields: Vec<SeenField>,
    /// The value that each site sees.
    seen: Vec<usize>,
    pub holes: Vec<usize>,
}

struct SeenField {
    /// Its place among the random species.
    random: Option<usize>,
    /// One of its sites. All have the same measurement error.
    site: usize,
}

impl Coverage {
    /// `None` if a site blends cells, a cell is seen twice, the error varies within a species, or there are too many holes.
    pub fn of(process: &Process, sites: &Sites) -> Option<Self> {
        let cells = sites.picked_cells()?;
        let (mut fields, mut seen, mut firsts) = (Vec::new(), Vec::new(), Vec::<&Observation>::new());
        for observation in process.dynamics.observations[sites.observations.clone()]
            .iter()
            .filter(|observation| !observation.values.is_empty())
        {
            let field = firsts.iter().position(|first| first.species == observation.species).unwrap_or_else(|| {
                let random = sites.random.iter().position(|&species| species == observation.species);
                fields.push(SeenField { random, site: seen.len() });
                firsts.push(observation);
                firsts.len() - 1
            });
            if observation.error_sd != firsts[field].error_sd || observation.error_sd.iter().any(|sd| !sd.is_scalar()) {
                return None;
            }
            seen.extend(
                cells[seen.len()..][..observation.values.len()].iter().map(|cell| field * process.cell_count() + cell),
            );
        }
        let mut taken = vec![false; fields.len() * process.cell_count()];
        if seen.iter().any(|&value| std::mem::replace(&mut taken[value], true)) {
            return None;
        }
        let holes: Vec<usize> = (0..taken.len()).filter(|&value| !taken[value]).collect();
        (holes.len() <= MOST_SITES).then_some(Self { fields, seen, holes })
    }
}

pub(super) struct WholeFields {
    pub process: Arc<Process>,
    pub coverage: Arc<Coverage>,
    pub basis: Arc<CosineBasis>,
    /// Of the random species.
    pub covariance: Arc<Blocks>,
    pub pull_back: PullBack<Blocks>,
}

struct FieldCovariance {
    law: Arc<WholeFields>,
    /// The inverse of each mode's Cholesky factor.
    whitener: Blocks,
    precision: Blocks,
    /// Of `P_hh`.
    holes: Llt<f64>,
    log_determinant: f64,
}

impl Conditioning for WholeFields {
    /// `None` if the whole fields have no density, although what is seen of them may have one.
    fn condition(self: Arc<Self>, errors: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let Self { process, coverage, basis, covariance: state, .. } = &*self;
        let mut total = Blocks::zeros(coverage.fields.len(), state.modes);
        for (row, field) in coverage.fields.iter().enumerate() {
            for (column, other) in coverage.fields.iter().enumerate() {
                if let Some(pair) = field.random.zip(other.random) {
                    total[(row, column)].copy_from_slice(&state[pair]);
                }
            }
            total[(row, row)].iter_mut().for_each(|variance| *variance += errors[field.site]);
        }
        let root = total.root();
        let of_fields: f64 = (0..root.size).map(|field| 2.0 * log_product(&root[(field, field)])).sum();
        if !of_fields.is_finite() {
            return if coverage.holes.is_empty() || root.size == 1 { Err(singular(process)) } else { Ok(None) };
        }
        let whitener = root.triangular_inverse();
        let precision = whitener.transposed().product(&whitener);
        let holes: Vec<_> = coverage.holes.iter().copied().map(Some).collect();
        let Ok(holes) = precision.lower_triangle_at(basis, &holes).llt(Side::Lower) else { return Ok(None) };
        let of_holes: f64 = holes.L().diagonal().column_vector().iter().map(|pivot| 2.0 * pivot.ln()).sum();
        Ok(Some(Box::new(FieldCovariance {
            law: self,
            whitener,
            precision,
            holes,
            log_determinant: of_fields + of_holes,
        })))
    }
}

impl FieldCovariance {
    /// Whole fields, with each hole at its mean given the observations.
    fn completed(&self, residuals: MatRef<f64>) -> Mat<f64> {
        let mut fields = Mat::zeros(self.precision.size * self.precision.modes, residuals.ncols());
        put(&mut fields, &self.law.coverage.seen, residuals);
        if !self.law.coverage.holes.is_empty() {
            let slopes = pick(&self.precision.times(&self.law.basis, fields.clone()), &self.law.coverage.holes);
            put(&mut fields, &self.law.coverage.holes, (-self.holes.solve(slopes)).as_ref());
        }
        fields
    }
}

impl Covariance for FieldCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        Ok(self.log_determinant)
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        Ok(pick(&self.precision.times(&self.law.basis, self.completed(residuals)), &self.law.coverage.seen))
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        let fields = self.completed(residuals);
        let mut whitened = Mat::zeros(fields.nrows(), fields.ncols());
        self.whitener.add_amplitudes(&self.law.basis, fields, &mut whitened);
        Ok(whitened.transpose() * &whitened)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        let (entry, holes) = (self.precision.entries(&self.law.basis), &self.law.coverage.holes);
        let mut diagonal = Vec::with_capacity(self.law.coverage.seen.len());
        for seen in self.law.coverage.seen.chunks(256) {
            let mut across = Mat::from_fn(holes.len(), seen.len(), |hole, site| entry(holes[hole], seen[site]));
            solve_lower_triangular_in_place(self.holes.L(), across.as_mut(), Par::Seq);
            diagonal.extend(
                seen.iter().zip(across.col_iter()).map(|(&own, lost)| entry(own, own) - lost.squared_norm_l2()),
            );
        }
        Ok(diagonal)
    }

    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        let mut fields = self.completed(as_column(residual));
        let mut scatter = Mat::from_fn(self.law.coverage.holes.len(), 1, |_, _| normals());
        solve_upper_triangular_in_place(self.holes.L().transpose(), scatter.as_mut(), Par::Seq);
        self.law
            .coverage
            .holes
            .iter()
            .zip(scatter.col_as_slice(0))
            .for_each(|(&hole, value)| fields[(hole, 0)] += value);
        Ok(pick(&self.whitener.times(&self.law.basis, fields), &self.law.coverage.seen).col_as_slice(0).to_vec())
    }

    /// By each mode's covariance the derivative is `(P X P - P) / 2`, with `X` the second moment of the whole fields.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let (WholeFields { coverage, basis, covariance, .. }, precision) = (&*self.law, &self.precision);
        let (fields, holes) = (self.completed(residuals), coverage.holes.iter().copied().map(Some).collect::<Vec<_>>());
        let of_means = pick(&precision.times(basis, fields.clone()), &coverage.seen);
        let of_holes = precision.gradient_of_entries(basis, &holes, self.holes.inverse().as_ref());
        let moments = Blocks::outer_product(basis, precision.modes, [fields.clone(), fields]).plus(1.0, &of_holes);
        let doubled = precision.product(&moments).product(precision).plus(-1.0, precision);
        let (mut of_state, mut of_variances) =
            (Blocks::zeros(covariance.size, covariance.modes), vec![0.0; residuals.nrows()]);
        for (row, field) in coverage.fields.iter().enumerate() {
            for (column, other) in coverage.fields.iter().enumerate() {
                if let Some(pair) = field.random.zip(other.random) {
                    add_multiple(&mut of_state[pair], 0.5, &doubled[(row, column)]);
                }
            }
            of_variances[field.site] = 0.5 * doubled[(row, row)].iter().sum::<f64>();
        }
        (self.law.pull_back)(&of_state, adjoint)?;
        Ok(ObservedSlopes { of_means, of_variances })
    }
}

fn pick(matrix: &Mat<f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |row, column| matrix[(rows[row], column)])
}

fn put(matrix: &mut Mat<f64>, rows: &[usize], values: MatRef<f64>) {
    for (column, values) in values.col_iter().enumerate() {
        let target = matrix.col_as_slice_mut(column);
        rows.iter().zip(values.iter()).for_each(|(&row, &value)| target[row] = value);
    }
}
