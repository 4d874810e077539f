//! Scans the whole domain for the best place of a source whose parameters do nothing but place it.
//!
//! Far from a narrow source the likelihood is flat, so no climb finds it. But one transposed solve tells how much a
//! source in each cell would explain, and the factors at hand then score any place for the price of a solve.

use std::collections::BTreeSet;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::SufficientStatistics;
use crate::law::Gaussian;
use crate::linalg::as_column;
use crate::linalg::dot;
use crate::model::Expression;
use crate::process::{Piece, Shape, Stack, add_multiple};

/// Places drawn from the priors.
const SCATTERED: usize = 96;
/// Cells that a source is moved to, for each of two ways to rank them.
const AIMED: usize = 24;
/// Simulated data sets that tell how far each cell's score varies by chance.
const PROBES: usize = 16;
/// The best places, the neighbours tried around each in a round, and the rounds.
const FINALISTS: usize = 6;
const NEIGHBOURS: usize = 6;
const ROUNDS: usize = 3;
/// Places that share one solve.
const BATCH: usize = 12;

/// The value of a parameter at a probability of its prior.
pub(crate) type Quantile<'a> = &'a (dyn Fn(usize, f64) -> f64 + Sync);

/// A source, or several that the same parameters place.
struct Scan<'a> {
    statistics: &'a SufficientStatistics,
    point: &'a [f64],
    quantile: Quantile<'a>,
    parameters: Vec<usize>,
    pieces: Vec<&'a Piece>,
}

/// A place is given by the prior probability of each placing parameter.
#[derive(Clone)]
struct Candidate {
    probabilities: Vec<f64>,
    centroid: Col<f64>,
    /// In log-likelihood, against no source.
    gain: f64,
}

impl SufficientStatistics {
    /// The sources, each with the parameters that do nothing but place it.
    fn placed_sources(&self) -> Vec<(&Piece, Vec<usize>)> {
        let pieces = &self.exact.process.pieces;
        let of_operator = pieces.iter().filter(|piece| !piece.shape.is_forcing()).flat_map(Piece::parameters);
        let elsewhere: BTreeSet<usize> =
            of_operator.chain(self.beyond_pieces().flat_map(Expression::parameters)).collect();
        let forcing = self.design.terms.iter().filter_map(|term| Some(&pieces[term.piece?]));
        let placed = forcing.map(|piece| (piece, Vec::from_iter(&piece.shape.parameters() - &elsewhere)));
        placed.filter(|(_, parameters)| !parameters.is_empty()).collect()
    }

    pub fn has_placed_sources(&self) -> bool {
        !self.placed_sources().is_empty()
    }

    /// Points like this one, each with one source moved to a place that explains much.
    pub fn placements(&self, point: &[f64], quantile: Quantile, seed: u64) -> Vec<Vec<f64>> {
        let sources = self.placed_sources();
        let groups: BTreeSet<Vec<usize>> = sources.iter().map(|source| source.1.clone()).collect();
        let scan = |parameters: Vec<usize>| {
            let pieces = sources.iter().filter(|source| source.1 == parameters).map(|source| source.0).collect();
            Scan { statistics: self, point, quantile, parameters, pieces }
                .run(&mut Xoshiro256PlusPlus::seed_from_u64(seed))
        };
        groups.into_iter().filter_map(scan).flatten().collect()
    }
}

