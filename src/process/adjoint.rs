//! Collects the derivatives of one number by the parts of a [`System`], and carries them back to the parameters.

use super::noise::{Noise, NoiseGradient};
use super::piece::Piece;
use super::stack::Stack;
use super::system::{System, add_multiple};
use crate::diagnostic::Rejection;
use crate::linalg::dot;
use crate::model::Expression;

#[derive(Clone)]
pub(crate) struct Adjoint<'a> {
    pub system: &'a System,
    /// By each species' own block of `V A`, on the stencil. Empty stands for zero, here and in `links`.
    operators: Vec<Vec<f64>>,
    links: Vec<Vec<f64>>,
    noises: Vec<Vec<NoiseGradient>>,
    gradient: Vec<f64>,
    /// The derivative by a common factor of `A`, `m` and `Q`. That is a change in the unit of time, so it is also
    /// the derivative by the logarithm of the law's window or time.
    speed: f64,
}

impl<'a> Adjoint<'a> {
    pub fn new(system: &'a System) -> Result<Self, Rejection> {
        let species = system.process.species_count();
        Ok(Self {
            system,
            operators: vec![Vec::new(); species],
            links: vec![Vec::new(); system.links()?.len()],
            noises: vec![Vec::new(); species],
            gradient: vec![0.0; system.point.len()],
            speed: 0.0,
        })
    }

