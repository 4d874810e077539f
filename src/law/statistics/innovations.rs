//! The statistics of a complete map, which shows the noise that drove it without any solve.
//!
//! If one species alone has noise, that is white, and its long average `y` is seen in every cell without error, then
//! `B^-1 (A y - m)` is standard normal, where `m` is all that flows in. The sparse route would solve for the mean
//! `A^-1 m` and multiply by `A` again. Here the species' factors serve only for the determinant.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::gradient::{ColumnSlopes, Shares};
use super::{Substitute, SufficientStatistics, Weighing, Workings};
use crate::law::latent::Outcome;
use crate::law::{Likelihood, WORTH_SHARING};
use crate::model::{Expression, Law};
use crate::process::{Adjoint, Stack, System, sum_of_logs};

pub(super) struct CompleteMap {
    species: usize,
    /// Of each site.
    cells: Vec<usize>,
}

/// What takes a complete map to its noise at one point.
pub(super) struct Innovations {
    map: Arc<CompleteMap>,
    /// `(V B)^-1`
    scales: Vec<f64>,
    /// The data and the offsets, on the cells.
    given: Stack,
    /// Of the covariance.
    pub log_determinant: f64,
}

impl CompleteMap {
    /// `None` unless the model, with its window taken out, is of that kind.
    pub fn of(unit: &Likelihood) -> Option<Arc<Self>> {
        let (process, sites) = (&unit.process, &unit.sites);
        let [species] = sites.random[..] else { return None };
        let suits = unit.dynamics().law == Law::Averaged { window: Expression::Constant(1.0), exact: false }
            && unit.route().name == "sparse"
            && unit.fields.is_none()
            && process.noise_terms(species).all(|(_, range)| range.is_none())
            && sites.len() == process.cell_count()
            && sites.all.iter().all(|site| site.species as usize == species && !site.has_error);
        // No cell can be picked twice without error, so each is picked once.
        Some(Arc::new(Self { species, cells: suits.then(|| sites.picked_cells())?? }))
    }

    /// Workings whose columns are whitened. `None` leaves the point to the routes.
    pub fn workings(
        self: &Arc<Self>,
        of: &SufficientStatistics,
        system: &Arc<System>,
        substitute: Option<&Substitute>,
    ) -> Outcome<Option<Workings>> {
        let (process, species) = (&system.process, self.species);
        let amplitudes = system.noises(species)?[0].amplitude.iter().zip(&process.dynamics.domain.volumes);
        let scales: Vec<f64> = amplitudes.map(|(amplitude, volume)| (amplitude * volume).recip()).collect();
        let log_scales = sum_of_logs(&scales);
        if !log_scales.is_finite() || !system.pivots_decide_stability()? {
            return Ok(None);
        }
        let whiten = || -> Outcome<_> {
            let (sources, _) = of.forcing_columns(&system.point, substitute)?;
            if sources.columns() == 0 {
                // With nothing to solve for, the factorisations alone show whether the species are stable.
                system.log_determinant(&process.network.in_order().collect::<Vec<_>>())?;
            } else if process.cell_count() >= WORTH_SHARING {
                system.factorise_ahead(|other| other != species && !sources.is_zero(other));
            }
            let mut response = system.inflow(sources, species)?;
            let (at_sites, inflow) = (of.given_columns(&system.point, 0)?, response.take(species));
            let mut given = process.zeros(at_sites.ncols());
            let mut columns = Mat::zeros(self.cells.len(), at_sites.ncols() + response.columns());
            for index in 0..at_sites.ncols() {
                let field = given.column_mut(species, index);
                self.cells.iter().zip(at_sites.col_as_slice(index)).for_each(|(&cell, &value)| field[cell] = value);
                process.stencil.pattern.multiply(system.operator(species)?, field, columns.col_as_slice_mut(index));
            }
            for (index, inflow) in (at_sites.ncols()..).zip(inflow.chunks_exact(self.cells.len())) {
                columns.col_as_slice_mut(index).copy_from_slice(inflow);
            }
            scale_rows(&mut columns, &scales);
            Ok((given, response, columns))
        };
        let (log_operator, whitened) = side_by_side(system, || system.log_determinant(&[species]), whiten);
        let (log_determinant, (given, response, columns)) = (-2.0 * (log_operator? + log_scales), whitened?);
        let weighing = Weighing::Whitened(Innovations { map: self.clone(), scales, given, log_determinant });
        Ok(Some(Workings { system: system.clone(), weighing, response, columns }))
    }
}

