//! The part of the gradient that passes through the statistics: by adjoints, or else by differences.

use std::collections::BTreeSet;

use faer::{Mat, MatRef, RowRef};

use super::design::{Entry, Values};
use super::{Form, SufficientStatistics, Weighing, Workings};
use crate::law::latent::{Covariance, MeanSlopes, Outcome, StateLaw};
use crate::law::sites::{add_error_gradient, error_variances};
use crate::model::{Expression, LatentField};
use crate::process::{Adjoint, Stack, add_multiple};

/// The step of a central difference, as a share of the parameter.
const RELATIVE_STEP: f64 = 1e-5;

/// The same for an estimated log-determinant, whose iterations end at a tolerance.
const RELATIVE_STEP_OF_ESTIMATE: f64 = 1e-4;

/// A change in the log-likelihood, as a share of it, that stands clear of rounding.
const LEAST_CHANGE: f64 = 1e-10;

/// How much of each of some columns each residual holds, as the product `mixed * gathered'` that has fewer columns.
///
/// An adjoint needs only a sum over the residuals, so it takes a solve for each column or each residual, whichever
/// are fewer.
pub(super) struct Shares {
    mixed: Mat<f64>,
    gathered: Mat<f64>,
}

impl Shares {
    pub fn new(shares: MatRef<f64>) -> Self {
        let (columns, residuals) = shares.shape();
        if columns <= residuals {
            Self { mixed: Mat::identity(columns, columns), gathered: shares.transpose().to_owned() }
        } else {
            Self { mixed: shares.to_owned(), gathered: Mat::identity(residuals, residuals) }
        }
    }

    /// From slopes with a column for each residual.
    pub fn gather(&self, slopes: &Mat<f64>) -> Mat<f64> {
        slopes * &self.gathered
    }

    /// The combinations of the columns that those slopes go with.
    pub fn combine(&self, columns: &Stack) -> Stack {
        columns.combined(self.mixed.as_ref())
    }
}

/// The derivatives by the mean at the sites for each residual, and by the combined sources and initial states.
pub(super) struct ColumnSlopes {
    /// It may be empty if no offset's shape holds a parameter.
    pub of_means: Mat<f64>,
    pub of_sources: Stack,
    pub of_initial: Stack,
}

impl SufficientStatistics {
    /// The parameters whose derivatives take two further evaluations each.
    pub fn differenced(&self) -> BTreeSet<usize> {
        let latents = &self.unit.dynamics().latents;
        if !self.unit.routes[0].has_derivatives() || latents.iter().any(LatentField::drives_a_species) {
            return self.in_covariance();
        }
        let of_latents = latents.iter().flat_map(LatentField::expressions);
        of_latents.flat_map(Expression::parameters).collect()
    }

    /// The gradient at fixed `multiples` of the columns and a fixed `scale`. Each further column of multiples adds
    /// its own sum of squares.
    pub(super) fn structural_gradient(
        &self,
        workings: Workings,
        point: &[f64],
        multiples: &Mat<f64>,
        scale: f64,
    ) -> Vec<f64> {
        let exact = self.by_adjoints(&workings, point, scale.sqrt().recip() * multiples, scale).ok().flatten();
        drop(workings);
        let mut gradient = exact.unwrap_or_else(|| {
            (0..point.len()).map(|index| if self.costly.contains(&index) { f64::NAN } else { 0.0 }).collect()
        });
        self.differenced().into_iter().for_each(|parameter| gradient[parameter] = f64::NAN);
        let lacking: Vec<usize> = (0..point.len()).filter(|&index| !gradient[index].is_finite()).collect();
        let differences = self.exact.map(&lacking, |&parameter| self.by_differences(point, parameter, multiples));
        lacking.into_iter().zip(differences).for_each(|(parameter, slope)| gradient[parameter] = slope);
        gradient
    }

