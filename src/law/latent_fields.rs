//! Latent fields at one point: what they add to the state and to the covariance of the observations.
//!
//! They add `L L'` to whatever covariance a route gives. `L` has a column for each cell of each field, or for each
//! distinct way in which a site reads the fields, whichever are fewer.

use std::collections::BTreeMap;
use std::sync::Arc;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::cost::{MOST_SITES, seconds_for, seconds_for_solve};
use super::covariance::Root;
use super::latent::{Normals, Outcome, SparseRow, StateLaw, singular};
use super::memo::Memo;
use super::routes::with_fields_as_noises;
use super::sites::Sites;
use crate::diagnostic::{Diagnostic, Result};
use crate::linalg::covariance_root;
use crate::model::{Dynamics, Expression, Inlet, LatentField, Observation};
use crate::process::{Noise, Process, Stack, System, invalid};

/// The most numbers in `L`, or in the readings that it is made from: 1.2 GB.
const MOST_ENTRIES: f64 = 1.5e8;

/// How many sites are carried back through the process at once.
const BATCH: usize = 96;

/// The distinct ways in which the sites read one field. It is the same at every point.
struct Readings {
    /// Those that an offset reads, each with its number among them.
    cells: BTreeMap<usize, usize>,
    /// Those that the field reaches through a species.
    sites: Vec<usize>,
    /// If there are none of those, roots of their covariance at a variance of 1.
    unit_roots: Memo,
}

impl Readings {
    fn new(process: &Process, sites: &Sites, field: &LatentField) -> Self {
        let (observations, mut cells) = (&process.dynamics.observations, BTreeMap::new());
        let mut is_reached = vec![false; process.species_count()];
        for (inlet, _) in &field.inlets {
            match *inlet {
                Inlet::Offset(index) => {
                    let weights = &observations[index].weights;
                    cells.extend((0..weights.len()).flat_map(|row| weights.row(row)).map(|(cell, _)| (cell, 0)));
                }
                Inlet::Source(species) | Inlet::Initial(species) => {
                    is_reached.iter_mut().enumerate().for_each(|(to, is)| *is |= process.network.reaches(species, to));
                }
            }
        }
        cells.values_mut().zip(0..).for_each(|(number, index)| *number = index);
        let sites = (0..sites.len()).filter(|&site| is_reached[sites.all[site].species as usize]).collect();
        Self { cells, sites, unit_roots: Memo::default() }
    }

    fn count(&self) -> usize {
        self.cells.len() + self.sites.len()
    }
}

/// The readings of each field. There are none if the routes take the fields as noises.
pub(super) struct FieldPlan(Vec<Readings>);

impl FieldPlan {
    fn of(process: &Process, sites: &Sites) -> Self {
        Self(process.dynamics.latents.iter().map(|field| Readings::new(process, sites, field)).collect())
    }

    /// For a dense update.
    pub fn is_too_large(process: &Process, sites: &Sites) -> bool {
        let plan = Self::of(process, sites);
        plan.rank(process) > MOST_SITES || plan.entries(process, sites) > MOST_ENTRIES
    }

    /// `None` without latent fields.
    pub fn new(process: &Process, sites: &Sites) -> Result<Option<Arc<Self>>> {
        let (fields, plan) = (&process.dynamics.latents, Self::of(process, sites));
        if Self::is_too_large(process, sites) {
            if with_fields_as_noises(process).is_some() {
                return Ok(Some(Arc::new(Self(Vec::new()))));
            }
            let (rank, cells) = (plan.rank(process), process.cell_count());
            let message = format!(
                "the latent fields are too large to integrate out: the {} observed values read them in {rank} different \
                 ways, on {cells} cells",
                sites.len()
            );
            return Err(Diagnostic::input(message)
                .at(&fields[0].span)
                .hint(format!("at most {MOST_SITES} ways are possible; use fewer cells, or fewer values"))
                .hint("under a long-window average there is no limit for a field that enters just one source of one repeat")
                .hint("or give regions a parameter each, with `per`"));
        }
        Ok((!fields.is_empty()).then(|| Arc::new(plan)))
    }

    pub fn needs_update(&self) -> bool {
        !self.0.is_empty()
    }

    fn reading_count(&self) -> usize {
        self.0.iter().map(Readings::count).sum()
    }

    fn rank(&self, process: &Process) -> usize {
        self.0.iter().map(|readings| readings.count().min(process.cell_count())).sum()
    }

    fn entries(&self, process: &Process, sites: &Sites) -> f64 {
        let most_readings = self.0.iter().map(Readings::count).max().unwrap_or(0);
        (sites.len() * self.rank(process)).max(most_readings * process.cell_count()) as f64
    }

