//! All observations of a model as one vector, and the one matrix of weights by which they read the state.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use crate::diagnostic::{Diagnostic, Rejection, Result};
use crate::model::{Observation, Weights};
use crate::process::{Process, Stack, invalid};

pub(crate) struct Sites {
    /// In the order of the `observe` declarations.
    pub all: Vec<Site>,
    pub values: Vec<f64>,
    /// On the cells of each site's species. Cells that an edge holds at zero are left out.
    weights: Weights,
    cells: usize,
    /// The species whose fluctuations reach an observation, upstream ones first.
    pub random: Vec<usize>,
    /// Those of the model that they come from.
    pub observations: Range<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub species: u32,
    /// False if no noise reaches the species, or an edge holds its cells at zero.
    pub fluctuates: bool,
    pub has_error: bool,
}

impl Sites {
    pub fn new(process: &Process) -> Result<Self> {
        Self::of(process, 0..process.dynamics.observations.len())
    }

    pub fn of(process: &Process, range: Range<usize>) -> Result<Self> {
        let observations = &process.dynamics.observations[range.clone()];
        let rows = || observations.iter().flat_map(|seen| (0..seen.values.len()).map(move |row| (seen, row)));
        let free = |(seen, row)| free_weights(process, seen, row);
        let weights = Weights::new(process.cell_count(), rows().map(free));
        let noisy =
            BTreeSet::from_iter(observations.iter().map(|seen| seen.species).filter(|&one| process.fluctuates(one)));
        let site = |(index, (seen, _)): (usize, (&Observation, usize))| Site {
            species: seen.species as u32,
            fluctuates: noisy.contains(&seen.species) && weights.row(index).next().is_some(),
            has_error: seen.error_sd.is_some(),
        };
        let all = rows().enumerate().map(site).collect();
        let observed = |species| observations.iter().any(|seen| process.network.reaches(species, seen.species));
        let random = process.network.in_order().filter(|&species| observed(species) && process.fluctuates(species));
        let values = observations.iter().flat_map(|observation| observation.values.iter().copied()).collect();
        let sites =
            Self { all, values, weights, cells: process.cell_count(), random: random.collect(), observations: range };
        sites.check_density_exists(process)?;
        Ok(sites)
    }

