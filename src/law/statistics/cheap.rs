//! The likelihood and its derivatives in the cheap parameters, from the statistics alone.

use std::f64::consts::TAU;
use std::sync::Arc;

use faer::{Col, Mat, MatRef};

use super::design::Linear;
use super::{Form, SufficientStatistics};
use crate::law::covariance::DenseCovariance;
use crate::law::latent::{Covariance, Outcome, overflow};
use crate::law::sites::{add_error_gradient, error_variances};
use crate::linalg::{LeastSquares, SumOfSquares, has_cancelled, quadratic_form};
use crate::process::{add_multiple, invalid};

/// The statistics at one setting of the costly parameters.
pub(in crate::law) struct Statistics {
    moments: Moments,
    /// Takes 1 and the coefficients to the multiples of the columns that add up to the residual.
    mixing: Arc<Mat<f64>>,
    /// A further factor of the covariance.
    factor: f64,
}

enum Moments {
    Gram { log_determinant: f64, gram: Mat<f64> },
    Signal { signal: Mat<f64>, columns: Mat<f64> },
}

/// A symmetric matrix from the start of `values`, which holds its lower triangle. Also the rest of them.
fn symmetric(size: usize, mut values: &[f64]) -> (Mat<f64>, &[f64]) {
    let mut matrix = Mat::zeros(size, size);
    for column in 0..size {
        let (own, rest) = values.split_at(size - column);
        matrix.col_as_slice_mut(column)[column..].copy_from_slice(own);
        (column..).zip(own).for_each(|(row, &value)| matrix[(column, row)] = value);
        values = rest;
    }
    (matrix, values)
}

impl SufficientStatistics {
    pub(in crate::law) fn unpack(&self, values: &[f64], mixing: Arc<Mat<f64>>, factor: f64) -> Statistics {
        let moments = match self.form {
            Form::Gram => Moments::Gram { log_determinant: values[0], gram: symmetric(mixing.nrows(), &values[1..]).0 },
            Form::Signal => {
                let (signal, rest) = symmetric(self.exact.sites.len(), values);
                let columns = MatRef::from_column_major_slice(rest, signal.nrows(), mixing.nrows()).to_owned();
                Moments::Signal { signal, columns }
            }
        };
        Statistics { moments, mixing, factor }
    }

    /// What multiplies the covariance, or in the form of a signal all of it but the errors.
    pub(super) fn scale_at(&self, statistics: &Statistics, point: &[f64]) -> Outcome<f64> {
        Ok(statistics.factor * self.scale.value(&self.exact.process, point)?)
    }

    fn covariance(&self, signal: &Mat<f64>, scale: f64, point: &[f64]) -> Outcome<DenseCovariance> {
        let process = &self.exact.process;
        DenseCovariance::new(process, scale * signal, &error_variances(&process.dynamics.observations, point)?)
    }

    /// `c` and `G` such that the log-likelihood is `c - u' G u / 2` for the multiples `u` of the columns.
    pub(super) fn quadratic(&self, statistics: &Statistics, point: &[f64]) -> Outcome<(f64, Mat<f64>)> {
        let (count, scale) = (self.exact.sites.len() as f64, self.scale_at(statistics, point)?);
        let (log_determinant, gram) = match &statistics.moments {
            Moments::Gram { log_determinant, gram } => (count * scale.ln() + log_determinant, scale.recip() * gram),
            Moments::Signal { signal, columns } => {
                let covariance = self.covariance(signal, scale, point)?;
                (covariance.log_determinant()?, covariance.gram(columns.as_ref())?)
            }
        };
        if log_determinant.is_finite() {
            Ok((-0.5 * (count * TAU.ln() + log_determinant), gram))
        } else {
            Err(overflow(&self.exact.process))
        }
    }

    fn multiples(&self, statistics: &Statistics, point: &[f64]) -> Outcome<Col<f64>> {
        let coefficients = self.design.terms.iter().map(|term| term.coefficient.value_at(point, 0));
        let coefficients: Col<f64> = std::iter::once(1.0).chain(coefficients).collect();
        if !coefficients.is_all_finite() {
            let span = &self.exact.dynamics().observations[0].span;
            return Err(invalid("a source or an offset is not finite".into(), span));
        }
        Ok(&*statistics.mixing * coefficients)
    }

    /// The log-likelihood, and whether the columns cancel so far that it has lost digits that matter.
    pub(in crate::law) fn log_likelihood(&self, statistics: &Statistics, point: &[f64]) -> Outcome<(f64, bool)> {
        let (multiples, (constant, gram)) = (self.multiples(statistics, point)?, self.quadratic(statistics, point)?);
        let misfit = quadratic_form(gram.as_ref(), multiples.as_ref());
        let value = constant - 0.5 * misfit.0;
        if value.is_finite() { Ok((value, has_cancelled(misfit))) } else { Err(overflow(&self.exact.process)) }
    }

