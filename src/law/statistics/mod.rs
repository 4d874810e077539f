//! Sufficient statistics: what must be known at one setting of the costly parameters to vary all the others.
//!
//! The residual is a combination of a few columns (the data, each offset, the response to each source), and the
//! covariance is often a multiple of one that lacks the noise variance. So at fixed values of the remaining, costly
//! parameters a log-determinant and the columns' inner products give the likelihood at all values of the others.

mod cheap;
mod design;
mod evaluator;
mod gradient;
mod innovations;
mod recent;
mod scale;
mod scan;

use std::collections::BTreeSet;
use std::sync::Arc;

use faer::{Mat, MatRef};

pub(super) use cheap::Statistics;
pub(super) use design::Design;
pub(crate) use design::Linear;
use design::{Entry, Values};
pub(crate) use evaluator::ExactEvaluator;
use innovations::{CompleteMap, Innovations};
pub(super) use recent::Recent;
use scale::Scale;

use super::Likelihood;
use super::fast::MOST_AXES;
use super::latent::{Covariance, Latent, Outcome, Solution, overflow, singular};
use super::sites::error_variances;
use crate::model::{Expression, LatentField};
use crate::process::{Piece, Process, Stack, System, is_affine_in};

/// The most observations for which the statistics are their covariance matrix.
const MOST_SIGNAL_SITES: usize = 400;

/// The most columns with which independent repeats are taken together, since each is solved for in every repeat.
const MOST_JOINED_COLUMNS: usize = 64;

pub(crate) struct SufficientStatistics {
    pub(super) exact: Likelihood,
    /// The model with the scale taken out of its covariance.
    unit: Likelihood,
    scale: Scale,
    pub(super) form: Form,
    pub(super) design: Design,
    costly: BTreeSet<usize>,
    complete: Option<Arc<CompleteMap>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// The statistics are the log-determinant, then the lower triangle of the columns' inner products.
    Gram,
    /// They are the lower triangle of the covariance without measurement error, then the columns.
    Signal,
}

/// Further columns of the mean, in place of the species that a reduced basis stands for.
pub(super) struct Substitute<'a> {
    pub replaces: &'a [bool],
    /// Sources for the other species.
    pub sources: &'a Stack,
    /// Values at the sites.
    pub direct: MatRef<'a, f64>,
}

/// What the statistics were computed from, and their gradient needs.
struct Workings {
    system: Arc<System>,
    weighing: Weighing,
    /// The mean that each column of the forcing gives.
    response: Stack,
    columns: Mat<f64>,
}

/// How the columns' inner products are taken.
enum Weighing {
    /// Under a route's law. It has a covariance in the form of inner products only.
    Routed(Latent, Option<Box<dyn Covariance>>),
    Whitened(Innovations),
}

impl SufficientStatistics {
    pub fn new(exact: &Likelihood) -> Arc<Self> {
        let has_errors = exact.sites.all.iter().any(|site| site.has_error);
        let few = exact.sites.len() <= MOST_SIGNAL_SITES;
        let form = if has_errors && few && exact.forms_signal() { Form::Signal } else { Form::Gram };
        let (scale, dynamics) = Scale::extract(&exact.process, &exact.sites, form == Form::Signal);
        let unit = Likelihood { process: exact.process.variant(Arc::new(dynamics)), ..exact.clone() };
        let (design, complete) = (Design::new(&unit.process, &unit.sites), CompleteMap::of(&unit));
        let mut statistics =
            Self { exact: exact.clone(), unit, scale, form, design, costly: BTreeSet::new(), complete };
        statistics.costly = statistics.structural(&[]);
        Arc::new(statistics)
    }

    /// Those of each independent part, or of the whole if its repeats share most of their work.
    pub fn of_parts(exact: &Likelihood) -> Vec<Arc<Self>> {
        let apart: f64 = exact.parts().iter().map(|part| part.route().seconds).sum();
        let sources = exact.process.pieces.iter().filter(|piece| piece.shape.is_forcing()).count();
        let gains = 2.0 * exact.route().seconds < apart && sources <= MOST_JOINED_COLUMNS && !exact.is_large();
        let suits =
            |whole: &Arc<Self>| whole.design.columns.len() <= MOST_JOINED_COLUMNS && whole.costly.len() <= MOST_AXES;
        let whole = gains.then(|| Self::new(exact)).filter(suits);
        whole.map_or_else(|| exact.parts().iter().map(Self::new).collect(), |whole| vec![whole])
    }

    pub fn likelihood(&self) -> &Likelihood {
        &self.exact
    }

    pub(super) fn process(&self) -> &Arc<Process> {
        &self.unit.process
    }

    /// The parameters that the statistics depend on, if the species marked in `replaced` are left out.
    pub(super) fn structural(&self, replaced: &[bool]) -> BTreeSet<usize> {
        let pieces = self.process().pieces.iter().filter(|piece| replaced.get(piece.origin) != Some(&true));
        let of_pieces = pieces
            .flat_map(|piece| if piece.shape.is_forcing() { piece.shape.parameters() } else { piece.parameters() });
        of_pieces.chain(self.beyond_pieces().flat_map(Expression::parameters)).collect()
    }