impl Scan<'_> {
    fn run(&self, random: &mut Xoshiro256PlusPlus) -> Option<Vec<Vec<f64>>> {
        let mut scattered = || (0..self.parameters.len()).map(|_| random.random()).collect::<Vec<f64>>();
        let scattered: Vec<Vec<f64>> = (0..SCATTERED).map(|_| scattered()).collect();
        if !scattered.chunks_exact(2).take(6).any(|pair| self.barely_overlap(&pair[0], &pair[1])) {
            return None;
        }
        let gaussian = self.statistics.exact.at(self.point).ok()?;
        let mut residual = gaussian.residuals.clone();
        add_multiple(&mut residual, 1.0, self.responses(&gaussian, &[self.point.to_vec()])?.0.col_as_slice(0));
        let score = |places: &[Vec<f64>]| -> Vec<Candidate> {
            places
                .par_chunks(BATCH)
                .flat_map_iter(|batch| self.score(&gaussian, &residual, batch).unwrap_or_default())
                .collect()
        };

        let mut candidates = score(&scattered);
        let domain = &self.statistics.exact.dynamics().domain;
        let spacing = (domain.cell_count() as f64).powf(-1.0 / domain.dimension().unwrap_or(2) as f64);
        let cells = self.promising_cells(&gaussian, &residual, random)?;
        let aimed: Vec<_> =
            cells.par_iter().filter_map(|&cell| self.aim(&candidates, domain.centres[cell], spacing)).collect();
        candidates.extend(score(&aimed));
        for round in 0..ROUNDS {
            candidates = best_apart(candidates, spacing);
            let reach = 0.8 * spacing * 0.6_f64.powi(round as i32);
            let mut near = |centre: &Candidate| {
                centre.probabilities.iter().map(|value| value + random.random_range(-reach..reach)).collect()
            };
            let neighbours: Vec<_> = candidates.iter().flat_map(|centre| [centre; NEIGHBOURS]).map(&mut near).collect();
            candidates.extend(score(&neighbours));
        }
        let finalists = best_apart(candidates, spacing);
        let least = 0.8 * finalists.first()?.gain - 10.0;
        Some(finalists.iter().filter(|one| one.gain > least).map(|one| self.placed(&one.probabilities)).collect())
    }

    fn placed(&self, probabilities: &[f64]) -> Vec<f64> {
        let mut point = self.point.to_vec();
        for (&parameter, probability) in self.parameters.iter().zip(probabilities) {
            point[parameter] = (self.quantile)(parameter, probability.clamp(1e-4, 1.0 - 1e-4));
        }
        point
    }

    fn shape(&self, probabilities: &[f64]) -> Option<Vec<f64>> {
        Some(self.pieces[0].values(&self.statistics.exact.process, &self.placed(probabilities)).ok()?.into_owned())
    }

    /// A shape that is much the same wherever it is put can be left to the climbs.
    fn barely_overlap(&self, one: &[f64], other: &[f64]) -> bool {
        let (Some(one), Some(other)) = (self.shape(one), self.shape(other)) else { return false };
        dot(&one, &other).powi(2) <= 0.1 * dot(&one, &one) * dot(&other, &other)
    }

    fn centroid(&self, shape: &[f64]) -> Col<f64> {
        let (centres, total) =
            (&self.statistics.exact.dynamics().domain.centres, shape.iter().map(|value| value.abs()).sum::<f64>());
        Col::from_fn(2, |axis| {
            shape.iter().zip(centres).map(|(value, centre)| value.abs() * centre[axis]).sum::<f64>() / total
        })
    }

    /// The source's part in the mean of the observations at each point, and where it lies.
    fn responses(&self, gaussian: &Gaussian, points: &[Vec<f64>]) -> Option<(Mat<f64>, Vec<Col<f64>>)> {
        let (process, sites) = (&self.statistics.exact.process, &self.statistics.exact.sites);
        let (mut sources, mut initial) = (process.zeros(points.len()), process.zeros(points.len()));
        let mut centroids = vec![Col::full(2, f64::NAN); points.len()];
        for (column, point) in points.iter().enumerate() {
            for piece in self.pieces.iter().rev() {
                let (Ok(coefficient), Ok(values)) = (piece.coefficient_at(point), piece.values(process, point)) else {
                    continue;
                };
                let stack = if matches!(piece.shape, Shape::Source(_)) { &mut sources } else { &mut initial };
                add_multiple(stack.column_mut(piece.target, column), coefficient, &values);
                centroids[column] = self.centroid(&values);
            }
        }
        Some((sites.read(&gaussian.solution.state.propagate(sources, initial).ok()?), centroids))
    }

    /// The parameters that scale the source without placing it.
    fn strengths(&self) -> impl Iterator<Item = usize> {
        self.pieces[0].coefficient.parameters().into_iter().filter(|parameter| !self.parameters.contains(parameter))
    }

    fn may_change_sign(&self) -> bool {
        self.strengths()
            .any(|parameter| (self.quantile)(parameter, 1e-3) < 0.0 && (self.quantile)(parameter, 1.0 - 1e-3) > 0.0)
    }

    fn score(&self, gaussian: &Gaussian, residual: &[f64], places: &[Vec<f64>]) -> Option<Vec<Candidate>> {
        let points: Vec<_> = places.iter().map(|place| self.placed(place)).collect();
        let (responses, centroids) = self.responses(gaussian, &points)?;
        let gram = gaussian.solution.covariance.gram(faer::concat![[as_column(residual), responses]].as_ref()).ok()?;
        let (is_free, is_signed) = (self.strengths().next().is_some(), self.may_change_sign());
        let candidate = |(index, (place, centroid)): (usize, (&Vec<f64>, Col<f64>))| {
            let (along, size) = (gram[(1 + index, 0)], gram[(1 + index, 1 + index)]);
            let strength = if !is_free {
                1.0
            } else if is_signed {
                along / size
            } else {
                (along / size).max(0.0)
            };
            Candidate { probabilities: place.clone(), centroid, gain: strength * (along - strength * size / 2.0) }
        };
        Some(places.iter().zip(centroids).enumerate().map(candidate).filter(|one| one.gain.is_finite()).collect())
    }

    /// The cells where a source would explain most: alone, and together with their neighbours.
    fn promising_cells(
        &self,
        gaussian: &Gaussian,
        residual: &[f64],
        random: &mut Xoshiro256PlusPlus,
    ) -> Option<Vec<usize>> {
        let (process, sites, piece) = (&self.statistics.exact.process, &self.statistics.exact.sites, self.pieces[0]);
        let mut columns = Mat::zeros(residual.len(), 1 + PROBES);
        columns.col_as_slice_mut(0).copy_from_slice(residual);
        for probe in 1..=PROBES {
            add_multiple(columns.col_as_slice_mut(probe), 1.0, &gaussian.draw_observations(random).ok()?);
            add_multiple(columns.col_as_slice_mut(probe), -1.0, gaussian.fitted());
        }
        let weights = sites.scatter(process, gaussian.solution.covariance.solve(columns.as_ref()).ok()?.as_ref());
        let (of_sources, of_initial): (Stack, Stack) = gaussian.solution.state.propagate_transposed(weights).ok()?;
        // The source is at the same place in every repeat.
        let mut slopes = Mat::<f64>::zeros(process.cell_count(), 1 + PROBES);
        for piece in &self.pieces {
            let stack = if matches!(piece.shape, Shape::Source(_)) { &of_sources } else { &of_initial };
            let Some(own) = stack.matrix(piece.target) else { continue };
            slopes += piece.coefficient_at(self.point).ok()? * own;
        }

        let pattern = &process.stencil.pattern;
        let smoothed = |values: Vec<f64>| -> Vec<f64> {
            let around = |cell: usize| &pattern.rows()[pattern.column(cell)];
            (0..values.len())
                .map(|cell| {
                    around(cell).iter().map(|&row| values[row as usize]).sum::<f64>() / around(cell).len() as f64
                })
                .collect()
        };
        let variances = smoothed(smoothed(slopes.get(.., 1..).row_iter().map(|row| row.squared_norm_l2()).collect()));
        let sign = piece.values(process, self.point).ok()?.iter().sum::<f64>().signum();
        let standardised =
            |(slope, variance): (&f64, f64)| if variance > 0.0 { sign * slope / variance.sqrt() } else { 0.0 };
        let alone: Vec<f64> = slopes.col(0).iter().zip(variances).map(standardised).collect();
        let (mut cells, is_signed) = (BTreeSet::new(), self.may_change_sign());
        for scores in [smoothed(alone.clone()), alone] {
            let mut order: Vec<usize> = (0..scores.len()).collect();
            let merit = |cell: usize| if is_signed { scores[cell].abs() } else { scores[cell] };
            order.sort_by(|&one, &other| merit(other).total_cmp(&merit(one)));
            cells.extend(order.into_iter().take(AIMED));
        }
        Some(cells.into_iter().collect())
    }

    /// Moves the nearest known place until its centroid is at `target`, by Newton's method.
    fn aim(&self, known: &[Candidate], target: [f64; 2], spacing: f64) -> Option<Vec<f64>> {
        let miss = |centroid: &Col<f64>| Col::from_fn(2, |axis| target[axis]) - centroid;
        let located = known.iter().filter(|one| one.centroid.is_all_finite());
        let nearest =
            located.min_by(|one, other| miss(&one.centroid).norm_l2().total_cmp(&miss(&other.centroid).norm_l2()))?;
        let (mut place, mut centroid) = (nearest.probabilities.clone(), nearest.centroid.clone());
        let mut slopes = Mat::zeros(2, place.len());
        for index in 0..place.len() {
            // Over less than a cell, the centroid of a narrow source moves in jumps.
            let (mut moved, step) = (place.clone(), (3.0 * spacing).min(0.2).copysign(0.5 - place[index]));
            moved[index] += step;
            slopes.col_mut(index).copy_from((self.centroid(&self.shape(&moved)?) - &centroid) / step);
        }
        let mut normal = &slopes * slopes.transpose();
        let damping = 1e-9 * normal.norm_max();
        (0..2).for_each(|axis| normal[(axis, axis)] += damping);
        let normal = normal.llt(Side::Lower).ok()?;
        for pass in 0..3 {
            if pass > 0 {
                centroid = self.centroid(&self.shape(&place)?);
            }
            let change = slopes.transpose() * normal.solve(miss(&centroid));
            place.iter_mut().zip(change.iter()).for_each(|(value, change)| *value = (*value + change).clamp(0.0, 1.0));
        }
        place.iter().all(|value| value.is_finite()).then_some(place)
    }
}

/// The best few, of which no two are within a cell of one another.
fn best_apart(mut candidates: Vec<Candidate>, spacing: f64) -> Vec<Candidate> {
    candidates.sort_by(|one, other| other.gain.total_cmp(&one.gain));
    let mut kept: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        let is_near = |other: &Candidate| {
            other.probabilities.iter().zip(&candidate.probabilities).all(|(a, b)| (a - b).abs() < 0.7 * spacing)
        };
        if kept.len() < FINALISTS && !kept.iter().any(is_near) {
            kept.push(candidate);
        }
    }
    kept
}