    /// The derivatives of the multiples by the linear parameters.
    fn slopes(&self, statistics: &Statistics, point: &[f64], linear: &Linear, mut slopes: faer::MatMut<f64>) {
        let mut gradient = vec![0.0; point.len()];
        for (index, (term, (positions, _))) in self.design.terms.iter().zip(&linear.of_terms).enumerate() {
            term.coefficient.add_scalar_gradient(point, f64::from(!positions.is_empty()), &mut gradient);
            for &position in positions {
                let slope = std::mem::take(&mut gradient[linear.parameters[position]]);
                let column = slopes.as_mut().col_mut(position).iter_mut();
                column.zip(statistics.mixing.col_as_slice(1 + index)).for_each(|(sum, share)| *sum += slope * share);
            }
        }
    }

    /// The log-likelihood as a function of the linear parameters, whose values in `point` do not matter.
    pub(in crate::law) fn least_squares(
        &self,
        statistics: &Statistics,
        point: &[f64],
        linear: &Linear,
    ) -> Outcome<LeastSquares> {
        let mut point = point.to_vec();
        linear.parameters.iter().for_each(|&parameter| point[parameter] = 0.0);
        let mut design = Mat::zeros(statistics.mixing.nrows(), 1 + linear.parameters.len());
        design.col_mut(0).copy_from(self.multiples(statistics, &point)?);
        self.slopes(statistics, &point, linear, design.get_mut(.., 1..));
        let (constant, gram) = self.quadratic(statistics, &point)?;
        Ok(LeastSquares { constant, terms: vec![SumOfSquares { design, gram }], ceiling: f64::INFINITY })
    }

    /// The multiples at the point, and then their change along each column of `spread` in the linear parameters.
    pub(super) fn spread_multiples(
        &self,
        statistics: &Statistics,
        point: &[f64],
        linear: &Linear,
        spread: MatRef<f64>,
    ) -> Outcome<Mat<f64>> {
        let mut multiples = Mat::zeros(statistics.mixing.nrows(), 1 + spread.ncols());
        multiples.col_mut(0).copy_from(self.multiples(statistics, point)?);
        if spread.ncols() > 0 {
            let mut slopes = Mat::zeros(multiples.nrows(), spread.nrows());
            self.slopes(statistics, point, linear, slopes.as_mut());
            multiples.get_mut(.., 1..).copy_from(slopes * spread);
        }
        Ok(multiples)
    }

    /// The gradient with the statistics held fixed, averaged over linear parameters that have the covariance
    /// `spread * spread'` around the point.
    pub(in crate::law) fn cheap_gradient(
        &self,
        statistics: &Statistics,
        point: &[f64],
        linear: &Linear,
        spread: MatRef<f64>,
    ) -> Outcome<Vec<f64>> {
        let (multiples, scale) =
            (self.spread_multiples(statistics, point, linear, spread)?, self.scale_at(statistics, point)?);
        let mut gradient = vec![0.0; point.len()];
        let inner = |one: &Mat<f64>, other: &Mat<f64>| {
            one.col_iter().zip(other.col_iter()).map(|(one, other)| one.transpose() * other).sum::<f64>()
        };
        let (of_multiples, of_scale) = match &statistics.moments {
            Moments::Gram { gram, .. } => {
                let of_multiples = -scale.recip() * (gram * &multiples);
                let of_scale = -0.5 * (self.exact.sites.len() as f64 + inner(&of_multiples, &multiples)) / scale;
                (of_multiples, of_scale)
            }
            Moments::Signal { signal, columns } => {
                let covariance = self.covariance(signal, scale, point)?;
                let solved = covariance.solve((columns * &multiples).as_ref())?;
                let slopes = covariance.slopes(solved.as_ref());
                let of_variances: Vec<f64> = slopes.diagonal().column_vector().iter().copied().collect();
                add_error_gradient(&self.exact.dynamics().observations, point, &of_variances, &mut gradient);
                (-(columns.transpose() * solved), inner(&slopes, signal))
            }
        };
        self.scale.add_gradient(point, statistics.factor * of_scale, &mut gradient);

        let of_coefficient = |index: usize| statistics.mixing.col(1 + index).transpose() * &of_multiples;
        let of_first = statistics.mixing.transpose() * of_multiples.col(0);
        for (index, term) in self.design.terms.iter().enumerate() {
            term.coefficient.add_scalar_gradient(point, of_first[1 + index], &mut gradient);
            // A coefficient's gradient is affine in the linear parameters, so one shifted point gives the average.
            if let Some((positions, true)) =
                linear.of_terms.get(index).filter(|own| spread.ncols() > 0 && !own.0.is_empty())
            {
                let (weights, mut shifted) = (of_coefficient(index), point.to_vec());
                let mut own = [(); 2].map(|()| vec![0.0; point.len()]);
                for &position in positions {
                    shifted[linear.parameters[position]] += spread.row(position) * weights.get(1..).transpose();
                }
                term.coefficient.add_scalar_gradient(&shifted, 1.0, &mut own[0]);
                term.coefficient.add_scalar_gradient(point, 1.0, &mut own[1]);
                let [mut change, unshifted] = own;
                add_multiple(&mut change, -1.0, &unshifted);
                add_multiple(&mut gradient, 1.0, &change);
            }
        }
        Ok(gradient)
    }
}
