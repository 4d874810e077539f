//! The sd and the correlation range of the noise's effect at a typical cell, under the model's own law.

use super::belief::quantiles;
use super::{Belief, Effort, Quantity, Scales};
use crate::analysis::posterior::SOLVE;
use crate::diagnostic::{Diagnostic, listed};
use crate::law::Likelihood;
use crate::model::Law;
use crate::process::Process;

/// The correlation of a Matérn field at its `range`.
const CORRELATION_AT_RANGE: f64 = 0.14;

/// The cells around a typical one, in rings that are a cell wide.
struct Surroundings {
    species: usize,
    cell: usize,
    /// For each cell, its ring and its share of that ring's volume. Ring 0 is the typical cell alone.
    members: Vec<Option<(u32, f64)>>,
    /// The mean distance of each ring.
    radii: Vec<f64>,
}

impl Surroundings {
    fn new(process: &Process, species: usize, cell: usize) -> Self {
        let domain = &process.dynamics.domain;
        let (distances, width) = (domain.distances_from(cell, &process.stencil.pattern), domain.spacing(cell));
        // Very long cells leave most rings empty, so the number of rings needs a limit.
        let farthest = distances.iter().copied().filter(|distance| distance.is_finite()).fold(0.0, f64::max);
        let width = width.max(farthest / distances.len() as f64);
        let ring = |(other, &distance): (usize, &f64)| {
            distance.is_finite().then(|| ((distance / width + 0.5) as u32).max(u32::from(other != cell)))
        };
        let rings: Vec<Option<u32>> = distances.iter().enumerate().map(ring).collect();
        let mut volumes = vec![0.0; 1 + rings.iter().flatten().max().map_or(0, |&last| last as usize)];
        let in_rings = || rings.iter().zip(&domain.volumes);
        in_rings().for_each(|(ring, volume)| ring.iter().for_each(|&ring| volumes[ring as usize] += volume));
        let members = in_rings().map(|(ring, volume)| ring.map(|ring| (ring, volume / volumes[ring as usize])));
        let mut surroundings = Self { species, cell, members: members.collect(), radii: volumes };
        surroundings.radii = surroundings.ring_means(&distances);
        surroundings
    }

    /// Zero for an empty ring.
    fn ring_means(&self, values: &[f64]) -> Vec<f64> {
        let mut means = vec![0.0; self.radii.len()];
        for (&(ring, share), value) in
            self.members.iter().zip(values).filter_map(|(at, value)| Some((at.as_ref()?, value)))
        {
            means[ring as usize] += share * value;
        }
        means
    }

    /// The sd and the range, from the covariance of the typical cell with all.
    fn scales(&self, covariances: &[f64]) -> [f64; 2] {
        let (variance, means) = (covariances[self.cell], self.ring_means(covariances));
        if !(variance > 0.0 && variance.is_finite()) {
            return [variance.sqrt(), f64::NAN];
        }
        let rings = self.radii.iter().zip(means).filter(|(radius, _)| **radius > 0.0);
        let mut inner = (0.0, 1.0);
        for (&radius, correlation) in rings.map(|(radius, mean)| (radius, mean / variance)) {
            if correlation <= CORRELATION_AT_RANGE {
                // Cells that nothing joins have no range, however large they are.
                let share =
                    if inner.0 == 0.0 && correlation.abs() < 1e-9 { 0.0 } else { inner.1 - CORRELATION_AT_RANGE };
                return [variance.sqrt(), inner.0 + (radius - inner.0) * share / (inner.1 - correlation)];
            }
            inner = (radius, correlation);
        }
        [variance.sqrt(), if inner.0 > 0.0 { f64::INFINITY } else { 0.0 }]
    }
}

/// Among the cells with a middling noise, and on a graph with middling edges, the farthest from any edge or wall.
fn typical_cell(process: &Process, species: usize, point: &[f64], depths: &[f64]) -> Option<usize> {
    let (domain, count) = (&process.dynamics.domain, process.cell_count());
    let mut cells: Vec<usize> =
        (0..count).filter(|&cell| process.held(species).binary_search(&(cell as u32)).is_err()).collect();
    let mut keep_middling = |values: Vec<f64>| {
        let positive: Vec<f64> = cells.iter().map(|&cell| values[cell]).filter(|&value| value > 0.0).collect();
        if !positive.is_empty() {
            let [low, high] = quantiles(positive, [0.25, 0.75]);
            cells.retain(|&cell| (low..=high).contains(&values[cell]));
        }
    };
    let origins = (0..process.species_count()).filter(|&origin| process.network.reaches(origin, species));
    let variances: Vec<_> = origins.flat_map(|origin| process.noise_terms(origin)).map(|term| term.0).collect();
    if variances.iter().any(|variance| !variance.is_scalar()) {
        keep_middling((0..count).map(|cell| variances.iter().map(|one| one.value_at(point, cell)).sum()).collect());
    }
    if domain.as_graph().is_some() {
        keep_middling((0..count).map(|cell| (process.stencil.pattern.column(cell).len() - 1) as f64).collect());
        keep_middling(domain.volumes.clone());
    }
    let middle = domain.bounds().middle();
    let remoteness = |cell: usize| (0..2).map(|axis| (domain.centres[cell][axis] - middle[axis]).powi(2)).sum::<f64>();
    let deeper = |&one: &usize, &other: &usize| {
        depths[other].total_cmp(&depths[one]).then_with(|| remoteness(one).total_cmp(&remoteness(other)))
    };
    cells.into_iter().min_by(deeper)
}

