//! Separates the parameters that need new factorisations from those that do not.
//!
//! The residual is a combination of a few columns (the data, each offset, the response to each source), and the
//! covariance is often a multiple of one that lacks the noise variance. So at fixed values of the remaining, costly
//! parameters a few statistics give the likelihood at all values of the others.

use std::collections::BTreeSet;
use std::f64::consts::TAU;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::Likelihood;
use super::observed::{DenseCovariance, as_column};
use super::recent::Recent;
use super::route::{Covariance, Outcome, overflow, singular};
use super::scale::Scale;
use super::sites::error_variances;
use crate::model::{Expression, Law};
use crate::process::{Piece, Process, Product, Shape, Stack, System, invalid, is_affine_in};

/// The most observations for which the statistics are their covariance matrix.
pub(super) const MOST_SIGNAL_SITES: usize = 400;

pub(crate) struct Separation {
    pub(super) exact: Likelihood,
    /// The model with the scale taken out of its covariance.
    unit: Likelihood,
    scale: Scale,
    pub(super) form: Form,
    /// Each with the index of its `observe`.
    offsets: Vec<(usize, Product)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// The statistics are the log-determinant, then the lower triangle of the columns' inner products.
    Gram,
    /// They are the lower triangle of the covariance without measurement error, then the columns.
    Signal,
}

/// Further columns of the mean, in place of the species that a reduced basis stands for.
pub(super) struct Substitute<'a> {
    pub replaces: &'a [bool],
    /// Sources for the other species.
    pub sources: &'a Stack,
    /// Values at the sites.
    pub direct: MatRef<'a, f64>,
}

impl Separation {
    pub fn new(exact: &Likelihood) -> Arc<Self> {
        let has_errors = exact.sites.all.iter().any(|site| site.has_error);
        let few = exact.sites.len() <= MOST_SIGNAL_SITES;
        let form = if has_errors && few && exact.routes[0].forms_signal() { Form::Signal } else { Form::Gram };
        let (scale, dynamics) = Scale::extract(&exact.process, &exact.sites, form == Form::Signal);
        let unit = Likelihood { process: exact.process.variant(Arc::new(dynamics)), ..exact.clone() };
        let observations = exact.dynamics().observations.iter().enumerate();
        let offsets = observations
            .flat_map(|(index, seen)| Product::sum_of(&seen.offset).into_iter().map(move |product| (index, product)))
            .collect();
        Arc::new(Self { exact: exact.clone(), unit, scale, form, offsets })
    }

    pub fn likelihood(&self) -> &Likelihood {
        &self.exact
    }

    pub(super) fn process(&self) -> &Arc<Process> {
        &self.unit.process
    }

    /// The sources and initial states of the species that are not `replaced`. An empty list replaces none.
    fn forcing<'a>(&'a self, replaced: &'a [bool]) -> impl Iterator<Item = &'a Piece> {
        let transient = matches!(self.exact.dynamics().law, Law::Snapshot { .. });
        self.process().pieces.iter().filter(move |piece| {
            let matters = matches!(piece.shape, Shape::Source(_)) || (transient && piece.shape.is_forcing());
            matters && replaced.get(piece.target) != Some(&true)
        })
    }

    /// The parameters that the statistics depend on, if the species marked in `replaced` are left out.
    pub(super) fn structural(&self, replaced: &[bool]) -> BTreeSet<usize> {
        let (process, dynamics) = (self.process(), self.unit.dynamics());
        let mut found = BTreeSet::new();
        for piece in process.pieces.iter().filter(|piece| replaced.get(piece.origin) != Some(&true)) {
            found.extend(if piece.shape.is_forcing() { piece.shape.parameters() } else { piece.parameters() });
        }
        let mut others: Vec<&Expression> = self.offsets.iter().map(|(_, product)| &product.shape).collect();
        for (variance, range) in self.unit.sites.random.iter().flat_map(|&species| process.noise_terms(species)) {
            others.extend(range.into_iter().chain([variance]));
        }
        if let Law::Averaged { window: length, .. } | Law::Snapshot { time: length } = &dynamics.law {
            others.push(length);
        }
        if self.form == Form::Gram {
            others.extend(dynamics.observations.iter().flat_map(|observation| &observation.error_sd));
        }
        found.extend(others.into_iter().flat_map(Expression::parameters));
        found
    }

