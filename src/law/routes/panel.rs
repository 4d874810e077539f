//! The low-rank route for repeats that share their operator and their noise, and differ only in their sources.
//!
//! The covariance of the signal is then formed once, among all the places that any repeat observes, and each repeat
//! takes its own rows and columns of it.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::low_rank::{self, pull_back, signal};
use super::repeated::BlockDiagonal;
use super::route::{Problem, Route, RouteSummary};
use crate::law::cost::{MOST_SITES, bytes_for_mean, seconds_for, seconds_for_mean, seconds_for_solve};
use crate::law::covariance::DenseCovariance;
use crate::law::latent::{Conditioning, Covariance, Latent, Normals, ObservedSlopes, Outcome, SparseRow};
use crate::law::memo::{Memo, covariance_key};
use crate::law::state::LongWindow;
use crate::model::{Coupling, Dynamics, Law, TermKind};
use crate::process::{Adjoint, Stack, System};

pub(super) struct Panel {
    places: Arc<Places>,
    signals: Memo,
    summary: RouteSummary,
}

/// The distinct ways in which the sites read the state, all carried over to the first repeat.
struct Places {
    /// Weights on the cells of its species, end to end.
    weights: Vec<SparseRow>,
    random: Vec<usize>,
    of_sites: Vec<usize>,
    /// The sites of each repeat.
    blocks: Vec<Range<usize>>,
}

impl Panel {
    pub fn plan(&Problem { process, sites }: &Problem) -> Option<Box<dyn Route>> {
        let (dynamics, cells) = (&process.dynamics, process.cell_count());
        let (repeats, each) = (dynamics.repeat_count(), dynamics.species_of(0).len());
        let count_of =
            |repeat| dynamics.observations[dynamics.observations_of(repeat)].iter().map(|seen| seen.values.len());
        let sizes: Vec<usize> = (0..repeats).map(|repeat| count_of(repeat).sum()).collect();
        let suits = matches!(dynamics.law, Law::Averaged { exact: false, .. })
            && !sites.random.is_empty()
            && sizes.iter().all(|&size| size <= MOST_SITES)
            && (1..repeats).all(|repeat| is_like_the_first(dynamics, repeat));
        suits.then_some(())?;

        let all = sites.weights_on(&Vec::from_iter(0..repeats * each), repeats * each * cells);
        let (mut weights, mut known) = (Vec::new(), HashMap::new());
        let place_of = |site: usize| {
            let row: SparseRow = all.row(site).map(|(unknown, weight)| (unknown % (each * cells), weight)).collect();
            let key = Vec::from_iter(row.iter().map(|&(unknown, weight)| (unknown, weight.to_bits())));
            *known.entry(key).or_insert_with(|| {
                weights.push(row);
                weights.len() - 1
            })
        };
        let of_sites: Vec<usize> = (0..sites.len()).map(place_of).collect();
        let random = Vec::from_iter(BTreeSet::from_iter(sites.random.iter().map(|species| species % each)));
        let unknowns = random.len() * cells;
        (weights.len() <= MOST_SITES && unknowns * weights.len() <= low_rank::MOST_ENTRIES).then_some(())?;

        let (count, unknowns) = (weights.len() as f64, unknowns as f64);
        let of_blocks = |power: i32| sizes.iter().map(|&size| (size as f64).powi(power)).sum::<f64>();
        let summary = RouteSummary {
            name: "low rank",
            detail: format!(
                "sparse LU, then one transposed solve for each of {count} places, which {repeats} repeats share"
            ),
            seconds: seconds_for_mean(process) / repeats as f64
                + (count + repeats as f64) * seconds_for_solve(process, &random)
                + seconds_for(count * count * unknowns + of_blocks(3) / 3.0),
            bytes: bytes_for_mean(process) + 8.0 * (count * (unknowns + 3.0 * count) + of_blocks(2)),
        };
        let block = |first: &mut usize, &size: &usize| Some(std::mem::replace(first, *first + size)..*first);
        let places = Places { weights, random, of_sites, blocks: sizes.iter().scan(0, block).collect() };
        Some(Box::new(Self { places: Arc::new(places), signals: Memo::default(), summary }))
    }
}

/// Whether a repeat differs from the first in nothing but its sources.
fn is_like_the_first(dynamics: &Dynamics, repeat: usize) -> bool {
    let terms = |repeat: usize| {
        dynamics.species[dynamics.species_of(repeat)].iter().map(|species| {
            let kinds = species.terms.iter().map(|term| &term.kind);
            Vec::from_iter(kinds.filter(|kind| !matches!(kind, TermKind::Source(_) | TermKind::Initial(_))))
        })
    };
    let couplings = |repeat: usize| {
        let own = dynamics.couplings.iter().filter(move |coupling| dynamics.repeat_of(coupling.from) == repeat);
        let first = dynamics.species_of(repeat).start;
        own.map(move |Coupling { from, to, rate, yield_factor, consume, .. }| {
            (from - first, to - first, rate, yield_factor, consume)
        })
    };
    terms(repeat).eq(terms(0)) && couplings(repeat).eq(couplings(0))
}

