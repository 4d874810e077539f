//! A sparse precision of the state, and how the observations divide its unknowns into fixed and latent ones.

use std::sync::{Arc, OnceLock};

use crate::law::latent::{Outcome, singular};
use crate::law::sites::Sites;
use crate::linalg::{Cholesky, Pattern, Sparse};
use crate::model::Weights;
use crate::process::{Factoriser, Pooled, Process};

/// The precision `P` of the state's unknowns.
pub(in crate::law) enum Precision {
    /// `W` with `P = W'W`.
    Root(Sparse),
    Whole(Sparse, Arc<Pooled<Cholesky>>),
}

impl Precision {
    pub(super) fn matrix(&self) -> &Sparse {
        let (Self::Root(matrix) | Self::Whole(matrix, _)) = self;
        matrix
    }

    /// The vector whose inner product with a column of the matrix is that entry of `P state`.
    pub(super) fn half_product(&self, state: &[f64]) -> Vec<f64> {
        let mut half = state.to_vec();
        if let Self::Root(root) = self {
            root.multiply(state, &mut half);
        }
        half
    }

    pub(super) fn diagonal(&self, unknown: usize) -> f64 {
        let column = self.matrix().column(unknown);
        match self {
            Self::Root(_) => {
                let in_row = |row| column.clone().filter(|entry| entry.0 == row).map(|entry| entry.1).sum::<f64>();
                column.clone().map(|(row, value)| value * in_row(row)).sum()
            }
            Self::Whole(..) => column.filter(|entry| entry.0 == unknown).map(|entry| entry.1).sum(),
        }
    }

    pub(super) fn block(&self, latents: &Latents) -> Sparse {
        let columns = self.matrix().select_columns(&latents.unknowns);
        match self {
            Self::Root(_) => columns.transpose().times(&columns),
            Self::Whole(..) => columns.transpose().select_columns(&latents.unknowns),
        }
    }
}

/// It is the same at every parameter point.
pub(in crate::law) struct Arrangement {
    pub(super) size: usize,
    /// Each site's weights on the unknowns. One that does not fluctuate has none.
    pub(super) weights: Weights,
    /// The sites without error, each with the unknown that it fixes.
    pub(super) exact: Vec<(u32, u32)>,
    /// The other sites, each with the unknown that it alone picks, if there is one.
    pub(super) inexact: Vec<(u32, Option<u32>)>,
    pub(super) latents: Latents,
    /// For leave-one-out, in which no unknown is fixed.
    everything: OnceLock<Latents>,
}

impl Arrangement {
    /// The unknowns are `field_count` fields end to end, of which the first hold `species`.
    /// `None` if a site without error blends several cells.
    pub fn new(sites: &Sites, species: &[usize], field_count: usize, cells: usize) -> Option<Arc<Self>> {
        let (size, weights) = (field_count * cells, sites.weights_on(species, field_count * cells));
        let (mut fixed, mut readers) = (vec![false; size], vec![0_u32; size]);
        (0..sites.len()).flat_map(|site| weights.row(site)).for_each(|(unknown, _)| readers[unknown] += 1);
        let (mut exact, mut inexact) = (Vec::new(), Vec::new());
        for (index, site) in sites.all.iter().enumerate() {
            let picked = weights.picked(index);
            if site.has_error {
                inexact.push((
                    index as u32,
                    picked.filter(|&unknown| readers[unknown] == 1).map(|unknown| unknown as u32),
                ));
            } else {
                fixed[picked?] = true;
                exact.push((index as u32, picked? as u32));
            }
        }
        let latents = Latents::new(size, (0..size).filter(|&unknown| !fixed[unknown]));
        Some(Arc::new(Self { size, weights, exact, inexact, latents, everything: OnceLock::new() }))
    }

    pub fn latent_count(&self) -> usize {
        self.latents.unknowns.len()
    }