/// The law at the typical cells. A species that reaches no observation is left out if it would cost far more.
fn law_at(likelihood: &Likelihood, mut cells: Vec<(usize, usize)>) -> Option<(Likelihood, Vec<(usize, usize)>)> {
    let is_affordable = |local: &Likelihood| local.route().seconds < 0.01 + 4.0 * likelihood.route().seconds;
    if let Some(local) = likelihood.seen_at(&cells).filter(is_affordable) {
        return Some((local, cells));
    }
    let (network, observations) = (&likelihood.process().network, &likelihood.dynamics().observations);
    cells.retain(|&(species, _)| observations.iter().any(|seen| network.reaches(species, seen.species)));
    Some(((!cells.is_empty()).then(|| likelihood.seen_at(&cells))??, cells))
}

impl Scales {
    pub(super) fn add_noise(&mut self, likelihood: &Likelihood, belief: &Belief, effort: Effort) {
        let (process, dynamics) = (likelihood.process(), likelihood.dynamics());
        let noisy: Vec<usize> = (0..process.species_count()).filter(|&species| process.fluctuates(species)).collect();
        if noisy.is_empty() {
            return;
        }
        let (depths, name) =
            (dynamics.domain.depths(&process.stencil.pattern), |one: usize| &dynamics.species[one].name);
        let cells = noisy.iter().filter_map(|&one| Some((one, typical_cell(process, one, &belief.centre, &depths)?)));
        let cells: Vec<_> = cells.collect();
        let found = (!cells.is_empty()).then(|| law_at(likelihood, cells)).flatten();
        let cause = match &found {
            Some((local, cells)) => self.add_at_cells(local, cells, belief, effort),
            None => None,
        };
        let is_stated =
            |species| self.values.iter().any(|one| one.quantity == Quantity::NoiseSd && one.species == *name(species));
        let (stated, missing): (Vec<usize>, Vec<usize>) = noisy.iter().partition(|&&species| is_stated(species));
        if !stated.is_empty() {
            let state = match dynamics.law {
                Law::Averaged { .. } => "the average over the window",
                Law::Stationary { .. } => "the field at one moment",
                Law::Snapshot { .. } => "the snapshot",
            };
            self.notes.push(format!("The noise's sd and range are those of {state}, at a typical cell."));
        }
        if !missing.is_empty() {
            let cause = cause.unwrap_or("no route gives it in the time and memory at hand".into());
            self.notes
                .push(format!("The noise's effect on {} is left out: {cause}.", listed(missing.into_iter().map(name))));
        }
    }

    /// Gives the reason if the centre has no value.
    fn add_at_cells(
        &mut self,
        local: &Likelihood,
        cells: &[(usize, usize)],
        belief: &Belief,
        effort: Effort,
    ) -> Option<String> {
        let count = effort.count(local.route().seconds * (1.0 + SOLVE * cells.len() as f64));
        if count == 0 {
            return Some("it takes long to find".into());
        }
        let around: Vec<_> =
            cells.iter().map(|&(species, cell)| Surroundings::new(local.process(), species, cell)).collect();
        let rows = local.map(&belief.choose(count), |point| {
            let columns = local.covariances(point).map_err(|rejection| rejection.diagnostic)?;
            Ok(around.iter().zip(columns).map(|(around, column)| around.scales(&column)).collect::<Vec<_>>())
        });
        for (index, Surroundings { species, .. }) in around.iter().enumerate() {
            for (part, quantity) in [Quantity::NoiseSd, Quantity::NoiseRange].into_iter().enumerate() {
                let values = rows.iter().map(|row| row.as_ref().map_or(f64::NAN, |row| row[index][part]));
                self.values.extend(belief.summarise(&local.dynamics().species[*species].name, quantity, values));
            }
        }
        let (failed, tried) = (rows[1..].iter().filter(|row| row.is_err()).count(), rows.len() - 1);
        if failed > 0 {
            self.notes.push(format!(
                "At {failed} of {tried} parameter values the model has no law, and these are not counted for the noise."
            ));
        }
        let fault: &Diagnostic = rows[0].as_ref().err()?;
        Some(format!("at the central parameter values, {}", fault.message()))
    }
}