impl Places {
    /// How a push in each cell moves what is seen at each place.
    fn influence(&self, law: &LongWindow, system: &System) -> Outcome<Stack> {
        let (mut picks, cells) = (system.process.zeros(self.weights.len()), system.process.cell_count());
        for (place, row) in self.weights.iter().enumerate() {
            row.iter()
                .for_each(|&(unknown, weight)| picks.column_mut(unknown / cells, place)[unknown % cells] += weight);
        }
        law.adjoint(picks)
    }
}

impl Route for Panel {
    fn summary(&self) -> RouteSummary {
        self.summary.clone()
    }

    fn latent(&self, system: &Arc<System>) -> Outcome<Option<Latent>> {
        let Some(law) = LongWindow::new(system)? else { return Ok(None) };
        let places = self.places.clone();
        let make = || signal(&law, system, &places.random, places.influence(&law, system)?);
        let signal = self.signals.get_or_make(covariance_key(system, &places.random)?, make)?;
        Ok(Some(Latent::new(law.clone(), SharedSignal { law, system: system.clone(), places, signal })))
    }
}

struct SharedSignal {
    law: LongWindow,
    system: Arc<System>,
    places: Arc<Places>,
    /// Its lower triangle, among the places.
    signal: Arc<Mat<f64>>,
}

impl Conditioning for SharedSignal {
    fn condition(self: Arc<Self>, variances: &[f64]) -> Outcome<Option<Box<dyn Covariance>>> {
        let block = |sites: &Range<usize>| -> Outcome<(_, Box<dyn Covariance>)> {
            let own = &self.places.of_sites[sites.clone()];
            let mut matrix = Mat::zeros(own.len(), own.len());
            for (column, &other) in own.iter().enumerate() {
                let below = matrix.col_as_slice_mut(column).iter_mut().zip(own).skip(column);
                below.for_each(|(entry, &one)| *entry = self.signal[(one.max(other), one.min(other))]);
            }
            Ok((
                sites.clone(),
                Box::new(DenseCovariance::new(&self.system.process, matrix, &variances[sites.clone()])?),
            ))
        };
        let blocks = BlockDiagonal(self.places.blocks.iter().map(block).collect::<Outcome<_>>()?);
        Ok(Some(Box::new(PanelCovariance { shared: self, blocks })))
    }
}

struct PanelCovariance {
    shared: Arc<SharedSignal>,
    blocks: BlockDiagonal<Box<dyn Covariance>>,
}

impl Covariance for PanelCovariance {
    fn log_determinant(&self) -> Outcome<f64> {
        self.blocks.log_determinant()
    }

    fn solve(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        self.blocks.solve(residuals)
    }

    fn gram(&self, residuals: MatRef<f64>) -> Outcome<Mat<f64>> {
        self.blocks.gram(residuals)
    }

    fn add_sparse_gram(&self, rows: &[SparseRow], gram: &mut Mat<f64>) -> Outcome<()> {
        self.blocks.add_sparse_gram(rows, gram)
    }

    fn inverse_diagonal(&self) -> Outcome<Vec<f64>> {
        self.blocks.inverse_diagonal()
    }

    fn whiten(&self, residual: &[f64], normals: Normals) -> Outcome<Vec<f64>> {
        self.blocks.whiten(residual, normals)
    }

    /// The derivatives by the signal are summed over the repeats, and go back through the first alone.
    fn differentiate(&self, residuals: MatRef<f64>, adjoint: &mut Adjoint) -> Outcome<ObservedSlopes> {
        let (SharedSignal { law, system, places, signal }, of_means) = (&*self.shared, self.solve(residuals)?);
        let mut excess = Mat::zeros(signal.nrows(), signal.nrows());
        self.add_sparse_gram(&Vec::from_iter(places.of_sites.iter().map(|&place| vec![(place, 1.0)])), &mut excess)?;
        for sites in &places.blocks {
            let mut at_places = Mat::<f64>::zeros(signal.nrows(), of_means.ncols());
            for column in 0..of_means.ncols() {
                sites.clone().for_each(|site| at_places[(places.of_sites[site], column)] += of_means[(site, column)]);
            }
            excess -= &at_places * at_places.transpose();
        }
        pull_back(&places.influence(law, system)?, -0.5 / law.window * excess, adjoint)?;
        let by_site = of_means.row_iter().zip(self.inverse_diagonal()?);
        let of_variances = by_site.map(|(solved, inverse)| 0.5 * (solved.squared_norm_l2() - inverse)).collect();
        Ok(ObservedSlopes { of_means, of_variances })
    }
}
