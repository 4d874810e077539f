//! The part of the gradient that passes through the statistics: by adjoints, or else by differences.

use faer::{Mat, MatRef};

use super::design::{Entry, Values};
use super::{Form, SufficientStatistics, Workings};
use crate::law::latent::{MeanSlopes, Outcome};
use crate::law::sites::{add_error_gradient, error_variances};
use crate::process::Adjoint;

/// The step of a central difference, as a share of the parameter.
const RELATIVE_STEP: f64 = 1e-5;

/// A change in the log-likelihood, as a share of it, that stands clear of rounding.
const LEAST_CHANGE: f64 = 1e-10;

impl SufficientStatistics {
    /// Whether gradients take one evaluation's worth of work, and not two for each costly parameter.
    pub fn has_derivatives(&self) -> bool {
        self.unit.routes[0].has_derivatives()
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
        let Workings { system, latent, covariance, response, columns } = workings;
        let (process, observations) = (self.process(), &self.process().dynamics.observations);
        let conditioned = match covariance {
            Some(_) => None,
            None => {
                let variances: Vec<f64> =
                    error_variances(observations, point)?.iter().map(|variance| variance / scale).collect();
                latent.conditioning.clone().condition(&variances)?
            }
        };
        let (Some(covariance), mut adjoint) = (covariance.as_ref().or(conditioned.as_ref()), Adjoint::new(system)?)
        else {
            return Ok(None);
        };
        let Some(observed) = covariance.differentiate((columns * &multiples).as_ref(), &mut adjoint)? else {
            return Ok(None);
        };

        // The residual holds minus the mean.
        let shares = -multiples.get(1.., ..);
        let of_forcing = shares.get(shares.nrows() - response.columns().., ..);
        let (mut of_sources, mut of_initial) = (process.zeros(0), process.zeros(0));
        if response.columns() > 0 {
            let of_mean = self.unit.sites.scatter(process, observed.of_means.as_ref());
            (of_sources, of_initial) = latent.state.propagate_transposed(of_mean.clone())?;
            let (sources, initial) = self.forcing_columns(point, None)?;
            let [sources, initial, mean] = &[&sources, &initial, response].map(|stack| stack.combined(of_forcing));
            let slopes = MeanSlopes { sources, initial, mean, of_mean: &of_mean, of_sources: &of_sources };
            latent.state.differentiate_mean(&slopes, &mut adjoint)?;
            adjoint.note_sources(sources, &of_sources);
        }

        let mut gradient = adjoint.into_gradient()?;
        for (column, shares) in self.design.columns.iter().zip(shares.row_iter()) {
            let weigh = |slopes: MatRef<f64>| (slopes * shares.transpose()).iter().copied().collect::<Vec<_>>();
            match &column.values {
                Values::Fixed(_) => {}
                Values::Offset { sites, shape } => {
                    shape.add_gradient(point, &weigh(observed.of_means.get(sites.clone(), ..)), &mut gradient)
                }
                Values::Piece(piece) => {
                    let piece = &process.pieces[*piece];
                    let stack = if matches!(column.entry, Entry::Source(_)) { &of_sources } else { &of_initial };
                    if let Some(slopes) = stack.matrix(piece.target) {
                        piece.add_shape_gradient(process, point, 1.0, &weigh(slopes), &mut gradient);
                    }
                }
            }
        }
        if self.form == Form::Gram {
            add_error_gradient(observations, point, &observed.of_variances, &mut gradient);
        }
        Ok(Some(gradient))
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
        let mut step = RELATIVE_STEP * if point[parameter] == 0.0 { 1e-3 } else { point[parameter].abs() };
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
            if step >= RELATIVE_STEP
                || is_clear(ahead - behind)
                || at(0.0).is_none_or(|centre| is_clear(1e3 * (ahead + behind - 2.0 * centre)))
            {
                break;
            }
            step = RELATIVE_STEP.min(1e3 * step);
        }
        slope
    }
}