    /// The parameters of the statistics' covariance.
    pub fn in_covariance(&self) -> BTreeSet<usize> {
        let is_driven = self.unit.dynamics().latents.iter().any(LatentField::drives_a_species);
        let is_random = |species: usize| is_driven || self.unit.sites.random.contains(&species);
        let pieces = self.process().pieces.iter().filter(|piece| !piece.shape.is_forcing());
        let of_pieces =
            pieces.filter(|piece| is_random(piece.origin) && is_random(piece.target)).flat_map(Piece::parameters);
        of_pieces.chain(self.covariance_beyond_pieces().flat_map(Expression::parameters)).collect()
    }

    /// The expressions, apart from the process's pieces, that the statistics depend on.
    fn beyond_pieces(&self) -> impl Iterator<Item = &Expression> {
        self.offset_shapes().chain(self.covariance_beyond_pieces())
    }

    fn covariance_beyond_pieces(&self) -> impl Iterator<Item = &Expression> {
        let noises = self.unit.sites.random.iter().flat_map(|&species| self.process().noise_terms(species));
        let noises = noises.flat_map(|(variance, range)| range.into_iter().chain([variance]));
        let latents = self.unit.dynamics().latents.iter().flat_map(LatentField::expressions);
        noises.chain(latents).chain(self.unit.dynamics().law.duration()).chain(self.structural_errors())
    }

    /// Those that hold a parameter.
    pub(super) fn offset_shapes(&self) -> impl Iterator<Item = &Expression> {
        self.design
            .columns
            .iter()
            .filter_map(|column| if let Values::Offset { shape, .. } = &column.values { Some(shape) } else { None })
    }

    /// Each `error_sd`, if the statistics depend on them.
    pub(super) fn structural_errors(&self) -> impl Iterator<Item = &Expression> {
        self.unit
            .dynamics()
            .observations
            .iter()
            .flat_map(|observation| &observation.error_sd)
            .filter(|_| self.form == Form::Gram)
    }

    /// The parameters whose change calls for new factorisations.
    pub fn costly(&self) -> &BTreeSet<usize> {
        &self.costly
    }

    /// Whether the log-likelihood is exactly quadratic in the `marked` parameters together.
    pub fn is_quadratic_in(&self, marked: &[bool]) -> bool {
        let errors = self.exact.dynamics().observations.iter().flat_map(|observation| &observation.error_sd);
        let holds_one = |expression: &Expression| expression.parameters().iter().any(|&parameter| marked[parameter]);
        !self.costly.iter().any(|&parameter| marked[parameter])
            && !self.scale.expressions().into_iter().chain(errors).any(holds_one)
            && self.design.terms.iter().all(|term| is_affine_in(&term.coefficient, marked))
    }

    /// The number of coefficients that hold a parameter.
    pub fn terms_with(&self, parameter: usize) -> usize {
        let is_it = |leaf: &Expression| *leaf == Expression::Parameter(parameter);
        self.design.terms.iter().filter(|term| term.coefficient.any_leaf(&is_it)).count()
    }

    /// Prepares for least squares in `parameters`, in which the log-likelihood must be quadratic.
    pub fn linear(&self, parameters: &[usize]) -> Linear {
        Linear::new(&self.design, parameters)
    }

    /// The rough time of one exact evaluation, with a solve for each column.
    pub fn seconds(&self) -> f64 {
        let (columns, sites) = (self.design.columns.len() as f64, self.exact.sites.len() as f64);
        let forcing = self.design.columns.iter().filter(|column| column.entry != Entry::Offset).count() as f64;
        let cells = self.process().cell_count() as f64;
        self.exact.route().seconds
            + 3e-8 * cells * (forcing - 1.0).max(0.0)
            + 1e-10 * columns * sites * (columns + 100.0)
    }

    /// The rough time of an evaluation that changes no costly parameter.
    pub fn cheap_seconds(&self) -> f64 {
        let sites = if self.form == Form::Signal { self.exact.sites.len() as f64 } else { 0.0 };
        let terms = self.design.terms.len() as f64;
        1e-6 + 5e-11 * sites * sites * (sites / 2.0 + 100.0 + terms) + 1e-9 * terms * (terms + 50.0)
    }

    /// The statistics as one vector, in the order that their form gives.
    pub(super) fn values(&self, point: &[f64], substitute: Option<&Substitute>) -> Outcome<Vec<f64>> {
        self.values_of(&self.workings(point, substitute)?)
    }

