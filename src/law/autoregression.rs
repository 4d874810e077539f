//! The sparse route for a long-window average: a simultaneous autoregression `W (y - mean) ~ N(0, I)`.
//!
//! With one noise to a species, `W = sqrt(T) B^-1 A`. A further Matérn noise becomes a latent field. A species
//! without noise determines the unobserved one that feeds it, so it takes that one's place among the unknowns.

use std::sync::Arc;

use super::long_window::LongWindow;
use super::precision::{Arrangement, Precision, SparseCovariance};
use super::route::{Outcome, Problem, Route, RouteSummary, Solution, seconds_for_mean, seconds_for_one_species};
use crate::linalg::Sparse;
use crate::model::Law;
use crate::process::{Noise, Process, Product, System, sum_of_logs};

pub(super) struct Autoregression {
    random: Vec<usize>,
    /// For each field of unknowns, a noisy species and then the noiseless ones that it feeds in turn.
    /// The last is the one that the field holds.
    chains: Vec<Vec<usize>>,
    arrangement: Arc<Arrangement>,
    seconds: f64,
}

/// A square block of a matrix whose rows and columns are fields.
struct Block {
    field: usize,
    matrix: Sparse,
}

impl Autoregression {
    pub fn plan(problem: &Problem) -> Option<Box<dyn Route>> {
        let (process, sites) = (problem.process, problem.sites);
        if !matches!(process.dynamics.law, Law::Averaged { exact: false, .. }) || sites.random.is_empty() {
            return None;
        }
        let chains = chains(process, &sites.random)?;
        if !chains.iter().all(|chain| noise_is_everywhere(process, chain[0])) {
            return None;
        }
        let field_count: usize = chains.iter().map(|chain| noise_count(process, chain[0])).sum();
        let held: Vec<usize> = chains.iter().filter_map(|chain| chain.last().copied()).collect();
        let arrangement = Arrangement::new(sites, &held, field_count, process.cell_count());

        let smooth = |chain: &Vec<usize>| process.noise_terms(chain[0]).filter(|term| term.1.is_some()).count();
        let reach = chains.iter().map(|chain| chain.len() + smooth(chain).min(1)).max().unwrap_or(1) as f64;
        let latent_fields = arrangement.latent_count() as f64 / process.cell_count() as f64;
        let latent_work = 3.0 * reach.powi(2) * latent_fields.max(latent_fields.powf(2.5));
        let smoothing = chains.iter().map(smooth).sum::<usize>() as f64;
        let seconds = seconds_for_mean(process) + (latent_work + smoothing) * seconds_for_one_species(process);
        Some(Box::new(Self { random: sites.random.clone(), chains, arrangement, seconds }))
    }

    /// `W` and `log |W|`, or `None` if a noise or a coupling that must be inverted is zero somewhere.
    fn root(&self, system: &System, window: f64) -> Outcome<Option<(Sparse, f64)>> {
        let (stencil, volumes) = (&system.process.stencil, &system.process.dynamics.domain.volumes);
        let operator = |species| {
            Ok::<_, crate::diagnostic::Rejection>(Sparse::on_pattern(&stencil.pattern, system.operator(species)?))
        };
        let mut log_determinant = system.log_determinant(&self.random)?;

        // Each random species as a field of unknowns, times a matrix unless it is that field.
        let mut expressed: Vec<Option<(usize, Option<Sparse>)>> = vec![None; system.process.species_count()];
        let through =
            |matrix: Sparse, inner: &Option<Sparse>| inner.as_ref().map(|inner| matrix.times(inner)).unwrap_or(matrix);
        for (field, chain) in self.chains.iter().enumerate() {
            let mut inner = None;
            for (position, &species) in chain.iter().enumerate().rev() {
                let feeder = chain[..position].last();
                let mut outer = None;
                for link in system.links()?.iter().filter(|link| (Some(&link.from), link.to) == (feeder, species)) {
                    log_determinant -= sum_of_logs(&link.values);
                    let inverse: Vec<f64> = link.values.iter().map(|value| -value.recip()).collect();
                    outer = Some(through(operator(species)?, &inner).scale_rows(&inverse));
                }
                expressed[species] = Some((field, std::mem::replace(&mut inner, outer)));
            }
        }

        let per_volume: Vec<f64> = volumes.iter().map(|volume| window.sqrt() / volume).collect();
        let (mut equations, mut further_equations) = (Vec::new(), Vec::new());
        for species in self.chains.iter().map(|chain| chain[0]) {
            let Some((first, further)) = system.noises(species)?.split_first() else { return Ok(None) };
            let feeds = system.links()?.iter().filter(|link| link.to == species);
            let terms = feeds.map(|link| (link.from, Sparse::diagonal(link.values.clone())));
            let mut drift = Vec::new();
            for (origin, matrix) in terms.chain([(species, operator(species)?)]) {
                if let Some((field, inner)) = &expressed[origin] {
                    drift.push(Block { field: *field, matrix: through(matrix, inner).scale_rows(&per_volume) });
                }
            }
            for noise in further {
                let field = self.chains.len() + further_equations.len();
                let amplitude = Sparse::diagonal(noise.amplitude.iter().map(|amplitude| -amplitude).collect());
                drift.push(Block { field, matrix: amplitude });
                let identity = Sparse::diagonal(vec![1.0; volumes.len()]);
                further_equations.push(vec![Block { field, matrix: roughen(system, noise, identity) }]);
                log_determinant -= noise.log_smoothing();
            }
            log_determinant += sum_of_logs(&per_volume) - sum_of_logs(&first.amplitude) - first.log_smoothing();
            let inverse: Vec<f64> = first.amplitude.iter().map(|amplitude| amplitude.recip()).collect();
            let whiten =
                |block: Block| Block { matrix: roughen(system, first, block.matrix.scale_rows(&inverse)), ..block };
            equations.push(drift.into_iter().map(whiten).collect());
        }
        equations.extend(further_equations);
        Ok(log_determinant.is_finite().then(|| (join(equations, volumes.len()), log_determinant)))
    }
}