    /// The parameters whose change calls for new factorisations.
    pub fn costly(&self) -> BTreeSet<usize> {
        self.structural(&[])
    }

    /// Whether the log-likelihood is exactly quadratic in a parameter.
    pub fn is_linear(&self, parameter: usize) -> bool {
        let errors = self.exact.dynamics().observations.iter().flat_map(|observation| &observation.error_sd);
        let mut in_covariance = self.scale.expressions().into_iter().chain(errors);
        !self.costly().contains(&parameter)
            && !in_covariance.any(|expression| expression.parameters().contains(&parameter))
            && self.coefficient_expressions(&[]).all(|expression| is_affine_in(expression, parameter))
    }

    fn coefficient_expressions<'a>(&'a self, replaced: &'a [bool]) -> impl Iterator<Item = &'a Expression> {
        let offsets = self.offsets.iter().map(|(_, product)| &product.coefficient);
        offsets.chain(self.forcing(replaced).map(|piece| &piece.coefficient))
    }

    /// The multiples of the columns that add up to the residual. A substitute's would follow.
    pub(super) fn coefficients(&self, point: &[f64], replaced: &[bool]) -> Vec<f64> {
        let of_mean = self.coefficient_expressions(replaced).map(|expression| -expression.value_at(point, 0));
        std::iter::once(1.0).chain(of_mean).collect()
    }

    pub(super) fn statistics(&self, point: &[f64], substitute: Option<&Substitute>) -> Outcome<Vec<f64>> {
        let (process, sites) = (self.process(), &self.unit.sites);
        let observations = &process.dynamics.observations;
        let system = Arc::new(System::new(process.clone(), point));
        let errors = match self.form {
            Form::Gram => error_variances(observations, point)?,
            Form::Signal => vec![1.0; sites.len()],
        };
        let solution = self.unit.solve(&system, &errors, substitute.map_or(&[], |more| more.replaces))?;
        let (sources, initial) = self.forcing_columns(point, substitute)?;
        let response = solution.state.propagate(sources, initial)?;

        let (first_response, direct) = (1 + self.offsets.len(), substitute.map_or(0, |more| more.direct.ncols()));
        let mut columns = Mat::zeros(sites.len(), first_response + response.columns() + direct);
        columns.col_as_slice_mut(0).copy_from_slice(&sites.values);
        for (column, (index, product)) in self.offsets.iter().enumerate() {
            let first: usize = observations[..*index].iter().map(|observation| observation.cells.len()).sum();
            let values = product.shape.values(point, observations[*index].cells.len());
            columns.col_as_slice_mut(1 + column)[first..][..values.len()].copy_from_slice(&values);
        }
        sites.read_into(&response, columns.subcols_mut(first_response, response.columns()));
        if let Some(substitute) = substitute {
            columns.subcols_mut(first_response + response.columns(), direct).copy_from(substitute.direct);
        }
        drop(response);

        let covariance = solution.covariance;
        let statistics: Vec<f64> = match self.form {
            Form::Gram => {
                let gram = covariance.gram(columns.as_ref());
                std::iter::once(covariance.log_determinant()).chain(lower_triangle(gram.as_ref())).collect()
            }
            Form::Signal => {
                let signal = covariance.signal().ok_or_else(|| singular(process))?;
                lower_triangle(signal).chain(columns.col_iter().flat_map(|column| column.iter().copied())).collect()
            }
        };
        if statistics.iter().all(|value| value.is_finite()) { Ok(statistics) } else { Err(overflow(process)) }
    }

    /// The sources and the initial states, a column for each piece and then the substitute's.
    fn forcing_columns(&self, point: &[f64], substitute: Option<&Substitute>) -> Outcome<(Stack, Stack)> {
        let process = self.process();
        let replaced = substitute.map_or(&[][..], |substitute| substitute.replaces);
        let own = self.forcing(replaced).count();
        let count = own + substitute.map_or(0, |substitute| substitute.sources.columns());
        let (mut sources, mut initial) = (process.zeros(count), process.zeros(count));
        for (column, piece) in self.forcing(replaced).enumerate() {
            let stack = if matches!(piece.shape, Shape::Source(_)) { &mut sources } else { &mut initial };
            stack.column_mut(piece.target, column).copy_from_slice(&piece.values(process, point)?);
        }
        for species in (0..process.species_count()).filter(|species| replaced.get(*species) != Some(&true)) {
            // A species without sources must be stable too.
            let part = sources.part_mut(species);
            if let Some(more) = substitute.map(|substitute| substitute.sources.part(species)) {
                part[own * process.cell_count()..][..more.len()].copy_from_slice(more);
            }
        }
        Ok((sources, initial))
    }