impl Innovations {
    /// As the routes do, it differentiates `-(log_determinant + the sum of squares of columns * multiples) / 2`.
    pub fn differentiate(
        &self,
        of: &SufficientStatistics,
        Workings { system, response, columns, .. }: &Workings,
        (multiples, shares): (MatRef<f64>, &Shares),
        adjoint: &mut Adjoint,
    ) -> Outcome<ColumnSlopes> {
        let (process, CompleteMap { species, cells }) = (&system.process, &*self.map);
        let mut of_inflow = columns * multiples;
        if process.noise_terms(*species).any(|(variance, _)| variance.has_parameters()) {
            let by_cell = of_inflow.row_iter().zip(&system.noises(*species)?[0].amplitude);
            for (slope, (noise, amplitude)) in adjoint.noise(*species, 0).variances.iter_mut().zip(by_cell) {
                *slope += 0.5 * (noise.iter().map(|value| value * value).sum::<f64>() - 1.0) / (amplitude * amplitude);
            }
        }
        scale_rows(&mut of_inflow, &self.scales);

        let on_cells = |shares: &Shares| Stack::from_rows(process, &[*species], shares.gather(&of_inflow).as_ref());
        let (of_determinant, of_sources) = side_by_side(
            system,
            || adjoint.add_log_determinant(1.0, &[*species]),
            || system.inflow_transposed(on_cells(shares), *species),
        );
        let of_sources = of_determinant.and(of_sources)?;
        adjoint.add_outer_product(-1.0, &of_sources, &shares.combine(response))?;
        // The map stands where the species' mean would.
        let given = Shares::new(multiples.get(..self.given.columns(), ..));
        let mut of_own = on_cells(&given);
        of_own.scale_cells(*species, &process.dynamics.domain.volumes);
        adjoint.add_outer_product(-1.0, &of_own, &given.combine(&self.given))?;

        let mut of_means = Mat::new();
        if of.offset_shapes().next().is_some() {
            let (operator, mut solved) = (system.operator(*species)?, Mat::zeros(cells.len(), multiples.ncols()));
            for index in 0..multiples.ncols() {
                let (from, to) = (of_inflow.col_as_slice(index), solved.col_as_slice_mut(index));
                process.stencil.pattern.multiply_transposed(operator, from, to);
            }
            of_means = Mat::from_fn(cells.len(), solved.ncols(), |site, index| solved[(cells[site], index)]);
        }
        Ok(ColumnSlopes { of_means, of_initial: process.zeros(of_sources.columns()), of_sources })
    }
}

fn scale_rows(matrix: &mut Mat<f64>, scales: &[f64]) {
    for index in 0..matrix.ncols() {
        matrix.col_as_slice_mut(index).iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
    }
}

/// On two threads, if the system is large enough for that to pay.
fn side_by_side<A: Send, B: Send>(
    system: &System,
    one: impl FnOnce() -> A + Send,
    other: impl FnOnce() -> B + Send,
) -> (A, B) {
    if system.process.cell_count() < WORTH_SHARING { (one(), other()) } else { rayon::join(one, other) }
}

#[cfg(test)]
mod tests {
    use super::super::{ExactEvaluator, Linear};
    use super::*;
    use crate::model::Model;

    const MODEL: &str = "domain grid(x = 0 .. 6, y = 0 .. 2.5, nx = 6, ny = 5)
        data seen = points(\"seen.csv\")
        param k ~ half_normal(sd = 1)
        param rate ~ half_normal(sd = 1)
        param shape ~ half_normal(sd = 1)
        param emitted ~ normal(mean = 0, sd = 1)
        param level ~ normal(mean = 0, sd = 1)
        param window ~ half_normal(sd = 1)
        species before { diffusion(k)\n advection(vector(k, 1))\n source(emitted * exp(-shape * x)) }
        species seen_one { diffusion(k)\n advection(vector(rate, y))\n decay(1)\n source(y)
                           noise(variance = 1 + shape * x)\n noise(sd = k) }
        species after { diffusion(k)\n decay(1 - rate) }
        couple before -> seen_one (rate = rate)
        couple seen_one -> after (rate = k * rate)
        observe seen ~ averaged(seen_one, window = window, offset = level * sin(shape * y) + x)";

    #[test]
    fn a_complete_map_gives_the_values_gradients_and_rejections_of_the_routes() {
        let directory = tempfile::tempdir().unwrap();
        let row = |cell: u32| {
            format!("{},{},{}\n", f64::from(cell % 6) + 0.5, f64::from(cell / 6) / 2.0 + 0.25, f64::from(cell).sin())
        };
        let rows: String = (0..30).map(|site| row(site * 7 % 30)).collect();
        std::fs::write(directory.path().join("seen.csv"), format!("x,y,value\n{rows}")).unwrap();
        let unforced = MODEL.replace("source(y)", "").replace("source(emitted * exp(-shape * x))", "decay(emitted)");
        for (text, linear) in [(MODEL, &[3, 4][..]), (&unforced, &[4])] {
            let likelihood = Likelihood::plan(Model::from_text(text, directory.path()).unwrap().dynamics).unwrap();
            let [direct, mut routed] = [(); 2].map(|()| SufficientStatistics::new(&likelihood));
            assert!(Arc::get_mut(&mut routed).unwrap().complete.take().is_some());
            let linear: Linear = direct.linear(linear);
            let mut point = [0.7, 0.4, 0.3, 1.2, -0.6, 2.0];
            for spreads in [0, 1, 4] {
                let spread =
                    Mat::from_fn(linear.parameters.len(), spreads, |row, column| (row + 2 * column) as f64 - 0.7);
                let [found, expected] = [&direct, &routed].map(|statistics| {
                    let mut evaluator = ExactEvaluator::new(statistics, &linear);
                    let gradient = evaluator.gradient(&point, spread.as_ref()).unwrap();
                    [gradient, vec![evaluator.log_likelihood(&point).unwrap()]].concat()
                });
                let is_close =
                    |(found, expected): (&f64, &f64)| (found - expected).abs() < 1e-9 * (1.0 + expected.abs());
                assert!(found.iter().zip(&expected).all(is_close), "{found:?} against {expected:?}");
            }
            point[1] = 1.5;
            let rejection = ExactEvaluator::new(&direct, &linear).log_likelihood(&point).unwrap_err();
            assert!(rejection.diagnostic.message().contains("`after` can grow"), "{rejection:?}");
        }
    }
}
