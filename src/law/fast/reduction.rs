//! A reduced basis for the species that no noise reaches.
//!
//! Their steady state is sought among combinations of exact solutions at a few points (Galerkin projection). That
//! takes their parameters out of the interpolation, however many there are.

use faer::Mat;
use rayon::prelude::*;

use crate::law::statistics::{Design, Substitute, SufficientStatistics};
use crate::linalg::dot;
use crate::linalg::{as_column, solve_small};
use crate::model::Law;
use crate::process::{Piece, Process, Shape, Stack, add_multiple};

/// The most basis vectors, over all species.
const MOST_VECTORS: usize = 160;

/// The most numbers in the basis. Several copies are held while the interpolation is built.
const MOST_ENTRIES: usize = 40_000_000;

/// Residuals are hashed into this many sums, which keeps their lengths to within some percent.
const SKETCH: usize = 256;

/// Exact solutions are taken this many at a time, whatever the number of threads.
const BATCH: usize = 2;

/// What an evaluation needs.
pub(super) struct Reduction {
    pub replaces: Vec<bool>,
    size: usize,
    projections: Vec<Projection>,
    /// Pieces that were zero at every training point. The basis knows nothing of them.
    unseen: Vec<usize>,
    /// For each column of the substitute, the coupling's piece if it has one, and the basis vector.
    outputs: Vec<(Option<usize>, usize)>,
}

/// A piece of the operator or of the sources in the reduced basis.
struct Projection {
    piece: usize,
    /// A row for each basis vector. A source has one column.
    rows: Vec<Vec<f64>>,
    /// The piece times each basis vector, or the source itself.
    sketches: Vec<Vec<f64>>,
}

/// The columns that stand for the reduced species in the statistics.
pub(super) struct Columns {
    sources: Stack,
    direct: Mat<f64>,
}

struct Builder<'a> {
    sufficient: &'a SufficientStatistics,
    reduction: Reduction,
    /// Orthonormal within each species.
    basis: Vec<(usize, Vec<f64>)>,
}

/// The species that a basis can stand for.
pub(super) fn reducible(sufficient: &SufficientStatistics) -> Vec<bool> {
    let (process, count) = (sufficient.process(), sufficient.process().species_count());
    let settled = !matches!(process.dynamics.law, Law::Snapshot { .. });
    let is_driven = process.dynamics.latents.iter().any(crate::model::LatentField::drives_a_species);
    let suits = |species: usize| {
        let mut own = process.pieces.iter().filter(|piece| piece.origin == species || piece.target == species);
        settled && !is_driven && !process.fluctuates(species) && own.all(Piece::is_fixed)
    };
    (0..count).map(|species| (0..count).filter(|&other| process.network.reaches(other, species)).all(suits)).collect()
}

