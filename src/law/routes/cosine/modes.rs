//! The small system that each mode of a uniform grid obeys.

use std::sync::Arc;

use faer::Mat;

use super::blocks::Blocks;
use crate::domain::Axis;
use crate::law::latent::{Outcome, overflow};
use crate::law::state::Timing;
use crate::linalg::{CosineBasis, Ends, Small, Square, is_stable};
use crate::model::{Expression, TermKind};
use crate::process::{Piece, Process, Shape, System, matern_constants};

pub(super) struct Modes {
    pub basis: Arc<CosineBasis>,
    /// Each mode's rate of decay under unit diffusion along each axis.
    pub rates: Vec<[f64; 2]>,
}

/// What takes the sources and, unless it is forgotten, the initial state to the mean of all species.
pub(super) struct Responses {
    pub of_sources: Blocks,
    pub of_initial: Option<Blocks>,
}

/// Calls a function with the type of matrix that suits a number of species, and one of twice the size if asked.
macro_rules! for_size {
    ($size:expr, $receiver:ident.$method:ident($($argument:expr),*)) => {
        match $size {
            1 => $receiver.$method::<Small<1>>($($argument),*),
            2 => $receiver.$method::<Small<2>>($($argument),*),
            3 => $receiver.$method::<Small<3>>($($argument),*),
            4 => $receiver.$method::<Small<4>>($($argument),*),
            _ => $receiver.$method::<Mat<f64>>($($argument),*),
        }
    };
    ($size:expr, twice, $receiver:ident.$method:ident($($argument:expr),*)) => {
        match $size {
            1 => $receiver.$method::<Small<1>, Small<2>>($($argument),*),
            2 => $receiver.$method::<Small<2>, Small<4>>($($argument),*),
            _ => $receiver.$method::<Mat<f64>, Mat<f64>>($($argument),*),
        }
    };
}
pub(super) use for_size;

impl Modes {
    /// `None` unless one transform separates the operator and the noise of `species`.
    pub fn of(process: &Process, species: &[usize]) -> Option<Self> {
        let domain = &process.dynamics.domain;
        let grid = domain.as_grid().filter(|grid| grid.nx * grid.ny == domain.cell_count())?;
        if (domain.crs.is_lon_lat() && !grid.unit_cells) || grid.ground_lengths {
            return None;
        }
        // The axis of each term that spreads anything, and whether it has absorbing edges.
        let mut edges = Vec::new();
        for piece in pieces_among(process, species) {
            match &piece.shape {
                Shape::Diffusion { rate, absorbing, along } if rate.is_scalar() => edges.push((*along, *absorbing)),
                Shape::Loss(rate) if rate.is_scalar() => {}
                _ => return None,
            }
        }
        for (variance, range) in species.iter().flat_map(|&member| process.noise_terms(member)) {
            edges.extend(range.map(|_| (None, false)));
            variance.is_scalar().then_some(())?;
        }
        let ends = |axis: Axis| {
            let has = |absorbing| [None, Some(axis)].iter().any(|&along| edges.contains(&(along, absorbing)));
            match (has(true), has(false)) {
                _ if axis == Axis::Y && grid.is_line => Some(Ends::Closed),
                _ if grid.periodic[axis as usize] => Some(Ends::Periodic),
                (true, true) => None,
                (true, false) => Some(Ends::Absorbing),
                (false, _) => Some(Ends::Closed),
            }
        };
        let basis = CosineBasis::new([(grid.nx, ends(Axis::X)?), (grid.ny, ends(Axis::Y)?)]);
        let [across, up] = if grid.unit_cells { [1.0; 2] } else { grid.step() }.map(|length| length.powi(-2));
        let rates = basis.rates([across, 0.0]).into_iter().zip(basis.rates([0.0, up])).map(<[f64; 2]>::from);
        Some(Self { rates: rates.collect(), basis: Arc::new(basis) })
    }

    /// Checks that all species settle, if the law needs that.
    pub fn responses(&self, system: &System, timing: Timing) -> Outcome<Responses> {
        for block in system.process.network.blocks.iter().filter(|_| timing.is_settled()) {
            if !self.settles(&Operator::of(system, &block.species)?) {
                return Err(system.unstable(&block.species));
            }
        }
        let species: Vec<usize> = (0..system.process.species_count()).collect();
        let operator = Operator::of(system, &species)?;
        Ok(for_size!(species.len(), self.responses_by_mode(&operator, timing)))
    }

    fn settles(&self, operator: &Operator) -> bool {
        let settles_at = |&rate: &[f64; 2]| is_stable(operator.at::<Mat<f64>>(rate).as_ref());
        let size = operator.diffusion.len();
        // Without negative couplings more diffusion only adds to stability, and the first mode has the least.
        let cooperative = (0..size).all(|from| (0..size).all(|to| from == to || operator.reaction[(to, from)] <= 0.0));
        if cooperative { settles_at(&self.rates[0]) } else { self.rates.iter().all(settles_at) }
    }

