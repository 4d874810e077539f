//! The fall in exposure at one draw of the parameters, by the adjoint where that is exact and cheaper.

use std::collections::HashMap;

use super::exposure::{CellWeights, Exposure};
use super::influence::{Role, slopes, uses};
use super::{Edit, Scenario};
use crate::analysis::posterior::SOLVE;
use crate::diagnostic::{Diagnostic, Result};
use crate::law::{Fields, Gaussian};
use crate::model::{Dynamics, Expression};

type Slopes = Vec<(Role, Expression)>;

pub(super) struct Reductions<'a> {
    fitted: &'a Dynamics,
    exposure: &'a Exposure,
    scenarios: &'a [Scenario],
    targets: &'a [CellWeights],
    /// For the data sets in which the mean is linear, if the adjoint is used.
    slopes: HashMap<&'a str, Slopes>,
}

impl<'a> Reductions<'a> {
    pub fn new(
        fitted: &'a Dynamics,
        exposure: &'a Exposure,
        scenarios: &'a [Scenario],
        targets: &'a [CellWeights],
    ) -> Self {
        let mut names: Vec<&str> = scenarios.iter().flat_map(Scenario::data).map(String::as_str).collect();
        names.sort_unstable();
        names.dedup();
        let slopes = names.into_iter().filter_map(|name| Some((name, slopes(fitted, name)?))).collect();
        let mut reductions = Self { fitted, exposure, scenarios, targets, slopes };
        // The adjoint costs a solve for each target, where the plain way costs one for each scenario.
        if scenarios.iter().filter_map(|scenario| reductions.linear(scenario)).count() <= targets.len() {
            reductions.slopes.clear();
        }
        reductions
    }

    /// Two data sets that are each linear need not be so together, so only one may change.
    fn linear<'b>(&self, scenario: &'b Scenario) -> Option<(&'b Edit, &Slopes)> {
        match (&scenario.swapped, &scenario.edits[..]) {
            (None, [edit]) => Some((edit, self.slopes.get(edit.original.name.as_str())?)),
            _ => None,
        }
    }

    /// The rough cost of [`Self::at`], in evaluations of the likelihood.
    pub fn evaluations(&self) -> f64 {
        let adjoint = if self.slopes.is_empty() { 0.0 } else { SOLVE * self.targets.len() as f64 };
        let plain = self.scenarios.iter().filter(|scenario| self.linear(scenario).is_none());
        1.0 + adjoint + plain.map(|scenario| scenario.evaluations(self.fitted)).sum::<f64>()
    }

    /// For each scenario in turn, the reduction for each target.
    pub fn at(&self, gaussian: &Gaussian, point: &[f64]) -> Result<Vec<f64>> {
        let count = self.targets.len();
        let mut reductions = vec![0.0; self.scenarios.len() * count];
        for (scenario, row) in self.scenarios.iter().zip(reductions.chunks_mut(count)) {
            if self.linear(scenario).is_none() {
                let field = scenario.field_reduction(self.fitted, self.exposure, gaussian, point)?;
                for (reduction, target) in row.iter_mut().zip(self.targets) {
                    *reduction = target.iter().map(|&(cell, weight)| weight * field[cell]).sum();
                }
            }
        }
        for (column, target) in self.targets.iter().enumerate().filter(|_| !self.slopes.is_empty()) {
            let weights = self.weights_by_species(target);
            let gradient = gaussian.mean_gradient(weights.clone())?;
            let pull = |(role, slope): &(Role, Expression), cell: usize| match *role {
                Role::Source(species) => gradient.sources[species][cell] * slope.value_at(point, cell),
                Role::Initial(species) => gradient.initial[species][cell] * slope.value_at(point, cell),
                Role::Offset(index) if Some(index) == self.exposure.observation => {
                    let offset = self.fitted.observations[index].offset_on_cells.as_ref();
                    let known = offset.is_some_and(|offset| !offset.value_at(point, cell).is_nan());
                    if known { weights[self.exposure.species][cell] * slope.value_at(point, cell) } else { 0.0 }
                }
                _ => 0.0,
            };
            for (row, scenario) in self.scenarios.iter().enumerate() {
                let Some((edit, slopes)) = self.linear(scenario) else { continue };
                let falls = edit.cells.iter().map(|&(cell, new)| (cell, edit.original.values[cell] - new));
                let parts = falls.filter(|(_, fall)| !fall.is_nan());
                reductions[row * count + column] =
                    parts.map(|(cell, fall)| fall * slopes.iter().map(|slope| pull(slope, cell)).sum::<f64>()).sum();
            }
        }
        Ok(reductions)
    }

    /// The sd that the process's noise gives to each target.
    pub fn noise(&self, gaussian: &Gaussian) -> Result<Vec<f64>> {
        if !gaussian.covers(self.exposure.species) {
            let name = &self.fitted.species[self.exposure.species].name;
            return Err(Diagnostic::input(format!("under this law, the noise in `{name}` is not followed"))
                .hint("leave out --predictive, or choose an observed species"));
        }
        self.targets
            .iter()
            .map(|target| Ok(gaussian.variance_of(self.weights_by_species(target))?.max(0.0).sqrt()))
            .collect()
    }

    fn weights_by_species(&self, target: &CellWeights) -> Fields {
        let mut fields = vec![Vec::new(); self.fitted.species.len()];
        let field = &mut fields[self.exposure.species];
        field.resize(self.fitted.domain.cell_count(), 0.0);
        target.iter().for_each(|&(cell, weight)| field[cell] = weight);
        fields
    }
}

impl Scenario {
    pub(super) fn acts_as(&self, fitted: &Dynamics, role: Role) -> bool {
        self.data().any(|name| uses(fitted, name).iter().any(|(used, _)| *used == role))
    }

    /// The rough cost of [`Self::field_reduction`], in evaluations of the likelihood.
    pub(super) fn evaluations(&self, fitted: &Dynamics) -> f64 {
        if self.acts_as(fitted, Role::Operator) { 1.0 } else { 1.5 * SOLVE }
    }

    /// The mean of the fitted world less that of the changed one, offset included where it is known.
    pub(super) fn field_reduction(
        &self,
        fitted: &Dynamics,
        exposure: &Exposure,
        gaussian: &Gaussian,
        point: &[f64],
    ) -> Result<Vec<f64>> {
        let context = || format!("this arose in the scenario \"{}\", at a draw of the parameters", self.name);
        let world = self.world(fitted);
        let after = gaussian.mean_under(&world).map_err(|rejection| rejection.diagnostic.hint(context()))?;
        let pairs = gaussian.mean()[exposure.species].iter().zip(&after[exposure.species]);
        let mut field: Vec<f64> = pairs.map(|(before, after)| before - after).collect();
        let offsets = exposure.observation.and_then(|index| {
            let [before, after] =
                [fitted, &world].map(|dynamics| dynamics.observations[index].offset_on_cells.as_ref());
            before.zip(after).filter(|(before, after)| before != after)
        });
        if let Some((before, after)) = offsets {
            let pairs = before.values(point, field.len()).into_iter().zip(after.values(point, field.len()));
            pairs
                .zip(&mut field)
                .filter(|((before, _), _)| !before.is_nan())
                .for_each(|((before, after), cell)| *cell += before - after);
        }
        match field.iter().position(|value| !value.is_finite()) {
            None => Ok(field),
            Some(cell) => Err(Diagnostic::input(format!(
                "the changed model has no value at {}",
                fitted.domain.describe_cell(cell)
            ))
            .hint(context())),
        }
    }
}
