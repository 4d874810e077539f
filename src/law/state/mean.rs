//! The mean under any law, for routes that have a covariance of their own.

use std::sync::Arc;

use faer::Mat;

use super::long_window::LongWindow;
use super::timing::Timing;
use super::transient::{TYPICAL_SOLVES, Transient};
use crate::law::cost::{MOST_DENSE_UNKNOWNS, seconds_for, seconds_for_mean};
use crate::law::latent::{MeanSlopes, Normals, Outcome, StateLaw};
use crate::linalg::{flow_gradient, is_stable};
use crate::model::Law;
use crate::process::{Adjoint, Process, Stack, System};

/// Up to this many unknowns, a dense exponential is quicker than an iteration.
const FEW_UNKNOWNS: usize = 64;

pub(in crate::law) struct Mean {
    process: Arc<Process>,
    all_species: Vec<usize>,
    timing: Timing,
    method: Method,
}

enum Method {
    Steady(LongWindow),
    Transient(Transient),
    Dense { of_sources: Mat<f64>, of_initial: Option<Mat<f64>> },
}

impl Mean {
    /// Checks that the species in `random` settle, if the law needs that.
    /// `None` if only dense eigenvalues can tell, and the model is too large for them.
    pub fn new(system: &Arc<System>, timing: Timing, random: &[usize]) -> Outcome<Option<Self>> {
        let process = system.process.clone();
        let all_species: Vec<usize> = (0..process.species_count()).collect();
        let unknowns = all_species.len() * process.cell_count();
        let sparse = match timing {
            Timing::Snapshot(time) => {
                (unknowns > FEW_UNKNOWNS).then(|| Method::Transient(Transient { system: system.clone(), time }))
            }
            _ => LongWindow::new(system)?.map(Method::Steady),
        };
        let method = match sparse {
            Some(method) => method,
            None if unknowns > MOST_DENSE_UNKNOWNS => return Ok(None),
            None => {
                for block in process.network.blocks.iter().filter(|_| timing.is_settled()) {
                    if !is_stable(system.dense_operator(&block.species)?.as_ref()) {
                        return Err(system.unstable(&block.species));
                    }
                }
                let (of_sources, of_initial) = timing.responses(&system.dense_operator(&all_species)?);
                Method::Dense { of_sources, of_initial }
            }
        };
        if let Method::Steady(_) = method {
            system.log_determinant(random)?;
        }
        Ok(Some(Self { process, all_species, timing, method }))
    }

    /// The rough time of one mean.
    pub fn seconds(process: &Process) -> f64 {
        let unknowns = (process.species_count() * process.cell_count()) as f64;
        let entries = process.species_count() * process.stencil.factoriser().symbolic().factor_entries();
        match process.dynamics.law {
            Law::Snapshot { .. } if unknowns <= FEW_UNKNOWNS as f64 => seconds_for(40.0 * unknowns.powi(3)),
            Law::Snapshot { .. } => {
                let one_direction = seconds_for(30.0 * entries as f64 + 20.0 * TYPICAL_SOLVES * unknowns);
                seconds_for_mean(process) + TYPICAL_SOLVES * one_direction + 5e-4
            }
            _ => seconds_for_mean(process),
        }
    }

    pub fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        let rows = |stack: &Stack| stack.rows(&self.all_species);
        Ok(self.stack(&match &self.method {
            Method::Steady(steady) => return steady.propagate(sources, initial),
            Method::Transient(transient) => {
                transient.carry(&rows(&sources), false)?.integral + transient.carry(&rows(&initial), false)?.kept
            }
            Method::Dense { of_sources, of_initial: None } => of_sources * rows(&sources),
            Method::Dense { of_sources, of_initial: Some(kept) } => of_sources * rows(&sources) + kept * rows(&initial),
        }))
    }

    pub fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        match &self.method {
            Method::Steady(steady) => steady.propagate_transposed(weights),
            Method::Transient(transient) => {
                let carried = transient.carry(&weights.rows(&self.all_species), true)?;
                Ok((self.stack(&carried.integral), self.stack(&carried.kept)))
            }
            Method::Dense { of_sources, of_initial } => {
                let back = |response: &Mat<f64>| self.stack(&(response.transpose() * weights.rows(&self.all_species)));
                Ok((back(of_sources), of_initial.as_ref().map_or_else(|| self.process.zeros(weights.columns()), back)))
            }
        }
    }

    pub fn differentiate(&self, slopes: &MeanSlopes, adjoint: &mut Adjoint) -> Outcome<()> {
        let rows = |stack: &Stack| stack.rows(&self.all_species);
        match (&self.method, self.timing) {
            (Method::Transient(transient), _) => {
                transient.differentiate(&rows(slopes.sources), &rows(slopes.initial), &rows(slopes.of_mean), adjoint)
            }
            (_, Timing::Snapshot(time)) => {
                let (operator, weights) = (adjoint.system.dense_operator(&self.all_species)?, rows(slopes.of_mean));
                let [of_kept, of_integral] =
                    [slopes.initial, slopes.sources].map(|start| &weights * rows(start).transpose());
                let gradient = flow_gradient::<_, Mat<f64>>(&operator, time, &of_kept, &of_integral);
                let identity = Mat::identity(operator.nrows(), operator.nrows());
                adjoint.add_outer_product(1.0, &self.stack(&gradient), &self.stack(&identity))
            }
            _ => adjoint.add_outer_product(-1.0, slopes.of_sources, slopes.mean),
        }
    }

    fn stack(&self, rows: &Mat<f64>) -> Stack {
        Stack::from_rows(&self.process, &self.all_species, rows.as_ref())
    }
}

/// The state less its mean, as in [`StateLaw`].
pub(in crate::law) trait Fluctuations: Send + Sync {
    fn draw(&self, normals: Normals) -> Outcome<Stack>;

    fn spread(&self, weights: Stack) -> Outcome<Stack>;
}

pub(in crate::law) struct State<F> {
    pub mean: Mean,
    pub fluctuations: F,
}

impl<F: Fluctuations> StateLaw for State<F> {
    fn propagate(&self, sources: Stack, initial: Stack) -> Outcome<Stack> {
        self.mean.propagate(sources, initial)
    }

    fn propagate_transposed(&self, weights: Stack) -> Outcome<(Stack, Stack)> {
        self.mean.propagate_transposed(weights)
    }

    fn differentiate_mean(&self, slopes: &MeanSlopes, adjoint: &mut Adjoint) -> Outcome<()> {
        self.mean.differentiate(slopes, adjoint)
    }

    fn draw(&self, normals: Normals) -> Outcome<Stack> {
        self.fluctuations.draw(normals)
    }

    fn spread(&self, weights: Stack) -> Outcome<Stack> {
        self.fluctuations.spread(weights)
    }
}
