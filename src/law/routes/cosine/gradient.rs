//! Derivatives of the modes' means and covariances by their few uniform rates.

use faer::Mat;

use super::blocks::Blocks;
use super::modes::{Modes, Operator, axes, for_size, pieces_among};
use crate::law::latent::{MeanSlopes, Outcome};
use crate::law::state::Timing;
use crate::linalg::{Small, Square, flow_gradient};
use crate::model::{Expression, TermKind};
use crate::process::{Adjoint, Shape, Stack, matern_constants, matern_power};

impl Modes {
    pub fn differentiate_mean(&self, slopes: &MeanSlopes, adjoint: &mut Adjoint) -> Outcome<()> {
        let species: Vec<usize> = (0..adjoint.system.process.species_count()).collect();
        let outer = |factors: [&Stack; 2]| {
            Blocks::outer_product(&self.basis, self.rates.len(), factors.map(|one| one.rows(&species)))
        };
        let of_operator = if let Timing::Snapshot(time) = Timing::of(adjoint.system)? {
            let operator = Operator::of(adjoint.system, &species)?;
            let weights = [slopes.initial, slopes.sources].map(|start| outer([slopes.of_mean, start]));
            for_size!(species.len(), twice, self.flow_gradients(&operator, time, &weights))
        } else {
            Blocks::zeros(species.len(), self.rates.len()).plus(-1.0, &outer([slopes.of_sources, slopes.mean]))
        };
        self.pull_back_operator(&species, &of_operator, adjoint);
        Ok(())
    }

    fn flow_gradients<M: Square, Wide: Square>(
        &self,
        operator: &Operator,
        time: f64,
        [kept, integral]: &[Blocks; 2],
    ) -> Blocks {
        let mut gradients = Blocks::zeros(kept.size, kept.modes);
        for (mode, &rate) in self.rates.iter().enumerate() {
            gradients
                .set(mode, &flow_gradient::<M, Wide>(&operator.at(rate), time, &kept.get(mode), &integral.get(mode)));
        }
        gradients
    }

    /// Takes the derivatives by the `covariance` of `species`.
    pub fn differentiate_covariance(
        &self,
        species: &[usize],
        covariance: &Blocks,
        slopes: &Blocks,
        adjoint: &mut Adjoint,
    ) -> Outcome<()> {
        let system = adjoint.system;
        let (operator, timing) = (Operator::of(system, species)?, Timing::of(system)?);
        let noises = species.iter().map(|&member| self.noise(system, member)).collect::<Outcome<Vec<_>>>()?;
        let [of_operator, of_noise] = for_size!(
            species.len(),
            twice,
            self.covariance_gradients(&operator, &noises, timing, [covariance, slopes])
        );
        self.pull_back_operator(species, &of_operator, adjoint);
        species
            .iter()
            .enumerate()
            .try_for_each(|(index, &member)| self.pull_back_noise(member, &of_noise[(index, index)], adjoint))
    }

    fn covariance_gradients<M: Square, Wide: Square>(
        &self,
        operator: &Operator,
        noises: &[Vec<f64>],
        timing: Timing,
        [covariance, slopes]: [&Blocks; 2],
    ) -> [Blocks; 2] {
        let mut gradients = [(); 2].map(|()| Blocks::zeros(slopes.size, slopes.modes));
        for (mode, &rate) in self.rates.iter().enumerate() {
            let noise = M::from_fn(noises.len(), |row, column| if row == column { noises[row][mode] } else { 0.0 });
            let own = timing.covariance_gradients::<M, Wide>(
                [&operator.at(rate), &noise],
                &covariance.get(mode),
                &slopes.get(mode),
            );
            gradients.iter_mut().zip(&own).for_each(|(blocks, block)| blocks.set(mode, block));
        }
        gradients
    }

    fn pull_back_operator(&self, species: &[usize], slopes: &Blocks, adjoint: &mut Adjoint) {
        let position = |wanted: usize| species.iter().take_while(|&&member| member != wanted).count();
        for piece in pieces_among(&adjoint.system.process, species) {
            let by_mode = slopes[(position(piece.target), position(piece.origin))].iter();
            let (rate, slope) = match &piece.shape {
                Shape::Diffusion { rate, along, .. } => {
                    let unit = |rates: &[f64; 2]| rates[axes(*along)].iter().sum::<f64>();
                    (rate, by_mode.zip(&self.rates).map(|(slope, rates)| slope * unit(rates)).sum())
                }
                Shape::Loss(rate) => (rate, by_mode.sum()),
                _ => continue,
            };
            adjoint.add_uniform_rate([&piece.coefficient, rate], slope);
        }
    }

    fn pull_back_noise(&self, species: usize, slopes: &[f64], adjoint: &mut Adjoint) -> Outcome<()> {
        let (process, point) = (&adjoint.system.process, &adjoint.system.point);
        let per_volume = process.dynamics.domain.volumes[0].recip();
        for term in &process.dynamics.species[species].terms {
            let TermKind::Noise { variance, range } = &term.kind else { continue };
            let mut slope: f64 = slopes.iter().sum();
            if let Some(range) = range {
                let (kappa_squared, scale) = matern_constants(process, range, point, &term.span)?;
                let weighted = |power: i32| -> f64 {
                    slopes
                        .iter()
                        .zip(&self.rates)
                        .map(|(slope, [across, up])| slope * scale / (kappa_squared + (across + up)).powi(power))
                        .sum()
                };
                slope = weighted(2);
                let by_log_kappa_squared = matern_power(process) * slope - 2.0 * kappa_squared * weighted(3);
                let white = variance.value_at(point, 0) * per_volume;
                adjoint.add_scalar(range, -2.0 * white * by_log_kappa_squared / range.value_at(point, 0));
            }
            adjoint.add_uniform_rate([variance, &Expression::Constant(per_volume)], slope);
        }
        Ok(())
    }
}