    fn responses_by_mode<M: Square>(&self, operator: &Operator, timing: Timing) -> Responses {
        let zeros = || Blocks::zeros(operator.diffusion.len(), self.rates.len());
        let mut responses = Responses { of_sources: zeros(), of_initial: (!timing.is_settled()).then(zeros) };
        for (mode, &rate) in self.rates.iter().enumerate() {
            let (of_sources, of_initial) = timing.responses(&operator.at::<M>(rate));
            responses.of_sources.set(mode, &of_sources);
            if let Some((blocks, block)) = responses.of_initial.as_mut().zip(of_initial) {
                blocks.set(mode, &block);
            }
        }
        responses
    }

    /// The covariance of `species`, which are known to settle if the law needs that.
    pub fn covariance(&self, system: &System, timing: Timing, species: &[usize]) -> Outcome<Blocks> {
        if species.is_empty() {
            return Ok(Blocks::zeros(0, self.rates.len()));
        }
        let operator = Operator::of(system, species)?;
        let noises = species.iter().map(|&member| self.noise(system, member)).collect::<Outcome<Vec<_>>>()?;
        let covariance = for_size!(species.len(), self.covariance_by_mode(&operator, &noises, timing));
        if covariance.is_finite() { Ok(covariance) } else { Err(overflow(&system.process)) }
    }

    fn covariance_by_mode<M: Square>(&self, operator: &Operator, noises: &[Vec<f64>], timing: Timing) -> Blocks {
        let mut covariance = Blocks::zeros(noises.len(), self.rates.len());
        for (mode, &rate) in self.rates.iter().enumerate() {
            let noise = M::from_fn(noises.len(), |row, column| if row == column { noises[row][mode] } else { 0.0 });
            covariance.set(mode, &timing.covariance(&operator.at(rate), &noise));
        }
        covariance
    }

    /// The variance of the noise in each mode of a species.
    pub fn noise(&self, system: &System, species: usize) -> Outcome<Vec<f64>> {
        let (process, mut total) = (&system.process, vec![0.0; self.rates.len()]);
        for term in &process.dynamics.species[species].terms {
            let TermKind::Noise { variance, range } = &term.kind else { continue };
            let white = variance.value_at(&system.point, 0) / process.dynamics.domain.volumes[0];
            if !(0.0..f64::INFINITY).contains(&white) {
                // The general assembly has the words for it.
                system.noises(species)?;
            }
            let matern = |range: &Expression| matern_constants(process, range, &system.point, &term.span);
            let smoothing = range.as_ref().map(matern).transpose()?;
            for (sum, [across, up]) in total.iter_mut().zip(&self.rates) {
                *sum += smoothing
                    .map_or(white, |(kappa_squared, scale)| white * scale / (kappa_squared + (across + up)).powi(2));
            }
        }
        Ok(total)
    }
}

/// The axes along which a diffusion acts.
pub(super) fn axes(along: Option<Axis>) -> std::ops::Range<usize> {
    along.map_or(0..2, |axis| axis as usize..axis as usize + 1)
}

/// The pieces of the operator's block on `species`.
pub(super) fn pieces_among<'a>(process: &'a Process, species: &'a [usize]) -> impl Iterator<Item = &'a Piece> {
    let among = |piece: &&Piece| species.contains(&piece.origin) && species.contains(&piece.target);
    process.pieces.iter().filter(|piece| !piece.shape.is_forcing()).filter(among)
}

/// `A` on some species is `reaction + diag(diffusion . rate)` in a mode with that rate along each axis.
pub(super) struct Operator {
    pub reaction: Mat<f64>,
    pub diffusion: Vec<[f64; 2]>,
}

impl Operator {
    pub fn of(system: &System, species: &[usize]) -> Outcome<Self> {
        let size = species.len();
        let mut operator = Self { reaction: Mat::zeros(size, size), diffusion: vec![[0.0; 2]; size] };
        let place = |wanted: usize| species.iter().take_while(|&&member| member != wanted).count();
        for piece in pieces_among(&system.process, species) {
            let (sums, rate, least) = match &piece.shape {
                Shape::Diffusion { rate, along, .. } => {
                    (&mut operator.diffusion[place(piece.target)][axes(*along)], rate, 0.0)
                }
                Shape::Loss(rate) => {
                    let sum = &mut operator.reaction[(place(piece.target), place(piece.origin))];
                    (std::slice::from_mut(sum), rate, f64::MIN)
                }
                _ => continue,
            };
            let (coefficient, rate) = (piece.coefficient_at(&system.point)?, rate.value_at(&system.point, 0));
            if coefficient == 0.0 {
                continue;
            } else if !(least..f64::INFINITY).contains(&rate) {
                // The general assembly has the words for it.
                piece.values(&system.process, &system.point)?;
            }
            sums.iter_mut().for_each(|sum| *sum += coefficient * rate);
        }
        Ok(operator)
    }

    #[inline]
    pub fn at<M: Square>(&self, [across, up]: [f64; 2]) -> M {
        let own = |[x, y]: [f64; 2]| across * x + up * y;
        let spread = |row, column| if row == column { own(self.diffusion[row]) } else { 0.0 };
        M::from_fn(self.diffusion.len(), |row, column| self.reaction[(row, column)] + spread(row, column))
    }
}