    /// The pairs of latent unknowns that share a row of the operator: at most the entries of their block of `W'W`.
    /// A node with very many neighbours makes them far outnumber the unknowns.
    pub fn neighbouring_pairs(&self, stencil: &Pattern) -> f64 {
        let mut neighbours = vec![0.0_f64; stencil.size()];
        for &unknown in &self.latents.unknowns {
            let rows = &stencil.rows()[stencil.column(unknown as usize % stencil.size())];
            rows.iter().for_each(|&row| neighbours[row as usize] += 1.0);
        }
        neighbours.iter().map(|count| count * count).sum()
    }

    pub(super) fn everything(&self) -> &Latents {
        self.everything.get_or_init(|| Latents::new(self.size, 0..self.size))
    }
}

/// The unknowns that are integrated out.
pub(super) struct Latents {
    /// In increasing order.
    pub unknowns: Vec<u32>,
    /// For each unknown, its position among these.
    slots: Vec<Option<u32>>,
    structure: OnceLock<(Pattern, Arc<Factoriser>)>,
}

/// The precision of the latent unknowns given the observations, factorised.
pub(super) struct LatentBlock<'a> {
    pub pattern: &'a Pattern,
    pub factor: Pooled<Cholesky>,
}

impl Latents {
    fn new(size: usize, unknowns: impl Iterator<Item = usize>) -> Self {
        let unknowns: Vec<u32> = unknowns.map(|unknown| unknown as u32).collect();
        let mut slots = vec![None; size];
        (0..).zip(&unknowns).for_each(|(slot, &unknown)| slots[unknown as usize] = Some(slot));
        Self { unknowns, slots, structure: OnceLock::new() }
    }

    /// `None` before the first factorisation.
    pub fn pattern(&self) -> Option<&Pattern> {
        self.structure.get().map(|(pattern, _)| pattern)
    }

    /// Each pair of latent unknowns that a site reads, by their slots, with the product of their weights.
    fn pairs<'a>(&'a self, weights: &'a Weights, site: usize) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        let row = weights.row(site).filter_map(|(unknown, weight)| Some((self.slots[unknown]? as usize, weight)));
        row.clone().flat_map(move |(one, first)| row.clone().map(move |(other, second)| (one, other, first * second)))
    }

    /// Factorises their block of `P + H' E^-1 H`, over the sites that come with a variance.
    pub fn factorise(
        &self,
        process: &Process,
        precision: &Precision,
        weights: &Weights,
        variances: impl Iterator<Item = (usize, f64)> + Clone,
    ) -> Outcome<LatentBlock<'_>> {
        let block = precision.block(self);
        let (pattern, factoriser) = self.structure.get_or_init(|| {
            let blended = variances.clone().flat_map(|(site, _)| self.pairs(weights, site));
            let pairs = block.pairs().chain(blended.map(|(one, other, _)| (one as u32, other as u32)));
            let pattern = Pattern::from_pairs(self.unknowns.len(), pairs);
            let of_latents = |places: &[[f64; 2]]| -> Vec<_> {
                self.unknowns.iter().map(|&unknown| places[unknown as usize % places.len()]).collect()
            };
            let factoriser = Factoriser::new(&pattern, process.stencil.places().map(of_latents).as_deref());
            (pattern, factoriser)
        });
        let mut values = block.values_on(pattern);
        for (site, variance) in variances {
            self.pairs(weights, site)
                .for_each(|(one, other, weight)| values[position(pattern, one, other)] += weight / variance);
        }
        Ok(LatentBlock { pattern, factor: factoriser.cholesky(&values).map_err(|_| singular(process))? })
    }

    /// The variance of what a site reads, from the selected inverse of the block.
    pub fn variance_at(&self, weights: &Weights, site: usize, pattern: &Pattern, inverse: &[f64]) -> f64 {
        self.pairs(weights, site).map(|(one, other, weight)| weight * inverse[position(pattern, one, other)]).sum()
    }

    pub fn slot(&self, unknown: usize) -> Option<usize> {
        self.slots[unknown].map(|slot| slot as usize)
    }
}

fn position(pattern: &Pattern, row: usize, column: usize) -> usize {
    if row == column {
        pattern.diagonal(row)
    } else {
        pattern.position(row, column).expect("the pattern was made from these pairs")
    }
}