impl Reduction {
    /// Adds exact solutions where the residual is largest, until the log-likelihood errs by less than `tolerance`
    /// even there. Gives up when the basis grows too large. `work` counts the exact evaluations.
    pub fn train(
        sufficient: &SufficientStatistics,
        replaces: Vec<bool>,
        points: &[&[f64]],
        tolerance: f64,
        work: &mut usize,
    ) -> Option<(Self, Columns)> {
        let mut builder = Builder::new(sufficient, replaces, points)?;
        let mut remaining = points.to_vec();
        let most = MOST_VECTORS.min(MOST_ENTRIES / sufficient.process().cell_count());
        while !remaining.is_empty() {
            let batch = builder.take_worst(&mut remaining);
            *work += batch.len();
            let trials: Vec<_> =
                sufficient.exact.map(&batch, |point| builder.try_exactly(point)).into_iter().flatten().collect();
            let settled = !trials.is_empty() && trials.iter().all(|(error, _)| *error < tolerance);
            for (_, fields) in trials.into_iter().filter(|(error, _)| *error > tolerance / 4.0) {
                builder.add(fields, points[0])?;
            }
            if builder.basis.len() > most {
                return None;
            }
            if settled {
                break;
            }
        }
        builder.finish(points[0])
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn substitute<'a>(&'a self, columns: &'a Columns) -> Substitute<'a> {
        Substitute { replaces: &self.replaces, sources: &columns.sources, direct: columns.direct.as_ref() }
    }

    /// The mixing matrix for the design's remaining columns and then the substitute's, whose responses to sources are
    /// multiplied by `response`. `None` where the projected operator may be unstable.
    pub fn mixing(&self, process: &Process, design: &Design, point: &[f64], response: f64) -> Option<Mat<f64>> {
        let (solutions, kept) = (self.solve(process, point)?, design.kept(&self.replaces).count());
        let mut mixing = Mat::zeros(1 + kept + self.outputs.len(), 1 + design.terms.len());
        mixing.row_mut(0).copy_from(design.mixing.row(0));
        for (row, (index, column)) in design.kept(&self.replaces).enumerate() {
            mixing.row_mut(1 + row).copy_from(column.entry.factor(response) * design.mixing.row(1 + index));
        }
        let terms = design
            .terms
            .iter()
            .enumerate()
            .filter(|(_, term)| term.piece.is_some_and(|piece| self.replaces[process.pieces[piece].target]));
        for ((term, _), weights) in terms.zip(solutions.col_iter()) {
            for (share, &(piece, vector)) in mixing.col_as_slice_mut(1 + term)[1 + kept..].iter_mut().zip(&self.outputs)
            {
                *share = -weights[vector]
                    * piece.map_or(1.0, |piece| response * process.pieces[piece].coefficient.value_at(point, 0));
            }
        }
        Some(mixing)
    }

    fn sources<'a>(&'a self, process: &'a Process) -> impl Iterator<Item = &'a Projection> {
        self.projections.iter().filter(|projection| process.pieces[projection.piece].shape.is_forcing())
    }

    /// The weight of each basis vector in the mean.
    fn weights(&self, process: &Process, point: &[f64]) -> Option<Vec<f64>> {
        let coefficients =
            self.sources(process).map(|source| process.pieces[source.piece].coefficient.value_at(point, 0));
        Some((self.solve(process, point)? * coefficients.collect::<faer::Col<f64>>()).iter().copied().collect())
    }

    /// The weights for a unit of each source. `None` where the projected operator may be unstable.
    fn solve(&self, process: &Process, point: &[f64]) -> Option<Mat<f64>> {
        let coefficient = |piece: usize| process.pieces[piece].coefficient.value_at(point, 0);
        if self.unseen.iter().any(|&piece| coefficient(piece) != 0.0) {
            return None;
        }
        // Each row holds the matrix's and then the right-hand sides.
        let (size, width) = (self.size, self.size + self.sources(process).count());
        let (mut system, mut next_source) = (vec![0.0; size * width], size);
        for projection in &self.projections {
            let is_source = process.pieces[projection.piece].shape.is_forcing();
            let (first, factor) = if is_source { (next_source, 1.0) } else { (0, coefficient(projection.piece)) };
            next_source += usize::from(is_source);
            for (row, values) in system.chunks_exact_mut(width).zip(&projection.rows).filter(|_| factor != 0.0) {
                add_multiple(&mut row[first..], factor, values);
            }
        }
        solve_small(&mut system, size)
    }
}

impl<'a> Builder<'a> {
    fn new(sufficient: &'a SufficientStatistics, replaces: Vec<bool>, points: &[&[f64]]) -> Option<Self> {
        let process = sufficient.process();
        let mut reduction =
            Reduction { replaces, size: 0, projections: Vec::new(), unseen: Vec::new(), outputs: Vec::new() };
        for (index, piece) in process.pieces.iter().enumerate() {
            if !reduction.replaces[piece.target] || matches!(piece.shape, Shape::Initial(_)) {
                continue;
            }
            if !piece.shape.is_forcing() && points.iter().all(|point| piece.coefficient.value_at(point, 0) == 0.0) {
                reduction.unseen.push(index);
                continue;
            }
            let values = piece.values(process, points[0]).ok()?;
            let source = piece.shape.is_forcing().then(|| sketch(piece.target, &times_volumes(process, &values)));
            reduction.projections.push(Projection { piece: index, rows: Vec::new(), sketches: Vec::from_iter(source) });
        }
        reduction.projections.iter().any(|part| !part.sketches.is_empty()).then_some(Self {
            sufficient,
            reduction,
            basis: Vec::new(),
        })
    }

