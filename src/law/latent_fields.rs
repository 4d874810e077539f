//! Latent fields at one point: what they add to the state and to the covariance of the observations.
//!
//! They add `L L'` to whatever covariance a route gives. `L` has a column for each cell of each field, or for each
//! distinct way in which a site reads the fields, whichever are fewer.

use std::collections::BTreeMap;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::cost::{MOST_SITES, seconds_for, seconds_for_solve};
use super::latent::{Normals, Outcome, StateLaw, singular};
use super::sites::Sites;
use crate::diagnostic::{Diagnostic, Result};
use crate::linalg::covariance_root;
use crate::model::{Dynamics, Inlet, LatentField, Observation};
use crate::process::{Noise, Process, Stack, System, add_multiple, invalid};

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
        Self { cells, sites: (0..sites.len()).filter(|&site| is_reached[sites.all[site].species as usize]).collect() }
    }

    fn count(&self) -> usize {
        self.cells.len() + self.sites.len()
    }
}

/// The readings of each field.
pub(super) struct FieldPlan(Vec<Readings>);

impl FieldPlan {
    /// `None` without latent fields.
    pub fn new(process: &Process, sites: &Sites) -> Result<Option<Arc<Self>>> {
        let fields = &process.dynamics.latents;
        let plan = Self(fields.iter().map(|field| Readings::new(process, sites, field)).collect());
        let (rank, cells) = (plan.rank(process), process.cell_count());
        if rank > MOST_SITES || plan.entries(process, sites) > MOST_ENTRIES {
            let message = format!(
                "the latent fields are too large to integrate out: the {} observed values read them in {rank} different \
                 ways, on {cells} cells",
                sites.len()
            );
            return Err(Diagnostic::input(message)
                .at(&fields[0].span)
                .hint(format!("at most {MOST_SITES} ways are possible; use fewer cells, or fewer values"))
                .hint("or give regions a parameter each, with `per`"));
        }
        Ok((!fields.is_empty()).then(|| Arc::new(plan)))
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
        [
            making + seconds_for(rank * count * (2.0 * rank + 500.0) + rank.powi(3)),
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
            let of_inlet = |(inlet, coefficient): &(Inlet, crate::model::Expression)| {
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
    pub fn root(&self, plan: &FieldPlan, sites: &Sites, state: &dyn StateLaw) -> Outcome<Mat<f64>> {
        let process = &self.system.process;
        let (mut root, mut first) = (Mat::zeros(sites.len(), plan.rank(process)), 0);
        for (index, readings) in plan.0.iter().enumerate() {
            let (values, cells) = (self.loadings(index, readings, sites, state)?, process.cell_count());
            let loadings = MatRef::from_column_major_slice(&values, cells, readings.count()).transpose();
            let own = match readings.count() < cells {
                true => covariance_root((loadings * loadings.transpose()).as_ref()).ok_or_else(|| singular(process))?,
                false => loadings.to_owned(),
            };
            for column in 0..own.ncols() {
                self.read(index, readings, own.col_as_slice(column), root.col_as_slice_mut(first + column));
            }
            first += own.ncols();
        }
        Ok(root)
    }

    /// For each reading in turn, its derivatives by the white noise that makes a field.
    fn loadings(&self, field: usize, readings: &Readings, sites: &Sites, state: &dyn StateLaw) -> Outcome<Vec<f64>> {
        let (process, cells) = (&self.system.process, self.system.process.cell_count());
        let mut values = vec![0.0; cells * readings.cells.len()];
        readings.cells.iter().for_each(|(cell, number)| values[number * cells + cell] = 1.0);
        for batch in readings.sites.chunks(BATCH) {
            let picks = Mat::from_fn(sites.len(), batch.len(), |site, column| f64::from(site == batch[column]));
            values.extend(
                self.through_species(field, &state.propagate_transposed(sites.scatter(process, picks.as_ref()))?),
            );
        }
        self.fields[field].0.colour_transposed(&mut values);
        Ok(values)
    }

    /// Adds to each site what it takes from the values of the readings.
    fn read(&self, field: usize, readings: &Readings, values: &[f64], at_sites: &mut [f64]) {
        readings.sites.iter().zip(&values[readings.cells.len()..]).for_each(|(&site, value)| at_sites[site] += value);
        for (inlet, coefficients) in &self.fields[field].1 {
            let Inlet::Offset(index) = *inlet else { continue };
            let (first, seen) = rows_of(&self.system.process.dynamics, index);
            let read =
                |row| seen.weights.row(row).map(|(cell, weight)| weight * values[readings.cells[&cell]]).sum::<f64>();
            let added =
                Vec::from_iter(coefficients.iter().enumerate().map(|(row, coefficient)| coefficient * read(row)));
            add_multiple(&mut at_sites[first..], 1.0, &added);
        }
    }
}
