//! The sparse route for a long-window average: a simultaneous autoregression `W (y - mean) ~ N(0, I)`.
//!
//! With one noise to a species, `W = sqrt(T) B^-1 A`. A further Matérn noise becomes a latent field. A species
//! without noise determines the unobserved one that feeds it, so it takes that one's place among the unknowns.
//! Where that is not possible, as in a cycle, an unobserved species without noise gets one too faint to matter.

use std::sync::Arc;

use super::route::{Problem, Route, RouteSummary};
use super::sar_factors::{Block, Factor, Root};
use crate::law::cost::{bytes_for_mean, bytes_for_one_species, seconds_for, seconds_for_mean, seconds_for_one_species};
use crate::law::covariance::{Arrangement, Precision, SparseLaw};
use crate::law::latent::{Latent, Outcome};
use crate::law::state::LongWindow;
use crate::model::Law;
use crate::process::{Adjoint, Process, Product, System};

/// Up to this many unknowns the routes that need no faint noise are quick enough.
const FEW_UNKNOWNS: usize = 500;

pub(super) struct SimultaneousAutoregression {
    root: Arc<Root>,
    arrangement: Arc<Arrangement>,
    summary: RouteSummary,
}

impl SimultaneousAutoregression {
    pub fn plan(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        if !matches!(process.dynamics.law, Law::Averaged { exact: false, .. }) || sites.random.is_empty() {
            return None;
        }
        let chains = chains(process, &sites.random).or_else(|| lone_species(process, &sites.random))?;
        if !chains.iter().all(|chain| !process.is_noisy(chain[0]) || noise_is_everywhere(process, chain[0])) {
            return None;
        }
        let root = root(process, &sites.random, &chains);
        let held: Vec<usize> = chains.iter().filter_map(|chain| chain.last().copied()).collect();
        let arrangement = Arrangement::new(sites, &held, root.field_count, process.cell_count())?;

        let smooth = |chain: &Vec<usize>| process.noise_terms(chain[0]).filter(|term| term.1.is_some()).count();
        let reach = chains.iter().map(|chain| chain.len() + smooth(chain).min(1)).max().unwrap_or(1) as f64;
        let latent_fields = arrangement.latent_count() as f64 / process.cell_count() as f64;
        let latent_work = 3.0 * reach.powi(2) * latent_fields.max(latent_fields.powf(2.5));
        let smoothing = chains.iter().map(smooth).sum::<usize>() as f64;
        let pairs = arrangement.neighbouring_pairs(&process.stencil.pattern);
        let crowded = (pairs - 50.0 * arrangement.latent_count() as f64).max(0.0);
        let mut detail = "sparse LU for the mean and the log-determinant".to_owned();
        if arrangement.latent_count() > 0 {
            detail += &format!(", and a sparse Cholesky to integrate out {} unknowns", arrangement.latent_count());
        }
        let summary = RouteSummary {
            name: "sparse",
            detail,
            seconds: seconds_for_mean(process)
                + (latent_work + smoothing) * seconds_for_one_species(process)
                + seconds_for(crowded.powf(1.5) / 3.0),
            bytes: bytes_for_mean(process)
                + 0.5 * (latent_work + smoothing) * bytes_for_one_species(process)
                + 60.0 * crowded,
        };
        Some(Box::new(Self { root: Arc::new(root), arrangement, summary }))
    }
}

impl Route for SimultaneousAutoregression {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let (root, window) = (self.root.clone(), law.window);
        let Some((matrix, log_root)) = root.assemble(system, window)? else { return Ok(None) };
        let conditioning = SparseLaw {
            process: system.process.clone(),
            arrangement: self.arrangement.clone(),
            precision: Precision::Root(matrix),
            log_precision: 2.0 * log_root,
            pull_back: Box::new(move |slopes: &[f64], adjoint: &mut Adjoint| root.pull_back(window, slopes, adjoint)),
        };
        Ok(Some(Latent::new(law, conditioning)))
    }

    fn factorises_species(&self) -> bool {
        true
    }
}