impl Route for Autoregression {
    fn summary(&self) -> RouteSummary {
        let mut detail = "sparse LU for the mean and the log-determinant".to_owned();
        if self.arrangement.latent_count() > 0 {
            detail += &format!(", and a sparse Cholesky to integrate out {} unknowns", self.arrangement.latent_count());
        }
        RouteSummary { name: "sparse", detail, seconds: self.seconds }
    }

    fn solve(&self, system: &Arc<System>, errors: &[f64]) -> Outcome<Option<Solution>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let Some((root, log_root)) = self.root(system, law.window)? else { return Ok(None) };
        let precision = (Precision::Root(root), 2.0 * log_root);
        Ok(law.with(SparseCovariance::new(&system.process, &self.arrangement, precision, errors)?))
    }
}

/// Hangs each noiseless random species on the one species that feeds it, if all can be hung so.
fn chains(process: &Process, random: &[usize]) -> Option<Vec<Vec<usize>>> {
    let mut chains: Vec<Vec<usize>> = Vec::new();
    for &species in random {
        if process.is_noisy(species) {
            chains.push(vec![species]);
            continue;
        }
        let feeds = process.linked().into_iter().filter(|(from, to)| *to == species && random.contains(from));
        let [feeder] = feeds.map(|(from, _)| from).collect::<Vec<_>>()[..] else { return None };
        let observed = process.dynamics.observations.iter().any(|observation| observation.species == feeder);
        let held = !process.held(species).is_empty() || !process.held(feeder).is_empty();
        if observed || held || process.network.in_cycle(species) {
            return None;
        }
        chains.iter_mut().find(|chain| chain.last() == Some(&feeder))?.push(species);
    }
    Some(chains)
}

/// White terms count as one.
fn noise_count(process: &Process, species: usize) -> usize {
    let smooth = process.noise_terms(species).filter(|term| term.1.is_some()).count();
    smooth + usize::from(process.noise_terms(species).any(|term| term.1.is_none()))
}

/// False if the data leave a cell without the species' first noise, whatever the parameters.
pub(super) fn noise_is_everywhere(process: &Process, species: usize) -> bool {
    let (white, smooth): (Vec<_>, Vec<_>) = process.noise_terms(species).partition(|term| term.1.is_none());
    let first = if white.is_empty() { &smooth[..smooth.len().min(1)] } else { &white[..] };
    let shapes: Vec<_> = first.iter().map(|term| Product::of(term.0).shape).collect();
    shapes.iter().any(|shape| !shape.parameters().is_empty())
        || (0..process.cell_count()).all(|cell| shapes.iter().any(|shape| shape.value_at(&[], cell) != 0.0))
}

/// Undoes a noise's smoothing: `V^-1/2 K matrix`.
fn roughen(system: &System, noise: &Noise, matrix: Sparse) -> Sparse {
    let Some(smoother) = &noise.smoother else { return matrix };
    let inverse: Vec<f64> = smoother.root_volumes.iter().map(|root| root.recip()).collect();
    Sparse::on_pattern(&system.process.stencil.pattern, &smoother.values).scale_rows(&inverse).times(&matrix)
}

/// One square matrix from its rows of blocks.
fn join(mut equations: Vec<Vec<Block>>, cells: usize) -> Sparse {
    if let [blocks] = &mut equations[..]
        && blocks.len() == 1
    {
        return blocks.remove(0).matrix;
    }
    let mut joined = Sparse::with_height(equations.len() * cells);
    for field in 0..equations.len() {
        let rows = equations.iter().enumerate().flat_map(|(row, blocks)| blocks.iter().map(move |block| (row, block)));
        let blocks: Vec<_> = rows.filter(|(_, block)| block.field == field).collect();
        for cell in 0..cells {
            joined.push_column(blocks.iter().flat_map(|&(equation, block)| {
                block.matrix.column(cell).map(move |(row, value)| (equation * cells + row, value))
            }));
        }
    }
    joined
}