    /// The log-likelihood from the statistics at the point's costly parameters.
    pub(super) fn finish(&self, statistics: &[f64], coefficients: &[f64], point: &[f64]) -> Outcome<f64> {
        let (process, count) = (&self.exact.process, self.exact.sites.len());
        let observations = &process.dynamics.observations;
        if coefficients.iter().any(|coefficient| !coefficient.is_finite()) {
            return Err(invalid("a source or an offset is not finite".into(), &observations[0].span));
        }
        let scale = self.scale.value(process, point)?;
        let deviance = match self.form {
            Form::Gram => {
                let misfit = quadratic_form(&statistics[1..], coefficients, |product| product);
                count as f64 * (TAU * scale).ln() + statistics[0] + misfit / scale
            }
            Form::Signal => {
                let (mut triangle, columns) = statistics.split_at(count * (count + 1) / 2);
                let mut signal = Mat::zeros(count, count);
                for column in 0..count {
                    let (values, rest) = triangle.split_at(count - column);
                    crate::process::add_multiple(&mut signal.col_as_slice_mut(column)[column..], scale, values);
                    triangle = rest;
                }
                let covariance = DenseCovariance::new(process, signal, &error_variances(observations, point)?)?;
                let residual =
                    MatRef::from_column_major_slice(columns, count, coefficients.len()) * as_column(coefficients);
                count as f64 * TAU.ln() + covariance.log_determinant() + covariance.gram(residual.as_ref())[(0, 0)]
            }
        };
        if deviance.is_finite() { Ok(-0.5 * deviance) } else { Err(overflow(process)) }
    }

    /// Whether the columns cancel so far that `finish` would lose digits that matter.
    fn cancels(&self, statistics: &[f64], coefficients: &[f64], point: &[f64]) -> Outcome<bool> {
        if self.form == Form::Signal {
            return Ok(false);
        }
        let rounding = f64::EPSILON * quadratic_form(&statistics[1..], coefficients, f64::abs);
        let misfit = quadratic_form(&statistics[1..], coefficients, |product| product);
        Ok(rounding > 1e-5 * self.scale.value(&self.exact.process, point)? && rounding > 1e-10 * misfit)
    }
}

fn lower_triangle(matrix: MatRef<'_, f64>) -> impl Iterator<Item = f64> {
    (0..matrix.ncols()).flat_map(move |column| (column..matrix.nrows()).map(move |row| matrix[(row, column)]))
}

/// `x' G x` from the lower triangle of `G`, with `term` applied to each product.
fn quadratic_form(mut triangle: &[f64], vector: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let mut sum = 0.0;
    for (column, factor) in vector.iter().enumerate() {
        let (values, rest) = triangle.split_at(vector.len() - column);
        let below: f64 =
            values[1..].iter().zip(&vector[column + 1..]).map(|(value, other)| term(value * other * factor)).sum();
        sum += term(values[0] * factor * factor) + 2.0 * below;
        triangle = rest;
    }
    sum
}

/// Exact evaluations that keep the statistics of the last two settings of the costly parameters.
pub(crate) struct ExactEvaluator<'a> {
    separation: &'a Separation,
    costly: BTreeSet<usize>,
    recent: Recent<Outcome<Vec<f64>>>,
}

impl<'a> ExactEvaluator<'a> {
    pub fn new(separation: &'a Separation) -> Self {
        Self { separation, costly: separation.costly(), recent: Recent::new() }
    }

    pub fn log_likelihood(&mut self, point: &[f64]) -> Outcome<f64> {
        let separation = self.separation;
        let key = self.costly.iter().map(|&parameter| point[parameter]).collect();
        let statistics = self.recent.get_or_insert(key, |_| separation.statistics(point, None));
        let statistics = statistics.as_ref().map_err(Clone::clone)?;
        let coefficients = separation.coefficients(point, &[]);
        if separation.cancels(statistics, &coefficients, point)? {
            return separation.exact.log_likelihood(point);
        }
        separation.finish(statistics, &coefficients, point)
    }
}