    fn workings(&self, point: &[f64], substitute: Option<&Substitute>) -> Outcome<Workings> {
        let (process, sites) = (self.process(), &self.unit.sites);
        let system = Arc::new(System::new(process.clone(), point));
        if let Some(map) = &self.complete
            && let Some(workings) = map.workings(self, &system, substitute)?
        {
            return Ok(workings);
        }
        let replaced = substitute.map_or(&[][..], |substitute| substitute.replaces);
        let (latent, covariance) = match self.form {
            Form::Gram => {
                let errors = error_variances(&process.dynamics.observations, point)?;
                let Solution { state, conditioning, covariance } = self.unit.solve(&system, &errors, replaced)?;
                (Latent { state, conditioning }, Some(covariance))
            }
            Form::Signal => (self.unit.latent(&system, replaced)?, None),
        };
        let (sources, initial) = self.forcing_columns(point, substitute)?;
        let response = latent.state.propagate(sources, initial)?;

        let direct = substitute.map_or(0, |more| more.direct.ncols());
        let mut columns = self.given_columns(point, response.columns() + direct)?;
        let first_response = columns.ncols() - response.columns() - direct;
        sites.read_into(&response, columns.subcols_mut(first_response, response.columns()));
        if let Some(substitute) = substitute {
            columns.subcols_mut(first_response + response.columns(), direct).copy_from(substitute.direct);
        }
        // Only exact statistics are differentiated.
        let response = if substitute.is_some() { process.zeros(0) } else { response };
        Ok(Workings { system, weighing: Weighing::Routed(latent, covariance), response, columns })
    }

    /// The data and the offsets at the sites, with room for `more` columns.
    fn given_columns(&self, point: &[f64], more: usize) -> Outcome<Mat<f64>> {
        let offsets = self.design.columns.iter().take_while(|column| column.entry == Entry::Offset);
        let mut columns = Mat::zeros(self.design.data.len(), 1 + offsets.clone().count() + more);
        columns.col_as_slice_mut(0).copy_from_slice(&self.design.data);
        for (index, column) in offsets.enumerate() {
            self.write_column(&column.values, point, columns.col_as_slice_mut(1 + index))?;
        }
        Ok(columns)
    }

    fn values_of(&self, Workings { weighing, columns, .. }: &Workings) -> Outcome<Vec<f64>> {
        let packed = |log_determinant: f64, gram: Mat<f64>| {
            std::iter::once(log_determinant).chain(lower_triangle(gram.as_ref())).collect()
        };
        let values: Vec<f64> = match weighing {
            Weighing::Whitened(innovations) => packed(innovations.log_determinant, inner_products(columns)),
            Weighing::Routed(_, Some(covariance)) => {
                packed(covariance.log_determinant()?, covariance.gram(columns.as_ref())?)
            }
            Weighing::Routed(latent, None) => {
                let signal = latent.conditioning.signal().ok_or_else(|| singular(self.process()))?;
                lower_triangle(signal).chain(columns.col_iter().flat_map(|column| column.iter().copied())).collect()
            }
        };
        if values.iter().all(|value| value.is_finite()) { Ok(values) } else { Err(overflow(self.process())) }
    }

    fn write_column(&self, values: &Values, point: &[f64], target: &mut [f64]) -> Outcome<()> {
        match values {
            Values::Fixed(entries) => entries.iter().for_each(|&(row, value)| target[row as usize] = value),
            Values::Offset { sites, shape } => target[sites.clone()].copy_from_slice(&shape.values(point, sites.len())),
            Values::Piece(piece) => {
                target.copy_from_slice(&self.process().pieces[*piece].values(self.process(), point)?)
            }
        }
        Ok(())
    }

    /// The sources and the initial states: the design's columns, and then the substitute's.
    fn forcing_columns(&self, point: &[f64], substitute: Option<&Substitute>) -> Outcome<(Stack, Stack)> {
        let process = self.process();
        let replaced = substitute.map_or(&[][..], |substitute| substitute.replaces);
        let forcing = self.design.kept(replaced).filter_map(|(_, column)| Some((column.entry.species()?, column)));
        let own = forcing.clone().count();
        let count = own + substitute.map_or(0, |substitute| substitute.sources.columns());
        let (mut sources, mut initial) = (process.zeros(count), process.zeros(count));
        for (index, (species, column)) in forcing.enumerate() {
            let stack = if column.entry == Entry::Source(species) { &mut sources } else { &mut initial };
            self.write_column(&column.values, point, stack.column_mut(species, index))?;
        }
        for species in (0..process.species_count()).filter(|species| replaced.get(*species) != Some(&true)) {
            // A species without sources must be stable too.
            let part = sources.part_mut(species);
            if let Some(more) = substitute.map(|substitute| substitute.sources.part(species)) {
                part[own * process.cell_count()..][..more.len()].copy_from_slice(more);
            }
        }
        Ok((sources, initial))
    }
}

fn lower_triangle(matrix: MatRef<'_, f64>) -> impl Iterator<Item = f64> {
    (0..matrix.ncols()).flat_map(move |column| (column..matrix.nrows()).map(move |row| matrix[(row, column)]))
}

/// The lower triangle of `columns' columns`. A general product does not repay its packing for a few columns.
fn inner_products(columns: &Mat<f64>) -> Mat<f64> {
    const FEW: usize = 12;
    if columns.ncols() > FEW {
        return columns.transpose() * columns;
    }
    let entry = |row, column| if row < column { 0.0 } else { columns.col(row).transpose() * columns.col(column) };
    Mat::from_fn(columns.ncols(), columns.ncols(), entry)
}
