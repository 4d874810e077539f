//! Groups of parameters that only scale the statistics when they are scaled together.
//!
//! If every rate is multiplied by one factor, the mean and the covariance change by known powers of it. So do they if
//! the noise and the measurement error grow together. One parameter of each such group, its pivot, then needs no
//! interpolation, and the others are interpolated in their ratios to it. The groups come from dimensional analysis.

use faer::Col;
use serde::{Deserialize, Serialize};

use super::reduction::reducible;
use crate::law::statistics::SufficientStatistics;
use crate::model::{Binary, Expression, Inlet, Law, Unary};

/// With more costly parameters than this there is no fast form to gain.
const MOST_PARAMETERS: usize = 60;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Scaling(Vec<Group>);

/// The powers of a common factor by which things change.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Group {
    pivot: usize,
    /// Those of the other parameters.
    powers: Vec<(usize, f64)>,
    operator: f64,
    covariance: f64,
}

/// The unknown powers are those of the operator, the noise and the covariance, and then the parameters'.
const OPERATOR: usize = 0;
const NOISE: usize = 1;
const COVARIANCE: usize = 2;
const FIRST_PARAMETER: usize = 3;

/// Combinations of the unknown powers that must be zero.
struct Constraints<'a> {
    parameters: &'a [usize],
    rows: Vec<Col<f64>>,
}

impl Constraints<'_> {
    fn unit(&self, unknown: usize) -> Col<f64> {
        Col::from_fn(FIRST_PARAMETER + self.parameters.len(), |index| f64::from(index == unknown))
    }

    /// The power by which an expression changes. `None` for zero, which suits any.
    fn power(&mut self, expression: &Expression) -> Option<Col<f64>> {
        let none = self.unit(usize::MAX);
        Some(match expression {
            _ if expression.is_zero() => return None,
            _ if !expression.has_parameters() => none,
            Expression::Parameter(index) => self
                .parameters
                .iter()
                .position(|known| known == index)
                .map_or(none, |position| self.unit(FIRST_PARAMETER + position)),
            Expression::Unary(Unary::Negate | Unary::Abs, operand) => self.power(operand)?,
            Expression::Unary(Unary::Sqrt, operand) => 0.5 * self.power(operand)?,
            Expression::Binary(Binary::Multiply, left, right) => self.power(left)? + self.power(right)?,
            Expression::Binary(Binary::Divide, left, right) => self.power(left)? - self.power(right)?,
            Expression::Binary(Binary::Power, base, exponent) if exponent.constant().is_some() => {
                exponent.constant()? * self.power(base)?
            }
            Expression::Binary(Binary::Power, base, exponent) => {
                self.require(base, &none);
                self.require(exponent, &none);
                none
            }
            Expression::Binary(_, left, right) => match self.power(left) {
                Some(power) => {
                    self.require(right, &power);
                    power
                }
                None => self.power(right)?,
            },
            Expression::Unary(_, operand) => {
                self.require(operand, &none);
                none
            }
            Expression::Patchwork(patchwork) => {
                let power = patchwork.scalars.iter().find_map(|scalar| self.power(scalar))?;
                patchwork.scalars.iter().for_each(|scalar| self.require(scalar, &power));
                power
            }
            Expression::Point(placement) => {
                placement.place.iter().for_each(|coordinate| self.require(coordinate, &none));
                none
            }
            Expression::Constant(_) | Expression::Field(_) => none,
        })
    }

    fn require(&mut self, expression: &Expression, wanted: &Col<f64>) {
        let power = self.power(expression);
        self.rows.extend(power.map(|power| power - wanted));
    }

    fn of_model(&mut self, statistics: &SufficientStatistics) {
        let (process, random) = (statistics.process(), &statistics.exact.sites.random);
        let [none, operator, noise, covariance] =
            [usize::MAX, OPERATOR, NOISE, COVARIANCE].map(|unknown| self.unit(unknown));
        for piece in &process.pieces {
            let of_shape = if piece.shape.is_forcing() {
                Some(none.clone())
            } else {
                self.power(&piece.coefficient).map(|power| &operator - power)
            };
            of_shape
                .iter()
                .for_each(|power| piece.shape.expressions().iter().for_each(|part| self.require(part, power)));
        }
        for field in &process.dynamics.latents {
            self.require(&field.range, &none);
            let variance = self.power(&field.variance);
            for ((inlet, coefficient), variance) in field.inlets.iter().zip(variance.iter().cycle()) {
                let response = if matches!(inlet, Inlet::Source(_)) { &operator } else { &none };
                self.require(coefficient, &(0.5 * (&covariance - variance) + response));
            }
        }
        statistics.offset_shapes().for_each(|shape| self.require(shape, &none));
        statistics.structural_errors().for_each(|sd| self.require(sd, &(0.5 * &covariance)));
        for (variance, range) in random.iter().flat_map(|&species| process.noise_terms(species)) {
            self.require(variance, &noise);
            range.into_iter().for_each(|range| self.require(range, &none));
        }
        let of_signal = match &process.dynamics.law {
            Law::Averaged { window, exact: false } => &noise - 2.0 * &operator - self.power(window).unwrap_or(none),
            law => {
                law.duration().into_iter().for_each(|duration| self.require(duration, &-&operator));
                &noise - &operator
            }
        };
        self.rows.extend((!random.is_empty()).then(|| of_signal - covariance));
    }

    /// Gauss-Jordan elimination, which leaves the last unknowns free where it can. Each row with its own unknown.
    fn reduced(self) -> Vec<(usize, Col<f64>)> {
        let mut solved: Vec<(usize, Col<f64>)> = Vec::new();
        for mut row in self.rows {
            solved.iter().for_each(|(unknown, known)| row = &row - row[*unknown] * known);
            if let Some(unknown) = row.iter().position(|value| value.abs() > 1e-9) {
                let row = &row / row[unknown];
                solved.iter_mut().for_each(|(_, known)| *known = &*known - known[unknown] * &row);
                solved.push((unknown, row));
            }
        }
        solved
    }
}