    /// The rough seconds and bytes that the fields add to an evaluation.
    pub fn cost(&self, process: &Process, sites: &Sites) -> [f64; 2] {
        let (rank, count, cells) = (self.rank(process) as f64, sites.len() as f64, process.cell_count() as f64);
        let readings = self.0.iter().map(|readings| readings.count() as f64);
        let making: f64 = readings
            .map(|own| own * (3.0 * seconds_for_solve(process, &[0]) + seconds_for(own.min(cells) * cells)))
            .sum();
        let rows = if Root::is_shared(sites.len(), self.reading_count()) { self.reading_count() as f64 } else { count };
        [
            making + seconds_for(rank * (2.0 * rank * rows + 500.0 * count) + rank.powi(3)),
            3.0 * 8.0 * self.entries(process, sites),
        ]
    }
}

type Inlets = Vec<(Inlet, Vec<f64>)>;

pub(super) struct LatentFields {
    system: Arc<System>,
    /// For each field, a root of its covariance, and the values of what multiplies it at each inlet.
    fields: Vec<(Noise, Inlets)>,
}

/// What some values of the fields add.
pub(super) struct Effect {
    pub state: Stack,
    /// To each observed value, besides what it reads of the state.
    pub offsets: Vec<f64>,
}

/// The sites of an observation, among all.
fn rows_of(dynamics: &Dynamics, observation: usize) -> (usize, &Observation) {
    let observations = &dynamics.observations;
    (observations[..observation].iter().map(|seen| seen.values.len()).sum(), &observations[observation])
}

impl LatentFields {
    pub fn new(system: &Arc<System>) -> Outcome<Self> {
        let (process, point) = (&system.process, &system.point);
        let of_field = |field: &LatentField| {
            let of_inlet = |(inlet, coefficient): &(Inlet, Expression)| {
                let count = match *inlet {
                    Inlet::Offset(index) => process.dynamics.observations[index].values.len(),
                    Inlet::Source(_) | Inlet::Initial(_) => process.cell_count(),
                };
                let mut values = coefficient.values(point, count);
                if let Inlet::Source(species) | Inlet::Initial(species) = *inlet {
                    process.held(species).iter().for_each(|&cell| values[cell as usize] = 0.0);
                }
                let fault = || invalid(format!("what multiplies `{}` is not finite", field.name), &field.span);
                values.iter().all(|value| value.is_finite()).then_some((*inlet, values)).ok_or_else(fault)
            };
            Ok((Noise::of_field(process, field, point)?, field.inlets.iter().map(of_inlet).collect::<Outcome<_>>()?))
        };
        Ok(Self {
            system: system.clone(),
            fields: process.dynamics.latents.iter().map(of_field).collect::<Outcome<_>>()?,
        })
    }

    pub fn draw(&self, normals: Normals) -> Vec<Vec<f64>> {
        let draw = |(noise, _): &(Noise, _)| {
            let mut values = Vec::from_iter((0..self.system.process.cell_count()).map(|_| normals()));
            noise.colour(&mut values);
            values
        };
        self.fields.iter().map(draw).collect()
    }

    pub fn effect(&self, state: &dyn StateLaw, values: &[Vec<f64>]) -> Outcome<Effect> {
        let (process, dynamics) = (&self.system.process, &self.system.process.dynamics);
        let (mut sources, mut initial) = (process.zeros(1), process.zeros(1));
        let mut offsets = vec![0.0; dynamics.observations.iter().map(|seen| seen.values.len()).sum()];
        for ((_, inlets), field) in self.fields.iter().zip(values) {
            for (inlet, coefficients) in inlets {
                let product =
                    || coefficients.iter().zip(field).map(|(coefficient, value)| coefficient * value).collect();
                match *inlet {
                    Inlet::Source(species) => sources.add_part(species, product()),
                    Inlet::Initial(species) => initial.add_part(species, product()),
                    Inlet::Offset(index) => {
                        let (first, seen) = rows_of(dynamics, index);
                        let rows = offsets[first..].iter_mut().zip(coefficients).enumerate();
                        rows.for_each(|(row, (sum, coefficient))| *sum += coefficient * seen.weights.read(row, field));
                    }
                }
            }
        }
        Ok(Effect { state: state.propagate(sources, initial)?, offsets })
    }

    /// The covariance of the fields with a weighted sum of the state and of the offsets. No offsets stand for zeros.
    pub fn spread(&self, state: &dyn StateLaw, weights: Stack, of_offsets: &[f64]) -> Outcome<Vec<Vec<f64>>> {
        let (slopes, dynamics) = (state.propagate_transposed(weights)?, &self.system.process.dynamics);
        let of_field = |(index, (noise, inlets)): (usize, &(Noise, Inlets))| {
            let mut values = self.through_species(index, &slopes);
            for (inlet, coefficients) in inlets.iter().filter(|_| !of_offsets.is_empty()) {
                let Inlet::Offset(observation) = *inlet else { continue };
                let (first, seen) = rows_of(dynamics, observation);
                let rows = coefficients.iter().zip(&of_offsets[first..]).enumerate();
                rows.for_each(|(row, (coefficient, weight))| {
                    seen.weights.spread(row, coefficient * weight, &mut values)
                });
            }
            noise.colour_transposed(&mut values);
            noise.colour(&mut values);
            values
        };
        Ok(self.fields.iter().enumerate().map(of_field).collect())
    }

