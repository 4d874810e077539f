//! The root `W` of a simultaneous autoregression, as blocks that are products of named factors.

use std::borrow::Cow;

use crate::law::latent::Outcome;
use crate::linalg::Sparse;
use crate::process::{Adjoint, Noise, System, add_multiple, sum_of_logs};

/// The share of the observations' variance that a faint noise may add. Much less would cost digits to rounding.
const FAINT_SHARE: f64 = 1e-9;

/// A matrix over cells. Species, their noises and the links between them are given by index.
#[derive(Clone, Copy)]
pub(super) enum Factor {
    /// The species' own block of `V A`.
    Operator(usize),
    Link(usize),
    /// `-1 / link`
    InverseLink(usize),
    /// `sqrt(T) / V`
    PerVolume,
    /// Of the species' first noise.
    InverseAmplitude(usize),
    /// Minus that of a further noise.
    Amplitude(usize, usize),
    /// `V^-1/2 K`, which undoes a noise's smoothing.
    Roughen(usize, usize),
}

pub(super) struct Block {
    pub equation: usize,
    pub field: usize,
    pub factors: Vec<Factor>,
}

pub(super) struct Root {
    pub blocks: Vec<Block>,
    pub field_count: usize,
    /// `|W|` is `|V A|` over these species, times the determinants of these factors.
    pub random: Vec<usize>,
    pub determinants: Vec<Factor>,
}

enum Value {
    Diagonal(Vec<f64>),
    Matrix(Sparse),
}

/// A product of factors, after the first of them if there are several.
type Partial = (Option<Value>, Sparse);

fn amplitude(system: &System, species: usize, noise: usize) -> Outcome<Cow<'_, [f64]>> {
    Ok(match system.noises(species)?.get(noise) {
        Some(noise) => Cow::Borrowed(&noise.amplitude),
        None => Cow::Owned(faint_noise(system, species)?.amplitude),
    })
}

impl Factor {
    fn value(self, system: &System, window: f64) -> Outcome<Value> {
        let (pattern, volumes) = (&system.process.stencil.pattern, &system.process.dynamics.domain.volumes);
        let over = |numerator: f64, values: &[f64]| values.iter().map(|value| numerator / value).collect::<Vec<_>>();
        Ok(match self {
            Self::Operator(species) => Value::Matrix(Sparse::on_pattern(pattern, system.operator(species)?)),
            Self::Link(link) => Value::Diagonal(system.links()?[link].values.clone()),
            Self::InverseLink(link) => Value::Diagonal(over(-1.0, &system.links()?[link].values)),
            Self::PerVolume => Value::Diagonal(over(window.sqrt(), volumes)),
            Self::InverseAmplitude(species) => Value::Diagonal(over(1.0, &amplitude(system, species, 0)?)),
            Self::Amplitude(species, noise) => {
                Value::Diagonal(amplitude(system, species, noise)?.iter().map(|value| -value).collect())
            }
            Self::Roughen(species, noise) => match &system.noises(species)?[noise].smoother {
                Some(smoother) => Value::Matrix(
                    Sparse::on_pattern(pattern, &smoother.values).scale_rows(&over(1.0, &smoother.root_volumes)),
                ),
                None => Value::Diagonal(vec![1.0; volumes.len()]),
            },
        })
    }

    fn log_determinant(self, system: &System, window: f64) -> Outcome<f64> {
        if let Self::Roughen(species, noise) = self {
            return Ok(-system.noises(species)?[noise].log_smoothing());
        }
        let Value::Diagonal(values) = self.value(system, window)? else { return Ok(f64::NAN) };
        Ok(sum_of_logs(&values))
    }

