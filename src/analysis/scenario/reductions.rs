//! The fall in exposure at one draw, by the adjoint where that is exact and cheaper.

use std::collections::BTreeSet;

use super::Scenario;
use super::draw::Draw;
use super::edit::edited_value;
use super::exposure::{CellWeights, Exposure};
use super::influence::{Role, Use, only_forces, uses};
use crate::analysis::posterior::SOLVE;
use crate::diagnostic::{Diagnostic, Result};
use crate::law::{Fields, Gaussian};
use crate::model::{Dynamics, Expression};

pub(super) struct Reductions<'a> {
    fitted: &'a Dynamics,
    exposure: &'a Exposure,
    scenarios: &'a [Scenario],
    targets: &'a [CellWeights],
    /// The data sets that only force the process, if the adjoint is used.
    forcing: Vec<&'a str>,
    /// The expressions that read those.
    forced: Vec<Use<Expression>>,
}

/// How much less a source, an initial state or an offset is in one cell.
struct Fall {
    role: Role,
    cell: usize,
    size: f64,
}

impl<'a> Reductions<'a> {
    pub fn new(
        fitted: &'a Dynamics,
        exposure: &'a Exposure,
        scenarios: &'a [Scenario],
        targets: &'a [CellWeights],
    ) -> Self {
        let names = BTreeSet::from_iter(scenarios.iter().flat_map(Scenario::data));
        let forcing = Vec::from_iter(names.into_iter().filter(|name| only_forces(fitted, name)));
        let mut forced = uses(fitted, &forcing);
        forced.retain(|found| match found.role {
            Role::Offset(index) => exposure.copies.iter().any(|copy| copy.observation == Some(index)),
            role => role.moves_the_mean(),
        });
        let mut reductions = Self { fitted, exposure, scenarios, targets, forcing, forced };
        // The adjoint costs a solve for each target, where the plain way costs one for each scenario.
        if scenarios.iter().filter(|scenario| reductions.by_adjoint(scenario)).count() <= targets.len() {
            reductions.forcing.clear();
        }
        reductions
    }

    fn by_adjoint(&self, scenario: &Scenario) -> bool {
        !self.forcing.is_empty()
            && scenario.rewritten.is_none()
            && scenario.data().all(|name| self.forcing.contains(&name))
    }

    /// The rough cost of [`Self::at`], in evaluations of the likelihood.
    pub fn evaluations(&self) -> f64 {
        let adjoint = if self.forcing.is_empty() { 0.0 } else { SOLVE * self.targets.len() as f64 };
        let plain = self.scenarios.iter().filter(|scenario| !self.by_adjoint(scenario));
        adjoint + plain.map(|scenario| scenario.evaluations(self.fitted)).sum::<f64>()
    }

    /// For each scenario in turn, the reduction for each target.
    pub fn at(&self, draw: &Draw) -> Result<Vec<f64>> {
        let count = self.targets.len();
        let (mut reductions, mut falls) = (vec![0.0; self.scenarios.len() * count], Vec::new());
        for (index, (scenario, row)) in self.scenarios.iter().zip(reductions.chunks_mut(count)).enumerate() {
            if self.by_adjoint(scenario) {
                falls.push((index, self.falls(scenario, draw)?));
                continue;
            }
            let field = scenario.field_reduction(self.fitted, self.exposure, draw)?;
            for (reduction, target) in row.iter_mut().zip(self.targets) {
                *reduction = target.iter().map(|&(cell, weight)| weight * field[cell]).sum();
            }
        }
        for (column, target) in self.targets.iter().enumerate().filter(|_| !falls.is_empty()) {
            let weights = self.weights_by_species(target);
            let gradient = draw.gaussian.mean_gradient(weights.clone())?;
            let effect = |&Fall { role, cell, size }: &Fall| {
                let slopes = match role {
                    Role::Source(species) => &gradient.sources[species],
                    Role::Initial(species) => &gradient.initial[species],
                    Role::Offset(index) => &weights[self.fitted.observations[index].species],
                    _ => return 0.0,
                };
                slopes.get(cell).map_or(0.0, |slope| slope * size)
            };
            falls.iter().for_each(|(row, falls)| reductions[row * count + column] = falls.iter().map(effect).sum());
        }
        Ok(reductions)
    }