    /// The derivatives by one field, column after column, from those by the sources and by the initial state.
    fn through_species(&self, field: usize, (of_sources, of_initial): &(Stack, Stack)) -> Vec<f64> {
        let mut sum = vec![0.0; self.system.process.cell_count() * of_sources.columns()];
        for (inlet, coefficients) in &self.fields[field].1 {
            let slopes = match *inlet {
                Inlet::Source(species) => of_sources.part(species),
                Inlet::Initial(species) => of_initial.part(species),
                Inlet::Offset(_) => continue,
            };
            sum.iter_mut()
                .zip(slopes)
                .zip(coefficients.iter().cycle())
                .for_each(|((sum, slope), factor)| *sum += slope * factor);
        }
        sum
    }

    /// `L`
    pub fn root(&self, plan: &FieldPlan, sites: &Sites, state: &dyn StateLaw) -> Outcome<Root> {
        let mut of_readings = Mat::zeros(plan.reading_count(), plan.rank(&self.system.process));
        let (mut rows, mut first_row, mut first_column) = (vec![Vec::new(); sites.len()], 0, 0);
        for (field, readings) in plan.0.iter().enumerate() {
            let own = self.root_of_readings(field, readings, sites, state)?;
            of_readings.submatrix_mut(first_row, first_column, own.nrows(), own.ncols()).copy_from(&own);
            self.add_weights(field, readings, first_row, &mut rows);
            (first_row, first_column) = (first_row + own.nrows(), first_column + own.ncols());
        }
        Ok(Root { rows, of_readings })
    }

    /// A root of the covariance of one field's readings.
    fn root_of_readings(
        &self,
        field: usize,
        readings: &Readings,
        sites: &Sites,
        state: &dyn StateLaw,
    ) -> Outcome<Mat<f64>> {
        let (process, point) = (&self.system.process, &self.system.point);
        let (declared, cells) = (&process.dynamics.latents[field], process.cell_count());
        let root_under = |noise: &Noise| {
            let mut values = self.slopes(field, readings, sites, state)?;
            noise.colour_transposed(&mut values);
            let loadings = MatRef::from_column_major_slice(&values, cells, readings.count()).transpose();
            if readings.count() >= cells {
                return Ok(loadings.to_owned());
            }
            let mut covariance = Mat::zeros(readings.count(), readings.count());
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            matmul(&mut covariance, lower, Accum::Replace, loadings, full, loadings.transpose(), full, 1.0, Par::Seq);
            covariance_root(covariance.as_ref()).ok_or_else(|| singular(process))
        };
        if !readings.sites.is_empty() || !declared.variance.is_scalar() {
            return root_under(&self.fields[field].0);
        }
        // Apart from the process, only the range shapes it.
        let unit = LatentField { variance: Expression::Constant(1.0), inlets: Vec::new(), ..declared.clone() };
        let make = || root_under(&Noise::of_field(process, &unit, point)?);
        let root = readings.unit_roots.get_or_make(vec![declared.range.value_at(point, 0)], make)?;
        Ok(declared.variance.value_at(point, 0).sqrt() * &*root)
    }

    /// For each reading in turn, its derivatives by the field.
    fn slopes(&self, field: usize, readings: &Readings, sites: &Sites, state: &dyn StateLaw) -> Outcome<Vec<f64>> {
        let (process, cells) = (&self.system.process, self.system.process.cell_count());
        let mut values = vec![0.0; cells * readings.cells.len()];
        readings.cells.iter().for_each(|(cell, number)| values[number * cells + cell] = 1.0);
        for batch in readings.sites.chunks(BATCH) {
            let picks = Mat::from_fn(sites.len(), batch.len(), |site, column| f64::from(site == batch[column]));
            values.extend(
                self.through_species(field, &state.propagate_transposed(sites.scatter(process, picks.as_ref()))?),
            );
        }
        Ok(values)
    }

    /// Adds to each site's row how much it takes of each reading. The readings are counted from `first`.
    fn add_weights(&self, field: usize, readings: &Readings, first: usize, rows: &mut [SparseRow]) {
        let through_species = readings.sites.iter().zip(first + readings.cells.len()..);
        through_species.for_each(|(&site, reading)| rows[site].push((reading, 1.0)));
        for (inlet, coefficients) in &self.fields[field].1 {
            let Inlet::Offset(index) = *inlet else { continue };
            let (first_site, seen) = rows_of(&self.system.process.dynamics, index);
            for (row, coefficient) in coefficients.iter().enumerate() {
                let weights = seen.weights.row(row);
                rows[first_site + row]
                    .extend(weights.map(|(cell, weight)| (first + readings.cells[&cell], coefficient * weight)));
            }
        }
    }
}