    /// Takes the derivatives by its values. The window has none of its own, and a faint noise counts as constant.
    fn pull_back(self, slopes: &[f64], adjoint: &mut Adjoint) -> Outcome<()> {
        let system = adjoint.system;
        let add = |sums: &mut [f64], values: &[f64], slope_at: fn(f64) -> f64| {
            sums.iter_mut().zip(slopes).zip(values).for_each(|((sum, slope), &value)| *sum += slope * slope_at(value));
        };
        match self {
            Self::Operator(species) => add_multiple(adjoint.operator(species), 1.0, slopes),
            Self::Link(link) => add_multiple(adjoint.link(link), 1.0, slopes),
            Self::InverseLink(link) => add(adjoint.link(link), &system.links()?[link].values, |link| link.powi(-2)),
            Self::InverseAmplitude(species) if system.process.is_noisy(species) => {
                add(&mut adjoint.noise(species, 0).variances, &amplitude(system, species, 0)?, |value| {
                    -0.5 * value.powi(-3)
                });
            }
            Self::Amplitude(species, noise) => {
                add(&mut adjoint.noise(species, noise).variances, &amplitude(system, species, noise)?, |value| {
                    -0.5 / value
                });
            }
            Self::Roughen(species, noise) => {
                let (pattern, volumes) = (&system.process.stencil.pattern, &system.process.dynamics.domain.volumes);
                let of_cells =
                    volumes.iter().enumerate().map(|(cell, volume)| volume.sqrt() * slopes[pattern.diagonal(cell)]);
                adjoint.noise(species, noise).kappa_squared += of_cells.sum::<f64>();
            }
            Self::PerVolume | Self::InverseAmplitude(_) => {}
        }
        Ok(())
    }
}

impl Block {
    /// The diagonal factors with which it begins, and the products of its last factor, its last two, and so on up to those.
    fn partial_products(&self, system: &System, window: f64) -> Outcome<(Vec<Vec<f64>>, Vec<Partial>)> {
        let mut values = self.factors.iter().map(|factor| factor.value(system, window)).collect::<Outcome<Vec<_>>>()?;
        let leading = values[..values.len() - 1].iter().take_while(|value| matches!(value, Value::Diagonal(_))).count();
        let mut products: Vec<Partial> = Vec::new();
        for value in values.drain(leading..).rev() {
            products.push(match (value, products.last()) {
                (Value::Matrix(matrix), None) => (None, matrix),
                (Value::Diagonal(values), None) => (None, Sparse::diagonal(values)),
                (Value::Matrix(matrix), Some((_, right))) => (Some(Value::Matrix(matrix.clone())), matrix.times(right)),
                (Value::Diagonal(values), Some((_, right))) => {
                    (Some(Value::Diagonal(values.clone())), right.clone().scale_rows(&values))
                }
            });
        }
        let diagonals = values
            .into_iter()
            .filter_map(|value| if let Value::Diagonal(values) = value { Some(values) } else { None });
        Ok((diagonals.collect(), products))
    }

    fn product(&self, system: &System, window: f64) -> Outcome<Sparse> {
        let (diagonals, mut products) = self.partial_products(system, window)?;
        let rest = products.pop().map_or_else(|| Sparse::with_height(0), |(_, product)| product);
        Ok(match joint_diagonal(&diagonals) {
            Some(diagonal) => rest.scale_rows(&diagonal),
            None => rest,
        })
    }

    fn pull_back(&self, window: f64, mut slopes: Vec<f64>, adjoint: &mut Adjoint) -> Outcome<()> {
        let (diagonals, mut products) = self.partial_products(adjoint.system, window)?;
        if let (Some(joint), Some((_, rest))) = (joint_diagonal(&diagonals), products.last()) {
            let of_joint = pull_back_rows(&joint, rest, &mut slopes);
            for (index, factor) in self.factors[..diagonals.len()].iter().enumerate() {
                let others = [&diagonals[..index], &diagonals[index + 1..], std::slice::from_ref(&of_joint)].concat();
                factor.pull_back(&joint_diagonal(&others).unwrap_or_default(), adjoint)?;
            }
        }
        for factor in &self.factors[diagonals.len()..] {
            let (Some((Some(value), product)), Some((_, right))) = (products.pop(), products.last()) else {
                return factor.pull_back(&slopes, adjoint);
            };
            let own;
            match value {
                Value::Diagonal(diagonal) => own = pull_back_rows(&diagonal, right, &mut slopes),
                Value::Matrix(matrix) => [own, slopes] = matrix.product_gradients(right, &product, &slopes),
            }
            factor.pull_back(&own, adjoint)?;
        }
        Ok(())
    }
}

fn joint_diagonal(diagonals: &[Vec<f64>]) -> Option<Vec<f64>> {
    let (first, rest) = diagonals.split_first()?;
    let mut joint = first.clone();
    rest.iter().for_each(|other| joint.iter_mut().zip(other).for_each(|(value, factor)| *value *= factor));
    Some(joint)
}