    /// Observations without error have a density only if each sees noise of its own.
    fn check_density_exists(&self, process: &Process) -> Result<()> {
        let dynamics = &process.dynamics;
        let owners = dynamics.observations[self.observations.clone()]
            .iter()
            .flat_map(|seen| (0..seen.values.len()).map(move |row| (seen, row)));
        let mut taken: HashMap<u32, Vec<bool>> = HashMap::new();
        for (site, (observation, row)) in self.all.iter().zip(owners).filter(|(site, _)| !site.has_error) {
            let name = &dynamics.species[observation.species].name;
            let place = || dynamics.domain.describe_cell(observation.weights.main_cell(row));
            let cells = taken.entry(site.species).or_insert_with(|| vec![false; process.cell_count()]);
            let fault = if !process.fluctuates(observation.species) {
                format!("no noise reaches `{name}`, so the data would have to equal its mean exactly")
            } else if !site.fluctuates {
                format!("`{name}` is observed at {}, where the absorbing edge holds it at a fixed value", place())
            } else if observation.weights.picked(row).is_some_and(|cell| std::mem::replace(&mut cells[cell], true)) {
                format!("`{name}` is observed twice without error in the cell at {}", place())
            } else {
                continue;
            };
            let fault = if dynamics.latents.is_empty() { fault } else { format!("latent fields aside, {fault}") };
            return Err(Diagnostic::input(fault)
                .at(&observation.span)
                .hint("allow for measurement error with `error_sd`"));
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// The weights of the sites that fluctuate, on `size` unknowns that begin with the cells of `species`.
    /// A species that is named several times is the sum of those fields.
    pub fn weights_on(&self, species: &[usize], size: usize) -> Weights {
        let row = |(index, site): (usize, &Site)| {
            let own = site.fluctuates.then_some(site.species as usize);
            let fields = (0..species.len()).filter(move |&field| Some(species[field]) == own);
            fields.flat_map(move |field| {
                self.weights.row(index).map(move |(cell, weight)| (field * self.cells + cell, weight))
            })
        };
        Weights::new(size, self.all.iter().enumerate().map(row))
    }

    pub fn main_cells(&self) -> Vec<usize> {
        self.weights.main_cells()
    }

    /// The cell that each site picks, unless some site blends several.
    pub fn picked_cells(&self) -> Option<Vec<usize>> {
        (0..self.len()).map(|site| self.weights.picked(site)).collect()
    }

    /// Each column of `state` at the sites.
    pub fn read(&self, state: &Stack) -> Mat<f64> {
        let mut values = Mat::zeros(self.len(), state.columns());
        self.read_into(state, values.as_mut());
        values
    }

    pub fn read_into(&self, state: &Stack, values: MatMut<f64>) {
        for (column, values) in values.col_iter_mut().enumerate() {
            for ((index, site), value) in self.all.iter().enumerate().zip(values.iter_mut()) {
                let field =
                    state.part(site.species as usize).get(column * self.cells..).filter(|field| !field.is_empty());
                *value = field.map_or(0.0, |field| self.weights.read(index, field));
            }
        }
    }

    /// The transpose of `read`.
    pub fn scatter(&self, process: &Process, values: MatRef<f64>) -> Stack {
        let mut state = process.zeros(values.ncols());
        for (column, values) in values.col_iter().enumerate() {
            for ((index, site), &value) in
                self.all.iter().enumerate().zip(values.iter()).filter(|(_, value)| **value != 0.0)
            {
                self.weights.spread(index, value, state.column_mut(site.species as usize, column));
            }
        }
        state
    }

    /// The transpose of reading only the fluctuations.
    pub fn scatter_fluctuations(&self, process: &Process, mut values: Mat<f64>) -> Stack {
        self.all
            .iter()
            .enumerate()
            .filter(|(_, site)| !site.fluctuates)
            .for_each(|(index, _)| values.row_mut(index).fill(0.0));
        self.scatter(process, values.as_ref())
    }
}

fn free_weights<'a>(
    process: &'a Process,
    seen: &'a Observation,
    row: usize,
) -> impl Iterator<Item = (usize, f64)> + 'a {
    seen.weights.row(row).filter(|&(cell, _)| process.held(seen.species).binary_search(&(cell as u32)).is_err())
}

/// The offset of every observation.
pub(super) fn offsets(observations: &[Observation], point: &[f64]) -> std::result::Result<Vec<f64>, Rejection> {
    let mut all = Vec::new();
    for observation in observations {
        let values = observation.offset.values(point, observation.values.len());
        if values.iter().any(|value| !value.is_finite()) {
            return Err(invalid("the offset is not finite".into(), &observation.span));
        }
        all.extend(values);
    }
    Ok(all)
}

/// The variance of every observation's measurement error.
pub(super) fn error_variances(observations: &[Observation], point: &[f64]) -> std::result::Result<Vec<f64>, Rejection> {
    let mut all = Vec::new();
    for observation in observations {
        let count = observation.values.len();
        let sds = observation.error_sd.as_ref().map_or_else(|| vec![0.0; count], |sd| sd.values(point, count));
        if let Some(sd) = sds.iter().find(|sd| !(sd.is_finite() && **sd >= 0.0)) {
            return Err(invalid(
                format!("`error_sd` is {sd}, but must be a number that is not negative"),
                &observation.span,
            ));
        }
        all.extend(sds.iter().map(|sd| sd * sd));
    }
    Ok(all)
}

/// Carries the derivatives by those variances to the parameters.
pub(super) fn add_error_gradient(
    observations: &[Observation],
    point: &[f64],
    mut slopes: &[f64],
    gradient: &mut [f64],
) {
    for observation in observations {
        let own;
        (own, slopes) = slopes.split_at(observation.values.len());
        if let Some(sd) = observation.error_sd.as_ref().filter(|sd| sd.has_parameters()) {
            let by_sd = |(sd, slope): (f64, &f64)| if sd == 0.0 { 0.0 } else { 2.0 * sd * slope };
            sd.add_gradient(
                point,
                &sd.values(point, own.len()).into_iter().zip(own).map(by_sd).collect::<Vec<_>>(),
                gradient,
            );
        }
    }
}
