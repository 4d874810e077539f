//! All observations of a model as one vector, and where each of them lies in the state.

use std::collections::HashMap;

use faer::{Mat, MatMut};

use crate::diagnostic::{Diagnostic, Rejection, Result};
use crate::model::Observation;
use crate::process::{Process, Stack, invalid};

pub(crate) struct Sites {
    /// In the order of the `observe` declarations.
    pub all: Vec<Site>,
    pub values: Vec<f64>,
    /// The species whose fluctuations reach an observation, upstream ones first.
    pub random: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub species: u32,
    pub cell: u32,
    /// False if no noise reaches the species, or an edge holds the cell at zero.
    pub fluctuates: bool,
    pub has_error: bool,
}

impl Sites {
    pub fn new(process: &Process) -> Result<Self> {
        let observations = &process.dynamics.observations;
        let mut all = Vec::new();
        for observation in observations {
            let (species, has_error) = (observation.species, observation.error_sd.is_some());
            let (noisy, held) = (process.fluctuates(species), process.held(species));
            all.extend(observation.cells.iter().map(|&cell| {
                let fluctuates = noisy && held.binary_search(&cell).is_err();
                Site { species: species as u32, cell, fluctuates, has_error }
            }));
        }
        let observed = |species| observations.iter().any(|seen| process.network.reaches(species, seen.species));
        let random = process.network.in_order().filter(|&species| process.fluctuates(species) && observed(species));
        let values = observations.iter().flat_map(|observation| observation.values.iter().copied()).collect();
        let sites = Self { all, values, random: random.collect() };
        sites.check_density_exists(process)?;
        Ok(sites)
    }

    /// Observations without error have a density only if each sees noise of its own.
    fn check_density_exists(&self, process: &Process) -> Result<()> {
        let dynamics = &process.dynamics;
        let owners = dynamics.observations.iter().flat_map(|seen| std::iter::repeat_n(seen, seen.cells.len()));
        let mut taken: HashMap<u32, Vec<bool>> = HashMap::new();
        for (site, observation) in self.all.iter().zip(owners).filter(|(site, _)| !site.has_error) {
            let name = &dynamics.species[observation.species].name;
            let place = || dynamics.domain.describe_cell(site.cell as usize);
            let cells = taken.entry(site.species).or_insert_with(|| vec![false; process.cell_count()]);
            let fault = if !process.fluctuates(observation.species) {
                format!("no noise reaches `{name}`, so the data would have to equal its mean exactly")
            } else if !site.fluctuates {
                format!("`{name}` is observed at {}, where the absorbing edge holds it at exactly zero", place())
            } else if std::mem::replace(&mut cells[site.cell as usize], true) {
                format!("`{name}` is observed twice without error in the cell at {}", place())
            } else {
                continue;
            };
            return Err(Diagnostic::input(fault)
                .at(&observation.span)
                .hint("allow for measurement error with `error_sd`"));
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// A site's index in the random species' cells, laid end to end, if it fluctuates.
    pub fn unknown(&self, site: &Site, cells: usize) -> Option<usize> {
        let position = self.random.iter().position(|&species| species == site.species as usize);
        position.filter(|_| site.fluctuates).map(|position| position * cells + site.cell as usize)
    }

    /// Each column of `state` at the sites.
    pub fn read(&self, state: &Stack) -> Mat<f64> {
        let mut values = Mat::zeros(self.len(), state.columns());
        self.read_into(state, values.as_mut());
        values
    }

    pub fn read_into(&self, state: &Stack, values: MatMut<f64>) {
        for (column, values) in values.col_iter_mut().enumerate() {
            for (value, site) in values.iter_mut().zip(&self.all) {
                *value = state.value(site.species as usize, site.cell as usize, column);
            }
        }
    }

    /// The transpose of reading the fluctuations at the sites.
    pub fn scatter(&self, process: &Process, weights: &[f64]) -> Stack {
        let mut state = process.zeros(1);
        for (site, weight) in self.all.iter().zip(weights).filter(|(site, _)| site.fluctuates) {
            state.part_mut(site.species as usize)[site.cell as usize] += weight;
        }
        state
    }
}

/// The offset of every observation.
pub(super) fn offsets(observations: &[Observation], point: &[f64]) -> std::result::Result<Vec<f64>, Rejection> {
    let mut all = Vec::new();
    for observation in observations {
        let values = observation.offset.values(point, observation.cells.len());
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
        let count = observation.cells.len();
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