impl Scaling {
    /// `spreads` has the posterior sd of the logarithm of each parameter that is always positive. The groups suit
    /// all the `parts` of a likelihood.
    pub fn find(parts: &[&SufficientStatistics], spreads: &[Option<f64>]) -> Self {
        let Some(statistics) = parts.first() else { return Self::default() };
        let interpolated = statistics.structural(&reducible(statistics));
        let mut parameters: Vec<usize> = statistics.costly().iter().copied().collect();
        if parameters.len() > MOST_PARAMETERS || parts.iter().any(|part| part.costly() != statistics.costly()) {
            return Self::default();
        }
        // The best pivot is one that stays far from zero.
        let spread = |parameter: &usize| {
            spreads[*parameter].filter(|_| interpolated.contains(parameter)).unwrap_or(f64::INFINITY)
        };
        parameters.sort_by(|one, other| spread(other).total_cmp(&spread(one)));
        let mut constraints = Constraints { parameters: &parameters, rows: Vec::new() };
        parts.iter().for_each(|part| constraints.of_model(part));
        let solved = constraints.reduced();
        let group = |(free, &pivot): (usize, &usize)| {
            let power =
                |unknown: usize| solved.iter().find(|(own, _)| *own == unknown).map_or(0.0, |(_, row)| -row[free]);
            let powers = (FIRST_PARAMETER..).zip(&parameters).map(|(unknown, &parameter)| (parameter, power(unknown)));
            let powers = powers.filter(|(_, power)| power.abs() > 1e-9).collect();
            let is_free = solved.iter().all(|(own, _)| *own != free) && spread(&pivot).is_finite();
            is_free.then(|| Group { pivot, powers, operator: power(OPERATOR), covariance: power(COVARIANCE) })
        };
        Self((FIRST_PARAMETER..).zip(&parameters).filter_map(group).collect())
    }

    pub fn is_pivot(&self, parameter: usize) -> bool {
        self.0.iter().any(|group| group.pivot == parameter)
    }

    pub fn is_ratio(&self, parameter: usize) -> bool {
        self.0.iter().any(|group| group.powers.iter().any(|&(member, _)| member == parameter))
    }

    /// The point with each member of a group divided by its power of the pivot.
    pub fn ratios(&self, point: &[f64]) -> Vec<f64> {
        self.rescaled(point, -1.0)
    }

    /// The inverse of `ratios`.
    pub fn point(&self, ratios: &[f64]) -> Vec<f64> {
        self.rescaled(ratios, 1.0)
    }

    fn rescaled(&self, values: &[f64], sign: f64) -> Vec<f64> {
        let mut rescaled = values.to_vec();
        for group in &self.0 {
            group.powers.iter().for_each(|&(member, power)| rescaled[member] *= values[group.pivot].powf(sign * power));
        }
        rescaled
    }

    /// The factors of the response to a source and of the covariance, when the pivots go from those of `reference`
    /// to those of `point`.
    pub(super) fn factors(&self, reference: &[f64], point: &[f64]) -> [f64; 2] {
        self.0.iter().fold([1.0; 2], |[response, covariance], group| {
            let factor = point[group.pivot] / reference[group.pivot];
            [response * factor.powf(-group.operator), covariance * factor.powf(group.covariance)]
        })
    }
}