/// `W = B^-1 sqrt(T) V^-1 (V A)`, with an equation and a field of unknowns for each chain and each further noise.
///
/// A chain is a noisy species and then the noiseless ones that it feeds in turn. Its field holds the last of them.
fn root(process: &Process, random: &[usize], chains: &[Vec<usize>]) -> Root {
    let links: Vec<_> = process.linked().into_iter().collect();
    // Each random species as a field of unknowns times some factors: a feeder is `-link^-1 (V A)` times what it feeds.
    let mut expressed: Vec<Option<(usize, Vec<Factor>)>> = vec![None; process.species_count()];
    let mut inverted = Vec::new();
    for (field, chain) in chains.iter().enumerate() {
        let mut factors = Vec::new();
        for (position, &species) in chain.iter().enumerate().rev() {
            expressed[species] = Some((field, factors.clone()));
            if let Some(link) =
                links.iter().position(|link| (Some(&link.0), link.1) == (chain[..position].last(), species))
            {
                factors.splice(0..0, [Factor::InverseLink(link), Factor::Operator(species)]);
                inverted.push(Factor::InverseLink(link));
            }
        }
    }
    let (mut blocks, mut field_count) = (Vec::new(), chains.len());
    for (equation, species) in chains.iter().map(|chain| chain[0]).enumerate() {
        let is_white = !process.is_noisy(species) || process.noise_terms(species).any(|term| term.1.is_none());
        let whiten = [Factor::Roughen(species, 0), Factor::InverseAmplitude(species)];
        let whiten = &whiten[usize::from(is_white)..];
        inverted.extend([whiten, &[Factor::PerVolume]].concat());
        let feeds = links
            .iter()
            .enumerate()
            .filter(|(_, link)| link.1 == species)
            .map(|(index, link)| (link.0, Factor::Link(index)));
        for (origin, drift) in feeds.chain([(species, Factor::Operator(species))]) {
            if let Some((field, inner)) = &expressed[origin] {
                blocks.push(Block {
                    equation,
                    field: *field,
                    factors: [whiten, &[Factor::PerVolume, drift], inner].concat(),
                });
            }
        }
        for noise in 1..process.noise_count(species) {
            let (field, roughen) = (field_count, Factor::Roughen(species, noise));
            blocks.push(Block { equation, field, factors: [whiten, &[Factor::Amplitude(species, noise)]].concat() });
            blocks.push(Block { equation: field, field, factors: vec![roughen] });
            inverted.push(roughen);
            field_count += 1;
        }
    }
    Root { blocks, field_count, random: random.to_vec(), determinants: inverted }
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

/// False if the data leave a cell without the species' first noise, whatever the parameters.
pub(super) fn noise_is_everywhere(process: &Process, species: usize) -> bool {
    let (white, smooth): (Vec<_>, Vec<_>) = process.noise_terms(species).partition(|term| term.1.is_none());
    let first = if white.is_empty() { &smooth[..smooth.len().min(1)] } else { &white[..] };
    let shapes: Vec<_> = first.iter().map(|term| Product::of(term.0).shape).collect();
    shapes.iter().any(|shape| !shape.parameters().is_empty())
        || (0..process.cell_count()).all(|cell| shapes.iter().any(|shape| shape.value_at(&[], cell) != 0.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::law::Likelihood;
    use crate::law::routes::low_rank::LowRank;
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
                let [sparse, low_rank] = [SimultaneousAutoregression::plan, LowRank::plan].map(|plan| {
                    let routes = Arc::new(vec![plan(&problem).unwrap()]);
                    Likelihood { routes, ..likelihood.clone() }.log_likelihood(&[k]).unwrap()
                });
                assert!((sparse / low_rank - 1.0).abs() < 1e-7, "{sparse} against {low_rank}");
            }
        }
    }
}