    /// An expression differs only in the cells that are edited, whatever function of the data it is.
    fn falls(&self, scenario: &Scenario, draw: &Draw) -> Result<Vec<Fall>> {
        let mut falls = Vec::new();
        for Use { repeat, role, latent, expression } in &self.forced {
            let edits = scenario.edits_in(*repeat);
            for cell in BTreeSet::from_iter(edits.iter().flat_map(|edit| &edit.cells).map(|(cell, _)| *cell)) {
                let before = expression.value_at(draw.point, cell);
                let size = (before - edited_value(edits, expression, draw.point, cell)) * draw.factor(*latent, cell);
                match size.is_finite() {
                    true => falls.push(Fall { role: *role, cell, size }),
                    false if before.is_nan() => {}
                    false => return Err(scenario.without_value(self.fitted, cell)),
                }
            }
        }
        Ok(falls)
    }

    /// The sd that the process's noise gives to each target.
    pub fn noise(&self, gaussian: &Gaussian) -> Result<Vec<f64>> {
        if let Some(copy) = self.exposure.copies.iter().find(|copy| !gaussian.covers(copy.species)) {
            let name = &self.fitted.species[copy.species].name;
            return Err(Diagnostic::input(format!("under this law, the noise in `{name}` is not followed"))
                .hint("leave out --predictive, or choose an observed species"));
        }
        self.targets
            .iter()
            .map(|target| Ok(gaussian.variance_of(self.weights_by_species(target))?.max(0.0).sqrt()))
            .collect()
    }

    fn weights_by_species(&self, target: &CellWeights) -> Fields {
        let (mut fields, cells) = (vec![Vec::new(); self.fitted.species.len()], self.fitted.domain.cell_count());
        for &(place, weight) in target {
            let field = &mut fields[self.exposure.copies[place / cells].species];
            field.resize(cells, 0.0);
            field[place % cells] = weight;
        }
        fields
    }
}

impl Scenario {
    /// What the changed data do in the model.
    pub(super) fn roles(&self, fitted: &Dynamics) -> Vec<Role> {
        let operator = self.rewritten.iter().filter(|rewritten| rewritten.changes_operator).map(|_| Role::Operator);
        let data = Vec::from_iter(BTreeSet::from_iter(self.data()));
        uses(fitted, &data).into_iter().map(|found| found.role).chain(operator).collect()
    }

    /// The rough cost of [`Self::field_reduction`], in evaluations of the likelihood.
    pub(super) fn evaluations(&self, fitted: &Dynamics) -> f64 {
        if self.roles(fitted).contains(&Role::Operator) { 1.0 } else { 1.5 * SOLVE }
    }

    /// The mean of the fitted world less that of the changed one, offset included where it is known.
    /// The exposure's repeats lie end to end.
    pub(super) fn field_reduction(&self, fitted: &Dynamics, exposure: &Exposure, draw: &Draw) -> Result<Vec<f64>> {
        let (world, cells) = (self.world(fitted, draw), fitted.domain.cell_count());
        let after = draw.gaussian.mean_under(&world).map_err(|rejection| rejection.diagnostic.hint(self.context()))?;
        let mut fields = Vec::new();
        for copy in &exposure.copies {
            let pairs = draw.mean()?[copy.species].iter().zip(&after[copy.species]);
            let mut field: Vec<f64> = pairs.map(|(before, after)| before - after).collect();
            let offsets = copy.observation.and_then(|index| {
                let [before, after] =
                    [fitted, &world].map(|dynamics| dynamics.observations[index].offset_on_cells.as_ref());
                before.zip(after).filter(|(before, after)| before != after)
            });
            if let Some((before, after)) = offsets {
                let pairs = before.values(draw.point, cells).into_iter().zip(after.values(draw.point, cells));
                pairs
                    .zip(&mut field)
                    .filter(|((before, _), _)| !before.is_nan())
                    .for_each(|((before, after), cell)| *cell += before - after);
            }
            fields.extend(field);
        }
        match fields.iter().position(|value| !value.is_finite()) {
            None => Ok(fields),
            Some(place) => Err(self.without_value(fitted, place % cells)),
        }
    }

    fn context(&self) -> String {
        format!("this arose in the scenario \"{}\", at a draw of the parameters", self.name)
    }

    fn without_value(&self, fitted: &Dynamics, cell: usize) -> Diagnostic {
        Diagnostic::input(format!("the changed model has no value at {}", fitted.domain.describe_cell(cell)))
            .hint(self.context())
    }
}