    fn by_adjoints(
        &self,
        workings: &Workings,
        point: &[f64],
        multiples: Mat<f64>,
        scale: f64,
    ) -> Outcome<Option<Vec<f64>>> {
        let (process, mut adjoint) = (self.process(), Adjoint::new(&workings.system)?);
        let mut gradient = vec![0.0; point.len()];
        // The residual holds minus the mean.
        let (shares, offsets) = (-multiples.get(1.., ..), multiples.nrows() - 1 - workings.response.columns());
        let of_forcing = Shares::new(shares.get(offsets.., ..));
        let weights = (multiples.as_ref(), &of_forcing);
        let ColumnSlopes { of_means, of_sources, of_initial } = match &workings.weighing {
            Weighing::Whitened(innovations) => innovations.differentiate(self, workings, weights, &mut adjoint)?,
            Weighing::Routed(latent, Some(covariance)) => {
                self.by_route(workings, (&*latent.state, &**covariance), weights, &mut adjoint, &mut gradient)?
            }
            Weighing::Routed(latent, None) => {
                let variances = error_variances(&process.dynamics.observations, point)?;
                let variances: Vec<f64> = variances.iter().map(|variance| variance / scale).collect();
                let Some(covariance) = latent.conditioning.clone().condition(&variances)? else { return Ok(None) };
                self.by_route(workings, (&*latent.state, &*covariance), weights, &mut adjoint, &mut gradient)?
            }
        };

        add_multiple(&mut gradient, 1.0, &adjoint.into_gradient()?);
        let weigh =
            |slopes: MatRef<f64>, shares: RowRef<f64>| Vec::from_iter((slopes * shares.transpose()).iter().copied());
        for (index, column) in self.design.columns.iter().enumerate() {
            match &column.values {
                Values::Fixed(_) => {}
                Values::Offset { sites, shape } => {
                    shape.add_gradient(point, &weigh(of_means.get(sites.clone(), ..), shares.row(index)), &mut gradient)
                }
                Values::Piece(piece) => {
                    let piece = &process.pieces[*piece];
                    let stack = if matches!(column.entry, Entry::Source(_)) { &of_sources } else { &of_initial };
                    if let Some(slopes) = stack.matrix(piece.target) {
                        let slopes = weigh(slopes, of_forcing.mixed.row(index - offsets));
                        piece.add_shape_gradient(process, point, 1.0, &slopes, &mut gradient);
                    }
                }
            }
        }
        Ok(Some(gradient))
    }

    /// What passes through the errors' variances goes straight to `gradient`.
    fn by_route(
        &self,
        Workings { system, response, columns, .. }: &Workings,
        (state, covariance): (&dyn StateLaw, &dyn Covariance),
        (multiples, shares): (MatRef<f64>, &Shares),
        adjoint: &mut Adjoint,
        gradient: &mut [f64],
    ) -> Outcome<ColumnSlopes> {
        let (process, point) = (self.process(), &system.point);
        let observed = covariance.differentiate((columns * multiples).as_ref(), adjoint)?;
        if self.form == Form::Gram {
            add_error_gradient(&process.dynamics.observations, point, &observed.of_variances, gradient);
        }
        let (mut of_sources, mut of_initial) = (process.zeros(0), process.zeros(0));
        if response.columns() > 0 {
            let of_mean = self.unit.sites.scatter(process, shares.gather(&observed.of_means).as_ref());
            (of_sources, of_initial) = state.propagate_transposed(of_mean.clone())?;
            let (sources, initial) = self.forcing_columns(point, None)?;
            let [sources, initial, mean] = &[&sources, &initial, response].map(|stack| shares.combine(stack));
            let slopes = MeanSlopes { sources, initial, mean, of_mean: &of_mean, of_sources: &of_sources };
            state.differentiate_mean(&slopes, adjoint)?;
            adjoint.note_sources(sources, &of_sources);
        }
        Ok(ColumnSlopes { of_means: observed.of_means, of_sources, of_initial })
    }

    /// Central, or one-sided beside values that have no likelihood.
    fn by_differences(&self, point: &[f64], parameter: usize, multiples: &Mat<f64>) -> f64 {
        let at = |step: f64| {
            let mut moved = point.to_vec();
            moved[parameter] += step;
            let statistics = self.unpack(&self.values(&moved, None).ok()?, self.design.mixing.clone(), 1.0);
            let (constant, gram) = self.quadratic(&statistics, point).ok()?;
            Some(constant - 0.5 * multiples.col_iter().map(|column| column.transpose() * (&gram * column)).sum::<f64>())
        };
        let share = if self.exact.probes().is_some() { RELATIVE_STEP_OF_ESTIMATE } else { RELATIVE_STEP };
        let mut step = share * if point[parameter] == 0.0 { 1e-3 } else { point[parameter].abs() };
        let mut slope = f64::NAN;
        // The size of a parameter that is near zero says nothing of the scale on which it matters.
        for _ in 0..4 {
            let (ahead, behind, length) = match (at(step), at(-step)) {
                (Some(ahead), Some(behind)) => (ahead, behind, 2.0 * step),
                _ if slope.is_finite() => break,
                (Some(ahead), None) => (ahead, at(0.0).unwrap_or(f64::NAN), step),
                (None, behind) => (at(0.0).unwrap_or(f64::NAN), behind.unwrap_or(f64::NAN), step),
            };
            slope = (ahead - behind) / length;
            let is_clear = |change: f64| change.abs() > LEAST_CHANGE * (1.0 + ahead.abs());
            if step >= share
                || is_clear(ahead - behind)
                || at(0.0).is_none_or(|centre| is_clear(1e3 * (ahead + behind - 2.0 * centre)))
            {
                break;
            }
            step = share.min(1e3 * step);
        }
        slope
    }
}