/// Turns the derivatives by `diagonal * right` into those by `right`, and returns those by the diagonal.
fn pull_back_rows(diagonal: &[f64], right: &Sparse, slopes: &mut [f64]) -> Vec<f64> {
    let mut own = vec![0.0; diagonal.len()];
    for ((slope, value), &row) in slopes.iter_mut().zip(right.values()).zip(right.rows()) {
        own[row as usize] += *slope * value;
        *slope *= diagonal[row as usize];
    }
    own
}

impl Root {
    /// `W` and `log |W|`, or `None` if a noise or a coupling that must be inverted is zero somewhere.
    pub fn assemble(&self, system: &System, window: f64) -> Outcome<Option<(Sparse, f64)>> {
        let mut log_determinant = system.log_determinant(&self.random)?;
        for factor in &self.determinants {
            log_determinant += factor.log_determinant(system, window)?;
        }
        if !log_determinant.is_finite() {
            return Ok(None);
        }
        let mut blocks = self.blocks.iter().map(|block| block.product(system, window)).collect::<Outcome<Vec<_>>>()?;
        if blocks.len() == 1 {
            return Ok(blocks.pop().map(|only| (only, log_determinant)));
        }
        let cells = system.process.cell_count();
        let mut joined = Sparse::with_height(self.field_count * cells);
        for (field, cell) in self.columns(cells) {
            let own = self.blocks.iter().zip(&blocks).filter(|(block, _)| block.field == field);
            joined.push_column(own.flat_map(|(block, matrix)| {
                matrix.column(cell).map(move |(row, value)| (block.equation * cells + row, value))
            }));
        }
        Ok(Some((joined, log_determinant)))
    }

    fn columns(&self, cells: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.field_count).flat_map(move |field| (0..cells).map(move |cell| (field, cell)))
    }

    /// Takes the derivatives by the values of `W`, and adds those of `log |W|`.
    pub fn pull_back(&self, window: f64, slopes: &[f64], adjoint: &mut Adjoint) -> Outcome<()> {
        let system = adjoint.system;
        let mut of_blocks = vec![Vec::new(); self.blocks.len()];
        if let [only] = &mut of_blocks[..] {
            *only = slopes.to_vec();
        } else {
            let blocks = self.blocks.iter().map(|block| block.product(system, window)).collect::<Outcome<Vec<_>>>()?;
            let mut slopes = slopes.iter();
            for (field, cell) in self.columns(system.process.cell_count()) {
                for index in (0..blocks.len()).filter(|&index| self.blocks[index].field == field) {
                    of_blocks[index].extend(slopes.by_ref().take(blocks[index].positions(cell).len()));
                }
            }
        }
        for (block, slopes) in self.blocks.iter().zip(of_blocks) {
            block.pull_back(window, slopes, adjoint)?;
        }
        for &factor in &self.determinants {
            if let Factor::Roughen(species, noise) = factor {
                adjoint.noise(species, noise).log_smoothing -= 1.0;
            } else if let Value::Diagonal(values) = factor.value(system, window)? {
                factor.pull_back(&values.iter().map(|value| value.recip()).collect::<Vec<_>>(), adjoint)?;
            }
        }
        adjoint.add_log_determinant(1.0, &self.random)
    }
}

/// White noise for `species` that every observed species' own noise drowns, judged where it travels best: in the
/// response to a uniform push.
fn faint_noise(system: &System, species: usize) -> Outcome<Noise> {
    let process = &system.process;
    let mut amplitude: Vec<f64> = process.dynamics.domain.volumes.iter().map(|volume| volume.sqrt().recip()).collect();
    let mut ratio = f64::INFINITY;
    for observed in process.dynamics.observations.iter().map(|observation| observation.species) {
        let Some(own) = system.noises(observed)?.first() else { continue };
        let mut pushes = process.zeros(2);
        pushes.column_mut(observed, 0).copy_from_slice(&own.amplitude);
        pushes.column_mut(species, 1).copy_from_slice(&amplitude);
        let response = system.steady(pushes)?;
        let in_cell = |cell| (response.value(observed, cell, 0) / response.value(observed, cell, 1)).abs();
        ratio = (0..process.cell_count()).map(in_cell).fold(ratio, f64::min);
    }
    // With couplings of zero nothing arrives, and any size will do.
    let factor = if ratio.is_finite() { FAINT_SHARE.sqrt() * ratio } else { 1.0 };
    amplitude.iter_mut().for_each(|value| *value *= factor);
    Ok(Noise { amplitude, smoother: None })
}