    /// Removes and gives the points whose residuals are largest and least alike.
    fn take_worst<'p>(&self, points: &mut Vec<&'p [f64]>) -> Vec<&'p [f64]> {
        let mut residuals: Vec<Vec<f64>> = points.par_iter().map(|point| self.residual(point)).collect();
        let mut batch = Vec::new();
        while batch.len() < BATCH {
            let sizes = residuals.iter().map(|residual| dot(residual, residual));
            // The first of equals, so that the search starts at the mode.
            let Some((worst, size)) = sizes.enumerate().min_by(|one, other| other.1.total_cmp(&one.1)) else { break };
            batch.push(points.remove(worst));
            let taken = residuals.remove(worst);
            for residual in residuals.iter_mut().filter(|_| size > 0.0 && !self.basis.is_empty()) {
                let along = dot(residual, &taken) / size;
                add_multiple(residual, -along, &taken);
            }
        }
        batch
    }

    /// The sketch of the projected solution's residual, as a share of the sources.
    fn residual(&self, point: &[f64]) -> Vec<f64> {
        let process = self.sufficient.process();
        let weights = self.reduction.weights(process, point).unwrap_or_default();
        let (mut residual, mut sources) = (vec![0.0; SKETCH], vec![0.0; SKETCH]);
        for projection in &self.reduction.projections {
            let piece = &process.pieces[projection.piece];
            let factor = piece.coefficient.value_at(point, 0);
            if piece.shape.is_forcing() {
                add_multiple(&mut sources, factor, &projection.sketches[0]);
            } else {
                weights
                    .iter()
                    .zip(&projection.sketches)
                    .for_each(|(weight, sketch)| add_multiple(&mut residual, factor * weight, sketch));
            }
        }
        let size = dot(&sources, &sources).sqrt().max(f64::MIN_POSITIVE);
        residual.iter().zip(&sources).map(|(left, right)| (right - left) / size).collect()
    }

    /// The error that the basis causes in the log-likelihood at a point, and the exact mean there.
    fn try_exactly(&self, point: &[f64]) -> Option<(f64, Vec<Vec<f64>>)> {
        let (likelihood, replaces) = (&self.sufficient.exact, &self.reduction.replaces);
        let (gaussian, process) = (likelihood.at(point).ok()?, &likelihood.process);
        let keep = |(field, replaced): (&Vec<f64>, &bool)| if *replaced { field.clone() } else { Vec::new() };
        let fields: Vec<Vec<f64>> = gaussian.mean().iter().zip(replaces).map(keep).collect();
        let Some(weights) = self.reduction.weights(self.sufficient.process(), point) else {
            return Some((f64::MAX, fields));
        };

        let mut error = Stack::from_fields(process.cell_count(), fields.clone());
        for ((species, vector), weight) in self.basis.iter().zip(weights) {
            add_multiple(error.part_mut(*species), -weight, vector);
        }
        let mut shift = likelihood.sites.read(&error);
        let per_volume = |values: &[f64]| -> Vec<f64> {
            values.iter().zip(&process.dynamics.domain.volumes).map(|(value, volume)| value / volume).collect()
        };
        for link in gaussian.system.links().ok()?.iter().filter(|link| replaces[link.from] && !replaces[link.to]) {
            error.add_between(link.from, link.to, -1.0, &per_volume(&link.values));
        }
        (0..replaces.len()).filter(|&species| replaces[species]).for_each(|species| error.put(species, Vec::new()));
        shift += likelihood.sites.read(&gaussian.solution.state.propagate(error, process.zeros(1)).ok()?);

        let gram =
            gaussian.solution.covariance.gram(faer::concat![[shift, as_column(&gaussian.residuals)]].as_ref()).ok()?;
        // The product with the residual is the error itself; the shift's length is its typical size nearby.
        Some((gram[(1, 0)].abs().max(gram[(0, 0)].sqrt()), fields))
    }

    fn add(&mut self, fields: Vec<Vec<f64>>, any_point: &[f64]) -> Option<()> {
        for (species, mut vector) in fields.into_iter().enumerate() {
            let original = dot(&vector, &vector).sqrt();
            // Once is not enough when the new direction is a tiny part of the vector.
            for _ in 0..2 {
                for (_, known) in self.basis.iter().filter(|(owner, _)| *owner == species) {
                    let along = dot(&vector, known);
                    add_multiple(&mut vector, -along, known);
                }
            }
            let length = dot(&vector, &vector).sqrt();
            if length > 1e-13 * original {
                vector.iter_mut().for_each(|value| *value /= length);
                self.basis.push((species, vector));
                self.project_last(any_point)?;
            }
        }
        Some(())
    }

    /// Extends every projection by the newest basis vector.
    fn project_last(&mut self, any_point: &[f64]) -> Option<()> {
        let (process, basis) = (self.sufficient.process(), &self.basis);
        let (species, vector) = basis.last()?;
        self.reduction.size = basis.len();
        let with_basis = |owner: usize, image: Option<&Vec<f64>>| -> Vec<f64> {
            let entry = |known: &(usize, Vec<f64>)| {
                image.filter(|_| known.0 == owner).map_or(0.0, |image| dot(&known.1, image))
            };
            basis.iter().map(entry).collect()
        };
        self.reduction.projections.par_iter_mut().try_for_each(|projection| {
            let piece = &process.pieces[projection.piece];
            let values = piece.values(process, any_point).ok()?;
            if piece.shape.is_forcing() {
                let own = piece.target == *species;
                projection.rows.push(vec![if own { dot(vector, &times_volumes(process, &values)) } else { 0.0 }]);
                return Some(());
            }
            let image = (piece.origin == *species).then(|| apply(process, piece, &values, vector, false));
            let preimage = (piece.target == *species).then(|| apply(process, piece, &values, vector, true));
            let column = with_basis(piece.target, image.as_ref());
            projection.rows.iter_mut().zip(column).for_each(|(row, value)| row.push(value));
            projection.rows.push(with_basis(piece.origin, preimage.as_ref()));
            projection.sketches.push(image.map_or_else(Vec::new, |image| sketch(piece.target, &image)));
            Some(())
        })
    }

    fn finish(self, any_point: &[f64]) -> Option<(Reduction, Columns)> {
        let (process, sites, mut reduction) = (self.sufficient.process(), &self.sufficient.exact.sites, self.reduction);
        let of_species = |species: usize| self.basis.iter().enumerate().filter(move |(_, known)| known.0 == species);
        let leaving = |piece: &Piece| reduction.replaces[piece.origin] && !reduction.replaces[piece.target];
        let mut outputs = Vec::new();
        for (index, piece) in process.pieces.iter().enumerate().filter(|(_, piece)| leaving(piece)) {
            outputs.extend(of_species(piece.origin).map(|(vector, _)| (Some(index), vector)));
        }
        let mut sources = process.zeros(outputs.len());
        for (column, &(piece, vector)) in outputs.iter().enumerate() {
            let piece = &process.pieces[piece?];
            let loss = apply(process, piece, &piece.values(process, any_point).ok()?, &self.basis[vector].1, false);
            let gains = sources.column_mut(piece.target, column).iter_mut().zip(loss);
            gains.zip(&process.dynamics.domain.volumes).for_each(|((gain, loss), volume)| *gain = -loss / volume);
        }
        let observed = |species| process.dynamics.observations.iter().any(|observation| observation.species == species);
        let seen: Vec<_> = self.basis.iter().enumerate().filter(|(_, known)| observed(known.0)).collect();
        let mut vectors = process.zeros(seen.len());
        for (column, (_, (species, vector))) in seen.iter().enumerate() {
            vectors.column_mut(*species, column).copy_from_slice(vector);
        }
        let direct = sites.read(&vectors);
        outputs.extend(seen.iter().map(|&(vector, _)| (None, vector)));
        reduction.outputs = outputs;
        Some((reduction, Columns { sources, direct }))
    }
}

/// A piece of the operator, or its transpose, times a vector.
fn apply(process: &Process, piece: &Piece, values: &[f64], vector: &[f64], transposed: bool) -> Vec<f64> {
    if !piece.shape.is_transport() {
        return values.iter().zip(vector).map(|(value, entry)| value * entry).collect();
    }
    let mut image = vec![0.0; vector.len()];
    if transposed {
        process.stencil.pattern.multiply_transposed(values, vector, &mut image);
    } else {
        process.stencil.pattern.multiply(values, vector, &mut image);
    }
    image
}

fn times_volumes(process: &Process, rates: &[f64]) -> Vec<f64> {
    rates.iter().zip(&process.dynamics.domain.volumes).map(|(rate, volume)| rate * volume).collect()
}

/// Adds each value, with a scrambled sign, to a scrambled one of a few sums.
fn sketch(species: usize, values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; SKETCH];
    for (index, value) in (species * values.len()..).zip(values) {
        let mixed = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = (mixed ^ (mixed >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40;
        sums[(hash >> 1) as usize % SKETCH] += f64::from_bits(value.to_bits() ^ (hash << 63));
    }
    sums
}
