//! The sparse route for a long-window average: a simultaneous autoregression `W (y - mean) ~ N(0, I)`.
//!
//! With one noise to a species, `W = sqrt(T) B^-1 A`. A further Matérn noise becomes a latent field. A species
//! without noise determines the unobserved one that feeds it, so it takes that one's place among the unknowns.
//! Where that is not possible, as in a cycle, an unobserved species without noise gets one too faint to matter.

use std::sync::Arc;

use super::long_window::LongWindow;
use super::precision::{Arrangement, Precision, SparseCovariance};
use super::route::{Outcome, Problem, Route, RouteSummary, Solution, seconds_for_mean, seconds_for_one_species};
use crate::linalg::Sparse;
use crate::model::Law;
use crate::process::{Noise, Process, Product, System, sum_of_logs};

/// The share of the observations' variance that a faint noise may add. Much less would cost digits to rounding.
const FAINT_SHARE: f64 = 1e-9;

/// Up to this many unknowns the routes that need no faint noise are quick enough.
const FEW_UNKNOWNS: usize = 500;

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
        let chains = chains(process, &sites.random).or_else(|| lone_species(process, &sites.random))?;
        if !chains.iter().all(|chain| !process.is_noisy(chain[0]) || noise_is_everywhere(process, chain[0])) {
            return None;
        }
        let field_count: usize = chains.iter().map(|chain| noise_count(process, chain[0]).max(1)).sum();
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
            let (first, further) = match system.noises(species)?.split_first() {
                Some(noises) => noises,
                None => (&faint_noise(system, species)?, &[][..]),
            };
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

    fn factorises_species(&self) -> bool {
        true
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

/// A chain for each species, if faint noise can stand in wherever there is none.
fn lone_species(process: &Process, random: &[usize]) -> Option<Vec<Vec<usize>>> {
    let has_white_noise = |species| process.noise_terms(species).any(|(_, range)| range.is_none());
    let mut observed = process.dynamics.observations.iter().map(|observation| observation.species);
    let drowned = observed.all(|species| !random.contains(&species) || has_white_noise(species));
    let large = random.len() * process.cell_count() > FEW_UNKNOWNS;
    (drowned && large).then(|| random.iter().map(|&species| vec![species]).collect())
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::law::Likelihood;
    use crate::law::long_window::LowRank;
    use crate::model::Model;

    #[test]
    fn a_cycle_through_a_noiseless_species_stays_sparse_and_exact() {
        let directory = tempfile::tempdir().unwrap();
        for (every, error) in [(1000, ""), (7, ""), (7, ", error_sd = 0.05")] {
            let rows = (0..360).filter(|cell| cell % every != 400 % every).map(|cell: i32| {
                format!(
                    "{},{},{}\n",
                    f64::from(cell % 20) + 0.5,
                    f64::from(cell / 20) + 0.5,
                    1.0 + f64::from(cell).sin() / 9.0
                )
            });
            std::fs::write(directory.path().join("seen.csv"), format!("x,y,value\n{}", rows.collect::<String>()))
                .unwrap();
            let text = format!(
                "domain grid(x = 0 .. 20, y = 0 .. 18, nx = 20, ny = 18)
                data seen = field(\"seen.csv\")
                param k ~ half_normal(sd = 100)
                species a {{ diffusion(k)\n advection(vector(3, 1))\n source(x) }}
                species b {{ diffusion(k)\n decay(10)\n noise(sd = k / 3) }}
                couple a -> b (rate = 0.5)
                couple b -> a (rate = 4)
                observe seen ~ averaged(b, window = 1{error})"
            );
            let likelihood = Likelihood::plan(Model::from_text(&text, directory.path()).unwrap().dynamics).unwrap();
            let problem = Problem { process: &likelihood.process, sites: &likelihood.sites };
            for k in [1.0, 30.0, 1500.0] {
                let [sparse, low_rank] = [Autoregression::plan, LowRank::plan].map(|plan| {
                    let routes = Arc::new(vec![plan(&problem).unwrap()]);
                    Likelihood { routes, ..likelihood.clone() }.log_likelihood(&[k]).unwrap()
                });
                assert!((sparse / low_rank - 1.0).abs() < 1e-7, "{sparse} against {low_rank}");
            }
        }
    }
}