    fn free_duration(&self) -> Option<&'a Expression> {
        self.system.process.dynamics.law.duration().filter(|duration| duration.has_parameters())
    }

    /// Whether any derivative passes through the part of `A` by which `origin` acts on `target`.
    pub fn needs(&self, origin: usize, target: usize) -> bool {
        let between = |piece: &&Piece| (piece.origin, piece.target) == (origin, target) && !piece.shape.is_forcing();
        let timed = self.free_duration().is_some();
        self.system.process.pieces.iter().filter(between).any(|piece| timed || piece.has_parameters())
    }

    pub fn operator(&mut self, species: usize) -> &mut [f64] {
        self.operators[species].resize(self.system.process.stencil.pattern.nonzeros(), 0.0);
        &mut self.operators[species]
    }

    /// `index` counts the system's links.
    pub fn link(&mut self, index: usize) -> &mut [f64] {
        self.links[index].resize(self.system.process.cell_count(), 0.0);
        &mut self.links[index]
    }

    /// `index` counts the species' noises.
    pub fn noise(&mut self, species: usize, index: usize) -> &mut NoiseGradient {
        let (noises, cells) = (&mut self.noises[species], self.system.process.cell_count());
        if noises.len() <= index {
            noises.resize(
                index + 1,
                NoiseGradient { log_smoothing: 0.0, kappa_squared: 0.0, variances: vec![0.0; cells] },
            );
        }
        &mut noises[index]
    }

    /// Adds what another has collected for the same system.
    pub fn absorb(&mut self, other: Self) {
        let add = |(sums, terms): (&mut Vec<f64>, Vec<f64>)| {
            sums.resize(sums.len().max(terms.len()), 0.0);
            add_multiple(sums, 1.0, &terms);
        };
        self.operators.iter_mut().zip(other.operators).chain(self.links.iter_mut().zip(other.links)).for_each(add);
        add((&mut self.gradient, other.gradient));
        for (species, noises) in other.noises.into_iter().enumerate() {
            for (index, terms) in noises.into_iter().enumerate() {
                let sums = self.noise(species, index);
                add((&mut sums.variances, terms.variances));
                sums.kappa_squared += terms.kappa_squared;
                sums.log_smoothing += terms.log_smoothing;
            }
        }
        self.speed += other.speed;
    }

    /// Adds `factor * left * right'` to the derivative by `A`.
    pub fn add_outer_product(&mut self, factor: f64, left: &Stack, right: &Stack) -> Result<(), Rejection> {
        let (process, cells) = (&self.system.process, self.system.process.cell_count());
        let (pattern, volumes) = (&process.stencil.pattern, &process.dynamics.domain.volumes);
        let columns = |target: usize, origin: usize| {
            let per_volume = |column: &[f64]| -> Vec<f64> {
                column.iter().zip(volumes).map(|(value, volume)| factor * value / volume).collect()
            };
            left.part(target).chunks_exact(cells).map(per_volume).zip(right.part(origin).chunks_exact(cells))
        };
        for species in 0..process.species_count() {
            if self.needs(species, species) {
                for (left, right) in columns(species, species) {
                    let sums = self.operator(species);
                    for (cell, right) in right.iter().enumerate() {
                        let entries = sums[pattern.column(cell)].iter_mut().zip(&pattern.rows()[pattern.column(cell)]);
                        entries.for_each(|(sum, &row)| *sum += left[row as usize] * right);
                    }
                }
            }
        }
        for (index, link) in self.system.links()?.iter().enumerate() {
            for (left, right) in columns(link.to, link.from) {
                self.link(index).iter_mut().zip(left).zip(right).for_each(|((sum, left), right)| *sum += left * right);
            }
        }
        Ok(())
    }

    /// Adds `factor` times the derivative of `log |V A|` over the blocks of `species`.
    pub fn add_log_determinant(&mut self, factor: f64, species: &[usize]) -> Result<(), Rejection> {
        let (system, process) = (self.system, &self.system.process);
        let (stencil, cells) = (&process.stencil, process.cell_count());
        for (index, block) in process.network.blocks.iter().enumerate() {
            let members = &block.species;
            let is_needed = members.iter().any(|&from| members.iter().any(|&to| self.needs(from, to)));
            if !species.contains(&members[0]) || !is_needed {
                continue;
            }
            let slopes = system.factor(index)?.log_determinant_gradient();
            if let [only] = members[..] {
                add_multiple(self.operator(only), factor, &slopes);
                continue;
            }
            let (pattern, _) = block.structure(stencil);
            let slope = |row, column| pattern.position(row, column).map_or(0.0, |position| factor * slopes[position]);
            let first = |species| members.iter().position(|&member| member == species).map(|position| position * cells);
            for (&member, first) in members.iter().zip((0..).step_by(cells)) {
                let sums = self.operator(member);
                for cell in 0..cells {
                    for position in stencil.pattern.column(cell) {
                        sums[position] += slope(first + stencil.pattern.rows()[position] as usize, first + cell);
                    }
                }
            }
            for (index, link) in system.links()?.iter().enumerate() {
                if let (Some(row), Some(column)) = (first(link.to), first(link.from)) {
                    self.link(index)
                        .iter_mut()
                        .enumerate()
                        .for_each(|(cell, sum)| *sum += slope(row + cell, column + cell));
                }
            }
        }
        Ok(())
    }

    /// Adds the derivative by a uniform rate that is the product of `factors`, for a route that assembles no matrix.
    pub fn add_uniform_rate(&mut self, factors: [&Expression; 2], slope: f64) {
        let values = factors.map(|factor| factor.value_at(&self.system.point, 0));
        self.add_scalar(factors[0], slope * values[1]);
        self.add_scalar(factors[1], slope * values[0]);
        self.speed += slope * values[0] * values[1];
    }

    /// Adds the derivative by a scalar that the unit of time does not affect.
    pub fn add_scalar(&mut self, expression: &Expression, slope: f64) {
        expression.add_scalar_gradient(&self.system.point, slope, &mut self.gradient);
    }

    /// Takes note of the derivative by the sources, which the caller carries to their parameters.
    pub fn note_sources(&mut self, sources: &Stack, slopes: &Stack) {
        self.speed +=
            (0..self.operators.len()).map(|species| dot(sources.part(species), slopes.part(species))).sum::<f64>();
    }

    pub fn into_gradient(mut self) -> Result<Vec<f64>, Rejection> {
        let (system, process, point) = (self.system, &self.system.process, &self.system.point);
        let timed = self.free_duration();
        for piece in process.pieces.iter().filter(|piece| !piece.shape.is_forcing()) {
            let link = system.links()?.iter().position(|link| (link.from, link.to) == (piece.origin, piece.target));
            let whole = link.map_or(&self.operators[piece.target], |link| &self.links[link]);
            if whole.is_empty() || !(timed.is_some() || piece.has_parameters()) || piece.is_dormant(point) {
                continue;
            }
            let diagonal: Vec<f64>;
            let slopes = if link.is_some() || piece.shape.is_transport() {
                whole
            } else {
                diagonal =
                    (0..process.cell_count()).map(|cell| whole[process.stencil.pattern.diagonal(cell)]).collect();
                &diagonal
            };
            let (coefficient, slope) = (piece.coefficient_at(point)?, dot(slopes, &piece.values(process, point)?));
            piece.coefficient.add_scalar_gradient(point, slope, &mut self.gradient);
            self.speed += coefficient * slope;
            piece.add_shape_gradient(process, point, coefficient, slopes, &mut self.gradient);
        }
        for (species, slopes) in self.noises.iter().enumerate().filter(|(_, slopes)| !slopes.is_empty()) {
            self.speed +=
                Noise::add_gradient(process, species, point, system.noises(species)?, slopes, &mut self.gradient)?;
        }
        if let Some(duration) = timed {
            self.add_scalar(duration, self.speed / duration.value_at(point, 0));
        }
        Ok(self.gradient)
    }
}
